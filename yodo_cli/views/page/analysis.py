"""What the page says about a sensitivity analysis: each target, and the queries that failed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from yodo_cli.report.columns import Row, floats, to_codes, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.measures import PARAMETER_SORTS
from yodo_cli.report.numbers import apart, number
from yodo_cli.report.rows import among, combinations, grouped
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views.document import Article, Section, Table, numbered
from yodo_cli.views.page import rankings
from yodo_cli.views.page.batch import cases_article
from yodo_cli.views.page.cases import KEY, TargetCases, query_digest
from yodo_cli.views.page.lookup import lookup
from yodo_cli.views.page.source import ParameterRankings, ReportReader
from yodo_cli.views.page.timeline import timeline_article, timelines
from yodo_cli.views.wording import abridged, flip_sentence, question

_MOST_DRAWN = 6
_MOST_LISTED = 100
_AS_PARAMETERS = {"max_sensitivity": "sensitivity_value", "min_flip_distance": "flip_distance"}
"""Under these names, the summary is ranked like one query's parameters."""
_TERMS = {
    "Parameter": "One probability in the model's tables. A=a | B=b is the probability that A is "
    "a when its parent B is b. When it is edited, the rest of its row is rescaled to sum to 1.",
    "Answer": "The target's probability or expected value, given what was observed.",
    "Conclusion": "The most likely state, whether an event is more likely than not, or the side of "
    "a threshold that the answer is on. It flips when an edit changes it.",
    "Slope": "The change in the answer per unit of a small edit. With a slope of +0.5, adding 0.02 "
    "to the parameter adds about 0.01 to the answer.",
    "Sensitivity value": "The size of the slope. For a probability, one above 1 deserves a "
    "second look.",
    "Swing": "How far the answer moves as the parameter goes from {spread} below its value to "
    "{spread} above.",
    "Admissible region": "The values of the parameter for which the conclusion holds.",
    "To flip (flip distance)": "The smallest edit that flips the conclusion, or none if no value "
    "flips it.",
    "Vertex (vertex proximity)": "The distance to the value at which the slope's size is 1. "
    "When it is small, a gentle slope can turn steep nearby. A straight line has none.",
    "Curve (curvature)": "The second derivative: how quickly the slope itself changes.",
    "Steepest (largest slope)": "The size of the steepest slope anywhere between 0 and 1.",
    "sv_max": "The steepest slope when two parameters are edited together: the square root of the "
    "sum of their squared slopes.",
    "2.50e-4": "A very small or large number: 2.50 times 10 to the power of -4, or 0.00025.",
}


def articles(report: Report) -> list[Article]:
    if report.has("strategy"):
        return []
    source = ReportReader(report)
    # Release 1.0 listed no targets for a single query.
    entries = report.manifest.get("targets")
    if entries is None:
        entries = [x | {"queries": [(0, 1)]} for x in source.table("queries")[:1].to_pylist()]
    targets = [TargetCases(source, entry) for entry in entries]
    over_time = {group[max(group)]: group for group in timelines(source, targets)}
    earlier = {cases for group in over_time.values() for cases in group.values()} - {*over_time}
    drawn = [cases for cases in targets if cases not in earlier][:_MOST_DRAWN]
    for cases in drawn:
        cases.keep_details()
    failed, total = read_queries(source, targets)
    if report.has("summary"):
        _read_summary(source, targets)
    answered, several = sum(cases.count for cases in targets), len(targets) - len(earlier) != 1
    found = [_overview(targets, drawn, total)] if several else []
    for cases in drawn:
        own = [timeline_article(over_time[cases])] if cases in over_time else []
        own.append(cases_article(cases) if cases.count > 1 else _query_article(cases))
        found += [numbered(each, targets.index(cases) + 1) if several else each for each in own]
    if failed:
        found[0] = with_failures(found[0], source, failed, total - answered, total)
    facts = {"Queries": f"{answered:,} answered" + f", {total - answered:,} failed" * bool(failed)}
    if answered == total == 1:
        [query] = targets[0].by_fragility
        facts = {"Query": question({**query, "given": None})}
        if query["given"]:
            facts["Query"] = f"{facts['Query'][:-1]} | {query['given']})"
            facts["Probability of the findings"] = _from_log(query["log10_evidence"])
    if report.has("summary"):
        keep, measure = source.options["keep"], PARAMETER_SORTS[source.sort].described
        facts["Lines kept"] = "All" if keep == "all" else f"Each query's top {keep} by {measure}"
    terms = {term: text.format(spread=rankings.spread_of(source)) for term, text in _TERMS.items()}
    return [replace(found[0], terms=terms, facts=facts, lookup=lookup(source)), *found[1:]]


def read_queries(source: ReportReader, targets: Sequence[TargetCases]) -> tuple[list[Row], int]:
    """Give each target its queries. Return the first that failed, and the number of all."""
    entries = [cases.entry for cases in targets]
    owner = np.full(max((stop for x in entries for _, stop in x["queries"]), default=0) + 1, -1)
    for place, entry in enumerate(entries):
        for start, stop in entry["queries"]:
            owner[start:stop] = place
    failed, total = list[Row](), 0
    for piece in source.pieces("queries"):
        failed += among(piece, "status", ["error"])[: _MOST_LISTED - len(failed)].to_pylist()
        owners = owner.take(np.arange(total, total + len(piece)), mode="clip")
        for place, lines in grouped(piece, owners):
            if len(answered := among(lines, "status", ["ok"])):
                if place < 0:
                    raise source.damaged("queries")
                targets[place].add(answered)
        total += len(piece)
    if not all(cases.count for cases in targets):
        raise source.damaged("queries")
    return failed, total


def _read_summary(source: ReportReader, targets: Sequence[TargetCases]) -> None:
    by_key = {TargetCases.key(cases.entry): cases for cases in targets}
    for piece in source.pieces("summary"):
        # The summary has no signs. These make a two-state row show its first state.
        node, row = to_codes(piece["node"])[0], to_integers(piece["row"])
        first = (np.diff(node, prepend=-1) | np.diff(row, prepend=-1)) != 0
        names = [_AS_PARAMETERS.get(name, name) for name in piece.column_names]
        piece = piece.rename_columns(names).append_column("derivative", floats(first))
        codes, keys = combinations(piece, KEY)
        for place, lines in grouped(piece, codes):
            if keys[place] not in by_key:
                raise source.damaged("summary")
            by_key[keys[place]].summary.add(lines)


def _query_article(cases: TargetCases) -> Article:
    """Describe one query. Where only its top lines were kept, the summary speaks for the rest."""
    source, [query] = cases.source, cases.by_fragility
    lines = query_digest(source, query)
    partial = lines.count < cases.summary.count
    every = cases.summary if partial else lines
    sort = "sensitivity" if partial and source.sort != "flip" else source.sort
    observed = source.findings([query["query"]])
    own = [
        rankings.top_section(source, lines),
        rankings.tornado_section(source, query, lines, complete=not partial),
    ]
    sections = [
        *(section for section in own if section.chart or not partial),
        rankings.regions_section(every, query),
        rankings.pairs_section(source, query),
        rankings.network_section(source, cases.nodes, observed, every, sort),
    ]
    if query["threshold"] is not None:
        swing = lines.swing if lines.first("swing") and not (partial or lines.unswung) else None
        sections.insert(0, rankings.threshold_section([query], swing, "Where the answer lies"))
    signed = not partial or source.sort == "sensitivity"
    steepest = (lines if signed else every).first("sensitivity")[:1]
    widest, nearest = [] if partial else lines.first("swing")[:1], every.first("flip")[:1]
    if not partial:
        flip = flip_sentence(query, nearest[0] if nearest else None)
    elif nearest:
        flip = f"The quickest way to flip the conclusion is {cases.smallest_edit}."
    else:
        flip = "No single parameter can flip the conclusion."
    points = [
        *(_steepest_sentence(source, line, signed) for line in steepest),
        *(_swing_sentence(source, lines) for _ in widest),
        source.scope + flip + rankings.left_out(every.unflipped, "admissible region"),
        _effect_sentence(source, every.influential, every.count),
    ]
    names = list(map(label, steepest + widest + nearest))
    return replace(source.headline(query), key_points=points, sections=sections, names=names)


def _effect_sentence(source: ReportReader, influential: int, parameters: int) -> str:
    among = counted(parameters, "selected parameter" if source.narrowed else "parameter")
    if not influential:
        return f"None of the model's {among} has any effect on this answer."
    rest = parameters - influential
    others = f", and {rest:,} {'has' if rest == 1 else 'have'} none" if rest else ""
    return (
        f"{influential:,} of the model's {among} {'has' if influential == 1 else 'have'} an effect "
        f"on this answer{others}."
    )


def _steepest_sentence(source: ReportReader, line: Row, signed: bool) -> str:
    size, rises = line["sensitivity_value"], line["derivative"] > 0
    times = "just" if size == 1 else f"{number(size)} times"
    way = f", in the {'same' if rises else 'opposite'} direction" * signed
    return (
        f"{source.scope}The answer is most sensitive to {label(line)}, which the model puts at "
        f"{number(line['value'])}. A small edit to that number moves the answer "
        f"{times} as far{way}."
    )


def _swing_sentence(source: ReportReader, lines: ParameterRankings) -> str:
    (low, high), widest = apart(*lines.swing), lines.first("swing")[0]
    return (
        f"If any one {'selected ' * source.narrowed}parameter is off by up to "
        f"{rankings.spread_of(source)} of its value, the answer stays between {low} and {high}. "
        f"Such an error matters most in {label(widest)}.{rankings.left_out(lines.unswung, 'swing')}"
    )


def _from_log(log10: float) -> str:
    """Write the probability of the findings, which can be too small for a float."""
    return number(10**log10) if abs(log10) < 300 else f"10 to the power of {log10:.1f}"


def _overview(targets: list[TargetCases], drawn: list[TargetCases], queries: int) -> Article:
    if not targets:
        return Article("No query was answered", "", "There is nothing to rank or draw.")
    lines = [
        [
            str(place),
            cases.event,
            label(cases.top[0]) if cases.top else "none has an effect",
            f"{cases.count:,}",
            cases.answer,
            number(cases.top[0]["sensitivity_value"] if cases.top else 0),
            cases.to_flip(cases.nearest[0]["flip_distance"] if cases.nearest else None),
        ]
        for place, cases in enumerate(targets[:_MOST_LISTED], 1)
    ]
    headings = ["#", "Target", "Most sensitive to", "Cases", "Answer", "Sensitivity", "To flip"]
    note = "The sensitivity value and the flip distance are those of the worst case."
    if len(targets) > len(lines):
        note += f" The other {len(targets) - len(lines):,} targets are in the report's tables."
    title = f"{len(lines):,} of {len(targets):,}" if len(targets) > len(lines) else "Side by side"
    section = Section(
        "The targets", title, note, table=Table.plain(headings, lines, {0, 3, 4, 5, 6})
    )
    explanation = "Each target has a part of its own below."
    if len(targets) > len(drawn):
        explanation = (
            f"{len(drawn)} of the targets each have a part of their own below. To draw another, "
            "analyze it by itself."
        )
    headline = f"{counted(queries, 'query', 'queries')} about {len(targets):,} targets"
    names = [name for cases in targets for name in cases.names]
    return Article(headline, "", explanation, _overall_points(targets), [section], names)


def _overall_points(targets: list[TargetCases]) -> list[str]:
    scope = targets[0].source.scope
    moving = [cases for cases in targets if cases.top]
    # A mean's slopes have units, so they are not compared with those of a probability.
    moving = [cases for cases in moving if cases.typical["probability"] is not None] or moving
    flipping = [cases for cases in targets if cases.nearest]
    points = ["No parameter has any effect on any answer."]
    if moving:
        cases = max(moving, key=lambda each: each.top[0]["sensitivity_value"])
        kind = "answer" if cases.typical["probability"] is None else "probability"
        points = [
            f"The most sensitive {kind} is that for {cases.event}. A small edit to "
            f"{label(cases.top[0])} moves it up to {number(cases.top[0]['sensitivity_value'])} "
            "times as far."
        ]
    if not flipping:
        points.append("No single parameter can flip the conclusion about any target.")
    else:
        some = "each" if len(flipping) == len(targets) else f"{len(flipping):,}"
        cases = min(flipping, key=lambda each: each.nearest[0]["flip_distance"])
        points += [
            f"For {some} of the {len(targets):,} targets, one parameter can flip a conclusion.",
            f"The conclusion about {cases.event} is the closest to flipping. It takes "
            f"{cases.smallest_edit}.",
        ]
    points[-1] += rankings.left_out(max(x.summary.unflipped for x in targets), "admissible region")
    return [scope + points[0], *points[1:]]


def with_failures(
    article: Article, source: ReportReader, first: Sequence[Row], failed: int, queries: int
) -> Article:
    lines = [[query["query"], abridged(query["message"], 1000)] for query in first]
    title = f"{failed:,} of {counted(queries, 'query', 'queries')} got no answer"
    note = f"The first {len(lines)} are listed. All are in {source.file_of('queries')}."
    table = Table.plain(["Case", "What went wrong"], lines)
    section = Section("Failed cases", title, note * (len(lines) < failed), table=table)
    point = f"{title}. Nothing here covers {'it' if failed == 1 else 'them'}: see Failed cases."
    return replace(
        article, key_points=[*article.key_points, point], sections=[*article.sections, section]
    )
