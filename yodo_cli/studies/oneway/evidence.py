"""The evidence of many cases as data for one plan, and the CPTs that each case d-separates."""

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
    nodes = plan.inference.network.nodes
    cards = [column.states for column in plan.columns]
    offsets = starts(cards)
    # [state, case]: the code of the state's node.
    node_code = codes.T.repeat(cards, axis=0)
    state = np.arange(offsets[-1]) - offsets[:-1].repeat(cards)
    # An open decision has no CPT that sums to 1, so its likelihoods must.
    unobserved = [
        1 / column.states if nodes[column.node].table is None else 1.0 for column in plan.columns
    ]
    data = np.where(
        node_code == UNOBSERVED, np.repeat(unobserved, cards)[:, None], node_code == state[:, None]
    )
    for number, case, weights in _soft_evidence(plan, codes):
        data[offsets[number] : offsets[number + 1], case] = weights / weights.max()
    return np.concatenate([shared.repeat(len(codes), axis=1), data])


def case_log10_evidence(plan: SeriesPlan, codes: StateCodes, scaled: Floats) -> Floats:
    """Give each case's log10 P(e), from that of likelihoods which were scaled to a maximum of 1."""
    result = scaled + log10_scale(plan.query)
    for _, case, weights in _soft_evidence(plan, codes):
        result[case] += np.log10(weights.max())
    if plan.columns and not plan.query.evidence:
        result[(codes == UNOBSERVED).all(axis=1)] = 0
    return result


def _soft_evidence(plan: SeriesPlan, codes: StateCodes) -> Iterator[tuple[int, int, Floats]]:
    """List each cell that holds soft evidence: its column, its case and its likelihoods."""
    for number, column in enumerate(plan.columns):
        if column.likelihoods:
            for case in np.flatnonzero(codes[:, number] >= column.states).tolist():
                yield number, case, np.array(column.finding(codes[case, number]).weights)


def connected_cpts(plan: SeriesPlan, codes: StateCodes) -> Bools:
    """Tell on [differentiated CPT, case] whether the CPT is not d-separated from the target."""
    reduced = plan.inference.reduced
    count = len(codes)
    if not plan.columns:
        return np.ones((len(reduced.differentiated), count), bool)
    assert reduced.target is not None
    # Bayes-ball takes a set of cases as an integer with one bit for each.
    every_case = (1 << count) - 1
    always_observed, always_soft = split_evidence(plan.query.evidence)
    observed = dict.fromkeys(always_observed, every_case)
    soft = dict.fromkeys(always_soft, every_case)
    for column, cells in zip(plan.columns, codes.T, strict=True):
        # By code. The last element serves the cases that leave the node unobserved.
        is_soft = np.zeros(column.states + len(column.likelihoods) + 1, bool)
        for code in range(column.states, len(is_soft) - 1):
            is_soft[code] = column.finding(code).state is None
        observed[column.node] = as_bits((cells >= 0) & ~is_soft[cells])
        soft[column.node] = as_bits(is_soft[cells])
    connected = requisite(reduced.tables, reduced.target, observed, soft, count)
    return as_flags(connected, reduced.differentiated, count)


@dataclass(frozen=True, eq=False)
class MaskedEvaluation:
    """An evaluation with no gradient for the CPTs that a case's own evidence d-separates.

    That case's own plan would drop those CPTs. Here their terms cancel only up to rounding.
    """

    evaluation: Differentiable
    cut_off: Ints
    """Flat indices into [differentiated entry, case]."""

    @property
    def posterior(self) -> Floats:
        return self.evaluation.posterior

    def gradients(self, weights: Floats) -> Iterator[Floats]:
        for gradient in self.evaluation.gradients(weights):
            gradient.put(self.cut_off, 0)
            yield gradient
