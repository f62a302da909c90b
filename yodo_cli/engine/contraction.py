"""Run a plan: forward for the posterior, backward for its gradients (Darwiche, JACM 50, 2003)."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Lock

import numpy as np

from yodo_cli.engine.arithmetic import ZERO_EXPONENT
from yodo_cli.engine.budget import Budget
from yodo_cli.engine.device import find_device
from yodo_cli.engine.plan import LOG10_SAFE_EVIDENCE, Plan
from yodo_cli.engine.planner import fit
from yodo_cli.engine.program import Inputs, Program, Tape
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.options import Progress


class Contraction:
    """A compiled plan, which can be evaluated for any factor entries and likelihoods."""

    def __init__(self, plan: Plan, budget: Budget, device: str, gradients: bool = True) -> None:
        """Start compiling. Without `gradients` that is faster, and gives only posteriors."""
        self.plan = plan
        self._budget = budget
        self._device = find_device(device)
        self._plain = Program(plan, self._device, gradients)

    def wait(self) -> None:
        """Wait until the plan is compiled. Evaluating does not need this."""
        self._plain.wait()

    def free(self) -> None:
        """Free the buffers that were kept for the next pass."""
        self._plain.free()
        if "_extended" in vars(self):
            self._extended.free()

    def evaluate(
        self, values: Floats, likelihoods: Floats, sources: Ints | None, progress: Progress | None
    ) -> "ForwardPass":
        """Run the forward pass, with the arguments of `Evaluator.evaluate` at the plan's width."""
        graph = self.plan.graph
        likelihoods = graph.with_unit_factors(likelihoods)
        # Copied, since the caller may change its values before it asks for gradients.
        if sources is None:
            inputs = Inputs(values.take(graph.entries, axis=0), None, likelihoods)
        else:
            inputs = Inputs(values.copy(), sources[graph.entries], likelihoods)
        plain = _evaluate(self._plain, inputs, progress)
        may_underflow = plain.log10_evidence < LOG10_SAFE_EVIDENCE
        if self.plan.extended_range or not may_underflow.any():
            return plain
        plain.release()
        self._plain.free()
        extended = _evaluate(self._extended, inputs, progress)
        if extended.possible[may_underflow].any():
            return extended
        # Those columns are impossible and did not underflow, so plain float64 is right after all.
        self._extended.free()
        return plain

    @cached_property
    def _extended(self) -> Program:
        plan = fit(replace(self.plan, extended_range=True), self._budget)
        return Program(plan, self._device, self._plain.gradients, like=self._plain)


class _ProgressMeter:
    """Counts the work done, reports it as progress, and stops cancelled passes."""

    def __init__(self, program: Program, progress: Progress | None) -> None:
        plan = program.plan
        forward = sum(stage.work for stage in program.stages) * plan.forward_passes
        backward = sum(stage.work for stage in program.backward_stages) * plan.passes
        self._total = max((forward + backward) * plan.slices, 1)
        self._done = 0
        self._progress = progress
        self._lock = Lock()
        self.cancelled = False

    def add_work(self, work: int) -> None:
        if self.cancelled:
            raise CancelledError
        with self._lock:
            self._done += work
            if self._progress:
                self._progress(min(self._done / self._total, 1.0))


@dataclass(eq=False)
class ForwardPass:
    """One forward pass. An impossible column has a posterior and gradients of 0."""

    posterior: Floats
    """[state, column]"""
    _mantissa: Floats
    """[column]: P(evidence) is `_mantissa * 2**_exponent`."""
    _exponent: Ints
    _program: Program
    _inputs: Inputs
    _meter: _ProgressMeter
    _tape: Tape | None
    _tape_in_use: bool = False
    """Other threads may be reading the tape."""

    @property
    def possible(self) -> Bools:
        """Whether the evidence can occur, on [column]."""
        return self._mantissa > 0

    @property
    def log10_evidence(self) -> Floats:
        """log10 P(evidence) on [column], and minus infinity for an impossible column."""
        mantissa, exponent = np.frexp(self._mantissa)
        # A mantissa in [1, 2) makes the logarithm of 1 exactly 0.
        with np.errstate(divide="ignore"):
            return np.log10(2 * mantissa) + (exponent + self._exponent - 1) * math.log10(2)

    def gradients(self, weights: Floats) -> Iterator[Floats]:
        """Differentiate weighted sums of P(state, evidence), with weights on [sum, state, column].

        Yield each sum's gradient divided by P(evidence), on [differentiated entry, column]. Only a
        few are computed at a time, so the memory does not grow with the number of states.
        """
        plan = self._program.plan
        groups = [
            weights[start : start + plan.lanes] for start in range(0, len(weights), plan.lanes)
        ]
        if plan.threads == 1 or len(groups) == 1 or self._tape is None:
            for group in groups:
                yield from self._backward(group)
            return
        with ThreadPoolExecutor(plan.threads, thread_name_prefix="yodo-backward") as pool:
            self._tape_in_use = True
            running = deque(pool.submit(self._backward, group) for group in groups[: plan.threads])
            waiting = deque(groups[plan.threads :])
            try:
                while running:
                    done = running.popleft().result()
                    if waiting:
                        running.append(pool.submit(self._backward, waiting.popleft()))
                    yield from done
            finally:
                # After Ctrl-C or an error, the passes under way end at their next stage.
                self._meter.cancelled = True
                pool.shutdown()
                self._meter.cancelled = self._tape_in_use = False

    def _backward(self, weights: Floats) -> Floats:
        """Differentiate as many sums as there are lanes, on [sum, differentiated entry, column]."""
        program, plan = self._program, self._program.plan
        scale = np.divide(1, self._mantissa, out=np.zeros(plan.columns), where=self.possible)
        seed = np.zeros((plan.states, plan.lanes, plan.columns))
        seed[:, : len(weights)] = weights.transpose(1, 0, 2) * scale
        shape = (len(weights), plan.graph.gradient_size, plan.columns)
        gradients = np.zeros(shape) if plan.sliced else _aligned_empty(shape)
        kept_tape = self._tape
        for index in program.slices():
            tape = kept_tape or program.forward(index, self._inputs, self._meter.add_work)
            program.backward(tape, seed, -self._exponent, self._meter.add_work, gradients)
            if tape is not kept_tape:
                program.values.release(tape.values)
            del tape
        return gradients

    def release(self) -> None:
        """Release the forward pass's tensors. Later gradients recompute them.

        A program that has run more than once keeps the buffer for its next evaluation.
        """
        tape, self._tape = self._tape, None
        if self._program.evaluations == 1:
            self._program.free()
        elif tape and not self._tape_in_use:
            self._program.values.release(tape.values)


def _aligned_empty(shape: tuple[int, ...]) -> Floats:
    """Allocate on a multiple of 64 bytes, where JAX can read an array without copying it."""
    storage = np.empty(math.prod(shape) + 7)
    first = -storage.ctypes.data % 64 // 8
    return storage[first : first + len(storage) - 7].reshape(shape)


def _evaluate(program: Program, inputs: Inputs, progress: Progress | None) -> ForwardPass:
    """Run the forward pass of every slice, and sum the results as `joint * 2**exponent`."""
    plan = program.plan
    meter = _ProgressMeter(program, progress)
    program.evaluations += 1
    joint = np.zeros((plan.states, plan.columns))
    exponent = np.full(plan.columns, ZERO_EXPONENT if plan.extended_range else 0)
    for index in program.slices():
        tape = program.forward(index, inputs, meter.add_work)
        if plan.extended_range:
            part, part_exponent = program.root(tape)
            new_exponent = np.maximum(exponent, part_exponent.max(axis=0))
            joint = np.ldexp(joint, (exponent - new_exponent).clip(-4000))
            part = np.ldexp(part, (part_exponent - new_exponent).clip(-4000))
            exponent = new_exponent
        else:
            [part] = program.root(tape)
        joint += part
        if plan.sliced:
            program.values.release(tape.values)
            del tape
    total = joint.sum(axis=0)
    posterior = joint / np.where(total > 0, total, 1)
    exponent = np.where(total > 0, exponent, 0)
    kept_tape = None if plan.sliced else tape
    return ForwardPass(posterior, total, exponent, program, inputs, meter, kept_tape)
