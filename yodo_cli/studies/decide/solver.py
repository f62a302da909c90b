"""Find the best strategy of a diagram, for its nominal values or for many others at once.

Policies that form a chain are solved by backward induction. Under limited recall some policies may
fit no chain. All their settings are then tried, or improved one at a time if there are too many.
"""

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


_RESTARTS = 16
_SWEEPS = 50
"""The starting strategies of single policy updating, and its most rounds over all policies."""


class Solver:
    """Constructing one plans the work, and needs no JAX."""

    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self.policies = diagram.policies.all
        self.chains = diagram.policies.chains
        self.values = diagram.model.total.tables.values[:, None]
        """[entry, 1]: the nominal values."""
        self.quick = StrategyEvaluator(diagram, [chain[0] for chain in self.chains])
        """Its gradient covers only the policies that solving needs."""
        self.trials = round(math.exp(min(diagram.policies.log_trials, 50)))
        """How many settings the policies outside the chains have."""
        comparisons = self.trials if self.trials > 1 else 0
        self.passes = self.trials * len(self.chains) + comparisons
        """How many passes it takes to solve one case."""
        self.proven = (
            self.trials == 1 or self.quick.evaluator.least_seconds(self.passes) <= search_seconds()
        )
        """Whether `solve` is sure to find the best strategy."""

    @cached_property
    def full(self) -> StrategyEvaluator:
        """Its gradient covers every policy, the terms of the utility and the probabilities."""
        return StrategyEvaluator(self.diagram, range(len(self.policies)), parameters=True)

    def choices(self, strategy: Ints, number: int) -> Ints:
        """Give a view of one policy's choices, on [situation, case]."""
        return strategy[
            self.diagram.policy_offsets[number] : self.diagram.policy_offsets[number + 1]
        ]

    def undecided(self, cases: int = 1) -> Ints:
        return np.full((self.diagram.policy_offsets[-1], cases), ANY)

    def solve(self, values: Floats, preferred: Ints | None = None) -> Ints:
        """Find the best strategy of each case. In a tie, stay close to the `preferred` one."""
        preferred = self.undecided() if preferred is None else preferred
        if self.trials == 1:
            return self._complete(values, self.undecided(values.shape[1]), preferred)
        search = self._try_all if self.proven else self._update_singly
        strategies = [search(values[:, [case]], preferred) for case in range(values.shape[1])]
        return np.hstack(strategies)

    def choose(
        self, weighted_utility: Floats, chain: Sequence[int], strategy: Ints, preferred: Ints
    ) -> None:
        """Write the best choices of a chain into a strategy."""
        tie_breaks = [self.choices(preferred, number) for number in chain]
        chosen = induct(weighted_utility, [self.policies[number] for number in chain], tie_breaks)
        for number, policy_choices in zip(chain, chosen, strict=True):
            self.choices(strategy, number)[:] = policy_choices

    def _complete(self, values: Floats, strategy: Ints, preferred: Ints) -> Ints:
        """Fill in the solved policies. Those still to come keep every situation possible."""
        for chain in self.chains:
            weighted_utility = self.quick.weighted_utility(values, strategy, chain[:1])
            self.choose(net_and_size(weighted_utility), chain, strategy, preferred)
        return strategy

    def _try_all(self, values: Floats, preferred: Ints) -> Ints:
        """Solve the rest under every setting of the tried policies, and take the best."""
        tried = self.diagram.policies.tried
        size = self.quick.most_columns
        # A setting is a number in a mixed radix, with one digit for each situation.
        options = np.array([[policy.options] for policy in tried for _ in range(policy.situations)])
        place_values = self.trials // np.cumprod(options, axis=0)
        self.quick.evaluator.expect(self.passes)
        best = self.undecided(0)
        for start in range(0, self.trials, size):
            numbers = np.arange(start, min(start + size, self.trials))
            strategy = self.undecided(len(numbers))
            strategy[-len(options) :] = numbers // place_values % options
            strategy = self._complete(values, strategy, preferred)
            best = self._best_of(values, np.hstack([best, strategy]), preferred)
        return best

    def _update_singly(self, values: Floats, preferred: Ints) -> Ints:
        """Update one policy at a time until none improves, from several starts.

        This is the single policy updating of Lauritzen and Nilsson, and can miss the best.
        """
        self.full.evaluator.expect(_RESTARTS * 4 * len(self.policies))
        strategy = self.undecided(min(_RESTARTS, self.full.most_columns))
        generator = np.random.default_rng(0)
        for number, policy in enumerate(self.policies):
            random_starts = self.choices(strategy, number)[:, 1:]
            random_starts[:] = generator.integers(policy.options, size=random_starts.shape)
        for _ in range(_SWEEPS):
            before = strategy.copy()
            for number in range(len(self.policies)):
                weighted_utility = self.full.weighted_utility(
                    values, strategy, range(number, number + 1)
                )
                self.choose(net_and_size(weighted_utility), [number], strategy, before)
            if np.array_equal(before, strategy):
                break
        return self._best_of(values, strategy, preferred)

    def _best_of(self, values: Floats, strategies: Ints, preferred: Ints) -> Ints:
        """Pick the best strategy. In a tie it is the one that agrees most with `preferred`."""
        net, size = net_and_size(self.quick.expected(values, strategies)[0])
        # The strategies are compared as the options of one situation in one case.
        is_best = best_options(net[None, :, None], size[None, :, None])[0, :, 0]
        agreement = (strategies == preferred).sum(axis=0)
        return strategies[:, [np.argmax(np.where(is_best, agreement, -1))]]
