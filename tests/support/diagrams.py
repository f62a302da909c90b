"""Influence diagrams for tests, and their answers by enumerating every strategy over the joint."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from tests.support.networks import random_row, states
from yodo_cli.model.network import DECISION, MAU, NOISY_MAX, Network, Node, Utility


def diagram(recall="perfect", **parts):
    """`diagram(A=[0.3, 0.7], D=("A", 2), U=("A", "D", [1, 0, 0, 2]))`.

    A number of options makes a decision, and a name that begins with U a utility.
    """
    names, nodes, utilities = [name for name in parts if name[0] != "U"], [], []
    for name, spec in parts.items():
        *parents, last = spec if isinstance(spec, tuple) else (spec,)
        parents = tuple(map(names.index, parents))
        if name[0] == "U":
            utilities.append(Utility(name, parents=parents, values=np.array(last, float)))
        elif isinstance(last, int):
            nodes.append(Node(name, states(last), parents, kind=DECISION))
        else:
            table = np.atleast_2d(np.array(last, float))
            nodes.append(Node(name, states(table.shape[1]), parents, table))
    return Network(tuple(nodes), utilities=tuple(utilities), recall=recall)


def pigs(months):
    """The pig breeding problem of Lauritzen and Nilsson (2001), with any number of decisions."""
    parts = {"H0": [0.1, 0.9]}
    for at in range(months):
        parts[f"T{at}"] = (f"H{at}", [[0.8, 0.2], [0.1, 0.9]])
        parts[f"D{at}"] = (f"T{at}", 2)
        parts[f"H{at + 1}"] = (f"H{at}", f"D{at}", [[0.5, 0.5], [0.9, 0.1], [0.1, 0.9], [0.2, 0.8]])
        parts[f"U{at}"] = (f"D{at}", [-100, 0])
    return diagram(**parts, U=(f"H{months}", [300, 1000]))


def random_diagram(seed, recall):
    """Up to three decisions among a few chance nodes, with zeros, ties and weighted sums."""
    generator = np.random.default_rng(seed)
    certain, coarse = generator.choice([0.0, 0.0, 0.3]), generator.random() < 0.3
    while True:
        size = generator.integers(3, 7)
        decisions = generator.permutation(size)[: generator.choice([1, 2, 2, 3])].tolist()
        cards, nodes = generator.choice([2, 2, 2, 3], size).tolist(), []
        for at, card in enumerate(cards):
            most = min(at, 1 if at in decisions and generator.random() < 0.7 else 2)
            parents = tuple(generator.permutation(at)[: max(generator.integers(most + 1, size=2))])
            own = (f"{'D' if at in decisions else 'N'}{at}", states(card), tuple(map(int, parents)))
            height = math.prod(cards[parent] for parent in parents)
            rows = np.array([random_row(generator, card, certain) for _ in range(height)])
            if coarse and generator.random() < 0.3:
                rows[:] = rows[0]
            nodes.append(Node(*own, kind=DECISION) if at in decisions else Node(*own, rows))
        utilities = []
        for at in range(generator.integers(1, 4)):
            parents = {
                size - 1 - at,
                *generator.permutation(size)[: generator.integers(3)].tolist(),
            }
            count = math.prod(cards[parent] for parent in parents)
            values = generator.integers(*((-1, 2) if coarse else (-100, 100)), count)
            utilities.append(Utility(f"U{at}", parents=tuple(parents), values=values * 1.0))
        for at in range(generator.choice([0, 0, 1, 2])):
            terms = tuple(generator.permutation(len(utilities))[:2].tolist())
            parents = tuple(decisions[: generator.integers(2)])
            shape = math.prod(cards[parent] for parent in parents), len(terms)
            utilities.append(
                Utility(f"M{at}", MAU, parents, generator.integers(-1, 5, shape) / 2, terms)
            )
        network = Network(tuple(nodes), utilities=tuple(utilities), recall=recall)
        if Enumeration(network).count <= 2048:
            return network


class Enumeration:
    """Every strategy over all that is known, needed or not. Decisions are in the file's order."""

    def __init__(self, network, given=None, learnt=None):
        """`learnt` is a node and the decision just before which it becomes known."""
        self.network, nodes = network, network.nodes
        self.cards = [len(node.states) for node in nodes]
        self.states = np.indices(self.cards).reshape(len(nodes), -1)
        given = {network.index[name]: state for name, state in (given or {}).items()}
        self.likelihood = np.ones(self.states.shape[1])
        for node, found in given.items():
            weights = np.array(nodes[node].states) == found if isinstance(found, str) else found
            self.likelihood *= np.array(weights, float)[self.states[node]]
        self.known, before = {}, []
        for at, node in enumerate(nodes):
            if node.kind == DECISION:
                own = {*before, *node.parents}
                own |= {network.index[learnt[0]]} if learnt and learnt[1] == node.name else set()
                before = [*own, at] if network.recall == "perfect" else []
                if at not in given:
                    self.known[at] = [n for n in own if not isinstance(given.get(n), str)]
        self.count = math.prod(self.cards[d] ** self.height(own) for d, own in self.known.items())

    def height(self, nodes):
        return math.prod(self.cards[node] for node in nodes)

    def rows(self, nodes):
        rows = np.zeros(self.states.shape[1], int)
        for node in nodes:
            rows = rows * self.cards[node] + self.states[node]
        return rows

    def strategies(self):
        """Mark the joint states that agree with each strategy, on [strategy, joint state]."""
        agree = np.ones((1, self.states.shape[1]), bool)
        for decision, known in self.known.items():
            policies = np.array([*product(range(self.cards[decision]), repeat=self.height(known))])
            own = policies[:, self.rows(known)] == self.states[decision]
            agree = (agree[:, None] & own).reshape(-1, agree.shape[1])
        return agree

    def matching(self, text):
        """Mark the joint states that `A=a, B=b` describes."""
        agree = np.ones(self.states.shape[1], bool)
        for name, state in (each.split("=") for each in text.split(", ") if each):
            node = self.network.index[name]
            agree &= self.states[node] == self.network.nodes[node].states.index(state)
        return agree

    def following(self, lines):
        """Mark the joint states that agree with the best lines of a strategy table."""
        agree = np.ones(self.states.shape[1], bool)
        for line in lines:
            if line["best"]:
                chosen = self.matching(f"{line['decision']}={line['option']}")
                agree &= chosen | ~self.matching(line["known"])
        return agree

    def chances(self, network=None):
        chances = self.likelihood.copy()
        for at, node in enumerate((network or self.network).nodes):
            if node.kind == NOISY_MAX:
                chances *= self._noisy(at, node)
            elif node.kind != DECISION:
                chances *= node.table[self.rows(node.parents), self.states[at]]
        return chances

    def _noisy(self, at, node):
        """The node takes the lowest-numbered state that any cause, or the leak, draws."""
        at_least = np.column_stack([node.table[:, ::-1].cumsum(1)[:, ::-1], 0 * node.table[:, 0]])
        first, both = 0, at_least[-1][[self.states[at], self.states[at] + 1]]
        for parent, order in zip(node.parents, node.strengths, strict=True):
            column = first + np.argsort(order)[self.states[parent]]
            both, first = (
                both * at_least[column, [self.states[at], self.states[at] + 1]],
                first + len(order),
            )
        return both[0] - both[1]

    def utility(self, network=None):
        utilities = (network or self.network).utilities

        def of(utility):
            own = utility.values[self.rows(utility.parents)]
            if utility.kind != MAU:
                return own
            return sum(own[:, at] * of(utilities[term]) for at, term in enumerate(utility.terms))

        used = {term for utility in utilities for term in utility.terms}
        return sum(of(utility) for at, utility in enumerate(utilities) if at not in used)

    def weighted_utility(self, network=None):
        return self.chances(network) * self.utility(network)

    def best(self):
        """The highest expected utility, or None if the findings are impossible."""
        strategies = self.strategies()
        evidence = strategies[0] @ self.chances()
        return (strategies @ self.weighted_utility()).max() / evidence if evidence else None


def edited(network, line, value):
    """Set the number that a line of the parameters table is about, in all of its copies."""
    payoff = line["state"] is None
    field, shared = ("utilities", network.shared_utilities) if payoff else ("nodes", network.shared)
    parts = list(getattr(network, field))
    places = [at for table in shared if table.name == line["node"] for at in table.nodes]
    for at in places or [at for at, part in enumerate(parts) if part.name == line["node"]]:
        if payoff:
            values = parts[at].values.copy()
            values.ravel()[line["row"]] = value
            parts[at] = replace(parts[at], values=values)
            continue
        table, state = parts[at].table.copy(), parts[at].states.index(line["state"])
        siblings = np.delete(table[line["row"]], state)
        siblings = siblings if siblings.any() else siblings + 1
        table[line["row"]] = np.insert(siblings / siblings.sum() * (1 - value), state, value)
        parts[at] = replace(parts[at], table=table)
    return replace(network, **{field: tuple(parts)})
