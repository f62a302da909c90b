"""Resolve evidence from the names that a user typed, and write it as text again."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Real

from yodo_cli.errors import QueryError
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.parsing.names import find_node
from yodo_cli.parsing.states import read_weights
from yodo_cli.parsing.syntax import Clause, format_unambiguously, read_clauses
from yodo_cli.specs import Given
from yodo_cli.spelling import node_option


def resolve_evidence(network: Network, given: Given, do: Given = None) -> tuple[Finding, ...]:
    """Resolve observations and interventions, and refuse two that differ on one node."""
    observations = list(_read_findings(network, given))
    interventions = [_as_intervention(network, finding) for finding in _read_findings(network, do)]
    by_node: dict[int, Finding] = {}
    for finding in observations + interventions:
        earlier = by_node.setdefault(finding.node, finding)
        if earlier != finding:
            raise QueryError(
                f"{describe(network, [earlier])} and {describe(network, [finding])} contradict "
                "each other. Give each node once."
            )
    return tuple(by_node.values())


def describe(network: Network, evidence: Iterable[Finding]) -> str:
    """Write evidence as text that can be typed again: `A=a, B in {b1, b2}, C ~ (0.8, 0.1)`."""
    return format_unambiguously(network, [Clause.of(finding) for finding in evidence])


def is_missing(value: object) -> bool:
    """Tell whether a value is None, a NaN of any precision, or pandas' NA."""
    is_nan = isinstance(value, Real) and value != value
    return is_nan or value is None or type(value).__name__ == "NAType"


def _read_findings(network: Network, given: Given) -> Iterator[Finding]:
    if given is not None and hasattr(given, "dropna"):
        given = given.dropna()  # A pandas row, which may have other columns that are empty.
    if given is not None and hasattr(given, "items"):
        for name, value in given.items():
            node = find_node(network, str(name))
            if not is_missing(value):
                yield Finding(node, read_weights(network.nodes[node], value))
        return
    texts = [given] if isinstance(given, str) else given or ()
    for text in texts:
        if not isinstance(text, str):
            raise QueryError(f'A finding is text such as "FLOOD=high", not {text!r}.')
        # A report stores the evidence of a query that has none as an empty text.
        if text:
            yield from (clause.finding for clause in read_clauses(network, text))


def _as_intervention(network: Network, finding: Finding) -> Finding:
    if not finding.is_plain:
        raise QueryError(
            f"An intervention sets a node to one state, which {describe(network, [finding])} does "
            f"not. Write {node_option('do', network.nodes[finding.node].name)}."
        )
    return replace(finding, forced=True)
