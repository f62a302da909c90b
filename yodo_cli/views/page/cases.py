"""Gather what the page needs of one target's cases, as the report's tables stream by."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.report.cells import answer
from yodo_cli.report.columns import Row, take, to_floats, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import apart, number, towards
from yodo_cli.report.rows import among, combinations
from yodo_cli.views.page import rankings
from yodo_cli.views.page.source import ParameterRankings, ReportReader
from yodo_cli.views.wording import target_text

KEY = ("target", "target_state", "threshold")
_LISTED = 20
_MOST_IDS = 1000
"""With more cases than this, the graph marks what any query of the report observes."""


class TargetCases:
    """The answered queries about one target, as far as the page needs them, and their summary."""

    def __init__(self, source: ReportReader, entry: Row) -> None:
        self.source, self.entry = source, entry
        """`entry` is one of the manifest's targets."""
        self.nodes: list[str] = entry.get("nodes", [entry["target"]])
        self.summary = ParameterRankings(source, ["sensitivity", "flip"], drawn=False)
        """Every parameter in its worst case."""
        self._listed = 1
        self.conclusions = Counter[str]()
        self.ids: list[str] = []
        self.by_fragility: list[Row] = []
        """The first cases by flip distance, and by the answer where none flips."""
        self.extremes: list[Row] = []
        """The cases with the lowest and the highest answer."""

    @staticmethod
    def key(line: Row) -> tuple[Any, ...]:
        """Tell a target from all others, by its entry or by a line of the summary."""
        return tuple(map(line.get, KEY))

    def keep_details(self) -> None:
        """Prepare to be drawn in full. Call it before anything is added."""
        self.summary, self._listed = (
            ParameterRankings(self.source, ["sensitivity", "flip"]),
            _LISTED,
        )

    def add(self, queries: pa.Table) -> None:
        """Take in some answered queries, which must be about this target."""
        answers = np.fmax(to_floats(queries["probability"]), to_floats(queries["expected_value"]))
        state = self.entry["target_state"]
        own = (self.entry["target"], self.entry.get("threshold"))
        columns = ["target", "threshold", "target_state", "most_likely"]
        codes, kinds = combinations(queries, columns)
        for (*about, named, conclusion), count in zip(kinds, np.bincount(codes), strict=True):
            fits = named == state or (state is None and named == conclusion)
            if tuple(about) != own or not fits or conclusion is None or np.isnan(answers).any():
                raise self.source.damaged("queries")
            self.conclusions[conclusion] += int(count)
        if self._listed > 1:
            self.ids += queries["query"][: _MOST_IDS - len(self.ids)].to_pylist()
        first = np.lexsort([-answers, to_floats(queries["min_flip_distance"])])[: self._listed]
        both = self.by_fragility + take(queries, first).to_pylist()
        self.by_fragility = sorted(both, key=_fragility)[: self._listed]
        both = self.extremes + take(queries, [answers.argmin(), answers.argmax()]).to_pylist()
        self.extremes = [min(both, key=value_of), max(both, key=value_of)]

    def name(self, query: str) -> str:
        return rankings.case_name(query, self.entry)

    def to_flip(self, distance: float | None) -> str:
        return "not known" if distance is None and self.summary.unflipped else number(distance)

    @property
    def count(self) -> int:
        return self.conclusions.total()

    @property
    def typical(self) -> Row:
        """A query that stands for them all in words. It may be about a state that varies."""
        query = {**self.by_fragility[0], "given": "case"}
        if query["target_state"] == self.entry["target_state"]:
            return query
        return query | {
            "target": f"the most likely state of {query['target']}",
            "target_state": None,
        }

    @property
    def event(self) -> str:
        threshold = self.typical["threshold"]
        return target_text(self.typical) + (
            f" against {threshold:g}" if threshold is not None else ""
        )

    @cached_property
    def top(self) -> list[Row]:
        return self.summary.first("sensitivity")

    @cached_property
    def nearest(self) -> list[Row]:
        return self.summary.first("flip")

    @property
    def answer(self) -> str:
        low, high = map(value_of, self.extremes)
        return number(low) if high - low <= 1e-12 * abs(high) else " to ".join(apart(low, high))

    @property
    def names(self) -> list[str]:
        return [label(line) for line in self.top[:1] + self.nearest[:1]]

    @property
    def smallest_edit(self) -> str:
        """The smallest edit that flips a conclusion, in words. There must be one."""
        line = self.nearest[0]
        size = "a nudge"
        if distance := line["flip_distance"]:
            size = f"an edit of {towards(distance, 2 * distance)}"
        return f"{size} to {label(line)}, which the model puts at {number(line['value'])}"


def value_of(query: Row) -> float:
    return answer(query) or 0.0


def _fragility(query: Row) -> tuple[float, float]:
    distance = query["min_flip_distance"]
    return np.inf if distance is None else distance, -value_of(query)


def query_digest(source: ReportReader, query: Row) -> ParameterRankings:
    """Rank the lines that the report has for one query."""
    digest = ParameterRankings(source, ["sensitivity", "swing", "flip", source.sort])
    for piece in source.pieces("parameters", [query["query"]]):
        digest.add(piece)
    return digest


def slopes_of(
    source: ReportReader, parameters: Sequence[Row], ids: Sequence[str]
) -> list[list[float | None]]:
    """Look up slopes on [parameter, case]. None where the report cannot tell, never a guess."""
    nodes = [line["node"] for line in parameters]
    unseen = {
        (line["query"], line["node"]): line["influential"]
        for piece in source.pieces("nodes", ids, ["query", "node", "influential"])
        for line in among(piece, "node", nodes).to_pylist()
    }
    rows: dict[tuple[str, str, int], dict[str, float]] = {}
    for piece in source.pieces("parameters", ids, ["query", "node", "row", "state", "derivative"]):
        own = among(piece, "node", nodes)
        codes, keys = combinations(own, ["query", "node"])
        for key, count in zip(
            keys, np.bincount(codes, to_floats(own["derivative"]) != 0), strict=True
        ):
            unseen[key] = unseen.get(key, -1) - count
        near = np.isin(to_integers(own["row"]), [line["row"] for line in parameters])
        for line in take(own, np.flatnonzero(near)).to_pylist():
            case, node, row, state, slope = line.values()
            rows.setdefault((case, node, row), {})[state] = slope

    def slope_of(line: Row, case: str) -> float | None:
        node = line["node"]
        kept = rows.get((case, node, line["row"]), {})
        if line["state"] in kept:
            return kept[line["state"]]
        if kept and source.state_counts[node] == 2:
            return -next(iter(kept.values()))
        # Once every parameter of the node that has an effect is accounted for, the rest have none.
        return 0.0 if unseen.get((case, node)) == 0 else None

    return [[slope_of(line, case) for case in ids] for line in parameters]
