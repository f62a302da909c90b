"""The sections that `analyze` and `decide` share: the top parameters, and the closest queries."""

from collections.abc import Sequence
from dataclasses import replace

from yodo_cli.report.columns import Row
from yodo_cli.report.keys import label
from yodo_cli.report.measures import (
    ADMISSIBLE,
    DECISION_PARAMETER,
    FLIP,
    PARAMETER,
    PARAMETER_SORTS,
    QUERY_FLIP,
    SENSITIVITY,
    SLOPE,
    Term,
)
from yodo_cli.report.numbers import amount, number
from yodo_cli.report.ranking import top_parameters, top_rows
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views.document import Column, Key, Ranking, Section, Table, explained, number_in
from yodo_cli.views.scales import LOWERS, NEUTRAL, RAISES
from yodo_cli.views.studies.parameters import ParameterRankings
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.summaries import SummarisedCases
from yodo_cli.views.studies.targets import TargetCases
from yodo_cli.views.wording import abridged, answer_text, claim, is_decision, is_mean, region

_HEADING = "What the result is sensitive to"
_MOST_CLOSEST_IN_TEXT = 10
_SHOWN_ONCE = "A two-state row is shown once."


def top_parameter_rows(report: Report, count: int) -> list[Row]:
    """Rank all parameters of a single query by the run's measure."""
    top = top_parameters(PARAMETER_SORTS[report.options["sort"]], count, report.state_counts)
    return top.of(report.unabridged().pieces("parameters"))


def top_sections(reader: ReportReader, query: Row, rankings: ParameterRankings) -> list[Section]:
    """Rank one query's parameters by the run's measure."""
    measure, full = reader.sort, reader.detail.full
    rows = rankings.top(measure)[: reader.detail.rows]
    if not rows:
        return _nothing_to_rank(reader, measure, rankings)

    columns = {"Value": number_in("value")}
    has_shared = any(row["copies"] != 1 for row in rows)
    if has_shared:
        columns["Copies"] = lambda row: f"{row['copies']:,}"
    if measure != SENSITIVITY:
        columns[measure.heading] = number_in(measure.column)
    columns[SLOPE.heading] = number_in("derivative", signed=True)
    terms = [SLOPE.qualified(", with the strategy held fixed") if is_decision(query) else SLOPE]
    if not full:  # The page has a chart of the regions.
        columns[ADMISSIBLE.heading] = region
        terms.append(ADMISSIBLE.qualified(f" ({' stays '.join(claim(query))})"))
    ranking = Ranking.of(
        "top-parameters",
        rows,
        ("Parameter", label),
        columns,
        measure,
        slope="derivative",
        inline_bar_after=SLOPE.heading,
    )
    keys = [
        Key("Raising it raises the answer", RAISES),
        Key("Raising it lowers the answer", LOWERS),
    ]
    if any(row["derivative"] == 0 for row in rows):
        keys.append(Key("It moves other states only", NEUTRAL))

    sentences = [_parameter_sentence(reader)]
    if not is_decision(query):
        sentences.append(
            "The ranking is about editing it, with the rest of its row rescaled, not about "
            "observing the state. For that, run yodo influence."
        )
    sentences += [explained(*terms), _SHOWN_ONCE]
    if full and has_shared:
        sentences.append("A shared parameter is edited in all of its copies.")
    if full and not measure.largest_first:
        sentences.append("Here a shorter bar matters more.")
    title = f"Top {counted(len(rows), 'parameter')} by {measure.described}"
    note = _with_flip_caveats(reader, measure, " ".join(sentences), rankings)
    return [Section(_HEADING, title, note, replace(ranking, keys=keys))]


def worst_case_sections(cases: SummarisedCases, chart_name: str) -> list[Section]:
    """Rank a target's parameters by their worst case, with no column that would say nothing."""
    reader, measure, rows = cases.reader, cases.sort, cases.worst
    if not rows:
        return _nothing_to_rank(reader, measure, cases.summary)

    has_mean = cases.count > 1 and measure == SENSITIVITY
    columns = {"Value": number_in("value")}
    columns["Worst" if measure == SENSITIVITY else measure.heading] = number_in("sort_value")
    if has_mean:
        columns["Mean"] = number_in("mean_sensitivity")
    if cases.count > 1:
        columns["Worst case"] = lambda row: cases.case_name(row["sort_query"])
    if _shows_batch_regions(reader):
        columns[ADMISSIBLE.heading] = region
    ranking = Ranking.of(
        chart_name,
        rows,
        ("Parameter", label),
        columns,
        measure.under("sort_value"),
        mean="mean_sensitivity" if has_mean else None,
    )
    title = f"Top {counted(len(rows), 'parameter')} by the worst case of {measure.described}"
    # Text has the note once, below all targets.
    sentences = [reader.scope + batch_note(reader)] if reader.detail.full else []
    if reader.detail.full and has_mean:
        sentences.append(
            "A dot far from the end of its bar means that the parameter matters much in only a few "
            "cases."
        )
    if reader.detail.full and not measure.largest_first:
        sentences.append("Here a shorter bar matters more.")
    note = _with_flip_caveats(reader, measure, " ".join(sentences), cases.summary)
    return [Section(_HEADING, title, note, ranking)]


def batch_note(reader: ReportReader) -> str:
    """Explain the columns of the rankings of a batch."""
    terms = [SLOPE]
    if _shows_batch_regions(reader):
        conclusion = " (its strategy stays the best)" if reader.report.has("strategy") else ""
        terms.append(ADMISSIBLE.qualified(f" in every case{conclusion}"))
    return f"{_parameter_sentence(reader)} {explained(*terms)} {_SHOWN_ONCE}"


def _shows_batch_regions(reader: ReportReader) -> bool:
    if reader.detail.full:  # A bar chart is too narrow for them.
        return False
    # In the summary, a utility's region that was left out looks like one without bounds.
    return not (reader.report.has("strategy") and reader.lacks_regions)


def _parameter_sentence(reader: ReportReader) -> str:
    term = DECISION_PARAMETER if reader.report.has("strategy") else PARAMETER
    return f"A parameter is {term.meaning}."


def _with_flip_caveats(
    reader: ReportReader, measure: Term, note: str, rankings: ParameterRankings
) -> str:
    """Qualify a ranking by flip distance on the page. In text, the flip sentence follows it."""
    if measure != FLIP or not reader.detail.full:
        return note
    return reader.about_flips(note.removeprefix(reader.scope), rankings.without_region)


def _nothing_to_rank(
    reader: ReportReader, measure: Term, rankings: ParameterRankings
) -> list[Section]:
    if not reader.detail.full:
        return []
    if not rankings.influential:
        return [Section(_HEADING, "", f"No {reader.parameter_noun} affects the result.")]
    note = f"No {reader.parameter_noun} can be ranked by {measure.described}."
    return [Section(_HEADING, "", _with_flip_caveats(reader, measure, note, rankings))]


def closest_in_batch(reader: ReportReader) -> list[Section]:
    """List the queries that are closest to flipping, over all targets, and close with the note."""
    count = min(reader.detail.rows, _MOST_CLOSEST_IN_TEXT)
    if not (count and reader.targets):
        return []
    heading = "The cases"
    queries = top_rows(reader.pieces("queries"), QUERY_FLIP, count)
    note = f"{batch_note(reader)} {explained(FLIP)}"
    if queries:
        names = [query["query"] for query in queries]
        title = "The queries whose conclusion is closest to flipping"
        table = _queries_table(reader, queries, names)
        return [Section(heading, title, reader.about_flips(note), table=table)]
    if reader.lacks_regions:
        outcome = "Which conclusion is closest to flipping is unknown: regions were left out."
    else:
        outcome = reader.about_flips("No single parameter can flip the conclusion of any query.")
    return [Section(heading, "", batch_note(reader)), Section(heading, "", outcome)]


def closest_of_target(cases: TargetCases) -> Section:
    """List one target's cases on the page, those closest to flipping first."""
    reader, queries = cases.reader, cases.closest
    names = [cases.case_name(query["query"]) for query in queries]
    title, note = "Closest to flipping first", ""
    if len(queries) < cases.count:
        title = f"The {len(queries)} of {cases.count:,} that are closest to flipping"
        note = f"All are in {reader.file_of('queries')}."
    table = _queries_table(reader, queries, names)
    return Section("The cases", title, reader.about_flips(note), table=table)


def flip_distance_text(reader: ReportReader, distance: float | None) -> str:
    """Write a flip distance. Where regions were left out, a null one does not rule out a flip."""
    if distance is None and reader.lacks_regions:
        return "not known"
    return number(distance)


def _queries_table(reader: ReportReader, queries: Sequence[Row], names: Sequence[str]) -> Table:
    full = reader.detail.full
    columns: dict[Column, Sequence[str]] = {("Query", "text"): names}
    if full:
        columns["Evidence", "text"] = [abridged(query["given"]) or "none" for query in queries]
    conclusions = [
        f"{query['most_likely']} (a tie)" if query["tie"] else query["most_likely"]
        for query in queries
    ]
    about_states = all(
        not is_mean(query) and query["target_state"] is not None and query["threshold"] is None
        for query in queries
    )
    if is_decision(queries[0]):
        if full:
            columns["Strategy", "text"] = conclusions
        columns["Expected utility", "number"] = [amount(q["expected_value"]) for q in queries]
    elif about_states:
        columns["Most likely", "text"] = [
            f"{query['target']}={state}" for query, state in zip(queries, conclusions, strict=True)
        ]
        columns["P", "number"] = [number(query["most_likely_probability"]) for query in queries]
        if full:
            columns["Answer", "number"] = list(map(answer_text, queries))
    else:
        columns["Conclusion", "text"] = conclusions
        columns["Answer", "number"] = list(map(answer_text, queries))
    distances = [query["min_flip_distance"] for query in queries]
    columns[FLIP.heading, "number"] = [flip_distance_text(reader, d) for d in distances]

    # The manifest names the parameter only for the closest queries, and not in earlier releases.
    parameters = reader.report.manifest.get("flip_parameters", {})
    flipping = [query["query"] for query in queries if query["min_flip_distance"] is not None]
    if flipping and all(query_id in parameters for query_id in flipping):
        columns["By editing", "text"] = [parameters.get(query["query"], "") for query in queries]
    return Table.of("", columns)
