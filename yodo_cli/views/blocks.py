"""The building blocks of every view. They read the same in the terminal and in Markdown."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from rich.console import Console
from rich.text import Text

from yodo_cli.views.terminal import grid, plain, say, signed_bar, visible

Column = tuple[str, Literal["text", "number", "fixed", "bar"]]
"""A heading, and whether the cells wrap, stand to the right, never wrap, or are `InlineBar`s."""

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
