"""Find the changes of one scope, rank them, and check each by inference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.edits import Edit, Edits, current
from yodo_cli.analysis.ranking import exact_order
from yodo_cli.analysis.tuning.attainment import direction, meets
from yodo_cli.analysis.tuning.distances import Distances
from yodo_cli.analysis.tuning.one_table import closest_table, least_change
from yodo_cli.engine.budget import time_budget
from yodo_cli.engine.inference import Resources
from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.model.tables import tables_of
from yodo_cli.spelling import option
from yodo_cli.studies.distances import JointDistances
from yodo_cli.studies.reinference import refuse_several_tables
from yodo_cli.studies.tune.constraints import Constraint, movable
from yodo_cli.studies.tune.single_edits import closest_values, single_edits


@dataclass(frozen=True, eq=False)
class Suggestions:
    """Changes that meet the goals, in the order of their ranks."""

    edits: Edits
    listed: Ints
    """The positions in `edits.parameters` that get a row of the changes table."""
    distances: Distances
    achieved: Floats
    """[suggestion, goal]"""

    @classmethod
    def none(cls, goals: int) -> "Suggestions":
        distances = Distances(np.empty(0), np.empty(0), np.empty(0, bool))
        return cls(Edits.of([]), np.empty(0, np.int64), distances, np.empty((0, goals)))

    def listed_in(self, suggestion: int) -> Ints:
        """Give the listed positions of one suggestion, counted from the start of its edit."""
        start, end = self.edits.bounds[suggestion : suggestion + 2]
        return self.listed[(start <= self.listed) & (self.listed < end)] - start


class ChangeSearch:
    """Finds changes for goals that are not all met, ranks them and checks them by inference."""

    def __init__(self, network: Network, constraints: Sequence[Constraint], resources: Resources):
        self._network = network
        self._tables = tables_of(network)
        self._constraints = constraints
        self._resources = resources
        self._progress = resources.progress or (lambda fraction: None)
        self.notices: list[str] = []
        self.closest: Sequence[float] = ()
        """If no change is found: for each goal, the value nearest to its bound that was reached."""

    def run(self, scope: str, always_checked: int) -> Suggestions:
        """Search. The first `always_checked` suggestions are checked whatever the time budget."""
        if scope == "network":
            return self._whole_network()
        if scope == "table":
            return self._ranked(self._single_tables(), None, always_checked)
        edits, varied = single_edits(self._constraints)
        suggestions = self._ranked(edits, varied, always_checked)
        if not suggestions.edits:
            self.closest = closest_values(self._constraints)
        return suggestions

    def _single_tables(self) -> Edits:
        [constraint] = self._constraints
        advice = (
            f"Lock them with {option('skip')}, use {option('scope', 'network')} with "
            f"{option('only')}"
        )
        refuse_several_tables(self._network, constraint.movable, option("scope", "table"), advice)
        effects = constraint.effects()
        edits = []
        for variable, effect in effects.items():
            cpt = least_change(effect)
            if cpt is not None:
                edits.append(constraint.with_cpt(variable, cpt))
        if not edits:
            reached = [constraint.value]
            reached += [closest_table(effect, effect.free)[0] for effect in effects.values()]
            must_rise = direction(constraint.goal, constraint.nominal) > 0
            self.closest = [max(reached) if must_rise else min(reached)]
        return Edits.of(edits)

    def _whole_network(self) -> Suggestions:
        from yodo_cli.studies.tune.network_search import search_network

        joint = self._joint_distances(movable(self._constraints))
        if joint.failure:
            raise ResourceError(
                f"{option('scope', 'network')} minimises the KL divergence. {joint.failure}"
            )
        result = search_network(self._constraints, joint, self._progress)
        [values], [met] = self._achieved([result.edit])
        self.closest = values.tolist()
        if not met:
            return Suggestions.none(len(values))
        distances = joint.measure_jointly(result.edit)
        self.notices += joint.notices(distances)
        if not result.converged:
            self.notices.append(
                "The search ended while the divergence was still falling. The change meets the "
                "goals, and a somewhat smaller one exists."
            )
        edits = Edits.of([result.edit])
        return Suggestions(edits, self._listed(edits, None), distances, values[None])

    def _joint_distances(self, parameters: Ints) -> JointDistances:
        nodes = np.unique(self._tables.parameters.node[parameters]).tolist()
        seconds = sum(constraint.query.evaluator.plan.seconds for constraint in self._constraints)
        return JointDistances(self._network, nodes, self._evidence(), self._resources, seconds)

    def _evidence(self) -> list[Finding]:
        """List the evidence of all the goals."""
        return [finding for constraint in self._constraints for finding in constraint.goal.evidence]

    def _achieved(self, edits: Sequence[Edit]) -> tuple[Floats, Bools]:
        """Infer each changed network's values, on [edit, goal], and whether it meets all goals."""
        values, met = [], []
        for constraint in self._constraints:
            posterior = constraint.query.posteriors(edits, self._progress).posterior
            values.append(constraint.goal.target.answer(posterior))
            met.append(meets(constraint.goal, posterior))
        return np.column_stack(values), np.logical_and.reduce(met)

    def _ranked(self, edits: Edits, varied: Ints | None, always_checked: int) -> Suggestions:
        """Rank edits of one CPT each by CD distance, then KL divergence, then largest change.

        For edits of a single parameter, `varied` gives each one's parameter.
        """
        if not edits:
            return Suggestions.none(len(self._constraints))
        joint = self._joint_distances(edits.parameters)
        # Under an intervention, a row whose parent configuration is impossible can move the answer.
        intervened = any(finding.forced for finding in self._evidence())
        distances = joint.measure(edits, any_row=intervened)
        self.notices += joint.notices(distances)
        changes = np.abs(edits.values - current(self._tables, edits.parameters))
        largest_change = np.maximum.reduceat(changes, edits.bounds[:-1])
        order = exact_order(distances.cd, distances.kl, largest_change)
        seconds = sum(constraint.query.forward_seconds for constraint in self._constraints)
        checked = order[: max(always_checked, int(time_budget() / seconds))]
        values = np.full((len(order), len(self._constraints)), np.nan)
        met = np.ones(len(order), bool)
        values[checked], met[checked] = self._achieved([edits[position] for position in checked])
        if len(order) > len(checked):
            self.notices.append(
                f"Inference on each of {met.sum():,} changed networks would take long, so only "
                f"the first {met[checked].sum():,} have a value for 'achieved'. A larger "
                f"{option('top')} checks more."
            )
        # A change that suits one goal can make the evidence of another impossible.
        order = order[met[order]]
        edits = edits.take(order)
        listed = self._listed(edits, None if varied is None else varied[order])
        return Suggestions(edits, listed, distances.take(order), values[order])

    def _listed(self, edits: Edits, varied: Ints | None) -> Ints:
        """Choose the entries to list: all that change, or the `varied` one of each edit."""
        change = edits.values - current(self._tables, edits.parameters)
        if varied is None:
            return np.flatnonzero(change)
        edit = edits.edit_numbers()
        two_state = self._tables.parameters.two_state[edits.parameters]
        listed = np.flatnonzero((edits.parameters == varied[edit]) | two_state)
        # A two-state row lists both entries. As in the report, the one that raises the answer
        # comes first.
        unmet = next(constraint for constraint in self._constraints if not constraint.met)
        raises_answer = direction(unmet.goal, unmet.nominal) * change[listed]
        return listed[np.lexsort((-raises_answer, edit[listed]))]
