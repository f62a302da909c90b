"""The one-way measures as the report's columns, for any (parameter, case) pairs.

The mathematics is in `formulas`. This module adds the parameters to which it does not apply: those
without an effect, and those of a degree above 1.
"""

import numpy as np

from yodo_cli.analysis.formulas import OneWayFunction
from yodo_cli.analysis.sensitivity import CURVE_FIELDS, Sensitivities
from yodo_cli.model.arrays import Floats, Ints

Measures = dict[str, Floats]
"""By column name. NaN stands for "does not exist", and `flips_to` holds an alternative's index."""
COEFFICIENT_MEASURES: tuple[str, ...] = (
    "c0",
    "c1",
    "d0",
    "d1",
    "vertex",
    "vertex_proximity",
    "second_derivative",
    "max_derivative",
)
"""The measures that do not exist for a parameter with copies in several CPTs."""
_EQUAL_TO_ANSWER = ("c0", "swing_low", "swing_high")
"""The measures that equal the result where a parameter has no effect."""
_WITHOUT_EFFECT = {
    "c1": 0.0,
    "d1": 0.0,
    "derivative": 0.0,
    "direction": 0.0,
    "sensitivity_value": 0.0,
    "swing": 0.0,
    "second_derivative": 0.0,
    "max_derivative": 0.0,
    "admissible_low": 0.0,
    "d0": 1.0,
    "admissible_high": 1.0,
    "vertex": np.nan,
    "vertex_proximity": np.nan,
    "flip_distance": np.nan,
    "flips_to": np.nan,
}
"""The other measures of a parameter that has no effect."""
_NAMES = (*_EQUAL_TO_ANSWER, *_WITHOUT_EFFECT)
_BLOCK_SIZE = 2**13
"""The pairs that are measured together. Their arrays fit in the processor's cache."""


def measure(result: Sensitivities, parameters: Ints, cases: Ints, spread: float) -> Measures:
    """Compute every measure of some (parameter, case) pairs, numbered as in `Tables.parameters`."""
    # One large allocation is faster than many small ones.
    storage = np.zeros((len(_NAMES), len(parameters)))
    columns = dict(zip(_NAMES, storage, strict=True))
    # The formulas can overflow for a parameter of a higher degree. Its values are replaced below.
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        for start in range(0, len(parameters), _BLOCK_SIZE):
            block = slice(start, start + _BLOCK_SIZE)
            block_columns = {name: column[block] for name, column in columns.items()}
            _fill_formulas(block_columns, result, parameters[block], cases[block], spread)
    _fill_regions(columns, result, parameters, cases)
    if result.has_higher_degree.any():
        _fill_higher_degree(columns, result, parameters, cases)
    return columns


def _fill_formulas(
    columns: Measures, result: Sensitivities, parameters: Ints, cases: Ints, spread: float
) -> None:
    """Fill columns of zeros as if no parameter had an effect, and then correct those that do."""
    answer = result.answer[cases if len(result.answer) > 1 else 0]
    for name in _EQUAL_TO_ANSWER:
        columns[name][:] = answer
    for name, value in _WITHOUT_EFFECT.items():
        if value != 0:
            columns[name][:] = value
    position = result.rows.positions[parameters]
    pairs = np.flatnonzero(position >= 0)
    # Flat indices are several times faster than pairs of indices.
    indices = position[pairs] * len(result.answer) + cases[pairs]
    with_effect = np.flatnonzero(result.derivative.take(indices) != 0)
    if not len(with_effect):
        return
    pairs, indices = pairs[with_effect], indices[with_effect]
    function = OneWayFunction.of(
        result.joint_target.take(indices),
        result.joint_complement.take(indices),
        result.derivative.take(indices),
        result.range,
    )
    _, highest = result.range
    nominal = result.rows.value.take(position[pairs])
    destination = slice(None) if len(pairs) == len(parameters) else pairs
    for name, values in _measures_of(function, nominal, spread, highest).items():
        columns[name][destination] = values


def _measures_of(
    function: OneWayFunction, nominal: Floats, spread: float, highest: float
) -> Measures:
    vertex, vertex_proximity = function.vertex_and_proximity()
    at_down, at_up, swing = function.swing(nominal, spread)
    # Rounding must not carry a result above the `highest` that is possible.
    at_down, at_up = np.minimum(at_down, highest), np.minimum(at_up, highest)
    return {
        "c0": function.c0,
        "c1": function.c1,
        "d0": function.d0,
        "d1": function.d1,
        "derivative": function.derivative,
        "direction": np.sign(function.derivative),
        "sensitivity_value": function.sensitivity_value,
        "second_derivative": function.second_derivative(),
        "max_derivative": function.max_derivative(),
        "vertex": vertex,
        "vertex_proximity": vertex_proximity,
        "swing_low": np.minimum(at_down, at_up),
        "swing_high": np.maximum(at_down, at_up),
        "swing": swing,
    }


def _fill_regions(columns: Measures, result: Sensitivities, parameters: Ints, cases: Ints) -> None:
    """Copy in the admissible regions.

    This includes parameters with a derivative of 0. With three states or more, one can flip the
    conclusion without changing the probability of the target state.
    """
    regions = result.regions
    has_region = np.zeros(len(result.has_higher_degree), bool)
    has_region[regions.parameters] = True
    pairs = np.flatnonzero(has_region[parameters])
    if not len(pairs):
        return
    index = np.searchsorted(regions.parameters, parameters[pairs]), cases[pairs]
    for name, values in regions.columns.items():
        columns[name][pairs] = values[index]
    columns["flips_to"][pairs[regions.flips_to[index] < 0]] = np.nan


def _fill_higher_degree(
    columns: Measures, result: Sensitivities, parameters: Ints, cases: Ints
) -> None:
    """Replace the formulas' values by the searches', for parameters with copies in several CPTs."""
    for name in COEFFICIENT_MEASURES:
        columns[name][result.has_higher_degree[parameters]] = np.nan
    position = result.rows.positions[parameters]
    pairs = np.flatnonzero(np.isin(position, result.rows.higher_degree))
    curves = np.searchsorted(result.rows.higher_degree, position[pairs])
    searched = dict(zip(CURVE_FIELDS, result.curves[:, curves, cases[pairs]], strict=True))
    for name in ("swing_low", "swing_high", "direction"):
        columns[name][pairs] = searched[name]
    columns["swing"][pairs] = searched["swing_high"] - searched["swing_low"]
