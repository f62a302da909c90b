"""The one budget of a job: the memory that it may take, and the time.

Every refusal comes from here, before the work starts, and states what the job needs. Time is always
predicted and never read from a clock, so that one job gives one result on every machine.
"""

import math
import os
import re
import sys
import time
from dataclasses import dataclass, replace
from functools import lru_cache

import psutil

from yodo_cli.engine import costs
from yodo_cli.engine.machine import available
from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.spelling import option

LONGEST_JOB_SECONDS = 4 * 3600
"""A job that is predicted to take longer is refused. Slicing at this scale tends to overrun."""
TIME_BUDGET_SECONDS = 60.0
"""For each optional part of a job, such as a search. What does not fit is reported as null."""
NEEDED_PART_MULTIPLE = 10
"""The multiple of the time budget for a part that the user has asked for by name."""

_UNITS = "BKMGT"
_process = lru_cache(maxsize=1)(psutil.Process)


@dataclass(frozen=True)
class Budget:
    """The memory that a job may take, in bytes. The limit covers the whole process."""

    limit: int
    reserved: int
    """What the process holds or will need besides the contraction."""

    @property
    def free(self) -> int:
        return self.limit - self.reserved

    def reserving(self, size: float) -> "Budget":
        """Set aside more bytes for the caller's own arrays."""
        return replace(self, reserved=self.reserved + int(size))

    def require(self, size: float, what: str, advice: str | None = None) -> None:
        """Refuse `what` unless this many bytes are free."""
        if size > self.free:
            raise self.refusal(size, what, advice)

    def refusal(self, size: float, what: str, advice: str | None = None) -> ResourceError:
        """Build the error for `what`, which needs this many bytes besides the reserved ones."""
        remedy = f"Raise {option('memory_limit')}"
        if advice is not None:
            remedy += f", or {advice}"
        return ResourceError(
            f"{what} needs at least {_format_need(self.reserved + size)} of memory, and the limit "
            f"is {format_size(self.limit)}. {remedy}."
        )


def budget(limit: int | str | None, extra: float = 0) -> Budget:
    """Measure what a limit leaves, if the caller will allocate `extra` bytes for its results.

    The default limit is the process's present memory, plus half of what is available.
    """
    resident = _process(os.getpid()).memory_info().rss
    default = resident + _available_in(int(time.monotonic())) // 2
    reserved = math.ceil(resident / costs.RESIDENT_ROUNDING_BYTES) * costs.RESIDENT_ROUNDING_BYTES
    if "yodo_cli.engine.contraction" in sys.modules:
        reserved += costs.FURTHER_COMPILER_BYTES
    else:
        reserved += costs.COMPILER_BYTES
        if "jax" not in sys.modules:
            reserved += costs.JAX_BYTES
    return Budget(default if limit is None else parse_size(limit), reserved).reserving(extra)


def require_memory(limit: int | str | None, size: float, what: str, advice: str) -> None:
    """Refuse to build something of this many bytes, if the limit does not leave them."""
    if size > costs.ALWAYS_FREE_BYTES:
        budget(limit).require(size, what, advice)


def time_budget(multiple: float = 1.0) -> float:
    """Return the predicted seconds that an optional part of a job may take."""
    return multiple * TIME_BUDGET_SECONDS


def require_time(seconds: float, what: str, advice: str, most: float | None = None) -> None:
    """Refuse `what` if it is predicted to take over `most` seconds, or more than any job may."""
    most = LONGEST_JOB_SECONDS if most is None else most
    if seconds > most:
        raise ResourceError(
            f"{what} would take about {format_duration(seconds)}, and the most is "
            f"{format_duration(most)}. {advice}"
        )


@lru_cache(maxsize=1)
def _available_in(second: int) -> int:
    """Cache `available` for a second, since it takes a large part of a small query's time."""
    return available()


def parse_size(size: int | str) -> int:
    """Read `4G`, `1.5GB`, `512MiB` or a number of bytes. The units are powers of 1024."""
    match = re.fullmatch(r"(\d{1,18}\.?\d*|\.\d+) *(?:([KMGT])I?)?B?", str(size).strip().upper())
    if match is None or float(match[1]) == 0:
        raise QueryError(f"'{size}' is not a memory limit. Write a size such as 4G or 800M.")
    number, unit = match.groups()
    return int(float(number) * 1024 ** _UNITS.index(unit or "B"))


def format_size(size: float) -> str:
    for unit in ("B", "KB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} TB" if size < 1000 else f"{size:,.0f} TB"


def _format_need(size: float) -> str:
    """Round up to the printed digits, so that a limit of the printed size is enough."""
    unit = 1.0
    while size >= 1000 * unit and unit < 1024**4:
        unit *= 1024
    step = 10.0 ** (math.floor(math.log10(size / unit)) - 2)
    return format_size(math.ceil(size / unit / step) * step * unit)


def format_duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.1f} seconds" if seconds >= 0.1 else "under 0.1 seconds"
