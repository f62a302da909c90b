"""The terminal view of `top-pairs`, for one query or for a batch."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import top_positions
from yodo_cli.model.targets import STRATEGY
from yodo_cli.report.columns import Row, take, to_floats, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import apart, number
from yodo_cli.report.pieces import by_query
from yodo_cli.text import counted
from yodo_cli.views.blocks import Block, Paragraph, heading
from yodo_cli.views.document import Column, Table
from yodo_cli.views.wording import answer_text, question

_MOST_QUERIES_IN_FULL = 5
"""With more queries than this, each gets one pair."""
_MOST_QUERIES = 20
_MOST_ROWS = 2000


def pairs_blocks(
    queries: pa.Table, groups: pa.Table, asked: int | None, spread: float | None, in_full: bool
) -> Iterator[Block]:
    """Show the groups of each query, or the best of each if there are many and not `in_full`.

    `asked` is K, or None if the lists may be incomplete. `spread` is given for exact pairs.
    """
    if len(queries) > _MOST_QUERIES_IN_FULL and not in_full:
        yield from _overview(queries, groups)
    else:
        groups_by_query = dict(by_query([groups]))
        for query in queries.to_pylist():
            query_groups = groups_by_query.get(query["query"], groups.slice(0, 0))
            yield from _one_query(query, query_groups, named=len(queries) > 1, asked=asked)
    with_payoffs = STRATEGY.name in queries["target"].unique().to_pylist()
    kinds = "probability, utility or weight" if with_payoffs else "probability"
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
    prefix = f"{query['query']}: " if named else ""
    yield heading(f"{prefix}{question(query)} = {answer_text(query)}")
    if len(groups) or asked:
        yield from group_blocks(groups)
    else:
        yield Paragraph("The report keeps too few parameters of this query to rank any.", gap=True)
    if asked and 0 < len(groups) < asked:
        yield Paragraph(f"These are all that exist, although {asked:,} were asked for.")


def group_blocks(groups: pa.Table) -> Iterator[Block]:
    """Show one query's rows of a pairs table, of any group size."""
    size = len(_member_suffixes(groups))
    noun = "pair" if size == 2 else "group"
    if not len(groups):
        yield Paragraph(f"No {noun} exists: fewer than {size} rows have an effect.", gap=True)
        return
    title = f"Top {counted(len(groups), noun)} by sv_max"
    if "swing" in groups.column_names:
        title += ", with their exact effect"
    else:
        title += " (the steepest slope when edited together)"
    shown = groups.slice(0, _MOST_ROWS // size)
    yield _groups_table(title, ("#", "number"), "rank", shown)
    if len(shown) < len(groups):
        yield Paragraph(f"These are the first {len(shown):,}. For all of them pass --json.")


def _overview(queries: pa.Table, groups: pa.Table) -> Iterator[Block]:
    """Show the top group of the queries in which it is steepest."""
    best = take(groups, np.flatnonzero(to_integers(groups["rank"]) == 1))
    order = top_positions(-to_floats(best["sv_max"]), _MOST_QUERIES)
    noun = "group" if "node_3" in groups.column_names else "pair"
    failed = len(queries) - queries["status"].to_pylist().count("ok")
    yield Paragraph(
        f"{len(best):,} of {len(queries):,} queries have a {noun} to rank"
        + (f", and {failed:,} could not be answered." if failed else ".")
    )
    if len(best):
        some = f"the {len(order):,} queries in which it is steepest"
        title = f"The top {noun} of {some if len(order) < len(best) else 'each query'}, by sv_max"
        yield _groups_table(title, ("Query", "text"), "query", take(best, order))
        yield Paragraph("For one query's whole list pass --query ID, and for all of them --json.")


def _member_suffixes(groups: pa.Table) -> list[str]:
    """List the suffixes _1, _2 and so on, which the columns of each member have."""
    return [name.removeprefix("node") for name in groups.column_names if name.startswith("node_")]


def _groups_table(title: str, first: Column, key: str, groups: pa.Table) -> Table:
    """Give each member of a group a row. The group's `key` is shown in the `first` column."""
    exact = "swing" in groups.column_names
    columns: list[Column] = [
        first,
        ("sv_max", "number"),
        ("Parameters", "text"),
        ("Slope", "number"),
    ]
    if exact:
        columns += [("Mixed", "number"), ("Range", "number")]
    suffixes = _member_suffixes(groups)
    rows = []
    for group in groups.to_pylist():
        members = [
            ["", "", label(group, suffix), number(group["derivative" + suffix], signed=True)]
            for suffix in suffixes
        ]
        members[0][:2] = [str(group[key]), number(group["sv_max"])]
        if exact:
            low, high = apart(group["swing_low"], group["swing_high"])
            members[0] += [number(group["mixed_derivative"], signed=True), low]
            members[1] += ["", f"to {high}"]
        rows += members
    return Table(title, columns, rows)
