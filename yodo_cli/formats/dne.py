"""The grammar of DNE, the text format of Netica."""

import re
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

from yodo_cli.formats import draft
from yodo_cli.formats.draft import (
    Blank,
    Body,
    Definition,
    Draft,
    Flat,
    Outcomes,
    Place,
    Unreadable,
    Variable,
)
from yodo_cli.formats.faults import MAX_STATES, MAX_TABLE_ENTRIES, Log
from yodo_cli.formats.scanner import (
    C_COMMENT,
    STRING,
    Attribute,
    GrammarError,
    Scanner,
    display_name,
    items,
    place_of,
    read_attributes,
    without_comments,
)
from yodo_cli.formats.words import fill_names, interval_names, repeated, split_numbers, to_floats
from yodo_cli.model.network import CPT, DECISION, DETERMINISTIC, NO_TABLE, UTILITY

_COMMENT = re.compile(rf"(?P<keep>{STRING})|{C_COMMENT}")
_NET = re.compile(r"bnet\b[^{};]*+\{", re.I)
# A `param` stands at the loose end of a disconnected link.
_NODE = re.compile(
    r"\b(define\s++)?(?:node|param)\s++([^\s{}();=]++)\s*+(?:\(([^(){};]*+)\)\s*+)?\{", re.I
)
_FINDINGS = ("evidence", "likelihood", "value")
_STATE_LISTS = ("states", "statetitles", "levels")
_WANTED = {
    *("kind", "discrete", "numstates", "title", *_STATE_LISTS),
    *("parents", "delays", "probs", "functable", "equation", "numcases", *_FINDINGS),
}
_KINDS = {"nature": CPT, "assume": draft.CONSTANT}
_STATE_NUMBER = re.compile(r"#(\d{1,9})\b")
_NO_NUMBER = re.compile(r"@(?:undef|imposs)\w*+|\*", re.I)

_Found = dict[str, Attribute]


@dataclass
class _DneParser:
    scanner: Scanner
    result: Draft = field(default_factory=Draft)
    templates: dict[str, _Found] = field(default_factory=dict)
    states: int = 0


def parse(text: str, log: Log) -> Draft:
    parser = _DneParser(Scanner(without_comments(text, _COMMENT, log), log))
    parser.scanner.read_blocks(partial(_network, parser), _NODE)
    return parser.result


def _network(parser: _DneParser) -> None:
    """Read the `bnet` block and its nodes."""
    scanner = parser.scanner
    # After a fault, reading goes on from a node inside the network.
    if not scanner.log.faults:
        if parser.result.variables:
            scanner.expected("the end of the file after the network's '};'")
        scanner.need(_NET, "'bnet NAME {'")
    read_attributes(scanner, (), partial(_node, parser))


def _node(parser: _DneParser) -> bool:
    """Read a node if one comes next."""
    scanner, line = parser.scanner, parser.scanner.line
    head = scanner.take(_NODE)
    if head is None:
        return False
    is_template, name, template = head[1], head[2], (head[3] or "").strip()
    scanner.node = name
    try:
        own = read_attributes(scanner, _WANTED)
        if template and template not in parser.templates:
            scanner.fail(line, f"{name} inherits from '{template}', which is not one defined node.")
        found = parser.templates.get(template, {}) | own
        if is_template:
            parser.templates[name] = found
        else:
            place = place_of(own.get("probs"), scanner, "equation" in found)
            _add(parser, name, line, found, place)
    except GrammarError:
        if not is_template:
            parser.result.variables.append(Variable(name, line, None))
        raise
    scanner.node = None
    return True


def _add(parser: _DneParser, name: str, line: int, found: _Found, place: Place) -> None:
    """Add a node and its table to the draft."""
    scanner = parser.scanner
    # A delay may also be the name of a constant, which reads as NaN.
    if "delays" in found and to_floats(_words(found["delays"])).any():
        message = f"this is a dynamic network: {name} has a link with a time delay."
        scanner.log.refuse(found["delays"].line, f"{message} Expand it in Netica and save that.")
    states, parents = _states(found, parser), tuple(items(found.get("parents"), scanner))
    kind, body = _kind_and_table(found, states, scanner)
    levels, discrete = items(found.get("levels"), scanner), _word(found, "discrete")
    continuous = discrete == "false" or (discrete != "true" and len(levels) != len(states))
    variable = Variable(
        name,
        line,
        states,
        kind,
        display_name(found.get("title")),
        observed=any(key in found for key in _FINDINGS),
        titles=items(found.get("statetitles"), scanner),
        bounds=levels if continuous else (),
        closed="low",
        levels=() if continuous else levels,
    )
    parser.result.variables.append(variable)
    line = found["parents"].line if parents else line
    cases = found["numcases"].numbers(comma_separated=True) if "numcases" in found else None
    parser.result.definitions.append(Definition(name, parents, line, body, place, cases))


def _kind_and_table(found: _Found, states: tuple[str, ...], scanner: Scanner) -> tuple[str, Body]:
    kind = _word(found, "kind") or "nature"
    kind = _KINDS.get(kind, kind)
    found = {key: value for key, value in found.items() if not value.empty}
    if kind == UTILITY and "functable" in found:
        return kind, _payoffs(found, states, scanner)
    if kind in (CPT, DECISION) and not states and _word(found, "discrete") == "false":
        return draft.EQUATION if "equation" in found else draft.CONTINUOUS, Blank()
    if kind != CPT:
        return NO_TABLE if kind == DECISION and not states else kind, Blank()
    if "probs" in found:
        return kind, _probabilities(found["probs"], len(states), scanner)
    if "functable" in found and not _NO_NUMBER.search(found["functable"].text):
        return DETERMINISTIC, _outcomes(found, states, scanner)
    if "equation" in found:
        return draft.EQUATION, Blank()
    # Uniform rows cannot stand in for states that are not there, or for a function's gaps.
    return CPT if states and "functable" not in found else NO_TABLE, Blank()


def _words(attribute: Attribute) -> list[str]:
    return split_numbers(attribute.numbers(comma_separated=True).text)


def _word(found: _Found, key: str) -> str:
    """An attribute's value in lower case, or '' if it is absent."""
    return found[key].text.strip().lower() if key in found else ""


def _states(found: _Found, parser: _DneParser) -> tuple[str, ...]:
    """Name the states: by name, else by title, else by level, else by number."""
    scanner = parser.scanner
    states, titles, levels = (items(found.get(key), scanner) for key in _STATE_LISTS)
    if _word(found, "discrete") != "true":
        levels = interval_names(levels)
    count = _word(found, "numstates")
    unnamed = int(count) if re.fullmatch(r"[0-9]{1,18}", count) else 0
    parser.states += max(unnamed, len(states), len(titles), len(levels))
    if parser.states > MAX_STATES:
        message = f"with {scanner.node} there are too many states"
        scanner.log.refuse(scanner.line, f"{message}: the limit is {MAX_STATES:,} in all.")
    if states:
        return fill_names(states, levels)
    titles = [title.strip() for title in titles]
    titles += [""] * (max(unnamed, len(levels)) - len(titles))
    if repeated(filter(None, titles)):
        titles = [""] * len(titles)
    return fill_names(titles, levels)


def _probabilities(attribute: Attribute, width: int, scanner: Scanner) -> Flat | Blank:
    """Read `probs`, where `#2` is a row certain of that state and an undefined entry is 0."""
    flat = attribute.numbers(comma_separated=True)
    if not width or not any(sign in flat.text for sign in "@#*"):
        return flat
    if all(map(_NO_NUMBER.fullmatch, split_numbers(flat.text))):
        return Blank()
    if flat.text.count("#") * width > MAX_TABLE_ENTRIES:
        message = f"the table of {scanner.node} is too large"
        scanner.fail(flat.line, f"{message}: the limit is {MAX_TABLE_ENTRIES:,} entries.")

    def certain_row(match: re.Match[str]) -> str:
        state = int(match[1])
        return "0 " * state + "1" + " 0" * (width - state - 1) if state < width else match[0]

    text = _STATE_NUMBER.sub(certain_row, flat.text)
    undefined = [bool(_NO_NUMBER.fullmatch(word)) for word in split_numbers(text)]
    empty = [all(undefined[at : at + width]) for at in range(0, len(undefined), width)]
    fills = [1 / width * empty[at // width] for at, gap in enumerate(undefined) if gap]
    if not all(fills):
        scanner.log.notice(f"Read the undefined or impossible entries of {scanner.node} as 0.")
    pending = iter(fills)
    flat = replace(flat, text=_NO_NUMBER.sub(lambda _: str(next(pending, "?")), text))
    return Blank(flat) if any(empty) else flat


def _payoffs(found: _Found, states: tuple[str, ...], scanner: Scanner) -> Flat | Unreadable:
    """Read a utility's `functable`: numbers, or states that stand for their levels."""
    table, words = found["functable"].numbers(comma_separated=True), _words(found["functable"])
    levels = items(found.get("levels"), scanner)
    if _word(found, "discrete") == "false" or not levels:
        return table
    numbered = {str(position): level for position, level in enumerate(levels)}
    if numbered.keys() >= set(words) and any(
        to_floats([numbered[word]])[0] != float(word) for word in set(words)
    ):
        return Unreadable("its functable could hold payoffs or the numbers of its states.")
    meanings = {f"#{number}": level for number, level in numbered.items()}
    if "states" in found and len(states) == len(levels):
        meanings |= zip(states, levels, strict=True)
    return replace(table, text=" ".join(meanings.get(word, word) for word in words))


def _outcomes(found: _Found, states: tuple[str, ...], scanner: Scanner) -> Outcomes:
    """Read `functable`: a state's name, its number after `#`, or a continuous node's value."""
    table = found["functable"].numbers(comma_separated=True)
    words = split_numbers(table.text)
    levels = to_floats(items(found.get("levels"), scanner)).tolist()
    meanings = {f"#{position}": state for position, state in enumerate(states)}
    named = set(states if "states" in found else ())
    continuous = _word(found, "discrete") != "true" and len(levels) == len(states) + 1
    intervals = sorted((min(ends), max(ends), at) for at, ends in enumerate(pairwise(levels)))
    distinct = list(dict.fromkeys(words))
    for word, value in zip(distinct, to_floats(distinct).tolist(), strict=True):
        if value != value or word in named:
            continue
        if continuous:
            if (interval := _interval(value, intervals)) is not None:
                meanings[word] = states[interval]
        elif (
            value.is_integer()
            and 0 <= value < len(states)
            and levels[int(value) : int(value) + 1] in ([], [value])
        ):
            meanings[word] = states[int(value)]
        elif (
            levels.count(value) == 1
            and value not in range(len(states))
            and len(levels) == len(states)
        ):
            meanings[word] = states[levels.index(value)]
        else:
            scanner.fail(
                table.line,
                f"{word} in the functable of {scanner.node} could be a level or the number of a "
                "state. Write the state's name, or # and its number.",
            )
    return Outcomes([meanings.get(word, word) for word in words], table.line)


def _interval(value: float, intervals: list[tuple[float, float, int]]) -> int | None:
    """Find a value's interval. Each holds its lower end, the highest both, and a point wins."""
    after = bisect_left(intervals, (value,))
    if after < len(intervals) and intervals[after][0] == value:
        return intervals[after][2]
    return intervals[after - 1][2] if after and value <= intervals[after - 1][1] else None
