"""Reduce a table with one row for each parameter, however long, to what a view says about it."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from yodo_cli.report.cells import LEFT_OUT
from yodo_cli.report.columns import Row, take, to_codes, to_floats, to_integers
from yodo_cli.report.measures import FLIP, SENSITIVITY, SWING, Measure
from yodo_cli.report.ranking import top_parameters
from yodo_cli.report.rows import among, combinations, where
from yodo_cli.views.studies.reader import ReportReader


class ParameterRankings:
    """The top parameters by some measures, and a few totals over all parameters."""

    def __init__(
        self, reader: ReportReader, measures: Iterable[Measure], rows: int, by_node: bool = False
    ) -> None:
        """Keep `rows` parameters for each measure, and with `by_node` each node's best value."""
        self.count = 0
        self.influential = 0
        """How many have a slope other than 0."""
        self.without_region = 0
        """How many lack their admissible region, because the search would have taken too long."""
        self.without_swing = 0
        self.swing = np.inf, -np.inf
        """The lowest and the highest answer within any parameter's spread."""
        self._top = {m: top_parameters(m, rows, reader.state_counts) for m in measures}
        self._node_scores: dict[Measure, dict[str, float]] = {}
        if by_node:
            self._node_scores = {measure: {} for measure in self._top}

    def add(self, rows: pa.Table) -> None:
        self.count += len(rows)
        self.influential += int(np.count_nonzero(to_floats(rows["sensitivity_value"])))
        if FLIP in self._top:
            self.without_region += _count_without_region(rows)
        if SWING in self._top:
            self.without_swing += rows["swing"].null_count
            lowest, highest = self.swing
            self.swing = (
                np.fmin.reduce(to_floats(rows["swing_low"]), initial=lowest),
                np.fmax.reduce(to_floats(rows["swing_high"]), initial=highest),
            )
        for top in self._top.values():
            top.add(rows)
        if self._node_scores:
            codes, nodes = to_codes(rows["node"])
            for measure, best in self._node_scores.items():
                scores = np.array([best.get(node, np.nan) for node in nodes])
                np.fmin.at(scores, codes, measure.scores(to_floats(rows[measure.column])))
                best.update(zip(nodes, scores.tolist(), strict=True))

    def top(self, measure: Measure) -> list[Row]:
        """List the top parameters, with each two-state CPT row once."""
        return self._top[measure].rows

    def first(self, measure: Measure) -> Row | None:
        return next(iter(self.top(measure)), None)

    def by_node(self, measure: Measure) -> dict[str, float | None]:
        """Give each node's best value of a measure, or None where it has none."""
        scores = self._node_scores[measure]
        return {node: None if np.isnan(score) else abs(score) for node, score in scores.items()}


def _count_without_region(rows: pa.Table) -> int:
    if not rows["admissible_low"].null_count:
        return 0
    # A null end of a utility's region usually says that the region is open on that side.
    open_below = where(rows, np.isnan(to_floats(rows["admissible_low"])))
    payoffs = among(open_below, "state", [None])
    count = len(open_below) - len(payoffs)
    if "flips_to" in rows.column_names:
        count += len(among(payoffs, "flips_to", [LEFT_OUT]))
    return count


def rankings_for_query(reader: ReportReader) -> ParameterRankings:
    """Prepare the rankings that are shown for one query. The text needs fewer than the page."""
    measures = [reader.sort, FLIP]
    if reader.detail.full:
        measures += [SENSITIVITY, SWING]
    rows = max(reader.detail.rows, 1)
    return ParameterRankings(reader, measures, rows, by_node=reader.detail.full)


def rank_query(reader: ReportReader, query: Row) -> ParameterRankings:
    rankings = rankings_for_query(reader)
    for piece in reader.parameters_of(query):
        rankings.add(piece)
    return rankings


def slopes_of(
    reader: ReportReader, parameters: Sequence[Row], ids: Sequence[str]
) -> list[list[float | None]]:
    """Look up slopes on the axes [parameter, query]. None is one that the report cannot tell."""
    nodes = [parameter["node"] for parameter in parameters]
    cpt_rows = [parameter["row"] for parameter in parameters]
    # By query and node: how many parameters with an effect the report did not keep.
    not_kept = {
        (row["query"], row["node"]): row["influential"]
        for piece in reader.pieces("nodes", ids, ["query", "node", "influential"])
        for row in among(piece, "node", nodes).to_pylist()
    }
    # By query, node and CPT row, and then by state.
    kept: dict[tuple[str, str, int], dict[str, float]] = {}
    for piece in reader.pieces("parameters", ids, ["query", "node", "row", "state", "derivative"]):
        of_nodes = among(piece, "node", nodes)
        codes, keys = combinations(of_nodes, ["query", "node"])
        influential = np.bincount(codes, to_floats(of_nodes["derivative"]) != 0)
        for key, count in zip(keys, influential, strict=True):
            not_kept[key] = not_kept.get(key, -1) - count
        wanted = np.isin(to_integers(of_nodes["row"]), cpt_rows)
        for row in take(of_nodes, np.flatnonzero(wanted)).to_pylist():
            by_state = kept.setdefault((row["query"], row["node"], row["row"]), {})
            by_state[row["state"]] = row["derivative"]

    def slope_of(parameter: Row, query: str) -> float | None:
        node = parameter["node"]
        by_state = kept.get((query, node, parameter["row"]), {})
        if parameter["state"] in by_state:
            return by_state[parameter["state"]]
        if by_state and reader.state_counts[node] == 2:
            [slope_of_other_state] = by_state.values()
            return -slope_of_other_state
        # Once every parameter of the node that has an effect is accounted for, the rest have none.
        return 0.0 if not_kept.get((query, node)) == 0 else None

    return [[slope_of(parameter, query) for query in ids] for parameter in parameters]
