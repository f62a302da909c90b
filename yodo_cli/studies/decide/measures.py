"""Every measure of the selected parameters under one query's best strategy."""

import numpy as np

from yodo_cli.analysis.measures import Measures
from yodo_cli.analysis.ranking import rank_order
from yodo_cli.analysis.regions import OPEN, Regions
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.report.cells import LEFT_OUT
from yodo_cli.report.columns import take, texts
from yodo_cli.report.measures import SWING, Measure
from yodo_cli.studies.chunks import CaseRows
from yodo_cli.studies.decide.regions import StrategyRegionFinder
from yodo_cli.studies.decide.slopes import slopes_of
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.decide.swings import fill_swings
from yodo_cli.studies.parameter_rows import Reduction


class StrategyMeasures:
    """A `MeasureGrid` of one case. An end of a region that a payoff never meets is infinite."""

    def __init__(self, strategy: Strategy, reduction: Reduction, queries: int, prove: bool) -> None:
        """`queries` counts the queries of the batch, which share the compiled programs."""
        self.parameters = reduction.selected
        self._table = strategy.diagram.model.parameters
        self.measures, connected = slopes_of(strategy, self.parameters, reduction.spread)
        fill_swings(strategy, self.parameters, self.measures, reduction.spread)
        self._changes = {LEFT_OUT: 0}
        """The number of each text of `flips_to`."""
        self.proven = True
        """Whether the regions that were searched can hide no flip."""
        if strategy.solver.policies:
            searched = np.isin(self.parameters, connected) | self._table.is_payoff[self.parameters]
            self._search(
                StrategyRegionFinder(strategy, queries, prove),
                searched,
                reduction.sort,
                strategy.solver.proven,
            )

    def _search(
        self, finder: StrategyRegionFinder, searched: Bools, sort: Measure, optimal: bool
    ) -> None:
        """Fill in the regions, beginning with the parameters that will be shown."""
        measures = self.measures
        selected = self.parameters
        low, high = measures["admissible_low"], measures["admissible_high"]
        low[searched] = high[searched] = np.nan
        measures["flips_to"][searched] = self._changes[LEFT_OUT]
        if not optimal:
            return
        searched = searched & ~self._table.mirrored[selected]
        sizes = np.abs(measures["swing" if sort == SWING else "derivative"][searched])
        for regions in finder.search(selected[searched][rank_order(-sizes)]):
            rows = np.searchsorted(selected, regions.parameters)
            bounds = self._table.bounds[:, regions.parameters]
            low[rows], high[rows] = np.where(np.isnan(regions.ends.T), bounds, regions.ends.T)
            measures["flip_distance"][rows] = regions.distance
            measures["flips_to"][rows] = [
                self._changes.setdefault(text, len(self._changes)) if text else np.nan
                for text in regions.changes
            ]
            self.proven &= bool(regions.proven.all())

    def lacks(self, column: str) -> bool:
        return bool(np.isnan(self.measures[column]).any())

    @property
    def regions(self) -> Regions:
        low, high, distance, flips_to = (self.measures[name][:, None] for name in OPEN)
        return Regions(low, high, distance, np.fmax(flips_to, -1).astype(np.int64), self.parameters)

    def __getitem__(self, column: str) -> Floats:
        if column == "value":
            return self._table.value[self.parameters, None]
        values = self.measures[column][:, None]
        return np.where(np.isinf(values), np.nan, values) if column in OPEN else values

    def select(self, positions: Ints | None) -> Measures:
        selection = slice(None) if positions is None else positions[0]
        return {name: self[name][selection].T for name in self.measures}

    def with_flip_texts(self, rows: CaseRows) -> CaseRows:
        """Replace the numbers in `flips_to` by their texts, in some rows of `parameters`."""
        flip_texts = take(texts(list(self._changes)), np.fmax(rows.columns["flips_to"], -1))
        return CaseRows(rows.counts, rows.columns | {"flips_to": flip_texts})
