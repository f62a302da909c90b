"""The linear functions, derivatives and regions of many cases, from compiled programs.

NumPy makes a pass over memory for every operation, and its threads wait for each other. This module
runs the same formulas under `jax.jit`, which pays off in a long batch. One program computes a
linear function, and a second computes all that follows from those. A single program would need
several times the memory.
"""

from collections.abc import Iterable
from functools import reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from yodo_cli.analysis.alternatives import (
    ConclusionRanking,
    needs_state_gradients,
    trailing_and_leading,
)
from yodo_cli.analysis.covariation import Covariation, CptRows, scaled_and_mirrored
from yodo_cli.analysis.crossings.linear import Rival, beats, first_rival, leads
from yodo_cli.analysis.formulas import LinearFunction, derivative
from yodo_cli.analysis.regions import Ends, Regions, region_columns
from yodo_cli.analysis.segments import AnySegments, others_by_subtraction
from yodo_cli.engine.fusion import Fused, segment_spread, segment_sum
from yodo_cli.model.arrays import Bools, Floats, Ints, namespace
from yodo_cli.model.parameters import Parameters
from yodo_cli.model.targets import Target

_Terms = tuple[Floats, Floats, Floats]
"""The fields of a `LinearFunction`."""


class _TracedSegments(NamedTuple):
    """`AnySegments` for traced arrays."""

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


class _StaticTarget(NamedTuple):
    """The properties of the target that are compiled into the program."""

    by_state: bool
    """Whether there is a gradient for each state, or only one for each of the two joints."""
    rule: tuple[tuple[float, ...], ...] | None
    range: tuple[float, float]


class _ParameterArrays(NamedTuple):
    """`CptRows.value` and `CptRows.remainder`, and the second entries of two-state rows."""

    value: Floats
    remainder: Floats
    mirrored: Ints


class _RankedAlternatives(NamedTuple):
    """Arrays on [rank, 1, case]. Rank 0 is the leading alternative, and its rivals follow."""

    alternative: NDArray[np.int32]
    lead: Floats
    tied: Bools
    weights: Floats
    """[(target, complement), rank, 1, case], or empty if the gradients are not by state."""
    swapped: Bools
    """[1, case], as in `ConclusionRanking`."""


class FusedPass:
    """The compiled programs for one target. No parameter of the rows may have a degree above 1."""

    def __init__(
        self, rows: CptRows, parameters: Parameters, target: Target, cases: int, device: str
    ) -> None:
        """Start compiling, for batches of this many `cases`."""
        self._parameter_numbers = rows.parameters
        covariation = rows.covariation
        self._covariation = covariation._replace(
            rows=_TracedSegments.of(covariation.rows),
            cpts=_TracedSegments.of(covariation.cpts),
            zeros_by_row=_TracedSegments.of(covariation.zeros_by_row),
        )
        gradient = np.empty((len(covariation.value), cases))
        self._linear_terms = Fused(_linear_terms, (), (self._covariation, gradient), device)

        mirrored = np.flatnonzero(parameters.mirrored[rows.parameters])
        self._parameters = _ParameterArrays(rows.value, rows.remainder, mirrored)
        rule = None if target.rule is None else tuple(map(tuple, target.rule.tolist()))
        self._target = _StaticTarget(needs_state_gradients(target), rule, target.range)
        # Only the shapes and types of these example arguments matter.
        count = len(target.conclusion.alternatives)
        ranking = ConclusionRanking(
            weights=np.zeros((2, count, cases)),
            support=np.zeros((count, cases)),
            ranked_states=np.zeros((count, cases), np.int64),
            swapped=np.zeros(cases, bool),
        )
        term = np.empty((len(rows.value), cases))
        examples = self._parameters, self._by_rank(ranking), ((term, term, term),) * count
        self._slopes_and_regions = Fused(_slopes_and_regions, (self._target,), examples, device)

    def __call__(
        self, gradients: Iterable[Floats], ranking: ConclusionRanking
    ) -> tuple[LinearFunction, LinearFunction, Floats, Regions]:
        """Return P(y, e) and P(not y, e) as linear functions, the derivatives and the regions."""
        covariation = self._covariation
        alternatives = self._by_rank(ranking)
        functions = tuple(
            (*self._linear_terms(covariation, gradient), covariation.of_parameters(gradient))
            for gradient in gradients
        )
        joints, slopes, columns = self._slopes_and_regions(
            self._parameters, alternatives, functions
        )
        *_, flips_to = columns
        can_flip = np.flatnonzero(flips_to.max(axis=1) >= 0)
        low, high, distance, flips_to = (column.take(can_flip, axis=0) for column in columns)
        regions = Regions(low, high, distance, flips_to, self._parameter_numbers[can_flip])
        joint_target, joint_complement = (LinearFunction(*terms) for terms in joints or functions)
        return joint_target, joint_complement, slopes, regions

    def _by_rank(self, ranking: ConclusionRanking) -> _RankedAlternatives:
        lead, tied = leads(ranking.support)
        states = ranking.ranked_states[:, None]
        cases = np.arange(len(ranking.swapped))
        return _RankedAlternatives(
            alternative=states.astype(np.int32),
            lead=lead[states, cases],
            tied=tied[states, cases],
            weights=ranking.weights[:, states, cases] if self._target.by_state else np.empty(0),
            swapped=ranking.swapped[None],
        )


def _linear_terms(covariation: Covariation, gradient: Floats) -> tuple[Floats, Floats]:
    """Compute the two terms of a linear function that are not the gradient itself."""
    function = covariation.linear_function(gradient)
    return function.other_rows, function.covaried


def _slopes_and_regions(
    target: _StaticTarget,
    parameters: _ParameterArrays,
    alternatives: _RankedAlternatives,
    function_terms: Iterable[_Terms],
) -> tuple[list[_Terms], Floats, tuple[Floats, Floats, Floats, Ints]]:
    """Return the two joints, the derivatives and the columns of the regions.

    The list of joints is empty if the given functions are those two already, to avoid a copy.
    """
    functions = [LinearFunction(*terms) for terms in function_terms]
    joints = []
    if target.by_state:
        leader, *rivals = (function.ends for function in functions)
        joint_target, joint_complement = (
            reduce(add, map(mul, functions, weights)) for weights in alternatives.weights
        )
        for joint in (joint_target, joint_complement):
            joints.append((joint.other_rows, joint.covaried, joint.entry))
    else:
        joint_target, joint_complement = functions
        trailing, leader = trailing_and_leading(
            joint_target, joint_complement, target.rule, alternatives.swapped
        )
        rivals = [trailing]
    down = _first_rival(alternatives, rivals, leader, end=0)
    up = _first_rival(alternatives, rivals, leader, end=1)
    slopes = scaled_and_mirrored(
        derivative(joint_target, joint_complement), target.range, parameters.mirrored
    )
    return joints, slopes, region_columns(parameters.value, parameters.remainder, down, up)


def _first_rival(
    alternatives: _RankedAlternatives, rivals: list[Ends], leader: Ends, end: int
) -> Rival:
    """Find the first rival to overtake the leader as θ moves to `end`, which is 0 or 1."""
    xp = namespace(alternatives.lead)

    def rival(rank: int, support: Ends) -> Rival:
        excess = xp.where(beats(support[end], leader[end]), support[end] - leader[end], 0)
        return Rival(
            ratio=excess / alternatives.lead[rank],
            excess=excess,
            alternative=alternatives.alternative[rank],
            tied=alternatives.tied[rank],
        )

    return first_rival(rival(rank, support) for rank, support in enumerate(rivals, start=1))
