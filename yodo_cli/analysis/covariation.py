"""From a gradient to P(event, findings) as a straight line in each parameter.

The joint is linear in a whole table, so it splits into the share that passes through a parameter's
own row and the share of the table's other rows. Both ends of the line are then sums of terms that
are never negative, and keep their digits however small they are.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints, assigned, namespace, ranges, starts
from yodo_cli.model.tables import Tables

_MOST = 0.7
"""Past this share of the entries, picking some rows out costs more than it saves."""


def difference(plus: Floats, minus: Floats) -> Floats:
    """Subtract terms of at least 0, and give exactly 0 where the difference is only rounding."""
    result = plus - minus
    return namespace(result).where(abs(result) <= (2 * NOISE) * plus, 0.0, result)


@dataclass(frozen=True, eq=False)
class LinearFunction:
    """P(event, e) / P(e) = `other_rows + covaried·(1-θ) + entry·θ`, on [parameter, case]."""

    other_rows: Floats
    covaried: Floats
    entry: Floats

    @property
    def at_zero(self) -> Floats:
        return self.other_rows + self.covaried

    @property
    def at_one(self) -> Floats:
        return self.other_rows + self.entry

    @property
    def ends(self) -> tuple[Floats, Floats]:
        return self.at_zero, self.at_one

    def __add__(self, other: "LinearFunction") -> "LinearFunction":
        return LinearFunction(
            self.other_rows + other.other_rows,
            self.covaried + other.covaried,
            self.entry + other.entry,
        )

    def __mul__(self, factor: float | Floats) -> "LinearFunction":
        return LinearFunction(self.other_rows * factor, self.covaried * factor, self.entry * factor)

    def take(self, places: Ints) -> "LinearFunction":
        """Pick (parameter, case) pairs by flat index."""
        return LinearFunction(
            self.other_rows.take(places), self.covaried.take(places), self.entry.take(places)
        )


class AnySegments(Protocol):
    """What the formulas need of `Segments`, which have a twin for traced arrays."""

    @property
    def lengths(self) -> Ints: ...

    @property
    def members(self) -> NDArray[np.integer]: ...

    def sum(self, terms: Floats) -> Floats: ...

    def spread(self, per_segment: Floats) -> Floats: ...

    def others(self, terms: Floats) -> tuple[Floats, Floats]:
        """Give for each term the sum of the others in its segment, and each one's total."""


def others_by_subtraction(segments: AnySegments, terms: Floats) -> tuple[Floats, Floats]:
    """Take each term from its total. That loses digits only if it is most of the total."""
    totals, where = segments.sum(terms), namespace(terms).where
    others = segments.spread(totals) - terms
    # Two bounds, since a compiler may work out `others` twice and round it in two ways.
    lesser = segments.sum(terms * (terms <= 2 * others).astype(np.float64))
    return where(terms > 3 * others, segments.spread(lesser), others), totals


class Segments:
    """Consecutive segments along the first axis."""

    def __init__(self, lengths: Ints) -> None:
        self.lengths = lengths
        self.starts = starts(lengths)[:-1]
        self._longest = lengths.max(initial=0)

    def any(self, flags: Bools) -> Bools:
        """Tell for each segment whether a flag on [term, case] is set, in any case."""
        return np.logical_or.reduceat(flags.ravel(), self.starts * flags.shape[1])

    def sum(self, terms: Floats) -> Floats:
        if terms.shape[1] == 1 and self._longest <= 128:
            # Quicker on short segments. Long ones need `reduceat`, whose pairwise sums round less.
            counted = np.bincount(self.members, terms[:, 0], len(self.lengths))
            return counted.astype(np.float64, copy=False)[:, None]
        if terms.shape[1] < 4 or len(terms) > 24 * len(self.lengths):
            return np.add.reduceat(terms, self.starts, axis=0)
        # `reduceat` works down one column at a time, which is slow on short segments.
        sums = np.empty((len(self.lengths), terms.shape[1]))
        for segments, members in self._by_length:
            sums[segments] = terms.take(members, axis=0).sum(axis=0)
        return sums

    @cached_property
    def members(self) -> Ints:
        """The segment of each term."""
        return np.arange(len(self.lengths)).repeat(self.lengths)

    @cached_property
    def _by_length(self) -> list[tuple[Ints, Ints]]:
        """The segments of each length, and their terms' positions on [term, segment]."""
        used = np.flatnonzero(np.bincount(self.lengths))
        groups = [np.flatnonzero(self.lengths == length) for length in used]
        return [(g, self.starts[g] + np.arange(self.lengths[g[0]])[:, None]) for g in groups]

    def spread(self, per_segment: Floats) -> Floats:
        return per_segment.repeat(self.lengths, axis=0)

    def others(self, terms: Floats) -> tuple[Floats, Floats]:
        if terms.shape[1] >= 8 and self._longest <= 8:
            return self._others_of_few(terms)
        return others_by_subtraction(self, terms)

    def _others_of_few(self, terms: Floats) -> tuple[Floats, Floats]:
        """Add the terms before to the terms after, which takes half as many passes over them."""
        others, totals = np.empty(terms.shape), np.empty((len(self.lengths), terms.shape[1]))
        for segments, members in self._by_length:
            own = terms.take(members, axis=0)
            before, after = [*accumulate(own)], [*accumulate(own[:0:-1])][::-1]
            totals[segments] = before.pop()
            inner = map(np.add, before[:-1], after[1:])
            for places, sums in zip(
                members, [*after[:1], *inner, *before[-1:]] or [0], strict=True
            ):
                others[places] = sums
        return others, totals


class Covariation(NamedTuple):
    """An edit rescales the rest of its row. Where that is all 0, it gets equal shares."""

    rows: AnySegments
    tables: AnySegments
    """Of rows."""
    value: Floats
    """[entry, 1]"""
    divisor: Floats
    """[entry, 1]: the sum of its siblings, or 1 for the `certain` entries, which are 1."""
    certain: Ints
    zeros: Ints
    """The siblings of the certain entries, in the segments `beside`."""
    beside: AnySegments
    parameters: Ints | None
    """Their places among the entries, or None where that is all of them in order."""

    def line(self, gradient: Floats) -> LinearFunction:
        """Turn a merged gradient on [entry, case] into lines."""
        siblings, of_row = self.rows.others(gradient * self.value)
        siblings /= self.divisor
        if len(self.certain):
            shared = self.beside.sum(gradient.take(self.zeros, axis=0))
            even = 1 / self.beside.lengths[:, None].astype(np.float64)
            siblings = assigned(siblings, self.certain, shared * even)
        rest = self.rows.spread(self.tables.others(of_row)[0])
        return LinearFunction(self.picked(rest), self.picked(siblings), self.picked(gradient))

    def picked(self, of_entries: Floats) -> Floats:
        return of_entries if self.parameters is None else of_entries[self.parameters]


class CptRows:
    """The rows of the live tables, which are the tables that have a gradient."""

    def __init__(self, tables: Tables, live: tuple[int, ...]) -> None:
        variables = np.array(live, np.int64)
        widths = np.array([tables.cards[variable] for variable in live], np.int64)
        heights = tables.sizes[variables] // widths
        entries, degree = tables.entries(variables), None
        self._copies: tuple[Ints, Segments] | None = None
        if tables.origin is not None and len(entries):
            entries, widths, heights, degree = self._merge(
                tables, tables.origin[entries], variables
            )
        owners, self._count = entries, len(tables.parameters)
        if self._count < len(tables.values) or tables.parameters.kind.any():
            owners = np.full(len(tables.values), -1)
            owners[tables.parameters.entry] = np.arange(self._count)
            owners = owners[entries]
        self._lay_out(tables.values[entries, None], owners, widths.repeat(heights), heights, degree)

    def _lay_out(
        self, value: Floats, owners: Ints, lengths: Ints, heights: Ints, degree: Ints | None
    ) -> None:
        """Take each entry's value and parameter or -1, and the sizes of the rows and the tables."""
        self._value, self._owners = value, owners
        self._rows, self._tables = Segments(lengths), Segments(heights)
        self._pick: slice | Ints = slice(None)
        if len(owners) and (owners[0] < 0 or (owners[1:] <= owners[:-1]).any()):
            self._pick = np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0) :]
        self.parameters: Ints = owners[self._pick]
        """The live parameters, as positions in `Tables.parameters`."""
        self.value: Floats = value[self._pick]
        """[parameter, 1]"""
        self.degree: Ints = np.broadcast_to(1, len(self.value))
        """In how many live tables each stands."""
        self.higher_degree: Ints = owners[:0]
        """Those in several, whose lines give only their slopes."""
        if degree is not None:
            self.degree = degree[self._pick]
            self.higher_degree = np.flatnonzero(self.degree > 1)

    @cached_property
    def entries(self) -> Ints:
        """The parameters' positions in a `merged` gradient, which also has fixed noisy-MAX rows."""
        return np.arange(len(self._value))[self._pick]

    @cached_property
    def positions(self) -> Ints:
        """For each parameter of the network, its position among the live ones, or -1."""
        positions = np.full(self._count, -1)
        positions[self.parameters] = np.arange(len(self.parameters))
        return positions

    @cached_property
    def remainder(self) -> Floats:
        """The sum of each parameter's siblings, which is 1 - θ without the cancellation."""
        return self._siblings[self._pick]

    @cached_property
    def _siblings(self) -> Floats:
        return self._rows.others(self._value)[0]

    @cached_property
    def _certain(self) -> tuple[Ints, Ints]:
        """The entries of 1, and their rows."""
        entries = np.flatnonzero(self._siblings == 0)
        return entries, np.searchsorted(self._rows.starts, entries, "right") - 1

    @cached_property
    def covariation(self) -> Covariation:
        (certain, rows), divisor = self._certain, self._siblings
        zeros, lengths = certain, self._rows.lengths[rows] - 1
        if len(certain):
            zeros = ranges(self._rows.starts[rows], lengths)
            zeros += zeros >= certain.repeat(lengths)
            divisor = assigned(divisor.copy(), certain, np.ones(1))
        pick = None if isinstance(self._pick, slice) else self._pick
        beside = Segments(lengths)
        return Covariation(
            self._rows, self._tables, self._value, divisor, certain, zeros, beside, pick
        )

    def _merge(
        self, tables: Tables, origin: Ints, variables: Ints
    ) -> tuple[Ints, Ints, Ints, Ints]:
        """Lay out the first copies alone: entries, each table's width and height, and degrees.

        Copies within a table never multiply each other, so their gradients just add up (Leonelli,
        Görgen and Smith, 2017).
        """
        entries, copies = np.unique(origin, return_counts=True)
        self._copies = np.argsort(origin, kind="stable"), Segments(copies)
        owners, sizes = np.unique(
            np.searchsorted(tables.offsets, entries, "right") - 1, return_counts=True
        )
        firsts = origin[starts(tables.sizes[variables])[:-1]]
        degree = np.bincount(np.searchsorted(tables.offsets[owners], firsts)).repeat(sizes)
        widths = np.array(tables.cards)[owners]
        return entries, widths, sizes // widths, degree

    def merged(self, gradient: Floats) -> Floats:
        """Add up the gradients of each entry's copies, from [live entry, case]."""
        return gradient if self._copies is None else self._copies[1].sum(gradient[self._copies[0]])

    def line(self, gradient: Floats) -> LinearFunction:
        """Turn a gradient on [live entry, case] into lines, under proportional covariation."""
        return self.covariation.line(self.merged(gradient))

    def at_ones(self, gradient: Floats) -> Floats:
        """Give each entry's `at_one` from a merged gradient, for less than its whole function.

        It is infinite throughout a table whose line is 0 now, as when the findings cut it off.
        """
        rest, totals = self._tables.others(self._rows.sum(gradient * self._value))
        if not totals.all():
            rest[self._tables.spread(totals) == 0] = np.inf
        ends = self._rows.spread(rest)
        ends += gradient
        return ends

    def rows_with(self, flags: Bools) -> Bools:
        """Mark the rows that have a flag on [merged entry, case]."""
        return self._rows.any(flags)

    def tables_with(self, flags: Bools) -> Bools:
        """Mark all rows of the tables that have a flag on [merged entry, case]."""
        return self._whole_tables.any(flags).repeat(self._tables.lengths)

    @cached_property
    def _whole_tables(self) -> Segments:
        return Segments(np.add.reduceat(self._rows.lengths, self._tables.starts))

    def size(self, rows: Bools) -> int:
        """Count the entries of the marked rows."""
        return int(self._rows.lengths.sum(where=rows))

    def part(self, rows: Bools) -> tuple["CptRows", Ints | slice]:
        """Give some rows alone, and their places in a merged gradient. Most count as all.

        Their lines stay the same if each table is whole, or lacks only rows whose gradient is 0.
        """
        if self.size(rows) > _MOST * len(self._value):
            return self, slice(None)
        lengths = self._rows.lengths[rows]
        places = ranges(self._rows.starts[rows], lengths)
        heights = np.add.reduceat(rows, self._tables.starts, dtype=np.int64)
        part = CptRows.__new__(CptRows)
        part._copies, part._count = None, self._count
        part._lay_out(
            self._value[places], self._owners[places], lengths, heights[heights > 0], None
        )
        return part, places

    def touched_by(self, zeros: Bools) -> Bools:
        """Mark the parameters whose lines use the gradient of these entries of value 0."""
        zeros = self.merged(zeros.astype(np.float64)) > 0
        touched, (certain, rows) = zeros.copy(), self._certain
        touched[certain] |= self._rows.sum(zeros.astype(np.float64))[rows] > 0
        return touched[self._pick]
