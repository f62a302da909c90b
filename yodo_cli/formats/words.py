"""Split the text of a network file into names and numbers."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from math import prod

import numpy as np

from yodo_cli.formats.draft import Draft, FlatTable
from yodo_cli.formats.faults import FaultLog
from yodo_cli.model.arrays import Floats

_WORD = re.compile(r'"([^"]*)"|([^\s,|]+)')
_WORD_WITH_BARS = re.compile(r'"([^"]*)"|([^\s,]+)')
_UP_TO_COMMA = re.compile(r'"([^"]*)"|([^\s,][^,]*)')
# The interval (0,10] is one name.
_UP_TO_OUTER_COMMA = re.compile(r'"([^"]*)"|((?=[^\s,])(?:[(\[][^()\[\]]*+[)\]]|[^,])++)')
_UP_TO_COMMA_AND_SPACE = re.compile(r'"([^"]*)"|((?=[^\s,])(?:[^,]|,(?=\S))++)')

_NAME_PATTERNS = (_WORD, _WORD_WITH_BARS, _UP_TO_COMMA, _UP_TO_OUTER_COMMA, _UP_TO_COMMA_AND_SPACE)
_MAX_GROUPINGS = 50

DECIMAL_COMMAS = (
    "seems to use decimal commas, but in this format a comma separates numbers. Write 0.5, not 0,5."
)
_DECIMAL_COMMA = re.compile(r"(?<![\d.])(\d++),(?=\d++(?!\.))")


def name_list_readings(text: str) -> Iterator[list[str]]:
    """Yield the ways to split a list of names, starting with the one that the format defines.

    pgmpy and bnlearn write names without quotes even where they hold spaces or commas. The
    caller takes the first reading that agrees with what the file declares.
    """
    for pattern in _NAME_PATTERNS:
        yield [quoted or bare.strip() for quoted, bare in pattern.findall(text)]
    yield between_commas(text)


def between_commas(text: str) -> list[str]:
    """Split a list at commas only, so that a name may be empty."""
    return [unquote(piece) for piece in text.split(",")]


def unquote(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def interval_names(bounds: Sequence[str]) -> list[str]:
    """Name the intervals between consecutive bounds."""
    return [f"{low} to {high}" for low, high in pairwise(bounds)]


def fill_names(states: Sequence[str], values: Sequence[str]) -> tuple[str, ...]:
    """Name each unnamed state after its value, or else after its position."""
    if states and len(values) != len(states):
        values = [f"#{position}" for position in range(len(states))]
    repeated = set(duplicates(values))
    values = [f"#{index}" if value in repeated else value for index, value in enumerate(values)]
    pairs = zip(states or values, values, strict=True)
    return tuple(state if state.strip() else value for state, value in pairs)


def canonical(name: str) -> str:
    """Normalise a name, so that names that differ only in their Unicode form are equal."""
    return unicodedata.normalize("NFC", name)


def name_index(names: Iterable[str]) -> dict[str, int]:
    """Map each name to its position, for `find_name`."""
    return {canonical(name): position for position, name in enumerate(names)}


def find_name(name: str, known: Mapping[str, int]) -> int | None:
    return known.get(canonical(name))


def duplicates(names: Iterable[str]) -> list[str]:
    """List the names that occur more than once."""
    seen: set[str] = set()
    repeated: dict[str, None] = {}
    for name in map(canonical, names):
        if name in seen:
            repeated[name] = None
        seen.add(name)
    return list(repeated)


def _groupings(words: list[str], phrases: dict[str, int], longest: int) -> list[tuple[int, ...]]:
    """Find the first few ways to join runs of up to `longest` words into distinct `phrases`.

    `phrases` maps the name of a variable to its position, and a grouping lists such positions.
    """
    # groupings[n] holds the groupings of the first n words.
    groupings: list[list[tuple[int, ...]]] = [[()]]
    for end in range(1, len(words) + 1):
        extended = []
        for start in range(max(end - longest, 0), end):
            variable = phrases.get(" ".join(words[start:end])) if groupings[start] else None
            if variable is not None:
                extended += [
                    (*earlier, variable) for earlier in groupings[start] if variable not in earlier
                ]
        groupings.append(extended[:_MAX_GROUPINGS])
    return groupings[-1]


def join_spaced_names(source: Draft, split: Callable[[str], list[str]], log: FaultLog) -> None:
    """Rejoin the names that `split` divided at their spaces, in every definition.

    pgmpy and bnlearn write such names without quotes. Where the declared names allow two
    readings, the size of the table decides, and if it does not, the file is refused.
    """
    variables = source.variables
    phrases = {
        canonical(" ".join(split(variable.name))): position
        for position, variable in enumerate(variables)
    }
    longest = max((phrase.count(" ") for phrase in phrases), default=0) + 1
    if longest == 1:
        return
    known = name_index(variable.name for variable in variables)
    for index, definition in enumerate(source.definitions):
        child = known.get(canonical(definition.child), phrases.get(canonical(definition.child)))
        if child is None:
            continue
        words = [canonical(word) for word in definition.parents]
        groupings = [
            grouping for grouping in _groupings(words, phrases, longest) if child not in grouping
        ]
        if 1 < len(groupings) < _MAX_GROUPINGS and isinstance(definition.body, FlatTable):
            count = len(split_numbers(definition.body.text))
            fitting = [
                grouping
                for grouping in groupings
                if count
                == prod(len(variables[member].states or ()) or 1 for member in (child, *grouping))
            ]
            groupings = fitting or groupings
        readings = [tuple(variables[parent].name for parent in grouping) for grouping in groupings]
        name = variables[child].name
        if len(readings) > 1:
            meanings = " or ".join(f"({', '.join(reading)})" for reading in readings[:2])
            message = (
                f"the parents of {name} could be {meanings}. Take the spaces out of the names."
            )
            log.fault(definition.line, message, name)
        parents = readings[0] if readings else definition.parents
        source.definitions[index] = replace(definition, child=name, parents=parents)


def split_numbers(text: str) -> list[str]:
    return text.replace(",", " ").split()


def to_floats(words: Sequence[str]) -> Floats:
    """Convert each word to a float, with NaN for a word that is not a number."""
    # Python alone would read 0_5 as 5.
    if "_" not in "".join(words):
        try:
            return np.fromiter(map(float, words), np.float64, len(words))
        except ValueError:
            pass
    return np.fromiter(map(_to_float, words), np.float64, len(words))


def to_rows(texts: Collection[str], width: int) -> Floats | None:
    """Parse texts of `width` plain numbers to [text, number], or return None for any others.

    This is twice as fast as `to_floats`.
    """
    lines = [text.replace(",", " ").replace("\n", " ") for text in texts]
    if not lines or not all(map(str.strip, lines)):
        return None
    try:
        values = np.loadtxt(lines, np.float64, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(lines), width) else None


def _to_float(word: str) -> float:
    try:
        return np.nan if "_" in word else float(word)
    except ValueError:
        return np.nan


def with_decimal_commas(text: str, count: int) -> list[str] | None:
    """Split the text with 0,5 read as 0.5, and return the words if there are `count` of them."""
    words = split_numbers(_DECIMAL_COMMA.sub(r"\1.", text))
    return words if len(words) == count else None


def word_lines(flat: FlatTable, count: int) -> list[int]:
    """Return the line of each of the `count` numbers in `flat`."""
    for text in (flat.text, _DECIMAL_COMMA.sub(r"\1.", flat.text)):
        pieces = enumerate(text.split("\n"), flat.line)
        lines = [line for line, piece in pieces for _ in split_numbers(piece)]
        if len(lines) == count:
            break
    return lines
