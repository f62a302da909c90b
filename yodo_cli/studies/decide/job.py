"""The job of `decide`: solve the diagram for each case, and measure the parameters under it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from yodo_cli.analysis.measures import COEFFICIENT_MEASURES
from yodo_cli.engine import costs
from yodo_cli.errors import QueryError
from yodo_cli.inputs.series import Series
from yodo_cli.options import Progress
from yodo_cli.report.columns import texts
from yodo_cli.report.registry import ALL_PARAMETERS
from yodo_cli.report.verdicts import Gate
from yodo_cli.studies.chunks import CaseRows, Chunk, ChunkResult, Job, chunk_size, describe_plan
from yodo_cli.studies.decide.diagram import Diagram, DiagramModel
from yodo_cli.studies.decide.information import values_of_information
from yodo_cli.studies.decide.measures import StrategyMeasures
from yodo_cli.studies.decide.solver import Solver, search_seconds
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.decide.tables import strategy_rows
from yodo_cli.studies.gates import gates_on
from yodo_cli.studies.omissions import Reason
from yodo_cli.studies.parameter_rows import Reduction
from yodo_cli.studies.parameter_study import SWING_COLUMNS, UNPROVEN, region_gates

_PASSES_PER_PARAMETER = 8

_MOST_CASES_PER_CHUNK = 64

NOT_OPTIMAL = Reason(
    "strategy",
    "The strategy is not proven to be the best{where}: under limited recall there are too many to "
    "try. No change to one policy improves it. The admissible regions and the values of "
    "information are left out.",
)
NO_REGION = Reason(
    "region",
    "Some admissible regions are left out{where}, and are null: they would take too long or too "
    "much memory. Name the nodes that you need with {option[only]}.",
)
NO_INFORMATION = Reason(
    "information",
    "Some values of information are left out{where}, and are null: they would take too long or too "
    "much memory.",
)
NO_COEFFICIENTS = Reason(
    "curve",
    "Where the copies of a shared parameter multiply each other, its coefficients, curvature, "
    "vertex and largest slope are null.",
)
NO_SWING = Reason(
    "swing", "Some swings of shared parameters are left out{where}: they would take too long."
)
REASONS = (NOT_OPTIMAL, NO_REGION, NO_INFORMATION, NO_COEFFICIENTS, NO_SWING, UNPROVEN)


class DecideJob(Job):
    def __init__(
        self, cases: Series, model: DiagramModel, reduction: Reduction, gates: Sequence[Gate]
    ):
        self._model = model
        self._reduction = reduction
        self._gates = gates
        self._queries = len(cases.ids)
        self._first = _first_solver(model, cases)
        """The solver of the first valid case, which stands for all in predictions."""
        rows = reduction.rows_per_case + self._first.diagram.entries
        # The evaluator's own prediction would tie the chunks to the memory limit.
        seconds = (
            costs.PLAN_SECONDS_PER_CASE
            + costs.MULTIPLY_ADD_SECONDS * self._first.quick.evaluator.plan.work * self._passes
        )
        self.chunk_size = min(chunk_size(rows, seconds), _MOST_CASES_PER_CHUNK)

    @property
    def _passes(self) -> int:
        """Roughly how many passes one case takes."""
        return self._first.passes * (1 + _PASSES_PER_PARAMETER * len(self._reduction.selected))

    def fingerprint(self) -> Sequence[object]:
        return [self._reduction.selected]

    def plans(self, name: str, cases: Chunk) -> list[dict[str, Any]]:
        solver = self._first
        per_case = min(solver.quick.evaluator.least_seconds(self._passes), 2 * search_seconds())
        connected = solver.diagram.reduced.connected
        plan = describe_plan(name, self._model.network, solver.full.evaluator, connected)
        return [plan | {"policy_entries": solver.diagram.entries, "seconds": per_case * len(cases)}]

    def run(self, chunk: Chunk, progress: Progress | None = None) -> ChunkResult:
        return ChunkResult.join(map(self._solve, chunk.split(1)))

    def _solve(self, case: Chunk) -> ChunkResult:
        query = case.cases.query_of(0)
        gates = self._gates
        try:
            solver = self._first if self._reduction.single else Solver(Diagram(self._model, query))
            strategy = Strategy(solver)
            if not strategy.possible:
                return ChunkResult(self._no_answer(None))
            prove = bool(region_gates(gates))
            grid = StrategyMeasures(strategy, self._reduction, self._queries, prove)
            node, decision, value = np.reshape(list(values_of_information(strategy)), (-1, 3)).T
        except QueryError as error:
            return ChunkResult(self._no_answer(str(error)))
        result = self._reduction.reduce(grid, case, np.ones(1, bool))
        result.answers.update(
            log10_evidence=np.array([strategy.log10_evidence]),
            expected_value=np.array([strategy.value]),
            most_likely=texts([strategy.name]),
            message=texts([strategy.tie]),
        )
        rows = {table: result.rows_of(table) for table in result.rows}
        for table in rows.keys() & {"parameters", ALL_PARAMETERS}:
            rows[table] = grid.with_flip_texts(rows[table])
        rows["strategy"] = strategy_rows(strategy)
        rows["information"] = CaseRows.of_one({"node": node, "decision": decision, "value": value})

        needing_regions = region_gates(gates)
        optimal = strategy.solver.proven
        for reason, applies, blocked_gates in (
            (NOT_OPTIMAL, not optimal, {gate.text for gate in gates}),
            (NO_REGION, optimal and grid.lacks("admissible_low"), needing_regions),
            (NO_INFORMATION, optimal and np.isnan(value).any(), gates_on(gates, "information")),
            (
                NO_COEFFICIENTS,
                grid.lacks("c0"),
                gates_on(gates, "parameters", COEFFICIENT_MEASURES),
            ),
            (NO_SWING, grid.lacks("swing"), gates_on(gates, "parameters", SWING_COLUMNS)),
            (UNPROVEN, not grid.proven, needing_regions),
        ):
            if applies:
                result.omissions.add(reason, case.copies[0], case.queries[0], blocked_gates)
        return replace(result, rows=rows, notes={strategy.name: strategy.rules})

    def _no_answer(self, error: str | None) -> dict[str, Any]:
        """Give the answers of a case that has this error, or else impossible evidence."""
        unknown = np.full(1, np.nan)
        return {
            "log10_evidence": np.full(1, -np.inf),
            "error": texts([error]),
            "expected_value": unknown,
            "min_flip_distance": unknown,
            "flip_parameter": np.full(1, -1),
            **{gate.text: np.zeros(1, bool) for gate in self._reduction.gates},
        }


def _first_solver(model: DiagramModel, cases: Series) -> Solver:
    """Plan the first case that is a valid query. If none is, raise the first one's error."""
    first_error = None
    for case in range(len(cases.ids)):
        try:
            return Solver(Diagram(model, cases.query_of(case)))
        except QueryError as error:
            first_error = first_error or error
    assert first_error is not None
    raise first_error
