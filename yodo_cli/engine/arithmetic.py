"""The kernel's two number formats: plain float64, and an extended range for rare evidence.

`slots` is a single index on a CPU, and an array of indices on other devices.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array, lax

from yodo_cli.model.arrays import Floats, Ints

Numbers = tuple[Array, ...]
"""A tensor in either format: (values,) or (mantissas, exponents)."""

ZERO_EXPONENT = -(2**40)
"""The exponent of the number 0. It is below any other, so that it never sets the scale of a sum."""

_IN_BOUNDS = lax.GatherScatterMode.PROMISE_IN_BOUNDS
_FRACTION_BITS, _BIAS = np.int64(52), np.int64(1023)
"""The number of fraction bits and the exponent bias of IEEE 754 float64."""


def take(buffer: Array, slots: Array) -> Array:
    """Gather these slots, on [slot, ...] even if there is only one."""
    if not slots.ndim:
        return lax.dynamic_slice_in_dim(buffer, slots, 1)
    dimensions = lax.GatherDimensionNumbers(tuple(range(1, buffer.ndim)), (0,), (0,))
    return lax.gather(buffer, slots[:, None], dimensions, (1, *buffer.shape[1:]), mode=_IN_BOUNDS)


def put(scatter: Callable[..., Array], buffer: Array, slots: Array, updates: Array) -> Array:
    """Update an array of slots with one of the scatter functions of `lax`."""
    dimensions = lax.ScatterDimensionNumbers(tuple(range(1, buffer.ndim)), (0,), (0,))
    return scatter(buffer, slots[:, None], updates, dimensions, mode=_IN_BOUNDS)


class Plain:
    """Ordinary float64."""

    zero: tuple[Any, ...] = (np.float64(0),)

    @staticmethod
    def encode(numbers: Floats, exponent: Ints | None) -> tuple[Any, ...]:
        """Convert `numbers * 2**exponent` to this format. Only `ExtendedRange` uses `exponent`."""
        return (numbers,)

    @staticmethod
    def decode(*parts: Any) -> Floats:
        """Convert from this format to float64, on the host."""
        return parts[0]

    @staticmethod
    def read(buffer: Numbers, slots: Array, valid: Array | None = None) -> Numbers:
        """Fetch the numbers in these slots, and 0 where `valid` is false."""
        numbers = take(buffer[0], slots)
        if valid is None:
            return (numbers,)
        valid = lax.broadcast_in_dim(valid, numbers.shape, (0,))
        return (lax.select(valid, numbers, lax.full_like(numbers, 0)),)

    @staticmethod
    def accumulate(buffer: Numbers, slots: Array, terms: Numbers) -> Numbers:
        """Add terms to an array of slots, which may repeat."""
        return (put(lax.scatter_add, buffer[0], slots, terms[0]),)

    @staticmethod
    def add(current: Numbers, terms: Numbers) -> Numbers:
        return (lax.add(current[0], terms[0]),)


class ExtendedRange(Plain):
    """Every number is a mantissa times its own power of two.

    One scale for each tensor is not enough. After a thousand observations that favour one state,
    the other state's entry has underflowed, and the next thousand observations may favour that one.
    Logarithms would cover the range but lose precision. Scaling by a power of two loses none.

    The lanes of one adjoint do share an exponent. The rest of the backward pass multiplies them all
    by the same numbers, so the error in any lane stays below 1e-308 of the entry's largest
    gradient.
    """

    zero = (np.float64(0), np.int64(ZERO_EXPONENT))

    @staticmethod
    def encode(numbers: Floats, exponent: Ints | None) -> tuple[Any, ...]:
        if exponent is None:
            mantissa, shift = np.frexp(numbers)
            return mantissa, np.where(mantissa == 0, np.int64(ZERO_EXPONENT), shift)
        largest, shift = np.frexp(np.abs(numbers).max(axis=1, keepdims=True))
        return np.ldexp(numbers, -shift), np.where(largest == 0, ZERO_EXPONENT, shift + exponent)

    @staticmethod
    def decode(*parts: Any) -> Floats:
        mantissa, exponent = parts
        exponent = np.where(exponent == ZERO_EXPONENT, 0, exponent)
        with np.errstate(over="ignore"):
            if np.abs(exponent).max() < 1000:
                # Every power of two is finite here, and the lanes can share it.
                return mantissa * np.ldexp(1.0, exponent.astype(np.int32))
            return np.ldexp(mantissa, exponent.clip(-4000, 4000).astype(np.int32))

    @staticmethod
    def read(buffer: Numbers, slots: Array, valid: Array | None = None) -> Numbers:
        """Fetch numbers, scaled so that the largest |mantissa| of the lanes is 0 or in [1, 2)."""
        _, exponents = buffer
        [mantissa] = Plain.read(buffer, slots, valid)
        exponent = take(exponents, slots)
        bits = lax.bitcast_convert_type(mantissa, np.int64)
        biased = lax.bitwise_and(lax.shift_right_logical(bits, _FRACTION_BITS), np.int64(0x7FF))
        if biased.shape != exponent.shape:
            biased = lax.expand_dims(lax.reduce_max(biased, (1,)), (1,))
        shift = lax.sub(biased, _BIAS)
        is_zero = lax.eq(biased, np.int64(0))
        exponent = lax.select(
            is_zero, lax.full_like(exponent, ZERO_EXPONENT), lax.add(exponent, shift)
        )
        return lax.mul(mantissa, _power_of_two(lax.neg(shift))), exponent

    @staticmethod
    def accumulate(buffer: Numbers, slots: Array, terms: Numbers) -> Numbers:
        """Raise each slot's exponent to that of its largest term, and add at that scale."""
        mantissas, exponents = buffer
        current, before = take(mantissas, slots), take(exponents, slots)
        exponents = put(lax.scatter_max, exponents, slots, lax.max(terms[1], before))
        after = take(exponents, slots)
        mantissas = put(lax.scatter, mantissas, slots, _at_scale(after, current, before))
        return put(lax.scatter_add, mantissas, slots, _at_scale(after, *terms)), exponents

    @staticmethod
    def add(current: Numbers, terms: Numbers) -> Numbers:
        exponent = lax.max(current[1], terms[1])
        return lax.add(_at_scale(exponent, *current), _at_scale(exponent, *terms)), exponent


def _at_scale(scale: Array, mantissa: Array, exponent: Array) -> Array:
    """Return the mantissa that represents the same number with the exponent `scale`."""
    return lax.mul(mantissa, _power_of_two(lax.sub(exponent, scale)))


def _power_of_two(exponent: Array) -> Array:
    """Exactly 2**exponent for an exponent of at most 1023, or 0 where that would underflow."""
    biased = lax.max(lax.add(exponent, _BIAS), np.int64(0))
    return lax.bitcast_convert_type(lax.shift_left(biased, _FRACTION_BITS), np.float64)
