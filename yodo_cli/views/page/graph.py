"""The network's graph, or the part of it that matters, with the target and the findings marked."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

from pygraphviz import AGraph

from yodo_cli.report.columns import Row
from yodo_cli.report.numbers import number
from yodo_cli.text import counted
from yodo_cli.views.document import Chart, Key, Section, Shape
from yodo_cli.views.page.canvas import SIZE, SMALL, WIDE, Canvas, Point
from yodo_cli.views.page.lettering import Lettering
from yodo_cli.views.page.source import how_known
from yodo_cli.views.scales import INK, MUTED, NEUTRAL, WHITE, Axis, largest, shade, short, strength

_MOST_NODES = (40, 30, 22, 15, 8)
_TALLEST = 720.0
_LEAST_ZOOM = 0.68
"""Below this the names are too small to read once the graph is fitted to the page."""
_FEW = 8
_NEGLIGIBLE = 1e-4
"""In a large network, a node below this share of the first one's measure is not drawn."""
_NAME_WIDTH = 112.0
_LEADING = 10.5
_HEAVY = 2.0
_SHAPES: dict[str, Shape] = {"decision": "frame", "utility": "hexagon"}
"""By a node's kind."""


@dataclass(frozen=True)
class Shading:
    """A measure for each node. Darker means that it matters more."""

    measure: str
    values: Mapping[str, float | None]
    """A node with None says `lacking`, and one that is not here says `absent`."""
    largest_first: bool = True
    lacking: str = "no effect"
    absent: str = "not counted"

    @cached_property
    def ranking(self) -> dict[str, float]:
        known = [(name, value) for name, value in self.values.items() if value is not None]
        return dict(sorted(known, key=lambda each: each[1], reverse=self.largest_first))

    @cached_property
    def darkest(self) -> float:
        return largest([next(filter(None, self.ranking.values()), 1.0)])

    def colours(self, value: float | None) -> tuple[str, str]:
        if value is None:
            return WHITE, MUTED
        if self.largest_first:
            return shade(strength(value, self.darkest))
        return shade(strength(self.darkest, value) if value else 1.0)

    def keys(self) -> list[Key]:
        texts = [text for _, text in Axis("", 0, self.darkest).ticks(5)[1:]]
        if not self.largest_first:
            texts = [short(f"{self.darkest * times:.2g}") for times in (1, 2, 4)]
        return [Key(text, self.colours(float(text))[0]) for text in texts if self.ranking]


@dataclass(frozen=True)
class _Box:
    name: str
    remarks: Sequence[str]
    colours: tuple[str, str]
    target: bool
    shape: Shape

    def lines(self, lettering: Lettering) -> list[tuple[str, float, bool]]:
        """Wrap the box's text, and give each line with its size and whether it is bold."""
        texts = [(self.name, SIZE, self.target), *((text, SMALL, False) for text in self.remarks)]
        return [
            (line, size, bold)
            for text, size, bold in texts
            for line in lettering.wrap(text, _NAME_WIDTH, size, bold)
        ]

    def size(self, lettering: Lettering) -> Point:
        lines = self.lines(lettering)
        width = max(lettering.width(*line) for line in lines) + (12 if self.shape == "box" else 20)
        return width, len(lines) * _LEADING + (11 if self.shape == "frame" else 7)

    def draw(self, canvas: Canvas, x: float, y: float) -> None:
        (width, height), (fill, ink) = self.size(canvas.lettering), self.colours
        corner = x - width / 2, y - height / 2
        edge = INK if self.target or self.shape != "box" else NEUTRAL
        thickness = _HEAVY if self.target else 0.6 if self.shape == "box" else 1.1
        canvas.box(corner, (width, height), fill, edge, thickness, self.shape, 1.5)
        lines = self.lines(canvas.lettering)
        for at, (line, size, bold) in enumerate(lines):
            canvas.text(
                (x, y + (at + 0.5 - len(lines) / 2) * _LEADING), line, "center", ink, size, bold
            )


def graph_section(
    graph: Sequence[Row],
    targets: Sequence[str],
    findings: Mapping[str, str],
    shading: Shading,
    caption: str,
    note: str,
    *,
    arcs: Mapping[tuple[str, str], float] | None = None,
    name: str = "graph",
    heading: str = "Where in the network it matters",
    batch: bool = False,
) -> Section:
    """Draw the `graph` of a manifest. Nodes of the kinds decision and utility get their own shapes.

    The title is "The network, " and the `caption`. `findings` come from `Source.findings`. `arcs`
    has a strength from 0 to 1 for any (parent, child), which sets the width of its arrow.
    """
    if any((node.get("slice") or 0) > 1 for node in graph):
        graph, targets, findings, shading, arcs = _folded(graph, targets, findings, shading, arcs)
        note += (
            " Time is folded into two slices: @0 marks the first, and @t stands for all later "
            "ones, with the value that matters most. An arrow from @0 to @t spans one step."
        )
    nodes = {node["name"]: node for node in graph}
    known = {name: value for name, value in shading.values.items() if name in nodes}
    shading = replace(shading, values=known)
    parents = {name: node["parents"] for name, node in nodes.items()}

    def box(name: str) -> _Box:
        value, title = shading.values.get(name), nodes[name].get("label") or name
        # The other charts go by the name, so a display name that says more comes with it.
        same = title.replace(" ", "_").lower() == name.replace(" ", "_").lower()
        score = shading.lacking if name in shading.values else shading.absent
        score = ", ".join(
            filter(None, ["target" * (name in targets), score if value is None else number(value)])
        )
        remarks = list(filter(None, [name * (not same), findings.get(name), score]))
        shape = _SHAPES.get(nodes[name]["kind"], "pill" if name in findings else "box")
        return _Box(
            name if same else title, remarks, shading.colours(value), name in targets, shape
        )

    def arrange(names: Sequence[str], lettering: Lettering) -> _Placement:
        sizes = {name: box(name).size(lettering) for name in names}
        links = [(parent, name) for name in names for parent in parents[name] if parent in sizes]
        return max((_place(sizes, links, way) for way in ("TB", "LR")), key=lambda p: p.zoom)

    least = _NEGLIGIBLE * shading.darkest if shading.largest_first else -1
    ranking = [
        n for at, (n, value) in enumerate(shading.ranking.items()) if at < _FEW or value > least
    ]
    first = [*targets[1:], *(findings if len(findings) <= _FEW else ())]
    first += [name for name, node in nodes.items() if node["kind"] in _SHAPES][:_FEW]
    target = targets[0] if targets else [*ranking, *nodes][0]
    wanted = list(dict.fromkeys([*ranking[:2], *first, *ranking, *parents[target]]))
    for most in _MOST_NODES:
        names = part_that_matters(parents, target, wanted, most)
        if arrange(names, Lettering(embedded=False)).zoom >= _LEAST_ZOOM:
            break
    keys = shading.keys() + [Key("Target", WHITE, "box", INK, _HEAVY)] * bool(targets)
    known_by = f"{' or '.join(how_known(findings))}{' in some case' * batch}".capitalize()
    keys += [Key(known_by, WHITE, "pill", INK, 1.1)] * bool(findings)
    kinds = {nodes[name]["kind"] for name in names}
    keys += [Key(k.capitalize(), WHITE, shape, INK) for k, shape in _SHAPES.items() if k in kinds]

    def draw(canvas: Canvas) -> None:
        placed = arrange(names, canvas.lettering)
        canvas.width = max(canvas.width, placed.width)
        canvas.legend(keys, shading.measure.capitalize() if shading.ranking else "")
        left, top = (canvas.width - placed.width) / 2, canvas.y + 4
        for arc, points in placed.arrows.items():
            tip, *spline = ((left + x, top + y) for x, y in points)
            weight = (arcs or {}).get(arc, 0.0)
            canvas.arrow(spline, tip, MUTED if weight else NEUTRAL, 0.7 + 3.3 * weight)
        for name, (x, y) in placed.centres.items():
            box(name).draw(canvas, left + x, top + y)
        canvas.y = top + placed.height + 2

    subject = "The network"
    note += " An arrow runs from parent to child."
    if shading.absent == Shading.absent and any(name not in shading.values for name in names):
        note += " A node is not counted if it has no parameters, or none of them was selected."
    if len(names) < len(nodes):
        subject = f"{len(names)} of the network's {len(nodes):,} nodes"
        note += (
            " Drawn are the target, the nodes that rank highest, and nodes that link them. The "
            f"other {len(nodes) - len(names):,} are left out with their arrows"
        )
        hidden = len(findings.keys() - set(names))
        note += f", among them {hidden:,} of the {len(findings):,} observed." if hidden else "."
    return Section(heading, f"{subject}, {caption}", note, Chart(name, draw))


def _folded(
    graph: Sequence[Row],
    targets: Sequence[str],
    findings: Mapping[str, str],
    shading: Shading,
    arcs: Mapping[tuple[str, str], float] | None,
) -> tuple[list[Row], list[str], dict[str, str], Shading, dict[tuple[str, str], float]]:
    """Let the second slice of a dynamic network stand for all that follow the first."""
    time = {node["name"]: node.get("slice") for node in graph}
    later = {node["name"]: f"{node['base']}@t" for node in graph if node.get("slice")}

    def fold(name: str) -> str:
        return later.get(name, name)

    def fold_arc(parent: str, child: str) -> tuple[str, str]:
        before = parent in later and child in later and time[parent] != time[child]
        return fold(parent).removesuffix("t") + "0" if before else fold(parent), fold(child)

    kept: list[Row] = [
        {**node, "name": fold(name), "label": None if time[name] is not None else node.get("label")}
        | {"parents": list(map(fold, node["parents"]))}
        for node in graph
        if time[name := node["name"]] in (None, 0, 1)
    ]
    values = dict.fromkeys(map(fold, shading.values))
    values |= {fold(name): value for name, value in reversed(shading.ranking.items())}
    seen = Counter(map(fold, findings))
    remarks = {
        fold(name): f"{remark.partition(':')[0]} in {counted(seen[fold(name)], 'slice')}"
        if name in later
        else remark
        for name, remark in findings.items()
    }
    widths = {
        fold_arc(*arc): width for arc, width in sorted((arcs or {}).items(), key=itemgetter(1))
    }
    return (
        kept,
        [*dict.fromkeys(map(fold, targets))],
        remarks,
        replace(shading, values=values),
        widths,
    )


@dataclass(frozen=True)
class _Placement:
    """In points from the top left corner."""

    width: float
    height: float
    centres: dict[str, Point]
    arrows: dict[tuple[str, str], list[Point]]
    """Each one's tip, and then its Bézier control points."""

    @property
    def zoom(self) -> float:
        return min(WIDE / self.width, _TALLEST / self.height, 1.0)


def _place(sizes: Mapping[str, Point], arcs: Sequence[tuple[str, str]], way: str) -> _Placement:
    """Lay out boxes and arrows with Graphviz's `dot`, which never sees a name."""
    graph = AGraph(directed=True, rankdir=way, nodesep=0.13, ranksep=0.3)
    # Without limits, a dense graph can take minutes.
    graph.graph_attr.update(nslimit=10, mclimit=1)
    graph.node_attr.update(label="", shape="box", fixedsize="true")
    graph.edge_attr.update(arrowsize=0.5)
    at = {name: place for place, name in enumerate(sizes)}
    for name, (width, height) in sizes.items():
        graph.add_node(at[name], width=f"{width / 72:.4f}", height=f"{height / 72:.4f}")
    graph.add_edges_from((at[parent], at[child]) for parent, child in arcs)
    graph.layout("dot")
    left, bottom, right, top = map(float, graph.graph_attr["bb"].split(","))

    def point(text: str) -> Point:
        x, y = text.split(",")[-2:]
        return float(x) - left, top - float(y)

    arrows = {
        (a, b): [*map(point, graph.get_edge(at[a], at[b]).attr["pos"].split())] for a, b in arcs
    }
    centres = {name: point(graph.get_node(at[name]).attr["pos"]) for name in sizes}
    return _Placement(right - left, top - bottom, centres, arrows)


def part_that_matters(
    parents: Mapping[str, Sequence[str]], target: str, wanted: Sequence[str], most: int
) -> list[str]:
    """Choose up to `most` nodes, in the network's order: all, or the target and some `wanted`.

    The nodes on a shortest way from each to the target come along while there is room. They never
    displace the first half of the places, so the top of the ranking is always there.
    """
    if len(parents) <= most:
        return list(parents)
    towards = _towards(_ancestral(parents, [target, *wanted]), target)
    chosen = {target, *wanted[: most // 2]}
    for name in wanted:
        way = {name}
        while name in towards:
            way.add(name := towards[name])
        if len(chosen | way) <= most:
            chosen |= way
        elif len(chosen) >= most:
            break
    return [name for name in parents if name in chosen]


def _ancestral(parents: Mapping[str, Sequence[str]], names: list[str]) -> dict[str, Sequence[str]]:
    """Find these nodes and their ancestors. A way through any other node carries no influence."""
    found: dict[str, Sequence[str]] = {}
    while names:
        name = names.pop()
        if name not in found:
            found[name] = parents[name]
            names += parents[name]
    return found


def _towards(parents: Mapping[str, Sequence[str]], target: str) -> dict[str, str]:
    """Find each node's neighbour on a shortest way to the target, along or against arrows."""
    neighbours = {name: list(above) for name, above in parents.items()}
    for name, above in parents.items():
        for parent in above:
            neighbours[parent].append(name)
    towards: dict[str, str] = {}
    queue = deque([target])
    while queue:
        name = queue.popleft()
        for other in neighbours[name]:
            if other != target and other not in towards:
                towards[other] = name
                queue.append(other)
    return towards
