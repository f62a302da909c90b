"""A goal together with the inference that tells how it stands."""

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
from yodo_cli.analysis.sensitivity import LARGEST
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
    """Mark the parameters that may move. In a row that can, every locked entry is a zero."""
    tables = tables_of(network)
    free = np.zeros(len(tables.parameters), bool)
    free[select(network, selection)] = True
    # Next to an entry that rounds to 1, a tiny sibling cannot move without moving it.
    row = tables.parameters.row_id
    return free & ~np.isin(row, row[~free & (current(tables) > 0)])


class Constraint:
    """A goal as a constraint on the parameters that are `free` to move."""

    def __init__(self, network: Network, goal: Goal, free: Bools, resources: Resources) -> None:
        self.goal, self.free, self._network = goal, free, network
        self.query = Reinference(network, Query(goal.target, goal.evidence), resources, runs=20)
        self.now = self.query.posterior
        if len(self.now) > 4:
            size = costs.GOAL_SLOPE_BYTES * len(self.now) * self.query.graph.gradient_size
            what = f"Differentiating the {len(self.now):,} states in {goal.target.name}"
            require_memory(resources.memory_limit, size, what, "set a goal on a set of states")
        self.value = float(goal.target.answer(self.now))
        self.met = bool(meets(goal, self.now))
        if np.isnan(self.value):
            raise QueryError(
                f"{goal.target.name} has no value, because both probabilities are 0. "
                "Set a goal on one of them instead."
            )

    def posterior(self, edit: Edit) -> Floats:
        """Infer the outcomes in the changed network. All are 0 if the findings are impossible."""
        return self.query.evaluate(edit).posterior[:, 0]

    def predict(self, edit: Edit) -> Floats:
        """Give the same up to a factor. An edit of one table needs no inference for that."""
        query, tables = self.query, self.query.tables
        entries, values = entries_of(tables, edit)
        variables = set((np.searchsorted(tables.offsets, entries, "right") - 1).tolist())
        if variables.isdisjoint(query.spans) and values[tables.values[entries] > 0].all():
            return self.now
        if len(variables) > 1 or (variable := variables.pop()) not in query.spans:
            return self.posterior(edit)
        first, last = tables.offsets[variable : variable + 2]
        table = tables.values[first:last].copy()
        table[entries - first] = values
        return self._gradient[:, query.spans[variable]] @ table

    @cached_property
    def movable(self) -> Ints:
        """The unlocked parameters in tables that can affect the goal."""
        live = self.query.rows.parameters
        return live[self.free[live]]

    @cached_property
    def _gradient(self) -> Floats:
        gradient = self.query.gradient(self.query.evaluate())
        if (huge := gradient > LARGEST).any():
            rows = self.query.rows
            touched = rows.parameters[rows.touched_by(huge.max(axis=0)[:, None])[:, 0]]
            for parameter in touched[self.free[touched]]:
                raise overflow_error(self._network, parameter)
            gradient[huge] = 0
        return gradient

    def ends(self, parameters: Ints) -> GoalEnds:
        """Find the outcomes with each of these parameters, in rising order, at 0 and at 1."""
        rows = self.query.rows
        at_zero, at_one = np.tile(self.now[:, None], (2, 1, len(parameters)))
        if len(rows.parameters):
            line = rows.line(self._gradient.T)
            _, ours, theirs = np.intersect1d(parameters, rows.parameters, True, True)
            at_zero[:, ours], at_one[:, ours] = line.at_zero[theirs].T, line.at_one[theirs].T
        return GoalEnds(self.goal, self.now, at_zero, at_one)

    def effects(self, base: Edit = NO_EDIT) -> dict[int, TableEffect]:
        """Find the effect of each table that can move, by variable, after the edit `base`."""
        query, tables = self.query, self.query.tables
        if len(base.parameters):
            gradient = query.gradient(query.evaluate(base)).clip(max=LARGEST)
        else:
            gradient = self._gradient
        values, free = (
            tables.with_parameters(applied(tables, base)),
            np.zeros(len(tables.values), bool),
        )
        # A goal is not linear in a table that stands in several places.
        free[tables.parameters.entry] = self.free & (tables.parameters.degree == 1)
        effects = {}
        for variable, span in query.spans.items():
            own, width = slice(*tables.offsets[variable : variable + 2]), tables.cards[variable]
            if free[own].any():
                table, movable = values[own].reshape(-1, width), free[own].reshape(-1, width)
                slopes = gradient[:, span]
                if tables.origin is not None:
                    # The first of some equal rows stands for them all.
                    first = tables.origin[own] - own.start
                    slopes = np.array([np.bincount(first, each, len(first)) for each in slopes])
                slopes = slopes.reshape(-1, *table.shape)
                effects[variable] = TableEffect(self.goal, table, movable, slopes)
        return effects

    def with_table(self, variable: int, table: Floats, base: Edit = NO_EDIT) -> Edit:
        """Make the change that puts this table in the network after `base`."""
        tables = self.query.tables
        entry, values = tables.parameters.entry - tables.offsets[variable], applied(tables, base)
        own = (entry >= 0) & (entry < table.size)
        values[own] = table.ravel()[entry[own]]
        return edit_to(tables, np.arange(len(values)), values)


def movable(constraints: Sequence[Constraint]) -> Ints:
    return np.unique(np.concatenate([each.movable for each in constraints]))
