"""Decode a spec or a case file. A network's names tell which code page a file is in."""

import codecs
import io
import re
from collections.abc import Iterable
from typing import NamedTuple

from yodo_cli.errors import QueryError
from yodo_cli.formats.text import decode, normalize_newlines
from yodo_cli.formats.words import canonical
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
"""Display names, by Python's name. Of code pages that fit equally well, the first is taken."""

# The bytes below @, other than digits, are never part of a letter in any of these code pages.
_SEPARATORS_TO_SPACE = bytes(byte if byte >= 64 or 48 <= byte <= 57 else 32 for byte in range(256))
_WORD = re.compile(r"[^\x00-/:-@\[-`{-\x7f\s]+")
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_MAX_WORDS = 20_000
_SAMPLE_BYTES = 2**16


class DecodedInput(NamedTuple):
    text: str
    notices: list[str]
    guessed: bool = False
    """Whether the file is not Unicode, and none of the names tells its code page."""


def decode_by_names(data: bytes, names: Iterable[str], encoding: str | None = None) -> DecodedInput:
    """Decode a file in the code page under which it holds the most of these names.

    Raises `UnicodeError` for what is not text, and `QueryError` if two code pages fit differently.
    """
    if data.isascii() or data.startswith(_BYTE_ORDER_MARKS) or b"\0" in data.rstrip(b"\0"):
        return DecodedInput(normalize_newlines(decode(data, encoding).text), [])
    known_words = {
        word for name in names for word in _WORD.findall(canonical(name)) if not word.isascii()
    }
    try:
        text = normalize_newlines(data.decode())
    except UnicodeDecodeError:
        text = None
    # A few letters of a code page can be valid UTF-8 by accident, but not a page of them.
    words = _non_ascii_words(data if text is None else data[:_SAMPLE_BYTES])
    if text is not None and _matched_names(words.decode(errors="replace"), known_words):
        return DecodedInput(text, [])
    if encoding:
        return DecodedInput(normalize_newlines(decode(data, encoding).text), [])
    readings = {page: words.decode(page, "replace") for page in CODE_PAGES}
    # The network's reader also takes a file that two editors left partly in UTF-8.
    default_reading = readings["cp1252"] if text is not None else decode(words).text
    is_mixed = default_reading != readings["cp1252"]
    readings["cp1252"] = default_reading
    pages = _best_pages(readings, known_words)
    if not pages and text is not None:
        return DecodedInput(text, [])
    page = pages[0] if pages else "cp1252"
    text = decode(data).text if is_mixed and page == "cp1252" else data.decode(page, "replace")
    doubtful = not pages or any(readings[other] != readings[page] for other in pages)
    notice = (
        f"The file is not UTF-8, and was read as {CODE_PAGES[page]}. "
        "If names look wrong, save it as UTF-8."
    )
    return DecodedInput(normalize_newlines(text), [notice] if doubtful else [], guessed=not pages)


def _non_ascii_words(data: bytes) -> bytes:
    """List the distinct words that are not ASCII, one on each line."""
    words: set[bytes] = set()
    file = io.BytesIO(data)
    while len(words) < _MAX_WORDS and (lines := file.readlines(_SAMPLE_BYTES)):
        words |= {
            word
            for word in set(b"".join(lines).translate(_SEPARATORS_TO_SPACE).split())
            if not word.isascii()
        }
    return b"\n".join(sorted(words))


def _matched_names(reading: str, known_words: set[str]) -> dict[int, str]:
    """Find the known names in one decoding of the words, by the word's index in the list."""
    if not known_words:
        return {}
    folded = {fold(word): word for word in sorted(known_words)}
    matches = {}
    for index, line in enumerate(canonical(reading).split("\n")):
        words = [
            word if word in known_words else folded.get(word.casefold())
            for word in _WORD.findall(line)
        ]
        if any(words):
            matches[index] = " ".join(filter(None, words))
    return matches


def _best_pages(readings: dict[str, str], known_words: set[str]) -> list[str]:
    """List the code pages that match the most names. Raise if another matches different ones."""
    matches = {page: _matched_names(reading, known_words) for page, reading in readings.items()}
    ranked = sorted(matches, key=lambda page: (-len(matches[page]), readings[page].count("\ufffd")))
    best = matches[ranked[0]]
    for page in ranked:
        for index, name in matches[page].items():
            tied = len(matches[page]) == len(best) and best.get(index) != name
            # A single letter is too easily matched by chance to outweigh a better fit.
            if tied or (index not in best and len(name) > 1):
                best_reading = readings[ranked[0]].split("\n")[index]
                raise QueryError(
                    f"The file is not UTF-8, and fits the network in two ways: '{best_reading}' in "
                    f"{CODE_PAGES[ranked[0]]} is '{name}' in {CODE_PAGES[page]}. Save it as "
                    f"UTF-8, or choose with {option('encoding', ranked[0])} or "
                    f"{option('encoding', page)}."
                )
    return [page for page in ranked if best and matches[page] == best]
