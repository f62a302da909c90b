"""Spreadsheets: errors, formulas, merged and hidden cells, percentages and dates."""

import datetime
import io
import re
import struct
import zipfile

import openpyxl
import pytest
import xlwt

from tests.support.cases import outcomes, reader_of
from yodo_cli import QueryError, ResourceError
from yodo_cli.model.network import Network, Node

NETWORK = Network(
    (
        Node("Smoker", ("yes", "no")),
        Node("Dose", ("0", "10")),
        Node("Share", ("1%", "30%", "100%")),
        Node("Age", ("1-5", "6-10")),
    )
)
cases = reader_of(NETWORK)

# Smoker is merged over lines 3 to 5, Share shows percentages, and line 4 and Dose are hidden.
LINES = [
    [],
    [None, "Smoker", "Dose", "Share"],
    [None, "yes", 10, 1],
    [None, None, "#N/A", 0.1 + 0.2],
    [None, None, 0, 0.01],
    [None, "no", "#DIV/0!", 1],
]
CODES = {"#N/A": 42, "#DIV/0!": 7}


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(data, pattern, replacement):
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert any(re.search(pattern, text) for text in parts.values())
    return zipped({name: re.sub(pattern, replacement, text) for name, text in parts.items()})


def book_of(lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    return book


def xlsx():
    book = book_of(LINES)
    book.active.merge_cells("B3:B5")
    book.active.row_dimensions[4].hidden = book.active.column_dimensions["C"].hidden = True
    for cell, shown in zip(book.active["D"][2:], ("0%", "0.0%", "0.00%", "0%"), strict=True):
        cell.number_format = shown
    return saved(book)


def xlsx_with_prefixes():
    data = edited(xlsx(), r"<(/?)(worksheet|sheetData|row|c|v|is|t|mergeCells?)\b", r"<\1x:\2")
    return edited(data, "<x:worksheet xmlns=", "<x:worksheet xmlns:x=")


def xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("Cases", cell_overwrite_ok=True)
    for row, line in enumerate(LINES):
        for column, value in enumerate(line):
            if value in CODES:
                sheet.row(row).set_cell_error(column, CODES[value])
            elif value is not None:
                shown = xlwt.easyxf(num_format_str="0.0%" if column == 3 else "General")
                sheet.write(row, column, value, shown)
    sheet.write_merge(2, 4, 1, 1, "yes")
    sheet.row(3).hidden = sheet.col(2).hidden = True
    return saved(book)


def xlsb():
    def record(kind, body=b""):
        head = bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
        return head + bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 1, 5, 1, 3))
    sheet += (
        record(390) + record(60, struct.pack("<4IH", 2, 2, 0, 0, 1)) + record(391) + record(145)
    )
    for row, line in enumerate(LINES):
        sheet += record(0, struct.pack("<IIH3BI", row, 0, 300, 0, 16 * (row == 3), 0, 0))
        for column, value in enumerate(line):
            cell = struct.pack("<II", column, column == 3)
            if value in CODES:
                sheet += record(3, cell + bytes([CODES[value]]))
            elif isinstance(value, str):
                sheet += record(6, cell + wide(value))
            elif value is not None:
                sheet += record(5, cell + struct.pack("<d", value))
    sheet += record(146) + record(176, struct.pack("<4I", 2, 4, 1, 1)) + record(130)
    formats = b"".join(record(47, struct.pack("<HH12x", 0, number)) for number in (0, 9))
    return zipped(
        {
            "xl/workbook.bin": record(156, bytes(8) + wide("r") + wide("Cases"))
            + record(144)
            + record(157, bytes(26))
            + record(132),
            "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="r" '
            'Target="worksheets/s.bin"/></Relationships>',
            "_rels/.rels": '<Relationships><Relationship Id="r" Target="xl/workbook.bin" Type='
            '"http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/>'
            "</Relationships>",
            "xl/styles.bin": record(617, struct.pack("<I", 2)) + formats + record(618),
            "xl/worksheets/s.bin": sheet,
        }
    )


def ods(more=""):
    def cell(column, value):
        if value is None:
            return "<table:table-cell/>"
        attributes = 'office:value-type="string"'
        if value in CODES:
            attributes += ' table:formula="of:=1/0" office:string-value=""'
        elif not isinstance(value, str):
            kind = "percentage" if column == 3 else "float"
            attributes = f'office:value-type="{kind}" office:value="{value}"'
        attributes += ' table:number-rows-spanned="3"' * (value == "yes")
        return f"<table:table-cell {attributes}><text:p>{value}</text:p></table:table-cell>"

    hide = ' table:visibility="filter"'
    rows = "".join(
        f"<table:table-row{hide * (row == 3)}>"
        + "".join(cell(*column_and_value) for column_and_value in enumerate(line or [None]))
        + "</table:table-row>"
        for row, line in enumerate(LINES)
    )
    columns = f'<table:table-column table:number-columns-repeated="2"/><table:table-column{hide}/>'
    table = f'<table:table table:name="Cases">{columns}{rows}{more}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:spreadsheet>{table}</office:spreadsheet>",
        }
    )


@pytest.mark.parametrize("make", [xlsx, xlsx_with_prefixes, xls, xlsb, ods])
def test_each_format_is_read_as_its_user_sees_it(cases, make):
    file = cases(make())
    *good, bad = outcomes(NETWORK, file)
    assert good == [
        {"Smoker": "yes", "Dose": "10", "Share": "100%"},
        {"Smoker": "yes", "Share": "30%"},
        {"Smoker": "yes", "Dose": "0", "Share": "1%"},
    ]
    assert bad.startswith("cases:6: Dose has no state '#DIV/0!'")
    lines, columns = file.notices
    assert "filtered lines (4) are read" in lines and "columns (Dose) are read" in columns


@pytest.mark.parametrize(
    ("stored", "outcome"),
    [
        ("><f>A1</f><v/>", "formula with no stored value"),
        ("><f>A1</f>", "formula with no stored value"),
        (' t="str"><f>A1</f>', "formula with no stored value"),
        ("><f>A1</f><v>0</v>", "formula with no stored value"),
        (' t="e"><f>A1</f><v>#REF!</v>', "no state '#REF!'"),
        ("><f>A1</f><v>10</v>", {"Smoker": "no", "Dose": "10"}),
        (' t="str"><f>""</f><v></v>', {"Smoker": "no"}),
    ],
)
def test_a_formula_counts_only_with_its_value(cases, stored, outcome):
    data = saved(book_of([["Smoker", "Dose"], ["no", "=A1"]]))
    [actual] = outcomes(NETWORK, cases(edited(data, r"><f>A1</f><v ?/>", stored)))
    assert outcome in actual if isinstance(outcome, str) else actual == outcome


def test_a_calculated_zero_counts_and_a_line_of_formulas_does_not_vanish(cases):
    data = saved(book_of([["Dose"], ["=0"], ["=A1"]]))
    data = edited(edited(data, r"<f>0</f><v ?/>", "<f>0</f><v>0</v>"), 'fullCalcOnLoad="1"', "")
    zero, unset = outcomes(NETWORK, cases(data))
    assert zero == {"Dose": "0"} and "cases:3: The cell of Dose is a formula" in unset


def test_a_formula_without_a_value_in_the_header_is_refused(cases):
    with pytest.raises(QueryError, match="a cell of the header is a formula"):
        cases(saved(book_of([["Smoker", '="Dose"'], ["no", 10]])))


def test_merged_titles_headers_and_last_lines(cases):
    book = book_of([["Week 12"], ["Smoker", None, "Dose"], [], ["no", None, 10]])
    for cells in ("A1:C1", "A2:B3", "C2:C3", "A4:A5"):
        book.active.merge_cells(cells)
    actual = outcomes(NETWORK, cases(saved(book)))
    assert actual == [{"Smoker": "no", "Dose": "10"}, {"Smoker": "no"}]


def test_a_state_that_became_a_date_fails_and_names_the_cause(cases):
    [fault] = outcomes(NETWORK, cases(saved(book_of([["Age"], [datetime.date(2026, 1, 5)]]))))
    assert "looks like a date" in fault and "Format the column as text" in fault


def test_sheets_that_are_not_read_are_recorded(cases):
    book = book_of([["Smoker"], ["no"]])
    book.copy_worksheet(book.active).title = "More"
    book.create_sheet("Old").sheet_state = "hidden"
    book.create_sheet("Continued").append(["yes"])
    book.create_sheet("Empty")
    more, old = cases(saved(book)).notices
    assert "not from More, Continued." in more and "Hidden sheets (Old)" in old


@pytest.mark.parametrize("place", ["XFD4000", "XFD1048576", "Z1048576"])
def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_built(cases, place):
    book = book_of([["Smoker"], ["no"]])
    book.active[place] = "x"
    with pytest.raises(ResourceError, match=f"column {place.rstrip('0123456789')}, though only 3"):
        cases(saved(book))


def test_a_nearer_stray_cell_is_left_out_and_empty_formatted_cells_cost_nothing(cases):
    book = book_of([["Smoker"], ["no"]])
    book.active["AZ900"] = "x"
    book.active["XFD1048576"].number_format = "0.0"
    file = cases(saved(book), free_bytes=2**24)
    assert outcomes(NETWORK, file) == [{"Smoker": "no"}] and "(900) are left out" in file.notices[1]


def test_repeated_cells_of_an_ods_file_are_counted_before_they_are_built(cases):
    row = '<table:table-row table:number-rows-repeated="1000000">{}</table:table-row>'
    cell = '<table:table-cell table:number-columns-repeated="1000" {}/>'
    assert len(cases(ods(row.format(cell.format(""))), free_bytes=2**24).ids) == 4
    full = cell.format('office:value-type="float" office:value="1"')
    with pytest.raises(ResourceError, match="the sheet Cases"):
        cases(ods(row.format(full)), free_bytes=2**30)


def test_an_archive_is_judged_by_its_unpacked_size(cases):
    data = edited(xlsx(), "<sheetData>", "<sheetData>" + " " * 2**23)
    with pytest.raises(ResourceError, match=r"its part xl/worksheets/sheet1\.xml"):
        cases(data, free_bytes=2**24)


@pytest.mark.parametrize("make", [xlsx, xls, xlsb, ods])
def test_a_damaged_workbook_is_refused(cases, make):
    data = make()
    with pytest.raises(QueryError, match="Cannot read the case file"):
        cases(data[: len(data) // 4])


@pytest.mark.parametrize("step", [1, -1])
def test_two_tables_on_one_sheet_are_refused(cases, step):
    book = openpyxl.Workbook()
    for table in [[["Dose"], [10], []], [["Smoker", "Dose"], ["yes", 0], []]][::step]:
        for line in table:
            book.active.append(line)
    with pytest.raises(QueryError, match="a second header"):
        cases(saved(book))
