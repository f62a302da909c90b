"""A goal as a constraint on the parameters, with the inference that evaluates it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from yodo_cli.analysis.edits import (
    NO_EDIT,
    Edit,
    applied,
    current,
    edit_to,
    entries_of,
)
from yodo_cli.analysis.sensitivity import LARGEST_GRADIENT
from yodo_cli.analysis.tuning.attainment import meets
from yodo_cli.analysis.tuning.one_parameter import GoalEnds
from yodo_cli.analysis.tuning.one_table import TableEffect
from yodo_cli.engine import costs
from yodo_cli.engine.budget import require_memory
from yodo_cli.engine.inference import Resources
from yodo_cli.errors import QueryError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.tables import tables_of
from yodo_cli.parsing.goals import Goal
from yodo_cli.parsing.selection import Selection, select
from yodo_cli.report.tables import overflow_error
from yodo_cli.studies.reinference import Reinference


def unlocked(network: Network, selection: Selection) -> Bools:
    """Mark the parameters that may change. In a row that has any, all locked entries are 0."""
    tables = tables_of(network)
    free = np.zeros(len(tables.parameters), bool)
    free[select(network, selection)] = True
    # Beside a locked entry that rounds to 1, a tiny one cannot change without changing it.
    row_id = tables.parameters.row_id
    return free & ~np.isin(row_id, row_id[~free & (current(tables) > 0)])


class Constraint:
    """A goal as a constraint on the parameters that are `free` to move."""

    def __init__(self, network: Network, goal: Goal, free: Bools, resources: Resources) -> None:
        self.goal = goal
        self.free = free
        self._network = network
        self.query = Reinference(network, Query(goal.target, goal.evidence), resources, runs=20)
        self.nominal = self.query.posterior
        """[outcome]: the posterior at the nominal values."""
        if len(self.nominal) > 4:
            size = costs.GOAL_SLOPE_BYTES * len(self.nominal) * self.query.graph.gradient_size
            what = f"Differentiating the {len(self.nominal):,} states in {goal.target.name}"
            require_memory(resources.memory_limit, size, what, "set a goal on a set of states")
        self.value = float(goal.target.answer(self.nominal))
        self.met = bool(meets(goal, self.nominal))
        if np.isnan(self.value):
            raise QueryError(
                f"{goal.target.name} has no value, because both probabilities are 0. "
                "Set a goal on one of them instead."
            )

    def posterior(self, edit: Edit) -> Floats:
        """Infer the outcomes in the changed network. All are 0 if the evidence is impossible."""
        return self.query.evaluate(edit).posterior[:, 0]

    def predict(self, edit: Edit) -> Floats:
        """Give the posterior up to a factor. For an edit of one CPT, the gradient is enough."""
        tables, slices = self.query.tables, self.query.gradient_slices
        entries, values = entries_of(tables, edit)
        variables = set((np.searchsorted(tables.offsets, entries, "right") - 1).tolist())
        # An irrelevant CPT can still make the evidence impossible, by a new zero.
        if variables.isdisjoint(slices) and values[tables.values[entries] > 0].all():
            return self.nominal
        if len(variables) > 1 or (variable := variables.pop()) not in slices:
            return self.posterior(edit)
        start, end = tables.offsets[variable : variable + 2]
        cpt = tables.values[start:end].copy()
        cpt[entries - start] = values
        return self._gradient[:, slices[variable]] @ cpt

    @cached_property
    def movable(self) -> Ints:
        """The unlocked parameters in the CPTs that can affect the goal."""
        relevant = self.query.rows.parameters
        return relevant[self.free[relevant]]

    @cached_property
    def _gradient(self) -> Floats:
        """[outcome, differentiated entry], at the nominal values."""
        gradient = self.query.gradient(self.query.evaluate())
        overflowed = gradient > LARGEST_GRADIENT
        if overflowed.any():
            rows = self.query.rows
            affected = rows.parameters[rows.touched_by(overflowed.max(axis=0)[:, None])[:, 0]]
            affected = affected[self.free[affected]]
            if len(affected):
                raise overflow_error(self._network, affected[0])
            gradient[overflowed] = 0
        return gradient

    def ends(self, parameters: Ints) -> GoalEnds:
        """Find the outcomes with each of these parameters, in rising order, at 0 and at 1."""
        rows = self.query.rows
        at_zero, at_one = np.tile(self.nominal[:, None], (2, 1, len(parameters)))
        if len(rows.parameters):
            linear = rows.linear_function(self._gradient.T)
            _, in_parameters, in_rows = np.intersect1d(
                parameters, rows.parameters, assume_unique=True, return_indices=True
            )
            at_zero[:, in_parameters] = linear.at_zero[in_rows].T
            at_one[:, in_parameters] = linear.at_one[in_rows].T
        return GoalEnds(self.goal, self.nominal, at_zero, at_one)

    def effects(self, base: Edit = NO_EDIT) -> dict[int, TableEffect]:
        """Find the effect of each CPT that may change, by variable, after the edit `base`."""
        query, tables = self.query, self.query.tables
        if len(base.parameters):
            gradient = query.gradient(query.evaluate(base)).clip(max=LARGEST_GRADIENT)
        else:
            gradient = self._gradient
        values = tables.with_parameters(applied(tables, base))
        free = np.zeros(len(tables.values), bool)
        # A goal is not linear in a CPT that several nodes share.
        free[tables.parameters.entry] = self.free & (tables.parameters.degree == 1)
        effects = {}
        for variable, gradient_slice in query.gradient_slices.items():
            entries = slice(*tables.offsets[variable : variable + 2])
            if not free[entries].any():
                continue
            cpt = values[entries].reshape(-1, tables.cards[variable])
            slopes = gradient[:, gradient_slice]
            if tables.origin is not None:
                # The first of several tied rows gets the sum of their derivatives.
                origin = tables.origin[entries] - entries.start
                slopes = np.array([np.bincount(origin, outcome, len(origin)) for outcome in slopes])
            effects[variable] = TableEffect(
                self.goal, cpt, free[entries].reshape(cpt.shape), slopes.reshape(-1, *cpt.shape)
            )
        return effects

    def with_cpt(self, variable: int, cpt: Floats, base: Edit = NO_EDIT) -> Edit:
        """Make the edit that applies `base`, and then gives a variable this CPT."""
        tables = self.query.tables
        values = applied(tables, base)
        entry = tables.parameters.entry - tables.offsets[variable]
        inside = (entry >= 0) & (entry < cpt.size)
        values[inside] = cpt.ravel()[entry[inside]]
        return edit_to(tables, np.arange(len(values)), values)


def movable(constraints: Sequence[Constraint]) -> Ints:
    """List the unlocked parameters that can affect any of the goals."""
    return np.unique(np.concatenate([constraint.movable for constraint in constraints]))
