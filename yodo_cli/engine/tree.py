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
    inputs: Sequence[Scope]
    target: int | None
    cards: Sequence[int]
    path: ContractionPath
    layouts: dict[frozenset[int], Any] = field(default_factory=dict, init=False, repr=False)
    """By their dense steps, for the plans that differ only in how they run this tree."""

    @cached_property
    def scopes(self) -> list[Scope]:
        """Every tensor's axes. A variable is summed out once all its tensors have been joined.

        So each variable but the target is in two inputs or more, which `FactorGraph` ensures.
        """
        holders = {} if self.target is None else {self.target: 1}
        for scope in self.inputs:
            for variable in scope:
                holders[variable] = holders.get(variable, 0) + 1
        scopes = list(self.inputs)
        for a, b in self.path:
            left, right = scopes[a], scopes[b]
            kept, own = [], []
            for variable in left:
                if variable not in right:
                    own.append(variable)
                elif holders[variable] > 2:
                    holders[variable] -= 1
                    kept.append(variable)
            for variable in right:
                if variable not in left:
                    own.append(variable)
            # The order in which a batched matrix product delivers its axes.
            scopes.append((*kept, *own))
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

    def sliced(self, variable: int) -> "Tree":
        """The same tree for one state of a variable."""
        inputs = [tuple(v for v in scope if v != variable) for scope in self.inputs]
        return Tree(inputs, self.target, self.cards, self.path)


def rooted_at_last_input(path: ContractionPath) -> ContractionPath:
    """Re-hang a tree so that it ends where its last input was, and leave that input out.

    Each step joins the same three edges as before, so the cost is unchanged. With a placeholder
    on the target as the last input, this opens the target without making any tensor larger.
    """
    count = len(path)
    renamed = dict(enumerate(range(count)))
    rooted: ContractionPath = []

    def join(a: int, b: int) -> int:
        rooted.append((a, b))
        return count + len(rooted) - 1

    tip, siblings = count, []
    for result, (a, b) in enumerate(path, count + 1):
        if tip in (a, b):
            siblings.append(renamed[a + b - tip])
            tip = result
        else:
            renamed[result] = join(renamed[a], renamed[b])
    tip = siblings.pop()
    for sibling in reversed(siblings):
        tip = join(tip, sibling)
    return rooted
