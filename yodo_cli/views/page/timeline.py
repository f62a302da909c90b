"""What the page says about a target that is asked in the slices of a dynamic network."""

from collections.abc import Mapping, Sequence

import numpy as np

from yodo_cli.report.columns import Row, take, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import number
from yodo_cli.report.rows import among
from yodo_cli.text import counted
from yodo_cli.views.document import Article, Chart, Section
from yodo_cli.views.page.canvas import Point
from yodo_cli.views.page.cases import TargetCases, slopes_of, value_of
from yodo_cli.views.page.plots import LineChart
from yodo_cli.views.page.rankings import sentence
from yodo_cli.views.page.source import ReportReader
from yodo_cli.views.scales import Axis, LogAxis
from yodo_cli.views.wording import quantity, question, verdict

_LINES = 5
_RUNS = 6
_SMALL = 0.2
"""A slope of unknown sign may leave a gap if it is below this share of the steepest."""


def timelines(source: ReportReader, targets: Sequence[TargetCases]) -> list[dict[int, TargetCases]]:
    """Group the targets that differ only in their slice, and list each group in order of time."""
    groups: dict[tuple[object, ...], dict[int, TargetCases]] = {}
    for cases in targets:
        times = {source.nodes[name].get("slice") for name in cases.nodes}
        if len(times) == 1 and (time := times.pop()) is not None:
            text, *rest = TargetCases.key(cases.entry)
            groups.setdefault((_timeless(cases, text), *rest), {})[time] = cases
    return [dict(sorted(group.items())) for group in groups.values() if len(group) > 1]


def _timeless(cases: TargetCases, text: str) -> str:
    """Put `Wear@t` for the target's `Wear@3` in a text."""
    for name in cases.nodes:
        text = text.replace(name, f"{cases.source.nodes[name]['base']}@t")
    return text


def timeline_article(slices: Mapping[int, TargetCases]) -> Article:
    first, *_, last = slices
    query = dict(slices[last].typical)
    query["target"] = _timeless(slices[last], query["target"])
    if all(cases.count == 1 for cases in slices.values()):
        given = {cases.by_fragility[0]["given"] for cases in slices.values()}
        query["given"] = given.pop() if len(given) == 1 else "case"
    low = [(time, value_of(cases.extremes[0])) for time, cases in slices.items()]
    high = [(time, value_of(cases.extremes[1])) for time, cases in slices.items()]
    lines = {"In the highest case": high, "In the lowest case": low} if low != high else {"": low}
    heights = [y for _, y in low + high] + [query["threshold"]] * (query["threshold"] is not None)
    time = Axis("Slice", first, last, whole=True)
    chart = LineChart(lines, time, LogAxis.around("The answer", heights), query["threshold"])
    title, shown = f"The answer in {len(slices):,} slices", Chart("answer-over-time", chart.draw)
    top = _top_parameters(slices)
    sections = [Section("The answer over time", title, "", shown)]
    sections += [_slopes_section(slices, top, time)] if top else []
    (start, least), (end, most) = min(low, key=_height), max(high, key=_height)
    points = [
        f"The answer is lowest in slice {start} ({number(least)}) and highest in slice {end} "
        f"({number(most)})."
        if number(least) != number(most)
        else f"The answer is {number(most)} in every slice.",
        _conclusions_sentence(slices),
        *(
            f"{slices[last].source.scope}The answer is most sensitive to {label(line)}, in slice "
            f"{line['slice']}. There a small edit to it moves the answer "
            f"{number(line['sensitivity_value'])} times as far."
            for line in top[:1]
        ),
    ]
    span = " to ".join(dict.fromkeys(map(number, (least, most))))
    explanation = (
        f"This is {quantity(query)} for t from {first} to {last}. To see another slice than "
        f"{last} in full, analyze it by itself."
    )
    return Article(question(query), span, explanation, points, sections, [*map(label, top[:1])])


def _height(point: Point) -> float:
    return point[1]


def _conclusions_sentence(slices: Mapping[int, TargetCases]) -> str:
    runs: list[tuple[str, int]] = []
    for time, cases in slices.items():
        holds = verdict(cases.by_fragility[0])[1]
        holds = holds if len(cases.conclusions) == 1 else "different from case to case"
        runs += [(holds, time)] * (not runs or runs[-1][0] != holds)
    words = ", then ".join(f"{holds} from slice {time}" for holds, time in runs[:_RUNS])
    if len(runs) == 1:
        words = f"{runs[0][0]} in every slice"
    elif len(runs) > _RUNS:
        words += f", and changes {counted(len(runs) - _RUNS, 'more time')}"
    topic = _timeless(slices[time], verdict(slices[time].by_fragility[0])[0])
    return sentence(f"{topic} is {words}.")


def _key(line: Row) -> tuple[str, int, str]:
    return line["node"], line["row"], line["state"]


def _top_parameters(slices: Mapping[int, TargetCases]) -> list[Row]:
    """Find the parameters with the steepest slope in any slice, each with that `slice`."""
    lines = [
        {**line, "slice": time}
        for time, cases in slices.items()
        for line in cases.summary.first("sensitivity")[:_LINES]
    ]
    best: dict[tuple[str, int, str], Row] = {}
    for line in sorted(lines, key=lambda line: -line["sensitivity_value"]):
        best.setdefault(_key(line), line)
    return list(best.values())[:_LINES]


def _slopes_section(slices: Mapping[int, TargetCases], top: Sequence[Row], time: Axis) -> Section:
    """Draw slopes if the report has all that matter, or else their sizes from the summary."""
    source, sizes = slices[min(slices)].source, {}
    for piece in source.pieces("summary"):
        own = among(piece, "node", [line["node"] for line in top])
        near = np.isin(to_integers(own["row"]), [line["row"] for line in top])
        for line in take(own, np.flatnonzero(near)).to_pylist():
            sizes[TargetCases.key(line), _key(line)] = line["max_sensitivity"]
    heights = [
        [sizes[TargetCases.key(x.entry), _key(line)] for x in slices.values()] for line in top
    ]
    measure, note = "sensitivity value", "Each is that of the worst case in its slice."
    if all(cases.count == 1 for cases in slices.values()):
        ids = [cases.by_fragility[0]["query"] for cases in slices.values()]
        slopes = np.where(heights, np.array(slopes_of(source, top, ids), np.float64), 0.0)
        note = "The report lacks some signs. To draw them, run again with --keep all."
        unknown = np.array(heights)[np.isnan(slopes)]
        if unknown.max(initial=0) <= _SMALL * top[0]["sensitivity_value"]:
            heights, measure = slopes.tolist(), "slope"
            note = "Above 0, raising the parameter raises that slice's answer."
            note += " A gap is a small slope that --keep all would store." * bool(unknown.size)
    lines = {
        label(x): list(zip(slices, own, strict=True)) for x, own in zip(top, heights, strict=True)
    }
    axis = Axis.around(measure.capitalize(), [0.0, *np.ravel(heights)])
    title = (
        f"The {measure} in each slice, for the {counted(len(top), 'parameter')} with the largest"
    )
    chart = Chart("slopes-over-time", LineChart(lines, time, axis).draw)
    return Section("What matters when", title, note, chart)
