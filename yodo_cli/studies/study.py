"""The interface that a study implements for the driver. CONTRIBUTING.md shows how to add one."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from yodo_cli.engine import costs
from yodo_cli.engine.budget import budget
from yodo_cli.engine.inference import Resources
from yodo_cli.inputs.batch import Batch, batches_of
from yodo_cli.model.targets import MEAN, STRATEGY, Target
from yodo_cli.options import Monitor, Options
from yodo_cli.report.columns import as_arrow
from yodo_cli.report.files import joined
from yodo_cli.report.manifest import Manifest, graph_of, shared_in, source_of
from yodo_cli.report.pieces import Write
from yodo_cli.report.registry import TABLES, in_schema, tables_in
from yodo_cli.report.stored import Report
from yodo_cli.studies.answers import Answers, BatchAnswers
from yodo_cli.studies.chunks import Chunk, ChunkResult, Columns, Job
from yodo_cli.studies.gates import check_gates, parse_gates
from yodo_cli.studies.omissions import Reason
from yodo_cli.studies.verify.claims import Check


class PlannedSeries(NamedTuple):
    """What is kept of a series' job until it runs."""

    plans: list[dict[str, Any]]
    notices: list[str]
    chunk_size: int
    fingerprint: Sequence[object]


class Study(ABC):
    """One question that yodo answers, for one batch.

    A study plans a `Job` for each series, names its tables' columns, and makes claims for the
    verifier. The driver does the rest: it merges equal cases, runs chunks, saves and resumes them,
    writes the tables, judges the gates and publishes the report.
    """

    part: ClassVar[str]
    """The part of the report that it writes."""
    target: ClassVar[Target | None] = None
    """The default target, for a study that needs none from the user."""
    reasons: ClassVar[Sequence[Reason]] = ()
    """Why its values can be null or in doubt, in the order of their notices."""
    activity: ClassVar[str] = "Contracting"
    """What the progress bar of a single query says."""
    verified_noun: ClassVar[str] = "parameter"
    """What `--verify` counts."""
    max_held_cases: int | None = None
    """Set this to write the rows in the order of the cases. It is how many distinct cases may be
    held in memory until their next repeat. Cases that repeat less often are computed again."""

    def __init__(self, batch: Batch, options: Options) -> None:
        self.batch = batch
        self.options = options
        self.gates, self.notices = parse_gates(options, self.part, self.target == STRATEGY)
        self.resources = Resources(options.device, options.memory_limit)
        self.answers = BatchAnswers(batch.network, batch.series)
        check_gates(self.gates, [answers.target for answers in self.answers.series])
        self.totals = ChunkResult({})
        """The omissions and the notes of the whole batch."""
        self.omissions = self.totals.omissions
        self.planned: dict[Answers, PlannedSeries] = {}
        """The series that have a case to run."""
        self._jobs: dict[Answers, Job] = {}

    @classmethod
    def batches(cls, options: Options, monitor: Monitor) -> list[Batch]:
        """Read the networks and the cases, and put the queries to each network."""
        return batches_of(options, monitor, cls.target)

    def plan(self) -> None:
        """Plan every series, so that any refusal comes before the work. This needs no JAX.

        A batch can have hundreds of series. Only as many jobs are kept as fit in an eighth of the
        free memory, and the others are planned again just before they run.
        """
        spare_bytes = 0
        if len(self.answers.series) > 1:
            spare_bytes = budget(self.options.memory_limit).free // 8
        for answers in self.answers.series:
            if self.max_held_cases is not None:
                answers.merge_at_most(self.max_held_cases)
            if not len(answers.distinct):
                continue
            job = self.job(answers.distinct)
            series = answers.series
            name = series.ids[0] if series.plain else series.query.target.text
            sizes = {"cases": len(series.ids), "distinct_cases": len(answers.distinct)}
            plans = [sizes | plan for plan in job.plans(name, answers.distinct)]
            notices = job.plan_notices(series)
            self.planned[answers] = PlannedSeries(plans, notices, job.chunk_size, job.fingerprint())
            spare_bytes -= costs.BYTES_PER_STEP * sum(plan["steps"] for plan in plans)
            if spare_bytes > 0 or not self._jobs:
                self._jobs[answers] = job

    def job_of(self, answers: Answers) -> Job:
        """Give a planned series' job, which is held until `release`."""
        if answers not in self._jobs:
            self._jobs[answers] = self.job(answers.distinct)
        return self._jobs[answers]

    def release(self, answers: Answers) -> None:
        del self._jobs[answers]

    @abstractmethod
    def job(self, cases: Chunk) -> Job:
        """Plan for the distinct cases of one series."""

    @property
    def tables(self) -> list[str]:
        """The names of the report tables that the study writes."""
        return [table.name for table in tables_in(self.part)]

    def table(self, name: str, answers: Answers, rows: Columns, ids: pa.Array) -> pa.Table:
        """Build a piece of a table from a job's rows, and the id of each row's query."""
        schema = TABLES[self.part, name].schema
        if not len(ids):
            return joined([], schema)
        return in_schema(schema, {"query": ids} | self.columns(name, answers, rows))

    def columns(self, table: str, answers: Answers, rows: Columns) -> dict[str, pa.Array]:
        """Turn a job's rows into a table's columns. Override this to decode numbers into names."""
        return {name: as_arrow(values) for name, values in rows.items()}

    def finish(self, write: Write) -> None:  # noqa: B027
        """Write the tables that follow from all cases together, such as a summary."""

    @abstractmethod
    def checks(self, report: Report) -> Iterator[Check]:
        """Say what pgmpy should confirm about the top rows of the report."""

    def plans(self) -> list[dict[str, Any]]:
        """Describe the work, as `--dry-run` prints it."""
        return [dict(plan) for series in self.planned.values() for plan in series.plans]

    def fingerprint(self) -> Sequence[object]:
        """List what all results depend on, besides the network and the queries."""
        settings = {name: value for name, value in self.settings().items() if name != "format"}
        return [type(self).__name__, settings, self.gates]

    def settings(self) -> dict[str, Any]:
        """Give the options that shaped the numbers, for the manifest."""
        options = self.options
        nodes = self.batch.network.nodes
        means = [answers.target for answers in self.answers.series if answers.target.kind == MEAN]
        return {
            "only": list(options.only),
            "skip": list(options.skip),
            "skip_certain": options.skip_certain,
            "spread": options.spread,
            "format": options.format,
            "keep": "all",
            "sort": options.sort,
            "values": {nodes[mean.nodes[0]].name: mean.numerator for mean in means if mean.nodes},
        }

    def manifest(self) -> Manifest:
        """Describe the part, so that it can be ranked and plotted without the network."""
        network = self.batch.network
        targets = [
            {
                **group.key,
                "nodes": [network.nodes[node].name for node in group.target.nodes],
                "range": group.target.range,
                "queries": [
                    (member.first, member.first + len(member.series.ids))
                    for member in group.members
                ],
            }
            for group in self.answers.targets
        ]
        return {
            "network": source_of(network),
            "options": self.settings() | {"normalize": False, **network.read_options},
            "findings": self._observed_states(),
            "targets": targets,
            "notices": [*self.batch.notices, *self.notices],
            "left_out": self.omissions.counts(),
            "single": self.batch.single,
            "shared": shared_in(network),
            "graph": graph_of(network),
        }

    def _observed_states(self) -> dict[str, str | None]:
        """Name each node that any query observes, with its state if all queries agree on one."""
        # By node and state. Soft evidence has the state None.
        uses: defaultdict[int, Counter[int | None]] = defaultdict(Counter)
        queries = 0
        for answers in self.answers.series:
            choices, codes = answers.series.coded(answers.series.runnable)
            queries += len(codes)
            counts = np.bincount(codes[codes >= 0], minlength=len(choices))
            for finding, count in zip(choices, counts.tolist(), strict=True):
                uses[finding.node][finding.state] += count
        observed = {}
        for position, by_state in uses.items():
            node = self.batch.network.nodes[position]
            state = next((state for state, count in by_state.items() if count == queries), None)
            observed[node.name] = None if state is None else node.states[state]
        return observed
