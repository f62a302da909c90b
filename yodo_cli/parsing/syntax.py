"""Evidence as text, in both directions: `A=a, B in {b1, b2}, C ~ (0.8, 0.1), do(D=d)`.

This module splits such a text into one clause for each node, and `states` reads what follows the
node's name. Names may contain separators, so every split is tried, as `ambiguity` explains. Where
two readings would be possible, the names are written in double quotes.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress, islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

from yodo_cli.errors import QueryError
from yodo_cli.model.evidence import Finding, Weights, certain
from yodo_cli.model.network import Network
from yodo_cli.parsing.ambiguity import (
    list_readings,
    partitions,
    quote_name,
    quoted_name,
    try_reading,
)
from yodo_cli.parsing.names import (
    find_node,
    find_state,
    node_matches,
    split_assignment,
    state_matches,
)
from yodo_cli.parsing.states import EVIDENCE_FORMS, read_state, read_weights_text
from yodo_cli.text import listing

_OPERATOR = re.compile(r"(?=!=|[=≠~]|(?:\snot)?\sin\s*\{)")
_INTERVENTION = re.compile(r"do\s*\((.*)\)", re.S)

# A separator outside brackets, after which another clause seems to begin. Only for error messages.
_LIKELY_SEPARATOR = re.compile(r"[,&](?![^{(]*[})])(?=[^,&]*(?:[=≠~]|\sin\s)|\s*$)")


class Clause(NamedTuple):
    """A finding, and the form in which it is written."""

    node: int
    weights: Weights
    forced: bool = False
    """Whether it is an intervention, `do(NODE=STATE)`."""
    plain: bool = False
    """Whether it has the form NODE=STATE, as opposed to a set of one state."""

    @classmethod
    def of(cls, finding: Finding) -> "Clause":
        return cls(finding.node, finding.weights, finding.forced, finding.is_plain)

    @property
    def finding(self) -> Finding:
        return Finding(self.node, self.weights, self.forced)


class _NameStatistics:
    """Which of the grammar's special characters occur in the names of one network."""

    def __init__(self, network: Network) -> None:
        names = [name for node in network.nodes for name in (node.name, node.label) if name]
        states = {name for node in network.nodes for name in (*node.states, *node.titles) if name}
        self._max_separators = _max_separators(names) + _max_separators(states)
        self._closing_brackets = sum(len(re.findall(r"[})\]]", name)) for name in (*names, *states))
        ambiguous_node = any(re.search(r'[=,&~{("!≠]|\sin\s', name) for name in names)
        self.can_be_ambiguous = ambiguous_node or any(
            re.search(r', |&|["{}]|^\s|\s$', state) or ("," in state and "=" in state)
            for state in states
        )

    def max_pieces(self, pieces: Sequence[str]) -> int:
        """Count the pieces that one clause could span. Brackets may enclose any number of them."""
        unbracketed = min(1 + self._max_separators, len(pieces))
        if not re.search(r"[{(\[]", "".join(pieces[:unbracketed])):
            return unbracketed
        possible_ends = (
            count
            for count, piece in enumerate(pieces, 1)
            if piece.rstrip().endswith(("}", ")", "]"))
        )
        return max([unbracketed, *islice(possible_ends, 1 + self._closing_brackets)])


def _max_separators(names: Iterable[str]) -> int:
    return max((name.count(",") + name.count("&") for name in names), default=0)


_STATISTICS: WeakKeyDictionary[Network, _NameStatistics] = WeakKeyDictionary()


def _statistics(network: Network) -> _NameStatistics:
    if network not in _STATISTICS:
        _STATISTICS[network] = _NameStatistics(network)
    return _STATISTICS[network]


def can_be_ambiguous(network: Network) -> bool:
    """Tell whether the network has names that could make the text of some evidence ambiguous."""
    return _statistics(network).can_be_ambiguous


def _matching_nodes(network: Network, text: str) -> list[int]:
    """List the nodes that a name could mean, with or without quotes."""
    if nodes := node_matches(network, text):
        return nodes
    name = quoted_name(text)
    return [] if name is None else node_matches(network, name)


def _leading_nodes(network: Network, text: str) -> Iterator[tuple[int, str]]:
    """Yield each node that a clause could start with, and the text from the operator on."""
    for operator in _OPERATOR.finditer(text):
        for node in _matching_nodes(network, text[: operator.start()]):
            yield node, text[operator.start() :]


def _read_clause(network: Network, position: int, rest: str) -> Clause:
    """Read the part of a clause that follows the node's name."""
    node = network.nodes[position]
    value = rest.removeprefix("=")
    if rest.startswith("=") and (states := try_reading(partial(read_state, node), value)):
        return Clause(position, certain(states[0], len(node.states)), plain=True)
    return Clause(position, read_weights_text(node, value))


def _single_clause_readings(network: Network, text: str) -> list[Clause]:
    """List every way to read a text as one clause."""
    # The space after a comma is dropped, unless it is part of the node's name.
    if text.split("=")[0] not in network.index:
        text = text.removeprefix(" ")
    clauses = []
    for node, rest in _leading_nodes(network, text):
        clauses += try_reading(partial(_read_clause, network, node), rest)
    if intervention := _INTERVENTION.fullmatch(text.strip()):
        inner = _single_clause_readings(network, intervention[1])
        clauses += [clause._replace(forced=True) for clause in inner if clause.plain]
    return list(dict.fromkeys(clauses))


def is_assignment(network: Network, text: str) -> bool:
    """Tell whether a text is literally NODE=STATE. That reading takes precedence over others."""
    return any(
        state_matches(network.nodes[node], state)
        for name, _, state in partitions(text, "=")
        for node in node_matches(network, name)
    )


def clause_readings(network: Network, text: str) -> list[tuple[Clause, ...]]:
    """Find up to two ways to read a text as clauses between commas or ampersands."""
    if is_assignment(network, text):
        position, state = split_assignment(network, text)
        node = network.nodes[position]
        weights = certain(find_state(node, state or ""), len(node.states))
        return [(Clause(position, weights, plain=True),)]
    read_item = partial(_single_clause_readings, network)
    return list_readings(text, ",&", read_item, _statistics(network).max_pieces)


def read_clauses(network: Network, text: str, forms: str = EVIDENCE_FORMS) -> tuple[Clause, ...]:
    """Read one clause or several. An error names the first fault, and suggests the `forms`."""
    readings = clause_readings(network, text)
    if len(readings) == 1:
        return readings[0]
    if readings:
        meanings = " or ".join(
            f"'{_format_clauses(network, reading, quoted=True)}'" for reading in readings
        )
        raise QueryError(f"'{text}' could mean {meanings}. Write it in one of these ways.")
    for piece in _LIKELY_SEPARATOR.split(text):
        intervention = _INTERVENTION.fullmatch(piece.strip())
        clause = (intervention[1] if intervention else piece).strip()
        if not _single_clause_readings(network, clause):
            _raise_fault_in_clause(network, clause, forms)
    raise QueryError(f"'{text}' cannot be read. {forms}.")


def _raise_fault_in_clause(network: Network, text: str, forms: str) -> None:
    """Raise the error of an unreadable clause's most plausible reading, if it has one."""
    for position, rest in _leading_nodes(network, text):
        try:
            _read_clause(network, position, rest)
        except QueryError as error:
            message = str(error).replace(EVIDENCE_FORMS, forms)
            names_one_state = rest.startswith("=") and not re.search(r"[,&{}]", rest)
            if not names_one_state and EVIDENCE_FORMS not in str(error):
                message += f" {forms}."
            raise QueryError(message) from None
    if _matching_nodes(network, text):
        node = network.nodes[find_node(network, text)]
        raise QueryError(
            f"The finding on {node.name} has no state. Write {node.name}=STATE, "
            f"with one of {listing(node.states)}."
        )
    name = _OPERATOR.split(text)[0].strip()
    if name and not re.search(r"[<>{}()]|\sin\b", name):
        try:
            find_node(network, name)
        except QueryError as error:
            lacks_operator = name == text and " " in name
            raise QueryError(f"{error} {forms}." if lacks_operator else str(error)) from None


def _format_clauses(
    network: Network, clauses: Sequence[Clause], separator: str = ", ", quoted: bool = False
) -> str:
    """Write clauses as text. One state is written as a set unless the clause is `plain`."""
    spell = quote_name if quoted else str

    def format_clause(clause: Clause) -> str:
        node = network.nodes[clause.node]
        name = spell(node.name)
        if not set(clause.weights) <= {0.0, 1.0}:
            return f"{name} ~ ({', '.join(map(repr, clause.weights))})"
        states = [spell(state) for state in compress(node.states, clause.weights)]
        text = f"{name}={states[0]}" if clause.plain else f"{name} in {{{', '.join(states)}}}"
        return f"do({text})" if clause.forced else text

    return separator.join(map(format_clause, clauses))


def format_unambiguously(network: Network, clauses: Sequence[Clause], separator: str = ", ") -> str:
    """Write clauses so that they read back the same, with quotes only if that needs them."""
    text = _format_clauses(network, clauses, separator)
    if not clauses or not can_be_ambiguous(network):
        return text
    with suppress(QueryError):
        if clause_readings(network, text) == [tuple(clauses)]:
            return text
    return _format_clauses(network, clauses, separator, quoted=True)
