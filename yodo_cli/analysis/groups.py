"""The groups of parameters with the longest gradient, found by a best-first search.

That length is sv_max = sqrt(Σ (∂f/∂θ)²) over the members θ of a group: the steepest slope when
they all change at once. See Ballester-Ripoll and Leonelli, "The YODO algorithm" (IJAR 159, 2023).
"""

import heapq
import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.spelling import option

_MOST_WORK = 400_000
"""The number of groups times their size squared, which time and memory grow with."""

_RankedGroup = tuple[tuple[int, int], ...]
"""For each member, the rank of its row and its rank in that row. The rows' ranks rise."""


def top_groups(
    derivative: Floats, row: Ints, two_state: Bools, k: int, size: int = 2
) -> tuple[Ints, Floats]:
    """Find the `k` groups of `size` parameters from different rows with the largest sv_max.

    The arguments have the axis [parameter], and `row` numbers the rows of all CPTs. A two-state
    row takes part once, as its entry with the positive derivative. Gives the members on
    [group, member], steepest first, and each group's sv_max. There may be fewer than `k`.
    """
    steepness = np.where(two_state, derivative, np.abs(derivative))
    most = _MOST_WORK // size**2
    # Any steeper row that a group leaves out gives a better group. So the first k groups use only
    # the k + size - 1 steepest rows.
    rows = _steepest_rows(steepness, row, min(k, most + 1) + size - 1)
    if k > most and _count_groups(rows, size, most + 1) > most:
        raise ResourceError(
            f"This query has more than {most:,} groups of {size}, which is the most that yodo "
            f"ranks. Ask for fewer with {option('k')}."
        )
    slopes = [steepness[members].tolist() for members in rows]

    def heap_entry(group: _RankedGroup) -> tuple[float, _RankedGroup]:
        return -math.hypot(*[slopes[rank][member] for rank, member in group]), group

    best = tuple((rank, 0) for rank in range(size))
    heap = [heap_entry(best)] if len(rows) >= size else []
    seen = set()
    groups: list[list[int]] = []
    sv_max = []
    while heap and len(groups) < k:
        negated, group = heapq.heappop(heap)
        steepest_first = sorted(group, key=lambda ranks: -slopes[ranks[0]][ranks[1]])
        groups.append([rows[rank][member] for rank, member in steepest_first])
        sv_max.append(-negated)
        for successor in _successors(group, rows):
            if successor not in seen:
                seen.add(successor)
                heapq.heappush(heap, heap_entry(successor))
    members = np.array(groups, np.int64).reshape(len(groups), size)
    return members, np.array(sv_max, np.float64)


def _successors(group: _RankedGroup, rows: list[list[int]]) -> Iterator[_RankedGroup]:
    """Replace one member by the next of its row, or by the first of the next free row.

    No successor is better than its group, and every group is reached from the best one.
    """
    for position, (rank, member) in enumerate(group):
        before, after = group[:position], group[position + 1 :]
        if member + 1 < len(rows[rank]):
            yield (*before, (rank, member + 1), *after)
        next_taken = after[0][0] if after else len(rows)
        if member == 0 and rank + 1 < next_taken:
            yield (*before, (rank + 1, 0), *after)


def _count_groups(rows: list[list[int]], size: int, enough: int) -> int:
    """Count the groups of `size` members from different rows, until there are `enough`."""
    # counts[n] is the number of groups of n members from the rows so far.
    counts = [1] + [0] * size
    for members in rows:
        counts = [1, *(same + smaller * len(members) for smaller, same in pairwise(counts))]
        if counts[size] >= enough:
            break
    return counts[size]


def _steepest_rows(steepness: Floats, row: Ints, count: int) -> list[list[int]]:
    """List the members of the `count` steepest rows, rows and members both by falling steepness.

    Unlike `analysis.ranking`, this sorts exactly. Otherwise a successor could be better than its
    group by a rounding error.
    """
    influential = np.flatnonzero(steepness > 0)
    wanted = 8 * count
    while True:
        # Sorting everything would cost more than all the rest on a large network.
        candidates = influential
        if wanted < len(influential):
            least = np.partition(steepness[influential], -wanted)[-wanted]
            candidates = influential[steepness[influential] >= least]
        candidates = candidates[np.argsort(-steepness[candidates], kind="stable")]
        rows: dict[int, list[int]] = {}
        for parameter, row_id in zip(candidates.tolist(), row[candidates].tolist(), strict=True):
            rows.setdefault(row_id, []).append(parameter)
            if len(rows) == count:
                return list(rows.values())
        if len(candidates) == len(influential):
            return list(rows.values())
        wanted *= 8
