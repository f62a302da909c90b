"""Run a study and publish its part of a report. No study writes a report's files itself.

A study that answers queries goes through `run_and_publish`, which plans, runs, verifies, judges the
gates, plots and publishes. Tables that were computed in any other way go through `reserve_part`.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.engine.budget import require_time
from yodo_cli.engine.evaluator import load_engine
from yodo_cli.errors import QueryError, ReportError, ResourceError, YodoError
from yodo_cli.inputs.batch import Batch
from yodo_cli.inputs.series import Series
from yodo_cli.options import Monitor, Options
from yodo_cli.report.directory import Staging, staged, table_files
from yodo_cli.report.keys import keys_of
from yodo_cli.report.manifest import MANIFEST, Manifest
from yodo_cli.report.registry import ALL_PARAMETERS, KEY_COLUMNS, TABLES
from yodo_cli.report.runs import Run
from yodo_cli.report.stored import Report, open_parts
from yodo_cli.report.verdicts import Gate, Verdict
from yodo_cli.report.writing import Sink
from yodo_cli.spelling import option
from yodo_cli.studies.case_loop import run_cases
from yodo_cli.studies.judging import judge_table, verdict
from yodo_cli.studies.study import Study
from yodo_cli.text import counted

PlotPage = Callable[[Mapping[str, Report], Callable[[str], Path]], list[str]]
"""Takes a report's parts and a function from a file's name to its path. It plots the page and the
charts, and returns the names of their files."""


class ReservedPart:
    """A part of a report whose files are reserved. Nothing is replaced before `publish`."""

    def __init__(self, staging: Staging, part: str, files: Mapping[str, str], format: str) -> None:
        self._staging = staging
        self._part = part
        self._files = files
        self._format = format

    def path(self, table: str) -> Path:
        """Give the place that a table's file has once the part is published."""
        return self._staging.directory / self._files[table]

    def write(self, table: str, pieces: Iterable[pa.Table]) -> None:
        """Write a table. If the registry declares no schema for it, its first piece gives one."""
        pieces = iter(pieces)
        schema = TABLES[self._part, table].schema
        if schema is None:
            first = next(pieces)
            schema = first.schema
            pieces = chain([first], pieces)
        with self._staging.writer(self._files[table], schema, self._format) as writer:
            for piece in pieces:
                writer.write(piece)

    def publish(self, manifest: Manifest) -> None:
        """Replace the part with the tables that were written, and with these manifest fields."""
        self._staging.publish(self._part, manifest)


@contextmanager
def reserve_part(
    out: str | os.PathLike[str], part: str, tables: Sequence[str], format: str
) -> Iterator[ReservedPart]:
    """Enter this before the work starts: it fails at once if the tables cannot be written."""
    files = _files_of(part, tables, format)
    with staged(out, files) as staging:
        yield ReservedPart(staging, part, dict(zip(tables, files, strict=True)), format)


def _files_of(part: str, tables: Sequence[str], format: str) -> list[str]:
    return table_files([TABLES[part, table].stem for table in tables], format)


def planned(study_type: type[Study], batch: Batch, options: Options) -> Study:
    """Make a study and plan it. This raises `ResourceError` if it does not fit."""
    study = study_type(batch, options)
    study.plan()
    return study


def run_in_memory(study_type: type[Study], batch: Batch, options: Options, monitor: Monitor) -> Run:
    """Run a study, and keep its tables in memory."""
    study = planned(study_type, batch, options)
    _require_time(study)
    run = _run(study, None, monitor)
    _refuse_if_unanswered([batch], [run])
    return run


def run_and_publish(
    study_type: type[Study],
    batches: Sequence[Batch],
    options: Options,
    monitor: Monitor,
    plot_page: PlotPage | None,
) -> list[Run]:
    """Run a study on each network, and replace its part of the reports once all have run."""
    if batches[0].folder and (options.out / MANIFEST).exists():
        monitor.notice(
            f"Each network's report goes in its own folder in {options.out}. The earlier report in "
            f"{options.out} itself stays, and is what other commands read there."
        )
    with ExitStack() as stack:
        stagings = [
            stack.enter_context(staged(options.out / batch.folder, [])) for batch in batches
        ]
        studies = [planned(study_type, batch, options) for batch in batches]
        for study, staging in zip(studies, stagings, strict=True):
            _require_time(study)
            staging.reserve(_files_of(study.part, study.tables, options.format))
            if plot_page is not None:
                staging.reserve(["report.html"])
        runs = [
            _run(study, staging, monitor) for study, staging in zip(studies, stagings, strict=True)
        ]
        _refuse_if_unanswered(batches, runs)
        if plot_page is not None:
            for run, staging in zip(runs, stagings, strict=True):
                run.plotted = _plot_page(run.report, staging, plot_page)
        for run, staging in zip(runs, stagings, strict=True):
            staging.publish(study_type.part, run.report.manifest)
    return runs


def dry_run(
    study_type: type[Study], batches: Sequence[Batch], options: Options, monitor: Monitor
) -> tuple[list[dict[str, Any]], YodoError | None]:
    """Plan without running. Give the plans, and the error that some or all queries would meet."""
    studies = [planned(study_type, batch, options) for batch in batches]
    plans = [plan for study in studies for plan in study.plans()]
    for study in studies:
        plan_notices = (notice for series in study.planned.values() for notice in series.notices)
        for notice in dict.fromkeys([*study.notices, *plan_notices]):
            monitor.notice(notice)
    try:
        for study in studies:
            _require_time(study)
    except ResourceError as refusal:
        return plans, refusal
    faults = [
        f"{study.answers.ids[query]}: {error}"
        for study in studies
        for query, error in study.answers.errors.items()
    ]
    if not faults:
        return plans, None
    heading = f"{counted(len(faults), 'query', 'queries')} cannot be run."
    return plans, QueryError("\n  ".join([heading, *faults[:10]]))


def _require_time(study: Study) -> None:
    """Refuse a batch that would take too long on this machine. A cluster may be of any size."""
    if not study.batch.single and study.options.scheduler is None:
        seconds = sum(plan["seconds"] for plan in study.plans())
        what = f"These {len(study.answers.ids):,} queries"
        advice = (
            f"Split the batch, narrow it with {option('only')}, or run it on a cluster with "
            f"{option('scheduler')}."
        )
        require_time(seconds, what, advice)


def _run(study: Study, staging: Staging | None, monitor: Monitor) -> Run:
    batch, answers = study.batch, study.answers
    directory = staging.directory if staging else None
    load_engine()
    with Sink(study.part, study.tables, staging, study.options.format) as sink:
        run_cases(study, sink.write, monitor, directory)
        study.finish(sink.write)
        for name, build in answers.pieces():
            sink.write(name, build)
    study.notices += study.omissions.notices(study.reasons, None if batch.single else answers.ids)
    for notice in study.notices:
        monitor.notice(notice)
    sources = sink.sources()
    all_parameters = sources.pop(ALL_PARAMETERS, None)
    report = Report(study.part, directory, study.manifest, sources, all_parameters=all_parameters)
    verified = None
    if study.options.verify and answers.targets:
        from yodo_cli.studies.verify.verifier import verify

        with monitor.progress("Verifying") as progress:
            count = verify(
                study.checks(report), not batch.single, study.options.memory_limit, progress
            )
        verified = count, study.verified_noun
    errors = [(answers.ids[query], error) for query, error in answers.errors.items()]
    verdicts = [_judge(study, gate, report) for gate in study.gates]
    return Run(batch.name, batch.folder, report, len(answers.ids), errors, verdicts, verified)


def _judge(study: Study, gate: Gate, report: Report) -> Verdict:
    """Judge a gate on every row, kept or not. A value that is unknown lets no gate pass."""
    judged = [answers for answers in study.planned if gate.text in answers.worst]
    if judged:
        worst = reduce(add, [answers.worst[gate.text] for answers in judged])
        queries = [
            answers.first + answers.cases_of(answers.results[gate.text]) for answers in judged
        ]
        keys = keys_of(study.batch.network).select(KEY_COLUMNS)
        result = verdict(gate, worst, keys, study.answers.ids, np.concatenate(queries))
    else:
        result = judge_table(gate, report)
    undecided = study.omissions.undecided(gate, study.reasons)
    return replace(result, undecided=undecided or result.undecided)


def _plot_page(report: Report, staging: Staging, plot_page: PlotPage) -> list[Path]:
    """Plot the new part together with the others that the directory holds."""
    others = [part for part, name in TABLES if name == "queries" and part != report.part]
    with ExitStack() as opened:
        parts = {report.part: report}
        with suppress(ReportError):
            parts |= opened.enter_context(open_parts(staging.directory, others))
        return [staging.directory / name for name in plot_page(parts, staging.page_path)]


def _refuse_if_unanswered(batches: Sequence[Batch], runs: Sequence[Run]) -> None:
    """Raise the first error if no query has an answer, so that the earlier report stays.

    An impossible --given is the usual cause. With cases or a sweep, the errors are the report.
    """
    all_plain = all(
        series.plain for batch in batches for series in batch.series if isinstance(series, Series)
    )
    if all_plain and all(len(run.errors) == run.queries for run in runs):
        raise runs[0].errors[0][1]
