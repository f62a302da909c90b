"""What the page says about observing: which nodes matter, and what each finding did."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from yodo_cli.report import influence
from yodo_cli.report.cells import answer
from yodo_cli.report.columns import Row
from yodo_cli.report.influence import top_by
from yodo_cli.report.measures import STATE_MEASURES, Measure, node_sort, whole_node_sort
from yodo_cli.report.numbers import apart, number
from yodo_cli.report.rows import rows_of_target
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views import influence as words
from yodo_cli.views.document import (
    Article,
    Bar,
    Item,
    Key,
    Ranking,
    Section,
    Table,
    numbered,
)
from yodo_cli.views.page.analysis import read_queries as read_queries
from yodo_cli.views.page.analysis import with_failures as with_failures
from yodo_cli.views.page.cases import TargetCases
from yodo_cli.views.page.graph import Shading, graph_section
from yodo_cli.views.page.rankings import threshold_key as threshold_key
from yodo_cli.views.page.source import ReportReader
from yodo_cli.views.scales import DEEP, INK, LOWERS, PALE, RAISES, Axis, LogAxis, by_sign, largest
from yodo_cli.views.wording import quantity, question

_TOP, _MOST_DRAWN = 20, 6
_RARE = 0.01
"""Below this answer, a tornado shows ratios."""
_TERMS = {
    "Weight of evidence": "How far a finding moves the odds of the target, in powers of ten. "
    "With +1 the odds are ten times what they would be without it.",
    "Arc strength": "How far apart the parent's states can put the child's probabilities, from 0 "
    "to 1, with the other parents held fixed.",
}


def articles(report: Report) -> list[Article]:
    source = ReportReader(report)
    targets = [TargetCases(source, entry) for entry in report.manifest["targets"]]
    for cases in targets[:_MOST_DRAWN]:
        cases.keep_details()
    failed, total = read_queries(source, targets)
    found = [(_many if cases.count > 1 else _one)(cases) for cases in targets[:_MOST_DRAWN]]
    if len(targets) > 1:
        found = [numbered(article, place) for place, article in enumerate(found, 1)]
    if not found:
        found = [Article("No query was answered", "", "There is no node to rank.")]
    if more := targets[_MOST_DRAWN:]:
        point = (
            f"The report's tables have {counted(len(more), 'more target')} than this page draws."
        )
        found[0] = replace(found[0], key_points=[*found[0].key_points, point])
    if failed:
        answered = sum(cases.count for cases in targets)
        found[0] = with_failures(found[0], source, failed, total - answered, total)
    return found


def _one(cases: TargetCases) -> Article:
    source, [query] = cases.source, cases.by_fragility
    nodes, findings = (source.table(name, [query["query"]]) for name in ("influence", "findings"))
    order, flagged = _order(cases), influence.unlikely(source.report, [query["query"]])
    weighed, best = influence.weighed(query, findings), top_by(nodes, order.column, 1)
    points = [
        words.next_sentence(query, nodes, order),
        *(_weightiest(query, line) for line in weighed[:1] if influence.weight(query, line)),
        words.warning(flagged, len(findings) > 1) if flagged else "",
        words.count_sentence(nodes, order.column, influence.narrowed(source.options)),
        words.OBSERVING,
    ]
    values = {line["node"]: line[order.column] for line in nodes.to_pylist()}
    sections = [
        _ranking_section(nodes, order),
        *_query_sections(source, query, nodes, findings),
        _graph(cases, values, order.name),
    ]
    names = [line["node"] for line in best] + [line["finding"] for line in weighed[:1] + flagged]
    return replace(
        source.headline(query),
        key_points=list(filter(None, points)),
        sections=sections,
        names=names,
        terms=_terms(source, order),
    )


def _many(cases: TargetCases) -> Article:
    source, order = cases.source, _order(cases)
    summary = rows_of_target(source.table("summary"), cases.entry)
    worst, mean = f"max_{order.column}", f"mean_{order.column}"
    top, usual = top_by(summary, worst, _TOP), top_by(summary, mean, 1)
    ids = cases.ids if len(cases.ids) == cases.count else None
    flagged = influence.unlikely(source.report, ids)[:_TOP]
    points = [words.average_sentence(line) for line in usual]
    sections = [_summary_section(top, order)]
    if flagged:
        lines = [[x["query"], x["finding"], number(x["plausibility"])] for x in flagged]
        table = Table.plain(["Case", "Finding", "Plausibility"], lines, {2})
        title = "The findings that the others make least likely"
        sections.append(Section("Findings to check", title, words.CHECK, table=table))
        points.append("Some findings are very unlikely given the others: see Findings to check.")
    for line in top[:1]:
        name = line["worst_query"]
        points.append(f"The most is to be gained in case {name}, by observing {line['node']}.")
        queries, *own = (source.table(x, [name]) for x in ("queries", "influence", "findings"))
        if len(queries) != 1:
            raise source.damaged("summary")
        sections += [
            replace(each, title=f"{each.title}, in case {name}")
            for each in _query_sections(source, queries.to_pylist()[0], *own)
        ]
    values = {line["node"]: line[mean] for line in summary.to_pylist()}
    sections.append(_graph(cases, values, f"the mean of {order.name}"))
    explanation = f"This is {quantity(cases.typical)} over {counted(cases.count, 'case')}."
    return Article(
        question(cases.typical),
        cases.answer,
        explanation,
        [*points, words.OBSERVING],
        sections,
        [line["node"] for line in usual + top[:1]],
        _terms(source, order),
    )


def _order(cases: TargetCases) -> Measure:
    mean = cases.typical["expected_value"] is not None
    return whole_node_sort(cases.source.options["sort"], mean)


def _terms(source: ReportReader, order: Measure) -> dict[str, str]:
    names = [order.heading, "Flips", "Plausibility"]
    names += [node_sort(source.options["sort"], order.column != "mutual_information").heading]
    names += ["First-order", "Total"] * source.options["sobol"]
    return {name: f"{words.TERMS[name].capitalize()}." for name in names} | _TERMS


def _weightiest(query: Row, line: Row) -> str:
    without, now = apart(line["probability_without"], answer(query) or 0.0)
    return (
        f"The finding that weighs most is {line['finding']}. Without it the answer would be "
        f"{without}, not {now}."
    )


def _ranking_section(nodes: pa.Table, order: Measure) -> Section:
    heading, top = "What to observe next", top_by(nodes, order.column, _TOP)
    if not top:
        return Section(heading, "", f"No node has anything to show by {order.name}.")
    columns = {order.heading: order.column, "Flips": "flip_probability"}
    items = [
        Item(x["node"], [number(x[c]) for c in columns.values()], [Bar(0, x[order.column], DEEP)])
        for x in top
    ]
    axis = Axis.from_zero(_capital(order.name), (line[order.column] for line in top))
    chart = Ranking("Node", list(columns), items, axis, name="influence")
    note = " ".join(f"{name}: {words.TERMS[name]}." for name in columns)
    return Section(heading, f"Top {counted(len(top), 'node')} by {order.name}", note, chart)


def _summary_section(top: Sequence[Row], order: Measure) -> Section:
    heading, worst, mean = "What to observe", f"max_{order.column}", f"mean_{order.column}"
    if not top:
        return Section(heading, "", f"No node has anything to show by {order.name}.")
    items = [
        Item(
            line["node"],
            [number(line[mean]), number(line[worst]), line["worst_query"]],
            [Bar(0, line[worst], PALE)],
            line[mean],
        )
        for line in top
    ]
    keys = [Key("In its worst case", PALE), Key("Mean over the cases", INK, "dot")]
    axis = Axis.from_zero(_capital(order.name), (line[worst] for line in top))
    bars = Ranking("Node", ["Mean", "Worst", "Worst case"], items, axis, keys)
    title = f"Top {counted(len(top), 'node')} by the worst case of {order.name}"
    note = "A node's line covers the cases that leave it unobserved."
    return Section(heading, title, note, replace(bars, name="influence-summary"))


def _query_sections(
    source: ReportReader, query: Row, nodes: pa.Table, findings: pa.Table
) -> Iterator[Section]:
    if top := top_by(nodes, "range", _TOP):
        yield _tornado(query, top)
    if (order := node_sort(source.options["sort"], False)) in STATE_MEASURES and (
        top := influence.top_states(source.pieces("what_if", [query["query"]]), order, _TOP)
    ):
        yield _importance(top, order)
    if top := top_by(nodes, "total", _TOP):
        yield _sobol(top)
    if top := influence.weighed(query, findings)[:_TOP]:
        yield _weights(query, top, len(findings))


def _tornado(query: Row, top: Sequence[Row]) -> Section:
    now, threshold, items = answer(query) or 0.0, query["threshold"], []
    for line in top:
        low, high = ends = line["probability_low"], line["probability_high"]
        states = line["state_low"], line["state_high"]
        cells = [f"{text} if {state}" for text, state in zip(apart(*ends), states, strict=True)]
        items.append(Item(line["node"], cells, [Bar(now, low, LOWERS), Bar(now, high, RAISES)]))
    values = [bar.end for item in items for bar in item.bars] + [now, threshold or now]
    scale = LogAxis if query["expected_value"] is None and now < _RARE else Axis
    keys = [Key("Lowest answer", LOWERS), Key("Highest answer", RAISES)]
    keys += [] if threshold is None else [threshold_key(query)]
    axis = scale.around("The answer", values)
    bars = Ranking("Node", ["Lowest", "Highest"], items, axis, keys, now, threshold)
    return Section(
        "How far one observation could move the answer",
        f"Tornado: top {counted(len(top), 'node')} by the range of the answer",
        f"Each node in turn is observed in each of its states. The bars start at {number(now)}, "
        "the answer now. A rare state can give a long bar and still tell little on average.",
        replace(bars, name="influence-tornado"),
    )


def _importance(top: Sequence[Row], order: Measure) -> Section:
    axis = Axis.from_zero(_capital(order.name), (line[order.column] for line in top))
    items = [
        Item(
            f"{line['node']}={line['state']}",
            [number(line["belief"]), words.figure(line[order.column])],
            [Bar(0, min(line[order.column], axis.high), DEEP)],
        )
        for line in top
    ]
    bars = Ranking("State", ["Probability", order.heading], items, axis)
    title = f"Top {counted(len(top), 'node')} by {order.name}"
    return Section("Importance", title, words.RAISING, replace(bars, name="influence-importance"))


def _sobol(top: Sequence[Row]) -> Section:
    items = [
        Item(
            line["node"],
            [number(line["first_order"]), number(line["total"])],
            [Bar(0, line["total"], PALE)],
            line["first_order"],
        )
        for line in top
    ]
    values = (line[name] or 0 for line in top for name in ("first_order", "total"))
    keys = [Key("Total", PALE), Key("First-order", INK, "dot")]
    axis = Axis.from_zero("Share of the variance", values)
    return Section(
        "Which inputs the answer varies with",
        f"Top {counted(len(top), 'input')} by total Sobol index",
        "Where a bar passes its dot, the input acts together with others. Where it falls short, "
        "the others already tell some of what this one would.",
        Ranking("Input", ["First-order", "Total"], items, axis, keys, name="influence-sobol"),
    )


def _weights(query: Row, top: Sequence[Row], count: int) -> Section:
    mean, weights = query["expected_value"] is not None, [influence.weight(query, x) for x in top]
    size = largest(weights) * (1.25 if any(map(math.isinf, weights)) else 1)
    items = [
        Item(
            line["finding"],
            [
                words.figure(weight),
                *(number(line[x]) for x in ("probability_without", "plausibility")),
            ],
            [Bar(0, max(-size, min(weight, size)), by_sign(weight))] * bool(weight),
        )
        for line, weight in zip(top, weights, strict=True)
    ]
    ways = ("Lowers the answer", "Raises it") if mean else ("Speaks against", "Speaks for")
    axis = Axis("Change in the answer" if mean else "Weight of evidence", -size, size)
    headings = ["Change" if mean else "Weight", "Without it", "Plausibility"]
    bars = Ranking("Finding", headings, items, axis, list(map(Key, ways, (LOWERS, RAISES))))
    title = f"The {len(top)} of {count:,} findings that weigh most"
    return Section(
        "What each finding did",
        title if len(top) < count else "Each finding's weight",
        "Each finding in turn is taken back, and the others stay. Two findings that say the same "
        "can therefore both weigh little.",
        replace(bars, name="influence-findings"),
    )


def _graph(cases: TargetCases, values: Mapping[str, float | None], measure: str) -> Section:
    source = cases.source
    known = {name: value or None for name, value in values.items() if value is not None}
    arcs = {(x["parent"], x["child"]): x["strength"] or 0 for x in source.table("arcs").to_pylist()}
    return graph_section(
        source.report.manifest["graph"],
        cases.nodes,
        source.findings(cases.ids if len(cases.ids) == cases.count else None),
        Shading(measure, known, absent=""),
        f"shaded by {measure}",
        "The darker a node, the more there is to gain by observing it. The thicker an arrow, the "
        "greater its arc's strength.",
        arcs=arcs,
        name="influence-graph",
        heading="Where in the network to look",
        batch=cases.count > 1,
    )


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
