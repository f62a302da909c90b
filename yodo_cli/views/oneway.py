"""What `analyze` says: the parameters of one query, or their worst cases over many."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import rank_order
from yodo_cli.report.columns import Row, to_codes, to_floats
from yodo_cli.report.keys import label
from yodo_cli.report.measures import FLIP, PARAMETER_SORTS, QUERY_FLIP, SENSITIVITY, Measure
from yodo_cli.report.numbers import number
from yodo_cli.report.ranking import top_parameters, top_rows
from yodo_cli.report.registry import SUMMARY, TARGET_KEY
from yodo_cli.report.rows import answered_queries, rows_of_target, worst_parameters
from yodo_cli.report.stored import Report
from yodo_cli.text import counted, listing
from yodo_cli.views.blocks import Block, Paragraph, heading, note
from yodo_cli.views.document import Column, InlineBar, Table
from yodo_cli.views.pairs import group_blocks
from yodo_cli.views.runs import count_block
from yodo_cli.views.wording import (
    answer_text,
    claim,
    conclusion_sentence,
    flip_sentence,
    proof_caveat,
    question,
    region,
    target_text,
)

_TARGETS, _QUERIES, _PAIRS = 10, 10, 3


def answer_blocks(query: Row) -> Iterator[Block]:
    """State one query's answer and its conclusion."""
    yield heading(f"{question(query)} = {answer_text(query)}")
    yield Paragraph(f"{conclusion_sentence(query)} {query['message'] or ''}")


def ranking_table(top: Sequence[Row], sort: str) -> Table:
    """Rank lines of the parameters table."""
    order, largest = PARAMETER_SORTS[sort], max(line["sensitivity_value"] for line in top)
    # Ends close to 1 take many digits, and then have to wrap.
    regions = [region(line) for line in top]
    columns: dict[Column, Sequence[str | InlineBar]] = {
        **_keys(top),
        (order.heading, "number"): [number(line[order.column]) for line in top],
        ("Slope", "number"): [number(line["derivative"], signed=True) for line in top],
        ("   - +", "bar"): [InlineBar(line["derivative"], largest) for line in top],
        ("Admissible", "text" if max(map(len, regions)) > 20 else "fixed"): regions,
    }
    return Table.of(f"Top {counted(len(top), 'parameter')} by {order.described}", columns)


def _keys(lines: Sequence[Row]) -> dict[Column, Sequence[str | InlineBar]]:
    copies = [f"{line.get('copies', 1):,}" for line in lines]
    return {
        ("#", "number"): [str(rank + 1) for rank in range(len(lines))],
        ("Parameter", "text"): list(map(label, lines)),
        ("Value", "number"): [number(line["value"]) for line in lines],
        **({("Copies", "number"): copies} if set(copies) != {"1"} else {}),
    }


def document(report: Report, top: int) -> dict[str, Any]:
    """Give the keys that `--json` has besides those of every study."""
    keys: dict[str, Any] = {}
    if report.single:
        keys |= {"parameters": top_of_query(report, top), "pairs": report.table("pairs")}
    if report.has("summary"):
        targets = report.manifest["targets"]
        keys["summary"] = [row for target in targets for row in top_of_summary(report, target, top)]
    return keys


def blocks(report: Report, top: int) -> Iterator[Block]:
    return (_one_query if report.single else _many_queries)(report, top)


def top_of_query(report: Report, count: int, measure: Measure | None = None) -> list[Row]:
    """Rank the parameters of a single query, by default as the run was sorted."""
    measure = measure or PARAMETER_SORTS[report.options["sort"]]
    pieces = report.unabridged().pieces("parameters")
    return top_parameters(measure, count, report.state_counts).of(pieces)


def top_of_summary(report: Report, target: Row, count: int) -> list[Row]:
    """Rank one target's parameters by their worst case, with the columns of `summary` alone."""
    rows = worst_parameters(report, target, count)
    return [{name: row[name] for name in SUMMARY.names} for row in rows]


def target_blocks(target: Row, queries: pa.Table, more: str = "") -> Iterator[Block]:
    """State the range of one target's answers over a batch, and how often each conclusion holds."""
    answers = np.fmax(to_floats(queries["probability"]), to_floats(queries["expected_value"]))
    [first] = queries[:1].to_pylist()
    asked = target_text(target)
    if target["target_state"] != first["target_state"]:
        asked = f"{target['target']}=its most likely state"
    low, high = number(answers.min()), number(answers.max())
    span = f"= {low}" if low == high else f"is from {low} to {high}"
    is_mean = first["expected_value"] is not None
    quantity = asked if is_mean else f"P({asked})"
    yield heading(f"{quantity} {span} in {counted(len(answers), 'query', 'queries')}")
    codes, names = to_codes(queries["most_likely"])
    counts = np.bincount(codes)
    shares = [
        f"{names[code]} in {counts[code]:,}" for code in rank_order(-counts.astype(np.float64))
    ]
    subject = "The most likely state is"
    if target["threshold"] is not None:
        subject = f"Against the threshold of {target['threshold']:.15g}, the answer is"
    elif not is_mean and first["target_state"] is None:
        subject = "The event is most likely"
    yield Paragraph(f"{subject} {listing(shares)}. {more}")


def _one_query(report: Report, count: int) -> Iterator[Block]:
    [query] = report.table("queries").to_pylist()
    slopes = to_floats(report.unabridged().table("parameters", ["derivative"])["derivative"])
    total, moving = len(slopes), np.count_nonzero(slopes)
    yield from answer_blocks(query)
    yield Paragraph(
        f"{moving:,} of {counted(total, 'selected ' * report.narrowed + 'parameter')} "
        f"{'has' if moving == 1 else 'have'} an effect on this answer, "
        f"and {total - moving:,} have none."
    )
    if top := top_of_query(report, count):
        yield ranking_table(top, report.options["sort"])
        yield note(
            "A parameter is one probability in the model's tables. Each line is about editing that "
            "number, with the rest of its row rescaled, not about observing the state. Slope: the "
            "change in the answer per unit of edit. Admissible: the values for which "
            f"{' stays '.join(claim(query))}. A two-state row is shown once. For what observing a "
            "node would do, run yodo influence."
        )
    if len(pairs := report.table("pairs").slice(0, _PAIRS)):
        yield from group_blocks(pairs)
    nearest = next(iter(top_of_query(report, 1, FLIP)), None)
    scope = "Among the selected parameters only. " * report.narrowed
    if report.left_out("region"):
        scope += "Among the parameters whose region was searched only. "
    yield Paragraph(scope + flip_sentence(query, nearest) + proof_caveat(report), gap=True)


def _many_queries(report: Report, top: int) -> Iterator[Block]:
    targets = report.manifest["targets"]
    yield count_block(report)
    if report.narrowed:
        yield Paragraph("Everything below is about the selected parameters only.")
    for target in targets[:_TARGETS]:
        summary = rows_of_target(report.table("summary", [*TARGET_KEY, "mean_sensitivity"]), target)
        moving = np.count_nonzero(to_floats(summary["mean_sensitivity"]) > 0)
        queries = answered_queries(report, target)
        more = f"Parameters with an effect: {moving:,} of {len(summary):,}."
        yield from target_blocks(target, queries, more)
        yield from worst_case_blocks(report, target, top, len(queries) > 1)
    if targets[_TARGETS:]:
        yield heading(f"The report has {counted(len(targets) - _TARGETS, 'more target')}.")
    if targets and top:
        yield _closest(report, min(top, _QUERIES))
        yield note(
            "A parameter is one probability in the model's tables, and its sensitivity value is "
            "the change in the answer per unit of edit. Admissible: the values for which "
            "no query's conclusion changes. To flip: the smallest edit to one parameter "
            "that changes it. A two-state row is shown once."
        )


def worst_case_blocks(report: Report, target: Row, count: int, several: bool) -> Iterator[Block]:
    """Rank a summary, with no column that would say nothing, so that the names have room."""
    measure, top = PARAMETER_SORTS[report.options["sort"]], worst_parameters(report, target, count)
    if not top:
        return
    columns = _keys(top)
    title = "Worst" if measure == SENSITIVITY else measure.heading
    columns[title, "number"] = [number(row["sort_value"]) for row in top]
    if several and measure == SENSITIVITY:
        columns["Mean", "number"] = [number(row["mean_sensitivity"]) for row in top]
    if several:
        # The heading has named the target.
        ids = (row["sort_query"].removesuffix(f"/{target_text(target)}") for row in top)
        columns["Worst case", "text"] = [name.removesuffix(f"/{target['target']}") for name in ids]
    if not (report.has("strategy") and (report.left_out("region") or report.left_out("strategy"))):
        columns["Admissible", "fixed"] = list(map(region, top))
    title = f"Top {counted(len(top), 'parameter')} by the worst case of {measure.described}"
    yield Table.of(title, columns)


def _closest(report: Report, count: int) -> Block:
    queries = top_rows(report.pieces("queries"), QUERY_FLIP, count)
    if not queries and report.left_out("region"):
        return heading("Which conclusion is closest to flipping is unknown: regions were left out.")
    if not queries:
        return heading(
            "No single parameter can flip the conclusion of any query." + proof_caveat(report)
        )
    plain = all(q["target_state"] is not None and q["threshold"] is None for q in queries)
    columns: dict[Column, Sequence[str]] = {("Query", "text"): [q["query"] for q in queries]}
    if plain:
        columns["Most likely", "text"] = [f"{q['target']}={q['most_likely']}" for q in queries]
        columns["P", "number"] = [number(q["most_likely_probability"]) for q in queries]
    else:
        columns["Conclusion", "text"] = [q["most_likely"] for q in queries]
        columns["Answer", "number"] = [answer_text(q) for q in queries]
    columns["To flip", "number"] = [number(q["min_flip_distance"]) for q in queries]
    columns["By editing", "text"] = [
        report.manifest["flip_parameters"][q["query"]] for q in queries
    ]
    return Table.of("The queries whose conclusion is closest to flipping", columns)
