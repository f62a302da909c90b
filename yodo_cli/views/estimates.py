"""Rank the `sobol` table, and word estimates with no more digits than their errors support."""

import math
from collections.abc import Iterable, Sequence

import pyarrow as pa

from yodo_cli.report.cells import cpt_row_label
from yodo_cli.report.columns import Row, to_floats, to_integers
from yodo_cli.report.measures import ROW_TOTAL
from yodo_cli.report.numbers import number
from yodo_cli.report.ranking import TopRows, by, by_columns, same_keys
from yodo_cli.report.rows import where
from yodo_cli.views.wording import claim

NARROWED = "Only the selected tables were drawn. The others were held as written."


def ranked(pieces: Iterable[pa.Table], count: int) -> tuple[list[Row], list[Row]]:
    """List the CPTs and the rows with the largest total index. Each is at its worst query."""
    cpts, rows = (TopRows(by(ROW_TOTAL), count, same_keys("node", "row")) for _ in range(2))
    for piece in pieces:
        is_whole, moves = to_integers(piece["row"]) < 0, to_floats(piece["total"]) > 0
        cpts.add(where(piece, is_whole & moves))
        rows.add(where(piece, ~is_whole & moves))
    return cpts.rows, rows.rows


def least_sure(pieces: Iterable[pa.Table], count: int) -> list[Row]:
    """List the rows of `uncertainty` whose conclusion holds least often, and then the widest."""
    return TopRows(by_columns("conclusion_holds", "-sd"), count).of(pieces)


def size_text(line: Row) -> str:
    return "varies" if line["sample_size"] is None else f"{line['sample_size']:,.6g}"


def supported(value: float, error: float) -> str:
    """Write an estimate down to the first digit of its standard error.

    >>> supported(0.34178, 0.0123), supported(1234.5, 27), supported(3.14e-7, 2e-8)
    ('0.34', '1,230', '3.1e-7')
    """
    if error <= 1e-13 * abs(value):
        return number(value)
    place = int(f"{error:.0e}".partition("e")[2])
    value = round(value, -place) + 0.0
    if place < -6 and 0 < abs(value) < 1e-3:
        digits = int(f"{value:e}".partition("e")[2]) - place
        return f"{value:.{digits}e}".replace("e-0", "e-")
    return f"{value:,.{max(-place, 0)}f}" if value or place >= -6 else "0"


def with_error(line: Row, column: str) -> str:
    """Write a column and its standard error, as in `0.34 ± 0.01`."""
    value, error = line[column], line[f"{column}_error"]
    if value is None or error <= 1e-13 * abs(value):
        return number(value)
    return f"{supported(value, error)} ± {supported(error, error)}"


def interval(line: Row) -> str:
    """Write the interval of a line of `uncertainty`. No end is rounded to a false 0 or 1."""
    # For a bell-shaped answer, a tail's quantile has about three times the error of the mean.
    error, ends = 3 * line["mean_error"], []
    for end in (line["low"], line["high"]):
        rooms = [abs(end), *[1 - end] * (line["expected_value"] is None)]
        ends.append(supported(end, min([error, *(room for room in rooms if room > 0)])))
    return " to ".join(ends)


def percent(share: float, error: float = 0.0) -> str:
    return f"{supported(100 * share, 100 * error) if error else f'{100 * share:.12g}'}%"


def holding(line: Row) -> str:
    """Write the share of the draws that keep the conclusion."""
    share = line["conclusion_holds"]
    error = math.sqrt(share * (1 - share) / line["samples"])
    # With a few exceptions, the error is as large as their share, and must not round it away.
    return percent(share, min(error, share, 1 - share))


def interval_sentence(line: Row) -> str:
    """Word a line of `uncertainty`."""
    if not line["sd"]:
        return f"All {line['samples']:,} draws give the same answer, {number(line['mean'])}."
    return (
        f"The {percent(line['level'])} interval is {interval(line)}. Over {line['samples']:,} "
        f"drawn networks the mean is {with_error(line, 'mean')}, and the standard deviation "
        f"{supported(line['sd'], min(line['mean_error'], line['sd']))}."
    )


def holding_sentence(query: Row, line: Row) -> str:
    share = "every one" if line["conclusion_holds"] == 1 else holding(line)
    return f"The conclusion, that {' is '.join(claim(query))}, holds in {share} of the draws."


def advice(rows: Sequence[Row], several: bool = False) -> str:
    """Say where more data would help most, from the top rows of one query or of `several`."""
    if not rows:
        return "No row was found to move the answer, so the draws cannot say where data would help."
    best, *others = rows
    total, first = (percent(best[x], best[f"{x}_error"] or 0.01) for x in ("total", "first_order"))
    where = f" in {best['query']}" * several
    close = [
        cpt_row_label(line)
        for line in others[:1]
        if best["total"] - line["total"] < 2 * math.hypot(best["total_error"], line["total_error"])
    ]
    return (
        f"More data would help most on {cpt_row_label(best)}, now worth {size_text(best)} "
        f"cases: it has a part in {total} of the variance{where}, and "
        f"knowing it exactly would remove about {first}."
        + "".join(f" {name} is too close to it to tell apart." for name in close)
    )
