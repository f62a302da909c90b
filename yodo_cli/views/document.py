"""The one document: what a view says about a report, before anything is laid out.

A study's view turns its stored tables into articles. The renderers lay those out: `blocks` for the
terminal and Markdown, `page` for HTML and the chart files, and `notebook`. All text is plain, and
each renderer escapes it.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from yodo_cli.report.measures import Measure, Term
from yodo_cli.report.numbers import number
from yodo_cli.views.scales import DEEP, INK, PALE, Axis, by_sign, largest

if TYPE_CHECKING:
    from yodo_cli.report.columns import Row
    from yodo_cli.views.page.canvas import Canvas


_NUMBER = re.compile(r"|none|-?infinite|varies|[-+]?\d[-+\d.,e%± ]*")
_RANGE = re.compile(r"any|left out|(\S+ to|from) \S+")
_LONGEST_UNBROKEN_RANGE = 20
"""In characters. Ends close to 1 take many digits, and then a range has to wrap."""


@dataclass(frozen=True)
class Detail:
    """How much a reader is shown. A view reads only what it is asked to say."""

    rows: int = 20
    """The most rows that a ranking has."""
    full: bool = False
    """Whether to add what only the page has room for, such as the tornado and the graph."""


Column = tuple[str, Literal["text", "number", "fixed", "bar"]]
"""A heading, and whether the cells wrap, stand to the right, never wrap, or are `InlineBar`s."""


@dataclass(frozen=True)
class InlineBar:
    """A bar in a cell of a text table, whose length is `value` as a fraction of `largest`."""

    value: float
    largest: float
    signed: bool = True


Cell = str | InlineBar | tuple[str, ...]
"""A tuple holds several lines of text."""


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    lines: Sequence[Sequence[Cell]]
    """The rows, each with one cell for each column."""

    @classmethod
    def of(cls, title: str, columns: Mapping[Column, Iterable[str | InlineBar]]) -> "Table":
        """Build a table column by column."""
        return cls(title, list(columns), list(zip(*columns.values(), strict=True)))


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
    """A line's dash pattern, as Matplotlib takes it."""


@dataclass(frozen=True)
class Bar:
    start: float
    end: float
    colour: str
    error: float | None = None
    """How far an error bar reaches to either side of the end."""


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
    inline_bar: InlineBar | None = None
    """Its bar in a text table."""

    @property
    def members(self) -> list["Item"]:
        return [self, self.partner] if self.partner else [self]


RowText = Callable[["Row"], str]
"""Words one cell from a row of a report table."""


def number_in(column: str, signed: bool = False) -> RowText:
    return lambda row: number(row[column], signed)


def inline_bars(values: Sequence[float], signed: bool) -> list[InlineBar]:
    """Put values on one scale. An infinite value is as long as the largest finite one."""
    scale = largest(values)
    return [InlineBar(max(-scale, min(value, scale)), scale, signed) for value in values]


def capitalised(text: str) -> str:
    """Raise the first letter. `str.capitalize` would also lower the names that follow it."""
    return text[:1].upper() + text[1:]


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
    """The name of its chart file, as for a `Chart`."""
    inline_bar_after: str | None = None
    """The heading of the column that the items' inline bars follow. With None, text has no bars."""
    numbered: bool = True
    """False where the order of the items is no ranking, as with the rules of a strategy."""
    grouped: bool = False
    """Whether an item's bars stand one below the other, and not on top of each other."""

    @classmethod
    def of(
        cls,
        name: str,
        rows: Sequence["Row"],
        subject: tuple[str, RowText],
        columns: Mapping[str, RowText],
        measure: Measure,
        *,
        slope: str | None = None,
        mean: str | None = None,
        inline_bar_after: str | None = None,
    ) -> "Ranking":
        """Show ranked rows of a report table, with a bar for the size of a `measure`.

        `subject` and `columns` give headings, and how to word a row under each. `mean` names a
        column that is marked by a dot. `slope` names one whose sign colours the bars. Text cannot
        rely on colour, so there the bar shows that column itself, to the left or right of an axis.
        """
        sizes = [abs(row[measure.column]) for row in rows]
        axis = Axis.from_zero(capitalised(measure.name), sizes)
        inline_values = [row[slope] for row in rows] if slope else sizes
        subject_heading, name_of = subject
        unsigned_colour = PALE if mean else DEEP
        items = []
        for row, size, inline_bar in zip(
            rows, sizes, inline_bars(inline_values, signed=slope is not None), strict=True
        ):
            colour = by_sign(row[slope]) if slope else unsigned_colour
            items.append(
                Item(
                    name=name_of(row),
                    cells=[text_of(row) for text_of in columns.values()],
                    bars=[Bar(0, min(size, axis.high), colour)],
                    dot=row[mean] if mean else None,
                    inline_bar=inline_bar,
                )
            )
        keys = []
        if mean:
            keys = [Key("In its worst case", PALE), Key("Mean over the cases", INK, "dot")]
        return cls(
            subject_heading,
            list(columns),
            items,
            axis,
            keys,
            name=name,
            inline_bar_after=inline_bar_after,
        )

    def as_table(self, title: str) -> Table:
        """Lay it out as text. Each member of a pair gets a row."""
        members = [member for item in self.items for member in item.members]
        columns: dict[Column, Sequence[str | InlineBar]] = {}
        if self.numbered:
            columns["#", "number"] = [
                str(rank) if member is item else ""
                for rank, item in enumerate(self.items, 1)
                for member in item.members
            ]
        columns[self.subject, "text"] = [member.name for member in members]
        for position, heading in enumerate(self.headings):
            cells = [member.cells[position] for member in members]
            columns[heading, _kind_of(cells)] = cells
            if heading == self.inline_bar_after:
                signed = any(member.inline_bar and member.inline_bar.signed for member in members)
                bars = [member.inline_bar or "" for member in members]
                columns["   - +" if signed else "", "bar"] = bars
        return Table.of(title, columns)


def _kind_of(cells: Sequence[str]) -> Literal["text", "number", "fixed"]:
    if all(_NUMBER.fullmatch(cell) for cell in cells):
        return "number"
    if all(_RANGE.fullmatch(cell) and len(cell) <= _LONGEST_UNBROKEN_RANGE for cell in cells):
        return "fixed"
    return "text"


@dataclass(frozen=True)
class Chart:
    """Any other picture, such as the graph. Only the page shows it."""

    name: str
    """The name of its file, without the suffix. It must be unique in a page: see `numbered`."""
    draw: Callable[["Canvas"], None]
    reflows: bool = True
    """Whether it can be laid out again for a phone. If not, it scrolls there."""


@dataclass(frozen=True)
class Section:
    heading: str
    """The question that it answers, in plain words. Only the page shows it."""
    title: str
    """What exactly the chart or the table shows. Empty where the note is all that there is."""
    note: str
    chart: Ranking | Chart | None = None
    table: Table | None = None


@dataclass(frozen=True)
class Article:
    """Everything about one question, or about a batch as a whole."""

    question: str
    answer: str = ""
    explanation: str = ""
    lead: Sequence[str] = ()
    """Sentences that every renderer puts before the sections."""
    key_points: Sequence[str] = ()
    """They follow the lead on the page. In a terminal they come last, where they stay in sight."""
    warnings: Sequence[str] = ()
    """Key points that cast doubt on the input. A terminal shows them in colour."""
    sections: Sequence[Section] = ()
    names: Sequence[str] = ()
    """Names in those sentences, to be set apart from the words around them."""
    terms: Sequence[Term] = ()
    """For "How to read this", at the foot of the page."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """For "What this was made from"."""
    lookup: Mapping[str, Any] | None = None
    """The data of the table to sort and search. A page has at most one."""
    topic: str = ""
    """In the contents, it tells the article from another study's on the same question."""

    @property
    def headline(self) -> str:
        return f"{self.question} = {self.answer}" if self.answer else self.question


def explained(*terms: Term) -> str:
    """Word a note that says what some columns mean."""
    return " ".join(f"{term.heading}: {term.meaning}." for term in dict.fromkeys(terms))


def glossary(articles: Iterable[Article]) -> dict[str, str]:
    """Give the entry of each term that these articles use."""
    entries = {}
    for article in articles:
        for term in article.terms:
            title = term.heading
            if term.name.lower() != title.lower():
                title += f" ({term.name})"
            entries[title] = f"{capitalised(term.meaning)}. {term.remark}".strip()
    return entries


def numbered(article: Article, position: int) -> Article:
    """Number an article's chart files. A target's name may hold anything, so no file has it."""
    sections = []
    for section in article.sections:
        if section.chart:
            chart = replace(section.chart, name=f"{section.chart.name}-{position}")
            section = replace(section, chart=chart)
        sections.append(section)
    return replace(article, sections=sections)
