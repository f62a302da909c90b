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
        self.network, order = network, []
        sorter = TopologicalSorter({at: node.parents for at, node in enumerate(nodes)})
        sorter.prepare()
        ready: list[tuple[bool, int]] = []
        while sorter.is_active():
            for at in sorter.get_ready():
                heapq.heappush(ready, (nodes[at].kind == DECISION, at))
            order.append(heapq.heappop(ready)[1])
            sorter.done(order[-1])
        self.decisions = [at for at in order if nodes[at].kind == DECISION]
        self.rank = [0] * len(nodes)
        """Of each node, in an order that puts parents first."""
        self.after = [-1] * len(nodes)
        """For each node the last of `decisions` that it depends on or is, by position, or -1."""
        place = {decision: at for at, decision in enumerate(self.decisions)}
        for rank, at in enumerate(order):
            above = max((self.after[parent] for parent in nodes[at].parents), default=-1)
            self.rank[at], self.after[at] = rank, place.get(at, above)

    @property
    def unordered(self) -> bool:
        """Whether the arcs would allow another order."""
        nodes = self.network.nodes
        return any(
            at not in (self.after[parent] for parent in nodes[later].parents)
            for at, later in enumerate(self.decisions[1:])
        )

    def informed(self, recall: str) -> dict[int, Scope]:
        """Say what is known at each decision, in their order."""
        informed, before = {}, list[int]()
        for decision in self.decisions:
            parents = self.network.nodes[decision].parents
            informed[decision] = tuple(dict.fromkeys((*before, *parents)))
            before = [*informed[decision], decision] if recall == "perfect" else []
        return informed


def check_decision_evidence(network: Network, findings: Sequence[Finding]) -> None:
    """Refuse a finding that leaves a decision half open, or that lies below an open one."""
    nodes = network.nodes
    for finding in findings:
        if nodes[finding.node].kind == DECISION and finding.state is None:
            node = nodes[finding.node]
            raise QueryError(
                f"{node.name} is a decision, so a finding on it has to fix one option. Write "
                f"{node_option('given', node.name)}, using one of {listing(node.states)}."
            )
    tables = tables_of(network).without([f.node for f in findings if f.forced])
    decisions = {at for at, node in enumerate(nodes) if node.kind == DECISION}
    decisions -= {finding.node for finding in findings}
    if not decisions & ancestors(tables, [finding.node for finding in findings]):
        return
    for finding in findings:
        for decision in sorted(decisions & ancestors(tables, [finding.node])):
            name, node = nodes[finding.node].name, nodes[decision]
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
        """Tell whether it knows all that another knew and chose, and lists that first."""
        return self.known[: len(earlier.known) + 1] == (*earlier.known, earlier.decision)


@dataclass(frozen=True)
class Policies:
    """The open decisions. Each is `solved`, `tried` or `idle`."""

    solved: tuple[Policy, ...]
    """In the order of backward induction: none relies on the policy of one that comes after."""
    tried: tuple[Policy, ...]
    """Under limited recall, those that rely on each other. Every policy of theirs must be tried."""
    idle: tuple[int, ...]
    """The decisions that affect no utility."""

    @property
    def all(self) -> tuple[Policy, ...]:
        return self.solved + self.tried

    @property
    def chains(self) -> list[range]:
        """Group the solved policies into runs, in which each remembers the next."""
        solved = self.solved
        firsts = [at for at, p in enumerate(solved) if not (at and solved[at - 1].follows(p))]
        return [range(*ends) for ends in pairwise([*firsts, len(solved)])]

    @property
    def log_trials(self) -> float:
        """The logarithm of the number of ways in which the `tried` policies can be set."""
        return sum(policy.situations * math.log(policy.options) for policy in self.tried)


def policies_of(
    tables: Tables,
    scopes: Sequence[Scope],
    informed: Mapping[int, Scope],
    findings: Sequence[Finding],
    recall: str,
) -> Policies:
    """Drop the information that cannot bear on each open decision, and find an order to solve in.

    `scopes` are those of the utility's terms. This is the minimal reduction of Lauritzen and
    Nilsson (Management Science 47, 2001), with the strategic relevance of Koller and Milch (Games
    and Economic Behavior 45, 2003).
    """
    observed = {finding.node: 1 for finding in findings if finding.state is not None}
    weighted = {finding.node: 1 for finding in findings if finding.state is None}
    known = {
        decision: tuple(n for n in own if n not in observed and tables.cards[n] > 1)
        for decision, own in informed.items()
        if decision not in observed
    }
    # Under perfect recall the arcs into earlier decisions join only nodes that are known anyway.
    parents = list(tables.parents)
    for decision in known if recall != "perfect" else ():
        parents[decision] = known[decision]
    relies: dict[int, set[int] | None] = {}
    changed = True
    while changed:
        changed = False
        for decision in reversed(known):
            below = _descendants(replace(tables, parents=tuple(parents)).children, decision)
            sink = tuple({node for s in scopes if not below.isdisjoint(s) for node in s})
            seen = observed | dict.fromkeys((*known[decision], decision), 1)
            graph = replace(tables, cards=(*tables.cards, 1), parents=(*parents, sink))
            needed = set(requisite(graph, len(tables.cards), seen, weighted))
            relies[decision] = (needed & known.keys()) - {decision} if sink else None
            # An observation counts if the ball reaches it from a parent, or from a child.
            needed.update(*(graph.parents[node] for node in needed - {decision}))
            kept = tuple(node for node in known[decision] if node in needed)
            changed |= recall != "perfect" and kept != known[decision]
            known[decision] = parents[decision] = kept
    active = {decision: own for decision, own in relies.items() if own is not None}
    idle = tuple(decision for decision in known if decision not in active)
    return _ordered(tables.cards, known, active, idle)


def _ordered(
    cards: Sequence[int], known: dict[int, Scope], relies: dict[int, set[int]], idle: Scope
) -> Policies:
    """Peel off the decisions that rely on no other, and else the one with the fewest policies."""

    def policy(decision: int) -> Policy:
        situations = math.prod(cards[node] for node in known[decision])
        return Policy(decision, known[decision], situations, cards[decision])

    solved, tried = [], []
    while relies:
        free = next((d for d, own in relies.items() if own.isdisjoint(relies)), None)
        if free is None:
            sizes = {d: min(policy(d).situations, 2**60) * math.log(cards[d]) for d in relies}
            tried.append(min(reversed(sizes), key=sizes.__getitem__))
        else:
            solved.append(free)
        del relies[tried[-1] if free is None else free]
    for earlier, later in pairwise(reversed(solved)):
        family = (*known[earlier], earlier)
        if set(family) <= set(known[later]):
            known[later] = tuple(dict.fromkeys(family + known[later]))
    return Policies(tuple(map(policy, solved)), tuple(map(policy, tried)), idle)


def _descendants(children: Sequence[Iterable[int]], node: int) -> set[int]:
    found, pending = {node}, [node]
    while pending:
        for child in children[pending.pop()]:
            if child not in found:
                found.add(child)
                pending.append(child)
    return found


def blocked_by(network: Network, tables: Tables, needed: Collection[int]) -> int | None:
    """Find a node above these, or among them, that has no table and is no decision."""
    nodes = network.nodes
    for at in sorted(ancestors(tables, needed) - tables.cut):
        if at < len(nodes) and nodes[at].table is None and nodes[at].kind != DECISION:
            while nodes[at].kind.endswith("-dependent"):
                at = next(parent for parent in nodes[at].parents if not nodes[parent].states)
            return at
    return None
