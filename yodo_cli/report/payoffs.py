"""Utilities and weights in a report: their keys in the tables, and their nodes in the manifest."""

from itertools import product
from typing import Any

import pyarrow as pa

from yodo_cli.model.network import MAU, Network
from yodo_cli.model.parameters import KINDS, payoff_parameters
from yodo_cli.report.columns import floats, integers, take, texts


def payoff_keys(network: Network) -> dict[str, pa.Array]:
    """Give the key columns of every utility and weight. None of them has a `state`."""
    parameters = payoff_parameters(network)
    nodes = network.nodes
    owner = parameters.node - len(nodes)
    shared = {table.nodes[0]: table for table in network.shared_utilities}
    names = [utility.name for utility in network.utilities]
    rows: list[str] = []
    for position in dict.fromkeys(owner.tolist()):
        utility = network.utilities[position]
        inputs = [nodes[parent].name for parent in utility.parents]
        inputs += [network.utilities[term].name for term in utility.terms]
        if position in shared:
            names[position] = shared[position].name
            inputs = list(shared[position].parents)
        choices = [
            [f"{name}={state}" for state in nodes[parent].states]
            for name, parent in zip(inputs, utility.parents, strict=False)
        ]
        if utility.kind == MAU:
            choices.append([f"weight of {name}" for name in inputs[len(choices) :]])
        rows += map(", ".join, product(*choices))
    return {
        "node": take(texts(names), owner),
        "row": integers(parameters.row),
        "state": pa.nulls(len(parameters), pa.string()),
        "parents": texts(rows),
        "kind": take(texts(KINDS), parameters.kind),
        "value": floats(parameters.value),
    }


def payoff_nodes(network: Network) -> list[dict[str, Any]]:
    """Describe the utilities as nodes of a manifest's graph. They have no states."""
    return [
        {
            "name": utility.name,
            "label": utility.label,
            "kind": "utility",
            "states": [],
            "parents": [network.nodes[parent].name for parent in utility.parents]
            + [network.utilities[term].name for term in utility.terms],
            "slice": utility.slice,
            "base": utility.base,
        }
        for utility in network.utilities
    ]


def shared_payoffs(network: Network) -> list[dict[str, Any]]:
    """List the utility tables that several slices share, as a manifest lists those of nodes."""
    return [
        {
            "name": table.name,
            "nodes": [network.utilities[position].name for position in table.nodes],
            "parents": list(table.parents),
        }
        for table in network.shared_utilities
    ]
