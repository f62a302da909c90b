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

    Each query stands for so many `copies`. The worst case's one sum counts those that offend.
    """
    offending = gate.offended_by(values)
    some = np.flatnonzero(offending.any(axis=1))
    offending = offending[some]
    scores = np.where(offending, gate.sign * values[some], np.inf)
    counts = (offending @ copies).astype(np.float64)
    return WorstCase.of(items[some], scores, queries, [counts]), np.asarray(offending.any(axis=0))


def verdict(
    gate: Gate, worst: WorstCase, keys: pa.Table, ids: Sequence[str], queries: Ints
) -> Verdict:
    """Rank the offenders. `keys` names the items, `ids` the queries, and `queries` all offend."""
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
    pieces = (
        where(piece, gate.offended_by(to_floats(piece[gate.column])))
        for piece in report.pieces(gate.table, ["query", *key, gate.column])
    )
    # Offenders and queries are numbered as they appear. Without a key, the query is the offender.
    numbers: dict[tuple[Any, ...], int] = {}
    queries: dict[str, int] = {}
    keys, worst = [], None
    for rows in filter(len, pieces):
        codes, names = to_codes(rows["query"])
        query = np.array([queries.setdefault(name, len(queries)) for name in names])[codes]
        codes, distinct = combinations(rows, key or ["query"])
        known = len(numbers)
        item = np.array([numbers.setdefault(each, len(numbers)) for each in distinct])[codes]
        scores = gate.sign * to_floats(rows[gate.column])
        order = np.argsort(scores, kind="stable")
        items, first, counts = np.unique(item[order], return_index=True, return_counts=True)
        first = order[first]
        keys.append(take(rows.select(key or ["query"]), first[items >= known]))
        piece_worst = WorstCase(items, scores[first], query[first], counts[None].astype(np.float64))
        worst = piece_worst if worst is None else worst + piece_worst
    if worst is None:
        return Verdict(gate)
    result = verdict(gate, worst, pa.concat_tables(keys), list(queries), np.arange(len(queries)))
    return result if key else replace(result, offending_parameters=0)
