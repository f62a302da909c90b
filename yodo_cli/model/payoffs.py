"""The utilities of an influence diagram as plain terms that add up, and their parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.model.arrays import Floats, Ints, Scope, starts
from yodo_cli.model.network import MAU, Network
from yodo_cli.model.parameters import WEIGHT_KIND, payoff_owners, payoff_parameters
from yodo_cli.model.tables import Tables
from yodo_cli.model.targets import MEAN, STRATEGY, Target
from yodo_cli.spelling import option

NOTHING, GAIN, LOSS = range(3)
"""The states of the variable that `with_total` adds."""
TOTAL = -1
"""In place of a utility's position: the sum of all that no weighted sum uses."""
TOTAL_NAMES = ("total utility", STRATEGY.name, "utility")
"""What a target may call that sum, unless the diagram has such a name itself."""
_MOST_ENTRIES = 2**21
_STEP = 2.0**-100


class Payoffs:
    """A total utility as a sum of terms: one for each utility table, times its weights.

    A term's axes are the decisions that choose its weights, and its table's parents.
    """

    def __init__(self, network: Network, total: int = TOTAL) -> None:
        """Flatten one utility or weighted sum, or by default all that no sum uses."""
        self.network, self.parameters = network, payoff_parameters(network)
        self._owners = payoff_owners(network)
        utilities = network.utilities
        used = {term for utility in utilities for term in utility.terms}
        self._roots = [total] if total != TOTAL else sorted({*range(len(utilities))} - used)
        sorter = TopologicalSorter({at: utility.terms for at, utility in enumerate(utilities)})
        self._axes = {root: utilities[root].parents for root in self._roots}
        self._sums, leaves = list[int](), list[int]()
        for at in reversed([*sorter.static_order()]):
            if at not in self._axes:
                continue
            self._check(at)
            (self._sums if utilities[at].kind == MAU else leaves).append(at)
            for term in utilities[at].terms:
                own = self._axes.get(term, utilities[term].parents)
                self._axes[term] = tuple(dict.fromkeys((*own, *self._axes[at])))
        if not leaves:
            raise QueryError("The diagram's weighted sums have no utility to add up.")
        self._leaves = sorted(leaves)
        self.scopes: list[Scope] = [self._axes[leaf] for leaf in self._leaves]
        self.offsets = starts([math.prod(self._shape(scope)) for scope in self.scopes])
        """Where each term begins on the axis [entry]."""
        sources = [self._table(leaf, np.arange(len(self.parameters))) for leaf in self._leaves]
        self._source: Ints = self._joined(sources)
        if not (size := float(self.size(self.terms()))) < 1e300:
            raise QueryError(
                "The utilities add up to more than 1e300, which is too large to compute with. "
                "Give them in larger units."
            )
        self.scale = math.ldexp(1, math.frexp(size)[1])
        """A power of two that no total can exceed in size."""

    def terms(self, values: Floats | None = None) -> Floats:
        """Give the terms on [entry(, case)], for the parameters' values on [parameter(, case)]."""
        values = self.parameters.value if values is None else values
        with np.errstate(over="ignore", invalid="ignore"):
            return self._weights(values) * values[self._source]

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest entry of each term, on [end, term]."""
        terms = self.terms()
        return np.array([f.reduceat(terms, self.offsets[:-1]) for f in (np.minimum, np.maximum)])

    def size(self, terms: Floats) -> Floats:
        """Bound the size of the total, for terms on [entry(, case)]."""
        return np.maximum.reduceat(np.abs(terms), self.offsets[:-1]).sum(axis=0)

    def directions(self, parameters: Ints) -> Floats:
        """Differentiate the terms by some parameters, on [entry, parameter].

        An imaginary step needs no subtraction (Squire and Trapp, SIAM Review 40, 1998).
        """
        values = self.parameters.value[:, None].repeat(len(parameters), axis=1).astype(complex)
        values[parameters, np.arange(len(parameters))] += _STEP * 1j
        return self.terms(values).imag / _STEP

    def slopes(self, chances: Floats) -> Floats:
        """Differentiate the expected total, given each entry's probability, on [parameter]."""
        parameters = self.parameters
        weighted = chances * self._weights(parameters.value)
        slopes = np.bincount(self._source, weighted, len(parameters)).astype(np.float64)
        weights = np.flatnonzero(parameters.kind == WEIGHT_KIND)
        size = max(_MOST_ENTRIES // len(chances), 1)
        for some in (weights[at : at + size] for at in range(0, len(weights), size)):
            slopes[some] = chances @ self.directions(some)
        return slopes

    def _weights(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give what multiplies each entry: the products of the weights on its ways to the total."""
        utilities, cases = self.network.utilities, values.shape[1:]
        weights: dict[int, Any] = {
            root: np.ones((1,) * len(self._axes[root]) + cases) for root in self._roots
        }
        for at in self._sums:
            for place, term in enumerate(utilities[at].terms):
                share = weights[at] * self._table(at, values, place)
                weights[term] = weights.get(term, 0) + _onto(
                    share, self._axes[at], self._axes[term]
                )
        return self._joined([weights[leaf] for leaf in self._leaves])

    def _table(self, at: int, values: NDArray[Any], term: int = 0) -> NDArray[Any]:
        """Give a utility's numbers, or the weights of one term of a sum, on that node's axes."""
        utility = self.network.utilities[at]
        owners = self._owners[at][term :: len(utility.terms) or 1].reshape(
            self._shape(utility.parents)
        )
        return _onto(np.asarray(values[owners]), utility.parents, self._axes[at])

    def _joined(self, arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """Lay out one array for each term on [entry(, case)]."""
        pieces = []
        for array, scope in zip(arrays, self.scopes, strict=True):
            shape, cases = self._shape(scope), array.shape[len(scope) :]
            pieces.append(np.broadcast_to(array, shape + cases).reshape(math.prod(shape), *cases))
        return np.concatenate(pieces)

    def _shape(self, scope: Scope) -> Scope:
        return tuple(len(self.network.nodes[node].states) for node in scope)

    def _check(self, at: int) -> None:
        utility = self.network.utilities[at]
        if utility.values is None:
            raise QueryError(utility.reason or f"The utility {utility.name} has no numbers.")
        if (size := math.prod(self._shape(self._axes[at]))) > _MOST_ENTRIES:
            raise ResourceError(
                f"The utility {utility.name} and its weights depend on {size:,} combinations of "
                f"states, and yodo takes up to {_MOST_ENTRIES:,}. Split it into several utilities."
            )


def _onto(array: NDArray[Any], scope: Scope, wider: Scope) -> NDArray[Any]:
    """Arrange an array's first axes so that it broadcasts over a wider scope."""
    order = sorted(range(len(scope)), key=lambda axis: wider.index(scope[axis]))
    array = array.transpose([*order, *range(len(scope), array.ndim)])
    return np.expand_dims(array, [axis for axis, node in enumerate(wider) if node not in scope])


@dataclass(frozen=True, eq=False)
class Total:
    """Tables whose last variable carries the total utility, and where the terms lie in them."""

    tables: Tables
    variables: range
    gains: Ints
    """[entry]: the position in `Tables.values` of a term's positive part. The negative follows."""

    def put(self, values: Floats, terms: Floats) -> Floats:
        """Write terms, already divided by their scale, into a copy of `Tables.values`."""
        values[self.gains], values[self.gains + 1] = terms.clip(0), (-terms).clip(0)
        return values


def with_total(tables: Tables, payoffs: Payoffs, rank: Sequence[int]) -> Total:
    """Add a chain of variables that sums the terms, in the `rank` of the nodes that they rest on.

    Each link either passes on its state or picks up its term's gain or loss. The last then has
    P(NOTHING) : P(GAIN) : P(LOSS) = scale : expected gains : expected losses. This is Cooper's
    reduction of utilities to probabilities (UAI 1988), except that no utility is shifted: shifting
    by a huge and rare loss would round all the others away.
    """
    first, sizes = len(tables.cards), np.diff(payoffs.offsets)
    order = np.argsort([max((rank[n] for n in s), default=-1) for s in payoffs.scopes], stable=True)
    parents, arrays, gains = [], [], np.empty(sizes.sum(), np.int64)
    end = len(tables.values)
    for link, term in enumerate(order.tolist()):
        block = np.eye(3)[: 3 if link else 1].ravel()
        parents.append(payoffs.scopes[term] + (first + link - 1,) * bool(link))
        arrays.append(np.tile(block, sizes[term]))
        own = slice(payoffs.offsets[term], payoffs.offsets[term + 1])
        gains[own] = end + GAIN + len(block) * np.arange(sizes[term])
        end += len(arrays[-1])
    tables = with_variables(tables, 3, parents, arrays)
    total = Total(tables, range(first, len(tables.cards)), gains)
    total.put(tables.values, payoffs.terms() / payoffs.scale)
    return total


def with_variables(
    tables: Tables, states: int, parents: Sequence[Scope], arrays: Sequence[Floats]
) -> Tables:
    """Add many variables at once, with flat tables that hold no parameters."""
    ends = tables.offsets[-1] + starts([len(array) for array in arrays])[1:]
    return replace(
        tables,
        cards=tables.cards + (states,) * len(arrays),
        parents=(*tables.parents, *parents),
        tunable=tables.tunable + (False,) * len(arrays),
        offsets=np.append(tables.offsets, ends),
        values=np.concatenate([tables.values, *arrays]),
    )


def utility_target(network: Network, utility: int = TOTAL) -> Target:
    """Ask for the mean of one utility, or of the total. It has no states, so its sign concludes."""
    name = TOTAL_NAMES[0] if utility == TOTAL else network.utilities[utility].name
    low, high = Payoffs(network, utility).bounds.sum(axis=1).tolist()
    notice = (
        f"A utility has no states, so the conclusion is which side of 0 mean({name}) is on. "
        f"{option('threshold')} sets another number, and yodo decide also ranks the utilities "
        "themselves."
    )
    target = Target(f"mean({name})", ("high", "low"), numerator=(high, low), kind=MEAN)
    return replace(target, threshold=0.0, notice=notice, utility=utility)


def with_mean(tables: Tables, payoffs: Payoffs) -> Tables:
    """Add variables, of which the last is as often in its first state as the total is high.

    That is the total's share of the way between its bounds (Cooper, UAI 1988). Each link passes on
    the one before it or draws by its own term, in proportion to their ranges.
    """
    terms, first, so_far = payoffs.terms(), len(tables.cards), 0.0
    parents, arrays = [], []
    for link, (low, high) in enumerate(payoffs.bounds.T):
        own = terms[payoffs.offsets[link] : payoffs.offsets[link + 1], None, None]
        table = np.concatenate([own - low, high - own], axis=2)
        table = table + so_far * np.eye(2) if link else table
        so_far += high - low
        parents.append(payoffs.scopes[link] + (first + link - 1,) * bool(link))
        arrays.append(table.ravel() / so_far if so_far else table.ravel() + 0.5)
    return with_variables(tables, 2, parents, arrays)
