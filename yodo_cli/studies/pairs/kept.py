"""The top groups of a stored batch, which may hold only a few parameters of each query."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import top_positions
from yodo_cli.engine import costs
from yodo_cli.engine.budget import require_memory
from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.report import registry
from yodo_cli.report.columns import take, to_codes, to_floats, to_integers
from yodo_cli.report.files import joined
from yodo_cli.report.pieces import by_query, of_queries
from yodo_cli.report.ranking import rows_of
from yodo_cli.report.stored import Report
from yodo_cli.report.tables import STORED_PAIRS, top_groups_table
from yodo_cli.spelling import option
from yodo_cli.text import counted

_MOST_GROUPS = 300_000
"""In a whole batch, beyond the 20 that any query may have."""


def stored_groups(
    report: Report,
    k: int,
    size: int,
    ids: Sequence[str] = (),
    memory_limit: int | str | None = None,
) -> tuple[pa.Table, str | None]:
    """Rank each query's groups in a stored report, with no inference, and give any caveat."""
    if report.has("summary"):
        return _kept_groups(report, k, size, ids, memory_limit)
    parameters = report.table("parameters", ["query", *registry.MEMBER.names])
    row, two_state = rows_of(parameters, report.state_counts)
    return top_groups_table(parameters, row, two_state, k, size), None


def _kept_groups(
    report: Report, k: int, size: int, ids: Sequence[str], memory_limit: int | str | None
) -> tuple[pa.Table, str | None]:
    """Rank only the groups that are certain, with a caveat if some query may have more."""
    pairs = of_queries(report.table("pairs"), ids)
    if size == 2 and k <= STORED_PAIRS:
        return take(pairs, np.flatnonzero(to_integers(pairs["rank"]) <= k)), None
    stored_pairs = dict(by_query([pairs])) if size == 2 else {}
    no_pairs = pairs.slice(0, 0)
    options, state_counts = report.options, report.state_counts
    kept_steepest = options.get("sort", "sensitivity") == "sensitivity"
    influential = {
        query: count for query, count in _influential(report).items() if not ids or query in ids
    }

    def lists_all_groups(query: str) -> bool:
        """Fewer pairs than a batch stores are all that exist."""
        return size == 2 and len(stored_pairs.get(query, no_pairs)) < STORED_PAIRS

    pieces = []
    incomplete_queries = extra_groups = unchecked_bytes = 0
    for query, kept in by_query(report.pieces("parameters", ["query", *registry.MEMBER.names])):
        if ids and query not in ids:
            continue
        row, two_state = rows_of(kept, state_counts)
        groups = top_groups_table(kept, row, two_state, k, size)
        slopes = np.abs(to_floats(kept["derivative"]))
        if np.count_nonzero(slopes) < influential.pop(query, 0):
            bound = _bound_on_missing(slopes, row, size) if kept_steepest else math.inf
            certain = groups.slice(0, np.count_nonzero(to_floats(groups["sv_max"]) >= bound))
            groups = max(certain, stored_pairs.get(query, no_pairs), key=len)
            if len(groups) < k and not lists_all_groups(query):
                incomplete_queries += 1
        pieces.append(groups)
        extra_groups += len(groups) - STORED_PAIRS
        if extra_groups > _MOST_GROUPS:
            raise ResourceError(
                f"These queries have over {_MOST_GROUPS:,} groups to list, which is the most that "
                f"yodo ranks in a batch. Lower {option('k')}, or choose queries with "
                f"{option('query')}."
            )
        unchecked_bytes += groups.nbytes
        if unchecked_bytes > costs.UNCHECKED_GROUP_BYTES:
            advice = f"lower {option('k')}"
            require_memory(memory_limit, unchecked_bytes, "Ranking the next groups", advice)
            unchecked_bytes = 0
    # The report keeps no parameter at all of the queries that are left.
    for query, count in influential.items():
        if count and query in stored_pairs:
            pieces.append(stored_pairs[query])
        if count and not lists_all_groups(query):
            incomplete_queries += 1
    caveat = None
    if incomplete_queries:
        caveat = (
            f"This report keeps {counted(options['keep'], 'parameter')} of each query, which "
            f"cannot settle the top {k:,} for {counted(incomplete_queries, 'query', 'queries')}. "
            "Only the groups that are certain are listed. For the rest, run again with a larger "
            f"{option('keep')}, or {option('keep', 'all')}."
        )
    return joined(pieces, registry.groups_schema(size)), caveat


def _bound_on_missing(slopes: Floats, row: Ints, size: int) -> float:
    """Bound the sv_max of any group that has a member which the report does not keep.

    Such a member is no steeper than the least of the kept `slopes`. Its partners are at best the
    steepest parameters of different rows.
    """
    partners = slopes[top_positions(-slopes, size - 1, groups_of=row.__getitem__)]
    missing = np.full(size - len(partners), slopes.min())
    return math.hypot(*partners, *missing)


def _influential(report: Report) -> Counter[str]:
    """Count the parameters that have an effect on each query, unless all were kept."""
    counts: Counter[str] = Counter()
    if report.manifest["options"]["keep"] != "all":
        for piece in report.pieces("nodes", ["query", "influential"]):
            codes, queries = to_codes(piece["query"])
            sums = np.bincount(codes, to_integers(piece["influential"]))
            counts.update(dict(zip(queries, map(int, sums), strict=True)))
    return counts
