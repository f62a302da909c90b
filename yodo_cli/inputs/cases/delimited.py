"""Read cases from text: CSV, TSV, R's tables, and Netica's and Hugin's case files."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, takewhile

from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases.grid import (
    HEADER_SEARCH_LINES,
    CaseSource,
    Grid,
    HeaderCandidate,
    HeaderScore,
    Record,
    find_header,
)
from yodo_cli.text import listing

_DELIMITERS = ",;\t|"
_WHITESPACE = ""
"""Stands for Netica's separator, which is any run of spaces and tabs."""
_MAX_LINE_LENGTH = 2**22
_NETICA = re.compile(r"~-?>\[CASE-1\]-?>~")
_HAS_COMMENTS = re.compile(r"^[ \t]*(?://\s|/\*|IDnum\b|NumCases\b)", re.M)
_COMMENT = re.compile(r'(?P<quoted>"[^"\n]*")|(?<!:)//[^\n]*|/\*.*?(?:\*/|(?P<unclosed>\Z))', re.S)
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(~?(?:\{[^{}]*\}|[\[(][^][()]*[])])(?!\S)|\S+)')
_QUOTE_BRACKET_OR_COMMENT = re.compile(r'["{[(]|//')


def text_grid(source: CaseSource, text: str, score: HeaderScore) -> Grid:
    """Split text at the separator under which its header names the most nodes."""
    _check_line_lengths(source, text)
    top = "".join(islice(_lines(text), HEADER_SEARCH_LINES))
    netica = bool(_NETICA.search(top))
    comment_lines: list[int] = []
    if netica or _HAS_COMMENTS.search(top):
        text = _without_comments(source, text, comment_lines)
    try:
        separator, header = _choose_separator(text, score, netica)
    except csv.Error as error:
        raise source.unreadable(error) from None
    notices = header.notices
    if comments_below := [
        str(line_number) for line_number in comment_lines if line_number > header.line_number
    ]:
        notices.append(f"Lines that are comments ({listing(comments_below)}) are left out.")

    # Where a comma is the decimal mark, spreadsheets separate cells by something else.
    decimal_point = netica or (separator in (",", _WHITESPACE) and len(header.names) > 1)
    body = _body_records(source, text, separator, header, notices)
    above = takewhile(lambda record: record[0] < header.line_number, _top_records(text, separator))
    return Grid(
        header.names,
        body,
        "text",
        notices,
        separator=separator,
        decimal_point=decimal_point,
        netica=netica,
        above_header=above,
    )


def _body_records(
    source: CaseSource, text: str, separator: str, header: HeaderCandidate, notices: list[str]
) -> Iterator[Record]:
    """Yield the lines below the header that are not empty."""
    first_line = header.line_number + 1
    lines = islice(_lines(text), header.line_number, None)
    if separator == _WHITESPACE:
        for line_number, cells in enumerate(map(_split_at_whitespace, lines), first_line):
            if cells:
                yield line_number, cells
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    # A quoted cell may span lines, so only the reader knows where the next record starts.
    line_number = after_last_record = first_line
    empty_lines = 0
    try:
        for cells in reader:
            if cells:
                yield line_number, cells
                empty_lines += line_number - after_last_record
                after_last_record = first_line + reader.line_num
            line_number = first_line + reader.line_num
    except csv.Error as error:
        raise QueryError(
            f"{source.name}:{line_number}: a quote is not closed where the cell ends ({error}). "
            "Correct that line."
        ) from None
    if empty_lines and len(header.names) == 1:
        notices.append(
            f"Empty lines ({empty_lines:,} of them) are left out. "
            "Write NA for a case with nothing observed."
        )


def _lines(text: str) -> Iterator[str]:
    # A StringIO would hold the whole text again, at four bytes a letter.
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _check_line_lengths(source: CaseSource, text: str) -> None:
    """Refuse a line that is too long, and reserve memory for splitting the longest into cells."""
    start = 0
    # The window doubles whenever it holds no line end, so it ends as a bound on a line's length.
    window = 2**12
    while start + window < len(text):
        line_end = text.rfind("\n", start, start + window)
        if line_end >= 0:
            start = line_end + 1
            continue
        window *= 2
        if window > _MAX_LINE_LENGTH:
            raise source.unreadable(f"a line is longer than {_MAX_LINE_LENGTH:,} characters")
    source.reserve(30 * min(7 * len(text), 30 * window))


def _without_comments(source: CaseSource, text: str, comment_lines: list[int]) -> str:
    """Blank Netica's comments, and add the lines that start with one to `comment_lines`."""
    source.reserve(4 * len(text) + 200 * (text.count("/") + text.count('"')) // 2)
    line_number = 1
    offset = 0

    def blank(match: re.Match[str]) -> str:
        nonlocal line_number, offset
        if match["quoted"]:
            return match["quoted"]
        line_number += text.count("\n", offset, match.start())
        offset = match.start()
        if match["unclosed"] is not None:
            raise QueryError(
                f"{source.name}:{line_number}: a comment is never closed. End it with */."
            )
        if not text[text.rfind("\n", 0, offset) + 1 : offset].strip():
            comment_lines.append(line_number)
        return "\n" * match[0].count("\n") or " "

    return _COMMENT.sub(blank, text)


def _split_at_whitespace(line: str) -> list[str]:
    """Split at whitespace outside quotes and brackets, and stop at a comment."""
    if not _QUOTE_BRACKET_OR_COMMENT.search(line):
        return line.split()
    words = []
    for quoted, bare in _WORD.findall(line):
        if bare.startswith("//"):
            break
        words.append(bare or re.sub(r'["\\]"', '"', quoted))
    return words


def _top_records(text: str, separator: str) -> Iterator[Record]:
    """Split the lines that are searched for the header, and as many again below them."""
    lines = islice(_lines(text), 2 * HEADER_SEARCH_LINES)
    if separator == _WHITESPACE:
        return enumerate(map(_split_at_whitespace, lines), 1)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def _choose_separator(text: str, score: HeaderScore, netica: bool) -> tuple[str, HeaderCandidate]:
    """Choose the separator by the header, and break ties by the lengths of the lines below it."""
    headers = {
        separator: find_header(_top_records(text, separator), score)
        for separator in (*_DELIMITERS, " ", _WHITESPACE)
    }

    def header_quality(separator: str) -> tuple[int, int]:
        return headers[separator].score, len(headers[separator].names)

    def misfit_fraction(separator: str) -> float:
        """Return the fraction of lines that have another number of cells than the header."""
        header = headers[separator]
        misfits = [
            len(cells) != len(header.names)
            for line_number, cells in _top_records(text, separator)
            if line_number > header.line_number and "".join(cells).strip()
        ]
        return sum(misfits) / len(misfits) if misfits else 1

    best = max(_DELIMITERS, key=header_quality)
    whitespace_gain = headers[_WHITESPACE].score - headers[best].score
    if not headers[best].score:
        if headers[_WHITESPACE].score:
            # pandas ends a line with a space where its last cell is empty.
            best = _WHITESPACE if netica else min((_WHITESPACE, " "), key=misfit_fraction)
    elif whitespace_gain > 0 or (whitespace_gain == 0 and best == "\t"):
        # A title may name nodes between spaces too, but the lines below it do not fit it.
        whitespace_misfit = misfit_fraction(_WHITESPACE)
        delimiter_misfit = misfit_fraction(best)
        has_unnamed_column = not all(map(str.strip, headers[best].names[1:]))
        tied = whitespace_misfit == delimiter_misfit < 1
        if whitespace_misfit < delimiter_misfit or (
            tied and (whitespace_gain or has_unnamed_column)
        ):
            best = _WHITESPACE
    return best, headers[best]
