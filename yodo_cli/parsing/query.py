"""Read a whole query: its target and its evidence."""

from yodo_cli.model.network import Network
from yodo_cli.model.query import Query, check_query
from yodo_cli.parsing.evidence import resolve_evidence
from yodo_cli.parsing.targets import resolve_target
from yodo_cli.specs import Given, TargetLike


def resolve_query(
    network: Network, target: TargetLike, given: Given = None, do: Given = None
) -> Query:
    """Turn names into a query that this network can answer."""
    query = Query(resolve_target(network, target), resolve_evidence(network, given, do))
    check_query(network, query)
    return query
