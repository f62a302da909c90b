"""A conclusion: which of several alternatives has the highest support.

The alternatives are the states of a node, the two sides of a threshold, or strategies. Each one's
support is linear in the joint P(outcome, evidence). So the conclusion flips where two supports
cross, and `analysis.crossings` finds those points for all of them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints


def leaders(support: Floats) -> Bools:
    """Mark the maximum along the first axis, and every value that ties with it up to rounding."""
    return support >= support.max(axis=0) * (1 - NOISE)


def weighted_sum(weights: ArrayLike, joint: Floats) -> Floats:
    """Contract the last axis of `weights` with the first axis of `joint`."""
    if joint.ndim < 3:
        # This is many times faster than `tensordot`.
        return np.dot(weights, joint)
    return np.tensordot(np.asarray(weights, np.float64), joint, 1)


@dataclass(frozen=True, eq=False)
class Conclusion:
    """The rule that chooses an alternative: the argmax of `weights @ joint`.

    Every `joint` has the first axis [outcome], and may have any scale and any further axes.
    """

    alternatives: tuple[str, ...]
    """Their names. In a tie the first listed wins."""
    weights: Floats | None = None
    """[alternative, outcome], and never negative. None where each outcome is an alternative."""

    def support(self, joint: Floats) -> Floats:
        """Return each alternative's support, on the first axis."""
        return joint if self.weights is None else weighted_sum(self.weights, joint)

    def leading(self, joint: Floats) -> Ints:
        """Return the index of the leading alternative, or -1 where the evidence is impossible."""
        return np.where(joint.sum(axis=0) > 0, leaders(self.support(joint)).argmax(axis=0), -1)
