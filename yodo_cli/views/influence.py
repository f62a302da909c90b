"""What `influence` says: one query's nodes and findings, or their worst cases over many."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.report import influence
from yodo_cli.report.cells import answer
from yodo_cli.report.columns import Row, to_floats
from yodo_cli.report.influence import top_by
from yodo_cli.report.measures import (
    INPUT_FIRST_ORDER,
    INPUT_TOTAL,
    NODE_SORTS,
    PLAUSIBILITY,
    STATE_MEASURES,
    Measure,
    node_sort,
    whole_node_sort,
)
from yodo_cli.report.numbers import apart, number
from yodo_cli.report.ranking import in_rank_order
from yodo_cli.report.rows import answered_queries, rows_of_queries, rows_of_target
from yodo_cli.report.stored import Report
from yodo_cli.text import counted, listing
from yodo_cli.views.blocks import Block, Paragraph, heading, note
from yodo_cli.views.document import Column, InlineBar, Table
from yodo_cli.views.oneway import answer_blocks, target_blocks
from yodo_cli.views.runs import count_block
from yodo_cli.views.wording import claim

_TARGETS, _FLAGGED = 10, 10
_LONGEST_WHOLE = 22
"""Names up to this long never wrap."""
_TableColumns = dict[Column, Sequence[str | InlineBar]]
OBSERVING = (
    "This is about observing nodes. For what editing the model's numbers would do, run "
    "yodo analyze."
)
CHECK = "Check for a faulty reading, or a case that the model does not cover."
RAISING = "Each node is shown in the state that raises the answer and ranks highest."
TERMS = {
    m.heading: m.meaning
    for m in (*NODE_SORTS.values(), INPUT_FIRST_ORDER, INPUT_TOTAL, PLAUSIBILITY)
}
_DOES = {"flip_probability": "change the conclusion", "mutual_information": "tell about the target"}


def document(report: Report, top: int) -> dict[str, Any]:
    """Give the keys that `--json` has besides those of every study."""
    if not report.single:
        summary, rows = report.table("summary"), []
        for target in report.manifest["targets"]:
            column = f"max_{_order(report, answered_queries(report, target)).column}"
            rows += top_by(rows_of_target(summary, target), column, top)
        return {"summary": rows}
    keys = {
        "influence": in_rank_order(
            report.table("influence"), _order(report, report.table("queries"))
        )
    }
    return keys | {name: report.table(name) for name in ("what_if", "findings", "arcs")}


def blocks(report: Report, count: int) -> Iterator[Block]:
    yield from (_one_query if report.single else _many_queries)(report, count)
    yield Paragraph(OBSERVING, "dim", gap=True)


def figure(value: float | None) -> str:
    return "infinite" if value is not None and math.isinf(value) else number(value)


def count_sentence(nodes: pa.Table, column: str, narrowed: bool) -> str:
    """Say how many of one query's unobserved nodes matter."""
    moving, unknown = np.count_nonzero(to_floats(nodes[column]) > 0), nodes[column].null_count
    kind = "selected " * narrowed + "unobserved node"
    if unknown == len(nodes):
        return f"No {kind} could be worked out." if unknown else f"There is no {kind} to rank."
    among, does = counted(len(nodes) - unknown, kind), _DOES.get(column, "move the answer")
    rest = f" Another {unknown:,} could not be worked out." * bool(unknown)
    return f"{moving:,} of {among} could {does}.{rest}"


def next_sentence(query: Row, nodes: pa.Table, order: Measure) -> str:
    """Word the best thing to observe next, from one query's lines of `influence`."""
    scope = (
        "Of the nodes that could be worked out, the" if nodes[order.column].null_count else "The"
    )
    for line in top_by(nodes, order.column, 1):
        low, high = apart(line["probability_low"], line["probability_high"])
        effect = (
            f"it would take the answer to between {low} (if {line['state_low']}) and {high} (if "
            f"{line['state_high']})"
            if line["range"]
            else "it tells about the target's other states"
        )
        outcome = f"Whatever it shows, {' stays '.join(claim(query))}."
        if chance := line["flip_probability"]:
            outcome = f"The chance that it changes the conclusion is {number(chance)}."
        return f"{scope} best thing to observe next is {line['node']}: {effect}. {outcome}"
    return ""


def average_sentence(line: Row) -> str:
    """Word the line of a summary that has the highest mean."""
    where = counted(line["queries"], "query that leaves", "queries that leave")
    return f"On average {line['node']} ranks highest, over the {where} it unobserved."


def speaks(query: Row, finding: Row) -> str:
    """Say which way a finding moved the answer."""
    weight, mean = influence.weight(query, finding), query["expected_value"] is not None
    words = ("raises", "lowers", "neither") if mean else ("for", "against", "neither")
    return words[0 if weight > 0 else 1 if weight < 0 else 2]


def warning(flagged: Sequence[Row], others: bool) -> str:
    """Word the findings of one query that are very unlikely."""
    names = listing([f"{x['finding']} ({number(x['plausibility'])})" for x in flagged], _FLAGGED)
    return (
        f"Very unlikely {'given the other findings' if others else 'in this model'}: {names}. "
        + CHECK
    )


def _order(report: Report, queries: pa.Table) -> Measure:
    return whole_node_sort(report.options["sort"], queries["expected_value"][0].is_valid)


def _explained(*headings: str) -> Block:
    return note(" ".join(f"{name}: {TERMS[name]}." for name in dict.fromkeys(headings)))


def _ranked(lines: Sequence[Row], heading: str, column: str) -> _TableColumns:
    """Start a table with the rank, the node, and a measure with its bar."""
    values = [line[column] for line in lines]
    largest = max(filter(math.isfinite, values), default=0) or 1.0
    names = [x["node"] + (f"={x['state']}" if "state" in x else "") for x in lines]
    return {
        ("#", "number"): [str(rank + 1) for rank in range(len(lines))],
        ("Node", "fixed" if max(map(len, names)) <= _LONGEST_WHOLE else "text"): names,
        (heading, "number"): list(map(figure, values)),
        ("", "bar"): [InlineBar(min(value, largest), largest, signed=False) for value in values],
    }


def _one_query(report: Report, count: int) -> Iterator[Block]:
    queries, nodes = report.table("queries"), report.table("influence")
    [query], order = queries.to_pylist(), _order(report, queries)
    yield from answer_blocks(query)
    yield Paragraph(count_sentence(nodes, order.column, influence.narrowed(report.options)))
    if node_sort(report.options["sort"], False) in STATE_MEASURES:
        yield from _state_blocks(report, count, None)
    elif top := top_by(nodes, order.column, count):
        columns = _ranked(top, order.heading, order.column)
        for end, title in (("low", "Lowest answer"), ("high", "Highest answer")):
            columns[title, "text"] = [
                f"{apart(x['probability_low'], x['probability_high'])[end == 'high']} if "
                + x[f"state_{end}"]
                for x in top
            ]
        columns["Flips", "number"] = [number(line["flip_probability"]) for line in top]
        yield Table.of(f"Top {counted(len(top), 'node')} by {order.name}", columns)
        yield _explained(order.heading, "Flips")
    if report.options["sobol"] and (top := top_by(nodes, "total", count)):
        columns = _ranked(top, "Total", "total")
        columns["First-order", "number"] = [number(line["first_order"]) for line in top]
        yield Table.of(f"Top {counted(len(top), 'input')} by total Sobol index", columns)
        yield _explained("First-order", "Total")
    if sentence := next_sentence(query, nodes, order):
        yield Paragraph(sentence, gap=True)
    yield from _finding_blocks(report, count, query)


def _state_blocks(report: Report, count: int, ids: Sequence[str] | None) -> Iterator[Block]:
    """Rank by a measure of fault trees, in one query or in the worst of several."""
    order = node_sort(report.options["sort"], False)
    if top := influence.top_states(rows_of_queries(report, "what_if", ids), order, count):
        columns, several = _ranked(top, order.heading, order.column), len(ids or ()) > 1
        for each in [order] if several else STATE_MEASURES:
            columns[each.heading, "number"] = [figure(line[each.column]) for line in top]
        if several:
            columns["Worst case", "text"] = [line["query"] for line in top]
        else:
            del columns["", "bar"]
        yield Table.of(f"Top {counted(len(top), 'node')} by {order.name}", columns)
        yield note(RAISING)
        yield _explained(*(name for name, _ in columns if name in TERMS))


def _finding_blocks(report: Report, count: int, query: Row) -> Iterator[Block]:
    findings = report.table("findings")
    if lines := influence.weighed(query, findings)[:count]:
        weights = [influence.weight(query, line) for line in lines]
        largest = max((abs(each) for each in weights if math.isfinite(each)), default=0) or 1.0
        mean, now = query["expected_value"] is not None, answer(query) or 0.0
        columns: _TableColumns = {
            ("Finding", "text"): [line["finding"] for line in lines],
            ("Effect" if mean else "Speaks", "fixed"): [speaks(query, line) for line in lines],
            ("   - +", "bar"): [
                InlineBar(max(-largest, min(x, largest)), largest) for x in weights
            ],
            ("Without it", "number"): [apart(x["probability_without"], now)[0] for x in lines],
            ("Conclusion", "text"): [line["most_likely_without"] for line in lines],
            ("Plausibility", "number"): [number(line["plausibility"]) for line in lines],
        }
        title = f"The {len(lines)} of {len(findings):,} findings that weigh most"
        yield Table.of("What each finding did" if len(lines) == len(findings) else title, columns)
        yield note(
            "Without it: the answer and the conclusion from the other findings alone. "
            f"Plausibility: {TERMS['Plausibility']}."
        )
    if flagged := influence.unlikely(report):
        yield Paragraph(warning(flagged, len(findings) > 1), "yellow", gap=True)


def _summary_blocks(lines: pa.Table, order: Measure, count: int, several: bool) -> Iterator[Block]:
    """Rank one target's lines of the summary. Only `several` queries have a mean and a worst."""
    worst, mean = f"max_{order.column}", f"mean_{order.column}"
    if not (top := top_by(lines, worst, count)):
        return
    columns, measure = _ranked(top, order.heading, worst), "the worst case of " * several
    if several:
        columns["Mean", "number"] = [number(line[mean]) for line in top]
        columns["Queries", "number"] = [f"{line['queries']:,}" for line in top]
        columns["Worst case", "text"] = [line["worst_query"] for line in top]
    yield Table.of(f"Top {counted(len(top), 'node')} by {measure}{order.name}", columns)
    yield _explained(order.heading)
    for line in top_by(lines, mean, 1) if several else ():
        yield Paragraph(average_sentence(line), gap=True)


def _many_queries(report: Report, count: int) -> Iterator[Block]:
    targets, summary = report.manifest["targets"], report.table("summary")
    yield count_block(report)
    for target in targets[:_TARGETS]:
        queries = answered_queries(report, target)
        yield from target_blocks(target, queries)
        if node_sort(report.options["sort"], False) in STATE_MEASURES:
            yield from _state_blocks(report, count, queries["query"].to_pylist())
        else:
            lines, several = rows_of_target(summary, target), len(queries) > 1
            yield from _summary_blocks(lines, _order(report, queries), count, several)
    if more := targets[_TARGETS:]:
        yield heading(f"The report has {counted(len(more), 'more target')}.")
    if report.options["sobol"]:
        yield Paragraph("Each query's Sobol indices are in the influence table.", gap=True)
    if flagged := influence.unlikely(report)[: min(count, _FLAGGED)]:
        columns: _TableColumns = {
            ("Query", "text"): [line["query"] for line in flagged],
            ("Finding", "text"): [line["finding"] for line in flagged],
            ("Plausibility", "number"): [number(line["plausibility"]) for line in flagged],
        }
        yield Table.of("The findings that the others make least likely", columns)
        yield note(CHECK)
