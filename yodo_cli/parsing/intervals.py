"""States that stand for numbers: the interval that holds a number, and the values of a mean."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from yodo_cli.errors import QueryError
from yodo_cli.model.network import Node
from yodo_cli.parsing.numerals import NUMBER, read_number, to_float
from yodo_cli.spelling import option
from yodo_cli.text import listing

_END = rf"({NUMBER}|[-+−]?(?:inf(?:inity)?|∞))"
# bnlearn writes the signs ( ) and , in a state as underscores.
_BRACKETED = re.compile(rf"([\[(\]_])\s*{_END}\s*[,;_]\s*{_END}\s*([\])\[_])", re.I)
_RANGE = re.compile(rf"{_END}[\s_]*(?:to|\.\.|[-–—])[\s_]*{_END}", re.I)
_BOUND = re.compile(rf"(<=|>=|[<>≤≥])\s*({NUMBER})|({NUMBER})\s*\+")


class Interval(NamedTuple):
    """A range of numbers. An `includes_` field is None where the file does not say."""

    low: float
    high: float
    includes_low: bool | None = None
    includes_high: bool | None = None

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    def includes(self, value: float) -> bool | None:
        """Tell whether a value from `low` to `high` belongs to the interval, if that is known."""
        if value == self.low:
            return self.includes_low
        if value == self.high:
            return self.includes_high
        return True


@lru_cache(maxsize=4096)
def _interval_in_label(label: str) -> Interval | None:
    """Read `(10,20]`, `10 to 20`, `<5`, `>=7.5`, `65+` or a single number."""
    label = label.strip()
    if (value := read_number(label)) is not None:
        return Interval(value, value, includes_low=True, includes_high=True)
    if match := _BOUND.fullmatch(label):
        relation = match[1] or ">="
        end = to_float(match[2] or match[3])
        inclusive = relation not in ("<", ">")
        if relation in ("<", "<=", "≤"):
            return Interval(-math.inf, end, includes_low=False, includes_high=inclusive)
        return Interval(end, math.inf, includes_low=inclusive)
    if match := _BRACKETED.fullmatch(label):
        opening, low, high, closing = match.groups()
        interval = Interval(to_float(low), to_float(high), opening == "[", closing == "]")
    elif match := _RANGE.fullmatch(label):
        interval = Interval(to_float(match[1]), to_float(match[2]))
    else:
        return None
    return interval if interval.low <= interval.high else None


def _intervals_of(node: Node) -> list[Interval | None]:
    """Return each state's interval, from the file's bounds or else from its name or its title."""
    if not node.intervals:
        titles = node.titles or (None,) * len(node.states)
        return [
            _interval_in_label(state) or _interval_in_label(title or "")
            for state, title in zip(node.states, titles, strict=True)
        ]
    includes_low = None if node.closed is None else node.closed == "low"
    includes_high = None if node.closed is None else node.closed == "high"
    # The outermost ends always belong to their intervals, and so does a single point.
    lowest = min(low for low, _ in node.intervals)
    highest = max(high for _, high in node.intervals)
    return [
        Interval(low, high, low in (lowest, high) or includes_low, high == highest or includes_high)
        for low, high in node.intervals
    ]


class StateIntervals:
    """Finds the state of one node whose interval contains a number."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.by_state = {
            state: interval for state, interval in enumerate(_intervals_of(node)) if interval
        }

    def find(self, value: float) -> int | None:
        """Return the state, or None if the value lies neither in an interval nor at the end of one.

        Raises `QueryError` for an end that belongs to no state, or that may belong to two.
        """
        candidates = [
            state
            for state, interval in self.by_state.items()
            if interval.low <= value <= interval.high
        ]
        if not candidates:
            return None
        if len(candidates) == 1 and self.by_state[candidates[0]].includes(value):
            return candidates[0]
        intervals = {state: self.by_state[state] for state in candidates}
        points = [state for state in candidates if intervals[state].is_point]
        including = [state for state in candidates if intervals[state].includes(value)]
        undecided = [state for state in candidates if intervals[state].includes(value) is None]
        states = points or including or undecided
        if not states:
            raise self._outside(value)
        if len(states) > 1:
            names = " or ".join(self._node.states[state] for state in states)
            raise QueryError(
                f"{value:.15g} could be in {names}: the file does not say which of these states "
                f"of {self._node.name} holds it. Name the state."
            )
        return states[0]

    def require(self, value: float) -> int | None:
        """Like `find`, but raise for a value outside all intervals, unless they are all points."""
        state = self.find(value)
        if state is None and not all(interval.is_point for interval in self.by_state.values()):
            raise self._outside(value)
        return state

    def _outside(self, value: float) -> QueryError:
        node = self._node
        return QueryError(
            f"No state of {node.name} holds {value:.15g}. Its states are {listing(node.states)}."
        )


def state_values(node: Node) -> tuple[tuple[float, ...], str | None]:
    """Return each state's value in a mean, and a notice if some values are midpoints."""
    if node.values:
        return node.values, None
    intervals = _intervals_of(node)
    for state, interval in zip(node.states, intervals, strict=True):
        if interval is None or not math.isfinite(interval.high - interval.low):
            cause = "is not a number" if interval is None else "is an open interval"
            raise QueryError(
                f"The mean of {node.name} needs a number for each state, and {state} {cause}. "
                f"Give them in the order {listing(node.states)}, with "
                + option("values", f"{node.name}=N,N,...", {node.name: [1, 2, 3]})
            )
    values = tuple((interval.low + interval.high) / 2 for interval in intervals if interval)
    if all(interval and interval.is_point for interval in intervals):
        return values, None
    return values, (
        f"In the mean of {node.name}, each interval counts as its midpoint: "
        f"{listing([f'{value:.15g}' for value in values])}. Choose other numbers with "
        f"{option('values')}."
    )
