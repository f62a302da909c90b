"""Charts with two axes: lines, a heat map and a histogram. All lengths are in points."""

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
    MEDIUM,
    MUTED,
    PALE,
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
_HISTOGRAM_HEIGHT = 150.0
_MOST_DOTS = 30
"""A line with more points than this has no dots."""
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

        def on_canvas(x: float, y: float) -> Point:
            return left + (right - left) * self.x.fraction(
                x
            ), bottom - _PLOT_HEIGHT * self.y.fraction(y)

        for y, text in heights:
            canvas.line(
                [on_canvas(self.x.low, y), on_canvas(self.x.high, y)], RULE if y else MUTED, 0.4
            )
            canvas.text((left - 4, on_canvas(0, y)[1]), text, "right", MUTED, SMALL)
        if self.threshold is not None:
            ends = on_canvas(self.x.low, self.threshold), on_canvas(self.x.high, self.threshold)
            canvas.line(ends, INK, 0.9, "--")
            canvas.text((right, ends[1][1] - 6), "Threshold", "right", MUTED, SMALL)
        for key, points in zip(keys, self.lines.values(), strict=True):
            canvas.line(
                [on_canvas(*point) for point in points], key.fill, key.thickness, key.dashes
            )
            if len(points) <= _MOST_DOTS:
                for x, y in points:
                    if not math.isnan(y):
                        canvas.dot(on_canvas(x, y), key.fill, 2.4)
        canvas.y = bottom
        draw_axis(canvas, self.x, left, right, left)


@dataclass(frozen=True)
class HeatMap:
    """Slopes, with a row for each parameter and a column for each case."""

    names: Sequence[str]
    cases: Sequence[str]
    slopes: Sequence[Sequence[float | None]]
    """On the axes [parameter, case]. None where the report did not keep it."""

    def draw(self, canvas: Canvas) -> None:
        measure, count = canvas.lettering.width, len(self.cases)
        known = [slope for row in self.slopes for slope in row if slope is not None]
        size = largest(known)
        canvas.legend(self._keys(size, len(known) < len(self.names) * count), "Slope")
        number_width = max(measure(number(slope, signed=True), SMALL) for slope in [0, *known]) + 5
        # Names give way to numbers in the cells, down to a third of the width.
        spare = canvas.width - _GAP - count * number_width
        widest_name = (
            spare if spare > canvas.width / 3 else canvas.width - _GAP - count * _LEAST_CELL
        )
        left = min(max(measure(name, SIZE) for name in self.names), widest_name) + _GAP
        cell_width = min((canvas.width - left) / count, _WIDEST_CELL)
        footnotes = self._headings(canvas, left, cell_width)
        for name, slopes in zip(self.names, self.slopes, strict=True):
            lines = canvas.lettering.wrap(name, left - _GAP, SIZE)
            height = len(lines) * LEADING + 5
            canvas.line([(0, canvas.y), (left, canvas.y)], RULE, 0.4)
            canvas.lines((0, canvas.y + 2.5), lines)
            for column, slope in enumerate(slopes):
                fill, ink = _colours(slope, size)
                canvas.box(
                    (left + column * cell_width, canvas.y), (cell_width, height), fill, RULE, 0.4
                )
                middle = left + (column + 0.5) * cell_width, canvas.y + height / 2
                canvas.text(
                    middle, _text(slope, cell_width >= number_width - 1e-6), "center", ink, SMALL
                )
            canvas.y += height
            canvas.breaks.append(canvas.y)
        canvas.y += 5
        for footnote in footnotes:
            canvas.paragraph(footnote, MUTED, SMALL)

    def _keys(self, size: float, gaps: bool) -> list[Key]:
        steps = [value for value, _ in Axis("", 0, size).ticks(4) if value][-3:]
        values = [*(-value for value in reversed(steps)), 0, *steps]
        keys = [Key(f"{v:+.3g}" if v else "0", _colours(v, size)[0], edge=RULE) for v in values]
        if gaps:
            keys.append(Key(f"{_UNKNOWN} Not among the case's top rows", STRIPE, edge=RULE))
        return keys

    def _headings(self, canvas: Canvas, left: float, cell_width: float) -> list[str]:
        """Write the cases level, else upright, else as letters, and give those letters' key."""
        widest = max(canvas.lettering.width(case, SMALL) for case in self.cases)
        headings, footnotes = list(self.cases), []
        if widest > _TALLEST_HEADING:
            headings = [chr(ord("A") + column) for column in range(len(self.cases))]
            footnotes = [f"{key}: {case}" for key, case in zip(headings, self.cases, strict=True)]
            widest = 0.0
        upright = widest > cell_width - 4
        canvas.y += widest + 3 if upright else LEADING
        canvas.text((0, canvas.y - LEADING / 2), "Parameter", colour=MUTED)
        for column, heading in enumerate(headings):
            anchor = left + (column + 0.5) * cell_width, canvas.y - (3 if upright else LEADING / 2)
            canvas.text(
                anchor, heading, "left" if upright else "center", INK, SMALL, upright=upright
            )
        return footnotes


def _colours(slope: float | None, size: float) -> tuple[str, str]:
    if not slope:
        return STRIPE if slope is None else WHITE, MUTED
    return signed_shade(slope, strength(slope, size))


def _text(slope: float | None, number_fits: bool) -> str:
    """Write a slope, or just its sign where the number does not fit."""
    if slope is None:
        return _UNKNOWN
    if number_fits or not slope:
        return number(slope, signed=True)
    return "+" if slope > 0 else "−"


@dataclass(frozen=True)
class Histogram:
    title: str
    """Of the horizontal axis."""
    bins: Sequence[tuple[float, float, float]]
    """Each one's two ends and its fraction of the samples, from left to right."""
    interval: tuple[float, float]
    """The part that is plotted darker."""
    interval_name: str
    nominal: float
    threshold: float | None

    def draw(self, canvas: Canvas) -> None:
        starts, stops, fractions = zip(*self.bins, strict=True)
        low, high = min(starts[0], self.nominal), max(stops[-1], self.nominal)
        axis = Axis(self.title, low, max(high, low + 1e-300))
        marks = {
            Key("With the nominal values", INK, "line", thickness=1.4, dashes="-"): self.nominal
        }
        if self.threshold is not None and low <= self.threshold <= high:
            marks[Key("Threshold", RAISES, "line", thickness=1.4)] = self.threshold
        canvas.legend([Key(self.interval_name, MEDIUM), *marks])
        left, right = 20.0, canvas.width - 20
        top = canvas.y + 4
        bottom = top + _HISTOGRAM_HEIGHT

        def x(value: float) -> float:
            return left + (right - left) * axis.fraction(value)

        def fill(start: float, stop: float, height: float, colour: str) -> None:
            if start < stop:
                canvas.box((start, bottom - height), (stop - start, height), colour)

        interval_start, interval_stop = map(x, self.interval)
        tallest = max(fractions)
        for bin_low, bin_high, fraction in self.bins:
            if not fraction:
                continue
            # A lone sample far out stays visible.
            height = max(0.95 * _HISTOGRAM_HEIGHT * fraction / tallest, 0.8)
            start, stop = x(bin_low) + 0.3, x(bin_high) - 0.3
            fill(start, stop, height, PALE)
            fill(max(start, interval_start), min(stop, interval_stop), height, MEDIUM)
        for key, value in marks.items():
            canvas.line([(x(value), top), (x(value), bottom)], key.fill, key.thickness, key.dashes)
        canvas.y = bottom
        draw_axis(canvas, axis, left, right)
