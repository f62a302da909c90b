"""A pgmpy model as a Network, held to the same rules as a file."""

from dataclasses import replace
from typing import Any

import numpy as np

from yodo_cli.errors import NetworkError
from yodo_cli.formats.draft import Body, Definition, Draft, NumberTable, Unreadable, Variable
from yodo_cli.formats.faults import Log
from yodo_cli.formats.validate import build_network
from yodo_cli.model.network import Network
from yodo_cli.text import listing


def from_pgmpy(model: Any, *, normalize: bool = False, free_bytes: int | None = None) -> Network:
    """A copy of a `DiscreteBayesianNetwork`. Names that are not text become `str(name)`.

    Raises `NetworkError`.
    """
    # Asked by name, since importing pgmpy only to refuse something else takes seconds.
    if not _is_pgmpy(model, "DiscreteBayesianNetwork"):
        raise NetworkError(
            f"A {type(model).__name__} is not a network that yodo can read. "
            "Pass the path of a network file, or a pgmpy DiscreteBayesianNetwork."
        )
    log = Log("The pgmpy model")
    tabular = [cpd for cpd in model.cpds if _is_pgmpy(cpd, "TabularCPD")]
    for cpd in model.cpds:
        if not _is_pgmpy(cpd, "TabularCPD"):
            name = str(cpd.variable)
            log.fault(0, f"{name} has a {type(cpd).__name__}. Give it a TabularCPD.", name)
    states = {cpd.variable: list(cpd.state_names[cpd.variable]) for cpd in tabular}
    with_cpd = {cpd.variable for cpd in model.cpds}
    source = Draft()
    for node in model.nodes:
        own = tuple(map(str, states[node])) if node in states else None
        source.variables.append(Variable(str(node), 0, own))
        if node not in with_cpd:
            log.fault(0, f"{node} has no CPD. Add one, or fit the model.", str(node))
    for cpd in tabular:
        parents = tuple(map(str, cpd.variables[1:]))
        body = _body(model, cpd, states, log)
        source.definitions.append(Definition(str(cpd.variable), parents, 0, body))
    network = build_network(source, log, normalize, free_bytes=free_bytes)
    return replace(network, read_options={"normalize": normalize})


def _is_pgmpy(value: object, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.startswith("pgmpy.")
        for kind in type(value).__mro__
    )


def _body(model: Any, cpd: Any, states: dict[Any, list[Any]], log: Log) -> Body:
    """The CPD's numbers, with each parent's states in the order of that parent's own CPD."""
    name, parents = str(cpd.variable), cpd.variables[1:]
    arcs = list(model.predecessors(cpd.variable)) if cpd.variable in model else parents
    if set(arcs) != set(parents):
        in_cpd, in_graph = (listing(map(str, each)) or "none" for each in (parents, arcs))
        message = f"{name} has the parents {in_graph} in the graph, but {in_cpd} in its CPD."
        log.fault(0, f"{message} Make them agree.", name)
        return Unreadable()
    # With pgmpy's torch backend, the values are a tensor.
    tensor = cpd.values.detach().cpu() if hasattr(cpd.values, "detach") else cpd.values
    values = np.asarray(tensor, np.float64)
    for axis, variable in enumerate(cpd.variables):
        if variable not in states:
            return Unreadable()
        listed, own = list(cpd.state_names[variable]), states[variable]
        if len(listed) != values.shape[axis]:
            message = f"the CPD of {name} names {len(listed)} states of {variable}"
            log.fault(0, f"{message}, but has numbers for {values.shape[axis]}.", name)
            return Unreadable()
        if len(listed) != len(own) or set(listed) != set(own):
            log.fault(
                0,
                f"the CPD of {name} gives {variable} the states {listing(map(str, listed))}, but "
                f"its own CPD says {listing(map(str, own))}. Pass the same state_names to both.",
                name,
            )
            return Unreadable()
        if listed != own:
            values = values.take([listed.index(state) for state in own], axis)
    return NumberTable(np.moveaxis(values, 0, -1).ravel())
