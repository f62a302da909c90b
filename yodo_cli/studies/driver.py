"""The one path of every study that answers queries: plan, run, verify, judge, draw, publish."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from yodo_cli.engine.evaluator import Evaluator
from yodo_cli.engine.inference import Resources
from yodo_cli.errors import QueryError, ReportError, VerificationError
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.network import Network
from yodo_cli.model.targets import MEAN, STRATEGY, Target
from yodo_cli.options import Monitor, Options, Progress
from yodo_cli.report.directory import Staging, staged, table_files
from yodo_cli.report.manifest import MANIFEST, Manifest, graph_of, shared_in, source_of
from yodo_cli.report.registry import TABLES, tables_in
from yodo_cli.report.stored import Report, open_parts
from yodo_cli.report.writing import Sink, Write
from yodo_cli.studies.answers import Answers, BatchAnswers
from yodo_cli.studies.gates import Gate, Verdict, check_gates, judge_table, parse_gates
from yodo_cli.text import counted

Draw = Callable[[Mapping[str, Report], Callable[[str], Path]], list[str]]
"""Draws a report's parts into the files that a function names, and gives their names."""


class Study(ABC):
    """One question that yodo answers, for one batch.

    Making one plans the work, needs no JAX, and raises `ResourceError` if it does not fit.
    """

    part: ClassVar[str]
    """The part of the report that it writes."""
    line_noun: ClassVar[str] = "parameter"
    """What the lines that it ranks and verifies are about."""
    target: ClassVar[Target | None] = None
    """What it asks of every network, if the user does not say."""
    answers_kind: ClassVar[type[Answers]] = Answers

    def __init__(self, batch: Batch, options: Options) -> None:
        self.batch, self.options = batch, options
        self.gates, self.notices = parse_gates(options, self.part, self.target == STRATEGY)
        self.resources = Resources(options.device, options.memory_limit)
        self.answers = BatchAnswers(batch.network, batch.series, self.answers_kind)
        check_gates(self.gates, [each.target for each in self.answers.series])

    @property
    def tables(self) -> list[str]:
        """The names of those that it writes."""
        return [table.name for table in tables_in(self.part)]

    @abstractmethod
    def plans(self, monitor: Monitor) -> list[dict[str, Any]]:
        """Describe the work for `--dry-run`, each entry as `describe_plan` does."""

    @abstractmethod
    def run(self, write: Write, monitor: Monitor, directory: Path | None) -> None:
        """Fill in `answers`, and write the study's own tables. Add to `notices` what is left out.

        `directory` is the report's, where it has one.
        """

    @abstractmethod
    def verify(self, report: Report, progress: Progress) -> tuple[int, list[str]]:
        """Recompute the top lines with pgmpy. Give their number, and each mismatch in words."""

    def judge(self, gate: Gate, report: Report) -> Verdict:
        """Judge a gate from the written table. Override this where that is not all there is."""
        return judge_table(gate, report)

    def settings(self) -> dict[str, Any]:
        """Give the options that shaped the numbers, for the manifest."""
        o = self.options
        selection = {"only": list(o.only), "skip": list(o.skip), "skip_certain": o.skip_certain}
        means = (each.target for each in self.answers.series if each.target.kind == MEAN)
        values = {self.batch.network.nodes[t.nodes[0]].name: t.numerator for t in means if t.nodes}
        shape = {"spread": o.spread, "format": o.format, "keep": "all", "sort": o.sort}
        return selection | shape | {"values": values}

    def manifest(self) -> Manifest:
        """Describe the part, so that it can be ranked and drawn without the network."""
        network = self.batch.network
        targets = [
            {
                **each.key,
                "nodes": [network.nodes[node].name for node in each.target.nodes],
                "range": each.target.range,
                "queries": [(a.first, a.first + len(a.series.ids)) for a in each.members],
            }
            for each in self.answers.targets
        ]
        return {
            "network": source_of(network),
            "options": self.settings() | {"normalize": False, **network.read_options},
            "findings": self._findings(),
            "targets": targets,
            "notices": [*self.batch.notices, *self.notices],
            "shared": shared_in(network),
            "graph": graph_of(network),
        }

    def _findings(self) -> dict[str, str | None]:
        """Name each node that any query observes, with its state if they all agree on one."""
        nodes, seen, count = self.batch.network.nodes, dict[int, dict[int | None, int]](), 0
        for answers in self.answers.series:
            choices, codes = answers.series.coded(answers.series.runnable)
            uses, count = np.bincount(codes[codes >= 0], minlength=len(choices)), count + len(codes)
            for finding, used in zip(choices, uses.tolist(), strict=True):
                own = seen.setdefault(finding.node, {})
                own[finding.state] = own.get(finding.state, 0) + used
        agreed = {n: next((s for s in own if own[s] == count), None) for n, own in seen.items()}
        return {nodes[n].name: None if s is None else nodes[n].states[s] for n, s in agreed.items()}


S = TypeVar("S", bound=Study)


@dataclass(eq=False)
class Run(Generic[S]):
    """A study that has finished."""

    study: S
    report: Report
    verdicts: list[Verdict]
    verified: int | None
    """How many lines pgmpy has confirmed, if it was asked to."""
    drawn: list[Path] = field(default_factory=list)
    """The page, and then the chart files."""


def run_in_memory(kind: type[S], batch: Batch, options: Options, monitor: Monitor) -> Run[S]:
    """Run a study, and keep its tables in memory."""
    run = _run(kind(batch, options), None, monitor)
    _refuse_if_unanswered([run])
    return run


def run_and_publish(
    kind: type[S], batches: Sequence[Batch], options: Options, monitor: Monitor, draw: Draw | None
) -> list[Run[S]]:
    """Run a study on each network, and replace its part of the reports once all have run."""
    if batches[0].folder and (options.out / MANIFEST).exists():
        monitor.notice(
            f"Each network's report goes in its own folder in {options.out}. The earlier report in "
            f"{options.out} itself stays, and is what other commands read there."
        )
    with ExitStack() as stack:
        stagings = [stack.enter_context(staged(options.out / b.folder, [])) for b in batches]
        studies = [kind(batch, options) for batch in batches]
        for study, staging in zip(studies, stagings, strict=True):
            stems = [TABLES[study.part, name].stem for name in study.tables]
            staging.reserve(table_files(stems, options.format) + ["report.html"] * bool(draw))
        runs = [_run(*each, monitor) for each in zip(studies, stagings, strict=True)]
        _refuse_if_unanswered(runs)
        for run, staging in zip(runs, stagings, strict=True) if draw else ():
            assert draw is not None
            others = [part for part, name in TABLES if name == "queries" and part != kind.part]
            with ExitStack() as opened:
                parts = {kind.part: run.report}
                with suppress(ReportError):
                    parts |= opened.enter_context(open_parts(staging.directory, others))
                run.drawn = [staging.directory / name for name in draw(parts, staging.page_path)]
        for run, staging in zip(runs, stagings, strict=True):
            staging.publish(kind.part, run.report.manifest)
    return runs


def _run(study: S, staging: Staging | None, monitor: Monitor) -> Run[S]:
    directory = staging.directory if staging else None
    with Sink(study.part, study.tables, staging, study.options.format) as sink:
        study.run(sink.write, monitor, directory)
        for name, build in study.answers.pieces():
            sink.write(name, build)
    for notice in study.notices:
        monitor.notice(notice)
    report, verified = Report(study.part, directory, study.manifest, sink.sources()), None
    if study.options.verify and study.answers.targets:
        with monitor.progress("Verifying") as progress:
            verified, mismatches = study.verify(report, progress)
        if mismatches:
            heading = "pgmpy disagrees, so no report was written."
            raise VerificationError("\n  ".join([heading, *mismatches]))
    return Run(study, report, [study.judge(gate, report) for gate in study.gates], verified)


def _refuse_if_unanswered(runs: Sequence[Run[S]]) -> None:
    """Keep a report of nothing but errors, as for an impossible --given, from replacing another."""
    answers = [run.study.answers for run in runs]
    plain = all(each.series.plain for own in answers for each in own.series)
    if plain and all(len(own.errors) == len(own.ids) for own in answers):
        raise answers[0].errors[0]


def dry_run(
    kind: type[Study], batches: Sequence[Batch], options: Options, monitor: Monitor
) -> tuple[list[dict[str, Any]], QueryError | None]:
    """Plan without running. Give the plans, and an error if some queries cannot be run."""
    studies = [kind(batch, options) for batch in batches]
    faults = [f"{s.answers.ids[at]}: {e}" for s in studies for at, e in s.answers.errors.items()]
    heading = f"{counted(len(faults), 'query', 'queries')} cannot be run."
    error = QueryError("\n  ".join([heading, *faults[:10]])) if faults else None
    return [plan for study in studies for plan in study.plans(monitor)], error


def describe_plan(
    name: str, network: Network, evaluator: Evaluator, connected: Collection[int] | None = None
) -> dict[str, Any]:
    """Give a plan's figures, as `--dry-run --json` prints them.

    `connected` are the variables that are not d-separated from the target: by default, all.
    """
    plan, nodes = evaluator.plan, range(len(network.nodes))
    variables = {variable for family in plan.graph.families for variable in family}
    kept = [node for node in nodes if node in variables and network.nodes[node].table is not None]
    return {
        "query": name,
        "tables": len(nodes),
        "tables_kept": len(kept),
        "tables_connected": len(kept if connected is None else set(connected) & set(nodes)),
        "steps": len(plan.tree.path),
        "width": plan.tree.width,
        "work": plan.work,
        "slices": plan.slices,
        "seconds": plan.seconds,
        "memory": evaluator.memory,
        "memory_limit": evaluator.budget.limit,
    }
