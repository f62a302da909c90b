"""A drawing that grows downwards, in points from its top left corner, on a Matplotlib figure."""

import io
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, Literal

import matplotlib
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyBboxPatch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from yodo_cli.views.document import Key, Shape
from yodo_cli.views.page.lettering import Lettering
from yodo_cli.views.scales import INK, MUTED, RULE, WHITE

WIDE = 600.0
NARROW = 264.0
"""Widths in points. On a phone the narrow one has text of about 11 pixels."""
SIZE = 8.5
SMALL = 7.5
LEADING = 11.5
"""Font sizes, and the distance from one line of text to the next."""
POINTS_PER_INCH = 72

_MARGIN = 6.0
_DPI = 300
_MOST_PIXELS = 60e6
_BYTES_PER_PIXEL = 10

Point = tuple[float, float]
Align = Literal["left", "center", "right"]


class Canvas:
    def __init__(self, width: float, format: str) -> None:
        self.width = width
        self.y = 0.0
        """Where the next thing goes."""
        self.breaks: list[float] = []
        """The heights at which it could go on to another printed page."""
        self.format = format
        self.lettering = Lettering(embedded=format != "svg")
        self._marks: list[Artist] = []
        self._texts: list[tuple[Point, str, dict[str, Any]]] = []

    @property
    def narrow(self) -> bool:
        return self.width <= NARROW

    def text(
        self,
        anchor: Point,
        text: str,
        align: Align = "left",
        colour: str = INK,
        size: float = SIZE,
        bold: bool = False,
        upright: bool = False,
    ) -> None:
        """Write one line, with its middle at this height. Upright text reads from bottom to top."""
        if not text:
            return
        x, y = anchor
        to_baseline = 0.35 * size
        origin = (x + to_baseline, y) if upright else (x, y + to_baseline)
        style = {
            "ha": align,
            "color": colour,
            "size": size,
            "rotation": 90 if upright else 0,
            "weight": "bold" if bold else "normal",
        }
        self._texts.append((origin, self.lettering.spelled(text), style))

    def lines(
        self,
        top: Point,
        lines: Sequence[str],
        align: Align = "left",
        colour: str = INK,
        size: float = SIZE,
    ) -> None:
        x, y = top
        for position, line in enumerate(lines):
            self.text((x, y + (position + 0.5) * LEADING), line, align, colour, size)

    def paragraph(
        self, text: str, colour: str = INK, size: float = SIZE, bold: bool = False
    ) -> None:
        for line in self.lettering.wrap(text, self.width, size, bold):
            self.text((0, self.y + 0.7 * size), line, "left", colour, size, bold)
            self.y += 1.4 * size

    def box(
        self,
        corner: Point,
        extent: Point,
        fill: str,
        edge: str = "none",
        thickness: float = 0.7,
        shape: Shape = "box",
        radius: float = 0.0,
    ) -> None:
        style: dict[str, Any] = {"facecolor": fill, "edgecolor": edge, "linewidth": thickness}
        x, y = corner
        width, height = extent
        radius = min(height / 2, 13.0) if shape == "pill" else radius
        if shape == "hexagon":
            inset = min(height / 3, 7.0)
            across = [0, inset, width - inset, width, width - inset, inset]
            down = [0.5, 0, 0, 0.5, 1, 1]
            corners = [(x + a, y + b * height) for a, b in zip(across, down, strict=True)]
            self._marks.append(Polygon(corners, **style))
        elif shape == "frame":
            self.box(corner, extent, fill, edge, thickness)
            self.box((x + 2, y + 2), (width - 4, height - 4), "none", edge, 0.6)
        elif radius:
            rounded = f"round,pad=0,rounding_size={radius}"
            self._marks.append(FancyBboxPatch(corner, *extent, boxstyle=rounded, **style))
        else:
            self._marks.append(Rectangle(corner, *extent, **style))

    def dot(self, centre: Point, fill: str = INK, radius: float = 2.8) -> None:
        self._marks.append(Circle(centre, radius, facecolor=fill, edgecolor=WHITE, linewidth=0.7))

    def line(
        self, points: Sequence[Point], colour: str = RULE, thickness: float = 0.6, style: Any = "-"
    ) -> None:
        xs, ys = zip(*points, strict=True)
        self._marks.append(
            Line2D(xs, ys, color=colour, lw=thickness, ls=style, solid_capstyle="butt")
        )

    def arrow(self, spline: Sequence[Point], tip: Point, colour: str, width: float = 0.7) -> None:
        """Draw cubic Bézier segments, and a head from their end to the tip."""
        curve = Path(spline, [Path.MOVETO, *[Path.CURVE4] * (len(spline) - 1)])
        self._marks.append(PathPatch(curve, facecolor="none", edgecolor=colour, linewidth=width))
        x, y = spline[-1]
        dx, dy = 0.4 * (tip[1] - y), 0.4 * (x - tip[0])
        head = Path([tip, (x + dx, y + dy), (x - dx, y - dy), tip], closed=True)
        self._marks.append(
            PathPatch(head, facecolor=colour, edgecolor=colour, linewidth=width - 0.3)
        )

    def legend(self, keys: Sequence[Key], title: str = "") -> None:
        self.text((0, self.y + LEADING / 2), title, colour=MUTED, size=SMALL)
        x = self.lettering.width(title, SMALL) + 8 if title else 0.0
        bottom = self.y + LEADING
        for key in keys:
            lines = self.lettering.wrap(key.text, self.width - 18, SMALL)
            width = 18 + max(self.lettering.width(line, SMALL) for line in lines)
            if x and x + width > self.width:
                x, self.y = 0.0, bottom
            middle = self.y + LEADING / 2
            if key.shape == "dot":
                self.dot((x + 7, middle), key.fill)
            elif key.shape == "line":
                self.line([(x, middle), (x + 14, middle)], key.fill, key.thickness, key.dashes)
            else:
                self.box((x, middle - 4), (14, 8), key.fill, key.edge, key.thickness, key.shape)
            self.lines((x + 18, self.y), lines, colour=MUTED, size=SMALL)
            x += width + 12
            bottom = max(bottom, self.y + len(lines) * LEADING + 1)
        self.y = bottom + 5

    def pages(self, tallest: float) -> list[tuple[float, float, float, float]]:
        """Cut the rendered drawing in pieces of about this height at most, as SVG view boxes."""
        end = self.y + 2 * _MARGIN
        candidates = [0.0, *(y + _MARGIN for y in self.breaks), end]
        cuts = [0.0]
        for previous, candidate in pairwise(candidates):
            if candidate - cuts[-1] > tallest and previous > cuts[-1]:
                cuts.append(previous)
        width = self.width + 2 * _MARGIN
        return [(0, top, width, bottom - top) for top, bottom in pairwise([*cuts, end])]

    def render(self, memory: float = math.inf) -> bytes:
        """Give the file, on white. The same drawing gives the same bytes.

        A picture gets fewer dots to the inch where it would not fit in this much memory.
        """
        width, height = self.width + 2 * _MARGIN, self.y + 2 * _MARGIN
        inches = width / POINTS_PER_INCH, height / POINTS_PER_INCH
        with _settings(self.lettering):
            figure = Figure(inches)
            points = Affine2D().translate(_MARGIN, _MARGIN - height)
            points.scale(1 / POINTS_PER_INCH, -1 / POINTS_PER_INCH)
            texts = [
                Text(*origin, text, rotation_mode="anchor", **style)
                for origin, text, style in self._texts
            ]
            for artist in [*self._marks, *texts]:
                artist.set(transform=points + figure.dpi_scale_trans, zorder=1, clip_on=False)
                figure.add_artist(artist)
            pixels = min(max(memory / _BYTES_PER_PIXEL, 1e6), _MOST_PIXELS)
            # Matplotlib refuses a picture with more than 2**16 pixels on a side.
            dpi = min(_DPI, (pixels / inches[0] / inches[1]) ** 0.5, 65_000 / max(inches))
            undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(self.format)
            file = io.BytesIO()
            figure.savefig(file, format=self.format, dpi=dpi, metadata=undated)
        return file.getvalue()


@contextmanager
def _settings(lettering: Lettering) -> Iterator[None]:
    """Use Matplotlib's own defaults, whatever the user has set, with text left as it is."""
    defaults: Any = {
        key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"
    }
    ours: Any = {
        "font.family": lettering.families if lettering.embedded else ["sans-serif"],
        "font.sans-serif": ["Helvetica", "Arial", *lettering.families],
        "text.parse_math": False,
        "text.hinting": "none",
        "svg.fonttype": "none",
        "svg.hashsalt": "yodo",
        # Journals ask for TrueType. An installed font may have outlines that only Type 3 can hold.
        "pdf.fonttype": 42 if len(lettering.families) == 1 else 3,
    }
    fonts = logging.getLogger("matplotlib.font_manager")
    level = fonts.level
    fonts.setLevel(logging.ERROR)
    try:
        with matplotlib.rc_context(defaults | ours), warnings.catch_warnings():
            # In an SVG file these glyphs are left to the viewer.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            yield
    finally:
        fonts.setLevel(level)
