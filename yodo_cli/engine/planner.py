"""Make a plan that fits the memory limit, or refuse the job with the reason."""

import math
import random
from collections import Counter
from contextlib import suppress
from dataclasses import replace

from yodo_cli.engine import costs
from yodo_cli.engine.budget import LONGEST_JOB_SECONDS, Budget, format_duration, format_size
from yodo_cli.engine.factor_graph import FactorGraph, without_impossible_states
from yodo_cli.engine.minfill import HOPELESS, TooWideError, min_fill_tree
from yodo_cli.engine.plan import LOG10_SAFE_EVIDENCE, SHARED_PROGRAM_SLOTS, Plan
from yodo_cli.engine.tree import Tree
from yodo_cli.errors import ResourceError
from yodo_cli.spelling import option

_MANY_OBSERVATIONS = 100
"""With more than this, bounding P(evidence) in advance can save a pass that would underflow."""
_SEARCH_FRACTION = 0.15
"""The fraction of the predicted run time that each of the two searches may take."""
_MIN_SUBTREES = 40
"""Reconfiguration is skipped unless there is time for this many subtrees."""
_SIMPLIFY_ADVICE = (
    "Give fewer findings far from the target, observe nodes that have many children, "
    "or simplify the network."
)


def make_plan(
    graph: FactorGraph,
    budget: Budget,
    runs: int = 1,
    keep_states: bool = False,
    gradients: int | None = None,
) -> Plan:
    """Plan one column, for `runs` runs of `gradients` each (by default one for each outcome).

    Set `keep_states` if the plan must stay valid when a zero in the CPTs changes.
    """
    gradients = graph.outcomes if gradients is None else gradients
    try:
        plan = _search(graph, gradients, runs, keep_states)
    except TooWideError:
        raise ResourceError(
            "This query is too densely connected for exact inference: every order tried has a "
            f"step of over {HOPELESS:.0e} multiply-adds, which needs weeks and more memory than "
            f"any {option('memory_limit')} gives. {_SIMPLIFY_ADVICE}"
        ) from None
    if len(graph.states) > _MANY_OBSERVATIONS and graph.log10_bound() < LOG10_SAFE_EVIDENCE:
        plan = replace(plan, extended_range=True)
    if plan.lanes > 4 and not _suits_many_lanes(plan):
        plan = replace(plan, lanes=4)
    if plan.passes > 1 and plan.seconds > costs.MIN_THREADED_SECONDS:
        plan = replace(plan, threads=2)
    return fit(plan, budget)


def fit(plan: Plan, budget: Budget) -> Plan:
    """Take fewer gradients at a time, and then slice, until the plan fits."""
    if plan.threads > 1 and plan.memory > budget.free:
        plan = replace(plan, threads=1)
    if plan.lanes > 4 and plan.memory > budget.free:
        plan = replace(plan, lanes=4)
    unsliced = plan
    least_memory = plan.memory
    while plan.memory > budget.free and plan.seconds <= LONGEST_JOB_SECONDS:
        variable = _best_slice(plan)
        if variable is None and plan.lanes > 1:
            plan = replace(plan, lanes=plan.lanes // 2)
        elif variable is None or budget.free <= 0:
            raise budget.refusal(least_memory, "This job")
        else:
            plan = replace(plan, tree=plan.tree.sliced(variable), sliced=(*plan.sliced, variable))
        least_memory = min(least_memory, plan.memory)
    if plan.seconds > LONGEST_JOB_SECONDS:
        raise ResourceError(_why_too_slow(unsliced, budget))
    return plan


def _suits_many_lanes(plan: Plan) -> bool:
    # The compiled programs that all small plans share have at most four lanes.
    if plan.value_slots <= SHARED_PROGRAM_SLOTS or plan.dense:
        return False
    return plan.gradients <= 8 or plan.memory <= costs.MAX_MANY_LANES_BYTES


def _lanes_for(gradients: int) -> int:
    """Divide the gradients evenly over the fewest backward passes, in whole vector registers."""
    if gradients <= 2:
        return 2
    # Four lanes fill a vector register. Past twelve, a gradient gets little cheaper.
    passes = math.ceil(gradients / 12)
    return 4 * math.ceil(gradients / passes / 4)


def _search(graph: FactorGraph, gradients: int, runs: int, keep_states: bool) -> Plan:
    """Search for a cheap tree, for a time that grows with the predicted cost of the best so far.

    One pass of min-fill comes first, then randomised restarts, and then subtree reconfiguration.
    The time is predicted and never measured, so the same query always gets the same tree.
    """
    lanes = _lanes_for(gradients)

    def trial(weights: list[int] | None = None, noise: dict[int, float] | None = None) -> Plan:
        tree = min_fill_tree(graph.scopes, graph.target, graph.cards, weights, noise)
        return Plan(graph, tree, gradients, lanes=lanes)

    def total_seconds(plan: Plan) -> float:
        return plan.seconds * runs + plan.compile_seconds

    def search_seconds(plan: Plan | None) -> float:
        if plan is None:
            return costs.MAX_ORDER_SEARCH_SECONDS / 4
        return min(total_seconds(plan) * _SEARCH_FRACTION, costs.MAX_ORDER_SEARCH_SECONDS)

    def better(plan: Plan | None, other: Plan) -> Plan:
        return other if plan is None or total_seconds(other) < total_seconds(plan) else plan

    best = None
    with suppress(TooWideError):
        best = trial()
    trial_seconds = costs.MIN_FILL_SECONDS_PER_FACTOR * len(graph.families)
    if best and search_seconds(best) <= trial_seconds:
        return best
    if not keep_states and search_seconds(best) > trial_seconds:
        graph = without_impossible_states(graph)
        with suppress(TooWideError):
            best = better(best, trial())

    # Both searches work on sets of neighbours, so they slow down as the cliques grow.
    slowdown = max(best.tree.width / 16, 1) if best else 1
    trial_seconds *= slowdown
    generator = random.Random(0)
    variables = sorted({variable for scope in graph.families for variable in scope})
    trials = 1
    while trials * trial_seconds < search_seconds(best):
        noise = {variable: generator.lognormvariate(0, 0.3) for variable in variables}
        # Unweighted and weighted min-fill alternate.
        weights = [1] * len(graph.cards) if trials % 2 else None
        try:
            best = better(best, trial(weights, noise))
        except TooWideError:
            # A pass that ends among huge cliques is many times slower than a normal one.
            trials += 10
        trials += 1
    if best is None:
        raise TooWideError

    subtrees = int((search_seconds(best) - 2 * trial_seconds) / (costs.SUBTREE_SECONDS * slowdown))
    if subtrees >= _MIN_SUBTREES:
        best = better(best, replace(best, tree=_reconfigured(best.tree, subtrees)))
    return best


def _reconfigured(tree: Tree, subtrees: int) -> Tree:
    """Give the costliest subtrees their optimal order (Gray and Kourtis, Quantum 5, 2021)."""
    import cotengra

    optimised = cotengra.ContractionTree.from_path(
        tree.inputs, tree.output, dict(enumerate(tree.cards)), ssa_path=tree.path
    )
    # Writing an entry costs about as much as ten multiply-adds.
    optimised.subtree_reconfigure_(subtree_size=7, maxiter=subtrees, minimize="combo-10", seed=0)
    return Tree(tree.inputs, tree.target, tree.cards, [(a, b) for a, b in optimised.get_ssa_path()])


def _best_slice(plan: Plan) -> int | None:
    """Find the variable whose slicing saves the most memory for the work it repeats, or None."""
    tree = plan.tree
    total_size, total_work = sum(tree.sizes), sum(tree.work)
    if total_size <= 2**16:
        return None
    # For each variable, the total size of the results and the total work of the steps that have it.
    size_with: Counter[int] = Counter()
    work_with: Counter[int] = Counter()
    for step, work in enumerate(tree.work):
        a, b, out = tree.tensors(step)
        for variable in tree.scopes[out]:
            size_with[variable] += tree.sizes[out]
        for variable in {*tree.scopes[a], *tree.scopes[b]}:
            work_with[variable] += work

    def merit(variable: int) -> float:
        """Divide ln(size before / size after) by ln(work after / work before)."""
        card = tree.cards[variable]
        saved = -math.log1p(-size_with[variable] * (1 - 1 / card) / total_size)
        repeated = math.log(card - (card - 1) * work_with[variable] / total_work)
        return saved / (repeated + 0.05)

    # A variable in 2% of the memory or less is not worth slicing.
    candidates = [v for v, size in size_with.items() if v != tree.target and size * 50 > total_size]
    return max(candidates, key=merit, default=None)


def _why_too_slow(unsliced: Plan, budget: Budget) -> str:
    needs = (
        f"This query needs {unsliced.work:.1e} multiply-adds a pass and "
        f"{format_size(budget.reserved + unsliced.memory)} of memory"
    )
    if unsliced.seconds > LONGEST_JOB_SECONDS:
        return (
            f"{needs}, and would run for about {format_duration(unsliced.seconds)}. "
            f"{_SIMPLIFY_ADVICE}"
        )
    return (
        f"{needs}. Sliced to fit the limit of {format_size(budget.limit)}, it would run for over "
        f"{format_duration(LONGEST_JOB_SECONDS)}. A higher {option('memory_limit')} would help. "
        f"{_SIMPLIFY_ADVICE}"
    )
