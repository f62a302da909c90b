"""How a goal stands, from the probabilities of its outcomes.

`joint` holds P(outcome, findings), up to a common factor, on the axes [outcome, ...]. Multiplied
out, a goal says that one weighted sum of them is at least another. Both are linear in any table
(Chan and Darwiche, UAI 2004).
"""

from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.formulas import difference
from yodo_cli.model.arrays import NOISE, Bools, Floats
from yodo_cli.parsing.goals import Goal

_SLACK = 4 * NOISE
"""A value this close to its bound, relative to `_room`, is on it."""
_EQUAL = 1e-10
_MARGIN = 20 * NOISE
"""A change aims this far past the bound, so that any program's rounding leaves the goal met."""


def _room(goal: Goal, joint: Floats) -> Floats:
    """Give the size that rounding near the bound is relative to."""
    low, high = goal.range
    with np.errstate(invalid="ignore"):
        terms = np.tensordot(np.abs(goal.target.numerator or ()), joint, 1) / joint.sum(axis=0)
    return np.minimum(min(goal.bound - low, high - goal.bound), np.fmax(terms, abs(goal.bound)))


def _allowance(goal: Goal, room: Floats, share: float) -> Floats:
    return np.minimum(share * (room + abs(goal.bound) / 500), room / 2)


def meets(goal: Goal, joint: Floats, strictly: bool = False) -> Bools:
    """Tell whether a goal holds. Unless `strictly`, a value may miss the bound by rounding."""
    gap, room = goal.target.answer(joint) - goal.bound, _room(goal, joint)
    if goal.relation == "=":
        return np.abs(gap) <= _allowance(goal, room, _SLACK if strictly else _EQUAL)
    slack = 0.0 if strictly else _allowance(goal, room, _SLACK)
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


def direction(goal: Goal, now: Floats) -> int:
    """Give 1 if a larger value is what the goal needs, and otherwise -1."""
    rises = goal.target.answer(now) < goal.bound if goal.relation == "=" else goal.relation == ">="
    return 1 if rises else -1


def inequalities(goal: Goal, now: Floats, margin: float = _MARGIN) -> tuple[Inequality, Inequality]:
    """Multiply a goal out, at its bound and at the value to aim for. `now` is on [outcome]."""
    sign = direction(goal, now)
    margin = 0.0 if goal.relation == "=" else float(_allowance(goal, _room(goal, now), margin))
    return Inequality.of(goal, sign, goal.bound), Inequality.of(
        goal, sign, goal.bound + sign * margin
    )
