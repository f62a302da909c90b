"""The engine's input: a product of factors, summed over every variable but the target.

    Z(y) = Σ_x Π_i f_i(x_i)

The engine gives Z(y), and its derivatives by the entries of the differentiated factors. With the
CPTs of a Bayesian network as the factors, Z(y) = P(y, evidence). No entry may exceed 1.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from yodo_cli.model.arrays import Floats, Ints, Scope, ranges


class Factor(NamedTuple):
    """A function of some variables. Its entries are consecutive, the last variable fastest."""

    variables: Scope
    start: int
    """The position of its first entry in `FactorGraph.values`."""


def append_factors(
    values: Floats, tables: Iterable[tuple[Scope, Floats]]
) -> tuple[Floats, list[Factor]]:
    """Append the entries of more factors to `values`. Return the longer array and the factors."""
    pieces = [values]
    factors = []
    start = len(values)
    for variables, entries in tables:
        factors.append(Factor(variables, start))
        pieces.append(entries.ravel())
        start += entries.size
    return np.concatenate(pieces), factors


@dataclass(frozen=True, eq=False)
class FactorGraph:
    """What to contract.

    The inputs of the contraction are the differentiated factors, the constant ones, a likelihood
    vector for each variable with soft evidence, and last the `unit_factors`.
    """

    all_cards: Sequence[int]
    """Each variable's number of states, before any is removed."""
    values: Floats
    """The nominal entries of the factors. An evaluation may put others in their place."""
    target: int | None
    """The open variable. Without one the result is a single number."""
    differentiated: Sequence[Factor]
    constant: Sequence[Factor]
    """The factors that get no gradient."""
    soft_evidence: Sequence[int] = ()
    """The variables whose likelihoods each evaluation supplies."""
    states: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """The states left to each variable that has lost some. An observed variable has one."""

    @cached_property
    def cards(self) -> list[int]:
        """Each variable's number of remaining states."""
        cards = list(self.all_cards)
        for variable, states in self.states.items():
            cards[variable] = len(states)
        return cards

    @property
    def outcomes(self) -> int:
        """The number of entries in the result."""
        return 1 if self.target is None else self.cards[self.target]

    @cached_property
    def factors(self) -> list[Factor]:
        return [*self.differentiated, *self.constant]

    @cached_property
    def unit_factors(self) -> list[int]:
        """The variables that get a factor of ones, because only one other input has them.

        A contraction tree sums a variable out in the step where its last two tensors meet.
        """
        inputs = chain(self.soft_evidence, *(factor.variables for factor in self.factors))
        return [
            variable
            for variable, count in Counter(inputs).items()
            if count == 1 and self.cards[variable] > 1 and variable != self.target
        ]

    @cached_property
    def families(self) -> list[Scope]:
        """Each input's axes, before any state is removed."""
        vectors = [(variable,) for variable in (*self.soft_evidence, *self.unit_factors)]
        return [factor.variables for factor in self.factors] + vectors

    @cached_property
    def scopes(self) -> list[Scope]:
        """Each input's axes, without those that have one state left."""
        cards, target = self.cards, self.target
        return [tuple([v for v in axes if cards[v] > 1 or v == target]) for axes in self.families]

    @cached_property
    def sizes(self) -> list[int]:
        """Each input's number of entries, before any state is removed."""
        card = self.all_cards.__getitem__
        return [math.prod(map(card, family)) for family in self.families]

    @cached_property
    def offsets(self) -> list[int]:
        """Where each input begins when they are laid end to end, and then their total size."""
        return [0, *accumulate(self.sizes)]

    @cached_property
    def entries(self) -> Ints:
        """The positions in `values` of the factors' entries, laid end to end."""
        first = np.array([factor.start for factor in self.factors], np.int64)
        return ranges(first, np.array(self.sizes[: len(first)], np.int64))

    @property
    def gradient_size(self) -> int:
        """The number of entries in the differentiated factors."""
        return self.offsets[len(self.differentiated)]

    def nominal(self, position: int) -> Floats:
        """Return the entries of one of the `factors`, with an axis for each of its variables."""
        variables, start = self.factors[position]
        entries = self.values[start : start + self.sizes[position]]
        return entries.reshape([self.all_cards[variable] for variable in variables])

    def with_unit_factors(self, likelihoods: Floats) -> Floats:
        """Extend the soft evidence, on [state, column], by the entries of the `unit_factors`."""
        count = sum(self.all_cards[variable] for variable in self.unit_factors)
        if not count:
            return likelihoods
        return np.concatenate([likelihoods, np.ones((count, likelihoods.shape[1]))])

    def log10_bound(self) -> float:
        """Bound log10 P(evidence) from above, by each observed state's probability in its best row.

        This treats each factor as the CPT of its last variable. It only selects the number format.
        """
        bound = 0.0
        for position, (variables, _) in enumerate(self.factors):
            remaining = self.states.get(variables[-1], ()) if variables else ()
            if len(remaining) == 1:
                best = self.nominal(position)[..., remaining[0]].max()
                bound += math.log10(best) if best else -math.inf
        return bound

    def gather(self, fixed: Mapping[int, int]) -> list[Ints]:
        """For each input, return the positions of its remaining entries, counted as in `offsets`.

        `fixed` picks one of the remaining states for some variables.
        """
        all_positions = np.arange(self.offsets[-1])
        states = dict(self.states)
        for variable, choice in fixed.items():
            states[variable] = (states[variable][choice] if variable in states else choice,)
        positions = []
        for tensor, family in enumerate(self.families):
            index = all_positions[self.offsets[tensor] : self.offsets[tensor + 1]]
            index = index.reshape([self.all_cards[variable] for variable in family])
            for axis, variable in enumerate(family):
                if variable in states:
                    index = index.take(states[variable], axis)
            positions.append(index)
        return positions


def without_impossible_states(graph: FactorGraph) -> FactorGraph:
    """Remove the states that contribute nothing to the result or to any first derivative.

    A state that one differentiated factor rules out must stay, because it contributes to the
    derivative by that factor's zero. If a second factor rules it out too, or a constant one does,
    every term still contains a zero after differentiation. This is valid only for the nominal
    zeros.
    """
    cards, families = graph.all_cards, graph.families
    allowed = {v: np.ones(cards[v], bool) for family in families for v in family}
    for variable, states in graph.states.items():
        if variable in allowed:
            allowed[variable] = np.bincount(states, minlength=cards[variable]) > 0
    nonzero = {}
    for factor in range(len(graph.factors)):
        entries = graph.nominal(factor) != 0
        if not entries.all():
            nonzero[factor] = entries
    # By variable and factor, on [state]: 1 if a differentiated factor rules the state out, and 2 if
    # a constant one does. A state is removed when these sum to 2 or more.
    zero_counts: dict[int, dict[int, Ints]] = {variable: {} for variable in allowed}
    pending = set(nonzero)
    while pending:
        factor = pending.pop()
        possible = nonzero[factor]
        for axis, variable in enumerate(families[factor]):
            if not allowed[variable].all():
                possible = possible.compress(allowed[variable], axis)
        for axis, variable in enumerate(families[factor]):
            if variable == graph.target or possible.shape[axis] == 1:
                continue
            ruled_out = np.zeros(cards[variable], np.int64)
            by_state = possible.swapaxes(0, axis).reshape(possible.shape[axis], -1)
            ruled_out[allowed[variable]] = ~by_state.any(axis=1)
            zero_counts[variable][factor] = ruled_out * (
                1 if factor < len(graph.differentiated) else 2
            )
            remaining = allowed[variable] & (sum(zero_counts[variable].values()) < 2)
            # With no state left the evidence is impossible, which the contraction will report.
            if remaining.any() and (remaining != allowed[variable]).any():
                allowed[variable] = remaining
                pending.update(zero_counts[variable])
    states_left = {
        variable: tuple(np.flatnonzero(flags).tolist())
        for variable, flags in allowed.items()
        if not flags.all()
    }
    return replace(graph, states=states_left)
