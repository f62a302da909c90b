"""Gather what a view needs of each target's queries, as the report's tables stream by."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.report.cells import answer
from yodo_cli.report.columns import Row, take, to_codes, to_floats
from yodo_cli.report.numbers import apart, number
from yodo_cli.report.ranking import TopRows, by_columns
from yodo_cli.report.registry import TARGET_KEY
from yodo_cli.report.rows import among, combinations, grouped
from yodo_cli.views.studies.reader import NodeEvidence, ReportReader
from yodo_cli.views.wording import target_text

_MOST_IDS = 1000
"""With more cases than this, the graph marks the evidence of every query in the report."""
_MOST_FAILURES = 100


def target_key(row: Row) -> tuple[Any, ...]:
    """Tell a target from all others, by its entry in the manifest or by a row of a summary."""
    return tuple(row[name] for name in TARGET_KEY)


def case_name(query_id: str, target: Row) -> str:
    """Drop the target from the end of a query's id, where it goes without saying."""
    return query_id.removesuffix(f"/{target_text(target)}").removesuffix(f"/{target['target']}")


def value_of(query: Row) -> float:
    """Give the answer of a query that has one."""
    return answer(query) or 0.0


class TargetCases:
    """The answered queries about one of the manifest's targets."""

    def __init__(self, reader: ReportReader, target: Row) -> None:
        self.reader = reader
        self.target = target
        self.conclusions = Counter[str]()
        self.lowest: Row = {}
        """The query with the lowest answer."""
        self.highest: Row = {}
        self._ids: list[str] = []
        self._closest: TopRows | None = None

    def keep_details(self, closest: int) -> None:
        """Also keep the ids, and this many of the queries closest to flipping. Call it first."""
        by_distance_then_answer = by_columns("min_flip_distance", "-probability", "-expected_value")
        self._closest = TopRows(by_distance_then_answer, closest)

    def add(self, queries: pa.Table) -> None:
        """Take in some answered queries about this target."""
        answers = np.fmax(to_floats(queries["probability"]), to_floats(queries["expected_value"]))
        if self.reader.stored and (np.isnan(answers).any() or not self._are_about_it(queries)):
            raise self.reader.damaged("queries")
        codes, conclusions = to_codes(queries["most_likely"])
        self.conclusions.update(dict(zip(conclusions, np.bincount(codes).tolist(), strict=True)))
        extremes = take(queries, [answers.argmin(), answers.argmax()]).to_pylist()
        lowest, highest = map(self.reader.with_target_node, extremes)
        self.lowest = min(self.lowest or lowest, lowest, key=value_of)
        self.highest = max(self.highest or highest, highest, key=value_of)
        if self._closest is not None:
            self._closest.add(queries)
            self._ids += queries["query"][: _MOST_IDS - len(self._ids)].to_pylist()

    def _are_about_it(self, queries: pa.Table) -> bool:
        _, distinct = combinations(queries, [*TARGET_KEY, "most_likely"])
        for target, state, threshold, conclusion in distinct:
            # A target that names no state asks for the most likely one, which each query names.
            if self.target["target_state"] is None and state == conclusion:
                state = None
            if conclusion is None or (target, state, threshold) != target_key(self.target):
                return False
        return True

    @property
    def count(self) -> int:
        return self.conclusions.total()

    @property
    def only_query(self) -> Row:
        assert self.count == 1
        return self.lowest

    @property
    def closest(self) -> list[Row]:
        """The first queries by flip distance, and by the answer where none flips."""
        assert self._closest is not None
        return list(map(self.reader.with_target_node, self._closest.rows))

    @property
    def ids(self) -> list[str] | None:
        """The ids of all the queries, or None if there are too many to keep."""
        return self._ids if len(self._ids) == self.count else None

    @property
    def typical(self) -> Row:
        """A query that stands for them all in words. It may be about a state that varies."""
        query = {**self.lowest, "given": "case"}
        if query["target_state"] != self.target["target_state"]:
            query["target"] = f"the most likely state of {query['target']}"
            query["target_state"] = None
        return query

    @property
    def title(self) -> str:
        """The target in a few words, with its threshold."""
        text, threshold = target_text(self.typical), self.target["threshold"]
        return text if threshold is None else f"{text} against {threshold:g}"

    @property
    def varies(self) -> bool:
        """Whether the answers differ by more than rounding."""
        low, high = value_of(self.lowest), value_of(self.highest)
        return high - low > 1e-12 * abs(high)

    @property
    def answer_range(self) -> str:
        low, high = value_of(self.lowest), value_of(self.highest)
        return " to ".join(apart(low, high)) if self.varies else number(low)

    def case_name(self, query_id: str) -> str:
        return case_name(query_id, self.target)

    def evidence(self) -> dict[str, NodeEvidence]:
        return self.reader.evidence(self.ids)


@dataclass
class QueryCounts:
    total: int = 0
    failed: int = 0
    first_failed: list[Row] = field(default_factory=list)

    @property
    def answered(self) -> int:
        return self.total - self.failed


def read_queries(reader: ReportReader, targets: Sequence[TargetCases]) -> QueryCounts:
    """Give each of these targets its answered queries, and count all queries of the report."""
    # For each row of the table: its position in `targets`, or one of these two marks.
    no_target, other_target = -1, -2
    length = max((stop for target in reader.targets for _, stop in target["queries"]), default=0)
    positions = np.full(length + 1, no_target)
    for target in reader.targets:
        for start, stop in target["queries"]:
            positions[start:stop] = other_target
    for position, cases in enumerate(targets):
        for start, stop in cases.target["queries"]:
            positions[start:stop] = position

    counts = QueryCounts()
    for piece in reader.pieces("queries"):
        failed = among(piece, "status", ["error"])
        counts.failed += len(failed)
        counts.first_failed += failed[: _MOST_FAILURES - len(counts.first_failed)].to_pylist()
        row_numbers = np.arange(counts.total, counts.total + len(piece))
        for position, queries in grouped(piece, positions.take(row_numbers, mode="clip")):
            answered = among(queries, "status", ["ok"])
            if position == other_target or not len(answered):
                continue
            if position == no_target:
                raise reader.damaged("queries")
            targets[position].add(answered)
        counts.total += len(piece)
    if not all(cases.count for cases in targets):
        raise reader.damaged("queries")
    return counts
