"""Each parameter's admissible region: the values for which the best strategy stays best."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.decide.regions import NEAR_ZERO, Ends, curved_ends, straight_ends
from yodo_cli.model.arrays import Floats, Ints, starts
from yodo_cli.model.payoffs import NOTHING
from yodo_cli.studies.decide.contest import contest_of
from yodo_cli.studies.decide.solver import search_seconds
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.decide.ways import Powers, Probabilities, Utilities, Ways, with_payoffs

_MOST_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Found:
    """The regions of some parameters. An end that is never met is NaN."""

    parameters: Ints
    ends: Floats
    """[parameter, side]"""
    distance: Floats
    changes: list[str | None]
    """The first choice that changes at the nearer end."""


class RangeFinder:
    def __init__(self, strategy: Strategy, queries: int) -> None:
        """`queries` is the number of those in the batch, which share what is compiled."""
        self._strategy, self._solver, self._queries = strategy, strategy.solver, queries
        self._model = strategy.diagram.model
        self._contest = contest_of(strategy.solver, strategy.best)
        self._parameters = self._model.total.tables.parameters

    def search(self, parameters: Ints) -> Iterator[Found]:
        """Search in the given order, a few at a time, for as long as the time budget allows.

        A two-state row is given by its first entry, and stands for both.
        """
        passes, count = self._solver.quick, len(self._parameters)
        degrees = np.append(self._parameters.spans, self._model.payoffs.degrees)[parameters]
        costs = np.array([2 * self._contest.passes(degree) for degree in degrees.tolist()])
        passes.evaluator.expect(int(costs.sum()), self._queries)
        passes.evaluator.spent, done = 0.0, 0
        while done < len(parameters):
            size = max(min(passes.most_cases // min(degrees.max(), 8), _MOST_AT_ONCE) // 2, 1)
            while (
                size
                and passes.evaluator.seconds(costs[done : done + size].sum())
                > search_seconds() - passes.evaluator.spent
            ):
                size //= 2
            if not size:
                return
            some, own = parameters[done : done + size], degrees[done : done + size]
            payoff, done = some >= count, done + size
            for is_payoff, curved in np.unique([payoff, own > 1], axis=1).T.tolist():
                alike = (payoff == is_payoff) & ((own > 1) == curved)
                kind = (Powers if curved else Utilities) if is_payoff else Probabilities
                ways = kind(self._model, some[alike] - count * is_payoff)
                yield from self._found(ways, self._ends(ways, own[alike].max()), count * is_payoff)

    def _ends(self, ways: Ways, degree: int) -> Ends:
        contest = self._contest
        if degree > 1:
            return curved_ends(contest, contest.along(ways, degree), len(ways.up))
        return straight_ends(contest, contest.near, contest.models(ways.far))

    def _reached(self, ways: Ways, ends: Ends) -> tuple[Floats, Floats]:
        """Give each way's end and its distance. A payoff's is a difference, which may be noise."""
        reached, distances = ways.reached(ends.stay, ends.go)
        close = np.flatnonzero((reached != 0) & (np.abs(reached) < NEAR_ZERO * distances))
        if len(close) and not isinstance(ways, Probabilities):
            at_zero = with_payoffs(self._model, ways.parameters[close], np.zeros(len(close)))
            leads = self._contest.leads(self._contest.models(at_zero), ends.rivals[:, close])
            tied = close[leads == 0]
            reached[tied] = 0
            distances[tied] = np.abs(self._model.payoffs.parameters.value[ways.parameters[tied]])
        return reached, distances

    def _found(self, ways: Ways, ends: Ends, first: int) -> Iterator[Found]:
        reached, distances = (each.reshape(-1, 2) for each in self._reached(ways, ends))
        reached[np.isnan(distances)] = np.nan
        nearer = 2 * np.arange(len(reached)) + np.nan_to_num(distances, nan=np.inf).argmin(axis=1)
        changes = [self._change(ways, ends, way) for way in nearer]
        parameters, distance = ways.parameters[::2] + first, distances.ravel()[nearer]
        yield Found(parameters, reached, distance, changes)
        if isinstance(ways, Probabilities):
            # The other entry of a two-state row takes the same ways, with their ends exchanged.
            two = self._parameters.row_length[parameters] == 2
            other = Probabilities(self._model, parameters[two] + 1)
            stay, go = (each.reshape(-1, 2)[two, ::-1].ravel() for each in (ends.stay, ends.go))
            reached = np.where(np.isnan(go), np.nan, other.reached(stay, go)[0]).reshape(-1, 2)
            theirs = [changes[at] for at in np.flatnonzero(two)]
            yield Found(parameters[two] + 1, reached, distance[two], theirs)

    def _change(self, ways: Ways, ends: Ends, way: int) -> str | None:
        if np.isnan(ends.go[way]):
            return None
        solver, reach = self._solver, None
        if ways.opens(way):
            values = ways.values(np.array([way]), ends.beyond[[way]])
            worth = solver.full.worth(
                values, self._strategy.best, range(len(solver.policies)), [NOTHING]
            )
            options = [p.options for p in solver.policies], [p.situations for p in solver.policies]
            reach = worth[0, starts(np.repeat(*options))[:-1], 0]
        return self._strategy.first_change(ends.rivals[:, way], reach)
