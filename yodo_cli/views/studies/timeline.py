"""What the page says about a target that is asked in the slices of a dynamic network."""

from collections.abc import Mapping, Sequence
from operator import itemgetter

import numpy as np

from yodo_cli.analysis.ranking import rank_order
from yodo_cli.report.columns import Row, take, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.measures import SENSITIVITY, SLOPE
from yodo_cli.report.numbers import number
from yodo_cli.report.rows import among
from yodo_cli.text import counted
from yodo_cli.views.document import Article, Chart, Section, capitalised
from yodo_cli.views.page.plots import LineChart
from yodo_cli.views.scales import Axis, LogAxis
from yodo_cli.views.studies.parameters import slopes_of
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.summaries import SummarisedCases
from yodo_cli.views.studies.targets import target_key, value_of
from yodo_cli.views.wording import quantity, question, topic_and_outcome

TargetBySlice = Mapping[int, SummarisedCases]
"""Targets that differ only in their slice, by slice and in the order of time."""

_MOST_PARAMETERS = 5
_MOST_PERIODS = 6
_NEGLIGIBLE = 0.2
"""A slope of unknown sign may leave a gap if it is below this fraction of the steepest."""


def timelines(reader: ReportReader, targets: Sequence[SummarisedCases]) -> list[TargetBySlice]:
    groups: dict[tuple[object, ...], dict[int, SummarisedCases]] = {}
    for cases in targets:
        times = {reader.nodes[name].get("slice") for name in cases.target["nodes"]}
        if len(times) == 1 and (time := times.pop()) is not None:
            key = target_key({**cases.target, "target": _timeless(cases, cases.target["target"])})
            groups.setdefault(key, {})[time] = cases
    return [dict(sorted(group.items())) for group in groups.values() if len(group) > 1]


def _timeless(cases: SummarisedCases, text: str) -> str:
    """Put `Wear@t` for the target's `Wear@3` in a text."""
    for name in cases.target["nodes"]:
        text = text.replace(name, f"{cases.reader.nodes[name]['base']}@t")
    return text


def _has_one_query_per_slice(slices: TargetBySlice) -> bool:
    return all(cases.count == 1 for cases in slices.values())


def _typical_query(slices: TargetBySlice) -> Row:
    """Give a query that stands in words for those of all slices."""
    last = slices[max(slices)]
    query = dict(last.typical)
    for name in ("target", "target_node"):
        if query.get(name):
            query[name] = _timeless(last, query[name])
    if _has_one_query_per_slice(slices):
        evidence = {cases.only_query["given"] for cases in slices.values()}
        if len(evidence) == 1:
            [query["given"]] = evidence
    return query


def timeline_article(slices: TargetBySlice) -> Article:
    first, last = min(slices), max(slices)
    query, reader = _typical_query(slices), slices[last].reader
    lowest = [(time, value_of(cases.lowest)) for time, cases in slices.items()]
    highest = [(time, value_of(cases.highest)) for time, cases in slices.items()]
    curves = {"In the highest case": highest, "In the lowest case": lowest}
    if lowest == highest:
        curves = {"": lowest}
    heights = [value for _, value in lowest + highest]
    if query["threshold"] is not None:
        heights.append(query["threshold"])
    time_axis = Axis("Slice", first, last, whole=True)
    chart = LineChart(curves, time_axis, LogAxis.around("The answer", heights), query["threshold"])
    title = f"The answer in {len(slices):,} slices"
    sections = [Section("The answer over time", title, "", Chart("answer-over-time", chart.draw))]

    time_of_low, low = min(lowest, key=itemgetter(1))
    time_of_high, high = max(highest, key=itemgetter(1))
    if number(low) == number(high):
        answer_range = number(high)
        points = [f"The answer is {number(high)} in every slice."]
    else:
        answer_range = f"{number(low)} to {number(high)}"
        points = [
            f"The answer is lowest in slice {time_of_low} ({number(low)}) and highest in slice "
            f"{time_of_high} ({number(high)})."
        ]
    points.append(_conclusions_sentence(slices))

    names = []
    if top := _top_parameters(slices):
        sections.append(_slopes_section(reader, slices, top, time_axis))
        names.append(label(top[0]))
        points.append(
            f"{reader.scope}The result is most sensitive to {label(top[0])}, in slice "
            f"{top[0]['slice']}. Its sensitivity value there is "
            f"{number(top[0]['sensitivity_value'])}."
        )
    explanation = (
        f"This is {quantity(query)} for t from {first} to {last}. To see another slice than "
        f"{last} in full, analyze it by itself."
    )
    return Article(
        question(query),
        answer_range,
        explanation,
        key_points=points,
        sections=sections,
        names=names,
    )


def _conclusions_sentence(slices: TargetBySlice) -> str:
    # Each period is an outcome, and the slice from which it holds.
    periods: list[tuple[str, int]] = []
    for time, cases in slices.items():
        topic, outcome = topic_and_outcome(cases.lowest)
        topic = _timeless(cases, topic)
        if len(cases.conclusions) > 1:
            outcome = "different from case to case"
        if not periods or periods[-1][0] != outcome:
            periods.append((outcome, time))
    if len(periods) == 1:
        return f"{capitalised(topic)} is {outcome} in every slice."
    history = ", then ".join(f"{text} from slice {time}" for text, time in periods[:_MOST_PERIODS])
    if len(periods) > _MOST_PERIODS:
        history += f", and changes {counted(len(periods) - _MOST_PERIODS, 'more time')}"
    return f"{capitalised(topic)} is {history}."


def _parameter_key(row: Row) -> tuple[str, int, str]:
    return row["node"], row["row"], row["state"]


def _top_parameters(slices: TargetBySlice) -> list[Row]:
    """Find the parameters with the steepest slope in any slice, each with that `slice`."""
    rows = [
        {**row, "slice": time}
        for time, cases in slices.items()
        for row in cases.summary.top(SENSITIVITY)[:_MOST_PARAMETERS]
    ]
    steepest: dict[tuple[str, int, str], Row] = {}
    for position in rank_order(-np.array([row["sensitivity_value"] for row in rows])):
        steepest.setdefault(_parameter_key(rows[position]), rows[position])
    return list(steepest.values())[:_MOST_PARAMETERS]


def _slopes_section(
    reader: ReportReader, slices: TargetBySlice, top: Sequence[Row], time_axis: Axis
) -> Section:
    """Plot slopes if the report has all that matter, or else their sizes from the summary."""
    sizes = {}
    for piece in reader.pieces("summary"):
        of_nodes = among(piece, "node", [row["node"] for row in top])
        wanted = np.isin(to_integers(of_nodes["row"]), [row["row"] for row in top])
        for row in take(of_nodes, np.flatnonzero(wanted)).to_pylist():
            sizes[target_key(row), _parameter_key(row)] = row["max_sensitivity"]
    # On the axes [parameter, slice].
    heights = np.array(
        [[sizes[target_key(c.target), _parameter_key(row)] for c in slices.values()] for row in top]
    )
    measure, note = SENSITIVITY.name, "Each is that of the worst case in its slice."
    if _has_one_query_per_slice(slices):
        ids = [cases.only_query["query"] for cases in slices.values()]
        slopes = np.where(heights, np.array(slopes_of(reader, top, ids), np.float64), 0.0)
        unsigned = heights[np.isnan(slopes)]
        note = "The report lacks some signs. To plot them, run again with --keep all."
        if unsigned.max(initial=0) <= _NEGLIGIBLE * top[0]["sensitivity_value"]:
            heights, measure = slopes, SLOPE.name
            note = "Above 0, raising the parameter raises that slice's answer."
            if unsigned.size:
                note += " A gap is a small slope that --keep all would store."
    curves = {
        label(row): list(zip(slices, values, strict=True))
        for row, values in zip(top, heights.tolist(), strict=True)
    }
    axis = Axis.around(capitalised(measure), [0.0, *heights.ravel()])
    title = (
        f"The {measure} in each slice, for the {counted(len(top), 'parameter')} with the largest"
    )
    chart = Chart("slopes-over-time", LineChart(curves, time_axis, axis).draw)
    return Section("What matters when", title, note, chart)
