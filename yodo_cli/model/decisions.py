"""The decisions of an influence diagram: their order, what each needs to know, and what it affects.

All of it follows from the graph, and so holds for any probabilities and utilities.
"""

import heapq
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from itertools import pairwise

from yodo_cli.errors import QueryError
from yodo_cli.model.arrays import Scope
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import DECISION, Network
from yodo_cli.model.relevance import ancestors, requisite
from yodo_cli.model.tables import Tables, tables_of
from yodo_cli.spelling import node_option
from yodo_cli.text import listing


class Timeline:
    """The order of the decisions. Where the arcs leave it open, it is the file's."""

    def __init__(self, network: Network) -> None:
        nodes = network.nodes
        self.network = network
        order = _decisions_last_order(network)
        self.decisions = [node for node in order if nodes[node].kind == DECISION]
        self.rank = [0] * len(nodes)
        """Each node's position in a topological order."""
        self.after = [-1] * len(nodes)
        """For each node, the index of the last of `decisions` among it and its ancestors, or -1."""
        decision_index = {decision: index for index, decision in enumerate(self.decisions)}
        for rank, node in enumerate(order):
            self.rank[node] = rank
            inherited = max((self.after[parent] for parent in nodes[node].parents), default=-1)
            self.after[node] = decision_index.get(node, inherited)

    @property
    def unordered(self) -> bool:
        """Whether the arcs would allow another order."""
        nodes = self.network.nodes
        return any(
            previous not in (self.after[parent] for parent in nodes[decision].parents)
            for previous, decision in enumerate(self.decisions[1:])
        )

    def informed(self, recall: str) -> dict[int, Scope]:
        """Return the nodes that are known at each decision, in the order of the decisions."""
        informed = {}
        remembered: Scope = ()
        for decision in self.decisions:
            parents = self.network.nodes[decision].parents
            informed[decision] = tuple(dict.fromkeys((*remembered, *parents)))
            if recall == "perfect":
                remembered = (*informed[decision], decision)
        return informed


def _decisions_last_order(network: Network) -> list[int]:
    """Sort the nodes topologically, with each decision as late as possible, else in file order."""
    nodes = network.nodes
    sorter = TopologicalSorter(dict(enumerate(node.parents for node in nodes)))
    sorter.prepare()
    order = []
    ready: list[tuple[bool, int]] = []
    while sorter.is_active():
        for node in sorter.get_ready():
            heapq.heappush(ready, (nodes[node].kind == DECISION, node))
        _, node = heapq.heappop(ready)
        order.append(node)
        sorter.done(node)
    return order


def check_decision_evidence(network: Network, evidence: Sequence[Finding]) -> None:
    """Refuse soft evidence on a decision, and evidence on a descendant of an open decision."""
    nodes = network.nodes
    for finding in evidence:
        if nodes[finding.node].kind == DECISION and finding.state is None:
            node = nodes[finding.node]
            raise QueryError(
                f"{node.name} is a decision, so a finding on it has to fix one option. Write "
                f"{node_option('given', node.name)}, using one of {listing(node.states)}."
            )
    tables = tables_of(network).without([f.node for f in evidence if f.forced])
    open_decisions = {position for position, node in enumerate(nodes) if node.kind == DECISION}
    open_decisions -= {finding.node for finding in evidence}
    if not open_decisions & ancestors(tables, [finding.node for finding in evidence]):
        return
    for finding in evidence:
        open_ancestors = open_decisions & ancestors(tables, [finding.node])
        if open_ancestors:
            name = nodes[finding.node].name
            node = nodes[min(open_ancestors)]
            raise QueryError(
                f"The finding on {name} lies below the open decision {node.name}, so it cannot be "
                "known before that is made. Drop the finding, or fix the decision with "
                f"{node_option('given', node.name)}, using one of {listing(node.states)}."
            )


@dataclass(frozen=True)
class Policy:
    """The shape of one decision's policy. A situation is a joint state of what is `known`."""

    decision: int
    known: Scope
    situations: int
    options: int

    @property
    def size(self) -> int:
        return self.situations * self.options

    def follows(self, earlier: "Policy") -> bool:
        """Test whether it knows all that another knew and chose, and lists that first."""
        return self.known[: len(earlier.known) + 1] == (*earlier.known, earlier.decision)


@dataclass(frozen=True)
class Policies:
    """The open decisions. Each is `solved`, `tried` or `idle`."""

    solved: tuple[Policy, ...]
    """In the order of backward induction: none relies on the policy of one that comes after."""
    tried: tuple[Policy, ...]
    """Under limited recall, those that rely on each other. Their policies must be enumerated."""
    idle: tuple[int, ...]
    """The decisions that affect no utility."""

    @property
    def all(self) -> tuple[Policy, ...]:
        return self.solved + self.tried

    @property
    def chains(self) -> list[range]:
        """Split the `solved` policies into runs, in which each one `follows` the next."""
        solved = self.solved
        chain_starts = [
            index
            for index, policy in enumerate(solved)
            if index == 0 or not solved[index - 1].follows(policy)
        ]
        return [range(start, stop) for start, stop in pairwise([*chain_starts, len(solved)])]

    @property
    def log_trials(self) -> float:
        """The logarithm of the number of ways in which the `tried` policies can be set."""
        return sum(policy.situations * math.log(policy.options) for policy in self.tried)


def policies_of(
    tables: Tables,
    scopes: Sequence[Scope],
    informed: Mapping[int, Scope],
    evidence: Sequence[Finding],
    recall: str,
) -> Policies:
    """Drop each open decision's irrelevant observations, and find an order in which to solve.

    `scopes` are those of the utility's terms. This is the minimal reduction of Lauritzen and
    Nilsson (Management Science 47, 2001), with the strategic relevance of Koller and Milch (Games
    and Economic Behavior 45, 2003).
    """
    observed = {finding.node: 1 for finding in evidence if finding.state is not None}
    soft_evidence = {finding.node: 1 for finding in evidence if finding.state is None}
    known = {
        decision: tuple(node for node in nodes if node not in observed and tables.cards[node] > 1)
        for decision, nodes in informed.items()
        if decision not in observed
    }
    # Under perfect recall the arcs into earlier decisions join only nodes that are known anyway.
    parents = list(tables.parents)
    if recall != "perfect":
        for decision, nodes in known.items():
            parents[decision] = nodes
    # The other decisions on whose policies each one relies. None if it affects no utility.
    relies_on: dict[int, set[int] | None] = {}
    changed = True
    while changed:
        changed = False
        for decision in reversed(known):
            descendants = _descendants(replace(tables, parents=tuple(parents)).children, decision)
            affected = [scope for scope in scopes if not descendants.isdisjoint(scope)]
            # One more variable stands for all the utilities that the decision affects.
            utility = len(tables.cards)
            utility_parents = tuple({node for scope in affected for node in scope})
            graph = replace(tables, cards=(*tables.cards, 1), parents=(*parents, utility_parents))
            given = observed | dict.fromkeys((*known[decision], decision), 1)
            needed = set(requisite(graph, utility, given, soft_evidence))
            relies_on[decision] = (needed & known.keys()) - {decision} if affected else None
            # An observation is requisite if Bayes-ball reaches it from a parent or from a child.
            needed.update(*(graph.parents[node] for node in needed - {decision}))
            kept = tuple(node for node in known[decision] if node in needed)
            if recall != "perfect" and kept != known[decision]:
                changed = True
            known[decision] = parents[decision] = kept
    active = {decision: others for decision, others in relies_on.items() if others is not None}
    idle = tuple(decision for decision in known if decision not in active)
    return _solution_order(tables.cards, known, active, idle)


def _solution_order(
    cards: Sequence[int], known: dict[int, Scope], relies_on: dict[int, set[int]], idle: Scope
) -> Policies:
    """Repeatedly solve a decision that relies on no remaining one.

    If there is none, enumerate the decision that has the fewest policies.
    """

    def policy(decision: int) -> Policy:
        situations = math.prod(cards[node] for node in known[decision])
        return Policy(decision, known[decision], situations, cards[decision])

    def log_policy_count(decision: int) -> float:
        return min(policy(decision).situations, 2**60) * math.log(cards[decision])

    solved, tried = [], []
    while relies_on:
        independent = (d for d, others in relies_on.items() if others.isdisjoint(relies_on))
        decision = next(independent, None)
        if decision is None:
            decision = min(reversed(relies_on), key=log_policy_count)
            tried.append(decision)
        else:
            solved.append(decision)
        del relies_on[decision]
    # Where a decision knows all that the previous one knew and chose, list those nodes first.
    for earlier, later in pairwise(reversed(solved)):
        family = (*known[earlier], earlier)
        if set(family) <= set(known[later]):
            known[later] = tuple(dict.fromkeys(family + known[later]))
    return Policies(tuple(map(policy, solved)), tuple(map(policy, tried)), idle)


def _descendants(children: Sequence[Iterable[int]], node: int) -> set[int]:
    descendants = {node}
    pending = [node]
    while pending:
        for child in children[pending.pop()]:
            if child not in descendants:
                descendants.add(child)
                pending.append(child)
    return descendants


def blocked_by(network: Network, tables: Tables, needed: Collection[int]) -> int | None:
    """Find a chance node without a CPT among these variables and their ancestors."""
    nodes = network.nodes
    for position in sorted(ancestors(tables, needed) - tables.cut):
        if (
            position < len(nodes)
            and nodes[position].table is None
            and nodes[position].kind != DECISION
        ):
            while nodes[position].kind.endswith("-dependent"):
                position = next(
                    parent for parent in nodes[position].parents if not nodes[parent].states
                )
            return position
    return None
