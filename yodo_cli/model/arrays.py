"""Array types, and index arithmetic on flat arrays that are divided into segments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Scope = tuple[int, ...]
"""Some variables, in the order of a tensor's axes."""

NOISE = 1e-13
"""A difference below this fraction of its terms is rounding error: a few hundred units in the last
place. The test is relative, so a true difference of 1e-20 on a rare event is kept."""


def namespace(array: Any) -> Any:
    """Return `numpy` for NumPy's arrays and floats, and `jax.numpy` for traced arrays."""
    return np if isinstance(array, np.ndarray | float) else array.__array_namespace__()


def assigned(array: Floats, indices: Ints, values: Floats) -> Floats:
    """Set `array[indices] = values`: in place for NumPy, and in a copy for a traced array."""
    if not isinstance(array, np.ndarray):
        return array.at[indices].set(values)
    array[indices] = values
    return array


def starts(lengths: ArrayLike) -> Ints:
    """Return where each segment begins, and then the total: [2, 3] gives [0, 2, 5]."""
    lengths = np.asarray(lengths, np.int64).ravel()
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:])
    return offsets


def ranges(first: Ints, lengths: Ints) -> Ints:
    """Concatenate ranges: the starts [10, 20] and lengths [2, 3] give [10, 11, 20, 21, 22]."""
    offsets = starts(lengths)
    return (first - offsets[:-1]).repeat(lengths) + np.arange(offsets[-1])


def numbered_by_appearance(keys: NDArray[Any]) -> Ints:
    """Number the different keys as they first appear: [7, 4, 7, 9] gives [0, 1, 0, 2]."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first.argsort().argsort()[inverse]
