"""Choose the order of the steps, each tensor's axis order, and its slots in the two buffers."""

from collections.abc import Set
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from yodo_cli.engine.factor_graph import FactorGraph
from yodo_cli.engine.tree import Tree
from yodo_cli.model.arrays import Scope

BOTH, LEFT, RIGHT = range(3)
"""The role of a result's axis: which of the two operands have it."""
ALIGNED = 8
"""A step's adjoints take a multiple of this many slots, which are cleared together."""


class MatrixShape(NamedTuple):
    """A step as a batched matrix product, `[both, left, summed] x [both, right, summed]`."""

    axes: tuple[tuple[int, int], ...]
    """The result's axes as (role, size). Adjacent axes of the same role are merged."""
    summed: int
    """The joint size of the axes that are summed out."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Both buffers begin with the differentiated factors, and use the same axis orders."""

    order: list[int]
    """The steps as they run: those that are d-separated first, and otherwise depth first."""
    in_place: bool
    """The inputs are whole, unpermuted factors, and the strides skip the unobserved states."""
    axes: list[Scope]
    """For each tensor, outermost first."""
    shapes: dict[int, MatrixShape]
    """For each dense step."""
    standalone: set[int]
    """The tensors that pass from one dense step to another, as arrays outside the buffers."""
    values: list[int]
    """Each tensor's first slot among the values, and then their total."""
    adjoints: list[int]
    """The same among the adjoints, where tensors that are not needed together share slots."""


def lay_out(
    graph: FactorGraph, tree: Tree, connected: list[bool], dense: Set[int], sliced: bool
) -> Layout:
    """Lay out a tree of the factor graph. `connected` marks the tensors that need adjoints."""
    input_count, path = len(tree.inputs), tree.path
    top_down = []
    pending = [input_count + len(path) - 1]
    while pending:
        step = pending.pop() - input_count
        if step >= 0:
            top_down.append(step)
            pending += path[step]
    # The sort is stable, so each of the two groups stays in depth-first order.
    order = top_down[::-1]
    order.sort(key=connected[input_count:].__getitem__)

    has_state_subsets = any(len(states) > 1 for states in graph.states.values())
    in_place = not (dense or sliced or has_state_subsets)
    axes = list(tree.scopes)
    slot_counts = list(tree.sizes)
    if in_place:
        axes[:input_count] = graph.families
        slot_counts[:input_count] = graph.sizes
    shapes = {step: _as_matrices(tree, step, axes) for step in sorted(dense, reverse=True)}
    standalone = {
        tensor for step in dense for tensor in path[step] if tensor - input_count in dense
    }
    for tensor in standalone:
        slot_counts[tensor] = 0
    values = [0, *accumulate(slot_counts)]
    factor_slots = values[: len(graph.differentiated) + 1]
    adjoints = _allocate_adjoints(tree, top_down, connected, slot_counts, factor_slots)
    return Layout(order, in_place, axes, shapes, standalone, values, adjoints)


def _as_matrices(tree: Tree, step: int, axes: list[Scope]) -> MatrixShape:
    """Order the `axes` of a dense step's operands as it reads them, given those of its result.

    No operand is then ever transposed, so a step costs at most one transpose, of its result.
    """
    a, b, out = tree.tensors(step)
    left, right = tree.scopes[a], tree.scopes[b]
    groups: tuple[list[int], ...] = ([], [], [])
    merged: list[tuple[int, int]] = []
    previous_role = None
    for variable in axes[out]:
        if variable not in left:
            role = RIGHT
        elif variable not in right:
            role = LEFT
        else:
            role = BOTH
        groups[role].append(variable)
        size = 1
        if role == previous_role:
            _, size = merged.pop()
        merged.append((role, size * tree.cards[variable]))
        previous_role = role
    summed = [variable for variable in left if variable not in axes[out]]
    axes[a] = (*groups[BOTH], *groups[LEFT], *summed)
    axes[b] = (*groups[BOTH], *groups[RIGHT], *summed)
    return MatrixShape(tuple(merged), tree.work[step] // tree.sizes[out])


def _allocate_adjoints(
    tree: Tree,
    top_down: list[int],
    connected: list[bool],
    slot_counts: list[int],
    factor_slots: list[int],
) -> list[int]:
    """Compute `Layout.adjoints`. A result's slots are reused once its step is differentiated.

    The buffer has four parts:

    1. The differentiated factors. `factor_slots` has their first slots, and then their end.
    2. One slot that stays 0.
    3. Two stacks that grow towards each other. A step pops its result from one, and pushes its
       operands on the other.
    4. A scratch area for all the tensors whose adjoints are never read.
    """
    input_count = len(tree.inputs)
    root = len(slot_counts) - 1
    # For each result: its stack, which is 0 or 1, and its offset from the base of that stack.
    stacked = {root: (0, 0)} if top_down and connected[root] else {}
    heights = [padded(slot_counts[root]), 0]
    peak = heights[0]
    scratch_size = slot_counts[root]
    for step in top_down:
        if not connected[input_count + step]:
            continue
        stack, offset = stacked[input_count + step]
        other_stack = 1 - stack
        for tensor in tree.path[step]:
            if not connected[tensor]:
                scratch_size = max(scratch_size, slot_counts[tensor])
            elif tensor >= input_count:
                stacked[tensor] = other_stack, heights[other_stack]
                heights[other_stack] += padded(slot_counts[tensor])
        peak = max(peak, heights[0] + heights[1])
        heights[stack] = offset
    stacks_start = factor_slots[-1] + 1
    stacks_end = stacks_start + peak
    slots = factor_slots[:-1]
    slots += [stacks_end] * (len(slot_counts) - len(slots))
    for tensor, (stack, offset) in stacked.items():
        if stack == 0:
            slots[tensor] = stacks_start + offset
        else:
            slots[tensor] = stacks_end - offset - padded(slot_counts[tensor])
    return [*slots, stacks_end + scratch_size]


def padded(size: int) -> int:
    """Round up to a multiple of `ALIGNED`."""
    return size + -size % ALIGNED
