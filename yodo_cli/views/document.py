"""The one document: what a view says about a report, before anything is laid out.

A study's view turns its stored tables into articles. The renderers lay those out: `blocks` for the
terminal and Markdown, `page` for HTML and the chart files, and `notebook`. All text is plain, and
each renderer escapes it.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from yodo_cli.report.measures import Measure
from yodo_cli.views.scales import DEEP, INK, PALE, Axis, by_sign

if TYPE_CHECKING:
    from yodo_cli.report.columns import Row
    from yodo_cli.views.page.canvas import Canvas


_NUMBER = re.compile(r"|none|infinite|[-+]?\d[-+\d.,e%± ]*")
_LONGEST_FIXED = 20
"""Cells up to this long never wrap."""


@dataclass(frozen=True)
class Detail:
    """How much a reader is shown. A view reads only what it is asked to say."""

    rows: int = 20
    """In each ranking."""
    full: bool = False
    """Whether to add what only the page has room for, such as the tornado and the graph."""


Column = tuple[str, Literal["text", "number", "fixed", "bar"]]
"""A heading, and whether the cells wrap, stand to the right, never wrap, or are `InlineBar`s."""


@dataclass(frozen=True)
class InlineBar:
    value: float
    largest: float
    signed: bool = True


@dataclass(frozen=True)
class Table:
    """A cell may hold several lines as a tuple."""

    title: str
    columns: Sequence[Column]
    lines: Sequence[Sequence[str | InlineBar | tuple[str, ...]]]

    @classmethod
    def of(cls, title: str, columns: Mapping[Column, Iterable[str | InlineBar]]) -> "Table":
        """Build a table column by column."""
        return cls(title, list(columns), list(zip(*columns.values(), strict=True)))

    @classmethod
    def plain(
        cls, headings: Sequence[str], rows: Sequence[Sequence[str]], numeric: Collection[int] = ()
    ) -> "Table":
        """Build one without a title. `numeric` gives the columns that hold numbers."""
        columns: list[Column] = [
            (heading, "number" if number in numeric else "text")
            for number, heading in enumerate(headings)
        ]
        return cls("", columns, rows)


Shape = Literal["box", "pill", "frame", "hexagon"]


@dataclass(frozen=True)
class Key:
    """One item of a legend."""

    text: str
    fill: str
    shape: Shape | Literal["dot", "line"] = "box"
    edge: str = "none"
    thickness: float = 0.7
    dashes: Any = "--"
    """Of a line, as Matplotlib takes them."""


@dataclass(frozen=True)
class Bar:
    start: float
    end: float
    colour: str


@dataclass(frozen=True)
class Item:
    """One row of a `Ranking`."""

    name: str
    cells: Sequence[str]
    """Its numbers as text, one for each of the chart's headings."""
    bars: Sequence[Bar] = ()
    dot: float | None = None
    partner: "Item | None" = None
    """The second member of a pair, which shares the bars."""

    size: InlineBar | None = None
    """Its bar where there is only text to draw with."""

    @property
    def members(self) -> list["Item"]:
        return [self, self.partner] if self.partner else [self]


@dataclass(frozen=True)
class Ranking:
    """Named items with numbers and marks on one axis: a bar chart on the page, a table in text.

    A plain ranking has bars from 0, a tornado two from the baseline, and a range one with a dot.
    """

    subject: str
    """The heading above the names."""
    headings: Sequence[str]
    items: Sequence[Item]
    axis: Axis
    keys: Sequence[Key] = ()
    baseline: float = 0.0
    threshold: float | None = None
    """Where a dashed line crosses the bars."""
    name: str = ""
    """Of its chart file, as for a `Chart`."""

    @classmethod
    def of(
        cls,
        name: str,
        rows: Sequence["Row"],
        subject: tuple[str, Callable[["Row"], str]],
        columns: Mapping[str, Callable[["Row"], str]],
        measure: Measure,
        sign: str | None = None,
        mean: str | None = None,
    ) -> "Ranking":
        """Rank rows of a report table, with a bar for the size of a `measure`.

        `subject` and `columns` give headings, and how to word a row under each. `sign` names a
        column whose sign colours the bars, and `mean` one that is marked by a dot.
        """
        sizes = [abs(row[measure.column]) for row in rows]
        axis = Axis.from_zero(measure.name[:1].upper() + measure.name[1:], sizes)
        largest = max(filter(math.isfinite, sizes), default=0) or 1.0
        items = []
        for row, size in zip(rows, sizes, strict=True):
            colour = by_sign(row[sign]) if sign else PALE if mean else DEEP
            length = math.copysign(min(size, largest), row[sign] if sign else 1)
            items.append(
                Item(
                    name=subject[1](row),
                    cells=[word(row) for word in columns.values()],
                    bars=[Bar(0, min(size, axis.high), colour)],
                    dot=row[mean] if mean else None,
                    size=InlineBar(length, largest, signed=sign is not None),
                )
            )
        keys = [Key("In its worst case", PALE), Key("Mean over the cases", INK, "dot")]
        return cls(subject[0], list(columns), items, axis, keys if mean else (), name=name)

    def as_table(self, title: str) -> Table:
        """Lay it out as text. A pair's members stand one above the other."""

        def cell(texts: Iterable[str]) -> str | tuple[str, ...]:
            first, *others = texts
            return (first, *others) if others else first

        columns: list[Column] = [("#", "number"), (self.subject, "text")]
        for number, heading in enumerate(self.headings):
            cells = [member.cells[number] for item in self.items for member in item.members]
            columns.append((heading, _kind_of(cells)))
        rows: list[list[str | InlineBar | tuple[str, ...]]] = [
            [
                str(rank),
                cell(member.name for member in item.members),
                *map(cell, zip(*(member.cells for member in item.members), strict=True)),
            ]
            for rank, item in enumerate(self.items, 1)
        ]
        sizes = [item.size for item in self.items if item.size is not None]
        if sizes:
            columns.append(("   - +" if sizes[0].signed else "", "bar"))
            for row, size in zip(rows, sizes, strict=True):
                row.append(size)
        return Table(title, columns, rows)


def _kind_of(cells: Sequence[str]) -> Literal["text", "number", "fixed"]:
    if all(_NUMBER.fullmatch(cell) for cell in cells):
        return "number"
    return "fixed" if max(map(len, cells)) <= _LONGEST_FIXED else "text"


@dataclass(frozen=True)
class Chart:
    """Any other picture, such as the graph. Only the page shows it."""

    name: str
    """Of its file, without the suffix. No two charts of a page may share it: see `numbered`."""
    draw: Callable[["Canvas"], None]
    reflows: bool = True
    """Whether it can be laid out again for a phone. If not, it scrolls there."""


@dataclass(frozen=True)
class Section:
    heading: str
    """The question that it answers, in plain words."""
    title: str
    """What exactly the chart or the table shows. Empty where the note is all that there is."""
    note: str
    chart: Ranking | Chart | None = None
    table: Table | None = None


@dataclass(frozen=True)
class Article:
    """Everything about one question, or about a batch as a whole."""

    question: str
    answer: str
    explanation: str
    key_points: Sequence[str] = ()
    sections: Sequence[Section] = ()
    names: Sequence[str] = ()
    """Names in the key points, to be set apart from the words around them."""
    terms: Mapping[str, str] = field(default_factory=dict)
    """For "How to read this", at the foot of the page."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """For "What this was made from"."""
    lookup: Mapping[str, Any] | None = None
    """The data of the table to sort and search. A page has at most one."""
    topic: str = ""
    """In the contents, it tells the article from another study's on the same question."""


def numbered(article: Article, place: int) -> Article:
    """Number an article's chart files. They cannot go by a name, which may hold anything."""
    sections = [
        replace(section, chart=replace(section.chart, name=f"{section.chart.name}-{place}"))
        if section.chart
        else section
        for section in article.sections
    ]
    return replace(article, sections=sections)
