"""The lines, slopes and regions of many cases, from compiled programs.

NumPy makes a pass over memory for every operation, and its threads wait for each other. This runs
the same formulas under `jax.jit`, which a long batch repays. One program makes a line and another
all that follows from the lines, since a single one would hold several times the memory.
"""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from yodo_cli.analysis.covariation import (
    AnySegments,
    Covariation,
    CptRows,
    LinearFunction,
    others_by_subtraction,
)
from yodo_cli.analysis.crossings.linear import Rival, beats, first_rival, leads
from yodo_cli.analysis.regions import Ends, Regions, region_columns
from yodo_cli.analysis.sensitivity import (
    ConclusionRanking,
    derivative,
    scaled_and_mirrored,
    takes_each_state,
    two_sides,
)
from yodo_cli.engine.fusion import Fused, segment_spread, segment_sum
from yodo_cli.model.arrays import Bools, Floats, Ints, namespace
from yodo_cli.model.parameters import Parameters
from yodo_cli.model.targets import Target

_Parts = tuple[Floats, Floats, Floats]
"""The fields of a `LinearFunction`."""


class _TracedSegments(NamedTuple):
    """`Segments` in JAX."""

    members: NDArray[np.int32]
    lengths: Ints

    @classmethod
    def of(cls, segments: AnySegments) -> "_TracedSegments":
        return cls(segments.members.astype(np.int32), segments.lengths)

    def sum(self, terms: Floats) -> Floats:
        return segment_sum(terms, self.members, len(self.lengths))

    def spread(self, per_segment: Floats) -> Floats:
        return segment_spread(per_segment, self.members)

    def others(self, terms: Floats) -> tuple[Floats, Floats]:
        return others_by_subtraction(self, terms)


class _Question(NamedTuple):
    """All that a program knows of the target."""

    by_state: bool
    rule: tuple[tuple[float, ...], ...] | None
    range: tuple[float, float]


class _ParameterArrays(NamedTuple):
    value: Floats
    remainder: Floats
    second: Ints
    """Those that are the second of a two-state row."""


class _RankedAlternatives(NamedTuple):
    """On [turn, 1, case]. A case's first turn is its leading conclusion, and its rivals follow."""

    conclusion: NDArray[np.int32]
    lead: Floats
    tied: Bools
    weights: Floats
    """[share, turn, 1, case], where the turns are states."""
    swapped: Bools
    """[1, case], as for `two_sides`."""


class FusedPass:
    """For one target, and rows of which none stands in several tables."""

    def __init__(
        self, rows: CptRows, parameters: Parameters, target: Target, cases: int, device: str
    ) -> None:
        """Start compiling, for so many cases side by side."""
        own, self._live = rows.covariation, rows.parameters
        self._covariation = own._replace(
            rows=_TracedSegments.of(own.rows),
            tables=_TracedSegments.of(own.tables),
            beside=_TracedSegments.of(own.beside),
        )
        gradient, count = np.empty((len(own.value), cases)), len(target.conclusion.alternatives)
        self._line = Fused(_line, (), (self._covariation, gradient), device)
        second = np.flatnonzero(parameters.mirrored[rows.parameters])
        self._parameters = _ParameterArrays(rows.value, rows.remainder, second)
        rule = None if target.rule is None else tuple(map(tuple, target.rule.tolist()))
        self._question = _Question(takes_each_state(target), rule, target.range)
        zeros, part = np.zeros((2, count, cases)), np.empty((len(rows.value), cases))
        like = self._cases(
            ConclusionRanking(zeros, zeros[0], zeros[0].astype(np.int64), zeros[0, 0] > 0)
        )
        arguments = self._parameters, like, ((part, part, part),) * count
        self._rest = Fused(_slopes_and_regions, (self._question,), arguments, device)

    def __call__(
        self, gradients: Iterable[Floats], standing: ConclusionRanking
    ) -> tuple[LinearFunction, LinearFunction, Floats, Regions]:
        """Give the named line, that of the others, the slopes and the regions."""
        own, cases = self._covariation, self._cases(standing)
        lines = tuple((*self._line(own, each), own.picked(each)) for each in gradients)
        summed, slopes, columns = self._rest(self._parameters, cases, lines)
        met = np.flatnonzero(columns[-1].max(axis=1) >= 0)
        low, high, distance, flips_to = (each.take(met, axis=0) for each in columns)
        joint_target, joint_complement = (LinearFunction(*parts) for parts in summed or lines)
        return (
            joint_target,
            joint_complement,
            slopes,
            Regions(low, high, distance, flips_to, self._live[met]),
        )

    def _cases(self, standing: ConclusionRanking) -> _RankedAlternatives:
        weights, support, turns, swapped = standing
        (lead, tied), at = leads(support), (turns[:, None], np.arange(len(swapped)))
        weights = weights[:, at[0], at[1]] if self._question.by_state else np.empty(0)
        return _RankedAlternatives(
            at[0].astype(np.int32), lead[at], tied[at], weights, swapped[None]
        )


def _line(covariation: Covariation, gradient: Floats) -> tuple[Floats, Floats]:
    """Give the two parts of a line that are not the gradient itself."""
    line = covariation.line(gradient)
    return line.other_rows, line.covaried


def _slopes_and_regions(
    question: _Question,
    parameters: _ParameterArrays,
    cases: _RankedAlternatives,
    parts: Iterable[_Parts],
) -> tuple[list[_Parts], Floats, tuple[Floats, Floats, Floats, Ints]]:
    """Where the lines are those of the states, give first the two that they add up to."""
    lines, summed = [LinearFunction(*each) for each in parts], []
    if question.by_state:
        leader, *rivals = (line.ends for line in lines)
        joint_target, joint_complement = (
            reduce(add, map(LinearFunction.__mul__, lines, each)) for each in cases.weights
        )
        summed = [
            (line.other_rows, line.covaried, line.entry)
            for line in (joint_target, joint_complement)
        ]
    else:
        joint_target, joint_complement = lines
        *rivals, leader = two_sides(joint_target, joint_complement, question.rule, cases.swapped)
    down, up = (_first_rival(cases, rivals, leader, side) for side in (0, 1))
    slopes = scaled_and_mirrored(
        derivative(joint_target, joint_complement), question.range, parameters.second
    )
    return summed, slopes, region_columns(parameters.value, parameters.remainder, down, up)


def _first_rival(cases: _RankedAlternatives, rivals: list[Ends], leader: Ends, side: int) -> Rival:
    """Find the rival that is the first to catch up on the way to this end."""
    where = namespace(cases.lead).where

    def rival(turn: int, ends: Ends) -> Rival:
        excess = where(beats(ends[side], leader[side]), ends[side] - leader[side], 0)
        return Rival(excess / cases.lead[turn], excess, cases.conclusion[turn], cases.tied[turn])

    return first_rival(rival(*each) for each in enumerate(rivals, 1))
