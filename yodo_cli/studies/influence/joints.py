"""Plan and run the cases of a series: side by side on shared plans, or each on its own."""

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
    """The findings of some cases."""

    choices: list[Finding]
    choice: Ints
    """[node, case]: a position in `choices`, or -1."""
    likelihoods: Floats
    """[state, case], each node's with a top of 1."""
    top: Floats
    """[node, case]: what they were divided by."""
    certain: Bools
    """[node, case]: whether one state is left."""

    @cached_property
    def found(self) -> Bools:
        return self.choice >= 0


@dataclass(frozen=True, eq=False)
class Joints:
    """What the engine gives for some cases. An impossible one has a posterior of zeros."""

    known: CaseEvidence
    joint: Floats
    """[outcome, state, case], as `measure` takes it."""
    posterior: Floats
    log10_evidence: Floats
    connected: Bools
    blocked: Bools
    """[node, case]: whether it lies below a node that cannot be evaluated."""
    overflowed: Bools
    """[node, case]: whether its finding is so unlikely that the other states' joints do not fit."""

    @classmethod
    def gathered(cls, known: CaseEvidence, parts: Sequence[tuple[Ints, "Joints"]]) -> "Joints":
        """Put together the joints of some cases each, which come with their positions."""
        if len(parts) == 1:
            return parts[0][1]
        order = np.argsort(np.concatenate([positions for positions, _ in parts]))
        arrays = {
            name: np.concatenate([getattr(part, name) for _, part in parts], axis=-1)[..., order]
            for name in vars(parts[0][1]).keys() - {"known"}
        }
        return cls(known=known, **arrays)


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
        each = sum(
            e.plan.seconds / e.width + costs.PLAN_SECONDS_PER_CASE * self.alone
            for e in self.evaluators
        )
        return each * len(self.cases)

    @property
    def unfit(self) -> list[int]:
        """The nodes that could be evaluated, and that no plan covers."""
        indicators = self.indicators
        covered = {at for e in self.evaluators for at in indicators.covered(e.graph).tolist()}
        return [
            n
            for at, n in enumerate(indicators.nodes)
            if not (at in covered or n in indicators.blocked)
        ]


class IndicatorGradients:
    """The work for one series. Making it needs no JAX."""

    def __init__(
        self, network: Network, series: Series, counted: Bools, patient: bool, resources: Resources
    ) -> None:
        """Plan for the nodes that are `counted`, on [node of the network], and for the findings."""
        self.network, self.series, self.resources = network, series, resources
        self._tables, self._target = query_tables(network, series.query)
        query, self._patient = series.query, patient
        found = {*series.nodes, *(finding.node for finding in query.evidence)}
        has_table = [node.table is not None for node in network.nodes]
        counted = counted & has_table
        self.nodes = sorted({*np.flatnonzero(counted).tolist(), *found} - {*query.target.nodes})
        self.counted: Bools = counted[self.nodes]
        """[node]: whether it has lines even in a case that does not observe it."""
        self.forced: Bools = self._tables.sizes[self.nodes] == 0
        """[node]: whether its finding sets it, as with an intervention or a decision."""
        self.states = StateAxis(np.array([self._tables.cards[n] for n in self.nodes], np.int64))
        outcomes, lines = len(query.target.outcomes), len(self.states.node) + 1
        self.chunk_size = max(_CHUNK_NUMBERS // (lines * max(outcomes, 4)), 1)
        self.chunk_size -= self.chunk_size % next(w for w in WIDTHS if w <= self.chunk_size)
        per_case = lines * (costs.JOINT_NUMBER_BYTES * outcomes + costs.ROW_BYTES)
        held = min(self.chunk_size, len(series.ids)) * per_case
        held += costs.VALUE_BYTES * len(self._tables.values)
        self.budget: Budget = budget(resources.memory_limit, held)
        self._decisions = [not has_table[node] for node in series.nodes]
        self.blocks = {
            pattern: self._fastest(cases) for pattern, cases in self.by_pattern(series).items()
        }

    def by_pattern(self, series: Series) -> dict[bytes, Ints]:
        """Group cases by the decisions that they fix, since each pattern needs other plans."""
        fixed = series.codes[:, self._decisions] >= 0
        if not fixed.size:
            return {b"": np.arange(len(fixed))}
        patterns, which = np.unique(fixed, return_inverse=True, axis=0)
        return {p.tobytes(): np.flatnonzero(which.ravel() == n) for n, p in enumerate(patterns)}

    def _fastest(self, cases: Ints) -> CaseGroup:
        """Share the plans, unless findings that vary make them far wider than any case needs."""
        try:
            shared = self._block(self.series, cases)
        except ResourceError:
            if len(cases) == 1:
                raise
            shared = None
        if shared and (
            len(cases) == 1
            or not (shared.seconds > len(cases) * costs.PLAN_SECONDS_PER_CASE or shared.unfit)
        ):
            return shared
        counts = (self.series.codes[cases] >= 0).sum(axis=1)
        try:
            samples = [self._block(self.series, cases[[at]]) for at in {0, int(counts.argmax())}]
        except ResourceError:
            if shared is None:
                raise
            return shared
        alone = replace(max(samples, key=lambda each: each.seconds), cases=cases, alone=True)
        complete = shared and len(shared.unfit) <= len(alone.unfit)
        return shared if shared and complete and shared.seconds < alone.seconds else alone

    def _block(self, series: Series, cases: Ints) -> CaseGroup:
        choices, codes = series.coded(cases)
        same = (codes == codes[0]).all(axis=0) & (codes[0] >= 0)
        states = {choices[at].node: choices[at].state for at in codes[0, same].tolist()}
        fixed = {node: state for node, state in states.items() if state is not None}
        weighted = frozenset(finding.node for finding in choices).difference(fixed)
        indicators = EvidenceIndicators(
            self._tables, self._target, self.nodes, self.states, fixed, weighted
        )
        most = next(width for width in WIDTHS if width <= min(len(cases), self.chunk_size))
        # A case that runs beside others costs about a third of one that runs alone.
        grouping = Grouping(indicators, self.budget, len(cases) / min(most, 3), self._patient)
        plans = grouping.plans([node for node in self.nodes if node not in indicators.blocked])
        evaluators = [
            Evaluator(p, self.budget, self.resources.device, Workload(most)) for p in plans
        ]
        return CaseGroup(cases, indicators, evaluators)

    def joints(self, series: Series, progress: Progress | None) -> Joints:
        """Run some of the distinct cases."""
        parts = []
        for pattern, cases in self.by_pattern(series).items():
            block = self.blocks[pattern]
            for some in cases[:, None] if block.alone else [cases]:
                planned = self._block(series, some) if block.alone else block
                parts.append((some, self._joints(planned, self.known(series, some), progress)))
        known = parts[0][1].known if len(parts) == 1 else self.known(series, series.runnable)
        return Joints.gathered(known, parts)

    def _joints(self, block: CaseGroup, known: CaseEvidence, progress: Progress | None) -> Joints:
        """Run each plan of a block on some cases."""
        indicators, count = block.indicators, known.choice.shape[1]
        outcomes = len(self.series.query.target.outcomes)
        joint = np.full((outcomes, len(self.states.node), count), np.nan)
        posterior, log10_evidence = np.zeros((outcomes, count)), np.zeros(count)
        values = partial(indicators.values, known.likelihoods)
        for number, evaluator in enumerate(block.evaluators):
            step = progress and partial(_within, progress, number, len(block.evaluators))
            entries = indicators.entries(evaluator.graph)
            for evaluation in evaluator.passes(count, values, progress=step):
                if not number:
                    posterior[:, evaluation.columns] = evaluation.posterior
                    log10_evidence[evaluation.columns] = evaluation.log10_evidence
                if len(entries) and evaluation.possible.any():
                    for outcome, gradient in enumerate(evaluation.gradients(np.eye(outcomes))):
                        joint[outcome, entries, evaluation.columns] = gradient
            if len(block.evaluators) > 1:
                # The budget allows for one plan at a time.
                evaluator.close()
            if not posterior.any():
                break
        log10_evidence = np.where(known.found.any(axis=0), log10_evidence, 0)
        log10_evidence += np.log10(known.top).sum(axis=0)
        blocked = np.array([node in indicators.blocked for node in self.nodes], bool)
        # An open decision may follow what it knows, so nothing below it counts as d-separated.
        connected = indicators.connected(known.found, known.certain) | blocked[:, None]
        overflowed = self.states.fold(joint.max(axis=0), np.fmax) > 1e300
        joint[:, self.states.spread(overflowed)] = np.nan
        blocked = blocked[:, None].repeat(count, axis=1)
        return Joints(known, joint, posterior, log10_evidence, connected, blocked, overflowed)

    def known(self, series: Series, cases: Ints) -> CaseEvidence:
        choices, codes = series.coded(cases)
        states, (case, column) = self.states, np.nonzero(codes >= 0)
        chosen = codes[case, column]
        node = np.searchsorted(self.nodes, [finding.node for finding in choices])[chosen]
        choice = np.full((len(self.nodes), len(cases)), -1)
        choice[node, case] = chosen
        # The last place serves the nodes without a finding.
        top = np.array([*(max(finding.weights) for finding in choices), 1.0])[choice]
        certain = np.array([*(finding.state is not None for finding in choices), False])[choice]
        weights = np.array([weight for finding in choices for weight in finding.weights])
        firsts, cards = starts([len(finding.weights) for finding in choices]), states.cards[node]
        likelihoods = np.ones((len(states.node), len(cases)))
        places = ranges(states.bounds[node], cards), case.repeat(cards)
        likelihoods[places] = weights[ranges(firsts[chosen], cards)]
        return CaseEvidence(choices, choice, likelihoods / states.spread(top), top, certain)


def _within(progress: Progress, number: int, count: int, share: float) -> None:
    progress((number + share) / count)
