"""Read cases from text: CSV and its kin, R's tables, and Netica's and Hugin's files."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, takewhile

from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases.grid import (
    SEARCHED,
    CaseSource,
    Grid,
    Heading,
    Record,
    Score,
    find_heading,
)
from yodo_cli.text import listing

_BLANKS = ""
"""Stands for Netica's separator, which is any run of spaces and tabs."""
_LONGEST_LINE = 2**22
_NETICA = re.compile(r"~-?>\[CASE-1\]-?>~")
_HAS_COMMENTS = re.compile(r"^[ \t]*(?://\s|/\*|IDnum\b|NumCases\b)", re.M)
_COMMENT = re.compile(r'("[^"\n]*")|(?<!:)//[^\n]*|/\*.*?(?:\*/|(\Z))', re.S)
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(~?(?:\{[^{}]*\}|[\[(][^][()]*[])])(?!\S)|\S+)')
_NOT_PLAIN = re.compile(r'["{[(]|//')


def text_grid(source: CaseSource, text: str, score: Score) -> Grid:
    """Split text at the separator under which its header names the most nodes."""
    _check_lines(source, text)
    top = "".join(islice(_lines(text), SEARCHED))
    netica = bool(_NETICA.search(top))
    commented: list[int] = []
    if netica or _HAS_COMMENTS.search(top):
        text = _without_comments(source, text, commented)
    try:
        separator, heading = _choose_separator(text, score, netica)
    except csv.Error as error:
        raise source.unreadable(error) from None
    notices = heading.notices
    if below := [str(number) for number in commented if number > heading.number]:
        notices.append(f"Lines that are comments ({listing(below)}) are left out.")

    # Where a comma is the decimal mark, spreadsheets separate cells by something else.
    point = netica or (separator in (",", _BLANKS) and len(heading.names) > 1)
    body = _body(source, text, separator, heading, notices)
    above = takewhile(lambda record: record[0] < heading.number, _top(text, separator))
    return Grid(heading.names, body, "text", notices, (), separator, point, netica, above=above)


def _body(
    source: CaseSource, text: str, separator: str, heading: Heading, notices: list[str]
) -> Iterator[Record]:
    """Yield the lines below the header that are not empty."""
    rest = islice(_lines(text), heading.number, None)
    if separator == _BLANKS:
        yield from (r for r in enumerate(map(_words, rest), heading.number + 1) if r[1])
        return
    reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
    number = last = heading.number + 1
    empty = 0
    try:
        for cells in reader:
            if cells:
                yield number, cells
                empty += number - last
                last = heading.number + reader.line_num + 1
            number = heading.number + reader.line_num + 1
    except csv.Error as error:
        raise QueryError(
            f"{source.name}:{number}: a quote is not closed where the cell ends ({error}). "
            "Correct that line."
        ) from None
    if empty and len(heading.names) == 1:
        notices.append(
            f"Empty lines ({empty:,} of them) are left out. "
            "Write NA for a case with nothing observed."
        )


def _lines(text: str) -> Iterator[str]:
    # A StringIO would hold the whole text again, at four bytes a letter.
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _check_lines(source: CaseSource, text: str) -> None:
    """Set aside memory for the longest lines as cells, and refuse one past the cap."""
    start, longest = 0, 2**12
    while start + longest < len(text):
        if (end := text.rfind("\n", start, start + longest)) >= 0:
            start = end + 1
        elif (longest := longest * 2) > _LONGEST_LINE:
            raise source.unreadable(f"a line is longer than {_LONGEST_LINE:,} characters")
    source.take(30 * min(7 * len(text), 30 * longest))


def _without_comments(source: CaseSource, text: str, lines: list[int]) -> str:
    """Blank Netica's comments, and list the lines that start with one."""
    source.take(4 * len(text) + 200 * (text.count("/") + text.count('"')) // 2)
    number, counted = 1, 0

    def blank(match: re.Match[str]) -> str:
        nonlocal number, counted
        if match[1]:
            return match[1]
        number, counted = number + text.count("\n", counted, match.start()), match.start()
        if match[2] is not None:
            raise QueryError(f"{source.name}:{number}: a comment is never closed. End it with */.")
        if not text[text.rfind("\n", 0, counted) + 1 : counted].strip():
            lines.append(number)
        return "\n" * match[0].count("\n") or " "

    return _COMMENT.sub(blank, text)


def _words(line: str) -> list[str]:
    """Split at blanks, but not within quotes or brackets, and stop at a comment."""
    if not _NOT_PLAIN.search(line):
        return line.split()
    words = []
    for quoted, bare in _WORD.findall(line):
        if bare.startswith("//"):
            break
        words.append(bare or re.sub(r'["\\]"', '"', quoted))
    return words


def _top(text: str, separator: str) -> Iterator[Record]:
    """Split the lines among which the header is, and some below them."""
    lines = islice(_lines(text), 2 * SEARCHED)
    if separator == _BLANKS:
        return enumerate(map(_words, lines), 1)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def _choose_separator(text: str, score: Score, netica: bool) -> tuple[str, Heading]:
    """Pick the separator by the header, and settle doubts by the lengths of the lines below."""

    def misfits(separator: str) -> float:
        """Find the share of lines that are not as long as the header."""
        _, start, names, _ = found[separator]
        below = (cells for number, cells in _top(text, separator) if number > start)
        wrong = [len(cells) != len(names) for cells in below if "".join(cells).strip()]
        return sum(wrong) / len(wrong) if wrong else 1

    found = {each: find_heading(_top(text, each), score) for each in (*",;\t| ", _BLANKS)}
    best = max(",;\t|", key=lambda each: (found[each].score, len(found[each].names)))
    gain = found[_BLANKS].score - found[best].score
    if not found[best].score:
        if found[_BLANKS].score:
            # pandas ends a line with a space where its last cell is empty.
            best = _BLANKS if netica else min((_BLANKS, " "), key=misfits)
    elif gain > 0 or (gain == 0 and best == "\t"):
        # A title may name nodes between spaces too, but the lines below it do not fit it.
        blanks, others = misfits(_BLANKS), misfits(best)
        gap = not all(map(str.strip, found[best].names[1:]))
        if blanks < others or (blanks == others < 1 and (gain or gap)):
            best = _BLANKS
    return best, found[best]
