"""Draft to Network: the one place that decides what a valid network is."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from math import isnan

import numpy as np

from yodo_cli.formats import draft, dynamic, tables
from yodo_cli.formats.draft import Definition, Draft, Variable
from yodo_cli.formats.faults import MAX_TABLE_ENTRIES, Log, check_memory
from yodo_cli.formats.rows import Family, RowRule
from yodo_cli.formats.utilities import build_utilities
from yodo_cli.formats.words import canonical, fill_names, find_name, positions, repeated, to_floats
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import DECISION, NO_TABLE, Network, Node
from yodo_cli.spelling import option
from yodo_cli.text import counted, listing

LEFT_OUT = "Left out"
"""How a notice begins if it tells of nodes that are in the file but not in the network."""

# Each suggestion, and each search for a cycle, looks at every node.
_MOST_SEARCHES = 10
# Low estimates of what an analysis holds, so that none is refused here that would have fitted.
_BYTES_PER_ENTRY = 16
_BYTES_PER_PARAMETER = 420
_BYTES_PER_NODE = 1000


def build_network(
    source: Draft,
    log: Log,
    normalize: bool,
    slices: int | None = None,
    free_bytes: int | None = None,
) -> Network:
    """The network, or an `InvalidNetworkError` with every fault in the log.

    Raises `ResourceError` before building what could not be analysed in `free_bytes`.
    """
    slices = dynamic.count_slices(source.timeline, slices, log)
    variables = _declared(source.variables, log)
    known = positions(variable.name for variable in variables)
    definitions = _defined(source.definitions, known, log)
    parents = [_parents(definitions.get(i), known, log) for i in range(len(variables))]
    _check_acyclic(variables, parents, definitions, log)
    places = {old: new for new, old in enumerate(_kept(variables, parents, log))}

    nodes: list[Node] = []
    unread: dict[int, tuple[Definition, Family]] = {}
    for position in places:
        variable, definition = variables[position], definitions.get(position)
        own = [variables[parent] for parent in parents[position]]
        kind = variable.kind
        if kind not in draft.TABLE_KINDS:
            pass
        elif continuous := [p for p in own if p.states == () and p.kind not in draft.TABLE_KINDS]:
            kind = f"{continuous[0].kind}-dependent"
        elif definition is None or definition.body is None:
            if variable.states is not None:
                message = f"{variable.name} has no table. Add its probabilities."
                log.fault((definition or variable).line, message, variable.name)
        elif isinstance(definition.body, draft.Blank) and not normalize:
            kind = NO_TABLE
        elif variable.states and len(own) == len(definition.parents) and all(p.states for p in own):
            unread[len(nodes)] = (definition, _family(variable, own, definition, log))
        nodes.append(_node(variable, kind, tuple(places[p] for p in parents[position]), log))
    _check_size(unread.values(), dynamic.copies(source, slices), free_bytes, log)

    rule = RowRule(normalize)
    for place, (definition, family) in unread.items():
        table, strengths = _table(definition.body, family, rule)
        if table is not None:
            table.flags.writeable = False  # Spares the node a copy.
        cases = tables.read_experience(definition.experience, family)
        nodes[place] = replace(nodes[place], table=table, strengths=strengths, experience=cases)
    if not nodes and not log.faults:
        log.fault(0, "it holds no nodes that have probabilities.")
    log.raise_faults()
    rule.report(log)
    blank = [family.name for each, family in unread.values() if isinstance(each.body, draft.Blank)]
    _give_notices(
        nodes, blank, [variables[at].name for at in places if variables[at].observed], log
    )
    utilities = build_utilities(variables, definitions, parents, places, log)
    network = Network(tuple(nodes), tuple(log.notices), utilities=utilities, recall=source.recall)
    return (
        dynamic.unroll(network, source.timeline, slices) if source.timeline and slices else network
    )


def _node(variable: Variable, kind: str, parents: tuple[int, ...], log: Log) -> Node:
    """A node without its table, with what the file says that its states stand for."""
    states = fill_names(variable.states or (), ())
    for typed, state in zip(variable.states or (), states, strict=True):
        if typed != state:
            log.notice(
                f"A state of {variable.name} has no name, so it is called {state}. "
                "An empty cell in a case file means 'not observed', and not this state."
            )
    node = Node(
        variable.name,
        states,
        parents,
        kind=kind,
        label=variable.label,
        marked_target=variable.marked_target,
    )
    if any(variable.titles):
        titles = [" ".join(title.split()) or None for title in variable.titles]
        node = replace(node, titles=tuple((titles + [None] * len(states))[: len(states)]))
    if not states or not (variable.bounds or variable.levels):
        return node
    numbers = to_floats(variable.bounds or variable.levels).tolist()
    if len(numbers) == len(states) + bool(variable.bounds) and not any(map(isnan, numbers)):
        if not variable.bounds:
            return replace(node, values=tuple(numbers))
        if sorted(numbers) in (numbers, numbers[::-1]):
            intervals = tuple((min(ends), max(ends)) for ends in pairwise(numbers))
            return replace(node, intervals=intervals, closed=variable.closed)
    log.notice(
        f"Ignored the {'bounds' if variable.bounds else 'values'} of the states of {node.name}, "
        f"which do not fit {counted(len(states), 'state')}: "
        f"{listing(variable.bounds or variable.levels)}."
    )
    return node


def _give_notices(
    nodes: list[Node], made_uniform: list[str], observed: list[str], log: Log
) -> None:
    """Tell of tables that are missing or were filled in, and of findings saved in the file."""
    if missing := [node.name for node in nodes if node.kind == NO_TABLE]:
        log.notice(
            f"No query can depend on {listing(missing)}, for want of a complete table. Add the "
            f"probabilities, or pass {option('normalize', True)} to make the missing rows of "
            "chance nodes uniform."
        )
    if made_uniform:
        log.notice(f"Used uniform rows where the file has no table for {listing(made_uniform)}.")
    if observed:
        log.notice(
            f"The findings saved in the file were not applied: {listing(observed)}. Pass them "
            f"with {option('given')}."
        )


def _declared(variables: Sequence[Variable], log: Log) -> list[Variable]:
    """Check each variable's name and states, and drop a second declaration."""
    first: dict[str, Variable] = {}
    for variable in variables:
        name, line, states = variable.name, variable.line, variable.states
        earlier = first.setdefault(canonical(name), variable)
        if earlier is not variable:
            where = f", first on line {earlier.line}" if earlier.line else ""
            log.fault(line, f"{name} is declared twice{where}. Rename or remove one.", name)
        if not name.strip():
            log.fault(line, "a node has no name.")
        if states == () and variable.kind in (*draft.TABLE_KINDS, DECISION):
            log.fault(line, f"{name} has no states. List at least one.", name)
        if variable.kind in draft.UTILITY_KINDS:
            continue
        unnamed = sum(not state.strip() for state in states or ())
        if unnamed > 1 or unnamed == len(states or ()) == 1:
            log.fault(line, f"a state of {name} has no name.", name)
        elif again := repeated(fill_names(states or (), ())):
            log.fault(line, f"{name} has the state {listing(again)} twice. Rename one.", name)
    return list(first.values())


def _defined(
    definitions: Sequence[Definition], known: dict[str, int], log: Log
) -> dict[int, Definition]:
    """The definition of each variable, by its position."""
    first: dict[int, Definition] = {}
    for definition in definitions:
        child, line = definition.child, definition.line
        position = find_name(child, known)
        if position is None:
            advice = _advice(child, known, log)
            log.fault(line, f"there is a table for {child}, which is not declared. {advice}", child)
        elif (earlier := first.setdefault(position, definition)) is not definition:
            message = f"{child} has a second table; the first is on line {earlier.line}. Keep one."
            log.fault(line, message, child)
    return first


def _parents(definition: Definition | None, known: dict[str, int], log: Log) -> list[int]:
    """The parents that exist, each once."""
    if definition is None:
        return []
    child, found = definition.child, {}
    for name in definition.parents:
        position = find_name(name, known)
        if position is None:
            message = f"{child} has the unknown parent {name}. {_advice(name, known, log)}"
            log.fault(definition.line, message, child)
        elif position in found:
            log.fault(definition.line, f"{child} has the parent {name} twice. Remove one.", child)
        else:
            found[position] = name
    return list(found)


def _advice(name: str, known: dict[str, int], log: Log) -> str:
    """Suggest the declared name that an unknown one was meant to be."""
    if len(log.faults) < _MOST_SEARCHES and len(name) < 200:
        lowered = {other.lower(): other for other in known}
        for close in get_close_matches(name.lower(), lowered, n=1):
            return f"Did you mean {lowered[close]}?"
    return "Declare it, or correct the name."


def _check_acyclic(
    variables: list[Variable],
    parents: list[list[int]],
    definitions: dict[int, Definition],
    log: Log,
) -> None:
    graph = dict(enumerate(parents))
    for _ in range(_MOST_SEARCHES):
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            cycle: list[int] = error.args[1]
        else:
            return
        path = [variables[position].name for position in cycle]
        shown = path if len(path) <= 20 else [*path[:10], "...", *path[-3:]]
        message = f"the arcs form a cycle: {' -> '.join(shown)}. Remove one of them."
        log.fault(definitions[cycle[0]].line, message, path[0])
        graph.update({position: [] for position in cycle})


def _kept(variables: list[Variable], parents: list[list[int]], log: Log) -> list[int]:
    """Every node but the utilities and constants that no other node depends on."""
    others = (*draft.UTILITY_KINDS, draft.CONSTANT)
    pending = [i for i, v in enumerate(variables) if v.kind not in others]
    kept = set(pending)
    while pending:
        new = set(parents[pending.pop()]) - kept
        kept |= new
        pending += new
    if left := [
        v.name for i, v in enumerate(variables) if v.kind == draft.CONSTANT and i not in kept
    ]:
        log.notice(
            f"{LEFT_OUT} {counted(len(left), 'constant node')}, "
            f"on which no probability depends: {listing(left)}."
        )
    return sorted(kept)


def _family(
    variable: Variable, parents: list[Variable], definition: Definition, log: Log
) -> Family:
    """The shape of a variable's table."""
    parent_states = tuple(parent.states or () for parent in parents)
    noisy = isinstance(definition.body, draft.NoisyMax)
    rows = 1
    for choices in parent_states:
        rows = min(rows + len(choices) if noisy else rows * len(choices), 2**62)
    states, parent_names = variable.states or (), tuple(parent.name for parent in parents)
    return Family(variable.name, definition.line, states, parent_names, parent_states, rows, log)


def _check_size(
    unread: Iterable[tuple[Definition, Family]],
    copies: Mapping[str, int],
    free_bytes: int | None,
    log: Log,
) -> None:
    """Refuse tables that are too large together, before any of them is built."""
    sizes, need = [], _BYTES_PER_NODE * sum(copies.values())
    for definition, family in unread:
        width, times = len(family.states), copies.get(family.name, 1)
        # A noisy-MAX node is computed through one table of three axes for each parent.
        links = len(family.parent_names) + 1 if isinstance(definition.body, draft.NoisyMax) else 0
        sizes.append((times * (family.rows * width + links * width**3), family))
        fixed = width == 1 or isinstance(definition.body, draft.Outcomes)
        need += _BYTES_PER_ENTRY * sizes[-1][0]
        need += 0 if fixed else _BYTES_PER_PARAMETER * times * family.rows * width
    if not sizes:
        return
    _, largest = max(sizes, key=lambda pair: pair[0])
    whose = (
        f"that of {largest.name}, with {counted(len(largest.states), 'state')} "
        f"and {counted(len(largest.parent_names), 'parent')}"
    )
    if sum(size for size, _ in sizes) > MAX_TABLE_ENTRIES:
        log.refuse(
            largest.line,
            f"the tables are too large: the limit is {MAX_TABLE_ENTRIES:,} entries in all"
            f"{' slices together' if copies else ''}. The largest is {whose}. "
            "Use fewer of either, or a noisy-MAX node for many parents.",
            largest.name,
        )
    check_memory(need, free_bytes, f"{log.path}: the largest table is {whose}. The analysis")


def _table(
    body: draft.Body | None, family: Family, rule: RowRule
) -> tuple[Floats | None, tables.Strengths]:
    """Build and check one table. A noisy-MAX node also has strengths."""
    entries, strengths = None, None
    match body:
        case draft.Outcomes():
            return tables.from_outcomes(body, family), ()
        case draft.LabelledRows():
            entries = tables.from_rows(body, family)
        case draft.Flat():
            entries = tables.from_flat(body, family)
        case draft.NumberTable():
            entries = tables.from_values(body, family)
        case draft.Blank(filled=draft.Flat() as filled):
            entries = tables.from_flat(filled, family)
        case draft.Blank():
            return np.full((family.rows, len(family.states)), 1 / len(family.states)), ()
        case draft.NoisyMax():
            strengths = tables.read_strengths(body.strengths, family)
            if strengths is not None:
                labels = tables.column_labels(strengths, family)
                entries = tables.from_flat(body.parameters, family, labels.__getitem__)
    table = rule.apply(entries, family) if entries else None
    if entries and table is not None and strengths:
        tables.fix_off_columns(table, entries, family)
    return table, strengths or ()
