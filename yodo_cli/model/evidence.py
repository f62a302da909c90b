"""Evidence: what is known about the nodes. Netica and Hugin call each piece a finding."""

from dataclasses import dataclass

Weights = tuple[float, ...]


@dataclass(frozen=True)
class Finding:
    """What is known about one node, as the likelihood of each of its states."""

    node: int
    weights: Weights
    forced: bool = False
    """An intervention: the node is set to its state and cut off from its parents."""

    @property
    def state(self) -> int | None:
        """The observed state, if only one has a likelihood above 0."""
        if self.weights.count(0.0) != len(self.weights) - 1:
            return None
        return self.weights.index(max(self.weights))

    @property
    def is_plain(self) -> bool:
        """Whether it is an ordinary observation: one state, with a likelihood of 1."""
        return self.state is not None and self.weights[self.state] == 1


def certain(state: int, count: int) -> Weights:
    """Return the weights of a finding that observes this one of `count` states."""
    return (0.0,) * state + (1.0,) + (0.0,) * (count - state - 1)
