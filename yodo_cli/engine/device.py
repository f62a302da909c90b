"""The JAX device that a job runs on."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax

from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.spelling import option

_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


@cache
def find_device(name: str) -> Any:
    """Return the device of this name. `auto` is a GPU where JAX has one, and otherwise the CPU."""
    if name not in ("auto", "cpu", "gpu"):
        raise QueryError(f"There is no device '{name}'. Choose auto, cpu or gpu.")
    failure = None
    for platform in ("gpu", "cpu") if name == "auto" else (name,):
        try:
            return _first_device(platform)
        except (RuntimeError, AssertionError) as error:
            failure = error
    if name == "gpu":
        raise ResourceError(
            f"JAX finds no GPU on this machine. Use {option('device', 'cpu')}, or install the "
            'cuda extra from the folder of yodo: pip install ".[cuda]".'
        )
    raise ResourceError(f"JAX cannot start its CPU device. Check JAX_PLATFORMS. {failure}")


@cache
def _first_device(platform: str) -> Any:
    """Start JAX so that it takes a GPU's memory as needed, unless the user has said otherwise.

    By default it takes three quarters at once, which leaves none for a second process or worker.
    """
    if _PREALLOCATE in os.environ:
        return jax.devices(platform)[0]
    os.environ[_PREALLOCATE] = "false"
    try:
        return jax.devices(platform)[0]
    finally:
        os.environ.pop(_PREALLOCATE, None)


@contextmanager
def running_on(device: Any) -> Iterator[None]:
    """Compute in full float64 on this device, whatever the caller has set, in this thread only."""
    try:
        with (
            jax.enable_x64(True),
            jax.default_matmul_precision(None),
            jax.default_device(device),
            jax.disable_jit(False),
            jax.transfer_guard("allow"),
            # Unused slots hold anything, and NaN stands for a measure that does not exist.
            jax.debug_nans(False),
            jax.debug_infs(False),
        ):
            yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise ResourceError(
            f"The {device.platform} device ran out of memory. Set {option('memory_limit')} to "
            "what it really has, and yodo will slice the work to fit."
        ) from error
