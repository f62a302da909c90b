"""The job of `influence`: differentiate by the evidence indicators, and measure every node."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from yodo_cli.engine.inference import Resources
from yodo_cli.errors import QueryError
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import Bools, Floats
from yodo_cli.model.network import Network
from yodo_cli.options import Options, Progress
from yodo_cli.report.verdicts import Gate
from yodo_cli.spelling import option
from yodo_cli.studies.chunks import Chunk, ChunkResult, Job, describe_plan
from yodo_cli.studies.influence.joints import IndicatorGradients
from yodo_cli.studies.influence.rows import TABLES, CaseMeasures
from yodo_cli.studies.influence.sobol import Sobol
from yodo_cli.studies.influence.summary import node_worst_cases
from yodo_cli.studies.omissions import Omissions, Reason
from yodo_cli.text import listing

_MISSING = "It is missing from some rows: see the notices."
TOO_WIDE = Reason(
    "too_wide",
    "To observe {names} would take too much time or memory, so those numbers are null. Raise "
    "{option[memory_limit]}, or name the nodes that you need with {option[only]}, which waits "
    "for them.",
    _MISSING,
)
BLOCKED = Reason(
    "blocked",
    "The numbers of {names} are null: they depend on a decision that is left open, or on a node "
    "without a table. Fix each decision with {option[given]}.",
    _MISSING,
)
OVERFLOWED = Reason(
    "overflowed",
    "The other findings give that on {names} a probability below 1e-300, too small to work with, "
    "so its numbers are null. Check for a faulty reading.",
    _MISSING,
)
NO_VARIANCE = Reason(
    "no_variance", "The Sobol indices are null where there is no input, or none moves the answer."
)
INFINITE = Reason("infinite", None, "It is infinite for {names}, which the report stores as null.")


class InfluenceJob(Job):
    def __init__(
        self,
        network: Network,
        cases: Series,
        chosen: Bools,
        options: Options,
        gates: Sequence[Gate],
    ) -> None:
        """`chosen` marks the nodes that `--only` and `--skip` leave."""
        self._network = network
        self._chosen = chosen
        self._gates = gates
        self._has_only = bool(options.only)
        self._with_sobol = options.sobol
        self._resources = Resources(options.device, options.memory_limit)
        selected = np.ones_like(chosen) if options.sobol else chosen
        self.gradients = IndicatorGradients(
            network, cases, selected, self._has_only, self._resources
        )
        self.chunk_size = self.gradients.chunk_size
        self._first_sobol = None
        if options.sobol:
            self._first_sobol = self._sobol(cases, 0, np.ones(len(cases.query.target.outcomes)))

    def plans(self, name: str, cases: Chunk) -> list[dict[str, Any]]:
        plans = []
        for group in self.gradients.groups.values():
            count = len(group.evaluators)
            for number, evaluator in enumerate(group.evaluators, 1):
                title = f"{name}, group {number} of {count}" if count > 1 else name
                plan = describe_plan(title, self._network, evaluator)
                plan |= {
                    "cases": int(cases.copies[group.cases].sum()),
                    "distinct_cases": len(group.cases),
                }
                plans.append(plan | {"seconds": replace(group, evaluators=[evaluator]).seconds})
        if self._first_sobol is not None:
            for evaluator in self._first_sobol.evaluators:
                plan = describe_plan(f"{name}, Sobol indices", self._network, evaluator)
                plans.append(plan | {"seconds": evaluator.plan.seconds * len(cases)})
        return plans

    def fingerprint(self) -> Sequence[object]:
        """A higher memory limit may cover nodes that a stopped run had to leave null."""
        return [group.too_wide for group in self.gradients.groups.values()]

    def plan_notices(self, series: Series) -> list[str]:
        too_wide = dict.fromkeys(
            node for group in self.gradients.groups.values() for node in group.too_wide
        )
        expected = Omissions()
        if too_wide:
            expected.add(TOO_WIDE, 1, details=[self._network.nodes[node].name for node in too_wide])
        return expected.notices([TOO_WIDE], None)

    def run(self, chunk: Chunk, progress: Progress | None = None) -> ChunkResult:
        joints = self.gradients.joints(chunk.cases, progress)
        measured = CaseMeasures(self.gradients, joints)
        omissions = Omissions()
        if self._with_sobol:
            self._add_sobol(chunk, measured, omissions)
        self._note_nulls(chunk, measured, omissions)
        log10_evidence = np.where(measured.possible, joints.log10_evidence, -np.inf)
        return ChunkResult(
            answers={"posterior": joints.posterior.T, "log10_evidence": log10_evidence},
            rows={table: measured.rows(table) for table in TABLES},
            worst=node_worst_cases(measured, chunk),
            omissions=omissions,
        )

    def _sobol(self, cases: Series, case: int, posterior: Floats) -> Sobol:
        """Plan the indices of a case's unobserved roots, or of the nodes of --only."""
        query = cases.query_of(case)
        gradients = self.gradients
        nodes = self._network.nodes
        observed = {finding.node for finding in query.evidence}
        inputs = [
            node
            for node in compress(gradients.nodes, gradients.selected)
            if self._chosen[node] and node not in observed
            if self._has_only or not nodes[node].parents
        ]
        [pattern] = gradients.by_pattern(replace(cases, codes=cases.codes[[case]]))
        unknown = gradients.groups[pattern].indicators.blocked
        if blocked := [nodes[node].name for node in inputs if node in unknown]:
            raise QueryError(
                f"{listing(blocked)} cannot be an input of {option('sobol', True)} while a "
                "decision above it is open, or a node above it has no table. Fix each decision "
                f"with {option('given')}."
            )
        query = replace(query, target=query.target.with_most_likely_state(posterior))
        return Sobol(self._network, query, inputs, self._resources)

    def _add_sobol(self, chunk: Chunk, measured: CaseMeasures, omissions: Omissions) -> None:
        """Add the columns `first_order` and `total` to the measures, a case at a time."""
        columns = measured.measures.influence
        target = chunk.cases.query.target
        first, total = np.full((2, *measured.joints.connected.shape), np.nan)
        low, high = target.range
        # The plan from before the run serves if it is for the only case, and the same target state.
        planned = len(self.gradients.series.ids) == 1 and target.numerator is not None
        for case in np.flatnonzero(measured.possible).tolist():
            posterior = measured.joints.posterior[:, case]
            sobol = self._first_sobol if planned else None
            if sobol is None:
                sobol = self._sobol(chunk.cases, case, posterior)
            variance, total_effects = sobol.variances(posterior)
            if variance > 0:
                inputs = np.searchsorted(self.gradients.nodes, list(total_effects))
                reduction = columns["variance_reduction"][inputs, case] / (high - low) ** 2
                first[inputs, case] = reduction / variance
                total[inputs, case] = np.array(list(total_effects.values())) / variance
            else:
                omissions.add(NO_VARIANCE, chunk.copies[case], chunk.queries[case])
        columns |= {"first_order": np.minimum(first, 1), "total": np.minimum(total, 1)}

    def _note_nulls(self, chunk: Chunk, measured: CaseMeasures, omissions: Omissions) -> None:
        """Record the values that exist but are null, and the gates that they might offend."""
        joints = measured.joints
        missing = measured.missing
        # The masks have the axes [node, case].
        infinite = np.zeros_like(missing)
        gates_on_infinite = set()
        gates_on_missing = set()
        for gate in self._gates:
            if gate.table not in TABLES or gate.column not in measured.columns(gate.table):
                continue
            case, position = measured.positions(gate.table)
            node = self.gradients.states.node[position] if gate.table == "what_if" else position
            values = measured.columns(gate.table)[gate.column][position, case]
            if (np.isnan(values) & missing[node, case]).any():
                gates_on_missing.add(gate.text)
            offending = np.isinf(values) & gate.offended_by(values)
            if offending.any():
                gates_on_infinite.add(gate.text)
                infinite[node[offending], case[offending]] = True

        for reason, marked, gates in (
            (INFINITE, infinite, gates_on_infinite),
            (BLOCKED, missing & joints.blocked, gates_on_missing),
            (OVERFLOWED, missing & ~joints.blocked & joints.overflowed, gates_on_missing),
            (TOO_WIDE, missing & ~joints.blocked & ~joints.overflowed, gates_on_missing),
        ):
            if marked.any():
                cases = np.flatnonzero(marked.any(axis=0))
                nodes = [
                    self.gradients.nodes[index] for index in np.flatnonzero(marked.any(axis=1))
                ]
                omissions.add(
                    reason,
                    queries=chunk.copies[cases].sum(),
                    first_query=chunk.queries[cases[0]],
                    gates=gates,
                    details=[self._network.nodes[node].name for node in nodes],
                )
