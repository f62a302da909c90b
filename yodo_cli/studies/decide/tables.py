"""The `strategy` table: each option of each decision, in each situation."""

import numpy as np
import pyarrow as pa

from yodo_cli.model.arrays import starts
from yodo_cli.model.network import Network
from yodo_cli.report.columns import as_arrow, repeated, take, texts, to_codes
from yodo_cli.studies.chunks import CaseRows, Columns, concatenate
from yodo_cli.studies.decide.strategy import Strategy, situation_texts


def strategy_rows(strategy: Strategy) -> CaseRows:
    """List the rows. A situation stands as a number, with the nodes that are `known` in it."""
    parts = []
    for choices in strategy.decisions:
        policy = choices.policy
        situation, option = np.indices(choices.values.shape, np.int32).reshape(2, -1)
        known = texts([" ".join(map(str, policy.known))])
        parts.append(
            {
                "decision": np.full(policy.size, policy.decision, np.int32),
                "known": repeated(known, policy.size),
                "situation": situation,
                "option": option,
                "reach": choices.reach[situation],
                "expected_utility": choices.values.ravel(),
                "best": choices.chosen[situation] == option,
            }
        )
    return CaseRows.of_one(concatenate(parts)) if parts else CaseRows.none(1)


def strategy_columns(network: Network, rows: Columns) -> dict[str, pa.Array]:
    """Turn some `strategy_rows` into the table's columns."""
    nodes = network.nodes
    scope, scopes = to_codes(rows["known"])
    descriptions: list[str] = []
    positions = np.empty(len(scope), np.int64)
    for number, known in enumerate(scopes):
        marked = scope == number
        situations, inverse = np.unique(rows["situation"][marked], return_inverse=True)
        positions[marked] = len(descriptions) + inverse
        descriptions += situation_texts([nodes[int(node)] for node in known.split()], situations)
    first_state = starts([len(node.states) for node in nodes])[rows["decision"]]
    states = texts([state for node in nodes for state in node.states])
    return {
        "decision": take(texts([node.name for node in nodes]), rows["decision"]),
        "known": take(texts(descriptions), positions),
        "option": take(states, first_state + rows["option"]),
        **{name: as_arrow(rows[name]) for name in ("reach", "expected_utility", "best")},
    }
