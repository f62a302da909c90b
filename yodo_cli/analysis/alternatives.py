"""The alternatives of a conclusion in each case: which one leads, and which are its rivals."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from yodo_cli.analysis.formulas import LinearFunction
from yodo_cli.analysis.regions import Ends
from yodo_cli.model.arrays import Bools, Floats, Ints, namespace
from yodo_cli.model.conclusions import leaders
from yodo_cli.model.targets import MEAN, Target

_SupportWeights = Floats | Sequence[Sequence[float]]
"""`Target.rule`, on [alternative, (target, complement)]."""


class ConclusionRanking(NamedTuple):
    """Which alternative leads in each case, and how the result weights the target's states."""

    weights: Floats
    """[(target, complement), state, case]: the two joints as weighted sums of P(state, e)."""
    support: Floats
    """[alternative, case]"""
    ranked_states: Ints
    """[rank, case]: the leading alternative, and then its rivals in the order of their states."""
    swapped: Bools
    """[case]: of two alternatives, the second one leads. See `trailing_and_leading`."""

    @classmethod
    def of(cls, target: Target, posterior: Floats) -> "ConclusionRanking":
        state_count, case_count = posterior.shape
        support = target.conclusion.support(posterior)
        leader = leaders(support).argmax(axis=0)
        target_state = leader if target.state is None else np.full(case_count, target.state)
        if target.rule is None and target.kind != MEAN:
            is_target = np.arange(state_count)[:, None] == target_state
            weights = np.array([is_target, ~is_target], np.float64)
        else:
            weights = target.fractions[:, :, None].repeat(case_count, axis=2)
        rivals = np.arange(len(support) - 1)[:, None]
        ranked_states = np.concatenate([leader[None], rivals + (rivals >= leader)])
        swapped = leader != target_state if target.rule is None else leader == 1
        return cls(weights, support, ranked_states, swapped)


def needs_state_gradients(target: Target) -> bool:
    """Test whether the conclusion needs a gradient for each state, or only the two joints'."""
    return target.rule is None and (len(target.outcomes) != 2 or target.kind == MEAN)


def trailing_and_leading(
    joint_target: LinearFunction,
    joint_complement: LinearFunction,
    rule: _SupportWeights | None,
    swapped: Bools,
) -> tuple[Ends, Ends]:
    """Return the supports of the trailing and of the leading one of two alternatives.

    Without a `rule` the alternatives are the target and its complement. With one, each is a
    weighted sum of those. The first alternative leads in the cases that are not `swapped`.
    """
    first, second = joint_target.ends, joint_complement.ends
    if rule is not None:
        first, second = [_weighted_ends([first, second], weights) for weights in rule]
    return _where(swapped, first, second), _where(swapped, second, first)


def _weighted_ends(joints: list[Ends], weights: Floats | Sequence[float]) -> Ends:
    """Compute a weighted sum of linear functions, skipping those of weight 0."""

    def weighted_sum(values: tuple[Floats, ...]) -> Floats:
        terms = [value * weight for value, weight in zip(values, weights, strict=True) if weight]
        return reduce(add, terms) if terms else 0 * values[0]

    at_zero, at_one = zip(*joints, strict=True)
    return weighted_sum(at_zero), weighted_sum(at_one)


def _where(cases: Bools, if_true: Ends, if_false: Ends) -> Ends:
    """Choose case by case, without a copy if NumPy's cases all agree."""
    xp = namespace(cases)
    if xp is np and (cases.all() or not cases.any()):
        return if_true if cases[0] else if_false
    return xp.where(cases, if_true[0], if_false[0]), xp.where(cases, if_true[1], if_false[1])
