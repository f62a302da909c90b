"""A large step as one batched matrix product, which XLA spreads over the cores.

A tensor either lies in the kernel's buffer, and is then given by its offset, or is an array of
its own with the axes [column, entry]. Gradients have a leading [lane] axis as well.
"""

import math
from functools import partial
from string import ascii_letters

import jax
import jax.numpy as jnp
from jax import Array, lax

from yodo_cli.engine.layout import BOTH, LEFT, RIGHT, MatrixShape


def sizes(shape: MatrixShape) -> tuple[int, int, int]:
    """The number of entries in the two operands and the result."""
    both, left, right = (
        math.prod([size for role, size in shape.axes if role == group])
        for group in (BOTH, LEFT, RIGHT)
    )
    return both * left * shape.summed, both * right * shape.summed, both * left * right


def _product(shape: MatrixShape, a: Array, b: Array) -> Array:
    """Multiply two tensors on [column, entry], and sum out the variables that the step removes."""
    column, summed, *letters = list(ascii_letters)
    named = list(zip(letters, shape.axes, strict=False))
    operands, subscripts = [], []
    for operand, side in ((a, LEFT), (b, RIGHT)):
        axes = [(x, size) for group in (BOTH, side) for x, (role, size) in named if role == group]
        axes = [(column, len(a)), *axes, (summed, shape.summed)]
        operands.append(operand.reshape([size for _, size in axes]))
        subscripts.append("".join(letter for letter, _ in axes))
    result = column + "".join(letter for letter, _ in named)
    return jnp.einsum(f"{','.join(subscripts)}->{result}", *operands).reshape(len(a), -1)


def _read(buffer: Array, place: Array, size: int) -> Array:
    """Fetch the tensor at the offset `place`, unless `place` is the tensor itself."""
    if place.ndim:
        return place
    return jnp.moveaxis(lax.dynamic_slice_in_dim(buffer, place, size)[..., 0], 0, -1)


def _write(buffer: Array, place: Array | None, tensor: Array) -> tuple[Array, Array | None]:
    """Put the tensor in the buffer, or hand it back where it has no place there."""
    if place is None:
        return buffer, tensor
    update = jnp.moveaxis(tensor, -1, 0)[..., None]
    return lax.dynamic_update_slice_in_dim(buffer, update, place, 0), None


def forward(
    shape: MatrixShape, values: Array, a: Array, b: Array, result: Array | None
) -> tuple[Array, Array | None]:
    """Run the step. Gives the buffer, and the result unless `result` gives it a place there."""
    a_size, b_size, _ = sizes(shape)
    product = _product(shape, _read(values, a, a_size), _read(values, b, b_size))
    return _write(values, result, product)


def backward(
    shape: MatrixShape,
    adjoints: Array,
    values: Array,
    a: Array,
    b: Array,
    cotangent: Array,
    *slots: Array | None,
) -> tuple[Array, Array | None, Array | None]:
    """Differentiate the step. Gives the buffer, and the gradient of each operand outside it.

    `slots` says where in the buffer the gradients of the two operands go.
    """
    a_size, b_size, result_size = sizes(shape)
    operands = _read(values, a, a_size), _read(values, b, b_size)
    pullback = jax.vjp(partial(_product, shape), *operands)[1]
    of_a, of_b = jax.vmap(pullback)(_read(adjoints, cotangent, result_size))
    adjoints, of_a = _write(adjoints, slots[0], of_a)
    adjoints, of_b = _write(adjoints, slots[1], of_b)
    return adjoints, of_a, of_b
