"""The data behind the page's table: a bounded choice of lines, already worded."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.report.cells import LEFT_OUT, answer
from yodo_cli.report.columns import Row, take, to_codes, to_floats
from yodo_cli.report.files import joined
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.report.measures import PARAMETER_SORTS
from yodo_cli.report.numbers import number
from yodo_cli.report.registry import PARAMETERS, QUERIES
from yodo_cli.text import counted
from yodo_cli.views.page.lettering import shown
from yodo_cli.views.page.source import ReportReader
from yodo_cli.views.wording import answer_text, quantity, region, verdict

_MOST_LINES = 5000
_MOST_BYTES = 2_000_000


def lookup(source: ReportReader) -> dict[str, Any] | None:
    """Choose the lines of the table to sort and search, and say what it leaves out."""
    lines, total, effective = joined([], PARAMETERS), 0, 0
    for piece in source.pieces("parameters"):
        total += len(piece)
        effective += int(np.count_nonzero(to_floats(piece["derivative"])))
        lines = _leading(pa.concat_tables([lines, _leading(piece)]) if len(lines) else piece)
    if not total:
        return None
    ids = to_codes(lines["query"])[1]
    brief = [name for name in QUERIES.names if name not in ("given", "message")]
    queries = {query["query"]: query for query in source.table("queries", ids, brief).to_pylist()}
    if len(queries) != len(ids):
        raise source.damaged("queries")
    batch, keep = source.report.has("summary"), source.options["keep"]
    data = _table_data(lines, queries, source, batch)
    held, file = len(data["rows"]), source.file_of("parameters")
    if not batch:
        what = counted(total, "parameter")
    elif keep == "all":
        what = f"{counted(total, 'line')}, one for each parameter in each query"
    else:
        what = f"{counted(total, 'line')} in the report, which kept each query's top {keep}"
    if held == total:
        return data | {"note": f"This table holds all {what}.", "elsewhere": ""}
    lost = effective - sum(row["sign"] != 0 for row in data["rows"])
    note = (
        f"This table holds {held:,} of the {what}: those that come first by each measure. It "
        f"leaves out the other {total - held:,}, of which {f'{lost:,}' if lost else 'none'} "
        f"{'have' if lost > 1 else 'has'} an effect on the answer. All are in {file}."
    )
    return data | {"note": note, "elsewhere": f"The {total - held:,} lines left out are in {file}."}


def _leading(lines: pa.Table) -> pa.Table:
    """Keep the lines that come first in any order, so that each column's true top is there.

    The best come first, and the last places go to lines that no order ranks.
    """
    best = np.full(len(lines), len(lines))
    for order in PARAMETER_SORTS.values():
        scores = order.scores(to_floats(lines[order.column]))
        first = np.flatnonzero(~np.isnan(scores))
        if len(first) > _MOST_LINES:
            first = first[scores[first] <= np.partition(scores[first], _MOST_LINES)[_MOST_LINES]]
        first = first[np.argsort(scores[first], kind="stable")]
        best[first] = np.minimum(best[first], np.arange(len(first)))
    return take(lines, np.argsort(best, kind="stable")[:_MOST_LINES])


def _table_data(
    lines: pa.Table, queries: Mapping[str, Row], source: ReportReader, batch: bool
) -> dict[str, Any]:
    """Word lines for `table.js`, from the front for as long as they fit the page."""
    columns = [
        *([_column("Case", "The query's id")] if batch else []),
        _column("Parameter", "One number in the model's tables"),
        _column("Value", "The parameter's current value"),
        *(
            _column(o.heading, f"Sorts by {o.described}", o.largest_first)
            for o in PARAMETER_SORTS.values()
        ),
    ]
    ranges = {x["target"]: x.get("range") for x in source.report.manifest.get("targets", ())}
    room, places = _MOST_BYTES, dict[str, int]()
    rows: list[dict[str, Any]] = []
    answers: list[dict[str, Any]] = []
    for line in (line for some in lines.to_batches(500) for line in some.to_pylist()):
        query = queries[line["query"]]
        if line["query"] not in places:
            places[line["query"]] = len(answers)
            answers.append(_answer(query))
            room -= _bytes(answers[-1])
        row = _row(line, query, ranges.get(query["target"]) or (0, 1), batch) | {
            "query": places[line["query"]]
        }
        room -= _bytes(row)
        if room < 0 and rows:
            break
        rows.append(row)
    return {
        "columns": columns,
        "sorted": len(columns) - len(PARAMETER_SORTS) + list(PARAMETER_SORTS).index(source.sort),
        "named": int(batch),
        "queries": answers,
        "rows": rows,
    }


def _row(line: Row, query: Row, bounds: Sequence[float], batch: bool) -> dict[str, Any]:
    names = [shown(line["query"])] * batch + [shown(label(line))]
    measures = [line[order.column] for order in PARAMETER_SORTS.values()]
    numbers = [number(line["value"]), number(line["derivative"], signed=True)]
    # A parameter that several tables share has no such curve, and may lack other measures.
    linear, bounded = line["c0"] is not None, region(line) != LEFT_OUT
    lacking = [
        not (bounded if o is PARAMETER_SORTS["flip"] else linear) for o in PARAMETER_SORTS.values()
    ]
    cells = [
        "left out" if gone and x is None else number(x)
        for x, gone in zip(measures, lacking, strict=True)
    ]
    rival, payoff = line["flips_to"] if bounded else None, is_payoff(line)
    return {
        "cells": [*names, *numbers, *cells[1:]],
        "sizes": [None] * len(names) + [_size(each) for each in [line["value"], *measures]],
        "sign": int(np.sign(line["derivative"])),
        "curve": knots(line, answer(query) or 0.0, bounds) if linear and not payoff else None,
        **({"straight": linear} if payoff else {}),
        "region": [line["admissible_low"], line["admissible_high"]] if bounded else None,
        "admissible": region(line) if bounded else None,
        "flipsTo": None if rival is None else shown(verdict(query, rival)[1]),
    }


def knots(line: Row, now: float, bounds: Sequence[float] = (0, 1)) -> list[list[float]]:
    """Give the sensitivity function at 0, at the current value and at 1, as `curve.js` takes it.

    `now` is the answer, and `bounds` are the lowest and the highest that it could be.
    """
    value, slope, c0, c1, d0, d1 = (
        min(max(line[name], -1e300), 1e300)
        for name in ("value", "derivative", "c0", "c1", "d0", "d1")
    )
    if not slope:
        return [[0, now, 1], [value, now, 1], [1, now, 1]]
    if d1 >= 0:
        at_one = d0 + d1
        last, size = (c0 + c1) / at_one, c0 / at_one
    else:
        # Where the findings grow rare, d0 + d1 and 1 - value lose the digits that these keep.
        at_one = max(math.sqrt(abs(slope)) / math.sqrt(line["max_derivative"]), 1e-300)
        rest = (at_one - 1) / d1 if d1 < -1 else 1 - value
        last, size = now + slope * rest / at_one, now
    # What is left of an answer that reaches an end of its range is rounding noise.
    (low, high), noise, at_zero = bounds, 1e-13 * abs(size), max(d0, 1e-300)
    last = low if last < low + noise else high if last > high - 1e-14 * abs(high) else last
    first = min(max(c0 / at_zero, low), high)
    return [[0, first, at_zero], [value, now, 1], [1, last * (abs(last) >= noise), at_one]]


def _column(heading: str, meaning: str, largest_first: bool = False) -> dict[str, Any]:
    return {"heading": heading, "meaning": meaning, "largestFirst": largest_first}


def _answer(query: Row) -> dict[str, Any]:
    topic, holds = map(shown, verdict(query))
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
