"""The evidence of many cases as data for one plan, and the CPTs that each case cuts off."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.sensitivity import Differentiable
from yodo_cli.engine.inference import likelihoods, log10_scale
from yodo_cli.engine.reduction import split_evidence
from yodo_cli.inputs.cases import UNOBSERVED, StateCodes
from yodo_cli.model.arrays import Bools, Floats, Ints, starts
from yodo_cli.model.relevance import as_bits, as_flags, requisite
from yodo_cli.studies.oneway.planning import SeriesPlan


def case_likelihoods(plan: SeriesPlan, codes: StateCodes) -> Floats:
    """Turn codes on [case, column] into the engine's likelihoods on [state, case]."""
    shared = likelihoods(plan.query)
    if not plan.columns:
        return shared
    nodes, cards = plan.inference.network.nodes, [column.states for column in plan.columns]
    offsets, seen = starts(cards), codes.T.repeat(cards, axis=0)
    state = np.arange(offsets[-1]) - offsets[:-1].repeat(cards)
    # An open decision has no CPT that sums to 1, so its likelihoods must.
    unseen = [1 / c.states if nodes[c.node].table is None else 1.0 for c in plan.columns]
    data = np.where(seen == UNOBSERVED, np.repeat(unseen, cards)[:, None], seen == state[:, None])
    for number, case, weights in _soft_evidence(plan, codes):
        data[offsets[number] : offsets[number + 1], case] = weights / weights.max()
    return np.concatenate([shared.repeat(len(codes), axis=1), data])


def case_log10_evidence(plan: SeriesPlan, codes: StateCodes, of_engine: Floats) -> Floats:
    """Give each case's log10 P(e), from that of likelihoods which were scaled to a top of 1."""
    result = of_engine + log10_scale(plan.query)
    for _, case, weights in _soft_evidence(plan, codes):
        result[case] += np.log10(weights.max())
    if plan.columns and not plan.query.evidence:
        result[(codes == UNOBSERVED).all(axis=1)] = 0
    return result


def _soft_evidence(plan: SeriesPlan, codes: StateCodes) -> Iterator[tuple[int, int, Floats]]:
    """List each cell that is no plain state: its column, its case and its likelihoods."""
    for number, column in enumerate(plan.columns):
        if column.likelihoods:
            for case in np.flatnonzero(codes[:, number] >= column.states).tolist():
                yield number, case, np.array(column.finding(codes[case, number]).weights)


def connected_cpts(plan: SeriesPlan, codes: StateCodes) -> Bools:
    """Tell on [differentiated CPT, case] whether the CPT is not d-separated from the target."""
    reduced, count = plan.inference.reduced, len(codes)
    if not plan.columns:
        return np.ones((len(reduced.differentiated), count), bool)
    assert reduced.target is not None
    every_case = (1 << count) - 1
    observed, soft = (
        dict.fromkeys(nodes, every_case) for nodes in split_evidence(plan.query.evidence)
    )
    for column, cells in zip(plan.columns, codes.T, strict=True):
        findings = map(
            column.finding, range(column.states, column.states + len(column.likelihoods))
        )
        # By code. The last place serves the cases that leave the node unobserved.
        is_soft = np.array([*[False] * column.states, *(f.state is None for f in findings), False])
        observed[column.node] = as_bits((cells >= 0) & ~is_soft[cells])
        soft[column.node] = as_bits(is_soft[cells])
    connected = requisite(reduced.tables, reduced.target, observed, soft, count)
    return as_flags(connected, reduced.differentiated, count)


@dataclass(frozen=True, eq=False)
class MaskedEvaluation:
    """An evaluation with no gradient for the CPTs that a case's own evidence cuts off.

    That case's own plan would drop those CPTs. Here their terms cancel only up to rounding.
    """

    evaluation: Differentiable
    cut_off: Ints
    """Flat places on [differentiated entry, case]."""

    @property
    def posterior(self) -> Floats:
        return self.evaluation.posterior

    def gradients(self, weights: Floats) -> Iterator[Floats]:
        for gradient in self.evaluation.gradients(weights):
            gradient.put(self.cut_off, 0)
            yield gradient
