"""What pgmpy can confirm about a row of `parameters`, by inference on the edited network."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.parsing.sharing import parameter_named
from yodo_cli.report.columns import Row
from yodo_cli.report.keys import label
from yodo_cli.studies.verify.claims import ROUNDING, Claim, Oracle, reported_target


def probability_claims(
    network: Network, query: Query, answer: Row, row: Row, oracle: Oracle
) -> Iterator[Claim]:
    """Claim a probability's function, its slope and its nearest flip.

    `answer` is the query's row of the queries table.
    """
    target = reported_target(query, answer)
    name = label(row)
    parameter = parameter_named(network, row["node"], row["row"], row["state"])
    infer = partial(oracle, network, query, answer["log10_evidence"])
    nominal = float(target.answer(infer()))
    scale = abs(target.range[0])

    def answer_at(value: float) -> float:
        return float(target.answer(infer(parameter, value)))

    if row["c0"] is None:
        yield _slope_by_differences(answer_at, row, scale)
    else:
        # Three points fix a ratio of two linear functions, and the answer itself is one of them.
        for value in _other_values(row["value"]):
            edited = answer_at(value)
            evidence = row["d0"] + row["d1"] * value
            slack = (max(abs(edited), abs(nominal)) + scale) * ROUNDING
            function = (row["c0"] + row["c1"] * value) / evidence
            yield Claim(f"the answer with {name} at {value:.6g}", function, edited, slack)
            # As d0 + d1·θ0 = 1, f'(θ0) = (f(θ) - f(θ0))·(d0 + d1·θ) / (θ - θ0).
            per_unit = evidence / (value - row["value"])
            slope = (edited - nominal) * per_unit
            yield Claim(f"the slope of {name}", row["derivative"], slope, slack * abs(per_unit))
    flip = _nearest_flip(row)
    if flip is not None:
        # At the flip, the present conclusion and its rival must tie for the lead.
        support = target.conclusion.support(infer(parameter, flip))
        tied = map(target.conclusion.alternatives.index, (answer["most_likely"], row["flips_to"]))
        ratio = support[list(tied)].min() / support.max()
        complaint = f"With {name} at {flip:.6g} the conclusion does not flip in pgmpy."
        yield Claim(f"the flip of {name}", 1.0, ratio, tolerance=1e-6, complaint=complaint)


def _slope_by_differences(answer_at: Callable[[float], float], row: Row, scale: float) -> Claim:
    """Claim the slope of a parameter of a degree above 1, which has no coefficients."""
    value = row["value"]
    step = max(min(value, 1 - value), 1e-4) * 1e-3 / row["copies"] ** 0.5
    step = step if value < 0.5 else -step
    answers = np.array([answer_at(value + step * number) for number in range(5)])
    # The one-sided finite difference of the fourth order.
    slope = answers @ [-25, 48, -36, 16, -3] / (12 * step)
    slack = ROUNDING * (np.abs(answers).max() + scale) / abs(10 * step)
    return Claim(f"the slope of {label(row)}", row["derivative"], slope, slack, tolerance=1e-5)


def _other_values(value: float) -> tuple[float, float]:
    """Choose two other values. They are never 0 or 1, where the evidence may be impossible."""
    if value < 1e-6 or value > 1 - 1e-6:
        return 1 / 3, 2 / 3
    return value / 2, (1 + value) / 2


def _nearest_flip(row: Row) -> float | None:
    """Give the nearer end of the admissible region, unless float64 cannot tell it from 0 or 1."""
    if row["flip_distance"] is None:
        return None
    ends = [end for end in (row["admissible_low"], row["admissible_high"]) if 0 < end < 1]
    flip = min(ends, key=lambda end: abs(end - row["value"]), default=None)
    if flip is None or abs(abs(flip - row["value"]) - row["flip_distance"]) > 1e-12:
        return None
    return flip if 1e-250 < flip < 1 - 1e-8 else None
