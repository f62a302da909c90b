"""The nearest value at which a single parameter meets the goals, for all parameters at once.

Chan and Darwiche, "When do numbers really matter?" (JAIR 17, 2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.crossings.linear import meeting_point
from yodo_cli.analysis.tuning.attainment import direction, inequalities, meets
from yodo_cli.model.arrays import Bools, Floats
from yodo_cli.parsing.goals import Goal


@dataclass(frozen=True, eq=False)
class GoalEnds:
    """A goal's outcomes as things stand, on [outcome], and at θ = 0 and 1, on [outcome, θ]."""

    goal: Goal
    now: Floats
    at_zero: Floats
    at_one: Floats


def nearest_values(goals: Sequence[GoalEnds]) -> tuple[Bools, Floats, Floats]:
    """Find which parameters can meet all the goals, the new θ of each, and its 1 - θ.

    The last is computed by itself, because the siblings of a θ close to 1 need its digits.
    Each goal holds on an interval, so the nearest value is that of the goal that is furthest away.
    """
    first, *others = [_crossing(ends) for ends in goals if not meets(ends.goal, ends.now)]
    capable, rises, new, remainder = first
    for also, _, other, other_remainder in others:
        further = (other * remainder > new * other_remainder) == rises
        capable = capable & also
        new, remainder = np.where(further, (other, other_remainder), (new, remainder))
    for ends in goals:
        capable = capable & meets(ends.goal, ends.at_zero * remainder + ends.at_one * new)
    return capable, new, remainder


def _crossing(ends: GoalEnds) -> tuple[Bools, Bools, Floats, Floats]:
    """Solve a goal that is not met: whether it can be, whether θ must rise, θ and 1 - θ."""
    bound, aim = inequalities(ends.goal, ends.now)
    both = (ends.at_zero, ends.at_one)
    # An end at which the findings are impossible has an excess of 0 too, and meets nothing.
    falls, rises = (
        ((bound.excess(end) >= 0) & ~np.isnan(ends.goal.target.answer(end))) | meets(ends.goal, end)
        for end in both
    )
    at_zero, at_one = (aim.excess(end) for end in both)
    # Where only the very end is good enough, its excess is 0 or a hair less, and θ goes there.
    good, bad = np.where(rises, (at_one, at_zero), (at_zero, at_one))
    good, bad = good.clip(0), np.where(bad < 0, -bad, 1.0)
    from_bad, from_good = meeting_point(bad, good)
    new, remainder = np.where(rises, (from_bad, from_good), (from_good, from_bad))
    return falls != rises, rises, new, remainder


def closest_value(ends: GoalEnds) -> float:
    """Find the nearest to the goal that any one parameter gets. Short of it, θ is 0 or 1."""
    goal, sign = ends.goal, direction(ends.goal, ends.now)
    if meets(goal, ends.now):
        return float(goal.target.answer(ends.now))
    joint = np.column_stack([ends.now, ends.at_zero, ends.at_one])
    return sign * min(float(np.nanmax(sign * goal.target.answer(joint))), sign * goal.bound) + 0.0
