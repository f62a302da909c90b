"""Build the report's tables from the analysis, for one case or several side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from yodo_cli.analysis.groups import top_groups
from yodo_cli.analysis.measures import Measures
from yodo_cli.errors import QueryError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.conclusions import Conclusion
from yodo_cli.model.network import Network
from yodo_cli.model.tables import parameters_of
from yodo_cli.parsing.sharing import owners
from yodo_cli.report import registry
from yodo_cli.report.columns import floats, integers, take, texts, to_floats
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.registry import in_schema

STORED_PAIRS = 20
_WORDS = ("direction", "flips_to")
"""The measures whose numbers stand for words."""
_DIRECTIONS = texts(("decreasing", "constant", "increasing"))


def parameters_table(
    network: Network, conclusion: Conclusion, query: pa.Array, parameters: Ints, measures: Measures
) -> pa.Table:
    """Build lines from their `query`, their `parameters` and each of their measures."""
    keys, copies = keys_of(network), parameters_of(network).copies
    if len(parameters) != len(keys) or (parameters[1:] <= parameters[:-1]).any():
        keys, copies = take(keys, parameters), copies[parameters]
    columns = {name: floats(column) for name, column in measures.items() if name not in _WORDS}
    columns |= dict(zip(keys.column_names, keys.columns, strict=True))
    columns["query"], columns["copies"] = query, integers(copies)
    columns["direction"] = take(_DIRECTIONS, np.fmax(measures["direction"] + 1, -1))
    columns["flips_to"] = take(texts(conclusion.alternatives), np.fmax(measures["flips_to"], -1))
    return in_schema(registry.PARAMETERS, columns)


def nodes_table(network: Network, ids: pa.Array, measures: Measures) -> pa.Table:
    """Build a line for each case and node, from measures on [case, node]."""
    names = owners(network)
    nodes = np.arange(len(names))
    columns = {
        name: (floats if values.dtype == np.float64 else integers)(values[:, list(names)].ravel())
        for name, values in measures.items()
    }
    columns["query"] = take(ids, np.arange(len(ids)).repeat(len(nodes)))
    columns["node"] = take(texts(list(names.values())), np.tile(nodes, len(ids)))
    return in_schema(registry.NODES, columns)


def pairs_table(network: Network, ids: pa.Array, pairs: Mapping[str, NDArray[Any]]) -> pa.Table:
    """Build each case's pairs from `sv_max` on [case, rank], `members` and `derivative`."""
    keys, at = keys_of(network).select(registry.KEY_COLUMNS), np.nonzero(pairs["sv_max"])
    columns = [take(ids, at[0]), integers(at[1] + 1), floats(pairs["sv_max"][at])]
    for members, slopes in zip(pairs["members"][at].T, pairs["derivative"][at].T, strict=True):
        columns += [*take(keys, members).columns, floats(slopes)]
    return pa.Table.from_arrays(columns, schema=registry.groups_schema(2))


def groups_table(lines: pa.Table, members: Ints, rank: Ints, sv_max: Floats) -> pa.Table:
    """Build groups whose `members`, on [group, member], point into a parameters table."""
    size = members.shape[1]
    source = lines.select(registry.MEMBER.names)
    columns = [take(lines["query"], members[:, 0]), integers(rank), floats(sv_max)]
    for place in range(size):
        columns += take(source, members[:, place]).columns
    return pa.Table.from_arrays(columns, schema=registry.groups_schema(size))


def top_groups_table(lines: pa.Table, row: Ints, two_state: Bools, k: int, size: int) -> pa.Table:
    """Find the top groups among one query's `lines`."""
    if k < 1 or size < 2:
        raise QueryError(f"--k must be at least 1 and --size at least 2, not {k} and {size}.")
    members, sv_max = top_groups(to_floats(lines["derivative"]), row, two_state, k, size)
    return groups_table(lines, members, np.arange(1, len(members) + 1), sv_max)


def overflow_error(network: Network, parameter: int) -> QueryError:
    [line] = keys_of(network).slice(parameter, 1).to_pylist()
    return QueryError(
        f"The slope of {label(line)} is beyond 1e300, too large to hold: the findings "
        "overwhelmingly favour something that this row rules out. Check the row, or pass "
        "--skip-certain to leave out entries of 0 and 1."
    )
