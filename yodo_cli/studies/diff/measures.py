"""Compare the numbers of any table that has a key, such as `influence`, `strategy` or `sobol`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.report.columns import take, texts, to_codes, to_floats, to_integers
from yodo_cli.report.comparison import Change
from yodo_cli.report.registry import Declaration
from yodo_cli.report.stored import Report

_ROUNDING = 1e-9
"""Relative to the mean size of two numbers. Reordering a file changes the order of sums, and no
more."""
DIFFERENCE_ROUNDING = 1e-11
"""A slope or a range is a difference of terms around 1, so a tiny one has few exact digits."""
_MOST_LISTED = 1000
"""Changes in each column."""


def beyond(old: Any, new: Any, tolerance: float) -> Any:
    """Tell whether numbers differ by more than the tolerance and rounding."""
    return abs(new - old) > tolerance + _ROUNDING * (abs(old) + abs(new)) / 2


def changed_measures(
    table: Declaration, old: Report, new: Report, new_ids: Mapping[str, str], tolerance: float
) -> tuple[int, list[Change]]:
    """Count the numbers that changed, were added or were removed, and list each column's largest.

    `new_ids` gives the id in the new report of each old query that both reports answer.
    """
    assert table.schema is not None and table.key is not None
    key_columns = [name for name in ("query", *table.key) if name in table.schema.names]
    old_rows, new_rows = old.table(table.name), new.table(table.name)
    if "query" in key_columns:
        old_rows = _with_ids(old_rows, new_ids)
        new_rows = _with_ids(new_rows, {query: query for query in new_ids.values()})
    keys = pa.concat_tables([old_rows.select(key_columns), new_rows.select(key_columns)])
    _, first_rows, key_numbers = np.unique(_key_codes(keys), return_index=True, return_inverse=True)
    old_keys, new_keys = np.split(key_numbers, [len(old_rows)])
    count = 0
    changes = []
    for field in table.schema:
        if field.type not in (pa.float64(), pa.bool_()):
            continue
        before, after = np.full((2, len(first_rows)), np.nan)
        before[old_keys] = to_floats(old_rows[field.name].cast(pa.float64()))
        after[new_keys] = to_floats(new_rows[field.name].cast(pa.float64()))
        changed = np.flatnonzero(
            _differ(before, after, 0 if field.type == pa.bool_() else tolerance)
        )
        count += len(changed)
        # A number that was added or removed ranks first.
        sizes = np.abs(after - before)[changed]
        sizes[np.isnan(sizes)] = np.inf
        # `analysis.ranking` would order near ties differently from the released JSON.
        listed = changed[np.argsort(-sizes, kind="stable")[:_MOST_LISTED]]
        for key, number in zip(take(keys, first_rows[listed]).to_pylist(), listed, strict=True):
            changes.append(
                {
                    "table": table.stem,
                    "key": key,
                    "column": field.name,
                    "old": None if np.isnan(before[number]) else float(before[number]),
                    "new": None if np.isnan(after[number]) else float(after[number]),
                }
            )
    return count, changes


def _with_ids(rows: pa.Table, ids: Mapping[str, str]) -> pa.Table:
    """Keep the rows of the queries in `ids`, and give each the id that it maps to."""
    codes, names = to_codes(rows["query"])
    kept = np.flatnonzero(np.array([name in ids for name in names], bool)[codes])
    column = take(texts([ids.get(name) for name in names]), codes[kept])
    return take(rows, kept).set_column(rows.schema.get_field_index("query"), "query", column)


def _key_codes(keys: pa.Table) -> Ints:
    """Number the rows so that those with equal keys get equal numbers."""
    numbers = np.zeros(len(keys), np.int64)
    for column in keys.columns:
        codes = 1 + (to_codes(column)[0] if column.type == pa.string() else to_integers(column))
        numbers = np.unique(numbers * (codes.max(initial=0) + 1) + codes, return_inverse=True)[1]
    return numbers


def _differ(old: Floats, new: Floats, tolerance: float) -> Bools:
    with np.errstate(invalid="ignore"):
        return beyond(old, new, tolerance + DIFFERENCE_ROUNDING) | (np.isnan(old) != np.isnan(new))
