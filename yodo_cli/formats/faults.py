"""Why a file is refused: its faults, gathered so that one run reports all, and the size limits.

Each limit is far above any published network.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from yodo_cli.errors import NetworkError, ResourceError
from yodo_cli.spelling import option

MAX_FILE_BYTES = 256 * 2**20  # After decompression.
MAX_TABLE_ENTRIES = 50_000_000  # In all tables: one `default` row can declare any size.
MAX_STATES = 1_000_000  # In all of a DNE file's nodes: `numstates` can declare any number.
MAX_SLICES = 10_000  # Of a dynamic network.
MAX_UNROLLED_NODES = 250_000  # In all slices together.
MAX_TAGS = 10_000_000  # In an XML file.
MAX_TAG_BYTES = 2**20  # Expat scans a longer tag again for every further MiB.
MAX_NESTING = 100  # Of XML elements, and of blocks in braces.
MAX_ENTITY_BYTES = 2**20  # What a file's own XML entities may add to it.
MAX_EXPANDED_ENTRIES = 2**20  # In the plain table that a noisy-MAX node is saved as.
MAX_FAULTS = 1000  # Reading stops here, since what follows is unlikely to help.
MAX_FAULTS_PER_TABLE = 100  # Of one sort. The rest are counted.

_FAULTS_IN_MESSAGE = 10
# A need below this is left for the planner to judge, which knows what the whole run takes.
_SMALL_NEED = 32 * 2**20


@dataclass(frozen=True)
class Fault:
    """One thing to correct. `line` is 0 where it concerns the whole file."""

    path: str
    line: int
    message: str
    node: str | None = None
    row: str | None = None

    def __str__(self) -> str:
        place = f"{self.path}:{self.line}" if self.line else self.path
        return f"{place}: {self.message}"


class InvalidNetworkError(NetworkError):
    """A file with faults. The message has the first few, and `faults` has them all."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__(faults)
        self.faults = tuple(faults)

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[:_FAULTS_IN_MESSAGE]]
        if more := len(self.faults) - len(lines):
            lines.append(f"There are {more} more. `yodo check` lists them all.")
        return "\n".join(lines)


@dataclass
class Log:
    """The faults and notices of one reading."""

    path: str
    faults: list[Fault] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def fault(
        self, line: int, message: str, node: str | None = None, row: str | None = None
    ) -> None:
        """Record a fault and read on."""
        self.faults.append(Fault(self.path, line, _printable(message), node, row))
        if len(self.faults) >= MAX_FAULTS:
            self.faults.append(Fault(self.path, line, f"stopped after {MAX_FAULTS} faults."))
            self.raise_faults()

    def refuse(self, line: int, message: str, node: str | None = None) -> NoReturn:
        """Record a fault after which nothing more can be read."""
        self.fault(line, message, node)
        raise self._error()

    def notice(self, message: str) -> None:
        """Record something that was left out or adjusted."""
        self.notices.append(_printable(message))

    def raise_faults(self) -> None:
        if self.faults:
            raise self._error()

    def _error(self) -> InvalidNetworkError:
        return InvalidNetworkError(sorted(self.faults, key=lambda fault: fault.line))


def check_memory(need: int, free_bytes: int | None, what: str) -> None:
    """Refuse to build `what`, if it would need more bytes than are free."""
    if free_bytes is not None and need > max(free_bytes, _SMALL_NEED):
        raise ResourceError(
            _printable(
                f"{what} would need about {need >> 20:,} MB, and the memory limit leaves "
                f"{max(free_bytes, 0) >> 20:,} MB. Raise {option('memory_limit')}, or use a "
                "smaller network."
            )
        )


def excerpt(text: str, width: int = 40) -> str:
    """The start of `text` in quotes, on one line."""
    start = text.strip()[: width + 1].partition("\n")[0]
    return f"'{start[:width]}...'" if len(start) > width else f"'{start}'"


def _printable(message: str) -> str:
    """Keep a file's control characters, and names of any length, off the terminal."""
    if len(message) > 1000:
        message = f"{message[:600]} ... {message[-300:]}"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
