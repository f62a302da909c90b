"""The sections that rank parameters, for one query and for many cases alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from yodo_cli.report.cells import answer
from yodo_cli.report.columns import Row
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.report.measures import FLIP, PARAMETER_SORTS
from yodo_cli.report.numbers import apart, number
from yodo_cli.text import counted
from yodo_cli.views import scales
from yodo_cli.views.document import Bar, Item, Key, Ranking, Section
from yodo_cli.views.page.graph import Shading, graph_section
from yodo_cli.views.page.source import ParameterRankings, ReportReader
from yodo_cli.views.scales import (
    DEEP,
    HOLDS,
    INK,
    LOWERS,
    NEUTRAL,
    PALE,
    RAISES,
    RULE,
    Axis,
    LogAxis,
    OddsAxis,
)
from yodo_cli.views.wording import region, target_text, verdict

_PAIRS = 15
_MANIFOLD = 30
_CRAMPED = 0.01
"""A value and its flip that are both this close to 0, or to 1, merge on a plain axis."""


def sentence(words: str) -> str:
    return words[:1].upper() + words[1:]


def case_name(query: str, target: Row) -> str:
    """Drop the target from the end of a query's id, where it goes without saying."""
    return query.removesuffix(f"/{target_text(target)}").removesuffix(f"/{target['target']}")


def measure_name(sort: str) -> str:
    """Give `flip distance` for `flip`: the order's meaning without the explanation."""
    return PARAMETER_SORTS[sort].name


def spread_of(source: ReportReader) -> str:
    return f"{100 * source.options['spread']:.12g}%"


def top_section(source: ReportReader, lines: ParameterRankings) -> Section:
    heading, order, top = (
        "What the answer rests on",
        PARAMETER_SORTS[source.sort],
        lines.first(source.sort),
    )
    if not top and lines.influential:
        return Section(heading, "", f"No parameter can be ranked by {order.described}.")
    if not top:
        return Section(heading, "", f"{source.scope}No parameter has any effect on this answer.")
    extra = {} if source.sort == "sensitivity" else {order.heading: order.column}
    items = [
        Item(
            label(line),
            [number(line[name]) for name in ["value", *extra.values()]]
            + [number(line["derivative"], signed=True)],
            [Bar(0, abs(line[order.column]), scales.by_sign(line["derivative"]))],
        )
        for line in top
    ]
    keys = [
        Key("Raising it raises the answer", RAISES),
        Key("Raising it lowers the answer", LOWERS),
    ]
    if any(line["derivative"] == 0 for line in top):
        keys.append(Key("It moves other states only", NEUTRAL))
    axis = Axis.from_zero(measure_name(source.sort).capitalize(), (x[order.column] for x in top))
    bars = Ranking("Parameter", ["Value", *extra, "Slope"], items, axis, keys)
    note = (
        "Each line is about editing one probability in the model, not about observing that state. "
        "The slope is the change in the answer per unit of edit. "
        + ("" if order.largest_first else "Here a shorter bar matters more. ")
        + "A row with two states is shown once."
        + " A shared parameter is edited in all of its copies."
        * any(x.get("copies", 1) != 1 for x in top)
    )
    title = f"Top {counted(len(top), 'parameter')} by {order.described}"
    return Section(heading, title, note, replace(bars, name="top-parameters"))


def tornado_section(
    source: ReportReader, query: Row, lines: ParameterRankings, complete: bool
) -> Section:
    """Rank by swing. Unless `complete`, the lines are only those that a batch kept."""
    spread, top = spread_of(source), lines.first("swing")
    heading = f"If one parameter is off by {spread}"
    if not top:
        return Section(heading, "", "No such error moves the answer.")
    note = (
        f"Each parameter in turn is lowered and raised by {spread} of its own value, and a "
        "probability not above 1. The answer's two ends are listed in the same order as the "
        "parameter's. A small probability gets a small range here, however steep its slope."
    )
    title = f"Tornado: top {counted(len(top), 'parameter')} by {PARAMETER_SORTS['swing'].described}"
    if not complete:
        title = f"Tornado: the query's kept parameters by {PARAMETER_SORTS['swing'].described}"
        note += (
            f" The report kept only this query's top {lines.count:,} by "
            f"{measure_name(source.sort)}, and another parameter may swing further. To "
            "rank them all, run again with --keep all."
        )
    now, threshold = answer(query) or 0.0, query["threshold"]
    keys = [Key(f"Parameter lowered by {spread}", PALE), Key(f"Parameter raised by {spread}", DEEP)]
    if any(line["direction"] is None for line in top):
        keys.append(Key("Anywhere in its range, in every copy", NEUTRAL))
    ends = [line[end] for line in top for end in ("swing_low", "swing_high")]
    if min(ends) >= 0 and max(ends) > _MANIFOLD * now > 0:
        # A rare event can grow by many powers of ten, and then only ratios can be seen.
        axis = LogAxis.around("The answer", [now, *ends, threshold or now])
        items, origin = [_swing(source, line, now, absolute=True) for line in top], now
    else:
        items, origin = [_swing(source, line, now, absolute=False) for line in top], 0.0
        size = scales.largest(end for x in items for bar in x.bars for end in (bar.start, bar.end))
        if threshold is not None and abs(threshold := threshold - now) <= 3 * size:
            size = max(size, 1.05 * abs(threshold))
        elif threshold is not None:
            threshold, note = None, f"{note} The threshold lies beyond the ends of this axis."
        axis = Axis(f"Change in the answer, from {number(now)}", -size, size)
    keys += [] if threshold is None else [threshold_key(query)]
    bars = Ranking("Parameter", ["Its range", "The answer"], items, axis, keys, origin, threshold)
    note += left_out(lines.unswung, "swing")
    return Section(heading, title, note, replace(bars, name="tornado"))


def left_out(count: int, measure: str) -> str:
    """Own up to shared parameters for which a measure was not worked out."""
    some = counted(count, "shared parameter")
    return f" This leaves out {some} whose {measure} the report lacks." * bool(count)


def threshold_key(query: Row) -> Key:
    return Key(f"The threshold, {query['threshold']:.15g}", INK, "line", thickness=0.9)


def threshold_section(
    queries: Sequence[Row], swing: tuple[float, float] | None, title: str
) -> Section:
    """Set answers beside their threshold. One query's answer has the range of its `swing` too."""
    threshold, answers = queries[0]["threshold"], [answer(query) or 0.0 for query in queries]
    items = [
        Item(
            case_name(query["query"], query) if len(queries) > 1 else target_text(query),
            [apart(value, threshold)[0], query["most_likely"]],
            [Bar(*swing, PALE)] if swing else [],
            value,
        )
        for query, value in zip(queries, answers, strict=True)
    ]
    keys = [Key("The answer", INK, "dot"), threshold_key(queries[0])]
    keys += [Key("With any one parameter off by its spread", PALE)] * bool(swing)
    axis = LogAxis.around("The answer", [threshold, *answers, *(swing or ())])
    subject = "Case" if len(queries) > 1 else "Target"
    bars = Ranking(subject, ["Answer", "Side"], items, axis, keys, threshold=threshold)
    return Section("The answer and the threshold", title, "", replace(bars, name="threshold"))


def _swing(source: ReportReader, line: Row, now: float, absolute: bool) -> Item:
    """Make one line of a tornado, with bars to the answers or else to their changes."""
    spread, origin = source.options["spread"], now * absolute
    value, low, high = line["value"], line["swing_low"], line["swing_high"]
    # The swing is exact even where the two ends round to the same number.
    under = min(max((now - low) / (high - low), 0.0), 1.0) if high > low else 0.5
    moves = [low, high] if absolute else [-line["swing"] * under, line["swing"] * (1 - under)]
    down, up = sorted([value * (1 - spread), value * (1 + spread)])
    bounded = not is_payoff(line)
    values = " to ".join(apart(down, min(up, 1) if bounded else up))
    if line["direction"] is None:  # Shared by several tables, it need not move the answer one way.
        between = "between {} and {}".format(*apart(low, high))
        return Item(label(line), [values, between], [Bar(moves[0], moves[1], NEUTRAL)])
    lowered, raised = moves if line["direction"] == "increasing" else reversed(moves)
    answers = apart(low, high) if line["direction"] == "increasing" else apart(high, low)
    bars = [Bar(origin, lowered, PALE)] + [Bar(origin, raised, DEEP)] * (value < 1 or not bounded)
    return Item(label(line), [values, " to ".join(answers)], bars)


def regions_section(
    lines: ParameterRankings, query: Row | None, word: Callable[[str], str] = str
) -> Section:
    """Draw the admissible regions: without a `query`, those that hold in every case.

    `word` writes the conclusion that a parameter flips to.
    """
    heading, top = "How far before the conclusion flips", lines.first("flip")
    missing = left_out(lines.unflipped, "admissible region")
    if not top:
        return Section(
            heading, "", f"No parameter that was analysed can flip the conclusion.{missing}"
        )
    # Where only one state ever takes over, a column of it would say little.
    several = len({line.get("flips_to") for line in top}) > 1
    rival = None if several else top[0].get("flips_to")
    items = [
        Item(
            label(line),
            [number(line["value"]), region(line), number(line["flip_distance"])]
            + ([word(line["flips_to"])] if several else []),
            [Bar(0, 1, RULE), Bar(line["admissible_low"], line["admissible_high"], HOLDS)],
            line["value"],
        )
        for line in top
    ]
    holds = sentence(" stays ".join(verdict(query))) if query else "No case's conclusion changes"
    flips = "The conclusion flips" if query else "It flips in some case"
    if query and rival and verdict(query, rival)[1] == rival:
        flips += f", first to {rival}"
    keys = [Key(holds, HOLDS), Key(flips, RULE), Key("Current value", INK, "dot")]
    headings = ["Value", "Admissible", "To flip"] + ["Flips to"] * several
    axis = Axis("Value of the parameter", 0, 1)
    if (
        sum(min(x["value"], 1 - x["value"]) + x["flip_distance"] < _CRAMPED for x in top)
        > len(top) / 4
    ):
        columns = ("value", "admissible_low", "admissible_high")
        axis = OddsAxis.around(axis.title, (line[name] for line in top for name in columns))
    bars = Ranking("Parameter", headings, items, axis, keys)
    note = (
        "A parameter can take any value in its admissible region, with the rest of its row "
        f"rescaled, and the conclusion stays the same{'' if query else ' in every case'}. "
        "A dot near an edge means that a small error could change it." + missing
    )
    title = f"Admissible regions: top {counted(len(top), 'parameter')} by {FLIP.described}"
    return Section(heading, title, note, replace(bars, name="admissible-regions"))


def pairs_section(source: ReportReader, query: Row) -> Section:
    pairs = source.table("pairs", [query["query"]]).to_pylist()
    heading, top = "Two parameters at once", sorted(pairs, key=lambda pair: pair["rank"])[:_PAIRS]
    if not top:
        return Section(heading, "", "No pair exists: fewer than two rows have an effect.")
    items = [
        Item(
            label(pair, "_1"),
            [number(pair["derivative_1"], signed=True), number(pair["sv_max"])],
            [Bar(0, pair["sv_max"], DEEP)],
            partner=Item(label(pair, "_2"), [number(pair["derivative_2"], signed=True), ""]),
        )
        for pair in top
    ]
    axis = Axis.from_zero("Steepest slope of the pair (sv_max)", (pair["sv_max"] for pair in top))
    bars = Ranking("Pair", ["Slope", "sv_max"], items, axis)
    title = f"Top {counted(len(top), 'pair')} by sv_max (the steepest slope when edited together)"
    note = "The two members come from different rows. Each one's slope is for editing it alone."
    return Section(heading, title, note, replace(bars, name="top-pairs"))


def network_section(
    source: ReportReader,
    nodes: Sequence[str],
    findings: Mapping[str, str],
    lines: ParameterRankings,
    sort: str,
    batch: bool = False,
) -> Section:
    """Shade each node by its first parameter in a ranking. `nodes` are those of the target."""
    largest, measure = PARAMETER_SORTS[sort].largest_first, measure_name(sort)
    lacking = {"sensitivity": "no effect", "flip": "no flip"}.get(sort, "none")
    values = lines.by_node(sort)
    for shared in source.report.manifest.get("shared") or ():
        if shared["name"] in values:
            values |= dict.fromkeys(shared["nodes"], values[shared["name"]])
    return graph_section(
        source.report.manifest["graph"],
        nodes,
        findings,
        Shading(measure, values, largest, lacking),
        f"shaded by each node's {'largest' if largest else 'smallest'} {measure}"
        + " in any case" * batch,
        "Darker nodes hold the parameters that matter more.",
        batch=batch,
    )
