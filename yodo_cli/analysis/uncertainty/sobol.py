"""Sobol indices of rows and tables, from pairs of drawn networks A and B.

Let a be the change in A's answer when it takes one group of parameters from B, b the change in B's
when it takes that group from A, and d the difference of their own answers. Then E[d²]/2 is the
variance, E[a² + b²]/4 the group's total effect (Jansen, Computer Physics Communications 117, 1999),
and -E[ab]/2 its first-order effect. The last is the estimator of Saltelli and others (same journal,
181, 2010) taken both ways round, so that its error shrinks with the group's own effect.

Arrays on [draw] have every A and then every B. `ends` are the answer and its complement, in any
common scale, on [end, ...]: the `Target.shares` of the joint.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yodo_cli.analysis.formulas import difference
from yodo_cli.analysis.segments import Segments
from yodo_cli.analysis.uncertainty.dirichlet import Dirichlet, runs
from yodo_cli.model.arrays import Bools, Floats, Ints


def partners(draws: Floats) -> Floats:
    """Put each A in its B's place, and each B in its A's."""
    return np.roll(draws, draws.shape[-1] // 2, axis=-1)


def change(before: Floats, after: Floats) -> Floats:
    """Subtract two answers, given as ends. Those `before` sum to 1. Mere rounding gives 0."""
    return difference(after[0] * before[1], after[1] * before[0]) / (after[0] + after[1])


class Groups:
    """What gets an index. The axis [group] has the drawn rows, and then their nodes."""

    def __init__(self, dirichlet: Dirichlet) -> None:
        (row_firsts, row_lengths), (node_firsts, node_lengths) = map(
            runs, (dirichlet.row, dirichlet.node)
        )
        self.rows: Ints = dirichlet.row[row_firsts]
        self.nodes: Ints = dirichlet.node[node_firsts]
        self._firsts = np.concatenate([row_firsts, node_firsts])
        self._lengths = np.concatenate([row_lengths, node_lengths])

        # A piece is what one table holds of one drawn row, or all that it holds of no such row.
        row = np.append(np.arange(len(self.rows)).repeat(row_lengths), -1)[dirichlet.source]
        firsts, lengths = runs(dirichlet.table * (len(self.rows) + 1) + row)
        row, heights = row[firsts], runs(dirichlet.table[firsts])[1]
        self._pieces, self._tables = Segments(lengths), Segments(heights)
        piece = np.flatnonzero(row >= 0)
        node = len(self.rows) + np.searchsorted(node_firsts, row_firsts[row[piece]], "right") - 1
        table = len(firsts) + np.arange(len(heights)).repeat(heights)[piece]
        group, place = np.concatenate([row[piece], node]), np.concatenate([piece, table])
        self._places = np.zeros(len(self), np.int64)
        self._places[group] = place
        scattered = np.bincount(group, self._places[group] != place, len(self))
        self.nonlinear: Ints = np.flatnonzero(scattered)
        """Those that lie in several tables, which multiply each other. Each needs its own pass."""

    def __len__(self) -> int:
        return len(self._firsts)

    def swap(self, group: int, draws: Floats) -> Floats:
        """Give each network this group of its partner's, on [drawn, draw]."""
        own = slice(self._firsts[group], self._firsts[group] + self._lengths[group])
        swapped = draws.copy()
        swapped[own] = partners(draws[own])
        return swapped

    def swapped(self, gradients: Floats, values: Floats) -> Floats:
        """Give the ends after each swap, on [end, group, draw]. The `nonlinear` ones are not right.

        `gradients` are on [end, term, draw] and `values` on [term, draw]. The joint is linear in a
        whole table, so this is exact, and it only adds terms that are never negative.
        """
        theirs, ends = partners(values), np.empty((2, len(self), values.shape[1]))
        for gradient, end in zip(gradients, ends, strict=True):
            rest = self._tables.others(self._pieces.sum(gradient * values))[0]
            taken = self._pieces.sum(gradient * theirs)
            np.concatenate([rest + taken, self._tables.sum(taken)]).take(self._places, 0, end)
        return ends


class Indices(NamedTuple):
    """Each on [group]. The errors are standard errors."""

    first_order: Floats
    first_order_error: Floats
    total: Floats
    total_error: Floats


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over pairs, from which the indices and their errors follow. They add up."""

    pairs: int
    unit: float
    """Every change was divided by this, or a rare event's fourth powers would underflow."""
    effects: Floats
    """[kind, group]: the first-order and the total effect. A last group holds the variance."""
    squares: Floats
    products: Floats
    """Of each effect with the variance."""
    lost: Ints
    """[group]: the pairs in which its swap made the findings impossible, and counted as 0."""

    @classmethod
    def of(cls, ends: Floats, swapped: Floats, sound: Bools) -> "Moments":
        """Sum some pairs. `swapped` is on [end, group, draw], and `sound` marks what is known."""
        half = ends.shape[1] // 2
        changes = np.vstack([change(ends, swapped), change(ends, partners(ends))])
        np.putmask(changes[:-1], ~sound, 0.0)
        unit = float(np.abs(changes).max(initial=0))
        changes /= unit or 1
        a, b = changes[:, :half], changes[:, half:]
        terms = np.array([a * b * -0.5, (a * a + b * b) * 0.25])
        squares = np.einsum("kgp,kgp->kg", terms, terms)
        products = np.einsum("kgp,p->kg", terms, terms[1, -1])
        lost = np.count_nonzero(~(sound[:, :half] & sound[:, half:]), axis=1)
        return cls(half, unit, terms.sum(axis=2), squares, products, lost)

    def __add__(self, other: "Moments") -> "Moments":
        unit = max(self.unit, other.unit)
        ours, theirs = ((each.unit / (unit or 1)) ** 2 for each in (self, other))
        return Moments(
            self.pairs + other.pairs,
            unit,
            self.effects * ours + other.effects * theirs,
            self.squares * ours**2 + other.squares * theirs**2,
            self.products * ours**2 + other.products * theirs**2,
            self.lost + other.lost,
        )

    @property
    def effective_pairs(self) -> float:
        """How many pairs the variance really rests on: few, if a handful of draws stand far out."""
        variance, squares = self.effects[1, -1], self.squares[1, -1]
        return float(variance**2 / squares) if squares else 0.0

    def indices(self) -> Indices:
        """Divide the effects by the variance. Where no pair's answers differ, give NaN."""
        variance = self.effects[1, -1] if self.squares[1, -1] else np.nan
        shares = self.effects[:, :-1] / variance
        # The delta method for a ratio of two means.
        residuals = difference(
            self.squares[:, :-1] + shares**2 * self.squares[1, -1],
            2 * shares * self.products[:, :-1],
        )
        errors = np.sqrt(residuals.clip(0) * self.pairs / max(self.pairs - 1, 1)) / variance
        first_order, total = shares.clip(0, 1) + 0.0
        return Indices(first_order, errors[0], total, errors[1])
