"""What `analyze` says about one query."""

import math
from dataclasses import replace

from yodo_cli.report.columns import Row, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.measures import FLIP, PAIR_SLOPE, SENSITIVITY, SLOPE, SWING
from yodo_cli.report.numbers import apart, number, towards
from yodo_cli.report.ranking import TopRows
from yodo_cli.text import counted
from yodo_cli.views.document import Article, Item, Ranking, Section, number_in
from yodo_cli.views.scales import short
from yodo_cli.views.studies.framing import query_headline
from yodo_cli.views.studies.parameter_sections import top_sections
from yodo_cli.views.studies.parameters import ParameterRankings, rank_query
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.summaries import SummarisedCases
from yodo_cli.views.wording import flip_sentence

_PAIRS_IN_TEXT, _PAIRS_ON_PAGE = 3, 15
_EXAMPLE_EDIT = 0.01
_LINEAR_WITHIN = 0.05
"""The relative error that the slope may have over the edit that a sentence gives as an example."""


def query_article(cases: SummarisedCases) -> Article:
    """Describe one query. Where only its top rows were kept, the summary speaks for the rest."""
    reader, query = cases.reader, cases.only_query
    kept = rank_query(reader, query)
    complete = kept.count >= cases.summary.count
    every = kept if complete else cases.summary

    nearest = every.first(FLIP)
    if complete or nearest is None:
        flip = flip_sentence(query, nearest)
    else:
        flip = f"The quickest way to flip the conclusion is {smallest_edit(nearest)}."
    article = replace(
        query_headline(reader, query),
        lead=[effect_sentence(reader, every)],
        key_points=[reader.about_flips(flip, every.without_region)],
        sections=top_sections(reader, query, kept) if complete or kept.influential else [],
        names=[label(nearest)] if nearest else [],
    )
    if reader.detail.full:
        return _with_charts(article, cases, kept, complete)
    return replace(article, sections=[*article.sections, *pairs_sections(reader, query)])


def _with_charts(
    article: Article, cases: SummarisedCases, kept: ParameterRankings, complete: bool
) -> Article:
    """Add what only the page has room for."""
    from yodo_cli.views.studies import parameter_charts as charts

    reader, query = cases.reader, cases.only_query
    every = kept if complete else cases.summary
    widest = kept.first(SWING) if complete else None

    sections = []
    if query["threshold"] is not None:
        swing = kept.swing if widest and not kept.without_swing else None
        sections.append(charts.threshold_section([query], swing, "Where the answer lies"))
    sections += article.sections
    if complete or kept.first(SWING):
        sections.append(charts.tornado_section(reader, query, kept, complete))
    sections.append(charts.regions_section(reader, every, query))
    sections += pairs_sections(reader, query)
    # The summary holds only these two measures.
    shading = reader.sort if complete or reader.sort == FLIP else SENSITIVITY
    nodes = cases.target["nodes"]
    sections.append(charts.network_section(reader, nodes, cases.evidence(), every, shading))

    points = []
    steepest = (kept if reader.sort == SENSITIVITY else every).first(SENSITIVITY)
    if steepest:
        points.append(
            f"{reader.scope}The result is most sensitive to {label(steepest)}, whose nominal value "
            f"is {number(steepest['value'])}. {_slope_sentence(steepest)}"
        )
    if widest:
        low, high = apart(*kept.swing)
        points.append(
            f"If any one {reader.parameter_noun} is off by up to {reader.spread} of its value, the "
            f"answer stays between {low} and {high}. Such an error matters most in "
            f"{label(widest)}.{charts.missing_swings_sentence(kept)}"
        )
    names = [*article.names, *(label(row) for row in (steepest, widest) if row)]
    return replace(
        article, key_points=[*points, *article.key_points], sections=sections, names=names
    )


def effect_sentence(reader: ReportReader, rankings: ParameterRankings) -> str:
    """Say how many parameters have a slope other than 0."""
    influential, count = rankings.influential, rankings.count
    parameters = counted(count, reader.parameter_noun)
    if not influential:
        return f"None of the {parameters} affects the result."
    if influential == count > 1:
        return f"All {parameters} affect the result."
    verb = "affects" if influential == 1 else "affect"
    return f"{influential:,} of {parameters} {verb} the result."


def smallest_edit(row: Row) -> str:
    """Word a parameter's flip distance, from a summary, which does not tell the new conclusion."""
    distance = row["flip_distance"]
    edit = f"an edit of {towards(distance, 2 * distance)}" if distance else "any edit"
    return f"{edit} to {label(row)}, whose nominal value is {number(row['value'])}"


def _slope_sentence(row: Row) -> str:
    """Give a parameter's slope by an example edit, small enough for the slope to describe it.

    The sensitivity function's denominator is d0 + d1 θ, and is 1 at the nominal value. An edit of h
    therefore changes the answer by slope · h / (1 + d1 h).
    """
    if "derivative" not in row:  # A row of the summary has no sign.
        return f"Its sensitivity value is {number(row['sensitivity_value'])}."
    if row["d1"] is None or not math.isfinite(row["d1"]):
        return f"Its slope is {number(row['derivative'], signed=True)}."
    edit = _EXAMPLE_EDIT
    if abs(row["d1"]) * edit > _LINEAR_WITHIN:
        edit = 10.0 ** math.floor(math.log10(_LINEAR_WITHIN / abs(row["d1"])))
    can_rise = row["value"] + edit <= 1
    change = row["derivative"] * (edit if can_rise else -edit)
    size = float(f"{abs(change):.2g}")
    return (
        f"{'Raising' if can_rise else 'Lowering'} it by {short(f'{edit:g}')} "
        f"{'raises' if change > 0 else 'lowers'} the result by about {short(f'{size:g}')}."
    )


def pairs_sections(reader: ReportReader, query: Row) -> list[Section]:
    heading, full = "Two parameters at once", reader.detail.full
    count = _PAIRS_ON_PAGE if full else _PAIRS_IN_TEXT
    by_rank = TopRows(lambda pairs: to_integers(pairs["rank"]).astype(float), count)
    top = by_rank.of(reader.pieces("pairs", [query["query"]]))
    if not top:
        note = "No pair exists: fewer than two rows have an effect."
        return [Section(heading, "", note)] if full else []

    columns = {
        SLOPE.heading: number_in("derivative_1", signed=True),
        PAIR_SLOPE.heading: number_in(PAIR_SLOPE.column),
    }
    subject = "Pair", lambda pair: label(pair, "_1")
    ranking = Ranking.of("top-pairs", top, subject, columns, PAIR_SLOPE)
    items = [
        replace(
            item, partner=Item(label(pair, "_2"), [number(pair["derivative_2"], signed=True), ""])
        )
        for item, pair in zip(ranking.items, top, strict=True)
    ]
    axis = replace(ranking.axis, title="Steepest slope of the pair (sv_max)")
    title = f"Top {counted(len(top), 'pair')} by {PAIR_SLOPE.described}"
    note = "The two members come from different rows. Each one's slope is for editing it alone."
    return [Section(heading, title, note if full else "", replace(ranking, items=items, axis=axis))]
