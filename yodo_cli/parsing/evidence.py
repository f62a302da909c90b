"""Read evidence from a user's words, and write it as text again."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from yodo_cli.errors import QueryError
from yodo_cli.model.evidence import Finding, Weights
from yodo_cli.model.network import Network, Node
from yodo_cli.parsing.names import find_node, find_state
from yodo_cli.parsing.syntax import (
    Clause,
    likelihood,
    read_clauses,
    read_state,
    read_value,
    unambiguous,
)
from yodo_cli.specs import Given
from yodo_cli.spelling import node_option


def resolve_evidence(network: Network, given: Given, do: Given = None) -> tuple[Finding, ...]:
    """Turn names into findings and interventions, and refuse two that differ on one node."""
    findings: dict[int, Finding] = {}
    for finding in (*_read(network, given), *(_forced(network, f) for f in _read(network, do))):
        if findings.setdefault(finding.node, finding) != finding:
            both = " and ".join(describe(network, [f]) for f in (findings[finding.node], finding))
            raise QueryError(f"{both} contradict each other. Give each node once.")
    return tuple(findings.values())


def layered(network: Network, *layers: Given) -> tuple[Finding, ...]:
    """Join the findings of all the layers. Of two on one node, the later layer's holds."""
    findings = {f.node: f for layer in layers for f in resolve_evidence(network, layer)}
    return tuple(findings.values())


def describe(network: Network, findings: Iterable[Finding]) -> str:
    """Write findings as text that can be typed again: `A=a, B in {b1, b2}, C ~ (0.8, 0.1)`."""
    return unambiguous(network, [clause_of(finding) for finding in findings])


def clause_of(finding: Finding) -> Clause:
    """Give a piece of evidence the form in which it is written."""
    return Clause(finding.node, finding.weights, finding.forced, finding.is_plain)


def is_missing(value: object) -> bool:
    """Tell whether a value is None, a NaN of any precision, or pandas' NA."""
    nan = isinstance(value, Real) and value != value
    return nan or value is None or type(value).__name__ == "NAType"


def in_state_order(node: Node, numbers: Any, what: str) -> Any:
    """List a dict's or a pandas Series' numbers by the states that label them.

    Anything else stays as it is, and so does a Series that only counts its lines.
    """
    if not hasattr(numbers, "items"):
        return numbers
    labels = [str(label) for label, _ in numbers.items()]
    counts = labels == list(map(str, range(len(labels)))) and set(labels) != set(node.states)
    if not isinstance(numbers, Mapping) and (counts or any(isinstance(n, str) for n in numbers)):
        return numbers
    by_state = {find_state(node, str(label)): number for label, number in numbers.items()}
    if len(by_state) != len(labels):
        raise QueryError(f"The {what} of {node.name} names a state twice.")
    return [by_state[state] for state in sorted(by_state)]


def _read(network: Network, given: Given) -> Iterator[Finding]:
    if given is not None and hasattr(given, "dropna"):
        given = given.dropna()  # A pandas row, which may have other columns that are empty.
    if given is not None and hasattr(given, "items"):
        for name, value in given.items():
            node = find_node(network, str(name))
            if not is_missing(value):
                yield Finding(node, _weights(network.nodes[node], value))
        return
    for text in [given] if isinstance(given, str) else given or ():
        if not isinstance(text, str):
            raise QueryError(f'A finding is text such as "FLOOD=high", not {text!r}.')
        # The findings of a query that has none are an empty text in its report.
        yield from (
            Finding(*clause[:3]) for clause in (read_clauses(network, text) if text else ())
        )


def _forced(network: Network, finding: Finding) -> Finding:
    if not finding.is_plain:
        raise QueryError(
            f"An intervention sets a node to one state, which {describe(network, [finding])} does "
            f"not. Write {node_option('do', network.nodes[finding.node].name)}."
        )
    return replace(finding, forced=True)


def _weights(node: Node, value: object) -> Weights:
    """Read a state, a set of states or a likelihood as a weight for each state."""
    if isinstance(value, Mapping):
        weights = in_state_order(node, value, "likelihood")
        return likelihood(node, [float(w) if isinstance(w, Real) else math.nan for w in weights])
    if isinstance(value, str) or not isinstance(value, Iterable):
        return read_value(node, str(value))
    items = list(in_state_order(node, value, "likelihood"))
    numbers = [
        float(item) for item in items if isinstance(item, Real) and not isinstance(item, bool)
    ]
    if not isinstance(value, set | frozenset) and len(numbers) == len(items):
        return likelihood(node, numbers)
    allowed = {read_state(node, str(item)) for item in items}
    return likelihood(node, [float(state in allowed) for state in range(len(node.states))])
