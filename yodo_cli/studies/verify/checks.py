"""`--verify`: hold the report's lines against pgmpy's inference on the edited network."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from yodo_cli.errors import QueryError
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.targets import Target
from yodo_cli.parsing.sharing import parameter_named
from yodo_cli.report import wording
from yodo_cli.report.columns import Line
from yodo_cli.report.keys import label
from yodo_cli.report.wording import apart
from yodo_cli.studies.verify.reference import Reference

_ROUNDING = 1e-11
"""Of a probability, relative."""
_TOLERANCE = 1e-7


def mismatches(
    network: Network,
    query: Query,
    answer: Line,
    lines: Sequence[Line],
    progress: Callable[[float], None],
    memory_limit: int | str | None = None,
) -> list[str]:
    """Give one sentence for each number that pgmpy gets differently.

    `answer` is the query's line of the queries table, and `lines` are from its parameters table.
    """
    reference = Reference(network, query, answer["log10_evidence"], memory_limit)
    target = query.target
    if answer["target_state"] is not None:
        target = target.naming(target.outcomes.index(answer["target_state"]))
    scale = abs(target.range[0])
    now = float(target.answer(sound(reference.posterior())))
    ours = wording.answer(answer)
    assert ours is not None
    found = list(compare("the answer", ours, now, (abs(now) + scale) * _ROUNDING))
    for done, line in enumerate(lines, 1):
        parameter = parameter_named(network, line["node"], line["row"], line["state"])
        name = label(line)
        assert parameter is not None
        # Three points fix a ratio of two straight lines, and the answer itself is one of them.
        if line["c0"] is None:
            found += _check_curve(partial(_answer_at, reference, target, parameter), line, scale)
        for value in _probes(line["value"]) if line["c0"] is not None else ():
            theirs = _answer_at(reference, target, parameter, value)
            evidence = line["d0"] + line["d1"] * value
            slack = (max(abs(theirs), abs(now)) + scale) * _ROUNDING
            function = (line["c0"] + line["c1"] * value) / evidence
            found += compare(f"the answer with {name} at {value:.6g}", function, theirs, slack)
            move = value - line["value"]
            slope = (theirs - now) * evidence / move
            slack *= evidence / abs(move)
            found += compare(f"the slope of {name}", line["derivative"], slope, slack)
        if (edge := _edge(line)) is not None:
            support = target.conclusion.support(sound(reference.posterior(parameter, edge)))
            leader, rival = (
                support[target.conclusion.alternatives.index(s)]
                for s in (answer["most_likely"], line["flips_to"])
            )
            if min(leader, rival) < support.max() * (1 - 10 * _TOLERANCE):
                found.append(f"With {name} at {edge:.6g} the conclusion does not flip in pgmpy.")
        progress(done / len(lines))
    return list(dict.fromkeys(found))


def _answer_at(reference: Reference, target: Target, parameter: int, value: float) -> float:
    return float(target.answer(sound(reference.posterior(parameter, value))))


def _check_curve(answer_at: Callable[[float], float], line: Line, scale: float) -> Iterator[str]:
    """Check the slope of a parameter that stands in several tables, by finite differences."""
    value = line["value"]
    step = (
        max(min(value, 1 - value), 1e-4) * 1e-3 / line["copies"] ** 0.5 * (1 if value < 0.5 else -1)
    )
    answers = np.array([answer_at(value + step * at) for at in range(5)])
    # The one-sided formula of the fourth order.
    slope = answers @ [-25, 48, -36, 16, -3] / (12 * step)
    slack = 1e-5 * abs(slope) + _ROUNDING * (np.abs(answers).max() + scale) / abs(10 * step)
    yield from compare(f"the slope of {label(line)}", line["derivative"], slope, slack)


def _probes(value: float) -> tuple[float, float]:
    """Choose two other values. They are never 0 or 1, where the findings may be impossible."""
    if value < 1e-6 or value > 1 - 1e-6:
        return 1 / 3, 2 / 3
    return value / 2, (1 + value) / 2


def _edge(line: Line) -> float | None:
    """Give the nearer end of the admissible region, unless float64 cannot tell it from 0 or 1."""
    if line["flip_distance"] is None:
        return None
    ends = [end for end in (line["admissible_low"], line["admissible_high"]) if 0 < end < 1]
    edge = min(ends, key=lambda end: abs(end - line["value"]), default=None)
    if edge is None or abs(abs(edge - line["value"]) - line["flip_distance"]) > 1e-12:
        return None
    return edge if 1e-250 < edge < 1 - 1e-8 else None


def compare(what: str, ours: float, theirs: float, slack: float) -> Iterator[str]:
    if not abs(ours - theirs) <= _TOLERANCE * abs(theirs) + slack + 1e-290:
        yield "For {}, yodo has {} and pgmpy {}.".format(what, *apart(ours, theirs))


def sound(posterior: Floats) -> Floats:
    if not np.isfinite(posterior).all():
        raise QueryError(
            "pgmpy's numbers underflow on findings this rare, so it cannot check them. "
            "Run the query without --verify."
        )
    return posterior
