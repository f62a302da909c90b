"""Read what is known about one node: a state, a set of states, a negation or a likelihood.

The result is a weight for each state. Options, specs, Python arguments and the cells of case files
all use this grammar.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

from yodo_cli.errors import QueryError
from yodo_cli.model.evidence import Weights, certain
from yodo_cli.model.network import Node
from yodo_cli.parsing.ambiguity import list_readings, quoted_name, try_reading
from yodo_cli.parsing.intervals import StateIntervals
from yodo_cli.parsing.names import find_state, state_matches
from yodo_cli.parsing.numerals import NUMBER, read_number
from yodo_cli.text import listing

EVIDENCE_FORMS = (
    'Write NODE=STATE, "NODE in {a, b}", "NODE != a", "NODE ~ (0.8, 0.2)" or, where the states '
    "are intervals, NODE=14.2"
)
_NEGATED = re.compile(r"(?:!=|≠|not\s+in(?=\s*\{)|~(?=\s*\{))\s*(.*)", re.S)
_SET = re.compile(r"(?:in\s*)?\{(.*)\}", re.S)
_LIKELIHOOD = re.compile(r"~\s*[(\[](.*)[)\]]", re.S)
_STATE_AND_WEIGHT = re.compile(rf"(.+?)\s+({NUMBER})", re.S)
# In much of Europe, 1.500 is fifteen hundred.
_MAYBE_THOUSANDS = re.compile(r"\s*-?[1-9][0-9]{0,2}\.[0-9]{3}\s*")


def read_weights(node: Node, value: object) -> Weights:
    """Read a text, a collection of states, or a likelihood as a sequence or by state."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return read_weights_text(node, str(value))
    items = list(in_state_order(node, value, "likelihood"))
    if isinstance(value, Mapping):
        weights = [float(item) if isinstance(item, Real) else math.nan for item in items]
        return checked_likelihood(node, weights)
    all_numbers = all(isinstance(item, Real) and not isinstance(item, bool) for item in items)
    if all_numbers and not isinstance(value, set | frozenset):
        return checked_likelihood(node, [float(item) for item in items])
    allowed = {read_state(node, str(item)) for item in items}
    return checked_likelihood(node, [float(state in allowed) for state in range(len(node.states))])


def in_state_order(node: Node, numbers: Any, description: str) -> Any:
    """List the numbers of a dict or a pandas Series in the order of the states that label them.

    Anything else is returned as it is, and so is a Series of text or with a default index.
    """
    if not hasattr(numbers, "items"):
        return numbers
    labels = [str(label) for label, _ in numbers.items()]
    if not isinstance(numbers, Mapping):
        is_range = labels == [str(position) for position in range(len(labels))]
        has_default_index = is_range and set(labels) != set(node.states)
        if has_default_index or any(isinstance(item, str) for item in numbers):
            return numbers
    by_state = {find_state(node, str(label)): number for label, number in numbers.items()}
    if len(by_state) != len(labels):
        raise QueryError(f"The {description} of {node.name} names a state twice.")
    return [by_state[state] for state in sorted(by_state)]


def checked_likelihood(node: Node, weights: Sequence[float]) -> Weights:
    """Check that these numbers are a valid likelihood for the node, and return them."""
    if len(weights) != len(node.states):
        raise QueryError(
            f"The likelihood of {node.name} needs one number for each of its states "
            f"({listing(node.states)}), but has {len(weights)}. Write states' names as text."
        )
    if not all(0 <= weight < math.inf for weight in weights):
        raise QueryError(
            f"The likelihood of {node.name} must hold numbers of 0 or more: {weights}."
        )
    if not any(weights):
        raise QueryError(f"The finding on {node.name} rules out every one of its states.")
    return tuple(weight + 0.0 for weight in weights)  # Adding zero turns -0.0 into 0.0.


def read_state(node: Node, text: str) -> int:
    """Read a state's name, with or without quotes, its value, or a number in its interval."""
    if state_matches(node, text):
        return find_state(node, text)
    if (name := quoted_name(text)) is not None:
        return find_state(node, name)
    states = _states_for_number(node, text)
    if len(set(states)) > 1:
        names = " or ".join(node.states[state] for state in states)
        raise QueryError(
            f"'{text.strip()}' is ambiguous for {node.name}: it may be the state {names}. Write "
            "the state's name."
        )
    return states[0] if states else find_state(node, text)


def _states_for_number(node: Node, text: str) -> list[int]:
    """List the states that a text could mean as a number."""
    value = read_number(text)
    if value is None:
        return []
    states = _states_with_value(node, value)
    if not states and (state := StateIntervals(node).require(value)) is not None:
        states = [state]
    if states and _MAYBE_THOUSANDS.fullmatch(text):
        integer = text.replace(".", "")
        states += state_matches(node, integer) or _states_with_value(node, float(integer))
    return states


def _states_with_value(node: Node, value: float) -> list[int]:
    """List the states to which the file assigns this value, unless it is also a state's name."""
    states = [state for state, assigned in enumerate(node.values) if assigned == value]
    return states if states and value not in map(read_number, node.states) else []


def read_weights_text(node: Node, text: str) -> Weights:
    """Read `a`, `in {a, b}`, `!= a`, `not in {a, b}` or `~ (0.8, 0.2)`.

    Netica's `{a, b}`, `~{a}` and `{a 0.8, b 0.2}` are read too. A state's name takes precedence.
    """
    stripped = text.strip()
    if not state_matches(node, text):
        if match := _NEGATED.fullmatch(stripped):
            if not match[1]:
                raise QueryError(f"'{stripped}' names no state of {node.name}. {EVIDENCE_FORMS}.")
            excluded = _read_excluded(node, match[1])
            return checked_likelihood(node, [1 - weight for weight in excluded])
        if match := _LIKELIHOOD.fullmatch(stripped):
            return checked_likelihood(node, _read_likelihood(node, match[1]))
        if match := _SET.fullmatch(stripped):
            return checked_likelihood(node, _read_set(node, match[1], allow_weights=True))
        if re.match(r"~|(?:in\s*)?\{", stripped):
            raise QueryError(
                f"'{stripped}' cannot be read as a finding on {node.name}. {EVIDENCE_FORMS}."
            )
    return certain(read_state(node, text), len(node.states))


def _read_excluded(node: Node, text: str) -> Sequence[float]:
    """Read the state or the set after a negation, as 1 for each state that is ruled out."""
    if not state_matches(node, text) and (match := _SET.fullmatch(text)):
        return _read_set(node, match[1], allow_weights=False)
    return certain(read_state(node, text), len(node.states))


def _read_likelihood(node: Node, text: str) -> list[float]:
    """Read numbers that are separated by semicolons, or else by commas or spaces."""
    separator = r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+"
    weights = []
    for piece in re.split(separator, text.strip()):
        weight = read_number(piece)
        if weight is None:
            raise QueryError(
                f"'{piece}' in the likelihood of {node.name} is not a number. {EVIDENCE_FORMS}."
            )
        weights.append(weight or 0.0)
    return weights


def _read_set(node: Node, text: str, allow_weights: bool) -> list[float]:
    """Read the text between braces: states, or else states that each have a weight."""
    if not text.strip():
        raise QueryError(f"The set of states of {node.name} is empty. {EVIDENCE_FORMS}.")
    _refuse_two_numeric_states(node, text)
    members = _only_reading(node, text, _read_member)
    if members is None:
        members = _only_reading(node, text, _read_weighted_member)
        if members is None:
            for piece in text.split(","):
                _read_weighted_member(node, piece)  # Raises for the first unknown state.
            raise QueryError(
                f"{{{text}}} cannot be read as states of {node.name}. {EVIDENCE_FORMS}."
            )
        if not allow_weights:
            raise QueryError(f"A likelihood of {node.name} cannot be negated. {EVIDENCE_FORMS}.")
        if len(dict(members)) < len(members):
            raise QueryError(f"The likelihood of {node.name} names a state twice.")
    weights = dict(members)
    return [weights.get(state, 0.0) for state in range(len(node.states))]


_Member = tuple[int, float]
"""A state in a set, and its weight."""


def _read_member(node: Node, piece: str) -> _Member:
    """Read a state. The space after a comma is dropped, unless it is part of the name."""
    name = piece if piece in node.states else piece.removeprefix(" ")
    return read_state(node, name), 1.0


def _read_weighted_member(node: Node, piece: str) -> _Member:
    """Read `a 0.8`. A state without a weight gets NaN, which `checked_likelihood` refuses."""
    if match := _STATE_AND_WEIGHT.fullmatch(piece.strip()):
        return read_state(node, match[1]), read_number(match[2]) or 0.0
    return read_state(node, piece.strip()), math.nan


def _only_reading(
    node: Node, text: str, read_member: Callable[[Node, str], _Member]
) -> tuple[_Member, ...] | None:
    """Read a set's members, or return None if that fails. Raise if there are two readings."""
    names = filter(None, (*node.states, *node.titles))
    max_commas = max((name.count(",") for name in names), default=0)
    readings = list_readings(
        text,
        ",",
        read_item=partial(try_reading, partial(read_member, node)),
        max_pieces=lambda pieces: min(max_commas + 1, len(pieces)),
    )
    if len({frozenset(reading) for reading in readings}) > 1:
        raise QueryError(
            f"{{{text}}} could be several sets of {node.name}'s states. "
            "Put each state in double quotes."
        )
    return readings[0] if readings else None


def _refuse_two_numeric_states(node: Node, text: str) -> None:
    """Refuse `{1 2}` where both numbers are states, since the 2 could also be a weight."""

    def is_state(piece: str) -> bool:
        return bool(try_reading(partial(_read_member, node), piece))

    pair = _STATE_AND_WEIGHT.fullmatch(text.strip())
    if pair is None:
        return
    both_states = all(read_number(word) is not None and is_state(word) for word in pair.groups())
    if both_states and not is_state(text):
        raise QueryError(
            f"{{{text}}} could be the set {{{pair[1]}, {pair[2]}}} or a likelihood of "
            f"{node.name}={pair[1]} alone. Put commas between the states of a set."
        )
