"""Shared parameters: one estimate that stands in several tables, or in several rows of one."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from yodo_cli.errors import QueryError
from yodo_cli.model.network import Network, Node, SharedTable
from yodo_cli.model.tables import tables_of
from yodo_cli.parsing.ambiguity import list_readings
from yodo_cli.parsing.names import find_node, fold, node_matches
from yodo_cli.spelling import option
from yodo_cli.text import listing


def with_sharing(network: Network, share: object, equal_rows: bool, per_slice: bool) -> Network:
    """Apply `--share`, `--share-equal-rows` and `--per-slice`, and record them in the network."""
    if per_slice and network.slices is None:
        raise QueryError(
            f"{option('per_slice', True)} is for a dynamic network, and this one has no slices."
        )
    groups = [_group(network, names) for names in _groups_in(share)]
    if not (groups or equal_rows or per_slice):
        return network
    timed = {table for table in network.shared if table.name not in network.index}
    kept = [table for table in network.shared if not (per_slice and table in timed)]
    shared = tuple(dict.fromkeys([*kept, *groups]))
    seen: dict[int, str] = {}
    for table in shared:
        for node in table.nodes:
            if (
                seen.setdefault(node, table.name) != table.name
                or sum(t.name == table.name for t in shared) > 1
            ):
                raise QueryError(
                    f"{network.nodes[node].name} is already one of the copies of {seen[node]}. "
                    f"Name all the nodes that share a table in one {option('share')}."
                )
    named = [[network.nodes[n].name for n in t.nodes] for t in shared if t not in timed]
    chosen = {"share": named, "share_equal_rows": equal_rows, "per_slice": per_slice}
    return replace(
        network,
        shared=shared,
        shared_utilities=() if per_slice else network.shared_utilities,
        equal_rows=equal_rows or network.equal_rows,
        read_options={**network.read_options, **{key: own for key, own in chosen.items() if own}},
    )


def _groups_in(share: object) -> list[object]:
    """Tell one group from several: `A,B` and `[A, B]` are one, and `["A,B", "C,D"]` is two."""
    if share is None or isinstance(share, str) or not isinstance(share, Iterable):
        return [share] * (share is not None)
    items = list(share)
    return (
        [items]
        if len(items) > 1 and all(isinstance(x, str) and "," not in x for x in items)
        else items
    )


def _group(network: Network, names: object) -> SharedTable:
    if isinstance(names, str):
        readings = list_readings(names, ",", lambda text: node_matches(network, text), len)
        names = (
            [network.nodes[at].name for at in readings[0]]
            if len(readings) == 1
            else names.split(",")
        )
    listed = names if isinstance(names, Iterable) else [names]
    positions = tuple(dict.fromkeys(find_node(network, str(name)) for name in listed))
    if len(positions) < 2:
        raise QueryError(
            f"{option('share')} takes two nodes or more that have one table, as in "
            f"{option('share', 'A,B,C', [['A', 'B', 'C']])}."
        )
    first = network.nodes[positions[0]]
    for position in positions:
        if fault := _difference(network, first, network.nodes[position]):
            raise QueryError(
                f"{first.name} and {network.nodes[position].name} cannot share a table: {fault}."
            )
    return SharedTable(first.name, positions, tuple(network.nodes[p].name for p in first.parents))


def _difference(network: Network, first: Node, other: Node) -> str | None:
    """Say where two nodes' tables differ, if they do."""
    if first.table is None or other.table is None:
        return f"{(first if first.table is None else other).name} has no probabilities"
    if (first.kind, first.strengths) != (other.kind, other.strengths):
        return "they are not of one kind, or their causes are in another order"
    ours, theirs = ([*(network.nodes[p] for p in node.parents), node] for node in (first, other))
    shapes = [" x ".join(str(len(node.states)) for node in family) for family in (ours, theirs)]
    if shapes[0] != shapes[1]:
        return f"one table has {shapes[0]} entries, and the other {shapes[1]}"
    for a, b in zip(ours, theirs, strict=True):
        if a.states != b.states and set(a.states) == set(b.states):
            return (
                f"{a.name} lists its states as {listing(a.states)}, and {b.name} in another order"
            )
    for row, state in np.argwhere(~np.isclose(first.table, other.table, rtol=1e-12, atol=0))[:1]:
        cells = []
        for *parents, node in (ours, theirs):
            picks = (
                np.unravel_index(row, [len(p.states) for p in parents])
                if parents and not node.strengths
                else ()
            )
            context = ", ".join(
                f"{p.name}={p.states[at]}" for p, at in zip(parents, picks, strict=False)
            )
            context = context or f"column {row + 1}" * bool(parents)
            assert node.table is not None
            event = " | ".join(filter(None, [f"{node.name}={node.states[state]}", context]))
            cells.append(f"{event} is {node.table[row, state]:.15g}")
        return " and ".join(cells)
    return None


def nodes_named(network: Network, text: str) -> list[int]:
    """Find a node, all the copies of `Wear@t`, or every slice of `Wear`."""
    if not node_matches(network, text):
        for table in network.shared:
            if fold(table.name) == fold(text):
                return list(table.nodes)
        if own := [
            at for at, n in enumerate(network.nodes) if n.base and fold(n.base) == fold(text)
        ]:
            return own
    return [find_node(network, text)]


def owners(network: Network) -> dict[int, str]:
    """Name the nodes that a report lists. A table that slices share stands for its copies."""
    names = {at: node.name for at, node in enumerate(network.nodes)}
    for table in network.shared:
        if table.name not in network.index:
            names[table.nodes[0]] = table.name
            for node in table.nodes[1:]:
                del names[node]
    return names


def parameter_named(network: Network, name: str, row: int, state: str) -> int | None:
    """Find the parameter of a report's line, or of any of its copies, or None if there is none."""
    shared = (table.nodes[0] for table in network.shared if table.name == name)
    node = network.index.get(name, next(shared, None))
    if node is None or state not in network.nodes[node].states:
        return None
    return tables_of(network).parameter_at(node, row, network.nodes[node].states.index(state))
