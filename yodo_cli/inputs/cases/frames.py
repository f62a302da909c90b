"""Read cases from Parquet, a data frame, an Arrow table or dicts, without importing pandas."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases.grid import CELLS_PER_BLOCK, CaseSource, Grid, Record, as_cell

_UNNAMED_INDEX = "__index_level_0__"
"""What pandas calls an index without a name when it saves one."""
_ARROW_OVERHEAD_BYTES = 24 * 2**20
"""The bytes that Arrow takes to read any Parquet file."""


def parquet_grid(source: CaseSource, data: bytes) -> Grid:
    import pyarrow as pa
    from pyarrow import parquet

    errors = (pa.ArrowException, OSError, ValueError, OverflowError)

    def with_readable_errors(records: Iterator[Record]) -> Iterator[Record]:
        try:
            yield from records
        except errors as error:
            raise source.unreadable(error) from None

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        count = file.metadata.num_rows
        width = file.metadata.num_columns
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        source.require_free(count * (70 + 4 * width), f"its {count:,} cases")
        source.reserve(
            _ARROW_OVERHEAD_BYTES + 2 * max((group.total_byte_size for group in groups), default=0)
        )
        grid = _arrow_grid(file.schema_arrow, file.iter_batches(_lines_per_block(width)), count)
    except errors as error:
        raise source.unreadable(error) from None
    return replace(grid, records=with_readable_errors(grid.records))


def _lines_per_block(width: int) -> int:
    """Count the lines to convert at a time. Fewer than 256 would be slow."""
    return max(256, CELLS_PER_BLOCK // max(width, 1))


def frame_grid(source: Any) -> Grid:
    """Read a Python object, whose kind is recognised by its attributes."""
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return _pandas_grid(source)
    if hasattr(source, "to_arrow") or hasattr(source, "__arrow_c_stream__"):
        import pyarrow as pa

        table = source.to_arrow() if hasattr(source, "to_arrow") else source
        if hasattr(table, "schema"):
            table = table if isinstance(table, pa.Table) else pa.table(table)
            return _arrow_grid(
                table.schema, table.to_batches(_lines_per_block(table.num_columns)), len(table)
            )
    elif isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        cases = list(source)
        if all(isinstance(case, Mapping) for case in cases):
            keys = list(dict.fromkeys(key for case in cases for key in case))
            cells = ([as_cell(case.get(key)) for key in keys] for case in cases)
            return Grid(list(map(str, keys)), enumerate(cells, 1), "frame")
    raise QueryError(
        "cases must be a path, a pandas or Polars DataFrame, an Arrow table or a list of dicts, "
        f"one for each case. This {type(source).__name__} is none of them."
    )


def _pandas_grid(frame: Any) -> Grid:
    def blocks() -> Iterator[list[Sequence[object]]]:
        block_size = _lines_per_block(len(names))
        for start in range(0, len(frame), block_size):
            part = frame.iloc[start : start + block_size]
            columns = [part.index.get_level_values(level) for level in range(len(levels))]
            columns += [column for _, column in part.items()]
            # Widened to Python's float, a 0.1 of single precision is 0.10000000149.
            yield [
                list(column.array) if str(column.dtype).lower() == "float32" else column.tolist()
                for column in columns
            ]

    names = [str(name) for name in frame.columns]
    has_default_index = frame.index.names == [None] and frame.index.tolist() == list(
        range(len(frame))
    )
    levels = [] if has_default_index else _index_names(frame.index.names, names)
    return Grid(levels + names, _records(blocks()), "frame", index=tuple(range(len(levels))))


def _index_names(levels: Sequence[object], columns: list[str]) -> list[str]:
    """Name the levels of an index so that none repeats a column."""
    return [
        _UNNAMED_INDEX if name is None or str(name) in columns else str(name) for name in levels
    ]


def _arrow_grid(schema: Any, batches: Iterable[Any], count: int) -> Grid:
    """Read `count` lines of record batches, with the index that pandas noted in the schema."""
    import pyarrow as pa

    def blocks() -> Iterator[list[Sequence[object]]]:
        start = 0
        for batch in batches:
            # As text, a 0.1 of single precision stays 0.1.
            columns: list[Sequence[object]] = [
                (column.cast(pa.string()) if column.type == pa.float32() else column).to_pylist()
                for column in batch.columns
            ]
            end = start + len(batch)
            yield columns + [index_range[start:end] for index_range in ranges]
            start = end

    names = list(schema.names)
    ranges: list[range] = []
    index: list[int] = []
    for level in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(level, dict):
            # A range is saved as its ends. It is stale if the table was filtered since.
            ids = range(level["start"], level["stop"], level["step"])
            if len(ids) == count and (level["name"] or ids != range(count)):
                index.append(len(names))
                names += _index_names([level["name"]], names)
                ranges.append(ids)
        elif level in names:
            index.append(names.index(level))
    return Grid(names, _records(blocks()), "frame", index=tuple(index))


def _records(blocks: Iterable[list[Sequence[object]]]) -> Iterator[Record]:
    """Turn blocks of columns into numbered lines."""
    lines = (zip(*(map(as_cell, column) for column in columns), strict=True) for columns in blocks)
    return enumerate(map(list, chain.from_iterable(lines)), 1)
