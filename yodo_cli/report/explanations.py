"""What `explain` hands to its view: its tables, and the function sampled for the plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.targets import Target

Window = tuple[float, float]
"""The lowest and the highest value of a parameter in a plot."""
WHOLE_RANGE: Window = (0.0, 1.0)


@dataclass(frozen=True)
class PlotSize:
    """The number of evenly spaced samples that a plot needs along each axis."""

    columns: int
    rows: int


@dataclass(frozen=True, eq=False)
class ExplanationTables:
    """The fields are the keys of `yodo explain --json`, in their order."""

    function: pa.Table
    """A row for each piece of the function, with its range and its coefficients."""
    queries: pa.Table
    parameters: pa.Table
    flips: pa.Table


@dataclass(frozen=True, eq=False)
class OneWayResult:
    """A probability or a mean as a function of one parameter."""

    tables: ExplanationTables
    target: Target
    covariation: str
    higher_degree: bool
    """Whether the parameter is shared by several CPTs, so that it has no coefficients."""
    upper_limit: float
    """The highest value that the covariation scheme allows."""
    window: Window
    answers: Floats
    """[column], across the window. NaN where the evidence is impossible."""
    posterior: Floats
    """[outcome, column]"""
    nominal_answer: float
    """At the nominal value. Uniform covariation makes it differ from the query's answer."""
    grid_excerpt: pa.Table
    """About a dozen rows of the grid."""


@dataclass(frozen=True)
class BorderPoint:
    """A point at which the conclusion flips as one of two parameters rises."""

    rising: int
    """0 for the first parameter, and 1 for the second."""
    fixed_value: float
    """Of the other parameter."""
    begin: float
    end: float
    """`above` holds from `begin` to `end`, with the fixed value rounded to `shown_digits`."""
    below: str
    above: str


@dataclass(frozen=True, eq=False)
class TwoWayResult:
    """A probability or a mean as a function of two parameters, x and y."""

    tables: ExplanationTables
    target: Target
    covariation: str
    windows: Sequence[Window]
    conclusions: Ints
    """[row, column], across the windows of y and x. Each is a position in the alternatives of the
    target's conclusion, or -1 where the evidence is impossible."""
    x_values: Floats
    y_values: Floats
    answers: Floats
    """[x, y], for those few values."""
    borders: Sequence[BorderPoint]
    """Some of the flips. It is empty only if there are none."""


@dataclass(frozen=True, eq=False)
class EnvelopeResult:
    """The expected utilities of strategies as functions of one parameter."""

    tables: ExplanationTables
    window: Window
    nominal_piece: int
    """The row of `tables.function` whose strategy is the best at the nominal value."""
    plotted_pieces: range
    expected_utilities: Floats
    """[plotted piece, column], across the window."""
    best: Floats
    """[column]: the upper envelope of all strategies."""


ExplainResult = OneWayResult | TwoWayResult | EnvelopeResult


def pieces_around(piece: int, count: int, total: int) -> range:
    """Choose up to `count` adjacent pieces out of `total`, centred on one where possible."""
    first = max(min(piece - count // 2, total - count), 0)
    return range(first, min(first + count, total))


def shown_digits(value: float) -> int:
    """Count the digits that show six of a parameter, or of its distance from 1 if that is less."""
    leading_nines = int(-math.log10(1 - value)) if 0.5 < value < 1 else 0
    return min(6 + leading_nines, 17)


def round_step(least: float) -> float:
    """Round up to 1, 2, 2.5 or 5 times a power of ten."""
    power = math.floor(math.log10(least))
    steps = (float(f"{mantissa}e{power}") for mantissa in (1, 2, 2.5, 5, 10))
    return next(step for step in steps if step >= least)
