"""The renderer for text: blocks that read the same in the terminal and in Markdown."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from rich.console import Console
from rich.text import Text

from yodo_cli.views.document import Article, Cell, Chart, InlineBar, Section, Table
from yodo_cli.views.terminal import grid, plain, say, signed_bar, visible

# An underscore inside a word, and a < before a space or a digit, mean nothing to Markdown.
_MARKUP = re.compile(
    r"[\\`*\[\]|~$&@#]|<(?![\s\d=])|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.|^[-+>=]", re.I
)


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: str = ""
    """A style of the library rich. A bold paragraph is a heading."""
    gap: bool | None = None
    """Whether an empty line stands above it. By default only a heading has one."""
    wrap: bool = True
    """False for a command or a formula, which has to stay on one line."""

    @property
    def is_heading(self) -> bool:
        return "bold" in self.style


@dataclass(frozen=True)
class Picture:
    """It draws itself to the width of the terminal. Markdown leaves it out, and bars too."""

    draw: Callable[[Console], None]


Block = Paragraph | Table | Picture


def heading(text: str) -> Paragraph:
    return Paragraph(text, "bold")


def note(text: str) -> Paragraph:
    """Small print, such as what a table's columns mean."""
    return Paragraph(text, "dim")


def blocks_of(articles: Iterable[Article]) -> Iterator[Block]:
    """Lay out a document as text: each answer, its rankings and tables, and then its key points."""
    for article in articles:
        if article.headline:
            yield heading(article.headline)
        if article.explanation:
            yield Paragraph(article.explanation)
        yield from map(Paragraph, article.lead)
        for section in article.sections:
            yield from _section_blocks(section)
        for position, point in enumerate(article.key_points):
            yield Paragraph(point, gap=position == 0)
        for warning in article.warnings:
            yield Paragraph(warning, "yellow", gap=True)


def _section_blocks(section: Section) -> Iterator[Block]:
    if isinstance(section.chart, Chart):
        return
    if section.chart is not None:
        yield section.chart.as_table(section.title)
    if section.table is not None:
        yield replace(section.table, title=section.title)
    if section.note:
        yield note(section.note) if section.title else Paragraph(section.note, gap=True)


def without_bars(table: Table) -> Table:
    """Drop the columns of bars, which only a terminal can show."""
    kept = [position for position, (_, kind) in enumerate(table.columns) if kind != "bar"]
    rows = [[row[position] for position in kept] for row in table.lines]
    return Table(table.title, [table.columns[position] for position in kept], rows)


def cell_text(cell: Cell) -> str:
    return ", ".join(cell) if isinstance(cell, tuple) else str(cell)


def show(screen: Console, blocks: Iterable[Block]) -> None:
    """Print blocks to a terminal."""

    def rendered(cell: Cell) -> Text:
        if isinstance(cell, InlineBar):
            return signed_bar(screen, cell.value, cell.largest, cell.signed)
        return plain(cell) if isinstance(cell, str) else Text("\n").join(map(plain, cell))

    for position, block in enumerate(blocks):
        is_first = position == 0
        match block:
            case Paragraph(text, style, gap, wrap):
                has_gap = block.is_heading if gap is None else gap
                if has_gap and not is_first:
                    say(screen)
                say(screen, text, style, wrap)
            case Table(title, columns, rows):
                if not is_first:
                    say(screen)
                if title:
                    say(screen, title, "bold")
                table = grid(screen, columns, [list(map(rendered, row)) for row in rows])
                screen.print(table, crop=False)
            case Picture(draw):
                draw(screen)


def markdown(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Paragraph):
            text = _escaped(block.text)
            parts.append(f"### {text}" if block.is_heading else text)
        elif isinstance(block, Table):
            if block.title:
                parts.append(f"#### {_escaped(block.title)}")
            parts.append(_markdown_table(without_bars(block)))
    return "".join(f"{part}\n\n" for part in parts)


def _markdown_table(table: Table) -> str:
    headings = [_escaped(name) for name, _ in table.columns]
    rule = ["--:" if kind == "number" else "---" for _, kind in table.columns]
    rows = [[_escaped(cell_text(cell)) for cell in row] for row in table.lines]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *rows))


def _escaped(text: str) -> str:
    entities = {"<": "&lt;", "&": "&amp;"}
    return _MARKUP.sub(lambda match: entities.get(match[0], f"\\{match[0]}"), visible(text).strip())
