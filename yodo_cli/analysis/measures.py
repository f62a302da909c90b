"""The one-way measures of f(θ) = (c0 + c1·θ) / (d0 + d1·θ), as the report's columns.

The sensitivity value is Laskey's (1995), the vertex proximity is van der Gaag and Renooij's (2001),
and the second derivative and the largest slope are from Ballester-Ripoll and Leonelli (2023).
"""

import numpy as np

from yodo_cli.analysis.covariation import LinearFunction, difference
from yodo_cli.analysis.sensitivity import Sensitivities
from yodo_cli.model.arrays import Floats, Ints

Measures = dict[str, Floats]
"""By column name. NaN stands for "does not exist", and `flips_to` holds a conclusion's number."""
OF_A_FORMULA: tuple[str, ...] = ("c0", "c1", "d0", "d1", "vertex", "vertex_proximity")
OF_A_FORMULA += ("second_derivative", "max_derivative")
"""The measures that a parameter which stands in several tables does not have."""
_ANSWER = ("c0", "swing_low", "swing_high")
"""The measures that equal the answer where a parameter has no effect."""
_WITHOUT_EFFECT = {
    **dict.fromkeys(_ANSWER, np.nan),
    **dict.fromkeys(("c1", "d1", "derivative", "direction", "sensitivity_value", "swing"), 0.0),
    **dict.fromkeys(("second_derivative", "max_derivative", "admissible_low"), 0.0),
    **dict.fromkeys(("d0", "admissible_high"), 1.0),
    **dict.fromkeys(("vertex", "vertex_proximity", "flip_distance", "flips_to"), np.nan),
}
_FIXED = {name: value for name, value in _WITHOUT_EFFECT.items() if value and name not in _ANSWER}
_AT_ONCE = 2**13
"""Lines whose measures are worked out together, so that they stay in the processor's cache."""


def measure(found: Sensitivities, parameters: Ints, cases: Ints, spread: float) -> Measures:
    """Compute every measure for some (parameter, case) pairs. Parameters count network-wide."""
    # One allocation, since the system hands out a large one faster than many small ones.
    block = np.zeros((len(_WITHOUT_EFFECT), len(parameters)))
    columns = dict(zip(_WITHOUT_EFFECT, block, strict=True))
    # A curved parameter's lines are no function, so its numbers here may be anything.
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        for start in range(0, len(parameters), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            own = {name: column[some] for name, column in columns.items()}
            _fill(own, found, parameters[some], cases[some], spread)
    # With three states or more, a parameter can flip the conclusion and not move the named state.
    listed = np.zeros(len(found.has_higher_degree), bool)
    listed[found.regions.parameters] = True
    lines = np.flatnonzero(listed[parameters])
    if len(lines):
        at = np.searchsorted(found.regions.parameters, parameters[lines]), cases[lines]
        for name, values in found.regions.columns.items():
            columns[name][lines] = values[at]
        columns["flips_to"][lines[found.regions.flips_to[at] < 0]] = np.nan
    if found.has_higher_degree.any():
        _without_formula(columns, found, parameters, cases)
    return columns


def _fill(
    columns: Measures, found: Sensitivities, parameters: Ints, cases: Ints, spread: float
) -> None:
    """Write the measures into zeros: first as if without effect, and then the true ones."""
    answer = found.answer[cases if len(found.answer) > 1 else 0]
    for name, value in (_FIXED | dict.fromkeys(_ANSWER, answer)).items():
        columns[name][:] = value
    position = found.rows.positions[parameters]
    lines = np.flatnonzero(position >= 0)
    # Flat indices are several times quicker than pairs of them.
    places = position[lines] * len(found.answer) + cases[lines]
    moving = np.flatnonzero(found.derivative.take(places) != 0)
    if not len(moving):
        return
    lines, places = lines[moving], places[moving]
    varying = _with_effect(
        found.joint_target.take(places),
        found.joint_complement.take(places),
        found.derivative.take(places),
        found.rows.value.take(position[lines]),
        spread,
        found.range,
    )
    where = slice(None) if len(lines) == len(parameters) else lines
    for name, column in varying.items():
        columns[name][where] = column


def _without_formula(
    columns: Measures, found: Sensitivities, parameters: Ints, cases: Ints
) -> None:
    """Mend the lines of the parameters that stand in several tables."""
    for name in OF_A_FORMULA:
        columns[name][found.has_higher_degree[parameters]] = np.nan
    position = found.rows.positions[parameters]
    lines = np.flatnonzero(np.isin(position, found.rows.higher_degree))
    position, cases = position[lines], cases[lines]
    low, high, direction = found.curves[
        :3, np.searchsorted(found.rows.higher_degree, position), cases
    ]
    searched = {"swing_low": low, "swing_high": high, "swing": high - low, "direction": direction}
    for name, values in searched.items():
        columns[name][lines] = values


def _with_effect(
    joint_target: LinearFunction,
    joint_complement: LinearFunction,
    slope: Floats,
    value: Floats,
    spread: float,
    span: tuple[float, float],
) -> Measures:
    total = joint_target + joint_complement
    c0, d0, c_at_one, d_at_one = (
        joint_target.at_zero,
        total.at_zero,
        joint_target.at_one,
        total.at_one,
    )
    c1, (low, high) = difference(joint_target.entry, joint_target.covaried), span
    if span != (0, 1):
        c0, c_at_one = (
            high * c0 + low * joint_complement.at_zero,
            high * c_at_one + low * joint_complement.at_one,
        )
        c1 = high * c1 + low * difference(joint_complement.entry, joint_complement.covaried)
    d1 = difference(total.entry, total.covaried)
    linear = d1 == 0
    d0[linear] = d_at_one[linear] = 1.0
    size = np.abs(slope)
    # A linear function has no vertex: NaN in the divisor carries that into both measures.
    curved = np.where(linear, np.nan, d1)
    smallest = np.minimum(d0, d_at_one)
    down, up = value * (1 - spread), np.minimum(value * (1 + spread), 1)
    below, above = (d0 * (1 - end) + d_at_one * end for end in (down, up))
    ends = [
        np.minimum((c0 * (1 - end) + c_at_one * end) / evidence, high)
        for end, evidence in ((down, below), (up, above))
    ]
    return {
        "c0": c0,
        "c1": c1,
        "d0": d0,
        "d1": d1,
        "derivative": slope,
        "direction": np.sign(slope),
        "sensitivity_value": size,
        "second_derivative": 0.0 - 2 * d1 * slope,
        "max_derivative": size / smallest / smallest,
        "vertex": (np.sqrt(size) - d0) / curved,
        "vertex_proximity": np.abs((np.sqrt(size) - 1) / curved),
        "swing_low": np.minimum(*ends),
        "swing_high": np.maximum(*ends),
        # Not the difference of the two ends, which would lose a small swing to rounding.
        "swing": size * (up - down) / below / above,
    }
