"""Sobol indices of CPT rows and whole CPTs, from pairs of Monte Carlo samples A and B.

Let a be the change in A's answer when it takes one group of parameters from B, b the change in B's
when it takes that group from A, and d the difference of their own answers. Then

    variance = E[d²] / 2        total effect = E[a² + b²] / 4        first-order effect = -E[ab] / 2

The total effect is Jansen's (Computer Physics Communications 117, 1999). The first-order effect is
the estimator of Saltelli and others (same journal, 181, 2010) taken both ways round, so that its
error shrinks with the group's own effect.

Arrays on [sample] have every A and then every B. An `answer_pair` is the answer rescaled to w in
[0, 1] and its complement 1 - w, in any common scale, on [side, ...]. It is `Target.fractions` times
the joint.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yodo_cli.analysis.formulas import difference
from yodo_cli.analysis.segments import Segments
from yodo_cli.analysis.uncertainty.dirichlet import Dirichlet, runs
from yodo_cli.model.arrays import Bools, Floats, Ints

_TOTAL = 1
_VARIANCE = _TOTAL, -1
"""On [kind, group], the variance is the total effect of a last group of all parameters."""


def partners(sampled: Floats) -> Floats:
    """Put each A in its B's place, and each B in its A's."""
    return np.roll(sampled, sampled.shape[-1] // 2, axis=-1)


def change(before: Floats, after: Floats) -> Floats:
    """Subtract two answers, given as pairs. The pair `before` sums to 1. Noise gives 0."""
    return difference(after[0] * before[1], after[1] * before[0]) / (after[0] + after[1])


class Groups:
    """What gets an index. The axis [group] has the sampled rows, and then their nodes."""

    def __init__(self, dirichlet: Dirichlet) -> None:
        row_firsts, row_lengths = runs(dirichlet.row)
        node_firsts, node_lengths = runs(dirichlet.node)
        self.rows: Ints = dirichlet.row[row_firsts]
        self.nodes: Ints = dirichlet.node[node_firsts]
        self._firsts = np.concatenate([row_firsts, node_firsts])
        self._lengths = np.concatenate([row_lengths, node_lengths])

        # A piece is one CPT's terms of one sampled row, or all its terms that are not sampled.
        row = np.append(np.arange(len(self.rows)).repeat(row_lengths), -1)[dirichlet.source]
        firsts, lengths = runs(dirichlet.table * (len(self.rows) + 1) + row)
        row = row[firsts]
        _, pieces_per_table = runs(dirichlet.table[firsts])
        self._pieces = Segments(lengths)
        self._tables = Segments(pieces_per_table)
        # `swapped` computes a result for each piece and then for each CPT. A row takes its
        # piece's result, and a node its CPT's.
        piece = np.flatnonzero(row >= 0)
        node = len(self.rows) + np.searchsorted(node_firsts, row_firsts[row[piece]], "right") - 1
        table = len(firsts) + np.arange(len(pieces_per_table)).repeat(pieces_per_table)[piece]
        group = np.concatenate([row[piece], node])
        source = np.concatenate([piece, table])
        self._sources = np.zeros(len(self), np.int64)
        self._sources[group] = source
        scattered = np.bincount(group, self._sources[group] != source, len(self))
        self.nonlinear: Ints = np.flatnonzero(scattered)
        """The groups that are shared between CPTs. Each needs a pass of its own."""

    def __len__(self) -> int:
        return len(self._firsts)

    def swap(self, group: int, sampled: Floats) -> Floats:
        """Give each sample this group of its partner's, on [parameter, sample]."""
        span = slice(self._firsts[group], self._firsts[group] + self._lengths[group])
        swapped = sampled.copy()
        swapped[span] = partners(sampled[span])
        return swapped

    def swapped(self, gradients: Floats, values: Floats) -> Floats:
        """Give the answer after each swap, on [side, group, sample], unless it is `nonlinear`.

        `gradients` are on [side, term, sample] and `values` on [term, sample]. The joint is linear
        in a whole CPT, so this is exact, and it only adds terms that are never negative.
        """
        partner_values = partners(values)
        answer_pair = np.empty((2, len(self), values.shape[1]))
        for gradient, result in zip(gradients, answer_pair, strict=True):
            rest = self._tables.others(self._pieces.sum(gradient * values))[0]
            taken = self._pieces.sum(gradient * partner_values)
            np.concatenate([rest + taken, self._tables.sum(taken)]).take(
                self._sources, axis=0, out=result
            )
        return answer_pair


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
    """[group]: the pairs in which its swap made the evidence impossible, and counted as 0."""

    @classmethod
    def of(cls, answer_pair: Floats, swapped: Floats, valid: Bools) -> "Moments":
        """Sum some pairs. `swapped` is on [side, group, sample], and is known where `valid`."""
        half = answer_pair.shape[1] // 2
        changes = np.vstack(
            [change(answer_pair, swapped), change(answer_pair, partners(answer_pair))]
        )
        np.putmask(changes[:-1], ~valid, 0.0)
        unit = float(np.abs(changes).max(initial=0))
        changes /= unit or 1
        a, b = changes[:, :half], changes[:, half:]
        terms = np.array([a * b * -0.5, (a * a + b * b) * 0.25])
        squares = np.einsum("kgp,kgp->kg", terms, terms)
        products = np.einsum("kgp,p->kg", terms, terms[_VARIANCE])
        lost = np.count_nonzero(~(valid[:, :half] & valid[:, half:]), axis=1)
        return cls(half, unit, terms.sum(axis=2), squares, products, lost)

    def __add__(self, other: "Moments") -> "Moments":
        unit = max(self.unit, other.unit)
        ours, theirs = ((moments.unit / (unit or 1)) ** 2 for moments in (self, other))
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
        """Kish's effective number of pairs behind the variance. It is low if outliers dominate."""
        variance = self.effects[_VARIANCE]
        squares = self.squares[_VARIANCE]
        return float(variance**2 / squares) if squares else 0.0

    @property
    def total_effects(self) -> Floats:
        """[group], in the square of the `unit`."""
        return self.effects[_TOTAL, :-1]

    def indices(self) -> Indices:
        """Divide the effects by the variance. Where no pair's answers differ, give NaN."""
        variance = self.effects[_VARIANCE] if self.squares[_VARIANCE] else np.nan
        fractions = self.effects[:, :-1] / variance
        # The delta method for a ratio of two means.
        residuals = difference(
            self.squares[:, :-1] + fractions**2 * self.squares[_VARIANCE],
            2 * fractions * self.products[:, :-1],
        )
        errors = np.sqrt(residuals.clip(0) * self.pairs / max(self.pairs - 1, 1)) / variance
        first_order, total = fractions.clip(0, 1) + 0.0
        return Indices(first_order, errors[0], total, errors[1])
