"""What the terminal and the Markdown file say about two reports."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from yodo_cli.report.comparison import Change, Comparison
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import apart, number
from yodo_cli.text import counted
from yodo_cli.views.blocks import Block, Paragraph
from yodo_cli.views.document import Column, Table
from yodo_cli.views.subjects import subject

_QUERY: Column = ("Query", "text")
_PARAMETER: Column = ("Parameter", "text")
_TEXTS: list[Column] = [("Old", "text"), ("New", "text")]
_NUMBERS: list[Column] = [("Old", "number"), ("New", "number"), ("Change", "number")]


class _Trend(NamedTuple):
    title: str
    column: str
    sign: int
    """Of the change in that column."""


_TRENDS = [
    _Trend("Parameters whose sensitivity value rose, in the worst case", "max_sensitivity", 1),
    _Trend("Parameters whose sensitivity value fell, in the worst case", "max_sensitivity", -1),
    _Trend("Parameters whose sensitivity value rose, on average", "mean_sensitivity", 1),
    _Trend("Parameters whose sensitivity value fell, on average", "mean_sensitivity", -1),
]
_SIGN_CHANGE = _Trend("Parameters whose slope changed its sign", "max_sensitivity", 0)


def verdict_of(comparison: Comparison, tolerance: float) -> str:
    beyond = f" beyond {tolerance:g}" if tolerance > 0 else ""
    if not comparison.differs:
        queries = counted(comparison.compared, "query", "queries")
        return f"No differences{beyond}: the reports agree on {queries}."
    kinds = [
        (comparison.conclusions, "conclusion", "conclusions", "flipped"),
        (comparison.answers, "answer", "answers", "changed"),
        (comparison.queries, "query", "queries", "came, went or changed status"),
        (comparison.parameters, "parameter", "parameters", "changed in sensitivity"),
    ]
    parts = [
        f"{counted(len(changes), singular, plural)} {verb}"
        for changes, singular, plural, verb in kinds
        if changes
    ]
    if comparison.measures:
        parts.append(f"{counted(comparison.changed_measures, 'other number')} changed")
    return f"The reports differ{beyond}: {', '.join(parts)}."


def comparison_blocks(comparison: Comparison, tolerance: float, top: int) -> Iterator[Block]:
    """Show the verdict, and the first `top` changes of each kind."""

    def section(
        title: str,
        columns: Sequence[Column],
        changes: list[Change],
        cells: Callable[[Change], list[str]],
    ) -> Iterator[Block]:
        if len(changes) > top:
            title += f" (the first {top:,} of {len(changes):,})"
        if shown := changes[:top]:
            yield Table(title, columns, [cells(change) for change in shown])

    yield Paragraph(verdict_of(comparison, tolerance), "bold")
    yield from section(
        "Flipped conclusions",
        [_QUERY, ("Conclusion on", "text"), *_TEXTS],
        comparison.conclusions,
        _conclusion_cells,
    )
    yield from section(
        "Changed answers",
        [_QUERY, ("Answer", "text"), *_NUMBERS],
        comparison.answers,
        _answer_cells,
    )
    yield from section(
        "Queries that came, went or changed status",
        [_QUERY, *_TEXTS],
        comparison.queries,
        _status_cells,
    )
    targets = {(change["target"], change["target_state"]) for change in comparison.parameters}
    with_target = len(targets) > 1
    columns = [_PARAMETER, *_NUMBERS]
    if with_target:
        columns.insert(1, ("Target", "text"))
    by_trend: dict[_Trend, list[Change]] = {trend: [] for trend in (*_TRENDS, _SIGN_CHANGE)}
    for change in comparison.parameters:
        by_trend[_trend_of(change)].append(change)
    for trend, changes in by_trend.items():
        cells = partial(_parameter_cells, column=trend.column, with_target=with_target)
        yield from section(trend.title, columns, changes, cells)
    for table in dict.fromkeys(change["table"] for change in comparison.measures):
        yield from section(
            f"Changes in {table}",
            [("Line", "text"), ("Column", "text"), *_NUMBERS],
            [change for change in comparison.measures if change["table"] == table],
            _measure_cells,
        )
    yield from section(
        "Edited parameters",
        [_PARAMETER, *_NUMBERS],
        comparison.edits,
        partial(_parameter_cells, column="value", with_target=False),
    )


def _trend_of(change: Change) -> _Trend:
    for trend in _TRENDS:
        old, new = change[f"old_{trend.column}"] or 0, change[f"new_{trend.column}"] or 0
        if trend.sign * (new - old) > 1e-9 * max(old, new):
            return trend
    return _SIGN_CHANGE


def _conclusion_cells(change: Change) -> list[str]:
    return [change["query"], change["target"], change["old_most_likely"], change["new_most_likely"]]


def _answer_cells(change: Change) -> list[str]:
    states = dict.fromkeys((change["old_target_state"], change["new_target_state"]))
    event = _event(change["target"], ", then ".join(filter(None, states)))
    column = "probability" if change["new_expected_value"] is None else "expected_value"
    return [
        change["query"],
        event,
        *_number_cells(change[f"old_{column}"], change[f"new_{column}"]),
    ]


def _status_cells(change: Change) -> list[str]:
    return [change["query"], change["old_status"] or "absent", change["new_status"] or "absent"]


def _parameter_cells(change: Change, column: str, with_target: bool) -> list[str]:
    cells = [label(change)]
    if with_target:
        cells.append(_event(change["target"], change["target_state"]))
    return cells + _number_cells(change[f"old_{column}"], change[f"new_{column}"])


def _measure_cells(change: Change) -> list[str]:
    key = change["key"]
    name = ": ".join(filter(None, (key.get("query"), subject(change["table"], key))))
    return [name, change["column"], *_number_cells(change["old"], change["new"])]


def _event(target: str, state: str | None) -> str:
    return f"{target}={state}" if state else target


def _number_cells(old: float | None, new: float | None) -> list[str]:
    if old is None or new is None:
        values = ["absent" if value is None else number(value) for value in (old, new)]
        return [*values, "added" if old is None else "removed"]
    return [*apart(old, new), number(new - old, signed=True)]
