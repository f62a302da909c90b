"""Meet several goals at once with a small KL divergence, by following gradients.

Newton steps on the goals alone first find values that meet them. Each round then replaces the
goals by their tangents, solves that convex problem, and steps back onto the true goals. A round is
kept only if the divergence falls, so the search can stop at any time with the goals met.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yodo_cli.analysis.tuning.distances import kl_terms
from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints

_ROUNDS = 300
_SETTLED = 1e-7
"""A round that promises to save less than this share of the divergence ends the search."""
_LONGEST_STEP = 3.0
"""In the logarithm of any one entry."""
_SEED = 1e-100
"""Stands in for a zero, so that the formula of the other entries can raise it too."""


@dataclass(frozen=True, eq=False)
class FreeRows:
    """The entries that may move, row after row, on the axis [entry]."""

    original: Floats
    weight: Floats
    """What the divergence of the entry's row counts for."""
    row: Ints
    """Numbered from 0."""

    @cached_property
    def _first(self) -> Ints:
        return np.flatnonzero(np.diff(self.row, prepend=-1))

    def total(self, terms: Floats) -> Floats:
        """Give each entry the sum over its row. The entries are on the last axis."""
        return np.add.reduceat(terms, self._first, axis=-1)[..., self.row]

    def largest(self, terms: Floats) -> Floats:
        return np.maximum.reduceat(terms, self._first)[self.row]


@dataclass(frozen=True, eq=False)
class Iterate:
    """How the goals stand at some values of the free entries."""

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
    """[goal]: whether the goal is an equation."""
    evaluate: Callable[[Floats], Iterate | None]
    """Runs inference. None means that a goal has no value there."""
    exhausted: Callable[[], bool]
    """Whether the search has used up the inference that it may run."""

    def cost(self, values: Floats) -> float:
        return float(self.rows.weight @ kl_terms(self.rows.original, values))

    def shortfall(self, point: Iterate) -> float:
        return float(
            np.linalg.norm(np.where(self.equality, point.excess, point.excess.clip(max=0)))
        )

    def approach(self, values: Floats, steps: int = 200) -> Iterate | None:
        """Move until the goals are met, or as close as the gradients lead."""
        point = self.evaluate(values)
        for _ in range(steps):
            if point is None or point.strictly_met or self.exhausted():
                break
            closer = self._closer(point)
            if closer is None:
                break
            point = closer
        return point

    def _closer(self, point: Iterate) -> Iterate | None:
        """Take a Newton step in the logarithms of the entries, in the metric of the divergence."""
        missing = self.shortfall(point)
        directions = point.slopes / self.rows.weight
        gram = (directions * point.values) @ point.slopes.T
        # Asking for a long way at once would push every entry to the limit of its step.
        wanted = -point.excess / max(1.0, missing / _LONGEST_STEP)
        step = _lagrange(gram, wanted, self.equality) @ directions
        for shrink in 4.0 ** np.arange(10 if step.any() else 0):
            limit = _LONGEST_STEP / shrink**0.25
            moved = point.values * np.exp((step / shrink).clip(-limit, limit))
            trial = self.evaluate(moved / self.rows.total(moved))
            if trial is not None and self.shortfall(trial) < missing * (1 - 1e-10):
                return trial
        return None

    def descend(self, point: Iterate) -> tuple[Iterate, bool]:
        """Go from a point that meets the goals to a cheaper one, and tell if the search settled."""
        cost, damping, multipliers = self.cost(point.values), 0.0, np.zeros(len(self.equality))
        for _ in range(_ROUNDS):
            if self.exhausted():
                break
            if not 0 < cost < np.inf or damping > 1e6:
                return self._tidy(point), True
            values, multipliers = _tangent_optimum(
                self.rows,
                point.values,
                point.excess,
                point.slopes,
                self.equality,
                damping,
                multipliers,
            )
            promised = cost - self.cost(values)
            if abs(promised) * (1 + damping) <= _SETTLED * cost:
                return self._tidy(point), True
            trial = self.approach(values, 8) if promised > 0 else None
            saved = cost - self.cost(trial.values) if trial and trial.strictly_met else 0.0
            if trial is not None and saved > 0:
                point, cost = trial, cost - saved
            if saved <= 0 or saved < promised / 4:
                damping = max(4 * damping, 0.25)
            elif saved > promised * 3 / 4:
                damping /= 4
        return self._tidy(point), False

    def _tidy(self, point: Iterate) -> Iterate:
        """Put back the zeros that were raised to no purpose, and rows that only rounding moved."""
        rows, original = self.rows, self.rows.original
        effect = np.abs(point.slopes * point.values).max(axis=0)
        idle = (original == 0) & (point.values > 0) & (effect <= 1e-7 * effect.max())
        if idle.any() and (left := rows.total(point.values * ~idle)).all():
            trial = self.approach(point.values * ~idle / left, 8)
            bearable = self.cost(point.values) * (1 + 1e-6)
            if trial and trial.strictly_met and self.cost(trial.values) <= bearable:
                point = trial
        moved = rows.total(np.maximum(np.abs(point.values - original) - NOISE * original, 0)) > 0
        trial = self.evaluate(np.where(moved, point.values, original))
        return trial if trial and trial.met and trial.strictly_met >= point.strictly_met else point


def _lagrange(gram: Floats, wanted: Floats, equality: Bools) -> Floats:
    """Find Lagrange multipliers λ with `gram @ λ >= wanted`, which are 0 for a goal with room.

    Only an equation may have a negative one. A goal that nothing moves gets none.
    """
    multipliers = np.zeros(len(wanted))
    size = np.sqrt(np.diag(gram))
    [moving] = np.nonzero((size > 1e-150) & np.isfinite(gram).all(axis=0))
    if len(moving) == 1:
        alone = wanted[moving] / size[moving] ** 2
        multipliers[moving] = np.where(equality[moving], alone, alone.clip(0))
    elif len(moving):
        from scipy.optimize import nnls  # Slow to import, and one goal does without it.

        scaled = gram[np.ix_(moving, moving)] / np.outer(size[moving], size[moving])
        # The ridge keeps goals that repeat or contradict each other solvable.
        root = np.linalg.cholesky(scaled + 1e-10 * np.eye(len(moving)))
        signs = np.eye(len(moving))
        signs = np.hstack([signs, -signs[:, equality[moving]]])
        goal = np.linalg.solve(root, wanted[moving] / size[moving])
        scale = np.abs(goal).max() or 1.0
        solution, _ = nnls(root.T @ signs, goal / scale, maxiter=100 * len(moving))
        multipliers[moving] = signs @ solution * scale / size[moving]
    return multipliers


def _tangent_optimum(
    rows: FreeRows,
    values: Floats,
    excess: Floats,
    slopes: Floats,
    equality: Bools,
    damping: float,
    multipliers: Floats,
) -> tuple[Floats, Floats]:
    """Find the cheapest values with `excess + slopes @ (new - values) >= 0`, and the multipliers.

    The cost is the divergence from the original, plus `damping` times that from `values`.
    Given the multipliers, each row has a closed form up to one number that makes it sum to 1.
    Newton's method then moves the multipliers from their first guess until the goals hold.
    """
    anchor = np.maximum((rows.original + damping * values) / (1 + damping), _SEED)
    weight = rows.weight * (1 + damping)
    enough = 1e-12 * float(rows.weight @ kl_terms(rows.original, values))

    def answer(multipliers: Floats) -> tuple[Floats, Floats, Floats]:
        new, curvature = _row_optima(rows, anchor, multipliers @ slopes / weight)
        return new, curvature / weight, excess + slopes @ (new - values)

    new, curvature, left = answer(multipliers)
    for _ in range(30):
        # A raised zero has a huge curvature. Measure from it, or its rounding swamps the rest.
        pivot = rows.largest(
            1.0 * (curvature == rows.largest(curvature)) * np.arange(len(curvature))
        )
        centred = slopes - slopes[:, pivot.astype(np.int64)]
        centred -= rows.total(centred * curvature) / rows.total(curvature)
        gram = (centred * curvature) @ centred.T
        step = _lagrange(gram, gram @ multipliers - left, equality) - multipliers
        if not (rise := -left @ step) > enough:
            break
        # The dual function is concave, so bisect on its slope along the step.
        low, high, share = 0.0, 1.0, 1.0
        for _ in range(40):
            new, curvature, left = answer(tried := multipliers + share * step)
            slope = -left @ step
            if abs(slope) <= rise / 2 or (slope > 0 and share == 1):
                break
            low, high = (share, high) if slope > 0 else (low, share)
            share = (low + high) / 2 if low else high / 8
        else:
            break
        multipliers = tried
    return np.where((anchor == _SEED) & (new < _SEED**0.5), rows.original, new), multipliers


def _row_optima(rows: FreeRows, anchor: Floats, weighted_utility: Floats) -> tuple[Floats, Floats]:
    """Maximise `worth · new - KL(anchor ‖ new)` in each row, and give the dual's curvature.

    It is `anchor / (level + gap)`. The reciprocal of the row's sum is concave in the level, so
    Newton's method climbs to the right level from below without ever passing it.
    """
    gap = rows.largest(weighted_utility) - weighted_utility
    level = rows.largest(anchor - gap)
    for _ in range(60):
        new = anchor / (level + gap)
        total, curvature = rows.total(new), new / (level + gap)
        if total.max() < 1 + 1e-14:
            break
        level = level + (total - 1).clip(0) * total / rows.total(curvature)
    return new / total, curvature
