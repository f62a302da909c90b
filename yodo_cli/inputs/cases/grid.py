"""The common form of every source of cases: cells of text below a header."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal, NamedTuple, Self

from yodo_cli.engine.budget import format_size
from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.spelling import option

Record = tuple[int, list[str]]
"""A line's number in the file, and its cells."""
HeaderScore = Callable[[Sequence[str]], int]
"""Counts the nodes that the cells of a line name."""

HEADER_SEARCH_LINES = 100
"""The header must be among this many lines at the top."""
CELLS_PER_BLOCK = 2**15
"""How many cells are held as text at one time."""


@dataclass(frozen=True)
class Grid:
    """A source's header and the lines below it."""

    header: list[str]
    records: Iterator[Record]
    """Reading them may raise `QueryError`, and may add to the notices."""
    kind: Literal["text", "workbook", "frame"]
    notices: list[str] = field(default_factory=list)
    index: tuple[int, ...] = ()
    """The columns that hold a pandas index."""
    separator: str = ""
    decimal_point: bool = True
    """Whether the format guarantees that a point in a number is the decimal mark."""
    netica: bool = False
    """Whether the file declares that it is in Netica's format."""
    encoding_guessed: bool = False
    """Whether the file's code page could not be determined."""
    above_header: Iterable[Record] = ()
    """The lines above the header, which can be read once."""


@dataclass
class CaseSource:
    """The name of a source of cases in messages, and the memory left for reading it."""

    name: str
    free_bytes: float

    def require_free(self, size: float, description: str = "it") -> None:
        """Refuse to go on if `size` more bytes would pass the memory limit."""
        if size > self.free_bytes:
            raise ResourceError(
                f"{self.name} does not fit the memory limit: reading {description} needs "
                f"{format_size(size - self.free_bytes)} more, at least. Raise "
                f"{option('memory_limit')}, or split the cases into several files."
            )

    def reserve(self, size: float, description: str = "it") -> None:
        """Set aside memory that stays in use."""
        self.require_free(size, description)
        self.free_bytes -= size

    def unreadable(self, reason: object) -> QueryError:
        reason = str(reason).partition("\n")[0][:200].rstrip(".")
        return QueryError(
            f"Cannot read the case file {self.name}: {reason}. "
            "Save it as CSV, TSV, xlsx or Parquet."
        )


class HeaderCandidate(NamedTuple):
    """A line that may be the header."""

    score: int
    line_number: int
    names: list[str]
    has_text_above: bool

    @property
    def notices(self) -> list[str]:
        if not self.has_text_above:
            return []
        return [f"The header is on line {self.line_number}. The text above it is left out."]


def find_header(records: Iterable[Record], score: HeaderScore) -> HeaderCandidate:
    """Find the line near the top that names the most nodes. Of several, the first is taken."""
    top = islice(records, HEADER_SEARCH_LINES)
    nonempty = ((line_number, cells) for line_number, cells in top if "".join(cells).strip())
    candidates = (
        HeaderCandidate(score(cells), line_number, cells, has_text_above=index > 0)
        for index, (line_number, cells) in enumerate(nonempty)
    )
    no_header = HeaderCandidate(score=0, line_number=0, names=[], has_text_above=False)
    return max(candidates, key=lambda candidate: candidate.score, default=no_header)


class StructuredCell(str):
    """A cell that holds more than text. It never equals a plain string.

    Its `value` is a set of states, a likelihood, or a `QueryError` that says why it cannot be read.
    """

    value: object

    def __new__(cls, text: str, value: object) -> Self:
        cell = super().__new__(cls, text)
        cell.value = value
        return cell

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StructuredCell) and str(self) == str(other)

    __hash__ = str.__hash__


def as_cell(value: object) -> str:
    """Turn a typed value into a cell. None, NaN, and pandas' NA and NaT give an empty one."""
    if type(value) is str:
        return value
    if value is None:
        return ""
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return str(int(value) if value.is_integer() else value)
    if isinstance(value, int | str):
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if getattr(value, "ndim", 0) and hasattr(value, "tolist"):
        value = value.to_dict() if hasattr(value, "to_dict") else value.tolist()
    if isinstance(value, Iterable):
        return StructuredCell(repr(value), value)
    return "" if type(value).__name__ == "NAType" or value != value else str(value)


def column_letters(column: int) -> str:
    """Name a column as spreadsheets do: 0 is A, and 26 is AA."""
    prefix = column_letters(column // 26 - 1) if column >= 26 else ""
    return prefix + chr(ord("A") + column % 26)
