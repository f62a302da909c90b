"""Each parameter's admissible region: the values for which the best strategy stays best."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.crossings.best_response import Crossings
from yodo_cli.analysis.crossings.polynomials import EXACT_DEGREE
from yodo_cli.model.arrays import Bools, Floats, Ints, starts
from yodo_cli.model.payoffs import NOTHING
from yodo_cli.studies.decide.paths import ParameterPaths, paths_of
from yodo_cli.studies.decide.responses import response_of
from yodo_cli.studies.decide.solver import search_seconds
from yodo_cli.studies.decide.strategy import Strategy

_MOST_PATHS = 64


@dataclass(frozen=True, eq=False)
class StrategyRegions:
    """The regions of some parameters. An end that is never met is NaN."""

    parameters: Ints
    ends: Floats
    """[parameter, side]"""
    distance: Floats
    changes: list[str | None]
    """The first choice that changes at the nearer end."""
    proven: Bools
    """Whether no other strategy can be better between the ends."""


class StrategyRegionFinder:
    def __init__(self, strategy: Strategy, queries: int, prove: bool) -> None:
        """`queries` counts the queries of the batch, which share the compiled programs."""
        self._strategy = strategy
        self._solver = strategy.solver
        self._queries = queries
        self._prove = prove
        self._model = strategy.diagram.model
        self._response = response_of(strategy.solver, strategy.best)

    def search(self, parameters: Ints) -> Iterator[StrategyRegions]:
        """Search in the given order, a few at a time, for as long as the time budget allows.

        A two-state row is given by its first entry, and stands for both.
        """
        evaluator = self._solver.quick.evaluator
        table = self._model.parameters
        degrees = table.degree[parameters]
        passes = np.array([2 * self._response.passes(degree) for degree in degrees.tolist()])
        evaluator.expect(int(passes.sum()), self._queries)
        most_paths = self._solver.quick.most_columns // min(degrees.max(initial=1), EXACT_DEGREE)
        deadline = evaluator.spent + search_seconds()
        done = 0
        while done < len(parameters):
            size = max(min(most_paths, _MOST_PATHS) // 2, 1)
            seconds_left = deadline - evaluator.spent
            while size and evaluator.seconds(passes[done : done + size].sum()) > seconds_left:
                size //= 2
            if not size:
                return
            batch = parameters[done : done + size]
            # Paths are searched together only if they have the same degree and kind of parameter.
            kinds = 2 * table.degree[batch] + table.is_payoff[batch]
            for kind in np.unique(kinds):
                yield from self._regions(paths_of(self._model, batch[kinds == kind]))
            done += size

    def _regions(self, paths: ParameterPaths) -> Iterator[StrategyRegions]:
        """Search parameters whose path down and path up alternate in `paths`."""
        crossings = self._response.crossings(paths, self._prove)
        ends, distances = (
            array.reshape(-1, 2) for array in self._response.reached(paths, crossings)
        )
        ends[np.isnan(distances)] = np.nan
        nearer = 2 * np.arange(len(ends)) + np.nan_to_num(distances, nan=np.inf).argmin(axis=1)
        changes = [self._change(paths, crossings, path) for path in nearer]
        parameters = paths.parameters[::2]
        distance = distances.ravel()[nearer]
        proven = crossings.proven[::2] & crossings.proven[1::2]
        yield StrategyRegions(parameters, ends, distance, changes, proven)

        # The other entry of a two-state row takes the same paths, with their directions exchanged.
        first = np.flatnonzero(self._model.parameters.two_state[parameters])
        if len(first):
            t, remaining = (
                array.reshape(-1, 2)[first, ::-1].ravel()
                for array in (crossings.t, crossings.remaining)
            )
            second = parameters[first] + 1
            reached = paths_of(self._model, second).reached(t, remaining)[0]
            ends = np.where(np.isnan(t), np.nan, reached).reshape(-1, 2)
            changes = [changes[position] for position in first]
            yield StrategyRegions(second, ends, distance[first], changes, proven[first])

    def _change(self, paths: ParameterPaths, crossings: Crossings, path: int) -> str | None:
        """Name the first choice that changes at a path's crossing."""
        if np.isnan(crossings.t[path]):
            return None
        solver = self._solver
        reach = None
        if paths.opens(path):
            values = paths.values(np.array([path]), crossings.beyond[[path]])
            policies = range(len(solver.policies))
            mass = solver.full.weighted_utility(values, self._strategy.best, policies, [NOTHING])
            situations = [policy.situations for policy in solver.policies]
            options = np.repeat([policy.options for policy in solver.policies], situations)
            reach = mass[0, starts(options)[:-1], 0]
        return self._strategy.first_change(crossings.rivals[:, path], reach)
