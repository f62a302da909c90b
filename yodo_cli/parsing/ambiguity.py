"""Tools for text whose names may contain the characters that separate names.

Such text is never split at a fixed place. Every split is tried, and those whose parts all make
sense in the network are its readings. Double quotes around a name leave only one reading.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import TypeVar

from yodo_cli.errors import QueryError

T = TypeVar("T")

_QUOTED = re.compile(r'\s*"((?:[^"]|"")*)"\s*')
# Two readings are enough to show that a text is ambiguous.
_MAX_READINGS = 2


def quote_name(name: str) -> str:
    """Put a name in double quotes, and double the quotes inside it."""
    return '"' + name.replace('"', '""') + '"'


def quoted_name(text: str) -> str | None:
    """Undo `quote_name`, or return None if the text is not in quotes."""
    match = _QUOTED.fullmatch(text)
    return match[1].replace('""', '"') if match else None


def partitions(text: str, separators: str) -> Iterator[tuple[str, str, str]]:
    """Yield (before, separator, after) for each occurrence of one of these characters."""
    for index, character in enumerate(text):
        if character in separators:
            yield text[:index], character, text[index + 1 :]


def try_reading(read: Callable[[str], T], text: str) -> list[T]:
    """Return `[read(text)]`, or an empty list if that raises `QueryError`."""
    with suppress(QueryError):
        return [read(text)]
    return []


def list_readings(
    text: str,
    separators: str,
    read_item: Callable[[str], Sequence[T]],
    max_pieces: Callable[[Sequence[str]], int],
) -> list[tuple[T, ...]]:
    """Find up to two ways to read a text as a list of items, by dynamic programming.

    The text is cut into pieces at every separator, and an item is a run of one or more pieces.
    `read_item` returns all readings of one item. `max_pieces` is given the remaining pieces, and
    says how many of them the next item could span.
    """
    inner = [index for index, character in enumerate(text) if character in separators]
    boundaries = [-1, *inner, len(text)]
    pieces = [text[start + 1 : end] for start, end in pairwise(boundaries)]
    # readings[n] holds the readings of the first n pieces.
    readings: list[list[tuple[T, ...]]] = [[()], *([] for _ in pieces)]
    for start in range(len(pieces)):
        if not readings[start]:
            continue
        for end in range(start + 1, start + 1 + max_pieces(pieces[start:])):
            for item in read_item(text[boundaries[start] + 1 : boundaries[end]]):
                readings[end] += [(*earlier_items, item) for earlier_items in readings[start]]
                del readings[end][_MAX_READINGS:]
    return readings[-1]
