"""Plan and evaluate one query, and explain evidence that is impossible."""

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
    """Where a job runs, the memory that it may take, and where it reports its progress."""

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
        """Run the forward pass, with `values` for `Tables.values`. P(evidence) may be 0."""
        return self.evaluator.evaluate(values, likelihoods(self.query), progress)

    def answer(self, progress: Progress | None = None) -> Evaluation:
        """Evaluate the nominal network, and refuse impossible evidence."""
        evaluation = self.evaluate(None, progress)
        if not evaluation.possible[0]:
            self.evaluator.free()
            raise impossible(self.network, conflicting(self.network, self.query, self.resources))
        return evaluation


def likelihoods(query: Query) -> Floats:
    """Return the likelihoods of the soft evidence on [state, 1], each scaled to a maximum of 1."""
    soft = [finding.weights for finding in query.evidence if finding.state is None]
    return np.array([weight / max(weights) for weights in soft for weight in weights])[:, None]


def log10_scale(query: Query) -> float:
    """Return what to add to the engine's log10 P(evidence) to undo the scaling of likelihoods."""
    return sum(math.log10(max(finding.weights)) for finding in query.evidence)


def plan_query(
    network: Network, query: Query, resources: Resources, runs: int = 1, keep_states: bool = False
) -> Inference:
    """Plan a query. Set `keep_states` if it will be evaluated with other values in the CPTs."""
    tables, target = query_tables(network, query)
    reduced = reduce_query(tables, target, *split_evidence(query.evidence))
    result_bytes = costs.MEASURED_PARAMETER_BYTES * len(tables.parameters)
    result_bytes += costs.DIFFERENTIATED_ENTRY_BYTES * reduced.graph.gradient_size
    memory = budget(resources.memory_limit, result_bytes)
    # The function of a parameter of a degree above 1 is searched on changed networks.
    keep_states = keep_states or bool(network.shared)
    plan = make_plan(reduced.graph, memory, runs, keep_states, query.target.gradients)
    evaluator = Evaluator(plan, memory, resources.device)
    return Inference(network, query, reduced, evaluator, resources)


class Conflict(NamedTuple):
    """A minimal set of findings that cannot occur together, under the query's decisions."""

    culprits: list[Finding]
    decisions: list[Finding]


def conflicting(network: Network, query: Query, resources: Resources) -> Conflict:
    """Find a minimal impossible subset of evidence that has probability 0."""
    nodes = network.nodes
    tables = tables_of(network).without([f.node for f in query.evidence if f.forced])
    # A decision that is left open cannot be evaluated, so the decisions stay in every trial.
    decisions = [f for f in query.evidence if f.forced or nodes[f.node].table is None]
    candidates = [finding for finding in query.evidence if finding not in decisions]

    def is_impossible(evidence: Sequence[Finding]) -> bool:
        if not evidence:
            return False
        trial = replace(query, evidence=(*decisions, *evidence))
        graph = reduce_query(tables, None, *split_evidence(trial.evidence)).graph
        memory = budget(resources.memory_limit)
        try:
            plan = make_plan(graph, memory, gradients=0)
            # Dropping a finding can raise the treewidth. Keeping it only makes the set larger.
            if plan.seconds > time_budget(0.5):
                return False
            evaluator = Evaluator(plan, memory, resources.device)
            return not evaluator.posteriors(likelihoods=likelihoods(trial)).posterior.any()
        except ResourceError:
            return False

    return Conflict(_quick_xplain([], candidates, is_impossible), decisions)


def impossible(network: Network, conflict: Conflict) -> ImpossibleEvidenceError:
    """Build the error that names the conflicting evidence."""
    culprits, decisions = conflict
    verdict = "cannot occur together" if len(culprits) > 1 else "has probability 0"
    under = f" under {describe(network, decisions)}" if decisions else ""
    return ImpossibleEvidenceError(
        f"The evidence is impossible: {describe(network, culprits)} {verdict} in this "
        f"network{under}. Drop or change {'one of these' if len(culprits) > 1 else 'it'}."
    )


def _quick_xplain(
    background: list[Finding],
    candidates: list[Finding],
    is_impossible: Callable[[Sequence[Finding]], bool],
) -> list[Finding]:
    """Find a minimal subset of the candidates that is impossible together with the background.

    All of them together must be impossible. This is QuickXplain (Junker, AAAI 2004).
    """
    if len(candidates) <= 1:
        return candidates
    middle = len(candidates) // 2
    first, second = candidates[:middle], candidates[middle:]
    from_second = []
    if not is_impossible(background + first):
        from_second = _quick_xplain(background + first, second, is_impossible)
    if from_second and is_impossible(background + from_second):
        return from_second
    return _quick_xplain(background + from_second, first, is_impossible) + from_second
