"""Charts with two axes: lines, and a heat map."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

from yodo_cli.report.numbers import number
from yodo_cli.views.document import Key
from yodo_cli.views.page.bars import draw_axis
from yodo_cli.views.page.canvas import LEADING, SIZE, SMALL, Canvas, Point
from yodo_cli.views.scales import (
    DEEP,
    HOLDS,
    INK,
    LOWERS,
    MUTED,
    RAISES,
    RULE,
    STRIPE,
    WHITE,
    Axis,
    largest,
    signed_shade,
    strength,
)

_GAP = 8.0
_LEAST_CELL = 14.0
_WIDEST_CELL = 80.0
_TALLEST_HEADING = 110.0
_UNKNOWN = "·"
_PLOT_HEIGHT = 170.0
_COLOURS = (DEEP, RAISES, LOWERS, HOLDS, "#cc79a7", INK)
_DASHES = ("-", (0, (5, 1.5)), (0, (1.5, 1.2)))


@dataclass(frozen=True)
class LineChart:
    """Up to six lines, each through its points (x, y) in order. A lone one may have no name.

    A y of NaN leaves a gap.
    """

    lines: Mapping[str, Sequence[Point]]
    x: Axis
    y: Axis
    threshold: float | None = None
    """The height of a dashed line."""

    def draw(self, canvas: Canvas) -> None:
        styles = zip(self.lines, _COLOURS, cycle(_DASHES))
        keys = [
            Key(name, colour, "line", thickness=1.5, dashes=dash) for name, colour, dash in styles
        ]
        if any(self.lines):
            canvas.legend(keys)
        canvas.paragraph(self.y.title)
        heights = self.y.ticks(5)
        left = max(canvas.lettering.width(text, SMALL) for _, text in heights) + _GAP
        right, top = canvas.width - 14, canvas.y + _GAP
        bottom = top + _PLOT_HEIGHT

        def at(x: float, y: float) -> Point:
            return left + (right - left) * self.x.share(x), bottom - _PLOT_HEIGHT * self.y.share(y)

        for y, text in heights:
            canvas.line([at(self.x.low, y), at(self.x.high, y)], RULE if y else MUTED, 0.4)
            canvas.text((left - 4, at(0, y)[1]), text, "right", MUTED, SMALL)
        if self.threshold is not None:
            ends = at(self.x.low, self.threshold), at(self.x.high, self.threshold)
            canvas.line(ends, INK, 0.9, "--")
            canvas.text((right, ends[1][1] - 6), "Threshold", "right", MUTED, SMALL)
        for key, points in zip(keys, self.lines.values(), strict=True):
            canvas.line([at(*point) for point in points], key.fill, key.thickness, key.dashes)
            for point in points if len(points) <= 30 else ():
                if not math.isnan(point[1]):
                    canvas.dot(at(*point), key.fill, 2.4)
        canvas.y = bottom
        draw_axis(canvas, self.x, left, right, left)


@dataclass(frozen=True)
class HeatMap:
    """Slopes, with a line for each parameter and a column for each case."""

    names: Sequence[str]
    cases: Sequence[str]
    slopes: Sequence[Sequence[float | None]]
    """On the axes [parameter, case]. None where the report did not keep it."""

    def draw(self, canvas: Canvas) -> None:
        measure, count = canvas.lettering.width, len(self.cases)
        known = [slope for row in self.slopes for slope in row if slope is not None]
        size = largest(known)
        canvas.legend(self._keys(size, len(known) < len(self.names) * count), "Slope")
        numbers = max(measure(number(slope, signed=True), SMALL) for slope in [0, *known]) + 5
        # Names give way to numbers in the cells, down to a third of the width.
        spare = canvas.width - _GAP - count * numbers
        room = spare if spare > canvas.width / 3 else canvas.width - _GAP - count * _LEAST_CELL
        left = min(max(measure(name, SIZE) for name in self.names), room) + _GAP
        cell = min((canvas.width - left) / count, _WIDEST_CELL)
        footnotes = self._headings(canvas, left, cell)
        for name, slopes in zip(self.names, self.slopes, strict=True):
            lines = canvas.lettering.wrap(name, left - _GAP, SIZE)
            height = len(lines) * LEADING + 5
            canvas.line([(0, canvas.y), (left, canvas.y)], RULE, 0.4)
            canvas.lines((0, canvas.y + 2.5), lines)
            for place, slope in enumerate(slopes):
                fill, ink = _colours(slope, size)
                canvas.box((left + place * cell, canvas.y), (cell, height), fill, RULE, 0.4)
                middle = left + (place + 0.5) * cell, canvas.y + height / 2
                canvas.text(middle, _text(slope, cell >= numbers - 1e-6), "center", ink, SMALL)
            canvas.y += height
            canvas.breaks.append(canvas.y)
        canvas.y += 5
        for footnote in footnotes:
            canvas.paragraph(footnote, MUTED, SMALL)

    def _keys(self, size: float, gaps: bool) -> list[Key]:
        steps = [value for value, _ in Axis("", 0, size).ticks(4) if value][-3:]
        values = [*(-value for value in reversed(steps)), 0, *steps]
        keys = [Key(f"{v:+.3g}" if v else "0", _colours(v, size)[0], edge=RULE) for v in values]
        return keys + [Key(f"{_UNKNOWN} Not among the case's top lines", STRIPE, edge=RULE)] * gaps

    def _headings(self, canvas: Canvas, left: float, cell: float) -> list[str]:
        """Write the cases level, else upright, else as letters, and give those letters' key."""
        widest = max(canvas.lettering.width(case, SMALL) for case in self.cases)
        headings, footnotes = list(self.cases), []
        if widest > _TALLEST_HEADING:
            headings = [chr(ord("A") + place) for place in range(len(self.cases))]
            footnotes = [f"{key}: {case}" for key, case in zip(headings, self.cases, strict=True)]
            widest = 0.0
        upright = widest > cell - 4
        canvas.y += widest + 3 if upright else LEADING
        canvas.text((0, canvas.y - LEADING / 2), "Parameter", colour=MUTED)
        for place, heading in enumerate(headings):
            at = left + (place + 0.5) * cell, canvas.y - (3 if upright else LEADING / 2)
            canvas.text(at, heading, "left" if upright else "center", INK, SMALL, upright=upright)
        return footnotes


def _colours(slope: float | None, size: float) -> tuple[str, str]:
    if not slope:
        return STRIPE if slope is None else WHITE, MUTED
    return signed_shade(slope, strength(slope, size))


def _text(slope: float | None, roomy: bool) -> str:
    """Write a slope, or just its sign where the number has no room."""
    if slope is None:
        return _UNKNOWN
    return number(slope, signed=True) if roomy or not slope else "+" if slope > 0 else "−"
