"""The Chan-Darwiche distance and the KL divergence between a network and changed copies of it.

Both compare the joint distributions P and P′ of the network's nodes, without any evidence:

    CD(P, P′) = ln max P′(x)/P(x) - ln min P′(x)/P(x)
    KL(P ‖ P′) = Σ over the rows u of all CPTs: P(u) · KL(θ(· | u) ‖ θ′(· | u))

P(u), the probability of a row's parent configuration, is the derivative of Σ P(x) with respect to
any entry of that row. So one gradient gives it for all rows.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.edits import Edit, Edits, applied, current, to_copies
from yodo_cli.analysis.tuning.distances import (
    Distances,
    joint_distances,
    kl_divergences,
    table_distances,
)
from yodo_cli.engine import costs
from yodo_cli.engine.budget import budget, time_budget
from yodo_cli.engine.evaluator import Evaluator
from yodo_cli.engine.factor_graph import FactorGraph
from yodo_cli.engine.inference import Resources
from yodo_cli.engine.planner import make_plan
from yodo_cli.engine.reduction import cpt_factors
from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import CPT, NOISY_MAX, Network, Node
from yodo_cli.model.relevance import ancestors
from yodo_cli.model.tables import Tables, tables_of, with_values
from yodo_cli.spelling import option
from yodo_cli.text import listing

LARGEST_TABLE = 2**16
"""Entries in the full CPT of a noisy-MAX node, up to which its distances are exact."""


class JointDistances:
    """Measures changes to the CPTs of `nodes`. Of the `evidence`, only that on decisions counts."""

    def __init__(
        self,
        network: Network,
        nodes: Iterable[int],
        evidence: Sequence[Finding],
        resources: Resources,
        query_seconds: float,
    ) -> None:
        self._shared_tables = tables_of(network)
        changed = set(nodes)
        sharers = (table.nodes for table in network.shared if table.nodes[0] in changed)
        self._nodes = sorted(changed.union(*sharers))
        # From here on, each copy of a shared parameter counts as a separate parameter.
        if self._shared_tables.origin is not None:
            network = replace(network, shared=(), equal_rows=False)
        self._network = network
        self._tables = tables_of(network)
        self._row_probability: Floats = np.full(len(self._tables.parameters), np.nan)
        """[copy]: the probability of its row's parent configuration."""
        self._expanded: dict[int, Floats] = {}
        """The same on [entry], for each noisy-MAX node that is expanded to a full CPT."""
        self.failure: str | None = None
        """Why the probabilities of the rows are unknown, if they are."""
        self._over_time_budget = False

        noisy = [node for node in self._nodes if network.nodes[node].kind == NOISY_MAX]
        small = [node for node in noisy if _full_size(network.nodes[node]) <= LARGEST_TABLE]
        # A full CPT joins all its parents. If that makes the treewidth too high, do without them.
        attempts: list[list[int]] = [small, []] if small else [[]]
        seconds = 10 * query_seconds + time_budget(2)
        for expanded in attempts:
            try:
                self._infer_row_probabilities(expanded, evidence, resources, seconds)
            except ResourceError as error:
                self.failure = str(error)
            else:
                self.failure = None
                break
        self._unexpanded = [node for node in noisy if node not in self._expanded]

    @property
    def row_probability(self) -> Floats:
        """[parameter]: the probability of its parent configuration, summed over its copies."""
        owners = self._shared_tables.copies.parameter
        return np.bincount(owners, self._row_probability).astype(np.float64)

    def notices(self, distances: Distances) -> list[str]:
        notices = [f"No KL divergence is given. {self.failure}"] if self.failure else []
        if self._unexpanded and distances.upper_bound.any():
            names = listing([self._network.nodes[node].name for node in self._unexpanded])
            notices.append(
                f"The distances of a change to {names} are upper bounds, because the full table "
                "of such a noisy-MAX node is too large to write out."
            )
        if self._over_time_budget:
            notices.append(
                "For a parameter that stands in several tables, the Chan-Darwiche distance is an "
                "upper bound, because the exact one would take too long in this network."
            )
        return notices

    def _infer_row_probabilities(
        self, expanded: list[int], evidence: Sequence[Finding], resources: Resources, seconds: float
    ) -> None:
        """Take the gradient of the total probability, or raise `ResourceError`."""
        tables = _expanded_tables(self._network, expanded)
        relevant = sorted(ancestors(tables, self._nodes))
        differentiated = tuple(variable for variable in relevant if tables.tunable[variable])
        constant = [
            variable
            for variable in relevant
            if tables.sizes[variable] and not tables.tunable[variable]
        ]
        decisions = [variable for variable in relevant if not tables.sizes[variable]]
        policies = [_fixed_policy(self._network, decision, evidence) for decision in decisions]
        self._likelihoods = np.concatenate([np.empty(0), *policies])
        graph = FactorGraph(
            all_cards=tables.cards,
            values=tables.values,
            target=None,
            differentiated=cpt_factors(tables, differentiated),
            constant=cpt_factors(tables, constant),
            soft_evidence=decisions,
        )
        allowed = budget(resources.memory_limit)
        try:
            plan = make_plan(graph, allowed, keep_states=True)
        except ResourceError:
            raise _too_costly() from None
        if plan.seconds > seconds:
            raise _too_costly()
        self._evaluator = Evaluator(plan, allowed, resources.device)
        evaluation = self._evaluator.evaluate(None, self._likelihoods, resources.progress)
        [gradient] = evaluation.gradients(np.ones((1, 1)))
        self._evaluator.free()
        rows = CptRows(tables, differentiated)
        probability = np.full(len(tables.parameters), np.nan)
        probability[rows.parameters] = gradient[rows.entries, 0]
        # Expanding a node changes the number of its parameters, and so the positions of later ones.
        node_before, node_after = self._tables.parameters.node, tables.parameters.node
        unchanged = probability[~np.isin(node_after, expanded)]
        self._row_probability[~np.isin(node_before, expanded)] = unchanged
        for node in expanded:
            self._expanded[node] = probability[node_after == node]
            self._row_probability[node_before == node] = _link_probabilities(
                self._network.nodes[node], self._expanded[node]
            )

    def measure(self, edits: Edits, any_row: bool = False) -> Distances:
        """Measure changes of one CPT each, which several nodes may share.

        Pass `any_row` if a changed row may have an impossible parent configuration.
        """
        copies = to_copies(self._shared_tables, edits)
        distances, node_counts = self._summed_over_nodes(copies, any_row)
        shared = np.flatnonzero(node_counts > 1)
        if len(shared):
            # The sum over the nodes is only an upper bound on the Chan-Darwiche distance.
            if self.failure or len(shared) * self._seconds_per_distance() > time_budget(0.5):
                distances.upper_bound[shared] = True
                self._over_time_budget = not self.failure
            else:
                distances.cd[shared] = self._exact_cd(copies.take(shared))
        return distances

    def divergence(self, edit: Edit) -> float:
        """Give the KL divergence of any change, which is the sum over the nodes."""
        copies = to_copies(self._shared_tables, Edits.of([edit]))
        distances, _ = self._summed_over_nodes(copies, any_row=False)
        return float(distances.kl[0])

    def measure_jointly(self, edit: Edit) -> Distances:
        """Measure one change to any number of CPTs."""
        copies = to_copies(self._shared_tables, Edits.of([edit]))
        distances, _ = self._summed_over_nodes(copies, any_row=False)
        return replace(distances, cd=self._exact_cd(copies))

    def _summed_over_nodes(self, copies: Edits, any_row: bool) -> tuple[Distances, Ints]:
        """Add up the distances of each change over its nodes, and count those nodes."""
        change = copies.edit_numbers()
        node = self._tables.parameters.node[copies.parameters]
        starts = np.flatnonzero(np.diff(node, prepend=-1) | np.diff(change, prepend=-1))
        by_node = Edits(copies.parameters, copies.values, np.append(starts, len(node)))
        parts = self._within_one_cpt(by_node, any_row)

        def total(terms: Floats | Bools) -> Floats:
            return np.bincount(change[starts], terms, len(copies)).astype(np.float64)

        distances = Distances(total(parts.cd), total(parts.kl), total(parts.upper_bound) > 0)
        return distances, np.bincount(change[starts], minlength=len(copies))

    def _within_one_cpt(self, edits: Edits, any_row: bool) -> Distances:
        """Measure changes to one node each, for which both distances have a closed form."""
        old = current(self._tables, edits.parameters)
        starts = edits.bounds[:-1]
        probability = self._row_probability[edits.parameters]
        effective = np.where(any_row & (probability == 0), old, edits.values)
        cd = table_distances(old, effective, starts)
        kl = kl_divergences(old, edits.values, probability, starts)
        parameters = self._tables.parameters
        nodes = parameters.node[edits.parameters[starts]]
        one_change = np.zeros(1, np.int64)
        for position, probability in self._expanded.items():
            node = self._network.nodes[position]
            assert node.table is not None
            before = _full_cpt(node).ravel()
            for change in np.flatnonzero(nodes == position).tolist():
                edit = edits[change]
                links = node.table.copy()
                entries = parameters.row[edit.parameters], parameters.state[edit.parameters]
                links[entries] = edit.values
                after = _full_cpt(replace(node, table=links)).ravel()
                after = np.where(probability > 0, after, before)
                [cd[change]] = table_distances(before, after, one_change)
                [kl[change]] = kl_divergences(before, after, probability, one_change)
        # After a failure, it is unknown whether a row's parent configuration is possible.
        upper_bound = np.isin(nodes, self._unexpanded) | (any_row and bool(self.failure))
        return Distances(cd, kl, upper_bound)

    def _seconds_per_distance(self) -> float:
        """Predict the time of `_exact_cd` for each change."""
        plan = self._evaluator.plan
        seconds = costs.DISTANCE_PRODUCT_SECONDS * plan.work
        seconds += costs.DISTANCE_ENTRY_SECONDS * len(plan.graph.values)
        if self._expanded:
            seconds += costs.REBUILT_NODE_SECONDS * len(self._network.nodes)
        return seconds

    def _exact_cd(self, copies: Edits) -> Floats:
        """Find the Chan-Darwiche distance of changes to any number of CPTs, by max-sum."""
        plan = self._evaluator.plan
        old = plan.graph.values
        block_size = max(costs.MOST_DISTANCE_ENTRIES // (len(old) + max(plan.tree.sizes)), 1)
        blocks = []
        for start in range(0, len(copies), block_size):
            new = old[:, None].repeat(min(block_size, len(copies) - start), axis=1)
            for change, values in enumerate(new.T, start):
                edit = copies[change]
                if self._expanded:
                    changed = with_values(self._network, applied(self._tables, edit))
                    values[:] = _expanded_tables(changed, self._expanded).values
                else:
                    values[self._tables.parameters.entry[edit.parameters]] = edit.values
            blocks.append(joint_distances(self._evaluator, new, self._likelihoods))
        return np.concatenate(blocks)


def _expanded_tables(network: Network, expanded: Iterable[int]) -> Tables:
    """Give the network's tables, with a full CPT in place of each of these noisy-MAX nodes."""
    nodes = list(network.nodes)
    for position in expanded:
        node = nodes[position]
        nodes[position] = replace(node, table=_full_cpt(node), kind=CPT, strengths=())
    return tables_of(Network(tuple(nodes)))


def _fixed_policy(network: Network, decision: int, evidence: Sequence[Finding]) -> Floats:
    """Weigh a decision's states as the evidence fixes it. Where goals differ, each counts once."""
    states = [
        finding.state
        for finding in evidence
        if finding.node == decision and finding.state is not None
    ]
    node = network.nodes[decision]
    if not states:
        raise ResourceError(f"It depends on {node.name}, a node of the kind '{node.kind}'.")
    return np.bincount(states, minlength=len(node.states)) / len(states)


def _full_size(node: Node) -> int:
    return math.prod(map(len, node.strengths)) * len(node.states)


def _full_cpt(node: Node) -> Floats:
    from yodo_cli.formats.saving.convert import full_cpt

    cpt = full_cpt(node)
    assert cpt is not None
    return cpt


def _link_probabilities(node: Node, row_probability: Floats) -> Floats:
    """Give each parameter of a noisy-MAX node the probability that its cause is present.

    `row_probability` is on [entry of the full CPT]. The leak is always present.
    """
    states = len(node.states)
    parents = row_probability[::states].reshape([len(order) for order in node.strengths])
    links = [
        parents.take(state, axis=parent).sum()
        for parent, order in enumerate(node.strengths)
        for state in order[:-1]
    ]
    return np.repeat([*links, 1.0], states)


def _too_costly() -> ResourceError:
    return ResourceError(
        "It needs inference on the network without its findings, which is beyond the limits of "
        f"memory or time. A higher {option('memory_limit')} may help."
    )
