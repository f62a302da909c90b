"""A diagram under its best strategy is a plain network, and its expected utility is a mean."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from yodo_cli.model.network import DETERMINISTIC, Network
from yodo_cli.model.payoffs import utility_target
from yodo_cli.model.query import Query
from yodo_cli.report.columns import Row
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.parameter_claims import probability_claims
from yodo_cli.studies.verify.claims import Check, Claim, Oracle, answer_check

_TOLERANCE = 1e-9
"""As a fraction of the largest total utility."""


def held_fixed(strategy: Strategy) -> tuple[Network, Query]:
    """Turn each open decision into a deterministic node. All nodes keep their positions."""
    network = strategy.diagram.model.network
    nodes = list(network.nodes)
    for choices in strategy.decisions:
        policy = choices.policy
        cpt = np.eye(policy.options)[choices.chosen]
        nodes[policy.decision] = replace(
            nodes[policy.decision], kind=DETERMINISTIC, parents=policy.known, table=cpt
        )
    network = replace(network, nodes=tuple(nodes))
    return network, Query(utility_target(network), strategy.diagram.query.evidence)


def strategy_checks(strategy: Strategy, answer: Row, rows: Sequence[Row]) -> Iterator[Check]:
    """Check the strategy's expected utility, and the functions in these rows of `parameters`."""
    network, query = held_fixed(strategy)
    yield answer_check(network, query, answer)
    for row in rows:
        # To check a flip takes the next best strategy, which pgmpy cannot find.
        without_flip = {**row, "flip_distance": None}
        claims = _payoff_claims if is_payoff(row) else probability_claims
        yield Check(answer["query"], partial(claims, network, query, answer, without_flip))


def _payoff_claims(
    network: Network, query: Query, answer: Row, row: Row, oracle: Oracle
) -> Iterator[Claim]:
    """Claim a slope by a central difference, which for a linear function may be of any width."""
    linear = row["c0"] is not None
    answers = []
    size = 0.0
    step = max(abs(row["value"]), 1) * (0.5 if linear else 1e-5)
    for value in (row["value"] - step, row["value"] + step):
        edited = _with_payoff(network, row, value)
        target = utility_target(edited)
        posterior = oracle(edited, replace(query, target=target), answer["log10_evidence"])
        answers.append(float(target.answer(posterior)))
        size = max(size, *map(abs, target.range))
    slope = (answers[1] - answers[0]) / (2 * step)
    slack = _TOLERANCE * size / step if linear else 1e-4 * abs(slope) + 1e-8 * size
    yield Claim(f"the slope of {label(row)}", row["derivative"], slope, slack, tolerance=0)


def _with_payoff(network: Network, row: Row, value: float) -> Network:
    """Set the utility or weight of a row of `parameters`, in every table that shares it."""
    utilities = list(network.utilities)
    name = row["node"]
    positions = [
        node for table in network.shared_utilities if table.name == name for node in table.nodes
    ]
    if not positions:
        positions = [position for position, utility in enumerate(utilities) if utility.name == name]
    for position in positions:
        values = np.array(utilities[position].values)
        values.ravel()[row["row"]] = value
        utilities[position] = replace(utilities[position], values=values)
    return replace(network, utilities=tuple(utilities))
