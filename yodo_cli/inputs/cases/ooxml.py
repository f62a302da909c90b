"""Survey the sheets of Excel's zipped formats: xlsx (ECMA-376) and xlsb ([MS-XLSB])."""

import io
import re
import struct
from collections.abc import Callable, Iterator
from functools import cache, partial
from xml.etree import ElementTree
from zipfile import ZipFile

from yodo_cli.inputs.cases.grid import CaseSource
from yodo_cli.inputs.cases.surveys import (
    Mark,
    Survey,
    Surveyor,
    error_text,
    is_percent,
    survey_ods,
    walk_xml,
)

_SHORT_TEXT = 200


def survey_archive(source: CaseSource, data: bytes) -> Surveyor:
    """Open an xlsx, xlsb or ods file."""
    archive = ZipFile(io.BytesIO(data))
    parts = {part.filename.replace("\\", "/").lower(): part for part in archive.infolist()}

    def read(name: str, factor: int = 20) -> bytes:
        """Unpack a part, if `factor` times its size is free. An absent one is empty."""
        if (part := parts.get(name.lower())) is None:
            return b""
        source.check(factor * part.file_size, f"its part {part.filename}")
        with archive.open(part) as file:
            # With a size, no more is unpacked than the archive declares.
            return file.read(part.file_size + 1)

    if "content.xml" in parts:
        sheets = survey_ods(source, read("content.xml", 3))
        # calamine reads all the sheets of this format at once, and copies one to hand it over.
        for name, sheet in sheets.items():
            source.take(sheet.size(name), f"the sheet {name}")
        return sheets.__getitem__
    main = next((name for name in parts if re.fullmatch(r"(.*/)?workbook\.(xml|bin)", name)), None)
    if main is None:
        raise ValueError("it is a ZIP archive, but not a workbook")
    folder, kind = main[: -len("workbook.xml")], main[-3:]
    paths = {}
    for link in ElementTree.fromstring(read(f"{folder}_rels/workbook.{kind}.rels")):
        target = link.get("Target", "")
        rooted = target.startswith(("/", folder))
        paths[link.get("Id")] = target.lstrip("/") if rooted else folder + target
    strings = read(f"{folder}sharedstrings.{kind}", 8)
    source.take(4 * len(strings))
    opened = _open_xlsx if kind == "xml" else _open_xlsb
    links, survey = opened(read(main), read(f"{folder}styles.{kind}"), strings)
    return lambda name: survey(Survey(source), read(paths[links[name]], 3))


_Opened = tuple[dict[str, str], Callable[[Survey, bytes], Survey]]
"""The link to each sheet's part, and what surveys a part."""


def _open_xlsx(workbook: bytes, styles: bytes, strings: bytes) -> _Opened:
    book, formats = ElementTree.fromstring(workbook), ElementTree.fromstring(styles or "<a/>")
    links = {
        sheet.attrib["name"]: next(v for key, v in sheet.items() if key.endswith("}id"))
        for sheet in book.iterfind("{*}sheets/{*}sheet")
    }
    codes = {
        int(each.get("numFmtId", 0)): each.get("formatCode", "")
        for each in formats.iterfind("{*}numFmts/{*}numFmt")
    }
    percent = {
        str(at)
        for at, style in enumerate(formats.iterfind("{*}cellXfs/{*}xf"))
        if is_percent(int(style.get("numFmtId", 0)), codes)
    }
    stale = any(_on(each.get("fullCalcOnLoad")) for each in book.iterfind("{*}calcPr"))
    lengths = map(len, re.split(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>", strings))
    # The first piece holds the XML's declaration too.
    long = {str(at): n for at, n in enumerate(lengths) if n > _SHORT_TEXT + 300 * (at == 0)}

    def survey(found: Survey, data: bytes) -> Survey:
        if percent or long or not _survey_plain_xlsx(found, data):
            _survey_xlsx(found, data, percent, long, stale)
        return found

    return links, survey


def _on(flag: str | None) -> bool:
    return flag in ("1", "true")


@cache
def _column(letters: str) -> int:
    """Count columns from 0: A is 0, and AA is 26."""
    return sum(26**at * (ord(c) - 64) for at, c in enumerate(reversed(letters.upper()))) - 1


def _place(reference: str) -> tuple[int, int]:
    """Turn `B3` into (2, 1)."""
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column(letters.replace("$", ""))


def _corners(reference: str) -> tuple[int, int, int, int]:
    """Turn `B3:C4` into (2, 1, 3, 2)."""
    ends = reference.split(":")
    return *_place(ends[0]), *_place(ends[-1])


def _survey_plain_xlsx(found: Survey, data: bytes) -> bool:
    """Measure a compact sheet of plain values without parsing it, or return False for another."""
    last = re.match(rb'<row r="(\d+)"', data[max(data.rfind(b"<row "), 0) :][:30])
    columns = set(re.findall(rb'<c r="([A-Z]+)', data[: 2**18]))
    if not last or not columns or any(sign in data for sign in (b't="e"', b"t='", b"<mergeCell")):
        return False
    height, width = int(last[1]), max(_column(letters.decode()) for letters in columns) + 1
    usual = rb' r="(?:%b)\d{1,%d}"' % (b"|".join(sorted(columns)), len(last[1]))
    if re.search(rb"""hidden=["'][1t]""", data) or re.search(rb"<(?:f|c(?!%b))\b" % usual, data):
        return False
    if height * width > len(data) // 8:
        return False
    found.height, found.width, found.filled = height, width, min(height * width, len(data) // 25)
    return True


def _survey_xlsx(
    found: Survey, data: bytes, percent: set[str], long: dict[str, int], stale: bool
) -> None:
    """`percent` has the styles that show hundredths, and `long` the sizes of long strings."""
    row = column = -1
    cell: dict[str, str] = {}
    formula: dict[str, str] | None = None
    value: str | None = None

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, cell, formula, value
        if tag == "c":
            row, column = _place(attributes["r"]) if "r" in attributes else (row, column + 1)
            cell, formula, value = attributes, None, None
        elif tag == "f":
            formula = attributes
        elif tag == "row":
            row, column = int(attributes.get("r", row + 2)) - 1, -1
            if _on(attributes.get("hidden")):
                found.hidden_lines.append(range(row, row + 1))
        elif tag == "col" and _on(attributes.get("hidden")):
            found.hidden_columns.append(range(int(attributes["min"]) - 1, int(attributes["max"])))
        elif tag == "mergeCell":
            found.patch(*_corners(attributes["ref"]), Mark.MERGED)

    def end(tag: str, text: str) -> None:
        nonlocal value
        if tag in ("v", "is"):
            value = text
        elif tag == "c" and (value is not None or formula is not None):
            kind = cell.get("t", "n")
            content: Mark | str | None = None
            # XlsxWriter stores 0 for every formula, and asks for all to be calculated on opening.
            unset = (not value or (stale and value == "0")) and kind not in ("str", "inlineStr")
            if formula is not None and (unset or value is None):
                content = Mark.NO_VALUE
                if formula.get("t") == "array" and "ref" in formula:
                    found.patch(*_corners(formula["ref"]), content)
            elif kind == "e":
                content = value or "#ERROR!"
            elif kind == "s":
                found.text += long.get(value or "", 0)
            elif kind == "n" and cell.get("s", "0") in percent:
                content = Mark.PERCENT
            found.cell(row, column, content)

    walk_xml(data, start, end)


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Split a part of an xlsb file into records, each with its type."""
    at = 0

    def number() -> int:
        nonlocal at
        value = shift = 0
        while data[at] > 127 and shift < 21:
            value, shift, at = value | (data[at] & 127) << shift, shift + 7, at + 1
        at += 1
        return value | data[at - 1] << shift

    while at < len(data):
        kind, size = number(), number()
        at += size
        yield kind, data[at - size : at]


def _wide_text(record: bytes, at: int) -> str:
    return record[at + 4 :][: 2 * struct.unpack_from("<I", record, at)[0]].decode("utf-16-le")


def _open_xlsb(workbook: bytes, styles: bytes, strings: bytes) -> _Opened:
    links, codes, formats = {}, {}, list[int]()
    for kind, record in _records(workbook):
        if kind == 156:  # BrtBundleSh
            link = _wide_text(record, 8) if record[11] != 255 else ""
            links[_wide_text(record, 12 + 2 * len(link))] = link
    for kind, record in _records(styles):
        if kind == 44:  # BrtFmt
            codes[struct.unpack_from("<H", record)[0]] = _wide_text(record, 2)
        elif kind == 617:  # BrtBeginCellXFs
            formats.clear()
        elif kind == 47:  # BrtXF
            formats += struct.unpack_from("<H", record, 2)
    percent = {at for at, number in enumerate(formats) if is_percent(number, codes)}
    lengths = [len(record) for kind, record in _records(strings) if kind == 19]  # BrtSSTItem
    return links, partial(_survey_xlsb, percent=percent, lengths=lengths)


def _survey_xlsb(found: Survey, data: bytes, percent: set[int], lengths: list[int]) -> Survey:
    row = 0
    for kind, record in _records(data):
        if kind == 0:  # BrtRowHdr
            [row] = struct.unpack_from("<I", record)
            if record[11] & 0x10:
                found.hidden_lines.append(range(row, row + 1))
        elif 2 <= kind <= 11:  # The cells that are not blank
            column, style = struct.unpack_from("<II", record)
            shown = Mark.PERCENT if style & 0xFFFFFF in percent else None
            found.cell(row, column, error_text(record[8]) if kind in (3, 11) else shown)
            if kind == 7:  # BrtCellIsst
                found.text += lengths[struct.unpack_from("<I", record, 8)[0]]
        elif kind == 60 and record[16] & 1:  # BrtColInfo
            left, right = struct.unpack_from("<II", record)
            found.hidden_columns.append(range(left, right + 1))
        elif kind == 176:  # BrtMergeCell
            top, bottom, left, right = struct.unpack_from("<4I", record)
            found.patch(top, left, bottom, right, Mark.MERGED)
    return found
