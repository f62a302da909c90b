"""The job of `uncertainty`: take Monte Carlo samples of the CPTs for each case."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from yodo_cli.analysis.uncertainty.sobol import Indices
from yodo_cli.engine import costs
from yodo_cli.inputs.series import Series
from yodo_cli.model.tables import tables_of
from yodo_cli.options import Progress
from yodo_cli.report.columns import texts
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.numbers import number
from yodo_cli.report.verdicts import Gate
from yodo_cli.spelling import option
from yodo_cli.studies.chunks import Chunk, ChunkResult, Columns, Job, chunk_size, describe_plan
from yodo_cli.studies.gates import gates_on
from yodo_cli.studies.omissions import Reason
from yodo_cli.studies.pool import map_on_threads
from yodo_cli.studies.uncertainty.sampling import BlockSums, Design, Estimate, Sampler, Sampling
from yodo_cli.studies.uncertainty.tables import SobolRows, distribution_rows, interval_numbers
from yodo_cli.text import counted

_FEW_PAIRS = 10
"""Fewer effective pairs than this make the variance unreliable."""
_FEW_BEYOND = 3
"""Fewer samples than this beyond an end of the interval make that end unreliable."""


REASONS = SPARSE, LOST, SWAPS, NULL_INDICES, ENDS, FEW = tuple(
    Reason(name, "{first}", "{first}") for name in ("thin", "lost", "swaps", "null", "ends", "few")
)
"""The reasons to doubt an estimate. Each notice is worded for the first query that has it."""


class UncertaintyJob(Job):
    def __init__(self, cases: Series, design: Design, layout: SobolRows, gates: Sequence[Gate]):
        self._design = design
        self._layout = layout
        self._index_gates = gates_on(gates, "sobol", Indices._fields)
        self._first = Sampling(design, cases.query_of(0))
        """The first case's plan, which stands for all in predictions."""
        # The evaluator's own prediction would tie the chunks to the memory limit.
        seconds = design.samples * costs.SAMPLED_ENTRY_SECONDS * len(self._first.dirichlet.terms)
        self.chunk_size = chunk_size(layout.count, seconds + 5 * costs.PLAN_SECONDS_PER_CASE)

    def fingerprint(self) -> Sequence[object]:
        return [self._design.sizes]

    def plans(self, name: str, cases: Chunk) -> list[dict[str, Any]]:
        inference = self._first.inference
        seconds = self._first.seconds * len(cases)
        plan = describe_plan(
            name, inference.network, inference.evaluator, inference.reduced.connected
        )
        return [plan | {"samples": self._design.samples, "seconds": seconds / self._first.threads}]

    def run(self, chunk: Chunk, progress: Progress | None = None) -> ChunkResult:
        return ChunkResult.join(self._estimate(case, progress) for case in chunk.split(1))

    def _estimate(self, case: Chunk, progress: Progress | None) -> ChunkResult:
        query = case.cases.query_of(0)
        sampling = (
            self._first if query == self._first.inference.query else Sampling(self._design, query)
        )
        sampler = Sampler(sampling)

        def blocks() -> Iterator[BlockSums]:
            numbers = range(sampling.blocks)
            for done, sums in enumerate(map_on_threads(sampler.sums, numbers, sampling.threads), 1):
                yield sums
                if progress is not None:
                    progress(done / sampling.blocks)

        estimate = sampler.estimate(blocks())
        sampling.inference.evaluator.close()
        answers: Columns = {
            "posterior": estimate.posterior[None],
            "log10_evidence": np.array([estimate.log10_evidence]),
            **interval_numbers(query.target, estimate, self._design.level),
        }
        if estimate.spread is None:
            if estimate.log10_evidence > -np.inf:
                remedy = self._sparse_notice(estimate) or f"Give a larger {option('sample_size')}."
                answers["error"] = texts(
                    [f"{self._lost_notice(estimate)} That is too many to leave out. {remedy}"]
                )
            return ChunkResult(answers)
        rows = {
            "sobol": self._layout.rows(estimate),
            "distribution": distribution_rows(estimate.spread),
        }
        result = ChunkResult(answers, rows)
        for reason, message in self._cautions(estimate):
            gates = self._index_gates if reason is NULL_INDICES else ()
            result.omissions.add(reason, case.copies[0], case.queries[0], gates, [message])
        return result

    def _cautions(self, estimate: Estimate) -> Iterator[tuple[Reason, str]]:
        """Give each reason to doubt an estimate, and its message."""
        assert estimate.indices is not None and estimate.spread is not None
        if sparse := self._sparse_notice(estimate):
            yield SPARSE, sparse
        if estimate.used < self._design.samples:
            yield LOST, f"{self._lost_notice(estimate)} They are left out."
        if estimate.lost_swaps:
            yield (
                SWAPS,
                f"In up to {counted(estimate.lost_swaps, 'pair')} of draws, exchanging a row or "
                "table makes the findings impossible. Its indices count that as no change.",
            )
        if unknown := int(np.isnan(estimate.indices.total).sum()):
            if estimate.effective_pairs:
                why = "another draw of them too often makes the findings impossible"
            else:
                why = "no draw moved the answer, although one could"
            subjects = counted(unknown, "row or table", "rows and tables")
            yield NULL_INDICES, f"The indices of {subjects} are null: {why}."
        if estimate.spread.sd and estimate.used * (1 - self._design.level) / 2 < _FEW_BEYOND:
            yield (
                ENDS,
                "Too few draws lie beyond the interval to place its ends. Raise "
                f"{option('samples')}.",
            )
        if 0 < estimate.effective_pairs < min(_FEW_PAIRS, self._design.samples / 40):
            yield (
                FEW,
                "A handful of draws make up most of the variance, so the sd, the indices and "
                f"every standard error may be far off. Raise {option('samples')}.",
            )

    def _lost_notice(self, estimate: Estimate) -> str:
        samples = self._design.samples
        return (
            f"In {samples - estimate.used:,} of {samples:,} draws the findings are impossible, or "
            "too nearly so to compute, because entries that they need were drawn as almost 0."
        )

    def _sparse_notice(self, estimate: Estimate) -> str:
        """Name the entry that matters most among those that are mostly sampled as almost 0."""
        if estimate.sparse is None or not len(estimate.sparse):
            return ""
        network = self._design.network
        worst = int(estimate.sparse[0])
        [key] = keys_of(network).slice(worst, 1).to_pylist()
        size = self._design.sizes[tables_of(network).parameters.row_id[worst]]
        others = len(estimate.sparse) - 1
        more = f" So it is with {others:,} more." if others else ""
        return (
            f"{label(key)} is {number(key['value'])}, which at a sample size of {size:g} is only "
            f"{size * key['value']:.2g} of a case.{more} Such an entry is drawn as almost 0 most "
            f"of the time, which can move the mean and the interval a long way. {_remedy()}"
        )


def _remedy() -> str:
    return (
        f"Give its table a larger {option('sample_size')}, or hold it fixed with {option('skip')}."
    )
