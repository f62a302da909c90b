"""The terminal view of `top-pairs`, for one query or for a batch."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from yodo_cli.model.targets import STRATEGY
from yodo_cli.report.columns import Row, take, to_floats, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import apart, number
from yodo_cli.report.pieces import by_query
from yodo_cli.text import counted
from yodo_cli.views.blocks import Block, Paragraph, heading
from yodo_cli.views.document import Column, Table
from yodo_cli.views.wording import answer_text, question

_IN_FULL = 5
"""With more queries than this, each gets one pair."""
_MOST_QUERIES = 20
_MOST_LINES = 2000


def pairs_blocks(
    queries: pa.Table, groups: pa.Table, asked: int | None, spread: float | None, in_full: bool
) -> Iterator[Block]:
    """Show the groups. `asked` is K, unless lists may be cut short. `spread` is for exact pairs."""
    if len(queries) > _IN_FULL and not in_full:
        yield from _overview(queries, groups)
    else:
        lists = dict(by_query([groups]))
        for query in queries.to_pylist():
            own = lists.get(query["query"], groups.slice(0, 0))
            yield from _one_query(query, own, len(queries) > 1, asked)
    decided = STRATEGY.name in queries["target"].unique().to_pylist()
    kinds = "probability, utility or weight" if decided else "probability"
    notes = (
        f"Each member is one {kinds} in the model's tables, from a different row. Its slope is "
        "the change in the answer per unit of edit to that number alone."
    )
    if spread is not None:
        notes += (
            " Mixed: the second derivative in both members, which is 0 if their effects add up. "
            f"Range: the lowest and the highest answer when both move by up to {100 * spread:g}% "
            "of their values. --json adds the coefficients of the two-way function."
        )
    if len(groups):
        yield Paragraph(notes, "dim", gap=True)


def _one_query(query: Row, groups: pa.Table, named: bool, asked: int | None) -> Iterator[Block]:
    if query["status"] != "ok":
        yield heading(f"{query['query']} has no answer. {query['message']}")
        return
    yield heading(f"{query['query']}: " * named + f"{question(query)} = {answer_text(query)}")
    if len(groups) or asked:
        yield from group_blocks(groups)
    else:
        yield Paragraph("The report keeps too few parameters of this query to rank any.", gap=True)
    if asked and 0 < len(groups) < asked:
        yield Paragraph(f"These are all that exist, although {asked:,} were asked for.")


def group_blocks(groups: pa.Table) -> Iterator[Block]:
    """Show one query's lines of a pairs table, of any group size."""
    size = sum(name.startswith("node_") for name in groups.column_names)
    noun = "pair" if size == 2 else "group"
    if len(groups):
        exact = "swing" in groups.column_names
        how = ", with their exact effect" if exact else " (the steepest slope when edited together)"
        title = f"Top {counted(len(groups), noun)} by sv_max{how}"
        shown = groups.slice(0, _MOST_LINES // size)
        yield _table(title, ("#", "number"), "rank", shown.to_pylist())
        if len(shown) < len(groups):
            yield Paragraph(f"These are the first {len(shown):,}. For all of them pass --json.")
    else:
        yield Paragraph(f"No {noun} exists: fewer than {size} rows have an effect.", gap=True)


def _overview(queries: pa.Table, groups: pa.Table) -> Iterator[Block]:
    """Show the top group of the queries in which it is steepest."""
    best = take(groups, np.flatnonzero(to_integers(groups["rank"]) == 1))
    order = np.argsort(-to_floats(best["sv_max"]), kind="stable")[:_MOST_QUERIES]
    noun = "group" if "node_3" in groups.column_names else "pair"
    failed = len(queries) - queries["status"].to_pylist().count("ok")
    yield Paragraph(
        f"{len(best):,} of {len(queries):,} queries have a {noun} to rank"
        + (f", and {failed:,} could not be answered." if failed else ".")
    )
    if len(best):
        some = f"the {len(order):,} queries in which it is steepest"
        title = f"The top {noun} of {some if len(order) < len(best) else 'each query'}, by sv_max"
        yield _table(title, ("Query", "text"), "query", take(best, order).to_pylist())
        yield Paragraph("For one query's whole list pass --query ID, and for all of them --json.")


def _table(title: str, first: Column, key: str, lines: list[Row]) -> Table:
    """Give each member of a group a line. The group's `key` stands in the `first` column."""
    places = [name[4:] for name in lines[0] if name.startswith("node_")]
    exact, cells = "swing" in lines[0], []
    columns: list[Column] = [first, ("sv_max", "number"), ("Parameters", "text")]
    columns += [(name, "number") for name in ["Slope", *["Mixed", "Range"] * exact]]
    for line in lines:
        lead, tails = [str(line[key]), number(line["sv_max"])], [list[str]() for _ in places]
        if exact:
            low, high = apart(line["swing_low"], line["swing_high"])
            tails = [[number(line["mixed_derivative"], signed=True), low], ["", f"to {high}"]]
        for place, tail in zip(places, tails, strict=True):
            slope = number(line["derivative" + place], signed=True)
            cells.append([*lead, label(line, place), slope, *tail])
            lead = ["", ""]
    return Table(title, columns, cells)
