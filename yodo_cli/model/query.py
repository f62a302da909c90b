"""A query on a network: one target, and the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.errors import QueryError
from yodo_cli.model.decisions import check_decision_evidence
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import DECISION, Network
from yodo_cli.model.payoffs import Payoffs, with_mean
from yodo_cli.model.relevance import ancestors
from yodo_cli.model.tables import Tables, tables_of
from yodo_cli.model.targets import STRATEGY, Event, Target
from yodo_cli.spelling import node_option, option
from yodo_cli.text import listing


@dataclass(frozen=True)
class Query:
    target: Target
    evidence: tuple[Finding, ...] = ()


def query_tables(network: Network, query: Query) -> tuple[Tables, int]:
    """Return the CPTs that a query needs, and the variable whose states are its outcomes.

    An intervention drops a CPT, and events add deterministic ones. The parameters are unchanged.
    """
    tables = tables_of(network).without([f.node for f in query.evidence if f.forced])
    if query.target.node is not None:
        return tables, query.target.node
    if query.target.utility is not None:
        tables = with_mean(tables, Payoffs(network, query.target.utility))
        return tables, len(tables.cards) - 1
    tables = _with_events(tables, query.target.events)
    return tables, len(tables.cards) - 1


def _with_events(tables: Tables, events: Sequence[Event]) -> Tables:
    """Add a chain of deterministic variables, of which the last has a state for each outcome.

    An outcome is a binary number with one digit for each event, which is 1 if that event is false.
    Each variable tests one condition, so that an event on many nodes needs no large CPT.
    """
    previous: tuple[int, ...] = ()
    outcome_count = 1
    for event in events:
        for index, condition in enumerate(event):
            before = np.arange(outcome_count)[:, None]
            is_false = np.array(condition.weights) == 0
            if index == 0:
                after = 2 * before + is_false
                outcome_count *= 2
            else:
                after = before | is_false
            cpt = np.eye(outcome_count)[after.ravel()]
            tables = tables.with_fixed((*previous, condition.node), cpt)
            previous = (len(tables.cards) - 1,)
    return tables


def check_query(network: Network, query: Query) -> None:
    """Refuse an observed target, and a query that depends on a node without a CPT."""
    if query.target == STRATEGY:
        return check_decision_evidence(network, query.evidence)
    nodes = network.nodes
    evidence = {finding.node: finding for finding in query.evidence}
    observed_targets = set(query.target.nodes) & evidence.keys()
    if observed_targets:
        position = observed_targets.pop()
        raise QueryError(
            f"{nodes[position].name} is both the target and a finding, so there is nothing "
            "to infer. Drop the finding or choose another target."
        )
    if all(node.table is not None for node in nodes):
        return
    tables, target = query_tables(network, query)
    for position in sorted(ancestors(tables, [target, *evidence]) - tables.cut):
        if position >= len(nodes) or nodes[position].table is not None:
            continue
        node = nodes[position]
        # The child of a node without states is not itself at fault, so report that parent.
        while node.kind.endswith("-dependent"):
            node = next(nodes[parent] for parent in node.parents if not nodes[parent].states)
        if node.kind == "no-table":
            otherwise = ""
            if node.states:
                otherwise = f", or pass {option('normalize', True)} to make it uniform"
            raise QueryError(
                f"This query depends on {node.name}, which has no table in the file. "
                f"Add it{otherwise}."
            )
        if node.kind != DECISION:
            raise QueryError(
                f"This query depends on {node.name}, a node of the kind '{node.kind}', which yodo "
                "cannot evaluate. Convert it to a table, or ask about nodes that are not below it."
            )
        if position not in evidence or evidence[position].state is None:
            hint = " To find the best option, use yodo decide." if network.utilities else ""
            raise QueryError(
                f"This query depends on {node.name}, a decision node. Fix it with "
                f"{node_option('given', node.name)}, using one of {listing(node.states)}.{hint}"
            )
