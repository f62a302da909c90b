"""Read back what yodo prints: an event, a parameter's label, and a list of findings.

A name may hold any of the signs that separate names, so no text is ever split at a fixed place.
Every cut is tried, and the network decides which reading makes sense.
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

_WRAPPED = re.compile(r"\s*P\s*\((.*)\)\s*", re.DOTALL)


def spellings(text: str) -> list[str]:
    """Give the text, and then what it holds if it has the form `P(...)`."""
    wrapped = _WRAPPED.fullmatch(text)
    return [text, wrapped[1]] if wrapped else [text]


def events(network: Network, text: str) -> list[tuple[int, int]]:
    """List every node and state that `NODE=STATE` could mean."""
    return [
        (node, state)
        for name, _, rest in partitions(text, "=")
        for node in node_matches(network, name)
        for state in state_matches(network.nodes[node], rest)
    ]


def find_event(network: Network, text: str) -> tuple[int, int]:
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
        (places[node], row, state)
        for named, places in _namings(network)
        for spelling in spellings(text)
        for head, _, condition in [(spelling, "", ""), *partitions(spelling, "|")]
        for node, state in events(named, head.strip())
        for row in _rows(named, named.nodes[node], condition.strip())
        if places[node] >= 0
    }
    if len(readings) > 1:
        raise QueryError(
            f"'{text}' could mean {len(readings)} different parameters. Use the exact names, "
            "or rename the nodes and states that it can be confused with."
        )
    if not readings:
        head = fold(spellings(text)[-1].partition("=")[0])
        meant = (named for named, _ in _namings(network) if fold(named.nodes[-1].name) == head)
        raise _unreadable(next(meant, network), spellings(text)[-1])
    [(node, row, state)] = readings
    position = tables_of(network).parameter_at(node, row, state)
    if position is None:
        raise QueryError(f"'{text}' is not a parameter: {_why_fixed(network.nodes[node])}.")
    return position


def find_parameters(
    network: Network, names: Sequence[str], printed: Mapping[str, int]
) -> list[int]:
    """Find one parameter, or two from different rows. Labels in `printed` are known as they are."""
    if len(names) not in (1, 2):
        raise QueryError(
            f"Name one parameter or two, not {len(names)}. Copy each from the table of yodo "
            f'analyze, in quotes: {option("parameter")} "NODE=STATE | PARENT=STATE".'
        )
    known = {" ".join(text.split()): at for text, at in printed.items()}
    places = [known.get(" ".join(str(name).split())) for name in names]
    chosen = [
        find_parameter(network, str(n)) if at is None else at
        for n, at in zip(names, places, strict=True)
    ]
    if len(chosen) == 2 and np.ptp(tables_of(network).parameters.row_id[chosen]) == 0:
        raise QueryError(
            f"'{names[0]}' and '{names[1]}' lie in one row, which sums to 1, so moving either "
            "moves the other. Explain each by itself, or choose parameters from different rows."
        )
    return chosen


def _namings(network: Network) -> Iterator[tuple[Network, Sequence[int]]]:
    """Give the network, and each table that slices share as a small one with the printed names.

    With each comes the position that its nodes have in the network.
    """
    yield network, range(len(network.nodes))
    for table in network.shared:
        if table.name not in network.index:
            node = network.nodes[table.nodes[0]]
            parents = [
                Node(name, network.nodes[at].states, kind="parent")
                for name, at in zip(table.parents, node.parents, strict=True)
            ]
            own = replace(node, name=table.name, label=None, parents=tuple(range(len(parents))))
            yield Network((*parents, own)), [*[-1] * len(parents), table.nodes[0]]


def _why_fixed(node: Node) -> str:
    if len(node.states) == 1:
        return f"{node.name} has only one state"
    if node.kind == NOISY_MAX:
        return f'that is the parent\'s "off" state, whose column in {node.name} is fixed'
    return f"{node.name} is of the kind '{node.kind}', and has no probabilities to edit"


def _rows(network: Network, node: Node, condition: str) -> list[int]:
    """List the rows of this node's table that the text after the bar could mean."""
    if node.kind == NOISY_MAX:
        columns = [
            (parent, state)
            for parent, order in zip(node.parents, node.strengths, strict=True)
            for state in order
        ]
        # With no parents the leak is the prior, and its label has no condition.
        if condition.casefold() == "leak" or not (condition or columns):
            return [len(columns)]
        return [columns.index(event) for event in events(network, condition) if event in columns]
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
    for first, _, rest in partitions(text, ",") if len(parents) > 1 else [(text, "", "")]:
        for node, state in events(network, first.strip()):
            if parents == {node}:
                yield {node: state}
            elif node in parents:
                for others in _configurations(network, parents - {node}, rest):
                    yield {node: state, **others}


def _unreadable(network: Network, text: str) -> QueryError:
    """Follow the most plausible reading to its first fault. An unknown name raises by itself."""
    splits = [(text, "", ""), *partitions(text, "|")]
    known = [split for split in splits if events(network, split[0].strip())]
    head, _, condition = known[0] if known else splits[min(1, len(splits) - 1)]
    position, _ = find_event(network, head)
    node = network.nodes[position]
    if node.kind not in (CPT, NOISY_MAX):
        return QueryError(f"'{text}' is not a parameter: {_why_fixed(node)}.")
    pieces = [piece for piece in condition.split(",") if piece.strip()]
    if all("=" in piece for piece in pieces):
        for piece in pieces:
            find_event(network, piece)
    head = head.strip()
    parents = [network.nodes[parent] for parent in node.parents]
    example = [f"{parent.name}={parent.states[0]}" for parent in parents if parent.states]
    if node.kind == NOISY_MAX and parents:
        causes = listing([parent.name for parent in parents])
        advice = f"is a noisy-MAX node: write '{head} | leak', or the state of one of {causes}"
    elif parents:
        advice = f"needs one state for each of its parents, as in '{head} | {', '.join(example)}'"
    else:
        advice = f"has no parents: write '{head}'"
    return QueryError(f"'{text}' names no parameter. {node.name} {advice}.")
