"""Compile array formulas, so that they make few passes over memory and hold no Python lock."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from yodo_cli.engine.compiler import compiled
from yodo_cli.engine.device import find_device, running_on

_ORDERED: dict[str, Any] = {"indices_are_sorted": True, "mode": "promise_in_bounds"}


def segment_sum(terms: Any, members: Any, count: int) -> Any:
    """Sum the terms of each of `count` segments. `members` has each term's segment, ascending."""
    return jax.ops.segment_sum(terms, members, count, **_ORDERED)


def segment_spread(per_segment: Any, members: Any) -> Any:
    """Repeat each segment's value for each of its terms."""
    return per_segment.at[members].get(**_ORDERED)


class Fused:
    """`function(*static, *arrays)`, compiled. The arrays may be nested in tuples."""

    def __init__(
        self, function: Callable[..., Any], static: tuple[Any, ...], like: Any, device: str
    ) -> None:
        """Start compiling, for arguments with the shapes and types of those in `like`."""
        self._device = find_device(device)
        types = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), like)
        self._program = compiled(function, static, types, self._device, serial=True, donate=False)

    def __call__(self, *arrays: Any) -> Any:
        """Run it. The results are NumPy arrays that cannot be written to."""
        with running_on(self._device):
            return jax.tree.map(np.asarray, self._program.result()(*arrays))
