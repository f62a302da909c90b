"""Build a `Network` from a `Draft`. Only this module decides what a valid network is."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from math import isnan

import numpy as np

from yodo_cli.formats import draft, dynamic, tables
from yodo_cli.formats.draft import Definition, Draft, Variable
from yodo_cli.formats.faults import MAX_TABLE_ENTRIES, FaultLog, check_memory
from yodo_cli.formats.rows import Family, RowNormalizer
from yodo_cli.formats.utilities import build_utilities
from yodo_cli.formats.words import (
    canonical,
    duplicates,
    fill_names,
    find_name,
    name_index,
    to_floats,
)
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import DECISION, NO_TABLE, Network, Node
from yodo_cli.spelling import option
from yodo_cli.text import counted, listing

LEFT_OUT_PREFIX = "Left out"
"""How a notice begins if it tells of nodes that are in the file but not in the network."""

# Each suggestion, and each search for a cycle, looks at every node.
_MAX_SEARCHES = 10
# Low estimates of what an analysis holds, so that none is refused here that would have fitted.
_BYTES_PER_ENTRY = 16
_BYTES_PER_PARAMETER = 420
_BYTES_PER_NODE = 1000


def build_network(
    source: Draft,
    log: FaultLog,
    normalize: bool,
    slices: int | None = None,
    free_bytes: int | None = None,
) -> Network:
    """Return the network, or raise `InvalidNetworkError` with every fault in the log.

    Raises `ResourceError` before building what could not be analysed in `free_bytes`.
    """
    slices = dynamic.count_slices(source.timeline, slices, log)
    variables = _check_declarations(source.variables, log)
    index = name_index(variable.name for variable in variables)
    definitions = _match_definitions(source.definitions, index, log)
    parents = [
        _resolve_parents(definitions.get(position), index, log)
        for position in range(len(variables))
    ]
    _check_acyclic(variables, parents, definitions, log)
    # From a position among the variables, which include utilities, to that among the nodes.
    node_positions = {old: new for new, old in enumerate(_node_variables(variables, parents, log))}

    # The CPTs are built in a second pass, once their total size is known to be acceptable.
    nodes: list[Node] = []
    pending: dict[int, tuple[Definition, Family]] = {}
    for position in node_positions:
        variable = variables[position]
        definition = definitions.get(position)
        parent_variables = [variables[parent] for parent in parents[position]]
        kind = variable.kind
        if kind in draft.TABLE_KINDS:
            if continuous := [parent for parent in parent_variables if _is_continuous(parent)]:
                kind = f"{continuous[0].kind}-dependent"
            elif definition is None or definition.body is None:
                if variable.states is not None:
                    message = f"{variable.name} has no table. Add its probabilities."
                    log.fault((definition or variable).line, message, variable.name)
            elif isinstance(definition.body, draft.BlankTable) and not normalize:
                kind = NO_TABLE
            elif len(parent_variables) == len(definition.parents) and all(
                member.states for member in (variable, *parent_variables)
            ):
                family = _family(variable, parent_variables, definition, log)
                pending[len(nodes)] = (definition, family)
        node_parents = tuple(node_positions[parent] for parent in parents[position])
        nodes.append(_node(variable, kind, node_parents, log))
    _check_size(pending.values(), dynamic.copies(source, slices), free_bytes, log)

    normalizer = RowNormalizer(normalize)
    for node, (definition, family) in pending.items():
        table, strengths = _build_cpt(definition.body, family, normalizer)
        if table is not None:
            table.flags.writeable = False  # Otherwise the node would copy it.
        experience = tables.read_experience(definition.experience, family)
        nodes[node] = replace(nodes[node], table=table, strengths=strengths, experience=experience)
    if not nodes and not log.faults:
        log.fault(0, "it holds no nodes that have probabilities.")
    log.raise_faults()

    normalizer.report(log)
    made_uniform = [
        family.name
        for definition, family in pending.values()
        if isinstance(definition.body, draft.BlankTable)
    ]
    observed = [
        variables[position].name for position in node_positions if variables[position].observed
    ]
    _log_notices(nodes, made_uniform, observed, log)
    utilities = build_utilities(variables, definitions, parents, node_positions, log)
    network = Network(tuple(nodes), tuple(log.notices), utilities=utilities, recall=source.recall)
    if source.timeline and slices:
        return dynamic.unroll(network, source.timeline, slices)
    return network


def _is_continuous(variable: Variable) -> bool:
    return variable.states == () and variable.kind not in draft.TABLE_KINDS


def _node(variable: Variable, kind: str, parents: tuple[int, ...], log: FaultLog) -> Node:
    """Build a node without its CPT, but with its states' titles, values or intervals."""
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
    needed = len(states) + 1 if variable.bounds else len(states)
    if len(numbers) == needed and not any(map(isnan, numbers)):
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


def _log_notices(
    nodes: list[Node], made_uniform: list[str], observed: list[str], log: FaultLog
) -> None:
    """Report CPTs that are missing or were filled in, and evidence that is saved in the file."""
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


def _check_declarations(variables: Sequence[Variable], log: FaultLog) -> list[Variable]:
    """Check each variable's name and states, and drop a second declaration."""
    first: dict[str, Variable] = {}
    for variable in variables:
        name = variable.name
        line = variable.line
        states = variable.states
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
        elif repeated := duplicates(fill_names(states or (), ())):
            log.fault(line, f"{name} has the state {listing(repeated)} twice. Rename one.", name)
    return list(first.values())


def _match_definitions(
    definitions: Sequence[Definition], index: dict[str, int], log: FaultLog
) -> dict[int, Definition]:
    """Return each variable's definition, by the variable's position."""
    first: dict[int, Definition] = {}
    for definition in definitions:
        child = definition.child
        line = definition.line
        position = find_name(child, index)
        if position is None:
            advice = _suggestion(child, index, log)
            log.fault(line, f"there is a table for {child}, which is not declared. {advice}", child)
        elif (earlier := first.setdefault(position, definition)) is not definition:
            message = f"{child} has a second table; the first is on line {earlier.line}. Keep one."
            log.fault(line, message, child)
    return first


def _resolve_parents(
    definition: Definition | None, index: dict[str, int], log: FaultLog
) -> list[int]:
    """Return the positions of the parents, and log those that are unknown or repeated."""
    if definition is None:
        return []
    child = definition.child
    parents = {}
    for name in definition.parents:
        position = find_name(name, index)
        if position is None:
            message = f"{child} has the unknown parent {name}. {_suggestion(name, index, log)}"
            log.fault(definition.line, message, child)
        elif position in parents:
            log.fault(definition.line, f"{child} has the parent {name} twice. Remove one.", child)
        else:
            parents[position] = name
    return list(parents)


def _suggestion(name: str, index: dict[str, int], log: FaultLog) -> str:
    """Suggest the declared name that an unknown one was meant to be."""
    if len(log.faults) < _MAX_SEARCHES and len(name) < 200:
        lowered = {other.lower(): other for other in index}
        for close in get_close_matches(name.lower(), lowered, n=1):
            return f"Did you mean {lowered[close]}?"
    return "Declare it, or correct the name."


def _check_acyclic(
    variables: list[Variable],
    parents: list[list[int]],
    definitions: dict[int, Definition],
    log: FaultLog,
) -> None:
    graph = dict(enumerate(parents))
    for _ in range(_MAX_SEARCHES):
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


def _node_variables(
    variables: list[Variable], parents: list[list[int]], log: FaultLog
) -> list[int]:
    """List the variables that become nodes: all but utilities and constants that no node needs."""
    optional_kinds = (*draft.UTILITY_KINDS, draft.CONSTANT)
    unvisited = [
        position
        for position, variable in enumerate(variables)
        if variable.kind not in optional_kinds
    ]
    kept = set(unvisited)
    while unvisited:
        new = set(parents[unvisited.pop()]) - kept
        kept |= new
        unvisited += new
    unused_constants = [
        variable.name
        for position, variable in enumerate(variables)
        if variable.kind == draft.CONSTANT and position not in kept
    ]
    if unused_constants:
        log.notice(
            f"{LEFT_OUT_PREFIX} {counted(len(unused_constants), 'constant node')}, "
            f"on which no probability depends: {listing(unused_constants)}."
        )
    return sorted(kept)


def _family(
    variable: Variable, parents: list[Variable], definition: Definition, log: FaultLog
) -> Family:
    """Describe a variable's family, which gives the shape of its CPT."""
    parent_states = tuple(parent.states or () for parent in parents)
    noisy = isinstance(definition.body, draft.NoisyMaxTable)
    # A noisy-MAX node has a row for the leak, and one for each state of each parent.
    rows = 1
    for choices in parent_states:
        rows = min(rows + len(choices) if noisy else rows * len(choices), 2**62)
    states = variable.states or ()
    parent_names = tuple(parent.name for parent in parents)
    return Family(variable.name, definition.line, states, parent_names, parent_states, rows, log)


def _check_size(
    pending: Iterable[tuple[Definition, Family]],
    copies: Mapping[str, int],
    free_bytes: int | None,
    log: FaultLog,
) -> None:
    """Refuse tables that are too large together, before any of them is built."""
    sizes = []
    needed_bytes = _BYTES_PER_NODE * sum(copies.values())
    for definition, family in pending:
        width = len(family.states)
        copy_count = copies.get(family.name, 1)
        entries = family.rows * width
        if isinstance(definition.body, draft.NoisyMaxTable):
            # It is computed through one factor of three axes for each parent and for the leak.
            entries += (len(family.parent_names) + 1) * width**3
        sizes.append((copy_count * entries, family))
        needed_bytes += _BYTES_PER_ENTRY * copy_count * entries
        if width > 1 and not isinstance(definition.body, draft.DeterministicTable):
            needed_bytes += _BYTES_PER_PARAMETER * copy_count * family.rows * width
    if not sizes:
        return
    _, largest = max(sizes, key=lambda pair: pair[0])
    description = (
        f"that of {largest.name}, with {counted(len(largest.states), 'state')} "
        f"and {counted(len(largest.parent_names), 'parent')}"
    )
    if sum(size for size, _ in sizes) > MAX_TABLE_ENTRIES:
        log.refuse(
            largest.line,
            f"the tables are too large: the limit is {MAX_TABLE_ENTRIES:,} entries in all"
            f"{' slices together' if copies else ''}. The largest is {description}. "
            "Use fewer of either, or a noisy-MAX node for many parents.",
            largest.name,
        )
    check_memory(
        needed_bytes, free_bytes, f"{log.path}: the largest table is {description}. The analysis"
    )


def _build_cpt(
    body: draft.TableBody | None, family: Family, normalizer: RowNormalizer
) -> tuple[Floats | None, tables.Strengths]:
    """Build and check one CPT. A noisy-MAX node also has strengths."""
    raw = strengths = None
    match body:
        case draft.DeterministicTable():
            return tables.from_outcomes(body, family), ()
        case draft.LabelledRows():
            raw = tables.from_rows(body, family)
        case draft.FlatTable():
            raw = tables.from_flat(body, family)
        case draft.NumberTable():
            raw = tables.from_values(body, family)
        case draft.BlankTable(filled=draft.FlatTable() as filled):
            raw = tables.from_flat(filled, family)
        case draft.BlankTable():
            return np.full((family.rows, len(family.states)), 1 / len(family.states)), ()
        case draft.NoisyMaxTable():
            strengths = tables.read_strengths(body.strengths, family)
            if strengths is not None:
                labels = tables.column_labels(strengths, family)
                raw = tables.from_flat(body.parameters, family, labels.__getitem__)
    table = normalizer.apply(raw, family) if raw else None
    if raw and table is not None and strengths:
        tables.fix_off_columns(table, raw, family)
    return table, strengths or ()
