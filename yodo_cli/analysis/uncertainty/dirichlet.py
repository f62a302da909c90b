"""Each row as a Dirichlet distribution: draws of it, and what one gradient says about them."""

import numpy as np

from yodo_cli.analysis.segments import Segments
from yodo_cli.engine.factor_graph import FactorGraph
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.tables import Tables

SMALLEST = 1e-300
"""A drawn entry below this is set to 0."""
THIN = 0.25
"""Up to this N·θ, half the draws of an entry are under a fifth of its value."""


def runs(keys: Ints) -> tuple[Ints, Ints]:
    """Find where each run of equal keys begins, and its length: [7, 7, 4] gives [0, 2], [2, 1]."""
    firsts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    return firsts, np.diff(firsts, append=len(keys))


class Dirichlet:
    """The rows that can move one query's answer, each an independent Dirichlet(N·θ).

    The axis [drawn] has their parameters above 0, row by row. The axis [term] has the entries
    above 0 that P(target, findings) reads in the live tables, whether they are drawn or not.
    """

    def __init__(self, tables: Tables, graph: FactorGraph, sizes: Floats) -> None:
        """`sizes` has N on [row_id], and NaN for a row that is held as written."""
        live = len(graph.differentiated)
        row_id, value = tables.parameters.row_id, tables.values[tables.parameters.entry]
        read = np.concatenate([row_id[:0], *(each.ravel() for each in graph.gather({})[:live])])
        read = np.sort(read[tables.values[graph.entries[read]] > 0])
        owner = np.full(len(tables.values), -1)
        owner[tables.copies.entry] = tables.copies.parameter
        owner = owner[graph.entries[read]]

        varies = np.zeros(len(sizes), bool)
        varies[row_id[owner[owner >= 0]]] = True
        varies &= ~np.isnan(sizes) & (np.bincount(row_id, value > 0, len(sizes)) > 1)
        self.parameters: Ints = np.flatnonzero(varies[row_id] & (value > 0))
        """[drawn]: positions in `Tables.parameters`."""
        self.row: Ints = row_id[self.parameters]
        self.node: Ints = tables.parameters.node[self.parameters]
        self.value: Floats = value[self.parameters]
        self.size: Floats = sizes[self.row]
        self._rows = Segments(runs(self.row)[1])

        place = np.full(len(row_id) + 1, -1)
        place[self.parameters] = np.arange(len(self.parameters))
        table = np.searchsorted(graph.offsets, read, "right") - 1
        # The copies of a row that lie in one table come together.
        order = np.lexsort((place[owner], table))
        self.terms: Ints = read[order]
        """[term]: positions in a gradient."""
        self.table: Ints = table[order]
        """[term]: the live table that holds it."""
        self.source: Ints = place[owner][order]
        """[term]: its position on [drawn], or -1 if it is held."""
        self._values, self._entries = tables.values, graph.entries[self.terms]
        self._moved = np.flatnonzero(self.source >= 0)

    def draw(self, seed: int, block: int, count: int) -> Floats:
        """Draw networks on [drawn, draw]. Each block has a stream of its own, so any order does."""
        generator = np.random.Generator(np.random.SFC64([seed, block]))
        shapes = (self.size * self.value)[:, None]
        draws = generator.standard_gamma(shapes, (len(shapes), count))
        draws /= self._rows.spread(self._rows.sum(draws))
        np.putmask(draws, draws < SMALLEST, 0.0)
        return draws

    def values(self, draws: Floats) -> Floats:
        """Give `Tables.values` for each draw, on [entry, draw]."""
        values = self._values[:, None].repeat(draws.shape[1], axis=1)
        values[self._entries[self._moved]] = draws.take(self.source[self._moved], axis=0)
        return values

    def at_terms(self, values: Floats) -> Floats:
        """Pick [term, draw] out of [entry, draw]."""
        return values.take(self._entries, axis=0)

    def summed(self, gradient: Floats) -> Floats:
        """Add up the copies of each parameter: from [live entry] to [drawn]."""
        moved = self._moved
        sums = np.bincount(self.source[moved], gradient[self.terms[moved]], len(self.parameters))
        return sums.astype(np.float64)

    def linear_sd(self, slopes: Floats) -> float:
        """Give the delta method's standard deviation, from partial derivatives on [drawn].

        This is the variance of Van Allen, Singh, Greiner and Hooper (Artificial Intelligence 172,
        2008), with each row's slopes centred first, so that no digits cancel.
        """
        centre = self._rows.spread(self._rows.sum((self.value * slopes)[:, None]))[:, 0]
        terms = (slopes - centre) * np.sqrt(self.value / (self.size + 1))
        return float(np.hypot.reduce(terms, initial=0.0))

    def thin_effects(self, ends: Floats, gradients: Floats) -> Floats:
        """Find how far the answer moves if a thin entry is 0, as most of its draws nearly are.

        `ends` is the answer and its complement, and `gradients` are theirs, on [end, drawn]. The
        result is on [drawn], and is 1 where the findings rest on that entry alone.
        """
        high, low = np.maximum(ends[:, None] - gradients * self.value, 0)
        left = high + low
        moves = np.abs(high * ends[1] - low * ends[0]) / np.maximum(left, 1e-9)
        return np.where(left > 1e-9, moves, 1.0) * (self.size * self.value <= THIN)
