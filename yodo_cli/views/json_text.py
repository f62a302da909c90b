"""JSON documents, written a little at a time so that a table of any length takes no memory."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

_LINES = 2048


def json_text(value: Any, indent: str = "") -> Iterator[str]:
    """Give a document's text in pieces. An Arrow table, or an iterator of them, becomes a list."""
    inner, empty = indent + "  ", True
    if hasattr(value, "to_batches") or isinstance(value, Iterator):
        for table in value if isinstance(value, Iterator) else [value]:
            for start in range(0, len(table), _LINES):
                yield ",["[empty] + _lines(table.slice(start, _LINES), inner)
                empty = False
        yield "[]" if empty else f"\n{indent}]"
    elif value and isinstance(value, Mapping):
        for at, (key, item) in enumerate(value.items()):
            yield f"{',' if at else '{'}\n{inner}{json.dumps(str(key))}: "
            yield from json_text(item, inner)
        yield f"\n{indent}}}"
    elif value and isinstance(value, list | tuple):
        for at, item in enumerate(value):
            yield f"{',' if at else '['}\n{inner}"
            yield from json_text(item, inner)
        yield f"\n{indent}]"
    else:
        yield json.dumps(_finite(value))


def _lines(table: Any, indent: str) -> str:
    """Write a table's lines a column at a time, which lets JSON's fast encoder do the work."""
    # No encoded cell holds a raw control character.
    columns = (list(map(_finite, column.to_pylist())) for column in table.columns)
    cells = [json.dumps(own, separators=("\0", ":"))[1:-1].split("\0") for own in columns]
    keys = (json.dumps(name).replace("%", "%%") for name in table.column_names)
    form = f"\n{indent}{{" + ",".join(f"\n{indent}  {key}: %s" for key in keys) + f"\n{indent}}}"
    return ",".join(form % line for line in zip(*cells, strict=True))


def _finite(value: Any) -> Any:
    """Turn infinity, which JSON lacks, into null."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
