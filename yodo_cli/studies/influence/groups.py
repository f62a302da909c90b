"""Take the nodes in as many groups as it needs, each with a plan of its own.

A query drops the nodes below it and slices out its findings. To probe those again can make the
network far wider: 400 symptoms of 70 causes are hopeless together, and trivial a few at a time.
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
from yodo_cli.engine.plan import SHARED, Plan
from yodo_cli.engine.planner import fit, make_plan
from yodo_cli.errors import ResourceError
from yodo_cli.studies.influence.indicators import EvidenceIndicators

_SEARCH_GAIN = 10
"""How much better than the first order the planner's search may turn out."""
_QUICK = 0.05
"""Seconds below which a search for a better order cannot repay itself."""


@dataclass(frozen=True, eq=False)
class _Sketch:
    """A group, with the plan from one pass of min-fill."""

    nodes: Sequence[int]
    graph: FactorGraph
    plan: Plan | None
    seconds: float
    """For all the runs, with `overhead`."""
    overhead: float


@dataclass(frozen=True, eq=False)
class Grouping:
    indicators: EvidenceIndicators
    budget: Budget
    runs: float = 1
    """How many times each plan will run."""
    patient: bool = False
    """Whether a node may take as long as any query may."""

    def plans(self, wanted: Sequence[int]) -> list[Plan]:
        """Plan at least the query, and all those of these nodes that fit."""
        whole = self._sketch(self._ends(wanted))
        if not whole.nodes or whole.seconds <= 4 * whole.overhead + _QUICK:
            with suppress(ResourceError):
                return [self._finished(whole)]
        if not whole.nodes or self._query.plan is None:
            return [self._query_plan]
        groups = self._split(whole, math.inf)
        if unfit := [g.nodes[0] for g in groups if len(g.nodes) == 1 and not self._promising(g)]:
            wanted = self._feasible(wanted, unfit)
            groups = self._split(self._sketch(self._ends(wanted)), math.inf)
        plans = []
        for group in groups:
            with suppress(ResourceError):
                plan = self._finished(group)
                if not group.nodes or plan.seconds <= self._patience:
                    plans.append(plan)
                    continue
            # Once the query is known to fit, go on with the parts of this group.
            if self._query_plan and len(group.nodes) > 1:
                groups += map(self._sketch, self._halves(group.nodes))
            elif group.nodes:
                above = self._ancestry[group.nodes[0]] ^ 1 << group.nodes[0]
                if ends := self._ends([node for node in wanted if above >> node & 1], False):
                    groups.append(self._sketch(ends))
        return plans or [self._query_plan]

    def _ends(self, wanted: Sequence[int], findings: bool = True) -> list[int]:
        """List the nodes that bring all the wanted ones along. An ancestor comes for nothing."""
        indicators, pending = self.indicators, list(wanted)
        covered = set(indicators.needed)
        for variable in pending:
            fresh = [p for p in indicators.plain.parents[variable] if p not in covered]
            covered.update(fresh)
            pending += fresh
        return [n for n in wanted if n not in covered or (findings and n in indicators.fixed)]

    def _sketch(self, nodes: Sequence[int]) -> _Sketch:
        graph = self.indicators.graph(nodes)
        overhead = costs.PLAN_SECONDS + costs.PLAN_SECONDS_PER_FACTOR * len(graph.families)
        plan = _first_plan(graph)
        if self._seconds(plan) > 2 * overhead + _QUICK:
            reduced = without_impossible_states(graph)
            if reduced.states != graph.states:
                plan = min(plan, _first_plan(reduced), key=self._seconds)
        return _Sketch(nodes, graph, plan, self._seconds(plan) + overhead, overhead)

    def _seconds(self, plan: Plan | None) -> float:
        if plan is None:
            return math.inf
        if sum(plan.tree.sizes) <= SHARED:
            return plan.seconds * self.runs
        # Slicing repeats the work about as often as the memory is exceeded.
        slices = max(plan.memory / max(self.budget.free, 1), 1)
        return plan.seconds * slices * self.runs + costs.COMPILE_SECONDS * (1 + len(plan.dense))

    def _finished(self, sketch: _Sketch) -> Plan:
        if sketch.plan and sketch.plan.seconds * self.runs <= sketch.overhead + _QUICK:
            return fit(sketch.plan, self.budget)
        return make_plan(sketch.graph, self.budget, math.ceil(self.runs))

    @cached_property
    def _query(self) -> _Sketch:
        return self._sketch([])

    @cached_property
    def _query_plan(self) -> Plan:
        return self._finished(self._query)

    @cached_property
    def _patience(self) -> float:
        own = self._query.plan.seconds if self._query.plan else 0
        return math.inf if self.patient else max(time_budget(), 10 * own)

    def _promising(self, sketch: _Sketch) -> bool:
        return sketch.plan is not None and sketch.plan.seconds <= _SEARCH_GAIN * self._patience

    def _split(self, whole: _Sketch, bound: float) -> list[_Sketch]:
        """Halve a group for as long as that saves time. Parts that pass `bound` are no use."""
        least = 2 * self._query.seconds + 3 * whole.overhead
        parts, left = (
            list[_Sketch](),
            min(whole.seconds, bound) if self._promising(whole) else bound,
        )
        if len(whole.nodes) < 2 or left <= least:
            return [whole]
        for half in map(self._sketch, self._halves(whole.nodes)):
            own = self._split(half, left)
            parts += own
            if left < math.inf and (left := left - sum(part.seconds for part in own)) <= 0:
                return [whole]
        return parts

    def _halves(self, nodes: Sequence[int]) -> tuple[list[int], list[int]]:
        """Cut a group in two, so that nodes with the same ancestors stay together."""
        ancestry = self._ancestry

        def likeness(a: int, b: int) -> float:
            return (ancestry[a] & ancestry[b]).bit_count() / (ancestry[a] | ancestry[b]).bit_count()

        first = max(nodes, key=lambda node: ancestry[node].bit_count())
        second = min(nodes, key=lambda node: likeness(node, first))
        ranked = sorted(nodes, key=lambda node: likeness(node, second) - likeness(node, first))
        return ranked[: len(nodes) // 2], ranked[len(nodes) // 2 :]

    @cached_property
    def _ancestry(self) -> dict[int, int]:
        """Each variable and its ancestors, as one bit for each."""
        ancestry: dict[int, int] = {}
        for variable in self.indicators.order:
            ancestry[variable] = 1 << variable
            for parent in self.indicators.plain.parents[variable]:
                ancestry[variable] |= ancestry[parent]
        return ancestry

    def _feasible(self, wanted: Sequence[int], unfit: Sequence[int]) -> list[int]:
        """Keep the nodes that fit by themselves, and try few of them.

        Where a barren node fits, its ancestors do. Where it does not, nothing below it does.
        """
        indicators, ancestry = self.indicators, self._ancestry
        barren = set(wanted) - indicators.needed
        bad = sum(1 << node for node in unfit if node in barren)
        good = 0
        for node in self._ends(wanted, findings=False):
            good |= 0 if node in unfit else ancestry[node]
        doubtful = [node for node in indicators.order if node in barren]
        while doubtful := [n for n in doubtful if not (ancestry[n] & bad or good >> n & 1)]:
            node = doubtful[len(doubtful) // 2]
            if self._promising(self._sketch([node])):
                good |= ancestry[node]
            else:
                bad |= 1 << node
        return [n for n in wanted if (good >> n & 1 if n in barren else n not in unfit)]


def _first_plan(graph: FactorGraph) -> Plan | None:
    try:
        tree = min_fill_tree(graph.scopes, graph.target, graph.cards)
    except TooWideError:
        return None
    outcomes = graph.outcomes
    return Plan(graph, tree, outcomes, lanes=2 if outcomes <= 2 else 4)
