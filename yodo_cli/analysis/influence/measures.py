"""From P(outcome, state of a node, findings) to what observing that node would do.

Mutual information and variance reduction are Pearl's (Probabilistic Reasoning in Intelligent
Systems, 1988, section 6.4). The importance measures are those of fault trees (Rausand and Høyland,
System Reliability Theory, 2004, chapter 5), and the weight of evidence is Good's (1950).

The states of all the nodes lie end to end on one axis. NaN stands for a value that does not exist.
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
    """Which node each place on the axis [state] belongs to."""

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

    def fold(self, values: Floats, how: np.ufunc = np.add) -> Floats:
        """Reduce [..., state, case] to [..., node, case]."""
        return how.reduceat(values, self.bounds[:-1], axis=-2)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.repeat(self.cards, axis=-2)

    def others(self, values: Floats) -> Floats:
        """Add up the node's other states. Subtracting a value near the total would lose them."""
        total = self.spread(self.fold(values))
        most = values > total / 2
        return np.where(most, self.spread(self.fold(np.where(most, 0, values))), total - values)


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
    """Work out every column, as if each node were both unobserved and a finding.

    `joint` is P(outcome, state, findings on the other nodes) on [outcome, state, case], with any
    scale for each node, and NaN for a node that is left out. `posterior` is on [outcome, case],
    `likelihoods` on [state, case], and `connected` tells on [node, case] which nodes the findings
    do not d-separate from the target. The target must name what it asks for.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return _Observing(target, states, joint, posterior, connected).measures(likelihoods)


class _Observing:
    """The target's distribution `before` each node is observed, and `after` each of its states."""

    def __init__(
        self, target: Target, states: StateAxis, joint: Floats, posterior: Floats, connected: Bools
    ) -> None:
        self.target, self.states, self.now = target, states, posterior[:, None]
        self.span = target.range[1] - target.range[0]
        mass, summed = joint.sum(axis=0), states.fold(joint)
        total = summed.sum(axis=0)
        self.belief, self.known = mass / states.spread(total), total > 0
        self.possible, self.connected = mass > 0, connected
        # A d-separated node changes nothing, where its own sums would agree only up to rounding.
        self.before = np.where(connected, summed / total, self.now)
        after = np.where(states.spread(connected), joint / mass, self.now)
        self.after = np.where(self.possible, after, np.nan)
        self.ends_before, self.ends_after = self._ends(self.before), self._ends(self.after)
        self.move = _difference(self.ends_after, states.spread(self.ends_before))
        """Of the answer, as a share of the target's range."""
        self.answer_before = target.answer(self.before)
        self.start = states.spread(self.answer_before)
        self.answer = np.where(self.move == 0, self.start, target.answer(self.after))
        self.conclusion = target.conclusion.leading(self.now)

    def measures(self, likelihoods: Floats) -> InfluenceMeasures:
        concluded = self._concluded(self.after)
        return InfluenceMeasures(
            self._influence(concluded), self._what_if(concluded), self._findings(likelihoods)
        )

    def _ends(self, distribution: Floats) -> Floats:
        """Give the shares of the high and the low end: for a probability, it and its complement."""
        flat = self.target.fractions @ distribution.reshape(len(distribution), -1)
        return flat.reshape(2, *distribution.shape[1:])

    def _concluded(self, distribution: Floats) -> Floats:
        """Draw the conclusion. On a tie that of the query stands."""
        tied = leaders(self.target.conclusion.support(distribution))
        stands = np.take_along_axis(tied, self.conclusion[None], axis=0)[0]
        chosen = np.where(stands, self.conclusion, tied.argmax(axis=0))
        return np.where(tied.any(axis=0), chosen, np.nan)

    def _expected(self, values: Floats) -> Floats:
        """Average over each node's states. Those of probability 0 take no part."""
        mean = self.states.fold(np.where(self.possible, self.belief * values, 0))
        return np.where(self.known | ~self.connected, mean, np.nan)

    def _influence(self, concluded: Floats) -> MeasureColumns:
        before, after, now = self.before, self.after, self.now
        if self.target.kind == EVENT:
            before, after, now = self.ends_before, self.ends_after, self._ends(now)
        information = self._expected(_divergence(after, self.states.spread(before)))
        variance = self._expected(self.move**2)
        (state_low, low, down), (state_high, high, up) = self._extreme(-1), self._extreme(1)
        return {
            "mutual_information": information / np.log(2),
            "entropy_share": _share(information, _entropy(now)),
            "variance_reduction": variance * self.span**2,
            "variance_share": _share(variance, self._variance()),
            "probability_low": low,
            "state_low": state_low,
            "probability_high": high,
            "state_high": state_high,
            "range": (down + up) * self.span,
            "flip_probability": np.minimum(self._expected(concluded != self.conclusion), 1),
        }

    def _variance(self) -> Floats:
        """Give that of the quantity itself, in shares of its range, from terms of one sign."""
        (high, low), (up, down) = self.target.fractions[:, :, None, None], self._ends(self.now)
        return (self.now * _difference(np.array([high, low]), np.array([up, down])) ** 2).sum(0)

    def _extreme(self, sign: int) -> tuple[Floats, Floats, Floats]:
        """Find the first state that moves the answer furthest one way, its answer and the move."""
        states, moves = self.states, sign * self.move
        furthest = states.fold(moves, np.fmax)
        reaches = moves >= states.spread(furthest - NOISE * np.abs(furthest))
        state = states.fold(np.where(reaches, states.number[:, None], np.nan), np.fmin)
        answer = sign * states.fold(sign * self.answer, np.fmax)
        return (
            state,
            np.where(self.connected, answer, self.answer_before),
            np.where(self.connected, furthest, 0),
        )

    def _what_if(self, concluded: Floats) -> MeasureColumns:
        rest = self.states.others(np.where(self.possible, self.belief * self.ends_after, 0))
        ends_not = rest / rest.sum(axis=0)
        birnbaum = _difference(self.ends_after, ends_not) * self.span
        low, high = self.target.range
        otherwise = np.where(birnbaum == 0, self.start, high * ends_not[0] + low * ends_not[1])
        raw = self.answer / self.start
        diagnostic = np.minimum(self.belief * np.where(self.possible, raw, 0), 1)
        has_state = self.target.kind != MEAN
        return {
            "belief": self.belief,
            "diagnostic": np.where((self.start > 0) & has_state, diagnostic, np.nan),
            "probability": self.answer,
            "most_likely": concluded,
            "birnbaum": birnbaum,
            "criticality": self.belief * birnbaum / self.start + 0.0,
            "raw": raw,
            "rrw": self.start / otherwise,
        }

    def _findings(self, likelihoods: Floats) -> MeasureColumns:
        (up, down), (up_before, down_before) = now = self._ends(self.now), self.ends_before
        unmoved = _difference(*now) == 0
        weight = (np.log10(up) - np.log10(up_before)) - (np.log10(down) - np.log10(down_before))
        weight = np.where(unmoved & np.isfinite(weight), 0, weight)
        return {
            "probability_without": np.where(
                unmoved, self.target.answer(self.now), self.answer_before
            ),
            "most_likely_without": self._concluded(self.before),
            "weight_of_evidence": weight + (np.nan if self.target.kind == MEAN else 0),
            "plausibility": np.minimum(self.states.fold(self.belief * likelihoods), 1),
        }


def _difference(first: Floats, second: Floats) -> Floats:
    """Subtract two probabilities that come with their complements, on [end, ...].

    The cross product keeps its digits next to 1 as well as next to 0. Rounding alone gives 0.
    """
    gain, loss = first[0] * second[1], first[1] * second[0]
    return np.where(np.abs(gain - loss) <= NOISE * (gain + loss), 0, gain - loss)


def _divergence(after: Floats, before: Floats) -> Floats:
    """Give the KL divergence in nats over the first axis, from terms that are never negative."""
    change = after - before
    change = np.where(np.abs(change) <= NOISE * before, 0, change)
    ratio = np.where(np.abs(change) < before, np.log1p(change / before), np.log(after / before))
    return np.maximum(np.where(after > 0, after * ratio, 0) - change, 0).sum(axis=0)


def _entropy(distribution: Floats) -> Floats:
    """In nats. The logarithm of a probability next to 1 is taken from the others."""
    most = distribution > 0.5 + NOISE
    rest = np.where(most, 0, distribution).sum(axis=0)
    logarithm = np.where(most, np.log1p(-rest), np.log(distribution))
    return -np.where(distribution > 0, distribution * logarithm, 0).sum(axis=0)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.where(whole > 0, np.minimum(part / whole, 1), np.nan)
