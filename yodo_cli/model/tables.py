"""A network as plain tables in one flat array, and where its parameters lie in that array.

A noisy-MAX node is expanded: each parent gets a hidden variable that holds its columns, the leak
gets another, and a chain of fixed tables picks the lowest-numbered draw. The result is again a
Bayesian network, so relevance, contraction and covariation need no special case.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from yodo_cli.model.arrays import Floats, Ints, ranges, starts
from yodo_cli.model.network import CPT, NOISY_MAX, Network, Node
from yodo_cli.model.parameters import Copies, Parameters, payoff_parameters


@dataclass(frozen=True, eq=False)
class Tables:
    """Variables 0 to n-1 are the network's nodes and the rest are hidden. Each has one table."""

    cards: tuple[int, ...]
    parents: tuple[tuple[int, ...], ...]
    """Empty for a node without a table: a finding on a decision cuts it off from its parents."""
    tunable: tuple[bool, ...]
    """Whether the table holds parameters."""
    offsets: Ints
    values: Floats
    parameters: Parameters
    """The probabilities. `parameters_of` also has the payoffs."""
    copies: Copies
    origin: Ints | None = None
    """For each entry, the first of its copies. None where nothing is shared."""
    cut: frozenset[int] = frozenset()
    """The variables that an intervention has left without a table."""

    @cached_property
    def sizes(self) -> Ints:
        """The number of entries in each table."""
        sizes = np.diff(self.offsets)
        sizes[list(self.cut)] = 0
        return sizes

    def without(self, variables: Collection[int]) -> "Tables":
        """Drop these variables' tables, which cuts them off from their parents."""
        if not variables:
            return self
        parents = tuple(() if at in variables else own for at, own in enumerate(self.parents))
        return replace(self, parents=parents, cut=self.cut.union(variables))

    def with_fixed(self, parents: tuple[int, ...], table: Floats) -> "Tables":
        """Add a last variable whose table, on [row, state], holds no parameters."""
        return replace(
            self,
            cards=(*self.cards, table.shape[1]),
            parents=(*self.parents, parents),
            tunable=(*self.tunable, False),
            offsets=np.append(self.offsets, self.offsets[-1] + table.size),
            values=np.append(self.values, table),
        )

    def with_parameters(self, values: Floats) -> Floats:
        """Set every copy of each parameter in `values`, from [parameter] or [parameter, case]."""
        flat = (
            self.values.copy()
            if values.ndim == 1
            else self.values[:, None].repeat(values.shape[1], 1)
        )
        flat[self.copies.entry] = values[self.copies.parameter]
        return flat

    def degrees_among(self, entries: Ints) -> Ints:
        """Count for each parameter the tables that it stands in, among those of these entries."""
        parameters, copies = self.parameters, self.copies
        used = copies.parameter[np.isin(copies.entry, entries)]
        return np.bincount(used, minlength=len(parameters)) * parameters.degree // parameters.copies

    def parameter_at(self, node: int, row: int, state: int) -> int | None:
        """Find the parameter that owns an entry of a node's table, or None if it is fixed."""
        places = self.copies.places
        first, last = np.searchsorted(places.node, [node, node + 1])
        place = first + np.searchsorted(places.row[first:last], row) + state
        return (
            int(self.copies.parameter[place]) if place < last and places.row[place] == row else None
        )

    @cached_property
    def children(self) -> tuple[list[int], ...]:
        children: tuple[list[int], ...] = tuple([] for _ in self.cards)
        for child, parents in enumerate(self.parents):
            for parent in parents:
                children[parent].append(child)
        return children

    def variable_of(self, parameter: int) -> int:
        """Find the variable whose table holds a parameter: for a noisy-MAX node, a hidden one."""
        entry = self.parameters.entry[parameter]
        return int(np.searchsorted(self.offsets, entry, "right")) - 1

    def entries(self, variables: Ints) -> Ints:
        """Give the positions in `values` of these variables' tables, laid end to end."""
        return ranges(self.offsets[variables], self.sizes[variables])


_FLATTENED: WeakKeyDictionary[Network, Tables] = WeakKeyDictionary()

_PARAMETERS: WeakKeyDictionary[Network, Parameters] = WeakKeyDictionary()


def tables_of(network: Network) -> Tables:
    """Flatten a network. This is done once, and kept as long as the network is."""
    if network not in _FLATTENED:
        _FLATTENED[network] = _Flattener(network).tables()
    return _FLATTENED[network]


def parameters_of(network: Network) -> Parameters:
    """Give the whole parameter table: the probabilities, and then the utilities and weights."""
    if network not in _PARAMETERS:
        parameters = tables_of(network).parameters
        if network.utilities:
            parameters = parameters.followed_by(payoff_parameters(network))
        _PARAMETERS[network] = parameters
    return _PARAMETERS[network]


def with_values(network: Network, values: Floats) -> Network:
    """Copy a network with other values, on [parameter]. No file holds the copy."""
    copies = tables_of(network).copies
    parameters, values = copies.places, values[copies.parameter]
    bounds = np.searchsorted(parameters.node, np.arange(len(network.nodes) + 1))
    nodes = list(network.nodes)
    for position, node in enumerate(nodes):
        own = slice(bounds[position], bounds[position + 1])
        if node.table is not None and own.start < own.stop:
            table = node.table.copy()
            table[parameters.row[own], parameters.state[own]] = values[own]
            nodes[position] = replace(node, table=table)
    return replace(network, nodes=tuple(nodes), path=None, sha256=None, location=None)


class _Flattener:
    def __init__(self, network: Network) -> None:
        nodes = network.nodes
        self.cards = [len(node.states) for node in nodes]
        self.parents = [() if node.table is None else node.parents for node in nodes]
        self.arrays = [np.empty(0) if node.table is None else node.table for node in nodes]
        # Runs of parameter rows: node, kind, first row, variable, its first row, row count.
        self.runs: list[tuple[int, int, int, int, int, int]] = []
        self.network, self.hidden = network, dict[int, range]()
        for position, node in enumerate(nodes):
            if node.kind == CPT and node.table is not None:
                self.runs.append((position, 0, 0, position, 0, len(node.table)))
            elif node.kind == NOISY_MAX and node.table is not None:
                first = len(self.cards)
                self._expand(position, node, node.table)
                self.hidden[position] = range(first, len(self.cards))

    def _hidden(self, parents: tuple[int, ...], table: Floats) -> int:
        self.cards.append(table.shape[-1])
        self.parents.append(parents)
        self.arrays.append(table)
        return len(self.cards) - 1

    def _expand(self, position: int, node: Node, columns: Floats) -> None:
        states = np.arange(len(node.states))
        lowest = np.eye(len(states))[np.minimum.outer(states, states)]
        leak = drawn = self._hidden((), columns[-1:])
        first = 0
        for parent, order in zip(node.parents, node.strengths, strict=True):
            link = self._hidden((parent,), columns[first + np.argsort(order)])
            self.runs += [
                (position, 1, first + column, link, state, 1)
                for column, state in enumerate(order[:-1])
            ]
            drawn = self._hidden((drawn, link), lowest)
            first += len(order)
        self.runs.append((position, 2, first, leak, 0, 1))
        self.parents[position] = (drawn,)
        self.arrays[position] = np.eye(len(states))

    def tables(self) -> Tables:
        offsets = starts([array.size for array in self.arrays])
        runs = [run for run in self.runs if self.cards[run[0]] > 1]
        node, kind, first_row, variable, skipped, count = np.array(runs, np.int64).reshape(-1, 6).T
        width = np.array(self.cards, np.int64)[node]
        size = count * width
        row_length = np.repeat(width, size)
        row_in_run, state = np.divmod(ranges(np.zeros_like(size), size), row_length)
        entry = ranges(offsets[variable] + skipped * width, size)
        values = np.concatenate([np.empty(0), *(array.ravel() for array in self.arrays)])
        parameters = Parameters(
            node=np.repeat(node, size),
            row=np.repeat(first_row, size) + row_in_run,
            state=state,
            kind=np.repeat(kind, size),
            value=values[entry],
            entry=entry,
            row_id=np.repeat(starts(count)[:-1], size) + row_in_run,
            row_length=row_length,
            copies=(once := np.broadcast_to(np.int64(1), len(state))),
            degree=once,
        )
        tunable = set(variable.tolist())
        tables = Tables(
            cards=tuple(self.cards),
            parents=tuple(self.parents),
            tunable=tuple(each in tunable for each in range(len(self.cards))),
            offsets=offsets,
            values=values,
            parameters=parameters,
            copies=Copies(parameters, np.arange(len(state))),
        )
        return self._shared(tables) if self.network.shared or self.network.equal_rows else tables

    def _shared(self, tables: Tables) -> Tables:
        """Keep the first of each parameter's copies, and let it own the others."""
        origin, degree = np.arange(len(tables.values)), np.ones(len(self.network.nodes), np.int64)
        followers = {node for table in self.network.shared for node in table.nodes[1:]}
        for at, node in enumerate(self.network.nodes if self.network.equal_rows else ()):
            if node.kind == CPT and node.table is not None and at not in followers:
                _, first, stage = np.unique(node.table + 0.0, True, True, axis=0)
                rows = origin[tables.offsets[at] : tables.offsets[at + 1]].reshape(node.table.shape)
                rows[:] = rows[first[stage.ravel()]]
        for table in self.network.shared:
            variables = np.array([[node, *self.hidden.get(node, ())] for node in table.nodes])
            entries = tables.entries(variables.ravel()).reshape(len(variables), -1)
            origin[entries], degree[table.nodes[0]] = origin[entries[0]], len(variables)
        places = tables.parameters
        first = origin[places.entry] == places.entry
        number = np.zeros(len(origin), np.int64)
        number[places.entry[first]] = np.arange(np.count_nonzero(first))
        owner = number[origin[places.entry]]
        kept = places[first]
        row_id = np.cumsum(kept.state == 0) - 1
        kept = replace(kept, row_id=row_id, copies=np.bincount(owner), degree=degree[kept.node])
        return replace(tables, parameters=kept, copies=Copies(places, owner), origin=origin)
