"""Sums over consecutive segments of an array's first axis, such as the rows of CPTs."""

from functools import cached_property
from itertools import accumulate
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from yodo_cli.model.arrays import Bools, Floats, Ints, namespace, starts


class AnySegments(Protocol):
    """The operations that the formulas need. They are implemented for NumPy and for JAX."""

    @property
    def lengths(self) -> Ints:
        """The number of terms in each segment."""

    @property
    def members(self) -> NDArray[np.integer]:
        """The segment of each term."""

    def sum(self, terms: Floats) -> Floats:
        """Sum [term, case] to [segment, case]."""

    def spread(self, per_segment: Floats) -> Floats:
        """Repeat [segment, case] to [term, case]."""

    def others(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return for each term the sum of the others in its segment, and each segment's total."""


def others_by_subtraction(segments: AnySegments, terms: Floats) -> tuple[Floats, Floats]:
    """Implement `others` by subtracting each term from the total of its segment.

    That would lose precision for a term that is most of its total, so such a term gets the sum of
    the smaller terms instead.
    """
    totals = segments.sum(terms)
    others = segments.spread(totals) - terms
    # The factors 2 and 3 differ, since a compiler may compute `others` twice and round differently.
    small_sums = segments.sum(terms * (terms <= 2 * others).astype(np.float64))
    dominant = terms > 3 * others
    return namespace(terms).where(dominant, segments.spread(small_sums), others), totals


class Segments:
    """`AnySegments` for NumPy arrays."""

    def __init__(self, lengths: Ints) -> None:
        self.lengths = lengths
        self.starts = starts(lengths)[:-1]
        self._longest = lengths.max(initial=0)

    def any(self, flags: Bools) -> Bools:
        """Test whether each segment has a flag set in any case. `flags` is on [term, case]."""
        return np.logical_or.reduceat(flags.ravel(), self.starts * flags.shape[1])

    def sum(self, terms: Floats) -> Floats:
        if terms.shape[1] == 1 and self._longest <= 128:
            # This is faster on short segments. Long ones need the pairwise sums of `reduceat`.
            column = np.bincount(self.members, terms[:, 0], len(self.lengths))
            return column.astype(np.float64, copy=False)[:, None]
        if terms.shape[1] < 4 or len(terms) > 24 * len(self.lengths):
            return np.add.reduceat(terms, self.starts, axis=0)
        # `reduceat` works down one column at a time, which is slow on short segments.
        sums = np.empty((len(self.lengths), terms.shape[1]))
        for segments, positions in self._by_length:
            sums[segments] = terms.take(positions, axis=0).sum(axis=0)
        return sums

    @cached_property
    def members(self) -> Ints:
        """The segment of each term."""
        return np.arange(len(self.lengths)).repeat(self.lengths)

    @cached_property
    def _by_length(self) -> list[tuple[Ints, Ints]]:
        """For each length, its segments and the positions of their terms on [term, segment]."""
        groups = []
        for length in np.flatnonzero(np.bincount(self.lengths)):
            segments = np.flatnonzero(self.lengths == length)
            groups.append((segments, self.starts[segments] + np.arange(length)[:, None]))
        return groups

    def spread(self, per_segment: Floats) -> Floats:
        return per_segment.repeat(self.lengths, axis=0)

    def others(self, terms: Floats) -> tuple[Floats, Floats]:
        if terms.shape[1] >= 8 and self._longest <= 8:
            return self._others_by_running_sums(terms)
        return others_by_subtraction(self, terms)

    def _others_by_running_sums(self, terms: Floats) -> tuple[Floats, Floats]:
        """Add the sum of the terms before each term to the sum of those after it.

        On short segments this takes half as many passes over memory as subtraction.
        """
        others = np.empty(terms.shape)
        totals = np.empty((len(self.lengths), terms.shape[1]))
        for segments, positions in self._by_length:
            grouped = terms.take(positions, axis=0)
            # up_to[i] is the sum of the terms 0 to i, and after[i] that of the terms past i.
            up_to = list(accumulate(grouped))
            after = list(accumulate(grouped[:0:-1]))[::-1]
            totals[segments] = up_to[-1]
            last = len(positions) - 1
            if last == 0:
                others[positions[0]] = 0
                continue
            others[positions[0]] = after[0]
            for i in range(1, last):
                others[positions[i]] = up_to[i - 1] + after[i]
            others[positions[last]] = up_to[last - 1]
        return others, totals
