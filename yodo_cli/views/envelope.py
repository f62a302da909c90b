"""The terminal view of `explain` for a utility: the strategies' lines, and their envelope."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from rich.console import Console

from yodo_cli.report.columns import Row
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.report.numbers import towards
from yodo_cli.studies.envelope import Envelope
from yodo_cli.views.blocks import Block, Paragraph, Picture, heading, note
from yodo_cli.views.document import Column, Table
from yodo_cli.views.plots import (
    PlotMark,
    PlotRange,
    axis_around,
    draw_lines,
    marks_for,
    plot_width,
    short,
)
from yodo_cli.views.wording import answer_text, question

_DRAWN, _LISTED = 7, 21
"""Strategies, around the one that is best now."""


def envelope_blocks(found: Envelope) -> Iterator[Block]:
    [query], [line] = found.tables["queries"].to_pylist(), found.tables["parameters"].to_pylist()
    yield heading(f"{question(query)} = {answer_text(query)}")
    yield Paragraph(f"The best strategy: {query['most_likely']}. {query['message'] or ''}")
    yield heading(f"x is {label(line)}, now {short(line['value'])}.")
    if not is_payoff(line):
        yield Paragraph("The rest of the row keeps its proportions.")
    if line["copies"] > 1:
        yield Paragraph(f"All {line['copies']:,} copies of x move together.")
    drawn, listed = _around(found, _DRAWN), _around(found, _LISTED)
    *letters, best = marks_for(len(drawn) + 1, len(drawn))
    marks = dict(zip(drawn, letters, strict=True))
    yield heading("The expected utility of each strategy against x, and the best of them (*)")
    yield Picture(partial(_plot, found, marks, best, line["value"]))
    pieces = found.tables["function"].to_pylist()
    columns: list[Column] = [("Line", "fixed"), ("Best from", "number"), ("to", "number")]
    cells = [
        [
            marks.get(at, ("", ""))[0],
            *_ends(pieces[at]),
            pieces[at]["strategy"] + " (now)" * (at == found.current),
        ]
        for at in listed
    ]
    yield Table("", [*columns, ("Strategy", "text")], cells)
    if len(listed) < len(pieces):
        yield note(f"These are the nearest of {len(pieces):,} strategies. --json has them all.")
    if is_payoff(line):
        yield note(
            "x has no bounds of its own, so the first and the last strategy may hold further."
        )


def _around(found: Envelope, count: int) -> range:
    first = max(min(found.current - count // 2, len(found.pieces) - count), 0)
    return range(first, min(first + count, len(found.pieces)))


def _ends(piece: Row) -> list[str]:
    """Write the range of a strategy, rounded inwards."""
    return [towards(piece["low"], piece["high"]), towards(piece["high"], piece["low"])]


def _plot(
    found: Envelope, marks: dict[int, PlotMark], top: PlotMark, value: float, screen: Console
) -> None:
    across, now = PlotRange(*found.windows[0]), found.pieces[found.current]
    values = across.values(plot_width(screen))
    best, lines = found.best(values)[0], []
    for at, mark in marks.items():
        lines.append(
            (np.array([found.diagram.value(found.pieces[at].strategy, x) for x in values]), mark)
        )
    # Far below the envelope a line says nothing, and would squeeze the rest together.
    low, high = np.nanmin(best), np.nanmax(best)
    up = axis_around(max(np.nanmin([own for own, _ in lines]), low - (high - low) / 2), high)
    lines = [(np.where(own < up.low, np.nan, own), mark) for own, mark in lines]
    strips = [("^", value, value, "current"), ("=", now.low, now.high, "admissible")]
    draw_lines(screen, [*lines, (best, top)], -1, (across, up), value, strips)
