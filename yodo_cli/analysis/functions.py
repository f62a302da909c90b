"""A target as an exact function of one parameter, or of two in different rows.

It is a ratio of two functions that are linear in each parameter (Coupé and van der Gaag, Annals of
Mathematics and Artificial Intelligence 36, 2002). The vertex and the admissible region are those
of van der Gaag and Renooij (UAI 2001).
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
    """A sensitivity function."""

    target: Target
    rows: tuple[CovariedRow, ...]
    joints: Floats
    """P(outcome, findings) / the current P(findings), on [outcome, knot of each row]."""

    def joint(self, *values: Floats) -> Floats:
        """Evaluate the joint on a grid, with an axis of values in place of each axis of knots."""
        joints = self.joints
        for axis, (row, at) in enumerate(zip(self.rows, values, strict=False), 1):
            joints = np.moveaxis(np.tensordot(row.weights(at), joints, (1, axis)), 0, axis)
        return joints

    def answer(self, *values: Floats) -> Floats:
        """Evaluate the answer, which is NaN out of range or where the findings are impossible."""
        return self.target.answer(self.joint(*values))

    def transposed(self) -> "SensitivityFunction":
        return SensitivityFunction(self.target, self.rows[::-1], self.joints.swapaxes(1, 2))

    def section(self, value: float) -> "SensitivityFunction":
        """Hold the first parameter at this value, which leaves a function of the second."""
        return replace(self, rows=self.rows[1:], joints=self.joint(np.array([value]))[:, 0])

    def pieces(self) -> list[Coefficients]:
        """Find the coefficients on each piece where the rows are linear."""
        pieces, shares = [], np.tensordot(self.target.fractions, self.joints, 1)
        for breakpoints in product(*(pairwise(row.breakpoints) for row in self.rows)):
            spans = [
                row.knots[list(ends)] for row, ends in zip(self.rows, breakpoints, strict=True)
            ]
            high, low = (share[np.ix_(*breakpoints)] for share in shares)
            pieces.append(
                (_one_way if len(spans) == 1 else _two_way)(self.target, high, low, spans)
            )
        return pieces

    def _leaders(self, first: int, last: int) -> list[tuple[float, int]]:
        """List each conclusion between two knots, with the share of the way at which it begins."""
        return upper_envelope(*self.target.conclusion.support(self.joints[:, [first, last]]).T)

    @cached_property
    def stretches(self) -> list[Stretch]:
        """The conclusion over the whole range of one parameter."""
        [row] = self.rows
        begins: list[tuple[float, int]] = []
        for first, last in pairwise(row.breakpoints):
            low, high = row.knots[first], row.knots[last]
            for share, leader in self._leaders(first, last):
                if not begins or begins[-1][1] != leader:
                    begins.append((float(low + share * (high - low)), leader))
        ends = [*(begin for begin, _ in begins[1:]), float(row.knots[-1])]
        return [(begin, end, leader) for (begin, leader), end in zip(begins, ends, strict=False)]


@dataclass(frozen=True, eq=False)
class SharedFunction(SensitivityFunction):
    """The function of one parameter that stands in several tables, evaluated by inference.

    It is a ratio of polynomials (Leonelli, "Sensitivity analysis beyond linearity", IJAR 2019).
    Each of its joints has a scale of its own.
    """

    infer: Callable[[Floats], tuple[Floats, Floats]]
    """From contents of the row, the posterior on [outcome, content] and each log10 P(findings)."""
    nominal: float
    """The parameter's nominal value."""
    degree: int
    has_evidence: bool

    def joint(self, *values: Floats) -> Floats:
        [row] = self.rows
        contents = row.weights(*values) @ row.rows
        inside = ~np.isnan(contents[:, 0])
        joint = np.full((len(self.joints), len(contents)), np.nan)
        joint[:, inside] = self.infer(contents[inside])[0]
        return joint

    def pieces(self) -> list[Coefficients]:
        none = dict.fromkeys(("c0", "c1", "d0", "d1", "vertex"), np.nan)
        knots = self.rows[0].ends().knots
        return [{"low": low, "high": high, **none} for low, high in pairwise(knots)]

    def _leaders(self, first: int, last: int) -> list[tuple[float, int]]:
        [row] = self.rows
        low, high = row.knots[[first, last]]

        def infer(shares: Floats) -> tuple[Floats, Floats]:
            return self.infer(np.column_stack([1 - shares, shares]) @ row.rows[[first, last]])

        # A joint that is 0 anywhere inside is 0 throughout.
        for start in (np.clip((self.nominal - low) / (high - low), 0, 1), 0.4):
            posterior, [evidence] = infer(np.array([start]))
            if evidence > -np.inf:
                break
        else:
            return []
        origin = Start(float(start), posterior[:, 0], evidence, self.degree, self.has_evidence)
        search = search_stretches(origin, self.target.conclusion)
        [stretches] = run_searches([search], lambda _, shares: infer(shares))
        return [(begin, leader) for begin, end, leader in stretches if begin < end]


def _powers(corners: Floats, spans: list[Floats]) -> Floats:
    """Turn the values at a box's corners into the coefficients of 1, θ1, θ2 and θ1·θ2."""
    lines = [np.array([[high, -low], [-1, 1]]) / (high - low) for low, high in spans]
    weights, values = reduce(np.kron, lines[::-1]), corners.T.ravel()
    return difference(weights.clip(0) @ values, (-weights).clip(0) @ values)


def _coefficients(target: Target, high: Floats, low: Floats, spans: list[Floats]) -> Floats:
    """Find the numerator's and the denominator's coefficients, from the target's two shares."""
    least, most = target.range
    total = _powers(high + low, spans)
    return np.array([least * total + (most - least) * _powers(high, spans), total])


def _one_way(target: Target, high: Floats, low: Floats, spans: list[Floats]) -> Coefficients:
    [(first, last)], (least, most) = spans, target.range
    (c0, c1), (d0, d1) = _coefficients(target, high, low, spans)
    # Kept apart, the two shares lose no digits of an answer close to 1.
    [slope] = (most - least) * difference(high[1:] * low[0], high[:1] * low[1]) / (last - first)
    if not slope:
        share = high.sum() / total if (total := (high + low).sum()) else np.nan
        c0, c1, d0, d1 = least + (most - least) * share, 0.0, 1.0, 0.0
    vertex = (np.sqrt(abs(slope)) - d0) / d1 if d1 else np.nan
    return {"low": first, "high": last, "c0": c0, "c1": c1, "d0": d0, "d1": d1, "vertex": vertex}


def _two_way(target: Target, high: Floats, low: Floats, spans: list[Floats]) -> Coefficients:
    numbers = [*np.ravel(spans), *_coefficients(target, high, low, spans).ravel()]
    return dict(zip(("low_1", "high_1", "low_2", "high_2", *COEFFICIENTS), numbers, strict=True))


def pair_measures(
    function: SensitivityFunction, values: Floats, slopes: Floats, spread: float
) -> Coefficients:
    """Measure two proportional parameters together, from their `values` and one-way `slopes`."""
    [piece], target = function.pieces(), function.target
    spans, (least, most) = [row.knots for row in function.rows], target.range
    high, low = (
        _powers(each, spans)[3] for each in np.tensordot(target.fractions, function.joints, 1)
    )
    now = target.fractions @ function.joint(*values[:, None]).ravel()
    now *= (most - least) / now.sum()
    # How fast P(findings) moves with each parameter, at the current point.
    evidence = np.array([piece["d1"], piece["d2"]]) + piece["d12"] * values[::-1]
    terms = np.array([now[1] * high, -now[0] * low, *(-slopes * evidence[::-1])])
    [mixed] = difference(*(each.clip(0).sum(keepdims=True) for each in (terms, -terms)))
    # The answer is monotonic in each parameter, so its extremes lie at corners of the box.
    corners = function.answer(*np.minimum(values[:, None] * [1 - spread, 1 + spread], 1))
    lowest, highest = np.nanmin(corners), np.nanmax(corners)
    swings = {"swing_low": lowest, "swing_high": highest, "swing": highest - lowest}
    return piece | {"mixed_derivative": mixed} | swings
