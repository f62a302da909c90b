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

    tables: Tables
    target: int
    nodes: list[int]
    """In the order of the axis [node]. Every node that any case observes is among them."""
    states: StateAxis
    fixed: Mapping[int, int]
    """The state of each node that has the same hard evidence in every case."""
    soft_evidence: frozenset[int]
    """The other nodes that have evidence in any case."""

    @cached_property
    def observed(self) -> frozenset[int]:
        return self.soft_evidence.union(self.fixed)

    @cached_property
    def order(self) -> list[int]:
        """Every variable, parents first."""
        return list(TopologicalSorter(dict(enumerate(self.tables.parents))).static_order())

    @cached_property
    def needed(self) -> set[int]:
        """The variables that the query itself keeps. All the others are barren."""
        return ancestors(self.tables, [self.target, *self.observed])

    @cached_property
    def blocked(self) -> set[int]:
        """The variables that have neither a CPT nor evidence, and their descendants."""
        blocked = set(np.flatnonzero(self.tables.sizes == 0).tolist()) - self.observed
        if not blocked:
            return blocked
        for variable in self.order:
            if not blocked.isdisjoint(self.tables.parents[variable]):
                blocked.add(variable)
        return blocked

    @cached_property
    def _indicators(self) -> tuple[Floats, list[Factor]]:
        """The values of the CPTs and then of all the indicators, and the indicators as factors."""
        ones = (((node,), np.ones(self.tables.cards[node])) for node in self.nodes)
        return append_factors(self.tables.values, ones)

    def graph(self, group: Collection[int]) -> FactorGraph:
        """Keep the query, and these nodes with their ancestors. Other evidence is sliced out."""
        kept = self.needed | ancestors(self.tables, group)
        sliced = {node: (self.fixed[node],) for node in self.fixed.keys() - set(group)}
        values, indicators = self._indicators
        has_cpt = self.tables.sizes.astype(bool).tolist()
        return FactorGraph(
            all_cards=self.tables.cards,
            values=values,
            target=self.target,
            differentiated=[
                indicator
                for node, indicator in zip(self.nodes, indicators, strict=True)
                if node in kept and node not in sliced
            ],
            constant=cpt_factors(
                self.tables, (variable for variable in sorted(kept) if has_cpt[variable])
            ),
            states=sliced,
        )

    def covered(self, graph: FactorGraph) -> Ints:
        """Give the positions on the axis [node] that a graph's gradient covers."""
        nodes = [indicator.variables[0] for indicator in graph.differentiated]
        return np.searchsorted(self.nodes, nodes)

    def entries(self, graph: FactorGraph) -> Ints:
        """Give the positions of a graph's gradient on the axis [state]."""
        return graph.entries[: graph.gradient_size] - len(self.tables.values)

    def values(self, likelihoods: Floats, cases: slice) -> Floats:
        """Put some cases' likelihoods, from [state, case], into the indicators."""
        likelihoods = likelihoods[:, cases]
        values = self._indicators[0][:, None].repeat(likelihoods.shape[1], axis=1)
        values[len(self.tables.values) :] = likelihoods
        return values

    def connected(self, observed: Bools, hard: Bools) -> Bools:
        """Tell on [node, case] whether the other evidence leaves a node d-connected to the target.

        On the same axes, `observed` marks all evidence and `hard` that which leaves one state.
        """

        def cases_by_node(marked: Bools) -> dict[int, int]:
            rows = np.flatnonzero(marked.any(axis=1))
            return {self.nodes[row]: as_bits(marked[row]) for row in rows}

        count = observed.shape[1]
        soft = observed & ~hard
        reached = visited(self.tables, self.target, cases_by_node(hard), cases_by_node(soft), count)
        return as_flags(reached, self.nodes, count)
