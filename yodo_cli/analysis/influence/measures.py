"""The effect of observing a node X, from P(outcome y, state x, evidence).

Write f for the answer, f(x) for the answer given X = x, and f(¬x) for that given X ≠ x. With every
probability conditional on the other evidence:

    mutual information   Σ_x P(x) KL(P(y | x) ‖ P(y))
    variance reduction   Σ_x P(x) (f(x) - f)²
    Birnbaum             f(x) - f(¬x)
    criticality          P(x) · Birnbaum / f
    diagnostic           P(x) · f(x) / f
    RAW, RRW             f(x) / f and f / f(¬x)
    weight of evidence   log10 of the odds of f with X's evidence, over the odds without it

Mutual information and variance reduction are Pearl's (Probabilistic Reasoning in Intelligent
Systems, 1988, section 6.4). The importance measures are those of fault trees (Rausand and Høyland,
System Reliability Theory, 2004, chapter 5), and the weight of evidence is Good's (1950).

The states of all the nodes lie end to end on one axis. NaN stands for a value that does not exist.
A `pair` is the answer rescaled to w in [0, 1], held as (w, 1 - w) on the first axis, which keeps
its precision next to 1 as well as next to 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints, starts
from yodo_cli.model.conclusions import leaders
from yodo_cli.model.targets import EVENT, MEAN, Target

MeasureColumns = dict[str, Floats]
"""By their names in the report. A state or a conclusion is its position."""


@dataclass(frozen=True, eq=False)
class StateAxis:
    """Which node each position on the axis [state] belongs to."""

    cards: Ints

    @cached_property
    def bounds(self) -> Ints:
        return starts(self.cards)

    @cached_property
    def node(self) -> Ints:
        return np.arange(len(self.cards)).repeat(self.cards)

    @cached_property
    def number(self) -> Ints:
        """Each state's position within its node."""
        return np.arange(len(self.node)) - self.bounds[self.node]

    def reduce(self, values: Floats, operation: np.ufunc = np.add) -> Floats:
        """Reduce [..., state, case] to [..., node, case]."""
        return operation.reduceat(values, self.bounds[:-1], axis=-2)

    def expand(self, values: NDArray[Any]) -> NDArray[Any]:
        """Repeat [..., node, case] to [..., state, case]."""
        return values.repeat(self.cards, axis=-2)

    def others(self, values: Floats) -> Floats:
        """Add up the node's other states. Subtracting a value near the total would lose them."""
        total = self.expand(self.reduce(values))
        dominant = values > total / 2
        return np.where(
            dominant, self.expand(self.reduce(np.where(dominant, 0, values))), total - values
        )


@dataclass(frozen=True, eq=False)
class InfluenceMeasures:
    influence: MeasureColumns
    """[node, case]"""
    what_if: MeasureColumns
    """[state, case]"""
    findings: MeasureColumns
    """[node, case]"""


def measure(
    target: Target,
    states: StateAxis,
    joint: Floats,
    posterior: Floats,
    likelihoods: Floats,
    connected: Bools,
) -> InfluenceMeasures:
    """Compute every column for every node, whether it is observed or not.

    `joint` is P(outcome, state, evidence on the other nodes) on [outcome, state, case], with any
    scale for each node, and NaN for a node that is left out. `posterior` is on [outcome, case],
    `likelihoods` on [state, case], and `connected` tells on [node, case] which nodes the evidence
    does not d-separate from the target. The target must name what it asks for.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return _Observing(target, states, joint, posterior, connected).measures(likelihoods)


class _Observing:
    """The target's distribution `before` each node is observed, and `after` each of its states."""

    def __init__(
        self, target: Target, states: StateAxis, joint: Floats, posterior: Floats, connected: Bools
    ) -> None:
        self.target = target
        self.states = states
        self.nominal = posterior[:, None]
        """[outcome, 1, case]: the posterior under all the evidence."""
        self.span = target.range[1] - target.range[0]
        mass = joint.sum(axis=0)
        summed = states.reduce(joint)
        total = summed.sum(axis=0)
        self.belief = mass / states.expand(total)
        self.computed = total > 0
        self.possible = mass > 0
        self.connected = connected
        # A d-separated node changes nothing, where its own sums would agree only up to rounding.
        self.before = np.where(connected, summed / total, self.nominal)
        after = np.where(states.expand(connected), joint / mass, self.nominal)
        self.after = np.where(self.possible, after, np.nan)
        self.pair_before = self._pair(self.before)
        self.pair_after = self._pair(self.after)
        self.change = _difference(self.pair_after, states.expand(self.pair_before))
        """[state, case]: f(x) - f, as a fraction of the target's range."""
        self.answer_before = target.answer(self.before)
        self.baseline = states.expand(self.answer_before)
        self.answer = np.where(self.change == 0, self.baseline, target.answer(self.after))
        self.conclusion = target.conclusion.leading(self.nominal)

    def measures(self, likelihoods: Floats) -> InfluenceMeasures:
        concluded = self._conclusion_of(self.after)
        return InfluenceMeasures(
            self._influence(concluded), self._what_if(concluded), self._findings(likelihoods)
        )

    def _pair(self, distribution: Floats) -> Floats:
        """Rescale the answer to w in [0, 1], and give (w, 1 - w)."""
        flat = self.target.fractions @ distribution.reshape(len(distribution), -1)
        return flat.reshape(2, *distribution.shape[1:])

    def _conclusion_of(self, distribution: Floats) -> Floats:
        """Find the leading alternative. In a tie the query's conclusion stands."""
        tied = leaders(self.target.conclusion.support(distribution))
        stands = np.take_along_axis(tied, self.conclusion[None], axis=0)[0]
        chosen = np.where(stands, self.conclusion, tied.argmax(axis=0))
        return np.where(tied.any(axis=0), chosen, np.nan)

    def _expected(self, values: Floats) -> Floats:
        """Average over each node's states. Those of probability 0 take no part."""
        mean = self.states.reduce(np.where(self.possible, self.belief * values, 0))
        return np.where(self.computed | ~self.connected, mean, np.nan)

    def _influence(self, concluded: Floats) -> MeasureColumns:
        before, after, nominal = self.before, self.after, self.nominal
        if self.target.kind == EVENT:
            before, after, nominal = self.pair_before, self.pair_after, self._pair(nominal)
        information = self._expected(_divergence(after, self.states.expand(before)))
        variance = self._expected(self.change**2)
        state_low, low, down = self._extreme(-1)
        state_high, high, up = self._extreme(1)
        return {
            "mutual_information": information / np.log(2),
            "entropy_share": _fraction(information, _entropy(nominal)),
            "variance_reduction": variance * self.span**2,
            "variance_share": _fraction(variance, self._variance()),
            "probability_low": low,
            "state_low": state_low,
            "probability_high": high,
            "state_high": state_high,
            "range": (down + up) * self.span,
            "flip_probability": np.minimum(self._expected(concluded != self.conclusion), 1),
        }

    def _variance(self) -> Floats:
        """Give the variance of the target, rescaled to [0, 1], as a sum of squares."""
        outcome_pairs = self.target.fractions[:, :, None, None]
        deviation = _difference(outcome_pairs, self._pair(self.nominal))
        return (self.nominal * deviation**2).sum(axis=0)

    def _extreme(self, sign: int) -> tuple[Floats, Floats, Floats]:
        """Find the first state that moves the answer furthest one way, its answer and the move."""
        states = self.states
        changes = sign * self.change
        furthest = states.reduce(changes, np.fmax)
        reaches = changes >= states.expand(furthest - NOISE * np.abs(furthest))
        state = states.reduce(np.where(reaches, states.number[:, None], np.nan), np.fmin)
        answer = sign * states.reduce(sign * self.answer, np.fmax)
        return (
            state,
            np.where(self.connected, answer, self.answer_before),
            np.where(self.connected, furthest, 0),
        )

    def _what_if(self, concluded: Floats) -> MeasureColumns:
        rest = self.states.others(np.where(self.possible, self.belief * self.pair_after, 0))
        pair_otherwise = rest / rest.sum(axis=0)
        birnbaum = _difference(self.pair_after, pair_otherwise) * self.span
        low, high = self.target.range
        otherwise = np.where(
            birnbaum == 0, self.baseline, high * pair_otherwise[0] + low * pair_otherwise[1]
        )
        raw = self.answer / self.baseline
        diagnostic = np.minimum(self.belief * np.where(self.possible, raw, 0), 1)
        has_state = self.target.kind != MEAN
        return {
            "belief": self.belief,
            "diagnostic": np.where((self.baseline > 0) & has_state, diagnostic, np.nan),
            "probability": self.answer,
            "most_likely": concluded,
            "birnbaum": birnbaum,
            "criticality": self.belief * birnbaum / self.baseline + 0.0,
            "raw": raw,
            "rrw": self.baseline / otherwise,
        }

    def _findings(self, likelihoods: Floats) -> MeasureColumns:
        pair = self._pair(self.nominal)
        up, down = pair
        up_before, down_before = self.pair_before
        unchanged = _difference(pair, self.pair_before) == 0
        weight = (np.log10(up) - np.log10(up_before)) - (np.log10(down) - np.log10(down_before))
        weight = np.where(unchanged & np.isfinite(weight), 0, weight)
        if self.target.kind == MEAN:
            weight[:] = np.nan
        return {
            "probability_without": np.where(
                unchanged, self.target.answer(self.nominal), self.answer_before
            ),
            "most_likely_without": self._conclusion_of(self.before),
            "weight_of_evidence": weight,
            "plausibility": np.minimum(self.states.reduce(self.belief * likelihoods), 1),
        }


def _difference(first: Floats, second: Floats) -> Floats:
    """Subtract two pairs, as a - b = a (1 - b) - (1 - a) b. Rounding noise gives 0."""
    plus = first[0] * second[1]
    minus = first[1] * second[0]
    return np.where(np.abs(plus - minus) <= NOISE * (plus + minus), 0, plus - minus)


def _divergence(after: Floats, before: Floats) -> Floats:
    """Give the KL divergence in nats over the first axis, from terms that are never negative."""
    change = after - before
    change = np.where(np.abs(change) <= NOISE * before, 0, change)
    ratio = np.where(np.abs(change) < before, np.log1p(change / before), np.log(after / before))
    return np.maximum(np.where(after > 0, after * ratio, 0) - change, 0).sum(axis=0)


def _entropy(distribution: Floats) -> Floats:
    """Give the entropy in nats. The logarithm of a probability near 1 comes from the others."""
    dominant = distribution > 0.5 + NOISE
    rest = np.where(dominant, 0, distribution).sum(axis=0)
    logarithm = np.where(dominant, np.log1p(-rest), np.log(distribution))
    return -np.where(distribution > 0, distribution * logarithm, 0).sum(axis=0)


def _fraction(part: Floats, whole: Floats) -> Floats:
    return np.where(whole > 0, np.minimum(part / whole, 1), np.nan)
