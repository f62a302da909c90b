"""Exact two-way functions for the top pairs of a report, by inference on its network."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.edits import PROPORTIONAL, Edit, covaried, current, row_of
from yodo_cli.analysis.functions import (
    COEFFICIENTS,
    Coefficients,
    SensitivityFunction,
    pair_measures,
)
from yodo_cli.engine.inference import Resources
from yodo_cli.errors import NetworkError, ReportError
from yodo_cli.inputs.batch import open_network
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query, check_query
from yodo_cli.model.tables import tables_of
from yodo_cli.options import Options
from yodo_cli.parsing.sharing import parameter_named
from yodo_cli.parsing.targets import resolve_target
from yodo_cli.report.columns import floats, to_floats
from yodo_cli.report.evidence import stored_evidence
from yodo_cli.report.pieces import by_query
from yodo_cli.report.stored import Report
from yodo_cli.spelling import option
from yodo_cli.studies.reinference import Reinference, refuse_several_tables

_COLUMNS = (*COEFFICIENTS, "mixed_derivative", "swing_low", "swing_high", "swing")
_READING = ("normalize", "encoding", "slices", "per_slice", "share", "share_equal_rows")
"""The options that it takes to read a report's network again."""


def _with(pairs: pa.Table, measures: list[Coefficients]) -> pa.Table:
    for name in _COLUMNS:
        pairs = pairs.append_column(name, floats([each[name] for each in measures]))
    return pairs


def _measures(
    network: Network, query: Query, pairs: pa.Table, spread: float, resources: Resources
) -> list[Coefficients]:
    """Infer each pair's function. Both ends of a first member serve all its partners."""
    tables = tables_of(network)
    members = np.array([_members(network, pairs, place) for place in ("_1", "_2")]).T
    refuse_several_tables(
        network,
        members.ravel(),
        f"{option('exact', True)}",
        f"Leave them out with {option('skip')}",
    )
    slopes = np.column_stack([to_floats(pairs[f"derivative_{place}"]) for place in (1, 2)])
    rows = {member: row_of(tables, member) for member in np.unique(members).tolist()}
    moving = {
        m: covaried(current(tables, r), m - r[0], PROPORTIONAL).ends() for m, r in rows.items()
    }
    firsts = np.unique(members[:, 0]).tolist()
    compiled = Reinference(network, query, resources, runs=2 * len(firsts))
    measures: dict[int, Coefficients] = {}
    for done, first in enumerate(firsts):
        if resources.progress:
            resources.progress(done / len(firsts))
        lines = np.flatnonzero(members[:, 0] == first).tolist()
        partners = [(rows[second], moving[second].rows) for second in members[lines, 1]]
        ends = [compiled.joints(Edit(rows[first], row), partners) for row in moving[first].rows]
        for line, *corners in zip(lines, *ends, strict=True):
            both = moving[first], moving[members[line, 1]]
            function = SensitivityFunction(compiled.target, both, np.stack(corners, axis=1))
            values = current(tables, members[line])
            measures[line] = pair_measures(function, values, slopes[line], spread)
    return [measures[line] for line in range(len(pairs))]


def _members(network: Network, pairs: pa.Table, place: str) -> list[int]:
    """Find the first or the second member of each pair in the network."""
    members = []
    keys = (pairs[name + place].to_pylist() for name in ("node", "row", "state"))
    for name, row, state in zip(*keys, strict=True):
        member = parameter_named(network, name, row, state)
        if member is None:
            raise ReportError(
                f"The report names {name}={state} in row {row}, which the network lacks. "
                "Run yodo analyze again."
            )
        members.append(member)
    return members


def network_of(report: Report, options: Options) -> Network:
    """Load the very network that a report was made with. The options may say where it is now."""
    source = report.manifest["network"]
    if not (isinstance(source["path"], str) and source["sha256"]):
        raise ReportError(
            f"The report in {report.directory} was not made from a network file, and "
            f"{option('exact', True)} needs the network. In Python, call top_pairs(exact=True) on "
            "the result."
        )
    path = Path(str(options.network or source["path"]))
    if not path.exists():
        raise ReportError(
            f"{option('exact', True)} needs the report's network, and there is no {path}. If it "
            f"has moved, name it: yodo top-pairs NETWORK {option('from')} {report.directory} "
            f"{option('exact', True)}"
        )
    changed = ReportError(
        f"{path} has changed since the report in {report.directory} was made, or is another "
        "network: its SHA-256 differs. Run yodo analyze again."
    )
    stored = report.manifest["options"]
    reading = {name: stored[name] for name in _READING if stored.get(name)}
    try:
        network = open_network(path, replace(options, **reading), lambda notice: None)
    except NetworkError:
        if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() != source["sha256"]:
            raise changed from None
        raise
    if network.sha256 != source["sha256"]:
        raise changed
    return network


def exact_pairs(
    network: Network, report: Report, pairs: pa.Table, spread: float, resources: Resources
) -> pa.Table:
    """Add the two-way function and its measures to pairs, for the queries that a report stores."""
    lists, pieces = dict(by_query([pairs])), [_with(pairs.slice(0, 0), [])]
    evidence = {name: own for name, own in by_query(report.pieces("evidence")) if name in lists}
    lines = {name: own for name, own in by_query(report.pieces("queries")) if name in lists}
    each = resources if len(lists) == 1 else replace(resources, progress=None)
    for done, (name, own) in enumerate(lists.items()):
        if resources.progress:
            resources.progress(done / len(lists))
        findings = stored_evidence(network, evidence[name].to_pylist() if name in evidence else ())
        if name not in lines or findings is None:
            raise ReportError(
                f"The findings of the query {name} cannot be read back from the report. Name the "
                f"network, with {option('target')} and {option('given')}."
            )
        [line] = lines[name].to_pylist()
        node, state = line["target"], line["target_state"]
        asked = node if state is None else {node: state}
        target = resolve_target(network, asked, report.manifest["options"].get("values"))
        query = Query(target, findings)
        check_query(network, query)
        pieces.append(_with(own, _measures(network, query, own, spread, each)))
    return pa.concat_tables(pieces)
