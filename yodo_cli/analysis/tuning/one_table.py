"""The change to one table that meets a goal with the smallest Chan-Darwiche distance.

The distance is ln(high / low) when every entry is multiplied by a factor between `low` and `high`.
Within such limits the best that a row can do is to raise its most helpful entries, up to a share q
of its mass, by `high`, and to lower the rest by `low`. Rows sum to 1, so q is the same in all of
them. The goal is linear in the table, which leaves a concave, piecewise linear problem in q.
The problem is that of Chan and Darwiche, "From single to multiple parameters" (UAI 2004).
"""

from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.formulas import difference
from yodo_cli.analysis.tuning.attainment import Inequality, direction, inequalities, meets
from yodo_cli.model.arrays import NOISE, Bools, Floats
from yodo_cli.parsing.goals import Goal

_HUGE = 1e100
"""Stands in for an infinite ratio, which any finite one beats."""


@dataclass(frozen=True, eq=False)
class TableEffect:
    """One table and what it does to a goal's outcomes."""

    goal: Goal
    table: Floats
    """[row, state]"""
    free: Bools
    """[row, state]. In each row the locked entries are zeros, or else all are locked."""
    gradient: Floats
    """[outcome, row, state]"""

    def joint(self, table: Floats) -> Floats:
        return (self.gradient * table).sum(axis=(1, 2))


def least_change(effect: TableEffect) -> Floats | None:
    """Find the new table for a goal that is not met, or None if this table cannot meet it."""
    goal, table = effect.goal, effect.table
    _, aim = inequalities(goal, effect.joint(table))
    weighted_utility = _worth(effect, aim)
    bounded = _bounded_change(table, weighted_utility)
    if bounded is not None and meets(goal, effect.joint(bounded)):
        return bounded
    # An entry must leave 0 or reach it, so every answer is infinitely far. Go part of the way to
    # the best table: first to the one that keeps all zeros, if that is enough.
    for allowed in (effect.free & (table > 0), effect.free):
        _, best = closest_table(effect, allowed)
        bad, good = aim.excess(np.column_stack([effect.joint(table), effect.joint(best)]))
        good = max(good, 0.0)
        mixed = np.where(best == table, table, (good * table - bad * best) / (good - bad))
        if bad < 0 and meets(goal, effect.joint(mixed)):
            return mixed
    return None


def closest_table(effect: TableEffect, allowed: Bools) -> tuple[float, Floats]:
    """Find the best value that the `allowed` entries can give, and a table that gives it.

    By Dinkelbach's method (Management Science 13, 1967): beating the value so far is a linear
    goal, which each row serves best by putting all its mass on its most helpful entries.
    """
    goal, best = effect.goal, effect.table
    sign, reached = (
        direction(goal, effect.joint(best)),
        float(goal.target.answer(effect.joint(best))),
    )
    while True:
        # Aiming at the bound shows gains that are lost in the rounding of the value so far.
        for level in (goal.bound, min(reached, _HUGE)):
            trial = _most_helpful(effect, allowed, Inequality.of(goal, sign, level))
            found = float(goal.target.answer(effect.joint(trial)))
            if sign * found > sign * reached:
                reached, best = found, trial
                break
        else:
            return reached + 0.0, best


def _most_helpful(effect: TableEffect, allowed: Bools, inequality: Inequality) -> Floats:
    """Move each row's mass to those of its `allowed` entries that are worth most."""
    weighted_utility = _worth(effect, inequality)
    top = allowed & (
        weighted_utility == np.where(allowed, weighted_utility, -np.inf).max(axis=1, keepdims=True)
    )
    kept = np.where(top, effect.table, 0.0)
    settled = ~top.any(axis=1, keepdims=True) | (kept == effect.table).all(axis=1, keepdims=True)
    shares = np.where(kept.any(axis=1, keepdims=True), kept, top)
    total = np.where(settled, 1, shares.sum(axis=1, keepdims=True))
    return np.where(settled, effect.table, shares / total)


def _worth(effect: TableEffect, inequality: Inequality) -> Floats:
    """Find what a unit of each entry adds to the excess, equal where only rounding differs."""
    plus, minus = inequality.sides(effect.gradient)
    weighted_utility = difference(plus, minus)
    order = np.argsort(weighted_utility, axis=1)
    rising, size = (np.take_along_axis(each, order, 1) for each in (weighted_utility, plus + minus))
    apart = np.diff(rising, prepend=-np.inf) > NOISE * (size + np.roll(size, 1, axis=1))
    leader = np.maximum.accumulate(np.where(apart, np.arange(weighted_utility.shape[1]), 0), axis=1)
    np.put_along_axis(weighted_utility, order, np.take_along_axis(rising, leader, 1), 1)
    # A locked row adds what it does now, as if all its entries were worth the same.
    mean = (weighted_utility * effect.table).sum(axis=1, keepdims=True)
    return np.where(effect.free.any(axis=1, keepdims=True), weighted_utility, mean)


def _bounded_change(table: Floats, weighted_utility: Floats) -> Floats | None:
    """Find the optimum among the changes of finite distance, if any of them is enough."""
    order = np.argsort(-weighted_utility, axis=1, kind="stable")
    weighted_utility, mass = (
        np.take_along_axis(each, order, 1) for each in (weighted_utility, table)
    )
    above, below = _mass_around(mass, weighted_utility)
    # The gain of raising a share q has the slope sum(worth at q in each row). It falls at each
    # border between two entries, and the best q is the border at which it turns negative.
    borders = (np.diff(weighted_utility) < 0) & (above[:, 1:] > 0) & (below[:, :-1] > 0)
    raised, lowered = above[:, 1:][borders], below[:, :-1][borders]
    turns = np.argsort(np.log(raised) - np.log(lowered))

    def split(turn: int) -> tuple[Floats, Floats]:
        """Give the share of each entry that is raised, and that is lowered."""
        q, rest = raised[turn], lowered[turn]
        tied = _tied_mass(mass, weighted_utility)
        # The smaller of q and 1 - q has the digits.
        share = ((q - above if q <= rest else rest - below).clip(0, tied)) / tied
        return (share, 1 - share) if q <= rest else (1 - share, share)

    def gain(turn: int) -> float:
        return float((split(turn)[0] * mass * weighted_utility).sum())

    if not len(turns):
        return None
    # The slope after each border, summed from the far end so that it keeps its digits there.
    last = np.where(mass > 0, weighted_utility, np.inf).min(axis=1).sum()
    drops = -np.diff(weighted_utility)[borders][turns]
    after = last + np.cumsum(drops[::-1])[::-1] - drops
    turn = turns[min(int(np.count_nonzero(after > 0)), len(turns) - 1)]
    up, down = split(turn)
    helps, harms = gain(turn), -float((down * mass * weighted_utility).sum())
    if not 0 < helps < harms:
        return None
    factor = (harms * up + helps * down) / (harms * raised[turn] + helps * lowered[turn])
    changed = np.empty_like(table)
    np.put_along_axis(changed, order, np.where((above == 0) & (below == 0), 1, factor) * mass, 1)
    return changed


def _mass_around(mass: Floats, weighted_utility: Floats) -> tuple[Floats, Floats]:
    """Sum the mass that is worth more than each entry, and less, in rows of falling worth."""

    def before(mass: Floats, weighted_utility: Floats) -> Floats:
        sums = np.zeros_like(mass)
        sums[:, 1:] = np.where(np.diff(weighted_utility) != 0, np.cumsum(mass, axis=1)[:, :-1], 0)
        return np.maximum.accumulate(sums, axis=1)

    return before(mass, weighted_utility), before(mass[:, ::-1], weighted_utility[:, ::-1])[:, ::-1]


def _tied_mass(mass: Floats, weighted_utility: Floats) -> Floats:
    """Sum the mass of all entries of the same row and worth, or 1 where that is 0."""
    group = np.cumsum(np.diff(weighted_utility, prepend=np.inf) != 0) - 1
    tied = np.bincount(group, mass.ravel())[group].reshape(mass.shape)
    return np.where(tied > 0, tied, 1.0)
