"""Run a plan: forward for the posterior, backward for its gradients (Darwiche, JACM 50, 2003)."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Lock

import numpy as np

from yodo_cli.engine.arithmetic import ZERO
from yodo_cli.engine.budget import Budget
from yodo_cli.engine.device import find_device
from yodo_cli.engine.plan import SAFE, Plan
from yodo_cli.engine.planner import fit
from yodo_cli.engine.program import Inputs, Program, Tape
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.options import Progress


class Contraction:
    """A compiled plan, which can be evaluated for any table values and likelihoods."""

    def __init__(self, plan: Plan, budget: Budget, device: str, gradients: bool = True) -> None:
        """Start compiling. Without `gradients` that ends sooner, and gives only posteriors."""
        self.plan = plan
        self._budget = budget
        self._device = find_device(device)
        self._plain = Program(plan, self._device, gradients)

    def wait(self) -> None:
        """Wait until the plan is compiled. Evaluating does not need this."""
        self._plain.wait()

    def free(self) -> None:
        """Let go of the buffers that were kept for the next pass."""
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
        doubtful = plain.log10_evidence < SAFE
        if self.plan.extended_range or not doubtful.any():
            return plain
        plain.release()
        self._plain.free()
        extended = _evaluate(self._extended, inputs, progress)
        if extended.possible[doubtful].any():
            return extended
        # Every doubtful column is truly impossible, so the others may take the faster path.
        self._extended.free()
        return plain

    @cached_property
    def _extended(self) -> Program:
        plan = fit(replace(self.plan, extended_range=True), self._budget)
        return Program(plan, self._device, self._plain.gradients, like=self._plain)


class _Meter:
    """Counts the work done, reports it as progress, and stops abandoned passes."""

    def __init__(self, program: Program, progress: Progress | None) -> None:
        plan, passes = program.plan, program.plan.passes
        forward = sum(stage.work for stage in program.stages) * (1 + passes if plan.sliced else 1)
        backward = sum(stage.work for stage in program.backward_stages) * passes
        self._total = max((forward + backward) * plan.slices, 1)
        self._done = 0
        self._progress = progress
        self._lock = Lock()
        self.abandoned = False

    def tick(self, work: int) -> None:
        if self.abandoned:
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
    _exponent: Ints
    _program: Program
    _inputs: Inputs
    _meter: _Meter
    _tape: Tape | None
    _working_ahead: bool = False
    """Other threads may be reading the tape."""

    @property
    def possible(self) -> Bools:
        """Whether the findings can occur, on [column]."""
        return self._mantissa > 0

    @property
    def log10_evidence(self) -> Floats:
        """log10 P(findings) on [column], and minus infinity for an impossible column."""
        mantissa, exponent = np.frexp(self._mantissa)
        # A mantissa in [1, 2) makes the logarithm of 1 exactly 0.
        with np.errstate(divide="ignore"):
            return np.log10(2 * mantissa) + (exponent + self._exponent - 1) * math.log10(2)

    def gradients(self, weights: Floats) -> Iterator[Floats]:
        """Differentiate sums of P(state, findings), with weights on [sum, state, column].

        Yields each sum's gradient divided by P(findings), on [differentiated entry, column]. A few
        are computed at a time, so a target with many states needs no more memory than one with
        four.
        """
        plan = self._program.plan
        groups = [weights[at : at + plan.lanes] for at in range(0, len(weights), plan.lanes)]
        if plan.threads == 1 or len(groups) == 1 or self._tape is None:
            for group in groups:
                yield from self._backward(group)
            return
        with ThreadPoolExecutor(plan.threads, thread_name_prefix="yodo-backward") as pool:
            self._working_ahead = True
            running = deque(pool.submit(self._backward, g) for g in groups[: plan.threads])
            waiting = deque(groups[plan.threads :])
            try:
                while running:
                    done = running.popleft().result()
                    if waiting:
                        running.append(pool.submit(self._backward, waiting.popleft()))
                    yield from done
            finally:
                # After Ctrl-C or an error, the passes under way end at their next stage.
                self._meter.abandoned = True
                pool.shutdown()
                self._meter.abandoned = self._working_ahead = False

    def _backward(self, weights: Floats) -> Floats:
        """Differentiate as many sums as there are lanes, on [sum, differentiated entry, column]."""
        program, plan = self._program, self._program.plan
        scale = np.divide(1, self._mantissa, out=np.zeros(plan.columns), where=self.possible)
        seed = np.zeros((plan.states, plan.lanes, plan.columns))
        seed[:, : len(weights)] = weights.transpose(1, 0, 2) * scale
        shape = (len(weights), plan.graph.gradient_size, plan.columns)
        total = np.zeros(shape) if plan.sliced else _aligned(shape)
        kept = self._tape
        for index in program.slices():
            tape = kept or program.forward(index, self._inputs, self._meter.tick)
            program.backward(tape, seed, -self._exponent, self._meter.tick, total)
            if tape is not kept:
                program.values.take_back(tape.values)
            del tape
        return total

    def release(self) -> None:
        """Give up the forward pass's tensors. Later gradients recompute them.

        A contraction that runs again and again keeps the memory for its next evaluation.
        """
        tape, self._tape = self._tape, None
        if self._program.evaluations == 1:
            self._program.free()
        elif tape and not self._working_ahead:
            self._program.values.take_back(tape.values)


def _aligned(shape: tuple[int, ...]) -> Floats:
    """Allocate on a multiple of 64 bytes, where JAX can read an array without copying it."""
    room = np.empty(math.prod(shape) + 7)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + len(room) - 7].reshape(shape)


def _evaluate(program: Program, inputs: Inputs, progress: Progress | None) -> ForwardPass:
    plan, meter = program.plan, _Meter(program, progress)
    program.evaluations += 1
    joint = np.zeros((plan.states, plan.columns))
    exponent = np.full(plan.columns, ZERO if plan.extended_range else 0)
    for index in program.slices():
        tape = program.forward(index, inputs, meter.tick)
        part, *exponents = program.root(tape)
        for own in exponents:
            before, exponent = exponent, np.maximum(exponent, own.max(axis=0))
            joint = np.ldexp(joint, (before - exponent).clip(-4000))
            part = np.ldexp(part, (own - exponent).clip(-4000))
        joint += part
        if plan.sliced:
            program.values.take_back(tape.values)
            del tape
    total = joint.sum(axis=0)
    posterior = joint / np.where(total > 0, total, 1)
    exponent = np.where(total > 0, exponent, 0)
    kept = None if plan.sliced else tape
    return ForwardPass(posterior, total, exponent, program, inputs, meter, kept)
