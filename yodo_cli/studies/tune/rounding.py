"""Round a suggestion to few digits, such that it still meets the goals when typed as printed."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, ROUND_UP, Context, Decimal

import numpy as np

from yodo_cli.analysis.edits import Edit, current, proportional
from yodo_cli.analysis.tuning.attainment import meets
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.tables import Tables
from yodo_cli.studies.tune.constraints import Constraint

_DIGITS = (3, 4, 5, 6, 7, 8, 10, 12, 14, 17)
_TOLERANCE = 4e-4
"""How far rounding may move a goal's value, relative to it. Three digits then stay the same."""
_EXACT = Context(prec=400)
"""Precise enough to subtract any float from 1 exactly."""

Rounded = tuple[list[Decimal], Edit]
"""The numbers to type, and the change that they make."""


def rounded_values(
    constraints: Sequence[Constraint], edit: Edit, listed: Ints, whole_rows: bool
) -> list[Decimal] | None:
    """Round the `listed` entries of an edit, or give None if no rounding meets the goals.

    Unless they are `whole_rows`, there is one entry, and the user rescales the rest of its row.
    """
    tables = constraints[0].query.tables
    roundings = _row_roundings if whole_rows else _entry_roundings
    exact_values = [
        float(constraint.goal.target.answer(constraint.predict(edit))) for constraint in constraints
    ]
    for digits in _DIGITS:
        for numbers, rounded in roundings(tables, edit, listed, digits):
            if all(
                _still_holds(constraint, exact, rounded)
                for constraint, exact in zip(constraints, exact_values, strict=True)
            ):
                return numbers
    return None


def _still_holds(constraint: Constraint, exact: float, rounded: Edit) -> bool:
    """Tell whether a rounded edit meets a goal, with a value close to the exact edit's."""
    goal, joint = constraint.goal, constraint.predict(rounded)
    value = float(goal.target.answer(joint))
    low, high = goal.range
    scale = min(exact - low, high - exact, abs(exact) or 1e-3)
    close = value == exact or abs(value - exact) <= _TOLERANCE * scale
    return close and bool(meets(goal, joint, strictly=goal.relation != "=" and not constraint.met))


def _entry_roundings(tables: Tables, edit: Edit, listed: Ints, digits: int) -> Iterator[Rounded]:
    """Round one entry θ both ways. Above one half, it is 1 - θ that gets the digits."""
    [value] = edit.values[listed]
    complement = np.delete(edit.values, listed).sum()
    smaller = Decimal(f"{min(value, complement):.17g}")
    modes = (ROUND_HALF_EVEN, ROUND_DOWN, ROUND_UP)
    for short in dict.fromkeys(Context(digits, mode).plus(smaller) for mode in modes):
        number = short if value <= complement else _EXACT.subtract(1, short)
        new = np.array([float(number)])
        yield [number], proportional(tables, edit.parameters[listed], new, 1 - new)[0]


def _row_roundings(tables: Tables, edit: Edit, listed: Ints, digits: int) -> Iterator[Rounded]:
    """Round a change as it is, and then a slightly larger one.

    In each row, the largest of the changed entries is set so that the row sums to exactly 1.
    """
    old = current(tables, edit.parameters)
    row_id = tables.parameters.row_id[edit.parameters]
    rows = np.split(np.arange(len(old)), np.flatnonzero(np.diff(row_id)) + 1)
    changed = np.isin(np.arange(len(old)), listed)
    for overshoot in (0, 10.0 ** (1 - digits)):
        values: Floats = (edit.values + overshoot * (edit.values - old)).clip(0, 1)
        numbers = [
            Decimal(f"{value:.{digits if is_changed else 15}g}")
            for value, is_changed in zip(values, changed, strict=True)
        ]
        for row in rows:
            largest = row[np.where(changed[row], values[row], -1).argmax()]
            others = (numbers[entry] for entry in row if entry != largest)
            numbers[largest] = 1 - sum(others, Decimal(0))
        if min(numbers) >= 0:
            rounded = Edit(edit.parameters, np.array(numbers, np.float64))
            yield [numbers[entry] for entry in listed], rounded
