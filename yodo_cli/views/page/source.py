"""Read one part of a report for the page, a piece at a time, and check what is read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from yodo_cli.errors import ReportError
from yodo_cli.report.columns import Row, to_codes, to_floats
from yodo_cli.report.files import joined
from yodo_cli.report.measures import PARAMETER_SORTS
from yodo_cli.report.ranking import top_parameters
from yodo_cli.report.registry import ANALYSIS, TABLES
from yodo_cli.report.rows import among, combinations
from yodo_cli.report.stored import Report
from yodo_cli.views.document import Article
from yodo_cli.views.wording import (
    abridged,
    answer_text,
    conclusion_sentence,
    quantity,
    question,
)

_TOP, _FEW = 20, 5
_LONGEST_GIVEN = 100
_NEEDED = {
    "queries": "query status",
    "evidence": "query likelihood intervention",
    "parameters": "query node row state value derivative sensitivity_value",
    "pairs": "query rank sv_max node_1 state_1 derivative_1 node_2 state_2 derivative_2",
    "nodes": "query node influential",
    "summary": "target node row state value max_sensitivity mean_sensitivity",
    "uncertainty": "query mean mean_error sd low high level samples conclusion_holds",
    "distribution": "query low high share",
    "sobol": "query node",
}
"""The columns that are never null."""
_PROBABILITIES = ("value", "probability", "admissible_low", "admissible_high")
_OF_PAYOFFS = ("state", "value", "admissible")
"""A utility has no state and no bounds."""


def how_known(findings: Mapping[str, str]) -> list[str]:
    """List which of `observed` and `set` occur in the remarks of `ReportReader.findings`."""
    words = {word for remark in findings.values() for word in remark.partition(":")[0].split()}
    return [verb for verb in ("observed", "set") if verb in words]


def _is_sound(table: str, name: str, column: pa.ChunkedArray) -> bool:
    if column.null_count and name in _NEEDED.get(table, "").split():
        return False
    if column.type != pa.float64() or table not in _NEEDED:
        return True
    values = to_floats(column)
    possible = (values >= 0) & (values <= 1 + 1e-9) if name in _PROBABILITIES else values == values
    return bool(np.count_nonzero(possible) + column.null_count == len(values))


@dataclass(frozen=True, eq=False)
class ReportReader:
    report: Report

    @property
    def options(self) -> Row:
        return dict(self.report.manifest["options"])

    @property
    def sort(self) -> str:
        """The name of the order that the analysis ranked by."""
        return (
            self.options["sort"] if self.options.get("sort") in PARAMETER_SORTS else "sensitivity"
        )

    @property
    def narrowed(self) -> bool:
        """Whether only some of the network's parameters count."""
        return any(map(self.options.get, ("only", "skip", "skip_certain")))

    @property
    def scope(self) -> str:
        """Words to stand before a sentence that would otherwise speak of every parameter."""
        return "Among the selected parameters only. " * self.narrowed

    @cached_property
    def state_counts(self) -> dict[str, int]:
        return self.report.state_counts

    @cached_property
    def nodes(self) -> dict[str, Row]:
        return {node["name"]: node for node in self.report.manifest["graph"]}

    def findings(self, ids: Sequence[str] | None) -> dict[str, str]:
        """Give a remark, such as `observed: high`, for each node that these queries observe."""
        seen: dict[str, set[tuple[str, bool]]] = {}
        columns = ["node", "state", "intervention"]
        for piece in self.pieces("evidence", ids, ["query", *columns]):
            for name, state, forced in combinations(piece, columns)[1]:
                seen.setdefault(name, set()).add((state, forced))
        remarks = {}
        for name in self.nodes:
            if own := seen.get(name):
                verb = " or ".join(sorted({"set" if forced else "observed" for _, forced in own}))
                remarks[name] = f"{verb}: {own.pop()[0]}" if len(own) == 1 else verb
        return remarks

    def headline(self, query: Row) -> Article:
        """Start an article with the question and the answer in a line of the queries table."""
        given, found = query["given"] or "", self.findings([query["query"]])
        if len(found) > 1 and len(given) > _LONGEST_GIVEN:
            given = f"{len(found):,} findings"
        how = f"given what was {' and '.join(how_known(found) or ['observed'])}"
        explanation = (
            f"This is {quantity(query)}, {how if given else 'with nothing observed'}. "
            f"{conclusion_sentence(query)} That is the conclusion. "
            + abridged(query["message"], 1000)
        )
        return Article(question({**query, "given": given}), answer_text(query), explanation)

    def pieces(
        self, table: str, ids: Sequence[str] | None = None, columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """Read the lines of these queries, or all. A cell that was spoilt by hand is refused."""
        for piece in self.report.pieces(table, columns):
            for name in piece.column_names:
                if self.report.has("strategy") and name.startswith(_OF_PAYOFFS):
                    continue
                if not _is_sound(table, name, piece[name]):
                    raise self.damaged(
                        table, f"has a missing or impossible cell in the column {name}"
                    )
            yield piece if ids is None else among(piece, "query", ids)

    def table(
        self, table: str, ids: Sequence[str] | None = None, columns: Sequence[str] | None = None
    ) -> pa.Table:
        return joined(self.pieces(table, ids, columns), self.report.schema(table, columns))

    def file_of(self, table: str) -> str:
        suffix = "csv" if "csv" in self.options.get("format", "") else "parquet"
        return f"{TABLES[self.report.part, table].stem}.{suffix}"

    def damaged(self, table: str, fault: str = "does not match the other tables") -> ReportError:
        command = {ANALYSIS: "analyze"}.get(self.report.part, self.report.part)
        return ReportError(
            f"{self.file_of(table)} in {self.report.directory} {fault}. Run yodo {command} again."
        )


class ParameterRankings:
    """What the page needs of a table with one line for each parameter, however long it is."""

    def __init__(self, source: ReportReader, sorts: Sequence[str], drawn: bool = True) -> None:
        self.count = self.influential = 0
        self.unflipped = self.unswung = 0
        """How many lack their admissible region or their swing, as a shared parameter can."""
        self.swing = np.inf, -np.inf
        """The lowest and the highest answer within any parameter's spread."""
        self._source, self._drawn = source, drawn
        """One that is not drawn keeps less, since a report can have thousands of targets."""
        count = _TOP if drawn else _FEW
        self._first = {
            s: top_parameters(PARAMETER_SORTS[s], count, source.state_counts) for s in sorts
        }
        self._by_node: dict[str, dict[str, float]] = {sort: {} for sort in sorts}

    def add(self, lines: pa.Table) -> None:
        self.count += len(lines)
        self.influential += int(np.count_nonzero(to_floats(lines["sensitivity_value"])))
        self.unflipped += lines["admissible_low"].null_count
        if "swing" in self._first:
            self.unswung += lines["swing"].null_count
            low, high = (to_floats(lines[end]) for end in ("swing_low", "swing_high"))
            self.swing = (
                np.fmin.reduce(low, initial=self.swing[0]),
                np.fmax.reduce(high, initial=self.swing[1]),
            )
        node, names = to_codes(lines["node"])
        for sort, first in self._first.items():
            order, best = PARAMETER_SORTS[sort], self._by_node[sort]
            first.add(lines)
            if self._drawn:
                scores = np.array([best.get(name, np.nan) for name in names])
                np.fmin.at(scores, node, order.scores(to_floats(lines[order.column])))
                best.update(zip(names, scores.tolist(), strict=True))

    def first(self, sort: str) -> list[Row]:
        """List the top lines in one of `PARAMETER_SORTS`, with each two-state row once."""
        return self._first[sort].rows

    def by_node(self, sort: str) -> dict[str, float | None]:
        """Give each node's best value of a measure, or None where it has none."""
        return {n: None if np.isnan(best) else abs(best) for n, best in self._by_node[sort].items()}
