"""JSON documents, written a little at a time so that a table of any length takes no memory."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

_ROWS_AT_ONCE = 2048


def json_text(value: Any, indent: str = "") -> Iterator[str]:
    """Give a document's text in pieces. An Arrow table, or an iterator of them, becomes a list."""
    inner = indent + "  "
    if isinstance(value, Iterator):
        yield from _tables_text(value, indent)
    elif hasattr(value, "to_batches"):
        yield from _tables_text([value], indent)
    elif value and isinstance(value, Mapping):
        for position, (key, item) in enumerate(value.items()):
            yield f"{',' if position else '{'}\n{inner}{json.dumps(str(key))}: "
            yield from json_text(item, inner)
        yield f"\n{indent}}}"
    elif value and isinstance(value, list | tuple):
        for position, item in enumerate(value):
            yield f"{',' if position else '['}\n{inner}"
            yield from json_text(item, inner)
        yield f"\n{indent}]"
    else:
        yield json.dumps(_finite(value))


def _tables_text(tables: Iterable[Any], indent: str) -> Iterator[str]:
    """Write the rows of some Arrow tables as one list."""
    is_empty = True
    for table in tables:
        for start in range(0, len(table), _ROWS_AT_ONCE):
            opening = "[" if is_empty else ","
            yield opening + _rows_text(table.slice(start, _ROWS_AT_ONCE), indent + "  ")
            is_empty = False
    yield "[]" if is_empty else f"\n{indent}]"


def _rows_text(table: Any, indent: str) -> str:
    """Write a table's rows a column at a time, which lets JSON's fast encoder do the work."""
    # No encoded cell holds a raw control character, so NUL can separate them.
    columns = (list(map(_finite, column.to_pylist())) for column in table.columns)
    cells = [json.dumps(values, separators=("\0", ":"))[1:-1].split("\0") for values in columns]
    keys = (json.dumps(name).replace("%", "%%") for name in table.column_names)
    template = (
        f"\n{indent}{{" + ",".join(f"\n{indent}  {key}: %s" for key in keys) + f"\n{indent}}}"
    )
    return ",".join(template % row for row in zip(*cells, strict=True))


def _finite(value: Any) -> Any:
    """Turn infinity, which JSON lacks, into null."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
