"""Dynamic networks: the file's tables are checked once, and then laid out slice by slice.

In the draft, and in the network that is built from it, `Wear` is the node in the first slice,
`Wear@t` has the table of the later slices, and `Wear@t-1` stands in for a parent in the slice
before. `unroll` turns these into `Wear@0`, `Wear@1` and so on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Generic, TypeVar

from yodo_cli.errors import QueryError
from yodo_cli.formats import draft
from yodo_cli.formats.draft import Definition, Draft, Flat, TemporalPlate, Variable
from yodo_cli.formats.faults import MAX_SLICES, MAX_UNROLLED_NODES, Log
from yodo_cli.formats.words import canonical
from yodo_cli.model.network import UTILITY, Network, Node, SharedTable, Utility
from yodo_cli.spelling import option

_PLATE, _ANCHOR, _TERMINAL = "plate", "anchor", "terminal"
# Arcs may only lead to the same stage or a later one.
_STAGES = {None: 0, _ANCHOR: 0, _PLATE: 1, _TERMINAL: 2}
_LATER, _BEFORE = "@t", "@t-1"

_Element = TypeVar("_Element", Node, Utility)


def add_later_tables(source: Draft, entries: list[tuple[str, Definition]], log: Log) -> None:
    """Add the later slices' tables, each with its kind and its parents in the slice before."""
    assert source.timeline is not None
    roles = {canonical(name): role for name, role in source.timeline.roles.items()}
    first = {
        canonical(variable.name): (variable, definition)
        for variable, definition in zip(source.variables, source.definitions, strict=True)
    }
    later = {canonical(entry.child) for _, entry in entries}
    for name, (variable, definition) in first.items():
        if complaint := _misplaced(name, definition.parents, roles, name in later):
            log.fault(variable.line, f"{variable.name} {complaint}", variable.name)
    before: dict[str, Variable] = {}
    for kind, entry in entries:
        names = [canonical(name) for name in (entry.child, *entry.parents)]
        if strays := [name for name in names if roles.get(name) != _PLATE]:
            message = f"<dynamic> names {strays[0]}, which is not a node of the temporal plate."
            log.fault(entry.line, message, entry.child)
            continue
        variable, definition = first[names[0]]
        if kind != variable.kind and not {kind, variable.kind} <= set(draft.TABLE_KINDS):
            message = f"{variable.name} is a <{variable.kind}> at first, but a <{kind}> later."
            log.fault(entry.line, message, variable.name)
        if kind not in draft.UTILITY_KINDS:
            for name in (name for name in names[1:] if first[name][0].kind in draft.UTILITY_KINDS):
                log.fault(entry.line, f"{variable.name} has the utility {name} as a parent.", name)
        parents = [name for name in definition.parents if roles.get(canonical(name)) != _ANCHOR]
        parents += [name + _BEFORE for name in names[1:]]
        before |= {name: first[name][0] for name in names[1:]}
        name = variable.name + _LATER
        source.variables.append(replace(variable, name=name, line=entry.line, kind=kind))
        source.definitions.append(replace(entry, child=name, parents=tuple(parents)))
    for variable in before.values():
        _add_stand_in(variable, source)


def _misplaced(name: str, parents: Sequence[str], roles: dict[str, str], later: bool) -> str | None:
    """Say what keeps a node from being laid out in time, if anything does."""
    role, above = roles.get(name), {parent: roles.get(canonical(parent)) for parent in parents}
    if "@" in name:
        return "has an @ in its name, which in a dynamic network marks the slice. Rename it."
    if role not in _STAGES:
        return f"has the unknown temporal type '{role}'. Use plate, anchor or terminal."
    for parent, its_role in above.items():
        if _STAGES.get(its_role, 0) > _STAGES[role]:
            return f"has the {its_role} node {parent} as a parent, but comes before it in time."
        if (role, its_role) == (_PLATE, _ANCHOR) and not later:
            return (
                f"has the anchor {parent} as a parent, but no table for the later slices, "
                "which the anchor does not feed. Unroll the network in GeNIe and save the result."
            )
    return None


def _add_stand_in(variable: Variable, source: Draft) -> None:
    """Declare a node of the slice before, as something that needs no table of its own."""
    name, line = variable.name + _BEFORE, variable.line
    if variable.kind in draft.UTILITY_KINDS:
        source.variables.append(Variable(name, line, (), UTILITY))
        source.definitions.append(Definition(name, (), line, Flat("0", line)))
    else:
        kind = "earlier" if variable.kind in draft.TABLE_KINDS else variable.kind
        source.variables.append(Variable(name, line, variable.states, kind))


def count_slices(timeline: TemporalPlate | None, asked: int | None, log: Log) -> int | None:
    """The number of slices to lay out, or None if the network is not dynamic."""
    if asked is not None:
        if (
            isinstance(asked, bool)
            or not isinstance(asked, Integral)
            or not 0 < asked <= MAX_SLICES
        ):
            raise QueryError(
                f"{option('slices')} takes a number from 1 to {MAX_SLICES:,}, not {asked!r}."
            )
        if timeline is None:
            raise QueryError(
                f"{log.path} is not a dynamic network, so {option('slices')} does not apply."
            )
    if timeline is None:
        return None
    slices = int(asked or timeline.slices or 0)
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
    """How many slices use each table of the plate, by its name in the draft."""
    if source.timeline is None or slices is None:
        return {}
    names = {variable.name for variable in source.variables}
    found = {name: slices for name, role in source.timeline.roles.items() if role == _PLATE}
    for name in [name for name in found if name + _LATER in names]:
        found |= {name: 1, name + _LATER: slices - 1}
    return found


def unroll(network: Network, timeline: TemporalPlate, slices: int) -> Network:
    """Lay out what is before or outside time, then each slice, then the terminal nodes."""
    nodes = _SlicePositions(network.nodes, timeline.roles, slices)
    utilities = _SlicePositions(network.utilities, timeline.roles, slices)

    def node_fields(node: Node, time: int) -> dict[str, object]:
        marked = node.marked_target and time == slices - 1
        return {"parents": nodes.places(node.parents, time), "marked_target": marked}

    def utility_fields(utility: Utility, time: int) -> dict[str, object]:
        parents, terms = nodes.places(utility.parents, time), utilities.places(utility.terms, time)
        return {"parents": parents, "terms": terms}

    return replace(
        network,
        nodes=nodes.lay_out(node_fields),
        utilities=utilities.lay_out(utility_fields),
        slices=slices,
        shared=tuple(
            SharedTable(name, places, nodes.names(node.parents))
            for name, places, node in nodes.shared()
            if node.table is not None
        ),
        shared_utilities=tuple(
            SharedTable(name, places, nodes.names(each.parents) + utilities.names(each.terms))
            for name, places, each in utilities.shared()
            if each.values is not None
        ),
    )


class _SlicePositions(Generic[_Element]):
    """Where the nodes, or the utilities, of the file go in the unrolled network."""

    def __init__(self, items: Sequence[_Element], roles: dict[str, str], slices: int) -> None:
        self._items: Sequence[_Element] = items
        self._slices = slices
        index = {item.name: at for at, item in enumerate(items)}
        own = [(at, item.name) for at, item in enumerate(items) if "@" not in item.name]
        self._start, self._plate, self._end = (
            [at for at, name in own if _STAGES[roles.get(name)] == stage] for stage in range(3)
        )
        self._later = [index.get(items[at].name + _LATER, at) for at in self._plate]
        # Seen from slice t, an item is at `offset + step * t`.
        width, after = len(self._plate), len(self._start) + len(self._plate) * slices
        self._where = {at: (place, 0) for place, at in enumerate(self._start)}
        self._where |= {at: (place, 0) for place, at in enumerate(self._end, after)}
        for place, at in enumerate(self._plate, len(self._start)):
            self._where[at] = (place, width)
            if (stand_in := index.get(items[at].name + _BEFORE)) is not None:
                self._where[stand_in] = (place - width, width)

    def places(self, positions: Sequence[int], time: int) -> tuple[int, ...]:
        """The unrolled positions of these items, as slice `time` sees them."""
        return tuple(
            [offset + step * time for offset, step in map(self._where.__getitem__, positions)]
        )

    def names(self, positions: Sequence[int]) -> tuple[str, ...]:
        """The names of these items, as any slice t sees them."""
        return tuple(self._items[at].name + _LATER * (at in self._plate) for at in positions)

    def lay_out(self, fields: Callable[[_Element, int], dict[str, object]]) -> tuple[_Element, ...]:
        """Copy the items into place. `fields` gives what differs in each slice."""
        items: Sequence[_Element] = self._items
        last: int = self._slices - 1
        laid: list[_Element] = [_copy(items[at], fields(items[at], last)) for at in self._start]
        for time in range(self._slices):
            for first, later in zip(self._plate, self._later, strict=True):
                item, base = items[later if time else first], items[first].name
                label = item.label and f"{item.label}@{time}"
                naming = {"name": f"{base}@{time}", "label": label, "base": base, "slice": time}
                laid.append(_copy(item, fields(item, time) | naming))
        return tuple(laid + [_copy(items[at], fields(items[at], last)) for at in self._end])

    def shared(self) -> Iterator[tuple[str, tuple[int, ...], _Element]]:
        """Each table that serves later slices: its name, its copies' positions and its item."""
        for first, later in zip(self._plate, self._later, strict=True):
            if self._slices > 1:
                (offset, step), item = self._where[first], self._items[later]
                places = range(offset + step * (first != later), offset + step * self._slices, step)
                yield self._items[first].name + _LATER, tuple(places), item


def _copy(item: _Element, changes: dict[str, object]) -> _Element:
    """What `dataclasses.replace` does, several times as fast. The arrays are shared."""
    copy = object.__new__(type(item))
    vars(copy).update(vars(item), **changes)
    return copy
