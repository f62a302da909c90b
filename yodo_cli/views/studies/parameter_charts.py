"""The charts of parameters that only the page has: the tornado, the regions and the graph."""

from collections.abc import Callable, Mapping, Sequence

from yodo_cli.report.columns import Row
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.report.measures import ADMISSIBLE, FLIP, SENSITIVITY, SWING, Measure
from yodo_cli.report.numbers import apart, number
from yodo_cli.text import counted
from yodo_cli.views.document import Bar, Item, Key, Ranking, Section, capitalised
from yodo_cli.views.scales import (
    DEEP,
    HOLDS,
    INK,
    NEUTRAL,
    PALE,
    RULE,
    Axis,
    LogAxis,
    OddsAxis,
    largest,
)
from yodo_cli.views.studies.parameters import ParameterRankings
from yodo_cli.views.studies.reader import NodeEvidence, ReportReader
from yodo_cli.views.studies.targets import case_name, value_of
from yodo_cli.views.wording import region, target_text, topic_and_outcome

_LOGARITHMIC_RATIO = 30
"""A tornado gets a logarithmic axis if an answer can grow by more than this factor."""
_NEAR_BOUND = 0.01
"""A value and its flip that are both this close to 0, or to 1, merge on a linear axis."""


def missing_swings_sentence(rankings: ParameterRankings) -> str:
    """Give the words to follow a sentence about swings, where some were not computed."""
    if not rankings.without_swing:
        return ""
    parameters = counted(rankings.without_swing, "shared parameter")
    return f" This leaves out {parameters} whose swing the report lacks."


def threshold_key(query: Row) -> Key:
    return Key(f"The threshold, {query['threshold']:.15g}", INK, "line", thickness=0.9)


def tornado_section(
    reader: ReportReader, query: Row, rankings: ParameterRankings, complete: bool
) -> Section:
    """Rank by swing. Unless `complete`, the parameters are only those that the report kept."""
    spread, rows = reader.spread, rankings.top(SWING)
    heading = f"If one parameter is off by {spread}"
    if not rows:
        note = "No such error moves the answer." + missing_swings_sentence(rankings)
        return Section(heading, "", note)
    title = f"Tornado: top {counted(len(rows), 'parameter')} by {SWING.described}"
    note = (
        f"Each parameter in turn is lowered and raised by {spread} of its own value, and a "
        "probability not above 1. The answer's two ends are listed in the same order as the "
        "parameter's. A small probability gets a small range here, however steep its slope."
    )
    if not complete:
        title = f"Tornado: the query's kept parameters by {SWING.described}"
        note += (
            f" The report kept only this query's top {rankings.count:,} by {reader.sort.name}, and "
            "another parameter may swing further. To rank them all, run again with --keep all."
        )
    keys = [Key(f"Parameter lowered by {spread}", PALE), Key(f"Parameter raised by {spread}", DEEP)]
    if any(row["direction"] is None for row in rows):
        keys.append(Key("Anywhere in its range, in every copy", NEUTRAL))

    nominal, threshold = value_of(query), query["threshold"]
    ends = [row[end] for row in rows for end in ("swing_low", "swing_high")]
    # A rare event can grow by many powers of ten, and then only ratios can be seen.
    logarithmic = min(ends) >= 0 and max(ends) > _LOGARITHMIC_RATIO * nominal > 0
    items = [_swing_item(reader, row, nominal, absolute=logarithmic) for row in rows]
    if logarithmic:
        axis = LogAxis.around("The answer", [nominal, *ends, threshold or nominal])
    else:
        extent = largest(
            bar_end for item in items for b in item.bars for bar_end in (b.start, b.end)
        )
        if threshold is not None:
            threshold -= nominal
            if abs(threshold) <= 3 * extent:
                extent = max(extent, 1.05 * abs(threshold))
            else:
                threshold = None
                note += " The threshold lies beyond the ends of this axis."
        axis = Axis(f"Change in the answer, from {number(nominal)}", -extent, extent)
    if threshold is not None:
        keys.append(threshold_key(query))
    ranking = Ranking(
        "Parameter",
        ["Its range", "The answer"],
        items,
        axis,
        keys,
        baseline=nominal if logarithmic else 0.0,
        threshold=threshold,
        name="tornado",
    )
    return Section(heading, title, note + missing_swings_sentence(rankings), ranking)


def _swing_item(reader: ReportReader, row: Row, nominal: float, absolute: bool) -> Item:
    """Make one row of a tornado, with bars to the answers, or else to their changes."""
    value, low, high = row["value"], row["swing_low"], row["swing_high"]
    if absolute:
        baseline, low_end, high_end = nominal, low, high
    else:
        # The swing is exact even where the two ends round to the same number.
        fraction_below = min(max((nominal - low) / (high - low), 0.0), 1.0) if high > low else 0.5
        baseline = 0.0
        low_end = -row["swing"] * fraction_below
        high_end = row["swing"] * (1 - fraction_below)

    spread = reader.report.options["spread"]
    lowest_value, highest_value = sorted([value * (1 - spread), value * (1 + spread)])
    if not is_payoff(row):
        highest_value = min(highest_value, 1)
    values = " to ".join(apart(lowest_value, highest_value))
    if row["direction"] is None:  # A shared parameter need not move the answer one way.
        answers = "between " + " and ".join(apart(low, high))
        return Item(label(row), [values, answers], [Bar(low_end, high_end, NEUTRAL)])

    if row["direction"] == "increasing":
        lowered, raised = low_end, high_end
        answers = " to ".join(apart(low, high))
    else:
        lowered, raised = high_end, low_end
        answers = " to ".join(apart(high, low))
    bars = [Bar(baseline, lowered, PALE)]
    if is_payoff(row) or value < 1:
        bars.append(Bar(baseline, raised, DEEP))
    return Item(label(row), [values, answers], bars)


def threshold_section(
    queries: Sequence[Row], swing: tuple[float, float] | None, title: str
) -> Section:
    """Set answers beside their threshold. One query's answer has the range of its `swing` too."""
    threshold, several = queries[0]["threshold"], len(queries) > 1
    answers = list(map(value_of, queries))
    items = []
    for query, value in zip(queries, answers, strict=True):
        value_text, _ = apart(value, threshold)
        items.append(
            Item(
                name=case_name(query["query"], query) if several else target_text(query),
                cells=[value_text, query["most_likely"]],
                bars=[Bar(*swing, PALE)] if swing else [],
                dot=value,
            )
        )
    keys = [Key("The answer", INK, "dot"), threshold_key(queries[0])]
    if swing:
        keys.append(Key("With any one parameter off by its spread", PALE))
    axis = LogAxis.around("The answer", [threshold, *answers, *(swing or ())])
    subject = "Case" if several else "Target"
    ranking = Ranking(
        subject, ["Answer", "Side"], items, axis, keys, threshold=threshold, name="threshold"
    )
    return Section("The answer and the threshold", title, "", ranking)


def regions_section(
    reader: ReportReader,
    rankings: ParameterRankings,
    query: Row | None,
    word_conclusion: Callable[[str], str] = str,
    noun: str = "parameter",
) -> Section:
    """Plot the admissible regions of one `query`, or without one, those that hold in every case."""
    heading, rows = "How far before the conclusion flips", rankings.top(FLIP)
    if rankings.without_region == rankings.count > 0:
        return Section(heading, "", "That is unknown: the admissible regions were left out.")
    if not rows:
        note = f"No single {noun} can flip the conclusion."
        return Section(heading, "", reader.about_flips(note, rankings.without_region))

    # Where the conclusion always flips to the same one, a column of it would say little.
    new_conclusions = {row.get("flips_to") for row in rows}
    headings = ["Value", ADMISSIBLE.heading, FLIP.heading]
    if len(new_conclusions) > 1:
        headings.append("Flips to")
    items = []
    for row in rows:
        cells = [number(row["value"]), region(row), number(row["flip_distance"])]
        if len(new_conclusions) > 1:
            cells.append(word_conclusion(row["flips_to"]))
        bars = [Bar(0, 1, RULE), Bar(row["admissible_low"], row["admissible_high"], HOLDS)]
        items.append(Item(label(row), cells, bars, dot=row["value"]))

    holds, flips = "No case's conclusion changes", "It flips in some case"
    if query:
        holds = capitalised(" stays ".join(topic_and_outcome(query)))
        flips = "The conclusion flips"
        if len(new_conclusions) == 1 and (new_conclusion := rows[0].get("flips_to")):
            _, outcome = topic_and_outcome(query, new_conclusion)
            if outcome == new_conclusion:
                flips += f", first to {outcome}"
    keys = [Key(holds, HOLDS), Key(flips, RULE), Key("Nominal value", INK, "dot")]
    ranking = Ranking(
        "Parameter", headings, items, _regions_axis(rows), keys, name="admissible-regions"
    )
    note = (
        "A parameter can take any value in its admissible region, with the rest of its row "
        f"rescaled, and the conclusion stays the same{'' if query else ' in every case'}. "
        "A dot near an edge means that a small error could change it."
    )
    title = f"Admissible regions: top {counted(len(rows), 'parameter')} by {FLIP.described}"
    return Section(heading, title, reader.about_flips(note, rankings.without_region), ranking)


def _regions_axis(rows: Sequence[Row]) -> Axis:
    """Choose a log-odds axis if many values and their flips lie next to 0 or to 1."""
    title = "Value of the parameter"
    near_bound = sum(
        min(row["value"], 1 - row["value"]) + row["flip_distance"] < _NEAR_BOUND for row in rows
    )
    if near_bound <= len(rows) / 4:
        return Axis(title, 0, 1)
    columns = ("value", "admissible_low", "admissible_high")
    return OddsAxis.around(title, (row[name] for row in rows for name in columns))


def network_section(
    reader: ReportReader,
    targets: Sequence[str],
    evidence: Mapping[str, NodeEvidence],
    rankings: ParameterRankings,
    measure: Measure,
    batch: bool = False,
) -> Section:
    """Shade each node by its top parameter in a ranking. `targets` are the target's nodes."""
    from yodo_cli.views.page.graph import Shading
    from yodo_cli.views.studies.graph import graph_section

    values = rankings.by_node(measure)
    for table in reader.report.manifest.get("shared") or ():
        if table["name"] in values:
            values |= dict.fromkeys(table["nodes"], values[table["name"]])
    without_value = {SENSITIVITY: "no effect", FLIP: "no flip"}.get(measure, "none")
    extreme = "largest" if measure.largest_first else "smallest"
    caption = f"shaded by each node's {extreme} {measure.name}"
    if batch:
        caption += " in any case"
    note = "Darker nodes hold the parameters that matter more."
    if measure == FLIP:
        note = reader.about_flips(note, rankings.without_region)
    return graph_section(
        reader.report.manifest["graph"],
        targets,
        evidence,
        Shading(measure.name, values, measure.largest_first, without_value),
        caption,
        note,
        batch=batch,
    )
