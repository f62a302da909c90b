"""Convert a pgmpy model to a `Network`, with the same validation as a file gets."""

from dataclasses import replace
from typing import Any

import numpy as np

from yodo_cli.errors import NetworkError
from yodo_cli.formats.draft import (
    Definition,
    Draft,
    NumberTable,
    TableBody,
    UnreadableTable,
    Variable,
)
from yodo_cli.formats.faults import FaultLog
from yodo_cli.formats.validate import build_network
from yodo_cli.model.network import Network
from yodo_cli.text import listing


def from_pgmpy(model: Any, *, normalize: bool = False, free_bytes: int | None = None) -> Network:
    """Copy a `DiscreteBayesianNetwork`. Names that are not text become `str(name)`.

    Raises `NetworkError`.
    """
    # The class is checked by name, since importing pgmpy takes seconds.
    if not _is_pgmpy(model, "DiscreteBayesianNetwork"):
        raise NetworkError(
            f"A {type(model).__name__} is not a network that yodo can read. "
            "Pass the path of a network file, or a pgmpy DiscreteBayesianNetwork."
        )
    log = FaultLog("The pgmpy model")
    tabular = [cpd for cpd in model.cpds if _is_pgmpy(cpd, "TabularCPD")]
    for cpd in model.cpds:
        if not _is_pgmpy(cpd, "TabularCPD"):
            name = str(cpd.variable)
            log.fault(0, f"{name} has a {type(cpd).__name__}. Give it a TabularCPD.", name)
    states = {cpd.variable: list(cpd.state_names[cpd.variable]) for cpd in tabular}
    with_cpd = {cpd.variable for cpd in model.cpds}
    draft = Draft()
    for node in model.nodes:
        state_names = tuple(map(str, states[node])) if node in states else None
        draft.variables.append(Variable(str(node), 0, state_names))
        if node not in with_cpd:
            log.fault(0, f"{node} has no CPD. Add one, or fit the model.", str(node))
    for cpd in tabular:
        parents = tuple(map(str, cpd.variables[1:]))
        body = _body(model, cpd, states, log)
        draft.definitions.append(Definition(str(cpd.variable), parents, 0, body))
    network = build_network(draft, log, normalize, free_bytes=free_bytes)
    return replace(network, read_options={"normalize": normalize})


def _is_pgmpy(value: object, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.startswith("pgmpy.")
        for kind in type(value).__mro__
    )


def _body(model: Any, cpd: Any, states: dict[Any, list[Any]], log: FaultLog) -> TableBody:
    """Return the CPD's numbers, with each parent's states in the order of that parent's CPD."""
    name = str(cpd.variable)
    parents = cpd.variables[1:]
    graph_parents = list(model.predecessors(cpd.variable)) if cpd.variable in model else parents
    if set(graph_parents) != set(parents):
        in_cpd = listing(map(str, parents)) or "none"
        in_graph = listing(map(str, graph_parents)) or "none"
        message = f"{name} has the parents {in_graph} in the graph, but {in_cpd} in its CPD."
        log.fault(0, f"{message} Make them agree.", name)
        return UnreadableTable()
    # With pgmpy's torch backend, the values are a tensor.
    tensor = cpd.values.detach().cpu() if hasattr(cpd.values, "detach") else cpd.values
    values = np.asarray(tensor, np.float64)
    for axis, variable in enumerate(cpd.variables):
        if variable not in states:
            return UnreadableTable()
        listed = list(cpd.state_names[variable])
        declared = states[variable]
        if len(listed) != values.shape[axis]:
            message = f"the CPD of {name} names {len(listed)} states of {variable}"
            log.fault(0, f"{message}, but has numbers for {values.shape[axis]}.", name)
            return UnreadableTable()
        if len(listed) != len(declared) or set(listed) != set(declared):
            log.fault(
                0,
                f"the CPD of {name} gives {variable} the states {listing(map(str, listed))}, but "
                f"its own CPD says {listing(map(str, declared))}. Pass the same state_names to "
                "both.",
                name,
            )
            return UnreadableTable()
        if listed != declared:
            values = values.take([listed.index(state) for state in declared], axis)
    return NumberTable(np.moveaxis(values, 0, -1).ravel())
