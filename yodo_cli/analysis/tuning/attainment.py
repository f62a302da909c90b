"""Whether a goal is met, from the probabilities of its outcomes.

`joint` holds P(outcome, evidence), up to a common factor, on the axes [outcome, ...]. A goal
numerator · joint / denominator · joint >= bound is multiplied out to

    (numerator - bound · denominator) · joint >= 0,

which is linear in any one CPT (Chan and Darwiche, UAI 2004).
"""

from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.formulas import difference
from yodo_cli.model.arrays import NOISE, Bools, Floats
from yodo_cli.parsing.goals import Goal

_SLACK = 4 * NOISE
"""A value this close to its bound, relative to `_rounding_scale`, is on it."""
_EQUAL = 1e-10
"""The same for a goal that is an equation."""
_MARGIN = 20 * NOISE
"""A change aims this far past the bound, so that any program's rounding leaves the goal met."""


def _rounding_scale(goal: Goal, joint: Floats) -> Floats:
    """Give the size that rounding near the bound is relative to.

    It shrinks near an end of the range, where the distance from that end is what has the digits.
    """
    low, high = goal.range
    with np.errstate(invalid="ignore"):
        terms = np.tensordot(np.abs(goal.target.numerator or ()), joint, 1) / joint.sum(axis=0)
    return np.minimum(min(goal.bound - low, high - goal.bound), np.fmax(terms, abs(goal.bound)))


def _tolerance(goal: Goal, scale: Floats, fraction: float) -> Floats:
    return np.minimum(fraction * (scale + abs(goal.bound) / 500), scale / 2)


def meets(goal: Goal, joint: Floats, strictly: bool = False) -> Bools:
    """Tell whether a goal holds. Unless `strictly`, a value may miss the bound by rounding."""
    gap = goal.target.answer(joint) - goal.bound
    scale = _rounding_scale(goal, joint)
    if goal.relation == "=":
        return np.abs(gap) <= _tolerance(goal, scale, _SLACK if strictly else _EQUAL)
    slack = 0.0 if strictly else _tolerance(goal, scale, _SLACK)
    return gap >= -slack if goal.relation == ">=" else gap <= slack


@dataclass(frozen=True, eq=False)
class Inequality:
    """The goal is met where `plus · joint >= minus · joint`. Both are on [outcome], 0 or more."""

    plus: Floats
    minus: Floats

    @classmethod
    def of(cls, goal: Goal, sign: int, bound: float) -> "Inequality":
        target = goal.target
        weights = sign * (np.array(target.numerator) - bound * np.array(target.denominator or 1))
        return cls(np.maximum(weights, 0), np.maximum(-weights, 0))

    def sides(self, joint: Floats) -> tuple[Floats, Floats]:
        return np.tensordot(self.plus, joint, 1), np.tensordot(self.minus, joint, 1)

    def excess(self, joint: Floats) -> Floats:
        return difference(*self.sides(joint))


def direction(goal: Goal, joint: Floats) -> int:
    """Give 1 if a larger value is what the goal needs, and otherwise -1."""
    if goal.relation == "=":
        return 1 if goal.target.answer(joint) < goal.bound else -1
    return 1 if goal.relation == ">=" else -1


def inequalities(
    goal: Goal, joint: Floats, margin: float = _MARGIN
) -> tuple[Inequality, Inequality]:
    """Multiply a goal out, at its bound and at the value to aim for. `joint` is on [outcome]."""
    sign = direction(goal, joint)
    aim = goal.bound
    if goal.relation != "=":
        aim += sign * float(_tolerance(goal, _rounding_scale(goal, joint), margin))
    return Inequality.of(goal, sign, goal.bound), Inequality.of(goal, sign, aim)
