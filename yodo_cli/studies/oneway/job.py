"""The job of `analyze`: contract and differentiate many cases in a pass, and reduce each pass."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.sensitivity import Differentiable, Sensitivities, sensitivities
from yodo_cli.engine import costs
from yodo_cli.engine.evaluator import WIDTHS, Evaluator, Posteriors, Workload
from yodo_cli.engine.inference import Inference, Resources
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.tables import parameters_of
from yodo_cli.options import Progress
from yodo_cli.report.columns import texts
from yodo_cli.report.tables import overflow_error
from yodo_cli.studies.chunks import (
    CHUNK_ROWS,
    Chunk,
    ChunkResult,
    Job,
    chunk_size,
    describe_plan,
    power_of_two,
)
from yodo_cli.studies.oneway.evidence import (
    MaskedEvaluation,
    case_likelihoods,
    case_log10_evidence,
    connected_cpts,
)
from yodo_cli.studies.oneway.grid import fillers, grid_of
from yodo_cli.studies.oneway.planning import plan_series
from yodo_cli.studies.parameter_rows import Reduction, first_marked
from yodo_cli.studies.parameter_study import UNPROVEN
from yodo_cli.text import counted

if TYPE_CHECKING:
    from yodo_cli.analysis.fused import FusedPass
    from yodo_cli.studies.oneway.curves import CurveFinder

_LEAST_SECONDS_TO_SPLIT = 0.5
"""Longer work is split into at least two chunks, so that it can use two threads."""
_MOST_FUSED_GRADIENTS = 6
"""The most gradients for which the measures are compiled."""
_WORTH_FUSING = 3e7
"""The fewest numbers in all the cases' gradients for which the measures are compiled."""


@dataclass(eq=False)
class Searches:
    """How all jobs of a batch search the functions of the parameters of a degree above 1."""

    proving: set[str]
    """The gates for which they have to prove their regions."""
    most: int = sys.maxsize
    """For how many parameters of each case. It is set once the whole batch is planned."""


class OneWayJob(Job):
    def __init__(
        self, cases: Series, reduction: Reduction, resources: Resources, searches: Searches
    ) -> None:
        self._reduction = reduction
        self._searches = searches
        self.plan = plan_series(reduction.network, cases, resources)
        count = len(cases.ids)
        alone = self.plan.alone
        evaluator = self.plan.inference.evaluator
        # The plan's own prediction would tie the chunks to the memory limit.
        seconds = (
            costs.MULTIPLY_ADD_SECONDS * evaluator.plan.work * evaluator.plan.gradients
            + self._overhead_seconds()
        )
        self.chunk_size = chunk_size(reduction.rows_per_case, seconds, least=1 if alone else 4)
        if seconds * count > _LEAST_SECONDS_TO_SPLIT:
            self.chunk_size = min(self.chunk_size, power_of_two(max(count * 2 // 3, 4)))
        if not (alone or reduction.single):
            evaluator = self._for_batch(evaluator, count)
            self.plan = replace(
                self.plan, inference=replace(self.plan.inference, evaluator=evaluator)
            )
        self._count = count
        self.threads = evaluator.threads
        self._fuses = _repays_fusing(self.plan.inference, count)

    def _for_batch(self, evaluator: Evaluator, count: int) -> Evaluator:
        """Size the evaluator's passes and threads for this many cases, within the memory limit."""
        per_case = costs.DIFFERENTIATED_ENTRY_BYTES * evaluator.graph.gradient_size
        per_case += costs.MEASURED_PARAMETER_BYTES * self._reduction.measured
        workload = Workload(
            columns=min(self.chunk_size, count),
            bytes_per_column=per_case,
            threads=math.ceil(count / self.chunk_size),
            bytes_per_thread=costs.ROW_BYTES * CHUNK_ROWS,
        )
        spare = evaluator.budget.free - evaluator.plan.memory
        return evaluator.resized(
            workload, evaluator.budget.reserving(min(costs.WRITER_BYTES, spare))
        )

    def _overhead_seconds(self) -> float:
        """Predict the time of one case besides its contraction and its measures."""
        plan = self.plan.inference.evaluator.plan
        per_entry = (
            costs.DIFFERENTIATED_ENTRY_SECONDS + costs.GRADIENT_ENTRY_SECONDS * plan.gradients
        )
        planning = costs.PLAN_SECONDS_PER_CASE if self.plan.alone else 0
        return plan.graph.gradient_size * per_entry + planning

    def fingerprint(self) -> Sequence[object]:
        return self.plan.query, self.plan.varying, self._reduction.selected

    def plans(self, name: str, cases: Chunk) -> list[dict[str, Any]]:
        inference = self.plan.inference
        reduction = self._reduction
        evaluator = inference.evaluator
        per_case = evaluator.plan.seconds / evaluator.width + self._overhead_seconds()
        per_case += costs.MEASURED_PARAMETER_SECONDS * reduction.measured
        seconds = len(cases) * per_case / (1 + costs.FURTHER_THREAD_GAIN * (self.threads - 1))
        rows = (reduction.rows_per_case + len(cases.cases.columns)) * int(cases.copies.sum())
        plan = describe_plan(name, inference.network, evaluator, inference.reduced.connected)
        return [plan | {"seconds": seconds + costs.ROW_SECONDS * rows}]

    def plan_notices(self, series: Series) -> list[str]:
        if series.plain:
            return []
        width = self.plan.inference.evaluator.width
        manner = "each with a plan of its own" if self.plan.alone else f"{width} at a time"
        return [
            f"{series.query.target.text} has {counted(len(series.ids), 'case')}. "
            f"The {self._count:,} that differ run {manner}, on {counted(self.threads, 'thread')}."
        ]

    def run(self, chunk: Chunk, progress: Progress | None = None) -> ChunkResult:
        if self.plan.alone:
            return ChunkResult.join(map(self._run_alone, chunk.split(1)))
        results = self._passes(chunk, progress)
        if self._reduction.single:
            [result] = results
            return result
        return ChunkResult.join(results)

    def _run_alone(self, case: Chunk) -> ChunkResult:
        job = OneWayJob(case.cases, self._reduction, self.plan.inference.resources, self._searches)
        return job.run(case)

    def _passes(self, chunk: Chunk, progress: Progress | None) -> Iterator[ChunkResult]:
        plan = self.plan
        evaluator = self.plan.inference.evaluator
        evaluator.compile()
        codes = chunk.cases.codes[:, plan.varying]
        evidence = case_likelihoods(plan, codes)
        connected = connected_cpts(plan, codes)
        for start in range(0, len(chunk), evaluator.width):
            cases = slice(start, start + evaluator.width)
            likelihoods = evidence if evidence.shape[1] == 1 else evidence[:, cases]
            yield self._one_pass(chunk[cases], likelihoods, connected[:, cases], progress)

    def _one_pass(
        self, chunk: Chunk, likelihoods: Floats, connected: Bools, progress: Progress | None
    ) -> ChunkResult:
        plan = self.plan
        reduction = self._reduction
        network = self._reduction.network
        functions, nominal = self._differentiate(len(chunk), likelihoods, connected, progress)
        if len(self._rows.higher_degree):
            evidence = np.broadcast_to(likelihoods, (len(likelihoods), len(chunk)))
            self._curves.complete(
                functions,
                wanted=reduction.selected,
                most=self._searches.most,
                nominal=nominal,
                likelihoods=evidence,
                prove=bool(self._searches.proving),
                progress=progress,
            )
        codes = chunk.cases.codes[:, plan.varying]
        log10_evidence = case_log10_evidence(plan, codes, nominal.log10_evidence)
        answers = {"posterior": nominal.posterior.T, "log10_evidence": log10_evidence}
        ok = log10_evidence > -np.inf
        if functions.overflowed.any():
            selected = np.isin(functions.rows.parameters, reduction.selected)[:, None]
            overflowing = first_marked(
                functions.overflowed & selected, functions.rows.parameters
            ).tolist()
            errors = [
                None if parameter < 0 else str(overflow_error(network, parameter))
                for parameter in overflowing
            ]
            answers["error"] = texts(errors)
            ok &= np.array(overflowing) < 0
        unproven = np.flatnonzero(functions.unproven & ok)
        result = reduction.reduce(grid_of(functions, reduction, self._fillers), chunk, ok)
        result.answers.update(answers)
        if len(unproven):
            queries = chunk.copies[unproven].sum()
            result.omissions.add(
                UNPROVEN, queries, chunk.queries[unproven[0]], self._searches.proving
            )
        return result

    def _differentiate(
        self, count: int, likelihoods: Floats, connected: Bools, progress: Progress | None
    ) -> tuple[Sensitivities, Posteriors]:
        """Contract and differentiate as many cases as one pass takes."""
        evaluator = self.plan.inference.evaluator
        reduced = self.plan.inference.reduced
        # The compiled formulas take full passes only.
        fused = self._fused if self._fuses and count == evaluator.width else None
        for evaluation in evaluator.passes(count, None, likelihoods, progress=progress):
            masked: Differentiable = evaluation
            if not connected.all():
                sizes = reduced.tables.sizes[list(reduced.differentiated)]
                masked = MaskedEvaluation(evaluation, np.flatnonzero((~connected).repeat(sizes, 0)))
            parameters = reduced.tables.parameters
            target = self.plan.query.target
            functions = sensitivities(masked, self._rows, parameters, target, True, fused)
        return functions, Posteriors(evaluation.posterior, evaluation.log10_evidence)

    @cached_property
    def _rows(self) -> CptRows:
        reduced = self.plan.inference.reduced
        return CptRows(reduced.tables, reduced.differentiated)

    @cached_property
    def _fillers(self) -> Ints:
        if self._reduction.needs_all_rows:
            return np.empty(0, np.int64)
        return fillers(self._reduction, self._rows)

    @cached_property
    def _curves(self) -> "CurveFinder":
        from yodo_cli.studies.oneway.curves import CurveFinder

        return CurveFinder(self.plan.inference, self._reduction.spread)

    @cached_property
    def _fused(self) -> "FusedPass":
        from yodo_cli.analysis.fused import FusedPass

        evaluator = self.plan.inference.evaluator
        parameters = self.plan.inference.reduced.tables.parameters
        return FusedPass(
            self._rows, parameters, self.plan.query.target, evaluator.width, evaluator.device
        )


def higher_degree_count(reduction: Reduction) -> int:
    """Count the selected parameters of a degree above 1."""
    return int(np.count_nonzero(parameters_of(reduction.network).degree[reduction.selected] > 1))


def _repays_fusing(inference: Inference, cases: int) -> bool:
    """Tell whether to compile the arithmetic after the gradients, which takes about a second.

    The NumPy version skips the rows and rival states that cannot matter, which a compiled program
    cannot. So NumPy is faster on a large network, where a pass takes few cases, and for a target
    with many states.
    """
    plan = inference.evaluator.plan
    return (
        plan.columns >= WIDTHS[1]
        and plan.states > 1
        and plan.gradients <= _MOST_FUSED_GRADIENTS
        and plan.graph.gradient_size * plan.gradients * cases >= _WORTH_FUSING
        and inference.reduced.tables.parameters.degree.max(initial=1) == 1
    )
