"""Array types, and index arithmetic on flat arrays that are cut into segments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Scope = tuple[int, ...]
"""Some variables, in the order of a table's axes."""

NOISE = 1e-13
"""A difference below this share of its own terms is rounding, a few hundred units in the last
place. It is relative, so a true 1e-20 on a rare event stays."""


def namespace(array: Any) -> Any:
    """Give NumPy for its own arrays and numbers, and JAX's NumPy for traced ones."""
    return np if isinstance(array, np.ndarray | float) else array.__array_namespace__()


def assigned(array: Floats, places: Ints, values: Floats) -> Floats:
    """Set some lines of an array: in place, unless it is being traced."""
    if not isinstance(array, np.ndarray):
        return array.at[places].set(values)
    array[places] = values
    return array


def starts(lengths: ArrayLike) -> Ints:
    """Where each segment begins, and then the total: [2, 3] gives [0, 2, 5]."""
    lengths = np.asarray(lengths, np.int64).ravel()
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:])
    return offsets


def ranges(first: Ints, lengths: Ints) -> Ints:
    """Consecutive runs laid end to end: [10, 20] and [2, 3] give [10, 11, 20, 21, 22]."""
    offsets = starts(lengths)
    return (first - offsets[:-1]).repeat(lengths) + np.arange(offsets[-1])


def numbered_by_appearance(keys: NDArray[Any]) -> Ints:
    """Number the different keys as they first appear: [7, 4, 7, 9] gives [0, 1, 0, 2]."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first.argsort().argsort()[inverse]
