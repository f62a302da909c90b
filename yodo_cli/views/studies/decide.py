"""What `decide` says: the best strategy, how robust it is, and what is worth learning."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from yodo_cli.analysis.ranking import rank_order
from yodo_cli.model.parameters import PROBABILITY_KINDS
from yodo_cli.report import measures
from yodo_cli.report.columns import Row
from yodo_cli.report.keys import label
from yodo_cli.report.measures import ADMISSIBLE, FLIP, INFORMATION_VALUE, SENSITIVITY, SWING
from yodo_cli.report.numbers import amount, number
from yodo_cli.report.ranking import top_rows
from yodo_cli.report.rows import among
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views.document import Article, Bar, Detail, Item, Key, Ranking, Section
from yodo_cli.views.scales import HOLDS, INK, RULE, Axis, largest
from yodo_cli.views.strategies import RECALLS, change_sentence
from yodo_cli.views.studies.framing import framed
from yodo_cli.views.studies.parameter_sections import (
    closest_in_batch,
    closest_of_target,
    top_parameter_rows,
    top_sections,
    worst_case_sections,
)
from yodo_cli.views.studies.parameters import ParameterRankings, rankings_for_query
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.strategy_sections import (
    options_section,
    rules_section,
    strategies_section,
)
from yodo_cli.views.studies.summaries import SummarisedCases, read_summaries, top_summary_rows
from yodo_cli.views.studies.targets import read_queries, value_of
from yodo_cli.views.wording import question, region

_KINDS = {"probability": PROBABILITY_KINDS, "utility": ["utility"], "weight": ["weight"]}
"""Each has a unit of its own, so their flip distances are ranked apart."""
_INFORMATION_IN_TEXT = 5
_MOST_IN_CHART = 12
_MOST_CASES_LISTED = 100
_LONGEST_CHANGE = 80
"""In characters. Beyond this, a choice with its situation would fill a chart's narrow column."""


def json_keys(report: Report, top: int) -> dict[str, Any]:
    keys = {"recall": report.options["recall"], "optimal": not report.left_out("strategy")}
    if report.single:
        [rules] = report.manifest["strategies"].values()
        keys["parameters"] = top_parameter_rows(report, top)
        keys["rules"] = rules
        keys["pairs"] = report.table("pairs")
    if report.has("summary") and report.manifest["targets"]:
        keys["summary"] = top_summary_rows(report, top)
    return keys | {name: report.pieces(name) for name in ("strategy", "information")}


def articles(report: Report, detail: Detail) -> list[Article]:
    reader = ReportReader(report, detail)
    recall = report.options.get("recall")
    if recall not in RECALLS or not isinstance(report.manifest.get("strategies"), dict):
        raise reader.damaged("strategy")
    # There is one target, the expected utility, unless every query failed.
    targets = [SummarisedCases(reader, target) for target in reader.targets]
    if detail.full:
        for cases in targets:
            cases.keep_details(_MOST_CASES_LISTED)
    counts = read_queries(reader, targets)
    described = [
        _query_article(cases)
        if cases.count == 1 and (reader.single or detail.full)
        else _cases_article(cases)
        for cases in targets
    ]
    if not detail.full:
        return framed(reader, counts, described, [] if reader.single else closest_in_batch(reader))

    from yodo_cli.views.studies.lookup import lookup

    [article] = framed(reader, counts, described)
    return [replace(article, terms=_terms(reader), facts={"Recall": recall}, lookup=lookup(reader))]


def _terms(reader: ReportReader) -> list[measures.Term]:
    return [
        measures.STRATEGY,
        measures.EXPECTED_UTILITY,
        measures.DECISION_PARAMETER,
        measures.SLOPE.qualified(", with the strategy held fixed"),
        SWING.qualified(f" of {reader.spread} to either side of its value"),
        ADMISSIBLE,
        FLIP,
        INFORMATION_VALUE,
    ]


def _explanation(reader: ReportReader, message: str | None = None) -> str:
    sentences = []
    if reader.detail.full:
        sentences.append("This is the mean of the total utility under the best strategy.")
    if reader.report.left_out("strategy"):
        subject = "The strategy" if reader.single else "In some cases, the strategy"
        sentences.append(f"{subject} is the best found, not proven to be the best.")
    sentences.append(RECALLS[reader.report.options["recall"]])
    if message:
        sentences.append(message)
    return " ".join(sentences)


def _query_article(cases: SummarisedCases) -> Article:
    reader, query = cases.reader, cases.only_query
    rankings = rankings_for_query(reader)
    by_kind = {
        kind: ParameterRankings(reader, [FLIP], max(reader.detail.rows, 1)) for kind in _KINDS
    }
    for piece in reader.parameters_of(query):
        rankings.add(piece)
        for kind, of_kind in by_kind.items():
            of_kind.add(among(piece, "kind", _KINDS[kind]))

    rules = reader.report.manifest["strategies"].get(query["most_likely"], [])
    sections = [rules_section(reader, rules)]
    if rules:
        sections.append(options_section(reader, query, rules[0]["decision"]))
    sections += top_sections(reader, query, rankings)
    if reader.detail.full:
        sections += _robustness_sections(reader, query, rankings, by_kind)
    information, information_sections = _information(reader, query)
    sections += information_sections

    nearest = [row for of_kind in by_kind.values() if (row := of_kind.first(FLIP))]
    nearest = [nearest[i] for i in rank_order(np.array([row["flip_distance"] for row in nearest]))]
    kept_only = "" if reader.has_all_parameters else "Among the parameters that the report kept. "
    points = []
    if rules and not reader.report.left_out("strategy"):
        sentence = kept_only + change_sentence(nearest)
        points.append(reader.about_flips(sentence, rankings.without_region))
    names = list(map(label, nearest))

    if reader.detail.full:
        points.insert(0, f"The strategy: {query['most_likely']}.")
        if widest := rankings.first(SWING):
            names.append(label(widest))
            points.append(
                f"{reader.scope}{kept_only}An error of {reader.spread} matters most in "
                f"{label(widest)}, where it gives this strategy an expected utility of "
                f"{amount(widest['swing_low'])} to {amount(widest['swing_high'])}."
            )
        if information:
            points.append(
                f"Learning {information['node']} just before {information['decision']} would add "
                f"{amount(information['value'])}."
            )
        sections.append(_diagram_section(cases, rankings, SWING))
    return Article(
        question(query),
        amount(query["expected_value"]),
        _explanation(reader, query["message"]),
        key_points=points,
        sections=sections,
        names=names,
    )


def _robustness_sections(
    reader: ReportReader,
    query: Row,
    rankings: ParameterRankings,
    by_kind: Mapping[str, ParameterRankings],
) -> list[Section]:
    """Plot the tornado, and the admissible regions of each kind of parameter."""
    from yodo_cli.views.studies.parameter_charts import regions_section, tornado_section

    regions = regions_section(reader, by_kind["probability"], query, _brief, "probability")
    sections = [
        tornado_section(reader, query, rankings, reader.has_all_parameters),
        replace(regions, heading="How wrong a probability can be"),
    ]
    for kind in ("utility", "weight"):
        if by_kind[kind].first(FLIP):
            sections.append(_payoff_section(reader, by_kind[kind], kind))
    return sections


def _brief(change: str) -> str:
    """Leave a long situation out of `Drill=no if Test=yes, Seismic=diffuse`."""
    choice, _, situation = change.partition(" if ")
    return f"{choice} in some situation" if situation and len(change) > _LONGEST_CHANGE else change


def _payoff_section(reader: ReportReader, rankings: ParameterRankings, kind: str) -> Section:
    """Plot the regions of utilities or of weights, as changes from their nominal values."""
    rows = rankings.top(FLIP)[:_MOST_IN_CHART]
    extent = 1.5 * largest(row["flip_distance"] for row in rows)
    items = []
    for row in rows:
        low, high, value = row["admissible_low"], row["admissible_high"], row["value"]
        start = -extent if low is None else low - value
        end = extent if high is None else high - value
        cells = [number(value), region(row), _brief(row["flips_to"])]
        bars = [Bar(-extent, extent, RULE), Bar(start, end, HOLDS)]
        items.append(Item(label(row), cells, bars, dot=0.0))
    keys = [
        Key("The strategy stays the best", HOLDS),
        Key("Another is better", RULE),
        Key("Nominal value", INK, "dot"),
    ]
    axis = Axis(f"Change in the {kind}", -extent, extent)
    headings = ["Value", ADMISSIBLE.heading, "Flips to"]
    payoffs = counted(len(rows), kind, "utilities" if kind == "utility" else None)
    note = "A bar that reaches the edge goes on beyond it."
    return Section(
        f"How wrong a {kind} can be",
        f"Admissible regions: the {payoffs} closest to changing the strategy",
        reader.about_flips(note, rankings.without_region),
        Ranking(kind.capitalize(), headings, items, axis, keys, name=f"{kind}-regions"),
    )


def _information(reader: ReportReader, query: Row) -> tuple[Row | None, Sequence[Section]]:
    """Give the row of `information` with the highest value, and the section that ranks them."""
    heading, full = "What is worth finding out", reader.detail.full
    table = reader.table("information", [query["query"]])
    incomplete = table["value"].null_count > 0
    rows = top_rows([table], INFORMATION_VALUE, _MOST_IN_CHART if full else _INFORMATION_IN_TEXT)
    if not rows:
        if incomplete or not len(table):
            return None, []
        note = "Learning any one node before a decision would add nothing."
        return None, [Section(heading, "", note)]
    columns = {
        "Just before": lambda row: row["decision"],
        INFORMATION_VALUE.heading: lambda row: amount(row["value"]),
    }
    subject = "Learning", lambda row: row["node"]
    ranking = Ranking.of("information", rows, subject, columns, INFORMATION_VALUE)
    title = "The most valuable information"
    if incomplete:
        title += " among those that were valued"
    note = "No test of a node is worth more than this, which is for learning it for sure."
    return rows[0], [Section(heading, title, note if full else "", ranking)]


def _diagram_section(
    cases: SummarisedCases, rankings: ParameterRankings, measure: measures.Measure
) -> Section:
    from yodo_cli.views.studies.parameter_charts import network_section

    section = network_section(
        cases.reader, [], cases.evidence(), rankings, measure, cases.count > 1
    )
    return replace(section, heading="The influence diagram")


def _cases_article(cases: SummarisedCases) -> Article:
    reader = cases.reader
    read_summaries(reader, [cases])
    sections = [strategies_section(cases), *worst_case_sections(cases, "top-parameters")]
    points = []
    if reader.detail.full:
        sections += [closest_of_target(cases), _diagram_section(cases, cases.summary, SENSITIVITY)]
        [(strategy, count)] = cases.conclusions.most_common(1)
        points.append(f"In {count:,} of {cases.count:,} cases the strategy is: {strategy}.")
        closest = cases.closest[0]
        if closest["min_flip_distance"] is not None:
            sentence = (
                f"The closest to another strategy is the case {closest['query']}, where an edit of "
                f"{number(closest['min_flip_distance'])} to one parameter changes it."
            )
            points.append(reader.about_flips(sentence))
    low, high = amount(value_of(cases.lowest)), amount(value_of(cases.highest))
    return Article(
        f"Best expected utility in {counted(cases.count, 'case')}",
        low if low == high else f"{low} to {high}",
        _explanation(reader),
        key_points=points,
        sections=sections,
    )
