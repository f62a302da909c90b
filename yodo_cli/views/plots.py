"""Plots of a sensitivity function in plain characters. Colour only repeats what they show."""

import math
import re
import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rich.columns import Columns
from rich.console import Console
from rich.text import Text

from yodo_cli.model.arrays import Floats
from yodo_cli.model.targets import MEAN, STATE, Target
from yodo_cli.report.explanations import (
    OneWayResult,
    PlotSize,
    TwoWayResult,
    round_step,
    shown_digits,
)
from yodo_cli.report.numbers import number
from yodo_cli.views.terminal import console, plain


class PlotMark(NamedTuple):
    character: str
    style: str


class Strip(NamedTuple):
    """A line of text below a plot, which marks a range of the parameter."""

    character: str
    low: float
    high: float
    meaning: str


_HIGHLIGHT = PlotMark("*", "bold dark_orange")
_MOST_LEGEND_ENTRIES = 60
_HEIGHT = 17
_MARGIN = 12
"""Columns to the left of the plot, for a label and the axis."""
_LETTERS = "o.x~" + "".join(sorted(set(string.ascii_letters) - set("oxVv"), key=str.swapcase))
_COLOURS = ("dodger_blue1", "medium_purple", "dark_cyan", "grey62")


def plot_size() -> PlotSize:
    """Fit a plot to the terminal. Its width is 4n + 1, so that each quarter falls on a column."""
    available = int(np.clip(console().width - _MARGIN - 2, 21, 61))
    return PlotSize(columns=(available - 1) // 4 * 4 + 1, rows=_HEIGHT)


def marks_for(count: int, highlighted: int) -> list[PlotMark]:
    """Give each of `count` curves a mark. Once the letters run out, it is a question mark."""
    marks = [
        PlotMark(_LETTERS[index] if index < len(_LETTERS) else "?", _COLOURS[index % len(_COLOURS)])
        for index in range(count - 1)
    ]
    marks.insert(highlighted, _HIGHLIGHT)
    return marks


def short(value: float) -> str:
    """Write a parameter's value to six digits, of its distance from 1 if that is smaller."""
    digits, usual = shown_digits(value), number(value)
    return usual if float(usual) == float(f"{value:.{digits}g}") else _tick(value, digits)


def _tick(value: float, digits: int = 14) -> str:
    text = f"{value:.{digits - 1}e}" if 0 < abs(value) < 0.001 else f"{value:.{digits}g}"
    return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", text)


@dataclass(frozen=True)
class PlotRange:
    """The range of one axis of a plot."""

    low: float = 0.0
    high: float = 1.0
    logarithmic: bool = False
    """If so, `low` and `high` are exponents of ten."""

    def ticks(self) -> Floats:
        """Give the values at both ends and at each quarter."""
        steps = np.linspace(self.low, self.high, 5)
        return 10**steps if self.logarithmic else steps

    def cell(self, value: float, count: int) -> int:
        """Find the nearest of `count` cells."""
        coordinate = math.log10(max(value, 1e-320)) if self.logarithmic else value
        fraction = (coordinate - self.low) / (self.high - self.low)
        return round(min(max(fraction, 0), 1) * (count - 1))

    def labels(self) -> list[str]:
        ticks = self.ticks()
        if self.logarithmic:
            return [_tick(value, 3) for value in ticks]
        ticks[np.abs(ticks) < 1e-9 * (self.high - self.low)] = 0
        return [_tick(value) for value in ticks]


def _answer_range(target: Target, answers: Floats, nominal_answer: float) -> PlotRange:
    """Choose an axis that shows these answers, and separates the nominal one from a threshold."""
    if target.threshold is None and target.kind != MEAN:
        return PlotRange()
    marked = [nominal_answer] if target.threshold is None else [nominal_answer, target.threshold]
    low, high = np.nanmin([*answers, *marked]), np.nanmax([*answers, *marked])
    if low >= 0 and target.kind != MEAN and 0 < min(marked) < high / 10:
        top = math.ceil(math.log10(high))
        decades = 2 * math.ceil((top - math.log10(min(marked)) + 0.2) / 2)
        return PlotRange(top - decades, top, logarithmic=True)
    return axis_around(low, high)


def axis_around(low: float, high: float) -> PlotRange:
    """Choose four round steps that contain these two values."""
    step = round_step(max(high - low, 1e-4 * abs(high)) / 4 or 1.0)
    while low // step * step + 4 * step < high:
        step = round_step(step * 1.01)
    return PlotRange(low // step * step, low // step * step + 4 * step)


def _print_cells(
    screen: Console, cells: list[list[PlotMark]], x_range: PlotRange, y_range: PlotRange
) -> None:
    """Print cells on [row, column] with their axes. The first row is at the bottom."""
    if y_range == PlotRange():
        y_labels = [f"{value:.2f}" for value in y_range.ticks()]
    else:
        y_labels = y_range.labels()
    if max(map(len, y_labels)) > _MARGIN - 2:
        y_labels = [_tick(value, 4) for value in y_range.ticks()]
    for row in reversed(range(_HEIGHT)):
        axis = f"{y_labels[row // 4]} +" if row % 4 == 0 else "|"
        screen.print(Text.assemble(axis.rjust(_MARGIN), *cells[row]), soft_wrap=True)
    quarter = (len(cells[0]) - 1) // 4
    screen.print(" " * _MARGIN + "+".ljust(quarter, "-") * 4 + "+", soft_wrap=True)
    x_labels = "".join(f"{text} ".ljust(quarter) for text in x_range.labels())
    screen.print(" " * _MARGIN + x_labels, soft_wrap=True)


def _print_legend(screen: Console, entries: Iterable[tuple[PlotMark, str]]) -> None:
    texts = [Text.assemble(mark, " ", plain(name)) for mark, name in entries]
    if (omitted := len(texts) - _MOST_LEGEND_ENTRIES) > 0:
        texts[_MOST_LEGEND_ENTRIES:] = [Text(f"and {omitted:,} more")]
    screen.print(Columns(texts, padding=(0, 3)))


def shows_states(target: Target) -> bool:
    """Tell whether the plot has a curve for every state, and not for the answer alone."""
    return target.kind == STATE and target.threshold is None


def plot_one_way(
    result: OneWayResult, nominal: float, strips: Sequence[Strip], screen: Console
) -> None:
    """Plot each state's probability, or else the answer, against one parameter."""
    target = result.target
    if shows_states(target):
        curves = list(result.posterior)
        names = list(target.outcomes)
        marks = marks_for(len(names), highlighted=target.state or 0)
        y_range = PlotRange()
    else:
        curves = [result.answers]
        names = ["the answer"]
        marks = [_HIGHLIGHT]
        y_range = _answer_range(target, result.answers, result.nominal_answer)
        if target.rule is not None:
            if target.threshold is None:
                border, name = 0.5, "one half"
            else:
                border, name = target.threshold, f"the threshold, {_tick(target.threshold)}"
            curves.append(np.full(len(result.answers), border))
            names.append(name)
            marks.append(PlotMark("-", "dim"))
    plot_curves(screen, curves, marks, PlotRange(*result.window), y_range, nominal, strips)
    _print_legend(screen, zip(marks, names, strict=True))


def plot_curves(
    screen: Console,
    curves: Sequence[Floats],
    marks: Sequence[PlotMark],
    x_range: PlotRange,
    y_range: PlotRange,
    nominal: float,
    strips: Sequence[Strip],
) -> None:
    """Plot curves that have a height for each column, with the highlighted one in front."""
    width = len(curves[0])
    background = [PlotMark(" ", "dim")] * width
    background[x_range.cell(nominal, width)] = PlotMark(":", "dim")
    cells = [list(background) for _ in range(_HEIGHT)]
    for curve in [*range(len(curves)), marks.index(_HIGHLIGHT)]:
        heights = curves[curve]
        for column in np.flatnonzero(~np.isnan(heights)):
            cells[y_range.cell(heights[column], _HEIGHT)][column] = marks[curve]
    _print_cells(screen, cells, x_range, y_range)
    for strip in strips:
        if strip.low <= x_range.high and strip.high >= x_range.low:
            first, last = x_range.cell(strip.low, width), x_range.cell(strip.high, width)
            text = " " * first + strip.character * (last - first + 1)
            screen.print(f"{strip.meaning:>{_MARGIN - 2}}  {text}", soft_wrap=True)


def plot_two_way(result: TwoWayResult, nominal: Sequence[float], screen: Console) -> None:
    """Map the conclusion, with the first parameter across and the second upwards."""
    target = result.target
    alternatives = target.conclusion.alternatives
    x_range, y_range = (PlotRange(*window) for window in result.windows)
    # For an event or a threshold, the second alternative is "true" or "above".
    highlighted = (target.state or 0) if target.rule is None else 1
    marks = marks_for(len(alternatives), highlighted)
    cells = [
        [marks[leader] if leader >= 0 else PlotMark(" ", "") for leader in row]
        for row in result.conclusions
    ]
    x, y = nominal
    cells[y_range.cell(y, _HEIGHT)][x_range.cell(x, len(cells[0]))] = PlotMark("@", "reverse")
    _print_cells(screen, cells, x_range, y_range)
    leaders = np.unique(result.conclusions[result.conclusions >= 0])
    entries = [(marks[leader], alternatives[leader]) for leader in leaders]
    _print_legend(screen, [*entries, (PlotMark("@", ""), "the current values")])
