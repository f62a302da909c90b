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
        self._network, self._chosen, self._gates = network, chosen, gates
        self._named, self._with_sobol = bool(options.only), options.sobol
        self._resources = Resources(options.device, options.memory_limit)
        counted = np.ones_like(chosen) if options.sobol else chosen
        self.passes = IndicatorGradients(network, cases, counted, self._named, self._resources)
        self.chunk_size = self.passes.chunk_size
        self._first_sobol = None
        if options.sobol:
            self._first_sobol = self._sobol(cases, 0, np.ones(len(cases.query.target.outcomes)))

    def plans(self, name: str, cases: Chunk) -> list[dict[str, Any]]:
        plans = []
        for block in self.passes.blocks.values():
            count = len(block.evaluators)
            for number, evaluator in enumerate(block.evaluators, 1):
                title = f"{name}, group {number} of {count}" if count > 1 else name
                plan = describe_plan(title, self._network, evaluator)
                plan |= {
                    "cases": int(cases.copies[block.cases].sum()),
                    "distinct_cases": len(block.cases),
                }
                plans.append(plan | {"seconds": replace(block, evaluators=[evaluator]).seconds})
        if self._first_sobol is not None:
            for evaluator in self._first_sobol.evaluators:
                plan = describe_plan(f"{name}, Sobol indices", self._network, evaluator)
                plans.append(plan | {"seconds": evaluator.plan.seconds * len(cases)})
        return plans

    def plan_notices(self, series: Series) -> list[str]:
        unfit = dict.fromkeys(node for block in self.passes.blocks.values() for node in block.unfit)
        expected = Omissions()
        if unfit:
            expected.add(TOO_WIDE, 1, details=[self._network.nodes[node].name for node in unfit])
        return expected.notices([TOO_WIDE], None)

    def run(self, chunk: Chunk, progress: Progress | None = None) -> ChunkResult:
        joints = self.passes.joints(chunk.cases, progress)
        lines, omissions = CaseMeasures(self.passes, joints), Omissions()
        if self._with_sobol:
            self._add_sobol(chunk, lines, omissions)
        self._note_nulls(chunk, lines, omissions)
        log10_evidence = np.where(lines.possible, joints.log10_evidence, -np.inf)
        return ChunkResult(
            answers={"posterior": joints.posterior.T, "log10_evidence": log10_evidence},
            rows={table: lines.rows(table) for table in TABLES},
            worst=node_worst_cases(lines, chunk),
            omissions=omissions,
        )

    def _sobol(self, cases: Series, case: int, posterior: Floats) -> Sobol:
        """Plan the indices of a case's unobserved roots, or of the nodes of --only."""
        query, passes, nodes = cases.query_of(case), self.passes, self._network.nodes
        observed = {finding.node for finding in query.evidence}
        inputs = [
            node
            for node in compress(passes.nodes, passes.counted)
            if self._chosen[node] and node not in observed
            if self._named or not nodes[node].parents
        ]
        [pattern] = passes.by_pattern(replace(cases, codes=cases.codes[[case]]))
        unknown = passes.blocks[pattern].indicators.blocked
        if blocked := [nodes[node].name for node in inputs if node in unknown]:
            raise QueryError(
                f"{listing(blocked)} cannot be an input of {option('sobol', True)} while a "
                "decision above it is open, or a node above it has no table. Fix each decision "
                f"with {option('given')}."
            )
        query = replace(query, target=query.target.settled(posterior))
        return Sobol(self._network, query, inputs, self._resources)

    def _add_sobol(self, chunk: Chunk, lines: CaseMeasures, omissions: Omissions) -> None:
        columns, target = lines.measures.influence, chunk.cases.query.target
        first, total = np.full((2, *lines.joints.connected.shape), np.nan)
        low, high = target.range
        planned = len(self.passes.series.ids) == 1 and target.numerator is not None
        for case in np.flatnonzero(lines.possible).tolist():
            posterior = lines.joints.posterior[:, case]
            sobol = self._first_sobol if planned else None
            variance, explained = (sobol or self._sobol(chunk.cases, case, posterior)).variances(
                posterior
            )
            if variance > 0:
                inputs = np.searchsorted(self.passes.nodes, list(explained))
                reduction = columns["variance_reduction"][inputs, case] / (high - low) ** 2
                first[inputs, case] = reduction / variance
                total[inputs, case] = np.array(list(explained.values())) / variance
            else:
                omissions.add(NO_VARIANCE, chunk.copies[case], chunk.queries[case])
        columns |= {"first_order": np.minimum(first, 1), "total": np.minimum(total, 1)}

    def _note_nulls(self, chunk: Chunk, lines: CaseMeasures, omissions: Omissions) -> None:
        """Record the values that exist but are null, and the gates that they might offend."""
        joints, missing = lines.joints, lines.missing
        # The masks have the axes [node, case].
        infinite = np.zeros_like(missing)
        gates_on_infinite, gates_on_missing = set(), set()
        for gate in self._gates:
            if gate.table not in TABLES or gate.column not in lines.columns(gate.table):
                continue
            case, position = lines.places(gate.table)
            node = self.passes.states.node[position] if gate.table == "what_if" else position
            values = lines.columns(gate.table)[gate.column][position, case]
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
                nodes = [self.passes.nodes[index] for index in np.flatnonzero(marked.any(axis=1))]
                omissions.add(
                    reason,
                    queries=chunk.copies[cases].sum(),
                    first_query=chunk.queries[cases[0]],
                    gates=gates,
                    details=[self._network.nodes[node].name for node in nodes],
                )
