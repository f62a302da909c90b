"""What `decide` says: the best strategy, what its value rests on, and what is worth learning."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import rank_order
from yodo_cli.report.cells import LEFT_OUT
from yodo_cli.report.columns import Row, integers, to_codes, to_floats
from yodo_cli.report.measures import FLIP, INFORMATION_VALUE, QUERY_FLIP
from yodo_cli.report.numbers import amount, number
from yodo_cli.report.ranking import TopRows, by_columns, top_rows
from yodo_cli.report.rows import among, answered_queries, where
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views.blocks import Block, Paragraph, heading, note
from yodo_cli.views.document import Column, Table
from yodo_cli.views.oneway import ranking_table, top_of_query, top_of_summary, worst_case_blocks
from yodo_cli.views.runs import count_block
from yodo_cli.views.strategies import RECALLS, change_sentence, rule_sentence
from yodo_cli.views.wording import proof_caveat, question

_RULES, _DECISIONS, _SITUATIONS, _NODES, _QUERIES = 5, 10, 6, 5, 10


def _rule_blocks(rules: Sequence[Row]) -> Iterator[Block]:
    decisions = [list(own) for _, own in groupby(rules, itemgetter("decision"))]
    yield heading("The strategy" if decisions else "No decision is open.")
    for own in decisions[:_DECISIONS]:
        shown = [rule for rule in own[: _RULES + 1] if rule["option"] is not None]
        shown = shown if len(shown) == len(own) else shown[:_RULES]
        yield from (Paragraph(f"  {rule_sentence(rule)}") for rule in shown)
        if rest := own[len(shown) :]:
            reach = number(sum(rule["reach"] for rule in rest))
            yield note(
                f"  The other rules for {own[0]['decision']} apply with a probability of {reach}. "
                "The strategy table has them all."
            )
    if more := decisions[_DECISIONS:]:
        yield note(f"  The strategy table has {counted(len(more), 'more decision')}.")


def _information(table: pa.Table) -> Iterator[Block]:
    values = to_floats(table["value"])
    if lines := top_rows([table], INFORMATION_VALUE, _NODES):
        columns: dict[Column, list[str]] = {
            ("Learning", "text"): [line["node"] for line in lines],
            ("Just before", "text"): [line["decision"] for line in lines],
            ("Would add", "number"): [amount(line["value"]) for line in lines],
        }
        among = " among those that were valued" * bool(np.isnan(values).any())
        yield Table.of(f"The most valuable information{among}", columns)
    elif len(values) and not np.isnan(values).any():
        yield Paragraph("Learning any one node before a decision would add nothing.", gap=True)


def document(report: Report, top: int) -> dict[str, Any]:
    """Give the keys that `--json` has besides those of every study."""
    keys = {"recall": report.options["recall"], "optimal": not report.left_out("strategy")}
    if report.single:
        [rules] = report.manifest["strategies"].values()
        keys |= {
            "parameters": top_of_query(report, top),
            "rules": rules,
            "pairs": report.table("pairs"),
        }
    if report.has("summary"):
        for target in report.manifest["targets"]:
            keys["summary"] = top_of_summary(report, target, top)
    return keys | {name: report.pieces(name) for name in ("strategy", "information")}


def blocks(report: Report, top: int) -> Iterator[Block]:
    return (_one_query if report.single else _many_queries)(report, top)


def _one_query(report: Report, count: int) -> Iterator[Block]:
    [query], [rules] = report.table("queries").to_pylist(), report.manifest["strategies"].values()
    proven = not report.left_out("strategy")
    found = "" if proven else " (the best found, not proven to be the best)"
    yield heading(f"{question(query)} = {amount(query['expected_value'])}{found}")
    yield Paragraph(f"{RECALLS[report.options['recall']]} {query['message'] or ''}".strip())
    yield from _rule_blocks(rules)
    if rules:
        yield _first_options(report, rules[0]["decision"])
    if top := top_of_query(report, count):
        yield ranking_table(top, report.options["sort"])
        yield note(
            "A parameter is one probability, utility or weight in the model's tables. Slope: the "
            "change in the expected utility per unit of edit, with the strategy held fixed. "
            "Admissible: the values for which the strategy stays best. A two-state row is shown "
            "once."
        )
    if proven and rules:
        rows = report.unabridged().table("parameters")
        nearest, unsearched = (
            top_of_query(report, len(rows), FLIP),
            among(rows, "flips_to", [LEFT_OUT]),
        )
        scope = "Among the selected parameters only. " * report.narrowed
        yield Paragraph(
            scope + change_sentence(nearest, len(unsearched)) + proof_caveat(report), gap=True
        )
    yield from _information(report.table("information"))


def _first_options(report: Report, decision: str) -> Block:
    """Value each option of the first decision, in its likeliest situations."""
    options, met = report.state_counts[decision], 0
    likeliest = TopRows(by_columns("-reach"), _SITUATIONS * options)
    for piece in report.pieces("strategy"):
        rows = among(piece, "decision", [decision])
        rows = where(rows, to_floats(rows["reach"]) > 0)
        likeliest.add(rows.append_column("place", integers(met + np.arange(len(rows)))))
        met += len(rows)
    lines, rows = [], sorted(likeliest.rows, key=itemgetter("place"))
    for row in rows:
        opening = ["", ""] if row["place"] % options else [row["known"], number(row["reach"])]
        lines.append(
            [*opening, row["option"], amount(row["expected_utility"]), "best" * row["best"]]
        )
    columns: list[Column] = [("If", "text"), ("Probability", "number"), (decision, "text")]
    columns += [("Expected utility", "number"), ("", "fixed")]
    skip = 0 if rows[0]["known"] else 2
    some = (
        f", in {len(rows) // options} of {met // options:,} situations" if met > len(rows) else ""
    )
    return Table(f"The options of {decision}{some}", columns[skip:], [x[skip:] for x in lines])


def _many_queries(report: Report, top: int) -> Iterator[Block]:
    yield count_block(report)
    if not report.manifest["targets"]:
        return
    [target] = report.manifest["targets"]
    queries = answered_queries(report, target)
    values = to_floats(queries["expected_value"])
    low, high = amount(values.min()), amount(values.max())
    span = f"= {low}" if low == high else f"is from {low} to {high}"
    yield heading(f"The best expected utility {span} in {counted(len(values), 'query', 'queries')}")
    scope = " Everything below is about the selected parameters only." if report.narrowed else ""
    yield Paragraph(RECALLS[report.options["recall"]] + scope)
    codes, names = to_codes(queries["most_likely"])
    counts = np.bincount(codes)
    lines = [
        [names[code], f"{counts[code]:,}"]
        for code in rank_order(-counts.astype(np.float64))[:_QUERIES]
    ]
    some = f" ({len(lines)} of {len(counts):,})" if len(counts) > len(lines) else ""
    yield Table(f"The best strategies{some}", [("Strategy", "text"), ("Queries", "number")], lines)
    for block in worst_case_blocks(report, target, top, len(queries) > 1):
        yield block
        yield note("Admissible: the values for which no query's best strategy changes.")
    if closest := top_rows([queries], QUERY_FLIP, min(top, _QUERIES)):
        columns: dict[Column, list[str]] = {
            ("Query", "text"): [query["query"] for query in closest],
            ("Expected utility", "number"): [amount(query["expected_value"]) for query in closest],
            ("To change", "number"): [number(query["min_flip_distance"]) for query in closest],
            ("By editing", "text"): [
                report.manifest["flip_parameters"][query["query"]] for query in closest
            ],
        }
        yield Table.of("The queries whose strategy is closest to changing", columns)
