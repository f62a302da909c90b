"""States that stand for numbers: the interval that holds a number, and the values of a mean."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from yodo_cli.errors import QueryError
from yodo_cli.model.network import Node
from yodo_cli.spelling import option
from yodo_cli.text import listing

NUMBER = r"[-+−]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,4})?"
_END = rf"({NUMBER}|[-+−]?(?:inf(?:inity)?|∞))"
# bnlearn writes the signs ( ) and , in a state as underscores.
_BRACKETED = re.compile(rf"([\[(\]_])\s*{_END}\s*[,;_]\s*{_END}\s*([\])\[_])", re.I)
_RANGE = re.compile(rf"{_END}[\s_]*(?:to|\.\.|[-–—])[\s_]*{_END}", re.I)
_BOUND = re.compile(rf"(<=|>=|[<>≤≥])\s*({NUMBER})|({NUMBER})\s*\+")


class Interval(NamedTuple):
    low: float
    high: float
    holds_low: bool | None = None
    """None where nothing says whether the end belongs to it."""
    holds_high: bool | None = None


def number(text: str) -> float | None:
    """Read a plain, finite number."""
    value = _float(text) if re.fullmatch(NUMBER, text.strip()) else math.inf
    return value if math.isfinite(value) else None


def _float(text: str) -> float:
    return float(text.replace("−", "-").replace("∞", "inf"))


@lru_cache(maxsize=4096)
def _labelled(label: str) -> Interval | None:
    """Read `(10,20]`, `10 to 20`, `<5`, `>=7.5` or a lone number."""
    label = label.strip()
    if (value := number(label)) is not None:
        return Interval(value, value, True, True)
    if match := _BOUND.fullmatch(label):
        sign, end = match[1] or ">=", _float(match[2] or match[3])
        closed = sign not in "<>"
        below = sign in ("<", "<=", "≤")
        return Interval(-math.inf, end, False, closed) if below else Interval(end, math.inf, closed)
    if match := _BRACKETED.fullmatch(label):
        found = Interval(_float(match[2]), _float(match[3]), match[1] == "[", match[4] == "]")
    elif match := _RANGE.fullmatch(label):
        found = Interval(_float(match[1]), _float(match[2]))
    return found if match and found.low <= found.high else None


def intervals_of(node: Node) -> list[Interval | None]:
    """Give each state's interval, from the file's bounds or else from its title or its name."""
    if not node.intervals:
        titles = node.titles or (None,) * len(node.states)
        return [
            _labelled(s) or _labelled(t or "") for s, t in zip(node.states, titles, strict=True)
        ]
    at_low, at_high = {"low": (True, False), "high": (False, True), None: (None, None)}[node.closed]
    lowest, highest = min(low for low, _ in node.intervals), max(high for _, high in node.intervals)
    return [
        Interval(low, high, low in (lowest, high) or at_low, high == highest or at_high)
        for low, high in node.intervals
    ]


def state_holding(node: Node, value: float) -> int | None:
    """Find the state whose interval holds a number, or None if the states are no intervals."""
    intervals = {at: own for at, own in enumerate(intervals_of(node)) if own}
    if not intervals:
        return None
    holds = {
        at: own.holds_low if value == own.low else own.holds_high if value == own.high else True
        for at, own in intervals.items()
        if own.low <= value <= own.high
    }
    points = [at for at in holds if intervals[at].low == intervals[at].high]
    sure = [at for at in holds if holds[at]]
    found = points or sure or [at for at in holds if holds[at] is None]
    if len(found) == 1:
        return found[0]
    if found:
        raise QueryError(
            f"{value:.15g} could be in {' or '.join(node.states[at] for at in found)}: the file "
            f"does not say which of these states of {node.name} holds it. Name the state."
        )
    if all(own.low == own.high for own in intervals.values()):
        return None
    raise QueryError(
        f"No state of {node.name} holds {value:.15g}. Its states are {listing(node.states)}."
    )


def state_values(node: Node) -> tuple[tuple[float, ...], str | None]:
    """Give the number that each state stands for in a mean, and a notice if some are midpoints."""
    if node.values:
        return node.values, None
    intervals = intervals_of(node)
    for state, own in zip(node.states, intervals, strict=True):
        if own is None or not math.isfinite(own.high - own.low):
            cause = "is not a number" if own is None else "is an open interval"
            raise QueryError(
                f"The mean of {node.name} needs a number for each state, and {state} {cause}. "
                f"Give them in the order {listing(node.states)}, with "
                + option("values", f"{node.name}=N,N,...", {node.name: [1, 2, 3]})
            )
    values = tuple((own.low + own.high) / 2 for own in intervals if own)
    if all(own and own.low == own.high for own in intervals):
        return values, None
    return values, (
        f"In the mean of {node.name}, each interval counts as its midpoint: "
        f"{listing([f'{value:.15g}' for value in values])}. Choose other numbers with "
        f"{option('values')}."
    )
