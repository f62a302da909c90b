"""The total utility of an influence diagram as a sum of terms, and its encoding as CPTs."""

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
"""In place of a utility's position, this means the sum of those that no weighted sum uses."""
TOTAL_NAMES = ("total utility", STRATEGY.name, "utility")
"""The names by which a target may refer to that sum, unless the diagram has such a name itself."""
_MAX_ENTRIES = 2**21
_COMPLEX_STEP = 2.0**-100


class Payoffs:
    """A total utility as a sum of terms: one for each utility table, times its weights.

    A term's axes are the decisions that choose its weights, and its table's parents.
    """

    def __init__(self, network: Network, total: int = TOTAL) -> None:
        """Expand one utility or weighted sum into terms, or by default the `TOTAL`."""
        self.network = network
        self.parameters = payoff_parameters(network)
        self._owners = payoff_owners(network)
        utilities = network.utilities
        if total == TOTAL:
            used = {term for utility in utilities for term in utility.terms}
            self._roots = sorted(set(range(len(utilities))) - used)
        else:
            self._roots = [total]
        self._axes = {root: utilities[root].parents for root in self._roots}
        """For each utility in the total, its parents and those of the sums that contain it."""
        self._sums: list[int] = []
        """The weighted sums, each before its terms."""
        leaves: list[int] = []
        sorter = TopologicalSorter(dict(enumerate(utility.terms for utility in utilities)))
        for position in reversed([*sorter.static_order()]):
            if position not in self._axes:
                continue
            self._check(position)
            if utilities[position].kind == MAU:
                self._sums.append(position)
            else:
                leaves.append(position)
            for term in utilities[position].terms:
                axes = self._axes.get(term, utilities[term].parents)
                self._axes[term] = tuple(dict.fromkeys((*axes, *self._axes[position])))
        if not leaves:
            raise QueryError("The diagram's weighted sums have no utility to add up.")
        self._leaves = sorted(leaves)
        self.scopes: list[Scope] = [self._axes[leaf] for leaf in self._leaves]
        self.offsets = starts([math.prod(self._shape(scope)) for scope in self.scopes])
        """Where each term begins on the axis [entry]."""
        sources = [self._table(leaf, np.arange(len(self.parameters))) for leaf in self._leaves]
        self._source: Ints = self._concatenate(sources)
        """[entry]: the parameter that is its utility."""
        size = float(self.size(self.terms()))
        if math.isnan(size) or size >= 1e300:
            raise QueryError(
                "The utilities add up to more than 1e300, which is too large to compute with. "
                "Give them in larger units."
            )
        _, exponent = math.frexp(size)
        self.scale = math.ldexp(1, exponent)
        """A power of two that bounds the absolute value of the total."""

    def terms(self, values: Floats | None = None) -> Floats:
        """Return the terms on [entry(, case)], for values on [parameter(, case)]."""
        values = self.parameters.value if values is None else values
        with np.errstate(over="ignore", invalid="ignore"):
            return self._weights(values) * values[self._source]

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest entry of each term, on [end, term]."""
        terms = self.terms()
        first = self.offsets[:-1]
        return np.array([np.minimum.reduceat(terms, first), np.maximum.reduceat(terms, first)])

    def size(self, terms: Floats) -> Floats:
        """Bound the absolute value of the total, for terms on [entry(, case)]."""
        return np.maximum.reduceat(np.abs(terms), self.offsets[:-1]).sum(axis=0)

    def directions(self, parameters: Ints) -> Floats:
        """Differentiate the terms by some parameters, on [entry, parameter].

        This is the complex-step derivative f'(x) = Im f(x + ih) / h, which has no subtraction
        (Squire and Trapp, SIAM Review 40, 1998).
        """
        values = self.parameters.value[:, None].repeat(len(parameters), axis=1).astype(complex)
        values[parameters, np.arange(len(parameters))] += _COMPLEX_STEP * 1j
        return self.terms(values).imag / _COMPLEX_STEP

    def slopes(self, probabilities: Floats) -> Floats:
        """Differentiate the expected total, given each entry's probability, on [parameter]."""
        parameters = self.parameters
        by_entry = probabilities * self._weights(parameters.value)
        slopes = np.bincount(self._source, by_entry, len(parameters)).astype(np.float64)
        weights = np.flatnonzero(parameters.kind == WEIGHT_KIND)
        block_size = max(_MAX_ENTRIES // len(probabilities), 1)
        for start in range(0, len(weights), block_size):
            block = weights[start : start + block_size]
            slopes[block] = probabilities @ self.directions(block)
        return slopes

    def _weights(self, values: NDArray[Any]) -> NDArray[Any]:
        """Compute each entry's weight: the sum, over its paths to the total, of their products."""
        utilities, cases = self.network.utilities, values.shape[1:]
        weights: dict[int, Any] = {
            root: np.ones((1,) * len(self._axes[root]) + cases) for root in self._roots
        }
        for position in self._sums:
            for index, term in enumerate(utilities[position].terms):
                product = weights[position] * self._table(position, values, index)
                product = _expand_to_scope(product, self._axes[position], self._axes[term])
                weights[term] = weights.get(term, 0) + product
        return self._concatenate([weights[leaf] for leaf in self._leaves])

    def _table(self, position: int, values: NDArray[Any], term: int = 0) -> NDArray[Any]:
        """Return a utility's numbers, or the weights of one term of a sum, on that node's axes."""
        utility = self.network.utilities[position]
        # A weighted sum's numbers are on [row, term], and a plain utility's on [row].
        stride = len(utility.terms) or 1
        owners = self._owners[position][term::stride].reshape(self._shape(utility.parents))
        return _expand_to_scope(np.asarray(values[owners]), utility.parents, self._axes[position])

    def _concatenate(self, arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """Broadcast one array for each term to its scope, and join them on [entry(, case)]."""
        pieces = []
        for array, scope in zip(arrays, self.scopes, strict=True):
            shape, cases = self._shape(scope), array.shape[len(scope) :]
            pieces.append(np.broadcast_to(array, shape + cases).reshape(math.prod(shape), *cases))
        return np.concatenate(pieces)

    def _shape(self, scope: Scope) -> Scope:
        return tuple(len(self.network.nodes[node].states) for node in scope)

    def _check(self, position: int) -> None:
        utility = self.network.utilities[position]
        if utility.values is None:
            raise QueryError(utility.reason or f"The utility {utility.name} has no numbers.")
        if (size := math.prod(self._shape(self._axes[position]))) > _MAX_ENTRIES:
            raise ResourceError(
                f"The utility {utility.name} and its weights depend on {size:,} combinations of "
                f"states, and yodo takes up to {_MAX_ENTRIES:,}. Split it into several utilities."
            )


def _expand_to_scope(array: NDArray[Any], scope: Scope, full_scope: Scope) -> NDArray[Any]:
    """Arrange an array's first axes so that it broadcasts over a larger scope."""
    order = sorted(range(len(scope)), key=lambda axis: full_scope.index(scope[axis]))
    array = array.transpose([*order, *range(len(scope), array.ndim)])
    return np.expand_dims(
        array, [axis for axis, node in enumerate(full_scope) if node not in scope]
    )


@dataclass(frozen=True, eq=False)
class Total:
    """CPTs whose last variable encodes the total utility, and the positions of the terms."""

    tables: Tables
    variables: range
    """The chain that `with_total` has added."""
    gains: Ints
    """[entry]: the position in `Tables.values` of a term's positive part. The negative follows."""

    def put(self, values: Floats, terms: Floats) -> Floats:
        """Write terms, already divided by their scale, into a copy of `Tables.values`."""
        values[self.gains] = terms.clip(0)
        values[self.gains + 1] = (-terms).clip(0)
        return values


def with_total(tables: Tables, payoffs: Payoffs, rank: Sequence[int]) -> Total:
    """Add a chain of variables that sums the terms, ordered by the `rank` of their last parents.

    Each variable copies the state of the one before it. From NOTHING it can also move to GAIN or
    LOSS, with the positive or the negative part of its term as the weight. The last one then has

        P(NOTHING) : P(GAIN) : P(LOSS) = scale : expected gains : expected losses.

    This is Cooper's reduction of utilities to probabilities (UAI 1988), except that no utility is
    shifted. Shifting by a huge and rare loss would lose all the others to rounding.
    """
    first = len(tables.cards)
    sizes = np.diff(payoffs.offsets)
    last_ranks = [max((rank[node] for node in scope), default=-1) for scope in payoffs.scopes]
    parents, cpts = [], []
    gains = np.empty(sizes.sum(), np.int64)
    start = len(tables.values)
    for link, term in enumerate(np.argsort(last_ranks, stable=True).tolist()):
        if link == 0:
            block = np.eye(3)[NOTHING]
            parents.append(payoffs.scopes[term])
        else:
            block = np.eye(3).ravel()
            parents.append((*payoffs.scopes[term], first + link - 1))
        cpts.append(np.tile(block, sizes[term]))
        entries = slice(payoffs.offsets[term], payoffs.offsets[term + 1])
        gains[entries] = start + GAIN + len(block) * np.arange(sizes[term])
        start += len(cpts[-1])
    tables = with_variables(tables, 3, parents, cpts)
    total = Total(tables, range(first, len(tables.cards)), gains)
    total.put(tables.values, payoffs.terms() / payoffs.scale)
    return total


def with_variables(
    tables: Tables, states: int, parents: Sequence[Scope], cpts: Sequence[Floats]
) -> Tables:
    """Add many variables at once, with flat CPTs that hold no parameters."""
    ends = tables.offsets[-1] + starts([len(cpt) for cpt in cpts])[1:]
    return replace(
        tables,
        cards=tables.cards + (states,) * len(cpts),
        parents=(*tables.parents, *parents),
        tunable=tables.tunable + (False,) * len(cpts),
        offsets=np.append(tables.offsets, ends),
        values=np.concatenate([tables.values, *cpts]),
    )


def utility_target(network: Network, utility: int = TOTAL) -> Target:
    """Make the target for the mean of one utility or of the total. Its conclusion is its sign."""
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
    """Add a chain of binary variables whose last one encodes the total U (Cooper, UAI 1988):

        P(first state | parents) = (U - lowest) / (highest - lowest)

    Each variable is a mixture of the one before it and of its own rescaled term, in proportion to
    their ranges.
    """
    terms = payoffs.terms()
    first = len(tables.cards)
    total_range = 0.0
    parents, cpts = [], []
    for link, (low, high) in enumerate(payoffs.bounds.T):
        term = terms[payoffs.offsets[link] : payoffs.offsets[link + 1], None, None]
        # [entry of the term, state of the previous variable, state]
        cpt = np.concatenate([term - low, high - term], axis=2)
        scope = payoffs.scopes[link]
        if link > 0:
            cpt = cpt + total_range * np.eye(2)
            scope = (*scope, first + link - 1)
        total_range += high - low
        parents.append(scope)
        # While every term so far is constant, any distribution will do.
        cpts.append(cpt.ravel() / total_range if total_range else np.full(cpt.size, 0.5))
    return with_variables(tables, 2, parents, cpts)
