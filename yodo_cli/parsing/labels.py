"""Read the labels that yodo prints: an event, `A=a`, and a parameter, `A=a | B=b, C=c`.

Names may contain separators, so every split is tried, as `ambiguity` explains.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from yodo_cli.errors import QueryError
from yodo_cli.model.network import CPT, NOISY_MAX, Network, Node
from yodo_cli.model.tables import tables_of
from yodo_cli.parsing.ambiguity import partitions
from yodo_cli.parsing.names import find_state, fold, node_matches, split_assignment, state_matches
from yodo_cli.spelling import option
from yodo_cli.text import listing

_PROBABILITY = re.compile(r"\s*P\s*\((.*)\)\s*", re.DOTALL)


def unwrappings(text: str) -> list[str]:
    """Return the text, followed by the argument if the text has the form `P(...)`."""
    match = _PROBABILITY.fullmatch(text)
    return [text, match[1]] if match else [text]


def matching_events(network: Network, text: str) -> list[tuple[int, int]]:
    """List every node and state that `NODE=STATE` could mean."""
    return [
        (node, state)
        for name, _, rest in partitions(text, "=")
        for node in node_matches(network, name)
        for state in state_matches(network.nodes[node], rest)
    ]


def find_event(network: Network, text: str) -> tuple[int, int]:
    """Return the node and the state that `NODE=STATE` means, or raise `QueryError`."""
    position, state = split_assignment(network, text.strip())
    node = network.nodes[position]
    if state is None:
        raise QueryError(
            f"'{text.strip()}' names no state. Write {node.name}=STATE, "
            f"with one of {listing(node.states)}."
        )
    return position, find_state(node, state)


def find_parameter(network: Network, text: str) -> int:
    """Find `RISK=high | FLOOD=low` in `Tables.parameters`. The parents may come in any order."""
    readings = {
        (positions[node], row, state)
        for scope, positions in _label_scopes(network)
        for label in unwrappings(text)
        for event, _, condition in [(label, "", ""), *partitions(label, "|")]
        for node, state in matching_events(scope, event.strip())
        if node in positions
        for row in _matching_rows(scope, scope.nodes[node], condition.strip())
    }
    if len(readings) > 1:
        raise QueryError(
            f"'{text}' could mean {len(readings)} different parameters. Use the exact names, "
            "or rename the nodes and states that it can be confused with."
        )
    if not readings:
        label = unwrappings(text)[-1]
        child = fold(label.partition("=")[0])
        for scope, _ in _label_scopes(network):
            if fold(scope.nodes[-1].name) == child:
                raise _unreadable_label(scope, label)
        raise _unreadable_label(network, label)
    [(node, row, state)] = readings
    parameter = tables_of(network).parameter_at(node, row, state)
    if parameter is None:
        reason = _why_not_a_parameter(network.nodes[node])
        raise QueryError(f"'{text}' is not a parameter: {reason}.")
    return parameter


def find_parameters(
    network: Network, names: Sequence[str], printed: Mapping[str, int]
) -> list[int]:
    """Find one parameter, or two from different rows. Labels in `printed` need no parsing."""
    if len(names) not in (1, 2):
        raise QueryError(
            f"Name one parameter or two, not {len(names)}. Copy each from the table of yodo "
            f'analyze, in quotes: {option("parameter")} "NODE=STATE | PARENT=STATE".'
        )
    by_label = {" ".join(label.split()): parameter for label, parameter in printed.items()}
    chosen = []
    for name in map(str, names):
        label = " ".join(name.split())
        chosen.append(by_label[label] if label in by_label else find_parameter(network, name))
    if len(chosen) == 2 and np.ptp(tables_of(network).parameters.row_id[chosen]) == 0:
        raise QueryError(
            f"'{names[0]}' and '{names[1]}' lie in one row, which sums to 1, so moving either "
            "moves the other. Explain each by itself, or choose parameters from different rows."
        )
    return chosen


def _label_scopes(network: Network) -> Iterator[tuple[Network, dict[int, int]]]:
    """Yield the networks in which a label's names are looked up.

    The first is the network itself. A CPT that time slices share is printed with names such as
    `Wear@t` and `Wear@t-1`, so each gets a small network of those, with the child last. Each
    network comes with a map from its nodes that have parameters to their positions in `network`.
    """
    yield network, {position: position for position in range(len(network.nodes))}
    for cpt in network.shared:
        if cpt.name in network.index:
            continue
        first_copy = network.nodes[cpt.nodes[0]]
        parents = [
            Node(name, network.nodes[parent].states, kind="parent")
            for name, parent in zip(cpt.parents, first_copy.parents, strict=True)
        ]
        child = replace(first_copy, name=cpt.name, label=None, parents=tuple(range(len(parents))))
        yield Network((*parents, child)), {len(parents): cpt.nodes[0]}


def _why_not_a_parameter(node: Node) -> str:
    if len(node.states) == 1:
        return f"{node.name} has only one state"
    if node.kind == NOISY_MAX:
        return f'that is the parent\'s "off" state, whose column in {node.name} is fixed'
    return f"{node.name} is of the kind '{node.kind}', and has no probabilities to edit"


def _matching_rows(network: Network, node: Node, condition: str) -> list[int]:
    """List the rows of this node's CPT that the text after the bar could mean."""
    if node.kind == NOISY_MAX:
        columns = [
            (parent, state)
            for parent, order in zip(node.parents, node.strengths, strict=True)
            for state in order
        ]
        # With no parents the leak is the prior, and its label has no condition.
        if condition.casefold() == "leak" or not (condition or columns):
            return [len(columns)]
        return [
            columns.index(event)
            for event in matching_events(network, condition)
            if event in columns
        ]
    if not node.parents:
        return [] if condition else [0]
    shape = [len(network.nodes[parent].states) for parent in node.parents]
    return [
        int(np.ravel_multi_index([states[parent] for parent in node.parents], shape))
        for states in _configurations(network, frozenset(node.parents), condition)
    ]


def _configurations(
    network: Network, parents: frozenset[int], text: str
) -> Iterator[dict[int, int]]:
    """Yield each way to read a text as one state for each of these parents."""
    splits = partitions(text, ",") if len(parents) > 1 else [(text, "", "")]
    for first, _, rest in splits:
        for node, state in matching_events(network, first.strip()):
            if parents == {node}:
                yield {node: state}
            elif node in parents:
                for other_states in _configurations(network, parents - {node}, rest):
                    yield {node: state, **other_states}


def _unreadable_label(network: Network, text: str) -> QueryError:
    """Explain the fault in a label's most plausible reading. An unknown name raises at once."""
    splits = [(text, "", ""), *partitions(text, "|")]
    with_event = [split for split in splits if matching_events(network, split[0].strip())]
    event, _, condition = with_event[0] if with_event else splits[min(1, len(splits) - 1)]
    position, _ = find_event(network, event)
    node = network.nodes[position]
    if node.kind not in (CPT, NOISY_MAX):
        return QueryError(f"'{text}' is not a parameter: {_why_not_a_parameter(node)}.")
    pieces = [piece for piece in condition.split(",") if piece.strip()]
    if all("=" in piece for piece in pieces):
        for piece in pieces:
            find_event(network, piece)
    event = event.strip()
    parents = [network.nodes[parent] for parent in node.parents]
    example = [f"{parent.name}={parent.states[0]}" for parent in parents if parent.states]
    if node.kind == NOISY_MAX and parents:
        causes = listing([parent.name for parent in parents])
        advice = f"is a noisy-MAX node: write '{event} | leak', or the state of one of {causes}"
    elif parents:
        advice = f"needs one state for each of its parents, as in '{event} | {', '.join(example)}'"
    else:
        advice = f"has no parents: write '{event}'"
    return QueryError(f"'{text}' names no parameter. {node.name} {advice}.")
