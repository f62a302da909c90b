"""Admissible regions: how far a parameter can move before the conclusion changes.

They are the admissible deviations of van der Gaag and Renooij, "Analysing sensitivity data from
probabilistic networks" (UAI 2001).
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.crossings.linear import Rival, beats, leads
from yodo_cli.model.arrays import Floats, Ints, namespace

Ends = tuple[Floats, Floats]
"""An alternative's support at θ = 0 and at θ = 1, each on [parameter, case]."""
OPEN = {"admissible_low": 0.0, "admissible_high": 1.0, "flip_distance": np.nan, "flips_to": -1}
"""The region of a parameter that cannot change the conclusion, by the report's columns."""


@dataclass(frozen=True, eq=False)
class Regions:
    """Arrays on [parameter, case], for the few `parameters` whose region may differ from `OPEN`."""

    low: Floats
    high: Floats
    flip_distance: Floats
    """NaN where no value changes the conclusion."""
    flips_to: Ints
    """The alternative that takes over, or -1."""
    parameters: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Ascending positions in `Tables.parameters`."""

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        return dict(
            zip(OPEN, (self.low, self.high, self.flip_distance, self.flips_to), strict=True)
        )

    def within(self, parameters: Ints) -> "Regions":
        """Keep only the regions of these `parameters`, which must be sorted."""
        kept, _ = locate(self.parameters, parameters)
        low, high, flip_distance, flips_to = (column[kept] for column in self.columns.values())
        return Regions(low, high, flip_distance, flips_to, self.parameters[kept])


def locate(wanted: Ints, among: Ints) -> tuple[Ints, Ints]:
    """Return the indices of the `wanted` that are in the sorted `among`, and their positions."""
    if not len(among):
        return among, among
    positions = np.searchsorted(among[:-1], wanted)
    present = np.flatnonzero(among[positions] == wanted)
    return present, positions[present]


def region_columns(
    value: Floats, remainder: Floats, down: Rival, up: Rival
) -> tuple[Floats, Floats, Floats, Ints]:
    """Compute the columns of `OPEN`, from the first rival on the paths from θ₀ to 0 and to 1.

    With the crossings at the fractions t₋ and t₊ of those paths, the region is

        [θ₀·(1 - t₋), θ₀ + (1 - θ₀)·t₊].

    `value` is θ₀, and `remainder` is 1 - θ₀.
    """
    xp = namespace(value)
    flips_down, flips_up = down.ratio > 0, up.ratio > 0
    t_down, remaining_down = down.meeting_point()
    t_up, _ = up.meeting_point()
    distance_down, distance_up = value * t_down, remainder * t_up
    up_is_nearer = flips_up & (~flips_down | (distance_up < distance_down))
    low = value * remaining_down
    high = xp.where(flips_up, xp.minimum(value + distance_up, 1), 1.0)
    distance = xp.where(up_is_nearer, distance_up, xp.where(flips_down, distance_down, np.nan))
    flips_to = xp.where(up_is_nearer, up.alternative, xp.where(flips_down, down.alternative, -1))
    return low, high, distance, flips_to


class RegionFinder:
    """Keeps the first rival on each side of each parameter, as the rivals are added one by one.

    So their linear functions need not be held together. Few parameters let any rival overtake the
    leader, and only those positions are written.
    """

    def __init__(self, rows: CptRows, support: Floats) -> None:
        self._rows = rows
        self._lead, self._tied = leads(support)
        shape = len(rows.parameters), support.shape[1]
        # The first axis is (towards 0, towards 1).
        ratio, excess = np.zeros((2, 2, *shape))
        alternative = np.zeros((2, *shape), np.int32)
        tied = np.zeros((2, *shape), bool)
        self._first_rivals = [
            Rival._make(fields) for fields in zip(ratio, excess, alternative, tied, strict=True)
        ]
        self._rival_count = 0
        self._may_flip = np.zeros(len(rows.parameters), bool)
        self._may_flip[rows.higher_degree] = True
        self._remainder = np.zeros(len(rows.parameters))

    def add_rival(self, rival: Ints, subset: CptRows, support: Ends, leader_support: Ends) -> None:
        """Find where one more alternative overtakes the leader. `rival` is its index, on [case].

        The supports cover the parameters of `subset`, which is all of the rows or some of them.
        """
        case_count = len(rival)
        for first, end, leader_end in zip(self._first_rivals, support, leader_support, strict=True):
            ahead = np.flatnonzero(beats(end, leader_end))
            if not len(ahead):
                continue
            in_subset, cases = np.divmod(ahead, case_count)
            parameters = in_subset
            if subset is not self._rows:
                parameters = self._rows.positions[subset.parameters[in_subset]]
            self._may_flip[parameters] = True
            self._remainder[parameters] = subset.remainder[in_subset, 0]
            excess = end.take(ahead) - leader_end.take(ahead)
            alternative = rival[cases]
            indices = parameters * case_count + cases
            with np.errstate(over="ignore"):
                ratio = excess / self._lead[alternative, cases]
                new = Rival(ratio, excess, alternative, self._tied[alternative, cases])
                if self._rival_count:
                    sooner = new.comes_before(Rival._make([array.take(indices) for array in first]))
                    indices = indices[sooner]
                    new = Rival._make([array[sooner] for array in new])
            for array, values in zip(first, new, strict=True):
                array.put(indices, values)
        self._rival_count += 1

    def regions(self) -> Regions:
        """Return the regions. Those of a degree above 1 are NaN, since they need a search."""
        rows = self._rows
        listed = np.flatnonzero(self._may_flip)
        down, up = [
            Rival._make([array.take(listed, axis=0) for array in first])
            for first in self._first_rivals
        ]
        columns = region_columns(rows.value[listed], self._remainder[listed, None], down, up)
        regions = Regions(*columns, rows.parameters[listed])
        if len(rows.higher_degree):
            unknown = np.searchsorted(listed, rows.higher_degree)
            for name, values in regions.columns.items():
                values[unknown] = -1 if name == "flips_to" else np.nan
        return regions
