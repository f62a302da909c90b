"""A change across the network that meets all the goals with a locally smallest KL divergence."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.edits import NO_EDIT, Edit, applied, current, edit_to
from yodo_cli.analysis.formulas import difference
from yodo_cli.analysis.sensitivity import LARGEST
from yodo_cli.analysis.tuning.attainment import direction, inequalities, meets
from yodo_cli.analysis.tuning.descent import Descent, FreeRows, Iterate
from yodo_cli.analysis.tuning.one_table import closest_table, least_change
from yodo_cli.engine import costs
from yodo_cli.engine.budget import time_budget
from yodo_cli.model.arrays import Floats
from yodo_cli.studies.distances import JointDistances
from yodo_cli.studies.tune.constraints import Constraint, movable
from yodo_cli.studies.tune.single_edits import single_edits

_LIFT = 0.01
"""The share of a row that its zeros get, where a search has to start from positive values."""
_FAR = 50.0
"""Stands in for the excess of a goal that is met whatever the positive entries are."""
_MOST_TABLES = 200
_RESTARTS = 4
_RUNS = (100, 5000)
"""The fewest and the most evaluations. Between these, the time budget decides."""


@dataclass(frozen=True, eq=False)
class SearchResult:
    edit: Edit
    """The cheapest change that meets the goals, or else the one that comes closest."""
    met: bool
    settled: bool = True
    """False if the search ran out of steps while the divergence was still falling."""


def search_network(
    constraints: Sequence[Constraint], distances: JointDistances, progress: Callable[[float], None]
) -> SearchResult:
    """Descent from two starts, and keep the change with the smaller divergence."""
    problem = _Optimisation(constraints, distances, progress)
    found = []
    start = problem.start()
    if start.met:
        found.append(problem.descend(start.edit))
    # The search is local. The best single parameter is a second start, and a result to beat.
    singles = single_edits(constraints)[0]
    order = distances.measure(singles)
    best = (singles[at] for at in np.lexsort((order.cd, order.kl)))
    if single := next(filter(problem.meets, best), None):
        found.insert(0, SearchResult(single, met=True))
        if min(found, key=lambda each: distances.divergence(each.edit)) is found[0]:
            found.append(problem.descend(single))
    return min(found, key=lambda each: distances.divergence(each.edit), default=start)


class _Optimisation:
    """The divergence to minimise and the goals to meet, over the entries that may move."""

    def __init__(
        self,
        constraints: Sequence[Constraint],
        distances: JointDistances,
        progress: Callable[[float], None],
    ) -> None:
        self._constraints, self._tables, self._free = (
            constraints,
            constraints[0].query.tables,
            movable(constraints),
        )
        _, row = np.unique(self._tables.parameters.row_id[self._free], return_inverse=True)
        reach = distances.reach[self._free]
        # A row that never applies would move for nothing. It should move only where it must.
        weight = np.where(reach > 0, reach.clip(1e-100), 1.0)
        self._rows = FreeRows(current(self._tables, self._free), weight, row)
        equal = np.array([each.goal.relation == "=" and not _extreme(each) for each in constraints])
        self._descent = Descent(self._rows, equal, self._evaluate, self._spent)
        # Counted in predicted time and never on a clock, so that one job always gets one answer.
        seconds = costs.DESCENT_ENTRY_SECONDS * len(self._free) + sum(
            3 * each.query.forward_seconds for each in constraints
        )
        self._runs, self._most_runs = 0, np.clip(time_budget(2) / seconds, *_RUNS)
        self._progress = progress
        self._places = [
            np.intersect1d(self._free, each.query.rows.parameters, True, True)[1:]
            for each in constraints
        ]

    def meets(self, edit: Edit) -> bool:
        return all(meets(each.goal, each.posterior(edit)) for each in self._constraints)

    def start(self) -> SearchResult:
        """Find any change that meets the goals, or else the closest one found."""
        if not len(self._free):
            return SearchResult(NO_EDIT, met=False)
        tried = []
        for values in self._starts():
            point = self._descent.approach(values)
            if point is not None and point.met:
                return SearchResult(self._edit(point.values), met=True)
            tried.append(values if point is None else point.values)
        return SearchResult(self._edit(min(tried, key=self._miss)), met=False)

    def _starts(self) -> Iterator[Floats]:
        rows = self._rows
        yield rows.original
        # Newton's steps multiply the entries, so they neither raise a zero nor reach one.
        lifted = rows.original + _LIFT * (rows.original == 0)
        lifted /= rows.total(lifted)
        if zeros := (rows.original == 0).any():
            yield lifted
        yield self._climb(NO_EDIT)
        if zeros:
            yield self._climb(self._edit(lifted))
        # Goals that pull against each other can hold the search in a corner that meets neither.
        generator = np.random.default_rng(0)
        for _ in range(_RESTARTS if len(self._constraints) > 1 else 0):
            shaken = (lifted + _LIFT) * generator.lognormal(size=len(lifted))
            yield shaken / rows.total(shaken)

    def descend(self, edit: Edit) -> SearchResult:
        point = self._evaluate(applied(self._tables, edit)[self._free])
        if point is None:
            return SearchResult(edit, met=True)
        point, settled = self._descent.descend(point)
        return SearchResult(self._edit(point.values), True, settled)

    def _spent(self) -> bool:
        return bool(self._runs >= self._most_runs)

    def _edit(self, values: Floats) -> Edit:
        return edit_to(self._tables, self._free, values)

    def _miss(self, values: Floats) -> float:
        """Measure how far the goals that are not met are from their bounds, together."""
        standing = [
            (each.goal, each.posterior(Edit(self._free, values))) for each in self._constraints
        ]
        miss = sum(
            abs(float(g.target.answer(at)) - g.bound) for g, at in standing if not meets(g, at)
        )
        return np.inf if np.isnan(miss) else miss

    def _climb(self, edit: Edit) -> Floats:
        """For each goal in turn, push the most helpful table to its limit until one is enough."""
        for each in sorted(self._constraints, key=_extreme):
            for _ in range(int(min(_MOST_TABLES, self._most_runs / 4))):
                joint = each.posterior(edit)
                if meets(each.goal, joint) or np.isnan(
                    reached := float(each.goal.target.answer(joint))
                ):
                    break
                sign, best = direction(each.goal, joint), None
                for variable, effect in each.effects(edit).items():
                    if (enough := least_change(effect)) is not None:
                        best = variable, enough
                        break
                    limit, table = closest_table(effect, effect.free)
                    if sign * limit > sign * reached and not np.isclose(limit, reached, 1e-12, 0):
                        reached, best = limit, (variable, table)
                if best is None:
                    break
                edit = each.with_table(*best, edit)
        return applied(self._tables, edit)[self._free]

    def _evaluate(self, values: Floats) -> Iterate | None:
        """Infer how the goals stand and their gradients, or None where one has no value."""
        self._runs += 1
        self._progress(min(self._runs / self._most_runs, 1.0))
        excess, slopes = (
            np.full(len(self._constraints), _FAR),
            np.zeros((len(self._constraints), len(values))),
        )
        met = strictly_met = True
        for at, each in enumerate(self._constraints):
            ours, theirs = self._places[at]
            goal, query = each.goal, each.query
            evaluation = query.evaluate(Edit(self._free, values))
            joint = evaluation.posterior[:, 0]
            holds = bool(meets(goal, joint))
            met &= holds
            # A goal that begins on its bound may stay there.
            strictly_met &= holds and (each.met or bool(meets(goal, joint, strictly=True)))
            if np.isnan(goal.target.answer(joint)):
                return None
            _, inequality = inequalities(goal, each.now if goal.relation == "=" else joint)
            sides = np.array(inequality.sides(joint))
            if _extreme(each) or not sides.all():
                if not holds:
                    return None
                excess[at] = 0.0 if self._descent.equal[at] else _FAR
                continue
            gradient = query.gradient(evaluation, np.array([inequality.plus, inequality.minus]))
            with np.errstate(over="ignore"):
                own = query.rows.merged(gradient.T)[query.rows.entries[theirs]]
                plus, minus = own.T / sides[:, None]
            excess[at] = np.log(sides[0]) - np.log(sides[1])
            slopes[at, ours] = difference(plus.clip(max=LARGEST**0.3), minus.clip(max=LARGEST**0.3))
        slopes -= self._rows.total(slopes * values)
        return Iterate(values, excess, slopes, met, strictly_met)


def _extreme(each: Constraint) -> bool:
    """Tell whether the bound is an end of the range, which only exact zeros can reach."""
    return each.goal.bound in each.goal.range
