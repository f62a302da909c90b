"""Tied parameters: one estimate that several CPTs share, or several rows of one CPT."""

from collections import Counter
from collections.abc import Iterable, Sequence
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
    groups = [_shared_cpt(network, names) for names in _groups_in(share)]
    if not (groups or equal_rows or per_slice):
        return network
    across_slices = {cpt for cpt in network.shared if cpt.name not in network.index}
    kept = [cpt for cpt in network.shared if not (per_slice and cpt in across_slices)]
    shared = tuple(dict.fromkeys([*kept, *groups]))
    _refuse_overlap(network, shared)
    group_names = [
        [network.nodes[node].name for node in cpt.nodes]
        for cpt in shared
        if cpt not in across_slices
    ]
    settings = {"share": group_names, "share_equal_rows": equal_rows, "per_slice": per_slice}
    new_options = {key: value for key, value in settings.items() if value}
    return replace(
        network,
        shared=shared,
        shared_utilities=() if per_slice else network.shared_utilities,
        equal_rows=equal_rows or network.equal_rows,
        read_options={**network.read_options, **new_options},
    )


def _refuse_overlap(network: Network, shared: Sequence[SharedTable]) -> None:
    """Refuse a node that is in two groups, and two groups that have the same name."""
    name_counts = Counter(cpt.name for cpt in shared)
    group_of: dict[int, str] = {}
    for cpt in shared:
        for node in cpt.nodes:
            if group_of.setdefault(node, cpt.name) != cpt.name or name_counts[cpt.name] > 1:
                raise QueryError(
                    f"{network.nodes[node].name} is already one of the copies of {group_of[node]}. "
                    f"Name all the nodes that share a table in one {option('share')}."
                )


def _groups_in(share: object) -> list[object]:
    """Tell one group from several: `A,B` and `[A, B]` are one, and `["A,B", "C,D"]` is two."""
    if share is None:
        return []
    if isinstance(share, str) or not isinstance(share, Iterable):
        return [share]
    items = list(share)
    all_single_names = all(isinstance(item, str) and "," not in item for item in items)
    return [items] if len(items) > 1 and all_single_names else items


def _shared_cpt(network: Network, names: object) -> SharedTable:
    """Resolve the names in one group, and check that its nodes have identical CPTs."""
    if isinstance(names, str):
        readings = list_readings(names, ",", lambda text: node_matches(network, text), len)
        if len(readings) == 1:
            names = [network.nodes[node].name for node in readings[0]]
        else:
            names = names.split(",")
    listed = names if isinstance(names, Iterable) else [names]
    positions = tuple(dict.fromkeys(find_node(network, str(name)) for name in listed))
    if len(positions) < 2:
        raise QueryError(
            f"{option('share')} takes two nodes or more that have one table, as in "
            f"{option('share', 'A,B,C', [['A', 'B', 'C']])}."
        )
    first = network.nodes[positions[0]]
    for position in positions:
        if fault := _cpt_difference(network, first, network.nodes[position]):
            raise QueryError(
                f"{first.name} and {network.nodes[position].name} cannot share a table: {fault}."
            )
    return SharedTable(
        first.name, positions, tuple(network.nodes[parent].name for parent in first.parents)
    )


def _cpt_difference(network: Network, first: Node, other: Node) -> str | None:
    """Describe the first difference between two nodes' CPTs, or return None if they are equal."""
    if first.table is None or other.table is None:
        return f"{(first if first.table is None else other).name} has no probabilities"
    if (first.kind, first.strengths) != (other.kind, other.strengths):
        return "they are not of one kind, or their causes are in another order"
    first_family = [*_parents(network, first), first]
    other_family = [*_parents(network, other), other]
    first_shape = " x ".join(str(len(node.states)) for node in first_family)
    other_shape = " x ".join(str(len(node.states)) for node in other_family)
    if first_shape != other_shape:
        return f"one table has {first_shape} entries, and the other {other_shape}"
    for node, counterpart in zip(first_family, other_family, strict=True):
        if node.states != counterpart.states and set(node.states) == set(counterpart.states):
            return (
                f"{node.name} lists its states as {listing(node.states)}, and {counterpart.name} "
                "in another order"
            )
    unequal = np.argwhere(~np.isclose(first.table, other.table, rtol=1e-12, atol=0))
    if not len(unequal):
        return None
    row, state = unequal[0]
    return (
        f"{_entry_label(network, first, row, state)} is {first.table[row, state]:.15g} and "
        f"{_entry_label(network, other, row, state)} is {other.table[row, state]:.15g}"
    )


def _parents(network: Network, node: Node) -> list[Node]:
    return [network.nodes[parent] for parent in node.parents]


def _entry_label(network: Network, node: Node, row: int, state: int) -> str:
    event = f"{node.name}={node.states[state]}"
    parents = _parents(network, node)
    if not parents:
        return event
    if node.strengths:
        return f"{event} | column {row + 1}"
    configuration = np.unravel_index(row, [len(parent.states) for parent in parents])
    condition = ", ".join(
        f"{parent.name}={parent.states[parent_state]}"
        for parent, parent_state in zip(parents, configuration, strict=True)
    )
    return f"{event} | {condition}"


def nodes_named(network: Network, text: str) -> list[int]:
    """Find a node, all the copies of `Wear@t`, or every slice of `Wear`."""
    if not node_matches(network, text):
        for cpt in network.shared:
            if fold(cpt.name) == fold(text):
                return list(cpt.nodes)
        if slices := [
            position
            for position, node in enumerate(network.nodes)
            if node.base and fold(node.base) == fold(text)
        ]:
            return slices
    return [find_node(network, text)]


def owners(network: Network) -> dict[int, str]:
    """Name the nodes that a report lists. A CPT that slices share replaces all its copies."""
    names = {position: node.name for position, node in enumerate(network.nodes)}
    for cpt in network.shared:
        if cpt.name not in network.index:
            names[cpt.nodes[0]] = cpt.name
            for node in cpt.nodes[1:]:
                del names[node]
    return names


def parameter_named(network: Network, name: str, row: int, state: str) -> int | None:
    """Find the parameter that a report's row or any copy of it names, or return None."""
    first_copies = (cpt.nodes[0] for cpt in network.shared if cpt.name == name)
    node = network.index.get(name, next(first_copies, None))
    if node is None or state not in network.nodes[node].states:
        return None
    return tables_of(network).parameter_at(node, row, network.nodes[node].states.index(state))
