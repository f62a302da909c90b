"""Compute P(outcome, state of each node, evidence) for the cases of a series.

The cases run as the columns of shared plans, or each on plans of its own if that is faster.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from yodo_cli.analysis.influence.measures import StateAxis
from yodo_cli.engine import costs
from yodo_cli.engine.budget import Budget, budget
from yodo_cli.engine.evaluator import WIDTHS, Evaluator, Workload
from yodo_cli.engine.inference import Resources
from yodo_cli.errors import ResourceError
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import Bools, Floats, Ints, ranges, starts
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.model.query import query_tables
from yodo_cli.options import Progress
from yodo_cli.studies.influence.groups import Grouping
from yodo_cli.studies.influence.indicators import EvidenceIndicators

_CHUNK_NUMBERS = 2**18
"""On [outcome, state, case]. It bounds the memory of the results on their way to disk."""


@dataclass(frozen=True, eq=False)
class CaseEvidence:
    """The evidence of some cases."""

    choices: list[Finding]
    choice: Ints
    """[node, case]: a position in `choices`, or -1."""
    likelihoods: Floats
    """[state, case], each node's with a maximum of 1."""
    largest: Floats
    """[node, case]: the largest likelihood as given, by which they were divided."""
    hard: Bools
    """[node, case]: whether one state is left."""

    @cached_property
    def observed(self) -> Bools:
        return self.choice >= 0


@dataclass(frozen=True, eq=False)
class Joints:
    """What the engine gives for some cases. An impossible one has a posterior of zeros."""

    evidence: CaseEvidence
    joint: Floats
    """[outcome, state, case], as `measure` takes it."""
    posterior: Floats
    log10_evidence: Floats
    connected: Bools
    blocked: Bools
    """[node, case]: whether it lies below a node that cannot be evaluated."""
    overflowed: Bools
    """[node, case]: whether its evidence is so unlikely that the other states' joints overflow."""

    @classmethod
    def gathered(cls, evidence: CaseEvidence, parts: Sequence[tuple[Ints, "Joints"]]) -> "Joints":
        """Join the results for several subsets of the cases, each given with its positions."""
        order = np.argsort(np.concatenate([positions for positions, _ in parts]))
        arrays = {
            name: np.concatenate([getattr(part, name) for _, part in parts], axis=-1)[..., order]
            for name in vars(parts[0][1]).keys() - {"evidence"}
        }
        return cls(evidence=evidence, **arrays)


@dataclass(frozen=True, eq=False)
class CaseGroup:
    """Cases that leave the same decisions open, with the plans of all or of a sample."""

    cases: Ints
    indicators: EvidenceIndicators
    evaluators: list[Evaluator]
    alone: bool = False
    """Each case gets plans of its own."""

    @property
    def seconds(self) -> float:
        planning = costs.PLAN_SECONDS_PER_CASE if self.alone else 0.0
        per_case = sum(
            evaluator.plan.seconds / evaluator.width + planning for evaluator in self.evaluators
        )
        return per_case * len(self.cases)

    @property
    def too_wide(self) -> list[int]:
        """The nodes that could be evaluated, and that no plan covers."""
        indicators = self.indicators
        covered = {
            position
            for evaluator in self.evaluators
            for position in indicators.covered(evaluator.graph).tolist()
        }
        return [
            node
            for position, node in enumerate(indicators.nodes)
            if not (position in covered or node in indicators.blocked)
        ]


class IndicatorGradients:
    """The work for one series. Constructing it needs no JAX."""

    def __init__(
        self,
        network: Network,
        series: Series,
        selected: Bools,
        unlimited: bool,
        resources: Resources,
    ) -> None:
        """Plan for the nodes that are `selected`, on [node of the network], and the observed."""
        self.network = network
        self.series = series
        self.resources = resources
        self._tables, self._target = query_tables(network, series.query)
        self._unlimited = unlimited
        query = series.query
        observed = {*series.nodes, *(finding.node for finding in query.evidence)}
        has_table = [node.table is not None for node in network.nodes]
        selected = selected & has_table
        self.nodes = sorted({*np.flatnonzero(selected).tolist(), *observed} - {*query.target.nodes})
        self.selected: Bools = selected[self.nodes]
        """[node]: whether it has rows even in a case that does not observe it."""
        self.forced: Bools = self._tables.sizes[self.nodes] == 0
        """[node]: whether its evidence sets it, as with an intervention or a decision."""
        self.states = StateAxis(
            np.array([self._tables.cards[node] for node in self.nodes], np.int64)
        )
        outcomes = len(query.target.outcomes)
        rows = len(self.states.node) + 1
        self.chunk_size = max(_CHUNK_NUMBERS // (rows * max(outcomes, 4)), 1)
        self.chunk_size -= self.chunk_size % next(
            width for width in WIDTHS if width <= self.chunk_size
        )
        per_case = rows * (costs.JOINT_NUMBER_BYTES * outcomes + costs.ROW_BYTES)
        held_bytes = min(self.chunk_size, len(series.ids)) * per_case
        held_bytes += costs.VALUE_BYTES * len(self._tables.values)
        self.budget: Budget = budget(resources.memory_limit, held_bytes)
        self._decisions = [not has_table[node] for node in series.nodes]
        self.groups = {
            pattern: self._fastest(cases) for pattern, cases in self.by_pattern(series).items()
        }

    def by_pattern(self, series: Series) -> dict[bytes, Ints]:
        """Group cases by the decisions that they fix, since each pattern needs other plans."""
        fixed = series.codes[:, self._decisions] >= 0
        if not fixed.size:
            return {b"": np.arange(len(fixed))}
        patterns, inverse = np.unique(fixed, return_inverse=True, axis=0)
        return {
            pattern.tobytes(): np.flatnonzero(inverse.ravel() == number)
            for number, pattern in enumerate(patterns)
        }

    def _fastest(self, cases: Ints) -> CaseGroup:
        """Share the plans, unless evidence that varies makes them far wider than any case needs."""
        try:
            shared = self._plan_group(self.series, cases)
        except ResourceError:
            if len(cases) == 1:
                raise
            shared = None
        if shared:
            beats_planning = shared.seconds <= len(cases) * costs.PLAN_SECONDS_PER_CASE
            if len(cases) == 1 or (beats_planning and not shared.too_wide):
                return shared
        counts = (self.series.codes[cases] >= 0).sum(axis=1)
        try:
            samples = [
                self._plan_group(self.series, cases[[case]]) for case in {0, int(counts.argmax())}
            ]
        except ResourceError:
            if shared is None:
                raise
            return shared
        alone = replace(max(samples, key=lambda sample: sample.seconds), cases=cases, alone=True)
        complete = shared and len(shared.too_wide) <= len(alone.too_wide)
        return shared if shared and complete and shared.seconds < alone.seconds else alone

    def _plan_group(self, series: Series, cases: Ints) -> CaseGroup:
        choices, codes = series.coded(cases)
        same = (codes == codes[0]).all(axis=0) & (codes[0] >= 0)
        states = {choices[code].node: choices[code].state for code in codes[0, same].tolist()}
        fixed = {node: state for node, state in states.items() if state is not None}
        soft_evidence = frozenset(finding.node for finding in choices).difference(fixed)
        indicators = EvidenceIndicators(
            self._tables, self._target, self.nodes, self.states, fixed, soft_evidence
        )
        most = next(width for width in WIDTHS if width <= min(len(cases), self.chunk_size))
        # A case that runs beside others costs about a third of one that runs alone.
        grouping = Grouping(indicators, self.budget, len(cases) / min(most, 3), self._unlimited)
        plans = grouping.plans([node for node in self.nodes if node not in indicators.blocked])
        evaluators = [
            Evaluator(plan, self.budget, self.resources.device, Workload(most)) for plan in plans
        ]
        return CaseGroup(cases, indicators, evaluators)

    def joints(self, series: Series, progress: Progress | None) -> Joints:
        """Run some of the distinct cases."""
        parts = []
        for pattern, cases in self.by_pattern(series).items():
            group = self.groups[pattern]
            subsets = list(cases[:, None]) if group.alone else [cases]
            for subset in subsets:
                planned = self._plan_group(series, subset) if group.alone else group
                evidence = self.evidence(series, subset)
                parts.append((subset, self._joints(planned, evidence, progress)))
        if len(parts) == 1:
            [(_, joints)] = parts
            return joints
        return Joints.gathered(self.evidence(series, series.runnable), parts)

    def _joints(
        self, group: CaseGroup, evidence: CaseEvidence, progress: Progress | None
    ) -> Joints:
        """Run each plan of a group on some cases."""
        indicators = group.indicators
        count = evidence.choice.shape[1]
        outcomes = len(self.series.query.target.outcomes)
        joint = np.full((outcomes, len(self.states.node), count), np.nan)
        posterior = np.zeros((outcomes, count))
        log10_evidence = np.zeros(count)
        values = partial(indicators.values, evidence.likelihoods)
        for number, evaluator in enumerate(group.evaluators):
            step = progress and partial(_report_part, progress, number, len(group.evaluators))
            entries = indicators.entries(evaluator.graph)
            for evaluation in evaluator.passes(count, values, progress=step):
                if not number:
                    posterior[:, evaluation.columns] = evaluation.posterior
                    log10_evidence[evaluation.columns] = evaluation.log10_evidence
                if len(entries) and evaluation.possible.any():
                    for outcome, gradient in enumerate(evaluation.gradients(np.eye(outcomes))):
                        joint[outcome, entries, evaluation.columns] = gradient
            if len(group.evaluators) > 1:
                # The budget allows for one plan at a time.
                evaluator.close()
            if not posterior.any():
                break
        log10_evidence = np.where(evidence.observed.any(axis=0), log10_evidence, 0)
        log10_evidence += np.log10(evidence.largest).sum(axis=0)
        blocked = np.array([node in indicators.blocked for node in self.nodes], bool)
        # An open decision may follow what it knows, so nothing below it counts as d-separated.
        connected = indicators.connected(evidence.observed, evidence.hard) | blocked[:, None]
        overflowed = self.states.reduce(joint.max(axis=0), np.fmax) > 1e300
        joint[:, self.states.expand(overflowed)] = np.nan
        blocked = blocked[:, None].repeat(count, axis=1)
        return Joints(evidence, joint, posterior, log10_evidence, connected, blocked, overflowed)

    def evidence(self, series: Series, cases: Ints) -> CaseEvidence:
        choices, codes = series.coded(cases)
        states = self.states
        case, column = np.nonzero(codes >= 0)
        chosen = codes[case, column]
        node = np.searchsorted(self.nodes, [finding.node for finding in choices])[chosen]
        choice = np.full((len(self.nodes), len(cases)), -1)
        choice[node, case] = chosen
        # The last element serves the choice -1, of a node without evidence.
        largest = np.array([*(max(finding.weights) for finding in choices), 1.0])[choice]
        hard = np.array([*(finding.state is not None for finding in choices), False])[choice]
        weights = np.array([weight for finding in choices for weight in finding.weights])
        firsts = starts([len(finding.weights) for finding in choices])
        cards = states.cards[node]
        likelihoods = np.ones((len(states.node), len(cases)))
        state = ranges(states.bounds[node], cards)
        likelihoods[state, case.repeat(cards)] = weights[ranges(firsts[chosen], cards)]
        return CaseEvidence(choices, choice, likelihoods / states.expand(largest), largest, hard)


def _report_part(progress: Progress, number: int, count: int, fraction: float) -> None:
    """Report the progress of one of `count` equal parts as progress of the whole."""
    progress((number + fraction) / count)
