"""Where two linear functions cross, in closed form.

Along a path from t = 0 to t = 1, let a rival trail the leader by `lead` at the start and be ahead
by `excess` at the end. The gap is linear in t, so they are equal at

    t = lead / (lead + excess).

These functions take NumPy's arrays and traced ones alike.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints, namespace
from yodo_cli.model.conclusions import leaders

_TIED_LEAD = 1e-200
"""Replaces a lead of 0, so that tied rivals are still ordered by how fast they gain."""
_SAME_POINT = 100 * NOISE
"""Two crossings whose ratios differ by less than this fraction count as the same point."""


def meeting_point(lead: Floats | float, excess: Floats) -> tuple[Floats, Floats]:
    """Return t and 1 - t. Each is computed separately, so that it is precise close to 0."""
    return lead / (lead + excess), excess / (lead + excess)


class Rival(NamedTuple):
    """An alternative that catches up with the leader on the path."""

    ratio: Floats
    """excess / lead, and 0 where no rival catches up. The other fields then mean nothing."""
    excess: Floats
    alternative: Ints
    tied: Bools
    """It ties with the leader at the start."""

    def meeting_point(self) -> tuple[Floats, Floats]:
        """Return the t at which it catches up, and 1 - t."""
        ratio = namespace(self.ratio).minimum(self.ratio, 1e300)
        t, remaining = meeting_point(1.0, ratio)
        return namespace(t).where(self.tied, 0.0, t), remaining

    def comes_before(self, other: "Rival") -> Bools:
        """Test whether it crosses first. At the same point, it must be the steeper of the two."""
        no_later = self.ratio >= other.ratio * (1 - _SAME_POINT)
        steeper = no_later & (self.excess > other.excess * (1 + _SAME_POINT))
        return (self.ratio > other.ratio * (1 + _SAME_POINT)) | steeper


def first_rival(rivals: Iterable[Rival]) -> Rival:
    """Find, element by element, the rival that is the first to catch up."""

    def sooner(first: Rival, new: Rival) -> Rival:
        xp = namespace(new.ratio)
        is_sooner = new.comes_before(first)
        return Rival._make(xp.where(is_sooner, a, b) for a, b in zip(new, first, strict=True))

    return reduce(sooner, rivals)


def leads(support: Floats) -> tuple[Floats, Bools]:
    """Return the leader's lead over each alternative, and the ties, on [alternative, case]."""
    tied = leaders(support)
    return np.where(tied, _TIED_LEAD, support.max(axis=0) - support), tied


def beats(support: Floats, other: Floats) -> Bools:
    """Test where one support exceeds another by more than rounding error."""
    return support > other * (1 + 2 * NOISE)


def upper_envelope(start: Floats, end: Floats) -> list[tuple[float, int]]:
    """List each alternative that leads on the path, with the t at which it begins to.

    `start` and `end` are the supports at t = 0 and t = 1, on [alternative].
    """
    if not (start.any() or end.any()):
        return []
    # A tie at the start goes to the one that gains fastest, and then to the first listed.
    leader = int(leaders(np.where(leaders(start), end, -1)).argmax())
    envelope = [(0.0, leader)]
    while len(ahead := np.flatnonzero(beats(end, end[leader]))):
        excess = end[ahead] - end[leader]
        lead = np.where(beats(start[leader], start[ahead]), start[leader] - start[ahead], 0)
        with np.errstate(divide="ignore", over="ignore"):
            ratio = excess / lead
        soonest = np.flatnonzero(ratio >= ratio.max() * (1 - 2 * _SAME_POINT))
        rival = first_rival(Rival(ratio[i], excess[i], ahead[i], lead[i] == 0) for i in soonest)
        leader = int(rival.alternative)
        envelope.append((float(rival.meeting_point()[0]), leader))
    return envelope
