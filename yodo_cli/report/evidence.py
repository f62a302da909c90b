"""The `evidence` table, which stores each query's findings as data."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from yodo_cli.model.arrays import Ints, ranges, starts
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.report.columns import Row, flags, floats, take, texts
from yodo_cli.report.registry import EVIDENCE, in_schema


def coded_evidence(
    network: Network, ids: pa.Array, choices: Sequence[Finding | None], codes: Ints
) -> pa.Table:
    """List each state that a query's findings allow. `codes` points into `choices`.

    It has the axes [query, finding], and -1 for none. A choice of None stands for findings that
    could not be read, and gets a line without a node.
    """
    lines = [
        [(None, None, np.nan, False)]
        if finding is None
        else [
            (network.nodes[finding.node].name, state, weight, finding.forced)
            for state, weight in zip(
                network.nodes[finding.node].states, finding.weights, strict=True
            )
            if weight
        ]
        for finding in choices
    ]
    node, state, weight, forced = [*zip(*(x for own in lines for x in own), strict=True)] or [
        ()
    ] * 4
    bounds, (query, column) = starts(list(map(len, lines))), np.nonzero(codes >= 0)
    counts = np.diff(bounds)[codes[query, column]]
    chosen = ranges(bounds[codes[query, column]], counts)
    columns = {"node": texts(node), "state": texts(state), "likelihood": floats(weight)}
    columns = {
        name: take(own, chosen) for name, own in (columns | {"intervention": flags(forced)}).items()
    }
    return in_schema(EVIDENCE, columns | {"query": take(ids, query.repeat(counts))})


def evidence_table(
    network: Network, ids: Sequence[str], findings: Sequence[Sequence[Finding] | None]
) -> pa.Table:
    """The same from each query's own findings."""
    numbers: dict[Finding | None, int] = {}
    codes = np.full((len(ids), max((len(own or [0]) for own in findings), default=0)), -1)
    for line, own in zip(codes, findings, strict=True):
        found = [
            numbers.setdefault(each, len(numbers)) for each in ([None] if own is None else own)
        ]
        line[: len(found)] = found
    return coded_evidence(network, texts(ids), list(numbers), codes)


def stored_evidence(network: Network, lines: Iterable[Row]) -> tuple[Finding, ...] | None:
    """Rebuild one query's findings from its lines, or give None if they do not fit the network."""
    weights: dict[tuple[int, bool], list[float]] = {}
    for line in lines:
        node = network.index.get(line["node"])
        if node is None or line["state"] not in (states := network.nodes[node].states):
            return None
        own = weights.setdefault((node, line["intervention"]), [0.0] * len(states))
        own[states.index(line["state"])] = line["likelihood"]
    return tuple(Finding(node, tuple(own), forced) for (node, forced), own in weights.items())
