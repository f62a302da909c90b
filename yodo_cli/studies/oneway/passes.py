"""Run chunks: the findings of several cases enter one compiled program side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from yodo_cli.analysis.lines import Rows
from yodo_cli.analysis.sensitivity import Differentiable, sensitivities
from yodo_cli.engine.evaluator import Posteriors
from yodo_cli.engine.inference import likelihoods, log10_scale, plan_query
from yodo_cli.inputs.cases import UNOBSERVED, States
from yodo_cli.inputs.series import with_codes
from yodo_cli.model.arrays import Bools, Floats, Ints, starts
from yodo_cli.model.relevance import as_bits, as_flags, requisite
from yodo_cli.studies.oneway.digest import Digest, PassDigest, combined, fillers
from yodo_cli.studies.oneway.planning import Chunk, SeriesPlan
from yodo_cli.studies.oneway.summary import Tally

if TYPE_CHECKING:
    from yodo_cli.analysis.fused import FusedPass


@dataclass(frozen=True, eq=False)
class _Masked:
    """An evaluation with no gradient for the tables that a case's own findings cut off.

    That case's own plan would drop those tables. Here their terms cancel only up to rounding.
    """

    evaluation: Differentiable
    cut_off: Ints
    """Flat places on [live entry, case]."""

    @property
    def posterior(self) -> Floats:
        return self.evaluation.posterior

    def gradients(self, weights: Floats) -> Iterator[Floats]:
        for gradient in self.evaluation.gradients(weights):
            gradient.put(self.cut_off, 0)
            yield gradient


def _fused_pass(plan: SeriesPlan, rows: Rows) -> "FusedPass":
    from yodo_cli.analysis.fused import FusedPass

    own, device = plan.inference.evaluator.plan, plan.inference.resources.device
    return FusedPass(
        rows, plan.inference.reduced.tables.parameters, plan.query.target, own.columns, device
    )


class Runner:
    """A series' plan, compiled. Several threads may run chunks on it at once."""

    def __init__(self, plan: SeriesPlan) -> None:
        self._plan = plan
        if not plan.alone:
            self._problem = plan.inference.reduced
            plan.inference.evaluator.compile()
            self._rows = Rows(self._problem.tables, self._problem.differentiated)
            if len(self._rows.curved):
                from yodo_cli.studies.oneway.shared import CurveFinder

                self._curves = CurveFinder(plan.inference, plan.spread)
            self._fillers = fillers(plan, self._rows)
            self._fused = _fused_pass(plan, self._rows) if plan.fused else None

    def __call__(self, chunk: Chunk) -> Digest:
        plan, count = self._plan, len(chunk.codes)
        if plan.alone:
            digests = (self._alone(chunk[case : case + 1]) for case in range(count))
            return combined(digests, Tally.empty(plan.selected[:0], len(plan.gates)))
        width = plan.inference.evaluator.width
        data, reached = self._likelihoods(chunk.codes), self._reached(chunk.codes)
        spans = (slice(start, start + width) for start in range(0, count, width))
        digests = (self.one_pass(chunk[s], data[:, s], reached[:, s]).done() for s in spans)
        # Each pass leaves out other rows. A tally that starts with them all need not grow.
        live = plan.selected[self._rows.positions[plan.selected] >= 0]
        return combined(digests, Tally.empty(live if count > width else live[:0], len(plan.gates)))

    def one_pass(
        self, chunk: Chunk, data: Floats | None = None, reached: Bools | None = None
    ) -> PassDigest:
        """Contract and differentiate once. A plan without columns needs only the chunk."""
        plan, tables = self._plan, self._problem.tables
        data = likelihoods(plan.query) if data is None else data
        evaluator, progress = plan.inference.evaluator, plan.inference.resources.progress
        passes = evaluator.passes(data.shape[1], None, data, progress=progress)
        evaluation = next(passes)
        masked: Differentiable = evaluation
        if reached is not None and not reached.all():
            sizes = tables.sizes[list(self._problem.differentiated)]
            masked = _Masked(evaluation, np.flatnonzero((~reached).repeat(sizes, axis=0)))
        target = plan.query.target
        found = sensitivities(
            masked,
            self._rows,
            tables.parameters,
            target,
            True,
            self._fused if data.shape[1] == evaluator.width else None,
        )
        next(passes, None)
        log10_evidence = evaluation.log10_evidence.copy()
        if len(self._rows.curved):
            now = Posteriors(evaluation.posterior, log10_evidence)
            self._curves.complete(found, plan.selected, plan.searched, now, data)
        log10_evidence += log10_scale(plan.inference.query)
        for column, codes in zip(plan.columns, chunk.codes.T, strict=True):
            for case in np.flatnonzero(codes >= column.states) if column.likelihoods else ():
                log10_evidence[case] += np.log10(max(column.finding(codes[case]).weights))
        if plan.columns and not plan.query.findings:
            log10_evidence[(chunk.codes == UNOBSERVED).all(axis=1)] = 0
        return PassDigest(plan, chunk, self._fillers, found, evaluation.posterior, log10_evidence)

    def _alone(self, chunk: Chunk) -> Digest:
        plan, sample = self._plan, self._plan.inference
        query = with_codes(plan.query, plan.columns, chunk.codes[0])
        inference = plan_query(sample.network, query, sample.resources)
        own = replace(plan, query=query, columns=(), inference=inference, alone=False)
        return Runner(own).one_pass(replace(chunk, codes=chunk.codes[:, :0])).done()

    def _likelihoods(self, codes: States) -> Floats:
        """Turn codes on [case, column] into the engine's likelihoods on [state, case]."""
        plan, nodes = self._plan, self._plan.inference.network.nodes
        cards = [column.states for column in plan.columns]
        firsts, seen = starts(cards), codes.T.repeat(cards, axis=0)
        state = np.arange(firsts[-1]) - firsts[:-1].repeat(cards)
        # An open decision has no table that sums to 1, so its likelihoods must.
        unseen = [1 / c.states if nodes[c.node].table is None else 1.0 for c in plan.columns]
        data = np.where(
            seen == UNOBSERVED, np.repeat(unseen, cards)[:, None], seen == state[:, None]
        )
        for column, first, own in zip(plan.columns, firsts, codes.T, strict=False):
            for case in np.flatnonzero(own >= column.states) if column.likelihoods else ():
                weights = np.array(column.finding(own[case]).weights)
                data[first : first + column.states, case] = weights / weights.max()
        return np.concatenate([likelihoods(plan.query).repeat(len(codes), axis=1), data])

    def _reached(self, codes: States) -> Bools:
        """Tell on [live table, case] whether the table is not d-separated from the target."""
        plan, problem, count = self._plan, self._problem, len(codes)
        everywhere = (1 << count) - 1
        observed = {f.node: everywhere for f in plan.query.findings if f.state is not None}
        weighted = {f.node: everywhere for f in plan.query.findings if f.state is None}
        for column, own in zip(plan.columns, codes.T, strict=True):
            soft = [
                column.finding(column.states + at).state is None
                for at in range(len(column.likelihoods))
            ]
            weighs = np.array([*[False] * column.states, *soft, False])[own]
            for cases, flags in ((observed, (own >= 0) & ~weighs), (weighted, weighs)):
                cases[column.node] = as_bits(flags)
        reached = requisite(problem.tables, problem.target, observed, weighted, count)
        return as_flags(reached, problem.differentiated, count)
