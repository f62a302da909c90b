"""Pictures of a sensitivity function in plain characters. Colour only repeats what they say."""

import math
import re
import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from rich.columns import Columns
from rich.console import Console
from rich.text import Text

from yodo_cli.model.arrays import Floats
from yodo_cli.model.targets import MEAN, STATE, Target
from yodo_cli.report.numbers import number
from yodo_cli.studies.explain import Curves
from yodo_cli.studies.grids import round_step
from yodo_cli.views.terminal import plain

PlotMark = tuple[str, str]
"""A character and its style."""
Strip = tuple[str, float, float, str]
"""Below a plot: a character, the two values that it runs between, and its meaning."""

_NAMED = "*", "bold dark_orange"
_MOST_NAMED = 60
_HEIGHT = 17
_MARGIN = 12
"""Columns to the left of the picture: a label and the axis."""
_LETTERS = "o.x~" + "".join(sorted(set(string.ascii_letters) - set("oxVv"), key=str.swapcase))
_COLOURS = ("dodger_blue1", "medium_purple", "dark_cyan", "grey62")


def marks_for(count: int, named: int) -> list[PlotMark]:
    """Give each state a character and a style. A question mark stands for any that are left."""
    others = [
        (_LETTERS[at] if at < len(_LETTERS) else "?", _COLOURS[at % len(_COLOURS)])
        for at in range(count - 1)
    ]
    return [*others[:named], _NAMED, *others[named:]]


def plot_width(screen: Console) -> int:
    """Choose a width of one more than a multiple of 4, so that each quarter falls on a column."""
    return int(np.clip(screen.width - _MARGIN - 2, 21, 61) - 1) // 4 * 4 + 1


def short(value: float) -> str:
    """Write a parameter's value to six digits, of its distance from 1 if that is smaller."""
    digits = 6 + (int(-math.log10(1 - value)) if 0.5 < value < 1 else 0)
    usual = number(value)
    return usual if float(usual) == float(f"{value:.{digits}g}") else _tick(value, min(digits, 17))


def _tick(value: float, digits: int = 14) -> str:
    text = f"{value:.{digits}g}" if not 0 < abs(value) < 0.001 else f"{value:.{digits - 1}e}"
    return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", text)


@dataclass(frozen=True)
class PlotRange:
    """The range of a picture from left to right, or from its bottom to its top."""

    low: float = 0.0
    high: float = 1.0
    logarithmic: bool = False
    """Then `low` and `high` are powers of ten."""

    def values(self, count: int) -> Floats:
        even = np.linspace(self.low, self.high, count)
        return 10**even if self.logarithmic else even

    def place(self, value: float, count: int) -> int:
        """Find the nearest of `count` cells."""
        at = math.log10(max(value, 1e-320)) if self.logarithmic else value
        return round(min(max((at - self.low) / (self.high - self.low), 0), 1) * (count - 1))

    def labels(self) -> list[str]:
        values = self.values(5)
        values[np.abs(values) < 1e-9 * (self.high - self.low) * (not self.logarithmic)] = 0
        return [_tick(value, 3 if self.logarithmic else 14) for value in values]


def _fitted(target: Target, answers: Floats, now: float) -> PlotRange:
    """Choose an axis that shows these answers, and tells the current one from any threshold."""
    marked = [now] if target.threshold is None else [now, target.threshold]
    if target.threshold is None and target.kind != MEAN:
        return PlotRange()
    low, high = np.nanmin([*answers, *marked]), np.nanmax([*answers, *marked])
    if low >= 0 and target.kind != MEAN and 0 < min(marked) < high / 10:
        top = math.ceil(math.log10(high))
        return PlotRange(top - 2 * math.ceil((top - math.log10(min(marked)) + 0.2) / 2), top, True)
    return axis_around(low, high)


def axis_around(low: float, high: float) -> PlotRange:
    """Choose four round steps that hold these two values."""
    step = round_step(max(high - low, 1e-4 * abs(high)) / 4 or 1.0)
    while low // step * step + 4 * step < high:
        step = round_step(step * 1.01)
    return PlotRange(low // step * step, low // step * step + 4 * step)


def _draw(screen: Console, cells: list[list[PlotMark]], across: PlotRange, up: PlotRange) -> None:
    """Print the cells, whose lines run upwards, with their axes."""
    heights = [f"{at / 4:.2f}" for at in range(5)] if up == PlotRange() else up.labels()
    if max(map(len, heights)) > _MARGIN - 2:
        heights = [_tick(value, 4) for value in up.values(5)]
    for at in reversed(range(_HEIGHT)):
        axis = (f"{heights[at // 4]} +" if at % 4 == 0 else "|").rjust(_MARGIN)
        screen.print(Text.assemble(axis, *cells[at]), soft_wrap=True)
    quarter = (len(cells[0]) - 1) // 4
    screen.print(" " * _MARGIN + "+".join(["", *["-" * (quarter - 1)] * 4, ""]), soft_wrap=True)
    labels = "".join(f"{text} ".ljust(quarter) for text in across.labels())
    screen.print(" " * _MARGIN + labels, soft_wrap=True)


def _legend(screen: Console, entries: Iterable[tuple[PlotMark, str]]) -> None:
    texts = [Text.assemble(mark, " ", plain(name)) for mark, name in entries]
    more = [Text(f"and {len(texts) - _MOST_NAMED:,} more")] * (len(texts) > _MOST_NAMED)
    screen.print(Columns(texts[:_MOST_NAMED] + more, padding=(0, 3)))


def shows_states(target: Target) -> bool:
    """Tell whether the plot has a curve for every state, and not for the answer alone."""
    return target.kind == STATE and target.threshold is None


def plot_one_way(curves: Curves, value: float, strips: Sequence[Strip], screen: Console) -> None:
    """Plot against one parameter."""
    function, target, width = curves.function, curves.function.target, plot_width(screen)
    across, up = PlotRange(*curves.windows[0]), PlotRange()
    joint = function.joint(across.values(width))
    if shows_states(target):
        with np.errstate(invalid="ignore"):
            heights, names = list(joint / joint.sum(axis=0)), list(target.outcomes)
    else:
        heights, names = [target.answer(joint)], ["the answer"]
        up = _fitted(target, heights[0], function.answer(np.array([value])).item())
        if target.rule is not None:
            border = 0.5 if target.threshold is None else target.threshold
            heights.append(np.full(width, border))
            names.append(
                "one half" if target.threshold is None else f"the threshold, {_tick(border)}"
            )
    named = (target.state or 0) * shows_states(target)
    marks = marks_for(len(names), named) if shows_states(target) else [_NAMED, ("-", "dim")]
    # What was asked about goes on top.
    draw_lines(screen, list(zip(heights, marks, strict=False)), named, (across, up), value, strips)
    _legend(screen, zip(marks, names, strict=False))


def draw_lines(
    screen: Console,
    lines: Sequence[tuple[Floats, PlotMark]],
    top: int,
    axes: tuple[PlotRange, PlotRange],
    value: float,
    strips: Sequence[Strip],
) -> None:
    """Draw lines with a height for each column, one of them on `top`, and strips below them."""
    (across, up), width = axes, len(lines[0][0])
    line = [(":" if x == across.place(value, width) else " ", "dim") for x in range(width)]
    cells = [list(line) for _ in range(_HEIGHT)]
    for heights, mark in (*lines, lines[top]):
        for x in np.flatnonzero(~np.isnan(heights)):
            cells[up.place(heights[x], _HEIGHT)][x] = mark
    _draw(screen, cells, across, up)
    for sign, low, high, meaning in strips:
        if low <= across.high and high >= across.low:
            first, last = across.place(low, width), across.place(high, width)
            strip = " " * first + sign * (last - first + 1)
            screen.print(f"{meaning:>{_MARGIN - 2}}  {strip}", soft_wrap=True)


def plot_two_way(curves: Curves, values: Sequence[float], screen: Console) -> None:
    """Map the conclusion, with the first parameter across and the second upwards."""
    function, target, width = curves.function, curves.function.target, plot_width(screen)
    across, up = (PlotRange(*window) for window in curves.windows)
    named = (target.state or 0) if target.rule is None else 1
    marks = marks_for(len(target.conclusion.alternatives), named)
    best = [
        target.conclusion.leading(function.joint(across.values(width), y[None])[..., 0])
        for y in up.values(_HEIGHT)
    ]
    cells = [[marks[at] if at >= 0 else (" ", "") for at in line] for line in best]
    cells[up.place(values[1], _HEIGHT)][across.place(values[0], width)] = "@", "reverse"
    _draw(screen, cells, across, up)
    shown = [(marks[at], target.conclusion.alternatives[at]) for at in np.unique(best) if at >= 0]
    _legend(screen, [*shown, (("@", ""), "the current values")])
