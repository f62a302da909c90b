"""A policy as a few plain rules, over the situations that the strategy can meet."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from yodo_cli.model.arrays import Floats, Ints

_MOST_SPLITS = 64


@dataclass(frozen=True)
class Rule:
    conditions: tuple[tuple[int, tuple[int, ...]], ...]
    """Axes of the situations, each with the states that it may be in."""
    option: int
    reach: float


def rules_of(shape: Sequence[int], choices: Ints, reach: Floats) -> tuple[list[Rule], float]:
    """Describe choices on [situation] by rules that exclude each other, the likeliest first.

    They are the leaves of a tree that is split by Gini impurity (Breiman and others, 1984). A
    policy can need a rule for every situation, so this also gives the reach that is left uncovered.
    """
    reachable = np.flatnonzero(reach > 0)
    states = np.unravel_index(reachable, shape) if shape else ()
    options = int(choices.max()) + 1
    choices = choices[reachable]
    reach = reach[reachable]
    rules = []
    # A heap of the rules whose situations disagree. The likeliest is split first.
    mixed: list[tuple[float, int, Rule, Ints]] = []
    order = count()

    def add(rule: Rule, situations: Ints) -> None:
        rule = replace(
            rule, option=int(choices[situations[0]]), reach=float(reach[situations].sum())
        )
        if (choices[situations] == rule.option).all():
            rules.append(rule)
        else:
            heapq.heappush(mixed, (-rule.reach, next(order), rule, situations))

    def counts(axis: int, situations: Ints) -> Ints:
        """Count the situations on [state of this axis, option]."""
        cells = states[axis][situations] * options + choices[situations]
        return np.bincount(cells, minlength=shape[axis] * options).reshape(-1, options)

    def purity(table: Ints) -> float:
        """Give Σ n(state, option)² / n(state), which rises as the Gini impurity falls."""
        table = table[table.any(axis=1)]
        if len(table) < 2:
            return 0.0
        return float(round(((table**2).sum(axis=1) / table.sum(axis=1)).sum(), 9))

    add(Rule((), 0, 0.0), np.arange(len(reachable)))
    for _ in range(_MOST_SPLITS):
        if not mixed:
            break
        _, _, rule, situations = heapq.heappop(mixed)
        # Of two equal splits the later axis wins: an observation says more than a past choice.
        axis = max(reversed(range(len(shape))), key=lambda axis: purity(counts(axis, situations)))
        # States that all lead to one option make one rule. Each mixed state stays alone.
        groups: dict[int, list[int]] = {}
        for state, by_option in enumerate(counts(axis, situations)):
            used = np.flatnonzero(by_option)
            if len(used):
                key = int(used[0]) if len(used) == 1 else -1 - state
                groups.setdefault(key, []).append(state)
        for group in groups.values():
            conditions = tuple(sorted([*rule.conditions, (axis, tuple(group))]))
            add(Rule(conditions, 0, 0.0), situations[np.isin(states[axis][situations], group)])
    rules.sort(key=lambda rule: (-round(rule.reach, 12), rule.conditions))
    return rules, sum(rule.reach for _, _, rule, _ in mixed)
