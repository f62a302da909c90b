"""Write the text of a new BIF, XDSL, NET or DNE file, once `convert` has fitted the network."""

import heapq
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from graphlib import TopologicalSorter
from itertools import pairwise, product
from xml.etree import ElementTree

from yodo_cli.formats.xdsl import NUMBERS_TAG, PAYOFFS_TAG, ROOT_TAG
from yodo_cli.model.arrays import Floats
from yodo_cli.model.decisions import Timeline
from yodo_cli.model.network import DECISION, DETERMINISTIC, NOISY_MAX, Network, Node, Utility

NETICA_NAME_LENGTH = 30
_NETICA_NAME = re.compile(rf"[A-Za-z]\w{{,{NETICA_NAME_LENGTH - 1}}}", re.ASCII)
_BARE = re.compile(r"[\w.+<>=-]+")


def bif(network: Network) -> str:
    lines = ["network tuned {", "}"]
    for node in network.nodes:
        states = f"[ {len(node.states)} ] {{ {', '.join(map(_quoted, node.states))} }}"
        lines += [f"variable {_quoted(node.name)} {{", f"  type discrete {states};", "}"]
    for node in network.nodes:
        parents = [network.nodes[parent] for parent in node.parents]
        condition = " | " + ", ".join(_quoted(parent.name) for parent in parents) if parents else ""
        lines.append(f"probability ( {_quoted(node.name)}{condition} ) {{")
        labels = product(*(map(_quoted, parent.states) for parent in parents))
        for label, row in zip(labels, _rows(node), strict=True):
            start = f"({', '.join(label)})" if parents else "table"
            lines.append(f"  {start} {', '.join(map(repr, row))};")
        lines.append("}")
    return "\n".join(lines) + "\n"


def xdsl(network: Network) -> str:
    root = ElementTree.Element(ROOT_TAG, version="1.0", id="tuned", numsamples="10000")
    section = _add_element(root, "nodes")
    diagram = _add_element(_add_element(root, "extensions"), "genie", version="1.0", name="tuned")
    for part, parents, (left, top) in _layout(network):
        element = _add_element(section, part.kind, id=part.name)
        if isinstance(part, Node):
            _fill_node(element, part, parents)
        else:
            if parents:
                _add_element(element, "parents", parents)
            _add_element(element, PAYOFFS_TAG[part.kind], _flat(part.values))
        shape = _add_element(diagram, "node", id=part.name)
        _add_element(shape, "name", [part.label])
        _add_element(shape, "interior", color="e5f6f7")
        _add_element(shape, "outline", color="000080")
        _add_element(shape, "font", color="000000", name="Arial", size="8")
        _add_element(shape, "position", [left, top, left + 130, top + 50])
    ElementTree.indent(root, "\t")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _fill_node(element: ElementTree.Element, node: Node, parents: list[str]) -> None:
    if node.marked_target:
        element.set("target", "true")
    for state in node.states:
        _add_element(element, "state", id=state)
    if bounds := _bounds(node):
        _add_element(element, "intervals", bounds)
    elif node.values:
        _add_element(element, "pointvalues", node.values)
    if parents:
        _add_element(element, "parents", parents)
    if node.kind == NOISY_MAX:
        _add_element(element, "strengths", (state for order in node.strengths for state in order))
    if node.kind == DETERMINISTIC:
        _add_element(element, "resultingstates", (node.states[row.index(1)] for row in _rows(node)))
    elif node.kind in NUMBERS_TAG:
        _add_element(element, NUMBERS_TAG[node.kind], _flat(node.table))


def _add_element(
    parent: ElementTree.Element, tag: str, words: Iterable[object] = (), **attributes: str
) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag, attributes)
    element.text = " ".join(map(str, words))
    return element


def net(network: Network) -> str:
    """Write Hugin's format: all the nodes, and then their potentials."""
    parts = list(_layout(network))
    height = max(top for _, _, (_, top) in parts)
    blocks = [("net", ["node_size = (130 50);"])]
    potentials = []
    for part, parents, (left, top) in parts:
        # Hugin counts upwards from the bottom.
        lines = [f"label = {_string_literal(part.label)};", f"position = ({left} {height - top});"]
        tables = [table_attribute("NET", network, part)]
        if isinstance(part, Node):
            lines.append(f"states = ({' '.join(map(_string_literal, part.states))});")
            if values := _bounds(part) or part.values:
                lines.append(f"subtype = {'interval' if _bounds(part) else 'number'};")
                lines.append(f"state_values = ({' '.join(_numbers(values, 'infinity'))});")
            if counts := _experience(part):
                tables.append(
                    f"experience = {_nested(counts, _parent_cardinalities(network, part))};"
                )
        keyword = part.kind if part.kind == DECISION or isinstance(part, Utility) else "node"
        blocks.append((f"{keyword} {part.name}", lines))
        condition = f" | {' '.join(parents)}" if parents else ""
        potentials.append((f"potential ({part.name}{condition})", tables))
    return "".join(f"{head}\n{{\n{_indented(lines)}}}\n\n" for head, lines in blocks + potentials)


def dne(network: Network) -> str:
    """Write Netica's format. States whose names it would refuse have titles and no names."""
    blocks = []
    for part, parents, (left, top) in _layout(network):
        if isinstance(part, Utility):
            lines = ["kind = UTILITY;", "discrete = FALSE;", "chance = DETERMIN;"]
        else:
            lines = [
                f"kind = {'DECISION' if part.kind == DECISION else 'NATURE'};",
                f"discrete = {'FALSE' if _bounds(part) else 'TRUE'};",
                f"chance = {'DETERMIN' if part.kind in (DECISION, DETERMINISTIC) else 'CHANCE'};",
            ]
            has_valid_names = all(map(_NETICA_NAME.fullmatch, part.states))
            count = f"numstates = {len(part.states)};"
            lines.append(f"states = ({', '.join(part.states)});" if has_valid_names else count)
            titles = part.titles if has_valid_names else part.states
            if titles:
                lines.append(f"statetitles = ({', '.join(map(_string_literal, titles))});")
            if levels := _bounds(part) or part.values:
                lines.append(f"levels = ({', '.join(_numbers(levels, 'INFINITY'))});")
        lines += [f"parents = ({', '.join(parents)});", table_attribute("DNE", network, part)]
        if isinstance(part, Node) and (counts := _experience(part)):
            lines.append(f"numcases = ({', '.join(counts)});")
        lines.append(f"title = {_string_literal(part.label)};")
        lines.append(f"visual V1 {{center = ({left + 80}, {top + 40});}};")
        blocks.append(f"node {part.name} {{\n{_indented(lines)}}};\n\n")
    head = "// ~->[DNET-1]->~\n\nbnet tuned {\n\nvisual V1 {defdispform = LABELBOX;};\n\n"
    return f"{head}{''.join(blocks)}}};\n"


def table_attribute(format: str, network: Network, part: Node | Utility) -> str:
    """Write the attribute that holds a table in NET or DNE, or nothing if there is no table."""
    table = part.table if isinstance(part, Node) else part.values
    if table is None:
        return ""
    if format == "NET":
        shape = [*_parent_cardinalities(network, part), *table.shape[1:]]
        return f"data = {_nested(_numbers(_flat(table)), shape)};"
    if part.kind == DETERMINISTIC:
        rows = [f"#{state}" for state in table.argmax(axis=1)]
    else:
        rows = [", ".join(_numbers(row)) for row in table.reshape(len(table), -1).tolist()]
    name = "functable" if part.kind == DETERMINISTIC or isinstance(part, Utility) else "probs"
    return f"{name} = (" + ",\n\t\t".join(rows) + ");"


def _nested(words: Sequence[str], shape: Sequence[int]) -> str:
    """Put a pair of brackets around each axis, with a line for each innermost list."""
    separator = " "
    for size in reversed(shape or [1]):
        words = [
            f"({separator.join(words[start : start + size])})"
            for start in range(0, len(words), size)
        ]
        separator = "\n\t\t"
    return words[0]


def _indented(lines: Iterable[str]) -> str:
    return "".join(f"\t{line}\n" for line in lines if line)


def _quoted(name: str) -> str:
    return name if _BARE.fullmatch(name) else f'"{name}"'


def _string_literal(text: str | None) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text or "") + '"'


def _numbers(values: Iterable[float], infinity: str = "inf") -> list[str]:
    return [repr(float(value)).replace("inf", infinity) for value in values]


def _rows(node: Node) -> list[list[float]]:
    return [] if node.table is None else node.table.tolist()


def _flat(table: Floats | None) -> list[float]:
    return [] if table is None else table.ravel().tolist()


def _parent_cardinalities(network: Network, part: Node | Utility) -> list[int]:
    return [len(network.nodes[parent].states) for parent in part.parents]


def _bounds(node: Node) -> list[float]:
    """Return the boundaries of the states' intervals, or an empty list unless they are adjacent."""
    if not node.intervals or any(
        high != next_low for (_, high), (next_low, _) in pairwise(node.intervals)
    ):
        return []
    return [node.intervals[0][0], *(high for _, high in node.intervals)]


def _experience(node: Node) -> list[str]:
    """Return each row's equivalent sample size, or an empty list unless all are known."""
    counts = _flat(node.experience)
    return [] if any(map(math.isnan, counts)) else _numbers(counts)


def parts_of(network: Network) -> list[Node | Utility]:
    """List the nodes, and then the utilities."""
    return [*network.nodes, *network.utilities]


def _layout(network: Network) -> Iterator[tuple[Node | Utility, list[str], tuple[int, int]]]:
    """Yield each node and utility, with its parents' names and a screen position below theirs.

    Parents come first, as GeNIe requires. Decisions come in temporal order, because a reader takes
    the file's order where the arcs leave it open.
    """
    parts = parts_of(network)
    first_utility = len(network.nodes)
    graph = {position: node.parents for position, node in enumerate(network.nodes)}
    for position, utility in enumerate(network.utilities, first_utility):
        graph[position] = (*utility.parents, *(first_utility + term for term in utility.terms))
    sorter = TopologicalSorter(graph)
    for earlier, later in pairwise(Timeline(network).decisions):
        sorter.add(later, earlier)
    sorter.prepare()
    ready: list[int] = []
    depths: dict[int, int] = {}
    count_at_depth: Counter[int] = Counter()
    while sorter.is_active():
        for position in sorter.get_ready():
            heapq.heappush(ready, position)
        position = heapq.heappop(ready)
        sorter.done(position)
        depth = max((depths[parent] + 1 for parent in graph[position]), default=0)
        depths[position] = depth
        names = [parts[parent].name for parent in graph[position]]
        yield parts[position], names, (20 + 160 * count_at_depth[depth], 20 + 100 * depth)
        count_at_depth[depth] += 1
