"""Split the nodes into as few groups as fit, each with a plan of its own.

A plain query drops its barren nodes and slices out its evidence. An indicator on such a node brings
it back, which can raise the treewidth greatly: 400 symptoms of 70 causes are infeasible together,
and trivial a few at a time.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from yodo_cli.engine import costs
from yodo_cli.engine.budget import Budget, time_budget
from yodo_cli.engine.factor_graph import FactorGraph, without_impossible_states
from yodo_cli.engine.minfill import TooWideError, min_fill_tree
from yodo_cli.engine.plan import SHARED_PROGRAM_SLOTS, Plan
from yodo_cli.engine.planner import fit, make_plan
from yodo_cli.errors import ResourceError
from yodo_cli.studies.influence.indicators import EvidenceIndicators

_SEARCH_GAIN = 10
"""How much better than the first order the planner's search may turn out."""
_NEGLIGIBLE_SECONDS = 0.05
"""Seconds below which a search for a better order cannot repay itself."""


@dataclass(frozen=True, eq=False)
class _DraftPlan:
    """A group of nodes, with the plan from one pass of min-fill."""

    nodes: Sequence[int]
    graph: FactorGraph
    plan: Plan | None
    seconds: float
    """For all the runs, with `overhead`."""
    overhead: float
    """The seconds that planning takes."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """Chooses the groups. A set of variables is held as an integer, with one bit for each."""

    indicators: EvidenceIndicators
    budget: Budget
    runs: float = 1
    """How many times each plan will run."""
    unlimited: bool = False
    """Whether a node may take as long as any query may."""

    def plans(self, wanted: Sequence[int]) -> list[Plan]:
        """Plan at least the query, and all those of these nodes that fit."""
        whole = self._draft(self._covering_nodes(wanted))
        if not whole.nodes or whole.seconds <= 4 * whole.overhead + _NEGLIGIBLE_SECONDS:
            with suppress(ResourceError):
                return [self._final_plan(whole)]
        if not whole.nodes or self._query.plan is None:
            return [self._query_plan]
        groups = self._split(whole, math.inf)
        too_wide = [
            group.nodes[0]
            for group in groups
            if len(group.nodes) == 1 and not self._promising(group)
        ]
        if too_wide:
            wanted = self._feasible(wanted, too_wide)
            groups = self._split(self._draft(self._covering_nodes(wanted)), math.inf)
        plans = []
        # A group that does not fit appends smaller ones to the list.
        for group in groups:
            with suppress(ResourceError):
                plan = self._final_plan(group)
                if not group.nodes or plan.seconds <= self._most_seconds:
                    plans.append(plan)
                    continue
            # Planning the plain query raises if it does not fit, and then no smaller group can.
            if self._query_plan and len(group.nodes) > 1:
                groups += map(self._draft, self._halves(group.nodes))
            elif group.nodes:
                # This node does not fit, but the ancestors that it was to cover may.
                [failed] = group.nodes
                above = [
                    node for node in wanted if node != failed and _has(self._ancestry[failed], node)
                ]
                if covering := self._covering_nodes(above, with_observed=False):
                    groups.append(self._draft(covering))
        return plans or [self._query_plan]

    def _covering_nodes(self, wanted: Sequence[int], with_observed: bool = True) -> list[int]:
        """List the wanted nodes that are no ancestors of others. Their plan covers the rest."""
        indicators = self.indicators
        pending = list(wanted)
        covered = set(indicators.needed)
        for variable in pending:
            new = [
                parent for parent in indicators.tables.parents[variable] if parent not in covered
            ]
            covered.update(new)
            pending += new
        return [
            node
            for node in wanted
            if node not in covered or (with_observed and node in indicators.fixed)
        ]

    def _draft(self, nodes: Sequence[int]) -> _DraftPlan:
        graph = self.indicators.graph(nodes)
        overhead = costs.PLAN_SECONDS + costs.PLAN_SECONDS_PER_FACTOR * len(graph.families)
        plan = _first_plan(graph)
        if self._seconds(plan) > 2 * overhead + _NEGLIGIBLE_SECONDS:
            reduced = without_impossible_states(graph)
            if reduced.states != graph.states:
                plan = min(plan, _first_plan(reduced), key=self._seconds)
        return _DraftPlan(nodes, graph, plan, self._seconds(plan) + overhead, overhead)

    def _seconds(self, plan: Plan | None) -> float:
        if plan is None:
            return math.inf
        if sum(plan.tree.sizes) <= SHARED_PROGRAM_SLOTS:
            return plan.seconds * self.runs
        # Slicing repeats the work about as often as the memory is exceeded.
        slices = max(plan.memory / max(self.budget.free, 1), 1)
        return plan.seconds * slices * self.runs + costs.COMPILE_SECONDS * (1 + len(plan.dense))

    def _final_plan(self, draft: _DraftPlan) -> Plan:
        if draft.plan and draft.plan.seconds * self.runs <= draft.overhead + _NEGLIGIBLE_SECONDS:
            return fit(draft.plan, self.budget)
        return make_plan(draft.graph, self.budget, math.ceil(self.runs))

    @cached_property
    def _query(self) -> _DraftPlan:
        return self._draft([])

    @cached_property
    def _query_plan(self) -> Plan:
        return self._final_plan(self._query)

    @cached_property
    def _most_seconds(self) -> float:
        """The longest that one group's plan may take."""
        if self.unlimited:
            return math.inf
        query_seconds = self._query.plan.seconds if self._query.plan else 0
        return max(time_budget(), 10 * query_seconds)

    def _promising(self, draft: _DraftPlan) -> bool:
        return draft.plan is not None and draft.plan.seconds <= _SEARCH_GAIN * self._most_seconds

    def _split(self, whole: _DraftPlan, bound: float) -> list[_DraftPlan]:
        """Halve a group for as long as that saves time. Give up once the parts exceed `bound`."""
        least = 2 * self._query.seconds + 3 * whole.overhead
        seconds_left = min(whole.seconds, bound) if self._promising(whole) else bound
        if len(whole.nodes) < 2 or seconds_left <= least:
            return [whole]
        parts: list[_DraftPlan] = []
        for half in map(self._draft, self._halves(whole.nodes)):
            half_parts = self._split(half, seconds_left)
            parts += half_parts
            if seconds_left < math.inf:
                seconds_left -= sum(part.seconds for part in half_parts)
                if seconds_left <= 0:
                    return [whole]
        return parts

    def _halves(self, nodes: Sequence[int]) -> tuple[list[int], list[int]]:
        """Cut a group in two, so that nodes with the same ancestors stay together."""
        ancestry = self._ancestry

        def similarity(a: int, b: int) -> float:
            """Give the Jaccard index of the two ancestries."""
            return (ancestry[a] & ancestry[b]).bit_count() / (ancestry[a] | ancestry[b]).bit_count()

        first = max(nodes, key=lambda node: ancestry[node].bit_count())
        second = min(nodes, key=lambda node: similarity(node, first))
        ranked = sorted(nodes, key=lambda node: similarity(node, second) - similarity(node, first))
        return ranked[: len(nodes) // 2], ranked[len(nodes) // 2 :]

    @cached_property
    def _ancestry(self) -> dict[int, int]:
        """Each variable and its ancestors, as one bit for each."""
        ancestry: dict[int, int] = {}
        for variable in self.indicators.order:
            ancestry[variable] = 1 << variable
            for parent in self.indicators.tables.parents[variable]:
                ancestry[variable] |= ancestry[parent]
        return ancestry

    def _feasible(self, wanted: Sequence[int], too_wide: Sequence[int]) -> list[int]:
        """Keep the nodes that fit by themselves, and try few of them.

        Where a barren node fits, its ancestors do. Where it does not, nothing below it does.
        """
        ancestry = self._ancestry
        barren = set(wanted) - self.indicators.needed
        failing = sum(1 << node for node in too_wide if node in barren)
        fitting = 0
        for node in self._covering_nodes(wanted, with_observed=False):
            if node not in too_wide:
                fitting |= ancestry[node]

        def undecided(nodes: Sequence[int]) -> list[int]:
            return [node for node in nodes if not (ancestry[node] & failing or _has(fitting, node))]

        # Bisect in topological order.
        candidates = undecided([node for node in self.indicators.order if node in barren])
        while candidates:
            node = candidates[len(candidates) // 2]
            if self._promising(self._draft([node])):
                fitting |= ancestry[node]
            else:
                failing |= 1 << node
            candidates = undecided(candidates)
        return [
            node
            for node in wanted
            if (_has(fitting, node) if node in barren else node not in too_wide)
        ]


def _has(variables: int, variable: int) -> bool:
    """Test one bit of a set of variables."""
    return bool((variables >> variable) & 1)


def _first_plan(graph: FactorGraph) -> Plan | None:
    try:
        tree = min_fill_tree(graph.scopes, graph.target, graph.cards)
    except TooWideError:
        return None
    outcomes = graph.outcomes
    return Plan(graph, tree, outcomes, lanes=2 if outcomes <= 2 else 4)
