"""What `analyze` says: the parameters of one query, or their worst cases over many."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from yodo_cli.report import measures
from yodo_cli.report.keys import label
from yodo_cli.report.measures import FLIP, SENSITIVITY
from yodo_cli.report.numbers import number
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views.document import Article, Detail, Section, Table, numbered
from yodo_cli.views.studies.analyze_batch import cases_article
from yodo_cli.views.studies.analyze_query import query_article, smallest_edit
from yodo_cli.views.studies.framing import (
    batch_headline,
    framed,
    more_targets_sentences,
    most_targets,
)
from yodo_cli.views.studies.parameter_sections import (
    closest_in_batch,
    flip_distance_text,
    top_parameter_rows,
)
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.summaries import SummarisedCases, read_summaries, top_summary_rows
from yodo_cli.views.studies.targets import QueryCounts, read_queries
from yodo_cli.views.wording import is_mean, question

_MOST_TARGETS_LISTED = 100


def json_keys(report: Report, top: int) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if report.single:
        keys["parameters"] = top_parameter_rows(report, top)
        keys["pairs"] = report.table("pairs")
    if report.has("summary"):
        keys["summary"] = top_summary_rows(report, top)
    return keys


def articles(report: Report, detail: Detail) -> list[Article]:
    reader = ReportReader(report, detail)
    # The page compares all targets, and text reads only those that it describes.
    listed = reader.targets if detail.full else reader.targets[: most_targets(detail)]
    targets = [SummarisedCases(reader, target) for target in listed]
    if detail.full:
        return _with_overview(reader, targets)

    counts = _read(reader, targets)
    described = [_target_article(cases) for cases in targets]
    if reader.single:
        return described
    remarks = more_targets_sentences(len(reader.targets) - len(targets))
    return framed(reader, counts, described, closest_in_batch(reader), remarks)


def _read(reader: ReportReader, targets: Sequence[SummarisedCases]) -> QueryCounts:
    counts = read_queries(reader, targets)
    if reader.report.has("summary") and not (reader.single and reader.has_all_parameters):
        read_summaries(reader, targets)
    return counts


def _target_article(cases: SummarisedCases) -> Article:
    reader = cases.reader
    # To find one query's slopes in a batch, all of `parameters` has to be read. Text spares that.
    if cases.count == 1 and (reader.single or reader.detail.full):
        return query_article(cases)
    return cases_article(cases)


def _with_overview(reader: ReportReader, targets: Sequence[SummarisedCases]) -> list[Article]:
    """Describe the first targets in full, after an overview of all and with their timelines."""
    from yodo_cli.views.studies.lookup import lookup
    from yodo_cli.views.studies.timeline import timeline_article, timelines

    # A timeline stands before the article on its last slice, and for its earlier slices.
    timeline_of = {slices[max(slices)]: slices for slices in timelines(reader, targets)}
    in_timelines = {cases for slices in timeline_of.values() for cases in slices.values()}
    subjects = [cases for cases in targets if cases in timeline_of or cases not in in_timelines]
    described = subjects[: most_targets(reader.detail)]
    for cases in described:
        cases.keep_details(reader.detail.rows)
    counts = _read(reader, targets)

    several = len(subjects) > 1
    result = [_overview(reader, counts, targets, len(described))] if several else []
    for cases in described:
        of_target = [timeline_article(timeline_of[cases])] if cases in timeline_of else []
        of_target.append(_target_article(cases))
        if several:
            of_target = [numbered(article, targets.index(cases) + 1) for article in of_target]
        result += of_target
    first, *others = framed(reader, counts, result)
    facts = _facts(reader, counts, targets)
    return [replace(first, terms=_terms(reader), facts=facts, lookup=lookup(reader)), *others]


def _terms(reader: ReportReader) -> list[measures.Term]:
    swing = measures.SWING.qualified(f" of {reader.spread} to either side of its value")
    sorts = [swing if m == measures.SWING else m for m in measures.PARAMETER_SORTS.values()]
    return [
        measures.PARAMETER,
        measures.ANSWER,
        measures.CONCLUSION,
        measures.SLOPE,
        measures.ADMISSIBLE,
        *sorts,
        measures.PAIR_SLOPE,
        measures.SCIENTIFIC_NOTATION,
    ]


def _facts(
    reader: ReportReader, counts: QueryCounts, targets: Sequence[SummarisedCases]
) -> dict[str, str]:
    facts = {}
    if counts.answered == counts.total == 1:
        query = targets[0].only_query
        facts["Query"] = question(query, longest_evidence=None)
        if query["given"]:
            facts["Probability of the evidence"] = _power_of_ten(query["log10_evidence"])
    else:
        facts["Queries"] = f"{counts.answered:,} answered"
        if counts.failed:
            facts["Queries"] += f", {counts.failed:,} failed"
    if reader.report.has("summary"):
        keep = reader.report.options["keep"]
        kept = "All" if keep == "all" else f"Each query's top {keep} by {reader.sort.described}"
        facts["Parameters kept"] = kept
    return facts


def _power_of_ten(exponent: float) -> str:
    """Write a probability that can be too small for a float."""
    return number(10**exponent) if abs(exponent) < 300 else f"10 to the power of {exponent:.1f}"


def _overview(
    reader: ReportReader, counts: QueryCounts, targets: Sequence[SummarisedCases], described: int
) -> Article:
    rows = []
    for position, cases in enumerate(targets[:_MOST_TARGETS_LISTED], 1):
        steepest, nearest = cases.summary.first(SENSITIVITY), cases.summary.first(FLIP)
        rows.append(
            [
                str(position),
                cases.title,
                label(steepest) if steepest else "none has an effect",
                f"{cases.count:,}",
                cases.answer_range,
                number(steepest["sensitivity_value"] if steepest else 0),
                flip_distance_text(reader, nearest["flip_distance"] if nearest else None),
            ]
        )
    title = "Side by side"
    note = "The sensitivity value and the flip distance are those of the worst case."
    if len(rows) < len(targets):
        title = f"{len(rows):,} of {len(targets):,}"
        note += f" The other {len(targets) - len(rows):,} targets are in the report's tables."
    table = Table(
        title,
        [
            ("#", "number"),
            ("Target", "text"),
            ("Most sensitive to", "text"),
            ("Cases", "number"),
            ("Answer", "number"),
            ("Sensitivity", "number"),
            (FLIP.heading, "number"),
        ],
        rows,
    )
    explanation = f"Each of the {len(targets):,} targets has a part of its own below."
    if described < len(targets):
        explanation = (
            f"Of the {counted(len(targets), 'target')}, {described} each have a part of their own "
            "below. To plot another, analyze it by itself."
        )
    named = (cases.summary.first(measure) for cases in targets for measure in (SENSITIVITY, FLIP))
    return replace(
        batch_headline(counts),
        explanation=explanation,
        key_points=[_most_sensitive_target(reader, targets), _closest_target(reader, targets)],
        sections=[Section("The targets", title, reader.about_flips(note), table=table)],
        names=[label(row) for row in named if row],
    )


def _most_sensitive_target(reader: ReportReader, targets: Sequence[SummarisedCases]) -> str:
    steepest = {cases: row for cases in targets if (row := cases.summary.first(SENSITIVITY))}
    if not steepest:
        return f"No {reader.parameter_noun} affects any result."
    # A mean's slopes have units, so they are not compared with those of a probability.
    comparable = [cases for cases in steepest if not is_mean(cases.typical)] or list(steepest)
    cases = max(comparable, key=lambda cases: steepest[cases]["sensitivity_value"])
    kind = "answer" if is_mean(cases.typical) else "probability"
    return (
        f"{reader.scope}The most sensitive {kind} is that for {cases.title}. Its sensitivity value "
        f"for {label(steepest[cases])} reaches {number(steepest[cases]['sensitivity_value'])}."
    )


def _closest_target(reader: ReportReader, targets: Sequence[SummarisedCases]) -> str:
    nearest = {cases: row for cases in targets if (row := cases.summary.first(FLIP))}
    sentence = "No single parameter can flip the conclusion about any target."
    if nearest:
        how_many = "each" if len(nearest) == len(targets) else f"{len(nearest):,}"
        cases = min(nearest, key=lambda cases: nearest[cases]["flip_distance"])
        sentence = (
            f"For {how_many} of the {len(targets):,} targets, one parameter can flip a conclusion. "
            f"That about {cases.title} is the closest. It takes {smallest_edit(nearest[cases])}."
        )
    return reader.about_flips(sentence, max(cases.summary.without_region for cases in targets))
