"""Choose the few grid points and flips that the terminal lists."""

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.functions import SensitivityFunction
from yodo_cli.model.arrays import Floats
from yodo_cli.report.columns import Row, take, to_floats, to_integers
from yodo_cli.report.explanations import WHOLE_RANGE, BorderPoint, Window, shown_digits

_MOST_BORDER_POINTS = 100
_FALLBACK_BORDER_POINTS = 6
"""Listed where no flip lies on any of the chosen grid lines."""


def one_way_excerpt(axis: Floats, window: Window, nominal: float) -> Floats:
    """Choose values across the whole range, most of them inside the window."""
    if window == WHOLE_RANGE:
        return _nearest(axis, window, 10, nominal)
    return np.union1d(_nearest(axis, WHOLE_RANGE, 2, nominal), _nearest(axis, window, 8, nominal))


def two_way_excerpt(axis: Floats, window: Window, nominal: float) -> Floats:
    """Choose values of one of two parameters, across its window."""
    return _nearest(axis, window, 5 if window == WHOLE_RANGE else 4, nominal)


def _nearest(axis: Floats, window: Window, steps: int, nominal: float) -> Floats:
    """Find the values of an axis nearest to even steps across a window, and to the nominal one."""
    wanted = np.append(np.linspace(*window, steps + 1), nominal)
    return axis[np.unique(np.abs(axis[:, None] - wanted).argmin(axis=0))]


def border_points(
    function: SensitivityFunction, flips: pa.Table, x_values: Floats, nominal_y: float
) -> list[BorderPoint]:
    """Choose the flips of y at these values of x, and those of x at the nominal y."""
    along = to_integers(flips["along"])
    flips_of_y = (along == 2) & np.isin(to_floats(flips["value_1"]), x_values)
    flips_of_x = (along == 1) & (to_floats(flips["value_2"]) == nominal_y)
    positions = np.append(np.flatnonzero(flips_of_y), np.flatnonzero(flips_of_x))
    if len(positions):
        chosen = take(flips, positions[:_MOST_BORDER_POINTS])
    else:
        chosen = flips.slice(0, _FALLBACK_BORDER_POINTS)
    return [_border_point(function, flip) for flip in chosen.to_pylist()]


def _border_point(function: SensitivityFunction, flip: Row) -> BorderPoint:
    """Find a flip again with the fixed parameter rounded, so that it holds as it is printed."""
    if flip["along"] == 1:
        function = function.transposed()
        crossing, fixed = flip["value_1"], flip["value_2"]
    else:
        crossing, fixed = flip["value_2"], flip["value_1"]
    section = function.section(float(f"{fixed:.{shown_digits(fixed)}g}"))
    alternatives = function.target.conclusion.alternatives
    ranges = [
        (begin, end)
        for begin, end, leader in section.stretches[1:]
        if alternatives[leader] == flip["above"]
    ]
    begin, end = min(ranges, key=lambda ends: abs(ends[0] - crossing), default=(crossing, 1.0))
    return BorderPoint(flip["along"] - 1, fixed, begin, end, flip["below"], flip["above"])
