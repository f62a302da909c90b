"""Take a study's tables piece by piece, into memory or into a staging folder."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial

import pyarrow as pa

from yodo_cli.report.directory import Staging, table_files
from yodo_cli.report.files import TableWriter, read_pieces
from yodo_cli.report.pieces import Piece
from yodo_cli.report.registry import TABLES
from yodo_cli.report.stored import TableSource
from yodo_cli.system import open_to_read


def _once(build: Callable[[], pa.Table]) -> Callable[[], pa.Table]:
    """Keep the table once it is built, and release what it was built from."""
    held: list[Piece] = [build]

    def table() -> pa.Table:
        if callable(piece := held[0]):
            held[0] = piece = piece()
        return piece

    return table


class Sink(ExitStack):
    """Use it as a context manager. After that, `sources` reads the tables back."""

    def __init__(self, part: str, tables: Sequence[str], staging: Staging | None, format: str):
        super().__init__()
        self._staging = staging
        self._held: dict[str, list[Callable[[], pa.Table]]] = {name: [] for name in tables}
        self._files: dict[str, tuple[str, TableWriter]] = {}
        if staging:
            for name in tables:
                [file] = table_files([TABLES[part, name].stem], format)
                writer = staging.writer(file, TABLES[part, name].schema, format)
                self._files[name] = file, self.enter_context(writer)

    def write(self, name: str, piece: Piece) -> None:
        """Take a piece of a table. One that the sink was not made for is only kept in memory."""
        build = _once(piece) if callable(piece) else lambda: piece
        if name in self._files:
            _, writer = self._files[name]
            # A table of one piece stays in memory too, which spares reading it back.
            self._held[name] = [] if writer.row_count else [build]
            writer.write(build())
        else:
            self._held.setdefault(name, []).append(build)

    def sources(self) -> dict[str, TableSource]:
        return {name: partial(self._read, name) for name in self._held}

    def _read(self, name: str, schema: pa.Schema) -> Iterator[pa.Table]:
        if self._held[name] or self._staging is None:
            for build in self._held[name]:
                table = build()
                yield table if table.schema == schema else table.select(schema.names)
            return
        file_name, writer = self._files[name]
        if writer.row_count:
            path = self._staging.locate(file_name)
            with open_to_read(path) as file:
                yield from read_pieces(file, path, schema, writer.row_count)
