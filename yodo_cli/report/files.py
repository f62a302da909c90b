"""One table as a Parquet or CSV file."""

import codecs
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from yodo_cli.errors import ReportError

FORMATS = {"parquet": ".parquet", "csv": ".csv", "excel-csv": ".csv"}
"""Each format of a report, and the suffix of its files."""
_PIECE_ROWS = 2**14
_PIECE_BYTES = 2**22
_ROW_GROUP_BYTES = 2**21
"""Small pieces wait until they hold this much, since each write costs time and metadata."""

# A spreadsheet takes a cell that starts like this for a formula, unless an apostrophe leads it.
# Apostrophes already in front are part of the pattern, so that reading back is exact.
_FORMULA = r"('*\s*[=+\-@\t\r])"


class TableWriter:
    """Writes a table in as many pieces as it is given. The file's suffix chooses the format.

    With `excel`, a CSV file has the byte-order mark without which Excel on Windows takes UTF-8
    for a code page, and the separator and decimal sign that Excel expects on this machine.
    """

    def __init__(self, path: Path, schema: pa.Schema, excel: bool = False) -> None:
        self.row_count = 0
        self._waiting: list[pa.Table] = []
        self._waiting_bytes = 0
        self._csv = path.suffix == ".csv"
        self._file = path.open("wb")
        separator, self._decimal = _regional_signs() if excel and self._csv else (",", ".")
        if self._csv:
            from pyarrow import csv

            self._file.write(codecs.BOM_UTF8 if excel else b"")
            schema = _with_decimal_sign(joined([], schema), self._decimal).schema
            options = csv.WriteOptions(delimiter=separator)
            self._writer = csv.CSVWriter(self._file, schema, write_options=options)
        else:
            from pyarrow import parquet

            # Measures seldom repeat, so a dictionary for them costs time and saves nothing.
            repeating = [field.name for field in schema if field.type != pa.float64()]
            self._writer = parquet.ParquetWriter(
                self._file, schema, use_dictionary=repeating, write_statistics=False
            )

    def write(self, table: pa.Table) -> None:
        self.row_count += len(table)
        self._waiting.append(table)
        self._waiting_bytes += table.get_total_buffer_size()
        if self._waiting_bytes >= _ROW_GROUP_BYTES:
            self._flush()

    def _flush(self) -> None:
        table = pa.concat_tables(self._waiting)
        self._waiting = []
        self._waiting_bytes = 0
        if self._csv:
            table = _with_decimal_sign(_rewrite(table, f"^{_FORMULA}", r"'\1"), self._decimal)
        self._writer.write_table(table)

    def __enter__(self) -> "TableWriter":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._file, closing(self._writer):
            if self._waiting and error is None:
                self._flush()


def _regional_signs() -> tuple[str, str]:
    """Give the separator and the decimal sign of Windows' regional settings, which Excel follows.

    A first line `sep=,` would not help: it makes Excel ignore the byte-order mark.
    """
    if sys.platform == "win32":
        import winreg

        location = winreg.HKEY_CURRENT_USER, r"Control Panel\International"
        with suppress(OSError), winreg.OpenKey(*location) as key:
            if winreg.QueryValueEx(key, "sDecimal")[0] == ",":
                return ";", ","
            if winreg.QueryValueEx(key, "sList")[0] == ";":
                return ";", "."
    return ",", "."


def _with_decimal_sign(table: pa.Table, sign: str) -> pa.Table:
    """Turn the numbers into text, if their decimal sign is to be other than a point."""
    for position, field in enumerate(table.schema):
        if field.type == pa.float64() and sign != ".":
            text = pc.replace_substring(table.column(position).cast(pa.string()), ".", sign)
            table = table.set_column(position, field.name, text)
    return table


def _rewrite(table: pa.Table, pattern: str, replacement: str) -> pa.Table:
    """Apply a replacement to every text cell, once for each different value."""
    for position, field in enumerate(table.schema):
        if field.type == pa.string() and len(table):
            codes = table.column(position).dictionary_encode().combine_chunks()
            values = pc.replace_substring_regex(codes.dictionary, pattern, replacement)
            if not values.equals(codes.dictionary):
                table = table.set_column(position, field, values.take(codes.indices))
    return table


def read_pieces(
    file: BinaryIO, path: Path, schema: pa.Schema, row_count: int | None, checksum: object = None
) -> Iterator[pa.Table]:
    """Read the columns of `schema`, and check at the end that all `row_count` rows were there."""
    reader = _read_csv if path.suffix == ".csv" else _read_parquet
    rows_read = 0
    try:
        if checksum is not None and checksum_of(file) != checksum:
            raise ValueError("it is not as yodo wrote it")
        file.seek(0)
        for piece in reader(file, schema):
            rows_read += len(piece)
            yield piece
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise ReportError(
            f"{path} is damaged, or was saved by another program: {reason}. Make the report again."
        ) from None
    if row_count is not None and rows_read != row_count:
        raise ReportError(
            f"{path} has {rows_read:,} lines, but {row_count:,} were written. Make the report "
            "again."
        )


def checksum_of(file: BinaryIO) -> int:
    """Hash a CSV file, to detect sorting or editing. Line ends do not count: Git changes them."""
    file.seek(0)
    checksum = 0
    while block := file.read(_PIECE_BYTES):
        checksum = zlib.crc32(block.replace(b"\r", b""), checksum)
    return checksum


def joined(pieces: Iterable[pa.Table], schema: pa.Schema) -> pa.Table:
    """Join the pieces into one table, which is empty if there are none."""
    if pieces := list(pieces):
        return pa.concat_tables(pieces) if len(pieces) > 1 else pieces[0]
    return pa.Table.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)


def _read_parquet(file: BinaryIO, schema: pa.Schema) -> Iterator[pa.Table]:
    from pyarrow import parquet

    source = parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**18)
    for batch in source.iter_batches(_PIECE_ROWS, columns=schema.names, use_threads=False):
        yield pa.Table.from_batches([batch]).select(schema.names).cast(schema)


def _read_csv(file: BinaryIO, schema: pa.Schema) -> Iterator[pa.Table]:
    from pyarrow import csv

    # Arrow's own streaming reader reads ahead on a thread, which would move a shared file on.
    header = file.readline().removeprefix(codecs.BOM_UTF8)
    # yodo puts each heading in quotes, and no spreadsheet does.
    if not header.startswith(b'"'):
        raise ValueError("a spreadsheet rounds the numbers, and may take names for dates")
    semicolons = b'";"' in header
    parse = csv.ParseOptions(delimiter=";" if semicolons else ",", newlines_in_values=True)
    # An empty text is written as "" and a null as nothing. A state may well be called NA.
    convert = csv.ConvertOptions(
        column_types=_with_decimal_sign(joined([], schema), "," if semicolons else ".").schema,
        include_columns=schema.names,
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    while block := file.read(_PIECE_BYTES):
        blocks = [block + file.readline()]
        # After an odd number of quotes, the line ended inside a cell.
        quotes = blocks[0].count(b'"')
        while quotes % 2 and (line := file.readline()):
            blocks.append(line)
            quotes += line.count(b'"')
        content = b"".join([header, *blocks])
        options = csv.ReadOptions(block_size=len(content) + 1, use_threads=False)
        table = csv.read_csv(pa.BufferReader(content), options, parse, convert)
        yield _rewrite(_with_numbers(table, schema), f"^'{_FORMULA}", r"\1")


def _with_numbers(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Turn back into numbers what was read as text because it may have decimal commas."""
    for position, field in enumerate(schema):
        if table.field(position).type != field.type:
            text = pc.replace_substring(table.column(position), ",", ".")
            table = table.set_column(position, field, text.cast(field.type))
    return table
