"""Survey a workbook's sheets for what calamine, which reads their values, does not report.

calamine returns errors and uncalculated formulas as empty cells, and ignores number formats. It
also allocates each sheet as a full rectangle, so the size must be known first. This module surveys
ods (OpenDocument 1.3) and xls, and `ooxml` surveys xlsx and xlsb.
"""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from functools import cache
from typing import Any, NamedTuple
from xml.parsers import expat

from yodo_cli.errors import ResourceError
from yodo_cli.inputs.cases.grid import CaseSource, column_letters

_MAX_SPARSE_CELLS = 20_000_000
"""The limit on the bounding rectangle of a sheet that is nearly empty, in cells."""


class CellMark(Enum):
    MERGED = "merged"
    PERCENT = "percent"
    NO_VALUE = "a formula that was never calculated"


class CellOverlay(NamedTuple):
    """A rectangle of cells, counted from 0, and the mark or error text that overrides them."""

    top: int
    left: int
    bottom: int
    right: int
    content: CellMark | str


@dataclass
class SheetSurvey:
    """What one sheet holds besides its values."""

    source: CaseSource
    height: int = 0
    width: int = 0
    filled: int = 0
    """The number of cells that hold something."""
    text_bytes: int = 0
    """The bytes of text that cells share in the file, but not once they are read."""
    overlays: list[CellOverlay] = field(default_factory=list)
    hidden_lines: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)

    def add_cell(
        self,
        row: int,
        column: int,
        content: CellMark | str | None,
        row_repeats: int = 1,
        column_repeats: int = 1,
    ) -> None:
        """Count a cell that holds something, and that may be repeated."""
        self.height = max(self.height, row + row_repeats)
        self.width = max(self.width, column + column_repeats)
        self.filled += row_repeats * column_repeats
        if content:
            self.add_overlay(
                row, column, row + row_repeats - 1, column + column_repeats - 1, content
            )

    def add_overlay(
        self, top: int, left: int, bottom: int, right: int, content: CellMark | str
    ) -> None:
        self.source.reserve(160)
        self.overlays.append(CellOverlay(top, left, bottom, right, content))

    def memory_needed(self, name: str) -> int:
        """Estimate the bytes that calamine needs, and refuse a sheet that is nearly all gaps."""
        if self.height * self.width > max(_MAX_SPARSE_CELLS, 20 * self.filled):
            raise ResourceError(
                f"{self.source.name}: the sheet {name} reaches to line {self.height:,} and column "
                f"{column_letters(self.width - 1)}, though only {self.filled:,} cells hold "
                "anything. Delete the stray cells there, or save the cases as CSV."
            )
        return 32 * self.height * self.width + 120 * self.filled + 2 * self.text_bytes


SheetSurveyor = Callable[[str], SheetSurvey]
"""Surveys the sheet of this name."""

_ERRORS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}


def error_text(code: int) -> str:
    return _ERRORS.get(code, "#ERROR!")


def is_percent(format_id: int, codes: dict[int, str]) -> bool:
    """Tell whether a number format shows a percentage. A quoted or escaped % does not count."""
    # The built-in formats 9 and 10 are 0% and 0.00%.
    code = codes.get(format_id, "%" if format_id in (9, 10) else "")
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", code)


def walk_xml(
    data: bytes, start: Callable[[str, dict[str, str]], None], end: Callable[[str, str], None]
) -> None:
    """Walk through XML without keeping it. `end` gets the text since the last start tag."""
    local_name = cache(lambda tag: tag.rpartition(":")[2])
    pieces: list[str] = []

    def on_start(tag: str, attributes: dict[str, str]) -> None:
        pieces.clear()
        start(local_name(tag), attributes)

    def refuse_entity(*_: object) -> None:
        raise ValueError("its XML defines entities")

    parser = expat.ParserCreate()
    parser.StartElementHandler = on_start
    parser.CharacterDataHandler = pieces.append
    parser.EndElementHandler = lambda tag: end(local_name(tag), "".join(pieces))
    parser.EntityDeclHandler = refuse_entity
    parser.Parse(data, True)


def survey_ods(source: CaseSource, data: bytes) -> dict[str, SheetSurvey]:
    """Survey every sheet in the content.xml of an ods file."""
    sheets: dict[str, SheetSurvey] = {}
    survey = SheetSurvey(source)
    cell: dict[str, str] = {}
    shown_text: str | None = None
    row = column = 0
    row_repeats = 1

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal survey, cell, shown_text, row, column, row_repeats
        hidden = attributes.get("table:visibility", "visible") != "visible"
        if tag == "table":
            survey = sheets[attributes.get("table:name", "")] = SheetSurvey(source)
            row = column = 0
        elif tag == "table-column":
            repeats = int(attributes.get("table:number-columns-repeated", 1))
            if hidden:
                survey.hidden_columns.append(range(column, column + repeats))
            column += repeats
        elif tag == "table-row":
            column = 0
            row_repeats = int(attributes.get("table:number-rows-repeated", 1))
            if hidden:
                survey.hidden_lines.append(range(row, row + row_repeats))
        elif tag in ("table-cell", "covered-table-cell"):
            cell = attributes
            shown_text = None

    def end(tag: str, text: str) -> None:
        nonlocal shown_text, row, column
        if tag == "p":
            shown_text = text
        elif tag == "table-row":
            row += row_repeats
        elif tag in ("table-cell", "covered-table-cell"):
            column_repeats = int(cell.get("table:number-columns-repeated", 1))
            kind = cell.get("office:value-type")
            has_formula = "table:formula" in cell
            content: CellMark | str | None = CellMark.PERCENT if kind == "percentage" else None
            if has_formula and re.fullmatch(r"#[^\W\d].*[!?]|#N/A|Err:\d+", shown_text or ""):
                content = shown_text
            elif cell.get("calcext:value-type") == "error" or kind == "error":
                content = shown_text or "#ERROR!"
            elif has_formula and not kind and shown_text is None:
                content = CellMark.NO_VALUE
            if kind or content:
                survey.add_cell(row, column, content, row_repeats, column_repeats)
                survey.text_bytes += len(shown_text or "") * row_repeats * column_repeats
            row_span = int(cell.get("table:number-rows-spanned", 1))
            column_span = int(cell.get("table:number-columns-spanned", 1))
            if row_span * column_span > 1:
                survey.add_overlay(
                    row, column, row + row_span - 1, column + column_span - 1, CellMark.MERGED
                )
            column += column_repeats

    walk_xml(data, start, end)
    return sheets


def survey_xls(source: CaseSource, data: bytes) -> SheetSurveyor:
    """Open a workbook of Excel 2003 or before."""
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in data:
        raise ValueError("it is protected by a password")
    source.reserve(20 * len(data))
    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
    )
    codes = {number: entry.format_str or "" for number, entry in book.format_map.items()}
    percent_styles = {
        index for index, style in enumerate(book.xf_list) if is_percent(style.format_key, codes)
    }

    def hidden_ranges(infos: dict[int, Any]) -> list[range]:
        return [range(index, index + 1) for index, info in sorted(infos.items()) if info.hidden]

    def survey_sheet(name: str) -> SheetSurvey:
        sheet = book.sheet_by_name(name)
        survey = SheetSurvey(source)
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    continue
                mark = CellMark.PERCENT if cell.xf_index in percent_styles else None
                is_error = cell.ctype == xlrd.XL_CELL_ERROR
                survey.add_cell(row, column, error_text(cell.value) if is_error else mark)
                if cell.ctype == xlrd.XL_CELL_TEXT:
                    survey.text_bytes += len(cell.value)
        for top, bottom, left, right in sheet.merged_cells:
            survey.add_overlay(top, left, bottom - 1, right - 1, CellMark.MERGED)
        survey.hidden_lines = hidden_ranges(sheet.rowinfo_map)
        survey.hidden_columns = hidden_ranges(sheet.colinfo_map)
        book.unload_sheet(name)
        return survey

    return survey_sheet
