"""Encode a plan as data: the loops of its small steps for the kernel, between the dense steps.

A small step has one loop for each of its variables, and a loop has a stride in each of the step's
three tensors. The kernel unrolls the inner loops into a block of shifts, and runs that block in
every iteration of the outer loops. When it adds several terms of a sum in one iteration, it takes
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
from yodo_cli.engine.plan import Plan, iterations_per_term

BLOCK = 1024
"""The maximum number of products in a block."""
CALL_STEPS, CALL_LOOPS = 256, 1024
"""The maximum number of steps and of loops in one call of the kernel."""
CALL_WORK = 2**24
"""The maximum number of products in one call. Progress and Ctrl-C are handled between calls."""
_CACHE_RUN = 16
"""So many consecutive entries are fetched from memory together."""
_MAX_INNER_WORK = 128
"""A step of up to this many products has no outer loop."""

_Loop = tuple[int, ...]
"""A row of `KernelCall.loops`. It is a plain tuple, since a large plan makes very many."""
LOOP_FIELDS = 4
LENGTH, STRIDE_A, STRIDE_B, STRIDE_OUT = range(LOOP_FIELDS)


class Step(NamedTuple):
    """One row of `KernelCall.steps`. The first six fields are the first slots of its tensors."""

    a: Any
    b: Any
    out: Any
    a_adjoint: Any
    b_adjoint: Any
    out_adjoint: Any
    inner: Any
    """The row of `KernelCall.loops` at which its inner loops begin."""
    outer: Any
    """The row at which its outer loops begin."""
    last: Any
    """The row after its last loop."""
    begin: Any
    """The first iteration of the outer loops to run. A long step is split over several calls."""
    end: Any
    """The iteration after the last one to run."""
    clear_count: Any
    """How many adjoints of `out` the backward pass resets to 0 afterwards."""


class KernelCall(NamedTuple):
    """One call of the kernel. The shapes are fixed, so one compiled program serves every plan."""

    steps: NDArray[np.uint64]
    """[CALL_STEPS, field of `Step`]"""
    loops: NDArray[np.uint64]
    """[CALL_LOOPS, (length, stride in a, stride in b, stride in out)]"""
    step_count: np.uint64


@dataclass(frozen=True, eq=False)
class Stage:
    """One call of a compiled program, with its `work` in products."""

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
        self._max_call_work = max(CALL_WORK // (plan.columns * terms), BLOCK)
        # These four describe the call that is being built.
        self._steps: list[tuple[int, ...]] = []
        self._loops: list[_Loop] = []
        self._work = 0
        self._connected = False

        layout, tree = plan.layout, plan.tree
        strides, shifts = _strides(plan)
        values = [slot + shift for slot, shift in zip(layout.values, shifts, strict=False)]
        adjoints = [slot + shift for slot, shift in zip(layout.adjoints, shifts, strict=False)]
        self.root_value, self.root_adjoint = values[-1], adjoints[-1]
        """The first slot of the result, in each of the two buffers."""
        cards, sizes, input_count = tree.cards, tree.sizes, len(tree.inputs)
        connected, dense = plan.connected, plan.dense
        for step in layout.order:
            a, b = tree.path[step]
            out = input_count + step
            work = tree.work[step]
            clear_count = padded(sizes[out])
            if connected[out] != self._connected:
                self._end_call()
                self._connected = connected[out]
            if step in dense:
                if connected[out] and out not in layout.standalone:
                    # The backward pass runs this empty step after the dense one, to clear adjoints.
                    only_out_adjoint = (0, 0, 0, 0, 0, adjoints[out])
                    self._append(only_out_adjoint, [], 0, begin=0, end=0, clear_count=clear_count)
                self._end_call()
                self.stages.append(Stage(step, work, connected[out]))
                continue
            in_a, in_b, in_out = strides[a], strides[b], strides[out]
            loops: list[_Loop] = []
            for v in in_a | in_b:
                loops.append((cards[v], in_a.get(v, 0), in_b.get(v, 0), in_out.get(v, 0)))
            slots = values[a], values[b], values[out], adjoints[a], adjoints[b], adjoints[out]
            if work <= _MAX_INNER_WORK and terms == 1:
                self._append(slots, loops, len(loops), begin=0, end=1, clear_count=clear_count)
                self._work += work
                continue
            _order_for_cache(loops, (sizes[a], sizes[b], sizes[out]))
            if not backward:
                self._append_long(slots, loops, work, clear_count, STRIDE_OUT)
                continue
            if connected[a]:
                self._append_long(slots, loops.copy(), work, clear_count, STRIDE_A)
            if connected[b]:
                slots = values[b], values[a], values[out], adjoints[b], adjoints[a], adjoints[out]
                loops = [(length, of_b, of_a, of_out) for length, of_a, of_b, of_out in loops]
                self._append_long(slots, loops, work, 0 if connected[a] else clear_count, STRIDE_A)
        self._end_call()

    def _append_long(
        self, slots: tuple[int, ...], loops: list[_Loop], work: int, clear_count: int, into: int
    ) -> None:
        """Append a step that has outer loops, split over as many calls as its work needs.

        `into` is the field of a loop with the stride in the tensor that receives the sums.
        """
        if self.terms > 1:
            summed = _take_sum(loops, into, self.terms)
            work = work // summed[LENGTH] * math.ceil(summed[LENGTH] / self.terms)
        inner_count, block = _choose_block(loops, work)
        if self.terms > 1:
            loops.insert(inner_count, summed)
        iterations = work // block
        iterations_per_call = self._max_call_work // block
        for begin in range(0, iterations, iterations_per_call):
            end = min(iterations, begin + iterations_per_call)
            if self._work + (end - begin) * block > self._max_call_work:
                self._end_call()
            # The backward pass reaches the first iterations last, so only those clear the adjoints.
            self._append(slots, loops, inner_count, begin, end, clear_count if begin == 0 else 0)
            self._work += (end - begin) * block

    def _append(
        self,
        slots: tuple[int, ...],
        loops: list[_Loop],
        inner_count: int,
        begin: int,
        end: int,
        clear_count: int,
    ) -> None:
        """Append a `Step` and its loops, of which the first `inner_count` are the inner ones."""
        if len(self._loops) + len(loops) > CALL_LOOPS or len(self._steps) == CALL_STEPS:
            self._end_call()
        inner = len(self._loops)
        outer, last = inner + inner_count, inner + len(loops)
        self._steps.append((*slots, inner, outer, last, begin, end, clear_count))
        self._loops += loops

    def _end_call(self) -> None:
        if not self._steps:
            return
        call = KernelCall(
            steps=_table(self._steps, (CALL_STEPS, len(Step._fields))),
            loops=_table(self._loops, (CALL_LOOPS, LOOP_FIELDS)),
            step_count=np.uint64(len(self._steps)),
        )
        self.stages.append(Stage(call, self._work, self._connected))
        self._steps = []
        self._loops = []
        self._work = 0


def _strides(plan: Plan) -> tuple[list[dict[int, int]], list[int]]:
    """Return each tensor's strides by variable, innermost first, and the shift of its first entry.

    An input that is laid out in place has all its states, and the shift selects the observed ones.
    """
    graph, layout = plan.graph, plan.layout
    in_place_count = len(graph.families) if layout.in_place else 0
    all_cards, cards, states = graph.all_cards, plan.tree.cards, graph.states
    all_strides, shifts = [], []
    for tensor, axes in enumerate(layout.axes):
        strides = {}
        stride, shift = 1, 0
        for variable in reversed(axes):
            if tensor < in_place_count and variable in states:
                shift += stride * states[variable][0]
                stride *= all_cards[variable]
            else:
                strides[variable] = stride
                stride *= cards[variable]
        all_strides.append(strides)
        shifts.append(shift)
    return all_strides, shifts


def _order_for_cache(loops: list[_Loop], sizes: tuple[int, int, int]) -> None:
    """Sort the loops, innermost first, to traverse the largest tensor once and in memory order.

    A loop with a stride of 0 in that tensor goes just outside a run of entries, which it reuses.
    """
    stride_in_largest = STRIDE_A + sizes.index(max(sizes))
    loops.sort(key=lambda loop: loop[stride_in_largest] or _CACHE_RUN)


def _take_sum(loops: list[_Loop], into: int, terms: int) -> _Loop:
    """Remove and return the summing loop that best fills iterations of so many terms."""
    summed = [loop for loop in loops if not loop[into]]
    if not summed:
        return 1, 0, 0, 0
    best = min(summed, key=lambda loop: iterations_per_term(loop[LENGTH], terms))
    loops.remove(best)
    return best


def _choose_block(loops: list[_Loop], work: int) -> tuple[int, int]:
    """Move the inner loops to the front. Return their number, and the products in their block.

    Unrolling a block costs about as much as running it once, and an outer iteration costs about ten
    products. So the best block has a few times √work products.
    """
    inner_count, block = 0, 1
    for index, loop in enumerate(loops):
        if block * loop[LENGTH] <= BLOCK and block * block < 16 * work:
            loops.insert(inner_count, loops.pop(index))
            inner_count += 1
            block *= loop[LENGTH]
    return inner_count, block


def _table(rows: list[tuple[int, ...]], shape: tuple[int, int]) -> NDArray[np.uint64]:
    """Write the rows at the top of a table of zeros."""
    table = np.zeros(shape, np.uint64)
    struct.pack_into(f"{len(rows) * shape[1]}Q", table.data, 0, *chain.from_iterable(rows))
    return table
