"""What `analyze` says about one target over the cases of a batch."""

from dataclasses import replace

from yodo_cli.report.keys import label
from yodo_cli.report.measures import FLIP, SENSITIVITY
from yodo_cli.report.numbers import number
from yodo_cli.text import counted
from yodo_cli.views.document import Article, Chart, Section
from yodo_cli.views.studies.analyze_query import effect_sentence, pairs_sections, smallest_edit
from yodo_cli.views.studies.framing import target_headline
from yodo_cli.views.studies.parameter_sections import closest_of_target, worst_case_sections
from yodo_cli.views.studies.parameters import rank_query, slopes_of
from yodo_cli.views.studies.summaries import SummarisedCases
from yodo_cli.views.studies.targets import value_of
from yodo_cli.views.wording import answer_text

_HEAT_MAP_ROWS = 15
_HEAT_MAP_COLUMNS = 20


def cases_article(cases: SummarisedCases) -> Article:
    article = replace(
        target_headline(cases),
        lead=[effect_sentence(cases.reader, cases.summary)],
        sections=worst_case_sections(cases, "summary"),
    )
    return _with_charts(article, cases) if cases.reader.detail.full else article


def _with_charts(article: Article, cases: SummarisedCases) -> Article:
    """Add what only the page has room for."""
    from yodo_cli.views.studies.parameter_charts import network_section, regions_section

    reader, summary = cases.reader, cases.summary
    # The summary holds only these two measures.
    shading = FLIP if reader.sort == FLIP else SENSITIVITY
    sections = [
        *_threshold_sections(cases),
        *article.sections,
        *_heat_map_sections(cases),
        regions_section(reader, summary, None),
        closest_of_target(cases),
        *_worst_query_sections(cases),
        network_section(
            reader, cases.target["nodes"], cases.evidence(), summary, shading, batch=True
        ),
    ]
    points = []
    if cases.varies:
        lowest, highest = (
            f"{cases.case_name(query['query'])} ({answer_text(query)})"
            for query in (cases.lowest, cases.highest)
        )
        points.append(f"The answer is lowest in case {lowest} and highest in case {highest}.")
    steepest = summary.first(SENSITIVITY)
    if steepest:
        points.append(
            f"{reader.scope}The result is most sensitive to {label(steepest)}, whose nominal value "
            f"is {number(steepest['value'])}. Its sensitivity value is "
            f"{number(steepest['sensitivity_value'])} in case "
            f"{cases.case_name(steepest['worst_query'])}, and "
            f"{number(steepest['mean_sensitivity'])} on average."
        )
    points.append(reader.about_flips(_flip_sentence(cases), summary.without_region))
    names = [label(row) for row in (steepest, summary.first(FLIP)) if row]
    return replace(article, key_points=points, sections=sections, names=names)


def _flip_sentence(cases: SummarisedCases) -> str:
    nearest = cases.summary.first(FLIP)
    if nearest is None:
        return "No single parameter can flip the conclusion in any case."
    first, second = cases.closest[:2]
    # Two cases can be equally close, each through another parameter.
    tied = first["min_flip_distance"] == second["min_flip_distance"]
    which = "at least one case" if tied else f"case {cases.case_name(first['query'])}"
    return (
        f"The quickest way to flip a conclusion is {smallest_edit(nearest)}. That changes it in "
        f"{which}."
    )


def _threshold_sections(cases: SummarisedCases) -> list[Section]:
    from yodo_cli.views.studies.parameter_charts import threshold_section

    if cases.target["threshold"] is None:
        return []
    listed = sorted(cases.closest, key=value_of, reverse=True)
    title = "The answer in each case"
    if len(listed) < cases.count:
        title = f"The {len(listed)} of {cases.count:,} cases that are closest to flipping"
    return [threshold_section(listed, None, title)]


def _heat_map_sections(cases: SummarisedCases) -> list[Section]:
    from yodo_cli.views.page.plots import HeatMap

    reader, parameters = cases.reader, cases.worst[:_HEAT_MAP_ROWS]
    if not parameters:
        return []
    note = "Orange: raising the parameter raises the answer. Blue: it lowers it."
    ids, which = cases.ids, "each case"
    if ids is None or len(ids) > _HEAT_MAP_COLUMNS:
        worst = [row["sort_query"] for row in parameters]
        closest = [query["query"] for query in cases.closest]
        ids = list(dict.fromkeys([*worst, *closest]))[:_HEAT_MAP_COLUMNS]
        which = f"{len(ids)} of the {cases.count:,} cases"
        note += " Shown are these parameters' worst cases, then the cases closest to flipping."
    slopes = slopes_of(reader, parameters, ids)
    if any(None in row for row in slopes):
        note += (
            " A dot stands for a slope that the report does not hold, since the parameter is not "
            f"among that case's top {reader.report.options['keep']}. To fill those in, run again "
            "with --keep all."
        )
    title = f"Heat map: the slope of the top {counted(len(parameters), 'parameter')} in {which}"
    heat_map = HeatMap(list(map(label, parameters)), list(map(cases.case_name, ids)), slopes)
    chart = Chart("heat-map", heat_map.draw, reflows=False)
    return [Section("Which parameter matters in which case", title, note, chart)]


def _worst_query_sections(cases: SummarisedCases) -> list[Section]:
    """Plot the tornado and the pairs, which need one answer, in the top parameter's worst case."""
    from yodo_cli.views.studies.parameter_charts import tornado_section

    if not cases.worst:
        return []
    reader = cases.reader
    query = reader.query(cases.worst[0]["sort_query"], named_in="summary")
    kept = rank_query(reader, query)
    tornado = tornado_section(reader, query, kept, complete=kept.count == cases.summary.count)
    return [
        replace(
            section,
            heading=f"{section.heading}, in the worst case",
            title=f"{section.title}, in case {cases.case_name(query['query'])}",
        )
        for section in [tornado, *pairs_sections(reader, query)]
        if section.chart
    ]
