"""What every terminal view is made of. Text from a file is only ever shown, never interpreted."""

import os
import re
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:
    from rich.table import Table

# Control characters can move the cursor, and direction overrides can reorder the numbers nearby.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_GAP = 2
_NARROWEST = 8
"""The least width of a text column. Past that the table grows wider than the screen."""


def visible(text: str) -> str:
    """Spell out the control characters in a text."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def plain(text: str, style: str = "") -> Text:
    return Text(visible(text), style=style)


def console(errors: bool = False) -> Console:
    """Make a console. Through a pipe its width is 80 columns, whatever the terminal has."""
    stream = sys.stderr if errors else sys.stdout
    screen = Console(file=stream, markup=False, emoji=False, highlight=False)
    if not stream.isatty() and "COLUMNS" not in os.environ:
        screen.width = 80
    # Any narrower, and rich would drop a table's names. Lines that the terminal folds lose nothing.
    screen.width = max(screen.width, 72)
    return screen


def say(screen: Console, text: str = "", style: str = "", wrap: bool = True) -> None:
    """Print a paragraph, wrapped at spaces. A long word, such as a path, is left whole.

    An indented paragraph is an item of a list, so its further lines are indented further.
    """
    import textwrap

    width = min(screen.width, 100)
    indent = len(text) - len(text.lstrip(" "))
    lines = textwrap.wrap(
        visible(text),
        width,
        subsequent_indent=" " * min(2 * indent, 8),
        break_long_words=False,
        break_on_hyphens=False,
    )
    screen.print(Text("\n".join(lines) if wrap else visible(text), style=style), soft_wrap=True)


def grid(
    screen: Console, columns: Sequence[tuple[str, str]], cells_by_row: Sequence[Sequence[Text]]
) -> "Table":
    """Make a table whose text wraps at spaces and whose numbers are never cut.

    Where a name would not fit, the bars make way. One that is longer still breaks at its =.
    """
    from rich import box
    from rich.table import Table

    headings = [Text("\n").join(map(plain, heading.split("\n"))) for heading, _ in columns]
    kinds = [kind for _, kind in columns]
    rows = [headings, *cells_by_row]
    texts = ["\n".join(cell.plain for cell in cells) for cells in zip(*rows, strict=True)]
    widths = _widths(texts, kinds, screen.width)

    def fitted(cell: Text, column: int) -> Text:
        if kinds[column] != "text":
            return cell
        text = re.sub(r"\S+", lambda word: _broken(word[0], widths[column]), cell.plain)
        return Text("\n").join(
            Text(text).wrap(screen, widths[column], justify="left", overflow="fold")
        )

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column in widths:
        justify: Literal["left", "right"] = "right" if kinds[column] == "number" else "left"
        table.add_column(fitted(headings[column], column), justify=justify, no_wrap=True)
    table.width = sum(widths.values()) + _GAP * (len(widths) - 1)
    for row in cells_by_row:
        table.add_row(*(fitted(row[column], column) for column in widths))
    return table


def _widths(texts: Sequence[str], kinds: Sequence[str], available: int) -> dict[int, int]:
    """Divide the width among the columns that are shown. A text holds all of a column's lines."""
    widths = {column: max(1, *map(cell_len, text.split("\n"))) for column, text in enumerate(texts)}
    longest_words = {
        column: max(map(cell_len, texts[column].split()), default=1)
        for column in widths
        if kinds[column] == "text"
    }

    def overflows(widths: dict[int, int]) -> bool:
        return sum(widths.values()) + _GAP * (len(widths) - 1) > available

    if overflows(widths | longest_words):
        widths = {column: width for column, width in widths.items() if kinds[column] != "bar"}
    # Narrow the widest text column, at first without breaking a word.
    for minimums in (longest_words, dict.fromkeys(longest_words, _NARROWEST)):
        while overflows(widths):
            shrinkable = [column for column in minimums if widths[column] > minimums[column]]
            if not shrinkable:
                break
            widths[max(shrinkable, key=widths.__getitem__)] -= 1
    return widths


def _broken(word: str, width: int) -> str:
    return word if cell_len(word) <= width else re.sub("=(?=.)", "=\n", word)


def signed_bar(screen: Console, value: float, largest: float, signed: bool = True) -> Text:
    """Draw a bar left of an axis for a negative value, and right of it for a positive one.

    Blue and orange are safe for colour-blind readers, and the side says the same without colour.
    """
    width = 4 if signed else 8
    half_cells = max(round(2 * width * abs(value) / largest), 1) if value else 0
    if screen.options.ascii_only:
        axis, bar = "|", ("+" if value > 0 else "-") * ((half_cells + 1) // 2)
    elif value > 0:
        axis, bar = "│", "█" * (half_cells // 2) + "▌" * (half_cells % 2)
    else:
        axis, bar = "│", "▐" * (half_cells % 2) + "█" * (half_cells // 2)
    if not signed:
        return Text(bar.ljust(width), "dark_orange")
    if value > 0:
        return Text.assemble(" " * width, axis, (bar.ljust(width), "dark_orange"))
    return Text.assemble((bar.rjust(width), "dodger_blue1"), axis, " " * width)
