"""A large step as one batched matrix product, which XLA runs on several cores.

A tensor is given either by its first slot in the kernel's buffer, or as a standalone array on
[column, entry]. Gradients also have a leading [lane] axis.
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
    """Compute out[both, left, right] = Σ_s a[both, left, s]·b[both, right, s] in each column."""
    column, summed, *letters = list(ascii_letters)
    result_axes = list(zip(letters, shape.axes, strict=False))
    operands, subscripts = [], []
    for operand, side in ((a, LEFT), (b, RIGHT)):
        axes = [(column, len(a))]
        for group in (BOTH, side):
            axes += [(letter, size) for letter, (role, size) in result_axes if role == group]
        axes.append((summed, shape.summed))
        operands.append(operand.reshape([size for _, size in axes]))
        subscripts.append("".join(letter for letter, _ in axes))
    result = column + "".join(letter for letter, _ in result_axes)
    return jnp.einsum(f"{','.join(subscripts)}->{result}", *operands).reshape(len(a), -1)


def _read(buffer: Array, source: Array, size: int) -> Array:
    """Read the tensor that begins at the slot `source`, unless `source` is the tensor itself."""
    if source.ndim:
        return source
    return jnp.moveaxis(lax.dynamic_slice_in_dim(buffer, source, size)[..., 0], 0, -1)


def _write(buffer: Array, slot: Array | None, tensor: Array) -> tuple[Array, Array | None]:
    """Write the tensor to the buffer. Without a `slot`, return it beside the buffer instead."""
    if slot is None:
        return buffer, tensor
    update = jnp.moveaxis(tensor, -1, 0)[..., None]
    return lax.dynamic_update_slice_in_dim(buffer, update, slot, 0), None


def forward(
    shape: MatrixShape, values: Array, a: Array, b: Array, out_slot: Array | None
) -> tuple[Array, Array | None]:
    """Run the step. Return the buffer, and also the result if it has no `out_slot` there."""
    a_size, b_size, _ = sizes(shape)
    product = _product(shape, _read(values, a, a_size), _read(values, b, b_size))
    return _write(values, out_slot, product)


def backward(
    shape: MatrixShape,
    adjoints: Array,
    values: Array,
    a: Array,
    b: Array,
    cotangent: Array,
    a_slot: Array | None,
    b_slot: Array | None,
) -> tuple[Array, Array | None, Array | None]:
    """Differentiate the step. Return the buffer, and each operand's gradient that has no slot."""
    a_size, b_size, result_size = sizes(shape)
    operands = _read(values, a, a_size), _read(values, b, b_size)
    _, pullback = jax.vjp(partial(_product, shape), *operands)
    a_gradient, b_gradient = jax.vmap(pullback)(_read(adjoints, cotangent, result_size))
    adjoints, a_gradient = _write(adjoints, a_slot, a_gradient)
    adjoints, b_gradient = _write(adjoints, b_slot, b_gradient)
    return adjoints, a_gradient, b_gradient
