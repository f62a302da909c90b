"""A goal: a bound on a probability or a mean, or on the difference or the ratio of two events."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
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
from yodo_cli.parsing.labels import events, find_event, spellings
from yodo_cli.parsing.numerals import MANTISSA
from yodo_cli.parsing.targets import resolve_target
from yodo_cli.spelling import option

_RELATIONS = {"<=": "<=", ">=": ">=", "≤": "<=", "≥": ">=", "==": "=", "=": "="}
_SIGNS = {"-": "-", "−": "-", "/": "/"}
_BOUND = re.compile(
    rf"(?P<head>.*[=≤≥<>])\s*(?P<number>[-+]?{MANTISSA}(?:[eE][-+]?[0-9]{{1,4}})?)"
    r"\s*(?P<percent>%?)\s*",
    re.DOTALL,
)
_TERM = re.compile(r"=|\{.*\}|mean\s*\(")
_FORMS = (
    'Write "A=a <= 0.2", "A in {a, b} <= 0.2", "A=a & B=b >= 0.1", "mean(A) <= 20", '
    '"A=a - B=b >= 0.1" or "A=a / A=b = 2", in quotes'
)

# Of two events both happen, or the first, or the second, or neither.
_OUTCOMES = ("both", "first", "second", "neither")
_WEIGHTS = {"-": ((0, 1, -1, 0), None), "/": ((1, 1, 0, 0), (1, 0, 1, 0))}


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
        """In a form that `resolve_goal` reads."""
        return f"{self.target.name} {self.relation} {repr(self.bound).removesuffix('.0')}"


def resolve_goal(
    network: Network, text: str, findings: tuple[Finding, ...] = (), values: object = None
) -> Goal:
    """Turn `A=a <= 0.2` into a goal that this network can evaluate. `values` are for a mean."""
    match = _BOUND.fullmatch(text)
    if match is None:
        raise QueryError(
            f"The goal '{text}' does not end in <=, >= or = and a number such as 0.2. {_FORMS}."
        )
    head, bound = match[1], float(Decimal(match[2]).scaleb(-2 if match[3] else 0))
    sides = [
        (head.removesuffix(sign), to) for sign, to in _RELATIONS.items() if head.endswith(sign)
    ]
    # Names as they stand come before any reading as a set, a joint event or a mean.
    for read in (partial(_states, network), partial(_terms, network, values)):
        readings = {
            Goal(target, relation, bound + 0.0)
            for side, relation in sides
            for target in _quantities(read, side)
        }
        if readings:
            break
    if len(readings) > 1:
        meanings = " or ".join(sorted(f"'{goal.text}'" for goal in readings))
        raise QueryError(f"The goal '{text}' could mean {meanings}. Write it in one of these ways.")
    if not readings:
        raise _unreadable(network, values, text, sides[0][0] if sides else None)
    goal = replace(readings.pop(), evidence=findings)
    low, high = goal.range
    if not low <= bound <= high or math.isinf(bound):
        allowed = "0 or more" if math.isinf(high) else f"between {low:g} and {high:g}"
        advice = " For 20%, write 0.2." * bool(goal.target.events)
        raise QueryError(f"The number in the goal '{text}' must be {allowed}.{advice}")
    if len(set(goal.target.events)) < len(goal.target.events):
        raise QueryError(f"The goal '{text}' compares an event with itself. Name two events.")
    check_query(network, Query(goal.target, findings))
    return goal


def _states(network: Network, text: str) -> list[Target]:
    """List what a text could mean as `NODE=STATE`."""
    found = [event for each in spellings(text) for event in events(network, each.strip())]
    return [_as_event(Target.of_state(network, *event)) for event in found]


def _terms(network: Network, values: object, text: str) -> list[Target]:
    """List what a text could mean as a target that has an answer."""
    found = _states(network, text)
    with suppress(QueryError):
        if not found and (target := resolve_target(network, text.strip(), values)).numerator:
            if target.threshold is not None:
                # A utility comes with a threshold and a notice about it, but a goal has its bound.
                target = replace(target, threshold=None, notice=None)
            found = [target if target.kind == MEAN else _as_event(target)]
    return found


def _as_event(target: Target) -> Target:
    """Leave a probability two outcomes, so that its node's number of states costs nothing."""
    event = target.events or ((Finding(target.nodes[0], target.numerator or ()),),)
    return Target(f"P({target.text})", TRUTHS[::-1], None, event, (1, 0), kind=EVENT)


def _quantities(read: Callable[[str], list[Target]], text: str) -> list[Target]:
    """List what the left side of a goal could mean, where `read` lists that for one term."""
    found = read(text)
    for left, sign, right in partitions(text, "".join(_SIGNS)):
        for first, second in product(firsts := read(left), read(right) if firsts else ()):
            name, both = f"{first.name} {_SIGNS[sign]} {second.name}", first.events + second.events
            if len(both) < 2:
                raise QueryError(
                    f"{name} compares a mean, and a difference or a ratio takes two probabilities. "
                    "Set a goal on the mean itself."
                )
            # A difference is the mean of a quantity that is 1, 0 or -1.
            found.append(Target(name, _OUTCOMES, None, both, *_WEIGHTS[_SIGNS[sign]], MEAN))
    return found


def _unreadable(network: Network, values: object, text: str, side: str | None) -> QueryError:
    """Follow the most plausible reading to its first fault. An unknown name raises by itself."""
    read = partial(_terms, network, values)
    if _quantities(read, text):
        return QueryError(f"The goal '{text}' has no bound. {_FORMS}.")
    if side is None:
        return QueryError(f"The goal '{text}' needs <= or >=, not < or >. {_FORMS}.")
    inner = re.sub(r"^\s*mean\s*\(([^|]*)(\|.*)\)\s*$", r"mean(\1)\2", spellings(side)[-1])
    if any(read(left) for left, _, _ in partitions(inner, "|")):
        return QueryError(
            f"The goal '{text}' holds a condition. Pass findings with {option('given')}."
        )
    splits = [
        (a, b) for a, _, b in partitions(side, "".join(_SIGNS)) if all(map(_TERM.search, (a, b)))
    ]
    splits.sort(key=lambda split: not (split[0].endswith(" ") and split[1].startswith(" ")))
    for part in splits[0] if splits else [side] * bool(side.strip()):
        if not resolve_target(network, part.strip(), values).numerator:
            find_event(network, spellings(part)[-1])
    return QueryError(f"The goal '{text}' cannot be read. {_FORMS}.")
