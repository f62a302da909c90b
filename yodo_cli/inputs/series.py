"""A series: queries that differ only in their findings, as a case file or a sweep makes them."""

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

_MOST_SWEPT = 10_000_000


@dataclass(frozen=True)
class EvidenceColumn:
    """A node whose finding varies. A case gives it a code, or `UNOBSERVED`."""

    node: int
    states: int
    """A code below this is a state."""
    likelihoods: tuple[tuple[float, ...], ...] = ()
    """What the further codes stand for."""

    def finding(self, code: int) -> Finding:
        soft = code >= self.states
        weights = self.likelihoods[code - self.states] if soft else certain(code, self.states)
        return Finding(self.node, weights)


def with_codes(query: Query, columns: Sequence[EvidenceColumn], codes: StateCodes) -> Query:
    """Add to a query the findings of one case."""
    own = (c.finding(code) for c, code in zip(columns, codes.tolist(), strict=True) if code >= 0)
    return replace(query, evidence=(*query.evidence, *own))


@dataclass(frozen=True, eq=False)
class Series:
    """One query for each case."""

    query: Query
    """With the findings that all the cases share."""
    ids: list[str]
    columns: tuple[EvidenceColumn, ...] = ()
    codes: StateCodes = field(default_factory=lambda: np.empty((1, 0), np.int32))
    """[case, column]"""
    faults: Mapping[int, str] = field(default_factory=dict)
    """By case, why it cannot be run."""
    weights: Floats | None = None
    plain: bool = True
    """It has no case file and no sweep."""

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
        """List the different findings of some cases, and point into that on [case, finding]."""
        choices = list(self.query.evidence)
        pointers = np.empty((len(cases), len(choices) + len(self.columns)), np.int64)
        pointers[:, : len(choices)] = np.arange(len(choices))
        for at, (column, codes) in enumerate(zip(self.columns, self.codes[cases].T, strict=True)):
            used = np.flatnonzero(np.bincount(codes[codes >= 0]))
            own = np.where(codes >= 0, len(choices) + np.searchsorted(used, codes), -1)
            pointers[:, len(self.query.evidence) + at] = own
            choices += map(column.finding, used.tolist())
        return choices, pointers

    def distinct(self) -> Ints:
        """Number the different cases as they first appear. One that cannot be run gets -1."""
        which, runnable = np.full(len(self.ids), -1), self.runnable
        which[runnable] = 0
        if self.columns and len(runnable):
            small = self.codes.astype(np.int8 if self.codes.max() < 128 else np.int32, "C")[
                runnable
            ]
            keys = small.view(f"V{small.itemsize * small.shape[1]}").ravel()
            which[runnable] = numbered_by_appearance(keys)
        return which


@dataclass(frozen=True, eq=False)
class Refusal:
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
    """Put a query to each case of a file, and to each joint state of the swept nodes."""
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
    used = [at for at, node in enumerate(file.nodes) if node not in reasons]
    columns = []
    for at in used:
        states, table = len(network.nodes[file.nodes[at]].states), file.likelihoods[at]
        soft = (tuple(table[code].tolist()) for code in range(states, len(table)))
        columns.append(EvidenceColumn(file.nodes[at], states, tuple(soft)))
    codes = file.states if len(used) == len(file.nodes) else file.states[:, used]
    return Series(query, file.ids, tuple(columns), codes, file.faults(used), file.weights, False)


def _check_size(
    network: Network, series: Series, sweep: list[int], limit: int | str | None
) -> None:
    """Refuse a series whose ids, findings and answers would not fit, before they are built."""
    nodes = [network.nodes[node] for node in sweep]
    names, count = listing([node.name for node in nodes]), len(series.ids)
    count *= math.prod(len(node.states) for node in nodes)
    if set(series.query.target.nodes) & set(sweep):
        raise QueryError(f"The sweep over {names} includes the target. Drop it from the sweep.")
    if sweep and not 0 < count <= _MOST_SWEPT:
        raise QueryError(
            f"The sweep over {names} makes {count:,} queries. "
            f"Sweep nodes that make from 1 to {_MOST_SWEPT:,}."
        )
    letters = sum(len(node.name) + 3 + max(map(len, node.states)) for node in nodes)
    numbers = len(series.columns) + len(sweep) + len(series.query.target.outcomes)
    needed = count * (costs.QUERY_BYTES + 4 * letters + 16 * numbers)
    origin = f" from the sweep over {names}" if sweep else ""
    require_memory(limit, needed, f"Asking {count:,} queries{origin}", "ask fewer")


def _swept(network: Network, series: Series, sweep: list[int]) -> Series:
    """Combine every case with every joint state of the swept nodes."""
    nodes = [network.nodes[node] for node in sweep]
    cards = [len(node.states) for node in nodes]
    count, cases = math.prod(cards), len(series.ids)
    choices = [[f"{node.name}={state}" for state in node.states] for node in nodes]
    labels = list(map(", ".join, product(*choices)))
    states = np.indices(cards, np.int32).reshape(len(cards), count).T
    return Series(
        series.query,
        [joined_id(case, label) for case in series.ids for label in labels],
        (*series.columns, *map(EvidenceColumn, sweep, cards)),
        np.hstack([series.codes.repeat(count, axis=0), np.tile(states, (cases, 1))]),
        {c * count + at: fault for c, fault in series.faults.items() for at in range(count)},
        None if series.weights is None else series.weights.repeat(count),
        plain=False,
    )


def _unanswerable(network: Network, series: Series) -> dict[int, str]:
    """Find the cases that rest on a node without a table. Raise where that is true of them all."""
    if not series.nodes or all(node.table is not None for node in network.nodes):
        check_query(network, series.query)
        return {}
    _, first, pattern = np.unique(
        series.codes > UNOBSERVED, return_index=True, return_inverse=True, axis=0
    )
    messages = {}
    for number, case in enumerate(first):
        try:
            check_query(network, series.query_of(case))
        except QueryError as error:
            messages[number] = str(error)
    if len(messages) == len(first):
        raise QueryError(messages[0])
    return {
        case: messages[at] for case, at in enumerate(pattern.ravel().tolist()) if at in messages
    }
