"""Survey the sheets of Excel's zipped formats: xlsx (ECMA-376) and xlsb ([MS-XLSB])."""

import io
import re
import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import cache, partial
from xml.etree import ElementTree
from zipfile import ZipFile

from yodo_cli.inputs.cases.grid import CaseSource
from yodo_cli.inputs.cases.surveys import (
    CellMark,
    SheetSurvey,
    SheetSurveyor,
    error_text,
    is_percent,
    survey_ods,
    walk_xml,
)

_SHORT_TEXT = 200
"""Shared strings up to this many bytes are not counted in the estimate of memory."""


class _XlsbRecord(IntEnum):
    """The types of record that matter here, with their names in [MS-XLSB]."""

    ROW = 0  # BrtRowHdr
    FIRST_VALUE = 2  # BrtCellRk. The types from here to FORMULA_ERROR are cells with a value.
    ERROR = 3  # BrtCellError
    SHARED_STRING_CELL = 7  # BrtCellIsst
    FORMULA_ERROR = 11  # BrtFmlaError
    SHARED_STRING = 19  # BrtSSTItem
    NUMBER_FORMAT = 44  # BrtFmt
    STYLE = 47  # BrtXF
    COLUMN = 60  # BrtColInfo
    SHEET = 156  # BrtBundleSh
    MERGED_CELLS = 176  # BrtMergeCell
    BEGIN_CELL_STYLES = 617  # BrtBeginCellXFs


def survey_archive(source: CaseSource, data: bytes) -> SheetSurveyor:
    """Open an xlsx, xlsb or ods file."""
    archive = ZipFile(io.BytesIO(data))
    parts = {part.filename.replace("\\", "/").lower(): part for part in archive.infolist()}

    def read_part(name: str, factor: int = 20) -> bytes:
        """Unpack a part, if `factor` times its size is free. An absent one is empty."""
        if (part := parts.get(name.lower())) is None:
            return b""
        source.require_free(factor * part.file_size, f"its part {part.filename}")
        with archive.open(part) as file:
            # With a size, no more is unpacked than the archive declares.
            return file.read(part.file_size + 1)

    if "content.xml" in parts:
        sheets = survey_ods(source, read_part("content.xml", 3))
        # calamine reads all the sheets of this format at once, and copies one to hand it over.
        for name, sheet in sheets.items():
            source.reserve(sheet.memory_needed(name), f"the sheet {name}")
        return sheets.__getitem__
    workbook_part = next(
        (name for name in parts if re.fullmatch(r"(.*/)?workbook\.(xml|bin)", name)), None
    )
    if workbook_part is None:
        raise ValueError("it is a ZIP archive, but not a workbook")
    folder = workbook_part[: -len("workbook.xml")]
    extension = workbook_part[-3:]
    paths = {}
    for link in ElementTree.fromstring(read_part(f"{folder}_rels/workbook.{extension}.rels")):
        target = link.get("Target", "")
        is_absolute = target.startswith(("/", folder))
        paths[link.get("Id")] = target.lstrip("/") if is_absolute else folder + target
    strings = read_part(f"{folder}sharedstrings.{extension}", 8)
    source.reserve(4 * len(strings))
    open_workbook = _open_xlsx if extension == "xml" else _open_xlsb
    sheet_links, survey_part = open_workbook(
        read_part(workbook_part), read_part(f"{folder}styles.{extension}"), strings
    )
    return lambda name: survey_part(SheetSurvey(source), read_part(paths[sheet_links[name]], 3))


_OpenWorkbook = tuple[dict[str, str], Callable[[SheetSurvey, bytes], SheetSurvey]]
"""By sheet name the id of the link to its part, and a function that surveys such a part."""


def _open_xlsx(workbook: bytes, styles: bytes, strings: bytes) -> _OpenWorkbook:
    book = ElementTree.fromstring(workbook)
    formats = ElementTree.fromstring(styles or "<a/>")
    sheet_links = {
        sheet.attrib["name"]: next(value for key, value in sheet.items() if key.endswith("}id"))
        for sheet in book.iterfind("{*}sheets/{*}sheet")
    }
    codes = {
        int(element.get("numFmtId", 0)): element.get("formatCode", "")
        for element in formats.iterfind("{*}numFmts/{*}numFmt")
    }
    percent_styles = {
        str(index)
        for index, style in enumerate(formats.iterfind("{*}cellXfs/{*}xf"))
        if is_percent(int(style.get("numFmtId", 0)), codes)
    }
    needs_recalculation = any(
        _is_true(element.get("fullCalcOnLoad")) for element in book.iterfind("{*}calcPr")
    )
    lengths = map(len, re.split(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>", strings))
    # The first piece holds the XML's declaration too.
    long_strings = {
        str(index): length
        for index, length in enumerate(lengths)
        if length > _SHORT_TEXT + (300 if index == 0 else 0)
    }

    def survey_part(survey: SheetSurvey, data: bytes) -> SheetSurvey:
        if percent_styles or long_strings or not _survey_plain_xlsx(survey, data):
            _survey_xlsx(survey, data, percent_styles, long_strings, needs_recalculation)
        return survey

    return sheet_links, survey_part


def _is_true(flag: str | None) -> bool:
    return flag in ("1", "true")


@cache
def _column_index(letters: str) -> int:
    """Count columns from 0: A is 0, and AA is 26."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _cell_position(reference: str) -> tuple[int, int]:
    """Turn `B3` into (2, 1)."""
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column_index(letters.replace("$", ""))


def _corners(reference: str) -> tuple[int, int, int, int]:
    """Turn `B3:C4` into (2, 1, 3, 2)."""
    ends = reference.split(":")
    return *_cell_position(ends[0]), *_cell_position(ends[-1])


def _survey_plain_xlsx(survey: SheetSurvey, data: bytes) -> bool:
    """Measure a dense sheet of plain values without parsing it. Return False for any other."""
    last_row = re.match(rb'<row r="(\d+)"', data[max(data.rfind(b"<row "), 0) :][:30])
    columns = set(re.findall(rb'<c r="([A-Z]+)', data[: 2**18]))
    if not last_row or not columns:
        return False
    # These are an error, attributes in single quotes, which the patterns miss, and a merged cell.
    if any(markup in data for markup in (b't="e"', b"t='", b"<mergeCell")):
        return False
    if re.search(rb"""hidden=["'][1t]""", data):
        return False
    # There must be no formula, and no cell outside these columns or far below the last row.
    reference = rb' r="(?:%b)\d{1,%d}"' % (b"|".join(sorted(columns)), len(last_row[1]))
    if re.search(rb"<(?:f|c(?!%b))\b" % reference, data):
        return False
    height = int(last_row[1])
    width = max(_column_index(letters.decode()) for letters in columns) + 1
    if height * width > len(data) // 8:
        return False
    survey.height = height
    survey.width = width
    survey.filled = min(height * width, len(data) // 25)
    return True


def _survey_xlsx(
    survey: SheetSurvey,
    data: bytes,
    percent_styles: set[str],
    long_strings: dict[str, int],
    needs_recalculation: bool,
) -> None:
    """Survey any xlsx sheet. `long_strings` has the size of each long shared string, by index."""
    row = column = -1
    cell: dict[str, str] = {}
    formula: dict[str, str] | None = None
    value: str | None = None

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, cell, formula, value
        if tag == "c":
            row, column = (
                _cell_position(attributes["r"]) if "r" in attributes else (row, column + 1)
            )
            cell = attributes
            formula = value = None
        elif tag == "f":
            formula = attributes
        elif tag == "row":
            row = int(attributes["r"]) - 1 if "r" in attributes else row + 1
            column = -1
            if _is_true(attributes.get("hidden")):
                survey.hidden_lines.append(range(row, row + 1))
        elif tag == "col" and _is_true(attributes.get("hidden")):
            survey.hidden_columns.append(range(int(attributes["min"]) - 1, int(attributes["max"])))
        elif tag == "mergeCell":
            survey.add_overlay(*_corners(attributes["ref"]), CellMark.MERGED)

    def end(tag: str, text: str) -> None:
        nonlocal value
        if tag in ("v", "is"):
            value = text
        elif tag == "c" and (value is not None or formula is not None):
            kind = cell.get("t", "n")
            content: CellMark | str | None = None
            # XlsxWriter stores 0 for every formula, and asks for all to be calculated on opening.
            unset = (not value or (needs_recalculation and value == "0")) and kind not in (
                "str",
                "inlineStr",
            )
            if formula is not None and (unset or value is None):
                content = CellMark.NO_VALUE
                if formula.get("t") == "array" and "ref" in formula:
                    survey.add_overlay(*_corners(formula["ref"]), content)
            elif kind == "e":
                content = value or "#ERROR!"
            elif kind == "s":
                survey.text_bytes += long_strings.get(value or "", 0)
            elif kind == "n" and cell.get("s", "0") in percent_styles:
                content = CellMark.PERCENT
            survey.add_cell(row, column, content)

    walk_xml(data, start, end)


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Split a part of an xlsb file into records, each with its type."""
    offset = 0

    def read_varint() -> int:
        """Read up to four groups of 7 bits, lowest first. A set high bit means more follow."""
        nonlocal offset
        value = shift = 0
        while data[offset] > 127 and shift < 21:
            value |= (data[offset] & 127) << shift
            shift += 7
            offset += 1
        value |= data[offset] << shift
        offset += 1
        return value

    while offset < len(data):
        kind = read_varint()
        size = read_varint()
        yield kind, data[offset : offset + size]
        offset += size


def _utf16_string(record: bytes, offset: int) -> str:
    """Read a string that is stored as its length in four bytes, and then UTF-16."""
    [length] = struct.unpack_from("<I", record, offset)
    return record[offset + 4 :][: 2 * length].decode("utf-16-le")


def _open_xlsb(workbook: bytes, styles: bytes, strings: bytes) -> _OpenWorkbook:
    sheet_links = {}
    codes = {}
    formats: list[int] = []
    for kind, record in _xlsb_records(workbook):
        if kind == _XlsbRecord.SHEET:
            link = _utf16_string(record, 8) if record[11] != 255 else ""
            sheet_links[_utf16_string(record, 12 + 2 * len(link))] = link
    for kind, record in _xlsb_records(styles):
        if kind == _XlsbRecord.NUMBER_FORMAT:
            codes[struct.unpack_from("<H", record)[0]] = _utf16_string(record, 2)
        elif kind == _XlsbRecord.BEGIN_CELL_STYLES:
            formats.clear()
        elif kind == _XlsbRecord.STYLE:
            formats += struct.unpack_from("<H", record, 2)
    percent_styles = {index for index, number in enumerate(formats) if is_percent(number, codes)}
    lengths = [
        len(record) for kind, record in _xlsb_records(strings) if kind == _XlsbRecord.SHARED_STRING
    ]
    return sheet_links, partial(_survey_xlsb, percent_styles=percent_styles, lengths=lengths)


def _survey_xlsb(
    survey: SheetSurvey, data: bytes, percent_styles: set[int], lengths: list[int]
) -> SheetSurvey:
    row = 0
    for kind, record in _xlsb_records(data):
        if kind == _XlsbRecord.ROW:
            [row] = struct.unpack_from("<I", record)
            if record[11] & 0x10:  # The row is hidden.
                survey.hidden_lines.append(range(row, row + 1))
        elif _XlsbRecord.FIRST_VALUE <= kind <= _XlsbRecord.FORMULA_ERROR:
            column, style = struct.unpack_from("<II", record)
            mark = CellMark.PERCENT if style & 0xFFFFFF in percent_styles else None
            is_error = kind in (_XlsbRecord.ERROR, _XlsbRecord.FORMULA_ERROR)
            survey.add_cell(row, column, error_text(record[8]) if is_error else mark)
            if kind == _XlsbRecord.SHARED_STRING_CELL:
                survey.text_bytes += lengths[struct.unpack_from("<I", record, 8)[0]]
        elif kind == _XlsbRecord.COLUMN and record[16] & 1:  # The columns are hidden.
            left, right = struct.unpack_from("<II", record)
            survey.hidden_columns.append(range(left, right + 1))
        elif kind == _XlsbRecord.MERGED_CELLS:
            top, bottom, left, right = struct.unpack_from("<4I", record)
            survey.add_overlay(top, left, bottom, right, CellMark.MERGED)
    return survey
