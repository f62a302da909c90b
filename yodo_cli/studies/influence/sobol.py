"""Exact Sobol indices of input nodes, as defined by Ballester-Ripoll and Leonelli (2022).

Let f be the answer given the inputs and the evidence, and V(S) = Var E[f | S] the variance of the
answer given only the inputs S. For an input i,

    first-order index = V({i}) / V(all)        total index = 1 - V(all but i) / V(all)

The answer is rescaled to [0, 1], and modelled as the probability that a binary variable, the
`indicator`, is true. An input is independent if it is a root, and no ancestor of any evidence or
other input. In two copies of the network that share such inputs, the probability that both
indicators are true is E[f²]. The joint states of the other inputs are enumerated.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from yodo_cli.engine import costs
from yodo_cli.engine.budget import budget
from yodo_cli.engine.evaluator import Evaluator
from yodo_cli.engine.factor_graph import FactorGraph, append_factors
from yodo_cli.engine.inference import Resources
from yodo_cli.engine.planner import make_plan
from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import NOISE, Floats, Scope
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query, query_tables
from yodo_cli.model.relevance import ancestors, visited
from yodo_cli.spelling import option
from yodo_cli.text import counted

MOST_LISTED = 2**26
_FEW = 2**14
"""Up to this many joint states, to enumerate all the inputs is quicker than a second copy."""
_ScopedTable = tuple[Scope, Floats]
"""Its variables, and its entries with the last variable changing fastest."""


class Sobol:
    """The plans for one query, whose target names what it asks for."""

    def __init__(
        self, network: Network, query: Query, inputs: Sequence[int], resources: Resources
    ) -> None:
        """Plan, and raise `ResourceError` if the indices do not fit."""
        self._network = network
        self._query = query
        self._resources = resources
        self._tables, self._target = query_tables(network, query)
        self._inputs = inputs
        connected = self._connected_inputs()
        children = [node for node in connected if self._tables.parents[node]]
        dependent = ancestors(
            self._tables, [*children, *(finding.node for finding in query.evidence)]
        )
        self._enumerated = [node for node in connected if node in dependent]
        self._independent = [node for node in connected if node not in dependent]
        try:
            self.evaluators = self._plan_all(connected)
        except ResourceError as error:
            raise ResourceError(
                f"The Sobol indices of {counted(len(connected), 'input')} do not fit. Name fewer "
                f"inputs with {option('only')}, or drop {option('sobol', True)}. {error}"
            ) from None

    def variances(self, posterior: Floats) -> tuple[float, dict[int, float]]:
        """Give V(all), and by input V(all) - V(all but it), for the answer rescaled to [0, 1]."""
        mean, complement = self._query.target.fractions @ posterior
        total_effects: list[float]
        if not self.evaluators:
            variance, total_effects = 0.0, []
        elif self._independent:
            variance, total_effects = self._variances_by_copies(mean, complement)
        else:
            variance, total_effects = self._variances_by_enumeration(mean, complement)
        connected = dict(zip(self._enumerated + self._independent, total_effects, strict=True))
        return variance, dict.fromkeys(self._inputs, 0.0) | connected

    def _connected_inputs(self) -> list[int]:
        """Drop the inputs that are d-separated from the target, whichever other one is unknown."""
        evidence = self._query.evidence
        count = len(self._inputs)
        # To Bayes-ball, case i leaves out input i and the last case none.
        every_case = (1 << (count + 1)) - 1
        observed = {node: every_case ^ (1 << case) for case, node in enumerate(self._inputs)}
        observed |= {finding.node: every_case for finding in evidence if finding.state is not None}
        soft_evidence = {finding.node: every_case for finding in evidence if finding.state is None}
        reached = visited(self._tables, self._target, observed, soft_evidence, count + 1)
        return [node for node in self._inputs if node in reached and self._tables.cards[node] > 1]

    def _plan_all(self, connected: list[int]) -> list[Evaluator]:
        if self._independent and self._size(connected) > _FEW:
            try:
                left_out = (None, *self._enumerated)
                return [
                    self._plan_copies([node for node in self._enumerated if node != omitted])
                    for omitted in left_out
                ]
            except ResourceError:
                if self._size(connected) > MOST_LISTED:
                    raise
        self._enumerated = connected
        self._independent = []
        return [self._plan_enumeration()] if connected else []

    def _size(self, nodes: Sequence[int]) -> int:
        return math.prod(self._tables.cards[node] for node in nodes)

    def _factors(self) -> dict[int, _ScopedTable]:
        """Give each needed CPT times the likelihood of its evidence, and the indicator's CPT."""
        tables = self._tables
        likelihoods = {finding.node: finding.weights for finding in self._query.evidence}
        needed = ancestors(
            tables, [self._target, *likelihoods, *self._enumerated, *self._independent]
        )
        factors = {}
        for variable in sorted(needed):
            table = tables.values[tables.offsets[variable] :][: tables.sizes[variable]]
            table = table.reshape(-1, tables.cards[variable]) if len(table) else np.ones(1)
            weights = np.array(likelihoods.get(variable, 1.0))
            factors[variable] = (
                (*tables.parents[variable], variable),
                table * weights / weights.max(),
            )
        indicator = len(tables.cards)
        return factors | {indicator: ((self._target, indicator), self._query.target.fractions.T)}

    def _plan_enumeration(self) -> Evaluator:
        cards = (*self._tables.cards, 2)
        return self._plan(cards, self._enumerated, [], list(self._factors().values()), {})

    def _variances_by_enumeration(
        self, mean: float, complement: float
    ) -> tuple[float, list[float]]:
        """Work from P(indicator, inputs, evidence): the gradient by a factor on the inputs."""
        cards = [self._tables.cards[node] for node in self._enumerated]
        joint_true, joint_false = _gradients(self.evaluators[0], np.eye(2)).reshape(2, *cards)
        total_effects = [
            _variance(
                joint_true,
                joint_false,
                joint_true.sum(axis, keepdims=True),
                joint_false.sum(axis, keepdims=True),
            )
            for axis in range(len(cards))
        ]
        return _variance(
            joint_true, joint_false, np.array(mean), np.array(complement)
        ), total_effects

    def _plan_copies(self, shared: list[int]) -> Evaluator:
        """Plan two copies. An independent input's twin is its child, with the identity as CPT."""
        factors = self._factors()
        cards = (*self._tables.cards, 2)
        count = len(cards)
        indicator = count - 1
        twins = {variable: count + variable for variable in factors if variable not in shared}
        second = [
            (tuple(twins.get(member, member) for member in scope), table)
            for variable, (scope, table) in factors.items()
            if variable not in self._independent
        ]
        # The open variable says whether both indicators are true, one of them, or neither.
        count_true = (indicator, twins[indicator], 2 * count), np.eye(3)[[0, 1, 1, 2]]
        links = [((node, twins[node]), np.eye(cards[node])) for node in self._independent]
        constant = [*factors.values(), *second, count_true]
        return self._plan((*cards, *cards, 3), shared, links, constant, twins)

    def _variances_by_copies(self, mean: float, complement: float) -> tuple[float, list[float]]:
        """Work from the covariance of the two indicators. With m for the mean,

            V = (1 - m)² P(both) + m² P(neither) - m (1 - m) P(one)

        The positive and the negative terms are kept apart as a pair, so that noise can be told
        from a small variance. The first evaluator shares all inputs, and each further one all but
        one of the enumerated.
        """
        weights = np.array([[complement**2, 0, mean**2], [0, mean * complement, 0], [1, 1, 1]])
        terms = []
        for evaluator in reversed(self.evaluators):
            size = evaluator.graph.offsets[1]
            gradients = _gradients(evaluator, weights)
            # Both copies hold the probability of the enumerated states and the evidence.
            probability = np.sqrt(gradients[2, :size])
            inverse = np.divide(1, probability, out=np.zeros(size), where=probability > 0)
            terms.append(gradients[:2, :size] @ inverse / probability.sum())
        variance, *without = reversed(terms)
        total_effects = [_net(variance + pair[::-1]) for pair in without]
        if size > 1:
            gradients = _gradients(self.evaluators[0], weights[:2], inverse / inverse.max())
        offsets = self.evaluators[0].graph.offsets
        factors = self._factors()
        for number, node in enumerate(self._independent, 1):
            prior = factors[node][1].ravel()
            link = gradients[:2, offsets[number] : offsets[number + 1]].reshape(2, len(prior), -1)
            # The answer is linear in the link. The twin is independent if each row is the prior.
            others = 1 - np.eye(len(prior))
            kept = link.diagonal(0, 1, 2) @ (others @ prior)
            resampled = (link * others).sum(1) @ prior
            total_effects.append(_net(kept + resampled[::-1]))
        return _net(variance), total_effects

    def _plan(
        self,
        cards: tuple[int, ...],
        enumerated: list[int],
        differentiated: Sequence[_ScopedTable],
        constant: list[_ScopedTable],
        twins: Mapping[int, int],
    ) -> Evaluator:
        """Plan a product of factors whose last variable stays open.

        The first differentiated factor is all ones on the `enumerated` inputs.
        """
        size = self._size(enumerated)
        allowed = budget(
            self._resources.memory_limit, costs.LISTED_STATE_BYTES * min(size, MOST_LISTED)
        )
        if size > MOST_LISTED or (size > _FEW and allowed.free <= 0):
            raise ResourceError(
                f"The joint states of {counted(len(enumerated), 'input')} would have to be listed, "
                f"and those are about 1e{math.log10(size):.0f}."
            )
        ones = tuple(enumerated), np.ones(size)
        values, factors = append_factors(np.empty(0), [ones, *differentiated, *constant])
        observed = {
            finding.node: (finding.state,)
            for finding in self._query.evidence
            if finding.state is not None
        }
        observed |= {twins[node]: observed[node] for node in observed.keys() & twins.keys()}
        graph = FactorGraph(
            all_cards=cards,
            values=values,
            target=len(cards) - 1,
            differentiated=factors[: 1 + len(differentiated)],
            constant=factors[1 + len(differentiated) :],
            states=observed,
        )
        return Evaluator(make_plan(graph, allowed), allowed, self._resources.device)


def _gradients(evaluator: Evaluator, weights: Floats, first: Floats | None = None) -> Floats:
    """Differentiate sums on [sum, state], and give [sum, entry]. `first` is the first factor."""
    values = evaluator.graph.values
    if first is not None:
        values = np.concatenate([first, values[len(first) :]])
    gradients = np.array(list(evaluator.evaluate(values).gradients(weights)))
    evaluator.close()
    return gradients[:, :, 0]


def _variance(joint_true: Floats, joint_false: Floats, mean: Floats, complement: Floats) -> float:
    """Give E[(p - q)²], for p = true / (true + false) and q = mean / (mean + complement)."""
    plus = joint_true * complement
    minus = joint_false * mean
    differs = np.abs(plus - minus) > NOISE * (plus + minus)
    mass = joint_true + joint_false
    distance = np.divide(
        plus - minus, mass * (mean + complement), out=np.zeros(mass.shape), where=differs
    )
    return float((mass * distance**2).sum())


def _net(terms: Floats) -> float:
    """Subtract the second term from the first. What is only rounding gives 0."""
    return float(terms[0] - terms[1]) if terms[0] - terms[1] > NOISE * terms.sum() else 0.0
