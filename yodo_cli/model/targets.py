"""A target: the number that a query asks for, and the rule that draws a conclusion from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from yodo_cli.model.arrays import NOISE, Floats
from yodo_cli.model.conclusions import Conclusion, leaders, weighted_sum
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network

Event = tuple[Finding, ...]
"""It happens when each of these nodes is in a state that its finding allows."""

STATE, EVENT, MEAN = "state", "event", "mean"
SIDES, TRUTHS = ("below", "above"), ("false", "true")


@dataclass(frozen=True)
class Target:
    """The answer is `numerator · joint / denominator · joint`, with joint = P(outcome, findings).

    The outcomes are the states of `node`, or else the ways in which the `events` can turn out,
    from all of them happening to none. Every `joint` below has the first axis [outcome], and may
    have any scale and any further axes.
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
    """What was assumed in reading it."""
    utility: int | None = None
    """For the mean of a utility. Its two outcomes are then only a way to compute that."""

    @classmethod
    def of_state(cls, network: Network, node: int, state: int | None = None) -> "Target":
        target = cls(network.nodes[node].name, network.nodes[node].states, node)
        return target if state is None else target.naming(state)

    def naming(self, state: int) -> "Target":
        """Ask for this state of the node."""
        return replace(self, numerator=tuple(float(s == state) for s in range(len(self.outcomes))))

    def settled(self, joint: Floats) -> "Target":
        """Name the state that is most likely in one case, if no state is named yet."""
        return self if self.numerator else self.naming(int(leaders(joint).argmax()))

    @property
    def nodes(self) -> tuple[int, ...]:
        """All that the target speaks of."""
        if self.node is not None:
            return (self.node,)
        return tuple(dict.fromkeys(each.node for event in self.events for each in event))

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
        """Split each outcome between the high and the low end of the range, on [end, outcome].

        Then the answer is a probability, rescaled, and no weight is negative.
        """
        values, (low, high) = np.array(self.numerator), self.range
        if low == high:
            return np.array([0 * values, 0 * values + 1])
        return np.array([values - low, high - values]) / (high - low)

    @cached_property
    def conclusion(self) -> Conclusion:
        """What is concluded: the most likely outcome, the event's truth, or a threshold's side."""
        if self.rule is None:
            return Conclusion(self.outcomes)
        return Conclusion(TRUTHS if self.threshold is None else SIDES, self.rule @ self.fractions)

    @cached_property
    def rule(self) -> Floats | None:
        """Weigh the `fractions` for each conclusion, on [conclusion, end]. The heaviest holds.

        None where the conclusion is the most likely outcome.
        """
        if self.threshold is None:
            return np.array([[0.0, 1.0], [1.0, 0.0]]) if self.kind == EVENT else None
        (low, high), bound = self.range, self.threshold
        if not low <= bound < high:
            return np.array([[bound >= high] * 2, [bound < high] * 2], np.float64)
        return np.array([[0, bound - low], [high - bound, 0]]) / (high - low)

    @property
    def gradients(self) -> int:
        """How many gradients it takes to know both the answer and the conclusion."""
        return 2 if self.rule is not None else len(self.outcomes) + 2 * (self.kind == MEAN)

    def answer(self, joint: Floats) -> Floats:
        """Give the number asked for, which is NaN where the findings are impossible."""
        total = weighted_sum(self.denominator, joint) if self.denominator else joint.sum(axis=0)
        top = weighted_sum(self.numerator, joint) if self.numerator else joint.max(axis=0)
        if self.numerator and self.range[0] < 0 < self.range[1]:
            # Gains and losses that cancel leave only rounding.
            size = weighted_sum(np.abs(self.numerator), joint)
            top = np.where(np.abs(top) <= NOISE * size, 0, top)
        with np.errstate(invalid="ignore", divide="ignore"):
            return top / total


STRATEGY = Target("expected utility", outcomes=(), kind="strategy")
"""What `decide` asks for. Its conclusion is the best strategy, and its decisions may be open."""
