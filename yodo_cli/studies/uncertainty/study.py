"""The study behind `uncertainty`: draw networks for each query, and write what they say."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from yodo_cli.engine.reduction import reduce_query
from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import Batch
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import Bools, Ints
from yodo_cli.model.query import Query, query_tables
from yodo_cli.model.tables import tables_of
from yodo_cli.options import Monitor, Options, Progress
from yodo_cli.parsing.selection import Selection, select
from yodo_cli.report import registry
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.sobol import subject
from yodo_cli.report.stored import Report
from yodo_cli.report.wording import number
from yodo_cli.report.writing import Write
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.driver import Study, describe_plan
from yodo_cli.studies.gates import Gate, Verdict
from yodo_cli.studies.pool import Pool, Task, open_pool
from yodo_cli.studies.uncertainty import tables
from yodo_cli.studies.uncertainty.sampling import Design, Estimate, Sampler, Sampling, estimate
from yodo_cli.studies.uncertainty.sizes import Rows, sample_sizes
from yodo_cli.studies.uncertainty.strategy import uncertain_batches as uncertain_batches
from yodo_cli.text import counted

_LEAST_SAMPLES = 16
_FEW_PAIRS, _FEW_BEYOND = 10, 3
_REMEDY = "Give its table a larger --sample-size, or hold it fixed with --skip."


class Uncertainty(Study):
    """The spread of each query's answer, and the Sobol indices of every row and table."""

    part = registry.UNCERTAINTY
    line_noun = "redrawn network"

    def __init__(self, batch: Batch, options: Options) -> None:
        _check(options)
        super().__init__(batch, options)
        network, rows = batch.network, Rows.of(batch.network)
        selected = np.isin(
            rows.first, select(network, Selection.of(options.only, options.skip, False))
        )
        needed = np.any([self._reached(each.series) for each in self.answers.series], axis=0)
        needed &= selected & rows.uncertain
        sizes = sample_sizes(rows, options, selected, needed, self.notices.append)
        how = int(options.samples), int(options.seed), float(options.level), self.resources
        self._design = Design(network, sizes, *how)
        self._lines = tables.SobolLines(rows, selected, sizes)
        self._cases = [_distinct(each.series) for each in self.answers.series]
        self._firsts = [
            Sampling(self._design, each.series.query_of(cases[0][0])) if cases else None
            for each, cases in zip(self.answers.series, self._cases, strict=True)
        ]
        self._caveats: dict[str, tuple[str, str]] = {}
        """For each kind, the first query that has it, and its words."""
        self._affected: Counter[str] = Counter()

    def _reached(self, series: Series) -> Bools:
        """Mark the rows that are in a table that any of these queries may depend on."""
        every, target = query_tables(self.batch.network, series.query)
        found = series.query.findings
        observed = {f.node: f.state for f in found if f.state is not None}
        # A finding that varies is taken as a likelihood, which blocks no path.
        weighted = [*(f.node for f in found if f.state is None), *series.nodes]
        live = np.zeros(len(every.values), bool)
        live[
            every.entries(
                np.array(reduce_query(every, target, observed, weighted).differentiated, int)
            )
        ] = 1
        row_id = every.parameters.row_id
        return np.bincount(row_id[every.copies.parameter], live[every.copies.entry]) > 0

    def settings(self) -> dict[str, Any]:
        design, data = self._design, self.options.data
        stated = self.options.sample_size
        return super().settings() | {
            "sample_size": None if stated is None else _as_text(stated),
            "data": None
            if data is None
            else str(data)
            if isinstance(data, str | Path)
            else "frame",
            "samples": design.samples,
            "seed": design.seed,
            "level": design.level,
        }

    def plans(self, monitor: Monitor) -> list[dict[str, Any]]:
        plans = []
        for notice in self.notices:
            monitor.notice(notice)
        for answers, cases, first in zip(
            self.answers.series, self._cases, self._firsts, strict=True
        ):
            if first is not None:
                series = answers.series
                name = series.ids[0] if series.plain else series.query.target.text
                plans.append(
                    describe_plan(
                        name,
                        self.batch.network,
                        first.inference.evaluator,
                        first.inference.reduced.connected,
                    )
                    | {"cases": len(series.ids), "distinct_cases": len(cases)}
                    | {"samples": self._design.samples, "memory": first.memory}
                    | {"seconds": first.seconds * len(cases) / first.threads}
                )
        return plans

    def run(self, write: Write, monitor: Monitor, directory: Path | None) -> None:
        total, done = sum(map(len, self._cases)), 0

        def advance(share: float) -> None:
            progress((done + share) / total)

        with (
            open_pool(self.options.scheduler, monitor.notice) as pool,
            monitor.progress("Drawing networks") as progress,
        ):
            for answers, cases, first in zip(
                self.answers.series, self._cases, self._firsts, strict=True
            ):
                lines: dict[int, dict[str, float]] = {}
                queries = (answers.series.query_of(own[0]) for own in cases)
                estimates = self._estimates(queries, first, pool, advance) if first else ()
                impossible = [np.empty(0, np.int64)]
                for own, found in zip(cases, estimates, strict=True):
                    if found.log10_evidence == -np.inf:
                        impossible.append(own)
                    else:
                        lines |= self._take(answers, own, found, write)
                    done += 1
                    advance(0)
                answers.impossible(np.sort(np.concatenate(impossible)), self.resources)
                if order := sorted(lines):
                    ids = [answers.series.ids[case] for case in order]
                    write("uncertainty", tables.intervals_table(ids, [lines[c] for c in order]))
        for kind, (query, words) in self._caveats.items():
            others = counted(self._affected[kind] - 1, "other query", "other queries")
            where = f"In {query}{f' (and likewise in {others})' * (self._affected[kind] > 1)}: "
            self.notices.append(where * (not self.batch.single) + words)

    def _estimates(
        self, queries: Iterable[Query], first: Sampling, pool: Pool, advance: Progress
    ) -> Iterator[Estimate]:
        """Run a series. A cluster gets whole queries, and this machine's threads their blocks."""
        if self.options.scheduler is not None:
            yield from _in_order(pool, partial(partial, estimate, self._design), queries, 1)
            return

        def blocks(sampler: Sampler) -> Iterator[Any]:
            count, threads = sampler.sampling.blocks, sampler.sampling.threads
            for at, sums in enumerate(_in_order(pool, lambda: sampler.sums, range(count), threads)):
                yield sums
                advance((at + 1) / count)

        for at, query in enumerate(queries):
            sampler = Sampler(Sampling(self._design, query) if at else first)
            yield sampler.estimate(blocks(sampler))

    def _take(
        self, answers: Answers, cases: Ints, found: Estimate, write: Write
    ) -> dict[int, dict[str, float]]:
        """Record and write the estimate of some equal cases, and give their intervals' numbers."""
        if found.spread is None:
            error = QueryError(
                f"{self._lost(found)} That is too many to leave out. "
                + (self._thin(found) or "Give a larger --sample-size.")
            )
            answers.errors |= dict.fromkeys(cases.tolist(), error)
            return {}
        answers.posterior[cases] = found.posterior
        answers.log10_evidence[cases] = found.log10_evidence
        ids = [answers.series.ids[case] for case in cases.tolist()]
        for name in ids:
            write("sobol", self._lines.table(name, found))
            write("distribution", tables.distribution_table(name, found))
        for kind, words in self._cautions(found):
            self._caveats.setdefault(kind, (ids[0], words))
            self._affected[kind] += len(ids)
        numbers = tables.interval_numbers(answers.target, found, self._design.level)
        return dict.fromkeys(cases.tolist(), numbers)

    def _cautions(self, found: Estimate) -> Iterator[tuple[str, str]]:
        """Give the kind and the words of each reason to doubt an estimate."""
        assert found.indices is not None and found.spread is not None
        if thin := self._thin(found):
            yield "thin", thin
        if found.used < self._design.samples:
            yield "lost", f"{self._lost(found)} They are left out."
        if found.lost_swaps:
            yield (
                "swaps",
                f"In up to {counted(found.lost_swaps, 'pair')} of draws, exchanging a row or table "
                "makes the findings impossible. Its indices count that as no change.",
            )
        if unknown := int(np.isnan(found.indices.total).sum()):
            why = "another draw of them too often makes the findings impossible"
            why = why if found.effective_pairs else "no draw moved the answer, although one could"
            lines = counted(unknown, "row or table", "rows and tables")
            yield "null", f"The indices of {lines} are null: {why}."
        if found.spread.sd and found.used * (1 - self._design.level) / 2 < _FEW_BEYOND:
            yield (
                "ends",
                "Too few draws lie beyond the interval to place its ends. Raise --samples.",
            )
        if 0 < found.effective_pairs < min(_FEW_PAIRS, self._design.samples / 40):
            yield (
                "few",
                "A handful of draws make up most of the variance, so the sd, the indices and "
                "every standard error may be far off. Raise --samples.",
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
        network, worst = self.batch.network, int(found.thin[0])
        [line] = keys_of(network).slice(worst, 1).to_pylist()
        size = self._design.sizes[tables_of(network).parameters.row_id[worst]]
        more = f" So it is with {len(found.thin) - 1:,} more." * (len(found.thin) > 1)
        return (
            f"{label(line)} is {number(line['value'])}, which at a sample size of {size:g} is only "
            f"{size * line['value']:.2g} of a case.{more} Such an entry is drawn as almost 0 most "
            f"of the time, which can move the mean and the interval a long way. {_REMEDY}"
        )

    def judge(self, gate: Gate, report: Report) -> Verdict:
        """Let no gate pass on indices that could not be estimated."""
        verdict = super().judge(gate, report)
        if gate.table == "sobol" and gate.column != "sample_size" and "null" in self._caveats:
            return replace(verdict, undecided=self._caveats["null"][1])
        return verdict

    def verify(self, report: Report, progress: Progress) -> tuple[int, list[str]]:
        """Check the top rows and tables of each target's first answered query."""
        from yodo_cli.studies.uncertainty.checks import mismatches

        count, found = 0, list[str]()
        for target in self.answers.targets:
            answers = target.members[0]
            case = int(answers.ok.argmax())
            sampler = Sampler(Sampling(self._design, answers.series.query_of(case)))
            groups, effects = sampler.sampling.groups, sampler.sums(0)[2].effects[1, :-1]
            top = np.argsort(-effects, kind="stable")[: self.options.verify]
            keys = self._lines.keys_at(self._lines.of_groups(groups.rows, groups.nodes)[top])
            named = dict(zip(top.tolist(), map(subject, keys), strict=True))
            where = f"{answers.series.ids[case]}: " * (not self.batch.single)
            found += [where + text for text in mismatches(sampler, named, progress)]
            count += len(top)
        return count, found


def _check(options: Options) -> None:
    samples, seed, level = options.samples, options.seed, options.level
    if not isinstance(samples, Integral) or samples < _LEAST_SAMPLES:
        raise QueryError(
            f"--samples must be a whole number of at least {_LEAST_SAMPLES}, not {samples!r}."
        )
    if not isinstance(seed, Integral) or seed < 0:
        raise QueryError(f"--seed must be a whole number of at least 0, not {seed!r}.")
    if not isinstance(level, Real) or not 0 < level < 1:
        raise QueryError(
            f"--level must be above 0 and below 1, not {level!r}. 0.95 gives a 95% interval."
        )


def _as_text(stated: object) -> str:
    """Write `sample_size` as it could be typed."""
    if hasattr(stated, "items"):
        return ", ".join(f"{name}={size}" for name, size in stated.items())
    several = isinstance(stated, Iterable) and not isinstance(stated, str)
    return ", ".join(map(_as_text, stated)) if several else str(stated)  # type: ignore[call-overload]


def _distinct(series: Series) -> list[Ints]:
    """Group the cases that can be run, with equal ones together, as they first appear."""
    which = series.distinct()[1]
    order = np.argsort(which, kind="stable")[len(series.faults) :]
    return np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if len(order) else []


def _in_order(pool: Pool, task: Task, chunks: Iterable[Any], threads: int) -> Iterator[Any]:
    """Run a few chunks ahead, and give their results in order."""
    running: deque[Callable[[], Any]] = deque()
    for chunk in chunks:
        running.append(pool.start(task, chunk, threads))
        if len(running) >= pool.ahead(threads):
            yield running.popleft()()
    while running:
        yield running.popleft()()
