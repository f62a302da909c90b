"""Finite differences through pgmpy on a sample of parameters, as a time to beat and a check."""

import statistics
from dataclasses import dataclass
from functools import partial

import numpy as np

from yodo_cli.api.result import Result
from yodo_cli.bench.commands import timed
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.report.columns import to_floats
from yodo_cli.report.keys import label
from yodo_cli.studies.verify.reference import Reference

_SAMPLE_SIZE = 6
_MAX_SAMPLE_SECONDS = 2.0
"""After this long, no further parameter is checked."""
_STEP = 1e-7


@dataclass(frozen=True)
class Differences:
    seconds: float
    """Extrapolated: the median time of one inference, times one for each parameter."""
    sample: int
    """The number of parameters that were checked."""
    error: float
    """The largest |estimate - derivative| / max(|estimate|, 1)."""
    mismatches: list[str]


def finite_differences(
    network: Network, query: Query, result: Result, memory_limit: int | str | None
) -> Differences:
    reference = Reference(network, query, result.log10_evidence, memory_limit)
    [answer] = result.queries.to_pylist()
    state = query.target.outcomes.index(answer["target_state"])
    nominal = reference.posterior()[state]
    mismatches, times = [], []
    errors = [0.0]
    if not abs(nominal - result.probability) <= 1e-9 * nominal:
        mismatches.append(
            f"The answer is {result.probability!r}, and pgmpy has {float(nominal)!r}."
        )
    for parameter in _sample(result):
        [row] = result.parameters.slice(parameter, 1).to_pylist()
        step = _STEP if row["value"] < 0.5 else -_STEP
        seconds, perturbed = timed(partial(reference.posterior, parameter, row["value"] + step))
        # For a sensitivity function, f'(θ) = (f(θ + h) - f(θ)) / h · (1 + d1·h) exactly. The last
        # factor matters where rare evidence bends the function within one step.
        estimate = (perturbed[state] - nominal) / step * (1 + row["d1"] * step)
        errors.append(abs(estimate - row["derivative"]) / max(abs(estimate), 1))
        if not errors[-1] <= 1e-6:
            mismatches.append(
                f"The slope of {label(row)} is {row['derivative']:.9g}, "
                f"and finite differences give {estimate:.9g}."
            )
        times.append(seconds)
        if sum(times) > _MAX_SAMPLE_SECONDS:
            break
    median_seconds = statistics.median(times) if times else 0.0
    return Differences(median_seconds * len(result.parameters), len(times), max(errors), mismatches)


def _sample(result: Result) -> list[int]:
    """Choose the most sensitive parameter, some others with an effect, and then some without."""
    sensitivity = to_floats(result.parameters["sensitivity_value"])
    generator = np.random.default_rng(0)
    ranked = np.argsort(-sensitivity, kind="stable")
    with_effect, without_effect = np.split(ranked, [np.count_nonzero(sensitivity)])
    chosen = [*with_effect[:1], *generator.permutation(with_effect[1:])[: _SAMPLE_SIZE - 2]]
    return [
        int(parameter)
        for parameter in [*chosen, *generator.permutation(without_effect)][:_SAMPLE_SIZE]
    ]
