"""Run one plan on many columns of factor entries or evidence. Nothing else runs a plan.

A column is one setting of the factors' entries and of the soft evidence: a case of a case file, a
Monte Carlo sample, or the network with one parameter changed. The evaluator chooses how many
columns a pass takes and how many threads fit the budget, pads the last pass, and frees the buffers.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from threading import Lock
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from yodo_cli.engine import costs, max_sum
from yodo_cli.engine.budget import Budget
from yodo_cli.engine.factor_graph import FactorGraph
from yodo_cli.engine.machine import cores
from yodo_cli.engine.plan import Plan
from yodo_cli.engine.planner import fit
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.options import Progress

if TYPE_CHECKING:
    from yodo_cli.engine.contraction import Contraction, ForwardPass

Values = Floats | Callable[[slice], Floats] | None
"""A replacement for `FactorGraph.values`: an array on [entry] or on [entry, column], or a function
that builds the latter for some of the columns. None is the nominal values."""

WIDTHS = (64, 32, 8, 4, 2, 1)
"""Columns in a pass. With few widths, most jobs find their compiled program in the cache."""
_MAX_THREADS = 8


@dataclass(frozen=True)
class Workload:
    """What a caller will ask of an evaluator, and the memory that it needs itself meanwhile."""

    columns: int = 1
    """The most columns that it supplies at once."""
    bytes_per_column: float = 0
    """For each column of a pass."""
    threads: int = 1
    """The most threads that it could keep busy."""
    bytes_per_thread: float = 0


class Posteriors(NamedTuple):
    """The results of forward passes. An impossible column has a posterior of zeros."""

    posterior: Floats
    """[outcome, column]"""
    log10_evidence: Floats
    """[column], and minus infinity where the evidence is impossible."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One forward pass, without its padding. An impossible column has only zeros."""

    columns: slice
    """Which of the caller's columns it covers."""
    posterior: Floats
    """[outcome, column]"""
    log10_evidence: Floats
    """[column], and minus infinity where the evidence is impossible."""
    _pass: "ForwardPass"

    @property
    def possible(self) -> Bools:
        return self.log10_evidence > -np.inf

    def gradients(self, weights: Floats) -> Iterator[Floats]:
        """Differentiate sums Σ_y w(y)·P(y, e), with weights on [sum, outcome] or [..., column].

        Yield each sum's gradient divided by P(e), on [differentiated entry, column].
        """
        count, width = self.posterior.shape[1], self._pass.posterior.shape[1]
        weights = weights.reshape(*weights.shape[:2], -1)
        for gradient in self._pass.gradients(_padded(weights, width)):
            yield gradient if count == width else np.ascontiguousarray(gradient[:, :count])


def load_engine() -> None:
    """Import JAX now, from a shallow call stack. An evaluator would do so when it is first used.

    CPython maps and unmaps a block of frames at each call that crosses the block's end. At an
    unlucky depth, that adds half as much again to the time of this import.
    """
    import yodo_cli.engine.contraction  # noqa: F401


class Evaluator:
    """A plan within a budget. Making one needs no JAX, and it compiles when it is first used.

    It can be pickled, and several threads may call `passes` or `posteriors` at once.
    """

    def __init__(
        self, plan: Plan, budget: Budget, device: str, workload: Workload | None = None
    ) -> None:
        """Take a plan of one column that fits the budget, and widen it for the workload."""
        workload = workload or Workload()
        self.budget = budget
        self.device = device
        self._single_column = plan
        self.plan = _widen(plan, budget, workload)
        # Rare evidence runs again in the extended range, which takes twice the memory.
        per_thread = 3 * self.plan.memory + workload.bytes_per_thread
        per_thread += _bytes_per_column(plan, workload) * self.plan.columns
        threads_that_fit = int(budget.free // per_thread)
        self.threads = max(min(workload.threads, threads_that_fit, cores(), _MAX_THREADS), 1)
        """How many threads may run passes at once."""
        if self.threads > 1:
            # These keep the cores busy, so more threads within a pass would only take memory.
            self.plan = replace(self.plan, threads=1)
        needed = plan.memory if workload == Workload() else self.threads * per_thread
        self.memory = int(min(budget.reserved + needed, budget.limit))
        """The predicted bytes of the whole process."""
        self.spent = 0.0
        """The predicted seconds of the passes so far."""
        self._plans = [self.plan]
        """The widths among which `passes` may choose."""
        self._reset_compiled()

    def _reset_compiled(self) -> None:
        self._contractions: dict[Plan, Contraction] = {}
        self._latest: ForwardPass | None = None
        self._lock = Lock()

    def __getstate__(self) -> dict[str, Any]:
        compiled = ("_contractions", "_latest", "_lock")
        return {name: value for name, value in vars(self).items() if name not in compiled}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._reset_compiled()

    @property
    def graph(self) -> FactorGraph:
        return self.plan.graph

    @property
    def width(self) -> int:
        """How many columns a pass takes."""
        return self.plan.columns

    def resized(
        self,
        workload: Workload,
        budget: Budget | None = None,
        gradients: int | None = None,
        rare_evidence: bool = False,
    ) -> "Evaluator":
        """Make an evaluator of the same tree for another workload, budget or number of gradients.

        `rare_evidence` only saves time: it says that plain float64 is known to underflow.
        """
        plan, budget = self._single_column, budget or self.budget
        if gradients is not None:
            plan = replace(plan, gradients=gradients, lanes=2, threads=1)
        if rare_evidence:
            plan = replace(plan, extended_range=True)
        return Evaluator(fit(plan, budget), budget, self.device, workload)

    def seconds(self, columns: int) -> float:
        """Predict the time that one thread takes for so many columns."""
        return min(_seconds(plan, columns) for plan in self._plans)

    def least_seconds(self, columns: int) -> float:
        """Predict the same for the widest passes that fit."""
        return min(self.seconds(columns), _seconds(self._batched, columns))

    def expect(self, columns: int, repeats: int = 1) -> None:
        """Allow wider passes from now on, if `repeats` jobs of this size save the compile time."""
        saved = (self.seconds(columns) - self.least_seconds(columns)) * repeats
        if saved > costs.COMPILE_SECONDS + self._batched.compile_seconds:
            self._plans.append(self._batched)

    @cached_property
    def _batched(self) -> Plan:
        return _widen(self._single_column, self.budget, Workload(columns=WIDTHS[0]))

    def compile(self, wait: bool = False) -> None:
        """Start compiling in the background. Evaluating does not need this."""
        contraction = self._contraction(self.plan)
        if wait:
            contraction.wait()

    def passes(
        self,
        count: int = 1,
        values: Values = None,
        likelihoods: Floats | None = None,
        sources: Ints | None = None,
        progress: Progress | None = None,
    ) -> Iterator[Evaluation]:
        """Run `count` columns, a pass at a time. Each pass reuses the buffers of the last.

        `likelihoods` has the axes [state, column], with the states of the variables that have soft
        evidence laid end to end. An array of one column serves for all. Where many entries are
        copies of a few, give those few as `values`, and each entry's index there in `sources`.
        """
        plan = min(self._plans, key=lambda plan: _seconds(plan, count))
        self.spent += _seconds(plan, count)
        for start in range(0, count, plan.columns):
            columns = slice(start, min(start + plan.columns, count))
            pass_progress = partial(_report_pass, progress, columns, count) if progress else None
            evaluation = self._run(plan, columns, values, likelihoods, sources, pass_progress)
            try:
                yield evaluation
            finally:
                evaluation._pass.release()

    def posteriors(
        self,
        count: int = 1,
        values: Values = None,
        likelihoods: Floats | None = None,
        sources: Ints | None = None,
        progress: Progress | None = None,
    ) -> Posteriors:
        """Run only the forward `passes`, and join their results."""
        result = Posteriors(np.empty((self.graph.outcomes, count)), np.empty(count))
        for evaluation in self.passes(count, values, likelihoods, sources, progress):
            result.posterior[:, evaluation.columns] = evaluation.posterior
            result.log10_evidence[evaluation.columns] = evaluation.log10_evidence
        return result

    def evaluate(
        self,
        values: Floats | None = None,
        likelihoods: Floats | None = None,
        progress: Progress | None = None,
    ) -> Evaluation:
        """Run one column, and keep its tensors until the next call or until `free`.

        After that its gradients are still available, but cost another forward pass.
        """
        self.free()
        self.spent += _seconds(self.plan, 1)
        evaluation = self._run(self.plan, slice(0, 1), values, likelihoods, None, progress)
        self._latest = evaluation._pass
        return evaluation

    def free(self) -> None:
        """Release the tensors of the latest call of `evaluate`."""
        if self._latest is not None:
            self._latest.release()
            self._latest = None

    def close(self) -> None:
        """Free the buffers that are kept for later passes, so that another plan has the memory."""
        self.free()
        with self._lock:
            for contraction in self._contractions.values():
                contraction.free()

    def largest_sums(self, terms: Floats) -> Floats:
        """Return max_x Σ_i terms_i(x_i) on [column], for the inputs' entries on [entry, column]."""
        return max_sum.contract(self._single_column, terms)

    def _run(
        self,
        plan: Plan,
        columns: slice,
        values: Values,
        likelihoods: Floats | None,
        sources: Ints | None,
        progress: Progress | None,
    ) -> Evaluation:
        if callable(values):
            entries = values(columns)
        else:
            entries = _select(plan.graph.values if values is None else values, columns)
        if entries.shape[1] > 1:
            entries = _padded(entries, plan.columns)
        evidence = _select(np.empty(0) if likelihoods is None else likelihoods, columns)
        evidence = _padded(evidence, plan.columns)
        forward = self._contraction(plan).evaluate(entries, evidence, sources, progress)
        count = columns.stop - columns.start
        posterior, log10_evidence = forward.posterior[:, :count], forward.log10_evidence[:count]
        return Evaluation(columns, posterior, log10_evidence, forward)

    def _contraction(self, plan: Plan) -> "Contraction":
        from yodo_cli.engine.contraction import Contraction

        with self._lock:
            if plan not in self._contractions:
                gradients = bool(plan.gradients and plan.graph.differentiated)
                self._contractions[plan] = Contraction(plan, self.budget, self.device, gradients)
            return self._contractions[plan]


def _widen(plan: Plan, budget: Budget, workload: Workload) -> Plan:
    """Widen a plan to as many columns as save time. They take at most half of the free memory."""
    max_columns = 1 if plan.sliced else workload.columns
    if plan.gradients:
        useful_columns = costs.MOST_PASS_GRADIENT_ENTRIES // (plan.graph.gradient_size + 1)
        # With four columns the loop overhead is still large, so four to seven become eight.
        max_columns = min(max_columns, 8 if 4 <= useful_columns < 8 else useful_columns)
    max_bytes = min(budget.free // 2, costs.MOST_PASS_BYTES)
    # The columns fill the vector registers, so no lane need be idle.
    backward_passes = max(math.ceil(plan.gradients / 4), 1)
    lanes = max(math.ceil(plan.gradients / backward_passes), 2)
    for width in WIDTHS:
        if 1 < width <= max_columns:
            wider = replace(plan, columns=width, lanes=lanes, threads=1)
            if wider.memory + _bytes_per_column(plan, workload) * width <= max_bytes:
                return wider
    return plan


def _bytes_per_column(plan: Plan, workload: Workload) -> float:
    return workload.bytes_per_column + costs.VALUE_BYTES * len(plan.graph.values)


def _seconds(plan: Plan, columns: int) -> float:
    """Predict the time for so many columns, in as many passes as they need."""
    copying = 2 * costs.NUMPY_NUMBER_SECONDS * len(plan.graph.values) * plan.columns
    return math.ceil(columns / plan.columns) * (plan.seconds + costs.CALL_SECONDS + copying)


def _select(array: Floats, columns: slice) -> Floats:
    """Select some columns, unless the array has a single one that applies to all."""
    if array.ndim == 1:
        return array[:, None]
    return array if array.shape[1] == 1 else array[:, columns]


def _padded(array: Floats, width: int) -> Floats:
    """Fill the last axis up to this width, with copies of its last column."""
    count = array.shape[-1]
    return array if count == width else array.take(np.arange(width).clip(max=count - 1), axis=-1)


def _report_pass(progress: Progress, columns: slice, count: int, fraction: float) -> None:
    progress((columns.start + fraction * (columns.stop - columns.start)) / count)
