"""Report tables that come in pieces, and the rows of each query in them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from yodo_cli.report.columns import take, to_codes

Piece: TypeAlias = pa.Table | Callable[[], pa.Table]
"""Rows of a table, or a function that builds them. In memory it is called only on demand."""
Write = Callable[[str, Piece], None]
"""Takes a table's name and its next piece."""


def by_query(pieces: Iterable[pa.Table]) -> Iterator[tuple[str, pa.Table]]:
    """Split a table by query. A query's rows are adjacent, but may span several pieces."""
    query = ""
    slices: list[pa.Table] = []
    for piece in pieces:
        codes, ids = to_codes(piece["query"])
        starts = np.flatnonzero(np.diff(codes, prepend=-1)).tolist()
        for start, end in zip(starts, [*starts[1:], len(piece)], strict=False):
            if slices and ids[codes[start]] != query:
                yield query, pa.concat_tables(slices)
                slices = []
            query = ids[codes[start]]
            slices.append(piece.slice(start, end - start))
    if slices:
        yield query, pa.concat_tables(slices)


def of_queries(table: pa.Table, ids: Sequence[str]) -> pa.Table:
    """Keep the rows of these queries, or of all if none is named."""
    if not ids:
        return table
    queries = table["query"].to_pylist()
    return take(table, [position for position, query in enumerate(queries) if query in ids])
