"""A target as an exact function of one parameter, or of two in different rows.

    f(θ) = (c0 + c1·θ) / (d0 + d1·θ)
    f(θ1, θ2) = (c0 + c1·θ1 + c2·θ2 + c12·θ1·θ2) / (d0 + d1·θ1 + d2·θ2 + d12·θ1·θ2)

The denominator is P(evidence), relative to its nominal value (Coupé and van der Gaag, Annals of
Mathematics and Artificial Intelligence 36, 2002). The vertex, where |f′| = 1, lies at
θ = (sqrt|c1·d0 - c0·d1| - d0) / d1. It and the admissible region are those of van der Gaag and
Renooij (UAI 2001).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise, product

import numpy as np

from yodo_cli.analysis.crossings.curves import (
    Start,
    Stretch,
    run_searches,
    search_stretches,
)
from yodo_cli.analysis.crossings.linear import upper_envelope
from yodo_cli.analysis.edits import CovariedRow
from yodo_cli.analysis.formulas import difference
from yodo_cli.model.arrays import Floats
from yodo_cli.model.targets import Target

Coefficients = dict[str, float]
"""By column name. NaN stands for "does not exist"."""
COEFFICIENTS = ("c0", "c1", "c2", "c12", "d0", "d1", "d2", "d12")


@dataclass(frozen=True, eq=False)
class SensitivityFunction:
    """A sensitivity function, held as the joint at the knots of its rows."""

    target: Target
    rows: tuple[CovariedRow, ...]
    joints: Floats
    """P(outcome, evidence) / the nominal P(evidence), on [outcome, knot of each row]."""

    def joint(self, *values: Floats) -> Floats:
        """Evaluate the joint on a grid, with an axis of values in place of each axis of knots."""
        joints = self.joints
        for axis, (row, points) in enumerate(zip(self.rows, values, strict=False), 1):
            joints = np.moveaxis(np.tensordot(row.weights(points), joints, (1, axis)), 0, axis)
        return joints

    def answer(self, *values: Floats) -> Floats:
        """Evaluate the answer, which is NaN out of range or where the evidence is impossible."""
        return self.target.answer(self.joint(*values))

    def transposed(self) -> "SensitivityFunction":
        return SensitivityFunction(self.target, self.rows[::-1], self.joints.swapaxes(1, 2))

    def section(self, value: float) -> "SensitivityFunction":
        """Hold the first parameter at this value, which leaves a function of the second."""
        return replace(self, rows=self.rows[1:], joints=self.joint(np.array([value]))[:, 0])

    def pieces(self) -> list[Coefficients]:
        """Find the coefficients on each piece where the rows are linear."""
        coefficients = _one_way if len(self.rows) == 1 else _two_way
        upper, lower = np.tensordot(self.target.fractions, self.joints, 1)
        pieces = []
        for knots in product(*(pairwise(row.breakpoints) for row in self.rows)):
            box = [row.knots[list(ends)] for row, ends in zip(self.rows, knots, strict=True)]
            corners = np.ix_(*knots)
            pieces.append(coefficients(self.target, upper[corners], lower[corners], box))
        return pieces

    def _leaders(self, first: int, last: int) -> list[tuple[float, int]]:
        """List each conclusion between two knots, and the fraction of the way where it begins."""
        return upper_envelope(*self.target.conclusion.support(self.joints[:, [first, last]]).T)

    @cached_property
    def stretches(self) -> list[Stretch]:
        """The intervals into which the conclusion divides the range of one parameter."""
        [row] = self.rows
        begins: list[tuple[float, int]] = []
        for first, last in pairwise(row.breakpoints):
            low, high = row.knots[first], row.knots[last]
            for fraction, leader in self._leaders(first, last):
                if not begins or begins[-1][1] != leader:
                    begins.append((float(low + fraction * (high - low)), leader))
        ends = [*(begin for begin, _ in begins[1:]), float(row.knots[-1])]
        return [(begin, end, leader) for (begin, leader), end in zip(begins, ends, strict=False)]


@dataclass(frozen=True, eq=False)
class SharedFunction(SensitivityFunction):
    """The function of one parameter that several CPTs share, evaluated by inference.

    It is a ratio of polynomials (Leonelli, "Sensitivity analysis beyond linearity", IJAR 2019).
    Each of its joints is normalised separately.
    """

    infer: Callable[[Floats], tuple[Floats, Floats]]
    """From rows on [choice, state] to the posterior on [outcome, choice] and log10 P(evidence)."""
    nominal: float
    """The parameter's nominal value."""
    degree: int
    has_evidence: bool

    def joint(self, *values: Floats) -> Floats:
        [row] = self.rows
        choices = row.weights(*values) @ row.rows
        inside = ~np.isnan(choices[:, 0])
        joint = np.full((len(self.joints), len(choices)), np.nan)
        joint[:, inside] = self.infer(choices[inside])[0]
        return joint

    def pieces(self) -> list[Coefficients]:
        undefined = dict.fromkeys(("c0", "c1", "d0", "d1", "vertex"), np.nan)
        knots = self.rows[0].ends().knots
        return [{"low": low, "high": high, **undefined} for low, high in pairwise(knots)]

    def _leaders(self, first: int, last: int) -> list[tuple[float, int]]:
        [row] = self.rows
        low, high = row.knots[[first, last]]

        def infer(fractions: Floats) -> tuple[Floats, Floats]:
            return self.infer(np.column_stack([1 - fractions, fractions]) @ row.rows[[first, last]])

        # Start where the evidence is possible. If it is not at an inner point, it is nowhere.
        for start in (np.clip((self.nominal - low) / (high - low), 0, 1), 0.4):
            posterior, [log10_evidence] = infer(np.array([start]))
            if log10_evidence > -np.inf:
                break
        else:
            return []
        origin = Start(
            float(start), posterior[:, 0], log10_evidence, self.degree, self.has_evidence
        )
        search = search_stretches(origin, self.target.conclusion)
        [stretches] = run_searches([search], lambda _, fractions: infer(fractions))
        return [(begin, leader) for begin, end, leader in stretches if begin < end]


def _multilinear(corners: Floats, box: list[Floats]) -> Floats:
    """Turn the values at a box's corners into the coefficients of 1, θ1, θ2 and θ1·θ2.

    `box` has the lowest and the highest value of each parameter, and `corners` an axis for each.
    """
    interpolations = [np.array([[high, -low], [-1, 1]]) / (high - low) for low, high in box]
    weights = reduce(np.kron, interpolations[::-1])
    values = corners.T.ravel()
    return difference(weights.clip(0) @ values, (-weights).clip(0) @ values)


def _coefficients(target: Target, upper: Floats, lower: Floats, box: list[Floats]) -> Floats:
    """Find the numerator's and the denominator's coefficients.

    `upper` and `lower` are the joint at the corners, weighted by the target's two `fractions`. The
    answer is least + (most - least) · upper / (upper + lower), over the target's range.
    """
    least, most = target.range
    denominator = _multilinear(upper + lower, box)
    return np.array([least * denominator + (most - least) * _multilinear(upper, box), denominator])


def _one_way(target: Target, upper: Floats, lower: Floats, box: list[Floats]) -> Coefficients:
    [(low, high)] = box
    least, most = target.range
    (c0, c1), (d0, d1) = _coefficients(target, upper, lower, box)
    # This is c1·d0 - c0·d1, in a form that loses no digits for an answer close to 1.
    cross = difference(upper[1:] * lower[0], upper[:1] * lower[1])
    [determinant] = (most - least) * cross / (high - low)
    if not determinant:
        total = (upper + lower).sum()
        fraction = upper.sum() / total if total else np.nan
        c0, c1, d0, d1 = least + (most - least) * fraction, 0.0, 1.0, 0.0
    vertex = (np.sqrt(abs(determinant)) - d0) / d1 if d1 else np.nan
    return {"low": low, "high": high, "c0": c0, "c1": c1, "d0": d0, "d1": d1, "vertex": vertex}


def _two_way(target: Target, upper: Floats, lower: Floats, box: list[Floats]) -> Coefficients:
    numbers = [*np.ravel(box), *_coefficients(target, upper, lower, box).ravel()]
    return dict(zip(("low_1", "high_1", "low_2", "high_2", *COEFFICIENTS), numbers, strict=True))


def pair_measures(
    function: SensitivityFunction, nominal: Floats, slopes: Floats, spread: float
) -> Coefficients:
    """Measure two proportional parameters together, from their `nominal` values and `slopes`.

    With f = N / D and D = 1 at the nominal point, the mixed derivative is

        ∂²f/∂θ1∂θ2 = (c12 - f·d12) - ∂f/∂θ1 · ∂D/∂θ2 - ∂f/∂θ2 · ∂D/∂θ1.
    """
    [piece] = function.pieces()
    target = function.target
    box = [row.knots for row in function.rows]
    least, most = target.range
    upper, lower = np.tensordot(target.fractions, function.joints, 1)
    upper_12, lower_12 = _multilinear(upper, box)[-1], _multilinear(lower, box)[-1]
    # c12 - f·d12 = (most - f)·upper_12 - (f - least)·lower_12, which keeps more digits.
    parts = target.fractions @ function.joint(*nominal[:, None]).ravel()
    above_least, below_most = parts * ((most - least) / parts.sum())
    evidence_slopes = np.array([piece["d1"], piece["d2"]]) + piece["d12"] * nominal[::-1]
    terms = np.array(
        [below_most * upper_12, -above_least * lower_12, *(-slopes * evidence_slopes[::-1])]
    )
    [mixed] = difference(terms.clip(0).sum(keepdims=True), (-terms).clip(0).sum(keepdims=True))
    # The answer is monotonic in each parameter, so its extremes lie at corners of the box.
    corners = function.answer(*np.minimum(nominal[:, None] * [1 - spread, 1 + spread], 1))
    lowest, highest = np.nanmin(corners), np.nanmax(corners)
    return piece | {
        "mixed_derivative": mixed,
        "swing_low": lowest,
        "swing_high": highest,
        "swing": highest - lowest,
    }
