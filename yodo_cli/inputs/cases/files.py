"""Open a case file or standard input, and hand it to the reader of its format."""

import gzip
import io
import sys
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO
from weakref import WeakKeyDictionary

from yodo_cli.errors import QueryError
from yodo_cli.formats.faults import MAX_FILE_BYTES
from yodo_cli.formats.files import unpack
from yodo_cli.inputs.cases.delimited import text_grid
from yodo_cli.inputs.cases.frames import parquet_grid
from yodo_cli.inputs.cases.grid import CaseSource, Grid, HeaderScore
from yodo_cli.inputs.decoding import decode_by_names
from yodo_cli.model.network import Network

_STDIN_CACHE: WeakKeyDictionary[IO[bytes], bytes] = WeakKeyDictionary()
"""Standard input can be read only once, and a spec may ask for it for each of its networks."""

_ZIP_MAGIC = b"PK\x03\x04"  # xlsx, xlsb and ods
_OLE_MAGIC = b"\xd0\xcf\x11\xe0"  # xls
_PARQUET_MAGIC = b"PAR1"


def _read(source: CaseSource, path: str) -> bytes:
    """Read a file or standard input, as far as memory allows."""

    def read_all(file: IO[bytes]) -> bytes:
        data = io.BytesIO()
        while data.write(file.read(2**20)):
            source.require_free(2 * data.tell())
        return data.getvalue()

    try:
        if path != "-":
            with Path(path).open("rb") as file:
                return read_all(file)
        if sys.stdin is None or sys.stdin.isatty():
            raise QueryError("The cases are to come from standard input, but nothing is piped in.")
        if sys.stdin.buffer not in _STDIN_CACHE:
            _STDIN_CACHE[sys.stdin.buffer] = read_all(sys.stdin.buffer)
        return _STDIN_CACHE[sys.stdin.buffer]
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise QueryError(f"Cannot read the case file {source.name}: {reason}.") from None


def file_grid(
    source: CaseSource, path: str, network: Network, score: HeaderScore, encoding: str | None
) -> Grid:
    """Read a file in the format that its content shows."""
    data = _read(source, path)
    source.reserve(len(data))
    if data.startswith((_ZIP_MAGIC, _OLE_MAGIC)):
        from yodo_cli.inputs.cases.workbooks import workbook_grid

        return workbook_grid(source, data, score)
    if data.startswith(_PARQUET_MAGIC) and b"\0" in data:
        return parquet_grid(source, data)
    # This only measures a gzipped file. `unpack` says what is wrong with a damaged one.
    with suppress(OSError, EOFError, zlib.error), gzip.open(io.BytesIO(data)) as file:
        while file.tell() <= MAX_FILE_BYTES and (size := len(file.read(2**20))):
            source.reserve(size)
    data = unpack(data, source.name)
    source.require_free(len(data) * (3 if data.isascii() else 8))
    names = (
        name
        for node in network.nodes
        for name in (node.name, node.label, *node.states, *node.titles)
    )
    try:
        text, notices, guessed = decode_by_names(data, filter(None, names), encoding)
    except UnicodeError as error:
        raise source.unreadable(error) from None
    except QueryError as error:
        raise QueryError(f"{source.name}: {error}") from None
    source.reserve(sys.getsizeof(text))
    grid = text_grid(source, text, score)
    # The records add to this list as they are read, so it is extended in place.
    grid.notices[:0] = notices
    return replace(grid, encoding_guessed=guessed)
