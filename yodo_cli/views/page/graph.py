"""Lay out and plot a graph of shaded boxes and arrows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pygraphviz import AGraph

from yodo_cli.analysis.ranking import rank_order
from yodo_cli.views.document import Key, Shape
from yodo_cli.views.page.canvas import POINTS_PER_INCH, SIZE, SMALL, WIDE, Canvas, Point
from yodo_cli.views.page.lettering import Lettering
from yodo_cli.views.scales import INK, MUTED, NEUTRAL, WHITE, Axis, largest, shade, short, strength

Arc = tuple[str, str]
"""A parent and its child."""

NOT_COUNTED = "not counted"
TARGET_EDGE = 2.0
"""The thickness of a target's outline. All lengths here are in points."""
_TALLEST = 720.0
_LEAST_ZOOM = 0.68
"""Below this the names are too small to read once the graph is fitted to the page."""
_NAME_WIDTH = 112.0
_LEADING = 10.5


@dataclass(frozen=True)
class Shading:
    """A measure for each node. Darker means that it matters more."""

    measure: str
    values: Mapping[str, float | None]
    largest_first: bool = True
    without_value: str = "no effect"
    """What a node says whose value is None."""
    without_entry: str = NOT_COUNTED
    """What a node says that `values` lacks."""

    @cached_property
    def ranking(self) -> dict[str, float]:
        known = {name: value for name, value in self.values.items() if value is not None}
        names, values = list(known), np.array(list(known.values()))
        order = rank_order(-values if self.largest_first else values)
        return {names[position]: known[names[position]] for position in order}

    @cached_property
    def darkest(self) -> float:
        """The first value of the ranking that is not 0."""
        return largest([next(filter(None, self.ranking.values()), 1.0)])

    def colours(self, value: float | None) -> tuple[str, str]:
        """Give a fill, and a colour for text on it."""
        if value is None:
            return WHITE, MUTED
        if self.largest_first:
            return shade(strength(value, self.darkest))
        return shade(strength(self.darkest, value) if value else 1.0)

    def keys(self) -> list[Key]:
        if not self.ranking:
            return []
        if self.largest_first:
            texts = [text for _, text in Axis("", 0, self.darkest).ticks(5)[1:]]
        else:
            texts = [short(f"{self.darkest * factor:.2g}") for factor in (1, 2, 4)]
        return [Key(text, fill=self.colours(float(text))[0]) for text in texts]


@dataclass(frozen=True)
class NodeBox:
    title: str
    remarks: Sequence[str]
    colours: tuple[str, str]
    """Its fill, and the colour of its text."""
    is_target: bool
    shape: Shape

    def lines(self, lettering: Lettering) -> list[tuple[str, float, bool]]:
        """Wrap the box's text, and give each line with its size and whether it is bold."""
        texts = [(self.title, SIZE, self.is_target)]
        texts += [(remark, SMALL, False) for remark in self.remarks]
        return [
            (line, size, bold)
            for text, size, bold in texts
            for line in lettering.wrap(text, _NAME_WIDTH, size, bold)
        ]

    def size(self, lettering: Lettering) -> Point:
        lines = self.lines(lettering)
        width = max(lettering.width(text, size, bold) for text, size, bold in lines)
        horizontal_padding = 12 if self.shape == "box" else 20
        vertical_padding = 11 if self.shape == "frame" else 7
        return width + horizontal_padding, len(lines) * _LEADING + vertical_padding

    def draw(self, canvas: Canvas, x: float, y: float) -> None:
        """Draw it around this centre."""
        width, height = self.size(canvas.lettering)
        fill, ink = self.colours
        if self.is_target:
            edge, thickness = INK, TARGET_EDGE
        elif self.shape == "box":
            edge, thickness = NEUTRAL, 0.6
        else:
            edge, thickness = INK, 1.1
        corner = x - width / 2, y - height / 2
        canvas.box(corner, (width, height), fill, edge, thickness, self.shape, radius=1.5)
        lines = self.lines(canvas.lettering)
        for position, (line, size, bold) in enumerate(lines):
            middle = y + (position + 0.5 - len(lines) / 2) * _LEADING
            canvas.text((x, middle), line, "center", ink, size, bold)


@dataclass(frozen=True)
class _Placement:
    """Measured from the top left corner."""

    width: float
    height: float
    centres: dict[str, Point]
    arrows: dict[Arc, list[Point]]
    """Each one's tip, and then its Bézier control points."""

    @property
    def zoom(self) -> float:
        return min(WIDE / self.width, _TALLEST / self.height, 1.0)


@dataclass(frozen=True)
class GraphChart:
    boxes: Mapping[str, NodeBox]
    arcs: Mapping[Arc, float]
    """Each with a strength from 0 to 1, which sets the width of its arrow."""
    keys: Sequence[Key]
    legend_title: str

    def is_legible(self) -> bool:
        return self._placement(Lettering(embedded=False)).zoom >= _LEAST_ZOOM

    def draw(self, canvas: Canvas) -> None:
        placement = self._placement(canvas.lettering)
        canvas.width = max(canvas.width, placement.width)
        canvas.legend(self.keys, self.legend_title)
        left, top = (canvas.width - placement.width) / 2, canvas.y + 4
        for arc, points in placement.arrows.items():
            tip, *spline = ((left + x, top + y) for x, y in points)
            colour = MUTED if self.arcs[arc] else NEUTRAL
            canvas.arrow(spline, tip, colour, width=0.7 + 3.3 * self.arcs[arc])
        for name, (x, y) in placement.centres.items():
            self.boxes[name].draw(canvas, left + x, top + y)
        canvas.y = top + placement.height + 2

    def _placement(self, lettering: Lettering) -> _Placement:
        """Lay it out from top to bottom, or from left to right where that has to shrink less."""
        sizes = {name: box.size(lettering) for name, box in self.boxes.items()}
        placements = [_place(sizes, list(self.arcs), direction) for direction in ("TB", "LR")]
        return max(placements, key=lambda placement: placement.zoom)


def _place(sizes: Mapping[str, Point], arcs: Sequence[Arc], direction: str) -> _Placement:
    """Lay out boxes and arrows with Graphviz's `dot`, which gets numbers in place of the names."""
    graph = AGraph(directed=True, rankdir=direction, nodesep=0.13, ranksep=0.3)
    # Without limits, a dense graph can take minutes.
    graph.graph_attr.update(nslimit=10, mclimit=1)
    graph.node_attr.update(label="", shape="box", fixedsize="true")
    graph.edge_attr.update(arrowsize=0.5)
    ids = {name: position for position, name in enumerate(sizes)}
    for name, size in sizes.items():
        width, height = (f"{length / POINTS_PER_INCH:.4f}" for length in size)
        graph.add_node(ids[name], width=width, height=height)
    graph.add_edges_from((ids[parent], ids[child]) for parent, child in arcs)
    graph.layout("dot")
    left, bottom, right, top = map(float, graph.graph_attr["bb"].split(","))

    def point(text: str) -> Point:
        x, y = text.split(",")[-2:]  # An arrow's tip is written as e,x,y.
        return float(x) - left, top - float(y)

    arrows = {
        (parent, child): list(
            map(point, graph.get_edge(ids[parent], ids[child]).attr["pos"].split())
        )
        for parent, child in arcs
    }
    centres = {name: point(graph.get_node(ids[name]).attr["pos"]) for name in sizes}
    return _Placement(right - left, top - bottom, centres, arrows)
