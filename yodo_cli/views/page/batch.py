"""What the page says about one target over the cases of a batch."""

from collections.abc import Sequence
from dataclasses import replace

from yodo_cli.report.keys import label
from yodo_cli.report.measures import PARAMETER_SORTS
from yodo_cli.report.numbers import number
from yodo_cli.text import counted
from yodo_cli.views.document import Article, Bar, Chart, Item, Key, Ranking, Section, Table
from yodo_cli.views.page import rankings
from yodo_cli.views.page.cases import TargetCases, query_digest, slopes_of, value_of
from yodo_cli.views.page.plots import HeatMap
from yodo_cli.views.scales import INK, PALE, Axis
from yodo_cli.views.wording import abridged, answer_text, quantity, question, verdict

_HEAT_ROWS = 15
_HEAT_COLUMNS = 20


def cases_article(cases: TargetCases) -> Article:
    source = cases.source
    observed = source.findings(cases.ids if len(cases.ids) == cases.count else None)
    sections = [
        *_threshold_section(cases),
        _summary_section(cases),
        *_heat_section(cases),
        rankings.regions_section(cases.summary, None),
        _cases_section(cases),
        *_worst_case_sections(cases),
        rankings.network_section(source, cases.nodes, observed, cases.summary, "sensitivity", True),
    ]
    explanation = (
        f"This is {quantity(cases.typical)} over {counted(cases.count, 'case')}, each with its own "
        f"observations and its own conclusion."
    )
    points = [_answers_sentence(cases), _steepest_sentence(cases), _flip_sentence(cases)]
    return Article(
        question(cases.typical), cases.answer, explanation, points, sections, cases.names
    )


def _answers_sentence(cases: TargetCases) -> str:
    query, counts = cases.by_fragility[0], cases.conclusions.most_common()
    commonest = [f"{verdict(query, each)[1]} in {counted(n, 'case')}" for each, n in counts[:5]]
    rest = sum(n for _, n in counts[5:])
    conclusions = ", ".join(commonest + [f"others in {rest:,}"] * bool(rest))
    if len(counts) == 1:
        conclusions = f"{verdict(query)[1]} in every case"
    ends = [f"{cases.name(query['query'])} ({answer_text(query)})" for query in cases.extremes]
    spread = f" The answer is lowest in case {ends[0]} and highest in case {ends[1]}."
    return rankings.sentence(
        f"{verdict(query)[0]} is {conclusions}.{spread * (' to ' in cases.answer)}"
    )


def _steepest_sentence(cases: TargetCases) -> str:
    parameter = "selected parameter" if cases.source.narrowed else "parameter"
    if not cases.top:
        return f"No {parameter} has any effect on the answer in any case."
    line, worst = cases.top[0], cases.name(cases.top[0]["worst_query"])
    return (
        f"The {parameter} with the strongest effect is {label(line)}, which the model puts at "
        f"{number(line['value'])}. A small edit to it moves the answer "
        f"{number(line['sensitivity_value'])} times as far in case {worst}, and "
        f"{number(line['mean_sensitivity'])} times as far on average."
    )


def _flip_sentence(cases: TargetCases) -> str:
    scope = cases.source.scope
    missing = rankings.left_out(cases.summary.unflipped, "admissible region")
    if not cases.nearest:
        return f"{scope}No single parameter can flip the conclusion in any case.{missing}"
    first, second = cases.by_fragility[:2]
    # Two cases can be equally close, each through another parameter.
    tied = first["min_flip_distance"] == second["min_flip_distance"]
    which = "at least one case" if tied else f"case {cases.name(first['query'])}"
    return (
        f"{scope}The quickest way to flip a conclusion is {cases.smallest_edit}. That changes it "
        f"in {which}.{missing}"
    )


def _threshold_section(cases: TargetCases) -> list[Section]:
    if cases.typical["threshold"] is None:
        return []
    listed = sorted(cases.by_fragility, key=value_of, reverse=True)
    title = f"The {len(listed)} of {cases.count:,} cases that are closest to flipping"
    title = "The answer in each case" if len(listed) == cases.count else title
    return [rankings.threshold_section(listed, None, title)]


def _summary_section(cases: TargetCases) -> Section:
    heading = "What the answers rest on"
    if not cases.top:
        return Section(heading, "", "No parameter has any effect in any case.")
    measure = PARAMETER_SORTS["sensitivity"].described
    title = f"Top {counted(len(cases.top), 'parameter')} by {measure} in their worst case"
    note = (
        "Each line is about editing one probability in the model, and covers every case. A dot far "
        "from the end of its bar means that the parameter matters much in only a few cases."
    )
    columns = ("value", "mean_sensitivity", "sensitivity_value")
    items = [
        Item(
            label(line),
            [*(number(line[name]) for name in columns), cases.name(line["worst_query"])],
            [Bar(0, line["sensitivity_value"], PALE)],
            line["mean_sensitivity"],
        )
        for line in cases.top
    ]
    keys = [Key("In its worst case", PALE), Key("Mean over the cases", INK, "dot")]
    axis = Axis.from_zero("Sensitivity value", (line["sensitivity_value"] for line in cases.top))
    bars = Ranking("Parameter", ["Value", "Mean", "Worst", "Worst case"], items, axis, keys)
    return Section(heading, title, note, replace(bars, name="summary"))


def _heat_section(cases: TargetCases) -> list[Section]:
    top, count = cases.top[:_HEAT_ROWS], cases.count
    if not top:
        return []
    note = "Orange: raising the parameter raises the answer. Blue: it lowers it."
    if count <= _HEAT_COLUMNS:
        ids, which = cases.ids, "each case"
    else:
        fragile = [query["query"] for query in cases.by_fragility]
        ids = list(dict.fromkeys([*(line["worst_query"] for line in top), *fragile]))
        ids, which = ids[:_HEAT_COLUMNS], f"{_HEAT_COLUMNS} of the {count:,} cases"
        note += " Shown are these parameters' worst cases, then the cases closest to flipping."
    slopes = slopes_of(cases.source, top, ids)
    if any(None in row for row in slopes):
        note += (
            " A dot stands for a slope that the report does not hold, since the parameter is not "
            f"among that case's top {cases.source.options['keep']}. To fill those in, "
            "run again with --keep all."
        )
    title = f"Heat map: the slope of the top {counted(len(top), 'parameter')} in {which}"
    chart = Chart(
        "heat-map",
        HeatMap(list(map(label, top)), list(map(cases.name, ids)), slopes).draw,
        reflows=False,
    )
    return [Section("Which parameter matters in which case", title, note, chart)]


def _cases_section(cases: TargetCases) -> Section:
    count, listed = cases.count, cases.by_fragility
    lines = [
        [
            cases.name(query["query"]),
            abridged(query["given"]) or "nothing",
            verdict(query)[1] + " (a tie)" * bool(query["tie"]),
            answer_text(query),
            cases.to_flip(query["min_flip_distance"]),
        ]
        for query in listed
    ]
    table = Table.plain(["Case", "Observed", "Conclusion", "Answer", "To flip"], lines, {3, 4})
    if count == len(listed):
        return Section("The cases", "Closest to flipping first", "", table=table)
    title = f"The {len(listed)} of {count:,} that are closest to flipping"
    note = f"All are in {cases.source.file_of('queries')}."
    return Section("The cases", title, note, table=table)


def _worst_case_sections(cases: TargetCases) -> Sequence[Section]:
    """Draw the tornado and the pairs, which need one answer to start from."""
    if not cases.top:
        return []
    source, name = cases.source, cases.top[0]["worst_query"]
    [query] = source.table("queries", [name]).to_pylist()
    lines = query_digest(source, query)
    sections = [
        rankings.tornado_section(source, query, lines, lines.count == cases.summary.count),
        rankings.pairs_section(source, query),
    ]
    return [
        replace(
            section,
            heading=f"{section.heading}, in the most sensitive case",
            title=f"{section.title}, in case {cases.name(name)}",
        )
        for section in sections
        if section.chart
    ]
