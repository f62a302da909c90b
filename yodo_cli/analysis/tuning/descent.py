"""Meet several goals at once with a small KL divergence, by sequential convex programming.

    minimise  Σ weight(row) · KL(original row ‖ new row)
    such that excess(goal) >= 0, or = 0 for an equality, and each row sums to 1

Newton steps on the goals alone first find a feasible point. Each iteration then linearises the
goals, solves that convex problem, and steps back onto the true goals. An iteration is kept only if
the divergence falls, so the search can stop at any time with the goals met.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yodo_cli.analysis.tuning.distances import kl_terms
from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints

_MOST_ITERATIONS = 300
_CONVERGED = 1e-7
"""The search ends when an iteration is predicted to save less than this fraction."""
_LONGEST_STEP = 3.0
"""In the logarithm of any one entry."""
_TINY = 1e-100
"""Replaces a zero, so that the formula of the other entries can raise it too."""


@dataclass(frozen=True, eq=False)
class FreeRows:
    """The entries that may change, row after row, on the axis [entry]."""

    original: Floats
    weight: Floats
    """The weight of the entry's row in the divergence."""
    row: Ints
    """Numbered from 0."""

    @cached_property
    def _starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.row, prepend=-1))

    def total(self, terms: Floats) -> Floats:
        """Give each entry the sum over its row. The entries are on the last axis."""
        return np.add.reduceat(terms, self._starts, axis=-1)[..., self.row]

    def largest(self, terms: Floats) -> Floats:
        return np.maximum.reduceat(terms, self._starts)[self.row]


@dataclass(frozen=True, eq=False)
class Iterate:
    """The goals, evaluated at some values of the free entries."""

    values: Floats
    excess: Floats
    """[goal]: the logarithm of the ratio of the two sides of each goal's inequality."""
    slopes: Floats
    """[goal, entry]: the gradient of `excess`, less its mean in each row."""
    met: bool
    strictly_met: bool


@dataclass(frozen=True, eq=False)
class Descent:
    rows: FreeRows
    equality: Bools
    """[goal]: whether the goal is an equality."""
    evaluate: Callable[[Floats], Iterate | None]
    """Runs inference. None means that a goal has no value there."""
    exhausted: Callable[[], bool]
    """Whether the search has used up the inference that it may run."""

    def divergence(self, values: Floats) -> float:
        return float(self.rows.weight @ kl_terms(self.rows.original, values))

    def violation(self, point: Iterate) -> float:
        return float(
            np.linalg.norm(np.where(self.equality, point.excess, point.excess.clip(max=0)))
        )

    def approach(self, values: Floats, steps: int = 200) -> Iterate | None:
        """Move until the goals are met, or as close as the gradients lead."""
        point = self.evaluate(values)
        for _ in range(steps):
            if point is None or point.strictly_met or self.exhausted():
                break
            closer = self._newton_step(point)
            if closer is None:
                break
            point = closer
        return point

    def _newton_step(self, point: Iterate) -> Iterate | None:
        """Take a Newton step in the logarithms of the entries, in the metric of the divergence."""
        violation = self.violation(point)
        directions = point.slopes / self.rows.weight
        gram = (directions * point.values) @ point.slopes.T
        # Asking for a long way at once would push every entry to the limit of its step.
        wanted = -point.excess / max(1.0, violation / _LONGEST_STEP)
        step = _multipliers(gram, wanted, self.equality) @ directions
        if not step.any():
            return None
        for shrink in 4.0 ** np.arange(10):
            limit = _LONGEST_STEP / shrink**0.25
            moved = point.values * np.exp((step / shrink).clip(-limit, limit))
            trial = self.evaluate(moved / self.rows.total(moved))
            if trial is not None and self.violation(trial) < violation * (1 - 1e-10):
                return trial
        return None

    def descend(self, point: Iterate) -> tuple[Iterate, bool]:
        """Lower the divergence of a feasible point, and tell whether the search converged."""
        divergence = self.divergence(point.values)
        damping = 0.0
        multipliers = np.zeros(len(self.equality))
        for _ in range(_MOST_ITERATIONS):
            if self.exhausted():
                break
            if not 0 < divergence < np.inf or damping > 1e6:
                return self._cleaned(point), True
            values, multipliers = _linearised_optimum(
                self.rows, point, self.equality, damping, multipliers
            )
            predicted = divergence - self.divergence(values)
            if abs(predicted) * (1 + damping) <= _CONVERGED * divergence:
                return self._cleaned(point), True
            trial = self.approach(values, steps=8) if predicted > 0 else None
            saved = (
                divergence - self.divergence(trial.values) if trial and trial.strictly_met else 0.0
            )
            if trial is not None and saved > 0:
                point = trial
                divergence -= saved
            # As in a trust region, the damping follows how well the saving was predicted.
            if saved <= 0 or saved < predicted / 4:
                damping = max(4 * damping, 0.25)
            elif saved > predicted * 3 / 4:
                damping /= 4
        return self._cleaned(point), False

    def _cleaned(self, point: Iterate) -> Iterate:
        """Restore the zeros that were raised needlessly, and rows that only rounding changed."""
        rows, original = self.rows, self.rows.original
        effect = np.abs(point.slopes * point.values).max(axis=0)
        needless = (original == 0) & (point.values > 0) & (effect <= 1e-7 * effect.max())
        kept = np.where(needless, 0.0, point.values)
        if needless.any() and rows.total(kept).all():
            trial = self.approach(kept / rows.total(kept), steps=8)
            acceptable = self.divergence(point.values) * (1 + 1e-6)
            if trial and trial.strictly_met and self.divergence(trial.values) <= acceptable:
                point = trial
        beyond_rounding = np.maximum(np.abs(point.values - original) - NOISE * original, 0)
        trial = self.evaluate(np.where(rows.total(beyond_rounding) > 0, point.values, original))
        if trial and trial.met and (trial.strictly_met or not point.strictly_met):
            return trial
        return point


def _multipliers(gram: Floats, wanted: Floats, equality: Bools) -> Floats:
    """Find Lagrange multipliers λ with `gram @ λ >= wanted`, which are 0 for an inactive goal.

    Only an equality may have a negative one. A goal without a gradient gets 0.
    """
    multipliers = np.zeros(len(wanted))
    norms = np.sqrt(np.diag(gram))
    [movable] = np.nonzero((norms > 1e-150) & np.isfinite(gram).all(axis=0))
    if len(movable) == 1:
        alone = wanted[movable] / norms[movable] ** 2
        multipliers[movable] = np.where(equality[movable], alone, alone.clip(0))
    elif len(movable):
        from scipy.optimize import nnls  # Slow to import, and one goal does without it.

        scaled = gram[np.ix_(movable, movable)] / np.outer(norms[movable], norms[movable])
        # The ridge keeps goals that repeat or contradict each other solvable.
        cholesky = np.linalg.cholesky(scaled + 1e-10 * np.eye(len(movable)))
        signs = np.eye(len(movable))
        signs = np.hstack([signs, -signs[:, equality[movable]]])
        right_side = np.linalg.solve(cholesky, wanted[movable] / norms[movable])
        scale = np.abs(right_side).max() or 1.0
        solution, _ = nnls(cholesky.T @ signs, right_side / scale, maxiter=100 * len(movable))
        multipliers[movable] = signs @ solution * scale / norms[movable]
    return multipliers


def _linearised_optimum(
    rows: FreeRows, point: Iterate, equality: Bools, damping: float, multipliers: Floats
) -> tuple[Floats, Floats]:
    """Find the best values with `excess + slopes @ (new - values) >= 0`, and the multipliers.

    The objective is the divergence from the original, plus `damping` times that from the `point`.
    Given the multipliers, each row has a closed form up to one number that makes it sum to 1.
    Newton's method on the dual then moves the multipliers from their first guess until the goals
    hold.
    """
    values, excess, slopes = point.values, point.excess, point.slopes
    anchor = np.maximum((rows.original + damping * values) / (1 + damping), _TINY)
    weight = rows.weight * (1 + damping)
    tolerance = 1e-12 * float(rows.weight @ kl_terms(rows.original, values))

    def primal(multipliers: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the best values for these multipliers, their curvature and the goals' excess."""
        new, curvature = _row_optima(rows, anchor, multipliers @ slopes / weight)
        return new, curvature / weight, excess + slopes @ (new - values)

    new, curvature, residual = primal(multipliers)
    for _ in range(30):
        # A raised zero has a huge curvature. Measure from it, or its rounding swamps the rest.
        is_largest = curvature == rows.largest(curvature)
        pivot = rows.largest(np.where(is_largest, np.arange(len(curvature)), 0.0))
        centred = slopes - slopes[:, pivot.astype(np.int64)]
        centred -= rows.total(centred * curvature) / rows.total(curvature)
        gram = (centred * curvature) @ centred.T
        step = _multipliers(gram, gram @ multipliers - residual, equality) - multipliers
        rise = -residual @ step
        if not rise > tolerance:
            break
        # The dual function is concave, so bisect on its slope along the step.
        low, high = 0.0, 1.0
        step_size = 1.0
        for _ in range(40):
            tried = multipliers + step_size * step
            new, curvature, residual = primal(tried)
            slope = -residual @ step
            if abs(slope) <= rise / 2 or (slope > 0 and step_size == 1):
                break
            low, high = (step_size, high) if slope > 0 else (low, step_size)
            step_size = (low + high) / 2 if low else high / 8
        else:
            break
        multipliers = tried
    return np.where((anchor == _TINY) & (new < _TINY**0.5), rows.original, new), multipliers


def _row_optima(rows: FreeRows, anchor: Floats, reward: Floats) -> tuple[Floats, Floats]:
    """Maximise `reward · new - KL(anchor ‖ new)` in each row, and give the dual's curvature.

    The optimum is `anchor / (level + gap)`. The reciprocal of the row's sum is concave in the
    level, so Newton's method climbs to the right level from below without ever passing it.
    """
    gap = rows.largest(reward) - reward
    level = rows.largest(anchor - gap)
    for _ in range(60):
        new = anchor / (level + gap)
        total, curvature = rows.total(new), new / (level + gap)
        if total.max() < 1 + 1e-14:
            break
        level = level + (total - 1).clip(0) * total / rows.total(curvature)
    return new / total, curvature
