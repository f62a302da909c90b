"""Read cases from a spreadsheet, with each cell as its user sees it."""

import io
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice, repeat
from typing import Any, NamedTuple

from yodo_cli.errors import QueryError, YodoError
from yodo_cli.inputs.cases.grid import (
    CaseSource,
    Grid,
    HeaderCandidate,
    HeaderScore,
    Record,
    StructuredCell,
    as_cell,
    column_letters,
    find_header,
)
from yodo_cli.inputs.cases.ooxml import survey_archive
from yodo_cli.inputs.cases.surveys import CellMark, CellOverlay, SheetSurvey, survey_xls
from yodo_cli.text import listing

_NO_VALUE = StructuredCell(
    "=",
    QueryError(
        "is a formula with no stored value. Open the workbook in a spreadsheet program, let it "
        "calculate, and save it."
    ),
)
_MAX_SHEET_LINES = 2**20


class _SheetCandidate(NamedTuple):
    name: str
    sheet: Any
    survey: SheetSurvey
    header: HeaderCandidate
    size: int
    """The bytes that it takes while it is open."""


def workbook_grid(source: CaseSource, data: bytes, score: HeaderScore) -> Grid:
    """Read the visible sheet whose header names the most nodes."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    best: _SheetCandidate | None = None
    nonempty_sheets = []
    hidden_sheets = []
    try:
        surveyor = (survey_archive if data.startswith(b"PK") else survey_xls)(source, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for metadata in book.sheets_metadata:
            if metadata.typ != SheetTypeEnum.WorkSheet:
                continue
            if metadata.visible != SheetVisibleEnum.Visible:
                hidden_sheets.append(metadata.name)
                continue
            survey = surveyor(metadata.name)
            size = survey.memory_needed(metadata.name)
            source.require_free(size + (best.size if best else 0), f"the sheet {metadata.name}")
            sheet = book.get_sheet_by_name(metadata.name)
            header = find_header(_records(sheet, survey, score), score)
            if header.names:
                nonempty_sheets.append(metadata.name)
            if best is None or header.score > best.header.score:
                best = _SheetCandidate(metadata.name, sheet, survey, header, size)
            del sheet
    except (YodoError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # A damaged file raises a dozen kinds of error, and a panic in Rust is not an Exception.
        raise source.unreadable(error) from None
    if best is None:
        raise source.unreadable("it has no visible sheet")
    name, sheet, survey, header, size = best
    source.reserve(size)
    notices = header.notices + _hidden_cell_notices(survey, header)
    if others := [other for other in nonempty_sheets if other != name]:
        notices.append(f"The cases are read from the sheet {name}, not from {listing(others)}.")
    if hidden_sheets:
        notices.append(f"Hidden sheets ({listing(hidden_sheets)}) are left out.")
    body = islice(_records(sheet, survey, score), header.line_number, None)
    above = islice(_records(sheet, survey, score), max(header.line_number - 1, 0))
    return Grid(header.names, body, "workbook", notices, above_header=above)


def _hidden_cell_notices(survey: SheetSurvey, header: HeaderCandidate) -> list[str]:
    """Say that hidden lines and columns count, since a filter suggests otherwise."""
    below_header = [
        range(max(hidden.start, header.line_number), min(hidden.stop, survey.height))
        for hidden in survey.hidden_lines
    ]
    lines = [str(row + 1) for row in chain.from_iterable(below_header)]
    columns = [
        name.strip() or column_letters(column)
        for hidden in survey.hidden_columns
        for column, name in enumerate(header.names[hidden.start : hidden.stop], hidden.start)
    ]
    return [
        f"{subject} ({listing(names)}) are read like the others. Delete them to leave them out."
        for subject, names in (("Hidden or filtered lines", lines), ("Hidden columns", columns))
        if names
    ]


def _records(sheet: Any, survey: SheetSurvey, score: HeaderScore) -> Iterator[Record]:
    """Yield every line from the sheet's first, with the survey's overlays applied."""
    last_row, last_column = sheet.end if sheet.height else (-1, -1)
    width = max(last_column + 1, survey.width if survey.overlays else 0)
    height = min(
        max((overlay.bottom + 1 for overlay in survey.overlays), default=0), _MAX_SHEET_LINES
    )
    rows: Iterator[list[object]]
    rows = chain(sheet.iter_rows() if sheet.height else (), repeat([], height - last_row - 1))
    # A merged cell shows its first cell, so that cell's other overlays are applied before.
    waiting = sorted(
        survey.overlays,
        key=lambda overlay: (overlay.top, overlay.content is CellMark.MERGED),
        reverse=True,
    )
    active: list[CellOverlay] = []
    for row, values in enumerate(rows):
        cells = [value if type(value) is str else as_cell(value) for value in values]
        if len(cells) < width:
            # calamine leaves out the empty columns on the left.
            cells = [""] * (last_column + 1 - len(cells)) + cells + [""] * (width - last_column - 1)
        while waiting and waiting[-1].top <= row:
            overlay = waiting.pop()
            if overlay.left >= width:
                continue
            if overlay.content is CellMark.MERGED:
                for other in active:
                    _apply_overlay(other, cells, values, last_column)
                shown = cells[overlay.left]
                # A node's name that is merged over two columns is the heading of the first only.
                overlay = overlay._replace(
                    content=shown, right=overlay.left if score([shown]) else overlay.right
                )
            active.append(overlay)
        if active:
            for overlay in active:
                _apply_overlay(overlay, cells, values, last_column)
            active = [overlay for overlay in active if overlay.bottom > row]
        yield row + 1, cells


def _apply_overlay(
    overlay: CellOverlay, cells: list[str], values: list[object], last_column: int
) -> None:
    """Write an overlay into one line. `values` are calamine's, and end in `last_column`."""
    for column in range(overlay.left, min(overlay.right + 1, len(cells))):
        if not isinstance(overlay.content, CellMark):
            cells[column] = overlay.content
        elif overlay.content is CellMark.NO_VALUE:
            cells[column] = _NO_VALUE
        elif 0 <= last_column - column < len(values):
            value = values[column - last_column - 1]
            if type(value) in (int, float):
                # Spreadsheets keep 15 digits, so that =0.1+0.2 shows as 30%.
                cells[column] = f"{Decimal(f'{value:.15g}').scaleb(2):f}%"
