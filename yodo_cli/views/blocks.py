"""The renderer for text: blocks that read the same in the terminal and in Markdown."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from rich.console import Console
from rich.text import Text

from yodo_cli.views.document import Article, Chart, InlineBar, Ranking, Table
from yodo_cli.views.terminal import grid, plain, say, signed_bar, visible

# An underscore inside a word, and a < before a space or a digit, mean nothing to Markdown.
_MARKUP = re.compile(
    r"[\\`*\[\]|~$&@#]|<(?![\s\d=])|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.|^[-+>=]", re.I
)


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: str = ""
    """One of rich's. A bold paragraph is a heading."""
    gap: bool | None = None
    """Whether an empty line stands above it. By default only a heading has one."""
    wrap: bool = True
    """False for a command or a formula, which has to stay on one line."""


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
        yield heading(" = ".join(filter(None, [article.question, article.answer])))
        if article.explanation:
            yield Paragraph(article.explanation)
        for section in article.sections:
            if isinstance(section.chart, Ranking):
                yield section.chart.as_table(section.title)
            if section.table is not None:
                yield replace(section.table, title=section.title)
            if section.note and not isinstance(section.chart, Chart):
                yield note(section.note) if section.title else Paragraph(section.note, gap=True)
        for number, point in enumerate(article.key_points):
            yield Paragraph(point, gap=not number)


def show(screen: Console, blocks: Iterable[Block]) -> None:
    def cell(content: str | InlineBar | tuple[str, ...]) -> Text:
        if isinstance(content, InlineBar):
            return signed_bar(screen, content.value, content.largest, content.signed)
        return plain(content) if isinstance(content, str) else Text("\n").join(map(plain, content))

    for at, block in enumerate(blocks):
        match block:
            case Paragraph(text, style, gap, wrap):
                if at and ("bold" in style if gap is None else gap):
                    say(screen)
                say(screen, text, style, wrap)
            case Table(title, columns, lines):
                for text in [""] * bool(at) + [title] * bool(title):
                    say(screen, text, "bold")
                table = grid(screen, columns, [list(map(cell, line)) for line in lines])
                screen.print(table, crop=False)
            case Picture(draw):
                draw(screen)


def markdown(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Paragraph):
            parts.append("### " * ("bold" in block.style) + _escaped(block.text))
        elif isinstance(block, Table):
            names, kinds = zip(*block.columns, strict=True)
            shown = [at for at, kind in enumerate(kinds) if kind != "bar"]
            head, *body = ([_escaped(line[at]) for at in shown] for line in (names, *block.lines))
            rule = ["--:" if kinds[at] == "number" else "---" for at in shown]
            parts += [f"#### {_escaped(block.title)}"] * bool(block.title)
            parts.append("\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *body)))
    return "".join(f"{part}\n\n" for part in parts)


def _escaped(content: str | InlineBar | tuple[str, ...]) -> str:
    text = ", ".join(content) if isinstance(content, tuple) else str(content)
    return _MARKUP.sub(
        lambda match: {"<": "&lt;", "&": "&amp;"}.get(match[0], f"\\{match[0]}"),
        visible(text).strip(),
    )
