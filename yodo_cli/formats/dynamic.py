"""Dynamic networks: the file's CPTs are validated once, and then unrolled slice by slice.

In the draft, and in the network that is built from it, `Wear` is the node in the first slice,
`Wear@t` has the CPT of the later slices, and `Wear@t-1` is a placeholder for a parent in the
previous slice. `unroll` turns these into `Wear@0`, `Wear@1` and so on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Generic, TypeVar

from yodo_cli.errors import QueryError
from yodo_cli.formats import draft
from yodo_cli.formats.draft import Definition, Draft, FlatTable, TemporalPlate, Variable
from yodo_cli.formats.faults import MAX_SLICES, MAX_UNROLLED_NODES, FaultLog
from yodo_cli.formats.words import canonical
from yodo_cli.model.network import UTILITY, Network, Node, SharedTable, Utility
from yodo_cli.spelling import option

_PLATE, _ANCHOR, _TERMINAL = "plate", "anchor", "terminal"
# Arcs may only lead to the same stage or a later one.
_STAGES = {None: 0, _ANCHOR: 0, _PLATE: 1, _TERMINAL: 2}
_LATER = "@t"
_PREVIOUS = "@t-1"

_NodeOrUtility = TypeVar("_NodeOrUtility", Node, Utility)


def add_later_tables(source: Draft, entries: list[tuple[str, Definition]], log: FaultLog) -> None:
    """Add the later slices' tables to the draft. An entry is (kind of node, definition)."""
    assert source.timeline is not None
    roles = {canonical(name): role for name, role in source.timeline.roles.items()}
    first_slice = {
        canonical(variable.name): (variable, definition)
        for variable, definition in zip(source.variables, source.definitions, strict=True)
    }
    with_later_table = {canonical(entry.child) for _, entry in entries}
    for name, (variable, definition) in first_slice.items():
        if problem := _temporal_fault(name, definition.parents, roles, name in with_later_table):
            log.fault(variable.line, f"{variable.name} {problem}", variable.name)
    lagged: dict[str, Variable] = {}
    for kind, entry in entries:
        names = [canonical(name) for name in (entry.child, *entry.parents)]
        if outside_plate := [name for name in names if roles.get(name) != _PLATE]:
            message = (
                f"<dynamic> names {outside_plate[0]}, which is not a node of the temporal plate."
            )
            log.fault(entry.line, message, entry.child)
            continue
        variable, definition = first_slice[names[0]]
        lagged_parents = [(name, first_slice[name][0]) for name in names[1:]]
        if kind != variable.kind and not {kind, variable.kind} <= set(draft.TABLE_KINDS):
            message = f"{variable.name} is a <{variable.kind}> at first, but a <{kind}> later."
            log.fault(entry.line, message, variable.name)
        if kind not in draft.UTILITY_KINDS:
            for name, parent in lagged_parents:
                if parent.kind in draft.UTILITY_KINDS:
                    message = f"{variable.name} has the utility {name} as a parent."
                    log.fault(entry.line, message, name)
        parents = [name for name in definition.parents if roles.get(canonical(name)) != _ANCHOR]
        parents += [name + _PREVIOUS for name, _ in lagged_parents]
        lagged.update(lagged_parents)
        name = variable.name + _LATER
        source.variables.append(replace(variable, name=name, line=entry.line, kind=kind))
        source.definitions.append(replace(entry, child=name, parents=tuple(parents)))
    for variable in lagged.values():
        _add_placeholder(variable, source)


def _temporal_fault(
    name: str, parents: Sequence[str], roles: dict[str, str], has_later_table: bool
) -> str | None:
    """Say why a node cannot be unrolled, or return None if it can."""
    role = roles.get(name)
    parent_roles = {parent: roles.get(canonical(parent)) for parent in parents}
    if "@" in name:
        return "has an @ in its name, which in a dynamic network marks the slice. Rename it."
    if role not in _STAGES:
        return f"has the unknown temporal type '{role}'. Use plate, anchor or terminal."
    for parent, parent_role in parent_roles.items():
        if _STAGES.get(parent_role, 0) > _STAGES[role]:
            return f"has the {parent_role} node {parent} as a parent, but comes before it in time."
        if (role, parent_role) == (_PLATE, _ANCHOR) and not has_later_table:
            return (
                f"has the anchor {parent} as a parent, but no table for the later slices, "
                "which the anchor does not feed. Unroll the network in GeNIe and save the result."
            )
    return None


def _add_placeholder(variable: Variable, source: Draft) -> None:
    """Declare a node of the previous slice, with a kind that needs no CPT."""
    name = variable.name + _PREVIOUS
    line = variable.line
    if variable.kind in draft.UTILITY_KINDS:
        source.variables.append(Variable(name, line, (), UTILITY))
        source.definitions.append(Definition(name, (), line, FlatTable("0", line)))
    else:
        kind = "earlier" if variable.kind in draft.TABLE_KINDS else variable.kind
        source.variables.append(Variable(name, line, variable.states, kind))


def count_slices(
    timeline: TemporalPlate | None, requested: int | None, log: FaultLog
) -> int | None:
    """Return the number of slices to unroll, or None if the network is not dynamic."""
    if requested is not None:
        if (
            isinstance(requested, bool)
            or not isinstance(requested, Integral)
            or not 0 < requested <= MAX_SLICES
        ):
            raise QueryError(
                f"{option('slices')} takes a number from 1 to {MAX_SLICES:,}, not {requested!r}."
            )
        if timeline is None:
            raise QueryError(
                f"{log.path} is not a dynamic network, so {option('slices')} does not apply."
            )
    if timeline is None:
        return None
    slices = int(requested or timeline.slices or 0)
    if not 0 < slices <= MAX_SLICES:
        message = f"this dynamic network needs a numslices from 1 to {MAX_SLICES:,}."
        log.refuse(timeline.line, f"{message} Correct it, or pass {option('slices')}.")
    if (nodes := slices * list(timeline.roles.values()).count(_PLATE)) > MAX_UNROLLED_NODES:
        message = (
            f"{slices:,} slices have {nodes:,} nodes, and the limit is {MAX_UNROLLED_NODES:,}."
        )
        log.refuse(timeline.line, f"{message} Ask for fewer with {option('slices')}.")
    return slices


def copies(source: Draft, slices: int | None) -> dict[str, int]:
    """Count the slices that use each table of the plate, by its name in the draft."""
    if source.timeline is None or slices is None:
        return {}
    names = {variable.name for variable in source.variables}
    counts = {name: slices for name, role in source.timeline.roles.items() if role == _PLATE}
    for name in [name for name in counts if name + _LATER in names]:
        counts |= {name: 1, name + _LATER: slices - 1}
    return counts


def unroll(network: Network, timeline: TemporalPlate, slices: int) -> Network:
    """Unroll to the static and anchor nodes, then each slice, then the terminal nodes."""
    nodes = _SlicePositions(network.nodes, timeline.roles, slices)
    utilities = _SlicePositions(network.utilities, timeline.roles, slices)

    def node_fields(node: Node, time: int) -> dict[str, object]:
        marked = node.marked_target and time == slices - 1
        return {"parents": nodes.in_slice(node.parents, time), "marked_target": marked}

    def utility_fields(utility: Utility, time: int) -> dict[str, object]:
        parents = nodes.in_slice(utility.parents, time)
        terms = utilities.in_slice(utility.terms, time)
        return {"parents": parents, "terms": terms}

    return replace(
        network,
        nodes=nodes.unroll(node_fields),
        utilities=utilities.unroll(utility_fields),
        slices=slices,
        shared=tuple(
            SharedTable(name, copy_positions, nodes.names(node.parents))
            for name, copy_positions, node in nodes.shared()
            if node.table is not None
        ),
        shared_utilities=tuple(
            SharedTable(
                name, copy_positions, nodes.names(utility.parents) + utilities.names(utility.terms)
            )
            for name, copy_positions, utility in utilities.shared()
            if utility.values is not None
        ),
    )


class _SlicePositions(Generic[_NodeOrUtility]):
    """Maps the file's nodes, or its utilities, to their positions in the unrolled network."""

    def __init__(self, items: Sequence[_NodeOrUtility], roles: dict[str, str], slices: int) -> None:
        self._items: Sequence[_NodeOrUtility] = items
        self._slices = slices
        index = {item.name: position for position, item in enumerate(items)}
        stages: list[list[int]] = [[], [], []]
        for position, item in enumerate(items):
            if "@" not in item.name:
                stages[_STAGES[roles.get(item.name)]].append(position)
        self._initial, self._plate, self._terminal = stages
        # For each item of the plate, the item that has its table in the later slices.
        self._later = [index.get(items[first].name + _LATER, first) for first in self._plate]
        # An item's (offset, step) says that slice t finds it at `offset + step * t`.
        self._placement: dict[int, tuple[int, int]] = {}
        slice_size = len(self._plate)
        for offset, position in enumerate(self._initial):
            self._placement[position] = (offset, 0)
        for offset, position in enumerate(self._plate, len(self._initial)):
            self._placement[position] = (offset, slice_size)
            if (placeholder := index.get(items[position].name + _PREVIOUS)) is not None:
                self._placement[placeholder] = (offset - slice_size, slice_size)
        for offset, position in enumerate(self._terminal, len(self._initial) + slice_size * slices):
            self._placement[position] = (offset, 0)

    def in_slice(self, positions: Sequence[int], time: int) -> tuple[int, ...]:
        """Return the unrolled positions of these items, relative to the slice `time`."""
        return tuple(
            [offset + step * time for offset, step in map(self._placement.__getitem__, positions)]
        )

    def names(self, positions: Sequence[int]) -> tuple[str, ...]:
        """Return the names of these items, relative to any slice t."""
        return tuple(
            self._items[position].name + (_LATER if position in self._plate else "")
            for position in positions
        )

    def unroll(
        self, fields: Callable[[_NodeOrUtility, int], dict[str, object]]
    ) -> tuple[_NodeOrUtility, ...]:
        """Copy the items in unrolled order. `fields` returns what differs in each slice."""
        items: Sequence[_NodeOrUtility] = self._items
        last: int = self._slices - 1
        unrolled: list[_NodeOrUtility] = [
            _copy(items[position], fields(items[position], last)) for position in self._initial
        ]
        for time in range(self._slices):
            for first, later in zip(self._plate, self._later, strict=True):
                item = items[later if time else first]
                base = items[first].name
                label = item.label and f"{item.label}@{time}"
                naming = {"name": f"{base}@{time}", "label": label, "base": base, "slice": time}
                unrolled.append(_copy(item, fields(item, time) | naming))
        return tuple(
            unrolled
            + [_copy(items[position], fields(items[position], last)) for position in self._terminal]
        )

    def shared(self) -> Iterator[tuple[str, tuple[int, ...], _NodeOrUtility]]:
        """Yield each table that later slices use: its name, its copies' positions and its item."""
        if self._slices == 1:
            return
        for first, later in zip(self._plate, self._later, strict=True):
            offset, step = self._placement[first]
            first_slice = 0 if later == first else 1
            positions = tuple(offset + step * time for time in range(first_slice, self._slices))
            yield self._items[first].name + _LATER, positions, self._items[later]


def _copy(item: _NodeOrUtility, changes: dict[str, object]) -> _NodeOrUtility:
    """Do what `dataclasses.replace` does, several times as fast. The arrays are shared."""
    copy = object.__new__(type(item))
    vars(copy).update(vars(item), **changes)
    return copy
