"""Reduce measures on [parameter, case] to each case's top k and a running worst case."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.measures import Measures
from yodo_cli.analysis.pairs import candidates_for, top_pairs
from yodo_cli.analysis.ranking import top_positions, top_positions_by_case
from yodo_cli.analysis.regions import Regions
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.model.tables import parameters_of
from yodo_cli.report.columns import floats, take
from yodo_cli.report.keys import keys_of
from yodo_cli.report.measures import FLIP, SENSITIVITY, Measure
from yodo_cli.report.registry import ALL_PARAMETERS, SUMMARY, in_schema
from yodo_cli.report.tables import STORED_PAIRS
from yodo_cli.report.verdicts import Gate
from yodo_cli.studies.answers import TargetAnswers
from yodo_cli.studies.chunks import CaseRows, Chunk, ChunkResult, Columns
from yodo_cli.studies.judging import offences
from yodo_cli.studies.worst_case import WorstCase


class MeasureGrid(Protocol):
    """The measures of some parameters in some cases. The other parameters have no effect."""

    parameters: Ints
    """In rising order, as positions in the network's parameter table."""

    @property
    def regions(self) -> Regions:
        """The admissible regions that may be less than the whole range. NaN means unknown."""

    def __getitem__(self, column: str) -> Floats:
        """Give one measure on [parameter, case]."""

    def select(self, positions: Ints | None) -> Measures:
        """Give all measures of some parameters of each case, or of all, on [case, parameter]."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """What a report keeps about the parameters."""

    network: Network
    selected: Ints
    owners: Ints
    """The nodes that have a row in `nodes`, numbered as `Parameters.node` has them."""
    spread: float
    keep: int | None
    """The rows of `parameters` for each query. None keeps them all."""
    sort: Measure
    gates: tuple[Gate, ...]
    """The gates on the `parameters` table."""
    single: bool
    """Whether the run is a single query."""
    summarised: bool
    """Whether the report has a `summary` table."""

    @property
    def needs_all_rows(self) -> bool:
        return self.single or self.keep is None

    @property
    def measured(self) -> int:
        """Count the parameters of a case that may need all their measures."""
        needs_all = self.keep is None or self.gates or self.sort not in (SENSITIVITY, FLIP)
        return len(self.selected) if needs_all else 0

    @property
    def rows_per_case(self) -> int:
        """Count the rows of one case in `parameters`, `nodes` and `pairs`."""
        kept = len(self.selected) if self.keep is None else min(self.keep, len(self.selected))
        return kept + len(self.owners) + STORED_PAIRS

    def reduce(self, grid: MeasureGrid, chunk: Chunk, ok: Bools) -> ChunkResult:
        """Give the rows, the worst cases and the flips of the cases that are `ok`."""
        cases = _CaseTables(self, grid, ok)
        rows = {"parameters": cases.kept, "pairs": cases.pairs, "nodes": cases.nodes}
        if self.single and self.keep is not None:
            rows[ALL_PARAMETERS] = cases.every_parameter
        answers = cases.nearest_flips()
        worst = {}
        answered = slice(None) if ok.all() else np.flatnonzero(ok)
        queries = chunk.queries[answered]
        for gate in self.gates:
            answers[gate.text] = np.zeros(len(ok), bool)
            if ok.any():
                values = grid[gate.column][:, answered]
                worst[gate.text], answers[gate.text][answered] = offences(
                    gate, grid.parameters, values, queries, chunk.copies[answered]
                )
        if self.summarised and ok.any():
            worst |= cases.worst_cases(answered, queries, chunk.weights[answered])
        return ChunkResult(answers, rows, worst)


class _CaseTables:
    """The rows of some cases. Each table is worked out only when it is asked for."""

    def __init__(self, reduction: Reduction, grid: MeasureGrid, ok: Bools) -> None:
        self._reduction = reduction
        self._grid = grid
        self._ok = ok
        self._table = parameters_of(reduction.network)

    def nearest_flips(self) -> Columns:
        """Find each case's smallest flip distance and its parameter.

        It is NaN if any region is unknown, since that one's distance may be smaller.
        """
        regions = self._grid.regions
        nearest = np.fmin.reduce(regions.flip_distance, axis=0, initial=np.nan)
        nearest[np.isnan(regions.low).any(axis=0)] = np.nan
        parameter = first_marked(regions.flip_distance == nearest, regions.parameters)
        return {"min_flip_distance": nearest, "flip_parameter": parameter}

    def every_parameter(self) -> CaseRows:
        parameters = np.broadcast_to(
            self._grid.parameters, (len(self._ok), len(self._grid.parameters))
        )
        return self._rows({"parameter": parameters, **self._grid.select(None)})

    def kept(self) -> CaseRows:
        """Give the rows of `parameters`."""
        keep = self._reduction.keep
        sort = self._reduction.sort
        if keep is None:
            return self.every_parameter()
        if sort == SENSITIVITY:
            top = self._steepest[:, :keep]
        else:
            top = top_positions_by_case(np.ascontiguousarray(self._scores(sort).T), keep, np.inf)
        return self._rows({"parameter": self._grid.parameters[top], **self._grid.select(top)})

    def pairs(self) -> CaseRows:
        """Give the rows of `pairs`."""
        derivative = self._grid["derivative"]
        parameters = self._grid.parameters
        row = self._table.row_id[parameters]
        two_state = self._table.two_state[parameters]
        steepest = self._steepest[:, : self._pair_candidates]
        members, sv_max = top_pairs(derivative, steepest, row, two_state, STORED_PAIRS)
        case, rank = np.nonzero((sv_max > 0) & self._ok[:, None])
        columns = {"rank": rank + 1, "sv_max": sv_max[case, rank]}
        for number, member in enumerate(members[case, rank].T, 1):
            columns[f"member_{number}"] = parameters[member]
            columns[f"derivative_{number}"] = derivative[member, case]
        return CaseRows(np.bincount(case, minlength=len(self._ok)), columns)

    def nodes(self) -> CaseRows:
        """Give the rows of `nodes`."""
        owners = self._reduction.owners
        sensitivities = self._sensitivities
        regions = self._grid.regions
        bounds = np.append(np.searchsorted(self._table.node, owners), len(self._table))
        counts = np.diff(np.searchsorted(self._reduction.selected, bounds))

        def by_node(operation: np.ufunc, values: Any, parameters: Ints, otherwise: float) -> Floats:
            """Reduce values on [case, parameter] to [case, node]."""
            first = np.searchsorted(parameters, bounds)
            filled = np.flatnonzero(np.diff(first))
            result = np.full((len(sensitivities), len(owners)), otherwise)
            result[:, filled] = operation.reduceat(values, first[filled], 1, result.dtype)
            return result

        parameters = self._grid.parameters
        nearest = by_node(np.fmin, regions.flip_distance.T, regions.parameters, np.nan)
        # A region that was left out may be the narrowest.
        nearest[np.isnan(by_node(np.maximum, regions.low.T, regions.parameters, 0.0))] = np.nan
        return self._rows(
            {
                "node": np.broadcast_to(np.arange(len(owners), dtype=np.int32), nearest.shape),
                "parameters": np.broadcast_to(counts.astype(np.int32), nearest.shape),
                "influential": by_node(np.add, sensitivities > 0, parameters, 0).astype(np.int32),
                "max_sensitivity": by_node(np.maximum, sensitivities, parameters, 0.0),
                "mean_sensitivity": by_node(np.add, sensitivities, parameters, 0.0)
                / counts.clip(1),
                "min_flip_distance": nearest,
            }
        )

    def worst_cases(
        self, cases: slice | Ints, queries: Ints, weights: Floats
    ) -> dict[str, WorstCase]:
        """Gather what `summary_table` needs. A maximum is stored as the lowest negated value."""
        parameters = self._grid.parameters
        regions = self._grid.regions
        sort = self._reduction.sort
        sensitivities = self._grid[SENSITIVITY.column][:, cases]
        weighted_sum = np.einsum("pc,c->p", sensitivities, weights)
        distances = np.fmin(regions.flip_distance[:, cases], np.inf)
        worst = {
            SENSITIVITY.column: WorstCase.of(parameters, -sensitivities, queries, [weighted_sum]),
            FLIP.column: WorstCase.of(regions.parameters, distances, queries),
            "admissible_low": WorstCase.of(regions.parameters, -regions.low[:, cases], queries),
            "admissible_high": WorstCase.of(regions.parameters, regions.high[:, cases], queries),
        }
        if sort.column not in worst:
            worst[sort.column] = WorstCase.of(parameters, self._scores(sort)[:, cases], queries)
        return worst

    def _rows(self, columns: Columns) -> CaseRows:
        """Flatten columns on [case, row], for the cases that have an answer."""
        answered = slice(None) if self._ok.all() else self._ok
        rows = next(iter(columns.values())).shape[1]
        return CaseRows(
            rows * self._ok, {name: array[answered].ravel() for name, array in columns.items()}
        )

    def _scores(self, measure: Measure) -> Floats:
        """Score on [parameter, case], with infinity where a parameter is not ranked."""
        return np.fmin(measure.scores(self._grid[measure.column]), np.inf)

    @cached_property
    def _sensitivities(self) -> Floats:
        """The sensitivity values on [case, parameter]."""
        return np.ascontiguousarray(self._grid[SENSITIVITY.column].T)

    @cached_property
    def _pair_candidates(self) -> int:
        longest = self._table.row_length[self._grid.parameters].max(initial=0)
        return candidates_for(STORED_PAIRS, longest)

    @cached_property
    def _steepest(self) -> Ints:
        """[case, rank]: the positions of the parameters with the highest sensitivity values."""
        count = max(self._pair_candidates, self._reduction.keep or 0)
        return top_positions_by_case(-self._sensitivities, count, 0.0)


def first_marked(marked: Bools, parameters: Ints) -> Ints:
    """Find each case's first parameter that is marked on [parameter, case], or -1."""
    if not len(parameters):
        return np.full(marked.shape[1], -1)
    return np.where(marked.any(axis=0), parameters[marked.argmax(axis=0)], -1)


def summary_table(reduction: Reduction, group: TargetAnswers, ids: pa.Array) -> pa.Table:
    """Build one target's summary from its worst cases. `ids` names the queries."""
    selected = reduction.selected
    network = reduction.network

    def worst(column: str) -> WorstCase:
        return group.worst[column].over(selected)

    steepest = worst(SENSITIVITY.column)
    distance = worst(FLIP.column)
    largest = 0.0 - steepest.score.clip(max=0)
    lowest, highest = parameters_of(network).bounds[:, selected]
    low = np.maximum(lowest, 0.0 - worst("admissible_low").score)
    high = np.minimum(highest, worst("admissible_high").score)
    with np.errstate(invalid="ignore"):
        # Rounding could lift the mean of equal numbers above them.
        mean = np.minimum(steepest.sums[0] / group.weight, largest)
    numbers = {
        "max_sensitivity": largest,
        "mean_sensitivity": mean,
        "min_flip_distance": np.where(np.isnan(low), np.nan, distance.score),
        "admissible_low": low,
        "admissible_high": high,
    }
    keys = take(keys_of(network), selected)
    columns = dict(zip(keys.column_names, keys.columns, strict=True))
    columns |= group.key_columns(len(selected))
    columns |= {
        name: floats(np.where(np.isinf(values), np.nan, values)) for name, values in numbers.items()
    }
    columns["worst_query"] = take(ids, np.where(largest > 0, steepest.query, -1))
    return in_schema(SUMMARY, columns)


def summary_ranking(
    reduction: Reduction, group: TargetAnswers, count: int
) -> list[tuple[int, float, int]]:
    """Rank one target's parameters by their worst case of the run's measure.

    Gives each one's position in the target's summary, that worst value, and its query.
    """
    sort = reduction.sort
    table = parameters_of(reduction.network)
    worst = group.worst[sort.column]
    scores = np.where(worst.score < (0 if sort.largest_first else np.inf), worst.score, np.nan)

    def degrees_of_freedom(positions: Ints) -> Ints:
        """Give both entries of a two-state row one number, so that the row ranks once."""
        parameters = worst.items[positions]
        return parameters - table.mirrored[parameters]

    top = top_positions(scores, count, degrees_of_freedom)
    positions = np.searchsorted(reduction.selected, worst.items[top])
    values = np.abs(scores[top])
    return list(zip(positions.tolist(), values.tolist(), worst.query[top].tolist(), strict=True))
