"""Each CPT row's equivalent sample size: from the options, the data or the network's file."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from yodo_cli.engine import costs
from yodo_cli.engine.budget import budget
from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases.reading import CaseFile, read_cases
from yodo_cli.model.arrays import Bools, Floats, Ints, starts
from yodo_cli.model.network import NOISY_MAX, Network, Node
from yodo_cli.model.tables import tables_of
from yodo_cli.options import Options
from yodo_cli.parsing.sharing import nodes_named, owners
from yodo_cli.spelling import node_option, option
from yodo_cli.text import counted, listing

LEAST, MOST = 0.1, 1e12
"""Below this range a whole row can underflow, and above it the samples lose their accuracy."""


@dataclass(frozen=True, eq=False)
class NetworkRows:
    """Every row of a network. The arrays are on [row_id] unless they say otherwise."""

    network: Network
    first: Ints
    """Its first parameter."""
    node: Ints
    uncertain: Bools
    """It has two entries or more above 0, so that a sample can differ from it."""
    copy_row_id: Ints
    """[copied row]: every row of every CPT, with a shared one in each of its places."""
    copy_node: Ints
    copy_row: Ints

    @classmethod
    def of(cls, network: Network) -> "NetworkRows":
        tables = tables_of(network)
        parameters = tables.parameters
        places = tables.copies.places
        first = np.flatnonzero(parameters.state == 0)
        copies = np.flatnonzero(places.state == 0)
        positive = np.bincount(parameters.row_id, tables.values[parameters.entry] > 0, len(first))
        owner = parameters.row_id[tables.copies.parameter[copies]]
        node = parameters.node[first]
        return cls(
            network, first, node, positive > 1, owner, places.node[copies], places.row[copies]
        )

    def of_nodes(self, nodes: Iterable[int]) -> Bools:
        """Mark the rows that these nodes' CPTs hold."""
        held = np.isin(self.copy_node, list(nodes))
        return np.bincount(self.copy_row_id, held, len(self.first)) > 0

    def copied(self, numbers: Mapping[int, Floats]) -> Floats:
        """Put some nodes' numbers, each on [row], on [copied row]. The others get NaN."""
        row_counts = [0 if node.table is None else len(node.table) for node in self.network.nodes]
        offsets = starts(row_counts)
        flat = np.full(offsets[-1], np.nan)
        for node, node_numbers in numbers.items():
            flat[offsets[node] : offsets[node + 1]] = node_numbers
        return flat[offsets[self.copy_node] + self.copy_row]

    def names(self, rows: Bools) -> str:
        """List the nodes of some rows."""
        names = owners(self.network)
        return listing([names[node] for node in dict.fromkeys(self.node[rows].tolist())], 10)


def sample_sizes(
    rows: NetworkRows,
    options: Options,
    selected: Bools,
    needed: Bools,
    notify: Callable[[str], None],
) -> Floats:
    """Give each `selected` row its N, and any other NaN. Raise if a `needed` row has none."""
    network = rows.network
    sizes = np.full(len(rows.first), np.nan)
    stated = list(_stated(network, options.sample_size))
    # One slice's own size beats that of all slices, in whichever order they come.
    for nodes, size in sorted(stated, key=lambda nodes_and_size: -len(nodes_and_size[0])):
        sizes[rows.of_nodes(nodes)] = size

    def fill(source: Floats | float) -> Bools:
        """Give the rows that have no size yet this one, and mark the needed ones among them."""
        taken = np.isnan(sizes) & ~np.isnan(source)
        np.copyto(sizes, source, where=taken)
        return taken & needed

    states = tables_of(network).parameters.row_length[rows.first]
    if options.data is not None:
        fill(_counted(rows, options, notify) + states)
        if (uncounted := needed & np.isnan(sizes)).any():
            notify(
                f"The data cannot count the rows of {rows.names(uncounted)}: it lacks a column "
                f"for the node or for a parent. They take {option('sample_size')}, or else the "
                "network's own counts, or else count as no cases."
            )
    fill(next((size for nodes, size in reversed(stated) if not nodes), np.nan))
    experience = {
        position: node.experience
        for position, node in enumerate(network.nodes)
        if node.experience is not None
    }
    _, first_copy = np.unique(rows.copy_row_id, return_index=True)
    from_file = fill(rows.copied(experience)[first_copy])
    if from_file.any():
        low, high = sizes[from_file].min(), sizes[from_file].max()
        counts = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        caution = " Some programs write a meaningless 1 there." if low <= 1 else ""
        notify(
            f"The sample sizes of {rows.names(from_file)} are the counts in the network's file: "
            f"{counts}.{caution} {option('sample_size')} overrides them."
        )
    if options.data is not None:
        fill(states.astype(np.float64))
    if np.isnan(sizes).all() and not stated:
        raise QueryError(
            f"Say how sure the network's numbers are, since its file does not. {_size_advice()}"
        )
    if (lacking := needed & np.isnan(sizes)).any():
        raise QueryError(
            f"The answer also rests on {rows.names(lacking)}, with no sample size. "
            f"{_size_advice()} {option('only')} and {option('skip')} hold tables fixed."
        )
    if (out_of_range := needed & ((sizes < LEAST) | (sizes > MOST))).any():
        raise QueryError(
            f"{rows.names(out_of_range)} has a count of {sizes[out_of_range][0]:g} cases, and a "
            f"sample size must be from {LEAST} to {MOST:.0e}. Give another with "
            f"{node_option('sample_size', 'NODE', 50)}."
        )
    return np.where(selected, sizes, np.nan)


def _stated(network: Network, stated: object) -> Iterator[tuple[list[int], float]]:
    """Read `--sample-size` as nodes with their N. One that is for every row has no nodes."""
    if stated is None:
        return
    if hasattr(stated, "items"):
        for name, size in stated.items():
            yield nodes_named(network, str(name)), _size(size)
    elif isinstance(stated, str):
        name, separator, size = stated.rpartition("=")
        yield nodes_named(network, name.strip()) if separator else [], _size(size)
    elif isinstance(stated, Iterable):
        for item in stated:
            yield from _stated(network, item)
    else:
        yield [], _size(stated)


def _size(stated: object) -> float:
    try:
        size = float(str(stated))
    except ValueError:
        raise QueryError(
            f"{option('sample_size')} takes a number of cases, such as 50 or NODE=50, not "
            f"'{stated}'."
        ) from None
    if not LEAST <= size <= MOST:
        raise QueryError(
            f"{option('sample_size')} must be from {LEAST} to {MOST:.0e}, not "
            f"{str(stated).strip()}. To take a table as certain, use {option('skip')}."
        )
    return size


def _counted(rows: NetworkRows, options: Options, notify: Callable[[str], None]) -> Floats:
    """Count the cases of each row, over all its copies. NaN where the data lacks its columns."""
    nodes = rows.network.nodes
    free = max(budget(options.memory_limit).free, costs.MB)
    data = read_cases(rows.network, options.data, options.encoding, free_bytes=free)
    for notice in data.notices:
        notify(notice)
    if faults := data.faults(list(range(len(data.nodes)))):
        raise QueryError(
            f"{faults[min(faults)]} {option('data')} has {counted(len(faults), 'case')} that "
            "cannot be counted. Correct such cells, or leave them empty."
        )
    present = set(data.nodes)
    counts = rows.copied(
        {
            position: _cases_by_row(rows.network, node, data, position)
            for position, node in enumerate(nodes)
            if node.table is not None and present >= {position, *node.parents}
        }
    )
    known = ~np.isnan(counts)
    totals = np.bincount(rows.copy_row_id[known], counts[known], len(rows.first))
    return np.where(np.bincount(rows.copy_row_id, known, len(rows.first)) > 0, totals, np.nan)


def _cases_by_row(network: Network, node: Node, data: CaseFile, position: int) -> Floats:
    """Count, on [row], the cases that observe the node and have that row's parent states.

    A noisy-MAX link has one parent's state. The leak shows where every parent is off.
    """
    family = [*node.parents, position]
    cards = [len(network.nodes[member].states) for member in family]
    codes = data.states[:, [data.nodes.index(member) for member in family]].T
    observed = (codes >= 0) & (codes < np.array(cards)[:, None])
    weights = observed[-1] * (1.0 if data.weights is None else data.weights)
    if node.kind == NOISY_MAX:
        links = list(zip(codes, node.strengths, strict=False))
        leak = np.all([parent_codes == order[-1] for parent_codes, order in links], axis=0)
        matches = [
            *(parent_codes == state for parent_codes, order in links for state in order),
            leak,
        ]
        return np.array([(weights * match).sum() for match in matches])
    assert node.table is not None
    row = np.zeros(len(weights), np.int64)
    for parent_codes, card in zip(codes[:-1], cards, strict=False):
        row = row * card + parent_codes
    complete = observed.all(axis=0)
    return np.bincount(row[complete], weights[complete], len(node.table)).astype(np.float64)


def _size_advice() -> str:
    return (
        f"{option('sample_size', 50)} makes every row as sure as an estimate from 50 cases, and "
        f"{node_option('sample_size', 'NODE', 50)} does so for one table. "
        f"{option('data', 'FILE')} counts the cases that the network was learned from."
    )
