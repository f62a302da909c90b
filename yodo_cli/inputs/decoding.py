"""Decode a spec or a case file. A network's names tell which code page a file is in."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from yodo_cli.errors import QueryError
from yodo_cli.formats.text import decode, plain_lines
from yodo_cli.parsing.names import fold
from yodo_cli.spelling import option

CODE_PAGES = {
    "cp1252": "Windows-1252",
    **{f"cp{number}": f"Windows-{number}" for number in (1250, 1251, *range(1253, 1259))},
    "gb18030": "GBK",
    "cp932": "Shift-JIS",
    "cp949": "Korean",
    "cp950": "Big5",
    "cp874": "Thai",
    "shift_jis": "Shift-JIS",
    "euc_jp": "EUC-JP",
    **{f"iso8859_{number}": f"ISO 8859-{number}" for number in (2, 5, 7, 15)},
    **{f"cp{number}": f"DOS {number}" for number in (850, 437, 852, 866)},
    "mac_roman": "Mac Roman",
    "mac_latin2": "Mac Central European",
    "mac_cyrillic": "Mac Cyrillic",
    "koi8_r": "KOI8-R",
}
"""By Python's name. Of those that fit alike, the first is taken."""

# The bytes below @, other than digits, are never part of a letter in any of these code pages.
_BREAKS = bytes(byte if byte >= 64 or 48 <= byte <= 57 else 32 for byte in range(256))
_WORD = re.compile(r"[^\x00-/:-@\[-`{-\x7f\s]+")
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_MOST_WORDS = 20_000
_SAMPLE_BYTES = 2**16


class Text(NamedTuple):
    text: str
    notices: list[str]
    guessed: bool = False
    """The file is not Unicode, and none of the names tells its code page."""


def text_by_names(data: bytes, names: Iterable[str], encoding: str | None = None) -> Text:
    """Decode a file in the code page under which it holds the most of these names.

    Raises `UnicodeError` for what is not text, and `QueryError` if two code pages fit differently.
    """
    if data.isascii() or data.startswith(_MARKS) or b"\0" in data.rstrip(b"\0"):
        return Text(plain_lines(decode(data, encoding).text), [])
    known = {w for name in names for w in _WORD.findall(_composed(name)) if not w.isascii()}
    try:
        text = plain_lines(data.decode())
    except UnicodeDecodeError:
        text = None
    # A few letters of a code page can be valid UTF-8 by accident, but not a page of them.
    words = _words(data if text is None else data[:_SAMPLE_BYTES])
    if text is not None and _fit(words.decode(errors="replace"), known):
        return Text(text, [])
    if encoding:
        return Text(plain_lines(decode(data, encoding).text), [])
    readings = {page: words.decode(page, "replace") for page in CODE_PAGES}
    # The network's reader also takes a file that two editors left partly in UTF-8.
    usual = readings["cp1252"] if text is not None else decode(words).text
    mixed, readings["cp1252"] = usual != readings["cp1252"], usual
    pages = _best_pages(readings, known)
    if not pages and text is not None:
        return Text(text, [])
    page = pages[0] if pages else "cp1252"
    text = decode(data).text if mixed and page == "cp1252" else data.decode(page, "replace")
    doubtful = not pages or any(readings[other] != readings[page] for other in pages)
    notice = (
        f"The file is not UTF-8, and was read as {CODE_PAGES[page]}. "
        "If names look wrong, save it as UTF-8."
    )
    return Text(plain_lines(text), [notice] * doubtful, not pages)


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _words(data: bytes) -> bytes:
    """List the different words that are not ASCII, one on each line."""
    words: set[bytes] = set()
    file = io.BytesIO(data)
    while len(words) < _MOST_WORDS and (lines := file.readlines(_SAMPLE_BYTES)):
        words |= {w for w in set(b"".join(lines).translate(_BREAKS).split()) if not w.isascii()}
    return b"\n".join(sorted(words))


def _fit(reading: str, known: set[str]) -> dict[int, str]:
    """Find the names in a reading of the words, by the word's place in the list."""
    folded = {fold(word): word for word in sorted(known)}
    fit = {}
    for at, line in enumerate(_composed(reading).split("\n") if known else ()):
        words = [w if w in known else folded.get(w.casefold()) for w in _WORD.findall(line)]
        if any(words):
            fit[at] = " ".join(filter(None, words))
    return fit


def _best_pages(readings: dict[str, str], known: set[str]) -> list[str]:
    """List the code pages that find the most names, and refuse a rival that finds others."""
    fits = {page: _fit(reading, known) for page, reading in readings.items()}
    ranked = sorted(fits, key=lambda p: (-len(fits[p]), readings[p].count("\ufffd")))
    best = fits[ranked[0]]
    for page in ranked:
        for at, name in fits[page].items():
            tied = len(fits[page]) == len(best) and best.get(at) != name
            # A single letter is too easily matched by chance to outweigh a better fit.
            if tied or (at not in best and len(name) > 1):
                own = readings[ranked[0]].split("\n")[at]
                raise QueryError(
                    f"The file is not UTF-8, and fits the network in two ways: '{own}' in "
                    f"{CODE_PAGES[ranked[0]]} is '{name}' in {CODE_PAGES[page]}. Save it as "
                    f"UTF-8, or choose with {option('encoding', ranked[0])} or "
                    f"{option('encoding', page)}."
                )
    return [page for page in ranked if best and fits[page] == best]
