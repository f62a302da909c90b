"""Time a call, a whole command in a new process, and the floor.

The floor is the time to start Python and import yodo's libraries. Commands are timed against it.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from yodo_cli.bench import stopwatch
from yodo_cli.errors import ResourceError, YodoError

T = TypeVar("T")
_REPEAT_SECONDS = 0.25
"""A call is repeated until it has run three times, and for this long in all."""
_MAX_REPEAT_SECONDS = 2.0
"""After this long, fewer than three runs are enough."""
FLOOR = "import jax, pyarrow.parquet, rich.table, typer; jax.devices()"


class Cost(NamedTuple):
    seconds: float
    memory: int | None
    """Bytes at the peak, where the system records it."""


def floor() -> Cost:
    """Time the start of any program that uses these libraries."""
    return _timed(["-c", FLOOR], {})


def yodo(arguments: Sequence[str], cache: Path) -> Cost:
    return _timed(["-m", "yodo_cli", *arguments, "--quiet"], {"YODO_CACHE_DIR": str(cache)})


def python(arguments: Sequence[str]) -> list[str]:
    """Call Python with -P, so that a file in the working folder cannot shadow a library."""
    return [sys.executable, "-P", *arguments]


def _timed(arguments: Sequence[str], environment: dict[str, str]) -> Cost:
    process = subprocess.run(
        python(["-S", stopwatch.__file__, *python(arguments)]),
        env={**os.environ, **environment},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if process.returncode:
        error_type = ResourceError if process.returncode == ResourceError.exit_code else YodoError
        reason = process.stderr.strip().removeprefix("Error: ")
        raise error_type(reason or f"A timed command ended with exit code {process.returncode}.")
    return Cost(*json.loads(process.stdout))


def timed(call: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def fastest(call: Callable[[], T]) -> tuple[float, T]:
    """Return the minimum of several times, since other work on the machine only adds to a time."""
    times: list[float] = []
    while sum(times) < (_REPEAT_SECONDS if len(times) >= 3 else _MAX_REPEAT_SECONDS):
        seconds, result = timed(call)
        times.append(seconds)
    return min(times), result
