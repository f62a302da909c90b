"""The terminal view of `explain`. The parameter is called x, and a second one y."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from yodo_cli.model.arrays import Floats
from yodo_cli.report.columns import Row
from yodo_cli.report.explanations import (
    WHOLE_RANGE,
    BorderPoint,
    EnvelopeResult,
    ExplainResult,
    OneWayResult,
    TwoWayResult,
)
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import number, towards
from yodo_cli.views.blocks import Block, Paragraph, Picture, heading, note
from yodo_cli.views.document import Column, Table
from yodo_cli.views.envelope import envelope_blocks
from yodo_cli.views.plots import Strip, plot_one_way, plot_two_way, short, shows_states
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
    "proportional": "The rest of the row keeps its proportions.",
    "uniform": "The rest of the row shares what is left equally.",
    "order-preserving": "The row keeps the order of its entries, which limits the range.",
}
_MONOMIALS = {"0": "", "1": " x", "2": " y", "12": " x y"}
"""By the suffix of a coefficient's column."""


def explanation_blocks(result: ExplainResult, points: int, file: Path | None) -> Iterator[Block]:
    """Show the function. Its grid has this many `points`, and was written to `file`, if any."""
    if isinstance(result, EnvelopeResult):
        yield from envelope_blocks(result)
    else:
        yield from _function_blocks(result)
    where = f"is in {file}" if file else "comes with --json, or with --out DIR"
    yield Paragraph(f"The whole grid of {points:,} points {where}.", gap=True)


def _function_blocks(result: OneWayResult | TwoWayResult) -> Iterator[Block]:
    [query] = result.tables.queries.to_pylist()
    parameters = result.tables.parameters.to_pylist()
    nominal = [parameter["value"] for parameter in parameters]
    yield heading(f"{question(query)} = {answer_text(query)}")
    yield Paragraph(f"{conclusion_sentence(query)} {query['message'] or ''}")
    for letter, parameter in zip("xy", parameters, strict=False):
        text = f"{letter} is {label(parameter)}, now {short(parameter['value'])}."
        yield Paragraph(text, "bold", gap=letter == "x")
    yield Paragraph(_SCHEMES[result.covariation])
    for letter, parameter in zip("xy", parameters, strict=False):
        if parameter["copies"] > 1:
            yield Paragraph(f"All {parameter['copies']:,} copies of {letter} move together.")
    if isinstance(result, OneWayResult) and result.higher_degree:
        yield Paragraph(
            "They stand in several tables, so the answer is a ratio of polynomials in x, which can "
            "rise and fall. Each point comes from inference on the changed network."
        )
    else:
        for piece in result.tables.function.to_pylist():
            yield from _formula(piece, nominal, with_range=result.covariation == "order-preserving")
    if isinstance(result, OneWayResult):
        yield from _one_way(result, query, parameters[0])
    else:
        yield from _two_way(result, query, nominal)


def _formula(piece: Row, nominal: Sequence[float], with_range: bool) -> Iterator[Block]:
    """Write one piece of the function as a fraction."""
    suffixes = [""] if len(nominal) == 1 else ["_1", "_2"]
    ranges = [(piece["low" + suffix], piece["high" + suffix]) for suffix in suffixes]
    if with_range:
        texts = (
            f"{letter} from {towards(low, high)} to {towards(high, low)}"
            for letter, (low, high) in zip("xy", ranges, strict=False)
        )
        yield Paragraph(f"For {' and '.join(texts)}:", gap=True)
    if piece["c0"] is None:
        yield Paragraph("The findings are impossible.")
        return
    points = np.array([*product(*ranges), nominal])
    numerator, denominator = _polynomial(piece, "c", points), _polynomial(piece, "d", points)
    yield Paragraph(f"answer = ({numerator})", "bold", gap=not with_range, wrap=False)
    yield Paragraph(f"       / ({denominator})", "bold", gap=False, wrap=False)


def _polynomial(piece: Row, prefix: str, points: Floats) -> str:
    """Write the coefficients with this prefix, accurately enough for these [point, parameter]."""
    suffixes = [suffix for suffix in _MONOMIALS if prefix + suffix in piece]
    coefficients = np.array([piece[prefix + suffix] for suffix in suffixes])
    digits = _digits(coefficients, points)
    text = "-" if coefficients[0] < 0 else ""
    text += f"{abs(coefficients[0]):.{digits}g}"
    for coefficient, suffix in zip(coefficients[1:], suffixes[1:], strict=True):
        sign = "-" if coefficient < 0 else "+"
        text += f" {sign} {abs(coefficient):.{digits}g}{_MONOMIALS[suffix]}"
    return text


def _digits(coefficients: Floats, points: Floats) -> int:
    """Count the digits that coefficients need for their polynomial to keep four at each point."""
    x, y = points[:, 0], points[:, -1]
    monomials = np.array([np.ones_like(x), x, y, x * y])[: len(coefficients)]
    values, magnitudes = np.abs(coefficients @ monomials), np.abs(coefficients) @ monomials
    nonzero = values > 1e-15 * magnitudes
    cancellation = np.max(magnitudes[nonzero] / values[nonzero], initial=1)
    return int(np.clip(5.5 + np.log10(cancellation), 6, 17))


def _one_way(result: OneWayResult, query: Row, parameter: Row) -> Iterator[Block]:
    target, nominal = result.target, parameter["value"]
    vertices = [
        piece["vertex"]
        for piece in result.tables.function.to_pylist()
        if piece["vertex"] is not None and piece["low"] <= piece["vertex"] <= piece["high"]
    ]
    strips = [Strip("^", nominal, nominal, "current")]
    strips += [Strip("V", vertex, vertex, "vertex") for vertex in vertices]
    low, high = parameter["admissible_low"], parameter["admissible_high"]
    if low is not None:
        strips.append(Strip("=", low, high, "admissible"))
    if shows_states(target):
        title = f"The probability of each state of {query['target']} against x"
    else:
        title = f"T{quantity(query)[1:]} against x"
    if result.window != WHOLE_RANGE:
        title += ", near its current value"
    yield heading(title)
    yield Picture(partial(plot_one_way, result, nominal, strips))
    for position, fact in enumerate(_facts(result, query, parameter, vertices)):
        yield Paragraph(fact, gap=position == 0)
    columns: list[Column] = [
        ("x", "number"),
        ("Answer", "number"),
        ("Most likely" if target.threshold is None else "Side", "text"),
        ("CD", "number"),
        ("KL", "number"),
    ]
    rows = [
        [
            short(point["value"]),
            number(point.get("expected_value", point["probability"])),
            point["most_likely"] or "(impossible findings)",
            *distance_cells(point),
        ]
        for point in result.grid_excerpt.to_pylist()
    ]
    yield Table("", columns, rows)
    yield note(
        "CD and KL: the Chan-Darwiche distance and the KL divergence between the original joint "
        "distribution and the changed one."
    )


def _facts(
    result: OneWayResult, query: Row, parameter: Row, vertices: Sequence[float]
) -> Iterator[str]:
    """Describe the slope, the vertex, the admissible region and the flips of one parameter."""
    if parameter["derivative"] == 0 and parameter["direction"] == "constant":
        yield "This parameter has no effect on the answer."
    elif parameter["derivative"] is not None:
        yield f"The slope at the current value is {number(parameter['derivative'], signed=True)}."
    if vertices:
        yield f"Vertex, where the slope's size is 1: {' and '.join(map(number, vertices))}."
    elif parameter["vertex"] is not None:
        yield f"The vertex is at {number(parameter['vertex'])}, outside the range."
    if parameter["admissible_low"] is None:
        yield "No value is admissible: levelling the rest of the row flips the conclusion."
    else:
        if shows_states(result.target):
            stays = f"{query['most_likely']} stays most likely"
        else:
            stays = " stays ".join(claim(query))
        where = "any x" if region(parameter) == "any" else f"x from {region(parameter)}"
        yield f"Admissible: {stays} for {where}."
    flips = result.tables.flips.to_pylist()
    ends = [*(flip["value"] for flip in flips[1:]), result.upper_limit]
    for flip, end in zip(flips, ends, strict=False):
        if result.target.rule is None:
            change = f"the most likely state flips from {flip['below']} to {flip['above']}"
        else:
            verb = " becomes " if query["threshold"] is None else " goes "
            change = verb.join(claim(query, flip["above"]))
        yield f"As x rises past {towards(flip['value'], end)}, {change}."


def _two_way(result: TwoWayResult, query: Row, nominal: Sequence[float]) -> Iterator[Block]:
    noun = "most likely state" if result.target.rule is None else "conclusion"
    subject = f"{noun} of {query['target']}" if shows_states(result.target) else noun
    yield heading(f"The {subject}, with x across and y upwards")
    yield Picture(partial(plot_two_way, result, nominal))
    if result.borders:
        columns: list[Column] = [
            ("x", "number"),
            ("y", "number"),
            ("Rising", "fixed"),
            ("From", "text"),
            ("To", "text"),
        ]
        yield Table(f"Where the {noun} flips", columns, list(map(_border_cells, result.borders)))
    else:
        yield Paragraph(f"The {noun} is the same for all values of x and y.", gap=True)
    rows = [
        [short(y), *(number(None if np.isnan(answer) else answer) for answer in answers)]
        for y, answers in zip(result.y_values, result.answers.T, strict=True)
    ]
    headings = ["y \\ x", *map(short, result.x_values)]
    yield Table("The answer", [(text, "number") for text in headings], rows[::-1])


def _border_cells(point: BorderPoint) -> list[str]:
    """Write a point of a border, rounded so that the conclusion has flipped at the printed one."""
    rising, fixed = towards(point.begin, point.end), short(point.fixed_value)
    coordinates = [rising, fixed] if point.rising == 0 else [fixed, rising]
    return [*coordinates, "xy"[point.rising], point.below, point.above]
