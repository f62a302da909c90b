"""The value of information: what learning a node X before a decision would add (Howard, 1966).

value(X, decision) = max EU with X known at the decision - max EU as the diagram stands
"""

import math
from collections.abc import Iterator

from yodo_cli.engine import costs
from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.model.decisions import Policies
from yodo_cli.model.network import DECISION
from yodo_cli.studies.decide.diagram import Diagram
from yodo_cli.studies.decide.solver import Solver, search_seconds
from yodo_cli.studies.decide.strategy import Strategy


def values_of_information(strategy: Strategy) -> Iterator[tuple[int, int, float]]:
    """Give each node, decision and value. It is NaN where it would take too long to find."""
    diagram = strategy.diagram
    model = diagram.model
    timeline = model.timeline
    variables = len(model.total.tables.cards)
    observed = {finding.node for finding in diagram.query.evidence if finding.state is not None}
    # Learning different nodes often leads to the same policies, which are solved only once.
    gains: dict[Policies, float] = {diagram.policies: 0.0}
    spent = 0.0

    def value(node: int, stage: int) -> float:
        """Value a node before the decision that has this position in time."""
        nonlocal spent
        if spent > search_seconds() or not strategy.solver.proven:
            return math.nan
        spent += costs.RELEVANCE_SECONDS_PER_VARIABLE * variables * len(timeline.decisions)
        informed = dict(model.informed)
        stop = None if model.recall == "perfect" else stage + 1
        for decision in timeline.decisions[stage:stop]:
            if node not in informed[decision]:
                informed[decision] = (*informed[decision], node)
        try:
            better_informed = Diagram(model, diagram.query, informed)
            if better_informed.policies not in gains:
                solver = Solver(better_informed)
                evaluator = solver.quick.evaluator
                factors = len(evaluator.graph.factors)
                spent += costs.PLAN_SECONDS + costs.PLAN_SECONDS_PER_FACTOR * factors
                if evaluator.least_seconds(solver.passes) > search_seconds() - spent:
                    return math.nan
                gains[better_informed.policies] = strategy.gain(solver)
                spent += evaluator.spent
        except (QueryError, ResourceError):
            return math.nan
        return gains[better_informed.policies]

    chance_nodes = [
        position
        for position, node in enumerate(model.network.nodes)
        if node.kind != DECISION and node.table is not None
    ]
    for stage, decision in enumerate(timeline.decisions):
        if decision in observed:
            continue
        known = observed.union(model.informed[decision])
        for node in chance_nodes:
            # A node that depends on this decision, or on a later one, cannot be learned before it.
            if timeline.after[node] < stage:
                yield node, decision, 0.0 if node in known else value(node, stage)
