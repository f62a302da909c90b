"""Lay out a chart with one row for each item: its name, a mark on a shared axis, and its numbers.

Names wrap and are never cut. On a narrow canvas the three stand above one another. All lengths are
in points.
"""

from dataclasses import dataclass

from yodo_cli.views.document import Chart, Item, Ranking
from yodo_cli.views.page.canvas import LEADING, SIZE, SMALL, Canvas
from yodo_cli.views.scales import INK, MUTED, RULE, STRIPE, Axis

_GAP = 10.0
_RANK = 20.0
_INDENT = 9.0
_PADDING = 2.5
_BAR = 9.0
_GROUPED_BAR = 5.5
_WHISKER = 1.6
_LEAST_PLOT = 140.0
_WIDEST_CELL = 100.0
_THINNEST = 0.8
"""A bar that exists stays visible beside a far longer one."""


@dataclass(frozen=True)
class BarChart:
    """Plots a `Ranking`."""

    ranking: Ranking

    def draw(self, canvas: Canvas) -> None:
        if self.ranking.keys:
            canvas.legend(self.ranking.keys)
        (self._stacked if canvas.narrow else self._side_by_side)(canvas)

    def _side_by_side(self, canvas: Canvas) -> None:
        measure = canvas.lettering.width
        header = Item(self.ranking.subject, self.ranking.headings)
        members = [member for item in self.ranking.items for member in item.members]
        widths = [
            min(max(measure(text, SIZE) for text in column), _WIDEST_CELL)
            for column in zip(*(member.cells for member in [header, *members]), strict=True)
        ]
        right = canvas.width - sum(widths) - _GAP * len(widths) - _GAP
        widest_name = right - _LEAST_PLOT - _RANK - 2 * _GAP
        name_width = min(
            max(measure(member.name, SIZE) for member in [header, *members]), widest_name
        )
        left = _RANK + name_width + 2 * _GAP

        def write(member: Item, colour: str) -> None:
            lines = canvas.lettering.wrap(member.name, name_width, SIZE, indent=_INDENT)
            canvas.lines((_RANK, canvas.y), lines[:1], colour=colour)
            canvas.lines((_RANK + _INDENT, canvas.y + LEADING), lines[1:], colour=colour)
            x, line_count = right + _GAP - 3, len(lines)
            for cell, width in zip(member.cells, widths, strict=True):
                x += _GAP + width
                lines = canvas.lettering.wrap(cell, width, SIZE)
                canvas.lines((x, canvas.y), lines, "right", colour)
                line_count = max(line_count, len(lines))
            canvas.y += line_count * LEADING

        write(header, MUTED)
        canvas.y += _PADDING
        canvas.line([(0, canvas.y), (canvas.width, canvas.y)], MUTED)
        for rank, item in enumerate(self.ranking.items, 1):
            top = canvas.y
            if rank > 1:
                canvas.breaks.append(top)
            canvas.y += _PADDING
            self._write_rank(canvas, rank)
            for member in item.members:
                write(member, INK)
            canvas.y += _PADDING
            if rank % 2 == 0:
                canvas.box((0, top), (canvas.width, canvas.y - top), STRIPE)
            self._plot(canvas, item, left, right, top)
        draw_axis(canvas, self.ranking.axis, left, right)

    def _stacked(self, canvas: Canvas) -> None:
        left, right = _RANK, canvas.width - 14

        def write(text: str, colour: str, size: float) -> None:
            for line in canvas.lettering.wrap(text, canvas.width - left, size):
                canvas.text((left, canvas.y + LEADING / 2), line, colour=colour, size=size)
                canvas.y += LEADING

        for rank, item in enumerate(self.ranking.items, 1):
            top = canvas.y
            canvas.y += _PADDING
            self._write_rank(canvas, rank)
            for member in item.members:
                write(member.name, INK, SIZE)
                cells = zip(self.ranking.headings, member.cells, strict=True)
                texts = [f"{name}: {cell}" if name else cell for name, cell in cells if cell]
                write(", ".join(texts), MUTED, SMALL)
            plot = canvas.y
            canvas.y += _BAR + 2 * _PADDING
            if rank % 2 == 0:
                canvas.box((0, top), (canvas.width, canvas.y - top), STRIPE)
            self._plot(canvas, item, left, right, plot)
        draw_axis(canvas, self.ranking.axis, left, right)

    def _write_rank(self, canvas: Canvas, rank: int) -> None:
        if self.ranking.numbered:
            canvas.text((_RANK - 6, canvas.y + LEADING / 2), str(rank), "right", MUTED, SMALL)

    def _plot(self, canvas: Canvas, item: Item, left: float, right: float, top: float) -> None:
        """Plot an item's marks, in the strip from `top` down to the canvas's current height."""
        ranking, axis, bottom = self.ranking, self.ranking.axis, canvas.y

        def x(value: float) -> float:
            return left + (right - left) * axis.fraction(value)

        for tick, _ in _ticks(canvas, axis, left, right):
            canvas.line([(tick, top), (tick, bottom)], RULE, 0.4)
        if axis.low <= ranking.baseline <= axis.high:
            canvas.line([(x(ranking.baseline), top), (x(ranking.baseline), bottom)], MUTED, 0.6)

        middle = min((top + bottom) / 2, top + _PADDING + LEADING / 2)
        for position, bar in enumerate(item.bars):
            y, height = middle, _BAR
            if ranking.grouped:
                height = _GROUPED_BAR
                y += (position + 0.5 - len(item.bars) / 2) * height
            length = max(abs(x(bar.end) - x(bar.start)), _THINNEST)
            start = x(bar.start) - length if bar.end < bar.start else x(bar.start)
            canvas.box((start, y - height / 2), (length, height), bar.colour)
            if bar.error is not None:
                ends = x(bar.end - bar.error), x(bar.end + bar.error)
                canvas.line([(end, y) for end in ends], INK, 0.7)
                for end in ends:
                    canvas.line([(end, y - _WHISKER), (end, y + _WHISKER)], INK, 0.7)

        if ranking.threshold is not None:
            canvas.line(
                [(x(ranking.threshold), top), (x(ranking.threshold), bottom)], INK, 0.9, "--"
            )
        if item.dot is not None:
            canvas.dot((x(item.dot), middle))


def _ticks(canvas: Canvas, axis: Axis, left: float, right: float) -> list[tuple[float, str]]:
    """Place as many ticks as have room for their labels."""
    for most in (6, 5, 4, 3, 2):
        ticks = [
            (left + (right - left) * axis.fraction(value), text) for value, text in axis.ticks(most)
        ]
        widest = max(canvas.lettering.width(text, SMALL) for _, text in ticks)
        if len(ticks) < 2 or ticks[1][0] - ticks[0][0] > widest + 8:
            break
    return ticks


def draw_axis(canvas: Canvas, axis: Axis, left: float, right: float, start: float = 0.0) -> None:
    """Draw a rule from `start`, with the ticks and the title of an axis below it."""
    canvas.line([(start, canvas.y), (canvas.width, canvas.y)], MUTED)
    for x, text in _ticks(canvas, axis, left, right):
        canvas.line([(x, canvas.y), (x, canvas.y + 3)], MUTED)
        canvas.text((x, canvas.y + 9), text, "center", MUTED, SMALL)
    canvas.y += 15
    middle = (left + right) / 2
    lines = canvas.lettering.wrap(axis.title, 2 * min(middle, canvas.width - middle), SIZE)
    canvas.lines((middle, canvas.y), lines, "center")
    canvas.y += len(lines) * LEADING


def as_chart(body: Ranking | Chart) -> Chart:
    return Chart(body.name, BarChart(body).draw) if isinstance(body, Ranking) else body
