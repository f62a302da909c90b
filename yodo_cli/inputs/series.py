"""A series: queries that differ only in their evidence, as a case file or a sweep makes them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from yodo_cli.engine import costs
from yodo_cli.engine.budget import require_memory
from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases import UNOBSERVED, StateCodes
from yodo_cli.model.arrays import Floats, Ints, numbered_by_appearance
from yodo_cli.model.evidence import Finding, certain
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query, check_query
from yodo_cli.text import listing

if TYPE_CHECKING:
    from yodo_cli.inputs.cases.reading import CaseFile

_MAX_SWEEP_QUERIES = 10_000_000


@dataclass(frozen=True)
class EvidenceColumn:
    """A node whose finding varies. A case gives it a code, or `UNOBSERVED`."""

    node: int
    states: int
    """The number of states. A code below it observes that state."""
    likelihoods: tuple[tuple[float, ...], ...] = ()
    """The weights that the codes from `states` up stand for."""

    def finding(self, code: int) -> Finding:
        if code < self.states:
            return Finding(self.node, certain(code, self.states))
        return Finding(self.node, self.likelihoods[code - self.states])


def with_codes(query: Query, columns: Sequence[EvidenceColumn], codes: StateCodes) -> Query:
    """Add the evidence of one case to a query."""
    case_evidence = (
        column.finding(code)
        for column, code in zip(columns, codes.tolist(), strict=True)
        if code >= 0
    )
    return replace(query, evidence=(*query.evidence, *case_evidence))


@dataclass(frozen=True, eq=False)
class Series:
    """One query for each case."""

    query: Query
    """It holds the evidence that is common to all cases."""
    ids: list[str]
    columns: tuple[EvidenceColumn, ...] = ()
    codes: StateCodes = field(default_factory=lambda: np.empty((1, 0), np.int32))
    """[case, column]"""
    faults: Mapping[int, str] = field(default_factory=dict)
    """By case, why it cannot be run."""
    weights: Floats | None = None
    plain: bool = True
    """Whether it comes from neither a case file nor a sweep."""

    @property
    def nodes(self) -> list[int]:
        return [column.node for column in self.columns]

    @property
    def case_weights(self) -> Floats:
        """How many cases each stands for in a mean."""
        return np.ones(len(self.ids)) if self.weights is None else self.weights

    @property
    def runnable(self) -> Ints:
        cases = np.arange(len(self.ids))
        return np.delete(cases, list(self.faults)) if self.faults else cases

    def query_of(self, case: int) -> Query:
        return with_codes(self.query, self.columns, self.codes[case])

    def coded(self, cases: Ints) -> tuple[list[Finding], Ints]:
        """List the distinct findings of some cases, and index that list on [case, observed node].

        The common evidence comes first, and then the columns. An unobserved node has the index -1.
        """
        distinct_findings = list(self.query.evidence)
        pointers = np.empty((len(cases), len(distinct_findings) + len(self.columns)), np.int64)
        pointers[:, : len(distinct_findings)] = np.arange(len(distinct_findings))
        for index, (column, codes) in enumerate(
            zip(self.columns, self.codes[cases].T, strict=True)
        ):
            used = np.flatnonzero(np.bincount(codes[codes >= 0]))
            column_pointers = np.where(
                codes >= 0, len(distinct_findings) + np.searchsorted(used, codes), -1
            )
            pointers[:, len(self.query.evidence) + index] = column_pointers
            distinct_findings += map(column.finding, used.tolist())
        return distinct_findings, pointers

    def distinct(self) -> Ints:
        """Number the distinct cases as they first appear. One that cannot be run gets -1."""
        runnable = self.runnable
        numbers = np.full(len(self.ids), -1)
        numbers[runnable] = 0
        if self.columns and len(runnable):
            dtype = np.int8 if self.codes.max() < 128 else np.int32
            codes = self.codes.astype(dtype, "C")[runnable]
            # Viewed as one opaque value, each case's codes are compared in a single step.
            keys = codes.view(f"V{codes.itemsize * codes.shape[1]}").ravel()
            numbers[runnable] = numbered_by_appearance(keys)
        return numbers


@dataclass(frozen=True, eq=False)
class InvalidQuery:
    """A query whose names do not fit the network."""

    ids: list[str]
    target: str
    """As it was typed."""
    error: QueryError


def joined_id(*parts: str | None) -> str:
    return "/".join(filter(None, parts))


def make_series(
    network: Network,
    query: Query,
    file: "CaseFile | None",
    sweep: list[int],
    notify: Callable[[str], None],
    memory_limit: int | str | None = None,
) -> Series:
    """Repeat a query for each case of a file, and for each joint state of the swept nodes."""
    series = _from_file(network, query, file, sweep, notify) if file else Series(query, [""])
    if file or sweep:
        _check_size(network, series, sweep, memory_limit)
    if sweep:
        series = _swept(network, series, sweep)
    return replace(series, faults={**_unanswerable(network, series), **series.faults})


def _from_file(
    network: Network,
    query: Query,
    file: "CaseFile",
    sweep: list[int],
    notify: Callable[[str], None],
) -> Series:
    reasons = {finding.node: "it is given for every case" for finding in query.evidence}
    reasons |= dict.fromkeys(sweep, "it is swept")
    reasons |= dict.fromkeys(query.target.nodes, "it is the target")
    for node in file.nodes:
        if node in reasons:
            name = network.nodes[node].name
            notify(
                f"{file.name}: The column {name} is left out of the findings where {reasons[node]}."
            )
    used = [column for column, node in enumerate(file.nodes) if node not in reasons]
    columns = []
    for column in used:
        node = file.nodes[column]
        states = len(network.nodes[node].states)
        soft_evidence = tuple(tuple(row.tolist()) for row in file.likelihoods[column][states:])
        columns.append(EvidenceColumn(node, states, soft_evidence))
    return Series(
        query,
        file.ids,
        columns=tuple(columns),
        codes=file.states if len(used) == len(file.nodes) else file.states[:, used],
        faults=file.faults(used),
        weights=file.weights,
        plain=False,
    )


def _check_size(
    network: Network, series: Series, sweep: list[int], limit: int | str | None
) -> None:
    """Refuse a series whose ids, evidence and results would not fit, before they are built."""
    nodes = [network.nodes[node] for node in sweep]
    names = listing([node.name for node in nodes])
    count = len(series.ids) * math.prod(len(node.states) for node in nodes)
    if set(series.query.target.nodes) & set(sweep):
        raise QueryError(f"The sweep over {names} includes the target. Drop it from the sweep.")
    if sweep and not 0 < count <= _MAX_SWEEP_QUERIES:
        raise QueryError(
            f"The sweep over {names} makes {count:,} queries. "
            f"Sweep nodes that make from 1 to {_MAX_SWEEP_QUERIES:,}."
        )
    id_length = sum(len(node.name) + 3 + max(map(len, node.states)) for node in nodes)
    numbers_per_query = len(series.columns) + len(sweep) + len(series.query.target.outcomes)
    needed = count * (costs.QUERY_BYTES + 4 * id_length + 16 * numbers_per_query)
    origin = f" from the sweep over {names}" if sweep else ""
    require_memory(limit, needed, f"Asking {count:,} queries{origin}", "ask fewer")


def _swept(network: Network, series: Series, sweep: list[int]) -> Series:
    """Combine every case with every joint state of the swept nodes."""
    nodes = [network.nodes[node] for node in sweep]
    cardinalities = [len(node.states) for node in nodes]
    count = math.prod(cardinalities)
    assignments = [[f"{node.name}={state}" for state in node.states] for node in nodes]
    labels = list(map(", ".join, product(*assignments)))
    # On [joint state, swept node].
    states = np.indices(cardinalities, np.int32).reshape(len(nodes), count).T
    return Series(
        series.query,
        ids=[joined_id(case, label) for case in series.ids for label in labels],
        columns=(*series.columns, *map(EvidenceColumn, sweep, cardinalities)),
        codes=np.hstack(
            [series.codes.repeat(count, axis=0), np.tile(states, (len(series.ids), 1))]
        ),
        faults={
            case * count + joint_state: fault
            for case, fault in series.faults.items()
            for joint_state in range(count)
        },
        weights=None if series.weights is None else series.weights.repeat(count),
        plain=False,
    )


def _unanswerable(network: Network, series: Series) -> dict[int, str]:
    """Find the cases that depend on a node without a CPT, and raise if all of them do.

    One case is checked for each pattern of observed nodes.
    """
    if not series.nodes or all(node.table is not None for node in network.nodes):
        check_query(network, series.query)
        return {}
    _, first_cases, pattern_of_case = np.unique(
        series.codes > UNOBSERVED, return_index=True, return_inverse=True, axis=0
    )
    messages = {}
    for pattern, case in enumerate(first_cases):
        try:
            check_query(network, series.query_of(case))
        except QueryError as error:
            messages[pattern] = str(error)
    if len(messages) == len(first_cases):
        raise QueryError(messages[0])
    return {
        case: messages[pattern]
        for case, pattern in enumerate(pattern_of_case.ravel().tolist())
        if pattern in messages
    }
