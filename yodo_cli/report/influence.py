"""Rank nodes and evidence from the tables of a report alone, for the views and the verifier."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import rank_order
from yodo_cli.report.cells import answer
from yodo_cli.report.columns import Row, floats, to_floats, to_integers
from yodo_cli.report.measures import INPUT_TOTAL, PLAUSIBILITY, Measure
from yodo_cli.report.ranking import TopRows, by, same_keys, top_rows
from yodo_cli.report.rows import rows_of_queries, where
from yodo_cli.report.stored import Report

UNLIKELY = 0.01
"""A piece of evidence is flagged if its probability given the other evidence is below this."""
_MOST_FLAGGED = 1000


def narrowed(options: Row) -> bool:
    """Tell from a run's settings whether only some of the unobserved nodes have rows."""
    return bool(options["only"] or options["skip"]) and not options["sobol"]


def top_by(rows: pa.Table, column: str, count: int) -> list[Row]:
    """Give the rows with the largest values of a column, as far as those are above 0."""
    return top_rows([rows], INPUT_TOTAL.under(column), count)


def top_states(pieces: Iterable[pa.Table], measure: Measure, count: int) -> list[Row]:
    """Rank the unobserved nodes in `what_if`, each by its best state that raises the answer."""

    def raising(rows: pa.Table) -> pa.Table:
        marked = (to_floats(rows["birnbaum"]) > 0) & (to_integers(rows["observed"]) == 0)
        return _with_infinite_rrw(where(rows, marked))

    return TopRows(by(measure), count, same_keys("node")).of(map(raising, pieces))


def _with_infinite_rrw(rows: pa.Table) -> pa.Table:
    """Make a null RRW infinite: where a state raises the answer, the answer is 0 without it."""
    rrw = to_floats(rows["rrw"])
    column = floats(np.where(np.isnan(rrw), np.inf, rrw))
    return rows.set_column(rows.column_names.index("rrw"), "rrw", column)


def weight(query: Row, finding: Row) -> float:
    """Give a finding's weight of evidence, which may be infinite, or how far it moved a mean."""
    if finding["weight_of_evidence"] is not None:
        return finding["weight_of_evidence"]
    shift = (answer(query) or 0.0) - finding["probability_without"]
    return math.copysign(math.inf, shift) if shift and query["expected_value"] is None else shift


def weighed(query: Row, findings: pa.Table) -> list[Row]:
    """Rank one query's evidence by the size of its weight, where that was computed."""
    rows = [row for row in findings.to_pylist() if row["probability_without"] is not None]
    sizes = np.array([abs(weight(query, row)) for row in rows])
    return [rows[position] for position in rank_order(-sizes)]


def unlikely(report: Report, ids: Sequence[str] | None = None) -> list[Row]:
    """List the evidence that is very unlikely given the other evidence, from the least likely."""
    rows = top_rows(rows_of_queries(report, "findings", ids), PLAUSIBILITY, _MOST_FLAGGED)
    candidates = [row for row in rows if row["plausibility"] < UNLIKELY]
    if not candidates:
        return []
    # Soft evidence may have any scale, so its plausibility is relative to its largest likelihood.
    scales = {(row["query"], row["node"]): 0.0 for row in candidates}
    for piece in rows_of_queries(report, "evidence", [query for query, _ in scales]):
        for row in piece.to_pylist():
            key = row["query"], row["node"]
            if key in scales:
                scales[key] = max(scales[key], row["likelihood"])
    return [
        row
        for row in candidates
        if row["plausibility"] < UNLIKELY * scales[row["query"], row["node"]]
    ]
