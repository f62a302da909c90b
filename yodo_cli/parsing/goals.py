"""A goal: a bound on a probability or a mean, or on the difference or the ratio of two events."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from itertools import product

from yodo_cli.errors import QueryError
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query, check_query
from yodo_cli.model.targets import EVENT, MEAN, TRUTHS, Target
from yodo_cli.parsing.ambiguity import partitions
from yodo_cli.parsing.labels import find_event, matching_events, unwrappings
from yodo_cli.parsing.numerals import MANTISSA
from yodo_cli.parsing.targets import resolve_target
from yodo_cli.spelling import option

_RELATIONS = {"<=": "<=", ">=": ">=", "≤": "<=", "≥": ">=", "==": "=", "=": "="}
_OPERATORS = {"-": "-", "−": "-", "/": "/"}
_BOUND = re.compile(
    rf"(?P<head>.*[=≤≥<>])\s*(?P<number>[-+]?{MANTISSA}(?:[eE][-+]?[0-9]{{1,4}})?)"
    r"\s*(?P<percent>%?)\s*",
    re.DOTALL,
)
_LOOKS_LIKE_TERM = re.compile(r"=|\{.*\}|mean\s*\(")
_GOAL_FORMS = (
    'Write "A=a <= 0.2", "A in {a, b} <= 0.2", "A=a & B=b >= 0.1", "mean(A) <= 20", '
    '"A=a - B=b >= 0.1" or "A=a / A=b = 2", in quotes'
)

_OUTCOMES = ("both", "first", "second", "neither")
"""Which of two events A and B happen. With p as the distribution over these outcomes,

    P(A) - P(B) = (0, 1, -1, 0) · p
    P(A) / P(B) = (1, 1, 0, 0) · p / (1, 0, 1, 0) · p
"""
_NUMERATORS = {"-": (0, 1, -1, 0), "/": (1, 1, 0, 0)}
_DENOMINATORS = {"-": None, "/": (1, 0, 1, 0)}


@dataclass(frozen=True)
class Goal:
    """A bound on the answer to a query."""

    target: Target
    relation: str
    """`<=`, `>=` or `=`."""
    bound: float
    evidence: tuple[Finding, ...] = ()

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and the highest value that any network could give."""
        return (0.0, math.inf) if self.target.denominator else self.target.range

    @property
    def text(self) -> str:
        """The goal in a form that `resolve_goal` reads."""
        return f"{self.target.name} {self.relation} {repr(self.bound).removesuffix('.0')}"


def resolve_goal(
    network: Network, text: str, evidence: tuple[Finding, ...] = (), values: object = None
) -> Goal:
    """Turn `A=a <= 0.2` into a goal that this network can evaluate. `values` are for a mean."""
    match = _BOUND.fullmatch(text)
    if match is None:
        raise QueryError(
            f"The goal '{text}' does not end in <=, >= or = and a number such as 0.2. "
            f"{_GOAL_FORMS}."
        )
    bound = float(Decimal(match["number"]).scaleb(-2 if match["percent"] else 0))
    left_sides = [
        (match["head"].removesuffix(symbol), relation)
        for symbol, relation in _RELATIONS.items()
        if match["head"].endswith(symbol)
    ]
    # A literal NODE=STATE takes precedence over any reading as a set, a joint event or a mean.
    for read_term in (partial(_state_readings, network), partial(_term_readings, network, values)):
        readings = {
            Goal(target, relation, bound + 0.0)  # Adding zero turns -0.0 into 0.0.
            for left_side, relation in left_sides
            for target in _quantity_readings(read_term, left_side)
        }
        if readings:
            break
    if len(readings) > 1:
        meanings = " or ".join(sorted(f"'{goal.text}'" for goal in readings))
        raise QueryError(f"The goal '{text}' could mean {meanings}. Write it in one of these ways.")
    if not readings:
        raise _unreadable_goal(network, values, text, left_sides[0][0] if left_sides else None)
    goal = replace(readings.pop(), evidence=evidence)
    low, high = goal.range
    if not low <= bound <= high or math.isinf(bound):
        allowed = "0 or more" if math.isinf(high) else f"between {low:g} and {high:g}"
        advice = " For 20%, write 0.2." if goal.target.events else ""
        raise QueryError(f"The number in the goal '{text}' must be {allowed}.{advice}")
    if len(set(goal.target.events)) < len(goal.target.events):
        raise QueryError(f"The goal '{text}' compares an event with itself. Name two events.")
    check_query(network, Query(goal.target, evidence))
    return goal


def _state_readings(network: Network, text: str) -> list[Target]:
    """List what a text could mean as `NODE=STATE`."""
    return [
        _as_event(Target.of_state(network, node, state))
        for inner in unwrappings(text)
        for node, state in matching_events(network, inner.strip())
    ]


def _term_readings(network: Network, values: object, text: str) -> list[Target]:
    """List what a text could mean as a probability or a mean."""
    if readings := _state_readings(network, text):
        return readings
    try:
        target = resolve_target(network, text.strip(), values)
    except QueryError:
        return []
    if not target.numerator:
        return []
    if target.threshold is not None:
        # A utility comes with a threshold and a notice about it, but a goal has its bound instead.
        target = replace(target, threshold=None, notice=None)
    return [target if target.kind == MEAN else _as_event(target)]


def _as_event(target: Target) -> Target:
    """Restate a probability with two outcomes, so that its cost is the same for any node."""
    events = target.events
    if not events:
        condition = Finding(target.nodes[0], target.numerator or ())
        events = ((condition,),)
    return Target(f"P({target.text})", TRUTHS[::-1], events=events, numerator=(1, 0), kind=EVENT)


def _quantity_readings(read_term: Callable[[str], list[Target]], text: str) -> list[Target]:
    """List what the left side of a goal could mean: a term, or a difference or ratio of two."""
    readings = read_term(text)
    for left, symbol, right in partitions(text, "".join(_OPERATORS)):
        if left_terms := read_term(left):
            for first, second in product(left_terms, read_term(right)):
                readings.append(_comparison(first, _OPERATORS[symbol], second))
    return readings


def _comparison(first: Target, operator: str, second: Target) -> Target:
    """Make the target for the difference or the ratio of two probabilities."""
    name = f"{first.name} {operator} {second.name}"
    events = first.events + second.events
    if len(events) < 2:
        raise QueryError(
            f"{name} compares a mean, and a difference or a ratio takes two probabilities. "
            "Set a goal on the mean itself."
        )
    # A difference is the mean of a quantity that is 1, 0 or -1.
    return Target(
        name,
        _OUTCOMES,
        events=events,
        numerator=_NUMERATORS[operator],
        denominator=_DENOMINATORS[operator],
        kind=MEAN,
    )


def _unreadable_goal(
    network: Network, values: object, text: str, left_side: str | None
) -> QueryError:
    """Explain the fault in a goal's most plausible reading. An unknown name raises at once."""
    read_term = partial(_term_readings, network, values)
    if _quantity_readings(read_term, text):
        return QueryError(f"The goal '{text}' has no bound. {_GOAL_FORMS}.")
    if left_side is None:
        return QueryError(f"The goal '{text}' needs <= or >=, not < or >. {_GOAL_FORMS}.")
    inner = re.sub(r"^\s*mean\s*\(([^|]*)(\|.*)\)\s*$", r"mean(\1)\2", unwrappings(left_side)[-1])
    if any(read_term(left) for left, _, _ in partitions(inner, "|")):
        return QueryError(
            f"The goal '{text}' holds a condition. Pass findings with {option('given')}."
        )
    for term in _likely_terms(left_side):
        if not resolve_target(network, term.strip(), values).numerator:
            find_event(network, unwrappings(term)[-1])
    return QueryError(f"The goal '{text}' cannot be read. {_GOAL_FORMS}.")


def _likely_terms(text: str) -> list[str]:
    """Guess the terms of an unreadable left side, preferring an operator between spaces."""
    splits = [
        [left, right]
        for left, _, right in partitions(text, "".join(_OPERATORS))
        if _LOOKS_LIKE_TERM.search(left) and _LOOKS_LIKE_TERM.search(right)
    ]
    for left, right in splits:
        if left.endswith(" ") and right.startswith(" "):
            return [left, right]
    if splits:
        return splits[0]
    return [text] if text.strip() else []
