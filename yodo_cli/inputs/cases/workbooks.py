"""Read cases from a spreadsheet, with each cell as its user sees it."""

import io
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice, repeat
from typing import Any

from yodo_cli.errors import QueryError, YodoError
from yodo_cli.inputs.cases.grid import (
    CaseSource,
    Grid,
    Heading,
    Record,
    Score,
    Special,
    as_cell,
    column_letters,
    find_heading,
)
from yodo_cli.inputs.cases.ooxml import survey_archive
from yodo_cli.inputs.cases.surveys import Mark, Patch, Survey, survey_xls
from yodo_cli.text import listing

_NO_VALUE = Special(
    "=",
    QueryError(
        "is a formula with no stored value. Open the workbook in a spreadsheet program, let it "
        "calculate, and save it."
    ),
)
_LAST_LINE = 2**20


def workbook_grid(source: CaseSource, data: bytes, score: Score) -> Grid:
    """Read the visible sheet whose header names the most nodes."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    best: tuple[Heading, str, Any, Survey] | None = None
    filled, hidden, held = [], [], 0
    try:
        surveyor = (survey_archive if data.startswith(b"PK") else survey_xls)(source, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for each in book.sheets_metadata:
            if each.typ != SheetTypeEnum.WorkSheet:
                continue
            if each.visible != SheetVisibleEnum.Visible:
                hidden.append(each.name)
                continue
            survey = surveyor(each.name)
            size = survey.size(each.name)
            source.check(held + size, f"the sheet {each.name}")
            sheet = book.get_sheet_by_name(each.name)
            heading = find_heading(_records(sheet, survey, score), score)
            filled += [each.name] * bool(heading.names)
            if best is None or heading.score > best[0].score:
                best, held = (heading, each.name, sheet, survey), size
            del sheet
    except (YodoError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # A damaged file raises a dozen kinds of error, and a panic in Rust is not an Exception.
        raise source.unreadable(error) from None
    if best is None:
        raise source.unreadable("it has no visible sheet")
    source.take(held)
    heading, name, sheet, survey = best
    notices = heading.notices + _hidden_cells(survey, heading)
    if others := [other for other in filled if other != name]:
        notices.append(f"The cases are read from the sheet {name}, not from {listing(others)}.")
    if hidden:
        notices.append(f"Hidden sheets ({listing(hidden)}) are left out.")
    body = islice(_records(sheet, survey, score), heading.number, None)
    above = islice(_records(sheet, survey, score), max(heading.number - 1, 0))
    return Grid(heading.names, body, "workbook", notices, above=above)


def _hidden_cells(survey: Survey, heading: Heading) -> list[str]:
    """Say that hidden lines and columns count, since a filter suggests otherwise."""
    below = [
        range(max(r.start, heading.number), min(r.stop, survey.height)) for r in survey.hidden_lines
    ]
    lines = [str(at + 1) for at in chain.from_iterable(below)]
    columns = [
        name.strip() or column_letters(at)
        for hidden in survey.hidden_columns
        for at, name in enumerate(heading.names[hidden.start : hidden.stop], hidden.start)
    ]
    return [
        f"{what} ({listing(names)}) are read like the others. Delete them to leave them out."
        for what, names in (("Hidden or filtered lines", lines), ("Hidden columns", columns))
        if names
    ]


def _records(sheet: Any, survey: Survey, score: Score) -> Iterator[Record]:
    """Yield every line from the sheet's first, with the survey's patches laid over the values."""
    last, right = sheet.end if sheet.height else (-1, -1)
    width = max(right + 1, survey.width if survey.patches else 0)
    height = min(max((patch.bottom + 1 for patch in survey.patches), default=0), _LAST_LINE)
    rows: Iterator[list[object]]
    rows = chain(sheet.iter_rows() if sheet.height else (), repeat([], height - last - 1))
    # A merged cell shows its first cell, which must be patched before it.
    waiting = sorted(survey.patches, key=lambda p: (p.top, p.content is Mark.MERGED), reverse=True)
    active: list[Patch] = []
    for at, values in enumerate(rows):
        cells = [value if type(value) is str else as_cell(value) for value in values]
        if len(cells) < width:
            # calamine leaves out the empty columns on the left.
            cells = [""] * (right + 1 - len(cells)) + cells + [""] * (width - right - 1)
        while waiting and waiting[-1].top <= at:
            patch = waiting.pop()
            if patch.left >= width:
                continue
            if patch.content is Mark.MERGED:
                for other in active:
                    _lay(other, cells, values, right)
                shown = cells[patch.left]
                # A node's name over two columns heads the first.
                patch = patch._replace(
                    content=shown, right=patch.left if score([shown]) else patch.right
                )
            active.append(patch)
        if active:
            for patch in active:
                _lay(patch, cells, values, right)
            active = [patch for patch in active if patch.bottom > at]
        yield at + 1, cells


def _lay(patch: Patch, cells: list[str], values: list[object], right: int) -> None:
    """Write a patch into one line. `values` are calamine's, and end in the column `right`."""
    for column in range(patch.left, min(patch.right + 1, len(cells))):
        if not isinstance(patch.content, Mark):
            cells[column] = patch.content
        elif patch.content is Mark.NO_VALUE:
            cells[column] = _NO_VALUE
        elif 0 <= right - column < len(values):
            value = values[column - right - 1]
            if type(value) in (int, float):
                # Spreadsheets keep 15 digits, so that =0.1+0.2 shows as 30%.
                cells[column] = f"{Decimal(f'{value:.15g}').scaleb(2):f}%"
