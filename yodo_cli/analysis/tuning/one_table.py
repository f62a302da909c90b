"""The change to one CPT that meets a goal with the smallest Chan-Darwiche distance.

The problem is that of Chan and Darwiche, "From single to multiple parameters" (UAI 2004). The
excess of the goal's inequality is linear in the CPT: Σ slope · entry, which has to reach 0.

The distance is ln(high / low) when every entry is multiplied by a factor between `low` and `high`.
Within such limits, the best that a row can do is to multiply a fraction q of its mass by `high`,
taken from the entries with the largest slopes, and the rest by `low`. Every row has to keep

    q·high + (1 - q)·low = 1,

so q is the same in all of them. That leaves a concave, piecewise linear problem in q.
"""

from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.formulas import difference
from yodo_cli.analysis.tuning.attainment import Inequality, direction, inequalities, meets
from yodo_cli.model.arrays import NOISE, Bools, Floats
from yodo_cli.parsing.goals import Goal

_HUGE = 1e100
"""Replaces an infinite ratio. Any finite one is an improvement on it."""


@dataclass(frozen=True, eq=False)
class TableEffect:
    """One CPT, and the derivatives of a goal's joint with respect to its entries."""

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
    """Find the new CPT for a goal that is not met, or None if this CPT cannot meet it."""
    goal, table = effect.goal, effect.table
    _, aim = inequalities(goal, effect.joint(table))
    slopes = _excess_slopes(effect, aim)
    bounded = _bounded_change(table, slopes)
    if bounded is not None and meets(goal, effect.joint(bounded)):
        return bounded
    # An entry must leave 0 or reach it, so every solution has an infinite distance. Interpolate
    # towards the best CPT: first to the one that keeps all zeros, if that is enough.
    for allowed in (effect.free & (table > 0), effect.free):
        _, best = closest_table(effect, allowed)
        old_excess, best_excess = aim.excess(
            np.column_stack([effect.joint(table), effect.joint(best)])
        )
        best_excess = max(best_excess, 0.0)
        mixed = (best_excess * table - old_excess * best) / (best_excess - old_excess)
        mixed = np.where(best == table, table, mixed)
        if old_excess < 0 and meets(goal, effect.joint(mixed)):
            return mixed
    return None


def closest_table(effect: TableEffect, allowed: Bools) -> tuple[float, Floats]:
    """Find the best value that the `allowed` entries can give, and a table that gives it.

    By Dinkelbach's method (Management Science 13, 1967): improving on the value so far is a linear
    goal, for which each row should put all its mass on the entries with the largest slope.
    """
    goal, best = effect.goal, effect.table
    sign = direction(goal, effect.joint(best))
    reached = float(goal.target.answer(effect.joint(best)))
    while True:
        # Aiming at the bound shows gains that are lost in the rounding of the value so far.
        for level in (goal.bound, min(reached, _HUGE)):
            trial = _best_for(effect, allowed, Inequality.of(goal, sign, level))
            value = float(goal.target.answer(effect.joint(trial)))
            if sign * value > sign * reached:
                reached, best = value, trial
                break
        else:
            # Adding 0 turns -0.0 into 0.0.
            return reached + 0.0, best


def _best_for(effect: TableEffect, allowed: Bools, inequality: Inequality) -> Floats:
    """Move each row's mass to those of its `allowed` entries that have the largest slope."""
    slopes = _excess_slopes(effect, inequality)
    top = allowed & (slopes == np.where(allowed, slopes, -np.inf).max(axis=1, keepdims=True))
    kept = np.where(top, effect.table, 0.0)
    unchanged = ~top.any(axis=1, keepdims=True) | (kept == effect.table).all(axis=1, keepdims=True)
    weights = np.where(kept.any(axis=1, keepdims=True), kept, top)
    total = np.where(unchanged, 1, weights.sum(axis=1, keepdims=True))
    return np.where(unchanged, effect.table, weights / total)


def _excess_slopes(effect: TableEffect, inequality: Inequality) -> Floats:
    """Differentiate the excess, on [row, state]. Slopes that differ only by rounding are equal."""
    plus, minus = inequality.sides(effect.gradient)
    slopes = difference(plus, minus)
    order = np.argsort(slopes, axis=1)
    rising = np.take_along_axis(slopes, order, 1)
    magnitude = np.take_along_axis(plus + minus, order, 1)
    noise = NOISE * (magnitude + np.roll(magnitude, 1, axis=1))
    distinct = np.diff(rising, prepend=-np.inf) > noise
    first_of_tie = np.maximum.accumulate(np.where(distinct, np.arange(slopes.shape[1]), 0), axis=1)
    np.put_along_axis(slopes, order, np.take_along_axis(rising, first_of_tie, 1), 1)
    # A locked row adds a constant, as it would if all its entries had its mean slope.
    mean = (slopes * effect.table).sum(axis=1, keepdims=True)
    return np.where(effect.free.any(axis=1, keepdims=True), slopes, mean)


def _bounded_change(table: Floats, slopes: Floats) -> Floats | None:
    """Find the optimum among the changes of finite distance, if any of them meets the goal."""
    order = np.argsort(-slopes, axis=1, kind="stable")
    slopes = np.take_along_axis(slopes, order, 1)
    mass = np.take_along_axis(table, order, 1)
    above = _mass_before(mass, slopes)
    below = _mass_before(mass[:, ::-1], slopes[:, ::-1])[:, ::-1]

    # The candidates for q and 1 - q are the borders between two entries of a row.
    is_border = (np.diff(slopes) < 0) & (above[:, 1:] > 0) & (below[:, :-1] > 0)
    if not is_border.any():
        return None
    raised, lowered = above[:, 1:][is_border], below[:, :-1][is_border]
    by_q = np.argsort(np.log(raised) - np.log(lowered))

    # The derivative of the gain in q is the sum over the rows of the slope at q. It falls at each
    # border, and the best q is the border at which it turns negative. It is summed from q = 1
    # backwards, so that it keeps its digits there.
    final_derivative = np.where(mass > 0, slopes, np.inf).min(axis=1).sum()
    drops = -np.diff(slopes)[is_border][by_q]
    derivative_after = final_derivative + np.cumsum(drops[::-1])[::-1] - drops
    best = by_q[min(int(np.count_nonzero(derivative_after > 0)), len(by_q) - 1)]
    q, complement = raised[best], lowered[best]

    # Split each entry into a raised and a lowered fraction. The smaller of q and 1 - q is used,
    # because it has more correct digits.
    tied = _tied_mass(mass, slopes)
    if q <= complement:
        up = (q - above).clip(0, tied) / tied
        down = 1 - up
    else:
        down = (complement - below).clip(0, tied) / tied
        up = 1 - down

    # The excess is high·gain - low·loss, which is 0 for high / low = loss / gain.
    gain = float((up * mass * slopes).sum())
    loss = -float((down * mass * slopes).sum())
    if not 0 < gain < loss:
        return None
    factor = (loss * up + gain * down) / (loss * q + gain * complement)
    constant_row = (above == 0) & (below == 0)
    changed = np.empty_like(table)
    np.put_along_axis(changed, order, np.where(constant_row, 1, factor) * mass, 1)
    return changed


def _mass_before(mass: Floats, slopes: Floats) -> Floats:
    """In rows sorted by slope, sum the mass of the entries before each, without its ties."""
    sums = np.zeros_like(mass)
    sums[:, 1:] = np.where(np.diff(slopes) != 0, np.cumsum(mass, axis=1)[:, :-1], 0)
    return np.maximum.accumulate(sums, axis=1)


def _tied_mass(mass: Floats, slopes: Floats) -> Floats:
    """Sum the mass of all entries of the same row and slope, or 1 where that is 0."""
    group = np.cumsum(np.diff(slopes, prepend=np.inf) != 0) - 1
    tied = np.bincount(group, mass.ravel())[group].reshape(mass.shape)
    return np.where(tied > 0, tied, 1.0)
