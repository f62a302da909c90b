"""Turn the cells of a node's column into evidence codes.

`parsing` reads states, sets, negations, likelihoods and intervals, just as it does for `--given`.
This module adds what only files need: marks for missing values, Netica's `#0`, percentages, a
decimal mark that is inferred from the whole column, and the changes that spreadsheets make to text.
"""

import math
import re
from collections.abc import Collection
from decimal import Decimal

import numpy as np

from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases import UNOBSERVED
from yodo_cli.inputs.cases.grid import Grid, StructuredCell
from yodo_cli.model.arrays import Floats
from yodo_cli.model.evidence import Weights
from yodo_cli.model.network import Node
from yodo_cli.parsing.ambiguity import quote_name
from yodo_cli.parsing.intervals import StateIntervals
from yodo_cli.parsing.names import find_state, fold, state_matches
from yodo_cli.parsing.numerals import NUMBER, decimal_mark, number_readings
from yodo_cli.parsing.states import read_weights
from yodo_cli.text import listing

_MISSING = {"", "na", "n/a", "nan", "#n/a", "<na>", "null", "*", "?", "<empty>"}
_NOT_ALPHANUMERIC = re.compile(r"[\W_]")
_STATE_INDEX = re.compile(r"(?<![^{,\s])#(\d{1,9})(?![^},\s])", re.ASCII)
_UNSUPPORTED_NETICA_FORMS = {
    re.compile(rf"{NUMBER}(\+-|±){NUMBER}"): "a Gaussian likelihood",
    re.compile(r"\[[^][,]+,[^][,]+]"): "a range",
    re.compile(rf"[<>]=? ?{NUMBER}"): "an open range",
    re.compile(rf"~?{{(.*[, ])?(\[[^][,]+,[^][,]+]|[<>]=?{NUMBER}).*"): "a set of ranges",
    re.compile(rf"~{{.*\s{NUMBER}\s*[,}}].*"): "a negative likelihood",
}
"""Netica's uncertain values that are not simply a weight for each named state."""
_SPREADSHEET_ERROR = re.compile(r"#[^\W\d][\w/]*[!?]|Err:\d+")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}( [\d:]+)?|\d\d?:\d\d:\d\d"
    r"|\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3,4}[-. ]+\d\d|\d\d?月\d\d?日"
)


def alphanumeric_key(name: str) -> str:
    """Keep only the letters and digits of a name, in lower case."""
    return _NOT_ALPHANUMERIC.sub("", fold(name))


class CellReader:
    """Reads the cells of one column as codes.

    For a node with n states, a code below n observes that state. The codes from n up stand for the
    distinct sets and likelihoods in the column, in the order in which they are first read.
    """

    def __init__(self, node: Node, grid: Grid, cells: Collection[str]) -> None:
        self._node = node
        self._grid = grid
        self._decimal_mark = decimal_mark(cells)
        self._intervals = StateIntervals(node)
        self._numeric_states = _numeric_states(node)
        self._state_keys = {alphanumeric_key(name) for name in (*node.states, *node.titles) if name}
        self._soft_evidence_codes: dict[Weights, int] = {}
        # A program writes ? for each letter that its code page lacks.
        self._may_have_lost_letters = (
            grid.kind == "text"
            and any(len(state) == 1 and ord(state) > 255 for state in node.states)
            and all(cell.isascii() for cell in cells)
        )

    @property
    def likelihood_bytes(self) -> int:
        """The memory that `likelihoods` will need."""
        states = len(self._node.states)
        rows = states + 5 * len(self._soft_evidence_codes) if self._soft_evidence_codes else 2
        return 8 * states * rows

    def likelihoods(self) -> Floats:
        """Return the weights on [code, state]."""
        states = len(self._node.states)
        # The windows over a vector with a single 1 form the identity matrix, in linear memory.
        unit_vector = np.eye(1, 2 * states + 1, states)[0]
        identity = np.lib.stride_tricks.sliding_window_view(unit_vector, states)[states:0:-1]
        if not self._soft_evidence_codes:
            return identity
        return np.vstack([identity, list(self._soft_evidence_codes)])

    def code(self, cell: str) -> int:
        """Return a cell's code or `UNOBSERVED`, or raise `QueryError`."""
        node = self._node
        if isinstance(cell, StructuredCell):
            if isinstance(cell.value, QueryError):
                raise QueryError(f"The cell of {node.name} {cell.value}")
            return self._code_of(read_weights(node, cell.value))
        text = cell.strip()
        if not text:
            return UNOBSERVED
        if alphanumeric_key(text) in self._state_keys:
            # An apostrophe keeps a spreadsheet from reading >=7.5 or 1-2 as something else, and
            # pandas puts a space into the (0,10] of R.
            respaced = (text.replace(", ", ","), re.sub(", ?", ", ", text))
            for name in (cell, text.removeprefix("'"), *respaced):
                if state_matches(node, name):
                    return find_state(node, name)
        if text == "?" and self._may_have_lost_letters:
            raise QueryError(
                f"'?' may mean that {node.name} is not observed, or be one of its states "
                f"({listing(node.states)}) that was lost when the file was saved. Save it as "
                "UTF-8, with an empty cell for a node that is not observed."
            )
        if fold(text) in _MISSING or text == "~{}":
            return UNOBSERVED
        if index := _STATE_INDEX.fullmatch(text):
            return self._state_at_index(int(index[1]))
        if readings := number_readings(text.removesuffix("%")):
            return self._state_for_number(text, readings)
        try:
            return self._code_of(read_weights(node, _STATE_INDEX.sub(self._name_at_index, text)))
        except QueryError as error:
            raise QueryError(f"{error}{_likely_cause(text)}") from None

    def _code_of(self, weights: Weights) -> int:
        if max(weights) == 1 and weights.count(0) == len(weights) - 1:
            return weights.index(1)
        next_code = len(weights) + len(self._soft_evidence_codes)
        return self._soft_evidence_codes.setdefault(weights, next_code)

    def _name_at_index(self, index: re.Match[str]) -> str:
        """Return the quoted name of the state that `#0` stands for within a set."""
        return quote_name(self._node.states[self._state_at_index(int(index[1]))])

    def _state_at_index(self, index: int) -> int:
        """Check the number in Netica's `#0`."""
        node = self._node
        if index >= len(node.states):
            raise QueryError(
                f"{node.name} has no state #{index}. Its states are {listing(node.states)}, "
                "and the first is #0."
            )
        return index

    def _state_for_number(self, text: str, readings: dict[str, Decimal]) -> int:
        """Find the one state that equals a number, or else the one whose interval contains it."""
        is_percent = text.endswith("%")
        mark = self._decimal_mark or ("." if self._grid.decimal_point and "." in text else None)
        likely = [readings[mark]] if mark in readings else list(readings.values())
        if states := self._states_equal_to(likely, is_percent):
            if not self._decimal_mark:
                # The column does not rule out the other reading, so that must not be a state too.
                unlikely = [number for number in readings.values() if number not in likely]
                states |= self._states_equal_to(unlikely, is_percent)
            return self._only_state(text, states)
        # The cell 50% may mean the state 0.5, and the cell 0.5 the state 50%.
        scale = Decimal("0.01") if is_percent else Decimal(100)
        rescaled = [number * scale for number in likely]
        if states := self._states_equal_to(rescaled, not is_percent):
            return self._only_state(text, states | self._states_equal_to(likely, not is_percent))
        has_numeric_states = self._numeric_states or self._intervals.by_state
        if self._grid.netica and text.isdecimal() and not has_numeric_states:
            return self._state_at_index(int(likely[0]))
        return self._state_containing(text, rescaled + likely if is_percent else likely)

    def _states_equal_to(self, numbers: list[Decimal], is_percent: bool) -> dict[int, Decimal]:
        """Find the states that equal any of these numbers, each with its number."""
        return {
            state: number
            for number in numbers
            for state in self._numeric_states.get((number, is_percent), ())
        }

    def _state_containing(self, text: str, numbers: list[Decimal]) -> int:
        """Find the interval that contains a number's readings, ignoring those that lie in none."""
        states = {}
        for number in numbers:
            value = float(number)
            if math.isfinite(value) and (state := self._intervals.find(value)) is not None:
                states[state] = number
        if states:
            return self._only_state(text, states)
        # The first raises for a number outside the intervals, and the second where there are none.
        if math.isfinite(numbers[0]):
            self._intervals.require(float(numbers[0]))
        return find_state(self._node, text)

    def _only_state(self, text: str, states: dict[int, Decimal]) -> int:
        """Refuse a number that can be read as two states."""
        if len(states) == 1:
            return next(iter(states))
        node = self._node
        meanings = " or ".join(
            f"{number.normalize():f} (the state {node.states[state]})"
            for state, number in states.items()
        )
        raise QueryError(
            f"'{text}' is ambiguous for {node.name}: it may be {meanings}. Write the state's name."
        )


def _numeric_states(node: Node) -> dict[tuple[Decimal, bool], set[int]]:
    """Index the states whose name, title or value is a number, by (number, is a percentage)."""
    states: dict[tuple[Decimal, bool], set[int]] = {}
    mark = decimal_mark(node.states)
    values = [repr(float(value)) for value in node.values]
    for names in (node.states, node.titles, values):
        for state, name in enumerate(names):
            if not name:
                continue
            readings = number_readings(name.removesuffix("%"))
            numbers = list(readings.values())
            if len(numbers) > 1 and (mark or "." in name):
                numbers = [readings[mark or "."]]
            for number in numbers:
                states.setdefault((number, name.endswith("%")), set()).add(state)
    return states


def _likely_cause(text: str) -> str:
    """Return a sentence on what probably happened to an unreadable cell, or an empty text."""
    if _SPREADSHEET_ERROR.fullmatch(text):
        return " The cell holds a spreadsheet's error: correct its formula."
    if _DATE.fullmatch(text):
        return (
            " The cell looks like a date or a time, which is what a spreadsheet makes of a state "
            "such as 1-5. Format the column as text and type it again."
        )
    for form, name in _UNSUPPORTED_NETICA_FORMS.items():
        if form.fullmatch(text):
            return (
                f" In Netica's files this is {name}, which yodo does not read. Write a set such "
                "as {a, b}, or a likelihood such as {a 0.8, b 0.2}."
            )
    return ""
