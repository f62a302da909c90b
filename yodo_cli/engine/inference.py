"""Plan and evaluate one query, and explain findings that cannot occur together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from yodo_cli.engine.memory import Budget, budget
from yodo_cli.engine.plan import Plan
from yodo_cli.engine.planner import make_plan
from yodo_cli.engine.problem import reduce_query
from yodo_cli.errors import ImpossibleEvidenceError, ResourceError
from yodo_cli.model.arrays import Floats
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query, query_tables
from yodo_cli.parsing.evidence import describe

if TYPE_CHECKING:
    from yodo_cli.engine.contraction import Contraction, Evaluation

# Upper bounds, in bytes: the measures and their Arrow table, and the lines of a live parameter.
_PER_PARAMETER = 420
_PER_LIVE_ENTRY = 260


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
    plan: Plan
    budget: Budget
    resources: Resources

    @property
    def log10_scale(self) -> float:
        """What to add to the engine's log10 P(findings): it sees likelihoods with a top of 1."""
        return sum(math.log10(max(finding.weights)) for finding in self.query.findings)

    def compile(self, gradients: bool = True) -> "Contraction":
        from yodo_cli.engine.contraction import Contraction

        device, progress = self.resources.device, self.resources.progress
        return Contraction(self.plan, self.budget, device, progress, gradients)

    def evaluate(self, contraction: "Contraction", values: Floats | None = None) -> "Evaluation":
        """Run the forward pass, with `values` for `Tables.values`. It may turn out impossible."""
        return contraction.evaluate(values, likelihoods(self.query))

    def answer(self, contraction: "Contraction") -> "Evaluation":
        """Evaluate the network as it is, and refuse impossible findings."""
        evaluation = self.evaluate(contraction)
        if not evaluation.possible[0]:
            evaluation.release()
            raise impossible(self.network, conflicting(self.network, self.query, self.resources))
        return evaluation


def likelihoods(query: Query) -> Floats:
    """Give those of the findings that leave several states, each with a top of 1, on [state, 1]."""
    soft = [finding.weights for finding in query.findings if finding.state is None]
    return np.array([weight / max(weights) for weights in soft for weight in weights])[:, None]


def plan_query(
    network: Network, query: Query, resources: Resources, runs: int = 1, keep_states: bool = False
) -> Inference:
    """Plan a query. Set `keep_states` if it will be evaluated with other values in the tables."""
    tables, target = query_tables(network, query)
    states = {finding.node: finding.state for finding in query.findings}
    observed = {node: state for node, state in states.items() if state is not None}
    weighted = [node for node in states if node not in observed]
    problem = reduce_query(tables, target, observed, weighted)
    extra = _PER_PARAMETER * len(tables.parameters) + _PER_LIVE_ENTRY * problem.live_size
    allowed = budget(resources.memory_limit, extra)
    # The curve of a parameter that stands in several tables is searched on changed networks.
    keep_states = keep_states or bool(network.shared)
    plan = make_plan(problem, allowed, runs, keep_states, gradients=query.target.gradients)
    return Inference(network, query, plan, allowed, resources)


class Conflict(NamedTuple):
    """A smallest set of findings that cannot occur together, under the query's decisions."""

    culprits: list[Finding]
    decisions: list[Finding]


def conflicting(network: Network, query: Query, resources: Resources) -> Conflict:
    """Find the findings that are to blame, in a query whose findings have probability 0."""
    nodes = network.nodes
    # A decision that is left open cannot be evaluated, so those findings stay in every trial.
    decisions = [f for f in query.findings if f.forced or nodes[f.node].table is None]
    suspects = [finding for finding in query.findings if finding not in decisions]

    def conflict(findings: Sequence[Finding]) -> bool:
        trial = replace(query, findings=(*decisions, *findings))
        try:
            inference = plan_query(network, trial, replace(resources, progress=None))
            # Without a finding the network can be far wider. Keeping it only makes the set larger.
            if inference.plan.seconds > 30:
                return False
            return not inference.evaluate(inference.compile(gradients=False)).possible[0]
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
