"""Judge a gate as the rows stream by. Each offender is kept once, with its worst query."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import top_positions
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.report.columns import take, to_codes, to_floats
from yodo_cli.report.registry import KEY_COLUMNS, TABLES
from yodo_cli.report.rows import combinations, where
from yodo_cli.report.stored import Report
from yodo_cli.report.verdicts import LISTED, Gate, Verdict
from yodo_cli.studies.gates import is_filled
from yodo_cli.studies.worst_case import WorstCase


def offences(
    gate: Gate, items: Ints, values: Floats, queries: Ints, copies: Ints
) -> tuple[WorstCase, Bools]:
    """Find the offenders among values on [item, query], and mark the queries that have one.

    `copies` is the number of equal queries that each column stands for. The worst case has one
    sum, which counts the queries in which each item offends.
    """
    offending = gate.offended_by(values)
    offenders = np.flatnonzero(offending.any(axis=1))
    offending = offending[offenders]
    scores = np.where(offending, gate.sign * values[offenders], np.inf)
    counts = (offending @ copies).astype(np.float64)
    return WorstCase.of(items[offenders], scores, queries, [counts]), np.asarray(
        offending.any(axis=0)
    )


def verdict(
    gate: Gate, worst: WorstCase, keys: pa.Table, ids: Sequence[str], queries: Ints
) -> Verdict:
    """Rank the offenders, worst first.

    `keys` has a row for each item, `ids` names every query, and `queries` lists the offending ones.
    """
    top = top_positions(worst.score, LISTED)
    offenders = [
        {
            "query": ids[worst.query[position]],
            **dict.fromkeys(KEY_COLUMNS),
            **key,
            "found": gate.sign * float(worst.score[position]),
            "queries": int(worst.sums[0, position]),
        }
        for position, key in zip(top, take(keys, worst.items[top]).to_pylist(), strict=True)
    ]
    first = [ids[query] for query in queries[:LISTED]]
    return Verdict(gate, len(queries), len(worst.items), first, offenders)


def judge_table(gate: Gate, report: Report) -> Verdict:
    """Judge a gate from a stored table that holds every row."""
    if not report.has(gate.table):
        return Verdict(gate, undecided=f"This run has no {gate.table} table.")
    if not is_filled(gate.table, gate.column, report.part, decides=True):
        return Verdict(gate, undecided="That column is filled by yodo analyze and yodo decide.")
    key = list(TABLES[report.part, gate.table].key or ())
    # In a table with one row for each query, the query itself is the offender.
    item_columns = key or ["query"]
    item_numbers: dict[tuple[Any, ...], int] = {}
    query_numbers: dict[str, int] = {}
    item_keys = []
    worst = None
    for piece in report.pieces(gate.table, ["query", *key, gate.column]):
        rows = where(piece, gate.offended_by(to_floats(piece[gate.column])))
        if not len(rows):
            continue
        known_items = len(item_numbers)
        query = _numbered(*to_codes(rows["query"]), query_numbers)
        item = _numbered(*combinations(rows, item_columns), item_numbers)
        scores = gate.sign * to_floats(rows[gate.column])
        order = np.argsort(scores, kind="stable")
        items, first, counts = np.unique(item[order], return_index=True, return_counts=True)
        worst_row = order[first]
        item_keys.append(take(rows.select(item_columns), worst_row[items >= known_items]))
        sums = counts[None].astype(np.float64)
        piece_worst = WorstCase(items, scores[worst_row], query[worst_row], sums)
        worst = piece_worst if worst is None else worst + piece_worst
    if worst is None:
        return Verdict(gate)
    ids = list(query_numbers)
    result = verdict(gate, worst, pa.concat_tables(item_keys), ids, np.arange(len(ids)))
    return result if key else replace(result, offending_parameters=0)


def _numbered(codes: Ints, values: Sequence[Any], numbers: dict[Any, int]) -> Ints:
    """Turn positions in one piece's `values` into `numbers` that hold across all pieces."""
    return np.array([numbers.setdefault(value, len(numbers)) for value in values])[codes]
