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

LOG10_SAFE_EVIDENCE = -100
"""The lowest log10 P(evidence) for which plain float64 is used.

No tensor exceeds 1, so underflow loses at most 1e-308 in each operation. That is then 200 orders of
magnitude below any result.
"""
SHARED_PROGRAM_SLOTS = 2**17
"""Plans of up to this many slots use the same few compiled programs."""

_TERMS = {4: 1.6, 6: 2.0}
"""How many times as long an iteration of the kernel takes when it adds so many terms of a sum."""
_MAX_SUM_LENGTH = 2**21
"""The kernel adds terms one by one, which rounds too much in a sum of this many."""
_MIN_DENSE_PRODUCTS = 2**17
"""A step with fewer products than this, over all its columns, is never dense by itself."""
_LARGE_TENSOR_SIZE = 2**20


@dataclass(frozen=True, eq=False)
class Plan:
    """How to contract a factor graph. It is a value, and holds no compiled code or buffers."""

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
    """How many backward passes run at once. The kernel itself uses one core."""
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
        """For each tensor, whether it depends on a differentiated factor."""
        differentiated = len(self.graph.differentiated)
        connected = [tensor < differentiated for tensor in range(len(self.tree.inputs))]
        for a, b in self.tree.path:
            connected.append(connected[a] or connected[b])
        return connected

    @cached_property
    def dense(self) -> frozenset[int]:
        """The steps that run as matrix products, each with a compiled program of its own."""
        tree = self.tree
        # Below this work, the kernel takes less time for a step than compiling it would.
        break_even = costs.COMPILE_SECONDS_PER_DENSE_STEP / (self._product_seconds * self.slices)
        min_work = min(break_even, _MAX_SUM_LENGTH)
        if self.extended_range or max(tree.work, default=0) < min_work:
            return frozenset()
        min_work = max(min_work, _MIN_DENSE_PRODUCTS / self.columns)
        dense = {
            step
            for step, work in enumerate(tree.work)
            if work >= min_work and self._is_better_dense(step)
        }
        # Between two dense steps a tensor stays out of the buffers, and is freed much sooner. So
        # the steps that produce their large operands are dense too.
        input_count = len(tree.inputs)
        producers = {
            tensor - input_count
            for step in dense
            for tensor in tree.path[step]
            if tensor >= input_count and tree.sizes[tensor] >= _LARGE_TENSOR_SIZE
        }
        return frozenset(dense | producers)

    def _is_better_dense(self, step: int) -> bool:
        """Test whether a dense step saves its compile time, or keeps a long sum accurate."""
        work, sizes = self.tree.work[step], self._sizes(step)
        lanes = self.lanes * self.passes
        storing = sum(sizes) * costs.STORED_NUMBER_SECONDS * self.columns * lanes / 2
        in_kernel = work * self._product_seconds + storing
        saved = (in_kernel - self._dense_seconds(step) * (1 + lanes)) * self.slices
        return saved > costs.COMPILE_SECONDS_PER_DENSE_STEP or work // min(sizes) >= _MAX_SUM_LENGTH

    @cached_property
    def terms(self) -> int:
        """How many terms of a sum the kernel adds in one iteration."""
        return max(self._savings, key=self._savings.__getitem__)

    @cached_property
    def _savings(self) -> dict[int, float]:
        """The predicted seconds that each number of `terms` saves in a slice."""
        tree, count = self.tree, len(self.tree.inputs)
        forward, backward = (
            self._forward_product_seconds,
            self._backward_product_seconds * self.passes,
        )
        setup = (
            costs.TERMS_SETUP_SECONDS + costs.TERMS_STEP_SECONDS * len(tree.path)
        ) / self.slices
        if self.extended_range or sum(tree.work) * (forward + backward) < 2 * setup:
            return {1: 0.0}
        seconds = {1: 0.0, **dict.fromkeys(_TERMS, setup)}
        for step in set(range(len(tree.path))) - self.dense:
            (a, b), work = tree.path[step], tree.work[step]
            seconds[1] += work * (forward + backward * self.connected[count + step])
            sums = [(count + step, forward), *((t, backward) for t in (a, b) if self.connected[t])]
            for tensor, product_seconds in sums:
                summed = {*tree.scopes[a], *tree.scopes[b]}.difference(tree.scopes[tensor])
                for terms, longer in _TERMS.items():
                    iterations = min(
                        [iterations_per_term(tree.cards[v], terms) for v in summed], default=1
                    )
                    seconds[terms] += work * iterations * longer * product_seconds
        return {terms: seconds[1] - total for terms, total in seconds.items()}

    @property
    def passes(self) -> int:
        """How many backward passes the gradients take."""
        return math.ceil(self.gradients / self.lanes)

    @property
    def forward_passes(self) -> int:
        """A sliced plan keeps no tensors, so it repeats the forward pass for each backward pass."""
        return 1 + self.passes if self.sliced else 1

    @cached_property
    def layout(self) -> Layout:
        cache, dense = self.tree.layouts, self.dense
        if dense not in cache:
            cache[dense] = lay_out(self.graph, self.tree, self.connected, dense, bool(self.sliced))
        return cache[dense]

    @cached_property
    def value_slots(self) -> int:
        """The length of the buffer of values, which ends with a 0."""
        return _round_slots(self.layout.values[-1] + 1, self.columns)

    @cached_property
    def adjoint_slots(self) -> int:
        """The length of the buffer of adjoints, which ends with a 0."""
        return _round_slots(self.layout.adjoints[-1] + 1, self.columns)

    @cached_property
    def memory(self) -> int:
        """The predicted bytes at the peak, which is in the backward pass."""
        lanes = self.lanes * self.threads
        # This counts the 8-byte numbers of one column.
        numbers = self.value_slots + self.adjoint_slots * lanes
        if self.extended_range:
            numbers += self.value_slots + self.adjoint_slots * self.threads
        numbers += sum(self.tree.sizes[tensor] for tensor in self.layout.standalone)
        numbers += self._dense_peak(lanes)
        numbers += self.graph.gradient_size * (lanes + self.lanes)
        overhead = costs.BYTES_PER_STEP * len(self.tree.path)
        overhead += costs.INDEX_BYTES_PER_ENTRY * self.graph.offsets[-1]
        if self.dense:
            overhead += costs.DENSE_CODE_BYTES
        return 8 * numbers * self.columns + overhead

    def _dense_peak(self, lanes: int) -> int:
        """Count the most numbers that the backward dense steps hold outside the buffers."""
        sizes, standalone = self.tree.sizes, self.layout.standalone
        pending_adjoints = peak = 0
        for step in filter(self.dense.__contains__, reversed(self.layout.order)):
            tensors = self.tree.tensors(step)
            a, b, out = (sizes[tensor] if tensor in standalone else 0 for tensor in tensors)
            # XLA may hold a transposed copy of every operand and gradient of the step.
            scratch = sum(sizes[tensor] for tensor in tensors) * (1 + lanes)
            peak = max(peak, (pending_adjoints + a + b) * lanes + scratch)
            pending_adjoints += a + b - out
        return peak

    @cached_property
    def seconds(self) -> float:
        """The predicted time of one evaluation with its gradients, once it is compiled."""
        tree, columns = self.tree, self.columns
        connected = self.connected[len(tree.inputs) :]
        forward_products = sum(tree.work)
        backward_products = sum(compress(tree.work, connected))
        forward = backward = costs.PASS_SECONDS + costs.STEP_SECONDS * len(tree.path)
        for step in self.dense:
            forward += self._dense_seconds(step)
            forward_products -= tree.work[step]
            if connected[step]:
                backward += self._dense_seconds(step) * self.lanes
                backward_products -= tree.work[step]
        storing = sum(tree.sizes) * columns * costs.STORED_NUMBER_SECONDS
        if self.extended_range:
            storing *= 2
        forward += forward_products * self._forward_product_seconds + storing
        backward += backward_products * self._backward_product_seconds + storing * self.lanes / 2
        per_slice = forward * self.forward_passes + backward * self.passes
        per_slice -= max(self._savings.values())
        returned = self.graph.gradient_size * self.gradients * columns
        return per_slice * self.slices + returned * costs.STORED_NUMBER_SECONDS

    @property
    def compile_seconds(self) -> float:
        """The predicted time to compile the dense steps, where they are not in the cache."""
        return len(self.dense) * costs.COMPILE_SECONDS_PER_DENSE_STEP

    def _sizes(self, step: int) -> list[int]:
        return [self.tree.sizes[tensor] for tensor in self.tree.tensors(step)]

    def _dense_seconds(self, step: int) -> float:
        """Predict a dense step's forward pass, or one lane of its backward pass."""
        arithmetic = self.tree.work[step] * costs.DENSE_PRODUCT_SECONDS
        memory = sum(self._sizes(step)) * costs.DENSE_ENTRY_SECONDS
        return (arithmetic + memory) * self.columns

    @property
    def _product_seconds(self) -> float:
        """The kernel's time for one product, in the forward pass and all the backward passes."""
        return self._forward_product_seconds + self._backward_product_seconds * self.passes

    @property
    def _forward_product_seconds(self) -> float:
        arithmetic = costs.FORWARD_COLUMN_SECONDS * self.columns
        return (costs.FORWARD_PRODUCT_SECONDS + arithmetic) * self._slowdown

    @property
    def _backward_product_seconds(self) -> float:
        arithmetic = costs.BACKWARD_LANE_SECONDS * self.columns * self.lanes
        return (costs.BACKWARD_PRODUCT_SECONDS + arithmetic) * self._slowdown

    @property
    def _slowdown(self) -> float:
        return costs.EXTENDED_RANGE_SLOWDOWN if self.extended_range else 1


def iterations_per_term(length: int, terms: int) -> float:
    """Return the iterations that a sum of this length takes, divided by its length."""
    return -(-length // terms) / length


def _round_slots(slots: int, columns: int) -> int:
    """Round a buffer's length up to one of a few sizes, so that plans share compiled programs."""
    if columns == 1 and slots <= SHARED_PROGRAM_SLOTS:
        return 2**14 if slots <= 2**14 else SHARED_PROGRAM_SLOTS
    # A small buffer may double. A large one grows by at most an eighth.
    significant_bits = 1 if slots * columns < 2**18 else 4
    unit = 2 ** max(slots.bit_length() - significant_bits, 8)
    return -(-slots // unit) * unit
