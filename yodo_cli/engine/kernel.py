"""The table-driven kernel: one small compiled program that interprets the small steps of any plan.

A step is a loop nest around `buffer[out] += buffer[a] * buffer[b]`, and reaches the kernel as a
row of numbers (see `schedule`). `values` is on [slot, column, 1], and `adjoints` is on [slot, lane,
column, 1] with one lane for each gradient. The last axis is there for LLVM, which unrolls the
innermost loop and vectorises only the next one.

Each value is written by one step only, so all that the backward pass needs is still in the buffer.
JAX transposes each product, and the loops apply those pullbacks in place. Differentiating a loop as
a whole would add up a full-size buffer in every iteration.

A CPU computes one product in each iteration, and other devices compute thousands. The overhead of
an iteration exceeds its arithmetic, so in a long sum each iteration adds several `terms`.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import partial, reduce
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from yodo_cli.engine.arithmetic import Numbers, Plain, put, take
from yodo_cli.engine.layout import ALIGNED
from yodo_cli.engine.schedule import BLOCK, LENGTH, STRIDE_A, STRIDE_OUT, Step


class _Slot(IntEnum):
    """The six slots that a product reads or writes. They are the first fields of `Step`."""

    A = 0
    B = 1
    OUT = 2
    A_ADJOINT = 3
    B_ADJOINT = 4
    OUT_ADJOINT = 5

    @property
    def tensor(self) -> int:
        """The position of its tensor in (a, b, out). An adjoint has the strides of its value."""
        return self.value % 3


_State = TypeVar("_State")
_SlotOf = Callable[[int, _Slot], Array]
"""Maps a term's index and a `_Slot` to a position in a buffer, for the current iteration."""
_Product = Callable[[Numbers, _SlotOf, Array | None], Numbers]
"""Updates the buffer, given the slots and an optional mask of those that are valid."""
_0, _1 = np.uint64(0), np.uint64(1)
_OUT_OF_RANGE = np.uint64(2**62)
"""XLA clamps this index to the last slot, which holds 0 in both buffers."""


def forward(
    arithmetic: type[Plain],
    width: int,
    terms: int,
    values: Numbers,
    steps: Array,
    loops: Array,
    step_count: Array,
) -> Numbers:
    """Run the steps of a `KernelCall`. An iteration computes `width` products, or else `terms`."""

    def product(values: Numbers, slot_of: _SlotOf, valid: Array | None) -> Numbers:
        def multiply(term: int) -> Numbers:
            a, *a_exponent = arithmetic.read(values, slot_of(term, _Slot.A), valid)
            b, *b_exponent = arithmetic.read(values, slot_of(term, _Slot.B))
            return lax.mul(a, b), *map(lax.add, a_exponent, b_exponent)

        return _add(arithmetic, values, slot_of(0, _Slot.OUT), map(multiply, range(terms)))

    def step(iteration: Array, state: tuple[Numbers, Array]) -> tuple[Numbers, Array]:
        return _run_step(width, terms, product, _row(steps, iteration), loops, *state)

    return _run_steps(width, step, step_count, values)


def backward(
    arithmetic: type[Plain],
    width: int,
    terms: int,
    adjoints: Numbers,
    values: Numbers,
    steps: Array,
    loops: Array,
    step_count: Array,
) -> Numbers:
    """Pull the adjoints back through the steps of a `KernelCall`, the last step first.

    With several `terms` only `a` gets its adjoints, since those of `b` sum over other loops.
    """

    def product(adjoints: Numbers, slot_of: _SlotOf, valid: Array | None) -> Numbers:
        def pull_back(adjoints: Numbers, other_operand: _Slot, term: int) -> Numbers:
            adjoint = arithmetic.read(adjoints, slot_of(term, _Slot.OUT_ADJOINT), valid)
            operand = arithmetic.read(values, slot_of(term, other_operand))
            cotangent, *cotangent_exponent = adjoint
            # The values have no lane axis.
            factor, *factor_exponent = (
                lax.broadcast_in_dim(part, like.shape, (0, 2, 3))
                for part, like in zip(operand, adjoint, strict=True)
            )
            [result] = jax.linear_transpose(partial(lax.mul, factor), cotangent)(cotangent)
            return result, *map(lax.add, cotangent_exponent, factor_exponent)

        updates = [(_Slot.A_ADJOINT, _Slot.B)]
        if terms == 1:
            updates.append((_Slot.B_ADJOINT, _Slot.A))
        for destination, other_operand in updates:
            results = map(partial(pull_back, adjoints, other_operand), range(terms))
            adjoints = _add(arithmetic, adjoints, slot_of(0, destination), results)
        return adjoints

    def step(iteration: Array, state: tuple[Numbers, Array]) -> tuple[Numbers, Array]:
        row = _row(steps, lax.sub(lax.sub(step_count, _1), iteration))
        adjoints, block = _run_step(width, terms, product, row, loops, *state)
        return _clear_adjoints(arithmetic, width, adjoints, row), block

    return _run_steps(width, step, step_count, adjoints)


def refill(
    arithmetic: type[Plain], first: int, buffer: Numbers, pieces: tuple[Numbers, ...]
) -> Numbers:
    """Zero a used buffer, and write the pieces consecutively from the slot `first` on."""
    buffer = tuple(map(lax.full_like, buffer, arithmetic.zero))
    for piece in pieces:
        broadcast = (
            lax.broadcast_in_dim(array, (len(array), *part.shape[1:]), range(array.ndim))
            for array, part in zip(piece, buffer, strict=True)
        )
        buffer = _store(buffer, np.uint64(first), tuple(broadcast))
        first += len(piece[0])
    return buffer


def _add(
    arithmetic: type[Plain], buffer: Numbers, slots: Array, terms: Iterator[Numbers]
) -> Numbers:
    """Add the terms to their slots. `terms` is lazy, so they are traced inside this call."""
    if slots.ndim:
        return arithmetic.accumulate(buffer, slots, reduce(arithmetic.add, terms))
    # Unless the sum is separate from the update, XLA copies the whole buffer to read its old value.
    total = _as_one_call(
        lambda: reduce(arithmetic.add, terms, tuple(take(part, slots) for part in buffer))
    )
    return _store(buffer, slots, total)


def _store(buffer: Numbers, first: Any, numbers: Numbers) -> Numbers:
    return tuple(
        map(partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0), buffer, numbers)
    )


def _as_one_call(function: Callable[[], Numbers]) -> Numbers:
    """Make XLA compile a function to one call of machine code, as it does for the smallest loops.

    Otherwise its CPU runtime interprets the loops, at a microsecond for each iteration.
    """
    first, *rest = jax.jit(function)()
    return set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false"), *rest


def _run_steps(
    width: int, step: Callable[..., tuple[Numbers, Array]], step_count: Array, buffer: Numbers
) -> Numbers:
    """Call `step` so many times, carrying the buffer and a scratch block from call to call."""

    def run() -> Numbers:
        result, _ = _loop(_0, step_count, step, (buffer, lax.full((BLOCK, 3), _0)))
        return result

    return _as_one_call(run) if width == 1 else run()


def _run_step(
    width: int,
    terms: int,
    product: _Product,
    row: Array,
    loops: Array,
    buffer: Numbers,
    block: Array,
) -> tuple[Numbers, Array]:
    """Compute every product of one step.

    `block` is scratch space on [inner iteration, (a, b, out)], for the shifts of the inner loops.
    """
    step = Step(*(_column(row, field) for field in range(len(row))))
    if width > 1:
        size = _loop(step.inner, step.outer, lambda index, n: n * _row(loops, index)[LENGTH], _1)
        first, last = step.begin * size, step.end * size

        def many(iteration: Array, buffer: Numbers) -> Numbers:
            counts = first + iteration * width + lax.iota(np.uint64, width)
            shifts = _shifts(loops, step.inner, step.last, counts)
            return product(
                buffer, lambda _, slot: shifts[:, slot.tensor] + row[slot.value], counts < last
            )

        return _loop(_0, (last - first + (width - 1)) // width, many, buffer), block

    def unroll(loop_index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Repeat the first `size` shifts of the block for each iteration of one more loop."""
        size, block = state
        loop = _row(loops, loop_index)

        def append(index: Array, block: Array) -> Array:
            shifts = lax.add(take(block, lax.sub(index, size)), _strides(loop)[None])
            return lax.dynamic_update_slice_in_dim(block, shifts, index, 0)

        new_size = lax.mul(size, _column(loop, LENGTH))
        return new_size, _loop(size, new_size, append, block)

    size, block = _loop(step.inner, step.outer, unroll, (_1, block))

    def run_block(outer_iteration: Array, buffer: Numbers) -> Numbers:
        step_slots = lax.slice(row, (0,), (len(_Slot),))
        first_slots = _first_slots(terms, step_slots, loops, step, outer_iteration)

        def run_product(inner_iteration: Array, buffer: Numbers) -> Numbers:
            shifts = _row(block, inner_iteration)

            def slot_of(term: int, slot: _Slot) -> Array:
                first = _column(first_slots, len(_Slot) * term + slot)
                return lax.add(first, _column(shifts, slot.tensor))

            return product(buffer, slot_of, None)

        return _loop(_0, size, run_product, buffer)

    return _loop(step.begin, step.end, run_block, buffer), block


def _first_slots(terms: int, first: Array, loops: Array, step: Step, iteration: Array) -> Array:
    """Advance a step's `first` slots to an iteration of its outer loops, on [term × `_Slot`].

    Several terms divide the first outer loop among them. Those that are past its end read zeros.
    """

    def moved(outer: Array, iteration: Array) -> Array:
        # The three shifts apply to the values, and again to the adjoints.
        return lax.add(first, lax.concatenate([_shifts(loops, outer, step.last, iteration)] * 2, 0))

    if terms == 1:
        return moved(step.outer, iteration)
    loop, term_count = _row(loops, step.outer), np.uint64(terms)
    length = _column(loop, LENGTH)
    iterations = lax.div(lax.add(length, term_count - _1), term_count)
    counts = lax.broadcasted_iota(np.uint64, (terms, len(_Slot)), 0)
    counts = lax.add(counts, lax.mul(lax.rem(iteration, iterations), term_count))
    start = moved(lax.add(step.outer, _1), lax.div(iteration, iterations))
    strides = lax.concatenate([_strides(loop)] * 2, 0)
    slots = lax.add(start[None], lax.mul(counts, strides[None]))
    return lax.select(lax.lt(counts, length), slots, lax.full_like(slots, _OUT_OF_RANGE)).ravel()


def _shifts(loops: Array, first: Array, last: Array, counts: Array) -> Array:
    """Compute how far these loops shift a, b and out after `counts` iterations, on [(count,) 3].

    A count is a mixed-radix number with one digit for each loop, and the shift is Σ digit·stride.
    """
    shape = (*counts.shape, 3)

    def add_digit(loop_index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        quotient, shifts = state
        loop = _row(loops, loop_index)
        length = _column(loop, LENGTH)
        digit = lax.broadcast_in_dim(lax.rem(quotient, length), shape, range(counts.ndim))
        strides = lax.broadcast(_strides(loop), counts.shape)
        return lax.div(quotient, length), lax.add(shifts, lax.mul(digit, strides))

    _, shifts = _loop(first, last, add_digit, (counts, lax.full(shape, _0)))
    return shifts


def _strides(loop: Array) -> Array:
    """Take the strides in a, b and out from a row of `KernelCall.loops`."""
    return lax.slice(loop, (STRIDE_A,), (STRIDE_OUT + 1,))


def _clear_adjoints(arithmetic: type[Plain], width: int, adjoints: Numbers, row: Array) -> Numbers:
    """Reset the adjoints of a step's result to 0, since another tensor reuses their slots."""
    first = _column(row, Step._fields.index("out_adjoint"))
    count = _column(row, Step._fields.index("clear_count"))
    length = np.uint64(ALIGNED if width == 1 else width)

    def clear(iteration: Array, adjoints: Numbers) -> Numbers:
        zeros = [
            lax.full((int(length), *part.shape[1:]), zero)
            for part, zero in zip(adjoints, arithmetic.zero, strict=True)
        ]
        done = lax.mul(iteration, length)
        if width == 1:
            return _store(adjoints, lax.add(first, done), tuple(zeros))
        slots = first + lax.min(done + lax.iota(np.uint64, width), count - _1)
        return tuple(map(put, [lax.scatter] * 2, adjoints, [slots] * 2, zeros))

    return _loop(_0, lax.div(lax.add(count, length - _1), length), clear, adjoints)


def _loop(first: Any, last: Any, body: Callable[[Array, _State], _State], state: Any) -> _State:
    """Do what `lax.fori_loop` does. This traces faster, since it need not infer any types."""

    def unfinished(carry: tuple[Array, _State]) -> Array:
        index, _ = carry
        return lax.lt(index, last)

    def advance(carry: tuple[Array, _State]) -> tuple[Array, _State]:
        index, state = carry
        return lax.add(index, _1), body(index, state)

    _, result = lax.while_loop(unfinished, advance, (first, state))
    return result


def _row(table: Array, index: Array) -> Array:
    return lax.squeeze(take(table, index), (0,))


def _column(row: Array, index: int) -> Array:
    return lax.index_in_dim(row, index, keepdims=False)
