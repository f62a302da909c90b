"""Plan one query's draws, and run them through the engine a block at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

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

MOST_LOST = 0.01
"""The share of draws that may be left out because the findings are impossible in them."""

_BLOCK, _BLOCK_ENTRIES = 64, 2**20
"""Draws in a block, and entries in all of them. The numbers that a seed gives depend on these."""
_RAREST = 190
"""Orders of magnitude. Where the findings are this much rarer than before a draw or a swap, what
has underflowed may be what decides the answer."""


@dataclass(frozen=True, eq=False)
class Design:
    """All that the queries of a run share, and that a worker on another machine needs."""

    network: Network
    sizes: Floats
    """[row_id]: N, or NaN for a row that is held as written."""
    samples: int
    seed: int
    level: float
    resources: Resources


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the draws say about one query."""

    posterior: Floats
    """Of the network as written. All 0 if the findings are impossible there."""
    log10_evidence: float
    linear_sd: float = np.nan
    thin: Ints | None = None
    """The parameters that matter although most of their draws are almost 0, the worst first."""
    used: int = 0
    """The draws that have an answer."""
    spread: Spread | None = None
    """None if too few have."""
    conclusion_holds: float = np.nan
    groups: tuple[Ints, Ints] | None = None
    """The `row_id` of each drawn row, and their nodes. Together they are the indices' axis."""
    indices: Indices | None = None
    effective_pairs: float = 0.0
    lost_swaps: int = 0
    """The most that any index which is not null had to do without."""


class Sampling:
    """One query's plan. Making it needs no JAX, and raises `ResourceError` if it does not fit."""

    def __init__(self, design: Design, query: Query) -> None:
        self.design = design
        inference = plan_query(design.network, query, design.resources, -(-design.samples // 8))
        graph = inference.evaluator.graph
        self.dirichlet = Dirichlet(inference.reduced.tables, graph, design.sizes)
        self.groups = Groups(self.dirichlet)
        self.block = min(_BLOCK, 1 << max(_BLOCK_ENTRIES // len(graph.values), 2).bit_length() - 1)
        self.blocks = -(-design.samples // self.block)
        self.inference = replace(inference, evaluator=self._for_blocks(inference.evaluator))
        self.threads, self.memory = (
            self.inference.evaluator.threads,
            self.inference.evaluator.memory,
        )
        advice = (
            f"Lower {option('samples')}, or hold some CPTs fixed with {option('only')} or "
            f"{option('skip')}."
        )
        require_time(self.seconds, f"{design.samples:,} Monte Carlo samples of this query", advice)

    def _for_blocks(self, evaluator: Evaluator) -> Evaluator:
        """Size the evaluator for blocks of samples, which several threads may run."""
        graph, samples = evaluator.graph, self.design.samples
        per_sample = costs.SAMPLED_ENTRY_BYTES * graph.gradient_size
        per_block = self.block * (per_sample + costs.VALUE_BYTES * len(graph.values))
        answers = costs.SAMPLED_ANSWER_BYTES * samples
        advice = f"lower {option('samples')}" if answers > per_block else None
        evaluator.budget.require(answers + per_block, f"Taking {samples:,} samples", advice)
        workload = Workload(self.block, threads=self.blocks, bytes_per_thread=per_block)
        return evaluator.resized(workload, evaluator.budget.reserving(answers + per_block), 2)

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
    """Some pairs of drawn networks, with their answers. The last axis of each array is [draw]."""

    draws: Floats
    posterior: Floats
    log10_evidence: Floats
    answered: Bools
    swapped: Floats
    """[end, group, draw]: the answer and its complement with one group from the partner."""
    sound: Bools
    """[group, draw]: whether that is known."""


Sums = tuple[Floats, int, Moments]
"""Of a block: its answers, in how many of them the conclusion holds, and its moments."""


class Sampler:
    """A compiled plan. Several threads may run blocks on it at once."""

    def __init__(self, sampling: Sampling) -> None:
        self.sampling, self._design = sampling, sampling.design
        inference = sampling.inference
        self._evaluator, self._likelihoods = inference.evaluator, likelihoods(inference.query)
        nominal = inference.evaluate()
        self._posterior = nominal.posterior[:, 0]
        self.log10_evidence = float(nominal.log10_evidence[0])
        self.possible = bool(nominal.possible[0])
        self.target = inference.query.target.settled(self._posterior)
        self.ends = self.target.fractions @ self._posterior
        gradients = nominal.gradients(self.target.fractions)
        self._gradients = np.array([sampling.dirichlet.summed(g[:, 0]) for g in gradients])
        self._evaluator.free()

    def block(self, number: int) -> SampleBlock:
        """Draw a block, and answer for each draw and each swap."""
        dirichlet, groups = self.sampling.dirichlet, self.sampling.groups
        draws = dirichlet.draw(self._design.seed, number, self.sampling.block)
        values = dirichlet.values(draws)
        gradients = np.empty((2, len(dirichlet.terms), draws.shape[1]))
        posterior, log10 = self._evaluate(values, gradients)
        with np.errstate(all="ignore"):
            swapped = groups.swapped(gradients, dirichlet.at_terms(values))
            for group in groups.nonlinear:
                after, own = self._evaluate(dirichlet.values(groups.swap(group, draws)))
                swapped[:, group] = (
                    self.target.fractions @ after * 10 ** (own - log10).clip(max=100)
                )
            evidence = swapped[0] + swapped[1]
        answered = log10 > np.where(draws.all(axis=0), -np.inf, self.log10_evidence - _RAREST)
        sound = (evidence > 10.0**-_RAREST) & (evidence < np.inf)
        return SampleBlock(draws, posterior, log10, answered, swapped, sound)

    def _evaluate(self, values: Floats, gradients: Floats | None = None) -> Posteriors:
        """Give each sample's posterior and log10 P(evidence), and fill in any `gradients`."""
        count, terms = values.shape[1], self.sampling.dirichlet.terms
        result = Posteriors(np.empty((len(self._posterior), count)), np.empty(count))
        for evaluation in self._evaluator.passes(count, values, self._likelihoods):
            result.posterior[:, evaluation.columns] = evaluation.posterior
            result.log10_evidence[evaluation.columns] = evaluation.log10_evidence
            if gradients is not None:
                for end, gradient in enumerate(evaluation.gradients(self.target.fractions)):
                    gradients[end, :, evaluation.columns] = gradient.take(terms, axis=0)
        return result

    def sums(self, number: int) -> Sums:
        """Run a block, and keep only what adds up."""
        block, target, size = self.block(number), self.target, self.sampling.block
        half, wanted = size // 2, self._design.samples - number * size
        # Pair by pair, so that the last block can stop anywhere.
        turn = 2 * (np.arange(size) % half) + np.arange(size) // half
        counts = block.answered & (turn < wanted)
        pairs = np.tile(block.answered[:half] & block.answered[half:] & (turn[:half] < wanted), 2)
        paired = slice(None) if pairs.all() else pairs
        ends, posterior = target.fractions @ block.posterior, block.posterior[:, counts]
        with np.errstate(all="ignore"):
            moments = Moments.of(
                ends[:, paired], block.swapped[..., paired], block.sound[:, paired]
            )
        moved = change(self.ends, ends[:, counts]) != 0
        answers = np.where(moved, target.answer(posterior), target.answer(self._posterior))
        holds = target.conclusion.leading(posterior) == target.conclusion.leading(self._posterior)
        return answers, int(holds.sum()), moments

    def estimate(self, blocks: Iterable[Sums]) -> Estimate:
        """Add up the `sums` of every block, in order. For impossible findings it takes none."""
        design, groups = self._design, self.sampling.groups
        log10 = self.log10_evidence + log10_scale(self.sampling.inference.query)
        if not self.possible:
            return Estimate(self._posterior, log10)
        answers, used, holding, moments = np.empty(design.samples), 0, 0, None
        for own, holds, more in blocks:
            answers[used : used + len(own)] = own
            used, holding = used + len(own), holding + holds
            moments = moments + more if moments else more
        assert moments is not None
        dirichlet, (low, high) = self.sampling.dirichlet, self.target.range
        rises, falls = self._gradients * self.ends[::-1, None]
        linear_sd = (high - low) * dirichlet.linear_sd(difference(rises, falls))
        if linear_sd <= (high - low) * 1e-14 * self.ends.min():
            linear_sd = 0.0
        if used < design.samples * (1 - MOST_LOST):
            return Estimate(self._posterior, log10, linear_sd, self._thin(0.0), used)
        found, indices = spread(answers[:used], design.level), np.array(moments.indices())
        if not (moments.unit or linear_sd):
            indices[:] = 0
        unknown = moments.lost > MOST_LOST * moments.pairs
        indices[:, unknown] = np.nan
        return Estimate(
            self._posterior,
            log10,
            linear_sd,
            self._thin(found.sd / (high - low or 1)),
            used,
            found,
            holding / used,
            (groups.rows, groups.nodes),
            Indices(*indices),
            moments.effective_pairs,
            int(moments.lost[~unknown].max(initial=0)),
        )

    def _thin(self, sd: float) -> Ints:
        """List the thin entries whose loss moves the answer by a tenth, or by half of its sd."""
        dirichlet = self.sampling.dirichlet
        effects = dirichlet.thin_effects(self.ends, self._gradients)
        least = max(min(self.ends.min() / 10, sd / 2), self.ends.min() * 1e-6)
        order = np.argsort(-effects, kind="stable")[: np.count_nonzero(effects > least)]
        return dirichlet.parameters[order]
