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
from yodo_cli.options import READING, Options
from yodo_cli.parsing.sharing import parameter_named
from yodo_cli.parsing.targets import resolve_target
from yodo_cli.report.columns import floats, to_floats
from yodo_cli.report.evidence import stored_evidence
from yodo_cli.report.pieces import by_query
from yodo_cli.report.stored import Report
from yodo_cli.spelling import option
from yodo_cli.studies.reinference import Reinference, refuse_several_tables

_COLUMNS = (*COEFFICIENTS, "mixed_derivative", "swing_low", "swing_high", "swing")
_SUFFIXES = ("_1", "_2")


def _with_measures(pairs: pa.Table, measures: list[Coefficients]) -> pa.Table:
    for name in _COLUMNS:
        pairs = pairs.append_column(name, floats([pair[name] for pair in measures]))
    return pairs


def _measure_pairs(
    network: Network, query: Query, pairs: pa.Table, spread: float, resources: Resources
) -> list[Coefficients]:
    """Infer each pair's function. One gradient at each end of a member serves all its partners."""
    tables = tables_of(network)
    members = np.array([_members(network, pairs, suffix) for suffix in _SUFFIXES]).T
    refuse_several_tables(
        network, members.ravel(), option("exact", True), f"Leave them out with {option('skip')}"
    )
    slopes = np.column_stack([to_floats(pairs["derivative" + suffix]) for suffix in _SUFFIXES])
    rows = {member: row_of(tables, member) for member in np.unique(members).tolist()}
    paths = {
        member: covaried(current(tables, row), member - row[0], PROPORTIONAL).ends()
        for member, row in rows.items()
    }
    first_members = np.unique(members[:, 0]).tolist()
    compiled = Reinference(network, query, resources, runs=2 * len(first_members))
    measures: dict[int, Coefficients] = {}
    for done, first in enumerate(first_members):
        if resources.progress:
            resources.progress(done / len(first_members))
        positions = np.flatnonzero(members[:, 0] == first).tolist()
        partners = [(rows[second], paths[second].rows) for second in members[positions, 1]]
        ends = [compiled.joints(Edit(rows[first], end), partners) for end in paths[first].rows]
        for pair, *corners in zip(positions, *ends, strict=True):
            second = members[pair, 1]
            function = SensitivityFunction(
                compiled.target, (paths[first], paths[second]), np.stack(corners, axis=1)
            )
            nominal = current(tables, members[pair])
            measures[pair] = pair_measures(function, nominal, slopes[pair], spread)
    return [measures[pair] for pair in range(len(pairs))]


def _members(network: Network, pairs: pa.Table, suffix: str) -> list[int]:
    """Find the first or the second member of each pair in the network."""
    members = []
    keys = (pairs[name + suffix].to_pylist() for name in ("node", "row", "state"))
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
    reading = {name: stored[name] for name in READING if stored.get(name)}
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
    pairs_by_query = dict(by_query([pairs]))

    def stored_rows(table: str) -> dict[str, pa.Table]:
        all_rows = by_query(report.pieces(table))
        return {name: rows for name, rows in all_rows if name in pairs_by_query}

    evidence_rows, query_rows = stored_rows("evidence"), stored_rows("queries")
    # With several queries, progress counts those and not the work on each.
    query_resources = resources if len(pairs_by_query) == 1 else replace(resources, progress=None)
    pieces = [_with_measures(pairs.slice(0, 0), [])]
    for done, (name, query_pairs) in enumerate(pairs_by_query.items()):
        if resources.progress:
            resources.progress(done / len(pairs_by_query))
        rows = evidence_rows[name].to_pylist() if name in evidence_rows else ()
        evidence = stored_evidence(network, rows)
        if name not in query_rows or evidence is None:
            raise ReportError(
                f"The findings of the query {name} cannot be read back from the report. Name the "
                f"network, with {option('target')} and {option('given')}."
            )
        [row] = query_rows[name].to_pylist()
        node, state = row["target"], row["target_state"]
        asked = node if state is None else {node: state}
        query = Query(resolve_target(network, asked, report.options.get("values")), evidence)
        check_query(network, query)
        measures = _measure_pairs(network, query, query_pairs, spread, query_resources)
        pieces.append(_with_measures(query_pairs, measures))
    return pa.concat_tables(pieces)
