"""The parser of DNE, the text format of Netica."""

import math
import re
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

from yodo_cli.formats import draft
from yodo_cli.formats.draft import (
    BlankTable,
    Definition,
    DeterministicTable,
    Draft,
    FlatTable,
    TableBody,
    TableLocation,
    UnreadableTable,
    Variable,
)
from yodo_cli.formats.faults import MAX_STATES, MAX_TABLE_ENTRIES, FaultLog
from yodo_cli.formats.scanner import (
    C_COMMENT,
    STRING,
    Attribute,
    GrammarError,
    Scanner,
    display_name,
    list_items,
    read_attributes,
    table_location,
    without_comments,
)
from yodo_cli.formats.words import duplicates, fill_names, interval_names, split_numbers, to_floats
from yodo_cli.model.network import CPT, DECISION, DETERMINISTIC, NO_TABLE, UTILITY

_COMMENT = re.compile(rf"(?P<keep>{STRING})|{C_COMMENT}")
_NET = re.compile(r"bnet\b[^{};]*+\{", re.I)
# A `param` stands at the loose end of a disconnected link.
_NODE = re.compile(
    r"\b(define\s++)?(?:node|param)\s++([^\s{}();=]++)\s*+(?:\(([^(){};]*+)\)\s*+)?\{", re.I
)
_EVIDENCE_ATTRIBUTES = ("evidence", "likelihood", "value")
_STATE_LISTS = ("states", "statetitles", "levels")
_WANTED = {
    *("kind", "discrete", "numstates", "title", *_STATE_LISTS),
    *("parents", "delays", "probs", "functable", "equation", "numcases", *_EVIDENCE_ATTRIBUTES),
}
_KINDS = {"nature": CPT, "assume": draft.CONSTANT}
_STATE_NUMBER = re.compile(r"#(\d{1,9})\b")
_UNDEFINED = re.compile(r"@(?:undef|imposs)\w*+|\*", re.I)

_Attributes = dict[str, Attribute]


@dataclass
class _DneParser:
    scanner: Scanner
    result: Draft = field(default_factory=Draft)
    templates: dict[str, _Attributes] = field(default_factory=dict)
    state_count: int = 0
    """In all nodes so far."""


def parse(text: str, log: FaultLog) -> Draft:
    parser = _DneParser(Scanner(without_comments(text, _COMMENT, log), log))
    parser.scanner.read_blocks(partial(_read_network, parser), _NODE)
    return parser.result


def _read_network(parser: _DneParser) -> None:
    """Read the `bnet` block and its nodes."""
    scanner = parser.scanner
    # After a fault, reading goes on from a node inside the network.
    if not scanner.log.faults:
        if parser.result.variables:
            scanner.fail_expecting("the end of the file after the network's '};'")
        scanner.require(_NET, "'bnet NAME {'")
    read_attributes(scanner, (), partial(_read_node, parser))


def _read_node(parser: _DneParser) -> bool:
    """Read a node if one comes next, and tell whether one did."""
    scanner = parser.scanner
    line = scanner.line
    head = scanner.accept(_NODE)
    if head is None:
        return False
    is_template = bool(head[1])
    name = head[2]
    template = (head[3] or "").strip()
    scanner.node = name
    try:
        declared = read_attributes(scanner, _WANTED)
        if template and template not in parser.templates:
            scanner.fail(line, f"{name} inherits from '{template}', which is not one defined node.")
        attributes = parser.templates.get(template, {}) | declared
        if is_template:
            parser.templates[name] = attributes
        else:
            location = table_location(declared.get("probs"), scanner, "equation" in attributes)
            _add_node(parser, name, line, attributes, location)
    except GrammarError:
        if not is_template:
            parser.result.variables.append(Variable(name, line, None))
        raise
    scanner.node = None
    return True


def _add_node(
    parser: _DneParser, name: str, line: int, attributes: _Attributes, location: TableLocation
) -> None:
    """Add a node and its table to the draft."""
    scanner = parser.scanner
    # A delay may also be the name of a constant, which reads as NaN.
    if "delays" in attributes and to_floats(_words(attributes["delays"])).any():
        message = f"this is a dynamic network: {name} has a link with a time delay."
        scanner.log.refuse(
            attributes["delays"].line, f"{message} Expand it in Netica and save that."
        )
    states = _state_names(attributes, parser)
    parents = tuple(list_items(attributes.get("parents"), scanner))
    kind, body = _kind_and_table(attributes, states, scanner)
    levels = list_items(attributes.get("levels"), scanner)
    discrete = _keyword(attributes, "discrete")
    continuous = discrete == "false" or (discrete != "true" and len(levels) != len(states))
    variable = Variable(
        name,
        line,
        states,
        kind,
        display_name(attributes.get("title")),
        observed=any(key in attributes for key in _EVIDENCE_ATTRIBUTES),
        titles=list_items(attributes.get("statetitles"), scanner),
        bounds=levels if continuous else (),
        closed="low",
        levels=() if continuous else levels,
    )
    parser.result.variables.append(variable)
    line = attributes["parents"].line if parents else line
    experience = (
        attributes["numcases"].numbers(comma_separated=True) if "numcases" in attributes else None
    )
    parser.result.definitions.append(Definition(name, parents, line, body, location, experience))


def _kind_and_table(
    attributes: _Attributes, states: tuple[str, ...], scanner: Scanner
) -> tuple[str, TableBody]:
    kind = _keyword(attributes, "kind") or "nature"
    kind = _KINDS.get(kind, kind)
    attributes = {key: value for key, value in attributes.items() if not value.empty}
    if kind == UTILITY and "functable" in attributes:
        return kind, _payoffs(attributes, states, scanner)
    if kind in (CPT, DECISION) and not states and _keyword(attributes, "discrete") == "false":
        return draft.EQUATION if "equation" in attributes else draft.CONTINUOUS, BlankTable()
    if kind != CPT:
        return NO_TABLE if kind == DECISION and not states else kind, BlankTable()
    if "probs" in attributes:
        return kind, _probabilities(attributes["probs"], len(states), scanner)
    if "functable" in attributes and not _UNDEFINED.search(attributes["functable"].text):
        return DETERMINISTIC, _outcomes(attributes, states, scanner)
    if "equation" in attributes:
        return draft.EQUATION, BlankTable()
    # Uniform rows cannot complete a node without states, or a function with undefined values.
    return CPT if states and "functable" not in attributes else NO_TABLE, BlankTable()


def _words(attribute: Attribute) -> list[str]:
    return split_numbers(attribute.numbers(comma_separated=True).text)


def _keyword(attributes: _Attributes, key: str) -> str:
    """Return an attribute's value in lower case, or '' if it is absent."""
    return attributes[key].text.strip().lower() if key in attributes else ""


def _state_names(attributes: _Attributes, parser: _DneParser) -> tuple[str, ...]:
    """Name the states: by name, else by title, else by level, else by number."""
    scanner = parser.scanner
    states, titles, levels = (list_items(attributes.get(key), scanner) for key in _STATE_LISTS)
    if _keyword(attributes, "discrete") != "true":
        levels = interval_names(levels)
    count = _keyword(attributes, "numstates")
    unnamed = int(count) if re.fullmatch(r"[0-9]{1,18}", count) else 0
    parser.state_count += max(unnamed, len(states), len(titles), len(levels))
    if parser.state_count > MAX_STATES:
        message = f"with {scanner.node} there are too many states"
        scanner.log.refuse(scanner.line, f"{message}: the limit is {MAX_STATES:,} in all.")
    if states:
        return fill_names(states, levels)
    titles = [title.strip() for title in titles]
    titles += [""] * (max(unnamed, len(levels)) - len(titles))
    if duplicates(filter(None, titles)):
        titles = [""] * len(titles)
    return fill_names(titles, levels)


def _probabilities(attribute: Attribute, width: int, scanner: Scanner) -> FlatTable | BlankTable:
    """Read `probs`, where `#2` is a row certain of that state and an undefined entry is 0."""
    flat = attribute.numbers(comma_separated=True)
    if not width or not any(sign in flat.text for sign in "@#*"):
        return flat
    if all(map(_UNDEFINED.fullmatch, split_numbers(flat.text))):
        return BlankTable()
    if flat.text.count("#") * width > MAX_TABLE_ENTRIES:
        message = f"the table of {scanner.node} is too large"
        scanner.fail(flat.line, f"{message}: the limit is {MAX_TABLE_ENTRIES:,} entries.")

    def certain_row(match: re.Match[str]) -> str:
        state = int(match[1])
        return "0 " * state + "1" + " 0" * (width - state - 1) if state < width else match[0]

    text = _STATE_NUMBER.sub(certain_row, flat.text)
    undefined = [bool(_UNDEFINED.fullmatch(word)) for word in split_numbers(text)]
    empty_rows = [
        all(undefined[start : start + width]) for start in range(0, len(undefined), width)
    ]
    # A row that is undefined throughout becomes uniform, and any other undefined entry is 0.
    replacements = [
        1 / width if empty_rows[entry // width] else 0.0
        for entry, is_undefined in enumerate(undefined)
        if is_undefined
    ]
    if not all(replacements):
        scanner.log.notice(f"Read the undefined or impossible entries of {scanner.node} as 0.")
    pending = iter(replacements)
    flat = replace(flat, text=_UNDEFINED.sub(lambda _: str(next(pending, "?")), text))
    return BlankTable(flat) if any(empty_rows) else flat


def _payoffs(
    attributes: _Attributes, states: tuple[str, ...], scanner: Scanner
) -> FlatTable | UnreadableTable:
    """Read a utility's `functable`: numbers, or states that stand for their levels."""
    table = attributes["functable"].numbers(comma_separated=True)
    words = split_numbers(table.text)
    levels = list_items(attributes.get("levels"), scanner)
    if _keyword(attributes, "discrete") == "false" or not levels:
        return table
    numbered = {str(position): level for position, level in enumerate(levels)}
    if numbered.keys() >= set(words) and any(
        to_floats([numbered[word]])[0] != float(word) for word in set(words)
    ):
        return UnreadableTable("its functable could hold payoffs or the numbers of its states.")
    meanings = {f"#{number}": level for number, level in numbered.items()}
    if "states" in attributes and len(states) == len(levels):
        meanings |= zip(states, levels, strict=True)
    return replace(table, text=" ".join(meanings.get(word, word) for word in words))


def _outcomes(
    attributes: _Attributes, states: tuple[str, ...], scanner: Scanner
) -> DeterministicTable:
    """Read `functable`: a state's name, its number after `#`, or a continuous node's value."""
    table = attributes["functable"].numbers(comma_separated=True)
    words = split_numbers(table.text)
    levels = to_floats(list_items(attributes.get("levels"), scanner)).tolist()
    meanings = {f"#{position}": state for position, state in enumerate(states)}
    named = set(states if "states" in attributes else ())
    continuous = _keyword(attributes, "discrete") != "true" and len(levels) == len(states) + 1
    intervals = sorted((min(ends), max(ends), state) for state, ends in enumerate(pairwise(levels)))
    distinct = list(dict.fromkeys(words))
    for word, value in zip(distinct, to_floats(distinct).tolist(), strict=True):
        if math.isnan(value) or word in named:
            continue
        if continuous:
            if (interval := _interval_containing(value, intervals)) is not None:
                meanings[word] = states[interval]
            continue
        is_index = value.is_integer() and 0 <= value < len(states)
        if is_index and (value >= len(levels) or levels[int(value)] == value):
            meanings[word] = states[int(value)]
        elif not is_index and levels.count(value) == 1 and len(levels) == len(states):
            meanings[word] = states[levels.index(value)]
        else:
            scanner.fail(
                table.line,
                f"{word} in the functable of {scanner.node} could be a level or the number of a "
                "state. Write the state's name, or # and its number.",
            )
    return DeterministicTable([meanings.get(word, word) for word in words], table.line)


def _interval_containing(value: float, intervals: list[tuple[float, float, int]]) -> int | None:
    """Find the state for a value among sorted (low, high, state) intervals.

    An interval includes its lower end, and the highest includes both. A single point takes
    precedence.
    """
    after = bisect_left(intervals, (value,))
    if after < len(intervals) and intervals[after][0] == value:
        return intervals[after][2]
    return intervals[after - 1][2] if after and value <= intervals[after - 1][1] else None
