"""Each CPT row as a Dirichlet distribution: its samples, and first-order results from a gradient.

A row with the nominal values θ and an equivalent sample size of N is Dirichlet(N·θ). Its mean is θ,
and its covariance is (diag(θ) - θθᵀ) / (N + 1).
"""

import numpy as np

from yodo_cli.analysis.segments import Segments
from yodo_cli.engine.factor_graph import FactorGraph
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.tables import Tables

SMALLEST = 1e-300
"""A sampled entry below this is set to 0."""
SPARSE = 0.25
"""An entry is sparse up to this N·θ. Half of its samples are then under a fifth of its value."""


def runs(keys: Ints) -> tuple[Ints, Ints]:
    """Find where each run of equal keys begins, and its length: [7, 7, 4] gives [0, 2], [2, 1]."""
    firsts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    return firsts, np.diff(firsts, append=len(keys))


class Dirichlet:
    """The rows that can affect one query's answer, each an independent Dirichlet(N·θ).

    The axis [parameter] has their parameters above 0, row by row. The axis [term] has the entries
    above 0 that P(target, evidence) reads in the differentiated CPTs, sampled or not.
    """

    def __init__(self, tables: Tables, graph: FactorGraph, sizes: Floats) -> None:
        """`sizes` has N on [row_id], and NaN for a row that is held at its nominal values."""
        differentiated = len(graph.differentiated)
        row_id = tables.parameters.row_id
        value = tables.values[tables.parameters.entry]
        # The positions in a gradient that the evidence does not slice out, and their parameters.
        read = np.concatenate(
            [row_id[:0], *(entries.ravel() for entries in graph.gather({})[:differentiated])]
        )
        read = np.sort(read[tables.values[graph.entries[read]] > 0])
        owner = np.full(len(tables.values), -1)
        owner[tables.copies.entry] = tables.copies.parameter
        owner = owner[graph.entries[read]]

        varies = np.zeros(len(sizes), bool)
        varies[row_id[owner[owner >= 0]]] = True
        varies &= ~np.isnan(sizes) & (np.bincount(row_id, value > 0, len(sizes)) > 1)
        self.parameters: Ints = np.flatnonzero(varies[row_id] & (value > 0))
        """[parameter]: positions in `Tables.parameters`."""
        self.row: Ints = row_id[self.parameters]
        self.node: Ints = tables.parameters.node[self.parameters]
        self.value: Floats = value[self.parameters]
        self.size: Floats = sizes[self.row]
        self._rows = Segments(runs(self.row)[1])

        position = np.full(len(row_id) + 1, -1)
        position[self.parameters] = np.arange(len(self.parameters))
        table = np.searchsorted(graph.offsets, read, "right") - 1
        # The copies of a row that lie in one CPT come together.
        order = np.lexsort((position[owner], table))
        self.terms: Ints = read[order]
        """[term]: positions in a gradient."""
        self.table: Ints = table[order]
        """[term]: the differentiated CPT that holds it."""
        self.source: Ints = position[owner][order]
        """[term]: its position on [parameter], or -1 if it is not sampled."""
        self._values = tables.values
        self._entries = graph.entries[self.terms]
        self._sampled_terms = np.flatnonzero(self.source >= 0)

    def sample(self, seed: int, block: int, count: int) -> Floats:
        """Sample on [parameter, sample], by normalising gamma variates.

        Each block has a random stream of its own, so the blocks may run in any order.
        """
        generator = np.random.Generator(np.random.SFC64([seed, block]))
        shapes = (self.size * self.value)[:, None]
        sampled = generator.standard_gamma(shapes, (len(shapes), count))
        sampled /= self._rows.spread(self._rows.sum(sampled))
        np.putmask(sampled, sampled < SMALLEST, 0.0)
        return sampled

    def values(self, sampled: Floats) -> Floats:
        """Give `Tables.values` for each sample, on [entry, sample]."""
        values = self._values[:, None].repeat(sampled.shape[1], axis=1)
        values[self._entries[self._sampled_terms]] = sampled.take(
            self.source[self._sampled_terms], axis=0
        )
        return values

    def at_terms(self, values: Floats) -> Floats:
        """Pick [term, sample] out of [entry, sample]."""
        return values.take(self._entries, axis=0)

    def summed(self, gradient: Floats) -> Floats:
        """Add up the copies of each parameter: from [differentiated entry] to [parameter]."""
        terms = self._sampled_terms
        sums = np.bincount(self.source[terms], gradient[self.terms[terms]], len(self.parameters))
        return sums.astype(np.float64)

    def linear_sd(self, slopes: Floats) -> float:
        """Give the delta method's standard deviation, from partial derivatives on [parameter].

        This is the variance of Van Allen, Singh, Greiner and Hooper (Artificial Intelligence 172,
        2008), with each row's slopes centred first, so that no digits cancel:

            Var f ≈ Σ_rows Σ_i θ_i (g_i - Σ_j θ_j g_j)² / (N + 1), with g = ∂f/∂θ
        """
        centre = self._rows.spread(self._rows.sum((self.value * slopes)[:, None]))[:, 0]
        terms = (slopes - centre) * np.sqrt(self.value / (self.size + 1))
        return float(np.hypot.reduce(terms, initial=0.0))

    def sparse_effects(self, answer_pair: Floats, gradients: Floats) -> Floats:
        """Find how far the answer moves if a sparse entry is 0, as most of its samples nearly are.

        `answer_pair` is the answer and its complement, and `gradients` are theirs, on
        [side, parameter]. The result is on [parameter]. It is 1 where the evidence is impossible
        without that entry.
        """
        high, low = np.maximum(answer_pair[:, None] - gradients * self.value, 0)
        remaining = high + low
        changes = np.abs(high * answer_pair[1] - low * answer_pair[0]) / np.maximum(remaining, 1e-9)
        return np.where(remaining > 1e-9, changes, 1.0) * (self.size * self.value <= SPARSE)
