"""Make a plan that fits the memory limit, or say at once why there is none."""

import math
import random
from collections import Counter
from contextlib import suppress
from dataclasses import replace

from yodo_cli.engine import costs
from yodo_cli.engine.budget import LONGEST_JOB_SECONDS, Budget, format_duration, format_size
from yodo_cli.engine.factor_graph import FactorGraph, without_impossible_states
from yodo_cli.engine.minfill import HOPELESS, TooWideError, min_fill_tree
from yodo_cli.engine.plan import SAFE, SHARED, Plan
from yodo_cli.engine.tree import Tree
from yodo_cli.errors import ResourceError
from yodo_cli.spelling import option

_WORTH_A_THREAD = 0.02
_MANY_FINDINGS = 100
"""So many may be too rare for plain numbers, which is then worth knowing before they are tried."""
_MOST_FOR_LANES = 2**28
"""Bytes. A plan that needs more takes at most eight gradients at a time."""
_SEARCH_FRACTION = 0.15
"""Of the predicted run time, for each of the two searches."""
_MOST_SEARCH_SECONDS = 4.0
_FEWER = (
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

    Set `keep_states` if the plan must stay valid when a zero in the tables changes.
    """
    gradients = graph.outcomes if gradients is None else gradients
    try:
        plan = _search(graph, gradients, runs, keep_states)
    except TooWideError:
        raise ResourceError(
            "This query is too densely connected for exact inference: every order tried has a "
            f"step of over {HOPELESS:.0e} multiply-adds, which needs weeks and more memory than "
            f"any {option('memory_limit')} gives. {_FEWER}"
        ) from None
    if len(graph.states) > _MANY_FINDINGS and graph.log10_bound() < SAFE:
        plan = replace(plan, extended_range=True)
    # A small plan keeps to the lanes of the programs that all such plans share.
    if plan.lanes > 4 and (
        plan.slots[0] <= SHARED
        or plan.dense
        or (plan.gradients > 8 and plan.memory > _MOST_FOR_LANES)
    ):
        plan = replace(plan, lanes=4)
    if plan.passes > 1 and plan.seconds > _WORTH_A_THREAD:
        plan = replace(plan, threads=2)
    return fit(plan, budget)


def fit(plan: Plan, budget: Budget) -> Plan:
    """Take fewer gradients at a time, and then slice, until the plan fits."""
    if plan.threads > 1 and plan.memory > budget.free:
        plan = replace(plan, threads=1)
    if plan.lanes > 4 and plan.memory > budget.free:
        plan = replace(plan, lanes=4)
    whole, least = plan, plan.memory
    while plan.memory > budget.free and plan.seconds <= LONGEST_JOB_SECONDS:
        variable = _best_slice(plan)
        if variable is None and plan.lanes > 1:
            plan = replace(plan, lanes=plan.lanes // 2)
        elif variable is None or budget.free <= 0:
            raise budget.refusal(least, "This job")
        else:
            plan = replace(plan, tree=plan.tree.sliced(variable), sliced=(*plan.sliced, variable))
        least = min(least, plan.memory)
    if plan.seconds > LONGEST_JOB_SECONDS:
        raise ResourceError(_why_too_slow(whole, budget))
    return plan


def _search(graph: FactorGraph, gradients: int, runs: int, keep_states: bool) -> Plan:
    """Look for a cheap tree, with an effort that grows with the predicted cost of the best so far.

    Effort is counted in trials and never on a clock, so one query always gets one tree.
    """
    # Four lanes fill a vector register. Past twelve a gradient gets little cheaper.
    lanes = 2 if gradients <= 2 else 4 * math.ceil(gradients / math.ceil(gradients / 12) / 4)

    def trial(weights: list[int] | None = None, noise: dict[int, float] | None = None) -> Plan:
        tree = min_fill_tree(graph.scopes, graph.target, graph.cards, weights, noise)
        return Plan(graph, tree, gradients, lanes=lanes)

    def total(plan: Plan) -> float:
        return plan.seconds * runs + plan.compile_seconds

    def effort(plan: Plan | None) -> float:
        return (
            min(total(plan) * _SEARCH_FRACTION, _MOST_SEARCH_SECONDS)
            if plan
            else _MOST_SEARCH_SECONDS / 4
        )

    def better(plan: Plan | None, other: Plan) -> Plan:
        return other if plan is None or total(other) < total(plan) else plan

    best = None
    with suppress(TooWideError):
        best = trial()
    cost = costs.MIN_FILL_SECONDS_PER_FACTOR * len(graph.families)
    if best and effort(best) <= cost:
        return best
    if not keep_states and effort(best) > cost:
        graph = without_impossible_states(graph)
        with suppress(TooWideError):
            best = better(best, trial())
    # Both searches work on sets of neighbours, so they slow down as the cliques grow.
    slowdown = max(best.tree.width / 16, 1) if best else 1
    cost *= slowdown
    generator = random.Random(0)
    variables, trials = sorted({variable for scope in graph.families for variable in scope}), 0
    while (trials := trials + 1) * cost < effort(best):
        noise = {variable: generator.lognormvariate(0, 0.3) for variable in variables}
        try:
            best = better(best, trial([1] * len(graph.cards) if trials % 2 else None, noise))
        except TooWideError:
            # A pass that ends among huge cliques is many times slower than a normal one.
            trials += 10
    if best is None:
        raise TooWideError
    subtrees = int((effort(best) - 2 * cost) / (costs.SUBTREE_SECONDS * slowdown))
    if subtrees >= 40:
        best = better(best, replace(best, tree=_reconfigured(best.tree, subtrees)))
    return best


def _reconfigured(tree: Tree, subtrees: int) -> Tree:
    """Give the costliest subtrees their optimal order (Gray and Kourtis, Quantum 5, 2021)."""
    import cotengra

    theirs = cotengra.ContractionTree.from_path(
        tree.inputs, tree.output, dict(enumerate(tree.cards)), ssa_path=tree.path
    )
    # Writing an entry costs about as much as ten multiply-adds.
    theirs.subtree_reconfigure_(subtree_size=7, maxiter=subtrees, minimize="combo-10", seed=0)
    return Tree(tree.inputs, tree.target, tree.cards, [(a, b) for a, b in theirs.get_ssa_path()])


def _best_slice(plan: Plan) -> int | None:
    """Find the variable whose slicing saves the most memory for the work it repeats, or None."""
    tree = plan.tree
    count = len(tree.inputs)
    stored: Counter[int] = Counter()
    worked: Counter[int] = Counter()
    for step, (a, b) in enumerate(tree.path):
        for variable in tree.scopes[count + step]:
            stored[variable] += tree.sizes[count + step]
        for variable in {*tree.scopes[a], *tree.scopes[b]}:
            worked[variable] += tree.work[step]
    size, work = sum(tree.sizes), sum(tree.work)

    def merit(variable: int) -> float:
        card = tree.cards[variable]
        saving = -math.log1p(-stored[variable] * (1 - 1 / card) / size)
        repeating = math.log(card - (card - 1) * worked[variable] / work)
        return saving / (repeating + 0.05)

    useful = [v for v, held in stored.items() if v != tree.target and held * 50 > size > 2**16]
    return max(useful, key=merit, default=None)


def _why_too_slow(whole: Plan, budget: Budget) -> str:
    needs = (
        f"This query needs {whole.work:.1e} multiply-adds a pass and "
        f"{format_size(budget.reserved + whole.memory)} of memory"
    )
    if whole.seconds > LONGEST_JOB_SECONDS:
        return f"{needs}, and would run for about {format_duration(whole.seconds)}. {_FEWER}"
    return (
        f"{needs}. Sliced to fit the limit of {format_size(budget.limit)}, it would run for over "
        f"{format_duration(LONGEST_JOB_SECONDS)}. A higher {option('memory_limit')} would help. "
        f"{_FEWER}"
    )
