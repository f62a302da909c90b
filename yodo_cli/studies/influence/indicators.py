"""Give each node an evidence indicator to differentiate by (Darwiche, JACM 50, 2003).

The indicator λ_X is a factor on X alone, which holds the likelihood of X's evidence or else ones.

    ∂P(y, e) / ∂λ_X(x) = P(y, x, e without the evidence on X)
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from yodo_cli.analysis.influence.measures import StateAxis
from yodo_cli.engine.factor_graph import Factor, FactorGraph, append_factors
from yodo_cli.engine.reduction import cpt_factors
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.relevance import ancestors, as_bits, as_flags, visited
from yodo_cli.model.tables import Tables


@dataclass(frozen=True, eq=False)
class EvidenceIndicators:
    """The CPTs of a query, with an indicator on each of some nodes."""

    plain: Tables
    target: int
    nodes: list[int]
    """In the order of the axis [node]. Every node that any case observes is among them."""
    states: StateAxis
    fixed: Mapping[int, int]
    """The findings that leave one state, and the same one in every case."""
    weighted: frozenset[int]
    """The other nodes that have a finding in any case."""

    @cached_property
    def found(self) -> frozenset[int]:
        return self.weighted.union(self.fixed)

    @cached_property
    def order(self) -> list[int]:
        """Every variable, parents first."""
        return list(TopologicalSorter(dict(enumerate(self.plain.parents))).static_order())

    @cached_property
    def needed(self) -> set[int]:
        """The variables that the query itself keeps. All the others are barren."""
        return ancestors(self.plain, [self.target, *self.found])

    @cached_property
    def blocked(self) -> set[int]:
        """The variables that have neither a table nor a finding, and all that lie below them."""
        blocked = set(np.flatnonzero(self.plain.sizes == 0).tolist()) - self.found
        for variable in self.order if blocked else ():
            if not blocked.isdisjoint(self.plain.parents[variable]):
                blocked.add(variable)
        return blocked

    @cached_property
    def _indicators(self) -> tuple[Floats, list[Factor]]:
        """The values of the CPTs and then of all the indicators, and the indicators as factors."""
        ones = (((node,), np.ones(self.plain.cards[node])) for node in self.nodes)
        return append_factors(self.plain.values, ones)

    def graph(self, group: Collection[int]) -> FactorGraph:
        """Keep the query, and these nodes with their ancestors. Other evidence is sliced out."""
        kept = self.needed | ancestors(self.plain, group)
        sliced = {node: (self.fixed[node],) for node in self.fixed.keys() - set(group)}
        values, indicators = self._indicators
        has_cpt = self.plain.sizes.astype(bool).tolist()
        return FactorGraph(
            all_cards=self.plain.cards,
            values=values,
            target=self.target,
            differentiated=[
                indicator
                for node, indicator in zip(self.nodes, indicators, strict=True)
                if node in kept and node not in sliced
            ],
            constant=cpt_factors(self.plain, (v for v in sorted(kept) if has_cpt[v])),
            states=sliced,
        )

    def covered(self, graph: FactorGraph) -> Ints:
        """Give the positions on the axis [node] that a graph's gradient covers."""
        nodes = [indicator.variables[0] for indicator in graph.differentiated]
        return np.searchsorted(self.nodes, nodes)

    def entries(self, graph: FactorGraph) -> Ints:
        """Give the positions of a graph's gradient on the axis [state]."""
        return graph.entries[: graph.gradient_size] - len(self.plain.values)

    def values(self, likelihoods: Floats, cases: slice) -> Floats:
        """Put some cases' likelihoods, from [state, case], into the indicators."""
        likelihoods = likelihoods[:, cases]
        values = self._indicators[0][:, None].repeat(likelihoods.shape[1], axis=1)
        values[len(self.plain.values) :] = likelihoods
        return values

    def connected(self, found: Bools, certain: Bools) -> Bools:
        """Tell on [node, case] whether the other findings leave a node d-connected to the target.

        The arguments mark on the same axes each finding, and each that leaves one state.
        """
        observed, weighted = (
            {self.nodes[at]: as_bits(own[at]) for at in np.flatnonzero(own.any(axis=1))}
            for own in (certain, found & ~certain)
        )
        count = found.shape[1]
        reached = visited(self.plain, self.target, observed, weighted, count)
        return as_flags(reached, self.nodes, count)
