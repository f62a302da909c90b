"""The data behind the page's table to sort and search: a bounded choice of rows, already worded."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import top_positions
from yodo_cli.report.cells import LEFT_OUT, answer
from yodo_cli.report.columns import Row, take, to_codes, to_floats
from yodo_cli.report.files import joined
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.report.measures import FLIP, PARAMETER_SORTS, SENSITIVITY
from yodo_cli.report.numbers import number
from yodo_cli.report.registry import PARAMETERS, QUERIES
from yodo_cli.text import counted
from yodo_cli.views.page.lettering import shown
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.wording import answer_text, proof_caveat, quantity, region, topic_and_outcome

_MOST_ROWS = 5000
_MOST_BYTES = 2_000_000


def lookup(reader: ReportReader) -> dict[str, Any] | None:
    """Choose the rows of `parameters` for the table, and say what it leaves out."""
    rows = joined([], PARAMETERS)
    total = influential = 0
    for piece in reader.pieces("parameters"):
        total += len(piece)
        influential += int(np.count_nonzero(to_floats(piece["derivative"])))
        rows = _leading(pa.concat_tables([rows, _leading(piece)]) if len(rows) else piece)
    if not total:
        return None
    _, ids = to_codes(rows["query"])
    short_columns = [name for name in QUERIES.names if name not in ("given", "message")]
    queries = {
        query["query"]: reader.with_target_node(query)
        for query in reader.table("queries", ids, short_columns).to_pylist()
    }
    if len(queries) != len(ids):
        raise reader.damaged("queries")

    batch, keep = reader.report.has("summary"), reader.report.options["keep"]
    data = _table_data(reader, rows, queries, batch)
    if not batch:
        everything = counted(total, "parameter")
    elif keep == "all":
        everything = f"{counted(total, 'row')}, one for each parameter in each query"
    else:
        everything = f"{counted(total, 'row')} in the report, which kept each query's top {keep}"
    held, file = len(data["rows"]), reader.file_of("parameters")
    if held == total:
        return data | {"note": f"This table holds all {everything}.", "elsewhere": ""}
    missed = influential - sum(row["sign"] != 0 for row in data["rows"])
    note = (
        f"This table holds {held:,} of the {everything}: those that come first by each measure. It "
        f"leaves out the other {total - held:,}, of which {f'{missed:,}' if missed else 'none'} "
        f"{'affect' if missed > 1 else 'affects'} the result. All are in {file}."
    )
    return data | {"note": note, "elsewhere": f"The {total - held:,} rows left out are in {file}."}


def _leading(rows: pa.Table) -> pa.Table:
    """Keep the rows that come first by any measure, so that each column's true top is there.

    They are ordered by their best rank, and any places left go to rows that no measure ranks.
    """
    best_ranks = np.full(len(rows), len(rows))
    for measure in PARAMETER_SORTS.values():
        top = top_positions(measure.scores(to_floats(rows[measure.column])), _MOST_ROWS)
        best_ranks[top] = np.minimum(best_ranks[top], np.arange(len(top)))
    return take(rows, top_positions(best_ranks.astype(np.float64), _MOST_ROWS))


def _table_data(
    reader: ReportReader, parameters: pa.Table, queries: Mapping[str, Row], batch: bool
) -> dict[str, Any]:
    """Word parameters for `table.js`, from the front for as long as they fit the page."""
    columns = [_column("Case", "The query's id")] if batch else []
    name_column = len(columns)
    columns.append(_column("Parameter", "One number in the model's tables"))
    columns.append(_column("Value", "The parameter's nominal value"))
    measures = list(PARAMETER_SORTS.values())
    sorted_column = len(columns) + measures.index(reader.sort)
    columns += [_column(m.heading, f"Sorts by {m.described}", m.largest_first) for m in measures]

    ranges = {target["target"]: target["range"] for target in reader.targets}
    free_bytes = _MOST_BYTES
    query_positions: dict[str, int] = {}
    answers: list[dict[str, Any]] = []
    rows: list[dict[str, Any]] = []
    for parameter in (row for piece in parameters.to_batches(500) for row in piece.to_pylist()):
        query = queries[parameter["query"]]
        if query["query"] not in query_positions:
            query_positions[query["query"]] = len(answers)
            answers.append(_answer(query))
            free_bytes -= _bytes(answers[-1])
        row = _row(parameter, query, ranges.get(query["target"]) or (0, 1), batch)
        row["query"] = query_positions[query["query"]]
        free_bytes -= _bytes(row)
        if free_bytes < 0 and rows:
            break
        rows.append(row)
    return {
        "columns": columns,
        "sorted": sorted_column,
        "named": name_column,
        "queries": answers,
        "rows": rows,
        "proofCaveat": proof_caveat(reader.report),
    }


def _row(parameter: Row, query: Row, bounds: Sequence[float], batch: bool) -> dict[str, Any]:
    # A shared parameter may have no coefficients, and then lacks the measures that need them.
    has_coefficients = parameter["c0"] is not None
    has_region = region(parameter) != LEFT_OUT

    names = [shown(label(parameter))]
    if batch:
        names.insert(0, shown(parameter["query"]))
    cells = [*names, number(parameter["value"])]
    sizes = [*(None for _ in names), _size(parameter["value"])]
    for measure in PARAMETER_SORTS.values():
        value = parameter[measure.column]
        was_computed = has_region if measure == FLIP else has_coefficients
        if measure == SENSITIVITY:
            cells.append(number(parameter["derivative"], signed=True))
        else:
            cells.append(number(value) if was_computed or value is not None else LEFT_OUT)
        sizes.append(_size(value))

    row: dict[str, Any] = {
        "cells": cells,
        "sizes": sizes,
        "sign": int(np.sign(parameter["derivative"])),
    }
    row |= dict.fromkeys(["curve", "region", "admissible", "flipsTo"])
    if is_payoff(parameter):
        row["straight"] = has_coefficients
    elif has_coefficients:
        row["curve"] = knots(parameter, answer(query) or 0.0, bounds)
    if has_region:
        row["region"] = [parameter["admissible_low"], parameter["admissible_high"]]
        row["admissible"] = region(parameter)
        if parameter["flips_to"] is not None:
            _, outcome = topic_and_outcome(query, parameter["flips_to"])
            row["flipsTo"] = shown(outcome)
    return row


def knots(parameter: Row, nominal: float, bounds: Sequence[float] = (0, 1)) -> list[list[float]]:
    """Give the sensitivity function f(θ) = (c0 + c1 θ) / (d0 + d1 θ), as `curve.js` takes it.

    That is [θ, f(θ), d0 + d1 θ] at 0, at the nominal value, where the denominator is 1, and at 1.
    `nominal` is the answer, and `bounds` are the lowest and the highest that it could be.
    """
    value, slope, c0, c1, d0, d1 = (
        min(max(parameter[name], -1e300), 1e300)
        for name in ("value", "derivative", "c0", "c1", "d0", "d1")
    )
    if not slope:
        return [[0, nominal, 1], [value, nominal, 1], [1, nominal, 1]]

    if d1 >= 0:
        denominator_at_1 = d0 + d1
        answer_at_1 = (c0 + c1) / denominator_at_1
        magnitude = c0 / denominator_at_1
    else:
        # Where the evidence grows rare, d0 + d1 and 1 - value cancel. The steepest slope is then
        # at 1, and equals |slope| / (d0 + d1)², which gives the denominator with all its digits.
        denominator_at_1 = max(
            math.sqrt(abs(slope)) / math.sqrt(parameter["max_derivative"]), 1e-300
        )
        distance_to_1 = (denominator_at_1 - 1) / d1 if d1 < -1 else 1 - value
        answer_at_1 = nominal + slope * distance_to_1 / denominator_at_1
        magnitude = nominal

    # What is left of an answer that reaches 0, or an end of its range, is rounding noise.
    low, high = bounds
    noise = 1e-13 * abs(magnitude)
    if answer_at_1 < low + noise:
        answer_at_1 = low
    elif answer_at_1 > high - 1e-14 * abs(high):
        answer_at_1 = high
    if abs(answer_at_1) < noise:
        answer_at_1 = 0.0

    denominator_at_0 = max(d0, 1e-300)
    answer_at_0 = min(max(c0 / denominator_at_0, low), high)
    return [
        [0, answer_at_0, denominator_at_0],
        [value, nominal, 1],
        [1, answer_at_1, denominator_at_1],
    ]


def _column(heading: str, meaning: str, largest_first: bool = False) -> dict[str, Any]:
    return {"heading": heading, "meaning": meaning, "largestFirst": largest_first}


def _answer(query: Row) -> dict[str, Any]:
    topic, holds = map(shown, topic_and_outcome(query))
    return {
        "quantity": shown(quantity(query)),
        "answer": answer_text(query),
        "threshold": query["threshold"],
        "topic": topic,
        "holds": holds,
    }


def _size(value: float | None) -> float | None:
    """Give a size to sort by. JSON has no infinity."""
    return None if value is None else min(abs(value), 1e308)


def _bytes(item: object) -> int:
    """Measure an item in the page, where a character that means something in HTML takes six."""
    text = json.dumps(item, separators=(",", ":"))
    return len(text) + 5 * sum(map(text.count, "<>&'"))
