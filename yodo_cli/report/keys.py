"""The columns that say which parameter a line is about, and a parameter's printed label."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from yodo_cli.model.arrays import starts
from yodo_cli.model.network import NOISY_MAX, Network, SharedTable
from yodo_cli.model.parameters import KINDS
from yodo_cli.model.tables import tables_of
from yodo_cli.report.columns import floats, integers, take, texts
from yodo_cli.report.payoffs import payoff_keys

_CONTEXTS = 50
_KEYS: WeakKeyDictionary[Network, pa.Table] = WeakKeyDictionary()


def keys_of(network: Network) -> pa.Table:
    """Give `node`, `row`, `state`, `parents`, `kind` and `value` for every parameter.

    The utilities and weights of an influence diagram follow the probabilities.
    """
    if network not in _KEYS:
        keys = _keys(network)
        if network.utilities:
            keys = pa.concat_tables([keys, pa.table(payoff_keys(network))]).combine_chunks()
        _KEYS[network] = keys
    return _KEYS[network]


def _keys(network: Network) -> pa.Table:
    nodes, tables = network.nodes, tables_of(network)
    parameters = tables.parameters
    counted = np.bincount(parameters.node, minlength=len(nodes))
    shared = {table.nodes[0]: table for table in network.shared}
    rows = [
        _row_names(network, at, shared.get(at)) if counted[at] else [] for at in range(len(nodes))
    ]
    names = [shared[at].name if at in shared else node.name for at, node in enumerate(nodes)]

    def named(lists: Any, position: Any) -> pa.Array:
        first = starts([len(each) for each in lists])[parameters.node]
        return take(texts([name for each in lists for name in each]), first + position)

    return pa.table(
        {
            "node": take(texts(names), parameters.node),
            "row": integers(parameters.row),
            "state": named([node.states for node in nodes], parameters.state),
            "parents": named(rows, parameters.row),
            "kind": take(texts(KINDS), parameters.kind),
            "value": floats(tables.values[parameters.entry]),
        }
    )


def _row_names(network: Network, position: int, shared: SharedTable | None) -> list[str]:
    node = network.nodes[position]
    parents = [network.nodes[at] for at in node.parents]
    names = shared.parents if shared else [parent.name for parent in parents]
    choices = [
        [f"{name}={state}" for state in p.states] for name, p in zip(names, parents, strict=True)
    ]
    if node.kind == NOISY_MAX:
        links = zip(choices, node.strengths, strict=True)
        return [*(names[state] for names, order in links for state in order), ""]
    rows = list(map(", ".join, product(*choices)))
    if network.equal_rows and parents:
        tables = tables_of(network)
        assert tables.origin is not None
        first, last = tables.offsets[position : position + 2]
        stages: dict[int, list[int]] = {}
        for row, entry in enumerate(tables.origin[first : last : len(node.states)].tolist()):
            stages.setdefault(entry, []).append(row)
        for own in (own for own in stages.values() if len(own) > 1):
            picks = np.unravel_index(own, [len(parent.states) for parent in parents])
            states = [
                [p.states[s] for s in np.unique(at)] for p, at in zip(parents, picks, strict=True)
            ]
            rows[own[0]] = _contexts([rows[row] for row in own], names, states)
    return rows


def _contexts(rows: list[str], parents: Sequence[str], states: list[list[str]]) -> str:
    """Word the contexts of equal rows: as sets of states if they are all the combinations."""
    if math.prod(map(len, states)) > len(rows):
        more = f" or {len(rows) - _CONTEXTS:,} more" * (len(rows) > _CONTEXTS)
        return " or ".join(rows[:_CONTEXTS]) + more
    sets = (f"={own[0]}" if len(own) == 1 else f" in {{{', '.join(own)}}}" for own in states)
    return ", ".join(map(str.__add__, parents, sets))


def label(line: Mapping[str, Any], suffix: str = "") -> str:
    """`RISK=high | FLOOD=low` for a line of any table. A pair's members have a `suffix`."""
    node, state = line["node" + suffix], line["state" + suffix]
    event = node if state is None else f"{node}={state}"
    # Only a noisy-MAX node has a row past the first that no parent's state selects.
    condition = line["parents" + suffix] or ("leak" if line["row" + suffix] else "")
    return f"{event} | {condition}" if condition else event


def is_payoff(row: Mapping[str, Any]) -> bool:
    """Tell whether a row of a report table is about a utility or a weight, which has no state."""
    return row["state"] is None


def bounds(row: Mapping[str, Any]) -> tuple[float | None, float | None]:
    """Give the admissible region that a row has if no value changes the conclusion."""
    return (None, None) if is_payoff(row) else (0, 1)
