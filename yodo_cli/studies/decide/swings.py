"""The swings of shared parameters whose copies multiply each other, by trying other values."""

from collections.abc import Callable
from functools import partial

import numpy as np

from yodo_cli.analysis.curves import Curve, search_curve
from yodo_cli.analysis.edits import current
from yodo_cli.analysis.measures import Measures
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.targets import MEAN, Target
from yodo_cli.studies.decide.solver import search_seconds
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.decide.ways import with_payoffs, with_probabilities

_SHARE = Target("", ("", ""), numerator=(1.0, 0.0), kind=MEAN, threshold=np.inf)
"""The expected utility as a share of the payoffs' scale, with a conclusion that never flips."""
_SAMPLES = 12


def fill_swings(strategy: Strategy, selected: Ints, measures: Measures, spread: float) -> None:
    """Search the lines that lack a swing, steepest first, for as long as the time budget allows."""
    passes, model = strategy.solver.quick, strategy.diagram.model
    tables, lines = model.total.tables, np.flatnonzero(np.isnan(measures["swing"]))
    passes.evaluator.expect(_SAMPLES * len(lines))
    passes.evaluator.spent = 0.0
    for line in lines[np.argsort(-measures["sensitivity_value"][lines], kind="stable")]:
        if passes.evaluator.spent + passes.evaluator.seconds(_SAMPLES) > search_seconds():
            break
        if (at := selected[line]) < len(tables.parameters):
            value, degree = float(current(tables, at)), tables.parameters.spans[at]
            curve = _search(strategy, partial(with_probabilities, model), at, value, degree, spread)
            measures["direction"][line] = curve.direction
        else:
            at -= len(tables.parameters)
            value = model.payoffs.parameters.value[at]

            def within(parameters: Ints, shares: Floats, value: float = value) -> Floats:
                return with_payoffs(model, parameters, value * (1 + spread * (2 * shares - 1)))

            curve = _search(strategy, within, at, 0.5, model.payoffs.degrees[at], 1.0)
        low, high = (end * model.payoffs.scale for end in (curve.swing_low, curve.swing_high))
        for name, number in (("swing_low", low), ("swing_high", high), ("swing", high - low)):
            measures[name][line] = number


def _search(
    strategy: Strategy,
    values_at: Callable[[Ints, Floats], Floats],
    parameter: int,
    value: float,
    degree: int,
    spread: float,
) -> Curve:
    passes = strategy.solver.quick

    def shares(parts: Floats) -> Floats:
        return np.array([parts[0] - parts[1], 1 - parts[0] + parts[1]])

    now = shares(strategy.parts), strategy.evidence
    search = search_curve(_SHARE, value, degree, spread, now, bool(strategy.diagram.query.findings))
    try:
        wanted = next(search)
        while True:
            values = values_at(np.full(len(wanted), parameter), wanted)
            parts, evidence = passes.expected(values, strategy.best.repeat(len(wanted), axis=1))
            wanted = search.send((shares(parts), evidence))
    except StopIteration as done:
        curve: Curve = done.value
        return curve
