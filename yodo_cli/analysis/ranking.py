"""The one rule for ranking: the lowest score comes first, and equal scores keep their given order.

A measure that ranks largest first is negated, and NaN is never ranked. In a ranking that is shown,
scores that only rounding tells apart are equal. The rows of a stored table are sorted to the last
digit, since programs rely on its column being sorted.
"""

from collections.abc import Callable

import numpy as np

from yodo_cli.model.arrays import Bools, Floats, Ints

_TIE_TOLERANCE = 1e-9
"""Scores this close, relative to their size, may differ by rounding only."""


def without_rounding(scores: Floats) -> Floats:
    """Round to 11 digits, so that equal scores stay equal however they were computed."""
    mantissa, exponent = np.frexp(scores)
    return np.ldexp(mantissa.round(11), exponent)


def exact_order(scores: Floats, *tie_breaks: Floats) -> Ints:
    """Sort all positions by their scores to the last digit, with those of NaN last.

    Equal scores are ordered by the first of the `tie_breaks`, then by the second, and so on.
    """
    return np.lexsort([*reversed(tie_breaks), scores])


def rank_order(scores: Floats, *tie_breaks: Floats) -> Ints:
    """Give the `exact_order`, except that rounding alone changes no rank."""
    return exact_order(*map(without_rounding, (scores, *tie_breaks)))


def top_positions(
    scores: Floats,
    count: int,
    groups_of: Callable[[Ints], Ints] | None = None,
    preferred: Callable[[Ints], Bools] | None = None,
) -> Ints:
    """Return the positions of the `count` lowest scores, in order.

    `groups_of` maps positions to group numbers, and only one member of each group is ranked.
    That is its lowest, or a `preferred` member with the same score.
    """
    ranked = np.flatnonzero(~np.isnan(scores))
    candidate_count = 2 * count + 1
    while True:
        # Sorting everything would cost more than all the rest on a large network.
        candidates = ranked
        if candidate_count < len(ranked):
            cutoff = np.partition(scores[ranked], candidate_count)[candidate_count]
            candidates = ranked[scores[ranked] <= _tie_limit(cutoff)]
        candidates = candidates[rank_order(scores[candidates])]
        if groups_of is None or not len(candidates):
            return candidates[:count]
        _, first, group = np.unique(groups_of(candidates), return_index=True, return_inverse=True)
        if len(first) > count or len(candidates) == len(ranked):
            break
        candidate_count *= 8
    chosen = candidates[first]
    if preferred is not None:
        replaces = preferred(candidates) & (scores[candidates] <= _tie_limit(scores[chosen][group]))
        chosen[group[replaces]] = candidates[replaces]
    return chosen[np.argsort(first)][:count]


def top_positions_by_case(scores: Floats, count: int, blank: float) -> Ints:
    """Rank each case's `count` lowest scores, from [case, item] to positions on [case, rank].

    `blank` is the highest score, which many items may have. They pad a case with too few others.
    """
    cases, size = scores.shape
    count = min(count, size)
    if not count:
        return np.empty((cases, 0), np.int64)
    # Any upper bound on the cutoff will do, and the minima of groups of eight give one much faster.
    pool = scores
    if size >= 32 * count:
        pool = scores[:, : size // 8 * 8].reshape(cases, 8, -1).min(axis=1)
    cutoff = np.partition(pool, count - 1, axis=1)[:, count - 1 : count]
    chosen = scores <= np.minimum(_tie_limit(cutoff), np.nextafter(blank, -np.inf))
    # Where too few items have a score, the first `count` positions include enough blank ones.
    chosen[:, :count] |= cutoff >= blank
    case, position = np.divmod(np.flatnonzero(chosen), size)
    order = np.lexsort((scores[case, position], case))
    case_starts = np.searchsorted(case, np.arange(cases))
    return position[order][case_starts[:, None] + np.arange(count)]


def _tie_limit(scores: Floats) -> Floats:
    """Return the highest score that would still tie with each of these."""
    return scores * np.where(scores < 0, 1 - _TIE_TOLERANCE, 1 + _TIE_TOLERANCE)
