"""What `influence` says: which nodes are informative, and what each piece of evidence did."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.report import measures
from yodo_cli.report.columns import Row, to_floats
from yodo_cli.report.influence import narrowed, top_by, unlikely, weighed, weight
from yodo_cli.report.measures import PLAUSIBILITY, Measure, whole_node_sort
from yodo_cli.report.numbers import apart, number
from yodo_cli.report.ranking import in_rank_order
from yodo_cli.report.rows import answered_queries, rows_of_target
from yodo_cli.report.stored import Report
from yodo_cli.text import counted, listing
from yodo_cli.views.document import Article, Column, Detail, Section, Table, numbered
from yodo_cli.views.studies.framing import (
    framed,
    more_targets_sentences,
    most_targets,
    query_headline,
    target_headline,
)
from yodo_cli.views.studies.influence_sections import (
    evidence_sections,
    node_sections,
    sobol_sections,
    state_measure,
    state_sections,
    tornado_sections,
    worst_node_sections,
)
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.targets import TargetCases, read_queries, value_of
from yodo_cli.views.wording import averaged_name, claim, is_mean

_MOST_FLAGGED_IN_TEXT = 10
_ABOUT_OBSERVING = (
    "This is about observing nodes. For what editing the model's numbers would do, run "
    "yodo analyze."
)
_CHECK_EVIDENCE = "Check for a faulty reading, or a case that the model does not cover."


def json_keys(report: Report, top: int) -> dict[str, Any]:
    def measure_for(queries: pa.Table) -> Measure:
        return whole_node_sort(report.options["sort"], queries["expected_value"][0].is_valid)

    if report.single:
        nodes = in_rank_order(report.table("influence"), measure_for(report.table("queries")))
        others = {name: report.table(name) for name in ("what_if", "findings", "arcs")}
        return {"influence": nodes, **others}
    summary, rows = report.table("summary"), []
    for target in report.manifest["targets"]:
        measure = measure_for(answered_queries(report, target))
        rows += top_by(rows_of_target(summary, target), f"max_{measure.column}", top)
    return {"summary": rows}


def articles(report: Report, detail: Detail) -> list[Article]:
    reader = ReportReader(report, detail)
    targets = [TargetCases(reader, target) for target in reader.targets[: most_targets(detail)]]
    if detail.full:
        for cases in targets:
            cases.keep_details(closest=1)
    counts = read_queries(reader, targets)

    described = []
    for position, cases in enumerate(targets, 1):
        # To find one query's rows in a batch, whole tables have to be read. Text spares that.
        is_query = cases.count == 1 and (reader.single or detail.full)
        article = _query_article(cases) if is_query else _cases_article(cases)
        article = replace(article, terms=_terms(cases))
        described.append(numbered(article, position) if len(targets) > 1 else article)

    sections, points = [], more_targets_sentences(len(reader.targets) - len(targets))
    if not reader.single:
        if report.options["sobol"]:
            points.append("Each query's Sobol indices are in the influence table.")
        sections = _implausible_sections(reader)
        if sections and detail.full:
            points.append("Some evidence is very unlikely given the rest: see Evidence to check.")
    return framed(reader, counts, described, sections, [*points, _ABOUT_OBSERVING])


def _node_measure(cases: TargetCases) -> Measure:
    return whole_node_sort(cases.reader.report.options["sort"], is_mean(cases.typical))


def _terms(cases: TargetCases) -> list[measures.Term]:
    terms: list[measures.Term] = [_node_measure(cases), measures.NODE_SORTS["flip"]]
    if state_measure(cases.reader):
        terms += measures.STATE_MEASURES
    if cases.reader.report.options["sobol"]:
        terms += [measures.INPUT_FIRST_ORDER, measures.INPUT_TOTAL]
    return [*terms, PLAUSIBILITY, measures.WEIGHT_OF_EVIDENCE, measures.ARC_STRENGTH]


def _query_article(cases: TargetCases) -> Article:
    reader, query, measure = cases.reader, cases.only_query, _node_measure(cases)
    ids, full = [query["query"]], reader.detail.full
    nodes, evidence = reader.table("influence", ids), reader.table("findings", ids)

    sections = []
    if full or not state_measure(reader):
        sections += node_sections(reader, nodes, measure)
    if full:
        sections += tornado_sections(reader, query, nodes)
    sections += state_sections(reader, ids)
    sections += sobol_sections(reader, nodes)
    sections += evidence_sections(reader, query, evidence)

    points, names = [], []
    if best := top_by(nodes, measure.column, 1):
        incomplete = nodes[measure.column].null_count > 0
        points.append(_next_observation_sentence(query, best[0], incomplete))
        names.append(best[0]["node"])
    if full:
        values = {row["node"]: row[measure.column] for row in nodes.to_pylist()}
        sections.append(_graph_section(cases, values, measure.name))
        strongest = next(iter(weighed(query, evidence)), None)
        if strongest and weight(query, strongest):
            points.append(_strongest_evidence_sentence(query, strongest))
            names.append(strongest["finding"])
    warnings = []
    if flagged := unlikely(reader.report, ids):
        warnings.append(_warning(flagged, has_other_evidence=len(evidence) > 1))
        names += [row["finding"] for row in flagged]
    return replace(
        query_headline(reader, query),
        lead=[_count_sentence(cases, nodes, measure)],
        key_points=points,
        warnings=warnings,
        sections=sections,
        names=names,
    )


def _cases_article(cases: TargetCases) -> Article:
    reader, measure, full = cases.reader, _node_measure(cases), cases.reader.detail.full
    summary = rows_of_target(reader.table("summary"), cases.target)
    worst_column, mean_column = f"max_{measure.column}", f"mean_{measure.column}"

    sections, points, names = [], [], []
    ranks_states = state_measure(reader) is not None
    if ranks_states:
        ids = answered_queries(reader.report, cases.target)["query"].to_pylist()
        sections += state_sections(reader, ids)
    if full or not ranks_states:
        sections += worst_node_sections(cases, summary, measure)
        if cases.count > 1 and (on_average := top_by(summary, mean_column, 1)):
            node, count = on_average[0]["node"], on_average[0]["queries"]
            queries = counted(count, "query that leaves", "queries that leave")
            points.append(f"On average {node} ranks highest, over the {queries} it unobserved.")
            names.append(node)
    if full:
        if best := top_by(summary, worst_column, 1):
            node, query_id = best[0]["node"], best[0]["worst_query"]
            points.append(f"The most is to be gained in case {query_id}, by observing {node}.")
            names.append(node)
            sections += _worst_query_sections(reader, query_id)
        values = {row["node"]: row[mean_column] for row in summary.to_pylist()}
        sections.append(_graph_section(cases, values, f"the mean of {measure.name}"))
    return replace(target_headline(cases), key_points=points, sections=sections, names=names)


def _worst_query_sections(reader: ReportReader, query_id: str) -> list[Section]:
    """Plot what needs one answer to start from."""
    query = reader.query(query_id, named_in="summary")
    nodes = reader.table("influence", [query_id])
    sections = [
        *tornado_sections(reader, query, nodes),
        *sobol_sections(reader, nodes),
        *evidence_sections(reader, query, reader.table("findings", [query_id])),
    ]
    return [replace(section, title=f"{section.title}, in case {query_id}") for section in sections]


def _implausible_sections(reader: ReportReader) -> list[Section]:
    count = reader.detail.rows
    if not reader.detail.full:
        count = min(count, _MOST_FLAGGED_IN_TEXT)
    rows = unlikely(reader.report)[:count]
    if not rows:
        return []
    columns: dict[Column, list[str]] = {
        ("Query", "text"): [row["query"] for row in rows],
        ("Evidence", "text"): [row["finding"] for row in rows],
        (PLAUSIBILITY.heading, "number"): [number(row["plausibility"]) for row in rows],
    }
    title = "The evidence that is least likely given the rest"
    return [Section("Evidence to check", title, _CHECK_EVIDENCE, table=Table.of(title, columns))]


def _graph_section(cases: TargetCases, values: Mapping[str, float | None], measure: str) -> Section:
    from yodo_cli.views.page.graph import Shading
    from yodo_cli.views.studies.graph import graph_section

    reader = cases.reader
    # A shading takes None for a node without effect, and no entry for one that was not computed.
    shades = {node: value or None for node, value in values.items() if value is not None}
    arcs = reader.table("arcs").to_pylist()
    return graph_section(
        reader.report.manifest["graph"],
        cases.target["nodes"],
        cases.evidence(),
        Shading(measure, shades, without_entry=""),
        f"shaded by {measure}",
        "The darker a node, the more there is to gain by observing it. The thicker an arrow, the "
        "greater its arc's strength.",
        strengths={(arc["parent"], arc["child"]): arc["strength"] or 0 for arc in arcs},
        name="influence-graph",
        heading="Where in the network to look",
        batch=cases.count > 1,
    )


def _count_sentence(cases: TargetCases, nodes: pa.Table, measure: Measure) -> str:
    """Say how many of one query's unobserved nodes matter."""
    column = nodes[measure.column]
    effective, unknown = int(np.count_nonzero(to_floats(column) > 0)), column.null_count
    noun = "unobserved node"
    if narrowed(cases.reader.report.options):
        noun = f"selected {noun}"
    if not len(nodes):
        return f"There is no {noun} to rank."
    if unknown == len(nodes):
        return f"No {noun} could be worked out."

    known = len(nodes) - unknown
    subject = f"{effective:,} of {counted(known, noun)}"
    if effective == known > 1:
        subject = f"All {counted(known, noun)}"
    if measure == measures.NODE_SORTS["information"]:
        query = cases.only_query
        target = averaged_name(query) if is_mean(query) else query["target"]
        predicate = f"{'is' if effective == 1 else 'are'} informative about {target}"
    elif measure == measures.NODE_SORTS["flip"]:
        predicate = "could change the conclusion"
    else:
        predicate = "could move the answer"
    rest = f" Another {unknown:,} could not be worked out." if unknown else ""
    return f"{subject} {predicate}.{rest}"


def _next_observation_sentence(query: Row, node: Row, incomplete: bool) -> str:
    """Word the top row of `influence`. If that is `incomplete`, some nodes were not computed."""
    opening = "Of the nodes that could be worked out, the" if incomplete else "The"
    effect = "it is informative about the target's other states"
    if node["range"]:
        low, high = apart(node["probability_low"], node["probability_high"])
        effect = (
            f"it would take the answer to between {low} (if {node['state_low']}) and {high} (if "
            f"{node['state_high']})"
        )
    outcome = f"Whatever it shows, {' stays '.join(claim(query))}."
    if node["flip_probability"]:
        outcome = (
            f"The chance that it changes the conclusion is {number(node['flip_probability'])}."
        )
    return f"{opening} best thing to observe next is {node['node']}: {effect}. {outcome}"


def _strongest_evidence_sentence(query: Row, row: Row) -> str:
    without, with_it = apart(row["probability_without"], value_of(query))
    return (
        f"The evidence that weighs most is {row['finding']}. Without it the answer would be "
        f"{without}, not {with_it}."
    )


def _warning(flagged: Sequence[Row], has_other_evidence: bool) -> str:
    """Word the evidence of one query that is very unlikely."""
    pieces = [f"{row['finding']} ({number(row['plausibility'])})" for row in flagged]
    condition = "given the other evidence" if has_other_evidence else "in this model"
    return f"Very unlikely {condition}: {listing(pieces, _MOST_FLAGGED_IN_TEXT)}. {_CHECK_EVIDENCE}"
