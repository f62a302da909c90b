"""Findings as text, in both directions: `A=a, B in {b1, b2}, C ~ (0.8, 0.1), do(D=d)`.

A name may hold any of the signs that separate names, so no text is ever split at a fixed place.
Every cut is tried, and the network decides which reading makes sense. Where two would, the names
are written in double quotes.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress, islice, pairwise
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from yodo_cli.errors import QueryError
from yodo_cli.model.evidence import Weights, certain
from yodo_cli.model.network import Network, Node
from yodo_cli.parsing.intervals import NUMBER, number, state_holding
from yodo_cli.parsing.names import (
    cuts,
    find_node,
    find_state,
    node_matches,
    split_assignment,
    state_matches,
)
from yodo_cli.text import listing

T = TypeVar("T")

FORMS = (
    'Write NODE=STATE, "NODE in {a, b}", "NODE != a", "NODE ~ (0.8, 0.2)" or, where the states '
    "are intervals, NODE=14.2"
)
_VERB = re.compile(r"(?=!=|[=≠~]|(?:\snot)?\sin\s*\{)")
_NEGATED = re.compile(r"(?:!=|≠|not\s+in(?=\s*\{)|~(?=\s*\{))\s*(.*)", re.S)
_SET = re.compile(r"(?:in\s*)?\{(.*)\}", re.S)
_LIKELIHOOD = re.compile(r"~\s*[(\[](.*)[)\]]", re.S)
_WEIGHED = re.compile(rf"(.+?)\s+({NUMBER})", re.S)
_THOUSANDS = re.compile(r"\s*-?[1-9][0-9]{0,2}\.[0-9]{3}\s*")
_FORCED = re.compile(r"do\s*\((.*)\)", re.S)
_QUOTED = re.compile(r'\s*"((?:[^"]|"")*)"\s*')


class Clause(NamedTuple):
    """One finding as it was read."""

    node: int
    weights: Weights
    forced: bool = False
    plain: bool = False
    """It has the form NODE=STATE."""


def likelihood(node: Node, weights: Sequence[float]) -> Weights:
    """Check that these numbers can be a finding on the node."""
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
    return tuple(weight + 0.0 for weight in weights)


def read_state(node: Node, text: str) -> int:
    """Read a state's name, that in quotes, its level, or a number that its interval holds."""
    if not state_matches(node, text):
        if quoted := _QUOTED.fullmatch(text):
            return find_state(node, quoted[1].replace('""', '"'))
        if (value := number(text)) is not None:
            found = _at_level(node, value)
            if not found and (at := state_holding(node, value)) is not None:
                found = [at]
            if found and _THOUSANDS.fullmatch(text):
                whole = text.replace(".", "")
                found += state_matches(node, whole) or _at_level(node, float(whole))
            if len(set(found)) > 1:
                raise QueryError(
                    f"'{text.strip()}' is ambiguous for {node.name}: it may be the state "
                    f"{' or '.join(node.states[at] for at in found)}. Write the state's name."
                )
            if found:
                return found[0]
    return find_state(node, text)


def _at_level(node: Node, value: float) -> list[int]:
    """Find the states that the file gives this number, unless it is the name of one."""
    found = [at for at, level in enumerate(node.values) if level == value]
    return found if found and value not in map(number, node.states) else []


def read_value(node: Node, text: str) -> Weights:
    """Read what is known of a node: a state, a set, a negation or a likelihood.

    Netica's `{a, b}`, `~{a}` and `{a 0.8, b 0.2}` are read too.
    """
    count, bare = len(node.states), text.strip()
    if not state_matches(node, text):
        if match := _NEGATED.fullmatch(bare):
            inner = None if state_matches(node, match[1]) else _SET.fullmatch(match[1])
            if inner:
                excluded = _read_set(node, inner[1], weights=False)
            elif match[1]:
                excluded = list(certain(read_state(node, match[1]), count))
            else:
                raise QueryError(f"'{bare}' names no state of {node.name}. {FORMS}.")
            return likelihood(node, [1 - weight for weight in excluded])
        if match := _LIKELIHOOD.fullmatch(bare):
            pieces = re.split(r"\s*;\s*" if ";" in bare else r"\s*,\s*|\s+", match[1].strip())
            if wrong := [piece for piece in pieces if number(piece) is None]:
                raise QueryError(
                    f"'{wrong[0]}' in the likelihood of {node.name} is not a number. {FORMS}."
                )
            return likelihood(node, [number(piece) or 0.0 for piece in pieces])
        if match := _SET.fullmatch(bare):
            return likelihood(node, _read_set(node, match[1]))
        if re.match(r"~|(?:in\s*)?\{", bare):
            raise QueryError(f"'{bare}' cannot be read as a finding on {node.name}. {FORMS}.")
    return certain(read_state(node, text), count)


def _read_set(node: Node, text: str, weights: bool = True) -> list[float]:
    """Read what stands between braces: states, or else states that each have a weight."""

    def listed(piece: str) -> tuple[int, float]:
        return read_state(node, _unpadded(node, piece)), 1.0

    def weighed(piece: str) -> tuple[int, float]:
        if match := _WEIGHED.fullmatch(piece.strip()):
            return read_state(node, match[1]), number(match[2]) or 0.0
        return read_state(node, piece.strip()), math.nan

    if not text.strip():
        raise QueryError(f"The set of states of {node.name} is empty. {FORMS}.")
    pair = _WEIGHED.fullmatch(text.strip())
    both_states = pair and all(number(n) is not None and _tried(listed, n) for n in pair.groups())
    if pair and both_states and not _tried(listed, text):
        raise QueryError(
            f"{{{text}}} could be the set {{{pair[1]}, {pair[2]}}} or a likelihood of "
            f"{node.name}={pair[1]} alone. Put commas between the states of a set."
        )
    commas = max((name.count(",") for name in (*node.states, *node.titles) if name), default=0)
    for read in (listed, weighed):
        readings = lists_in(text, ",", partial(_tried, read), lambda own: min(commas + 1, len(own)))
        if len({frozenset(each) for each in readings}) > 1:
            raise QueryError(
                f"{{{text}}} could be several sets of {node.name}'s states. "
                "Put each state in double quotes."
            )
        if readings and read is weighed and not weights:
            raise QueryError(f"A likelihood of {node.name} cannot be negated. {FORMS}.")
        if readings and read is weighed and len(dict(readings[0])) < len(readings[0]):
            raise QueryError(f"The likelihood of {node.name} names a state twice.")
        if readings:
            return [dict(readings[0]).get(state, 0.0) for state in range(len(node.states))]
    for piece in text.split(","):
        weighed(piece.strip())
    raise QueryError(f"{{{text}}} cannot be read as states of {node.name}. {FORMS}.")


def _unpadded(node: Node, piece: str) -> str:
    """Drop the space after a comma, unless it is part of a name."""
    return piece if piece in node.states else piece.removeprefix(" ")


def _tried(read: Callable[[str], T], text: str) -> list[T]:
    with suppress(QueryError):
        return [read(text)]
    return []


def lists_in(
    text: str, signs: str, read: Callable[[str], Sequence[T]], reach: Callable[[Sequence[str]], int]
) -> list[tuple[T, ...]]:
    """Find up to two ways to read a text as items between signs.

    `reach` says how many of the pieces between signs, from the first on, one item could span.
    """
    cut = [-1, *(at for at, sign in enumerate(text) if sign in signs), len(text)]
    pieces = [text[start + 1 : end] for start, end in pairwise(cut)]
    readings: list[list[tuple[T, ...]]] = [[()], *([] for _ in pieces)]
    for first in range(len(pieces)):
        for last in range(first + 1, first + 1 + reach(pieces[first:])) if readings[first] else ():
            for item in read(text[cut[first] + 1 : cut[last]]):
                readings[last] += [(*before, item) for before in readings[first]]
                del readings[last][2:]
    return readings[-1]


class _Grammar:
    """What the names of one network allow."""

    def __init__(self, network: Network) -> None:
        names = [name for node in network.nodes for name in (node.name, node.label) if name]
        states = {s for node in network.nodes for s in (*node.states, *node.titles) if s}
        self._signs = sum(
            max((n.count(",") + n.count("&") for n in own), default=0) for own in (names, states)
        )
        self._closers = sum(len(re.findall(r"[})\]]", name)) for name in (*names, *states))
        self.tricky = any(re.search(r'[=,&~{("!≠]|\sin\s', name) for name in names) or any(
            re.search(r', |&|["{}]|^\s|\s$', state) or ("," in state and "=" in state)
            for state in states
        )
        """Whether some findings could be written so that they read as others."""

    def reach(self, pieces: Sequence[str]) -> int:
        """Count the pieces that one finding could span. Brackets hold any number."""
        least = min(1 + self._signs, len(pieces))
        if not re.search(r"[{(\[]", "".join(pieces[:least])):
            return least
        closed = (at for at, piece in enumerate(pieces, 1) if piece.rstrip().endswith(tuple("})]")))
        return max([least, *islice(closed, 1 + self._closers)])


_GRAMMARS: WeakKeyDictionary[Network, _Grammar] = WeakKeyDictionary()


def _grammar(network: Network) -> _Grammar:
    if network not in _GRAMMARS:
        _GRAMMARS[network] = _Grammar(network)
    return _GRAMMARS[network]


def is_tricky(network: Network) -> bool:
    """Tell whether the network has names that could make a list of findings ambiguous."""
    return _grammar(network).tricky


def _nodes(network: Network, text: str) -> list[int]:
    quoted = _QUOTED.fullmatch(text)
    found = node_matches(network, text) or (
        quoted and node_matches(network, quoted[1].replace('""', '"'))
    )
    return found or []


def _splits(network: Network, text: str) -> Iterator[tuple[int, str]]:
    """Give each node that a finding could start with, and the rest of the text."""
    for verb in _VERB.finditer(text):
        for node in _nodes(network, text[: verb.start()]):
            yield node, text[verb.start() :]


def _clause(network: Network, node: int, rest: str) -> Clause:
    own, value = network.nodes[node], rest.removeprefix("=")
    if rest.startswith("=") and (states := _tried(partial(read_state, own), value)):
        return Clause(node, certain(states[0], len(own.states)), plain=True)
    return Clause(node, read_value(own, value))


def _clauses(network: Network, text: str) -> list[Clause]:
    """Give every way to read a text as one finding."""
    text = text if text.split("=")[0] in network.index else text.removeprefix(" ")
    found = [
        c
        for node, rest in _splits(network, text)
        for c in _tried(partial(_clause, network, node), rest)
    ]
    if forced := _FORCED.fullmatch(text.strip()):
        found += [each._replace(forced=True) for each in _clauses(network, forced[1]) if each.plain]
    return list(dict.fromkeys(found))


def is_plain(network: Network, text: str) -> bool:
    """Tell whether a text is NODE=STATE as the names stand. That reading beats any other."""
    return any(
        state_matches(network.nodes[node], state)
        for name, _, state in cuts(text, "=")
        for node in node_matches(network, name)
    )


def clause_readings(network: Network, text: str) -> list[tuple[Clause, ...]]:
    """Give up to two ways to read a text as findings between commas or ampersands."""
    if is_plain(network, text):
        node, state = split_assignment(network, text)
        own = network.nodes[node]
        return [(Clause(node, certain(find_state(own, state or ""), len(own.states)), plain=True),)]
    return lists_in(text, ",&", partial(_clauses, network), _grammar(network).reach)


def read_clauses(network: Network, text: str, forms: str = FORMS) -> tuple[Clause, ...]:
    """Read one finding or several, or raise an error that names the first fault."""
    readings = clause_readings(network, text)
    if len(readings) == 1:
        return readings[0]
    if readings:
        meanings = " or ".join(f"'{written(network, each, quoted=True)}'" for each in readings)
        raise QueryError(f"'{text}' could mean {meanings}. Write it in one of these ways.")
    # Follow the most plausible reading to its first fault.
    for piece in re.split(r"[,&](?![^{(]*[})])(?=[^,&]*(?:[=≠~]|\sin\s)|\s*$)", text):
        piece = (forced[1] if (forced := _FORCED.fullmatch(piece.strip())) else piece).strip()
        if _clauses(network, piece):
            continue
        for node, rest in _splits(network, piece):
            try:
                _clause(network, node, rest)
            except QueryError as error:
                simple = rest.startswith("=") and not re.search(r"[,&{}]", rest)
                shown = simple or FORMS in str(error)
                raise QueryError(
                    str(error).replace(FORMS, forms) + f" {forms}." * (not shown)
                ) from None
        if _nodes(network, piece):
            own = network.nodes[find_node(network, piece)]
            raise QueryError(
                f"The finding on {own.name} has no state. Write {own.name}=STATE, "
                f"with one of {listing(own.states)}."
            )
        name = _VERB.split(piece)[0].strip()
        if name and not re.search(r"[<>{}()]|\sin\b", name):
            try:
                find_node(network, name)
            except QueryError as error:
                raise QueryError(
                    str(error) + f" {forms}." * (name == piece and " " in name)
                ) from None
    raise QueryError(f"'{text}' cannot be read. {forms}.")


def written(
    network: Network, clauses: Sequence[Clause], sign: str = ", ", quoted: bool = False
) -> str:
    """Write findings as text. One state is written as a set unless the clause is `plain`."""

    def name(text: str) -> str:
        return '"' + text.replace('"', '""') + '"' if quoted else text

    def one(clause: Clause) -> str:
        node = network.nodes[clause.node]
        if not set(clause.weights) <= {0.0, 1.0}:
            return f"{name(node.name)} ~ ({', '.join(map(repr, clause.weights))})"
        states = [name(state) for state in compress(node.states, clause.weights)]
        text = f"={states[0]}" if clause.plain else f" in {{{', '.join(states)}}}"
        return f"do({name(node.name)}{text})" if clause.forced else name(node.name) + text

    return sign.join(map(one, clauses))


def unambiguous(network: Network, clauses: Sequence[Clause], sign: str = ", ") -> str:
    """Write findings so that they read back as they are, with quotes only where it takes them."""
    text = written(network, clauses, sign)
    if (
        clauses
        and is_tricky(network)
        and _tried(partial(clause_readings, network), text) != [[tuple(clauses)]]
    ):
        return written(network, clauses, sign, quoted=True)
    return text
