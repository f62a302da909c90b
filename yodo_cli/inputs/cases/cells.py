"""Turn the cells of a node's column into findings."""

import math
import re
from collections.abc import Collection
from decimal import Decimal

import numpy as np

from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases import UNOBSERVED
from yodo_cli.inputs.cases.grid import Grid, Special
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import Network, Node
from yodo_cli.parsing.evidence import resolve_evidence
from yodo_cli.parsing.intervals import intervals_of, state_holding
from yodo_cli.parsing.names import find_state, fold, state_matches
from yodo_cli.text import listing

_MISSING = {"", "na", "n/a", "nan", "#n/a", "<na>", "null", "*", "?", "<empty>"}
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_NUMBER = re.compile(_PLAIN, re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '’\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_AS_ASCII = str.maketrans("０１２３４５６７８９．－−", "0123456789.--")
_NOT_LETTERS = re.compile(r"[\W_]")
_INDEX = re.compile(r"(?<![^{,\s])#(\d{1,9})(?![^},\s])", re.ASCII)
_NOT_READ = {
    re.compile(rf"{_PLAIN}(\+-|±){_PLAIN}"): "a Gaussian likelihood",
    re.compile(r"\[[^][,]+,[^][,]+]"): "a range",
    re.compile(rf"[<>]=? ?{_PLAIN}"): "an open range",
    re.compile(rf"~?{{(.*[, ])?(\[[^][,]+,[^][,]+]|[<>]=?{_PLAIN}).*"): "a set of ranges",
    re.compile(rf"~{{.*\s{_PLAIN}\s*[,}}].*"): "a negative likelihood",
}
"""Netica's uncertain values that do not come down to a weight for each named state."""
_ERROR = re.compile(r"#[^\W\d][\w/]*[!?]|Err:\d+")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}( [\d:]+)?|\d\d?:\d\d:\d\d"
    r"|\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3,4}[-. ]+\d\d|\d\d?月\d\d?日"
)


def squeezed(name: str) -> str:
    """Keep only the letters and digits of a name, in lower case."""
    return _NOT_LETTERS.sub("", fold(name))


def readings(text: str) -> dict[str, Decimal]:
    """Give the numbers that a text may stand for, each by the decimal mark that it assumes.

    >>> readings("1.500")
    {'.': Decimal('1.500'), ',': Decimal('1500')}
    """
    text = text.strip().translate(_AS_ASCII)
    found = {}
    if _NUMBER.fullmatch(plain := text.replace(",", ".")):
        found["," if "," in text else "." if "." in text else ""] = Decimal(plain)
    if match := _GROUPED.fullmatch(text):
        mark = match[2] or {",": ".", ".": ","}.get(match[1], "")
        found[mark] = Decimal(text.replace(match[1], "").replace(",", "."))
    return found


def decimal_mark(cells: Collection[str]) -> str | None:
    """Find the decimal mark from the numbers that can be read in one way only, if they agree."""
    numbers = (readings(cell.rstrip("% ")) for cell in cells if "." in cell or "," in cell)
    marks = {mark for found in numbers if len(found) == 1 for mark in found} - {""}
    return marks.pop() if len(marks) == 1 else None


class Cells:
    """Reads the cells of one column. A code from the number of states up is a likelihood's."""

    def __init__(self, node: Node, grid: Grid, cells: Collection[str]) -> None:
        self._node, self._grid, self._mark = node, grid, decimal_mark(cells)
        self._alone = Network((node,))
        self._intervals = {at: own for at, own in enumerate(intervals_of(node)) if own}
        self._soft: dict[tuple[float, ...], int] = {}
        self._names = {squeezed(name) for name in (*node.states, *node.titles) if name}
        # The states that are numbers, and those that are percentages.
        self._numbers: dict[tuple[Decimal, bool], set[int]] = {}
        own_mark = decimal_mark(node.states)
        for names in (node.states, node.titles, [repr(float(value)) for value in node.values]):
            for state, name in enumerate(names):
                found = readings((name or "").removesuffix("%"))
                if len(found) > 1 and (own_mark or "." in (name or "")):
                    found = {"": found[own_mark or "."]}
                for number in found.values():
                    self._numbers.setdefault((number, (name or "").endswith("%")), set()).add(state)
        # A program writes ? for each letter that its code page lacks.
        self._lost_letters = (
            grid.kind == "text"
            and any(len(state) == 1 and ord(state) > 255 for state in node.states)
            and all(cell.isascii() for cell in cells)
        )

    @property
    def likelihood_bytes(self) -> int:
        """What `likelihoods` will take."""
        count = len(self._node.states)
        return 8 * count * (count + 5 * len(self._soft) if self._soft else 2)

    def likelihoods(self) -> Floats:
        """Give the weights on [code, state]."""
        count = len(self._node.states)
        # A window that slides over one 1 is the identity, without its square of memory.
        spike = np.eye(1, 2 * count + 1, count)[0]
        identity = np.lib.stride_tricks.sliding_window_view(spike, count)[count:0:-1]
        return np.vstack([identity, list(self._soft)]) if self._soft else identity

    def code(self, cell: str) -> int:
        """Read a cell, or raise `QueryError`."""
        node, text = self._node, cell.strip()
        if isinstance(cell, Special):
            if isinstance(cell.value, QueryError):
                raise QueryError(f"The cell of {node.name} {cell.value}")
            return self._finding(cell.value)
        if not text:
            return UNOBSERVED
        if squeezed(text) in self._names:
            # An apostrophe keeps a spreadsheet from reading >=7.5 or 1-2 as something else, and
            # pandas puts a space into the (0,10] of R.
            spaced = (text.replace(", ", ","), re.sub(", ?", ", ", text))
            for name in (cell, text.removeprefix("'"), *spaced):
                if state_matches(node, name):
                    return find_state(node, name)
        if text == "?" and self._lost_letters:
            raise QueryError(
                f"'?' may mean that {node.name} is not observed, or be one of its states "
                f"({listing(node.states)}) that was lost when the file was saved. Save it as "
                "UTF-8, with an empty cell for a node that is not observed."
            )
        if fold(text) in _MISSING or text == "~{}":
            return UNOBSERVED
        if index := _INDEX.fullmatch(text):
            return self._indexed(int(index[1]))
        if found := readings(text.removesuffix("%")):
            return self._number(text, found)
        try:
            return self._finding(_INDEX.sub(self._quoted, text))
        except QueryError as error:
            raise QueryError(f"{error}{_cause(text)}") from None

    def _finding(self, value: object) -> int:
        """Read a value as `given` takes it."""
        weights = resolve_evidence(self._alone, {self._node.name: value})[0].weights
        if max(weights) == 1 and weights.count(0) == len(weights) - 1:
            return weights.index(1)
        return self._soft.setdefault(weights, len(weights) + len(self._soft))

    def _quoted(self, index: re.Match[str]) -> str:
        """Name the state that `#0` stands for within a set."""
        return '"{}"'.format(self._node.states[self._indexed(int(index[1]))].replace('"', '""'))

    def _indexed(self, index: int) -> int:
        """Read Netica's `#0`."""
        node = self._node
        if index >= len(node.states):
            raise QueryError(
                f"{node.name} has no state #{index}. Its states are {listing(node.states)}, "
                "and the first is #0."
            )
        return index

    def _number(self, text: str, found: dict[str, Decimal]) -> int:
        """Find the one state that equals a number, or else the one interval that holds it."""
        percent = text.endswith("%")
        mark = self._mark or ("." if self._grid.decimal_point and "." in text else None)
        likely = [found[mark]] if mark in found else list(found.values())
        # The readings that are not likely enough to be taken, but too likely to be ruled out.
        doubts = [] if self._mark else [number for number in found.values() if number not in likely]
        named = self._named(likely, percent)
        if named:
            return self._only(text, named | self._named(doubts, percent))
        scale = Decimal("0.01") if percent else Decimal(100)
        if named := self._named([number * scale for number in likely], not percent):
            return self._only(text, named | self._named(likely, not percent))
        if self._grid.netica and text.isdecimal() and not (self._numbers or self._intervals):
            return self._indexed(int(likely[0]))
        return self._held(text, [number * scale for number in likely] * percent + likely)

    def _named(self, numbers: list[Decimal], percent: bool) -> dict[int, Decimal]:
        """Find the states that equal any of these numbers, each with its number."""
        return {state: n for n in numbers for state in self._numbers.get((n, percent), ())}

    def _held(self, text: str, numbers: list[Decimal]) -> int:
        """Find the interval that holds the readings of a number, leaving out those in none."""
        node, held = self._node, {}
        for number in numbers:
            value = float(number)
            near = [at for at, own in self._intervals.items() if own.low <= value <= own.high]
            if len(near) == 1 and value not in self._intervals[near[0]][:2]:
                held[near[0]] = number
            elif near and math.isfinite(value) and (at := state_holding(node, value)) is not None:
                held[at] = number
        if held:
            return self._only(text, held)
        # The first raises for a number outside the intervals, and the second where there are none.
        if math.isfinite(numbers[0]):
            state_holding(node, float(numbers[0]))
        return find_state(node, text)

    def _only(self, text: str, states: dict[int, Decimal]) -> int:
        """Refuse a number that can be read as two states."""
        if len(states) == 1:
            return next(iter(states))
        node = self._node
        both = " or ".join(
            f"{n.normalize():f} (the state {node.states[s]})" for s, n in states.items()
        )
        raise QueryError(
            f"'{text}' is ambiguous for {node.name}: it may be {both}. Write the state's name."
        )


def _cause(text: str) -> str:
    """Add to a complaint what probably happened to the cell."""
    if _ERROR.fullmatch(text):
        return " The cell holds a spreadsheet's error: correct its formula."
    if _DATE.fullmatch(text):
        return (
            " The cell looks like a date or a time, which is what a spreadsheet makes of a state "
            "such as 1-5. Format the column as text and type it again."
        )
    for form, name in _NOT_READ.items():
        if form.fullmatch(text):
            return (
                f" In Netica's files this is {name}, which yodo does not read. Write a set such "
                "as {a, b}, or a likelihood such as {a 0.8, b 0.2}."
            )
    return ""
