"""What `uncertainty` says: each answer's interval, and the CPTs and rows that widen it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from yodo_cli.report.cells import answer, cpt_row_label
from yodo_cli.report.columns import Row, to_floats, to_integers
from yodo_cli.report.measures import (
    INTERVAL,
    ROW_FIRST_ORDER,
    ROW_TOTAL,
    SAMPLE_SIZE,
    STANDARD_ERROR,
)
from yodo_cli.report.numbers import number
from yodo_cli.report.ranking import TopRows, by, by_columns, same_keys
from yodo_cli.report.rows import where
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views.document import (
    Article,
    Bar,
    Chart,
    Column,
    Detail,
    Key,
    Ranking,
    RowText,
    Section,
    Table,
    capitalised,
    explained,
    numbered,
)
from yodo_cli.views.estimates import holding, interval, percent, supported, with_error
from yodo_cli.views.scales import INK, MEDIUM, PALE, Axis
from yodo_cli.views.studies.framing import (
    batch_headline,
    conclusions_sentence,
    more_targets_sentences,
    most_targets,
    query_headline,
    with_failures,
)
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.targets import QueryCounts, TargetCases, read_queries, value_of
from yodo_cli.views.wording import answer_text, claim, conclusion_sentence, quantity, question

_MOST_CPTS = 10
_QUERIES_IN_FULL = 3
_TERMS = (SAMPLE_SIZE, INTERVAL, ROW_TOTAL, ROW_FIRST_ORDER, STANDARD_ERROR)


def json_keys(report: Report, top: int) -> dict[str, Any]:
    cpts, rows = _top_cpts_and_rows(report.pieces("sobol"), top)
    return {"uncertainty": report.pieces("uncertainty"), "sobol": [*cpts, *rows]}


def articles(report: Report, detail: Detail) -> list[Article]:
    reader = ReportReader(report, detail)
    # The table of queries says all that there is to say of a target with one query.
    with_cases = [
        t for t in reader.targets if sum(stop - start for start, stop in t["queries"]) > 1
    ]
    targets = [TargetCases(reader, target) for target in with_cases[: most_targets(detail)]]
    counts = read_queries(reader, targets)
    # Where conclusions hold equally often, the wider interval comes first.
    least_sure = TopRows(by_columns("conclusion_holds", "-sd"), max(detail.rows, 1))
    intervals = least_sure.of(reader.pieces("uncertainty"))

    others: list[Article] = []
    if not intervals:
        first = batch_headline(counts)
    elif reader.single:
        first = _query_article(reader, intervals[0])
    else:
        ranges = list(map(_range_sentence, targets))
        ranges += more_targets_sentences(len(with_cases) - len(targets))
        first = replace(_batch_article(reader, counts, intervals), lead=ranges)
        in_full = intervals[:_QUERIES_IN_FULL] if detail.full else []
        others = [numbered(_query_article(reader, row), n) for n, row in enumerate(in_full, 1)]
    if detail.full:
        first = replace(with_failures(reader, counts, first), terms=_TERMS, facts=_facts(report))
    return [first, *others]


def _top_cpts_and_rows(pieces: Iterable[pa.Table], count: int) -> tuple[list[Row], list[Row]]:
    """List the CPTs and the CPT rows with the largest total index, each in its worst query."""
    cpts = TopRows(by(ROW_TOTAL), count, same_keys("node", "row"))
    rows = TopRows(by(ROW_TOTAL), count, same_keys("node", "row"))
    for piece in pieces:
        is_whole_cpt = to_integers(piece["row"]) < 0
        has_effect = to_floats(piece["total"]) > 0
        cpts.add(where(piece, is_whole_cpt & has_effect))
        rows.add(where(piece, ~is_whole_cpt & has_effect))
    return cpts.rows, rows.rows


def _facts(report: Report) -> dict[str, str]:
    options = report.options
    sources = [options["sample_size"]] if options["sample_size"] else []
    if options["data"]:
        sources.append(f"counted in {options['data']}")
    return {
        "Equivalent sample sizes": "; ".join(sources) or "The counts in the network's file",
        "Monte Carlo samples": f"{options['samples']:,}, from the seed {options['seed']}",
    }


def _query_article(reader: ReportReader, row: Row) -> Article:
    """Describe the query of a row of `uncertainty`."""
    query = reader.query(row["query"], named_in="uncertainty")
    if answer(row) is None:
        raise reader.damaged("uncertainty")
    samples = "every one" if row["conclusion_holds"] == 1 else holding(row)
    conclusion = " is ".join(claim(query))
    article = replace(
        query_headline(reader, query),
        lead=[
            _interval_sentence(row),
            f"The conclusion, that {conclusion}, holds in {samples} of the samples.",
        ],
    )
    if reader.detail.full and row["sd"]:
        article = replace(article, sections=[_distribution_section(reader, query, row)])
    return _with_indices(article, reader, [row["query"]])


def _batch_article(reader: ReportReader, counts: QueryCounts, least_sure: Sequence[Row]) -> Article:
    article, rows = batch_headline(counts), least_sure[: reader.detail.rows]
    if not rows:
        return _with_indices(article, reader, None)
    columns: dict[Column, list[str]] = {
        ("Query", "text"): [row["query"] for row in rows],
        ("Answer", "number"): [number(answer(row)) for row in rows],
        (f"{percent(rows[0]['level'])} interval", "text"): list(map(interval, rows)),
        ("Conclusion holds", "number"): list(map(holding, rows)),
    }
    title, note = "The queries whose conclusion is least sure", ""
    if reader.detail.full:
        if len(rows) < counts.answered:
            note = f"All {counts.answered:,} are in {reader.file_of('uncertainty')}."
        article = replace(
            article,
            question=f"The uncertainty of {counted(counts.answered, 'answer')}",
            explanation="Every CPT row was sampled many times around its nominal values. The least "
            "sure queries are shown one by one below.",
            key_points=[
                f"The least sure conclusion is that of {rows[0]['query']}, which holds in "
                f"{holding(rows[0])} of the samples."
            ],
        )
    section = Section(
        "Which conclusions are least sure", title, note, table=Table.of(title, columns)
    )
    return _with_indices(replace(article, sections=[section]), reader, None)


def _range_sentence(cases: TargetCases) -> str:
    if cases.count == 1:
        query = cases.only_query
        return f"{question(query)} = {answer_text(query)}. {conclusion_sentence(query)}"
    return f"{question(cases.typical)} = {cases.answer_range}. {conclusions_sentence(cases)}"


def _with_indices(article: Article, reader: ReportReader, ids: Sequence[str] | None) -> Article:
    """Add the Sobol indices of one query, or with None for `ids`, their worst cases over all."""
    count, several = reader.detail.rows, ids is None
    # The advice compares the first two rows, however few are listed.
    cpts, rows = _top_cpts_and_rows(reader.pieces("sobol", ids), max(count, 2))
    sections = []
    if count and cpts:
        sections.append(_indices_section(reader, "table", cpts[: min(count, _MOST_CPTS)], several))
    if count and rows:
        sections.append(_indices_section(reader, "row", rows[:count], several))
    points = [_advice(rows, several)]
    if reader.report.narrowed:
        points.append("Only the selected CPTs were sampled. The others kept their nominal values.")
    return replace(
        article,
        key_points=[*article.key_points, *points],
        sections=[*article.sections, *sections],
        names=list(map(cpt_row_label, rows[:2])),
    )


def _indices_section(
    reader: ReportReader, noun: str, rows: Sequence[Row], several: bool
) -> Section:
    """Rank whole CPTs, whose `noun` is table, or their rows."""
    full = reader.detail.full
    columns: dict[str, RowText] = {
        SAMPLE_SIZE.heading: _sample_size,
        ROW_TOTAL.heading: lambda row: with_error(row, ROW_TOTAL.column),
    }
    if full or not several:
        columns[ROW_FIRST_ORDER.heading] = lambda row: with_error(row, ROW_FIRST_ORDER.column)
    if several:
        columns["In query"] = lambda row: row["query"]
    ranking = Ranking.of(
        f"uncertainty-{noun}s",
        rows,
        (noun.capitalize(), cpt_row_label),
        columns,
        ROW_TOTAL,
        inline_bar_after=None if several else ROW_TOTAL.heading,
    )
    note = ""
    if full:
        ranking = _with_error_bars(ranking, rows)
        note = (
            f"Where the total is well above the first order, the {noun} matters mostly together "
            "with others."
        )
    elif noun == "row":  # The last table has the note on both. The page has its glossary.
        indices = [index for index in (ROW_TOTAL, ROW_FIRST_ORDER) if index.heading in columns]
        note = "Each row is sampled from a Dirichlet distribution around its nominal values. "
        note += explained(SAMPLE_SIZE, *indices, STANDARD_ERROR)
    heading = (
        "Where more data would help" if noun == "row" else "Which tables the uncertainty comes from"
    )
    ranked_by = f"the worst case of their {ROW_TOTAL.name}" if several else ROW_TOTAL.name
    return Section(heading, f"Top {counted(len(rows), noun)} by {ranked_by}", note, ranking)


def _with_error_bars(ranking: Ranking, rows: Sequence[Row]) -> Ranking:
    """Give each item a bar for either index, with two standard errors to each side of its end."""
    colours = {ROW_TOTAL: PALE, ROW_FIRST_ORDER: MEDIUM}
    items = []
    for item, row in zip(ranking.items, rows, strict=True):
        bars = [
            Bar(0, row[index.column], colour, error=2 * row[f"{index.column}_error"])
            for index, colour in colours.items()
        ]
        items.append(replace(item, bars=bars))
    keys = [Key(index.heading, colour) for index, colour in colours.items()]
    keys.append(Key("Two standard errors either way", INK, "line", dashes="-"))
    ends = (min(row["total"] + 2 * row["total_error"], 1) for row in rows)
    axis = Axis.from_zero("Fraction of the answer's variance", ends)
    return replace(ranking, items=items, axis=axis, keys=keys, grouped=True)


def _distribution_section(reader: ReportReader, query: Row, row: Row) -> Section:
    from yodo_cli.views.page.plots import Histogram

    bins = reader.table("distribution", [query["query"]]).to_pylist()
    if not bins:
        raise reader.damaged("uncertainty")
    interval_name = f"{percent(row['level'])} interval"
    histogram = Histogram(
        title=capitalised(quantity(query)),
        bins=[(bin_["low"], bin_["high"], bin_["share"]) for bin_ in bins],
        interval=(row["low"], row["high"]),
        interval_name=interval_name,
        nominal=value_of(row),
        threshold=query["threshold"],
    )
    return Section(
        "How far the answer could be off",
        f"The answers of {row['samples']:,} Monte Carlo samples",
        "The taller a bar, the more samples gave an answer in its range. The dark bars lie within "
        f"the {interval_name}, {interval(row)}.",
        Chart("uncertainty-distribution", histogram.draw),
    )


def _sample_size(row: Row) -> str:
    return "varies" if row["sample_size"] is None else f"{row['sample_size']:,.6g}"


def _interval_sentence(row: Row) -> str:
    if not row["sd"]:
        return f"All {row['samples']:,} samples give the same answer, {number(row['mean'])}."
    return (
        f"The {percent(row['level'])} interval is {interval(row)}. Over {row['samples']:,} Monte "
        f"Carlo samples the mean is {with_error(row, 'mean')}, and the standard deviation "
        f"{supported(row['sd'], min(row['mean_error'], row['sd']))}."
    )


def _advice(rows: Sequence[Row], several: bool) -> str:
    """Say where more data would help most, from the top rows of one query or of `several`."""
    if not rows:
        return (
            "No row was found to move the answer, so the samples cannot say where data would help."
        )
    best = rows[0]
    total = percent(best["total"], best["total_error"] or 0.01)
    first_order = percent(best["first_order"], best["first_order_error"] or 0.01)
    size = _sample_size(best)
    case = f" in case {best['query']}" if several else ""
    advice = (
        f"More data would help most on {cpt_row_label(best)}. It is based on {size} "
        f"{'observation' if size == '1' else 'observations'}, and accounts for {total} of the "
        f"variance{case}. Knowing it exactly would remove about {first_order}."
    )
    if len(rows) > 1:
        second = rows[1]
        error_of_difference = math.hypot(best["total_error"], second["total_error"])
        if best["total"] - second["total"] < 2 * error_of_difference:
            advice += f" {cpt_row_label(second)} is too close to it to tell apart."
    return advice
