"""Measure and wrap text, and find fonts for it.

Widths come from DejaVu Sans, which ships with Matplotlib, so a layout is the same on every machine.
It is among the widest of text fonts, so the one that a browser puts in its place fits too.
"""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib.font_manager import FontEntry, findSystemFonts, fontManager
from matplotlib.ft2font import FT2Font, LoadFlags

from yodo_cli.views.terminal import visible

FAMILY = "DejaVu Sans"

_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")
_FOREIGN_WIDTH = 1.08
"""In ems, of a character that DejaVu Sans lacks. An ideograph takes one em."""
_BREAKS = (r"(?<= \| )|(?<=, )", r"(?<= )", r"(?<==)", r"(?<=[_/-])|(?<=[a-z])(?=[A-Z])", r"(?<=.)")
"""Where a line may end, from the best place to the worst."""


def shown(text: str) -> str:
    """Spell out every character that cannot be seen, or cannot stand in XML."""
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], visible(text))


@cache
def _font(bold: bool) -> FT2Font:
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    font = FT2Font(str(Path(matplotlib.get_data_path(), "fonts", "ttf", name)))
    font.set_size(1000, 72)
    return font


@cache
def _advance(character: str, bold: bool) -> float:
    font = _font(bold)
    if font.get_char_index(ord(character)):
        return font.load_char(ord(character), LoadFlags.NO_HINTING).linearHoriAdvance / 65536e3
    return 0.0 if unicodedata.combining(character) else _FOREIGN_WIDTH


@cache
def _installed_fonts() -> list[FontEntry]:
    """List fonts, sans-serif first. Matplotlib's own list lacks those installed since."""
    for path in set(findSystemFonts()) - {entry.fname for entry in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    return sorted(fontManager.ttflist, key=lambda e: ("Sans" not in e.name, e.name, e.fname))


@cache
def _installed_family(character: str) -> str | None:
    for entry in _installed_fonts():
        # The last resort has a box for everything, and emoji are bitmaps.
        if entry.style == "normal" and not re.search("Last ?Resort|Color", entry.name):
            with suppress(OSError, RuntimeError):
                if _opened(entry.fname).get_char_index(ord(character)):
                    return entry.name
    return None


@cache
def _opened(path: str) -> FT2Font:
    return FT2Font(path)


@dataclass
class Lettering:
    """The text of one drawing."""

    embedded: bool
    """Whether the file holds the letters' shapes. An SVG file leaves them to its viewer."""
    families: list[str] = field(default_factory=lambda: [FAMILY])
    missing: set[str] = field(default_factory=set)
    """Characters that no installed font has. They are spelled out: empty boxes all look alike."""

    def spelled(self, text: str) -> str:
        text = shown(text)
        return "".join(map(self._drawable, text)) if self.embedded else text

    def _drawable(self, character: str) -> str:
        if _font(False).get_char_index(ord(character)):
            return character
        family = _installed_family(character)
        if family is None:
            self.missing.add(character)
            return ascii(character)[1:-1]
        if family not in self.families:
            self.families.append(family)
        return character

    def width(self, text: str, size: float, bold: bool = False) -> float:
        return size * sum(_advance(character, bold) for character in self.spelled(text))

    def wrap(
        self, text: str, available: float, size: float, bold: bool = False, indent: float = 0.0
    ) -> list[str]:
        """Break text into lines of the `available` width. All but the first leave an `indent`."""

        def fits(piece: str, first: bool = False) -> bool:
            line_width = available if first else available - indent
            return self.width(piece.rstrip(" "), size, bold) <= line_width + 1e-6

        def pieces(piece: str, level: int) -> list[str]:
            if level == len(_BREAKS) or fits(piece, first=level == 0):
                return [piece]
            parts = re.split(_BREAKS[level], piece)
            return [small for part in parts if part for small in pieces(part, level + 1)]

        lines = [""]
        for piece in pieces(shown(text), 0):
            if lines[-1] and not fits(lines[-1] + piece, first=len(lines) == 1):
                lines.append("")
            lines[-1] += piece
        return [line.rstrip(" ") for line in lines]
