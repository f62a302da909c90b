"""Every edit of one parameter that meets the goals.

Where the goals are linear in a parameter, its new value has a closed form. Where it stands in
several of their tables, each goal's curve is searched for the points at which it crosses its bound.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from yodo_cli.analysis.crossings.curves import (
    Ratio,
    Reply,
    Search,
    Start,
    run_searches,
    search_curve,
    search_stretches,
)
from yodo_cli.analysis.edits import Edits, current, proportional
from yodo_cli.analysis.tuning.attainment import direction, inequalities, meets
from yodo_cli.analysis.tuning.one_parameter import closest_value, nearest_values
from yodo_cli.engine.budget import NEEDED, require_time, time_budget
from yodo_cli.engine.inference import likelihoods
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.conclusions import Conclusion
from yodo_cli.spelling import option
from yodo_cli.studies.oneway.curves import CurveFinder, seconds_per_curve
from yodo_cli.studies.tune.constraints import Constraint, movable

T = TypeVar("T")

_SIDES = Conclusion(("met", "missed"))
"""A goal, multiplied out, compares two weighted sums of its outcomes."""
_FIRST_OF_TWO = Ratio((1, 0), (1, 1))
_MARGIN = 5e-11
"""How far past its bound a search aims, since it finds a crossing to about 1e-11."""


def single_edits(constraints: Sequence[Constraint]) -> tuple[Edits, Ints]:
    """Find every single edit that meets all goals, and its parameter."""
    linear, curved = _candidates(constraints)
    capable, new, remainder = nearest_values([each.ends(linear) for each in constraints])
    crossed = _nearest_crossings(constraints, curved)
    found = ~np.isnan(crossed)
    chosen = np.append(linear[capable], curved[found])
    values = (
        np.append(new[capable], crossed[found]),
        np.append(remainder[capable], 1 - crossed[found]),
    )
    return proportional(constraints[0].query.tables, chosen, *values), chosen


def closest_values(constraints: Sequence[Constraint]) -> list[float]:
    """Find for each goal the nearest to its bound that any one parameter gets."""
    linear, curved = _candidates(constraints)
    closest = []
    for each in constraints:
        sign, reached = direction(each.goal, each.now), [closest_value(each.ends(linear))]
        if not each.met and len(curved):
            best = np.max(sign * _extremes(each, curved), initial=-np.inf)
            reached.append(sign * min(float(best), sign * each.goal.bound))
        closest.append(max(reached) if sign > 0 else min(reached))
    return closest


def _candidates(constraints: Sequence[Constraint]) -> tuple[Ints, Ints]:
    """List the parameters in which all goals are linear, and the others."""
    own = movable(constraints)
    own = own[~constraints[0].query.tables.parameters.mirrored[own]]
    rows = [each.query.rows for each in constraints]
    curved = np.isin(own, np.concatenate([each.parameters[each.higher_degree] for each in rows]))
    return own[~curved], own[curved]


def _nearest_crossings(constraints: Sequence[Constraint], parameters: Ints) -> Floats:
    """Find each parameter's nearest value that meets all the goals, or NaN.

    It is an end of the range, or a point at which one of the goals begins to hold.
    """
    if not len(parameters):
        return np.empty(0)
    seconds = len(parameters) * sum(seconds_per_curve(each.query.inference) for each in constraints)
    what = f"Searching the functions of {len(parameters):,} parameters that several CPTs share"
    require_time(
        seconds,
        what,
        f"Choose some with {option('only')} or {option('skip')}.",
        time_budget(NEEDED),
    )
    tables, points = constraints[0].query.tables, [{0.0, 1.0} for _ in parameters]
    for each in constraints:
        for own, more in zip(points, _crossings(each, parameters), strict=True):
            own.update(more)
    nearest = np.full(len(parameters), np.nan)
    for at, value in enumerate(current(tables, parameters)):
        for _, point in sorted((abs(point - value), point) for point in points[at]):
            edit = proportional(tables, parameters[at : at + 1], *np.array([[point], [1 - point]]))[
                0
            ]
            if all(meets(each.goal, each.posterior(edit)) for each in constraints):
                nearest[at] = point
                break
    return nearest


def _crossings(each: Constraint, parameters: Ints) -> list[list[float]]:
    """List for each parameter the values at which a goal passes its bound."""
    _, aim = inequalities(each.goal, each.now, _MARGIN)
    sums, query = np.array([aim.plus, aim.minus]), each.query
    if not (sums.any(axis=1).all() and (sums @ each.now).any()):
        return [[] for _ in parameters]
    log10_evidence = float(query.evaluate().log10_evidence[0])
    values, degrees = current(query.tables, parameters), query.degree[parameters].clip(1)
    searches = [
        search_stretches(
            Start(value, sums @ each.now, log10_evidence, degree, _may_vanish(each)), _SIDES
        )
        for value, degree in zip(values.tolist(), degrees.tolist(), strict=True)
    ]
    return [[begin for begin, _, _ in own[1:]] for own in _run(each, sums, searches, parameters)]


def _extremes(each: Constraint, parameters: Ints) -> Floats:
    """Find the lowest and the highest value of a goal over the whole range of each parameter."""
    target, query = each.goal.target, each.query
    sums = (
        np.array([target.numerator, target.denominator]) if target.denominator else target.fractions
    )

    def search(degree: int) -> Search[list[float]]:
        posterior, evidence = yield np.array([0.5])
        if evidence[0] == -np.inf:
            return []
        start = Start(0.5, posterior[:, 0], evidence[0], degree, _may_vanish(each))
        curve = yield from search_curve(start, _FIRST_OF_TWO, spread=1.0)
        return [curve.swing_low, curve.swing_high]

    searches = [search(int(degree)) for degree in query.degree[parameters].clip(1)]
    shares = np.concatenate(_run(each, sums, searches, parameters))
    with np.errstate(divide="ignore"):
        low, high = each.goal.range
        return shares / (1 - shares) if target.denominator else low + (high - low) * shares


def _may_vanish(each: Constraint) -> bool:
    """Tell whether a goal can lose its value at 0 or at 1."""
    return bool(each.goal.evidence or each.goal.target.denominator)


def _run(
    each: Constraint, sums: Floats, searches: Sequence[Search[T]], parameters: Ints
) -> list[T]:
    """Run searches that see two weighted `sums` of a goal's outcomes in place of the outcomes."""

    inference = each.query.inference
    finder = CurveFinder(inference, 0.0)

    def evaluate(numbers: Ints, values: Floats) -> Reply:
        evidence = likelihoods(inference.query)
        posterior, log10_evidence = finder.evaluate(parameters, evidence, False, numbers, values)
        both = sums @ posterior
        return both, np.where(both.any(axis=0), log10_evidence, -np.inf)

    return run_searches(searches, evaluate)
