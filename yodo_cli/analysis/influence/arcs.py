"""The strength of an arc: how far apart the parent's states can put the child's distribution.

This is the edge strength of the R package bnmonitor: the largest total variation distance between
two rows of the child's CPT that differ only in that parent. With u for the other parents' states,

    strength = max over x, x', u of ½ Σ_y |P(y | x, u) - P(y | x', u)|
"""

from collections.abc import Iterator

import numpy as np

from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import NOISY_MAX, Network, Node


def strengths(network: Network, child: Node) -> list[float]:
    """Give the strength of the arc from each parent, or NaN if the child has no CPT."""
    if child.table is None:
        return [np.nan] * len(child.parents)
    if child.kind == NOISY_MAX:
        return list(map(_diameter, _with_others_off(child, child.table)))
    table = child.table.reshape(
        *(len(network.nodes[parent].states) for parent in child.parents), -1
    )
    return [_diameter(table.swapaxes(0, axis)) for axis in range(len(child.parents))]


def _diameter(rows: Floats) -> float:
    """Find the largest distance along the first axis of [parent's state, ..., child's state]."""
    distances = (
        np.abs(rows[state + 1 :] - rows[state]).sum(axis=-1).max() for state in range(len(rows) - 1)
    )
    return min(float(max(distances, default=0.0)) / 2, 1.0)


def _with_others_off(child: Node, columns: Floats) -> Iterator[Floats]:
    """Give for each parent of a noisy-MAX node the rows in which every other parent is off.

    Another cause passes both rows through one channel, which cannot raise their distance. So the
    largest is among these rows, and the whole CPT is never built.
    """
    leak = columns[-1]
    first = 0
    for order in child.strengths:
        links = columns[first : first + len(order)]
        first += len(order)
        # The child takes the lower-numbered of the link's state L and the leak's state K:
        # P(y) = P(L = y) P(K ≥ y) + P(L > y) P(K = y).
        yield links * _tail_sums(leak) + (_tail_sums(links) - links) * leak


def _tail_sums(rows: Floats) -> Floats:
    return np.cumsum(rows[..., ::-1], axis=-1)[..., ::-1]
