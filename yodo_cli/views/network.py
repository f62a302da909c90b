"""What `yodo check` tells of a network: the names that a query can use, and what it holds."""

from collections.abc import Iterator, Sequence
from graphlib import TopologicalSorter
from itertools import zip_longest
from typing import Any, TypeVar

from rich.console import Console

from yodo_cli.model.network import CPT, DECISION, DETERMINISTIC, MAU, Network, Node, Utility
from yodo_cli.system import command_line
from yodo_cli.text import counted, listing
from yodo_cli.views.blocks import Block, Paragraph, Picture, heading, show
from yodo_cli.views.document import Table
from yodo_cli.views.terminal import visible

_LARGEST_GRID = 300
"""Laying out a table takes rich about a millisecond a node, so larger networks get plain lines."""

_Listed = TypeVar("_Listed", Node, Utility)


def describe(network: Network) -> dict[str, Any]:
    """Give the network's part of the JSON document. Later slices are one entry, such as Wear@t."""
    nodes, utilities = network.nodes, network.utilities
    blockers = _blockers(network)
    described: list[dict[str, Any]] = [
        {
            "node": name,
            "label": node.label.rpartition("@")[0] if node.label and node.base else node.label,
            "kind": node.kind,
            "states": list(node.states),
            "titles": list(node.titles),
            "parents": [_seen_from(name, node, nodes[parent]) for parent in node.parents],
            "parameters": _count_parameters(node),
            "marked_target": node.marked_target,
            "blocked_by": blockers.get(position),
        }
        for position, name, node in _distinct(nodes, network)
    ]
    return {
        "arcs": sum(len(node["parents"]) for node in described),
        "parameters": sum(node["parameters"] for node in described),
        "slices": network.slices,
        "recall": network.recall if any(node.kind == DECISION for node in nodes) else None,
        "nodes": described,
        "utilities": [
            {
                "utility": name,
                "kind": utility.kind,
                "parents": [_seen_from(name, utility, nodes[parent]) for parent in utility.parents],
                "terms": [_seen_from(name, utility, utilities[term]) for term in utility.terms],
                "reason": utility.reason,
            }
            for _, name, utility in _distinct(utilities, network)
        ],
    }


def _distinct(items: Sequence[_Listed], network: Network) -> Iterator[tuple[int, str, _Listed]]:
    """Give the items to list, with position and name. The last slice stands for all later ones."""
    last = (network.slices or 1) - 1
    in_last_slice = {item.base: item for item in items if last and item.slice == last}
    shared_by_all_slices = {table.name for table in network.shared if len(table.nodes) > last}
    shared_by_all_slices |= {
        table.name for table in network.shared_utilities if len(table.nodes) > last
    }
    for position, item in enumerate(items):
        if item.slice is None or (item.slice == 0 and f"{item.base}@t" not in shared_by_all_slices):
            yield position, item.name, item
        elif in_last_slice.get(item.base) is item:
            yield position, f"{item.base}@t", item


def _seen_from(name: str, child: Node | Utility, parent: Node | Utility) -> str:
    """Name a parent, relative to the slice t if its child is listed under such a name."""
    if name == child.name or parent.slice is None:
        return parent.name
    return f"{parent.base}@t" if parent.slice == child.slice else f"{parent.base}@t-1"


def _count_parameters(node: Node) -> int:
    """Count without listing them, which would take many times the memory of the CPTs."""
    if node.table is None or node.kind == DETERMINISTIC or len(node.states) == 1:
        return 0
    return (len(node.table) - len(node.strengths)) * len(node.states)


def _blockers(network: Network) -> dict[int, str]:
    """For each node that cannot be a target, name a node without a CPT that is the cause."""
    nodes = network.nodes
    blockers = {position: node.name for position, node in enumerate(nodes) if node.table is None}
    if blockers:
        graph = {position: node.parents for position, node in enumerate(nodes)}
        for position in TopologicalSorter(graph).static_order():
            for parent in graph[position]:
                # Evidence can fix a decision, which then blocks nothing.
                if parent in blockers and nodes[parent].kind != DECISION:
                    blockers.setdefault(position, blockers[parent])
    return blockers


def why_unusable(network: Network) -> str | None:
    """Give the reason, if no query could be answered and no decision be made."""
    blockers = _blockers(network)
    if len(blockers) < len(network.nodes) or _can_decide(network):
        return None
    kinds: dict[str, dict[str, None]] = {}
    for position, node in enumerate(network.nodes):
        if blockers[position] == node.name:
            kinds.setdefault(node.kind, {})[node.base or node.name] = None
    culprits = "; ".join(f"{kind}: {listing(names)}" for kind, names in kinds.items())
    return (
        "no query can be answered, because every node lacks a table of probabilities or depends "
        f"on one that does ({culprits}). Give the nodes that you need plain tables."
    )


def _can_decide(network: Network) -> bool:
    """Tell whether there are decisions and utilities, and all their ancestors have CPTs."""
    nodes, utilities = network.nodes, network.utilities
    blockers = _blockers(network)
    decisions = {position for position, node in enumerate(nodes) if node.kind == DECISION}
    needed = {parent for utility in utilities for parent in utility.parents}
    needed |= {parent for decision in decisions for parent in nodes[decision].parents}
    usable = all(utility.values is not None for utility in utilities)
    return bool(decisions and utilities and usable) and not (needed - decisions) & blockers.keys()


def network_blocks(network: Network, document: dict[str, Any]) -> Iterator[Block]:
    """Give the text view: the counts, the nodes, the utilities, and commands to try."""
    yield heading(f"{document['path']} is a valid network in the {document['format']} format.")
    size = counted(len(network.nodes), "node")
    parameters = counted(document["parameters"], "parameter")
    if network.slices is None:
        yield Paragraph(f"It has {size}, {counted(document['arcs'], 'arc')} and {parameters}.")
    else:
        yield Paragraph(
            f"It is dynamic, with {counted(network.slices, 'slice')} counted from 0, {size} and "
            f"{parameters}. A name with @t stands for each slice that uses the same table."
        )
    nodes = document["nodes"]
    yield from (Paragraph(""), Picture(lambda screen: _show_nodes(screen, nodes)), Paragraph(""))
    yield from (Paragraph(_utility_sentence(utility)) for utility in document["utilities"])
    lists = {
        "A query below a decision must fix it with --given": [
            node["node"] for node in nodes if node["kind"] == DECISION
        ],
        "No query can use these nodes, for want of a table": [
            node["node"] for node in nodes if node["blocked_by"] and node["kind"] != DECISION
        ],
        "The file marks these targets": [node.name for node in network.nodes if node.marked_target],
    }
    for text, names in lists.items():
        if names:
            yield Paragraph(f"{text}: {listing(names)}.")
    if _can_decide(network):
        yield Paragraph(f"To find the best strategy, with {network.recall} recall:")
        yield _command("decide", network, [])
    if question := _example(network):
        yield Paragraph("Name a node and a state to ask about them, for example:")
        yield _command("analyze", network, question)


def _utility_sentence(utility: dict[str, Any]) -> str:
    name, parents = utility["utility"], listing(utility["parents"])
    if utility["reason"]:
        return f"The utility {name} cannot be used."
    if utility["kind"] == MAU:
        weights = f", with weights that depend on {parents}" if parents else ""
        return f"The utility {name} is a weighted sum of {listing(utility['terms'])}{weights}."
    return f"The utility {name} depends on {parents or 'no node'}."


def _show_nodes(screen: Console, nodes: list[dict[str, Any]]) -> None:
    """Show a table, or plain lines if it would be long or would fold a name."""
    cells = [(_title(node), _states(node), ", ".join(node["parents"])) for node in nodes]
    longest_words = (
        max(map(len, " ".join(column).split()), default=0) for column in zip(*cells, strict=True)
    )
    # A name that is folded in two cannot be copied.
    if len(cells) > _LARGEST_GRID or 3 * max(longest_words) > screen.width - 6:
        lines = (
            f"{title}: {states or 'no states'}" + (f"; parents: {parents}" if parents else "")
            for title, states, parents in cells
        )
        screen.out("\n".join(map(visible, lines)))
    else:
        show(screen, [Table("", [(name, "text") for name in ("Node", "States", "Parents")], cells)])


def _title(node: dict[str, Any]) -> str:
    label = node["label"]
    plain_names = node["node"], node["node"].rpartition("@")[0]
    shown = f' "{label}"' if label and label.replace(" ", "_") not in plain_names else ""
    return node["node"] + shown + ("" if node["kind"] == CPT else f" ({node['kind']})")


def _states(node: dict[str, Any]) -> str:
    titled = zip_longest(node["states"], node["titles"])
    return ", ".join(
        state if title in (None, state) else f'{state} "{title}"' for state, title in titled
    )


def _example(network: Network) -> list[str]:
    """Give the target and the evidence of a query that works, if there is one."""
    nodes = network.nodes
    blockers = _blockers(network)
    usable = [node for position, node in enumerate(nodes) if position not in blockers]
    if network.slices and any(node.kind == DECISION for node in nodes):
        # A later slice would need evidence on every decision before it.
        usable = [node for node in usable if node.slice == 0] or usable
    if not usable:
        return []
    target = next((node for node in usable if node.marked_target), usable[-1])
    words = ["--target", _first_state(target)]
    # Fix every decision among the target's ancestors.
    pending, seen = [target], set()
    while pending:
        for position in pending.pop().parents:
            if position not in seen:
                seen.add(position)
                if nodes[position].kind == DECISION:
                    words += ["--given", _first_state(nodes[position])]
                else:
                    pending.append(nodes[position])
    return words


def _first_state(node: Node) -> str:
    return f"{node.name}={node.states[0]}"


def _command(command: str, network: Network, words: list[str]) -> Paragraph:
    """Write a command line that reads the network as it was read here."""
    words = ["yodo", command, str(network.path), *words]
    for option, value in network.read_options.items():
        if value:
            words += [f"--{option}"] if value is True else [f"--{option}", str(value)]
    return Paragraph(f"  {command_line(words)}", wrap=False)
