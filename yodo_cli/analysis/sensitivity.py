"""The sensitivity function and the admissible region of every parameter, from one evaluation.

This module asks the engine for gradients, and applies `formulas` and `regions` to them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from yodo_cli.analysis.alternatives import (
    ConclusionRanking,
    needs_state_gradients,
    trailing_and_leading,
)
from yodo_cli.analysis.covariation import CptRows, scaled_and_mirrored
from yodo_cli.analysis.formulas import LinearFunction, derivative, difference
from yodo_cli.analysis.regions import RegionFinder, Regions
from yodo_cli.analysis.screening import regions_by_state, without_zero_rows
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.parameters import Parameters
from yodo_cli.model.targets import Target

if TYPE_CHECKING:
    from yodo_cli.analysis.crossings.curves import Curve
    from yodo_cli.analysis.fused import FusedPass

LARGEST_GRADIENT = 1e300
"""A gradient above this counts as having overflowed."""
CURVE_FIELDS = ("swing_low", "swing_high", "direction", "proven")
"""The fields of a `Curve` on the first axis of `Sensitivities.curves`."""
_STATES_PER_BLOCK = 64
"""Indicator weights are built in blocks, since all of them together would take states² numbers."""
_MAX_HELD_GRADIENTS = 4
"""With up to this many states, all gradients are held at once so that zero rows can go first."""


class Differentiable(Protocol):
    """A forward pass, such as the engine's `Evaluation`."""

    @property
    def posterior(self) -> Floats:
        """[state, case]"""

    def gradients(self, weights: Floats) -> Iterator[Floats]:
        """Differentiate Σ weight·P(state, e), for each [state, case] array in `weights`."""


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The axis [parameter] covers `rows.parameters`. All other parameters have no effect."""

    rows: CptRows
    answer: Floats
    """[case]"""
    range: tuple[float, float]
    joint_target: LinearFunction
    """P(y, e). For a mean, the states are weighted by the first of `Target.fractions`."""
    joint_complement: LinearFunction
    """P(not y, e)"""
    derivative: Floats
    """[parameter, case]"""
    regions: Regions
    overflowed: Bools
    """[parameter, case]: the true derivative exceeds float64, and the numbers here are invalid."""
    has_higher_degree: Bools
    """For each parameter of the network: it has copies in several CPTs, so no formula applies."""
    curves: Floats
    """[`CURVE_FIELDS`, parameter of `rows.higher_degree`, case], and NaN until `set_curve`."""

    @property
    def unproven(self) -> Bools:
        """Mark the cases in which a search may have missed a flip."""
        proven = self.curves[CURVE_FIELDS.index("proven")]
        return np.asarray((proven == 0).any(axis=0))

    def set_curve(self, parameter: int, case: int, curve: "Curve") -> None:
        """Record the result of the search for one of `rows.higher_degree`."""
        position = np.searchsorted(self.rows.higher_degree, parameter)
        self.curves[:, position, case] = [getattr(curve, name) for name in CURVE_FIELDS]
        position = np.searchsorted(self.regions.parameters, self.rows.parameters[parameter])
        for name in ("low", "high", "flip_distance", "flips_to"):
            getattr(self.regions, name)[position, case] = getattr(curve, name)


class _Gradients:
    """An evaluation's merged gradients, the `rows` that they cover, and where they `overflowed`."""

    def __init__(self, evaluation: Differentiable, rows: CptRows, drop_zero_rows: bool) -> None:
        self._evaluation = evaluation
        self._drop_zero_rows = drop_zero_rows
        self.rows = rows
        self.overflowed = np.zeros((len(rows.parameters), evaluation.posterior.shape[1]), bool)

    def compute(self, target: Target, ranking: ConclusionRanking) -> Iterator[Floats]:
        """Yield the gradient of each ranked state if those are needed, or else the two joints'."""
        if needs_state_gradients(target):
            blocks = _indicators(ranking.ranked_states)
        else:
            blocks = iter([ranking.weights])
        for weights in blocks:
            for gradient in self._evaluation.gradients(weights):
                if gradient.max(initial=0) > LARGEST_GRADIENT:
                    too_large = gradient > LARGEST_GRADIENT
                    self.overflowed |= self.rows.touched_by(too_large)
                    gradient[too_large] = 0
                yield self.rows.merged(gradient)

    def screened(self, gradients: list[Floats]) -> list[Floats]:
        """Drop the rows in which all these gradients are 0, from them and from `rows`."""
        if self._drop_zero_rows and not self.overflowed.any():
            self.rows, gradients = without_zero_rows(self.rows, gradients)
            self.overflowed = self.overflowed[: len(self.rows.parameters)]
        return gradients


def sensitivities(
    evaluation: Differentiable,
    rows: CptRows,
    parameters: Parameters,
    target: Target,
    narrow: bool = False,
    fused: "FusedPass | None" = None,
) -> Sensitivities:
    """Compute the linear functions, derivatives and regions of all parameters, in every case.

    With `narrow`, the result may omit rows that the evidence rules out in all of the cases.
    With `fused`, a compiled program does the arithmetic.
    """
    posterior = evaluation.posterior
    gradients = _Gradients(evaluation, rows, drop_zero_rows=narrow)
    ranking = ConclusionRanking.of(target, posterior)
    if fused:
        joint_target, joint_complement, slopes, regions = fused(
            gradients.compute(target, ranking), ranking
        )
    else:
        joint_target, joint_complement, regions = _joints_and_regions(gradients, target, ranking)
        rows = gradients.rows
        slopes = derivative(joint_target, joint_complement)
        if len(rows.higher_degree):
            slopes[rows.higher_degree] = _tied_derivative(
                joint_target,
                joint_complement,
                rows.higher_degree,
                nominal=(ranking.weights * posterior).sum(axis=1),
            )
        mirrored = np.flatnonzero(parameters.mirrored[rows.parameters])
        slopes = scaled_and_mirrored(slopes, target.range, mirrored)
    return Sensitivities(
        rows,
        answer=target.answer(posterior),
        range=target.range,
        joint_target=joint_target,
        joint_complement=joint_complement,
        derivative=slopes,
        regions=regions,
        overflowed=gradients.overflowed,
        has_higher_degree=parameters.degree > 1,
        curves=np.full((len(CURVE_FIELDS), len(rows.higher_degree), posterior.shape[1]), np.nan),
    )


def _joints_and_regions(
    gradients: _Gradients, target: Target, ranking: ConclusionRanking
) -> tuple[LinearFunction, LinearFunction, Regions]:
    """Compute P(y, e) and P(not y, e) as linear functions, and the regions, in NumPy."""
    stream = gradients.compute(target, ranking)
    if not needs_state_gradients(target):
        pair = gradients.screened(list(stream))
        joint_target, joint_complement = map(gradients.rows.covariation.linear_function, pair)
        trailing, leading = trailing_and_leading(
            joint_target, joint_complement, target.rule, ranking.swapped
        )
        _, rival = ranking.ranked_states
        finder = RegionFinder(gradients.rows, ranking.support)
        finder.add_rival(rival, gradients.rows, trailing, leading)
        return joint_target, joint_complement, finder.regions()
    if len(ranking.ranked_states) <= _MAX_HELD_GRADIENTS:
        stream = iter(gradients.screened(list(stream)))
        regions, pair = regions_by_state(stream, gradients.rows, ranking)
    else:
        regions, pair = regions_by_state(stream, gradients.rows, ranking)
        pair = gradients.screened(pair)
    joint_target, joint_complement = map(gradients.rows.covariation.linear_function, pair)
    return joint_target, joint_complement, regions


def _tied_derivative(
    joint_target: LinearFunction, joint_complement: LinearFunction, tied: Ints, nominal: Floats
) -> Floats:
    """Compute f'(θ₀) for the parameters `tied` across several CPTs, by the quotient rule.

    With a = P(y, e), b = P(not y, e) and a + b = 1 at θ₀, f' = a'·b - b'·a. Each of a' and b' is
    `entry - covaried`, summed over the copies. `nominal` is a and b at θ₀, on [2, case].
    """
    a, b = nominal
    return difference(
        joint_target.entry[tied] * b + joint_complement.covaried[tied] * a,
        joint_complement.entry[tied] * a + joint_target.covaried[tied] * b,
    )


def _indicators(ranked_states: Ints) -> Iterator[Floats]:
    """Yield blocks of weights on [rank, state, case] that select the state of each rank."""
    states = np.arange(len(ranked_states))[:, None]
    for start in range(0, len(ranked_states), _STATES_PER_BLOCK):
        block = ranked_states[start : start + _STATES_PER_BLOCK, None, :]
        yield (block == states).astype(np.float64)
