"""Build the columns of `parameters` and `pairs` from the arrays of the analysis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.groups import top_groups
from yodo_cli.errors import QueryError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.conclusions import Conclusion
from yodo_cli.model.network import Network
from yodo_cli.model.tables import parameters_of
from yodo_cli.report import registry
from yodo_cli.report.columns import floats, integers, take, texts, to_floats
from yodo_cli.report.keys import keys_of, label
from yodo_cli.spelling import option

STORED_PAIRS = 20
_DIRECTIONS = texts(("decreasing", "constant", "increasing"))

Arrays = Mapping[str, Any]
"""Columns as NumPy or Arrow arrays, with numbers in place of names."""


def parameter_columns(
    network: Network, conclusion: Conclusion, rows: Arrays
) -> dict[str, pa.Array]:
    """Build the columns of `parameters` from each row's `parameter` and its measures."""
    parameters = rows["parameter"]
    keys = keys_of(network)
    copies = parameters_of(network).copies
    # A single query lists every parameter in order, and needs no copy of the keys.
    if len(parameters) != len(keys) or (parameters[1:] <= parameters[:-1]).any():
        keys, copies = take(keys, parameters), copies[parameters]
    not_floats = ("parameter", "direction", "flips_to")
    columns = {name: floats(column) for name, column in rows.items() if name not in not_floats}
    columns |= dict(zip(keys.column_names, keys.columns, strict=True))
    columns["copies"] = integers(copies)
    columns["direction"] = take(_DIRECTIONS, np.fmax(rows["direction"] + 1, -1))
    columns["flips_to"] = rows["flips_to"]
    if isinstance(rows["flips_to"], np.ndarray):
        columns["flips_to"] = take(texts(conclusion.alternatives), np.fmax(rows["flips_to"], -1))
    return columns


def pair_columns(network: Network, rows: Arrays) -> dict[str, pa.Array]:
    """Build the columns of `pairs` from each row's `rank`, `sv_max`, members and their slopes."""
    keys = keys_of(network).select(registry.KEY_COLUMNS)
    columns = {"rank": integers(rows["rank"]), "sv_max": floats(rows["sv_max"])}
    for number in (1, 2):
        members = take(keys, rows[f"member_{number}"])
        columns |= {f"{name}_{number}": members[name] for name in registry.KEY_COLUMNS}
        columns[f"derivative_{number}"] = floats(rows[f"derivative_{number}"])
    return columns


def groups_table(parameters: pa.Table, members: Ints, rank: Ints, sv_max: Floats) -> pa.Table:
    """Build groups whose `members`, on [group, member], point into a parameters table."""
    size = members.shape[1]
    source = parameters.select(registry.MEMBER.names)
    columns = [take(parameters["query"], members[:, 0]), integers(rank), floats(sv_max)]
    for number in range(size):
        columns += take(source, members[:, number]).columns
    return pa.Table.from_arrays(columns, schema=registry.groups_schema(size))


def top_groups_table(
    parameters: pa.Table, row: Ints, two_state: Bools, k: int, size: int
) -> pa.Table:
    """Find the top groups among one query's `parameters`."""
    if k < 1 or size < 2:
        raise QueryError(
            f"{option('k')} must be at least 1 and {option('size')} at least 2, not {k} and {size}."
        )
    members, sv_max = top_groups(to_floats(parameters["derivative"]), row, two_state, k, size)
    return groups_table(parameters, members, np.arange(1, len(members) + 1), sv_max)


def overflow_error(network: Network, parameter: int) -> QueryError:
    [key] = keys_of(network).slice(parameter, 1).to_pylist()
    return QueryError(
        f"The slope of {label(key)} is beyond 1e300, too large to hold: the findings "
        "overwhelmingly favour something that this row rules out. Check the row, or pass "
        f"{option('skip_certain', True)} to leave out entries of 0 and 1."
    )
