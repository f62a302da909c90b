from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.studies.influence import oracle
from tests.studies.influence.asking import named, random_question, random_target, varied_network
from yodo_cli import influence
from yodo_cli.engine import costs
from yodo_cli.errors import ImpossibleEvidenceError
from yodo_cli.studies.influence import groups, sobol

SEEDS, EXAMPLES = st.integers(0, 2**32), settings().max_examples


def check(question, arguments):
    if (expected := oracle.tables(question)) is None:
        with pytest.raises(ImpossibleEvidenceError):
            influence(**arguments)
    else:
        oracle.assert_matches(influence(**arguments), expected)


@settings(max_examples=3 * EXAMPLES)
@given(SEEDS, st.integers(2, 5))
def test_every_column(seed, size):
    check(*random_question(seed, size))


@given(SEEDS)
def test_every_column_with_one_node_to_a_group(seed):
    def singly(self, wanted):
        return [self._final_plan(self._draft([n])) for n in self._covering_nodes(wanted)] or [
            self._query_plan
        ]

    with patch.object(groups.Grouping, "plans", singly):
        check(*random_question(seed, 5))


@settings(max_examples=EXAMPLES // 3)
@given(SEEDS, st.booleans())
def test_cases_side_by_side_and_alone(seed, alone):
    network, generator = varied_network(seed, 4), np.random.default_rng(seed)
    question, arguments = random_target(network, generator)
    free = [at for at in range(4) if at not in question.nodes]
    states = generator.integers(-2, 2, (9, len(free))).tolist()
    cases = [
        {
            network.nodes[at].name: f"s{s}" if s >= 0 else None
            for at, s in zip(free, own, strict=True)
        }
        for own in states
    ]
    # A negative cost makes the plans of single cases win.
    with patch.object(costs, "PLAN_SECONDS_PER_CASE", -1.0 if alone else 1.0):
        result = influence(network, cases=cases, **arguments)
    for line, own in zip(result.queries.to_pylist(), states, strict=True):
        findings = {
            at: np.eye(len(network.nodes[at].states))[s].tolist()
            for at, s in zip(free, own, strict=True)
            if s >= 0
        }
        expected = oracle.tables(replace(question, given=findings))
        assert line["status"] == ("ok" if expected else "error")
        nothing = {"influence": {}, "what_if": {}, "findings": {}}
        oracle.assert_matches(result, expected or nothing, line["query"])


@given(SEEDS)
def test_arcs(seed):
    network = varied_network(seed, 5)
    lines = influence(network, "N0").arcs.to_pylist()
    found = {(line["parent"], line["child"]): line["strength"] for line in lines}
    assert found == pytest.approx(oracle.arcs(network), abs=1e-13)


@settings(max_examples=2 * EXAMPLES)
@given(SEEDS, st.booleans(), st.booleans())
def test_sobol_indices(seed, chosen, copies):
    question, arguments = random_question(seed, 5)
    nodes, generator = list(question.network.nodes), np.random.default_rng(seed)
    for at in generator.permutation(5)[:3]:
        nodes[at] = replace(nodes[at], parents=(), table=nodes[at].table[-1:], kind="cpt")
    question.network = replace(question.network, nodes=tuple(nodes))
    if oracle.tables(question) is None:
        question.given = {}
    free = set(range(5)) - {*question.nodes, *question.given, *question.do}
    inputs = [at for at in free if (generator.random() < 0.8 if chosen else not nodes[at].parents)]
    if chosen and not inputs:
        return
    only = [nodes[at].name for at in inputs] if chosen else None
    with patch.object(sobol, "_FEW", 0 if copies else 10**6):
        result = influence(**arguments | named(question), sobol=True, only=only)
    expected = oracle.sobol(question, inputs)
    assert len(result.influence) == len(free)
    for line in result.influence.to_pylist():
        indices = expected.get(line["node"], (None, None))
        assert (line["first_order"], line["total"]) == pytest.approx(indices, abs=1e-8)
