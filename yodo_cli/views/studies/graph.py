"""The section that shows the network's graph, or the part of it that matters."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from yodo_cli.report.columns import Row
from yodo_cli.report.numbers import number
from yodo_cli.text import counted
from yodo_cli.views.document import Chart, Key, Section, Shape
from yodo_cli.views.page.graph import NOT_COUNTED, TARGET_EDGE, Arc, GraphChart, NodeBox, Shading
from yodo_cli.views.scales import INK, WHITE
from yodo_cli.views.studies.reader import NodeEvidence, verbs_of

_NODE_COUNTS = (40, 30, 22, 15, 8)
"""The graph has the first of these numbers of nodes that can be read on the page."""
_FEW = 8
_NEGLIGIBLE = 1e-4
"""In a large network, a node below this fraction of the first one's measure is not shown."""
_SHAPES: dict[str, Shape] = {"decision": "frame", "utility": "hexagon"}
"""By a node's kind."""


@dataclass(frozen=True)
class _MarkedGraph:
    nodes: Mapping[str, Row]
    """The `graph` of a manifest, by name."""
    targets: Sequence[str]
    evidence: Mapping[str, NodeEvidence]
    shading: Shading
    strengths: Mapping[Arc, float]

    def box(self, name: str) -> NodeBox:
        node, shading = self.nodes[name], self.shading
        title, remarks = node.get("label") or name, []
        # The other charts go by the name, so a display name that says more comes with it.
        if title.replace(" ", "_").lower() == name.replace(" ", "_").lower():
            title = name
        else:
            remarks.append(name)
        if name in self.evidence:
            remarks.append(_evidence_remark(self.evidence[name]))

        value = shading.values.get(name)
        if value is not None:
            score = number(value)
        else:
            score = shading.without_value if name in shading.values else shading.without_entry
        if name in self.targets:
            score = f"target, {score}" if score else "target"
        if score:
            remarks.append(score)
        shape = _SHAPES.get(node["kind"], "pill" if name in self.evidence else "box")
        return NodeBox(title, remarks, shading.colours(value), name in self.targets, shape)

    def chart(self, names: Sequence[str], batch: bool) -> GraphChart:
        """Chart these nodes, and the arcs between them."""
        boxes = {name: self.box(name) for name in names}
        arcs = {
            (parent, child): self.strengths.get((parent, child), 0.0)
            for child in names
            for parent in self.nodes[child]["parents"]
            if parent in boxes
        }
        keys = self.shading.keys()
        if self.targets:
            keys.append(Key("Target", WHITE, "box", INK, TARGET_EDGE))
        if self.evidence:
            verbs = " or ".join(verbs_of(list(self.evidence.values()))).capitalize()
            keys.append(Key(f"{verbs} in some case" if batch else verbs, WHITE, "pill", INK, 1.1))
        kinds = {self.nodes[name]["kind"] for name in names}
        for kind, shape in _SHAPES.items():
            if kind in kinds:
                keys.append(Key(kind.capitalize(), WHITE, shape, INK))
        legend_title = self.shading.measure.capitalize() if self.shading.ranking else ""
        return GraphChart(boxes, arcs, keys, legend_title)

    def legible_chart(self, batch: bool) -> GraphChart:
        """Chart as many nodes as can be read, the most important first."""
        shading, parents = self.shading, {name: n["parents"] for name, n in self.nodes.items()}
        least = _NEGLIGIBLE * shading.darkest if shading.largest_first else -1
        ranked = [
            name
            for rank, (name, value) in enumerate(shading.ranking.items())
            if rank < _FEW or value > least
        ]
        landmarks = list(self.targets[1:])
        if len(self.evidence) <= _FEW:
            landmarks += self.evidence
        landmarks += [name for name, node in self.nodes.items() if node["kind"] in _SHAPES][:_FEW]
        centre = [*self.targets, *ranked, *self.nodes][0]
        wanted = list(dict.fromkeys([*ranked[:2], *landmarks, *ranked, *parents[centre]]))
        for count in _NODE_COUNTS:
            chart = self.chart(part_that_matters(parents, centre, wanted, count), batch)
            if chart.is_legible():
                break
        return chart

    def folded(self) -> "_MarkedGraph":
        """Let the second slice of a dynamic network stand for all that follow the first."""
        time = {name: node.get("slice") for name, node in self.nodes.items()}

        def fold(name: str) -> str:
            return f"{self.nodes[name]['base']}@t" if time.get(name) else name

        nodes = {}
        for name, node in self.nodes.items():
            if time[name] in (None, 0, 1):
                label = node.get("label") if time[name] is None else None
                parents = list(map(fold, node["parents"]))
                nodes[fold(name)] = {**node, "label": label, "parents": parents}

        # Of the slices that are folded together, the one that ranks highest gives the value.
        values: dict[str, float | None] = dict.fromkeys(map(fold, self.shading.values))
        for name, value in reversed(self.shading.ranking.items()):
            values[fold(name)] = value

        slices_with_evidence = Counter(map(fold, self.evidence))
        evidence = {}
        for name, of_node in self.evidence.items():
            if time[name]:
                of_node = NodeEvidence(of_node.verbs, slices=slices_with_evidence[fold(name)])
            evidence[fold(name)] = of_node

        strengths: dict[Arc, float] = {}
        for (parent, child), strength in self.strengths.items():
            arc = fold(parent), fold(child)
            if time.get(parent) and time.get(child) and time[parent] != time[child]:
                arc = f"{self.nodes[parent]['base']}@0", fold(child)
            strengths[arc] = max(strength, strengths.get(arc, 0.0))

        targets = list(dict.fromkeys(map(fold, self.targets)))
        return _MarkedGraph(
            nodes, targets, evidence, replace(self.shading, values=values), strengths
        )


def _evidence_remark(evidence: NodeEvidence) -> str:
    verbs = " or ".join(evidence.verbs)
    if evidence.slices:
        return f"{verbs} in {counted(evidence.slices, 'slice')}"
    return verbs if evidence.state is None else f"{verbs}: {evidence.state}"


def graph_section(
    nodes: Sequence[Row],
    targets: Sequence[str],
    evidence: Mapping[str, NodeEvidence],
    shading: Shading,
    caption: str,
    note: str,
    *,
    strengths: Mapping[Arc, float] | None = None,
    name: str = "graph",
    heading: str = "Where in the network it matters",
    batch: bool = False,
) -> Section:
    """Show the `graph` of a manifest, under the title "The network, " and the `caption`.

    `strengths` has a number from 0 to 1 for any arc, which sets the width of its arrow.
    """
    by_name = {node["name"]: node for node in nodes}
    values = {node: value for node, value in shading.values.items() if node in by_name}
    graph = _MarkedGraph(
        by_name, targets, evidence, replace(shading, values=values), strengths or {}
    )
    if any((node.get("slice") or 0) > 1 for node in nodes):
        graph = graph.folded()
        note += (
            " Time is folded into two slices: @0 marks the first, and @t stands for all later "
            "ones, with the value that matters most. An arrow from @0 to @t spans one step."
        )
    chart = graph.legible_chart(batch)
    shown = chart.boxes.keys()

    subject = "The network"
    note += " An arrow runs from parent to child."
    if shading.without_entry == NOT_COUNTED and shown - graph.shading.values.keys():
        note += " A node is not counted if it has no parameters, or none of them was selected."
    if len(shown) < len(graph.nodes):
        subject = f"{len(shown)} of the network's {len(graph.nodes):,} nodes"
        note += (
            " Shown are the target, the nodes that rank highest, and nodes that link them. The "
            f"other {len(graph.nodes) - len(shown):,} are left out with their arrows"
        )
        hidden = len(graph.evidence.keys() - shown)
        note += (
            f", among them {hidden:,} of the {len(graph.evidence):,} observed." if hidden else "."
        )
    return Section(heading, f"{subject}, {caption}", note, Chart(name, chart.draw))


def part_that_matters(
    parents: Mapping[str, Sequence[str]], target: str, wanted: Sequence[str], most: int
) -> list[str]:
    """Choose up to `most` nodes, in the network's order: all, or the target and some `wanted`.

    The nodes on a shortest path from each to the target are added as long as they fit. Half of the
    nodes are chosen before any path, so that the top of the ranking is always there.
    """
    if len(parents) <= most:
        return list(parents)
    next_node = _next_nodes_towards(_ancestral_graph(parents, [target, *wanted]), target)
    chosen = {target, *wanted[: most // 2]}
    for name in wanted:
        path = {name}
        while name in next_node:
            name = next_node[name]
            path.add(name)
        if len(chosen | path) <= most:
            chosen |= path
        elif len(chosen) >= most:
            break
    return [name for name in parents if name in chosen]


def _ancestral_graph(
    parents: Mapping[str, Sequence[str]], names: Sequence[str]
) -> dict[str, Sequence[str]]:
    """Keep these nodes and their ancestors. A path through any other node carries no influence."""
    kept: dict[str, Sequence[str]] = {}
    pending = list(names)
    while pending:
        name = pending.pop()
        if name not in kept:
            kept[name] = parents[name]
            pending += parents[name]
    return kept


def _next_nodes_towards(parents: Mapping[str, Sequence[str]], target: str) -> dict[str, str]:
    """Find each node's neighbour on a shortest undirected path to the target, breadth first."""
    neighbours = {name: list(of_node) for name, of_node in parents.items()}
    for name, of_node in parents.items():
        for parent in of_node:
            neighbours[parent].append(name)
    next_node: dict[str, str] = {}
    queue = deque([target])
    while queue:
        name = queue.popleft()
        for neighbour in neighbours[name]:
            if neighbour != target and neighbour not in next_node:
                next_node[neighbour] = name
                queue.append(neighbour)
    return next_node
