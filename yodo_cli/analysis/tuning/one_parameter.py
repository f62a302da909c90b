"""The nearest value at which a single parameter meets the goals, for all parameters at once.

The joint is linear in a parameter θ: joint(θ) = (1 - θ)·joint(0) + θ·joint(1). So is the excess of
a goal's inequality, and the goal begins to hold where that crosses 0 (Chan and Darwiche, "When do
numbers really matter?", JAIR 17, 2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yodo_cli.analysis.crossings.linear import meeting_point
from yodo_cli.analysis.tuning.attainment import direction, inequalities, meets
from yodo_cli.model.arrays import Bools, Floats
from yodo_cli.parsing.goals import Goal


@dataclass(frozen=True, eq=False)
class GoalEnds:
    """A goal's nominal joint on [outcome], and that at θ = 0 and 1 on [outcome, parameter]."""

    goal: Goal
    nominal: Floats
    at_zero: Floats
    at_one: Floats


class _GoalCrossing(NamedTuple):
    """Where one goal begins to hold. All arrays have the axis [parameter]."""

    feasible: Bools
    rises: Bools
    """Whether θ has to rise."""
    value: Floats
    complement: Floats


def nearest_values(goals: Sequence[GoalEnds]) -> tuple[Bools, Floats, Floats]:
    """Find which parameters can meet all the goals, the new θ of each, and its 1 - θ.

    The last is computed separately, because the rest of a row needs its digits if θ is close to 1.
    Each goal holds on an interval, so the nearest value is that of the goal that is furthest away.
    """
    first, *others = [_crossing(ends) for ends in goals if not meets(ends.goal, ends.nominal)]
    feasible, rises, new, complement = first
    for other in others:
        # This compares the odds, which keep their digits close to 0 and close to 1.
        further = (other.value * complement > new * other.complement) == rises
        feasible = feasible & other.feasible
        new = np.where(further, other.value, new)
        complement = np.where(further, other.complement, complement)
    for ends in goals:
        feasible = feasible & meets(ends.goal, ends.at_zero * complement + ends.at_one * new)
    return feasible, new, complement


def _crossing(ends: GoalEnds) -> _GoalCrossing:
    """Solve a goal that is not met."""
    goal = ends.goal
    bound, aim = inequalities(goal, ends.nominal)

    def holds(joint: Floats) -> Bools:
        # Where the evidence is impossible the excess is 0 too, but the goal is not met.
        possible = ~np.isnan(goal.target.answer(joint))
        return ((bound.excess(joint) >= 0) & possible) | meets(goal, joint)

    falls, rises = holds(ends.at_zero), holds(ends.at_one)
    at_zero, at_one = aim.excess(ends.at_zero), aim.excess(ends.at_one)
    # Where only the very end meets the goal, its excess is 0 or slightly less, and θ goes there.
    surplus = np.where(rises, at_one, at_zero).clip(0)
    deficit = -np.where(rises, at_zero, at_one)
    from_unmet_end, from_met_end = meeting_point(np.where(deficit > 0, deficit, 1.0), surplus)
    return _GoalCrossing(
        feasible=falls != rises,
        rises=rises,
        value=np.where(rises, from_unmet_end, from_met_end),
        complement=np.where(rises, from_met_end, from_unmet_end),
    )


def closest_value(ends: GoalEnds) -> float:
    """Find the value nearest to the bound that one parameter can give. Short of it, θ is 0 or 1."""
    goal = ends.goal
    if meets(goal, ends.nominal):
        return float(goal.target.answer(ends.nominal))
    sign = direction(goal, ends.nominal)
    answers = goal.target.answer(np.column_stack([ends.nominal, ends.at_zero, ends.at_one]))
    best = float(np.nanmax(sign * answers))
    # Adding 0 turns -0.0 into 0.0.
    return sign * min(best, sign * goal.bound) + 0.0
