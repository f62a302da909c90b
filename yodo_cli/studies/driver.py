"""The one path of every study that answers queries: plan, run, verify, judge, draw, publish."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from yodo_cli.engine.budget import require_time
from yodo_cli.errors import QueryError, ReportError, ResourceError, YodoError
from yodo_cli.inputs.batch import Batch
from yodo_cli.inputs.series import Series
from yodo_cli.options import Monitor, Options
from yodo_cli.report.directory import Staging, staged, table_files
from yodo_cli.report.keys import keys_of
from yodo_cli.report.manifest import MANIFEST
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

Draw = Callable[[Mapping[str, Report], Callable[[str], Path]], list[str]]
"""Draws a report's parts into the files that a function names, and gives their names."""


def planned(kind: type[Study], batch: Batch, options: Options) -> Study:
    """Make a study and plan it. This raises `ResourceError` if it does not fit."""
    study = kind(batch, options)
    study.plan()
    return study


def run_in_memory(kind: type[Study], batch: Batch, options: Options, monitor: Monitor) -> Run:
    """Run a study, and keep its tables in memory."""
    study = planned(kind, batch, options)
    _require_time(study)
    run = _run(study, None, monitor)
    _refuse_if_unanswered([batch], [run])
    return run


def run_and_publish(
    kind: type[Study],
    batches: Sequence[Batch],
    options: Options,
    monitor: Monitor,
    draw: Draw | None,
) -> list[Run]:
    """Run a study on each network, and replace its part of the reports once all have run."""
    if batches[0].folder and (options.out / MANIFEST).exists():
        monitor.notice(
            f"Each network's report goes in its own folder in {options.out}. The earlier report in "
            f"{options.out} itself stays, and is what other commands read there."
        )
    with ExitStack() as stack:
        stagings = [stack.enter_context(staged(options.out / b.folder, [])) for b in batches]
        studies = [planned(kind, batch, options) for batch in batches]
        for study, staging in zip(studies, stagings, strict=True):
            _require_time(study)
            stems = [TABLES[study.part, name].stem for name in study.tables]
            staging.reserve(table_files(stems, options.format))
            if draw is not None:
                staging.reserve(["report.html"])
        runs = [_run(*each, monitor) for each in zip(studies, stagings, strict=True)]
        _refuse_if_unanswered(batches, runs)
        if draw is not None:
            for run, staging in zip(runs, stagings, strict=True):
                run.drawn = _plot_page(run.report, staging, draw)
        for run, staging in zip(runs, stagings, strict=True):
            staging.publish(kind.part, run.report.manifest)
    return runs


def dry_run(
    kind: type[Study], batches: Sequence[Batch], options: Options, monitor: Monitor
) -> tuple[list[dict[str, Any]], YodoError | None]:
    """Plan without running. Give the plans, and the error that some or all queries would meet."""
    studies = [planned(kind, batch, options) for batch in batches]
    plans = [plan for study in studies for plan in study.plans()]
    for study in studies:
        of_plans = (notice for series in study.planned.values() for notice in series.notices)
        for notice in dict.fromkeys([*study.notices, *of_plans]):
            monitor.notice(notice)
    try:
        for study in studies:
            _require_time(study)
    except ResourceError as refusal:
        return plans, refusal
    faults = [f"{s.answers.ids[at]}: {e}" for s in studies for at, e in s.answers.errors.items()]
    heading = f"{counted(len(faults), 'query', 'queries')} cannot be run."
    return plans, QueryError("\n  ".join([heading, *faults[:10]])) if faults else None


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
        queries = [each.first + each.cases_of(each.results[gate.text]) for each in judged]
        keys = keys_of(study.batch.network).select(KEY_COLUMNS)
        result = verdict(gate, worst, keys, study.answers.ids, np.concatenate(queries))
    else:
        result = judge_table(gate, report)
    undecided = study.omissions.undecided(gate, study.reasons)
    return replace(result, undecided=undecided or result.undecided)


def _plot_page(report: Report, staging: Staging, draw: Draw) -> list[Path]:
    """Plot the new part together with the others that the directory holds."""
    others = [part for part, name in TABLES if name == "queries" and part != report.part]
    with ExitStack() as opened:
        parts = {report.part: report}
        with suppress(ReportError):
            parts |= opened.enter_context(open_parts(staging.directory, others))
        return [staging.directory / name for name in draw(parts, staging.page_path)]


def _refuse_if_unanswered(batches: Sequence[Batch], runs: Sequence[Run]) -> None:
    """Keep a report of nothing but errors, as for an impossible --given, from replacing another."""
    series = [each for batch in batches for each in batch.series if isinstance(each, Series)]
    if all(each.plain for each in series) and all(len(r.errors) == r.queries for r in runs):
        raise runs[0].errors[0][1]
