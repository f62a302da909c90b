"""A target: the number that a query asks for, and the rule that derives a conclusion from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from yodo_cli.model.arrays import NOISE, Floats
from yodo_cli.model.conclusions import Conclusion, leaders, weighted_sum
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network

Event = tuple[Finding, ...]
"""A conjunction: it is true when each of these nodes is in a state that its `Finding` allows."""

STATE, EVENT, MEAN = "state", "event", "mean"
SIDES, TRUTHS = ("below", "above"), ("false", "true")


@dataclass(frozen=True)
class Target:
    """The result is `(numerator · joint) / (denominator · joint)`, with joint = P(outcome, e).

    The outcomes are the states of `node`, or else the truth assignments of the `events`, from all
    true to all false. Every `joint` below has the first axis [outcome], and may have any scale and
    any further axes.
    """

    name: str
    """The node for a target of the kind `STATE`, and the whole text for any other."""
    outcomes: tuple[str, ...]
    node: int | None = None
    events: tuple[Event, ...] = ()
    numerator: tuple[float, ...] | None = None
    """None asks for the most likely state, whichever that is."""
    denominator: tuple[float, ...] | None = None
    """None stands for all ones. Only a goal on the ratio of two probabilities has another."""
    kind: str = STATE
    threshold: float | None = None
    notice: str | None = field(default=None, compare=False)
    """A message for the user on what was assumed when it was parsed."""
    utility: int | None = None
    """Set for the mean of a utility. The two outcomes are then those of `payoffs.with_mean`."""

    @classmethod
    def of_state(cls, network: Network, node: int, state: int | None = None) -> "Target":
        target = cls(network.nodes[node].name, network.nodes[node].states, node)
        return target if state is None else target.with_state(state)

    def with_state(self, state: int) -> "Target":
        """Return the target that asks for this state of the node."""
        return replace(self, numerator=tuple(float(s == state) for s in range(len(self.outcomes))))

    def with_most_likely_state(self, joint: Floats) -> "Target":
        """If the target asks for the most likely state, fix it as the one of this single case."""
        return self if self.numerator else self.with_state(int(leaders(joint).argmax()))

    @property
    def nodes(self) -> tuple[int, ...]:
        """The nodes that the target mentions."""
        if self.node is not None:
            return (self.node,)
        return tuple(dict.fromkeys(condition.node for event in self.events for condition in event))

    @property
    def state(self) -> int | None:
        """The one state that is asked for, if there is one."""
        return self.numerator.index(1) if self.kind == STATE and self.numerator else None

    @property
    def text(self) -> str:
        """As it can be typed: `RISK=high`, or `RISK` for the most likely state."""
        return self.name if self.state is None else f"{self.name}={self.outcomes[self.state]}"

    @cached_property
    def range(self) -> tuple[float, float]:
        """The lowest and the highest answer that any network could give, unless it is a ratio."""
        if self.kind != MEAN or not self.numerator:
            return 0.0, 1.0
        return min(self.numerator), max(self.numerator)

    @cached_property
    def fractions(self) -> Floats:
        """Rescale the outcomes' values to w in [0, 1], and return (w, 1 - w) on [2, outcome].

        The result is then low + (high - low)·E[w]. So a mean is computed as a probability, and no
        weight is negative.
        """
        values = np.array(self.numerator)
        low, high = self.range
        if low == high:
            return np.array([np.zeros_like(values), np.ones_like(values)])
        return np.array([values - low, high - values]) / (high - low)

    @cached_property
    def conclusion(self) -> Conclusion:
        """What is concluded: the most likely outcome, the event's truth, or a threshold's side."""
        if self.rule is None:
            return Conclusion(self.outcomes)
        return Conclusion(TRUTHS if self.threshold is None else SIDES, self.rule @ self.fractions)

    @cached_property
    def rule(self) -> Floats | None:
        """Each alternative's support as weights on E[w] and E[1 - w], on [alternative, 2].

        With w as in `fractions`, the result exceeds a threshold t exactly when

            (high - t)·E[w] > (t - low)·E[1 - w].

        The rule is None where the conclusion is the most likely outcome.
        """
        if self.threshold is None:
            return np.array([[0.0, 1.0], [1.0, 0.0]]) if self.kind == EVENT else None
        low, high = self.range
        if self.threshold >= high:
            always_below = [[1.0, 1.0], [0.0, 0.0]]
            return np.array(always_below)
        if self.threshold < low:
            always_above = [[0.0, 0.0], [1.0, 1.0]]
            return np.array(always_above)
        return np.array([[0, self.threshold - low], [high - self.threshold, 0]]) / (high - low)

    @property
    def gradients(self) -> int:
        """How many gradients it takes to know both the answer and the conclusion."""
        if self.rule is not None:
            return 2
        return len(self.outcomes) + 2 if self.kind == MEAN else len(self.outcomes)

    def answer(self, joint: Floats) -> Floats:
        """Return the number asked for, which is NaN where the evidence is impossible."""
        denominator = (
            weighted_sum(self.denominator, joint) if self.denominator else joint.sum(axis=0)
        )
        numerator = weighted_sum(self.numerator, joint) if self.numerator else joint.max(axis=0)
        if self.numerator and self.range[0] < 0 < self.range[1]:
            # Gains and losses that cancel leave only rounding error.
            magnitude = weighted_sum(np.abs(self.numerator), joint)
            numerator = np.where(np.abs(numerator) <= NOISE * magnitude, 0, numerator)
        with np.errstate(invalid="ignore", divide="ignore"):
            return numerator / denominator


STRATEGY = Target("expected utility", outcomes=(), kind="strategy")
"""What `decide` asks for. Its conclusion is the best strategy, and its decisions may be open."""
