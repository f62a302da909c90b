"""The layout of CPT rows that `formulas.proportional_covariation` needs, and its special cases.

The special cases are entries equal to 1, entries that are not parameters, and tied parameters.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from yodo_cli.analysis.formulas import LinearFunction, proportional_covariation
from yodo_cli.analysis.segments import AnySegments, Segments
from yodo_cli.model.arrays import Bools, Floats, Ints, assigned, ranges, starts
from yodo_cli.model.tables import Tables


class Covariation(NamedTuple):
    """The arrays that turn a gradient into linear functions, as a tuple that JAX can trace.

    An entry equal to 1 is called certain. The rest of its row is 0 and cannot be rescaled, so it
    covaries uniformly instead.
    """

    rows: AnySegments
    """Groups the entries into rows."""
    cpts: AnySegments
    """Groups the rows into CPTs."""
    value: Floats
    """[entry, 1]"""
    divisor: Floats
    """[entry, 1]: the sum of the rest of the row, or 1 for a certain entry."""
    certain: Ints
    """The positions of the certain entries."""
    zeros: Ints
    """The positions of the other entries in their rows."""
    zeros_by_row: AnySegments
    """Groups `zeros` by certain entry."""
    parameter_entries: Ints | None
    """The position of each parameter among the entries, or None if the two are the same."""

    def linear_function(self, gradient: Floats) -> LinearFunction:
        """Turn a merged gradient on [entry, case] into a linear function of each parameter."""
        function = proportional_covariation(
            gradient, self.value, self.divisor, self.rows, self.cpts
        )
        covaried = function.covaried
        if len(self.certain):
            sums = self.zeros_by_row.sum(gradient.take(self.zeros, axis=0))
            uniform = 1 / self.zeros_by_row.lengths[:, None].astype(np.float64)
            covaried = assigned(covaried, self.certain, sums * uniform)
        return LinearFunction(
            self.of_parameters(function.other_rows),
            self.of_parameters(covaried),
            self.of_parameters(function.entry),
        )

    def of_parameters(self, per_entry: Floats) -> Floats:
        """Select [parameter, case] from [entry, case]."""
        return per_entry if self.parameter_entries is None else per_entry[self.parameter_entries]


class _CopyGroups(NamedTuple):
    """How to sum the gradients of the copies of tied entries."""

    order: Ints
    """The permutation that makes the copies of each entry consecutive."""
    segments: Segments


class CptRows:
    """The rows of the CPTs that are differentiated.

    The engine's gradient has a position for every entry of those CPTs. In a merged gradient, the
    copies of a tied entry are summed into one position. The axis [entry] is that of the latter.
    """

    def __init__(self, tables: Tables, differentiated: tuple[int, ...]) -> None:
        variables = np.array(differentiated, np.int64)
        widths = np.array([tables.cards[variable] for variable in differentiated], np.int64)
        heights = tables.sizes[variables] // widths
        entries = tables.entries(variables)
        degree = None
        self._copies: _CopyGroups | None = None
        if tables.origin is not None and len(entries):
            entries, widths, heights, degree = self._merge(
                tables, tables.origin[entries], variables
            )
        self.network_parameter_count = len(tables.parameters)
        entry_parameters = entries
        if len(tables.parameters) < len(tables.values) or tables.parameters.kind.any():
            parameter_of_entry = np.full(len(tables.values), -1)
            parameter_of_entry[tables.parameters.entry] = np.arange(len(tables.parameters))
            entry_parameters = parameter_of_entry[entries]
        self._lay_out(
            tables.values[entries, None], entry_parameters, widths.repeat(heights), heights, degree
        )

    def _lay_out(
        self,
        entry_values: Floats,
        entry_parameters: Ints,
        row_lengths: Ints,
        cpt_heights: Ints,
        degree: Ints | None,
    ) -> None:
        self.entry_values = entry_values
        """[entry, 1]"""
        self.entry_parameters = entry_parameters
        """[entry]: its position in `Tables.parameters`, or -1 if it is not a parameter."""
        self.entries_by_row = Segments(row_lengths)
        self.rows_by_cpt = Segments(cpt_heights)
        self._selection = _parameters_in_order(entry_parameters)
        self.parameters: Ints = entry_parameters[self._selection]
        """The differentiated parameters, as ascending positions in `Tables.parameters`."""
        self.value: Floats = entry_values[self._selection]
        """[parameter, 1]"""
        self.degree: Ints = np.broadcast_to(1, len(self.value))
        """[parameter]: the number of differentiated CPTs in which it has a copy."""
        self.higher_degree: Ints = np.empty(0, np.int64)
        """The parameters of a degree above 1. Their linear functions are valid only as tangents."""
        if degree is not None:
            self.degree = degree[self._selection]
            self.higher_degree = np.flatnonzero(self.degree > 1)

    @cached_property
    def entries(self) -> Ints:
        """The parameters' positions in a merged gradient, which also has fixed noisy-MAX rows."""
        return np.arange(len(self.entry_values))[self._selection]

    @cached_property
    def positions(self) -> Ints:
        """For each parameter of the network, its position in `parameters`, or -1."""
        positions = np.full(self.network_parameter_count, -1)
        positions[self.parameters] = np.arange(len(self.parameters))
        return positions

    @cached_property
    def remainder(self) -> Floats:
        """[parameter, 1]: the sum of the rest of the row, which is 1 - θ without cancellation."""
        return self._entry_remainders[self._selection]

    @cached_property
    def entries_by_cpt(self) -> Segments:
        return Segments(np.add.reduceat(self.entries_by_row.lengths, self.rows_by_cpt.starts))

    @cached_property
    def _entry_remainders(self) -> Floats:
        remainders, _ = self.entries_by_row.others(self.entry_values)
        return remainders

    @cached_property
    def _certain(self) -> tuple[Ints, Ints]:
        """The entries that equal 1, and their rows."""
        entries = np.flatnonzero(self._entry_remainders == 0)
        return entries, np.searchsorted(self.entries_by_row.starts, entries, "right") - 1

    @cached_property
    def covariation(self) -> Covariation:
        certain, certain_rows = self._certain
        divisor = self._entry_remainders
        zero_counts = self.entries_by_row.lengths[certain_rows] - 1
        zeros = np.empty(0, np.int64)
        if len(certain):
            # List each row's entries, and step over the certain one.
            zeros = ranges(self.entries_by_row.starts[certain_rows], zero_counts)
            zeros += zeros >= certain.repeat(zero_counts)
            divisor = divisor.copy()
            divisor[certain] = 1
        return Covariation(
            rows=self.entries_by_row,
            cpts=self.rows_by_cpt,
            value=self.entry_values,
            divisor=divisor,
            certain=certain,
            zeros=zeros,
            zeros_by_row=Segments(zero_counts),
            parameter_entries=None if isinstance(self._selection, slice) else self._selection,
        )

    def _merge(
        self, tables: Tables, origin: Ints, variables: Ints
    ) -> tuple[Ints, Ints, Ints, Ints]:
        """Keep only the first copy of each tied entry.

        Return those entries, the width and the height of their CPTs, and the entries' degrees.
        Copies within one CPT never multiply each other, so they do not raise the degree (Leonelli,
        Görgen and Smith, 2017).
        """
        entries, copy_counts = np.unique(origin, return_counts=True)
        self._copies = _CopyGroups(np.argsort(origin, kind="stable"), Segments(copy_counts))
        cpts, sizes = np.unique(
            np.searchsorted(tables.offsets, entries, "right") - 1, return_counts=True
        )
        first_entries = origin[starts(tables.sizes[variables])[:-1]]
        degree = np.bincount(np.searchsorted(tables.offsets[cpts], first_entries)).repeat(sizes)
        widths = np.array(tables.cards)[cpts]
        return entries, widths, sizes // widths, degree

    def merged(self, gradient: Floats) -> Floats:
        """Turn the engine's gradient into a merged gradient on [entry, case]."""
        if self._copies is None:
            return gradient
        return self._copies.segments.sum(gradient[self._copies.order])

    def linear_function(self, gradient: Floats) -> LinearFunction:
        """Turn the engine's gradient into a linear function of each parameter."""
        return self.covariation.linear_function(self.merged(gradient))

    def touched_by(self, zeros: Bools) -> Bools:
        """Mark the parameters whose linear functions use the gradient at some entries of value 0.

        `zeros` marks those entries in the engine's gradient.
        """
        zeros = self.merged(zeros.astype(np.float64)) > 0
        certain, certain_rows = self._certain
        touched = zeros.copy()
        touched[certain] |= self.entries_by_row.sum(zeros.astype(np.float64))[certain_rows] > 0
        return touched[self._selection]


def _parameters_in_order(entry_parameters: Ints) -> slice | Ints:
    """Index the entries that are parameters, in ascending order. A slice avoids copying."""
    if not len(entry_parameters):
        return slice(None)
    if entry_parameters[0] >= 0 and (entry_parameters[1:] > entry_parameters[:-1]).all():
        return slice(None)
    return np.argsort(entry_parameters, kind="stable")[np.count_nonzero(entry_parameters < 0) :]


def scaled_and_mirrored(slopes: Floats, bounds: tuple[float, float], mirrored: Ints) -> Floats:
    """Scale the derivatives of a probability to the target's range, and make pairs agree exactly.

    The two entries of a two-state row are one degree of freedom. `mirrored` lists the second
    entries, and each gets the negated derivative of the first.
    """
    low, high = bounds
    if high - low != 1:
        slopes *= high - low
    return assigned(slopes, mirrored, 0.0 - slopes[mirrored - 1])
