"""New values for whole rows of parameters, and how a row follows when one entry moves.

The schemes of covariation are those of Renooij, "Co-variation for sensitivity analysis in Bayesian
networks" (IJAR 55, 2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.model.arrays import Floats, Ints, ranges, starts
from yodo_cli.model.tables import Tables

PROPORTIONAL = "proportional"
SCHEMES = (PROPORTIONAL, "uniform", "order-preserving")
_SAME = 1e-12
"""Two values this close differ only by rounding."""


@dataclass(frozen=True, eq=False)
class Edit:
    """One change to a network. It covers whole rows, in the order of the parameters."""

    parameters: Ints
    """Positions in `Tables.parameters`."""
    values: Floats

    def __add__(self, other: "Edit") -> "Edit":
        """Join two changes that lie in different rows."""
        parameters = np.concatenate([self.parameters, other.parameters])
        order = np.argsort(parameters)
        return Edit(parameters[order], np.concatenate([self.values, other.values])[order])


NO_EDIT = Edit(np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True, eq=False)
class Edits:
    """Alternative changes, with their arrays concatenated."""

    parameters: Ints
    values: Floats
    bounds: Ints
    """Where each change begins, and then the total length."""

    @classmethod
    def of(cls, edits: Sequence[Edit]) -> "Edits":
        return cls(
            np.concatenate([edit.parameters for edit in (NO_EDIT, *edits)]),
            np.concatenate([edit.values for edit in (NO_EDIT, *edits)]),
            starts([len(edit.values) for edit in edits]),
        )

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, position: int) -> Edit:
        entries = slice(self.bounds[position], self.bounds[position + 1])
        return Edit(self.parameters[entries], self.values[entries])

    def take(self, positions: Ints) -> "Edits":
        lengths = np.diff(self.bounds)[positions]
        entries = ranges(self.bounds[positions], lengths)
        return Edits(self.parameters[entries], self.values[entries], starts(lengths))

    def edit_numbers(self) -> Ints:
        """Tell for each element of `parameters` which change it belongs to."""
        return np.arange(len(self)).repeat(np.diff(self.bounds))


def current(tables: Tables, parameters: Ints | slice = slice(None)) -> Floats:
    """Give the nominal values of these parameters."""
    return tables.values[tables.parameters.entry[parameters]]


def applied(tables: Tables, edit: Edit) -> Floats:
    """Give the value of every parameter after the change."""
    values = current(tables)
    values[edit.parameters] = edit.values
    return values


def edit_to(tables: Tables, parameters: Ints, values: Floats) -> Edit:
    """Make an edit of the whole rows in which these new values make a difference."""
    new = applied(tables, Edit(parameters, values))
    row_id = tables.parameters.row_id
    changed = np.flatnonzero(np.isin(row_id, row_id[new != current(tables)]))
    return Edit(changed, new[changed])


def to_copies(tables: Tables, edits: Edits) -> Edits:
    """Repeat each change for every copy of its parameters, as positions in `Copies.places`."""
    if tables.origin is None:
        return edits
    copies = tables.parameters.copies
    counts = copies[edits.parameters]
    places_by_parameter = np.argsort(tables.copies.parameter, kind="stable")
    places = places_by_parameter[ranges(starts(copies)[edits.parameters], counts)]
    repeated = Edits(places, edits.values.repeat(counts), starts(counts)[edits.bounds])
    order = np.lexsort((places, repeated.edit_numbers()))
    return Edits(places[order], repeated.values[order], repeated.bounds)


def entries_of(tables: Tables, edit: Edit) -> tuple[Ints, Floats]:
    """List all that a change sets in `Tables.values`: the positions, and their new values."""
    copies = edit if tables.origin is None else to_copies(tables, Edits.of([edit]))
    return tables.copies.entry[copies.parameters], copies.values


def row_of(tables: Tables, parameter: int) -> Ints:
    """List all the parameters in a parameter's row."""
    parameters = tables.parameters
    return np.arange(parameters.row_length[parameter]) + (parameter - parameters.state[parameter])


def proportional(tables: Tables, chosen: Ints, new: Floats, complement: Floats) -> Edits:
    """Set each chosen parameter to its `new` value, and scale its row's others to the `complement`.

    The other entries keep their proportions. If they are all 0, they get equal parts.
    """
    lengths = tables.parameters.row_length[chosen]
    parameters = ranges(chosen - tables.parameters.state[chosen], lengths)
    bounds = starts(lengths)
    is_chosen = parameters == chosen.repeat(lengths)

    def row_sum(terms: Floats) -> Floats:
        return np.add.reduceat(terms, bounds[:-1]).repeat(lengths)

    others = np.where(is_chosen, 0.0, current(tables, parameters))
    others = np.where((row_sum(others) == 0) & ~is_chosen, 1.0, others)
    scaled = others / row_sum(others) * complement.repeat(lengths)
    return Edits(parameters, np.where(is_chosen, new.repeat(lengths), scaled), bounds)


@dataclass(frozen=True, eq=False)
class CovariedRow:
    """A row as a function of one entry θ. It is linear between the knots."""

    knots: Floats
    """Rising values of θ. The nominal one is among them, so that it is reproduced exactly."""
    rows: Floats
    """[knot, state]"""
    breakpoints: tuple[int, ...]
    """The knots at which a linear piece begins or ends."""

    def weights(self, values: Floats) -> Floats:
        """Give each value's interpolation weights, on [value, knot]. They are NaN out of range."""
        return np.column_stack(
            [
                np.interp(values, self.knots, unit, left=np.nan, right=np.nan)
                for unit in np.eye(len(self.knots))
            ]
        )

    def grid(self, points: int, window: tuple[float, float]) -> Floats:
        """List the knots, and even steps from 0 to 1 and across a `window`, as far as θ can go."""
        low, high = window
        steps = np.arange(points) / (points - 1)
        if window != (0, 1):
            steps = np.append(steps, [float(f"{step:.15g}") for step in np.linspace(low, high, 9)])
        off_the_knots = np.abs(steps[:, None] - self.knots).min(axis=1) > _SAME * (high - low)
        inside = (steps > self.knots[0]) & (steps < self.knots[-1])
        return np.union1d(steps[off_the_knots & inside], self.knots)

    def ends(self) -> "CovariedRow":
        """Drop the knots that lie inside a piece."""
        breakpoints = list(self.breakpoints)
        return CovariedRow(
            self.knots[breakpoints], self.rows[breakpoints], tuple(range(len(breakpoints)))
        )


def covaried(row: Floats, state: int, scheme: str) -> CovariedRow:
    """Make a row a function of one of its entries, under one of the `SCHEMES`."""
    if scheme == "order-preserving":
        lowest, highest = _order_limits(row, state)
        return _interpolated(lowest, row, highest, state, piecewise=True)
    varied = np.arange(len(row)) == state
    others = np.where(varied, 0.0, row)
    if scheme == PROPORTIONAL and others.any():
        at_zero = others / others.sum()
        nominal = row
    else:
        at_zero = np.where(varied, 0.0, 1 / (len(row) - 1))
        nominal = np.where(varied, row, at_zero * others.sum())
    return _interpolated(at_zero, nominal, varied.astype(np.float64), state, piecewise=False)


def _order_limits(row: Floats, state: int) -> tuple[Floats, Floats]:
    """Find the rows at the lowest and the highest θ that leave the entries in their order.

    At θ = 0 all smaller entries are 0 too. At its highest, θ equals all the larger ones. The
    largest entry can fall only until the row is uniform. Of equal entries, the later counts as the
    larger.
    """
    rank = np.argsort(np.argsort(row, kind="stable"))
    larger = np.where(rank > rank[state], row, 0.0)
    lowest = larger if larger.any() else np.ones(len(row))
    highest = np.where(rank >= rank[state], 1.0, 0.0)
    return lowest / lowest.sum(), highest / highest.sum()


def _interpolated(
    lowest: Floats, nominal: Floats, highest: Floats, state: int, piecewise: bool
) -> CovariedRow:
    """Join the rows at both limits of θ through the nominal row, a breakpoint if `piecewise`."""
    # A limit that is a fraction such as 1/3 is the nominal value if they differ only by rounding.
    below, above = (0.0 if limit[state] in (0, 1) else _SAME for limit in (lowest, highest))
    inside = lowest[state] + below < nominal[state] < highest[state] - above
    rows = np.array([lowest, nominal, highest] if inside else [lowest, highest])
    breakpoints = tuple(range(len(rows))) if piecewise else (0, len(rows) - 1)
    return CovariedRow(rows[:, state], rows, breakpoints)
