"""An influence diagram under one query's evidence, as factors that the engine can contract.

Each policy is a CPT δ(option | situation) of its decision, where a situation is a joint state of
the nodes that are known at that decision. The expected utility is linear in each policy, so

    ∂EU / ∂δ(option | situation) = P(situation) · EU(option, situation),

and one gradient values every option in every situation (Bhattacharjya and Shachter, UAI 2008).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from yodo_cli.engine import costs
from yodo_cli.engine.budget import budget
from yodo_cli.engine.evaluator import Evaluator
from yodo_cli.engine.factor_graph import append_factors
from yodo_cli.engine.inference import Resources
from yodo_cli.engine.planner import make_plan
from yodo_cli.engine.reduction import ReducedQuery, cpt_factors, reduce_query, split_evidence
from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.model.arrays import Scope, starts
from yodo_cli.model.decisions import Policies, Timeline, blocked_by, policies_of
from yodo_cli.model.network import Network
from yodo_cli.model.payoffs import Payoffs, with_total
from yodo_cli.model.query import Query
from yodo_cli.model.tables import parameters_of, tables_of
from yodo_cli.spelling import option
from yodo_cli.text import counted, listing

MOST_ENTRIES = 2**21
"""Of all policies together. An entry is one option in one situation."""


class DiagramModel:
    """What all the queries of one influence diagram share."""

    def __init__(self, network: Network, recall: str | None, resources: Resources) -> None:
        if not network.utilities:
            raise QueryError(
                f"{network.path or 'The network'} has no utility node, so no strategy is better "
                "than another. Add one, or use yodo analyze to ask about a probability."
            )
        self.network = network
        self.recall = recall or network.recall
        self.resources = resources
        if self.recall not in ("perfect", "limited"):
            raise QueryError(f"{option('recall')} is perfect or limited, not {self.recall}.")
        self.payoffs = Payoffs(network)
        self.timeline = Timeline(network)
        self.parameters = parameters_of(network)
        self.total = with_total(tables_of(network), self.payoffs, self.timeline.rank)
        self.informed = self.timeline.informed(self.recall)
        self.notices: list[str] = []
        if self.timeline.unordered and self.recall == "perfect":
            order = listing([network.nodes[node].name for node in self.timeline.decisions])
            self.notices.append(
                f"The arcs leave the order of some decisions open, so it is the file's: {order}."
            )


class Diagram:
    """The policies of one query.

    Constructing one needs no JAX, and raises `ResourceError` if a policy is too large to hold.
    """

    def __init__(
        self, model: DiagramModel, query: Query, informed: Mapping[int, Scope] | None = None
    ) -> None:
        """`informed` says what is known at each decision, if that is not what the model says."""
        self.model = model
        self.query = query
        network = model.network
        self._has_model_knowledge = informed is None
        informed = informed or model.informed
        evidence = query.evidence
        forced = [finding.node for finding in evidence if finding.forced]
        tables = tables_of(network).without(forced)
        scopes = model.payoffs.scopes
        observed = {finding.node for finding in evidence}
        known_at_open_decisions = [
            known for node, known in informed.items() if node not in observed
        ]
        needed = observed.union(*scopes, *known_at_open_decisions)
        if (blocked := blocked_by(network, tables, needed)) is not None:
            node = network.nodes[blocked]
            raise QueryError(
                f"The expected utility depends on {node.name}, a node of the kind '{node.kind}', "
                "which yodo cannot evaluate. Convert it to a table."
            )
        self._forced = forced
        self.policies: Policies = policies_of(tables, scopes, informed, evidence, model.recall)
        self.entries = sum(policy.size for policy in self.policies.all)
        if self.entries > MOST_ENTRIES:
            raise self._too_large(f"yodo holds up to {MOST_ENTRIES:,} in all.")
        self.policy_offsets = starts([policy.situations for policy in self.policies.all]).tolist()
        """Where each policy begins in a strategy, which is an option for each situation."""

    @cached_property
    def reduced(self) -> ReducedQuery:
        """The CPTs that the expected utility needs, with each policy as its decision's CPT."""
        total = self.model.total
        tables = total.tables.without(self._forced)
        parents = list(tables.parents)
        for policy in self.policies.all:
            parents[policy.decision] = policy.known
        tables = replace(tables, parents=tuple(parents))
        return reduce_query(tables, total.variables[-1], *split_evidence(self.query.evidence))

    def plan(self, policies: Sequence[int], parameters: bool = False) -> Evaluator:
        """Plan for a gradient that covers these policies.

        With `parameters` it goes on to cover the terms of the utility, and then the probabilities.
        The values of the graph are `Tables.values`, and then the entries of all policies.
        """
        model = self.model
        reduced = self.reduced
        uniform = [
            ((*policy.known, policy.decision), np.full(policy.size, 1 / policy.options))
            for policy in self.policies.all
        ]
        values, policy_factors = append_factors(reduced.tables.values, uniform)
        cpts = (*model.total.variables, *reduced.differentiated) if parameters else ()
        other_cpts = sorted({*reduced.differentiated, *reduced.constant}.difference(cpts))
        other_policies = [
            factor for number, factor in enumerate(policy_factors) if number not in policies
        ]
        graph = replace(
            reduced.graph,
            values=values,
            differentiated=[policy_factors[number] for number in policies]
            + cpt_factors(reduced.tables, cpts),
            constant=cpt_factors(reduced.tables, other_cpts) + other_policies,
        )
        result_bytes = costs.DIAGRAM_ENTRY_BYTES * len(reduced.tables.values)
        result_bytes += costs.POLICY_ENTRY_BYTES * self.entries
        allowed = budget(model.resources.memory_limit, result_bytes)
        # The model's own diagram is solved again for each parameter.
        runs = len(reduced.tables.parameters) if self._has_model_knowledge and not parameters else 2
        try:
            plan = make_plan(graph, allowed, runs, keep_states=True, gradients=2)
        except ResourceError as error:
            if self.entries < 1000:
                raise
            raise self._too_large(str(error)) from None
        return Evaluator(plan, allowed, model.resources.device)

    def _too_large(self, reason: str) -> ResourceError:
        nodes = self.model.network.nodes
        policy = max(self.policies.all, key=lambda policy: policy.size)
        name = nodes[policy.decision].name
        known = [nodes[node].name for node in policy.known]
        size = f"{policy.size:,}" if policy.size < 10**15 else "over 1e15"
        remedy = (
            f"Use {option('recall', 'limited')}, fix" if self.model.recall == "perfect" else "Fix"
        )
        return ResourceError(
            f"This diagram is too large to solve, because {name} knows too much: "
            f"{counted(len(known), 'node')} can bear on it ({listing(known, 8)}), which gives its "
            f"policy {size} entries. {reason} {remedy} early decisions with {option('given')}, or "
            f"remove arcs into {name}."
        )
