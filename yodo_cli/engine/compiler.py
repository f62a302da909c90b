"""Compile with `jax.jit`, and keep the executables in memory and on disk.

JAX's own persistent cache is switched on by global settings, which belong to the caller, and it
still traces and lowers on every hit. Stored executables need neither.
"""

import hashlib
import os
import pickle
import platform
import secrets
import sys
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable

from yodo_cli.engine.device import running_on
from yodo_cli.system import cache_directory

_TRACED_PACKAGES = ("engine", "analysis", "model")
"""The packages whose code can be traced into a program."""
_MAX_FILES = 4000
_MAX_LOADED = 1000
_SUFFIX = ".yodo-program"
_CPU_INFO = Path("/proc/cpuinfo")
_CHECKSUM_SIZE = hashlib.sha256().digest_size
_NO_FAST_MATH: dict[str, str | bool] = {"xla_cpu_enable_fast_math": False}
"""This overrules XLA_FLAGS, since fast math assumes that no number is NaN or infinite."""
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""A device or a release that has no pass of this name ignores it."""

_loaded: dict[Hashable, Future[Any]] = {}


def compiled(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    arguments: tuple[Any, ...],
    device: Any,
    serial: bool = False,
    donate: bool = True,
) -> Future[Any]:
    """Start compiling `function(*static, *arguments)`, where `arguments` holds shapes and types.

    With `donate`, the program may overwrite its first argument. Set `serial` for a program of many
    short operations, where splitting each between two cores doubles the time. XLA releases the
    interpreter lock, so several programs compile at once.
    """
    key = (function, static, arguments, device, serial, donate)
    future = _loaded.get(key)
    if future is None or (future.done() and (future.cancelled() or future.exception())):
        if len(_loaded) >= _MAX_LOADED:
            _loaded.clear()
        future = _loaded[key] = _workers().submit(_load_or_compile, *key)
    return future


def forget() -> None:
    """Drop the programs held in memory, so that the next job starts as a new process would."""
    _loaded.clear()


@cache
def _workers() -> ThreadPoolExecutor:
    # Each compilation holds tens of megabytes, which the memory limit has to allow for.
    return ThreadPoolExecutor(2, thread_name_prefix="yodo-compile")


def _load_or_compile(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    arguments: tuple[Any, ...],
    device: Any,
    serial: bool,
    donate: bool,
) -> Any:
    with running_on(device):
        # JAX's settings are read here, where `running_on` has fixed those that change a result.
        settings = sorted(jax.config.values.items())
        call = (function.__module__, function.__name__, static, arguments, serial, donate)
        name = _digest(call, settings, _environment(device)) + _SUFFIX
        # A missing or damaged cache only costs the time to compile again.
        with suppress(Exception):
            return _load(cache_directory() / name, device)

        def bound(*arrays: Any) -> Any:
            return function(*static, *arrays)

        # A program that comes out of JAX's own cache loses its machine code when it is stored
        # again. Under a new name it is never found there.
        bound.__name__ = f"{function.__name__}_{secrets.token_hex(8)}"
        donated = (0,) if donate else ()
        lowered = jax.jit(bound, donate_argnums=donated, keep_unused=True).lower(*arguments)
        program = lowered.compile(_NO_FAST_MATH | _ONE_CORE if serial else _NO_FAST_MATH)
        with suppress(Exception):
            _store(cache_directory() / name, program)
        return program


@cache
def _environment(device: Any) -> str:
    """Hash all that an executable depends on besides its arguments and JAX's settings."""
    package = Path(__file__).parents[1]
    traced = [path for name in _TRACED_PACKAGES for path in (package / name).rglob("*.py")]
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(traced))).digest()
    versions = (jax.__version__, jaxlib.version.__version__, device.client.platform_version)
    settings = (os.environ.get("XLA_FLAGS"), os.cpu_count(), device.device_kind, device.id)
    return _digest(_processor(), source, versions, settings)


def _processor() -> tuple[object, ...]:
    """Identify this machine's instruction set, since machines may share a cache folder."""
    with suppress(OSError, StopIteration), _CPU_INFO.open() as lines:
        flags = next(line for line in lines if line.startswith(("flags", "Features")))
        return sys.platform, platform.machine(), flags
    # NumPy detects some extensions on every system, but not all that the compiler may use. So the
    # host name is included too.
    vectors = np.show_config(mode="dicts").get("SIMD Extensions")
    return sys.platform, platform.machine(), vectors, platform.node()


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _load(path: Path, device: Any) -> Any:
    # Loading a program runs its code, so another user's file is never trusted.
    if sys.platform != "win32" and path.stat().st_uid not in (os.getuid(), 0):
        raise PermissionError(path)
    stored = path.read_bytes()
    payload = stored[_CHECKSUM_SIZE:]
    if stored[:_CHECKSUM_SIZE] != _checksum(path, payload):
        raise ValueError(f"{path} is damaged")
    code, inputs, outputs = pickle.loads(payload)
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, backend=device.client, execution_devices=[device]
    )


def _store(path: Path, program: Any) -> None:
    """Add a program to the cache, and drop the oldest quarter of a cache that is full."""
    payload = pickle.dumps(serialize_executable.serialize(program))
    path.parent.mkdir(parents=True, exist_ok=True)
    # Not `tempfile`, which on Windows retries for ever in a folder that it may not write to.
    temporary = path.with_stem(secrets.token_hex(8))
    temporary.touch(0o600, exist_ok=False)
    temporary.write_bytes(_checksum(path, payload) + payload)
    temporary.replace(path)
    stored = list(path.parent.glob(f"*{_SUFFIX}"))
    if len(stored) > _MAX_FILES:
        for old in sorted(stored, key=lambda file: file.stat().st_mtime)[: _MAX_FILES // 4]:
            old.unlink()
