"""A contraction as a binary tree of pairwise steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from yodo_cli.model.arrays import Scope

ContractionPath = list[tuple[int, int]]
"""Inputs are tensors 0 to n-1, and step i joins two tensors into tensor n+i."""


@dataclass(frozen=True, eq=False)
class Tree:
    """The `inputs` are the axes of the input tensors, and only `target` is not summed out."""

    inputs: Sequence[Scope]
    target: int | None
    cards: Sequence[int]
    path: ContractionPath
    layouts: dict[frozenset[int], Any] = field(default_factory=dict, init=False, repr=False)
    """A cache of layouts by their dense steps, shared by all the plans that run this tree."""

    @cached_property
    def scopes(self) -> list[Scope]:
        """Every tensor's axes. A variable is summed out once all its tensors have been joined.

        So each variable except the target must be in two inputs or more, which `FactorGraph`
        ensures.
        """
        tensor_counts = {} if self.target is None else {self.target: 1}
        for scope in self.inputs:
            for variable in scope:
                tensor_counts[variable] = tensor_counts.get(variable, 0) + 1
        scopes = list(self.inputs)
        for a, b in self.path:
            left, right = scopes[a], scopes[b]
            in_both, in_one = [], []
            for variable in left:
                if variable not in right:
                    in_one.append(variable)
                elif tensor_counts[variable] > 2:
                    tensor_counts[variable] -= 1
                    in_both.append(variable)
            for variable in right:
                if variable not in left:
                    in_one.append(variable)
            # This is the axis order of the result of a batched matrix product.
            scopes.append((*in_both, *in_one))
        return scopes

    @cached_property
    def sizes(self) -> list[int]:
        card = self.cards.__getitem__
        return [math.prod(map(card, scope)) for scope in self.scopes]

    @cached_property
    def work(self) -> list[int]:
        """Multiply-adds in each step."""
        card, scopes = self.cards.__getitem__, self.scopes
        return [math.prod(map(card, {*scopes[a], *scopes[b]})) for a, b in self.path]

    @property
    def width(self) -> int:
        """The most variables in one step, less one: an upper bound on the treewidth."""
        joined = (len({*self.scopes[a], *self.scopes[b]}) for a, b in self.path)
        return max(joined, default=1) - 1

    @property
    def output(self) -> Scope:
        """The axes of the result."""
        return () if self.target is None else (self.target,)

    def tensors(self, step: int) -> tuple[int, int, int]:
        """Return the two operands of a step, and its result."""
        a, b = self.path[step]
        return a, b, len(self.inputs) + step

    def sliced(self, variable: int) -> "Tree":
        """Return the same tree with a variable fixed at one state."""
        inputs = [tuple(v for v in scope if v != variable) for scope in self.inputs]
        return Tree(inputs, self.target, self.cards, self.path)


def rooted_at_last_input(path: ContractionPath) -> ContractionPath:
    """Re-root a tree at the position of its last input, and remove that input.

    Each step joins the same three edges as before, so the cost is unchanged. With a placeholder on
    the target as the last input, this leaves the target open without making any tensor larger.
    """
    count = len(path)
    renumbered = dict(enumerate(range(count)))
    rooted: ContractionPath = []

    def join(a: int, b: int) -> int:
        rooted.append((a, b))
        return count + len(rooted) - 1

    # Follow the last input up to the root. The steps off that path stay as they are.
    tip = count
    siblings = []
    for result, (a, b) in enumerate(path, count + 1):
        if tip in (a, b):
            siblings.append(renumbered[b if a == tip else a])
            tip = result
        else:
            renumbered[result] = join(renumbered[a], renumbered[b])
    # The steps on the path now run in the opposite order.
    tip = siblings.pop()
    for sibling in reversed(siblings):
        tip = join(tip, sibling)
    return rooted
