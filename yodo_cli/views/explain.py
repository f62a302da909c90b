"""The terminal view of `explain`. The parameter is called x, and a second one y."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from yodo_cli.analysis.edits import PROPORTIONAL
from yodo_cli.analysis.functions import Function, SharedFunction
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.report.columns import Row, take, to_floats, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import number, towards
from yodo_cli.studies.explain import Curves
from yodo_cli.studies.grids import Explained
from yodo_cli.views.blocks import Block, Paragraph, Picture, heading, note
from yodo_cli.views.document import Column, Table
from yodo_cli.views.plots import plot_one_way, plot_two_way, short, shows_states
from yodo_cli.views.tune import distance_cells
from yodo_cli.views.wording import (
    answer_text,
    claim,
    conclusion_sentence,
    quantity,
    question,
    region,
)

_SCHEMES = {
    PROPORTIONAL: "The rest of the row keeps its proportions.",
    "uniform": "The rest of the row shares what is left equally.",
    "order-preserving": "The row keeps the order of its entries, which limits the range.",
}
_TERMS = {"0": "", "1": " x", "2": " y", "12": " x y"}


def explanation_blocks(found: Explained, file: Path | None) -> Iterator[Block]:
    """Show the function. `file` is where its grid was written."""
    if isinstance(found, Curves):
        yield from _curves(found)
    else:
        from yodo_cli.studies.envelope import Envelope
        from yodo_cli.views.envelope import envelope_blocks

        assert isinstance(found, Envelope)
        yield from envelope_blocks(found)
    where = f"is in {file}" if file else "comes with --json, or with --out DIR"
    yield Paragraph(f"The whole grid of {found.points:,} points {where}.", gap=True)


def _curves(found: Curves) -> Iterator[Block]:
    [query], lines = found.tables["queries"].to_pylist(), found.tables["parameters"].to_pylist()
    yield heading(f"{question(query)} = {answer_text(query)}")
    yield Paragraph(f"{conclusion_sentence(query)} {query['message'] or ''}")
    for letter, line in zip("xy", lines, strict=False):
        text = f"{letter} is {label(line)}, now {short(line['value'])}."
        yield Paragraph(text, "bold", gap=letter == "x")
    yield Paragraph(_SCHEMES[found.settings["covariation"]])
    for letter, line in zip("xy", lines, strict=False):
        if line["copies"] > 1:
            yield Paragraph(f"All {line['copies']:,} copies of {letter} move together.")
    shared = isinstance(found.function, SharedFunction)
    if shared:
        yield Paragraph(
            "They stand in several tables, so the answer is a ratio of polynomials in x, which can "
            "rise and fall. Each point comes from inference on the changed network."
        )
    for piece in () if shared else found.tables["function"].to_pylist():
        yield from _formula(
            piece, [x["value"] for x in lines], found.settings["covariation"] == "order-preserving"
        )
    yield from (_one_way if len(lines) == 1 else _two_way)(found, query, lines)


def _formula(piece: Row, now: list[float], limited: bool) -> Iterator[Block]:
    """Write one piece of the function, with its range if that is `limited`."""
    spans = [(piece["low" + at], piece["high" + at]) for at in (["_1", "_2"] if now[1:] else [""])]
    if limited:
        ranges = (
            f"{letter} from {towards(low, high)} to {towards(high, low)}"
            for letter, (low, high) in zip("xy", spans, strict=False)
        )
        yield Paragraph(f"For {' and '.join(ranges)}:", gap=True)
    if piece["c0"] is None:
        yield Paragraph("The findings are impossible.")
        return
    points = np.array([*product(*spans), now])
    for letter, lead in (("c", "answer ="), ("d", "       /")):
        names = [at for at in _TERMS if letter + at in piece]
        terms = np.array([piece[letter + at] for at in names])
        digits = _digits(terms, points)
        text = "".join(
            f" {'-' if term < 0 else '+'} {abs(term):.{digits}g}{_TERMS[at]}"
            for term, at in zip(terms, names, strict=True)
        )
        text = f"{lead} ({'-' * bool(terms[0] < 0)}{text[3:]})"
        yield Paragraph(text, "bold", gap=letter == "c" and not limited, wrap=False)


def _digits(terms: Floats, points: Floats) -> int:
    """Count the digits that coefficients need for their sum to keep four at each of some points."""
    x, y = points[:, 0], points[:, -1]
    powers = np.array([x**0, x, y, x * y])[: len(terms)]
    sums, sizes = np.abs(terms @ powers), np.abs(terms) @ powers
    lost = np.max(sizes[sums > 1e-15 * sizes] / sums[sums > 1e-15 * sizes], initial=1)
    return int(np.clip(5.5 + np.log10(lost), 6, 17))


def _one_way(found: Curves, query: Row, lines: list[Row]) -> Iterator[Block]:
    [line], target, [window] = lines, found.function.target, found.windows
    pieces, value = found.tables["function"].to_pylist(), line["value"]
    vertices = [
        p["vertex"]
        for p in pieces
        if p["vertex"] is not None and p["low"] <= p["vertex"] <= p["high"]
    ]
    strips = [("^", value, value, "current"), *(("V", at, at, "vertex") for at in vertices)]
    if line["admissible_low"] is not None:
        strips.append(("=", line["admissible_low"], line["admissible_high"], "admissible"))
    states = f"the probability of each state of {query['target']}"
    what = states if shows_states(target) else quantity(query)
    yield heading(f"T{what[1:]} against x" + ", near its current value" * (window != (0, 1)))
    yield Picture(partial(plot_one_way, found, value, strips))
    for at, fact in enumerate(_facts(found, query, line, vertices)):
        yield Paragraph(fact, gap=not at)
    [values] = found.axes
    shown = _some(values, (0, 1), 10 if window == (0, 1) else 2, value)
    if window != (0, 1):
        shown = np.union1d(shown, _some(values, window, 8, value))
    cells = [
        [
            short(at["value"]),
            number(at.get("expected_value", at["probability"])),
            at["most_likely"] or "(impossible findings)",
            *distance_cells(at),
        ]
        for at in found.lines(values[shown]).to_pylist()
    ]
    conclusion: Column = ("Most likely" if target.threshold is None else "Side", "text")
    yield Table(
        "",
        [("x", "number"), ("Answer", "number"), conclusion, ("CD", "number"), ("KL", "number")],
        cells,
    )
    yield note(
        "CD and KL: the Chan-Darwiche distance and the KL divergence between the original joint "
        "distribution and the changed one."
    )


def _facts(found: Curves, query: Row, line: Row, vertices: list[float]) -> Iterator[str]:
    """Word the slope, the vertex, the admissible region and the flips of one parameter."""
    if line["derivative"] == 0 and line["direction"] == "constant":
        yield "This parameter has no effect on the answer."
    elif line["derivative"] is not None:
        yield f"The slope at the current value is {number(line['derivative'], signed=True)}."
    if vertices:
        yield f"Vertex, where the slope's size is 1: {' and '.join(map(number, vertices))}."
    elif line["vertex"] is not None:
        yield f"The vertex is at {number(line['vertex'])}, outside the range."
    target = found.function.target
    if line["admissible_low"] is None:
        yield "No value is admissible: levelling the rest of the row flips the conclusion."
    else:
        stays = (
            f"{query['most_likely']} stays most likely"
            if shows_states(target)
            else " stays ".join(claim(query))
        )
        where = "any x" if region(line) == "any" else f"x from {region(line)}"
        yield f"Admissible: {stays} for {where}."
    flips = found.tables["flips"].to_pylist()
    for flip, end in zip(
        flips, [*(each["value"] for each in flips[1:]), found.axes[0][-1]], strict=False
    ):
        change = f"the most likely state flips from {flip['below']} to {flip['above']}"
        if target.rule is not None:
            verb = " becomes " if query["threshold"] is None else " goes "
            change = verb.join(claim(query, flip["above"]))
        yield f"As x rises past {towards(flip['value'], end)}, {change}."


def _some(values: Floats, window: tuple[float, float], steps: int, current: float) -> Ints:
    """Find the values nearest to even steps across a window, and to the current one."""
    wanted = np.append(np.linspace(*window, steps + 1), current)
    return np.unique(np.abs(values[:, None] - wanted).argmin(axis=0))


def _two_way(found: Curves, query: Row, lines: list[Row]) -> Iterator[Block]:
    now, function = [line["value"] for line in lines], found.function
    what = "most likely state" if function.target.rule is None else "conclusion"
    of = f" of {query['target']}" * shows_states(function.target)
    yield heading(f"The {what}{of}, with x across and y upwards")
    yield Picture(partial(plot_two_way, found, now))
    across, up = (
        axis[_some(axis, window, 5 if window == (0, 1) else 4, value)]
        for axis, window, value in zip(found.axes, found.windows, now, strict=True)
    )
    # For some values of x, where y flips the conclusion, and where x does at the current y.
    flips = found.tables["flips"]
    x, y, along = (
        to_floats(flips["value_1"]),
        to_floats(flips["value_2"]),
        to_integers(flips["along"]),
    )
    shown = np.append(
        np.flatnonzero((along == 2) & np.isin(x, across)),
        np.flatnonzero((along == 1) & (y == now[1])),
    )
    if len(flips):
        columns: list[Column] = [("x", "number"), ("y", "number"), ("Rising", "fixed")]
        chosen = take(flips, shown[:100]) if len(shown) else flips.slice(0, 6)
        cells = [
            [*_border(function, flip), "xy"[flip["along"] - 1], flip["below"], flip["above"]]
            for flip in chosen.to_pylist()
        ]
        yield Table(f"Where the {what} flips", [*columns, ("From", "text"), ("To", "text")], cells)
    else:
        yield Paragraph(f"The {what} is the same for all values of x and y.", gap=True)
    cells = [
        [short(y), *(number(None if np.isnan(each) else each) for each in line)]
        for y, line in zip(up[::-1], function.answer(across, up).T[::-1], strict=True)
    ]
    yield Table("The answer", [(x, "number") for x in ("y \\ x", *map(short, across))], cells)


def _border(function: Function, flip: Row) -> list[str]:
    """Write a point of a border, such that the conclusion has flipped just past the printed one."""
    order = 1 if flip["along"] == 2 else -1
    held, rising = (flip["value_1"], flip["value_2"])[::order]
    section = (function if order == 1 else function.transposed()).section(float(short(held)))
    after = [
        s
        for s in section.stretches[1:]
        if function.target.conclusion.alternatives[s[2]] == flip["above"]
    ]
    begin, end, _ = min(after, key=lambda each: abs(each[0] - rising), default=(rising, 1.0, 0))
    return [short(held), towards(begin, end)][::order]
