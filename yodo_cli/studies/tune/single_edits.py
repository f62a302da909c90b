"""Every edit of one parameter that meets the goals.

Where the goals are linear in a parameter, its new value has a closed form. A parameter that several
relevant CPTs share has a higher degree, and a root finder searches for its crossings of each bound.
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
from yodo_cli.engine.budget import NEEDED_PART_MULTIPLE, require_time, time_budget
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
"""a / (a + b), for two sums a and b. It lies in [0, 1], and rises with the goal's value."""
_MARGIN = 5e-11
"""How far past its bound a search aims, since it finds a crossing to about 1e-11."""


def single_edits(constraints: Sequence[Constraint]) -> tuple[Edits, Ints]:
    """Find every single edit that meets all goals, and its parameter."""
    linear, higher_degree = _candidates(constraints)
    feasible, new, complement = nearest_values(
        [constraint.ends(linear) for constraint in constraints]
    )
    crossings = _nearest_crossings(constraints, higher_degree)
    crosses = ~np.isnan(crossings)
    parameters = np.append(linear[feasible], higher_degree[crosses])
    new = np.append(new[feasible], crossings[crosses])
    complement = np.append(complement[feasible], 1 - crossings[crosses])
    return proportional(constraints[0].query.tables, parameters, new, complement), parameters


def closest_values(constraints: Sequence[Constraint]) -> list[float]:
    """Find for each goal the nearest to its bound that any one parameter gets."""
    linear, higher_degree = _candidates(constraints)
    closest = []
    for constraint in constraints:
        sign = direction(constraint.goal, constraint.nominal)
        reached = [closest_value(constraint.ends(linear))]
        if not constraint.met and len(higher_degree):
            best = np.max(sign * _extremes(constraint, higher_degree), initial=-np.inf)
            reached.append(sign * min(float(best), sign * constraint.goal.bound))
        closest.append(max(reached) if sign > 0 else min(reached))
    return closest


def _candidates(constraints: Sequence[Constraint]) -> tuple[Ints, Ints]:
    """List the parameters in which all goals are linear, and the others."""
    parameters = movable(constraints)
    parameters = parameters[~constraints[0].query.tables.parameters.mirrored[parameters]]
    goal_rows = [constraint.query.rows for constraint in constraints]
    nonlinear = np.concatenate([rows.parameters[rows.higher_degree] for rows in goal_rows])
    higher_degree = np.isin(parameters, nonlinear)
    return parameters[~higher_degree], parameters[higher_degree]


def _nearest_crossings(constraints: Sequence[Constraint], parameters: Ints) -> Floats:
    """Find each parameter's nearest value that meets all the goals, or NaN.

    It is an end of the range, or a point at which one of the goals begins to hold.
    """
    if not len(parameters):
        return np.empty(0)
    seconds = len(parameters) * sum(
        seconds_per_curve(constraint.query.inference) for constraint in constraints
    )
    what = f"Searching the functions of {len(parameters):,} parameters that several CPTs share"
    require_time(
        seconds,
        what,
        f"Choose some with {option('only')} or {option('skip')}.",
        time_budget(NEEDED_PART_MULTIPLE),
    )
    tables = constraints[0].query.tables
    candidates = [{0.0, 1.0} for _ in parameters]
    for constraint in constraints:
        for values, crossings in zip(candidates, _crossings(constraint, parameters), strict=True):
            values.update(crossings)
    nearest = np.full(len(parameters), np.nan)
    for position, nominal in enumerate(current(tables, parameters)):
        for _, value in sorted((abs(value - nominal), value) for value in candidates[position]):
            new = np.array([value])
            edit = proportional(tables, parameters[[position]], new, 1 - new)[0]
            if all(
                meets(constraint.goal, constraint.posterior(edit)) for constraint in constraints
            ):
                nearest[position] = value
                break
    return nearest


def _crossings(constraint: Constraint, parameters: Ints) -> list[list[float]]:
    """List for each parameter the values at which a goal passes its bound."""
    _, aim = inequalities(constraint.goal, constraint.nominal, _MARGIN)
    query = constraint.query
    sums = np.array([aim.plus, aim.minus])
    if not (sums.any(axis=1).all() and (sums @ constraint.nominal).any()):
        return [[] for _ in parameters]
    log10_evidence = float(query.evaluate().log10_evidence[0])
    values = current(query.tables, parameters)
    degrees = query.degree[parameters].clip(1)
    searches = [
        search_stretches(
            Start(
                value, sums @ constraint.nominal, log10_evidence, degree, _may_vanish(constraint)
            ),
            _SIDES,
        )
        for value, degree in zip(values.tolist(), degrees.tolist(), strict=True)
    ]
    return [
        [begin for begin, _, _ in stretches[1:]]
        for stretches in _run_on_sums(constraint, sums, searches, parameters)
    ]


def _extremes(constraint: Constraint, parameters: Ints) -> Floats:
    """Find the lowest and the highest value of a goal over the whole range of each parameter."""
    target, query = constraint.goal.target, constraint.query
    sums = (
        np.array([target.numerator, target.denominator]) if target.denominator else target.fractions
    )

    def search(degree: int) -> Search[list[float]]:
        posterior, log10_evidence = yield np.array([0.5])
        if log10_evidence[0] == -np.inf:
            return []
        start = Start(0.5, posterior[:, 0], log10_evidence[0], degree, _may_vanish(constraint))
        curve = yield from search_curve(start, _FIRST_OF_TWO, spread=1.0)
        return [curve.swing_low, curve.swing_high]

    searches = [search(int(degree)) for degree in query.degree[parameters].clip(1)]
    fractions = np.concatenate(_run_on_sums(constraint, sums, searches, parameters))
    with np.errstate(divide="ignore"):
        low, high = constraint.goal.range
        return fractions / (1 - fractions) if target.denominator else low + (high - low) * fractions


def _may_vanish(constraint: Constraint) -> bool:
    """Tell whether a goal's denominator can be 0 with the parameter at 0 or at 1."""
    return bool(constraint.goal.evidence or constraint.goal.target.denominator)


def _run_on_sums(
    constraint: Constraint, sums: Floats, searches: Sequence[Search[T]], parameters: Ints
) -> list[T]:
    """Run searches that see two weighted `sums` of a goal's outcomes in place of the outcomes."""
    inference = constraint.query.inference
    finder = CurveFinder(inference, 0.0)

    def evaluate(numbers: Ints, values: Floats) -> Reply:
        evidence = likelihoods(inference.query)
        posterior, log10_evidence = finder.evaluate(parameters, evidence, False, numbers, values)
        weighted_sums = sums @ posterior
        return weighted_sums, np.where(weighted_sums.any(axis=0), log10_evidence, -np.inf)

    return run_searches(searches, evaluate)
