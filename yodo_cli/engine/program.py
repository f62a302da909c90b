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
from yodo_cli.engine.arithmetic import ZERO, ExtendedRange, Numbers, Plain
from yodo_cli.engine.compiler import compiled
from yodo_cli.engine.device import running_on
from yodo_cli.engine.plan import Plan
from yodo_cli.engine.schedule import CALL_LOOPS, CALL_STEPS, KernelCall, Schedule, Step
from yodo_cli.model.arrays import Floats, Ints

Index = Ints | None
"""Where each of the input slots comes from, counted as in `FactorGraph.offsets`. None for in
place."""
AT_ONCE = {"cpu": 1, "gpu": 2**14}
"""The products that the kernel takes in each turn."""
Tick = Callable[[int], None]
"""Called after each stage with its work."""

_WORTH_KEEPING = 2**19
"""Numbers in a buffer. The allocator keeps smaller ones by itself."""
_PIECE = 2**15
_OFFSET = ShapeDtypeStruct((), np.uint64)
CALL = (
    ShapeDtypeStruct((CALL_STEPS, len(Step._fields)), np.uint64),
    ShapeDtypeStruct((CALL_LOOPS, 4), np.uint64),
    _OFFSET,
)


class Inputs(NamedTuple):
    tables: Floats
    """[entry, column or 1], in the order of `FactorGraph.entries` unless there are `sources`."""
    sources: Ints | None
    """For each of `FactorGraph.entries`, its place in `tables`."""
    likelihoods: Floats
    """[state, column]"""


@dataclass(frozen=True, eq=False)
class Tape:
    """Every tensor of one forward pass, on the device."""

    index: Index
    values: Numbers
    arrays: dict[int, Array]


class _Buffers:
    """Hands out one of the kernel's buffers, and takes it back for the next pass.

    Touching fresh memory takes the system longer than the kernel takes to compute its contents.
    """

    def __init__(self, arithmetic: type[Plain], shape: tuple[int, ...], device: Any) -> None:
        # The lanes share their exponents.
        shapes = ((*shape, 1), (shape[0], *[1] * (len(shape) - 2), shape[-1], 1))
        self.types = tuple(map(ShapeDtypeStruct, shapes, [zero.dtype for zero in arithmetic.zero]))
        self._arithmetic, self._device = arithmetic, device
        self._spare: list[Numbers] = []

    def filled(self, first: int, encoded: Sequence[tuple[Any, ...]]) -> Any:
        """Give zeros, with the `encoded` pieces laid end to end from the slot `first` on."""
        with suppress(IndexError):
            spare = self._spare.pop()
            types = tuple(tuple(ShapeDtypeStruct(x.shape, x.dtype) for x in e) for e in encoded)
            static = (self._arithmetic, first)
            refill = compiled(kernel.refill, static, (self.types, types), self._device, serial=True)
            if refill.done():
                return refill.result()(spare, tuple(encoded))
            del spare
        buffer = tuple(np.zeros(part.shape, part.dtype) for part in self.types)
        for exponents in buffer[1:]:
            exponents.fill(ZERO)
        for piece in encoded:
            for part, numbers in zip(buffer, piece, strict=True):
                part[first : first + len(numbers), ..., 0] = numbers
            first += len(piece[0])
        return buffer

    def take_back(self, buffer: Numbers) -> None:
        if buffer[0].size >= _WORTH_KEEPING and isinstance(buffer[0], Array):
            self._spare.append(buffer)

    def free(self) -> None:
        self._spare.clear()


class Program:
    def __init__(
        self, plan: Plan, device: Any, gradients: bool = True, like: "Program | None" = None
    ) -> None:
        """Start compiling: without `gradients`, only the forward pass.

        `like` runs the same columns in another arithmetic, and lends its schedule if that fits.
        """
        self.gradients = gradients
        self.plan = plan
        self.evaluations = 0
        self._device = device
        self._arithmetic = ExtendedRange if plan.extended_range else Plain
        self.values = _Buffers(self._arithmetic, (plan.slots[0], plan.columns), device)
        self.adjoints = _Buffers(
            self._arithmetic, (plan.slots[1], plan.lanes, plan.columns), device
        )
        width = AT_ONCE[device.platform]
        terms = plan.terms if width == 1 else 1
        self._kernels = self._compile_kernels(width, terms)
        self._layout = plan.layout
        self._dense = self._compile_dense()
        lent = like and like._layout is plan.layout and like._schedule.terms == terms
        self._schedule: Schedule = like._schedule if like and lent else Schedule(plan, terms)
        back = Schedule(plan, terms, backward=True) if terms > 1 and gradients else self._schedule
        self.stages, self._root, graph = self._schedule.stages, self._schedule.root, plan.graph
        self.backward_stages = [stage for stage in reversed(back.stages) if stage.connected]
        self._gradient_slots = self._layout.values[len(graph.differentiated)]
        self._table_slots = self._layout.values[len(graph.differentiated) + len(graph.constant)]

    def wait(self) -> None:
        """Wait until everything is compiled."""
        for future in chain(self._kernels, *self._dense.values()):
            future.result()

    def free(self) -> None:
        """Let go of the buffers that were kept for the next pass."""
        self.values.free()
        self.adjoints.free()

    def slices(self) -> Iterable[Index]:
        """For each slice, where its input slots come from."""
        return map(self._index, self.plan.slice_states()) if self.plan.sliced else [self._whole]

    def forward(self, index: Index, inputs: Inputs, tick: Tick) -> Tape:
        """Contract one slice."""
        tables, sources, likelihoods = inputs
        if index is not None:
            of_tables, of_likelihoods = index[: self._table_slots], index[self._table_slots :]
            likelihoods = likelihoods.take(of_likelihoods - len(self.plan.graph.entries), axis=0)
            if sources is None:
                tables = tables.take(of_tables, axis=0)
            else:
                sources = sources[of_tables]
        pieces = [self._arithmetic.encode(numbers, None) for numbers in (tables, likelihoods)]
        if sources is not None:
            pieces[0] = tuple(part.take(sources, axis=0) for part in pieces[0])
        arrays: dict[int, Array] = {}
        with running_on(self._device):
            values = self.values.filled(0, pieces)
            for stage in self.stages:
                if isinstance(stage.task, KernelCall):
                    values = self._kernels[0].result()(values, *stage.task)
                else:
                    tensors = self._tensors(stage.task)
                    places = [self._place(each, arrays, self._layout.values) for each in tensors]
                    program = self._dense[stage.task][0].result()
                    buffer, arrays[tensors[2]] = program(*values, *places)
                    values = (buffer,)
                # Work queued ahead would hold its memory at once, and could not be interrupted.
                values[0].block_until_ready()
                tick(stage.work)
        return Tape(index, values, arrays)

    def root(self, tape: Tape) -> list[Any]:
        """Copy out P(target, findings): mantissas and any exponents, on [state, column]."""
        slots = slice(self._root[0], self._root[0] + self.plan.states)
        return [np.asarray(part)[slots, :, 0].copy() for part in tape.values]

    def backward(self, tape: Tape, seed: Floats, exponent: Ints, tick: Tick, total: Floats) -> None:
        """Pull `seed * 2**exponent`, on [state, lane, column], back to the differentiated entries.

        Their gradients go to `total`, on [lane, differentiated entry, column]. A slice's are added
        to it.
        """
        arrays: dict[int, Array] = {}
        with running_on(self._device):
            adjoints = self.adjoints.filled(
                self._root[1], [self._arithmetic.encode(seed, exponent)]
            )
            for stage in self.backward_stages:
                if isinstance(stage.task, KernelCall):
                    adjoints = self._kernels[1].result()(adjoints, tape.values, *stage.task)
                else:
                    adjoints = self._pull(stage.task, adjoints, tape, arrays)
                adjoints[0].block_until_ready()
                tick(stage.work)
        self._copy_out(adjoints, tape.index, total)
        self.adjoints.take_back(adjoints)

    def _copy_out(self, adjoints: Numbers, index: Index, total: Floats) -> None:
        """Turn the lanes to the front, in pieces that stay in the processor's cache."""
        lanes, entries, columns = total.shape
        parts = [np.asarray(part)[..., 0] for part in adjoints]
        if index is not None:
            # An entry that is in no slot reads the one after the gradients, which stays 0.
            slots = np.full(entries, self._gradient_slots)
            slots[index[: self._gradient_slots]] = np.arange(self._gradient_slots)
        # Copied as one item, since NumPy is slow along a short last axis.
        all_cases = np.dtype((np.void, columns * total.itemsize))
        length = max(_PIECE // (self.plan.lanes * columns), 1)
        for first in range(0, entries, length):
            span = slice(first, min(first + length, entries))
            piece = [part[span] if index is None else part.take(slots[span], 0) for part in parts]
            gradients = self._arithmetic.decode(*[each[:, :lanes] for each in piece]).swapaxes(0, 1)
            if self.plan.sliced:
                total[:, span] += gradients
            else:
                total[:, span].view(all_cases)[:] = gradients.view(all_cases)

    def _pull(self, step: int, adjoints: Numbers, tape: Tape, arrays: dict[int, Array]) -> Numbers:
        a, b, result = self._tensors(step)
        places = [self._place(tensor, tape.arrays, self._layout.values) for tensor in (a, b)]
        buffer, *gradients = self._dense[step][1].result()(
            *adjoints,
            *tape.values,
            *places,
            *[self._place(t, arrays, self._layout.adjoints) for t in (result, a, b)],
        )
        arrays.pop(result, None)
        for tensor, gradient in zip((a, b), gradients, strict=True):
            if self.plan.connected[tensor]:
                arrays[tensor] = gradient
        return (buffer,)

    @cached_property
    def _whole(self) -> Index:
        return None if self._layout.in_place else self._index({})

    def _index(self, fixed: dict[int, int]) -> Ints:
        graph = self.plan.graph
        pieces = []
        for index, family, axes in zip(
            graph.gather(fixed), graph.families, self._layout.axes, strict=False
        ):
            if len(axes) > 1:
                single = [at for at, variable in enumerate(family) if variable not in axes]
                index = index.transpose([*map(family.index, axes), *single])
            pieces.append(index.ravel())
        return np.concatenate(pieces)

    def _tensors(self, step: int) -> tuple[int, int, int]:
        return (*self.plan.tree.path[step], len(self.plan.tree.inputs) + step)

    def _place(self, tensor: int, arrays: dict[int, Array], slots: list[int]) -> Any:
        """Give a tensor's first slot, or else its own array if that exists yet."""
        return arrays.get(tensor) if tensor in self._layout.standalone else np.uint64(slots[tensor])

    def _compile_kernels(self, width: int, terms: int) -> list[Future[Any]]:
        static = (self._arithmetic, width, terms)
        values, adjoints = self.values.types, self.adjoints.types
        passes: list[Any] = [(kernel.forward, [values]), (kernel.backward, [adjoints, values])]
        return [
            compiled(function, static, (*buffers, *CALL), self._device, serial=True)
            for function, buffers in passes[: 1 + self.gradients]
        ]

    def _compile_dense(self) -> dict[int, list[Future[Any]]]:
        """Compile the dense steps in the order in which they run, so that the two can overlap."""
        plan, standalone = self.plan, self._layout.standalone
        if not plan.dense:
            return {}
        values, adjoints = self.values.types, self.adjoints.types

        def place(tensor: int, *lanes: int) -> ShapeDtypeStruct:
            if tensor not in standalone:
                return _OFFSET
            return ShapeDtypeStruct((*lanes, plan.columns, plan.tree.sizes[tensor]), np.float64)

        def slot(tensor: int) -> ShapeDtypeStruct | None:
            return None if tensor in standalone else _OFFSET

        steps = [step for step in self._layout.order if step in plan.dense]
        futures: dict[int, list[Future[Any]]] = {step: [] for step in steps}
        for step in steps:
            a, b, result = self._tensors(step)
            arguments = (*values, place(a), place(b), slot(result))
            shape = (self._layout.shapes[step],)
            futures[step].append(compiled(dense.forward, shape, arguments, self._device))
        for step in reversed(steps):
            a, b, result = self._tensors(step)
            if self.gradients and plan.connected[result]:
                arguments = (
                    *adjoints,
                    *values,
                    place(a),
                    place(b),
                    place(result, plan.lanes),
                    slot(a),
                    slot(b),
                )
                shape = (self._layout.shapes[step],)
                futures[step].append(compiled(dense.backward, shape, arguments, self._device))
        return futures
