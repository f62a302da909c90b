"""The top groups of a stored batch, which may hold only a few parameters of each query."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from yodo_cli.engine import costs
from yodo_cli.engine.budget import require_memory
from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Ints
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
    lines = report.table("parameters", ["query", *registry.MEMBER.names])
    row, two_state = rows_of(lines, report.state_counts)
    return top_groups_table(lines, row, two_state, k, size), None


def _kept_groups(
    report: Report, k: int, size: int, ids: Sequence[str], memory_limit: int | str | None
) -> tuple[pa.Table, str | None]:
    """Rank only the groups that are certain, with a caveat if some query may have more."""
    pairs = of_queries(report.table("pairs"), ids)
    if size == 2 and k <= STORED_PAIRS:
        return take(pairs, np.flatnonzero(to_integers(pairs["rank"]) <= k)), None
    stored = dict(by_query([pairs])) if size == 2 else {}
    options, state_counts = report.manifest["options"], report.state_counts
    influential = {q: count for q, count in _influential(report).items() if not ids or q in ids}
    pieces, short, spare, held = [], 0, _MOST_GROUPS, 0
    for query, lines in by_query(report.pieces("parameters", ["query", *registry.MEMBER.names])):
        if ids and query not in ids:
            continue
        row, two_state = rows_of(lines, state_counts)
        groups = top_groups_table(lines, row, two_state, k, size)
        slopes = np.abs(to_floats(lines["derivative"]))
        if np.count_nonzero(slopes) < influential.pop(query, 0):
            by_slope = options.get("sort", "sensitivity") == "sensitivity"
            bound = _bound(slopes, row, size) if by_slope else math.inf
            groups = groups.slice(0, np.count_nonzero(to_floats(groups["sv_max"]) >= bound))
            own = stored.get(query, pairs.slice(0, 0))
            groups = own if len(own) > len(groups) else groups
            # Fewer pairs than a batch stores are all that exist.
            short += len(groups) < k and not (size == 2 and len(own) < STORED_PAIRS)
        pieces.append(groups)
        spare, held = spare + STORED_PAIRS - len(groups), held + groups.nbytes
        if spare < 0:
            raise ResourceError(
                f"These queries have over {_MOST_GROUPS:,} groups to list, which is the most that "
                f"yodo ranks in a batch. Lower {option('k')}, or choose queries with "
                f"{option('query')}."
            )
        if held > costs.UNCHECKED_GROUP_BYTES:
            require_memory(memory_limit, held, "Ranking the next groups", f"lower {option('k')}")
            held = 0
    # What is left had no lines kept at all.
    for query in (query for query, count in influential.items() if count):
        pieces += [stored[query]] if query in stored else []
        short += size > 2 or len(stored.get(query, ())) == STORED_PAIRS
    caveat = (
        f"This report keeps {counted(options['keep'], 'parameter')} of each query, which cannot "
        f"settle the top {k:,} for {counted(short, 'query', 'queries')}. Only the groups that are "
        f"certain are listed. For the rest, run again with a larger {option('keep')}, or "
        f"{option('keep', 'all')}."
        if short
        else None
    )
    return joined(pieces, registry.groups_schema(size)), caveat


def _bound(slopes: np.ndarray, row: Ints, size: int) -> float:
    """Bound the sv_max of a group with a member that is no steeper than all that were kept."""
    order = np.argsort(-slopes, kind="stable")
    best_of_rows = slopes[order[np.sort(np.unique(row[order], return_index=True)[1])]]
    return math.hypot(*[*best_of_rows[: size - 1], *[slopes.min()] * size][:size])


def _influential(report: Report) -> Counter[str]:
    """Count the parameters that have an effect on each query, unless all were kept."""
    counts: Counter[str] = Counter()
    if report.manifest["options"]["keep"] != "all":
        for piece in report.pieces("nodes", ["query", "influential"]):
            codes, queries = to_codes(piece["query"])
            sums = np.bincount(codes, to_integers(piece["influential"]))
            counts.update(dict(zip(queries, map(int, sums), strict=True)))
    return counts
