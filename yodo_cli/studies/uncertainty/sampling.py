"""Plan one query's Monte Carlo samples, and run them through the engine a block at a time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from yodo_cli.analysis.formulas import difference
from yodo_cli.analysis.uncertainty.dirichlet import Dirichlet
from yodo_cli.analysis.uncertainty.sobol import Groups, Indices, Moments, change
from yodo_cli.analysis.uncertainty.spread import Spread, spread
from yodo_cli.engine import costs
from yodo_cli.engine.budget import require_time
from yodo_cli.engine.evaluator import Evaluator, Posteriors, Workload
from yodo_cli.engine.inference import Resources, likelihoods, log10_scale, plan_query
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.spelling import option
from yodo_cli.studies.chunks import power_of_two

MOST_LOST = 0.01
"""The fraction of samples that may be left out because the evidence is impossible in them."""

_BLOCK = 64
_BLOCK_ENTRIES = 2**20
"""The most samples in a block, and entries in all of them. A seed's numbers depend on these."""
_RAREST = 190
"""Orders of magnitude. Where a sample or a swap makes the evidence this much rarer, the terms that
have underflowed may decide the answer."""


@dataclass(frozen=True, eq=False)
class Design:
    """All that the queries of a run share, and that a worker on another machine needs."""

    network: Network
    sizes: Floats
    """[row_id]: N, or NaN for a row that is held at its nominal values."""
    samples: int
    seed: int
    level: float
    resources: Resources


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the samples say about one query."""

    posterior: Floats
    """At the nominal values. All 0 if the evidence is impossible there."""
    log10_evidence: float
    linear_sd: float = np.nan
    sparse: Ints | None = None
    """The parameters that matter although most of their samples are almost 0, the worst first."""
    used: int = 0
    """How many samples have an answer."""
    spread: Spread | None = None
    """None if too few samples have an answer."""
    conclusion_holds: float = np.nan
    groups: tuple[Ints, Ints] | None = None
    """The `row_id` of each sampled row, and their nodes. Together they are the indices' axis."""
    indices: Indices | None = None
    effective_pairs: float = 0.0
    lost_swaps: int = 0
    """The most pairs that any index which is not null has lost to impossible evidence."""


class Sampling:
    """One query's plan. It needs no JAX, and raises `ResourceError` if it does not fit."""

    def __init__(self, design: Design, query: Query) -> None:
        self.design = design
        runs = math.ceil(design.samples / 8)
        inference = plan_query(design.network, query, design.resources, runs)
        graph = inference.evaluator.graph
        self.dirichlet = Dirichlet(inference.reduced.tables, graph, design.sizes)
        self.groups = Groups(self.dirichlet)
        # A block holds whole pairs.
        self.block = min(_BLOCK, power_of_two(max(_BLOCK_ENTRIES // len(graph.values), 2)))
        self.blocks = (design.samples + self.block - 1) // self.block
        self.inference = replace(inference, evaluator=self._for_blocks(inference.evaluator))
        self.threads = self.inference.evaluator.threads
        advice = (
            f"Lower {option('samples')}, or hold some CPTs fixed with {option('only')} or "
            f"{option('skip')}."
        )
        require_time(self.seconds, f"{design.samples:,} Monte Carlo samples of this query", advice)

    def _for_blocks(self, evaluator: Evaluator) -> Evaluator:
        """Size the evaluator for blocks of samples, which several threads may run."""
        graph = evaluator.graph
        samples = self.design.samples
        per_sample = costs.SAMPLED_ENTRY_BYTES * graph.gradient_size
        per_block = self.block * (per_sample + costs.VALUE_BYTES * len(graph.values))
        answers = costs.SAMPLED_ANSWER_BYTES * samples
        advice = f"lower {option('samples')}" if answers > per_block else None
        evaluator.budget.require(answers + per_block, f"Taking {samples:,} samples", advice)
        workload = Workload(self.block, threads=self.blocks, bytes_per_thread=per_block)
        return evaluator.resized(
            workload, evaluator.budget.reserving(answers + per_block), gradients=2
        )

    @cached_property
    def seconds(self) -> float:
        """Predict the time. It counts one core, so that every machine refuses the same jobs."""
        plan = self.inference.evaluator.plan
        once = replace(plan, gradients=0).seconds
        passes = (plan.seconds + once * len(self.groups.nonlinear)) / plan.columns
        return self.design.samples * (
            passes + costs.SAMPLED_ENTRY_SECONDS * len(self.dirichlet.terms)
        )


@dataclass(frozen=True, eq=False)
class SampleBlock:
    """Some pairs of samples, with their answers. Each array's last axis is [sample]."""

    sampled: Floats
    posterior: Floats
    log10_evidence: Floats
    answered: Bools
    swapped: Floats
    """[side, group, sample]: the answer and its complement with one group from the partner."""
    valid: Bools
    """[group, sample]: whether that is known."""


class BlockSums(NamedTuple):
    """What is kept of a block."""

    answers: Floats
    holding: int
    """In how many samples the nominal conclusion holds."""
    moments: Moments


class Sampler:
    """A compiled plan. Several threads may run blocks on it at once."""

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling
        self._design = sampling.design
        inference = sampling.inference
        self._evaluator = inference.evaluator
        self._likelihoods = likelihoods(inference.query)
        nominal = inference.evaluate()
        self._posterior = nominal.posterior[:, 0]
        self.log10_evidence = float(nominal.log10_evidence[0])
        self.possible = bool(nominal.possible[0])
        self.target = inference.query.target.with_most_likely_state(self._posterior)
        self.answer_pair = self.target.fractions @ self._posterior
        gradients = nominal.gradients(self.target.fractions)
        self._gradients = np.array(
            [sampling.dirichlet.summed(gradient[:, 0]) for gradient in gradients]
        )
        self._evaluator.free()

    def block(self, number: int) -> SampleBlock:
        """Sample a block, and compute the answer of each sample and each swap."""
        dirichlet = self.sampling.dirichlet
        groups = self.sampling.groups
        sampled = dirichlet.sample(self._design.seed, number, self.sampling.block)
        values = dirichlet.values(sampled)
        gradients = np.empty((2, len(dirichlet.terms), sampled.shape[1]))
        posterior, log10 = self._evaluate(values, gradients)
        with np.errstate(all="ignore"):
            swapped = groups.swapped(gradients, dirichlet.at_terms(values))
            for group in groups.nonlinear:
                after, log10_swapped = self._evaluate(dirichlet.values(groups.swap(group, sampled)))
                swapped[:, group] = (
                    self.target.fractions @ after * 10 ** (log10_swapped - log10).clip(max=100)
                )
            evidence = swapped[0] + swapped[1]
        answered = log10 > np.where(sampled.all(axis=0), -np.inf, self.log10_evidence - _RAREST)
        valid = (evidence > 10.0**-_RAREST) & (evidence < np.inf)
        return SampleBlock(sampled, posterior, log10, answered, swapped, valid)

    def _evaluate(self, values: Floats, gradients: Floats | None = None) -> Posteriors:
        """Give each sample's posterior and log10 P(evidence), and fill in any `gradients`."""
        count = values.shape[1]
        terms = self.sampling.dirichlet.terms
        result = Posteriors(np.empty((len(self._posterior), count)), np.empty(count))
        for evaluation in self._evaluator.passes(count, values, self._likelihoods):
            result.posterior[:, evaluation.columns] = evaluation.posterior
            result.log10_evidence[evaluation.columns] = evaluation.log10_evidence
            if gradients is not None:
                for side, gradient in enumerate(evaluation.gradients(self.target.fractions)):
                    gradients[side, :, evaluation.columns] = gradient.take(terms, axis=0)
        return result

    def sums(self, number: int) -> BlockSums:
        """Run a block, and keep only what adds up."""
        block = self.block(number)
        target = self.target
        size = self.sampling.block
        half = size // 2
        wanted = self._design.samples - number * size
        # The samples are numbered pair by pair, so that the last block can stop anywhere.
        sample_index = 2 * (np.arange(size) % half) + np.arange(size) // half
        used = block.answered & (sample_index < wanted)
        pairs = np.tile(
            block.answered[:half] & block.answered[half:] & (sample_index[:half] < wanted), 2
        )
        paired = slice(None) if pairs.all() else pairs
        answer_pair = target.fractions @ block.posterior
        posterior = block.posterior[:, used]
        with np.errstate(all="ignore"):
            moments = Moments.of(
                answer_pair[:, paired], block.swapped[..., paired], block.valid[:, paired]
            )
        moved = change(self.answer_pair, answer_pair[:, used]) != 0
        answers = np.where(moved, target.answer(posterior), target.answer(self._posterior))
        holds = target.conclusion.leading(posterior) == target.conclusion.leading(self._posterior)
        return BlockSums(answers, int(holds.sum()), moments)

    def estimate(self, blocks: Iterable[BlockSums]) -> Estimate:
        """Add up the `sums` of every block, in order. For impossible evidence it reads none."""
        design = self._design
        groups = self.sampling.groups
        log10 = self.log10_evidence + log10_scale(self.sampling.inference.query)
        if not self.possible:
            return Estimate(self._posterior, log10)
        answers = np.empty(design.samples)
        used = holding = 0
        moments = None
        for block in blocks:
            answers[used : used + len(block.answers)] = block.answers
            used += len(block.answers)
            holding += block.holding
            moments = block.moments if moments is None else moments + block.moments
        assert moments is not None
        dirichlet = self.sampling.dirichlet
        low, high = self.target.range
        # The quotient rule: with w = a / (a + b) and a + b = 1, dw = b·da - a·db.
        rises, falls = self._gradients * self.answer_pair[::-1, None]
        linear_sd = (high - low) * dirichlet.linear_sd(difference(rises, falls))
        if linear_sd <= (high - low) * 1e-14 * self.answer_pair.min():
            linear_sd = 0.0
        if used < design.samples * (1 - MOST_LOST):
            return Estimate(self._posterior, log10, linear_sd, self._sparse(0.0), used)
        summary = spread(answers[:used], design.level)
        indices = np.array(moments.indices())
        if not (moments.unit or linear_sd):
            indices[:] = 0
        unknown = moments.lost > MOST_LOST * moments.pairs
        indices[:, unknown] = np.nan
        return Estimate(
            posterior=self._posterior,
            log10_evidence=log10,
            linear_sd=linear_sd,
            sparse=self._sparse(summary.sd / (high - low or 1)),
            used=used,
            spread=summary,
            conclusion_holds=holding / used,
            groups=(groups.rows, groups.nodes),
            indices=Indices(*indices),
            effective_pairs=moments.effective_pairs,
            lost_swaps=int(moments.lost[~unknown].max(initial=0)),
        )

    def _sparse(self, sd: float) -> Ints:
        """List the sparse entries whose loss moves the answer by a tenth, or half of its sd."""
        dirichlet = self.sampling.dirichlet
        effects = dirichlet.sparse_effects(self.answer_pair, self._gradients)
        least = max(min(self.answer_pair.min() / 10, sd / 2), self.answer_pair.min() * 1e-6)
        order = np.argsort(-effects, kind="stable")[: np.count_nonzero(effects > least)]
        return dirichlet.parameters[order]
