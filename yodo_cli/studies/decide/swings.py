"""The swings of the parameters of a degree above 1, with the best strategy held fixed."""

import numpy as np

from yodo_cli.analysis.crossings.curves import (
    Curve,
    Ratio,
    Reply,
    Start,
    run_searches,
    search_curve,
)
from yodo_cli.analysis.measures import Measures
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.studies.decide.paths import values_with
from yodo_cli.studies.decide.solver import search_seconds
from yodo_cli.studies.decide.strategy import Strategy

_NET_UTILITY = Ratio((0, 1, -1), (1, 0, 0))
"""(G - L) / P(e), from the three parts P(e), G and L. See `slopes`."""
_EVALUATIONS = 12


def fill_swings(strategy: Strategy, selected: Ints, measures: Measures, spread: float) -> None:
    """Search the parameters that lack a swing, steepest first, while the time budget allows."""
    evaluator = strategy.solver.quick.evaluator
    model = strategy.diagram.model
    lacking = np.flatnonzero(np.isnan(measures["swing"]))
    evaluator.expect(_EVALUATIONS * len(lacking))
    deadline = evaluator.spent + search_seconds()
    for row in lacking[np.argsort(-measures["sensitivity_value"][lacking], kind="stable")]:
        if evaluator.spent + evaluator.seconds(_EVALUATIONS) > deadline:
            break
        curve = _search(strategy, selected[row], spread)
        low, high = curve.swing_low * model.payoffs.scale, curve.swing_high * model.payoffs.scale
        measures["swing_low"][row], measures["swing_high"][row] = low, high
        measures["swing"][row] = high - low
        if not model.parameters.is_payoff[selected[row]]:
            measures["direction"][row] = curve.direction


def _search(strategy: Strategy, parameter: int, spread: float) -> Curve:
    """Search one parameter. For a payoff, [0, 1] is mapped onto value·(1 ± spread)."""
    model = strategy.diagram.model
    value = model.parameters.value[parameter]
    is_payoff = model.parameters.is_payoff[parameter]

    def evaluate(_: Ints, points: Floats) -> Reply:
        new = value * (1 + spread * (2 * points - 1)) if is_payoff else points
        values = values_with(model, np.full(len(points), parameter), new)
        best = strategy.best.repeat(len(points), axis=1)
        parts, log10_evidence = strategy.solver.quick.expected(values, best)
        return np.vstack([np.ones(len(points)), parts]), log10_evidence

    start = Start(
        value=0.5 if is_payoff else float(value),
        posterior=np.append(1, strategy.parts),
        log10_evidence=strategy.engine_log10_evidence,
        degree=int(model.parameters.degree[parameter]),
        may_vanish=bool(strategy.diagram.query.evidence),
    )
    search = search_curve(start, _NET_UTILITY, 1.0 if is_payoff else spread)
    return run_searches([search], evaluate)[0]
