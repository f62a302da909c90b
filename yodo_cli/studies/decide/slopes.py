"""The one-way measures of the expected utility, with the best strategy held fixed.

The engine's factors cannot be negative, so the utility is split into gains G and losses L:

    EU = scale · (G - L) / P(evidence)

G, L and P(evidence) are each linear in a probability. EU is linear in a utility or a weight.
"""

import numpy as np

from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.formulas import LinearFunction, derivative, difference
from yodo_cli.analysis.measures import COEFFICIENT_MEASURES, Measures, measure
from yodo_cli.analysis.regions import Regions
from yodo_cli.analysis.sensitivity import LARGEST_GRADIENT, Sensitivities
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.payoffs import GAIN, NOTHING
from yodo_cli.report.tables import overflow_error
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.parameter_study import SWING_COLUMNS

_UNDEFINED_FOR_PAYOFFS = ("vertex", "vertex_proximity", "flip_distance", "flips_to")


def slopes_of(strategy: Strategy, selected: Ints, spread: float) -> tuple[Measures, Ints]:
    """Measure the selected parameters, where the probabilities are numbered before the payoffs.

    The admissible regions are left at the whole range. Also give the probabilities that can
    affect any strategy's expected utility.
    """
    model = strategy.diagram.model
    total = model.total
    count = len(total.tables.parameters)
    probabilities = selected[selected < count]
    payoffs = selected[selected >= count] - count

    first, last = total.tables.offsets[[total.variables.start, total.variables.stop]]
    by_terms, by_cpts = np.split(_gradients(strategy), [last - first], axis=1)
    functions = _sensitivity_functions(strategy, by_cpts, selected)
    of_probabilities = measure(functions, probabilities, np.zeros_like(probabilities), spread)

    # The slope of P(GAIN) in a term's entry is the probability of that entry's configuration.
    slopes = model.payoffs.slopes(by_terms[GAIN, total.gains - first, 0])
    table = model.payoffs.parameters
    of_payoffs = _linear_measures(strategy.value, table.value[payoffs], slopes[payoffs], spread)
    for name in (*COEFFICIENT_MEASURES, "direction", *SWING_COLUMNS):
        of_payoffs[name][table.degree[payoffs] > 1] = np.nan

    measures = {name: np.append(of_probabilities[name], of_payoffs[name]) for name in of_payoffs}
    return measures, functions.rows.parameters


def _gradients(strategy: Strategy) -> Floats:
    """Differentiate P(evidence), G and L, each over P(evidence), on [part, entry, 1].

    The entries are those of the utility's terms, and then those of the CPTs.
    """
    solver = strategy.solver
    after_policies = solver.full.evaluator.graph.offsets[len(solver.policies)]
    # One strategy takes one pass. An evaluation is valid only inside the loop.
    for evaluation in solver.full.evaluations(solver.values, strategy.best):
        weights = np.eye(3)[:, :, None] / evaluation.posterior[NOTHING]
        gradients = np.array([part[after_policies:, :1] for part in evaluation.gradients(weights)])
    return gradients


def _sensitivity_functions(strategy: Strategy, gradients: Floats, selected: Ints) -> Sensitivities:
    """Build EU as a function of each probability, from gradients on [part, CPT entry, 1]."""
    model = strategy.diagram.model
    tables = model.total.tables
    scale = model.payoffs.scale
    rows = CptRows(tables, strategy.diagram.reduced.differentiated)
    huge = np.asarray((gradients > LARGEST_GRADIENT).any(axis=0))
    if huge.any():
        overflowed = np.intersect1d(rows.parameters[rows.touched_by(huge)[:, 0]], selected)
        if len(overflowed):
            raise overflow_error(model.network, overflowed[0])
        gradients[:, huge] = 0

    evidence, gains, losses = map(rows.linear_function, gradients)
    expected_gains, expected_losses = strategy.parts
    of_gains = _slope(gains, evidence, expected_gains, rows.higher_degree)
    of_losses = _slope(losses, evidence, expected_losses, rows.higher_degree)
    # `difference` takes two sums of terms that are not negative, and rounds noise to 0.
    raising = of_gains.clip(0) - of_losses.clip(max=0)
    lowering = of_losses.clip(0) - of_gains.clip(max=0)
    slopes = scale * difference(raising, lowering)
    second = np.flatnonzero(tables.parameters.mirrored[rows.parameters])
    slopes[second] = 0.0 - slopes[second - 1]

    net = gains + losses * -1.0
    shape = slopes.shape
    return Sensitivities(
        rows,
        answer=np.array([strategy.value]),
        range=(0, scale),
        joint_target=net,
        joint_complement=evidence + net * -1.0,
        derivative=slopes,
        regions=Regions(
            np.zeros(shape), np.ones(shape), np.full(shape, np.nan), np.full(shape, -1)
        ),
        overflowed=np.zeros(shape, bool),
        has_higher_degree=tables.parameters.degree > 1,
        curves=np.full((4, len(rows.higher_degree), 1), np.nan),
    )


def _slope(
    part: LinearFunction, evidence: LinearFunction, fraction: float, higher_degree: Ints
) -> Floats:
    """Differentiate the expected gains or losses, which are this `fraction` of the scale."""
    # `derivative` takes a numerator and its complement. Adding the numerator to the complement
    # does not change the result, so P(evidence) can stand for the complement.
    slopes = derivative(part, evidence)
    # Copies in several CPTs each add their own slope.
    plus = part.entry + fraction * evidence.covaried
    minus = part.covaried + fraction * evidence.entry
    slopes[higher_degree] = difference(plus[higher_degree], minus[higher_degree])
    return slopes


def _linear_measures(answer: float, value: Floats, slope: Floats, spread: float) -> Measures:
    """Measure utilities and weights, in which the answer is linear and which have no bounds."""
    size = np.abs(slope)
    zeros = np.zeros(len(slope))
    half_swing = size * np.abs(value) * spread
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
        "swing_low": answer - half_swing,
        "swing_high": answer + half_swing,
        "swing": 2 * half_swing,
        **{name: np.full(len(slope), np.nan) for name in _UNDEFINED_FOR_PAYOFFS},
    }
