"""Screening rivals, leaving out rows and fusing the formulas save time, and change no number."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.enumeration import with_findings
from yodo_cli.analysis import measures, screening, sensitivity
from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.fused import FusedPass
from yodo_cli.model.network import Network, Node
from yodo_cli.model.tables import tables_of
from yodo_cli.model.targets import MEAN, Target


def sparse_network(generator, states):
    """Five nodes with many zeros and ones. The middle one has this many states."""
    cards, parents, nodes = [2, 3, states, 3, 2], [(), (0,), (0, 1), (2,), (1, 2, 3)], []
    for index, (card, node_parents) in enumerate(zip(cards, parents, strict=True)):
        table = (
            generator.integers(0, 3, (int(np.prod([cards[p] for p in node_parents])), card)) * 1.0
        )
        table[table.sum(axis=1) == 0, 0] = 1
        names = tuple(f"s{state}" for state in range(card))
        nodes.append(
            Node(f"N{index}", names, node_parents, table / table.sum(axis=1, keepdims=True))
        )
    return Network(tuple(nodes))


class Enumerated:
    """The gradients of P(N2, evidence) by `einsum`, for some cases that each observe N0 and N4."""

    def __init__(self, network, observed):
        cards = tables_of(network).cards
        self._axes = [[*node.parents, index] for index, node in enumerate(network.nodes)]
        self._inputs = [
            [node.table.reshape([cards[v] for v in axes]), axes]
            for node, axes in zip(network.nodes, self._axes, strict=True)
        ]
        self._inputs += [[np.eye(2)[observed[0]], [5, 0]], [np.eye(2)[observed[1]], [5, 4]]]
        joint = np.einsum(*chain(*self._inputs), [2, 5])
        self._scale = 1 / np.where(joint.any(axis=0), joint.sum(axis=0), np.inf)
        self.posterior = joint * self._scale

    def gradients(self, weights):
        for state_weights in weights * self._scale:
            pieces = []
            for index, axes in enumerate(self._axes):
                rest = chain(*self._inputs[:index], *self._inputs[index + 1 :])
                ones = np.ones_like(self._inputs[index][0])
                piece = np.einsum(*rest, state_weights, [2, 5], ones, axes, [*axes, 5])
                pieces.append(piece.reshape(-1, state_weights.shape[1]))
            yield np.concatenate(pieces)


def measured(network, evaluation, target, narrow, fused=False):
    tables = tables_of(network)
    rows = CptRows(tables, tuple(range(5)))
    cases = evaluation.posterior.shape[1]
    program = FusedPass(rows, tables.parameters, target, cases, "cpu") if fused else None
    result = sensitivity.sensitivities(evaluation, rows, tables.parameters, target, narrow, program)
    pairs = np.indices((len(tables.parameters), cases)).reshape(2, -1)
    return measures.measure(result, *pairs, 0.1), len(result.rows.parameters)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([2, 3, 4, 7]), st.sampled_from([1, 3, 8]))
def test_the_short_cuts_give_the_numbers_of_the_long_way(seed, states, cases):
    generator = np.random.default_rng(seed)
    network = sparse_network(generator, states)
    seen = np.array([[seed % 2] * cases, generator.integers(0, 2, cases)])
    evaluation = Enumerated(network, seen)
    joint = with_findings(network, "N2", {"N0": f"s{seen[0, 0]}", "N4": f"s{seen[1, 0]}"})
    np.testing.assert_allclose(evaluation.posterior[:, 0] * joint.sum(), joint, atol=1e-15)
    target = Target.of_state(network, 2, [None, 0, 1][seed % 3])
    expected, every = measured(network, evaluation, target, narrow=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screening, "_MIN_GRADIENT_SIZE", 0)
        patch.setattr(screening, "_MAX_SUBSET_FRACTION", 1)
        patch.setattr(measures, "_BLOCK_SIZE", 50)
        actual, fewer = measured(network, evaluation, target, narrow=True)
    assert fewer < every
    for name, column in expected.items():
        np.testing.assert_allclose(actual[name], column, rtol=1e-9, atol=1e-14, err_msg=name)


@pytest.mark.parametrize(
    ("states", "changes"),
    [
        (2, {}),
        (4, {"numerator": None}),
        (3, {"threshold": 0.25}),
        (3, {"kind": MEAN, "numerator": (-5.0, 0.0, 20.0)}),
    ],
)
@settings(max_examples=max(settings().max_examples // 10, 1))
@given(st.integers(0, 2**32))
def test_the_compiled_formulas_give_the_numbers_of_numpy(states, changes, seed):
    generator = np.random.default_rng(seed)
    network = sparse_network(generator, states)
    evaluation = Enumerated(network, np.indices((2, 2)).reshape(2, -1))
    target = replace(Target.of_state(network, 2, 1), **changes)
    expected, _ = measured(network, evaluation, target, narrow=False)
    actual, _ = measured(network, evaluation, target, narrow=False, fused=True)
    for name, column in expected.items():
        np.testing.assert_allclose(actual[name], column, rtol=1e-9, atol=1e-14, err_msg=name)
