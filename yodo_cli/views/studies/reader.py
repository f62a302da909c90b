"""Read one part of a report for a view, a piece at a time, whichever release wrote it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from yodo_cli.errors import ReportError
from yodo_cli.report.columns import Row, to_floats
from yodo_cli.report.files import joined
from yodo_cli.report.measures import PARAMETER_SORTS, SENSITIVITY, Measure
from yodo_cli.report.registry import TABLES
from yodo_cli.report.rows import among, combinations
from yodo_cli.report.stored import Report
from yodo_cli.views.document import Detail
from yodo_cli.views.studies import command_of
from yodo_cli.views.wording import is_mean, proof_caveat

_NEVER_NULL = {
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
_PROBABILITIES = ("value", "probability", "admissible_low", "admissible_high")
_UNCHECKED_IN_DECISIONS = ("state", "value", "admissible")
"""The beginnings of column names. A utility has no state and no bounds."""


@dataclass(frozen=True)
class NodeEvidence:
    """What some queries say about one node."""

    verbs: tuple[str, ...]
    """`observed`, `set` (by an intervention), or both."""
    state: str | None = None
    """The state, if all of the evidence names the same one."""
    slices: int | None = None
    """In how many slices, where one node stands for several."""


def verbs_of(evidence: Sequence[NodeEvidence]) -> list[str]:
    return sorted({verb for node in evidence for verb in node.verbs})


@dataclass(frozen=True, eq=False)
class ReportReader:
    """A report, and how much is to be said about it."""

    report: Report
    detail: Detail

    @property
    def stored(self) -> bool:
        """Whether the tables were opened from a directory, where they may have been edited."""
        return math.isfinite(self.report.place)

    @cached_property
    def single(self) -> bool:
        """Whether the run asked one query. The manifests of releases 1.0 and 1.1 do not say."""
        if "single" in self.report.manifest:
            return self.report.single
        return len(self.report.table("queries", ["query"])) == 1

    @cached_property
    def targets(self) -> list[Row]:
        """The manifest's targets, with the fields that release 1.0 left out."""
        targets = self.report.manifest.get("targets")
        if targets is None:
            targets = [
                {name: query[name] for name in ("target", "target_state")} | {"queries": [(0, 1)]}
                for query in self.table("queries")[:1].to_pylist()
            ]
        return [
            {"nodes": [target["target"]], "threshold": None, "range": None, **target}
            for target in targets
        ]

    @cached_property
    def sort(self) -> Measure:
        """The measure by which the run ranked its parameters."""
        return PARAMETER_SORTS.get(self.report.options.get("sort") or "", SENSITIVITY)

    @property
    def spread(self) -> str:
        """The relative error of the swings, as a percentage."""
        return f"{100 * self.report.options['spread']:.12g}%"

    @property
    def parameter_noun(self) -> str:
        return "selected parameter" if self.report.narrowed else "parameter"

    @property
    def scope(self) -> str:
        """Words to stand before a sentence that would otherwise speak of every parameter."""
        return "Among the selected parameters only. " if self.report.narrowed else ""

    @property
    def lacks_regions(self) -> bool:
        """Whether some admissible regions were not searched. An unproven strategy has none."""
        return bool(self.report.left_out("region") or self.report.left_out("strategy"))

    def about_flips(self, sentence: str, unsearched: int = 0) -> str:
        """Qualify a sentence that names the smallest flip, or says that there is none.

        `unsearched` counts the parameters that lack their admissible region, if that is known.
        """
        scope = self.scope
        if unsearched:
            scope += (
                f"Among the parameters whose region was searched only (all but {unsearched:,}). "
            )
        elif self.lacks_regions:
            scope += "Among the parameters whose region was searched only. "
        return (scope + sentence + proof_caveat(self.report)).strip()

    @cached_property
    def state_counts(self) -> dict[str, int]:
        return self.report.state_counts

    @cached_property
    def nodes(self) -> dict[str, Row]:
        return {node["name"]: node for node in self.report.manifest["graph"]}

    @cached_property
    def _node_of_target(self) -> dict[str, str]:
        return {t["target"]: t["nodes"][0] for t in self.targets if len(t["nodes"]) == 1}

    def with_target_node(self, query: Row) -> Row:
        """Add to a query the node whose mean it asks for, for `wording.averaged_name`."""
        if not is_mean(query):
            return query
        return {**query, "target_node": self._node_of_target.get(query["target"])}

    def query(self, query_id: str, named_in: str) -> Row:
        """Look up an answered query whose id stands in the table `named_in`."""
        rows = self.table("queries", [query_id]).to_pylist()
        if len(rows) != 1 or rows[0]["status"] != "ok":
            raise self.damaged(named_in)
        return self.with_target_node(rows[0])

    def evidence(self, ids: Sequence[str] | None) -> dict[str, NodeEvidence]:
        """Gather the evidence of these queries, or of all, by node and in the network's order."""
        findings: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
        columns = ["node", "state", "intervention"]
        for piece in self.pieces("evidence", ids, ["query", *columns]):
            _, distinct = combinations(piece, columns)
            for node, state, is_intervention in distinct:
                findings[node].add(("set" if is_intervention else "observed", state))
        evidence = {}
        for node in self.nodes:
            if node in findings:
                verbs, states = zip(*findings[node], strict=True)
                only_state = states[0] if len(states) == 1 else None
                evidence[node] = NodeEvidence(tuple(sorted(set(verbs))), only_state)
        return evidence

    def pieces(
        self, table: str, ids: Sequence[str] | None = None, columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """Read the rows of these queries, or all. A cell that an edit has spoilt is refused."""
        for piece in self.report.pieces(table, columns):
            if self.stored:
                self._check_cells(table, piece)
            yield piece if ids is None else among(piece, "query", ids)

    def table(
        self, table: str, ids: Sequence[str] | None = None, columns: Sequence[str] | None = None
    ) -> pa.Table:
        return joined(self.pieces(table, ids, columns), self.report.schema(table, columns))

    def parameters_of(self, query: Row) -> Iterator[pa.Table]:
        """Read one query's parameters: right after a single query all, and otherwise those kept."""
        if self.report.all_parameters is not None:
            return self.report.unabridged().pieces("parameters")
        return self.pieces("parameters", None if self.single else [query["query"]])

    @property
    def has_all_parameters(self) -> bool:
        """Whether `parameters_of` is sure to give every selected parameter."""
        return self.report.all_parameters is not None or self.report.options["keep"] == "all"

    def file_of(self, table: str) -> str:
        suffix = "csv" if "csv" in self.report.options.get("format", "") else "parquet"
        return f"{TABLES[self.report.part, table].stem}.{suffix}"

    def damaged(self, table: str, fault: str = "does not match the other tables") -> ReportError:
        return ReportError(
            f"{self.file_of(table)} in {self.report.directory} {fault}. "
            f"Run yodo {command_of(self.report)} again."
        )

    def _check_cells(self, table: str, piece: pa.Table) -> None:
        for name in piece.column_names:
            if self.report.has("strategy") and name.startswith(_UNCHECKED_IN_DECISIONS):
                continue
            if not _is_valid(table, name, piece[name]):
                raise self.damaged(table, f"has a missing or impossible cell in the column {name}")


def _is_valid(table: str, name: str, column: pa.ChunkedArray) -> bool:
    if table not in _NEVER_NULL:
        return True
    if column.null_count and name in _NEVER_NULL[table].split():
        return False
    if column.type != pa.float64():
        return True
    values = to_floats(column)
    possible = (values >= 0) & (values <= 1 + 1e-9) if name in _PROBABILITIES else ~np.isnan(values)
    return bool(np.count_nonzero(possible) + column.null_count == len(values))
