"""The table-driven kernel: one small program that runs the small steps of any plan.

A step is a nest of loops around `buffer[out] += buffer[a] * buffer[b]`, and reaches the kernel as
numbers (see `schedule`). `values` is on [slot, column, 1] and `adjoints` on [slot, lane, column,
1], with one lane per gradient. Every value is written by one step only, so those that the backward
pass needs are all still in the buffer. JAX transposes each product, and the loops chain those
pullbacks in place: differentiating a loop as a whole would add up a full-size buffer at every turn.

A CPU takes one product at a time, in loops that are machine code. Other devices take thousands.
A turn of those loops costs more than its arithmetic, so a long sum gives it several `terms` to add.
The last axis is there for LLVM, which unrolls the innermost loop and only vectorises the next.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from yodo_cli.engine.arithmetic import Numbers, Plain, put, take
from yodo_cli.engine.layout import ALIGNED
from yodo_cli.engine.schedule import BLOCK, Step

_State = TypeVar("_State")
_Slots = Callable[[int, int], Array]
"""Gives the slots of a term, by column of `Step`."""
_Product = Callable[[Numbers, _Slots, Array | None], Numbers]
"""Takes the buffer, the slots, and which of those count."""
_0, _1 = np.uint64(0), np.uint64(1)
_BEYOND = np.uint64(2**62)
"""XLA takes a slot past the end for the last one, which holds 0 in both buffers."""


def forward(
    arithmetic: type[Plain],
    width: int,
    terms: int,
    values: Numbers,
    steps: Array,
    loops: Array,
    used: Array,
) -> Numbers:
    """Run the steps of a `KernelCall`. Each turn takes `width` products, or else `terms`."""

    def product(values: Numbers, slots: _Slots, inside: Array | None) -> Numbers:
        def term(at: int) -> Numbers:
            x, *x_exponent = arithmetic.read(values, slots(at, 0), inside)
            y, *y_exponent = arithmetic.read(values, slots(at, 1))
            return lax.mul(x, y), *map(lax.add, x_exponent, y_exponent)

        return _add(arithmetic, values, slots(0, 2), map(term, range(terms)))

    def step(turn: Array, state: tuple[Numbers, Array]) -> tuple[Numbers, Array]:
        return _nest(width, terms, product, _row(steps, turn), loops, *state)

    return _run(width, step, used, values)


def backward(
    arithmetic: type[Plain],
    width: int,
    terms: int,
    adjoints: Numbers,
    values: Numbers,
    steps: Array,
    loops: Array,
    used: Array,
) -> Numbers:
    """Pull the adjoints back through the steps of a `KernelCall`, the last step first.

    With several `terms` only `a` gets its adjoints, since those of `b` sum over other loops.
    """

    def product(adjoints: Numbers, slots: _Slots, inside: Array | None) -> Numbers:
        def term(adjoints: Numbers, side: int, at: int) -> Numbers:
            cotangent, *scale = arithmetic.read(adjoints, slots(at, 5), inside)
            other, *exponent = (
                lax.broadcast_in_dim(part, like.shape, (0, 2, 3))
                for part, like in zip(
                    arithmetic.read(values, slots(at, 1 - side)), (cotangent, *scale), strict=True
                )
            )
            [pulled] = jax.linear_transpose(partial(lax.mul, other), cotangent)(cotangent)
            return pulled, *map(lax.add, scale, exponent)

        for side in (0, 1) if terms == 1 else (0,):
            pulled = map(partial(term, adjoints, side), range(terms))
            adjoints = _add(arithmetic, adjoints, slots(0, 3 + side), pulled)
        return adjoints

    def step(turn: Array, state: tuple[Numbers, Array]) -> tuple[Numbers, Array]:
        row = _row(steps, lax.sub(lax.sub(used, _1), turn))
        adjoints, block = _nest(width, terms, product, row, loops, *state)
        return _clear(arithmetic, width, adjoints, row), block

    return _run(width, step, used, adjoints)


def refill(
    arithmetic: type[Plain], first: int, buffer: Numbers, pieces: tuple[Numbers, ...]
) -> Numbers:
    """Clear a used buffer, and lay the pieces end to end from the slot `first` on."""
    buffer = tuple(map(lax.full_like, buffer, arithmetic.zero))
    for piece in pieces:
        whole = (
            lax.broadcast_in_dim(x, (len(x), *part.shape[1:]), range(x.ndim))
            for x, part in zip(piece, buffer, strict=True)
        )
        buffer = _store(buffer, np.uint64(first), tuple(whole))
        first += len(piece[0])
    return buffer


def _add(
    arithmetic: type[Plain], buffer: Numbers, slots: Array, terms: Iterator[Numbers]
) -> Numbers:
    """Add the terms to their slots. They are worked out only here, as they are taken."""
    if slots.ndim:
        return arithmetic.accumulate(buffer, slots, reduce(arithmetic.add, terms))
    # Kept apart from the update, or XLA would copy the whole buffer to read its old contents.
    total = _as_one_piece(
        lambda: reduce(arithmetic.add, terms, tuple(take(p, slots) for p in buffer))
    )
    return _store(buffer, slots, total)


def _store(buffer: Numbers, first: Any, numbers: Numbers) -> Numbers:
    return tuple(
        map(partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0), buffer, numbers)
    )


def _as_one_piece(function: Callable[[], Numbers]) -> Numbers:
    """Have XLA compile a function to one piece of machine code, as it does the very smallest loops.

    Otherwise its CPU runtime interprets the loops, which takes a microsecond a turn.
    """
    first, *rest = jax.jit(function)()
    return set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false"), *rest


def _run(
    width: int, step: Callable[..., tuple[Numbers, Array]], used: Array, buffer: Numbers
) -> Numbers:
    """Take `used` steps, each from the buffer and the scratch block to the next."""

    def run() -> Numbers:
        return _loop(_0, used, step, (buffer, lax.full((BLOCK, 3), _0)))[0]

    return _as_one_piece(run) if width == 1 else run()


def _nest(
    width: int,
    terms: int,
    product: _Product,
    row: Array,
    loops: Array,
    buffer: Numbers,
    block: Array,
) -> tuple[Numbers, Array]:
    """Take every product of one step. `block` is room for the shifts of its inner loops."""
    step = Step(*(_column(row, at) for at in range(len(row))))
    if width > 1:
        size = _loop(step.inner, step.outer, lambda at, n: n * _row(loops, at)[0], _1)
        first, last = step.begin * size, step.end * size

        def many(turn: Array, buffer: Numbers) -> Numbers:
            counts = first + turn * width + lax.iota(np.uint64, width)
            shifts = _shifts(loops, step.inner, step.last, counts)
            return product(buffer, lambda _, at: shifts[:, at % 3] + row[at], counts < last)

        return _loop(_0, (last - first + (width - 1)) // width, many, buffer), block

    def repeat(at: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (size, block), loop = state, _row(loops, at)

        def extend(at: Array, block: Array) -> Array:
            shifts = lax.add(take(block, lax.sub(at, size)), lax.slice(loop, (1,), (4,))[None])
            return lax.dynamic_update_slice_in_dim(block, shifts, at, 0)

        longer = lax.mul(size, _column(loop, 0))
        return longer, _loop(size, longer, extend, block)

    size, block = _loop(step.inner, step.outer, repeat, (_1, block))

    def run_block(turn: Array, buffer: Numbers) -> Numbers:
        places = _places(terms, lax.slice(row, (0,), (6,)), loops, step, turn)

        def one(turn: Array, buffer: Numbers) -> Numbers:
            own = _row(block, turn)

            def slots(term: int, at: int) -> Array:
                return lax.add(_column(places, 6 * term + at), _column(own, at % 3))

            return product(buffer, slots, None)

        return _loop(_0, size, one, buffer)

    return _loop(step.begin, step.end, run_block, buffer), block


def _places(terms: int, first: Array, loops: Array, step: Step, turn: Array) -> Array:
    """Move a step's six `first` slots on to a turn of its outer loops, for one term after another.

    Several terms take the first outer loop between them. Those that are past its end read zeros.
    """

    def moved(outer: Array, turn: Array) -> Array:
        return lax.add(first, lax.concatenate([_shifts(loops, outer, step.last, turn)] * 2, 0))

    if terms == 1:
        return moved(step.outer, turn)
    loop, most = _row(loops, step.outer), np.uint64(terms)
    length = _column(loop, 0)
    turns = lax.div(lax.add(length, most - _1), most)
    counts = lax.broadcasted_iota(np.uint64, (terms, 6), 0)
    counts = lax.add(counts, lax.mul(lax.rem(turn, turns), most))
    start = moved(lax.add(step.outer, _1), lax.div(turn, turns))
    strides = lax.concatenate([lax.slice(loop, (1,), (4,))] * 2, 0)
    places = lax.add(start[None], lax.mul(counts, strides[None]))
    return lax.select(lax.lt(counts, length), places, lax.full_like(places, _BEYOND)).ravel()


def _shifts(loops: Array, first: Array, last: Array, counts: Array) -> Array:
    """Find how far these loops have moved a, b and out after `counts` turns, on [(count,) 3]."""
    shape = (*counts.shape, 3)

    def digit(at: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (left, shifts), loop = state, _row(loops, at)
        length = _column(loop, 0)
        own = lax.broadcast_in_dim(lax.rem(left, length), shape, range(counts.ndim))
        strides = lax.broadcast(lax.slice(loop, (1,), (4,)), counts.shape)
        return lax.div(left, length), lax.add(shifts, lax.mul(own, strides))

    return _loop(first, last, digit, (counts, lax.full(shape, _0)))[1]


def _clear(arithmetic: type[Plain], width: int, adjoints: Numbers, row: Array) -> Numbers:
    """Set the adjoints of a step's result back to 0, since another tensor gets their slots."""
    first, count = _column(row, 5), _column(row, len(row) - 1)
    length = np.uint64(ALIGNED if width == 1 else width)

    def wipe(turn: Array, adjoints: Numbers) -> Numbers:
        zeros = [
            lax.full((int(length), *part.shape[1:]), zero)
            for part, zero in zip(adjoints, arithmetic.zero, strict=True)
        ]
        done = lax.mul(turn, length)
        if width == 1:
            return _store(adjoints, lax.add(first, done), tuple(zeros))
        slots = first + lax.min(done + lax.iota(np.uint64, width), count - _1)
        return tuple(map(put, [lax.scatter] * 2, adjoints, [slots] * 2, zeros))

    return _loop(_0, lax.div(lax.add(count, length - _1), length), wipe, adjoints)


def _loop(first: Any, last: Any, body: Callable[[Array, _State], _State], state: Any) -> _State:
    """`lax.fori_loop`, which traces sooner for knowing its types."""
    return lax.while_loop(
        lambda both: lax.lt(both[0], last),
        lambda both: (lax.add(both[0], _1), body(*both)),
        (first, state),
    )[1]


def _row(table: Array, at: Array) -> Array:
    return lax.squeeze(take(table, at), (0,))


def _column(row: Array, at: int) -> Array:
    return lax.index_in_dim(row, at, keepdims=False)
