"""The parameter table: every probability, utility and weight that an analysis can vary."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from yodo_cli.model.arrays import Bools, Floats, Ints, starts
from yodo_cli.model.network import MAU, Network

PROBABILITY_KINDS = ("cpt", "link", "leak")
KINDS = (*PROBABILITY_KINDS, "utility", "weight")
CPT_KIND, LINK_KIND, LEAK_KIND, UTILITY_KIND, WEIGHT_KIND = range(len(KINDS))


@dataclass(frozen=True, eq=False)
class Parameters:
    """Some parameters of a network, in file order. All arrays have the axis [parameter].

    A probability lies in a row of a CPT, whose other entries covary with it. A payoff, which is a
    utility or a weight, is a row by itself.
    """

    node: Ints
    """A position in `Network.nodes`. The utilities are numbered after the nodes."""
    row: Ints
    state: Ints
    """-1 for a payoff."""
    kind: Ints
    """An index into `KINDS`."""
    value: Floats
    """The nominal value."""
    entry: Ints
    """The position in `Tables.values`, or for a payoff among the numbers of all utilities."""
    row_id: Ints
    """The number of its row among all the rows of the network."""
    row_length: Ints
    copies: Ints
    """How many entries it owns. `node`, `row` and `entry` are those of the first."""
    degree: Ints
    """How many of its copies multiply each other. P(y, e) is a polynomial of this degree in it."""

    def __len__(self) -> int:
        return len(self.entry)

    def __getitem__(self, index: Ints | Bools | slice) -> "Parameters":
        return Parameters(
            **{field.name: getattr(self, field.name)[index] for field in fields(self)}
        )

    def followed_by(self, more: "Parameters") -> "Parameters":
        """Append more parameters, whose row numbers continue after these."""
        more = replace(more, row_id=more.row_id + self.row_id.max(initial=-1) + 1)
        names = [field.name for field in fields(self)]
        return Parameters(
            **{name: np.append(getattr(self, name), getattr(more, name)) for name in names}
        )

    @cached_property
    def is_payoff(self) -> Bools:
        return self.kind >= UTILITY_KIND

    @cached_property
    def bounds(self) -> Floats:
        """The values that each can take, on [(lowest, highest), parameter]."""
        return np.where(self.is_payoff, [[-np.inf], [np.inf]], [[0.0], [1.0]])

    @cached_property
    def two_state(self) -> Bools:
        """Mark the entries of two-state rows. Such a row has only one degree of freedom."""
        return self.row_length == 2

    @cached_property
    def mirrored(self) -> Bools:
        """Mark the second entry of each two-state row. It is the first one's complement."""
        return self.two_state & (self.state == 1)


@dataclass(frozen=True, eq=False)
class Copies:
    """Every entry that a parameter owns. A parameter that is not tied has one."""

    places: Parameters
    """The entries, as the parameters that they would be if none were tied."""
    parameter: Ints
    """[copy]: the parameter that owns it."""

    @property
    def entry(self) -> Ints:
        return self.places.entry


def payoff_owners(network: Network) -> list[Ints]:
    """For each utility, return the parameter of each of its numbers, counted among the payoffs."""
    first_copy = list(range(len(network.utilities)))
    for table in network.shared_utilities:
        for position in table.nodes:
            first_copy[position] = table.nodes[0]
    owners: dict[int, Ints] = {}
    count = 0
    for position, utility in enumerate(network.utilities):
        if first_copy[position] == position:
            size = 0 if utility.values is None else utility.values.size
            owners[position] = np.arange(count, count + size)
            count += size
    return [owners[position] for position in first_copy]


def payoff_parameters(network: Network) -> Parameters:
    """List every utility and weight. One that is tied across slices is listed once."""
    utilities, owners = network.utilities, payoff_owners(network)
    offsets = starts([len(numbers) for numbers in owners])
    owner_of_entry = np.concatenate([np.empty(0, np.int64), *owners])
    _, entry, copies = np.unique(owner_of_entry, return_index=True, return_counts=True)
    utility = np.searchsorted(offsets, entry, "right") - 1
    values = [u.values.ravel() for u in utilities if u.values is not None]
    kinds = np.array([WEIGHT_KIND if u.kind == MAU else UTILITY_KIND for u in utilities], np.int64)
    return Parameters(
        node=len(network.nodes) + utility,
        row=entry - offsets[utility],
        state=np.full(len(entry), -1),
        kind=kinds[utility],
        value=np.concatenate([np.empty(0), *values])[entry],
        entry=entry,
        row_id=np.arange(len(entry)),
        row_length=np.ones(len(entry), np.int64),
        copies=copies,
        degree=_payoff_degrees(network, owners, copies),
    )


def _payoff_degrees(network: Network, owners: list[Ints], copies: Ints) -> Ints:
    """Count the most copies of each weight on any path from a utility up to the total."""
    utilities = network.utilities
    degrees = np.ones(len(copies), np.int64)
    if not network.shared_utilities:
        return degrees
    # For each utility, the most copies of each tied weight on any path up to it.
    max_copies: dict[int, Counter[int]] = {}
    sorter = TopologicalSorter(
        {position: utility.terms for position, utility in enumerate(utilities)}
    )
    for position in sorter.static_order():
        utility = utilities[position]
        max_copies[position] = Counter()
        if utility.kind != MAU or not len(owners[position]):
            continue
        weights_by_term = owners[position].reshape(-1, len(utility.terms)).T
        for term, weights in zip(utility.terms, weights_by_term, strict=True):
            tied = Counter(weights[copies[weights] > 1].tolist())
            # The union of counters takes the maximum of each count.
            max_copies[position] |= max_copies[term] + tied
        for parameter, count in max_copies[position].items():
            degrees[parameter] = max(degrees[parameter], count)
    return degrees
