"""Write a plan as data: the loops of its small steps for the kernel, between the dense steps.

A small step has one loop for each of its variables, and a loop has a stride in each of the step's
three tensors. The kernel writes out the shifts of the inner loops, as a block, and repeats that
block at every turn of the outer loops. A kernel that adds several terms of a sum in a turn takes
them from the first outer loop.
"""

import math
import struct
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from yodo_cli.engine.layout import padded
from yodo_cli.engine.plan import Plan, turns_per_term

BLOCK = 1024
"""The most products in a block."""
CALL_STEPS, CALL_LOOPS = 256, 1024
CALL_WORK = 2**24
"""Products in one call. Progress is reported, and Ctrl-C is heard, between calls."""
_RUN = 16
"""Entries that lie together, and so come from memory together."""
_SMALL = 128
"""A step of up to this many products has no outer loop."""
_A, _OUT = 1, 3
"""The columns of `KernelCall.loops` with the strides in a and in out."""


class Step(NamedTuple):
    """One row of `KernelCall.steps`."""

    a: Any
    b: Any
    out: Any
    a_adjoint: Any
    b_adjoint: Any
    out_adjoint: Any
    inner: Any
    """Its inner loops begin at this row of `KernelCall.loops`, and run on to the outer ones."""
    outer: Any
    last: Any
    """The row after its last loop."""
    begin: Any
    """Which turns of the outer loops to run: all, unless the step is too long for one call."""
    end: Any
    spent: Any
    """How many adjoints of `out` to clear afterwards."""


class KernelCall(NamedTuple):
    """One call of the kernel. The shapes are fixed, so one compiled program serves every plan."""

    steps: NDArray[np.uint64]
    """[CALL_STEPS, field of `Step`]"""
    loops: NDArray[np.uint64]
    """[CALL_LOOPS, (length, stride in a, stride in b, stride in out)]"""
    used: np.uint64


@dataclass(frozen=True, eq=False)
class Stage:
    task: KernelCall | int
    """A call of the kernel, or the number of a dense step."""
    work: int
    connected: bool
    """False for a part that is d-separated from the target, which the backward pass skips."""


class Schedule:
    """The `stages` of the forward pass in order. The backward pass runs them in reverse.

    With several `terms` it needs a schedule of its own, which has a step for each operand.
    """

    def __init__(self, plan: Plan, terms: int = 1, backward: bool = False) -> None:
        self.stages: list[Stage] = []
        self.terms = terms
        self._steps: list[tuple[int, ...]] = []
        self._loops: list[tuple[int, ...]] = []
        self._work, self._connected = 0, False
        self._most = max(CALL_WORK // (plan.columns * terms), BLOCK)
        strides, shifts = _strides(plan)
        layout, tree, count = plan.layout, plan.tree, len(plan.tree.inputs)
        values = [place + shift for place, shift in zip(layout.values, shifts, strict=False)]
        adjoints = [place + shift for place, shift in zip(layout.adjoints, shifts, strict=False)]
        self.root = values[-1], adjoints[-1]
        """Where the target's states begin, in each of the two buffers."""
        cards, sizes, connected, dense = tree.cards, tree.sizes, plan.connected, plan.dense
        for step in layout.order:
            (a, b), out, work = tree.path[step], count + step, tree.work[step]
            if connected[out] != self._connected:
                self._end_call()
                self._connected = connected[out]
            if step in dense:
                if connected[out] and out not in layout.standalone:
                    # A step without products, which clears the dense one's adjoints after it.
                    self._write((0, 0, 0, 0, 0, adjoints[out]), [], 0, (0, 0, padded(sizes[out])))
                self._end_call()
                self.stages.append(Stage(step, work, connected[out]))
                continue
            of_a, of_b, of_out = strides[a], strides[b], strides[out]
            loops: list[tuple[int, ...]] = []
            for v in of_a | of_b:
                loops.append((cards[v], of_a.get(v, 0), of_b.get(v, 0), of_out.get(v, 0)))
            places = values[a], values[b], values[out], adjoints[a], adjoints[b], adjoints[out]
            spent = padded(sizes[out])
            if work <= _SMALL and terms == 1:
                self._write(places, loops, len(loops), (0, 1, spent))
                self._work += work
                continue
            _order_for_cache(loops, (sizes[a], sizes[b], sizes[out]))
            if not backward:
                self._add(places, loops, work, spent, _OUT)
                continue
            if connected[a]:
                self._add(places, loops.copy(), work, spent, _A)
            if connected[b]:
                places = values[b], values[a], values[out], adjoints[b], adjoints[a], adjoints[out]
                loops = [(length, in_b, in_a, in_out) for length, in_a, in_b, in_out in loops]
                self._add(places, loops, work, 0 if connected[a] else spent, _A)
        self._end_call()

    def _add(
        self, places: tuple[int, ...], loops: list[tuple[int, ...]], work: int, spent: int, to: int
    ) -> None:
        """Write a step that has outer loops, in as many parts as it takes calls.

        `to` is the column of the loops with the strides in the tensor that the sums go to.
        """
        summed = [_take_sum(loops, to, self.terms)] if self.terms > 1 else []
        for length, *_ in summed:
            work = work // length * math.ceil(length / self.terms)
        inner, block = _choose_block(loops, work)
        loops[inner:inner] = summed
        turns, most = work // block, self._most // block
        for begin in range(0, turns, most):
            end = min(turns, begin + most)
            if self._work + (end - begin) * block > self._most:
                self._end_call()
            # The backward pass comes to the first turns last.
            self._write(places, loops, inner, (begin, end, 0 if begin else spent))
            self._work += (end - begin) * block

    def _write(
        self,
        places: tuple[int, ...],
        loops: list[tuple[int, ...]],
        inner: int,
        rest: tuple[int, ...],
    ) -> None:
        """Append a `Step`, whose first fields are the `places` and whose last are the `rest`."""
        if len(self._loops) + len(loops) > CALL_LOOPS or len(self._steps) == CALL_STEPS:
            self._end_call()
        first = len(self._loops)
        self._steps.append((*places, first, first + inner, first + len(loops), *rest))
        self._loops += loops

    def _end_call(self) -> None:
        if self._steps:
            steps = _table(self._steps, (CALL_STEPS, len(Step._fields)))
            call = KernelCall(
                steps, _table(self._loops, (CALL_LOOPS, 4)), np.uint64(len(self._steps))
            )
            self.stages.append(Stage(call, self._work, self._connected))
            self._steps, self._loops, self._work = [], [], 0


def _strides(plan: Plan) -> tuple[list[dict[int, int]], list[int]]:
    """Give each tensor's strides, innermost first, and how far in its observed states lie."""
    graph, layout = plan.graph, plan.layout
    whole = len(graph.families) if layout.in_place else 0
    every, cards, states = graph.all_cards, plan.tree.cards, graph.states
    all_strides, shifts = [], []
    for tensor, axes in enumerate(layout.axes):
        strides, stride, shift = {}, 1, 0
        for variable in reversed(axes):
            if tensor < whole and variable in states:
                shift += stride * states[variable][0]
                stride *= every[variable]
            else:
                strides[variable] = stride
                stride *= cards[variable]
        all_strides.append(strides)
        shifts.append(shift)
    return all_strides, shifts


def _order_for_cache(loops: list[tuple[int, ...]], sizes: tuple[int, int, int]) -> None:
    """Sort the loops, innermost first, to go through the largest tensor once and in its order.

    The loops that stay in place there come after its first few entries, which they use again.
    """
    largest = 1 + sizes.index(max(sizes))
    loops.sort(key=lambda loop: loop[largest] or _RUN)


def _take_sum(loops: list[tuple[int, ...]], to: int, terms: int) -> tuple[int, ...]:
    """Take out the loop that best fills turns of so many terms, of those that a sum runs over."""
    summed = [loop for loop in loops if not loop[to]]
    if not summed:
        return 1, 0, 0, 0
    loops.remove(best := min(summed, key=lambda loop: turns_per_term(loop[0], terms)))
    return best


def _choose_block(loops: list[tuple[int, ...]], work: int) -> tuple[int, int]:
    """Move the inner loops to the front. Gives their number, and the products in their block.

    Writing the block out costs about as much as running it, and an outer turn as ten products.
    """
    inner, block = 0, 1
    for at, (length, *_) in enumerate(loops):
        if block * length <= BLOCK and block * block < 16 * work:
            loops.insert(inner, loops.pop(at))
            inner, block = inner + 1, block * length
    return inner, block


def _table(rows: list[tuple[int, ...]], shape: tuple[int, int]) -> NDArray[np.uint64]:
    table = np.zeros(shape, np.uint64)
    struct.pack_into(f"{len(rows) * shape[1]}Q", table.data, 0, *chain.from_iterable(rows))
    return table
