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
from yodo_cli.studies.uncertainty.sampling import Design, Estimate, Sampler, Sampling, Sums
from yodo_cli.studies.uncertainty.tables import SobolRows, distribution_rows, interval_numbers
from yodo_cli.text import counted

_FEW_PAIRS, _FEW_BEYOND = 10, 3


REASONS = THIN, LOST, SWAPS, NULL_INDICES, ENDS, FEW = tuple(
    Reason(name, "{first}", "{first}") for name in ("thin", "lost", "swaps", "null", "ends", "few")
)
"""The reasons to doubt an estimate. Each notice is worded for the first query that has it."""


class UncertaintyJob(Job):
    def __init__(self, cases: Series, design: Design, layout: SobolRows, gates: Sequence[Gate]):
        self._design, self._layout = design, layout
        self._index_gates = gates_on(gates, "sobol", Indices._fields)
        self._first = Sampling(design, cases.query_of(0))
        """The first case's plan, which stands for all in predictions."""
        # The evaluator's own prediction would tie the chunks to the memory limit.
        seconds = design.samples * costs.SAMPLED_ENTRY_SECONDS * len(self._first.dirichlet.terms)
        self.chunk_size = chunk_size(layout.count, seconds + 5 * costs.PLAN_SECONDS_PER_CASE)

    def fingerprint(self) -> Sequence[object]:
        return [self._design.sizes]

    def plans(self, name: str, cases: Chunk) -> list[dict[str, Any]]:
        inference, seconds = self._first.inference, self._first.seconds * len(cases)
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

        def blocks() -> Iterator[Sums]:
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
                remedy = self._thin(estimate) or f"Give a larger {option('sample_size')}."
                answers["error"] = texts(
                    [f"{self._lost(estimate)} That is too many to leave out. {remedy}"]
                )
            return ChunkResult(answers)
        rows = {
            "sobol": self._layout.rows(estimate),
            "distribution": distribution_rows(estimate.spread),
        }
        result = ChunkResult(answers, rows)
        for reason, words in self._cautions(estimate):
            gates = self._index_gates if reason is NULL_INDICES else ()
            result.omissions.add(reason, case.copies[0], case.queries[0], gates, [words])
        return result

    def _cautions(self, found: Estimate) -> Iterator[tuple[Reason, str]]:
        """Give each reason to doubt an estimate, and its words."""
        assert found.indices is not None and found.spread is not None
        if thin := self._thin(found):
            yield THIN, thin
        if found.used < self._design.samples:
            yield LOST, f"{self._lost(found)} They are left out."
        if found.lost_swaps:
            yield (
                SWAPS,
                f"In up to {counted(found.lost_swaps, 'pair')} of draws, exchanging a row or table "
                "makes the findings impossible. Its indices count that as no change.",
            )
        if unknown := int(np.isnan(found.indices.total).sum()):
            why = "another draw of them too often makes the findings impossible"
            why = why if found.effective_pairs else "no draw moved the answer, although one could"
            lines = counted(unknown, "row or table", "rows and tables")
            yield NULL_INDICES, f"The indices of {lines} are null: {why}."
        if found.spread.sd and found.used * (1 - self._design.level) / 2 < _FEW_BEYOND:
            yield (
                ENDS,
                "Too few draws lie beyond the interval to place its ends. Raise "
                f"{option('samples')}.",
            )
        if 0 < found.effective_pairs < min(_FEW_PAIRS, self._design.samples / 40):
            yield (
                FEW,
                "A handful of draws make up most of the variance, so the sd, the indices and "
                f"every standard error may be far off. Raise {option('samples')}.",
            )

    def _lost(self, found: Estimate) -> str:
        samples = self._design.samples
        return (
            f"In {samples - found.used:,} of {samples:,} draws the findings are impossible, or "
            "too nearly so to compute, because entries that they need were drawn as almost 0."
        )

    def _thin(self, found: Estimate) -> str:
        """Name the entry that matters most among those that are mostly drawn as almost 0."""
        if found.thin is None or not len(found.thin):
            return ""
        network, worst = self._design.network, int(found.thin[0])
        [line] = keys_of(network).slice(worst, 1).to_pylist()
        size = self._design.sizes[tables_of(network).parameters.row_id[worst]]
        more = f" So it is with {len(found.thin) - 1:,} more." * (len(found.thin) > 1)
        return (
            f"{label(line)} is {number(line['value'])}, which at a sample size of {size:g} is only "
            f"{size * line['value']:.2g} of a case.{more} Such an entry is drawn as almost 0 most "
            f"of the time, which can move the mean and the interval a long way. {_remedy()}"
        )


def _remedy() -> str:
    return (
        f"Give its table a larger {option('sample_size')}, or hold it fixed with {option('skip')}."
    )
