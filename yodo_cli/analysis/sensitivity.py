"""Every live parameter's sensitivity function and admissible region, from one evaluation.

The answer is a ratio of two straight lines in any one parameter (Castillo, Gutiérrez and Hadi,
1997; Coupé and van der Gaag, 2002), and two gradients give those lines for all parameters at once
(Ballester-Ripoll and Leonelli, "The YODO algorithm", IJAR 2023).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import add, or_
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from yodo_cli.analysis.covariation import CptRows, LinearFunction, difference
from yodo_cli.analysis.regions import Ends, RegionFinder, Regions
from yodo_cli.model.arrays import Bools, Floats, Ints, assigned, namespace
from yodo_cli.model.conclusions import leaders
from yodo_cli.model.parameters import Parameters
from yodo_cli.model.targets import MEAN, Target

if TYPE_CHECKING:
    from yodo_cli.analysis.crossings.curves import Curve
    from yodo_cli.analysis.fused import FusedPass

LARGEST = 1e300
_TURNS = 64
"""States whose weights are built at once. All of them together would take their number squared."""
_HELD = 4
"""Up to this many states' gradients are held together, to see early which rows they leave out."""
_SMALL = 2**12
"""With fewer numbers than this in a gradient, looking for rows to leave out saves no time."""


class Differentiable(Protocol):
    """A forward pass, such as the engine's `Evaluation`."""

    @property
    def posterior(self) -> Floats: ...

    def gradients(self, weights: Floats) -> Iterator[Floats]: ...


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The axis [parameter] covers `rows.parameters`. All other parameters have no effect."""

    rows: CptRows
    answer: Floats
    """[case]"""
    range: tuple[float, float]
    joint_target: LinearFunction
    """Of the share that counts for the top of the range: for a probability, its event."""
    joint_complement: LinearFunction
    """Of the rest. Kept apart, an answer close to 1 loses no digits."""
    derivative: Floats
    """[parameter, case]"""
    regions: Regions
    overflowed: Bools
    """[parameter, case]: the true slope is beyond float64, and the numbers here mean nothing."""
    has_higher_degree: Bools
    """For each parameter of the network: it stands in several tables, and so has no formula."""
    curves: Floats
    """[(swing_low, swing_high, direction, proven), curved parameter, case], and NaN until
    searched."""

    @property
    def unproven(self) -> Bools:
        """Mark the cases in which a search may have missed a flip."""
        return np.asarray((self.curves[3] == 0).any(axis=0))

    def set_curve(self, parameter: int, case: int, curve: "Curve") -> None:
        """Record what a search has found for one of `rows.higher_degree`."""
        place = np.searchsorted(self.rows.higher_degree, parameter)
        self.curves[:, place, case] = (
            curve.swing_low,
            curve.swing_high,
            curve.direction,
            curve.proven,
        )
        place = np.searchsorted(self.regions.parameters, self.rows.parameters[parameter])
        for name in ("low", "high", "flip_distance", "flips_to"):
            getattr(self.regions, name)[place, case] = getattr(curve, name)


class ConclusionRanking(NamedTuple):
    """Which conclusion leads in each case, and how the two lines weigh the target's states."""

    weights: Floats
    """[(named, joint_complement), state, case]"""
    support: Floats
    """[conclusion, case]"""
    turns: Ints
    """[turn, case]: the leading conclusion, and then its rivals in their order."""
    swapped: Bools
    """[case], as for `two_sides`."""

    @classmethod
    def of(cls, target: Target, posterior: Floats) -> "ConclusionRanking":
        support, cases = target.conclusion.support(posterior), posterior.shape[1]
        best = leaders(support).argmax(axis=0)
        asked = best if target.state is None else np.full(cases, target.state)
        if target.rule is None and target.kind != MEAN:
            own = np.arange(len(posterior))[:, None] == asked
            weights = np.array([own, ~own], np.float64)
        else:
            weights = target.fractions[:, :, None].repeat(cases, axis=2)
        rivals = np.arange(len(support) - 1)[:, None]
        turns = np.concatenate([best[None], rivals + (rivals >= best)])
        return cls(weights, support, turns, best != asked if target.rule is None else best == 1)


class _Gradients:
    """An evaluation's merged gradients, the `rows` that they cover, and where they `overflowed`."""

    def __init__(self, evaluation: Differentiable, rows: CptRows, narrow: bool) -> None:
        self._evaluation, self.rows, self._narrow = evaluation, rows, narrow
        self.overflowed = np.zeros((len(rows.parameters), evaluation.posterior.shape[1]), bool)

    def needed(self, target: Target, standing: ConclusionRanking) -> Iterator[Floats]:
        """Give each turn's gradient if the target takes each state, or else the two lines'."""
        for weights in (
            _indicators(standing.turns) if takes_each_state(target) else [standing.weights]
        ):
            for gradient in self._evaluation.gradients(weights):
                if gradient.max(initial=0) > LARGEST:
                    huge = gradient > LARGEST
                    self.overflowed |= self.rows.touched_by(huge)
                    gradient[huge] = 0
                yield self.rows.merged(gradient)

    def narrowed(self, held: list[Floats]) -> list[Floats]:
        """Leave out the rows in which all of these are 0, from them and from `rows`."""
        rows = self.rows
        if (
            not self._narrow
            or held[0].size < _SMALL
            or len(rows.higher_degree)
            or self.overflowed.any()
        ):
            return held
        self.rows, places = rows.part(rows.rows_with(reduce(or_, (each > 0 for each in held))))
        self.overflowed = self.overflowed[: len(self.rows.parameters)]
        return [_some(each, places) for each in held]


def sensitivities(
    evaluation: Differentiable,
    rows: CptRows,
    parameters: Parameters,
    target: Target,
    narrow: bool = False,
    fused: "FusedPass | None" = None,
) -> Sensitivities:
    """Find the lines, slopes and regions of all live parameters, in every case.

    With `narrow` the result may leave out rows that the findings rule out in all of the cases.
    With `fused`, a compiled program does the arithmetic.
    """
    posterior, gradients = evaluation.posterior, _Gradients(evaluation, rows, narrow)
    standing = ConclusionRanking.of(target, posterior)
    if fused:
        joint_target, joint_complement, slopes, regions = fused(
            gradients.needed(target, standing), standing
        )
    else:
        joint_target, joint_complement, regions = _lines_and_regions(gradients, target, standing)
        rows = gradients.rows
        slopes = _slopes(
            joint_target,
            joint_complement,
            rows.higher_degree,
            (standing.weights * posterior).sum(axis=1),
        )
        second = np.flatnonzero(parameters.mirrored[rows.parameters])
        slopes = scaled_and_mirrored(slopes, target.range, second)
    curves = np.full((4, len(rows.higher_degree), posterior.shape[1]), np.nan)
    more = gradients.overflowed, parameters.degree > 1, curves
    answer = target.answer(posterior)
    return Sensitivities(
        rows, answer, target.range, joint_target, joint_complement, slopes, regions, *more
    )


def _lines_and_regions(
    gradients: _Gradients, target: Target, standing: ConclusionRanking
) -> tuple[LinearFunction, LinearFunction, Regions]:
    """Give the named line, that of the others and the regions, in NumPy."""
    each = gradients.needed(target, standing)
    if not takes_each_state(target):
        pair, rows = gradients.narrowed(list(each)), gradients.rows
        joint_target, joint_complement = map(rows.covariation.line, pair)
        finder = RegionFinder(rows, standing.support)
        sides = two_sides(joint_target, joint_complement, target.rule, standing.swapped)
        finder.meet(standing.turns[1], rows, *sides)
        return joint_target, joint_complement, finder.regions()
    if early := len(standing.turns) <= _HELD:
        each = iter(gradients.narrowed(list(each)))
    regions, pair = _by_state(each, gradients.rows, standing)
    pair = pair if early else gradients.narrowed(pair)
    joint_target, joint_complement = map(gradients.rows.covariation.line, pair)
    return joint_target, joint_complement, regions


def _slopes(
    joint_target: LinearFunction, joint_complement: LinearFunction, curved: Ints, shares: Floats
) -> Floats:
    """Give the probability's slopes. Each copy of a `curved` parameter adds its own to them."""
    slopes = derivative(joint_target, joint_complement)
    if len(curved):
        slopes[curved] = difference(
            joint_target.entry[curved] * shares[1] + joint_complement.covaried[curved] * shares[0],
            joint_complement.entry[curved] * shares[0] + joint_target.covaried[curved] * shares[1],
        )
    return slopes


def takes_each_state(target: Target) -> bool:
    """Tell whether its conclusion needs each state's gradient, or only those of its two shares."""
    return target.rule is None and (len(target.outcomes) != 2 or target.kind == MEAN)


def scaled_and_mirrored(slopes: Floats, span: tuple[float, float], second: Ints) -> Floats:
    """Scale a probability's slopes to the target's range, and mirror the `second` of two states."""
    if span[1] - span[0] != 1:
        slopes *= span[1] - span[0]
    # The two entries of a two-state row are one degree of freedom, down to the last digit.
    return assigned(slopes, second, 0.0 - slopes[second - 1])


def two_sides(
    joint_target: LinearFunction, joint_complement: LinearFunction, rule: Any, swapped: Bools
) -> tuple[Ends, Ends]:
    """Give the ends of the trailing conclusion, and then those of the leading one.

    The two conclusions are the two lines, or else weigh them by `Target.rule`. The first one leads
    in the cases that are not `swapped`.
    """
    sides = [joint_target.ends, joint_complement.ends]
    if rule is not None:
        sides = [_weighed(sides, each) for each in rule]
    return _chosen(sides, ~swapped), _chosen(sides, swapped)


def _some(gradient: Floats, places: Ints | slice) -> Floats:
    """Pick some entries, by `take` since that copies whole rows at a time."""
    return gradient[places] if isinstance(places, slice) else gradient.take(places, axis=0)


def _weighed(sides: list[Ends], weights: Floats) -> Ends:
    """Give the ends of a conclusion's line, which weighs those of the named line and the others."""
    at_zero, at_one = (
        reduce(add, [end * w for end, w in zip(ends, weights, strict=True) if w] or [0 * ends[0]])
        for ends in zip(*sides, strict=True)
    )
    return at_zero, at_one


def _chosen(sides: list[Ends], cases: Bools) -> Ends:
    """Take the second in these cases, and the first in all others."""
    (first, second), xp = sides, namespace(cases)
    if xp is np and (cases.all() or not cases.any()):
        return second if cases[0] else first
    return xp.where(cases, second[0], first[0]), xp.where(cases, second[1], first[1])


def _indicators(turns: Ints) -> Iterator[Floats]:
    """Give the weights that pick out each turn's state, for a few turns at a time."""
    for start in range(0, len(turns), _TURNS):
        some = turns[start : start + _TURNS, None, :]
        yield (some == np.arange(len(turns))[:, None]).astype(np.float64)


def _by_state(
    gradients: Iterator[Floats], rows: CptRows, standing: ConclusionRanking
) -> tuple[Regions, list[Floats]]:
    """Meet every rival state, and add up the states' gradients to those of the two lines.

    A line's end at 0 is a mean of its siblings' ends at 1, and no end at 1 exceeds the gradient
    plus the present probability. That clears most tables of a rival without working out its lines.
    Where it does not, the ends at 1 themselves often do.
    """
    weights, posterior = standing.weights, standing.support
    turns = zip(standing.turns, gradients, strict=True)
    finder, cases = RegionFinder(rows, posterior), np.arange(posterior.shape[1])
    turn, leading = next(turns)
    leading, sums = leading.copy(), [leading * each for each in weights[:, turn, cases]]
    if screened := leading.size >= _SMALL:
        to_beat, possible = rows.at_ones(leading), rows.rows_with(leading > 0)

    @lru_cache(maxsize=1)
    def leader_in(marked: bytes | None) -> tuple[CptRows, Ints | slice, Ends]:
        part, places = rows.part(np.frombuffer(marked, bool)) if marked else (rows, slice(None))
        return part, places, part.covariation.line(_some(leading, places)).ends

    for turn, gradient in turns:
        for total, weight in zip(sums, weights[:, turn, cases], strict=True):
            if weight.any():
                total += gradient if (weight == 1).all() else gradient * weight
        marked = None
        if screened:
            marked = rows.tables_with(gradient + posterior[turn, cases] * (1 + 1e-9) > to_beat)
            if 3 * rows.size(marked) > len(gradient):
                marked = rows.tables_with(rows.at_ones(gradient) > to_beat)
            if not marked.any():
                continue
            # Whole tables often serve the next rival too, so a part of them has to be far smaller.
            if 3 * rows.size(marked & possible) < (size := rows.size(marked)):
                fewer = marked & (possible | rows.rows_with(gradient > 0))
                marked = fewer if 3 * rows.size(fewer) < size else marked
        part, places, leader = leader_in(None if marked is None else marked.tobytes())
        finder.meet(turn, part, part.covariation.line(_some(gradient, places)).ends, leader)
    return finder.regions(), sums


def derivative(joint_target: LinearFunction, joint_complement: LinearFunction) -> Floats:
    """Compute Δ = c1·d0 - c0·d1, with the terms that cancel exactly taken out beforehand."""
    return difference(
        joint_target.entry * joint_complement.at_zero
        + joint_complement.covaried * joint_target.other_rows,
        joint_complement.entry * joint_target.at_zero
        + joint_target.covaried * joint_complement.other_rows,
    )
