"""Speed-ups that skip the CPT rows which cannot matter. They change no result.

The formulas cost several passes over every entry of every gradient. Two kinds of row need none:

- Rows in which the gradient is 0, because the evidence rules out their parent states.
- For one rival state, the CPTs in which a cheap bound shows that it cannot overtake the leader.
"""

from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from yodo_cli.analysis.alternatives import ConclusionRanking
from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.regions import Ends, RegionFinder, Regions
from yodo_cli.model.arrays import Bools, Floats, Ints, ranges

_MIN_GRADIENT_SIZE = 2**12
"""On a gradient with fewer numbers than this, screening saves no time."""
_MAX_SUBSET_FRACTION = 0.7
"""Above this fraction of the entries, selecting a subset of the rows costs more than it saves."""


class _RowSubset(CptRows):
    """Some of the rows of a `CptRows`.

    Their linear functions are unchanged if each CPT is whole, or lacks only rows of gradient 0.
    """

    def __init__(self, rows: CptRows, selected: Bools) -> None:
        lengths = rows.entries_by_row.lengths[selected]
        heights = np.add.reduceat(selected, rows.rows_by_cpt.starts, dtype=np.int64)
        self.source_entries: Ints = ranges(rows.entries_by_row.starts[selected], lengths)
        """The positions of its entries in a merged gradient of all the rows."""
        self.network_parameter_count = rows.network_parameter_count
        self._copies = None
        self._lay_out(
            rows.entry_values[self.source_entries],
            rows.entry_parameters[self.source_entries],
            row_lengths=lengths,
            cpt_heights=heights[heights > 0],
            degree=None,
        )


class _SelectedRows(NamedTuple):
    """The rows to work on, and their `entries` in a merged gradient. None stands for all."""

    rows: CptRows
    entries: Ints | None = None

    def restrict(self, gradient: Floats) -> Floats:
        # `take` is faster than indexing, since it copies all the cases of an entry at once.
        return gradient if self.entries is None else gradient.take(self.entries, axis=0)

    def ends(self, gradient: Floats) -> Ends:
        return self.rows.covariation.linear_function(self.restrict(gradient)).ends


def _select(rows: CptRows, selected: Bools | None) -> _SelectedRows:
    """Select the marked rows, or all rows if the marked ones hold most of the entries."""
    limit = _MAX_SUBSET_FRACTION * len(rows.entry_values)
    if selected is None or _entry_count(rows, selected) > limit:
        return _SelectedRows(rows)
    subset = _RowSubset(rows, selected)
    return _SelectedRows(subset, subset.source_entries)


def without_zero_rows(rows: CptRows, gradients: list[Floats]) -> tuple[CptRows, list[Floats]]:
    """Drop the rows in which all of these merged gradients are 0, where that saves time."""
    if gradients[0].size < _MIN_GRADIENT_SIZE or len(rows.higher_degree):
        return rows, gradients
    nonzero = reduce(or_, (gradient > 0 for gradient in gradients))
    selection = _select(rows, rows.entries_by_row.any(nonzero))
    return selection.rows, [selection.restrict(gradient) for gradient in gradients]


def regions_by_state(
    gradients: Iterator[Floats], rows: CptRows, ranking: ConclusionRanking
) -> tuple[Regions, list[Floats]]:
    """For the most likely state y* and each other state y', solve P(y', e) = P(y*, e) for θ.

    `gradients` yields the merged gradient of each of `ranking.ranked_states`. Only one rival's is
    held at a time. Also return their weighted sums, which are the gradients of the target's joint
    and of its complement's.
    """
    cases = np.arange(ranking.support.shape[1])
    finder = RegionFinder(rows, ranking.support)
    leader, *rivals = ranking.ranked_states
    # A view would keep all the other gradients of its backward pass in memory.
    leader_gradient = next(gradients).copy()
    sums = [leader_gradient * weight for weight in ranking.weights[:, leader, cases]]
    screen = _RivalScreen(rows, leader_gradient)
    for rival, gradient in zip(rivals, gradients, strict=True):
        for total, weight in zip(sums, ranking.weights[:, rival, cases], strict=True):
            if weight.any():
                total += gradient if (weight == 1).all() else gradient * weight
        candidates = screen.candidate_rows(gradient, ranking.support[rival, cases])
        if candidates is None or candidates.any():
            selection, leader_ends = screen.leader_in(candidates)
            finder.add_rival(rival, selection.rows, selection.ends(gradient), leader_ends)
    return finder.regions(), sums


class _RivalScreen:
    """Finds the CPTs in which some parameter might let a rival overtake the leading state.

    A linear function's value at θ = 0 is a weighted mean of the values at θ = 1 of the other
    entries in its row. So a rival that leads anywhere in a CPT leads at θ = 1 for some entry of it.
    """

    def __init__(self, rows: CptRows, leader_gradient: Floats) -> None:
        self._rows = rows
        self._leader_gradient = leader_gradient
        self._enabled = leader_gradient.size >= _MIN_GRADIENT_SIZE
        if self._enabled:
            self._leader_at_one = _values_at_one(rows, leader_gradient)
            self._leader_rows = rows.entries_by_row.any(leader_gradient > 0)
        self._cached_key: bytes | None = None
        self._cached: tuple[_SelectedRows, Ends] | None = None

    def candidate_rows(self, gradient: Floats, posterior: Floats) -> Bools | None:
        """Mark the rows to solve for a rival with this gradient and posterior, or None for all."""
        if not self._enabled:
            return None
        rows = self._rows
        # No value at θ = 1 exceeds the gradient plus the nominal probability.
        candidates = _rows_of_cpts(rows, gradient + posterior * (1 + 1e-9) > self._leader_at_one)
        if 3 * _entry_count(rows, candidates) > len(gradient):
            # That bound left too much, so the exact values are worth their cost.
            candidates = _rows_of_cpts(rows, _values_at_one(rows, gradient) > self._leader_at_one)
        if not candidates.any():
            return candidates
        # Whole CPTs can often be reused for the next rival, so a part of them must be far smaller.
        size = _entry_count(rows, candidates)
        if 3 * _entry_count(rows, candidates & self._leader_rows) < size:
            nonzero = candidates & (self._leader_rows | rows.entries_by_row.any(gradient > 0))
            if 3 * _entry_count(rows, nonzero) < size:
                return nonzero
        return candidates

    def leader_in(self, candidates: Bools | None) -> tuple[_SelectedRows, Ends]:
        """Select some rows, and compute the leader's support there. The last result is cached."""
        key = None if candidates is None else candidates.tobytes()
        if self._cached is None or key != self._cached_key:
            selection = _select(self._rows, candidates)
            self._cached = selection, selection.ends(self._leader_gradient)
            self._cached_key = key
        return self._cached


def _values_at_one(rows: CptRows, gradient: Floats) -> Floats:
    """Compute only `LinearFunction.at_one` of each entry, from a merged gradient.

    It is infinite throughout a CPT whose terms sum to 0, as when the evidence disconnects it.
    """
    row_sums = rows.entries_by_row.sum(gradient * rows.entry_values)
    other_rows, totals = rows.rows_by_cpt.others(row_sums)
    if not totals.all():
        other_rows[rows.rows_by_cpt.spread(totals) == 0] = np.inf
    at_one = rows.entries_by_row.spread(other_rows)
    at_one += gradient
    return at_one


def _rows_of_cpts(rows: CptRows, flags: Bools) -> Bools:
    """Mark all rows of the CPTs that have a flag set on [entry, case]."""
    return rows.entries_by_cpt.any(flags).repeat(rows.rows_by_cpt.lengths)


def _entry_count(rows: CptRows, selected: Bools) -> int:
    return int(rows.entries_by_row.lengths.sum(where=selected))
