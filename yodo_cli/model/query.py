"""A question to a network: one target, and what has been found."""

from dataclasses import dataclass

import numpy as np

from yodo_cli.errors import QueryError
from yodo_cli.model.decisions import check_decision_evidence
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import DECISION, Network
from yodo_cli.model.payoffs import Payoffs, with_mean
from yodo_cli.model.relevance import ancestors
from yodo_cli.model.tables import Tables, tables_of
from yodo_cli.model.targets import STRATEGY, Target
from yodo_cli.spelling import node_option, option
from yodo_cli.text import listing


@dataclass(frozen=True)
class Query:
    target: Target
    evidence: tuple[Finding, ...] = ()


def query_tables(network: Network, query: Query) -> tuple[Tables, int]:
    """Give the tables that answer a query, and the variable whose states are its outcomes.

    An intervention drops a table, and events add fixed ones. The parameters stay as they are.
    """
    tables = tables_of(network).without([f.node for f in query.evidence if f.forced])
    if query.target.node is not None:
        return tables, query.target.node
    if query.target.utility is not None:
        tables = with_mean(tables, Payoffs(network, query.target.utility))
        return tables, len(tables.cards) - 1
    outcome: tuple[int, ...] = ()
    for event in query.target.events:
        for at, condition in enumerate(event):
            # One condition at a time, so that an event on many nodes needs no large table.
            so_far = np.arange(tables.cards[outcome[0]] if outcome else 1)[:, None]
            fails = np.array(condition.weights) == 0
            code = so_far | fails if at else 2 * so_far + fails
            table = np.eye(len(so_far) * (1 if at else 2))[code.ravel()]
            tables = tables.with_fixed((*outcome, condition.node), table)
            outcome = (len(tables.cards) - 1,)
    return tables, outcome[0]


def check_query(network: Network, query: Query) -> None:
    """Refuse an observed target, and a query that rests on a node without a table."""
    if query.target == STRATEGY:
        return check_decision_evidence(network, query.evidence)
    nodes = network.nodes
    findings = {finding.node: finding for finding in query.evidence}
    for position in set(query.target.nodes) & findings.keys():
        raise QueryError(
            f"{nodes[position].name} is both the target and a finding, so there is nothing "
            "to infer. Drop the finding or choose another target."
        )
    if all(node.table is not None for node in nodes):
        return
    tables, target = query_tables(network, query)
    for position in sorted(ancestors(tables, [target, *findings]) - tables.cut):
        if position >= len(nodes) or nodes[position].table is not None:
            continue
        node = nodes[position]
        # A table below a node that has no states is not itself at fault.
        while node.kind.endswith("-dependent"):
            node = next(nodes[parent] for parent in node.parents if not nodes[parent].states)
        if node.kind == "no-table":
            otherwise = (
                f", or pass {option('normalize', True)} to make it uniform" if node.states else ""
            )
            raise QueryError(
                f"This query depends on {node.name}, which has no table in the file. "
                f"Add it{otherwise}."
            )
        if node.kind != DECISION:
            raise QueryError(
                f"This query depends on {node.name}, a node of the kind '{node.kind}', which yodo "
                "cannot evaluate. Convert it to a table, or ask about nodes that are not below it."
            )
        if position not in findings or findings[position].state is None:
            raise QueryError(
                f"This query depends on {node.name}, a decision node. Fix it with "
                f"{node_option('given', node.name)}, using one of {listing(node.states)}."
                + " To find the best option, use yodo decide."
                * bool(network.utilities)
            )
