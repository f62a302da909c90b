"""The study behind `analyze`: run each series in chunks, and stream their lines to the report."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial, reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.measures import OF_A_FORMULA
from yodo_cli.engine import costs
from yodo_cli.engine.budget import NEEDED, time_budget
from yodo_cli.errors import ResourceError
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.arrays import Ints, starts
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.tables import tables_of
from yodo_cli.options import Monitor, Options, Progress, Silent
from yodo_cli.parsing.selection import Selection, select
from yodo_cli.parsing.sharing import owners
from yodo_cli.report import registry
from yodo_cli.report.columns import Line, repeated, take
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.ranking import ORDERS, ranked
from yodo_cli.report.stored import Report
from yodo_cli.report.tables import nodes_table, overflow_error, pairs_table, parameters_table
from yodo_cli.report.writing import Write
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.driver import Run, Study, describe_plan, run_in_memory
from yodo_cli.studies.gates import Gate, Verdict, verdict
from yodo_cli.studies.oneway.digest import Arrays, Digest, PassDigest
from yodo_cli.studies.oneway.passes import Runner
from yodo_cli.studies.oneway.planning import Schedule, schedule
from yodo_cli.studies.oneway.summary import FIRST_GATE, Summary, Tally
from yodo_cli.studies.pool import open_pool
from yodo_cli.text import counted

_SEARCHED = {"admissible_low", "admissible_high", "flip_distance", "min_flip_distance"}
_SEARCHED |= {"swing_low", "swing_high", "swing"}


class OneWay(Study):
    """Every parameter's sensitivity function, for each query of a batch."""

    part = registry.ANALYSIS

    def __init__(self, batch: Batch, options: Options) -> None:
        super().__init__(batch, options)
        self.selection = Selection.of(options.only, options.skip, options.skip_certain)
        self.selected = select(batch.network, self.selection)
        self.keep = options.kept(batch.single)
        self._summarised = not batch.single or self.keep is not None or bool(batch.folder)
        self._gates = tuple(gate for gate in self.gates if gate.table == "parameters")
        how = (self.selected, options.spread, self.keep, options.sort, self._gates, batch.single)
        self._schedules = [
            schedule(batch.network, each.series, self.resources, *how)
            for each in self.answers.series
        ]
        self.left_out = self._ration_searches()
        """Whether some swings and regions are null because they would take too long."""
        self.nearest = np.full(len(self.answers.ids), -1)
        """[query]: the parameter that is closest to flipping its conclusion."""
        self._offends = np.zeros((len(self.answers.ids), len(self._gates)), bool)
        self._tallies: dict[Answers, Tally] = {}
        self._whole: Arrays

    def _ration_searches(self) -> bool:
        """Limit how many curves each case searches, and tell whether that leaves any out."""
        spans = tables_of(self.batch.network).parameters.degree
        self._spanning = count = int(np.count_nonzero((spans > 1)[self.selected]))
        self._searching = 0.0
        if not count:
            return False
        from yodo_cli.studies.oneway.shared import seconds_per_curve

        planned = [own for own in self._schedules if own.plan]
        each = sum(
            len(own.distinct) * seconds_per_curve(own.plan.inference) for own in planned if own.plan
        )
        needed = any(gate.column in _SEARCHED for gate in self.gates) or self.options.sort in (
            "flip",
            "swing",
        )
        most = int(time_budget(NEEDED if needed else 1) / (each or 1))
        most = max(most, 2 * self.options.top * self.batch.single)
        self._searching = (
            each * min(most, count) / max(sum(len(own.distinct) for own in planned), 1)
        )
        if most >= count:
            return False
        self._schedules = [
            replace(s, plan=s.plan and replace(s.plan, searched=most)) for s in self._schedules
        ]
        self.notices.append(
            f"Searching the curves of all {count:,} parameters that stand in several tables would "
            f"take too long, so each query has the swing and the admissible region of only its "
            f"{most:,} steepest. The others are null. Ask fewer queries, or narrow with --only."
        )
        return True

    @property
    def tables(self) -> list[str]:
        own = ["parameters", "pairs", "nodes", *["summary"] * self._summarised]
        return ["queries", "evidence", "posteriors", *own]

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"keep": "all" if self.keep is None else self.keep}

    def plans(self, monitor: Monitor) -> list[dict[str, Any]]:
        plans: list[dict[str, Any]] = []
        parameters = len(tables_of(self.batch.network).parameters)
        start = (
            0.0
            if self.batch.single
            else costs.START_SECONDS + costs.START_SECONDS_PER_PARAMETER * parameters
        )
        for own in self._schedules:
            if own.plan is None:
                continue
            series, plan, distinct = (
                own.series,
                own.plan.inference.evaluator.plan,
                len(own.distinct),
            )
            name = series.ids[0] if series.plain else series.query.target.text
            if not series.plain:
                way = (
                    "each with a plan of its own" if own.plan.alone else f"{plan.columns} at a time"
                )
                monitor.notice(
                    f"{name} has {counted(len(series.ids), 'case')}. The {distinct:,} that differ "
                    f"run {way}, on {counted(own.threads, 'thread')}."
                )
            sizes = {"memory": own.memory, "cases": len(series.ids), "distinct_cases": distinct}
            plans.append(
                describe_plan(
                    name,
                    self.batch.network,
                    own.plan.inference.evaluator,
                    own.plan.inference.reduced.connected,
                )
                | sizes
                | {"seconds": own.seconds + self._searching * distinct + start * (not plans)}
            )
        return plans

    def run(self, write: Write, monitor: Monitor, directory: Path | None) -> None:
        (self._run_one if self.batch.single else self._run_many)(write, monitor, directory)
        for summary in self.summaries if self._summarised else ():
            write("summary", partial(summary.table, self.selected))

    def _run_one(self, write: Write, monitor: Monitor, directory: Path | None) -> None:
        """Take the short cut for one query: no thread, no checkpoint, and tables on demand."""
        [answers], [own] = self.answers.series, self._schedules
        if self.options.scheduler is not None or self.options.resume:
            monitor.notice(
                "--scheduler and --resume are for batches. A single query runs here, whole."
            )
        assert own.plan is not None
        with monitor.progress("Contracting") as progress:
            inference = replace(
                own.plan.inference, resources=replace(self.resources, progress=progress)
            )
            digest = Runner(replace(own.plan, inference=inference)).one_pass(next(own.chunks()))
        self._whole = digest.whole
        self._take(answers, own, [digest], write)

    def _run_many(self, write: Write, monitor: Monitor, directory: Path | None) -> None:
        from yodo_cli.studies.oneway.checkpoints import Checkpoints

        saved = Checkpoints(directory, self.options.resume)
        total, done = sum(len(own.distinct) for own in self._schedules), 0

        def digests(own: Schedule) -> Iterator[Digest]:
            nonlocal done
            for digest in saved.digests(own, pool):
                count = len(digest.answers["ok"])
                yield digest
                del digest
                done += count
                progress(done / total)

        def eagerly(name: str, piece: Any) -> None:
            write(name, piece())

        if self.options.resume:
            monitor.notice(saved.resumption(self._schedules))
        try:
            with (
                open_pool(self.options.scheduler, monitor.notice) as pool,
                monitor.progress("Queries") as progress,
            ):
                for answers, own in zip(self.answers.series, self._schedules, strict=True):
                    self._take(answers, own, digests(own), eagerly)
        except (KeyboardInterrupt, ResourceError):
            if done:
                monitor.notice("The finished chunks are kept. Add --resume to continue from them.")
            raise

    def _take(
        self, answers: Answers, own: Schedule, digests: Iterable[Digest | PassDigest], write: Write
    ) -> None:
        """Record and write one series. A repeated case gets its lines after the first one's."""
        order = np.argsort(own.which, kind="stable")[len(own.series.faults) :]
        bounds, first = starts(own.copies), 0
        tally, impossible = Tally.empty(order[:0], len(self._gates)), [order[:0]]
        for digest in digests:
            found, last = digest.answers, first + len(digest.answers["ok"])
            cases = order[bounds[first] : bounds[last]]
            lines = own.which[cases] - first
            for case, line in zip(
                cases[~found["ok"][lines]], lines[~found["ok"][lines]], strict=True
            ):
                if (parameter := found["overflow"][line]) >= 0:
                    answers.errors[int(case)] = overflow_error(answers.network, parameter)
            impossible.append(cases[found["log10_evidence"][lines] == -np.inf])
            cases, lines = cases[found["ok"][lines]], lines[found["ok"][lines]]
            for name in ("posterior", "log10_evidence", "min_flip_distance"):
                getattr(answers, name)[cases] = found[name][lines]
            self.nearest[answers.first + cases] = found["nearest"][lines]
            if self._summarised or self._gates:
                self._offends[answers.first + cases] = digest.gates["offends"][lines]
                numbers = answers.first + order[bounds[first:last]]
                tally = tally.absorb(digest.tally.renumbered(numbers))
            for start in range(0, len(cases), own.chunk_size):
                some = cases[start : start + own.chunk_size], lines[start : start + own.chunk_size]
                for name in ("parameters", "pairs", "nodes"):
                    write(name, partial(self._table, name, answers, digest, *some))
            first = last
            # With every line kept, it is too large to hold while the next one is made.
            del digest
        self._tallies[answers] = tally
        answers.impossible(np.sort(np.concatenate(impossible)), self.resources)

    def _table(
        self, name: str, answers: Answers, digest: Digest | PassDigest, cases: Ints, lines: Ints
    ) -> pa.Table:
        """Build some cases' lines of a table. `lines` are their places in the digest."""
        if name == "parameters":
            return self._parameters(answers, digest.kept, cases, lines)
        arrays = {key: array[lines] for key, array in getattr(digest, name).items()}
        ids = take(self.answers.id_column, answers.first + cases)
        return (pairs_table if name == "pairs" else nodes_table)(answers.network, ids, arrays)

    def _parameters(self, answers: Answers, kept: Arrays, cases: Ints, lines: Ints) -> pa.Table:
        every = lines.tolist() == list(range(len(kept["parameter"])))
        columns = {name: (array if every else array[lines]).ravel() for name, array in kept.items()}
        ids, count = self.answers.id_column, kept["parameter"].shape[1]
        if len(cases) == 1:
            ids = repeated(ids.slice(answers.first + cases[0], 1), count)
        else:
            ids = take(ids, (answers.first + cases).repeat(count))
        return parameters_table(
            answers.network, answers.target.conclusion, ids, columns.pop("parameter"), columns
        )

    @cached_property
    def whole(self) -> pa.Table:
        """For a single query, the line of every selected parameter, however few are kept."""
        case = np.zeros(1, np.int64)
        return self._parameters(self.answers.series[0], self._whole, case, case)

    def top_lines(self, count: int, sort: str | None = None) -> list[Line]:
        """Rank a single query's parameters."""
        network = self.batch.network
        states = {name: len(network.nodes[at].states) for at, name in owners(network).items()}
        return ranked(self.whole, states, ORDERS[sort or self.options.sort], count).to_pylist()

    @cached_property
    def summaries(self) -> list[Summary]:
        """One for each target that has an answered query."""
        tallies = [
            reduce(add, map(self._tallies.__getitem__, t.members)) for t in self.answers.targets
        ]
        ids = self.answers.id_column
        return [Summary(*each, ids) for each in zip(self.answers.targets, tallies, strict=True)]

    def judge(self, gate: Gate, report: Report) -> Verdict:
        found = self._judge_tallies(gate) if gate in self._gates else super().judge(gate, report)
        if self.left_out and gate.column in _SEARCHED:
            return replace(found, undecided="Some swings and regions were left out, to save time.")
        if self._spanning and gate.column in OF_A_FORMULA:
            reason = "A parameter that stands in several tables has no such value."
            return replace(found, undecided=reason)
        return found

    def _judge_tallies(self, gate: Gate) -> Verdict:
        """Judge a gate on the parameters from the tallies, since only a few lines are kept."""
        if not self.summaries:
            return Verdict(gate)
        number, ids = self._gates.index(gate), self.answers.id_column
        tally, watched = reduce(add, [each.tally for each in self.summaries]), FIRST_GATE + number
        at = np.flatnonzero(tally.offences[watched])
        return verdict(
            gate,
            take(ids, np.flatnonzero(self._offends[:, number])),
            take(keys_of(self.batch.network).select(registry.KEY_COLUMNS), tally.parameters[at]),
            take(ids, tally.worst[watched, at]),
            gate.sign * tally.scores[watched, at],
            tally.offences[watched, at],
        )

    def verify(self, report: Report, progress: Progress) -> tuple[int, list[str]]:
        from yodo_cli.studies.verify.checks import mismatches

        samples, found, count = list(self._samples()), [], 0
        for done, (number, lines, differences) in enumerate(samples):
            (answers, case), [answer] = self.answers.locate(number), self.answers.lines([number])

            def step(share: float, done: int = done) -> None:
                progress((done + share) / len(samples))

            query, limit = answers.series.query_of(case), self.options.memory_limit
            differences += mismatches(self.batch.network, query, answer, lines, step, limit)
            found += [
                f"{answer['query']}: " * (not self.batch.single) + text for text in differences
            ]
            count += len(lines)
        return count, found

    def _samples(self) -> Iterator[tuple[int, list[Line], list[str]]]:
        """Give the queries to verify, with their whole lines and how those differ from the batch.

        They are the worst queries of each target's top lines, and at least one for each target.
        """
        if self.batch.single:
            yield 0, self.top_lines(self.options.verify), []
            return
        column = ORDERS[self.options.sort].column
        for summary in self.summaries:
            top, first = summary.top(self.options.sort, self.options.verify), summary.of.members[0]
            for number in {each.query for each in top} or [first.first + int(first.ok.argmax())]:
                (answers, case), chosen = (
                    self.answers.locate(number),
                    [x for x in top if x.query == number],
                )
                options = replace(self.options, keep=None, verify=0, fail_if=())
                alone = analyze_query(answers.network, answers.series.query_of(case), options).study
                lines = take(
                    alone.whole, np.searchsorted(self.selected, [x.parameter for x in chosen])
                ).to_pylist()
                differences = [
                    f"{label(line)}: {column} is {x.measure!r} here and {line[column]!r} alone."
                    for x, line in zip(chosen, lines, strict=True)
                    if line[column] is None
                    or not math.isclose(x.measure, abs(line[column]), rel_tol=1e-9, abs_tol=1e-12)
                ]
                yield number, lines, differences


def analyze_query(
    network: Network, query: Query, options: Options, monitor: Monitor | None = None
) -> Run[OneWay]:
    """Analyze one query in memory."""
    return run_in_memory(OneWay, Batch.of(network, query), options, monitor or Silent())
