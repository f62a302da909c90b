"""The value of information: what learning a node before a decision would add (Howard, 1966)."""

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
    diagram, model = strategy.diagram, strategy.diagram.model
    nodes, timeline, variables = model.network.nodes, model.timeline, len(model.total.tables.cards)
    given = {finding.node for finding in diagram.query.evidence if finding.state is not None}
    known: dict[Policies, float] = {diagram.policies: 0.0}
    spent = 0.0

    def value(node: int, place: int) -> float:
        nonlocal spent
        if spent > search_seconds() or not strategy.solver.proven:
            return math.nan
        spent += costs.RELEVANCE_SECONDS_PER_VARIABLE * variables * len(timeline.decisions)
        told = timeline.decisions[place : None if model.recall == "perfect" else place + 1]
        informed = model.informed | {d: (*dict.fromkeys((*model.informed[d], node)),) for d in told}
        try:
            other = Diagram(model, diagram.query, informed)
            if other.policies not in known:
                solver = Solver(other)
                factors = len(solver.quick.evaluator.graph.factors)
                spent += costs.PLAN_SECONDS + costs.PLAN_SECONDS_PER_FACTOR * factors
                if solver.quick.evaluator.least_seconds(solver.passes) > search_seconds() - spent:
                    return math.nan
                known[other.policies] = strategy.gain(solver)
                spent += solver.quick.evaluator.spent
        except (QueryError, ResourceError):
            return math.nan
        return known[other.policies]

    chances = [
        at for at, node in enumerate(nodes) if node.kind != DECISION and node.table is not None
    ]
    for place, decision in enumerate(timeline.decisions):
        if decision not in given:
            useless = given.union(model.informed[decision])
            for node in (node for node in chances if timeline.after[node] < place):
                yield node, decision, 0.0 if node in useless else value(node, place)
