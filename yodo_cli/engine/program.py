"""A plan with its compiled programs: the forward and the backward pass of one slice."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from jax import Array, ShapeDtypeStruct

from yodo_cli.engine import dense, kernel
from yodo_cli.engine.arithmetic import ZERO_EXPONENT, ExtendedRange, Numbers, Plain
from yodo_cli.engine.compiler import compiled
from yodo_cli.engine.device import running_on
from yodo_cli.engine.plan import Plan
from yodo_cli.engine.schedule import CALL_LOOPS, CALL_STEPS, LOOP_FIELDS, KernelCall, Schedule, Step
from yodo_cli.model.arrays import Floats, Ints

InputIndex = Ints | None
"""The source of each input slot, as a position in the inputs that `FactorGraph.offsets` lays out.

It is None if the slots hold those inputs unchanged.
"""
PRODUCTS_PER_ITERATION = {"cpu": 1, "gpu": 2**14}
"""The kernel's `width`, by platform."""
OnStage = Callable[[int], None]
"""Called after each stage with its work."""
_MIN_REUSED_SIZE = 2**19
"""A buffer of at least this many numbers is kept for reuse. The allocator reuses smaller ones."""
_COPY_BLOCK_SIZE = 2**15
"""Gradients are copied out in blocks of this many numbers, which fit in the processor's cache."""
_SCALAR = ShapeDtypeStruct((), np.uint64)
CALL_TYPES = (
    ShapeDtypeStruct((CALL_STEPS, len(Step._fields)), np.uint64),
    ShapeDtypeStruct((CALL_LOOPS, LOOP_FIELDS), np.uint64),
    _SCALAR,
)
"""The types of the fields of a `KernelCall`."""


class Inputs(NamedTuple):
    """The numbers that one evaluation contracts."""

    entries: Floats
    """[entry, column or 1], in the order of `FactorGraph.entries` unless there are `sources`."""
    sources: Ints | None
    """For each of `FactorGraph.entries`, its position in `entries`."""
    likelihoods: Floats
    """[state, column]"""


@dataclass(frozen=True, eq=False)
class Tape:
    """Every tensor of one forward pass, on the device."""

    index: InputIndex
    values: Numbers
    standalone: dict[int, Array]
    """The tensors that are not in the buffer of `values`."""


class _PassPrograms(NamedTuple):
    """The compiled programs of the kernel, or of one dense step."""

    forward: Future[Any]
    backward: Future[Any] | None = None

    def run_forward(self, *arguments: Any) -> Any:
        return self.forward.result()(*arguments)

    def run_backward(self, *arguments: Any) -> Any:
        assert self.backward is not None
        return self.backward.result()(*arguments)


class _BufferPool:
    """Provides one of the kernel's two buffers, and keeps used ones for the next pass.

    The page faults of fresh memory take longer than the kernel takes to compute its contents.
    """

    def __init__(self, arithmetic: type[Plain], shape: tuple[int, ...], device: Any) -> None:
        """`shape` is [slot, column] or [slot, lane, column]."""
        slots, *lanes, columns = shape
        mantissa_shape = (*shape, 1)
        # The lanes share their exponents.
        exponent_shape = (slots, *(1 for _ in lanes), columns, 1)
        dtypes = [zero.dtype for zero in arithmetic.zero]
        self.types = tuple(map(ShapeDtypeStruct, (mantissa_shape, exponent_shape), dtypes))
        self._arithmetic = arithmetic
        self._device = device
        self._spare: list[Numbers] = []

    def acquire(self, first: int, pieces: Sequence[tuple[Any, ...]]) -> Any:
        """Return a buffer of zeros, with the encoded `pieces` written from the slot `first` on."""
        # Several threads use the pool, so it could become empty between a test and the `pop`.
        with suppress(IndexError):
            spare = self._spare.pop()
            piece_types = tuple(
                tuple(ShapeDtypeStruct(part.shape, part.dtype) for part in piece)
                for piece in pieces
            )
            static = (self._arithmetic, first)
            types = (self.types, piece_types)
            refill = compiled(kernel.refill, static, types, self._device, serial=True)
            if refill.done():
                return refill.result()(spare, tuple(pieces))
            del spare
        buffer = tuple(np.zeros(part.shape, part.dtype) for part in self.types)
        for exponents in buffer[1:]:
            exponents.fill(ZERO_EXPONENT)
        for piece in pieces:
            for part, numbers in zip(buffer, piece, strict=True):
                part[first : first + len(numbers), ..., 0] = numbers
            first += len(piece[0])
        return buffer

    def release(self, buffer: Numbers) -> None:
        """Keep a buffer that is no longer needed, if it is large enough."""
        if buffer[0].size >= _MIN_REUSED_SIZE and isinstance(buffer[0], Array):
            self._spare.append(buffer)

    def free(self) -> None:
        self._spare.clear()


class Program:
    """Runs the stages of a plan on one device, in the plan's arithmetic."""

    def __init__(
        self, plan: Plan, device: Any, gradients: bool = True, like: "Program | None" = None
    ) -> None:
        """Start compiling. Without `gradients`, only the forward pass is compiled.

        `like` runs the same columns in another arithmetic. Its schedule is reused if it fits.
        """
        self.gradients = gradients
        self.plan = plan
        self.evaluations = 0
        self._device = device
        self._arithmetic = ExtendedRange if plan.extended_range else Plain
        self.values = _BufferPool(self._arithmetic, (plan.value_slots, plan.columns), device)
        self.adjoints = _BufferPool(
            self._arithmetic, (plan.adjoint_slots, plan.lanes, plan.columns), device
        )
        width = PRODUCTS_PER_ITERATION[device.platform]
        terms = plan.terms if width == 1 else 1
        self._kernel = self._compile_kernel(width, terms)
        self._layout = plan.layout
        self._dense = self._compile_dense()

        self._schedule: Schedule
        if like and like._layout is plan.layout and like._schedule.terms == terms:
            self._schedule = like._schedule
        else:
            self._schedule = Schedule(plan, terms)
        self.stages = self._schedule.stages
        backward = self._schedule
        if terms > 1 and gradients:
            backward = Schedule(plan, terms, backward=True)
        self.backward_stages = [stage for stage in reversed(backward.stages) if stage.connected]
        self._gradient_slots = self._layout.values[len(plan.graph.differentiated)]
        self._factor_slots = self._layout.values[len(plan.graph.factors)]

    def wait(self) -> None:
        """Wait until everything is compiled."""
        for future in chain(self._kernel, *self._dense.values()):
            if future is not None:
                future.result()

    def free(self) -> None:
        """Free the buffers that were kept for the next pass."""
        self.values.free()
        self.adjoints.free()

    def slices(self) -> Iterable[InputIndex]:
        """Return the input index of each slice."""
        if self.plan.sliced:
            return map(self._input_index, self.plan.slice_states())
        return [self._unsliced_index]

    def forward(self, index: InputIndex, inputs: Inputs, on_stage: OnStage) -> Tape:
        """Contract one slice."""
        pieces = self._encode_inputs(index, inputs)
        standalone: dict[int, Array] = {}
        with running_on(self._device):
            values = self.values.acquire(0, pieces)
            for stage in self.stages:
                if isinstance(stage.task, KernelCall):
                    values = self._kernel.run_forward(values, *stage.task)
                else:
                    values = self._dense_forward(stage.task, values, standalone)
                # Queued work would allocate its memory at once, and could not be interrupted.
                values[0].block_until_ready()
                on_stage(stage.work)
        return Tape(index, values, standalone)

    def root(self, tape: Tape) -> list[Any]:
        """Copy out P(target, evidence): mantissas and any exponents, on [state, column]."""
        first = self._schedule.root_value
        slots = slice(first, first + self.plan.states)
        return [np.asarray(part)[slots, :, 0].copy() for part in tape.values]

    def backward(
        self, tape: Tape, seed: Floats, exponent: Ints, on_stage: OnStage, out: Floats
    ) -> None:
        """Pull `seed * 2**exponent`, on [state, lane, column], back to the differentiated entries.

        The gradients are written to `out`, on [lane, differentiated entry, column]. For a sliced
        plan they are added to it.
        """
        standalone: dict[int, Array] = {}
        with running_on(self._device):
            adjoints = self.adjoints.acquire(
                self._schedule.root_adjoint, [self._arithmetic.encode(seed, exponent)]
            )
            for stage in self.backward_stages:
                if isinstance(stage.task, KernelCall):
                    adjoints = self._kernel.run_backward(adjoints, tape.values, *stage.task)
                else:
                    adjoints = self._dense_backward(stage.task, adjoints, tape, standalone)
                adjoints[0].block_until_ready()
                on_stage(stage.work)
        self._copy_gradients(adjoints, tape.index, out)
        self.adjoints.release(adjoints)

    def _encode_inputs(self, index: InputIndex, inputs: Inputs) -> list[tuple[Any, ...]]:
        """Put the factors' entries and the likelihoods in slot order, in the plan's arithmetic."""
        entries, sources, likelihoods = inputs
        if index is not None:
            factor_index = index[: self._factor_slots]
            likelihood_index = index[self._factor_slots :] - len(self.plan.graph.entries)
            likelihoods = likelihoods.take(likelihood_index, axis=0)
            if sources is None:
                entries = entries.take(factor_index, axis=0)
            else:
                sources = sources[factor_index]
        encoded = self._arithmetic.encode(entries, None)
        if sources is not None:
            encoded = tuple(part.take(sources, axis=0) for part in encoded)
        return [encoded, self._arithmetic.encode(likelihoods, None)]

    def _copy_gradients(self, adjoints: Numbers, index: InputIndex, out: Floats) -> None:
        """Transpose the adjoints from [slot, lane, column] to [lane, entry, column], in blocks."""
        lanes, entries, columns = out.shape
        parts = [np.asarray(part)[..., 0] for part in adjoints]
        if index is not None:
            # An entry that has no slot reads the slot after the gradients, which stays 0.
            slots = np.full(entries, self._gradient_slots)
            slots[index[: self._gradient_slots]] = np.arange(self._gradient_slots)
        # All columns are copied as one item, since NumPy is slow along a short last axis.
        all_columns = np.dtype((np.void, columns * out.itemsize))
        length = max(_COPY_BLOCK_SIZE // (self.plan.lanes * columns), 1)
        for first in range(0, entries, length):
            block = slice(first, min(first + length, entries))
            encoded = [
                part[block] if index is None else part.take(slots[block], 0) for part in parts
            ]
            gradients = self._arithmetic.decode(*[part[:, :lanes] for part in encoded])
            gradients = gradients.swapaxes(0, 1)
            if self.plan.sliced:
                out[:, block] += gradients
            else:
                out[:, block].view(all_columns)[:] = gradients.view(all_columns)

    def _dense_forward(self, step: int, values: Numbers, standalone: dict[int, Array]) -> Numbers:
        a, b, out = self.plan.tree.tensors(step)
        locations = [self._locate(t, standalone, self._layout.values) for t in (a, b, out)]
        buffer, standalone[out] = self._dense[step].run_forward(*values, *locations)
        return (buffer,)

    def _dense_backward(
        self, step: int, adjoints: Numbers, tape: Tape, standalone: dict[int, Array]
    ) -> Numbers:
        a, b, out = self.plan.tree.tensors(step)
        buffer, *gradients = self._dense[step].run_backward(
            *adjoints,
            *tape.values,
            *[self._locate(t, tape.standalone, self._layout.values) for t in (a, b)],
            *[self._locate(t, standalone, self._layout.adjoints) for t in (out, a, b)],
        )
        standalone.pop(out, None)
        for tensor, gradient in zip((a, b), gradients, strict=True):
            if self.plan.connected[tensor]:
                standalone[tensor] = gradient
        return (buffer,)

    @cached_property
    def _unsliced_index(self) -> InputIndex:
        return None if self._layout.in_place else self._input_index({})

    def _input_index(self, fixed: dict[int, int]) -> Ints:
        """Index the inputs' remaining entries in the layout's axis order, for one slice."""
        graph = self.plan.graph
        pieces = []
        for index, family, axes in zip(
            graph.gather(fixed), graph.families, self._layout.axes, strict=False
        ):
            if len(axes) > 1:
                unit_axes = [axis for axis, variable in enumerate(family) if variable not in axes]
                index = index.transpose([*map(family.index, axes), *unit_axes])
            pieces.append(index.ravel())
        return np.concatenate(pieces)

    def _locate(self, tensor: int, standalone: dict[int, Array], slots: list[int]) -> Any:
        """Return a tensor's first slot. For a standalone one, return its array or else None."""
        if tensor in self._layout.standalone:
            return standalone.get(tensor)
        return np.uint64(slots[tensor])

    def _compile_kernel(self, width: int, terms: int) -> _PassPrograms:
        def start(function: Callable[..., Any], *buffers: Any) -> Future[Any]:
            static = (self._arithmetic, width, terms)
            return compiled(function, static, (*buffers, *CALL_TYPES), self._device, serial=True)

        forward = start(kernel.forward, self.values.types)
        if not self.gradients:
            return _PassPrograms(forward)
        backward = start(kernel.backward, self.adjoints.types, self.values.types)
        return _PassPrograms(forward, backward)

    def _compile_dense(self) -> dict[int, _PassPrograms]:
        """Compile the dense steps in the order in which they run, so that the two can overlap."""
        plan, standalone = self.plan, self._layout.standalone
        if not plan.dense:
            return {}
        values, adjoints = self.values.types, self.adjoints.types

        def source(tensor: int, *lanes: int) -> ShapeDtypeStruct:
            if tensor not in standalone:
                return _SCALAR
            return ShapeDtypeStruct((*lanes, plan.columns, plan.tree.sizes[tensor]), np.float64)

        def destination(tensor: int) -> ShapeDtypeStruct | None:
            return None if tensor in standalone else _SCALAR

        def start(function: Callable[..., Any], step: int, *types: Any) -> Future[Any]:
            return compiled(function, (self._layout.shapes[step],), types, self._device)

        steps = [step for step in self._layout.order if step in plan.dense]
        programs = {}
        for step in steps:
            a, b, out = plan.tree.tensors(step)
            forward = start(dense.forward, step, *values, source(a), source(b), destination(out))
            programs[step] = _PassPrograms(forward)
        for step in reversed(steps):
            a, b, out = plan.tree.tensors(step)
            if self.gradients and plan.connected[out]:
                sources = source(a), source(b), source(out, plan.lanes)
                destinations = destination(a), destination(b)
                backward = start(dense.backward, step, *adjoints, *values, *sources, *destinations)
                programs[step] = programs[step]._replace(backward=backward)
        return programs
