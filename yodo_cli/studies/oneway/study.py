"""The study behind `analyze`: every parameter's sensitivity function, for each query."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from yodo_cli.analysis.measures import COEFFICIENT_MEASURES
from yodo_cli.engine import costs
from yodo_cli.engine.budget import NEEDED_PART_MULTIPLE, time_budget
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.tables import parameters_of
from yodo_cli.options import Monitor, Options, Silent
from yodo_cli.report.columns import Row
from yodo_cli.report.measures import FLIP, SWING
from yodo_cli.report.runs import Run
from yodo_cli.studies.chunks import Chunk, Job
from yodo_cli.studies.driver import run_in_memory
from yodo_cli.studies.gates import gates_on
from yodo_cli.studies.omissions import Reason
from yodo_cli.studies.oneway.job import OneWayJob, Searches, higher_degree_count
from yodo_cli.studies.parameter_claims import probability_claims
from yodo_cli.studies.parameter_study import SWING_COLUMNS, UNPROVEN, ParameterStudy, region_gates
from yodo_cli.studies.verify.claims import Check, answer_check

NOT_SEARCHED = Reason(
    "region",
    "Searching the functions of all parameters that stand in several tables would take too long, "
    "so each query has the swing and the admissible region of only {names}. The others are "
    "null. Ask fewer queries, or narrow with {option[only]}.",
    "Some swings and regions were left out, to save time.",
)
NO_FORMULA = Reason("curve", None, "A parameter that stands in several tables has no such value.")


class OneWay(ParameterStudy):
    reasons = (NOT_SEARCHED, UNPROVEN, NO_FORMULA)

    def __init__(self, batch: Batch, options: Options) -> None:
        super().__init__(batch, options)
        self._searches = Searches(proving=region_gates(self.gates))
        self._seconds_per_curve: dict[Chunk, float] = {}
        """For each series, to search one parameter in all its distinct cases."""

    def job(self, cases: Chunk) -> Job:
        job = OneWayJob(cases.cases, self.reduction, self.resources, self._searches)
        self._seconds_per_curve[cases] = 0.0
        if self.batch.network.shared:
            from yodo_cli.studies.oneway.curves import seconds_per_curve

            self._seconds_per_curve[cases] = len(cases) * seconds_per_curve(job.plan.inference)
        return job

    def fingerprint(self) -> Sequence[object]:
        return [*super().fingerprint(), self._searches.most]

    def plan(self) -> None:
        super().plan()
        if count := higher_degree_count(self.reduction):
            formula_gates = gates_on(self.gates, "parameters", COEFFICIENT_MEASURES)
            self.omissions.add(NO_FORMULA, len(self.answers.ids), gates=formula_gates)
            self._limit_searches(count)

    def _limit_searches(self, count: int) -> None:
        """Limit how many of the `count` functions of a degree above 1 each case searches."""
        seconds = sum(self._seconds_per_curve.values())
        gates = region_gates(self.gates) | gates_on(self.gates, "parameters", SWING_COLUMNS)
        needed = gates or self.reduction.sort in (FLIP, SWING)
        most = int(time_budget(NEEDED_PART_MULTIPLE if needed else 1) / (seconds or 1))
        if self.batch.single:
            most = max(most, 2 * self.options.top)
        if most < count:
            self._searches.most = most
            detail = f"its {most:,} steepest of {count:,}"
            self.omissions.add(NOT_SEARCHED, len(self.answers.ids), 0, gates, [detail])

    def plans(self) -> list[dict[str, Any]]:
        plans = super().plans()
        searched = min(self._searches.most, higher_degree_count(self.reduction))
        for plan, seconds in zip(plans, self._seconds_per_curve.values(), strict=True):
            plan["seconds"] += searched * seconds
        if plans and not self.batch.single:
            parameters = len(parameters_of(self.batch.network))
            plans[0]["seconds"] += (
                costs.START_SECONDS + costs.START_SECONDS_PER_PARAMETER * parameters
            )
        return plans

    def claims(self, query: Query, answer: Row, rows: Sequence[Row]) -> Iterator[Check]:
        network = self.batch.network
        yield answer_check(network, query, answer)
        for row in rows:
            yield Check(answer["query"], partial(probability_claims, network, query, answer, row))


def analyze_query(
    network: Network, query: Query, options: Options, monitor: Monitor | None = None
) -> Run:
    """Analyze one query in memory."""
    return run_in_memory(OneWay, Batch.of(network, query), options, monitor or Silent())
