"""The terminal view of `tune`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from yodo_cli.report.columns import Row, take, to_codes, to_floats, to_integers
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import apart, number
from yodo_cli.studies.tune.study import Changes, achieved_columns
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
_WIDER = {"parameter": "--scope table or --scope network", "table": "--scope network"}


@dataclass(frozen=True)
class ChangesView:
    found: Changes
    top: int
    pick: int

    @cached_property
    def goals(self) -> list[Row]:
        return list(self.found.goals.to_pylist())


def _name(goal: Row) -> str:
    return goal["goal"] + (f" given {abridged(goal['given'], 200)}" if goal["given"] else "")


def caveat(found: Changes) -> str:
    """Say what the table of changes does not show by itself, if anything."""
    if found.status == "met":
        subject = "The goal is" if len(found.goals) == 1 else "The goals are"
        return f"{subject} already met. Nothing needs to change."
    local = found.status == "found" and found.scope == "network"
    return "The change is a local optimum of the KL divergence." * local


def cannot_be_met(found: Changes, locked: bool) -> str:
    """Say how close each goal can come. `locked` says that some parameters could not move."""
    scope, goals = found.scope, found.goals.to_pylist()
    lines = [
        _LIMITS[scope].format(goals="the goal" if len(goals) == 1 else "all the goals at once")
    ]
    reach = "reachable" if len(goals) == 1 else "reachable for it alone"
    reach = "found" if scope == "network" else reach
    for goal, own in zip(goals, found.wanted, strict=True):
        lines.append(f"{_name(goal)}: the closest value {reach} is {_closest(goal, own.relation)}.")
    wider = _WIDER["table"] if len(goals) > 1 and scope in _WIDER else _WIDER.get(scope)
    ways = [way for way in (wider, locked and "locking fewer parameters", "a looser goal") if way]
    return "\n  ".join([*lines, f"Try {', or '.join(ways)}."])


def _closest(goal: Row, relation: str) -> str:
    """Write a goal's closest value, rounded so that it can be reached when typed as the bound."""
    closest, now = goal["closest"], goal["value"]
    if closest is None or math.isinf(closest):
        return number(closest)
    down = relation == ">=" or (relation == "=" and now < closest)
    # The last digits are rounding, which a goal forgives.
    exact = Decimal(f"{closest:.14g}")
    for digits in range(6, 15):
        short = Context(digits, ROUND_FLOOR if down else ROUND_CEILING).plus(exact)
        between = min(now, closest) <= short <= max(now, closest)
        if (between or relation != "=") and abs(short - exact) <= abs(1 - exact) / 100:
            break
    return _decimal(short)


def _decimal(value: Decimal) -> str:
    """Write all the digits of a number."""
    digits = f"{value:.0f}" if value == value.to_integral() else f"{value:f}".rstrip("0")
    return f"{value.normalize():e}" if 0 < abs(value) < Decimal("0.001") else digits


def _old_and_new(line: Row, typed: Sequence[Decimal] | None, at: int) -> list[str]:
    """Write a parameter's two values. A new one that is not fit to be typed gets a tilde."""
    old, new = apart(line["value"], line["new_value"])
    if typed is None:
        return [old, f"~{new}"]
    usual = number(float(typed[at]))
    return [old, usual if Decimal(usual) == typed[at] else _decimal(typed[at])]


def changes_blocks(view: ChangesView, file: Path, saved: Path | None) -> Iterator[Block]:
    """Show the goals and the suggestions, and where the list and the network were written."""
    status, scope = view.found.status, view.found.scope
    for goal in view.goals:
        yield Paragraph(f"Goal: {_name(goal)}", "bold", gap=False)
        now, _ = apart(goal["value"], goal["bound"])
        yield Paragraph(f"It is {now} now{', which meets it' if goal['met'] else ''}.")
    if status == "met":
        yield Paragraph(caveat(view.found), "bold", gap=False)
        if saved:
            yield Paragraph(f"The unchanged network is in {saved}.")
    elif status == "found":
        yield from {"parameter": _parameters, "table": _tables, "network": _network}[scope](view)
        if to_integers(view.found.table["copies"]).max() > 1:
            yield note("A shared parameter takes its new value in all of its copies.")
        yield note(_DISTANCES)
        yield Paragraph(f"The full list is in {file}.", gap=True)
        if saved:
            which = "this change" if scope == "network" else f"suggestion {view.pick:,}"
            yield Paragraph(f"The network with {which} is in {saved}.")


def _firsts(view: ChangesView) -> list[Row]:
    """List the first line of each suggestion that is shown."""
    ranks = to_integers(view.found.table["rank"])
    shown = np.flatnonzero(np.diff(ranks, prepend=0) * ((ranks <= view.top) | (ranks == view.pick)))
    return take(view.found.table, shown).to_pylist()


def _verdict(view: ChangesView, noun: str) -> str:
    count = view.found.table["rank"][-1].as_py()
    goals = "the goal" if len(view.goals) == 1 else "all the goals"
    some = f", the first {f'{view.top:,} ' * (view.top != 1)}of them" * (0 < view.top < count)
    return f"{counted(count, noun)} can meet {goals}. By Chan-Darwiche distance{some}:"


def distance_cells(line: Row) -> list[str]:
    """Write the Chan-Darwiche distance and the KL divergence."""
    mark = "<=" if line["upper_bound"] else ""
    return [
        "unknown" if line[name] is None else mark + number(line[name])
        for name in ("cd_distance", "kl_divergence")
    ]


def _achieved(line: Row, goals: Sequence[Row]) -> list[str]:
    """Write each goal's value, as its bound if only the safety margin tells them apart."""
    shown = []
    for name, goal in zip(achieved_columns(len(goals)), goals, strict=True):
        value, bound = line[name], goal["bound"]
        on_it = value is not None and abs(value - bound) <= 1e-9 * (abs(bound) or 0.1)
        shown.append(number(bound if on_it else value))
    return shown


def _columns(name: str, *numbers: str) -> list[Column]:
    return [(name, "text"), *((each, "number") for each in numbers)]


def _ranking(view: ChangesView, noun: str, columns: list[Column], cells: list[list[str]]) -> Table:
    """List the suggestions, each with its own `cells` and then its distances and its result."""
    lines: list[list[str | tuple[str, ...]]] = [
        [str(line["rank"]), *own, *distance_cells(line), tuple(_achieved(line, view.goals))]
        for line, own in zip(_firsts(view), cells, strict=True)
    ]
    columns = [("#", "number"), *columns, *_columns("", "CD", "KL", "Achieved")[1:]]
    return Table(_verdict(view, noun), columns, lines)


def _parameters(view: ChangesView) -> Iterator[Block]:
    typed = view.found.typed
    cells = [[label(line), *_old_and_new(line, typed[line["rank"]], 0)] for line in _firsts(view)]
    yield _ranking(view, "single edit", _columns("Parameter", "Value", "New"), cells)
    yield note(
        "Each line is enough by itself: set that one number, with all the digits shown, and "
        "rescale the rest of its row. A two-state row is shown once."
    )
    if None in typed.values():
        yield note(_ROUNDED)


def _tables(view: ChangesView) -> Iterator[Block]:
    cells = []
    for line in _firsts(view):
        own = _of_rank(view.found.table, line["rank"])
        rows, largest = len(set(own["row"].to_pylist())), np.abs(to_floats(own["change"])).max()
        part = {"link": f" (links of one cause, such as {line['parents']})", "leak": " (leak)"}
        cells.append([line["node"] + part.get(line["kind"], ""), f"{rows:,}", number(largest)])
    yield _ranking(view, "table", _columns("Table", "Rows", "Largest edit"), cells)
    yield from _entries(view, f"Suggestion {view.pick:,}")


def _network(view: ChangesView) -> Iterator[Block]:
    [line] = view.found.table.slice(0, 1).to_pylist()
    tables, (cd, kl) = len(to_codes(view.found.table["node"])[1]), distance_cells(line)
    yield heading(f"A change spread over {counted(tables, 'table')}: KL {kl}, CD {cd}.")
    yield Paragraph(
        f"Achieved: {', '.join(_achieved(line, view.goals))}. This is a local optimum of the "
        "KL divergence, so a different change may be smaller."
    )
    yield from _entries(view, "It")


def _of_rank(changes: pa.Table, rank: int) -> pa.Table:
    first, last = np.searchsorted(to_integers(changes["rank"]), [rank, rank + 1])
    return changes.slice(first, last - first)


def _entries(view: ChangesView, subject: str) -> Iterator[Block]:
    """List the largest edits of the suggestion that was picked."""
    lines, typed = _of_rank(view.found.table, view.pick), view.found.typed.get(view.pick)
    title = f"{subject} edits {counted(len(lines), 'parameter')}"
    if not view.top:
        yield heading(f"{title}.")
        return
    largest = np.argsort(-np.abs(to_floats(lines["change"])).round(14), kind="stable")[: view.top]
    cut = len(largest) < len(lines)
    shown = take(lines, largest if cut else np.sort(largest)).to_pylist()
    cells = [
        [label(x), *_old_and_new(x, typed, at), number(x["change"], signed=True)]
        for at, x in enumerate(shown)
    ]
    title += f". The largest {counted(len(largest), 'edit')}:" if cut else ":"
    yield Table(title, _columns("Parameter", "Value", "New", "Change"), cells)
    yield note("It takes all of these together, with all the digits shown." if typed else _ROUNDED)
