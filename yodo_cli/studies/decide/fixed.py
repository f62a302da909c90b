"""A diagram under its best strategy is a plain network, and its expected utility is a mean."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from yodo_cli.model.network import DETERMINISTIC, Network
from yodo_cli.model.payoffs import utility_target
from yodo_cli.model.query import Query
from yodo_cli.options import Progress
from yodo_cli.report.columns import Line
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.report.wording import apart
from yodo_cli.studies.decide.strategy import Strategy

_TOLERANCE = 1e-9
"""As a share of the largest total utility."""


def held_fixed(strategy: Strategy) -> tuple[Network, Query]:
    """Turn each open decision into a deterministic node. All nodes keep their positions."""
    network = strategy.diagram.model.network
    nodes = list(network.nodes)
    for each in strategy.decisions:
        at, table = each.policy.decision, np.eye(each.policy.options)[each.chosen]
        nodes[at] = replace(nodes[at], kind=DETERMINISTIC, parents=each.policy.known, table=table)
    network = replace(network, nodes=tuple(nodes))
    return network, Query(utility_target(network), strategy.diagram.query.findings)


def strategy_mismatches(
    strategy: Strategy, answer: Line, lines: Sequence[Line], progress: Progress
) -> list[str]:
    """Have pgmpy recompute the strategy's value, and the functions in these lines."""
    from yodo_cli.studies.verify.checks import mismatches

    (network, query), limit = held_fixed(strategy), strategy.diagram.model.resources.memory_limit
    # An edge of a region takes another strategy to check, and pgmpy finds none.
    unbounded = {"admissible_low": 0.0, "admissible_high": 1.0, "flip_distance": None}
    probabilities = [{**line, **unbounded} for line in lines if not is_payoff(line)]
    found = mismatches(network, query, answer, probabilities, progress, limit)
    for line in (line for line in lines if is_payoff(line)):
        found += _payoff_mismatch(network, query, answer, line, limit)
    return found


def _payoff_mismatch(
    network: Network, query: Query, answer: Line, line: Line, limit: int | str | None
) -> Iterator[str]:
    """Check a slope by a central difference, which on a straight line may be as wide as we like."""
    from yodo_cli.studies.verify.reference import Reference

    straight, answers, size = line["c0"] is not None, [], 0.0
    step = max(abs(line["value"]), 1) * (0.5 if straight else 1e-5)
    for value in (line["value"] - step, line["value"] + step):
        edited = _with_payoff(network, line, value)
        asked = replace(query, target=utility_target(edited))
        posterior = Reference(edited, asked, answer["log10_evidence"], limit).posterior()
        answers.append(float(asked.target.answer(posterior)))
        size = max(size, *map(abs, asked.target.range))
    slope = (answers[1] - answers[0]) / (2 * step)
    slack = _TOLERANCE * size / step if straight else 1e-4 * abs(slope) + 1e-8 * size
    if not abs(slope - line["derivative"]) <= slack:
        ours, theirs = apart(line["derivative"], slope)
        yield f"For the slope of {label(line)}, yodo has {ours} and pgmpy {theirs}."


def _with_payoff(network: Network, line: Line, value: float) -> Network:
    utilities = list(network.utilities)
    shared = [at for t in network.shared_utilities if t.name == line["node"] for at in t.nodes]
    for at in shared or [at for at, own in enumerate(utilities) if own.name == line["node"]]:
        values = np.array(utilities[at].values)
        values.ravel()[line["row"]] = value
        utilities[at] = replace(utilities[at], values=values)
    return replace(network, utilities=tuple(utilities))
