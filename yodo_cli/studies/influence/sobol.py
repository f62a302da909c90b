"""Exact Sobol indices of input nodes, as defined by Ballester-Ripoll and Leonelli (2022).

With f the answer given the inputs and the findings, V(S) = Var E[f | S] is the variance of the
answer given only the inputs S. The first-order index of i is V({i}) / V(all), and its total index
is 1 - V(all but i) / V(all).

An input is independent if it is a root above no finding and no other input. Two copies of the
network that share such inputs give E[f²] at once. The joint states of the others are listed.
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
"""Up to this many joint states, to list all the inputs is quicker than a second copy."""
_ScopedTable = tuple[Scope, Floats]
"""Its variables, and its entries with the last variable changing fastest."""


class Sobol:
    """The plans for one query, whose target names what it asks for."""

    def __init__(
        self, network: Network, query: Query, inputs: Sequence[int], resources: Resources
    ) -> None:
        """Plan, and raise `ResourceError` if the indices do not fit."""
        self._network, self._query, self._resources = network, query, resources
        self._tables, self._target = query_tables(network, query)
        self._inputs = inputs
        moving = self._moving()
        children = [node for node in moving if self._tables.parents[node]]
        tied = ancestors(self._tables, [*children, *(each.node for each in query.evidence)])
        self._listed = [node for node in moving if node in tied]
        self._paired = [node for node in moving if node not in tied]
        try:
            self.evaluators = self._planned(moving)
        except ResourceError as error:
            raise ResourceError(
                f"The Sobol indices of {counted(len(moving), 'input')} do not fit. Name fewer "
                f"inputs with {option('only')}, or drop {option('sobol', True)}. {error}"
            ) from None

    def variances(self, posterior: Floats) -> tuple[float, dict[int, float]]:
        """Give V(all), and by input V(all) - V(all but it), in squared shares of the range."""
        up, down = self._query.target.fractions @ posterior
        whole, lost = 0.0, list[float]()
        if self.evaluators:
            whole, lost = (self._by_copies if self._paired else self._by_table)(up, down)
        moving = dict(zip(self._listed + self._paired, lost, strict=True))
        return whole, dict.fromkeys(self._inputs, 0.0) | moving

    def _moving(self) -> list[int]:
        """Drop the inputs that are d-separated from the target, whichever other one is unknown."""
        findings, count = self._query.evidence, len(self._inputs)
        # To Bayes-ball, case i leaves out input i and the last case none.
        every = (2 << count) - 1
        observed = {node: every ^ 1 << at for at, node in enumerate(self._inputs)}
        observed |= {each.node: every for each in findings if each.state is not None}
        weighted = {each.node: every for each in findings if each.state is None}
        reached = visited(self._tables, self._target, observed, weighted, count + 1)
        return [node for node in self._inputs if node in reached and self._tables.cards[node] > 1]

    def _planned(self, moving: list[int]) -> list[Evaluator]:
        if self._paired and self._size(moving) > _FEW:
            try:
                left_out = (None, *self._listed)
                return [self._copies([n for n in self._listed if n != out]) for out in left_out]
            except ResourceError:
                if self._size(moving) > MOST_LISTED:
                    raise
        self._listed, self._paired = moving, []
        return [self._table()] if moving else []

    def _size(self, nodes: Sequence[int]) -> int:
        return math.prod(self._tables.cards[node] for node in nodes)

    def _factors(self) -> dict[int, _ScopedTable]:
        """Give each needed table times its finding's likelihood, and then the answer as a coin."""
        tables, found = self._tables, {each.node: each.weights for each in self._query.evidence}
        needed = ancestors(tables, [self._target, *found, *self._listed, *self._paired])
        factors = {}
        for variable in sorted(needed):
            table = tables.values[tables.offsets[variable] :][: tables.sizes[variable]]
            table = table.reshape(-1, tables.cards[variable]) if len(table) else np.ones(1)
            weights = np.array(found.get(variable, 1.0))
            factors[variable] = (
                (*tables.parents[variable], variable),
                table * weights / weights.max(),
            )
        coin = len(tables.cards)
        return factors | {coin: ((self._target, coin), self._query.target.fractions.T)}

    def _table(self) -> Evaluator:
        cards = (*self._tables.cards, 2)
        return self._plan(cards, self._listed, [], list(self._factors().values()), {})

    def _by_table(self, up: float, down: float) -> tuple[float, list[float]]:
        """Work from P(coin, inputs, findings), which is the gradient by a factor on the inputs."""
        cards = [self._tables.cards[node] for node in self._listed]
        heads, tails = _gradients(self.evaluators[0], np.eye(2)).reshape(2, *cards)
        lost = [
            _variance(heads, tails, heads.sum(axis, keepdims=True), tails.sum(axis, keepdims=True))
            for axis in range(len(cards))
        ]
        return _variance(heads, tails, np.array(up), np.array(down)), lost

    def _copies(self, shared: list[int]) -> Evaluator:
        """Plan two copies. An independent input's twin is its child, with the identity as table."""
        factors, cards = self._factors(), (*self._tables.cards, 2)
        count, coin = len(cards), len(cards) - 1
        twins = {variable: count + variable for variable in factors if variable not in shared}
        second = [
            (tuple(twins.get(each, each) for each in scope), table)
            for variable, (scope, table) in factors.items()
            if variable not in self._paired
        ]
        alike = (coin, twins[coin], 2 * count), np.eye(3)[[0, 1, 1, 2]]
        links = [((node, twins[node]), np.eye(cards[node])) for node in self._paired]
        constant = [*factors.values(), *second, alike]
        return self._plan((*cards, *cards, 3), shared, links, constant, twins)

    def _by_copies(self, up: float, down: float) -> tuple[float, list[float]]:
        """Work from the covariance of the two coins, with its terms of either sign kept apart."""
        weights = np.array([[down**2, 0, up**2], [0, up * down, 0], [1, 1, 1]])
        terms = []
        for evaluator in reversed(self.evaluators):
            size = evaluator.graph.offsets[1]
            gradients = _gradients(evaluator, weights)
            # Both copies hold the probability of the listed inputs' states and the findings.
            chance = np.sqrt(gradients[2, :size])
            inverse = np.divide(1, chance, out=np.zeros(size), where=chance > 0)
            terms.append(gradients[:2, :size] @ inverse / chance.sum())
        whole, *without = reversed(terms)
        lost = [_net(whole + each[::-1]) for each in without]
        if size > 1:
            gradients = _gradients(self.evaluators[0], weights[:2], inverse / inverse.max())
        offsets, factors = self.evaluators[0].graph.offsets, self._factors()
        for at, node in enumerate(self._paired, 1):
            prior = factors[node][1].ravel()
            link = gradients[:2, offsets[at] : offsets[at + 1]].reshape(2, len(prior), -1)
            # The answer is linear in the link. Its twin is drawn afresh if each row is the prior.
            others = 1 - np.eye(len(prior))
            kept, redrawn = (
                link.diagonal(0, 1, 2) @ (others @ prior),
                (link * others).sum(1) @ prior,
            )
            lost.append(_net(kept + redrawn[::-1]))
        return _net(whole), lost

    def _plan(
        self,
        cards: tuple[int, ...],
        listed: list[int],
        differentiated: Sequence[_ScopedTable],
        constant: list[_ScopedTable],
        twins: Mapping[int, int],
    ) -> Evaluator:
        """Plan a product of factors whose last variable stays open.

        The first live factor is all ones on the `listed` inputs.
        """
        size = self._size(listed)
        allowed = budget(
            self._resources.memory_limit, costs.LISTED_STATE_BYTES * min(size, MOST_LISTED)
        )
        if size > MOST_LISTED or (size > _FEW and allowed.free <= 0):
            raise ResourceError(
                f"The joint states of {counted(len(listed), 'input')} would have to be listed, "
                f"and those are about 1e{math.log10(size):.0f}."
            )
        ones = tuple(listed), np.ones(size)
        values, factors = append_factors(np.empty(0), [ones, *differentiated, *constant])
        observed = {f.node: (f.state,) for f in self._query.evidence if f.state is not None}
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


def _variance(heads: Floats, tails: Floats, up: Floats, down: Floats) -> float:
    """Average the squared distance between two probabilities, each given as its two weights."""
    gain, loss = heads * down, tails * up
    moves = np.abs(gain - loss) > NOISE * (gain + loss)
    mass = heads + tails
    distance = np.divide(gain - loss, mass * (up + down), out=np.zeros(mass.shape), where=moves)
    return float((mass * distance**2).sum())


def _net(terms: Floats) -> float:
    """Subtract the second term from the first. What is only rounding gives 0."""
    return float(terms[0] - terms[1]) if terms[0] - terms[1] > NOISE * terms.sum() else 0.0
