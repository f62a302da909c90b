"""The Chan-Darwiche distance and the KL divergence between a network and changed copies of it.

Both are about the joint distribution of the network's own nodes, before any finding. They need
the probability of each row's parent configuration, which is the gradient of the total mass.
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
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import CPT, NOISY_MAX, Network, Node
from yodo_cli.model.relevance import ancestors
from yodo_cli.model.tables import Tables, tables_of, with_values
from yodo_cli.spelling import option
from yodo_cli.text import listing

LARGEST_TABLE = 2**16
"""Entries in the full table of a noisy-MAX node, up to which its distances are exact."""


class JointDistances:
    """Measures changes to the tables of `nodes`. Only the `findings` on decisions count."""

    def __init__(
        self,
        network: Network,
        nodes: Iterable[int],
        findings: Sequence[Finding],
        resources: Resources,
        query_seconds: float,
    ) -> None:
        self._owners, changed = tables_of(network), set(nodes)
        self._nodes = sorted(
            changed.union(*(t.nodes for t in network.shared if t.nodes[0] in changed))
        )
        # In here, each copy of a shared parameter counts as a parameter of its own.
        if self._owners.origin is not None:
            network = replace(network, shared=(), equal_rows=False)
        self._network, self._tables = network, tables_of(network)
        noisy = [node for node in self._nodes if network.nodes[node].kind == NOISY_MAX]
        self._reach: Floats = np.full(len(self._tables.parameters), np.nan)
        """[copy]: the probability that its row applies."""
        self.failure: str | None = None
        """Why `reach` is unknown, if it is."""
        self._full: dict[int, Floats] = {}
        """For each noisy-MAX node that is written out in full, the reach of each full row."""
        small = [node for node in noisy if _full_size(network.nodes[node]) <= LARGEST_TABLE]
        # A full table joins all its parents, which can make the network too wide.
        for written_out in (small, []) if small else ([],):
            try:
                self._find_reach(
                    written_out, findings, resources, 10 * query_seconds + time_budget(2)
                )
            except ResourceError as error:
                self.failure = str(error)
            else:
                self.failure = None
                break
        self._bounded = [node for node in noisy if node not in self._full]
        self._costly = False

    @property
    def reach(self) -> Floats:
        """[parameter]: the probability that its row applies, summed over its copies."""
        return np.bincount(self._owners.copies.parameter, self._reach).astype(np.float64)

    def notices(self, distances: Distances) -> list[str]:
        notices = [f"No KL divergence is given. {self.failure}"] if self.failure else []
        if self._bounded and distances.upper_bound.any():
            names = listing([self._network.nodes[node].name for node in self._bounded])
            notices.append(
                f"The distances of a change to {names} are upper bounds, because the full table "
                "of such a noisy-MAX node is too large to write out."
            )
        if self._costly:
            notices.append(
                "For a parameter that stands in several tables, the Chan-Darwiche distance is an "
                "upper bound, because the exact one would take too long in this network."
            )
        return notices

    def _tables_with(self, network: Network, written_out: Iterable[int]) -> Tables:
        """Write these noisy-MAX nodes out in full."""
        nodes = list(network.nodes)
        for at in written_out:
            nodes[at] = replace(nodes[at], table=_full_table(nodes[at]), kind=CPT, strengths=())
        return tables_of(Network(tuple(nodes)))

    def _find_reach(
        self, full: list[int], findings: Sequence[Finding], resources: Resources, seconds: float
    ) -> None:
        """Fill in `reach` by one gradient, or raise `ResourceError`."""
        tables = self._tables_with(self._network, full)
        kept = sorted(ancestors(tables, self._nodes))
        differentiated = tuple(variable for variable in kept if tables.tunable[variable])
        constant = [v for v in kept if tables.sizes[v] and not tables.tunable[v]]
        decisions = [variable for variable in kept if not tables.sizes[variable]]
        choices = [_choice(self._network, decision, findings) for decision in decisions]
        self._likelihoods = np.concatenate([np.empty(0), *choices])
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
            raise ResourceError(_too_wide()) from None
        if plan.seconds > seconds:
            raise ResourceError(_too_wide())
        self._evaluator = Evaluator(plan, allowed, resources.device)
        evaluation = self._evaluator.evaluate(None, self._likelihoods, resources.progress)
        [gradient] = evaluation.gradients(np.ones((1, 1)))
        self._evaluator.free()
        rows, reach = CptRows(tables, differentiated), np.full(len(tables.parameters), np.nan)
        reach[rows.parameters] = gradient[rows.entries, 0]
        ours, theirs = self._tables.parameters.node, tables.parameters.node
        self._reach[~np.isin(ours, full)] = reach[~np.isin(theirs, full)]
        for at in full:
            node = self._network.nodes[at]
            self._full[at] = reach[theirs == at]
            self._reach[ours == at] = _column_reach(node, self._full[at])

    def measure(self, edits: Edits, any_row: bool = False) -> Distances:
        """Measure changes of one table each, or of its copies. Unless `any_row`, the rows apply."""
        copies = to_copies(self._owners, edits)
        far, tables = self._summed(copies, any_row)
        if len(several := np.flatnonzero(tables > 1)):
            # The sum over the tables is only an upper bound on the Chan-Darwiche distance.
            if self.failure or len(several) * self._seconds_each() > time_budget(0.5):
                far.upper_bound[several], self._costly = True, not self.failure
            else:
                far.cd[several] = self._jointly(copies.take(several))
        return far

    def _summed(self, copies: Edits, any_row: bool) -> tuple[Distances, Ints]:
        """Add up the distances of each change over its nodes, and count those."""
        change, count = np.arange(len(copies)).repeat(np.diff(copies.bounds)), len(copies)
        node = self._tables.parameters.node[copies.parameters]
        first = np.flatnonzero(np.diff(node, prepend=-1) | np.diff(change, prepend=-1))
        by_node = Edits(copies.parameters, copies.values, np.append(first, len(node)))
        far = self._by_table(by_node, any_row)
        cd, kl, bounds = (
            np.bincount(change[first], own, count).astype(np.float64)
            for own in (far.cd, far.kl, far.upper_bound)
        )
        return Distances(cd, kl, bounds > 0), np.bincount(change[first], None, count)

    def _by_table(self, edits: Edits, any_row: bool) -> Distances:
        old, first = current(self._tables, edits.parameters), edits.bounds[:-1]
        reach = self._reach[edits.parameters]
        cd = table_distances(old, np.where(any_row & (reach == 0), old, edits.values), first)
        kl = kl_divergences(old, edits.values, reach, first)
        parameters = self._tables.parameters
        nodes = parameters.node[edits.parameters[first]]
        for at, reach in self._full.items():
            node, whole = self._network.nodes[at], np.zeros(1, np.int64)
            assert node.table is not None
            before = _full_table(node).ravel()
            for change in np.flatnonzero(nodes == at).tolist():
                edit, columns = edits[change], node.table.copy()
                place = parameters.row[edit.parameters], parameters.state[edit.parameters]
                columns[place] = edit.values
                after = np.where(
                    reach > 0, _full_table(replace(node, table=columns)).ravel(), before
                )
                [cd[change]] = table_distances(before, after, whole)
                [kl[change]] = kl_divergences(before, after, reach, whole)
        # After a failure, whether a row ever applies is unknown.
        return Distances(cd, kl, np.isin(nodes, self._bounded) | (any_row and bool(self.failure)))

    def divergence(self, edit: Edit) -> float:
        """Give the KL divergence of any change, which is the sum over the nodes."""
        return float(self._summed(to_copies(self._owners, Edits.of([edit])), False)[0].kl[0])

    def measure_jointly(self, edit: Edit) -> Distances:
        """Measure one change to any number of tables."""
        copies = to_copies(self._owners, Edits.of([edit]))
        return replace(self._summed(copies, False)[0], cd=self._jointly(copies))

    def _seconds_each(self) -> float:
        """Predict the time of `_jointly` for each change."""
        plan = self._evaluator.plan
        seconds = costs.DISTANCE_PRODUCT_SECONDS * plan.work
        seconds += costs.DISTANCE_ENTRY_SECONDS * len(plan.graph.values)
        if self._full:
            seconds += costs.REBUILT_NODE_SECONDS * len(self._network.nodes)
        return seconds

    def _jointly(self, copies: Edits) -> Floats:
        """Find the Chan-Darwiche distance of changes to any number of tables."""
        old, found = self._evaluator.plan.graph.values, []
        step = max(
            costs.MOST_DISTANCE_ENTRIES // (len(old) + max(self._evaluator.plan.tree.sizes)), 1
        )
        for start in range(0, len(copies), step):
            new = old[:, None].repeat(min(step, len(copies) - start), axis=1)
            for at, values in enumerate(new.T, start):
                edit = copies[at]
                if self._full:
                    changed = with_values(self._network, applied(self._tables, edit))
                    values[:] = self._tables_with(changed, self._full).values
                else:
                    values[self._tables.parameters.entry[edit.parameters]] = edit.values
            found.append(joint_distances(self._evaluator, new, self._likelihoods))
        return np.concatenate(found)


def _choice(network: Network, decision: int, findings: Sequence[Finding]) -> Floats:
    """Weigh a decision's states as the findings fix it. Where goals differ, each counts once."""
    fixed = [f.state for f in findings if f.node == decision and f.state is not None]
    node = network.nodes[decision]
    if not fixed:
        raise ResourceError(f"It depends on {node.name}, a node of the kind '{node.kind}'.")
    return np.bincount(fixed, minlength=len(node.states)) / len(fixed)


def _full_size(node: Node) -> int:
    return math.prod(map(len, node.strengths)) * len(node.states)


def _full_table(node: Node) -> Floats:
    from yodo_cli.formats.saving.convert import plain_table

    table = plain_table(node)
    assert table is not None
    return table


def _column_reach(node: Node, full: Floats) -> Floats:
    """Give each parameter of a noisy-MAX node the probability that its column draws a state."""
    width = len(node.states)
    parents = full[::width].reshape([len(order) for order in node.strengths])
    marginals = [np.moveaxis(parents, axis, 0) for axis in range(parents.ndim)]
    links = [
        marginal[state].sum()
        for marginal, order in zip(marginals, node.strengths, strict=True)
        for state in order[:-1]
    ]
    return np.repeat([*links, 1.0], width)


def _too_wide() -> str:
    return (
        "It needs inference on the network without its findings, which is beyond the limits of "
        f"memory or time. A higher {option('memory_limit')} may help."
    )
