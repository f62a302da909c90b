"""The one-way measures of the expected utility, with the best strategy held fixed."""

import numpy as np

from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.formulas import LinearFunction, derivative, difference
from yodo_cli.analysis.measures import OF_A_FORMULA, Measures, measure
from yodo_cli.analysis.regions import Regions
from yodo_cli.analysis.sensitivity import LARGEST, Sensitivities
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.payoffs import NOTHING
from yodo_cli.report.tables import overflow_error
from yodo_cli.studies.decide.strategy import Strategy

_SWING = ("swing_low", "swing_high", "swing")
_LACKING = ("vertex", "vertex_proximity", "flip_distance", "flips_to")


def slopes_of(strategy: Strategy, selected: Ints, spread: float) -> tuple[Measures, Ints]:
    """Measure the selected parameters, where the probabilities are numbered before the payoffs.

    The regions are left open. Also give the probabilities that can bear on any strategy.
    """
    solver, model = strategy.solver, strategy.diagram.model
    graph, total, scale = solver.full.evaluator.graph, model.total, model.payoffs.scale
    tables, terms = total.tables, len(solver.policies)
    first, last = tables.offsets[[total.variables.start, total.variables.stop]]
    for evaluation in solver.full.evaluations(solver.values, strategy.best):
        weights = np.eye(3)[:, :, None] / evaluation.posterior[NOTHING]
        whole = np.array([own[graph.offsets[terms] :, :1] for own in evaluation.gradients(weights)])
    of_terms, gradients = np.split(whole, [last - first], axis=1)
    rows = CptRows(tables, strategy.diagram.reduced.differentiated)
    count = len(tables.parameters)
    probabilities, payoffs = selected[selected < count], selected[selected >= count] - count
    if (huge := (gradients > LARGEST).any(axis=0)).any():
        for parameter in np.intersect1d(rows.parameters[rows.touched_by(huge)[:, 0]], selected):
            raise overflow_error(model.network, parameter)
        gradients[:, huge] = 0
    evidence, gains, losses = map(rows.line, gradients)
    parts = zip((gains, losses), strategy.parts, strict=True)
    up, down = (_slope(line, evidence, share, rows.higher_degree) for line, share in parts)
    slopes = scale * difference(up.clip(0) - down.clip(max=0), down.clip(0) - up.clip(max=0))
    second = np.flatnonzero(tables.parameters.mirrored[rows.parameters])
    slopes[second] = 0.0 - slopes[second - 1]
    net, zeros = gains + losses * -1.0, np.zeros(slopes.shape)
    found = Sensitivities(
        rows,
        answer=np.array([strategy.value]),
        range=(0, scale),
        joint_target=net,
        joint_complement=evidence + net * -1.0,
        derivative=slopes,
        regions=Regions(zeros, zeros + 1, zeros * np.nan, np.full(slopes.shape, -1)),
        overflowed=zeros > 0,
        has_higher_degree=tables.parameters.degree > 1,
        curves=np.full((4, len(rows.higher_degree), 1), np.nan),
    )
    ours = measure(found, probabilities, 0 * probabilities, spread)
    # The slope of P(GAIN) in a term's entry is the probability of that entry's configuration.
    chances = of_terms[1, total.gains - first, 0]
    slopes, values = model.payoffs.slopes(chances), model.payoffs.parameters.value
    theirs = _straight(strategy.value, values[payoffs], slopes[payoffs], spread)
    for name in (*OF_A_FORMULA, "direction", *_SWING):
        theirs[name][(model.payoffs.parameters.degree[payoffs] > 1)] = np.nan
    return {name: np.append(ours[name], theirs[name]) for name in theirs}, rows.parameters


def _slope(part: LinearFunction, evidence: LinearFunction, share: float, curved: Ints) -> Floats:
    """Differentiate the expected gains or losses, which are this `share` of the scale."""
    # Adding a line to both sides of `derivative` leaves it as it is, so the whole may be one side.
    slopes = derivative(part, evidence)
    # Copies in several tables each add their own slope.
    plus, minus = part.entry + share * evidence.covaried, part.covaried + share * evidence.entry
    slopes[curved] = difference(plus[curved], minus[curved])
    return slopes


def _straight(answer: float, value: Floats, slope: Floats, spread: float) -> Measures:
    """Measure utilities and weights, in which the answer is a straight line with no bounds."""
    size, zeros = np.abs(slope), np.zeros(len(slope))
    half = size * np.abs(value) * spread
    return {
        "c0": answer - slope * value,
        "c1": slope.copy(),
        "d0": zeros + 1,
        "d1": zeros.copy(),
        "derivative": slope,
        "sensitivity_value": size,
        "direction": np.sign(slope),
        "second_derivative": zeros.copy(),
        "max_derivative": size.copy(),
        "admissible_low": zeros - np.inf,
        "admissible_high": zeros + np.inf,
        "swing_low": answer - half,
        "swing_high": answer + half,
        "swing": 2 * half,
        **dict(zip(_LACKING, np.full((len(_LACKING), len(slope)), np.nan), strict=True)),
    }
