"""The pairs of parameters with the longest gradient, for many cases at once."""

import numpy as np

from yodo_cli.analysis.groups import top_groups
from yodo_cli.analysis.ranking import top_positions_by_case
from yodo_cli.model.arrays import Bools, Floats, Ints

_SPARE = 12
"""Extra candidates, because the steepest parameter cannot pair with the others of its row."""


def candidates_for(pairs: int, longest_row: int) -> int:
    """Say how many of the steepest parameters `top_pairs` wants. A two-state row takes two."""
    return 2 * (pairs + min(longest_row, _SPARE) + 1)


def top_pairs(
    derivative: Floats, steepest: Ints, row: Ints, two_state: Bools, k: int
) -> tuple[Ints, Floats]:
    """Do as `top_groups` for each case, from the `steepest` parameters on [case, candidate].

    `derivative` has the axes [parameter, case]. Gives the members on [case, rank, member], and
    sv_max on [case, rank], which is 0 past the last pair that exists.

    All pairs of the best candidates are compared. A case in which a parameter outside those could
    make a better pair is searched again by `top_groups`.
    """
    parameter_count = len(derivative)
    case_count, candidate_count = steepest.shape
    members = np.zeros((case_count, k, 2), np.int64)
    sv_max = np.zeros((case_count, k))
    if parameter_count < 2:
        return members, sv_max
    cases = np.arange(case_count)[:, None]
    slopes = derivative[steepest, cases]
    steepness = np.where(two_state[steepest], slopes.clip(0), np.abs(slopes))
    order = np.argsort(-steepness, axis=1, kind="stable")

    # [case]: no parameter that is left unpaired is steeper than this.
    left_out = np.abs(slopes[:, -1]) if candidate_count < parameter_count else np.zeros(case_count)
    if candidate_count == parameter_count <= 2 * k:
        paired_count = candidate_count
    else:
        # Up to half of the candidates are the second entries of two-state rows.
        paired_count = candidate_count // 2 - 1
        left_out = np.maximum(left_out, steepness[cases[:, 0], order[:, paired_count]])
    steepness = steepness[cases, order[:, :paired_count]]
    paired = steepest[cases, order[:, :paired_count]]

    first, second = np.triu_indices(paired_count, 1)
    rows = row[paired]
    lengths = np.hypot(steepness[:, first], steepness[:, second])
    lengths *= (rows[:, first] != rows[:, second]) & (steepness[:, second] > 0)
    best = top_positions_by_case(-lengths, k, 0.0)
    ranked = best.shape[1]
    members[:, :ranked, 0] = paired[cases, first[best]]
    members[:, :ranked, 1] = paired[cases, second[best]]
    sv_max[:, :ranked] = lengths[cases, best]

    uncertain = (left_out > 0) & (sv_max[:, -1] < np.hypot(steepness[:, 0], left_out))
    for case in np.flatnonzero(uncertain):
        groups, exact = top_groups(derivative[:, case], row, two_state, k)
        members[case, : len(exact)] = groups
        sv_max[case, : len(exact)] = exact
    return members, sv_max
