"""The two ways in which the kernel holds numbers: plain float64, and wide for rare findings.

Slots are given one at a time on a CPU, and as an array on other devices.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array, lax

from yodo_cli.model.arrays import Floats, Ints

Numbers = tuple[Array, ...]
"""The arrays that together hold a tensor of numbers."""

ZERO = -(2**40)
"""The exponent of the number 0: below any other, so that it never sets the scale of a sum."""

_IN_BOUNDS = lax.GatherScatterMode.PROMISE_IN_BOUNDS
_FRACTION, _BIAS = np.int64(52), np.int64(1023)
"""A float64 has this many bits below its exponent, which is stored with this much added."""


def take(buffer: Array, slots: Array) -> Array:
    """Fetch these slots, on [slot, ...] even if there is only one."""
    if not slots.ndim:
        return lax.dynamic_slice_in_dim(buffer, slots, 1)
    dimensions = lax.GatherDimensionNumbers(tuple(range(1, buffer.ndim)), (0,), (0,))
    return lax.gather(buffer, slots[:, None], dimensions, (1, *buffer.shape[1:]), mode=_IN_BOUNDS)


def put(scatter: Callable[..., Array], buffer: Array, slots: Array, updates: Array) -> Array:
    dimensions = lax.ScatterDimensionNumbers(tuple(range(1, buffer.ndim)), (0,), (0,))
    return scatter(buffer, slots[:, None], updates, dimensions, mode=_IN_BOUNDS)


class Plain:
    """Ordinary float64."""

    zero: tuple[Any, ...] = (np.float64(0),)

    @staticmethod
    def encode(numbers: Floats, exponent: Ints | None) -> tuple[Any, ...]:
        """Put `numbers * 2**exponent` in this form. Only a wide seed has an exponent."""
        return (numbers,)

    @staticmethod
    def decode(*parts: Any) -> Floats:
        """Make ordinary numbers of the parts, on the host."""
        return parts[0]

    @staticmethod
    def read(buffer: Numbers, slots: Array, inside: Array | None = None) -> Numbers:
        """Fetch the numbers in these slots, and 0 where `inside` is false."""
        numbers = take(buffer[0], slots)
        if inside is None:
            return (numbers,)
        inside = lax.broadcast_in_dim(inside, numbers.shape, (0,))
        return (lax.select(inside, numbers, lax.full_like(numbers, 0)),)

    @staticmethod
    def accumulate(buffer: Numbers, slots: Array, terms: Numbers) -> Numbers:
        """Add terms to an array of slots, which may repeat."""
        return (put(lax.scatter_add, buffer[0], slots, terms[0]),)

    @staticmethod
    def add(held: Numbers, terms: Numbers) -> Numbers:
        return (lax.add(held[0], terms[0]),)


class ExtendedRange(Plain):
    """Every number is a mantissa times its own power of two.

    One scale per tensor is not enough. After a thousand findings that favour one state, the other
    state's entry has underflowed beside it, and the next thousand findings may favour that one.
    Logarithms would cover the range but lose digits. Scaling by a power of two loses none.

    The lanes of one adjoint do share an exponent. From there on they are all multiplied by the same
    numbers, so what one of them loses stays below 1e-308 of the largest gradient of its entry.
    """

    zero = (np.float64(0), np.int64(ZERO))

    @staticmethod
    def encode(numbers: Floats, exponent: Ints | None) -> tuple[Any, ...]:
        if exponent is None:
            mantissa, own = np.frexp(numbers)
            return mantissa, np.where(mantissa == 0, np.int64(ZERO), own)
        top, own = np.frexp(np.abs(numbers).max(axis=1, keepdims=True))
        return np.ldexp(numbers, -own), np.where(top == 0, ZERO, own + exponent)

    @staticmethod
    def decode(*parts: Any) -> Floats:
        with np.errstate(over="ignore"):
            if np.abs(exponent := np.where(parts[1] == ZERO, 0, parts[1])).max() < 1000:
                return parts[0] * np.ldexp(1.0, exponent.astype(np.int32))
            return np.ldexp(parts[0], exponent.clip(-4000, 4000).astype(np.int32))

    @staticmethod
    def read(buffer: Numbers, slots: Array, inside: Array | None = None) -> Numbers:
        """Fetch numbers whose mantissa, in the largest lane, is 0 or between 1 and 2 in size."""
        [stored], exponent = Plain.read(buffer, slots, inside), take(buffer[1], slots)
        bits = lax.bitcast_convert_type(stored, np.int64)
        field = lax.bitwise_and(lax.shift_right_logical(bits, _FRACTION), np.int64(2047))
        if field.shape != exponent.shape:
            field = lax.expand_dims(lax.reduce_max(field, (1,)), (1,))
        shift, zero = lax.sub(field, _BIAS), lax.eq(field, np.int64(0))
        exponent = lax.select(zero, lax.full_like(exponent, ZERO), lax.add(exponent, shift))
        return lax.mul(stored, _power_of_two(lax.neg(shift))), exponent

    @staticmethod
    def accumulate(buffer: Numbers, slots: Array, terms: Numbers) -> Numbers:
        """Raise each slot's exponent to that of its largest term, and add at that scale."""
        mantissas, exponents = buffer
        held, before = take(mantissas, slots), take(exponents, slots)
        exponents = put(lax.scatter_max, exponents, slots, lax.max(terms[1], before))
        after = take(exponents, slots)
        mantissas = put(lax.scatter, mantissas, slots, _at_scale(after, held, before))
        return put(lax.scatter_add, mantissas, slots, _at_scale(after, *terms)), exponents

    @staticmethod
    def add(held: Numbers, terms: Numbers) -> Numbers:
        exponent = lax.max(held[1], terms[1])
        return lax.add(_at_scale(exponent, *held), _at_scale(exponent, *terms)), exponent


def _at_scale(scale: Array, mantissa: Array, exponent: Array) -> Array:
    return lax.mul(mantissa, _power_of_two(lax.sub(exponent, scale)))


def _power_of_two(exponent: Array) -> Array:
    """Exactly 2**exponent for an exponent of at most 1023, or 0 where that would underflow."""
    field = lax.max(lax.add(exponent, _BIAS), np.int64(0))
    return lax.bitcast_convert_type(lax.shift_left(field, _FRACTION), np.float64)
