"""The tokenizer of the formats with braces, and the `name = value;` blocks of NET and DNE.

Every pattern that runs over a file must take linear time, also where it fails to match.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NoReturn

from yodo_cli.formats.draft import FlatTable, TableLocation
from yodo_cli.formats.faults import MAX_NESTING, FaultLog, excerpt

C_COMMENT = r"//[^\n]*+|/\*[\s\S]*?(?:\*/|\Z)"
_SPACE = re.compile(r"\s*+")
_WORD = re.compile(r"\w++")

# A string may span lines. One that is never closed runs to the end, so that it is scanned once.
STRING = r'"(?:[^"\\]++|\\[\s\S]?)*+(?:"|\Z)'
_ASSIGNMENT = re.compile(r"([^\s=;{}\"()]++)\s*+=")
_VALUE = re.compile(rf'(?:{STRING}|[^;{{}}"=]++)*+')
_VALUES = {
    "model_data": re.compile(rf'(?:{STRING}|[^;{{}}"]++)*+'),
    # aGrUM leaves states bare, even the interval [0;1.5[.
    "states": re.compile(rf'\([^()"{{}}\n]*+\)\s*+(?=;)|{_VALUE.pattern}'),
}
_BLOCK_HEAD = re.compile(r'\w[^;{}"=]*+\{')
_NODE_ATTRIBUTES = ("states", "parents", "probs", "functable", "data")
_ESCAPE = re.compile(r"\\(?:\n[ \t]*+|([\"\\])|[ntr])")
_LIST = re.compile(rf'\(((?:{STRING}|[^"()]++)*+)\)\s*+')
_CONTENT = re.compile(r"[^\s(),]")
_ITEM = re.compile(rf'{STRING}|[^\s,"]++|,')


class GrammarError(Exception):
    """Ends the reading of a block, after its fault has been logged."""


def without_comments(text: str, pattern: re.Pattern[str], log: FaultLog) -> str:
    """Blank the matches of `pattern`, except of its group `keep`. Lines and offsets are kept."""

    def blank(match: re.Match[str]) -> str:
        comment = match[0]
        if match["keep"]:
            return comment
        if comment.startswith("/*") and not comment[2:].endswith("*/"):
            line = text.count("\n", 0, match.start()) + 1
            log.refuse(line, "this comment is never closed. End it with */.")
        return "\n".join(" " * len(line) for line in comment.split("\n"))

    return pattern.sub(blank, text)


@dataclass
class Scanner:
    """A position in a text without comments. It is always at a token, never at white space."""

    text: str
    log: FaultLog
    position: int = 0
    node: str | None = None
    """The node being read, for messages."""
    closing_brace: int = 0
    """The offset of the brace that closed the last block of attributes."""
    _lines_counted_to: int = 0
    _line: int = 1

    def __post_init__(self) -> None:
        self.move_to(self.position)

    @property
    def line(self) -> int:
        self._line += self.text.count("\n", self._lines_counted_to, self.position)
        self._lines_counted_to = self.position
        return self._line

    @property
    def done(self) -> bool:
        return self.position >= len(self.text)

    def move_to(self, position: int) -> None:
        space = _SPACE.match(self.text, position)
        self.position = space.end() if space else position

    def accept(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Consume `pattern` if it comes next, and return the match."""
        match = pattern.match(self.text, self.position)
        if match:
            self.move_to(match.end())
        return match

    def is_at(self, symbol: str) -> bool:
        return self.text.startswith(symbol, self.position)

    def skip(self, symbol: str) -> bool:
        """Consume `symbol` if it comes next, and tell whether it did."""
        is_next = self.text.startswith(symbol, self.position)
        if is_next:
            self.move_to(self.position + len(symbol))
        return is_next

    def require(self, pattern: re.Pattern[str], expected: str) -> re.Match[str]:
        """Consume `pattern`, or fail with a message that says what was `expected`."""
        return self.accept(pattern) or self.fail_expecting(expected)

    def require_symbol(self, symbol: str) -> None:
        if not self.skip(symbol):
            self.fail_expecting(f"'{symbol}'")

    def keyword(self, *choices: str, rare: tuple[str, ...] = ()) -> str:
        """Consume one of `choices` or `rare`, in any case. Messages list only the `choices`."""
        match = _WORD.match(self.text, self.position)
        if not match or match[0].lower() not in choices + rare:
            self.fail_expecting(" or ".join(f"'{choice}'" for choice in choices))
        self.move_to(match.end())
        return match[0].lower()

    def fail_expecting(self, expected: str) -> NoReturn:
        """Fail, saying what should have come next and what came instead."""
        place = f" in {self.node}" if self.node else ""
        if self.done:
            last_line = self.text.rstrip().count("\n") + 1
            self.fail(last_line, f"expected {expected}{place}, but the file ends. Is it cut short?")
        actual = excerpt(self.text[self.position : self.position + 100])
        hint = " Is the file cut short?" if self.text.find("}", self.position) < 0 else ""
        self.fail(self.line, f"expected {expected}{place}, but found {actual}.{hint}")

    def fail(self, line: int, message: str) -> NoReturn:
        """Log a fault and abandon the current block."""
        self.log.fault(line, message, self.node)
        raise GrammarError

    def read_blocks(self, read_block: Callable[[], None], start: re.Pattern[str]) -> None:
        """Read to the end. After a fault, go on from the next block, which `start` finds."""
        while not self.done:
            block_start = self.position
            self.node = None
            try:
                if not self.skip(";"):
                    read_block()
            except GrammarError:
                next_block = start.search(self.text, max(self.position, block_start + 1))
                self.move_to(next_block.start() if next_block else len(self.text))


@dataclass(frozen=True)
class Attribute:
    text: str
    line: int
    start: int
    """The offset of `text` in the file."""

    @property
    def empty(self) -> bool:
        """Whether the value has nothing but brackets and commas."""
        return not _CONTENT.search(self.text)

    def numbers(self, comma_separated: bool) -> FlatTable:
        """Return the value as a list of numbers. Its brackets are ignored."""
        text = self.text.replace("(", " ").replace(")", " ")
        return FlatTable(text, self.line, comma_separated=comma_separated)


def read_attributes(
    scanner: Scanner,
    wanted: Collection[str],
    read_other: Callable[[], bool] = lambda: False,
    depth: int = 0,
) -> dict[str, Attribute]:
    """Read up to and past a block's closing brace, and keep the `wanted` values by lower-case name.

    Inner blocks are skipped, unless `read_other` reads one first and returns True.
    """
    if depth > MAX_NESTING:
        message = f"blocks are nested too deeply: the limit is {MAX_NESTING}."
        scanner.log.refuse(scanner.line, message)
    attributes: dict[str, Attribute] = {}
    while not scanner.is_at("}"):
        if scanner.skip(";") or read_other():
            continue
        assignment = scanner.accept(_ASSIGNMENT)
        if assignment is None:
            line = scanner.line
            _skip_block(
                scanner, scanner.require(_BLOCK_HEAD, "NAME = VALUE; or '}'")[0], line, depth
            )
            continue
        name = assignment[1].lower()
        line = scanner.line
        start = scanner.position
        text = scanner.require(_VALUES.get(name, _VALUE), "a value")[0]
        if scanner.skip("{"):
            _skip_block(scanner, f"{assignment[0]} {text}", line, depth)
        elif scanner.is_at("="):
            scanner.fail(line, f"the value of {assignment[1]} lacks its semicolon, or a quote.")
        if name in attributes:
            scanner.fail(line, f"{scanner.node} has a second '{name}'. Keep one.")
        if name in wanted:
            attributes[name] = Attribute(text, line, start)
    scanner.closing_brace = scanner.position
    scanner.skip("}")
    return attributes


def table_location(table: Attribute | None, scanner: Scanner, computed: bool) -> TableLocation:
    """Locate the table of the block that was just read, or else the place to insert one."""
    if table is None:
        return TableLocation(scanner.closing_brace, "", computed)
    return TableLocation(table.start, table.text, computed)


def _skip_block(scanner: Scanner, head: str, line: int, depth: int) -> None:
    """Skip an inner block, but refuse one that is a node displaced by a typing error."""
    wanted = () if head.lower().startswith("user") else _NODE_ATTRIBUTES
    if read_attributes(scanner, wanted, depth=depth + 1):
        quoted_head = excerpt(" ".join(head.split()))
        scanner.fail(
            line,
            f"the block after {quoted_head} holds a node, but does not stand where one can. "
            "Look for a typing error, or a missing ';' or '}'.",
        )


def unescape(word: str) -> str:
    """Remove the quotes and escapes from a string. A bare word is returned as it is."""
    word = word.strip()
    if not word.startswith('"'):
        return word

    def replacement(escape: re.Match[str]) -> str:
        # An escaped line end continues the line, and the escapes of white space become a space.
        return escape[1] or ("" if "\n" in escape[0] else " ")

    return _ESCAPE.sub(replacement, word[1:-1])


def display_name(attribute: Attribute | None) -> str | None:
    if attribute is None:
        return None
    return " ".join(unescape(attribute.text).split()) or None


def list_items(attribute: Attribute | None, scanner: Scanner) -> list[str]:
    """Split a list such as `("a" "b")` or `(a, , c)`. Two commas enclose an empty item."""
    if attribute is None:
        return []
    inner = _LIST.fullmatch(attribute.text)
    if inner is None:
        actual = excerpt(attribute.text)
        scanner.fail(
            attribute.line, f"expected a list in ( ) in {scanner.node}, but found {actual}."
        )
    words = _ITEM.findall(inner[1])
    return [
        "" if word == "," else unescape(word)
        for previous, word in zip([",", *words], words, strict=False)
        if word != "," or previous == ","
    ]
