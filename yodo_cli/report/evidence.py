"""The `evidence` table, which stores each query's evidence as data."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from yodo_cli.model.arrays import Ints, ranges, starts
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.report.columns import Row, flags, floats, take, texts
from yodo_cli.report.registry import EVIDENCE, in_schema


class _AllowedState(NamedTuple):
    """A row of the table, without its query."""

    node: str | None
    state: str | None
    likelihood: float
    intervention: bool


def coded_evidence(
    network: Network, ids: pa.Array, choices: Sequence[Finding | None], codes: Ints
) -> pa.Table:
    """List each state that a query's evidence allows.

    `codes` has the axes [query, finding], and holds a position in `choices` or -1 for none. A
    choice of None stands for evidence that could not be read, and gets a row without a node.
    """
    by_choice = [_allowed_states(network, finding) for finding in choices]
    rows = [row for choice in by_choice for row in choice]
    distinct = {
        "node": texts([row.node for row in rows]),
        "state": texts([row.state for row in rows]),
        "likelihood": floats([row.likelihood for row in rows]),
        "intervention": flags([row.intervention for row in rows]),
    }
    offsets = starts([len(choice) for choice in by_choice])
    query, column = np.nonzero(codes >= 0)
    chosen = codes[query, column]
    counts = np.diff(offsets)[chosen]
    positions = ranges(offsets[chosen], counts)
    columns = {name: take(values, positions) for name, values in distinct.items()}
    return in_schema(EVIDENCE, columns | {"query": take(ids, query.repeat(counts))})


def _allowed_states(network: Network, finding: Finding | None) -> list[_AllowedState]:
    if finding is None:
        return [_AllowedState(None, None, np.nan, False)]
    node = network.nodes[finding.node]
    return [
        _AllowedState(node.name, state, weight, finding.forced)
        for state, weight in zip(node.states, finding.weights, strict=True)
        if weight
    ]


def evidence_table(
    network: Network, ids: Sequence[str], by_query: Sequence[Sequence[Finding] | None]
) -> pa.Table:
    """Build the table from each query's evidence, which is None if it could not be read."""
    listed: list[Sequence[Finding | None]] = [
        [None] if evidence is None else evidence for evidence in by_query
    ]
    numbers: dict[Finding | None, int] = {}
    codes = np.full((len(ids), max(map(len, listed), default=0)), -1)
    for query, evidence in enumerate(listed):
        for column, finding in enumerate(evidence):
            codes[query, column] = numbers.setdefault(finding, len(numbers))
    return coded_evidence(network, texts(ids), list(numbers), codes)


def stored_evidence(network: Network, rows: Iterable[Row]) -> tuple[Finding, ...] | None:
    """Rebuild one query's evidence from its rows, or give None if they do not fit the network."""
    weights: dict[tuple[int, bool], list[float]] = {}
    for row in rows:
        node = network.index.get(row["node"])
        if node is None or row["state"] not in (states := network.nodes[node].states):
            return None
        likelihoods = weights.setdefault((node, row["intervention"]), [0.0] * len(states))
        likelihoods[states.index(row["state"])] = row["likelihood"]
    return tuple(
        Finding(node, tuple(likelihoods), forced) for (node, forced), likelihoods in weights.items()
    )
