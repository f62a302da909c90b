"""Run a diagram's plan on many columns of parameter values and strategies at once.

A strategy has the axes [situation, column], with the situations of all policies end to end.
`values` replaces the model's `Tables.values`, on [entry, column]. It may have one column for all.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from yodo_cli.engine import costs
from yodo_cli.engine.evaluator import Evaluation, Values
from yodo_cli.engine.inference import likelihoods
from yodo_cli.model.arrays import Floats, Ints, starts
from yodo_cli.model.payoffs import GAIN, LOSS, NOTHING
from yodo_cli.studies.decide.diagram import Diagram

ANY = -1
"""In a strategy, this stands for a uniform choice among the options."""

_MOST_NUMBERS = 2**23
"""The most numbers that an array of all columns should hold."""


class StrategyEvaluator:
    def __init__(self, diagram: Diagram, policies: Sequence[int], parameters: bool = False) -> None:
        """Plan for a gradient that covers these policies, as `Diagram.plan` does."""
        self.diagram = diagram
        self._policies = list(policies)
        self.evaluator = diagram.plan(policies, parameters)
        self.reference = 0.0
        """The log10 P(evidence) that counts as 1, where columns are put on one scale."""

    @property
    def most_columns(self) -> int:
        """How many columns may be held at once."""
        numbers = min(_MOST_NUMBERS, self.evaluator.budget.free // costs.STRATEGY_VALUE_BYTES)
        return max(numbers // len(self.evaluator.graph.values), 1)

    def expected(self, values: Floats, strategy: Ints) -> tuple[Floats, Floats]:
        """Give the expected gains and losses on [part, column], and each log10 P(evidence).

        The gains and losses are fractions of the payoffs' scale, and 0 where the evidence is
        impossible.
        """
        posterior, log10_mass = self.evaluator.posteriors(*self._columns(values, strategy))
        nothing = np.where(posterior[NOTHING] > 0, posterior[NOTHING], 1)
        return posterior[[GAIN, LOSS]] / nothing, log10_mass + np.log10(nothing)

    def weighted_utility(
        self, values: Floats, strategy: Ints, policies: range, parts: Sequence[int] = (GAIN, LOSS)
    ) -> Floats:
        """Give P(situation, evidence) times the expected gains or losses of each option.

        This is the gradient by the entries of these policies, on [part, entry, column]. All
        columns are in units of the `reference`.
        """
        offsets = self.evaluator.graph.offsets
        first = self._policies.index(policies.start)
        entries = slice(offsets[first], offsets[first + len(policies)])
        weighted_utility = np.empty((len(parts), entries.stop - entries.start, strategy.shape[1]))
        for evaluation in self.evaluations(values, strategy):
            scale = self.ratio(evaluation.log10_evidence)
            gradients = evaluation.gradients(np.eye(3)[list(parts)])
            for part, gradient in zip(weighted_utility, gradients, strict=True):
                part[:, evaluation.columns] = gradient[entries] * scale
        return weighted_utility

    def ratio(self, log10_evidence: Floats) -> Floats:
        """Give P(evidence) in units of the `reference`, clipped so that it cannot overflow."""
        return 10.0 ** (log10_evidence - self.reference).clip(-250, 250)

    def evaluations(self, values: Floats, strategy: Ints) -> Iterator[Evaluation]:
        """Run the forward passes."""
        return self.evaluator.passes(*self._columns(values, strategy))

    def _columns(self, values: Floats, strategy: Ints) -> tuple[int, Values, Floats]:
        """Give the evaluator's arguments, in which each policy is a CPT of zeros and ones."""
        situation, option, uniform = self._layout

        def with_policies(columns: slice) -> Floats:
            chosen = strategy[:, columns]
            entries = np.empty((len(values) + len(situation), chosen.shape[1]))
            entries[: len(values)] = values if values.shape[1] == 1 else values[:, columns]
            if chosen.max(initial=ANY) == ANY:
                entries[len(values) :] = uniform
            else:
                chosen = chosen.take(situation, axis=0)
                entries[len(values) :] = np.where(chosen == ANY, uniform, chosen == option)
            return entries

        return strategy.shape[1], with_policies, likelihoods(self.diagram.query)

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, Floats]:
        """For each entry of the policies: its situation, its option, and 1 over the options."""
        options = np.array([policy.options for policy in self.diagram.policies.all], np.int64)
        options = options.repeat(np.diff(self.diagram.policy_offsets))
        situation = np.arange(len(options)).repeat(options)
        option = np.arange(len(situation)) - starts(options)[situation]
        return situation, option[:, None], 1 / options[situation, None]
