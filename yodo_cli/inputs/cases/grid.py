"""The form that every source of cases is brought into: text cells below a header."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal, NamedTuple, Self

from yodo_cli.engine.budget import format_size
from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.spelling import option

Record = tuple[int, list[str]]
"""A line's number in the file, and its cells."""
Score = Callable[[Sequence[str]], int]
"""How many nodes a line names."""

SEARCHED = 100
"""Lines in which the header is looked for."""
BLOCK = 2**15
"""Cells that are held as text at one time."""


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
    """The format settles that a point in a number is the decimal mark."""
    netica: bool = False
    """The file says that it is in Netica's format."""
    guessed: bool = False
    """Nothing settles the file's code page."""
    above: Iterable[Record] = ()
    """The lines above the header, which can be read once."""


@dataclass
class CaseSource:
    """What messages call a source of cases, and the memory that is left for reading it."""

    name: str
    free: float

    def check(self, size: float, what: str = "it") -> None:
        """Refuse to go on if `size` more bytes would pass the memory limit."""
        if size > self.free:
            raise ResourceError(
                f"{self.name} does not fit the memory limit: reading {what} needs "
                f"{format_size(size - self.free)} more, at least. Raise {option('memory_limit')}, "
                "or split the cases into several files."
            )

    def take(self, size: float, what: str = "it") -> None:
        """Set aside memory that stays in use."""
        self.check(size, what)
        self.free -= size

    def unreadable(self, reason: object) -> QueryError:
        reason = str(reason).partition("\n")[0][:200].rstrip(".")
        return QueryError(
            f"Cannot read the case file {self.name}: {reason}. "
            "Save it as CSV, TSV, xlsx or Parquet."
        )


class Heading(NamedTuple):
    """The line that looks most like the header."""

    score: int
    number: int
    names: list[str]
    skipped: bool
    """There is text above it."""

    @property
    def notices(self) -> list[str]:
        notice = f"The header is on line {self.number}. The text above it is left out."
        return [notice] * self.skipped


def find_heading(records: Iterable[Record], score: Score) -> Heading:
    """Find the first of the top lines that names the most nodes."""
    filled = (record for record in islice(records, SEARCHED) if "".join(record[1]).strip())
    headings = (Heading(score(cells), n, cells, at > 0) for at, (n, cells) in enumerate(filled))
    return max(headings, key=lambda heading: heading.score, default=Heading(0, 0, [], False))


class Special(str):
    """A cell that is more than its text. It equals no plain text.

    Its `value` is a set of states, a likelihood, or a `QueryError` that says why it has neither.
    """

    value: object

    def __new__(cls, text: str, value: object) -> Self:
        cell = super().__new__(cls, text)
        cell.value = value
        return cell

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Special) and str(self) == str(other)

    __hash__ = str.__hash__


def as_cell(value: object) -> str:
    """Turn a typed value into a cell. None, NaN, and pandas' NA and NaT give an empty one."""
    if type(value) is str:
        return value
    if value is None:
        return ""
    if isinstance(value, float):
        return "" if value != value else str(int(value) if value.is_integer() else value)
    if isinstance(value, int | str):
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if getattr(value, "ndim", 0) and hasattr(value, "tolist"):
        value = value.to_dict() if hasattr(value, "to_dict") else value.tolist()
    if isinstance(value, Iterable):
        return Special(repr(value), value)
    return "" if type(value).__name__ == "NAType" or value != value else str(value)


def column_letters(column: int) -> str:
    """Name a column as spreadsheets do: 0 is A, and 26 is AA."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
