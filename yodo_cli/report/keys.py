"""The columns that say which parameter a row is about, and a parameter's printed label."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from yodo_cli.model.arrays import Ints, starts
from yodo_cli.model.network import NOISY_MAX, Network, SharedTable
from yodo_cli.model.parameters import KINDS
from yodo_cli.model.tables import tables_of
from yodo_cli.report.columns import floats, integers, take, texts
from yodo_cli.report.payoffs import payoff_keys

_MOST_CONTEXTS = 50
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
    nodes = network.nodes
    tables = tables_of(network)
    parameters = tables.parameters
    parameter_counts = np.bincount(parameters.node, minlength=len(nodes))
    shared = {table.nodes[0]: table for table in network.shared}
    rows = [
        _row_names(network, index, shared.get(index)) if parameter_counts[index] else []
        for index in range(len(nodes))
    ]
    names = [
        shared[index].name if index in shared else node.name for index, node in enumerate(nodes)
    ]

    def looked_up(lists: Sequence[Sequence[str]], position: Ints) -> pa.Array:
        """Give each parameter the name at its position in its node's list."""
        first = starts([len(names_of_node) for names_of_node in lists])[parameters.node]
        return take(
            texts([name for names_of_node in lists for name in names_of_node]), first + position
        )

    return pa.table(
        {
            "node": take(texts(names), parameters.node),
            "row": integers(parameters.row),
            "state": looked_up([node.states for node in nodes], parameters.state),
            "parents": looked_up(rows, parameters.row),
            "kind": take(texts(KINDS), parameters.kind),
            "value": floats(tables.values[parameters.entry]),
        }
    )


def _row_names(network: Network, position: int, shared: SharedTable | None) -> list[str]:
    """Describe each row of a CPT by its parents' states. Tied rows are described at the first."""
    node = network.nodes[position]
    parents = [network.nodes[parent] for parent in node.parents]
    names = shared.parents if shared else [parent.name for parent in parents]
    choices = [
        [f"{name}={state}" for state in parent.states]
        for name, parent in zip(names, parents, strict=True)
    ]
    if node.kind == NOISY_MAX:
        links = zip(choices, node.strengths, strict=True)
        return [*(names[state] for names, order in links for state in order), ""]
    rows = list(map(", ".join, product(*choices)))
    if network.equal_rows and parents:
        tables = tables_of(network)
        assert tables.origin is not None
        first, last = tables.offsets[position : position + 2]
        rows_by_origin: dict[int, list[int]] = {}
        for row, entry in enumerate(tables.origin[first : last : len(node.states)].tolist()):
            rows_by_origin.setdefault(entry, []).append(row)
        for equal in rows_by_origin.values():
            if len(equal) == 1:
                continue
            combinations = np.unravel_index(equal, [len(parent.states) for parent in parents])
            states = [
                [parent.states[state] for state in np.unique(indices)]
                for parent, indices in zip(parents, combinations, strict=True)
            ]
            rows[equal[0]] = _contexts([rows[row] for row in equal], names, states)
    return rows


def _contexts(rows: list[str], parents: Sequence[str], states: list[list[str]]) -> str:
    """Describe the contexts of equal rows: as sets of states if they are all the combinations."""
    if math.prod(map(len, states)) > len(rows):
        if len(rows) > _MOST_CONTEXTS:
            rows = [*rows[:_MOST_CONTEXTS], f"{len(rows) - _MOST_CONTEXTS:,} more"]
        return " or ".join(rows)
    clauses = []
    for parent, allowed in zip(parents, states, strict=True):
        if len(allowed) == 1:
            clauses.append(f"{parent}={allowed[0]}")
        else:
            clauses.append(f"{parent} in {{{', '.join(allowed)}}}")
    return ", ".join(clauses)


def label(row: Mapping[str, Any], suffix: str = "") -> str:
    """`RISK=high | FLOOD=low` for a row of any table. A pair's members have a `suffix`."""
    node = row["node" + suffix]
    state = row["state" + suffix]
    event = node if state is None else f"{node}={state}"
    # Only a noisy-MAX node has a row past the first that no parent's state selects.
    condition = row["parents" + suffix] or ("leak" if row["row" + suffix] else "")
    return f"{event} | {condition}" if condition else event


def is_payoff(row: Mapping[str, Any]) -> bool:
    """Tell whether a row of a report table is about a utility or a weight, which has no state."""
    return row["state"] is None


def bounds(row: Mapping[str, Any]) -> tuple[float | None, float | None]:
    """Give the admissible region that a row has if no value changes the conclusion."""
    return (None, None) if is_payoff(row) else (0, 1)
