"""The study behind `influence`: what observing each node would do to each query's answer."""

from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np
import pyarrow as pa

from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.arrays import Bools
from yodo_cli.model.targets import MEAN
from yodo_cli.options import Options
from yodo_cli.parsing.sharing import nodes_named
from yodo_cli.report.measures import NODE_SORTS, Measure, whole_node_sort
from yodo_cli.report.pieces import Write
from yodo_cli.report.ranking import top_rows
from yodo_cli.report.registry import INFLUENCE
from yodo_cli.report.rows import rows_of_target
from yodo_cli.report.stored import Report
from yodo_cli.spelling import option
from yodo_cli.studies.answers import Answers, TargetAnswers
from yodo_cli.studies.chunks import Chunk, Columns, Job
from yodo_cli.studies.gates import gates_on
from yodo_cli.studies.influence.claims import InfluenceClaims
from yodo_cli.studies.influence.job import (
    BLOCKED,
    INFINITE,
    NO_VARIANCE,
    OVERFLOWED,
    TOO_WIDE,
    InfluenceJob,
)
from yodo_cli.studies.influence.joints import IndicatorGradients
from yodo_cli.studies.influence.rows import arcs_table, named_columns
from yodo_cli.studies.influence.summary import node_summary
from yodo_cli.studies.omissions import Reason
from yodo_cli.studies.study import Study
from yodo_cli.studies.verify.claims import Check

_MOST_HELD_ROWS = 2**18
NO_SOBOL = Reason("no_sobol", None, "That column is filled only with {option[sobol]}.")
NO_STATE = Reason("no_state", None, "That column does not exist for a mean.")


class Influence(Study):
    """Which nodes matter to each answer, and what each piece of evidence did."""

    part = INFLUENCE
    verified_noun = "node"
    reasons = (BLOCKED, OVERFLOWED, TOO_WIDE, NO_VARIANCE, INFINITE, NO_SOBOL, NO_STATE)

    def __init__(self, batch: Batch, options: Options) -> None:
        super().__init__(batch, options)
        targets = [answers.target for answers in self.answers.series]
        if any(target.utility is not None for target in targets):
            raise QueryError(
                "influence needs a target with states, and a utility has none. For what is worth "
                "learning before a decision, use yodo decide."
            )
        self._chosen = self._selected()
        rows_per_case = sum(1 + len(node.states) for node in batch.network.nodes)
        self.max_held_cases = max(_MOST_HELD_ROWS // rows_per_case, 16)
        sobol_gates = gates_on(self.gates, "influence", ["first_order", "total"])
        if sobol_gates and not options.sobol:
            self.omissions.add(NO_SOBOL, len(self.answers.ids), gates=sobol_gates)
        state_gates = gates_on(self.gates, "what_if", ["diagnostic"])
        state_gates |= gates_on(self.gates, "findings", ["weight_of_evidence"])
        if state_gates and all(target.kind == MEAN for target in targets):
            self.omissions.add(NO_STATE, len(self.answers.ids), gates=state_gates)

    def _selected(self) -> Bools:
        network = self.batch.network
        options = self.options
        chosen = np.full(len(network.nodes), not options.only)
        chosen[[node for name in options.only for node in nodes_named(network, name)]] = True
        chosen[[node for name in options.skip for node in nodes_named(network, name)]] = False
        if not chosen.any():
            raise QueryError(f"{option('only')} and {option('skip')} leave no node. Loosen them.")
        return chosen

    def job(self, cases: Chunk) -> Job:
        return InfluenceJob(self.batch.network, cases.cases, self._chosen, self.options, self.gates)

    def _gradients(self, answers: Answers) -> IndicatorGradients:
        return cast(InfluenceJob, self.job_of(answers)).gradients

    @property
    def tables(self) -> list[str]:
        return [name for name in super().tables if name != "summary" or not self.batch.single]

    def settings(self) -> dict[str, Any]:
        sort = self.options.sort if self.options.sort in NODE_SORTS else None
        return super().settings() | {"sort": sort, "sobol": self.options.sobol}

    def columns(self, table: str, answers: Answers, rows: Columns) -> dict[str, pa.Array]:
        return named_columns(self._gradients(answers), table, rows)

    def finish(self, write: Write) -> None:
        write("arcs", partial(arcs_table, self.batch.network))
        if not self.batch.single:
            for group in self.answers.targets:
                write(
                    "summary",
                    node_summary(
                        self.batch.network, group, self.answers.id_column, self._sort(group)
                    ),
                )

    def _sort(self, group: TargetAnswers) -> Measure:
        return whole_node_sort(self.options.sort, group.target.kind == MEAN)

    def checks(self, report: Report) -> Iterator[Check]:
        """Check each target's top nodes in their worst queries, and the strongest evidence."""
        for group in self.answers.targets:
            sort = self._sort(group)
            count = self.options.verify
            if self.batch.single:
                top = top_rows(report.pieces("influence"), sort, count)
            else:
                summary = rows_of_target(report.table("summary"), group.key)
                top = top_rows([summary], sort.under(f"max_{sort.column}"), count)
            by_query: dict[int, set[str]] = {}
            for row in top:
                number = self.answers.ids.index(row.get("worst_query") or row["query"])
                by_query.setdefault(number, set()).add(row["node"])
            for number, nodes in (by_query or {group.first_query: set()}).items():
                claims = InfluenceClaims(self.batch.network, *self.answers.query(number))
                yield from claims.checks(report, nodes, count)
