"""The rankings of `influence`. Each function gives one section, or none if no row has an effect."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from yodo_cli.report.columns import Row
from yodo_cli.report.influence import top_by, top_states, weighed, weight
from yodo_cli.report.measures import (
    INPUT_FIRST_ORDER,
    INPUT_TOTAL,
    NODE_SORTS,
    PLAUSIBILITY,
    STATE_MEASURES,
    WEIGHT_OF_EVIDENCE,
    WITHOUT_EVIDENCE,
    Measure,
    node_sort,
)
from yodo_cli.report.numbers import apart, number
from yodo_cli.text import counted
from yodo_cli.views.document import (
    Bar,
    Item,
    Key,
    Ranking,
    RowText,
    Section,
    capitalised,
    explained,
    inline_bars,
    number_in,
)
from yodo_cli.views.scales import INK, LOWERS, PALE, RAISES, Axis, LogAxis, by_sign, largest
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.targets import TargetCases, value_of
from yodo_cli.views.wording import is_mean

_RARE = 0.01
"""Below this probability, a tornado shows ratios."""
_FLIPS = NODE_SORTS["flip"]


def state_measure(reader: ReportReader) -> Measure | None:
    """Give the run's measure if it is one of a state, as those of fault trees are."""
    measure = node_sort(reader.report.options["sort"], mean=False)
    return measure if measure in STATE_MEASURES else None


def _node_name(row: Row) -> str:
    return str(row["node"])


def _possibly_infinite(value: float | None) -> str:
    if value is None or math.isfinite(value):
        return number(value)
    return "infinite" if value > 0 else "-infinite"


def _extreme_answers(row: Row) -> tuple[str, str]:
    """Write the lowest and the highest answer that observing a node can give, with their states."""
    low, high = apart(row["probability_low"], row["probability_high"])
    return f"{low} if {row['state_low']}", f"{high} if {row['state_high']}"


def _nothing_to_rank(reader: ReportReader, heading: str, measure: Measure) -> list[Section]:
    note = f"No node has anything to show by {measure.name}."
    return [Section(heading, "", note)] if reader.detail.full else []


def node_sections(reader: ReportReader, nodes: pa.Table, measure: Measure) -> list[Section]:
    """Rank one query's rows of `influence`."""
    heading, rows = "What to observe next", top_by(nodes, measure.column, reader.detail.rows)
    if not rows:
        return _nothing_to_rank(reader, heading, measure)
    columns = {measure.heading: number_in(measure.column)}
    if not reader.detail.full:  # The page has a tornado of these.
        columns["Lowest answer"] = lambda row: _extreme_answers(row)[0]
        columns["Highest answer"] = lambda row: _extreme_answers(row)[1]
    columns[_FLIPS.heading] = number_in(_FLIPS.column)
    ranking = Ranking.of(
        "influence", rows, ("Node", _node_name), columns, measure, inline_bar_after=measure.heading
    )
    title = f"Top {counted(len(rows), 'node')} by {measure.name}"
    return [Section(heading, title, explained(measure, _FLIPS), ranking)]


def worst_node_sections(cases: TargetCases, summary: pa.Table, measure: Measure) -> list[Section]:
    """Rank one target's rows of the summary. Only several queries have a mean and a worst case."""
    reader, heading, several = cases.reader, "What to observe", cases.count > 1
    worst, mean = measure.under(f"max_{measure.column}"), f"mean_{measure.column}"
    rows = top_by(summary, worst.column, reader.detail.rows)
    if not rows:
        return _nothing_to_rank(reader, heading, measure)
    columns = {measure.heading: number_in(worst.column)}
    ranked_by, note = measure.name, explained(measure)
    if several:
        columns["Mean"] = number_in(mean)
        columns["Queries"] = lambda row: f"{row['queries']:,}"
        columns["Worst case"] = lambda row: cases.case_name(row["worst_query"])
        ranked_by = f"the worst case of {measure.name}"
        note += " A node's row covers the queries that leave it unobserved."
    ranking = Ranking.of(
        "influence-summary",
        rows,
        ("Node", _node_name),
        columns,
        worst,
        mean=mean if several else None,
        inline_bar_after=measure.heading,
    )
    return [Section(heading, f"Top {counted(len(rows), 'node')} by {ranked_by}", note, ranking)]


def state_sections(reader: ReportReader, ids: Sequence[str]) -> list[Section]:
    """Rank by a measure of fault trees, if the run did, in the worst of these queries."""
    measure, several = state_measure(reader), len(ids) > 1
    if measure is None:
        return []
    rows = top_states(reader.pieces("what_if", ids), measure, reader.detail.rows)
    if not rows:
        return []

    def text_of(column: str) -> RowText:
        return lambda row: _possibly_infinite(row[column])

    listed = [measure] if several else list(dict.fromkeys([measure, *STATE_MEASURES]))
    columns = {term.heading: text_of(term.column) for term in listed}
    if reader.detail.full:
        columns = {"Probability": number_in("belief"), **columns}
    if several:
        columns["Worst case"] = lambda row: row["query"]
    ranking = Ranking.of(
        "influence-importance",
        rows,
        ("Node", lambda row: f"{row['node']}={row['state']}"),
        columns,
        measure,
        inline_bar_after=measure.heading if several else None,
    )
    ranked_by = f"the worst case of {measure.name}" if several else measure.name
    note = "Each node is shown in the state that raises the answer and ranks highest. "
    title = f"Top {counted(len(rows), 'node')} by {ranked_by}"
    return [Section("Importance", title, note + explained(*listed), ranking)]


def sobol_sections(reader: ReportReader, nodes: pa.Table) -> list[Section]:
    rows = top_by(nodes, INPUT_TOTAL.column, reader.detail.rows)
    if not rows:
        return []
    ranking = Ranking.of(
        "influence-sobol",
        rows,
        ("Input", _node_name),
        {index.heading: number_in(index.column) for index in (INPUT_TOTAL, INPUT_FIRST_ORDER)},
        INPUT_TOTAL,
        mean=INPUT_FIRST_ORDER.column,
        inline_bar_after=INPUT_TOTAL.heading,
    )
    # With dependent inputs, a first-order index can exceed the total.
    indices = (row[name] or 0 for row in rows for name in ("first_order", "total"))
    ranking = replace(
        ranking,
        axis=Axis.from_zero("Fraction of the variance", indices),
        keys=[Key(INPUT_TOTAL.heading, PALE), Key(INPUT_FIRST_ORDER.heading, INK, "dot")],
    )
    note = explained(INPUT_FIRST_ORDER, INPUT_TOTAL)
    if reader.detail.full:
        note += (
            " Where a bar passes its dot, the input interacts with others. Where it falls short, "
            "the others already carry some of its information."
        )
    title = f"Top {counted(len(rows), 'input')} by {INPUT_TOTAL.name}"
    return [Section("Which inputs the answer varies with", title, note, ranking)]


def tornado_sections(reader: ReportReader, query: Row, nodes: pa.Table) -> list[Section]:
    from yodo_cli.views.studies.parameter_charts import threshold_key

    measure = NODE_SORTS["range"]
    rows = top_by(nodes, measure.column, reader.detail.rows)
    if not rows:
        return []
    current, threshold = value_of(query), query["threshold"]
    items = [
        Item(
            row["node"],
            _extreme_answers(row),
            [
                Bar(current, row["probability_low"], LOWERS),
                Bar(current, row["probability_high"], RAISES),
            ],
        )
        for row in rows
    ]
    keys = [Key("Lowest answer", LOWERS), Key("Highest answer", RAISES)]
    if threshold is not None:
        keys.append(threshold_key(query))
    ends = [bar.end for item in items for bar in item.bars]
    axis_type = LogAxis if not is_mean(query) and current < _RARE else Axis
    axis = axis_type.around("The answer", [*ends, current, threshold or current])
    ranking = Ranking(
        "Node",
        ["Lowest", "Highest"],
        items,
        axis,
        keys,
        baseline=current,
        threshold=threshold,
        name="influence-tornado",
    )
    note = (
        "Each node in turn is observed in each of its states. The bars start at "
        f"{number(current)}, the answer now. A rare state can give a long bar and still tell "
        "little on average."
    )
    title = f"Tornado: top {counted(len(rows), 'node')} by {measure.name}"
    return [Section("How far one observation could move the answer", title, note, ranking)]


def evidence_sections(reader: ReportReader, query: Row, evidence: pa.Table) -> list[Section]:
    """Rank one query's rows of `findings` by their weight, or by how far they moved a mean."""
    rows, full = weighed(query, evidence)[: reader.detail.rows], reader.detail.full
    if not rows:
        return []
    weights = [weight(query, row) for row in rows]
    # An infinite weight reaches past the largest finite one.
    extent = largest(weights) * (1.25 if any(map(math.isinf, weights)) else 1)
    if is_mean(query):
        direction_heading, size_heading = "Effect", "Change"
        upwards, downwards = "raises", "lowers"
        keys = [Key("Lowers the answer", LOWERS), Key("Raises it", RAISES)]
        axis = Axis("Change in the answer", -extent, extent)
    else:
        direction_heading, size_heading = "Speaks", WEIGHT_OF_EVIDENCE.heading
        upwards, downwards = "for", "against"
        keys = [Key("Speaks against", LOWERS), Key("Speaks for", RAISES)]
        axis = Axis(capitalised(WEIGHT_OF_EVIDENCE.name), -extent, extent)

    items = []
    for row, value, inline_bar in zip(
        rows, weights, inline_bars(weights, signed=True), strict=True
    ):
        direction, bars = "neither", []
        if value:
            direction = upwards if value > 0 else downwards
            bars = [Bar(0, max(-extent, min(value, extent)), by_sign(value))]
        without, _ = apart(row["probability_without"], value_of(query))
        # On the page, the legend gives the direction.
        effect = _possibly_infinite(value) if full else direction
        cells = [effect, without, row["most_likely_without"], number(row["plausibility"])]
        items.append(Item(row["finding"], cells, bars, inline_bar=inline_bar))
    effect_heading = size_heading if full else direction_heading
    ranking = Ranking(
        "Evidence",
        [effect_heading, WITHOUT_EVIDENCE.heading, "Conclusion", PLAUSIBILITY.heading],
        items,
        axis,
        keys,
        name="influence-findings",
        inline_bar_after=effect_heading,
        numbered=full,
    )
    title = "The effect of each piece of evidence"
    if len(rows) < len(evidence):
        title = f"The {len(rows)} of {len(evidence):,} pieces of evidence that weigh most"
    note = explained(WITHOUT_EVIDENCE, PLAUSIBILITY)
    if full:
        note += " Two pieces of evidence that say the same can both weigh little."
    return [Section("What the evidence did", title, note, ranking)]
