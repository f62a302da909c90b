"""Read the reports of yodo 1.0, which lack some columns and hold the evidence only as text."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import pyarrow as pa

from yodo_cli.errors import QueryError
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network, Node
from yodo_cli.parsing.evidence import resolve_evidence
from yodo_cli.report.columns import integers
from yodo_cli.report.evidence import evidence_table
from yodo_cli.report.registry import in_schema, schema

_StoredTable = Callable[[pa.Schema], Iterator[pa.Table]]
_ADDED = ("expected_value", "threshold", "copies")


def upgraded(sources: Mapping[str, _StoredTable], graph: Sequence[Any]) -> dict[str, _StoredTable]:
    """Give an old report today's columns, and its `evidence` table."""
    tables: dict[str, _StoredTable] = {
        name: partial(_filled, source) for name, source in sources.items()
    }
    if "queries" in sources:
        network = Network(tuple(Node(node["name"], tuple(node["states"])) for node in graph))
        tables["evidence"] = partial(_evidence, sources["queries"], network)
    return tables


def _filled(source: _StoredTable, wanted: pa.Schema) -> Iterator[pa.Table]:
    for piece in source(pa.schema([field for field in wanted if field.name not in _ADDED])):
        columns = dict(zip(piece.column_names, piece.columns, strict=True))
        yield in_schema(wanted, columns | {"copies": integers([1] * len(piece))})


def _evidence(queries: _StoredTable, network: Network, wanted: pa.Schema) -> Iterator[pa.Table]:
    read = cache(lambda text: read_findings(network, text or ""))
    for piece in queries(schema("query:text given:text")):
        ids, given = (column.to_pylist() for column in piece.columns)
        yield evidence_table(network, ids, list(map(read, given))).select(wanted.names)


def read_findings(network: Network, text: str) -> tuple[Finding, ...] | None:
    """Read a `given` text, or give None unless it can mean just one set of findings."""
    with suppress(QueryError):
        return resolve_evidence(network, text)
    return None
