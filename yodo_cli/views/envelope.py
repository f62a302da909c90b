"""The terminal view of `explain` for a utility: each strategy's function, and their envelope."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from rich.console import Console

from yodo_cli.report.explanations import EnvelopeResult, pieces_around
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.report.numbers import towards
from yodo_cli.views.blocks import Block, Paragraph, Picture, heading, note
from yodo_cli.views.document import Column, Table
from yodo_cli.views.plots import (
    PlotMark,
    PlotRange,
    Strip,
    axis_around,
    marks_for,
    plot_curves,
    short,
)
from yodo_cli.views.wording import answer_text, question

_LISTED_STRATEGIES = 21


def envelope_blocks(result: EnvelopeResult) -> Iterator[Block]:
    [query] = result.tables.queries.to_pylist()
    [parameter] = result.tables.parameters.to_pylist()
    yield heading(f"{question(query)} = {answer_text(query)}")
    yield Paragraph(f"The best strategy: {query['most_likely']}. {query['message'] or ''}")
    yield heading(f"x is {label(parameter)}, now {short(parameter['value'])}.")
    if not is_payoff(parameter):
        yield Paragraph("The rest of the row keeps its proportions.")
    if parameter["copies"] > 1:
        yield Paragraph(f"All {parameter['copies']:,} copies of x move together.")
    # The envelope follows the strategies, and gets the highlighted mark.
    plotted = result.plotted_pieces
    marks = marks_for(len(plotted) + 1, highlighted=len(plotted))
    yield heading("The expected utility of each strategy against x, and the best of them (*)")
    yield Picture(partial(_plot, result, marks, parameter["value"]))
    characters = {piece: mark.character for piece, mark in zip(plotted, marks, strict=False)}
    pieces = result.tables.function.to_pylist()
    rows = []
    for position in pieces_around(result.nominal_piece, _LISTED_STRATEGIES, len(pieces)):
        low, high, strategy = (pieces[position][name] for name in ("low", "high", "strategy"))
        if position == result.nominal_piece:
            strategy += " (now)"
        # Both ends are rounded inwards.
        rows.append(
            [characters.get(position, ""), towards(low, high), towards(high, low), strategy]
        )
    columns: list[Column] = [
        ("Line", "fixed"),
        ("Best from", "number"),
        ("to", "number"),
        ("Strategy", "text"),
    ]
    yield Table("", columns, rows)
    if len(rows) < len(pieces):
        yield note(f"These are the nearest of {len(pieces):,} strategies. --json has them all.")
    if is_payoff(parameter):
        yield note(
            "x has no bounds of its own, so the first and the last strategy may hold further."
        )


def _plot(
    result: EnvelopeResult, marks: Sequence[PlotMark], nominal: float, screen: Console
) -> None:
    # The axis ends a little below the envelope. Lower values would squeeze the curves together.
    low, high = np.nanmin(result.best), np.nanmax(result.best)
    utilities = result.expected_utilities
    y_range = axis_around(max(np.nanmin(utilities), low - (high - low) / 2), high)
    curves = [*np.where(utilities < y_range.low, np.nan, utilities), result.best]
    piece = result.tables.function.to_pylist()[result.nominal_piece]
    strips = [
        Strip("^", nominal, nominal, "current"),
        Strip("=", piece["low"], piece["high"], "admissible"),
    ]
    plot_curves(screen, curves, marks, PlotRange(*result.window), y_range, nominal, strips)
