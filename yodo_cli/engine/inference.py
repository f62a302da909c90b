"""Plan and evaluate one query, and explain findings that cannot occur together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from yodo_cli.engine import costs
from yodo_cli.engine.budget import budget, time_budget
from yodo_cli.engine.evaluator import Evaluation, Evaluator
from yodo_cli.engine.planner import make_plan
from yodo_cli.engine.reduction import ReducedQuery, reduce_query, split_evidence
from yodo_cli.errors import ImpossibleEvidenceError, ResourceError
from yodo_cli.model.arrays import Floats
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query, query_tables
from yodo_cli.model.tables import tables_of
from yodo_cli.options import Progress
from yodo_cli.parsing.evidence import describe


@dataclass(frozen=True)
class Resources:
    device: str = "auto"
    memory_limit: int | str | None = None
    progress: Callable[[float], None] | None = None


@dataclass(frozen=True, eq=False)
class Inference:
    """A planned query. Nothing has been compiled or allocated yet, and JAX may not be loaded."""

    network: Network
    query: Query
    reduced: ReducedQuery
    evaluator: Evaluator
    resources: Resources

    def evaluate(
        self, values: Floats | None = None, progress: Progress | None = None
    ) -> Evaluation:
        """Run the forward pass, with `values` for `Tables.values`. It may turn out impossible."""
        return self.evaluator.evaluate(values, likelihoods(self.query), progress)

    def answer(self, progress: Progress | None = None) -> Evaluation:
        """Evaluate the nominal network, and refuse impossible evidence."""
        evaluation = self.evaluate(None, progress)
        if not evaluation.possible[0]:
            self.evaluator.free()
            raise impossible(self.network, conflicting(self.network, self.query, self.resources))
        return evaluation


def likelihoods(query: Query) -> Floats:
    """Give those of the findings that leave several states, each with a top of 1, on [state, 1]."""
    soft = [finding.weights for finding in query.evidence if finding.state is None]
    return np.array([weight / max(weights) for weights in soft for weight in weights])[:, None]


def log10_scale(query: Query) -> float:
    """Give what to add to the engine's log10 P(evidence), since its likelihoods have a top of 1."""
    return sum(math.log10(max(finding.weights)) for finding in query.evidence)


def plan_query(
    network: Network, query: Query, resources: Resources, runs: int = 1, keep_states: bool = False
) -> Inference:
    """Plan a query. Set `keep_states` if it will be evaluated with other values in the CPTs."""
    tables, target = query_tables(network, query)
    reduced = reduce_query(tables, target, *split_evidence(query.evidence))
    results = costs.MEASURED_PARAMETER_BYTES * len(tables.parameters)
    results += costs.DIFFERENTIATED_ENTRY_BYTES * reduced.graph.gradient_size
    allowed = budget(resources.memory_limit, results)
    # The function of a parameter of a degree above 1 is searched on changed networks.
    keep_states = keep_states or bool(network.shared)
    plan = make_plan(reduced.graph, allowed, runs, keep_states, query.target.gradients)
    evaluator = Evaluator(plan, allowed, resources.device)
    return Inference(network, query, reduced, evaluator, resources)


class Conflict(NamedTuple):
    """A smallest set of findings that cannot occur together, under the query's decisions."""

    culprits: list[Finding]
    decisions: list[Finding]


def conflicting(network: Network, query: Query, resources: Resources) -> Conflict:
    """Find the findings that are to blame, in a query whose findings have probability 0."""
    nodes = network.nodes
    tables = tables_of(network).without([f.node for f in query.evidence if f.forced])
    # A decision that is left open cannot be evaluated, so those findings stay in every trial.
    decisions = [f for f in query.evidence if f.forced or nodes[f.node].table is None]
    suspects = [finding for finding in query.evidence if finding not in decisions]

    def conflict(findings: Sequence[Finding]) -> bool:
        if not findings:
            return False
        trial = replace(query, evidence=(*decisions, *findings))
        graph = reduce_query(tables, None, *split_evidence(trial.evidence)).graph
        allowed = budget(resources.memory_limit)
        try:
            plan = make_plan(graph, allowed, gradients=0)
            # Without a finding the network can be far wider. Keeping it only makes the set larger.
            if plan.seconds > time_budget(0.5):
                return False
            evaluator = Evaluator(plan, allowed, resources.device)
            return not evaluator.posteriors(likelihoods=likelihoods(trial)).posterior.any()
        except ResourceError:
            return False

    return Conflict(_needed([], suspects, conflict), decisions)


def impossible(network: Network, conflict: Conflict) -> ImpossibleEvidenceError:
    culprits, decisions = conflict
    verdict = "cannot occur together" if len(culprits) > 1 else "has probability 0"
    under = f" under {describe(network, decisions)}" if decisions else ""
    return ImpossibleEvidenceError(
        f"The evidence is impossible: {describe(network, culprits)} {verdict} in this "
        f"network{under}. Drop or change {'one of these' if len(culprits) > 1 else 'it'}."
    )


def _needed(
    kept: list[Finding], suspects: list[Finding], conflict: Callable[[Sequence[Finding]], bool]
) -> list[Finding]:
    """Find the suspects that `kept` needs in order to conflict: QuickXplain (Junker, AAAI 2004)."""
    if len(suspects) <= 1:
        return suspects
    first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    late = [] if conflict(kept + first) else _needed(kept + first, second, conflict)
    early = [] if late and conflict(kept + late) else _needed(kept + late, first, conflict)
    return early + late
