"""The faults of a network file, and the limits on its size.

Faults are collected, so that one run reports them all. Each limit is far above any published
network.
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
MAX_FAULTS_PER_TABLE = 100  # Of one kind. The rest are only counted.

_FAULTS_IN_MESSAGE = 10
# A smaller need is left to the planner, which knows the memory of the whole run.
_MIN_CHECKED_BYTES = 32 * 2**20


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
class FaultLog:
    """Collects the faults and notices while one file is read."""

    path: str
    faults: list[Fault] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def fault(
        self, line: int, message: str, node: str | None = None, row: str | None = None
    ) -> None:
        """Record a fault. Reading continues, unless there are too many."""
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


def check_memory(needed_bytes: int, free_bytes: int | None, description: str) -> None:
    """Raise `ResourceError` if a step would need more bytes than are free."""
    if free_bytes is not None and needed_bytes > max(free_bytes, _MIN_CHECKED_BYTES):
        raise ResourceError(
            _printable(
                f"{description} would need about {needed_bytes >> 20:,} MB, and the memory limit "
                f"leaves {max(free_bytes, 0) >> 20:,} MB. Raise {option('memory_limit')}, or use "
                "a smaller network."
            )
        )


def excerpt(text: str, width: int = 40) -> str:
    """Return the start of `text` in quotes, on one line."""
    start = text.strip()[: width + 1].partition("\n")[0]
    return f"'{start[:width]}...'" if len(start) > width else f"'{start}'"


def _printable(message: str) -> str:
    """Escape a message's control characters and shorten it, since it quotes an untrusted file."""
    if len(message) > 1000:
        message = f"{message[:600]} ... {message[-300:]}"
    return "".join(
        character if character.isprintable() else ascii(character)[1:-1] for character in message
    )
