"""The plan: a contraction tree and how to run it, with its predicted time and memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, product

from yodo_cli.engine import costs
from yodo_cli.engine.factor_graph import FactorGraph
from yodo_cli.engine.layout import Layout, lay_out
from yodo_cli.engine.tree import Tree

SAFE = -100
"""log10 of the rarest findings that plain float64 takes. No tensor exceeds 1, so underflow costs
at most 1e-308 an operation, which is then 200 orders of magnitude below any result."""
SHARED = 2**17
"""Plans of up to this many slots share a few compiled programs."""

_TERMS = {4: 1.6, 6: 2.0}
"""How many times as long a turn of the kernel takes when it adds so many terms of a sum."""
_TERMS_SETUP, _TERMS_STEP = 0.01, 2e-5
"""What they have to save for their longer compiling, and for each step's longer schedule."""
_LONGEST_SUM = 2**21
"""The kernel adds terms one by one, which rounds too much in a sum of this many."""
_LARGE = 2**20


@dataclass(frozen=True, eq=False)
class Plan:
    graph: FactorGraph
    tree: Tree
    """The contraction of one slice."""
    gradients: int = 2
    """How many gradients will be asked of each evaluation. Any other number still works."""
    columns: int = 1
    """How many sets of values or of soft evidence one pass takes."""
    lanes: int = 2
    """How many gradients one backward pass computes."""
    threads: int = 1
    """How many backward passes run at once. The kernel itself keeps to one core."""
    sliced: tuple[int, ...] = ()
    """The tree runs once for each joint state of these variables, and the results add up."""
    extended_range: bool = False
    """Every number carries its own exponent. Only the kernel has this arithmetic."""

    @property
    def states(self) -> int:
        return self.graph.outcomes

    @property
    def slices(self) -> int:
        return math.prod(self.graph.cards[variable] for variable in self.sliced)

    def slice_states(self) -> Iterator[dict[int, int]]:
        """For each slice, the state of every sliced variable."""
        for states in product(*(range(self.graph.cards[variable]) for variable in self.sliced)):
            yield dict(zip(self.sliced, states, strict=True))

    @property
    def work(self) -> int:
        """Multiply-adds in one forward pass, for one column."""
        return sum(self.tree.work) * self.slices

    @cached_property
    def connected(self) -> list[bool]:
        """For each tensor, whether a differentiated factor lies below it."""
        differentiated = len(self.graph.differentiated)
        connected = [tensor < differentiated for tensor in range(len(self.tree.inputs))]
        for a, b in self.tree.path:
            connected.append(connected[a] or connected[b])
        return connected

    @cached_property
    def dense(self) -> frozenset[int]:
        """The steps that repay a compiled program of their own."""
        tree = self.tree
        each = self._forward_cost + self._backward_cost * self.passes
        least = min(costs.COMPILE_SECONDS_PER_DENSE_STEP / (each * self.slices), _LONGEST_SUM)
        if self.extended_range or max(tree.work, default=0) < least:
            return frozenset()

        def repays(step: int) -> bool:
            work, sizes = tree.work[step], self._sizes(step)
            kernel = (
                work * each
                + sum(sizes)
                * costs.STORED_NUMBER_SECONDS
                * self.columns
                * self.lanes
                * self.passes
                / 2
            )
            saved = kernel - self._dense_cost(step) * (1 + self.lanes * self.passes)
            return (
                saved * self.slices > costs.COMPILE_SECONDS_PER_DENSE_STEP
                or work // min(sizes) >= _LONGEST_SUM
            )

        large = (
            step for step, work in enumerate(tree.work) if work >= max(least, 2**17 / self.columns)
        )
        dense, count = set(filter(repays, large)), len(tree.inputs)
        # Between two dense steps a tensor stays out of the buffers, and is freed much sooner.
        feeding = (t for step in dense for t in tree.path[step] if tree.sizes[t] >= _LARGE)
        return frozenset(dense | {tensor - count for tensor in feeding if tensor >= count})

    @cached_property
    def terms(self) -> int:
        """How many terms of a sum the kernel adds in a turn: several, where the sums are long."""
        return max(self._savings, key=self._savings.__getitem__)

    @cached_property
    def _savings(self) -> dict[int, float]:
        """The predicted seconds that each number of `terms` saves in a slice."""
        tree, count = self.tree, len(self.tree.inputs)
        forward, backward = self._forward_cost, self._backward_cost * self.passes
        setup = (_TERMS_SETUP + _TERMS_STEP * len(tree.path)) / self.slices
        if self.extended_range or sum(tree.work) * (forward + backward) < 2 * setup:
            return {1: 0.0}
        seconds = {1: 0.0, **dict.fromkeys(_TERMS, setup)}
        for step in set(range(len(tree.path))) - self.dense:
            (a, b), work = tree.path[step], tree.work[step]
            seconds[1] += work * (forward + backward * self.connected[count + step])
            sums = [(count + step, forward), *((t, backward) for t in (a, b) if self.connected[t])]
            for tensor, each in sums:
                summed = {*tree.scopes[a], *tree.scopes[b]}.difference(tree.scopes[tensor])
                for terms, longer in _TERMS.items():
                    turns = min([turns_per_term(tree.cards[v], terms) for v in summed], default=1)
                    seconds[terms] += work * turns * longer * each
        return {terms: seconds[1] - own for terms, own in seconds.items()}

    @property
    def passes(self) -> int:
        """How many backward passes the gradients take."""
        return math.ceil(self.gradients / self.lanes)

    @cached_property
    def layout(self) -> Layout:
        known, dense = self.tree.layouts, self.dense
        if dense not in known:
            known[dense] = lay_out(self.graph, self.tree, self.connected, dense, bool(self.sliced))
        return known[dense]

    @cached_property
    def slots(self) -> tuple[int, int]:
        """The lengths of the buffers for the values and for the adjoints. Each ends with a 0."""
        values, adjoints = self.layout.values[-1] + 1, self.layout.adjoints[-1] + 1
        return _rounded(values, self.columns), _rounded(adjoints, self.columns)

    @cached_property
    def memory(self) -> int:
        """The predicted bytes at the peak, which is in the backward pass."""
        tree, lanes, standalone = self.tree, self.lanes * self.threads, self.layout.standalone
        sizes, count = tree.sizes, len(tree.inputs)
        numbers = self.slots[0] + self.slots[1] * lanes
        numbers += (self.slots[0] + self.slots[1] * self.threads) * self.extended_range
        numbers += sum(sizes[tensor] for tensor in standalone)
        waiting = peak = 0
        for step in filter(self.dense.__contains__, reversed(self.layout.order)):
            tensors = (*tree.path[step], count + step)
            a, b, result = (sizes[t] if t in standalone else 0 for t in tensors)
            # XLA may hold a transposed copy of every operand and gradient of the step.
            scratch = sum(sizes[tensor] for tensor in tensors) * (1 + lanes)
            peak = max(peak, (waiting + a + b) * lanes + scratch)
            waiting += a + b - result
        numbers += peak + self.graph.gradient_size * (lanes + self.lanes)
        index = costs.BYTES_PER_STEP * len(tree.path) + 32 * self.graph.offsets[-1]
        return 8 * numbers * self.columns + index + (costs.DENSE_CODE_BYTES if self.dense else 0)

    @cached_property
    def seconds(self) -> float:
        """The predicted time of one evaluation with its gradients, once it is compiled."""
        tree, count, columns = self.tree, len(self.tree.inputs), self.columns
        connected = self.connected[count:]
        products, pulled = sum(tree.work), sum(compress(tree.work, connected))
        forward = backward = costs.PASS_SECONDS + costs.STEP_SECONDS * len(tree.path)
        for step in self.dense:
            work, cost = tree.work[step], self._dense_cost(step)
            forward, backward = forward + cost, backward + cost * self.lanes * connected[step]
            products, pulled = products - work, pulled - work * connected[step]
        stored = sum(tree.sizes) * columns * costs.STORED_NUMBER_SECONDS * (1 + self.extended_range)
        forward += products * self._forward_cost + stored
        backward += pulled * self._backward_cost + stored * self.lanes / 2
        forwards = 1 + self.passes if self.sliced else 1
        handed_back = (
            self.graph.gradient_size * self.gradients * columns * costs.STORED_NUMBER_SECONDS
        )
        each = forward * forwards + backward * self.passes - max(self._savings.values())
        return each * self.slices + handed_back

    @property
    def compile_seconds(self) -> float:
        """The predicted time to compile the dense steps, where they are not in the cache."""
        return len(self.dense) * costs.COMPILE_SECONDS_PER_DENSE_STEP

    def _sizes(self, step: int) -> list[int]:
        tree = self.tree
        return [tree.sizes[tensor] for tensor in (*tree.path[step], len(tree.inputs) + step)]

    def _dense_cost(self, step: int) -> float:
        """Predict the forward pass, or one lane of the backward."""
        return (
            self.tree.work[step] * costs.DENSE_PRODUCT_SECONDS
            + sum(self._sizes(step)) * costs.DENSE_ENTRY_SECONDS
        ) * self.columns

    @property
    def _forward_cost(self) -> float:
        return (costs.FORWARD_PRODUCT_SECONDS + costs.FORWARD_COLUMN_SECONDS * self.columns) * (
            costs.EXTENDED_RANGE_SLOWDOWN if self.extended_range else 1
        )

    @property
    def _backward_cost(self) -> float:
        return (
            costs.BACKWARD_PRODUCT_SECONDS + costs.BACKWARD_LANE_SECONDS * self.columns * self.lanes
        ) * (costs.EXTENDED_RANGE_SLOWDOWN if self.extended_range else 1)


def turns_per_term(length: int, terms: int) -> float:
    """Count the turns that a sum of this length takes at so many `terms` a turn, for each term."""
    return -(-length // terms) / length


def _rounded(slots: int, columns: int) -> int:
    """Round a buffer's length up to one of a few sizes, which share compiled programs."""
    if columns == 1 and slots <= SHARED:
        return 2**14 if slots <= 2**14 else SHARED
    unit = 2 ** max(slots.bit_length() - (1 if slots * columns < 2**18 else 4), 8)
    return -(-slots // unit) * unit
