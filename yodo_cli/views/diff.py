"""What the terminal and the Markdown file say about two reports."""

from collections.abc import Callable, Iterator, Sequence

from yodo_cli.report.comparison import Change, Comparison
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import apart, number
from yodo_cli.text import counted
from yodo_cli.views.blocks import Block, Paragraph
from yodo_cli.views.document import Column, Table
from yodo_cli.views.subjects import subject

_OLD_AND_NEW: list[Column] = [("Old", "number"), ("New", "number")]


def verdict_of(found: Comparison, tolerance: float) -> str:
    beyond = f" beyond {tolerance:g}" * (tolerance > 0)
    if not found.differs:
        queries = counted(found.compared, "query", "queries")
        return f"No differences{beyond}: the reports agree on {queries}."
    counts = [
        (found.conclusions, "conclusion", "conclusions", "flipped"),
        (found.answers, "answer", "answers", "changed"),
        (found.queries, "query", "queries", "came, went or changed status"),
        (found.parameters, "parameter", "parameters", "changed in sensitivity"),
    ]
    parts = [
        f"{counted(len(lines), one, many)} {verb}" for lines, one, many, verb in counts if lines
    ]
    parts += [f"{counted(found.changed_measures, 'other number')} changed"] * bool(found.measures)
    return f"The reports differ{beyond}: {', '.join(parts)}."


def comparison_blocks(found: Comparison, tolerance: float, top: int) -> Iterator[Block]:
    def section(
        title: str,
        columns: Sequence[Column],
        lines: list[Change],
        cells: Callable[[Change], list[str]],
    ) -> Iterator[Block]:
        if lines[:top]:
            cut = f" (the first {top:,} of {len(lines):,})" * (len(lines) > top)
            yield Table(title + cut, columns, [cells(line) for line in lines[:top]])

    yield Paragraph(verdict_of(found, tolerance), "bold")
    query: Column = ("Query", "text")
    words: list[Column] = [("Old", "text"), ("New", "text")]
    yield from section(
        "Flipped conclusions",
        [query, ("Conclusion on", "text"), *words],
        found.conclusions,
        lambda x: [x["query"], x["target"], x["old_most_likely"], x["new_most_likely"]],
    )
    yield from section(
        "Changed answers",
        [query, ("Answer", "text"), *_OLD_AND_NEW, ("Change", "number")],
        found.answers,
        lambda x: [
            x["query"],
            _event(x),
            *_moved(x, "probability" if x["new_expected_value"] is None else "expected_value"),
        ],
    )
    yield from section(
        "Queries that came, went or changed status",
        [query, *words],
        found.queries,
        lambda x: [x["query"], x["old_status"] or "absent", x["new_status"] or "absent"],
    )
    several = len({(line["target"], line["target_state"]) for line in found.parameters}) > 1
    target: list[Column] = [("Target", "text")] * several
    columns: list[Column] = [("Parameter", "text"), *target, *_OLD_AND_NEW, ("Change", "number")]
    groups: dict[str, list[Change]] = {title: [] for title, _, _ in _TRENDS}
    for line in found.parameters:
        groups[_trend(line)].append(line)
    for title, name, _ in _TRENDS:

        def cells(line: Change, name: str = name) -> list[str]:
            event = "=".join(filter(None, (line["target"], line["target_state"])))
            return [label(line), *[event] * several, *_moved(line, name)]

        yield from section(title, columns, groups[title], cells)
    for table in dict.fromkeys(line["table"] for line in found.measures):
        yield from section(
            f"Changes in {table}",
            [("Line", "text"), ("Column", "text"), *_OLD_AND_NEW, ("Change", "number")],
            [line for line in found.measures if line["table"] == table],
            lambda x: [_line(x["table"], x["key"]), x["column"], *_numbers(x["old"], x["new"])],
        )
    yield from section(
        "Edited parameters",
        [("Parameter", "text"), *_OLD_AND_NEW, ("Change", "number")],
        found.edits,
        lambda x: [label(x), *_moved(x, "value")],
    )


_TRENDS = [
    ("Parameters whose sensitivity value rose, in the worst case", "max_sensitivity", 1),
    ("Parameters whose sensitivity value fell, in the worst case", "max_sensitivity", -1),
    ("Parameters whose sensitivity value rose, on average", "mean_sensitivity", 1),
    ("Parameters whose sensitivity value fell, on average", "mean_sensitivity", -1),
    ("Parameters whose slope changed its sign", "max_sensitivity", 0),
]


def _trend(line: Change) -> str:
    for title, name, sign in _TRENDS:
        old, new = line[f"old_{name}"] or 0, line[f"new_{name}"] or 0
        if sign * (new - old) > 1e-9 * max(old, new):
            return title
    return _TRENDS[-1][0]


def _event(line: Change) -> str:
    states = dict.fromkeys((line["old_target_state"], line["new_target_state"]))
    return "=".join(filter(None, (line["target"], ", then ".join(filter(None, states)))))


def _moved(line: Change, name: str) -> list[str]:
    return _numbers(line[f"old_{name}"], line[f"new_{name}"])


def _line(table: str, key: Change) -> str:
    return ": ".join(filter(None, (key.get("query"), subject(table, key))))


def _numbers(old: float | None, new: float | None) -> list[str]:
    if old is None or new is None:
        shown = ["absent" if value is None else number(value) for value in (old, new)]
        return [*shown, "added" if old is None else "removed"]
    return [*apart(old, new), number(new - old, signed=True)]
