"""A change across the network that meets all the goals with a locally smallest KL divergence."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.edits import NO_EDIT, Edit, applied, current, edit_to
from yodo_cli.analysis.formulas import difference
from yodo_cli.analysis.ranking import exact_order
from yodo_cli.analysis.sensitivity import LARGEST_GRADIENT
from yodo_cli.analysis.tuning.attainment import direction, inequalities, meets
from yodo_cli.analysis.tuning.descent import Descent, FreeRows, Iterate
from yodo_cli.analysis.tuning.one_table import closest_table, least_change
from yodo_cli.engine import costs
from yodo_cli.engine.budget import time_budget
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.studies.distances import JointDistances
from yodo_cli.studies.tune.constraints import Constraint, movable
from yodo_cli.studies.tune.single_edits import single_edits

_LIFT = 0.01
"""What is added to each zero, where a search has to start from positive values."""
_SLACK_EXCESS = 50.0
"""Replaces the infinite excess of a goal that is met whatever the positive entries are."""
_MOST_TABLES = 200
_RESTARTS = 4
_FEWEST_EVALUATIONS = 100
_MOST_EVALUATIONS = 5000
"""Between these two, the time budget decides."""


@dataclass(frozen=True, eq=False)
class SearchResult:
    edit: Edit
    """The change of least divergence that meets the goals, or else the one that comes closest."""
    met: bool
    converged: bool = True
    """False if the search ran out of steps while the divergence was still falling."""


def search_network(
    constraints: Sequence[Constraint], distances: JointDistances, progress: Callable[[float], None]
) -> SearchResult:
    """Descend from up to two starting points, and keep the change with the least divergence."""

    def divergence(result: SearchResult) -> float:
        return distances.divergence(result.edit)

    problem = _Optimisation(constraints, distances, progress)
    start = problem.feasible_start()
    results = [problem.descend(start.edit)] if start.met else []
    # The search is local. The best single edit is a result to beat, and else a second start.
    singles, _ = single_edits(constraints)
    measured = distances.measure(singles)
    by_divergence = (singles[position] for position in exact_order(measured.kl, measured.cd))
    single = next(filter(problem.meets, by_divergence), None)
    if single is not None:
        results.insert(0, SearchResult(single, met=True))
        if min(results, key=divergence) is results[0]:
            results.append(problem.descend(single))
    return min(results, key=divergence, default=start)


class _Optimisation:
    """The divergence to minimise and the goals to meet, over the entries that may change."""

    def __init__(
        self,
        constraints: Sequence[Constraint],
        distances: JointDistances,
        progress: Callable[[float], None],
    ) -> None:
        self._constraints = constraints
        self._progress = progress
        self._tables = constraints[0].query.tables
        self._free = movable(constraints)
        _, row = np.unique(self._tables.parameters.row_id[self._free], return_inverse=True)
        probability = distances.row_probability[self._free]
        # A row of probability 0 could change at no cost. It should change only where it must.
        weight = np.where(probability > 0, probability.clip(1e-100), 1.0)
        self._rows = FreeRows(current(self._tables, self._free), weight, row)
        equality = [
            constraint.goal.relation == "=" and not _has_extreme_bound(constraint)
            for constraint in constraints
        ]
        self._descent = Descent(self._rows, np.array(equality), self._evaluate, self._exhausted)
        # Counted in predicted time and never on a clock, so that one job always gets one answer.
        seconds = costs.DESCENT_ENTRY_SECONDS * len(self._free)
        seconds += sum(3 * constraint.query.forward_seconds for constraint in constraints)
        self._evaluations = 0
        self._most_evaluations = np.clip(
            time_budget(2) / seconds, _FEWEST_EVALUATIONS, _MOST_EVALUATIONS
        )
        self._relevant: list[tuple[Ints, Ints]] = []
        """For each goal, its free parameters' positions among all free ones and in its rows."""
        for constraint in constraints:
            _, in_free, in_rows = np.intersect1d(
                self._free,
                constraint.query.rows.parameters,
                assume_unique=True,
                return_indices=True,
            )
            self._relevant.append((in_free, in_rows))

    def meets(self, edit: Edit) -> bool:
        return all(
            meets(constraint.goal, constraint.posterior(edit)) for constraint in self._constraints
        )

    def feasible_start(self) -> SearchResult:
        """Find any change that meets the goals, or else the one that comes closest."""
        if not len(self._free):
            return SearchResult(NO_EDIT, met=False)
        tried = []
        for values in self._starts():
            point = self._descent.approach(values)
            if point is not None and point.met:
                return SearchResult(self._edit(point.values), met=True)
            tried.append(values if point is None else point.values)
        return SearchResult(self._edit(min(tried, key=self._violation)), met=False)

    def _starts(self) -> Iterator[Floats]:
        rows = self._rows
        yield rows.original
        # Newton's steps multiply the entries, so they neither raise a zero nor reach one.
        zeros = rows.original == 0
        lifted = np.where(zeros, _LIFT, rows.original)
        lifted /= rows.total(lifted)
        if zeros.any():
            yield lifted
        yield self._greedy_start(NO_EDIT)
        if zeros.any():
            yield self._greedy_start(self._edit(lifted))
        if len(self._constraints) > 1:
            # Conflicting goals can hold the search at a local optimum that meets neither.
            generator = np.random.default_rng(0)
            for _ in range(_RESTARTS):
                perturbed = (lifted + _LIFT) * generator.lognormal(size=len(lifted))
                yield perturbed / rows.total(perturbed)

    def descend(self, edit: Edit) -> SearchResult:
        """Lower the divergence of an edit that meets the goals."""
        point = self._evaluate(applied(self._tables, edit)[self._free])
        if point is None:
            return SearchResult(edit, met=True)
        point, converged = self._descent.descend(point)
        return SearchResult(self._edit(point.values), met=True, converged=converged)

    def _exhausted(self) -> bool:
        return bool(self._evaluations >= self._most_evaluations)

    def _edit(self, values: Floats) -> Edit:
        return edit_to(self._tables, self._free, values)

    def _violation(self, values: Floats) -> float:
        """Add up how far the goals that are not met are from their bounds."""
        total = 0.0
        for constraint in self._constraints:
            goal, posterior = constraint.goal, constraint.posterior(Edit(self._free, values))
            if not meets(goal, posterior):
                total += abs(float(goal.target.answer(posterior)) - goal.bound)
        return np.inf if np.isnan(total) else total

    def _greedy_start(self, edit: Edit) -> Floats:
        """For each goal in turn, change the most helpful CPT to its limit until one is enough."""
        for constraint in sorted(self._constraints, key=_has_extreme_bound):
            for _ in range(int(min(_MOST_TABLES, self._most_evaluations / 4))):
                improved = _greedy_step(constraint, edit)
                if improved is None:
                    break
                edit = improved
        return applied(self._tables, edit)[self._free]

    def _evaluate(self, values: Floats) -> Iterate | None:
        """Infer each goal's excess and its gradient. Give None where a goal has no value."""
        self._evaluations += 1
        self._progress(min(self._evaluations / self._most_evaluations, 1.0))
        excess = np.full(len(self._constraints), _SLACK_EXCESS)
        slopes = np.zeros((len(self._constraints), len(values)))
        met = strictly_met = True
        for index, constraint in enumerate(self._constraints):
            goal, query = constraint.goal, constraint.query
            evaluation = query.evaluate(Edit(self._free, values))
            joint = evaluation.posterior[:, 0]
            holds = bool(meets(goal, joint))
            met &= holds
            # A goal that begins on its bound may stay there.
            strictly_met &= holds and (constraint.met or bool(meets(goal, joint, strictly=True)))
            if np.isnan(goal.target.answer(joint)):
                return None
            _, inequality = inequalities(
                goal, constraint.nominal if goal.relation == "=" else joint
            )
            sides = np.array(inequality.sides(joint))
            if _has_extreme_bound(constraint) or not sides.all():
                if not holds:
                    return None
                excess[index] = 0.0 if self._descent.equality[index] else _SLACK_EXCESS
                continue
            # excess = ln(plus) - ln(minus), so its gradient is ∇plus / plus - ∇minus / minus.
            in_free, in_rows = self._relevant[index]
            gradient = query.gradient(evaluation, np.array([inequality.plus, inequality.minus]))
            with np.errstate(over="ignore"):
                by_parameter = query.rows.merged(gradient.T)[query.rows.entries[in_rows]]
                plus, minus = (by_parameter.T / sides[:, None]).clip(max=LARGEST_GRADIENT**0.3)
            excess[index] = np.log(sides[0]) - np.log(sides[1])
            slopes[index, in_free] = difference(plus, minus)
        slopes -= self._rows.total(slopes * values)
        return Iterate(values, excess, slopes, met, strictly_met)


def _greedy_step(constraint: Constraint, edit: Edit) -> Edit | None:
    """Add a change of one CPT that meets the goal, or else the one that comes closest to it.

    Give None if the goal is met already, has no value, or cannot be brought any closer.
    """
    goal, joint = constraint.goal, constraint.posterior(edit)
    reached = float(goal.target.answer(joint))
    if meets(goal, joint) or np.isnan(reached):
        return None
    sign = direction(goal, joint)
    best = None
    for variable, effect in constraint.effects(edit).items():
        sufficient = least_change(effect)
        if sufficient is not None:
            return constraint.with_cpt(variable, sufficient, edit)
        limit, cpt = closest_table(effect, effect.free)
        if sign * limit > sign * reached and not np.isclose(limit, reached, rtol=1e-12, atol=0):
            reached = limit
            best = variable, cpt
    if best is None:
        return None
    variable, cpt = best
    return constraint.with_cpt(variable, cpt, edit)


def _has_extreme_bound(constraint: Constraint) -> bool:
    """Tell whether the bound is an end of the range, which only exact zeros can reach."""
    return constraint.goal.bound in constraint.goal.range
