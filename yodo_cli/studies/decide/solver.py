"""Find the best strategy of a diagram, for its own numbers or for many others side by side."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from yodo_cli.analysis.decide.choices import best_options, induct, net_and_size
from yodo_cli.engine.budget import time_budget
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.studies.decide.diagram import Diagram
from yodo_cli.studies.decide.evaluation import ANY, StrategyEvaluator


def search_seconds() -> float:
    """Give the time for each of a query's searches: strategies, regions, swings and information."""
    return time_budget(0.5)


_RESTARTS, _SWEEPS = 16, 50


class Solver:
    """Making one plans the work, and needs no JAX."""

    def __init__(self, diagram: Diagram) -> None:
        self.diagram, self.policies = diagram, diagram.policies.all
        self.chains, self.values = (
            diagram.policies.chains,
            diagram.model.total.tables.values[:, None],
        )
        self.quick = StrategyEvaluator(diagram, [chain[0] for chain in self.chains])
        """Its gradient covers only the policies that solving needs."""
        self.trials = round(math.exp(min(diagram.policies.log_trials, 50)))
        self.passes = self.trials * (len(self.chains) + (self.trials > 1))
        """How many it takes to solve one case."""
        self.proven = (
            self.trials == 1 or self.quick.evaluator.least_seconds(self.passes) <= search_seconds()
        )
        """Whether `solve` is sure to find the best strategy."""

    @cached_property
    def full(self) -> StrategyEvaluator:
        """Its gradient covers every policy, the terms of the utility and the probabilities."""
        return StrategyEvaluator(self.diagram, range(len(self.policies)), parameters=True)

    def part(self, strategy: Ints, at: int) -> Ints:
        """Give one policy's choices."""
        return strategy[self.diagram.spans[at] : self.diagram.spans[at + 1]]

    def undecided(self, cases: int = 1) -> Ints:
        return np.full((self.diagram.spans[-1], cases), ANY)

    def solve(self, values: Floats, preferred: Ints | None = None) -> Ints:
        """Find the best strategy of each case. In a tie, stay close to the `preferred` one."""
        preferred = self.undecided() if preferred is None else preferred
        if self.trials == 1:
            return self._complete(values, self.undecided(values.shape[1]), preferred)
        search = self._try_all if self.proven else self._climb
        found = [search(values[:, [case]], preferred) for case in range(values.shape[1])]
        return np.hstack(found)

    def choose(
        self, weighted_utility: Floats, chain: Sequence[int], strategy: Ints, preferred: Ints
    ) -> None:
        """Write the best choices of a chain into a strategy."""
        tie_breaks = [self.part(preferred, at) for at in chain]
        chosen = induct(weighted_utility, [self.policies[at] for at in chain], tie_breaks)
        for at, choices in zip(chain, chosen, strict=True):
            self.part(strategy, at)[:] = choices

    def _complete(self, values: Floats, strategy: Ints, preferred: Ints) -> Ints:
        """Fill in the solved policies. Those still to come keep every situation possible."""
        for chain in self.chains:
            weighted_utility = self.quick.weighted_utility(values, strategy, chain[:1])
            self.choose(net_and_size(weighted_utility), chain, strategy, preferred)
        return strategy

    def _try_all(self, values: Floats, preferred: Ints) -> Ints:
        """Solve the rest under every setting of the tried policies, and take the best."""
        tried, size = self.diagram.policies.tried, self.quick.most_columns
        options = np.array([[p.options] for p in tried for _ in range(p.situations)])
        places = self.trials // np.cumprod(options, axis=0)
        self.quick.evaluator.expect(self.passes)
        best = self.undecided(0)
        for start in range(0, self.trials, size):
            numbers = np.arange(start, min(start + size, self.trials))
            strategy = self.undecided(len(numbers))
            strategy[-len(options) :] = numbers // places % options
            strategy = self._complete(values, strategy, preferred)
            best = self._best_of(values, np.hstack([best, strategy]), preferred)
        return best

    def _climb(self, values: Floats, preferred: Ints) -> Ints:
        """Update one policy at a time until none improves, from several starts.

        This is the single policy updating of Lauritzen and Nilsson, and can miss the best.
        """
        self.full.evaluator.expect(_RESTARTS * 4 * len(self.policies))
        strategy = self.undecided(min(_RESTARTS, self.full.most_columns))
        generator = np.random.default_rng(0)
        for at, policy in enumerate(self.policies):
            own = self.part(strategy, at)[:, 1:]
            own[:] = generator.integers(policy.options, size=own.shape)
        for _ in range(_SWEEPS):
            before = strategy.copy()
            for at in range(len(self.policies)):
                weighted_utility = self.full.weighted_utility(values, strategy, range(at, at + 1))
                self.choose(net_and_size(weighted_utility), [at], strategy, before)
            if np.array_equal(before, strategy):
                break
        return self._best_of(values, strategy, preferred)

    def _best_of(self, values: Floats, strategies: Ints, preferred: Ints) -> Ints:
        weighted_utility = net_and_size(self.quick.expected(values, strategies)[0])
        best = best_options(*weighted_utility[:, None, :, None])[0, :, 0]
        return strategies[:, [np.argmax(best * (1 + (strategies == preferred).sum(axis=0)))]]
