"""The one rule for ranking: lowest score first, and scores that only rounding tells apart keep
their given order. A measure that ranks largest first is negated. NaN is never ranked."""

from collections.abc import Callable

import numpy as np

from yodo_cli.model.arrays import Bools, Floats, Ints

_SAME = 1e-9
"""Scores this close, relative to their size, may differ by rounding only."""


def without_rounding(scores: Floats) -> Floats:
    """Keep 11 digits, so that equal scores stay equal however they were computed."""
    mantissa, exponent = np.frexp(scores)
    return np.ldexp(mantissa.round(11), exponent)


def rank_order(scores: Floats) -> Ints:
    """Give all positions in the order of their ranks, with those of NaN last."""
    return np.argsort(without_rounding(scores), kind="stable")


def top_positions(
    scores: Floats,
    count: int,
    groups_of: Callable[[Ints], Ints] | None = None,
    preferred: Callable[[Ints], Bools] | None = None,
) -> Ints:
    """Give the positions of the `count` lowest scores, in order.

    `groups_of` numbers the group of some positions, and only one member of each group is ranked.
    That is its lowest, or a `preferred` member with the same score.
    """
    ranked = np.flatnonzero(~np.isnan(scores))
    wanted = 2 * count + 1
    while True:
        # Sorting everything would cost more than all the rest on a large network.
        candidates = ranked
        if wanted < len(ranked):
            last = np.partition(scores[ranked], wanted)[wanted]
            candidates = ranked[scores[ranked] <= _widened(last)]
        candidates = candidates[rank_order(scores[candidates])]
        if groups_of is None or not len(candidates):
            return candidates[:count]
        _, first, group = np.unique(groups_of(candidates), return_index=True, return_inverse=True)
        if len(first) > count or len(candidates) == len(ranked):
            break
        wanted *= 8
    chosen = candidates[first]
    if preferred is not None:
        stands_in = preferred(candidates) & (scores[candidates] <= _widened(scores[chosen][group]))
        chosen[group[stands_in]] = candidates[stands_in]
    return chosen[np.argsort(first)][:count]


def top_positions_by_case(scores: Floats, count: int, blank: float) -> Ints:
    """Rank each case's `count` lowest scores, from [case, item] to positions on [case, rank].

    `blank` is the highest score, which many items may share. They fill up a case with too few.
    """
    cases, size = scores.shape
    count = min(count, size)
    if not count:
        return np.empty((cases, 0), np.int64)
    # Any bound on the last score will do, and the lowest of each eight give one much sooner.
    pool = scores
    if size >= 32 * count:
        pool = scores[:, : size // 8 * 8].reshape(cases, 8, -1).min(axis=1)
    last = np.partition(pool, count - 1, axis=1)[:, count - 1 : count]
    chosen = scores <= np.minimum(_widened(last), np.nextafter(blank, -np.inf))
    # Where too few have a score, the first positions hold enough of the blank ones.
    chosen[:, :count] |= last >= blank
    case, position = np.divmod(np.flatnonzero(chosen), size)
    order = np.lexsort((without_rounding(scores[case, position]), case))
    return position[order][np.searchsorted(case, np.arange(cases))[:, None] + np.arange(count)]


def _widened(scores: Floats) -> Floats:
    """Raise scores by as much as rounding could have."""
    return scores * np.where(scores < 0, 1 - _SAME, 1 + _SAME)
