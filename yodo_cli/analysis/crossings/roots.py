"""The one root finder, for a function on [0, 1] that is not linear.

It is the Illinois variant of false position (Dowell and Jarratt, BIT 11, 1971), on the scale of
log-odds, where the logarithm of a power of the parameter is nearly linear.
"""

import numpy as np

from yodo_cli.model.arrays import Floats

LEVEL = 1e-11
"""Numbers this close, relative to their size, count as equal. Long chains accumulate error."""


class RootFinder:
    """Proposes the points to try for one root. The caller evaluates them, and keeps the bracket."""

    def __init__(self) -> None:
        self._weights = np.ones(2)
        self._bracket = np.full(2, np.nan)

    def next_point(self, bracket: Floats, heights: Floats) -> float | None:
        """Choose a point inside the `bracket`, or return None if its first end is the root.

        `heights` are the function's values at the two ends, on a scale of about 1. The first is at
        least 0, and the second is negative. With u the log-odds of θ, the new point is at

            u = u₀ + (u₁ - u₀)·h₀ / (h₀ - h₁).
        """
        width = abs(bracket[1] - bracket[0])
        if heights[0] <= LEVEL or width <= 4e-16 * bracket.max() + 1e-290:
            return None
        # An end that stays for a second step has its height halved, so that both ends converge.
        self._weights = np.where(bracket == self._bracket, self._weights / 2, 1)
        self._bracket = bracket
        heights = heights.clip(-50, 50) * np.minimum(2 * self._weights, 1)
        first, second = log_odds(bracket)
        point = from_log_odds(first + (second - first) * heights[0] / (heights[0] - heights[1]))
        return float(point if bracket.min() < point < bracket.max() else bracket.mean())


def log_odds(values: Floats) -> Floats:
    """Return ln(θ / (1 - θ)), which is kept finite at 0 and 1."""
    return np.log(values.clip(1e-300)) - np.log((1 - values).clip(1e-17))


def from_log_odds(odds: Floats) -> Floats:
    return 1 / (1 + np.exp(-odds))
