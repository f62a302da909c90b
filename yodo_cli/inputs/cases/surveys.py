"""Find in a workbook what calamine, which reads its values, does not tell.

calamine gives an error and a formula without a value as empty cells, knows no number formats, and
builds each sheet as a full rectangle. ods (OpenDocument 1.3) and xls are surveyed here, and xlsx
and xlsb in `ooxml`.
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

_MOST_EMPTY = 20_000_000
"""Cells in the rectangle around a sheet that is nearly empty."""


class Mark(Enum):
    MERGED = "merged"
    PERCENT = "percent"
    NO_VALUE = "a formula that was never calculated"


class Patch(NamedTuple):
    """A rectangle of cells, counted from 0, and its mark or the text of its error."""

    top: int
    left: int
    bottom: int
    right: int
    content: Mark | str


@dataclass
class Survey:
    """What one sheet holds besides its values."""

    source: CaseSource
    height: int = 0
    width: int = 0
    filled: int = 0
    """The number of cells that hold something."""
    text: int = 0
    """The bytes of text that cells share in the file, but not once they are read."""
    patches: list[Patch] = field(default_factory=list)
    hidden_lines: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)

    def cell(
        self, row: int, column: int, content: Mark | str | None, down: int = 1, across: int = 1
    ) -> None:
        """Count a cell that holds something, and that may be repeated."""
        self.height, self.width = max(self.height, row + down), max(self.width, column + across)
        self.filled += down * across
        if content:
            self.patch(row, column, row + down - 1, column + across - 1, content)

    def patch(self, top: int, left: int, bottom: int, right: int, content: Mark | str) -> None:
        self.source.take(160)
        self.patches.append(Patch(top, left, bottom, right, content))

    def size(self, name: str) -> int:
        """Estimate the bytes that calamine needs, and refuse a sheet that is nearly all gaps."""
        if self.height * self.width > max(_MOST_EMPTY, 20 * self.filled):
            raise ResourceError(
                f"{self.source.name}: the sheet {name} reaches to line {self.height:,} and column "
                f"{column_letters(self.width - 1)}, though only {self.filled:,} cells hold "
                "anything. Delete the stray cells there, or save the cases as CSV."
            )
        return 32 * self.height * self.width + 120 * self.filled + 2 * self.text


Surveyor = Callable[[str], Survey]
"""Surveys the sheet of this name."""

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 42: "#N/A"}


def error_text(code: int) -> str:
    return _ERRORS.get(code, "#NUM!" if code == 36 else "#ERROR!")


def is_percent(number: int, codes: dict[int, str]) -> bool:
    """Tell if a number format shows hundredths. A sign in quotes or after a backslash does not."""
    code = codes.get(number, "%" if number in (9, 10) else "")
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", code)


def walk_xml(
    data: bytes, start: Callable[[str, dict[str, str]], None], end: Callable[[str, str], None]
) -> None:
    """Walk through XML without keeping it. `end` gets the text since the last start tag."""
    local, pieces = cache(lambda tag: tag.rpartition(":")[2]), list[str]()

    def started(tag: str, attributes: dict[str, str]) -> None:
        pieces.clear()
        start(local(tag), attributes)

    def refuse(*_: object) -> None:
        raise ValueError("its XML defines entities")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = started, pieces.append
    parser.EndElementHandler = lambda tag: end(local(tag), "".join(pieces))
    parser.EntityDeclHandler = refuse
    parser.Parse(data, True)


def survey_ods(source: CaseSource, data: bytes) -> dict[str, Survey]:
    """Survey every sheet in the content.xml of an ods file."""
    sheets: dict[str, Survey] = {}
    found, cell = Survey(source), dict[str, str]()
    shown: str | None = None
    row = column = 0
    down = 1

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal found, cell, shown, row, column, down
        hidden = attributes.get("table:visibility", "visible") != "visible"
        if tag == "table":
            found = sheets[attributes.get("table:name", "")] = Survey(source)
            row = column = 0
        elif tag == "table-column":
            first, column = column, column + int(attributes.get("table:number-columns-repeated", 1))
            found.hidden_columns += [range(first, column)] * hidden
        elif tag == "table-row":
            column, down = 0, int(attributes.get("table:number-rows-repeated", 1))
            found.hidden_lines += [range(row, row + down)] * hidden
        elif tag in ("table-cell", "covered-table-cell"):
            cell, shown = attributes, None

    def end(tag: str, text: str) -> None:
        nonlocal shown, row, column
        if tag == "p":
            shown = text
        elif tag == "table-row":
            row += down
        elif tag in ("table-cell", "covered-table-cell"):
            across = int(cell.get("table:number-columns-repeated", 1))
            kind, formula = cell.get("office:value-type"), "table:formula" in cell
            content: Mark | str | None = Mark.PERCENT if kind == "percentage" else None
            if formula and re.fullmatch(r"#[^\W\d].*[!?]|#N/A|Err:\d+", shown or ""):
                content = shown
            elif cell.get("calcext:value-type") == "error" or kind == "error":
                content = shown or "#ERROR!"
            elif formula and not kind and shown is None:
                content = Mark.NO_VALUE
            if kind or content:
                found.cell(row, column, content, down, across)
                found.text += len(shown or "") * down * across
            high, wide = (
                int(cell.get(f"table:number-{x}-spanned", 1)) for x in ("rows", "columns")
            )
            if high * wide > 1:
                found.patch(row, column, row + high - 1, column + wide - 1, Mark.MERGED)
            column += across

    walk_xml(data, start, end)
    return sheets


def survey_xls(source: CaseSource, data: bytes) -> Surveyor:
    """Open a workbook of Excel 2003 or before."""
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in data:
        raise ValueError("it is protected by a password")
    source.take(20 * len(data))
    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
    )
    codes = {number: each.format_str or "" for number, each in book.format_map.items()}
    percent = {at for at, xf in enumerate(book.xf_list) if is_percent(xf.format_key, codes)}

    def hidden(infos: dict[int, Any]) -> list[range]:
        return [range(at, at + 1) for at, info in sorted(infos.items()) if info.hidden]

    def survey(name: str) -> Survey:
        sheet, found = book.sheet_by_name(name), Survey(source)
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    shown = Mark.PERCENT if cell.xf_index in percent else None
                    failed = cell.ctype == xlrd.XL_CELL_ERROR
                    found.cell(row, column, error_text(cell.value) if failed else shown)
                    found.text += len(cell.value) if cell.ctype == xlrd.XL_CELL_TEXT else 0
        for top, bottom, left, right in sheet.merged_cells:
            found.patch(top, left, bottom - 1, right - 1, Mark.MERGED)
        found.hidden_lines, found.hidden_columns = map(
            hidden, (sheet.rowinfo_map, sheet.colinfo_map)
        )
        book.unload_sheet(name)
        return found

    return survey
