"""The terminal view of `tune`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import top_positions
from yodo_cli.report.changes import TuneResult, achieved_columns
from yodo_cli.report.columns import Row, take, to_codes, to_floats, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import apart, number
from yodo_cli.text import counted
from yodo_cli.views.blocks import Block, Paragraph, heading, note
from yodo_cli.views.document import Column, Table
from yodo_cli.views.wording import abridged

_DISTANCES = (
    "CD: the Chan-Darwiche distance. No odds in the model change by more than a factor of "
    "exp(CD). KL: the divergence of the changed joint distribution from the original, in nats. "
    "Achieved comes from inference on the changed network."
)
_ROUNDED = (
    "A value with ~ is rounded too far to be typed in: it may miss the goal. To apply that change, "
    "use --save FILE."
)
_LIMITS = {
    "parameter": "No single parameter can meet {goals}.",
    "table": "No change to one table can meet {goals}.",
    "network": "The search found no change that meets {goals}. It is local, so one may exist.",
}


@dataclass(frozen=True)
class ChangesView:
    result: TuneResult
    top: int
    """The most rows of each table."""
    pick: int
    """The rank of the suggestion that is shown in detail."""

    @cached_property
    def goals(self) -> list[Row]:
        return list(self.result.goals.to_pylist())

    @cached_property
    def first_rows(self) -> list[Row]:
        """The first row of each suggestion that is shown."""
        ranks = to_integers(self.result.changes["rank"])
        first = np.diff(ranks, prepend=0) > 0
        shown = (ranks <= self.top) | (ranks == self.pick)
        return take(self.result.changes, np.flatnonzero(first & shown)).to_pylist()

    def rows_of(self, rank: int) -> pa.Table:
        """Give all rows of one suggestion."""
        start, end = np.searchsorted(to_integers(self.result.changes["rank"]), [rank, rank + 1])
        return self.result.changes.slice(start, end - start)


def changes_blocks(view: ChangesView, file: Path, saved: Path | None) -> Iterator[Block]:
    """Show the goals and the suggestions, and where the list and the network were written."""
    result = view.result
    for goal in view.goals:
        yield Paragraph(f"Goal: {_goal_text(goal)}", "bold", gap=False)
        value, _ = apart(goal["value"], goal["bound"])
        yield Paragraph(f"It is {value} now{', which meets it' if goal['met'] else ''}.")
    if result.status == "met":
        yield Paragraph(caveat(result), "bold", gap=False)
        if saved:
            yield Paragraph(f"The unchanged network is in {saved}.")
    elif result.status == "found":
        if result.scope == "parameter":
            yield from _single_edits(view)
        elif result.scope == "table":
            yield from _single_tables(view)
        else:
            yield from _whole_network(view)
        if to_integers(result.changes["copies"]).max() > 1:
            yield note("A shared parameter takes its new value in all of its copies.")
        yield note(_DISTANCES)
        yield Paragraph(f"The full list is in {file}.", gap=True)
        if saved:
            which = "this change" if result.scope == "network" else f"suggestion {view.pick:,}"
            yield Paragraph(f"The network with {which} is in {saved}.")


def caveat(result: TuneResult) -> str:
    """Say what the table of changes does not show by itself, if anything."""
    if result.status == "met":
        subject = "The goal is" if len(result.goals) == 1 else "The goals are"
        return f"{subject} already met. Nothing needs to change."
    if result.status == "found" and result.scope == "network":
        return "The change is a local optimum of the KL divergence."
    return ""


def cannot_be_met(result: TuneResult, locked: bool) -> str:
    """Say how close each goal can come. `locked` says that some parameters could not change."""
    goals = result.goals.to_pylist()
    several = len(goals) > 1
    lines = [_LIMITS[result.scope].format(goals="all the goals at once" if several else "the goal")]
    if result.scope == "network":
        reachable = "found"
    else:
        reachable = "reachable for it alone" if several else "reachable"
    for goal, relation in zip(goals, result.relations, strict=True):
        closest = _closest(goal, relation)
        lines.append(f"{_goal_text(goal)}: the closest value {reachable} is {closest}.")
    remedies = []
    if result.scope == "parameter" and not several:
        remedies.append("--scope table or --scope network")
    elif result.scope != "network":
        remedies.append("--scope network")
    if locked:
        remedies.append("locking fewer parameters")
    remedies.append("a looser goal")
    return "\n  ".join([*lines, f"Try {', or '.join(remedies)}."])


def distance_cells(row: Row) -> list[str]:
    """Write the Chan-Darwiche distance and the KL divergence."""
    prefix = "<=" if row["upper_bound"] else ""
    return [
        "unknown" if row[name] is None else prefix + number(row[name])
        for name in ("cd_distance", "kl_divergence")
    ]


def _single_edits(view: ChangesView) -> Iterator[Block]:
    rounded = view.result.rounded
    cells = [[label(row), *_old_and_new(row, rounded[row["rank"]], 0)] for row in view.first_rows]
    yield _suggestions_table(view, "single edit", ("Parameter", "Value", "New"), cells)
    yield note(
        "Each line is enough by itself: set that one number, with all the digits shown, and "
        "rescale the rest of its row. A two-state row is shown once."
    )
    if None in rounded.values():
        yield note(_ROUNDED)


def _single_tables(view: ChangesView) -> Iterator[Block]:
    cells = []
    for first in view.first_rows:
        changes = view.rows_of(first["rank"])
        name = first["node"]
        if first["kind"] == "link":
            name += f" (links of one cause, such as {first['parents']})"
        elif first["kind"] == "leak":
            name += " (leak)"
        cpt_rows = len(set(changes["row"].to_pylist()))
        largest = np.abs(to_floats(changes["change"])).max()
        cells.append([name, f"{cpt_rows:,}", number(largest)])
    yield _suggestions_table(view, "table", ("Table", "Rows", "Largest edit"), cells)
    yield from _picked_entries(view, f"Suggestion {view.pick:,}")


def _whole_network(view: ChangesView) -> Iterator[Block]:
    changes = view.result.changes
    [first] = changes.slice(0, 1).to_pylist()
    _, nodes = to_codes(changes["node"])
    cd, kl = distance_cells(first)
    yield heading(f"A change spread over {counted(len(nodes), 'table')}: KL {kl}, CD {cd}.")
    yield Paragraph(
        f"Achieved: {', '.join(_achieved(first, view.goals))}. This is a local optimum of the "
        "KL divergence, so a different change may be smaller."
    )
    yield from _picked_entries(view, "It")


def _suggestions_table(
    view: ChangesView, noun: str, headings: Sequence[str], cells: Sequence[Sequence[str]]
) -> Table:
    """List the suggestions: each one's rank, its `cells`, its distances and its result."""
    count = view.result.changes["rank"][-1].as_py()
    goals = "the goal" if len(view.goals) == 1 else "all the goals"
    title = f"{counted(count, noun)} can meet {goals}. By Chan-Darwiche distance"
    if 0 < view.top < count:
        title += ", the first of them" if view.top == 1 else f", the first {view.top:,} of them"
    rows: list[list[str | tuple[str, ...]]] = [
        [str(row["rank"]), *described, *distance_cells(row), tuple(_achieved(row, view.goals))]
        for row, described in zip(view.first_rows, cells, strict=True)
    ]
    columns = _name_and_numbers(*headings, "CD", "KL", "Achieved")
    return Table(f"{title}:", [("#", "number"), *columns], rows)


def _picked_entries(view: ChangesView, subject: str) -> Iterator[Block]:
    """List the edits of the suggestion that was picked, or the largest if there are too many."""
    changes = view.rows_of(view.pick)
    rounded = view.result.rounded.get(view.pick)
    title = f"{subject} edits {counted(len(changes), 'parameter')}"
    if not view.top:
        yield heading(f"{title}.")
        return
    if len(changes) > view.top:
        changes = take(changes, top_positions(-np.abs(to_floats(changes["change"])), view.top))
        title += f". The largest {counted(view.top, 'edit')}"
    rows = [
        [label(row), *_old_and_new(row, rounded, position), number(row["change"], signed=True)]
        for position, row in enumerate(changes.to_pylist())
    ]
    yield Table(f"{title}:", _name_and_numbers("Parameter", "Value", "New", "Change"), rows)
    yield note(
        "It takes all of these together, with all the digits shown." if rounded else _ROUNDED
    )


def _name_and_numbers(name: str, *numbers: str) -> list[Column]:
    return [(name, "text"), *((text, "number") for text in numbers)]


def _goal_text(goal: Row) -> str:
    if not goal["given"]:
        return goal["goal"]
    return f"{goal['goal']} given {abridged(goal['given'], 200)}"


def _achieved(row: Row, goals: Sequence[Row]) -> list[str]:
    """Write each goal's value, as its bound if they differ only by the safety margin."""
    texts = []
    for column, goal in zip(achieved_columns(len(goals)), goals, strict=True):
        value, bound = row[column], goal["bound"]
        on_bound = value is not None and abs(value - bound) <= 1e-9 * (abs(bound) or 0.1)
        texts.append(number(bound if on_bound else value))
    return texts


def _old_and_new(row: Row, rounded: Sequence[Decimal] | None, position: int) -> list[str]:
    """Write a parameter's two values. A new one that is not fit to be typed gets a tilde."""
    old, new = apart(row["value"], row["new_value"])
    if rounded is None:
        return [old, f"~{new}"]
    value = rounded[position]
    usual = number(float(value))
    return [old, usual if Decimal(usual) == value else _all_digits(value)]


def _closest(goal: Row, relation: str) -> str:
    """Write a goal's closest value, rounded so that it can be reached when typed as the bound."""
    closest, nominal = goal["closest"], goal["value"]
    if closest is None or math.isinf(closest):
        return number(closest)
    round_down = relation == ">=" or (relation == "=" and nominal < closest)
    # The last digits are rounding error, which a goal tolerates.
    exact = Decimal(f"{closest:.14g}")
    for digits in range(6, 15):
        short = Context(digits, ROUND_FLOOR if round_down else ROUND_CEILING).plus(exact)
        between = min(nominal, closest) <= short <= max(nominal, closest)
        if (between or relation != "=") and abs(short - exact) <= abs(1 - exact) / 100:
            break
    return _all_digits(short)


def _all_digits(value: Decimal) -> str:
    if 0 < abs(value) < Decimal("0.001"):
        return f"{value.normalize():e}"
    return f"{value:.0f}" if value == value.to_integral() else f"{value:f}".rstrip("0")
