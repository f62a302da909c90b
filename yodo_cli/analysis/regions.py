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
"""The support for a conclusion where each parameter is 0 and where it is 1."""
OPEN = {"admissible_low": 0.0, "admissible_high": 1.0, "flip_distance": np.nan, "flips_to": -1}
"""The region of a parameter that cannot change the conclusion, by the report's columns."""


@dataclass(frozen=True, eq=False)
class Regions:
    """On [parameter, case], for the few `parameters` whose region may not be `OPEN`."""

    low: Floats
    high: Floats
    flip_distance: Floats
    """NaN where no value changes the conclusion."""
    flips_to: Ints
    """The conclusion that takes over, or -1."""
    parameters: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """In order, as positions in `Tables.parameters`."""

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        return dict(
            zip(OPEN, (self.low, self.high, self.flip_distance, self.flips_to), strict=True)
        )

    def within(self, parameters: Ints) -> "Regions":
        """Keep only those among these sorted parameters."""
        kept = locate(self.parameters, parameters)[0]
        low, high, flip_distance, flips_to = (column[kept] for column in self.columns.values())
        return Regions(low, high, flip_distance, flips_to, self.parameters[kept])


def locate(wanted: Ints, among: Ints) -> tuple[Ints, Ints]:
    """Find which of `wanted` are `among` some sorted numbers, and their positions there."""
    if not len(among):
        return among, among
    positions = np.searchsorted(among[:-1], wanted)
    found = np.flatnonzero(among[positions] == wanted)
    return found, positions[found]


def region_columns(
    value: Floats, remainder: Floats, down: Rival, up: Rival
) -> tuple[Floats, Floats, Floats, Ints]:
    """Give the columns of `OPEN`, from the first rival on each side of each parameter's `value`."""
    xp = namespace(value)
    falls, rises = down.ratio > 0, up.ratio > 0
    (fall, kept), (rise, _) = down.meeting_point(), up.meeting_point()
    low, fall, rise = value * kept, value * fall, remainder * rise
    upwards = rises & (~falls | (rise < fall))
    return (
        low,
        xp.where(rises, xp.minimum(value + rise, 1), 1.0),
        xp.where(upwards, rise, xp.where(falls, fall, np.nan)),
        xp.where(upwards, up.alternative, xp.where(falls, down.alternative, -1)),
    )


class RegionFinder:
    """Takes the rivals one at a time, so that their lines need not be held together.

    Few parameters let any rival catch up, so only those places are touched.
    """

    def __init__(self, rows: CptRows, support: Floats) -> None:
        self._rows = rows
        self._lead, self._tied = leads(support)
        shape = len(rows.parameters), support.shape[1]
        numbers, conclusions = np.zeros((2, 2, *shape)), np.zeros((2, *shape), np.int32)
        sides = zip(numbers, conclusions, np.zeros((2, *shape), bool), strict=True)
        self._sides = [Rival(ratio, excess, *more) for (ratio, excess), *more in sides]
        self._rivals = 0
        self._met = np.zeros(shape[0], bool)
        self._met[rows.higher_degree] = True
        self._remainder = np.zeros(shape[0])

    def meet(self, rival: Ints, part: CptRows, theirs: Ends, leader: Ends) -> None:
        """Let one more conclusion of each case try to catch up with the leader, in some rows."""
        for side, end, to_beat in zip(self._sides, theirs, leader, strict=True):
            places = np.flatnonzero(beats(end, to_beat))
            if not len(places):
                continue
            own, cases = np.divmod(places, len(rival))
            at = own if part is self._rows else self._rows.positions[part.parameters[own]]
            self._met[at], self._remainder[at] = True, part.remainder[own, 0]
            excess, whose = end.take(places) - to_beat.take(places), (rival[cases], cases)
            places = at * len(rival) + cases
            with np.errstate(over="ignore"):
                new = Rival(excess / self._lead[whose], excess, whose[0], self._tied[whose])
                if self._rivals:
                    first = new.comes_before(Rival._make([x.take(places) for x in side]))
                    places, new = places[first], Rival._make([x[first] for x in new])
            for held, values in zip(side, new, strict=True):
                held.put(places, values)
        self._rivals += 1

    def regions(self) -> Regions:
        """Give them all. Those of the curved parameters are NaN, since their lines say nothing."""
        met, rows = np.flatnonzero(self._met), self._rows
        down, up = [Rival._make([x.take(met, axis=0) for x in side]) for side in self._sides]
        columns = region_columns(rows.value[met], self._remainder[met, None], down, up)
        found = Regions(*columns, rows.parameters[met])
        for name, values in found.columns.items() if len(rows.higher_degree) else ():
            values[np.searchsorted(met, rows.higher_degree)] = -1 if name == "flips_to" else np.nan
        return found
