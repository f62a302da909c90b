"""How far a change moves the joint distribution, from P to P′.

    KL(P ‖ P′) = Σ P(x) ln(P(x) / P′(x))
    CD(P, P′) = ln max P′(x)/P(x) - ln min P′(x)/P(x)

The second is that of Chan and Darwiche, "A distance measure for bounding probabilistic belief
change" (IJAR 38, 2005).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.engine.evaluator import Evaluator
from yodo_cli.model.arrays import Bools, Floats, Ints

_HUGE_LOG = 1e30
"""Replaces a log ratio of +inf, so that the -inf of a zero in the same joint state prevails."""


@dataclass(frozen=True, eq=False)
class Distances:
    """All arrays have the axis [change]. NaN marks a distance that could not be computed."""

    cd: Floats
    kl: Floats
    upper_bound: Bools
    """Whether the two are only upper bounds."""

    @classmethod
    def concatenate(cls, blocks: Sequence["Distances"]) -> "Distances":
        return cls(
            cd=np.concatenate([block.cd for block in blocks]),
            kl=np.concatenate([block.kl for block in blocks]),
            upper_bound=np.concatenate([block.upper_bound for block in blocks]),
        )

    def take(self, changes: Ints) -> "Distances":
        return Distances(self.cd[changes], self.kl[changes], self.upper_bound[changes])


def _log_ratios(old: Floats, new: Floats) -> Floats:
    """Give ln(new / old), and 0 where both are 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        near = np.abs(new - old) < old / 2
        ratios = np.where(near, np.log1p((new - old) / old), np.log(new) - np.log(old))
    return np.where(new == old, 0.0, ratios)


def kl_terms(old: Floats, new: Floats) -> Floats:
    """Give the terms of a row's KL(old ‖ new), each plus `new - old` so that none is negative."""
    logs = _log_ratios(old, new)
    with np.errstate(invalid="ignore"):
        series = old * logs**2 * (1 / 2 + logs * (1 / 6 + logs / 24))
        terms = np.where(np.abs(logs) < 1e-4, series, new - old - old * logs)
    return np.where(old == 0, new, terms)


def kl_divergences(old: Floats, new: Floats, row_probability: Floats, starts: Ints) -> Floats:
    """Give KL(P ‖ P′) for concatenated changes of whole rows, which begin at `starts`.

    `row_probability` is that of each entry's parent configuration in the original network.
    """
    return np.add.reduceat(
        np.where(row_probability == 0, 0, kl_terms(old, new)) * row_probability, starts
    )


def table_distances(old: Floats, new: Floats, starts: Ints) -> Floats:
    """Give the Chan-Darwiche distance of changes to one CPT, in rows that can occur."""
    logs = _log_ratios(old, new)
    return np.maximum.reduceat(logs, starts).clip(0) - np.minimum.reduceat(logs, starts).clip(max=0)


def joint_distances(evaluator: Evaluator, new: Floats, likelihoods: Floats) -> Floats:
    """Give the Chan-Darwiche distance of any changes: ln max P′/P + ln max P/P′, by max-sum.

    `new` replaces the values of the evaluator's graph, on [entry, change].
    """
    graph = evaluator.graph
    total = np.zeros(new.shape[1])
    old = np.concatenate([graph.values[graph.entries], likelihoods])[:, None].repeat(len(total), 1)
    new = np.concatenate([new[graph.entries], old[len(graph.entries) :]])
    for denominator, numerator in ((old, new), (new, old)):
        logs = np.where(
            numerator == 0, -np.inf, np.minimum(_log_ratios(denominator, numerator), _HUGE_LOG)
        )
        total += evaluator.largest_sums(logs)
    return np.where(total > _HUGE_LOG / 2, np.inf, total.clip(0))
