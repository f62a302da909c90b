"""The groups of parameters with the longest gradient, found with a heap.

That length is sv_max, the steepest slope when all members move at once. See Ballester-Ripoll and
Leonelli, "The YODO algorithm" (IJAR 159, 2023).
"""

import heapq
import math
from itertools import pairwise

import numpy as np

from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.spelling import option

_MOST_WORK = 400_000
"""The number of groups times their size squared, which time and memory grow with."""


def top_groups(
    derivative: Floats, row: Ints, two_state: Bools, k: int, size: int = 2
) -> tuple[Ints, Floats]:
    """Find the `k` groups of `size` parameters from different rows with the largest sv_max.

    The arguments have the axis [parameter]; `row` tells the rows of the network apart. A two-state
    row takes part once, as its entry with the positive derivative. Gives the members on
    [group, member], strongest first, and each group's sv_max. There may be fewer than `k`.
    """
    strength = np.where(two_state, derivative, np.abs(derivative))
    # Each row passed over for a weaker one makes a better group, so few rows can take part.
    most = _MOST_WORK // size**2
    rows = _strongest_rows(strength, row, min(k, most + 1) + size - 1)
    if k > most and _count(rows, size, most + 1) > most:
        raise ResourceError(
            f"This query has more than {most:,} groups of {size}, which is the most that yodo "
            f"ranks. Ask for fewer with {option('k')}."
        )
    values = [strength[members].tolist() for members in rows]

    def entry(group: tuple[tuple[int, int], ...]) -> tuple[float, tuple[tuple[int, int], ...]]:
        return -math.hypot(*[values[at][member] for at, member in group]), group

    # A group is (row, member) for rising rows. Each is reached from one that is no worse.
    heap = [entry(tuple((at, 0) for at in range(size)))] if len(rows) >= size else []
    seen = set()
    groups: list[list[int]] = []
    lengths = []
    while heap and len(groups) < k:
        negated, group = heapq.heappop(heap)
        ordered = sorted(group, key=lambda pick: -values[pick[0]][pick[1]])
        groups.append([rows[at][member] for at, member in ordered])
        lengths.append(-negated)
        for place, (at, member) in enumerate(group):
            moves = [(at, member + 1)] if member + 1 < len(rows[at]) else []
            if member == 0 and at + 1 < (group[place + 1][0] if place + 1 < size else len(rows)):
                moves.append((at + 1, 0))
            for move in moves:
                successor = (*group[:place], move, *group[place + 1 :])
                if successor not in seen:
                    seen.add(successor)
                    heapq.heappush(heap, entry(successor))
    members = np.array(groups, np.int64).reshape(len(groups), size)
    return members, np.array(lengths, np.float64)


def _count(rows: list[list[int]], size: int, enough: int) -> int:
    """Count the groups of `size` members from different rows, until there are `enough`."""
    counts = [1] + [0] * size
    for members in rows:
        counts = [1, *(own + fewer * len(members) for fewer, own in pairwise(counts))]
        if counts[size] >= enough:
            break
    return counts[size]


def _strongest_rows(strength: Floats, row: Ints, count: int) -> list[list[int]]:
    """List the members of the `count` strongest rows, rows and members both by falling strength."""
    candidates = np.flatnonzero(strength > 0)
    wanted = 8 * count
    while True:
        # Sorting everything would cost more than all the rest on a large network.
        top = candidates
        if wanted < len(candidates):
            least = np.partition(strength[candidates], -wanted)[-wanted]
            top = candidates[strength[candidates] >= least]
        top = top[np.argsort(-strength[top], kind="stable")]
        rows: dict[int, list[int]] = {}
        for parameter, its_row in zip(top.tolist(), row[top].tolist(), strict=True):
            rows.setdefault(its_row, []).append(parameter)
            if len(rows) == count:
                return list(rows.values())
        if len(top) == len(candidates):
            return list(rows.values())
        wanted *= 8
