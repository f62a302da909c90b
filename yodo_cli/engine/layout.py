"""Choose the order of the steps, each tensor's axis order, and its places in the two buffers."""

from collections.abc import Set
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from yodo_cli.engine.factor_graph import FactorGraph
from yodo_cli.engine.tree import Tree
from yodo_cli.model.arrays import Scope

BOTH, LEFT, RIGHT = range(3)
ALIGNED = 8
"""A step's adjoints take a multiple of this many slots, which are cleared together."""


class MatrixShape(NamedTuple):
    """A step as a batched matrix product, `[both, left, summed] x [both, right, summed]`."""

    axes: tuple[tuple[int, int], ...]
    """The result's axes as (role, size). Neighbours with one role are merged."""
    summed: int


@dataclass(frozen=True, eq=False)
class Layout:
    """Both buffers begin with the differentiated factors, and give a tensor one axis order."""

    order: list[int]
    """The steps as they run: those that are d-separated first, and otherwise depth first."""
    in_place: bool
    """The inputs are whole tables as the network has them, and strides skip what is observed."""
    axes: list[Scope]
    """For each tensor, outermost first."""
    shapes: dict[int, MatrixShape]
    """For each dense step."""
    standalone: set[int]
    """The tensors that one dense step hands to another, as arrays outside the buffers."""
    values: list[int]
    """Each tensor's first slot among the values, and then their total."""
    adjoints: list[int]
    """The same among the adjoints, where tensors that are not needed together share slots."""


def lay_out(
    graph: FactorGraph, tree: Tree, connected: list[bool], dense: Set[int], sliced: bool
) -> Layout:
    """Lay out a tree of the problem, where `connected` says which tensors need adjoints."""
    count, path = len(tree.inputs), tree.path
    downwards, pending = [], [count + len(path) - 1]
    while pending:
        if (step := pending.pop() - count) >= 0:
            downwards.append(step)
            pending += path[step]
    order = downwards[::-1]
    order.sort(key=connected[count:].__getitem__)
    in_place = not (dense or sliced or any(len(left) > 1 for left in graph.states.values()))
    axes, room = list(tree.scopes), list(tree.sizes)
    if in_place:
        axes[:count], room[:count] = graph.families, graph.sizes
    shapes = {step: _as_matrices(tree, step, axes) for step in sorted(dense, reverse=True)}
    standalone = {tensor for step in dense for tensor in path[step] if tensor - count in dense}
    for tensor in standalone:
        room[tensor] = 0
    values = [0, *accumulate(room)]
    adjoints = _share_slots(
        tree, downwards, connected, room, values[: len(graph.differentiated) + 1]
    )
    return Layout(order, in_place, axes, shapes, standalone, values, adjoints)


def _as_matrices(tree: Tree, step: int, axes: list[Scope]) -> MatrixShape:
    """Order the `axes` of a dense step's operands as it reads them, given those of its result.

    No operand is then ever transposed, so a step costs at most one transpose, of its result.
    """
    (a, b), out = tree.path[step], len(tree.inputs) + step
    left, right = tree.scopes[a], tree.scopes[b]
    groups: tuple[list[int], ...] = ([], [], [])
    merged: list[tuple[int, int]] = []
    for variable in axes[out]:
        role = RIGHT if variable not in left else BOTH if variable in right else LEFT
        groups[role].append(variable)
        size = merged.pop()[1] if merged and merged[-1][0] == role else 1
        merged.append((role, size * tree.cards[variable]))
    summed = [variable for variable in left if variable not in axes[out]]
    axes[a] = (*groups[BOTH], *groups[LEFT], *summed)
    axes[b] = (*groups[BOTH], *groups[RIGHT], *summed)
    return MatrixShape(tuple(merged), tree.work[step] // tree.sizes[out])


def _share_slots(
    tree: Tree,
    downwards: list[int],
    connected: list[bool],
    room: list[int],
    differentiated: list[int],
) -> list[int]:
    """Place the adjoints, handing a result's slots on once its step has been differentiated.

    `differentiated` has the places of the differentiated factors, and then their end, where one
    slot stays 0. The results follow on two stacks that grow towards each other: a step takes its
    result off one, and puts its operands on the other. Last comes one place for all that needs no
    adjoints.
    """
    count, path, root = len(tree.inputs), tree.path, len(room) - 1
    below = {root: (0, 0)} if downwards and connected[root] else {}
    heights = [padded(room[root]), 0]
    peak, unread = heights[0], room[root]
    for step in downwards:
        if connected[count + step]:
            side, height = below[count + step]
            for tensor in path[step]:
                if not connected[tensor]:
                    unread = max(unread, room[tensor])
                elif tensor >= count:
                    below[tensor] = 1 - side, heights[1 - side]
                    heights[1 - side] += padded(room[tensor])
            peak = max(peak, heights[0] + heights[1])
            heights[side] = height
    first = differentiated[-1] + 1
    end = first + peak
    places = differentiated[:-1] + [end] * (len(room) + 1 - len(differentiated))
    for tensor, (side, height) in below.items():
        places[tensor] = end - height - padded(room[tensor]) if side else first + height
    return [*places, end + unread]


def padded(size: int) -> int:
    return size + -size % ALIGNED
