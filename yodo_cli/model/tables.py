"""A network as plain CPTs in one flat array, and the positions of its parameters in that array.

A noisy-MAX node is expanded. Each parent gets a hidden variable for its effect, and the leak gets
another. A chain of deterministic CPTs then takes the lowest-numbered state of those. The result is
again a Bayesian network, so relevance, contraction and covariation need no special case.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from yodo_cli.model.arrays import Floats, Ints, ranges, starts
from yodo_cli.model.network import CPT, NOISY_MAX, Network, Node
from yodo_cli.model.parameters import (
    CPT_KIND,
    LEAK_KIND,
    LINK_KIND,
    Copies,
    Parameters,
    payoff_parameters,
)


@dataclass(frozen=True, eq=False)
class Tables:
    """Variables 0 to n-1 are the network's nodes and the rest are hidden. Each has one CPT."""

    cards: tuple[int, ...]
    parents: tuple[tuple[int, ...], ...]
    """Empty for a node without a CPT, since fixing a decision disconnects it from its parents."""
    tunable: tuple[bool, ...]
    """Whether the CPT holds parameters."""
    offsets: Ints
    """Where each CPT begins in `values`, and then the total size."""
    values: Floats
    """The entries of all the CPTs, each flattened from [row, state]."""
    parameters: Parameters
    """The probabilities. `parameters_of` also has the payoffs."""
    copies: Copies
    origin: Ints | None = None
    """For each entry, the first of its copies. None where nothing is tied."""
    cut: frozenset[int] = frozenset()
    """The variables that an intervention has left without a CPT."""

    @cached_property
    def sizes(self) -> Ints:
        """The number of entries in each CPT."""
        sizes = np.diff(self.offsets)
        sizes[list(self.cut)] = 0
        return sizes

    def without(self, variables: Collection[int]) -> "Tables":
        """Drop these variables' CPTs, which disconnects them from their parents."""
        if not variables:
            return self
        parents = tuple(
            () if variable in variables else scope for variable, scope in enumerate(self.parents)
        )
        return replace(self, parents=parents, cut=self.cut.union(variables))

    def with_fixed(self, parents: tuple[int, ...], table: Floats) -> "Tables":
        """Add a last variable whose CPT, on [row, state], holds no parameters."""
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
        if values.ndim == 1:
            flat = self.values.copy()
        else:
            flat = self.values[:, None].repeat(values.shape[1], axis=1)
        flat[self.copies.entry] = values[self.copies.parameter]
        return flat

    def degrees_among(self, entries: Ints) -> Ints:
        """Count for each parameter the CPTs with a copy of it, among the CPTs of these entries."""
        parameters, copies = self.parameters, self.copies
        used = copies.parameter[np.isin(copies.entry, entries)]
        return np.bincount(used, minlength=len(parameters)) * parameters.degree // parameters.copies

    def parameter_at(self, node: int, row: int, state: int) -> int | None:
        """Find the parameter that owns an entry of a node's CPT, or None if the entry is fixed."""
        entries = self.copies.places
        first, last = np.searchsorted(entries.node, [node, node + 1])
        index = first + np.searchsorted(entries.row[first:last], row) + state
        if index < last and entries.row[index] == row:
            return int(self.copies.parameter[index])
        return None

    @cached_property
    def children(self) -> tuple[list[int], ...]:
        children: tuple[list[int], ...] = tuple([] for _ in self.cards)
        for child, parents in enumerate(self.parents):
            for parent in parents:
                children[parent].append(child)
        return children

    def variable_of(self, parameter: int) -> int:
        """Find the variable whose CPT holds a parameter: for a noisy-MAX node, a hidden one."""
        entry = self.parameters.entry[parameter]
        return int(np.searchsorted(self.offsets, entry, "right")) - 1

    def entries(self, variables: Ints) -> Ints:
        """Return the positions in `values` of these variables' CPTs, laid end to end."""
        return ranges(self.offsets[variables], self.sizes[variables])


_FLATTENED: WeakKeyDictionary[Network, Tables] = WeakKeyDictionary()

_PARAMETERS: WeakKeyDictionary[Network, Parameters] = WeakKeyDictionary()


def tables_of(network: Network) -> Tables:
    """Flatten a network. The result is cached for the lifetime of the network."""
    if network not in _FLATTENED:
        _FLATTENED[network] = _Flattener(network).tables()
    return _FLATTENED[network]


def parameters_of(network: Network) -> Parameters:
    """Return the whole parameter table: the probabilities, and then the utilities and weights."""
    if network not in _PARAMETERS:
        parameters = tables_of(network).parameters
        if network.utilities:
            parameters = parameters.followed_by(payoff_parameters(network))
        _PARAMETERS[network] = parameters
    return _PARAMETERS[network]


def with_values(network: Network, values: Floats) -> Network:
    """Copy a network with other values, on [parameter]. The copy has no source file."""
    copies = tables_of(network).copies
    entries = copies.places
    values = values[copies.parameter]
    bounds = np.searchsorted(entries.node, np.arange(len(network.nodes) + 1))
    nodes = list(network.nodes)
    for position, node in enumerate(nodes):
        span = slice(bounds[position], bounds[position + 1])
        if node.table is not None and span.start < span.stop:
            table = node.table.copy()
            table[entries.row[span], entries.state[span]] = values[span]
            nodes[position] = replace(node, table=table)
    return replace(network, nodes=tuple(nodes), path=None, sha256=None, location=None)


class _RowRange(NamedTuple):
    """Consecutive rows of parameters, and where they lie in the flat CPTs."""

    node: int
    kind: int
    first_row: int
    """In the node's own table, as the file has it."""
    variable: int
    """The node itself, or a hidden variable of a noisy-MAX node."""
    variable_row: int
    """The first row in the CPT of `variable`."""
    row_count: int


class _Flattener:
    """Builds the `Tables` of a network."""

    def __init__(self, network: Network) -> None:
        nodes = network.nodes
        self.network = network
        self.cards = [len(node.states) for node in nodes]
        self.parents = [() if node.table is None else node.parents for node in nodes]
        self.cpts = [np.empty(0) if node.table is None else node.table for node in nodes]
        self.row_ranges: list[_RowRange] = []
        self.hidden: dict[int, range] = {}
        """The hidden variables of each noisy-MAX node."""
        for position, node in enumerate(nodes):
            if node.kind == CPT and node.table is not None:
                rows = _RowRange(position, CPT_KIND, 0, position, 0, len(node.table))
                self.row_ranges.append(rows)
            elif node.kind == NOISY_MAX and node.table is not None:
                first = len(self.cards)
                self._expand_noisy_max(position, node, node.table)
                self.hidden[position] = range(first, len(self.cards))

    def _add_hidden(self, parents: tuple[int, ...], cpt: Floats) -> int:
        self.cards.append(cpt.shape[-1])
        self.parents.append(parents)
        self.cpts.append(cpt)
        return len(self.cards) - 1

    def _expand_noisy_max(self, position: int, node: Node, columns: Floats) -> None:
        states = np.arange(len(node.states))
        minimum_cpt = np.eye(len(states))[np.minimum.outer(states, states)]
        leak = self._add_hidden((), columns[-1:])
        combined = leak
        first_column = 0
        for parent, strengths in zip(node.parents, node.strengths, strict=True):
            effect = self._add_hidden((parent,), columns[first_column + np.argsort(strengths)])
            # The last column is the parent's "off" state, which has no parameters.
            for column, state in enumerate(strengths[:-1], start=first_column):
                self.row_ranges.append(_RowRange(position, LINK_KIND, column, effect, state, 1))
            combined = self._add_hidden((combined, effect), minimum_cpt)
            first_column += len(strengths)
        self.row_ranges.append(_RowRange(position, LEAK_KIND, first_column, leak, 0, 1))
        self.parents[position] = (combined,)
        self.cpts[position] = np.eye(len(states))

    def tables(self) -> Tables:
        offsets = starts([cpt.size for cpt in self.cpts])
        values = np.concatenate([np.empty(0), *(cpt.ravel() for cpt in self.cpts)])
        # A node with one state has nothing to vary.
        row_ranges = [rows for rows in self.row_ranges if self.cards[rows.node] > 1]
        fields = np.array(row_ranges, np.int64).reshape(-1, len(_RowRange._fields)).T
        node, kind, first_row, variable, variable_row, row_count = fields
        width = np.array(self.cards, np.int64)[node]
        size = row_count * width
        row_length = np.repeat(width, size)
        row_in_range, state = np.divmod(ranges(np.zeros_like(size), size), row_length)
        entry = ranges(offsets[variable] + variable_row * width, size)
        ones = np.broadcast_to(np.int64(1), len(state))
        parameters = Parameters(
            node=np.repeat(node, size),
            row=np.repeat(first_row, size) + row_in_range,
            state=state,
            kind=np.repeat(kind, size),
            value=values[entry],
            entry=entry,
            row_id=np.repeat(starts(row_count)[:-1], size) + row_in_range,
            row_length=row_length,
            copies=ones,
            degree=ones,
        )
        tunable = set(variable.tolist())
        tables = Tables(
            cards=tuple(self.cards),
            parents=tuple(self.parents),
            tunable=tuple(index in tunable for index in range(len(self.cards))),
            offsets=offsets,
            values=values,
            parameters=parameters,
            copies=Copies(parameters, np.arange(len(state))),
        )
        return self._tied(tables) if self.network.shared or self.network.equal_rows else tables

    def _tied(self, tables: Tables) -> Tables:
        """Keep the first copy of each tied entry as the parameter, and let it own the others."""
        origin = np.arange(len(tables.values))
        degree = np.ones(len(self.network.nodes), np.int64)
        if self.network.equal_rows:
            self._tie_equal_rows(tables, origin)
        for shared in self.network.shared:
            variables = np.array([[node, *self.hidden.get(node, ())] for node in shared.nodes])
            entries = tables.entries(variables.ravel()).reshape(len(variables), -1)
            origin[entries] = origin[entries[0]]
            degree[shared.nodes[0]] = len(variables)
        untied = tables.parameters
        is_first = origin[untied.entry] == untied.entry
        parameter_of_entry = np.zeros(len(origin), np.int64)
        parameter_of_entry[untied.entry[is_first]] = np.arange(np.count_nonzero(is_first))
        owner = parameter_of_entry[origin[untied.entry]]
        kept = untied[is_first]
        row_id = np.cumsum(kept.state == 0) - 1
        kept = replace(kept, row_id=row_id, copies=np.bincount(owner), degree=degree[kept.node])
        return replace(tables, parameters=kept, copies=Copies(untied, owner), origin=origin)

    def _tie_equal_rows(self, tables: Tables, origin: Ints) -> None:
        """Point the `origin` of each row at the first equal row of its CPT."""
        later_copies = {node for shared in self.network.shared for node in shared.nodes[1:]}
        for position, node in enumerate(self.network.nodes):
            if node.kind != CPT or node.table is None or position in later_copies:
                continue
            # Adding 0.0 turns -0.0 into 0.0.
            _, first, group = np.unique(
                node.table + 0.0, return_index=True, return_inverse=True, axis=0
            )
            start, stop = tables.offsets[position : position + 2]
            rows = origin[start:stop].reshape(node.table.shape)
            rows[:] = rows[first[group.ravel()]]
