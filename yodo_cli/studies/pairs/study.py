"""`top-pairs`: rank the groups of a report, which may be stored or in memory."""

from collections.abc import Sequence

import pyarrow as pa

from yodo_cli.engine.inference import Resources
from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.model.network import Network
from yodo_cli.options import Monitor, Options, Silent
from yodo_cli.report.columns import to_integers
from yodo_cli.report.pieces import of_queries
from yodo_cli.report.stored import Report
from yodo_cli.spelling import option
from yodo_cli.studies.pairs.kept import stored_groups
from yodo_cli.text import listing

_LARGEST_SIZE = 100
_MOST_EXACT = 10_000
"""Pairs of one query."""


def check_size(size: int, exact: bool) -> None:
    if size > _LARGEST_SIZE:
        raise QueryError(f"{option('size')} must be at most {_LARGEST_SIZE}, not {size:,}.")
    if exact and size != 2:
        raise QueryError(
            f"{option('exact', True)} gives the two-way function, so it takes pairs. Drop "
            f"{option('size')}."
        )


def ranked_groups(
    report: Report,
    k: int,
    size: int,
    exact: bool,
    network: Network | None,
    options: Options,
    monitor: Monitor | None = None,
    spread: float | None = None,
    ids: Sequence[str] = (),
) -> tuple[pa.Table, str | None]:
    """Give the top groups of these queries, or of all, and a caveat if some may be missing.

    Exact pairs move by `spread`, or else by the report's. They need its `network`, which is
    otherwise read again from where the options or the report say.
    """
    check_size(size, exact)
    if exact and report.has("strategy"):
        raise QueryError(
            f"{option('exact', True)} does not work on the report of yodo decide. Drop it."
        )
    groups, caveat = stored_groups(report, k, size, ids, options.memory_limit)
    if exact and to_integers(groups["rank"]).max(initial=0) > _MOST_EXACT:
        raise ResourceError(
            f"{option('exact', True)} takes up to {_MOST_EXACT:,} pairs of a query. Lower "
            f"{option('k')}."
        )
    if exact:
        from yodo_cli.studies.pairs.exact import exact_pairs, network_of

        network = network or network_of(report, options)
        with (monitor or Silent()).progress("Contracting") as progress:
            resources = Resources(options.device, options.memory_limit, progress)
            spread = spread or report.manifest["options"]["spread"]
            groups = exact_pairs(network, report, groups, spread, resources)
    return groups, caveat


def chosen_queries(report: Report, ids: Sequence[str]) -> pa.Table:
    """Give the rows of `queries` with these ids, or all if none is named."""
    queries = report.table("queries")
    known = queries["query"].to_pylist()
    if unknown := set(ids).difference(known):
        raise QueryError(
            f"The report has no query '{min(unknown)}'. Its queries are {listing(known)}."
        )
    return of_queries(queries, ids)
