"""The pairs of parameters with the longest gradient, for many cases at once."""

import numpy as np

from yodo_cli.analysis.groups import top_groups
from yodo_cli.analysis.ranking import top_positions_by_case
from yodo_cli.model.arrays import Bools, Floats, Ints

_SPARE = 12
"""Candidates beyond the number of pairs, for the siblings that the strongest cannot pair with."""


def candidates_for(pairs: int, longest_row: int) -> int:
    """Say how many of the steepest parameters `top_pairs` wants. A two-state row takes two."""
    return 2 * (pairs + min(longest_row, _SPARE) + 1)


def top_pairs(
    derivative: Floats, steepest: Ints, row: Ints, two_state: Bools, k: int
) -> tuple[Ints, Floats]:
    """Do as `top_groups` for each case, from the `steepest` parameters on [case, candidate].

    `derivative` has the axes [parameter, case]. Gives the members on [case, rank, member], and
    sv_max on [case, rank], which is 0 past the last pair that exists.
    """
    cases, size = np.arange(len(steepest))[:, None], len(derivative)
    members, sv_max = np.zeros((len(cases), k, 2), np.int64), np.zeros((len(cases), k))
    if size < 2:
        return members, sv_max
    slopes = derivative[steepest, cases]
    strength = np.where(two_state[steepest], slopes.clip(0), np.abs(slopes))
    order = np.argsort(-strength, axis=1, kind="stable")
    # No parameter that is left out is stronger than this.
    beyond = np.abs(slopes[:, -1]) * (steepest.shape[1] < size)
    count = order.shape[1] if order.shape[1] == size <= 2 * k else order.shape[1] // 2 - 1
    if count < order.shape[1]:
        beyond = np.maximum(beyond, strength[cases[:, 0], order[:, count]])
    strength, top = strength[cases, order[:, :count]], steepest[cases, order[:, :count]]
    a, b = np.triu_indices(count, 1)
    rows = row[top]
    lengths = np.hypot(strength[:, a], strength[:, b])
    lengths *= (rows[:, a] != rows[:, b]) & (strength[:, b] > 0)
    best = top_positions_by_case(-lengths, k, 0.0)
    found = best.shape[1]
    members[:, :found, 0], members[:, :found, 1] = top[cases, a[best]], top[cases, b[best]]
    sv_max[:, :found] = lengths[cases, best]
    doubtful = (beyond > 0) & (sv_max[:, -1] < np.hypot(strength[:, 0], beyond))
    for case in np.flatnonzero(doubtful):
        groups, exact = top_groups(derivative[:, case], row, two_state, k)
        members[case, : len(exact)], sv_max[case, : len(exact)] = groups, exact
    return members, sv_max
