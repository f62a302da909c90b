"""Pick and group the rows of a report table. Arrow's own grouping would import pandas."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from yodo_cli.model.arrays import Bools, Ints
from yodo_cli.report.columns import Row, take, texts, to_floats, to_integers
from yodo_cli.report.files import joined
from yodo_cli.report.stored import Report


def among(rows: pa.Table, column: str, values: Sequence[str | None]) -> pa.Table:
    """Keep the rows that have one of these values in a text column."""
    wanted = pc.is_in(rows[column], value_set=texts(values))
    return rows if pc.all(wanted).as_py() else rows.filter(wanted)


def where(rows: pa.Table, marked: Bools) -> pa.Table:
    return rows if marked.all() else take(rows, np.flatnonzero(marked))


def grouped(rows: pa.Table, codes: Ints) -> Iterator[tuple[int, pa.Table]]:
    """Split a table by a number for each row."""
    if not len(codes):
        return
    order = np.argsort(codes, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        yield int(codes[members[0]]), rows if len(members) == len(rows) else take(rows, members)


def combinations(rows: pa.Table, columns: Sequence[str]) -> tuple[Ints, list[tuple[Any, ...]]]:
    """Number the different values that some columns take together, and list them."""
    codes = np.zeros(len(rows), np.int64)
    for name in columns:
        values = to_integers(rows[name].combine_chunks().dictionary_encode().indices) + 1
        _, first, codes = np.unique(
            codes * (len(rows) + 1) + values, return_index=True, return_inverse=True
        )
    return codes, [tuple(row.values()) for row in take(rows.select(columns), first).to_pylist()]


def rows_of_queries(report: Report, table: str, ids: Sequence[str] | None) -> Iterator[pa.Table]:
    """Read a table's rows for these queries, or for all."""
    for piece in report.pieces(table):
        yield piece if ids is None else among(piece, "query", ids)


def rows_of_query(report: Report, table: str, query: str) -> pa.Table:
    return joined(rows_of_queries(report, table, [query]), report.schema(table))


def rows_of_target(summary: pa.Table, target: Row) -> pa.Table:
    """Keep the rows of a summary that are about one of the manifest's targets."""
    for name in ("target", "target_state"):
        summary = among(summary, name, [target[name]])
    thresholds = to_floats(summary["threshold"])
    threshold = target.get("threshold")
    return where(summary, np.isnan(thresholds) if threshold is None else thresholds == threshold)


def answered_queries(report: Report, target: Row) -> pa.Table:
    """Give the rows of `queries` that have an answer about one of the manifest's targets."""
    pieces = []
    first = 0
    for piece in report.pieces("queries"):
        for start, stop in target["queries"]:
            if start < first + len(piece) and stop > first:
                start = max(start - first, 0)
                pieces.append(among(piece.slice(start, stop - first - start), "status", ["ok"]))
        first += len(piece)
    return joined(pieces, report.schema("queries"))


def worst_parameters(report: Report, target: Row, count: int) -> list[Row]:
    """Give a target's top rows of `summary`, in the run's order.

    Each also has the worst value of the run's measure as `sort_value`, and its `sort_query`.
    """
    ranking = target["ranking"][:count]
    first = 0
    rows: dict[int, dict[str, Any]] = {}
    positions = np.array([position for position, _, _ in ranking], np.int64)
    for piece in report.pieces("summary"):
        piece = rows_of_target(piece, target)
        inside = positions[(positions >= first) & (positions < first + len(piece))]
        rows |= dict(zip(inside.tolist(), take(piece, inside - first).to_pylist(), strict=True))
        first += len(piece)
    return [
        rows[position] | {"sort_value": value, "sort_query": query}
        for position, value, query in ranking
    ]
