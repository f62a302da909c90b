"""Find the changes of one scope, rank them, and check each by inference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.edits import NO_EDIT, Edit, Edits, current
from yodo_cli.analysis.tuning.attainment import direction, meets
from yodo_cli.analysis.tuning.distances import Distances
from yodo_cli.analysis.tuning.one_table import closest_table, least_change
from yodo_cli.engine.budget import time_budget
from yodo_cli.engine.inference import Resources
from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.model.tables import tables_of
from yodo_cli.spelling import option
from yodo_cli.studies.distances import JointDistances
from yodo_cli.studies.reinference import refuse_several_tables
from yodo_cli.studies.tune.constraints import Constraint, movable
from yodo_cli.studies.tune.single_edits import closest_values, single_edits


@dataclass(frozen=True, eq=False)
class Suggestions:
    """In the order of their ranks."""

    edits: Edits
    listed: Ints
    """The positions in `edits` that get a line of the changes table."""
    distances: Distances
    achieved: Floats
    """[suggestion, goal]"""

    @classmethod
    def none(cls, goals: int) -> "Suggestions":
        nothing = np.empty(0)
        far = Distances(nothing, nothing, nothing > 0)
        return cls(Edits.of([]), NO_EDIT.parameters, far, np.empty((0, goals)))

    def lines(self, at: int) -> Ints:
        """Give the positions in one suggestion's edit that get a line."""
        first, last = self.edits.bounds[at : at + 2]
        return self.listed[(first <= self.listed) & (self.listed < last)] - first


class ChangeSearch:
    """Finds changes for goals that are not all met, ranks them and checks them by inference."""

    def __init__(self, network: Network, constraints: Sequence[Constraint], resources: Resources):
        self._network, self._constraints, self._resources = network, constraints, resources
        self._progress = resources.progress or (lambda share: None)
        self.notices: list[str] = []
        self.closest: Sequence[float] = ()
        """For each goal, the value nearest to it that was found."""

    def run(self, scope: str, shown: int) -> Suggestions:
        if scope == "network":
            return self._whole_network()
        chosen = None
        if scope == "table":
            edits = self._single_tables()
        else:
            edits, chosen = single_edits(self._constraints)
        none = Suggestions.none(len(self._constraints))
        found = self._ranked(edits, chosen, shown) if edits else none
        if scope == "parameter" and not found.edits:
            self.closest = closest_values(self._constraints)
        return found

    def _single_tables(self) -> Edits:
        [only] = self._constraints
        advice = (
            f"Lock them with {option('skip')}, use {option('scope', 'network')} with "
            f"{option('only')}"
        )
        refuse_several_tables(self._network, only.movable, f"{option('scope', 'table')}", advice)
        effects = only.effects()
        changed = {variable: least_change(effect) for variable, effect in effects.items()}
        edits = [only.with_table(at, table) for at, table in changed.items() if table is not None]
        if not edits:
            reached = [only.value, *(closest_table(e, e.free)[0] for e in effects.values())]
            self.closest = [max(reached) if direction(only.goal, only.now) > 0 else min(reached)]
        return Edits.of(edits)

    def _whole_network(self) -> Suggestions:
        from yodo_cli.studies.tune.network_search import search_network

        joint = self._distances(movable(self._constraints))
        if joint.failure:
            raise ResourceError(
                f"{option('scope', 'network')} minimises the KL divergence. {joint.failure}"
            )
        found = search_network(self._constraints, joint, self._progress)
        [values], [met] = self._achieved([found.edit])
        self.closest = values.tolist()
        if not met:
            return Suggestions.none(len(values))
        far = joint.measure_jointly(found.edit)
        self.notices += joint.notices(far)
        if not found.settled:
            self.notices.append(
                "The search ended while the divergence was still falling. The change meets the "
                "goals, and a somewhat smaller one exists."
            )
        edits = Edits.of([found.edit])
        return Suggestions(edits, self._listed(edits, None), far, values[None])

    def _distances(self, parameters: Ints) -> JointDistances:
        nodes = np.unique(tables_of(self._network).parameters.node[parameters]).tolist()
        findings = [finding for each in self._constraints for finding in each.goal.evidence]
        seconds = sum(each.query.evaluator.plan.seconds for each in self._constraints)
        return JointDistances(self._network, nodes, findings, self._resources, seconds)

    def _achieved(self, edits: Sequence[Edit]) -> tuple[Floats, Bools]:
        """Infer each changed network's values, on [edit, goal], and whether it meets all goals."""
        found = [
            (c.goal, c.query.posteriors(edits, self._progress).posterior) for c in self._constraints
        ]
        values = np.column_stack([goal.target.answer(joint) for goal, joint in found])
        return values, np.logical_and.reduce([meets(*each) for each in found])

    def _ranked(self, edits: Edits, chosen: Ints | None, shown: int) -> Suggestions:
        """Rank edits of one table each. Those of one row have a `chosen` parameter."""
        joint = self._distances(edits.parameters)
        # Under an intervention, a row that never applies in the joint can move the answer.
        forced = any(finding.forced for c in self._constraints for finding in c.goal.evidence)
        far = joint.measure(edits, forced)
        self.notices += joint.notices(far)
        moves = np.abs(edits.values - current(tables_of(self._network), edits.parameters))
        order = np.lexsort((np.maximum.reduceat(moves, edits.bounds[:-1]), far.kl, far.cd))
        seconds = sum(each.query.forward_seconds for each in self._constraints)
        checked = order[: max(shown, int(time_budget() / seconds))]
        values = np.full((len(order), len(self._constraints)), np.nan)
        met = np.ones(len(order), bool)
        values[checked], met[checked] = self._achieved([edits[at] for at in checked])
        if len(order) > len(checked):
            self.notices.append(
                f"Inference on each of {met.sum():,} changed networks would take long, so only "
                f"the first {met[checked].sum():,} have a value for 'achieved'. A larger "
                f"{option('top')} checks more."
            )
        # A change that suits one goal can make the findings of another impossible.
        order = order[met[order]]
        edits = edits.take(order)
        listed = self._listed(edits, None if chosen is None else chosen[order])
        far = Distances(far.cd[order], far.kl[order], far.upper_bound[order])
        return Suggestions(edits, listed, far, values[order])

    def _listed(self, edits: Edits, chosen: Ints | None) -> Ints:
        """Choose the entries to list: all that change, or the `chosen` one of each edit."""
        change = edits.values - current(tables_of(self._network), edits.parameters)
        if chosen is None:
            return np.flatnonzero(change)
        lengths = np.diff(edits.bounds)
        owner = np.arange(len(edits)).repeat(lengths)
        listed = np.flatnonzero((edits.parameters == chosen[owner]) | (lengths[owner] == 2))
        # A two-state row has both. As in the report, the one that raises the answer comes first.
        unmet = next(each for each in self._constraints if not each.met)
        return listed[
            np.lexsort((-direction(unmet.goal, unmet.now) * change[listed], owner[listed]))
        ]
