"""Rank nodes from the tables of a report alone, for the terminal, the page and `--verify`."""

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
"""A finding is flagged if the others give it less than this."""
_CANDIDATES = 1000


def narrowed(options: Row) -> bool:
    """Tell from a run's settings whether only some of the unobserved nodes have lines."""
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


def _with_infinite_rrw(lines: pa.Table) -> pa.Table:
    """Where a state raises the answer, a null RRW says that the answer is 0 without it."""
    weighted_utility = to_floats(lines["rrw"])
    column = floats(np.where(np.isnan(weighted_utility), np.inf, weighted_utility))
    return lines.set_column(lines.column_names.index("rrw"), "rrw", column)


def weight(query: Row, finding: Row) -> float:
    """Give a finding's weight of evidence, which may be infinite, or how far it moved a mean."""
    if finding["weight_of_evidence"] is not None:
        return finding["weight_of_evidence"]
    shift = (answer(query) or 0.0) - finding["probability_without"]
    return math.copysign(math.inf, shift) if shift and query["expected_value"] is None else shift


def weighed(query: Row, findings: pa.Table) -> list[Row]:
    """Rank one query's findings by the size of their weight, without those that are left out."""
    lines = [line for line in findings.to_pylist() if line["probability_without"] is not None]
    return [lines[at] for at in rank_order(-np.array([abs(weight(query, x)) for x in lines]))]


def unlikely(report: Report, ids: Sequence[str] | None = None) -> list[Row]:
    """List the findings that the others make very unlikely, from the least likely."""
    lines = top_rows(rows_of_queries(report, "findings", ids), PLAUSIBILITY, _CANDIDATES)
    lines = [line for line in lines if line["plausibility"] < UNLIKELY]
    # Likelihoods may have any scale, so their plausibility is held against their largest.
    tops = {(line["query"], line["node"]): 0.0 for line in lines}
    for piece in rows_of_queries(report, "evidence", [query for query, _ in tops]) if tops else ():
        for line in piece.to_pylist():
            if (key := (line["query"], line["node"])) in tops:
                tops[key] = max(tops[key], line["likelihood"])
    return [x for x in lines if x["plausibility"] < UNLIKELY * tops[x["query"], x["node"]]]
