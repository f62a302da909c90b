"""Every way to run a plan gives the posterior and the gradients that enumeration gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.enumeration import with_findings
from tests.support.networks import questions, random_network
from yodo_cli.engine import kernel, program, schedule
from yodo_cli.engine.budget import Budget
from yodo_cli.engine.compiler import compiled
from yodo_cli.engine.contraction import Contraction
from yodo_cli.engine.evaluator import Evaluator, Workload
from yodo_cli.engine.factor_graph import FactorGraph, append_factors, without_impossible_states
from yodo_cli.engine.minfill import min_fill_tree
from yodo_cli.engine.plan import Plan
from yodo_cli.engine.reduction import reduce_query
from yodo_cli.model.tables import tables_of
from yodo_cli.parsing.query import resolve_query

AMPLE = Budget(2**32, 0)


def plan_for(network, target, evidence, soft_evidence=(), reduce=lambda graph: graph):
    query = resolve_query(network, target, evidence)
    observed = {finding.node: finding.state for finding in query.evidence}
    soft = [network.index[name] for name in soft_evidence]
    return plan_of(
        reduce(reduce_query(tables_of(network), query.target.nodes[0], observed, soft).graph)
    )


def plan_of(graph):
    return Plan(graph, min_fill_tree(graph.scopes, graph.target, graph.cards))


def forward(contraction, values=None, likelihoods=None, sources=None):
    plan = contraction.plan
    values = plan.graph.values if values is None else values
    likelihoods = np.empty((0, plan.columns)) if likelihoods is None else likelihoods
    return contraction.evaluate(values[:, None], likelihoods, sources, None)


def enumerated_gradient(network, differentiated, target, evidence):
    """The joint is linear in a table, so an entry's derivative is the joint with it alone at 1."""
    columns = []
    for variable in differentiated:
        node = network.nodes[variable]
        for unit in np.eye(node.table.size):
            nodes = list(network.nodes)
            nodes[variable] = replace(node, table=unit.reshape(node.table.shape))
            columns.append(with_findings(replace(network, nodes=tuple(nodes)), target, evidence))
    return np.array(columns).T


def check(plan, network, target, cases, likelihoods=None):
    evaluation = forward(Contraction(plan, AMPLE, "cpu"), None, likelihoods)
    weights = np.eye(plan.states)[:, :, None].repeat(len(cases), axis=2)
    gradients = np.array(list(evaluation.gradients(weights)))
    for case, evidence in enumerate(cases):
        parts = with_findings(network, target, evidence)
        assert evaluation.possible[case] == parts.any()
        scale = 1 / parts.sum() if parts.any() else 0
        expected = (
            enumerated_gradient(
                network, [f.variables[-1] for f in plan.graph.differentiated], target, evidence
            )
            * scale
        )
        np.testing.assert_allclose(evaluation.posterior[:, case], parts * scale, rtol=1e-12)
        np.testing.assert_allclose(gradients[:, :, case], expected, rtol=1e-12)


def sliced(plan, count):
    variables = sorted({v for scope in plan.tree.inputs for v in scope} - {plan.graph.target})
    for variable in variables[:count]:
        plan = replace(plan, tree=plan.tree.sliced(variable), sliced=(*plan.sliced, variable))
    return plan


def with_dense_steps(plan, every):
    vars(plan)["dense"] = frozenset(range(0, len(plan.tree.path), every))
    return plan


@given(questions(largest=7), st.integers(0, 2), st.integers(1, 3), st.booleans())
def test_slices_lanes_and_extended_range_change_nothing(question, slices, lanes, extended_range):
    network, target, _, evidence = question
    plan = replace(
        sliced(plan_for(network, target, evidence), slices),
        lanes=lanes,
        extended_range=extended_range,
    )
    check(plan, network, target, [evidence])


@settings(max_examples=150)
@given(questions(largest=7, certain=(0.5, 0.8)))
def test_removing_impossible_states_keeps_the_derivatives_of_zeros(question):
    network, target, _, evidence = question
    plan = plan_for(network, target, evidence, reduce=without_impossible_states)
    check(plan, network, target, [evidence])


@pytest.mark.parametrize("terms", [1, 2])
@pytest.mark.parametrize(("seed", "every", "slices"), [(1, 1, 0), (2, 2, 0), (3, 1, 1), (4, 3, 2)])
def test_dense_steps_agree_with_enumeration(seed, every, slices, terms):
    network = random_network(seed, 7, certain=0)
    evidence = {"N6": "s0", "N5": "s1"}
    plan = with_dense_steps(sliced(plan_for(network, "N2", evidence), slices), every)
    vars(plan)["terms"] = terms
    check(plan, network, "N2", [evidence])


@given(questions(largest=7), st.sampled_from([1, 2, 6]), st.integers(1, 3), st.booleans())
def test_steps_cut_into_blocks_and_calls_agree_with_enumeration(
    question, block, blocks, extended_range
):
    network, target, _, evidence = question
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (
            ("_MAX_INNER_WORK", 0),
            ("BLOCK", block),
            ("CALL_WORK", block * blocks),
        ):
            patch.setattr(schedule, name, value)
        check(
            replace(plan_for(network, target, evidence), extended_range=extended_range),
            network,
            target,
            [evidence],
        )


@given(
    questions(largest=7),
    st.sampled_from([2, 4]),
    st.sampled_from([1, 6, schedule.BLOCK]),
    st.integers(0, 1),
    st.booleans(),
)
def test_several_terms_in_an_iteration_agree_with_enumeration(
    question, terms, block, slices, reduced
):
    network, target, _, evidence = question
    reduce = without_impossible_states if reduced else lambda graph: graph
    plan = sliced(plan_for(network, target, evidence, reduce=reduce), slices)
    vars(plan)["terms"] = terms
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedule, "BLOCK", block)
        patch.setattr(schedule, "CALL_WORK", 2 * block * terms)
        check(plan, network, target, [evidence])


@settings(max_examples=15)
@given(questions(largest=7), st.integers(0, 1), st.booleans())
def test_the_kernel_for_other_devices_agrees_with_enumeration(question, slices, extended_range):
    network, target, _, evidence = question
    plan = replace(
        sliced(plan_for(network, target, evidence), slices), extended_range=extended_range
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(program.PRODUCTS_PER_ITERATION, "cpu", 8)
        check(plan, network, target, [evidence])


@given(questions(largest=6), st.integers(0, 1), st.booleans())
def test_entries_may_be_given_once_for_all_their_copies(question, slices, extended_range):
    network, target, _, evidence = question
    plan = replace(
        sliced(plan_for(network, target, evidence), slices), extended_range=extended_range
    )
    distinct, sources = np.unique(tables_of(network).values, return_inverse=True)
    evaluation = forward(Contraction(plan, AMPLE, "cpu"), distinct, None, sources)
    parts = with_findings(network, target, evidence)
    np.testing.assert_allclose(evaluation.posterior[:, 0], parts / (parts.sum() or 1), rtol=1e-12)


@pytest.mark.parametrize("variant", ["kernel", "extended_range", "dense", "sliced", "terms"])
def test_a_buffer_that_is_used_again_keeps_nothing_of_its_last_pass(variant, monkeypatch):
    network, evidence = random_network(3, 7, certain=0), {"N6": "s0", "N5": "s1"}
    plan = replace(
        plan_for(network, "N2", evidence), lanes=1, extended_range=variant == "extended_range"
    )
    plan = with_dense_steps(plan, 2) if variant == "dense" else sliced(plan, variant == "sliced")
    vars(plan)["terms"] = 4 if variant == "terms" else 1
    values = tables_of(network).values
    samples = values * np.random.default_rng(0).random((4, len(values)))

    def results(contraction, values):
        evaluation = forward(contraction, values)
        gradients = list(evaluation.gradients(np.eye(plan.states)[:, :, None]))
        evaluation.release()
        return np.concatenate([evaluation.posterior, *gradients])

    expected = [results(Contraction(plan, AMPLE, "cpu"), values) for values in samples]
    refills = []

    def compiled_synchronously(function, *rest, **options):
        refills.append(function is kernel.refill)
        future = compiled(function, *rest, **options)
        future.result()
        return future

    monkeypatch.setattr(program, "_MIN_REUSED_SIZE", 0)
    monkeypatch.setattr(program, "compiled", compiled_synchronously)
    contraction = Contraction(plan, AMPLE, "cpu")
    np.testing.assert_array_equal([results(contraction, values) for values in samples], expected)
    assert sum(refills) > len(samples)


@pytest.mark.parametrize("variant", ["kernel", "extended_range", "dense", "sliced"])
@pytest.mark.parametrize("seed", range(2))
def test_batched_cases_agree_with_enumeration(seed, variant):
    network, names = random_network(seed, 6, certain=0.4), ["N5", "N4", "N1"]
    generator = np.random.default_rng(seed)
    cards = {name: len(network.nodes[network.index[name]].states) for name in names}
    cases = [
        {name: generator.choice([0, 0.5, 1], card).tolist() for name, card in cards.items()}
        for _ in range(8)
    ]
    likelihoods = np.array([np.concatenate(list(case.values())) for case in cases]).T
    plan = replace(
        plan_for(network, "N2", {}, names), columns=8, extended_range=variant == "extended_range"
    )
    plan = with_dense_steps(plan, 2) if variant == "dense" else sliced(plan, variant == "sliced")
    check(plan, network, "N2", cases, likelihoods)


@given(st.integers(0, 10**6), st.booleans())
def test_any_product_of_factors_agrees_with_einsum(seed, closed):
    """Variables may stand in one factor only, and there need be no target."""
    generator = np.random.default_rng(seed)
    cards = generator.integers(1, 4, 6).tolist()
    scopes = [generator.permutation(6)[: generator.integers(4)].tolist() for _ in range(4)]
    scopes = [(0,), *map(tuple, scopes)][: generator.integers(1, 6)]
    tables = [generator.random([cards[v] for v in scope]) for scope in scopes]
    values, factors = append_factors(np.empty(0), zip(scopes, tables, strict=True))
    graph = FactorGraph(cards, values, None if closed else 0, factors[:1], factors[1:])
    operands = [x for table, scope in zip(tables, scopes, strict=True) for x in (table, scope)]
    joint = np.einsum(*operands, [0])

    evaluation = Evaluator(plan_of(graph), AMPLE, "cpu").evaluate()
    [gradient] = evaluation.gradients(np.ones((1, graph.outcomes)))
    np.testing.assert_allclose(10**evaluation.log10_evidence, joint.sum(), rtol=1e-12)
    np.testing.assert_allclose(evaluation.posterior[:, 0], 1 if closed else joint / joint.sum())
    np.testing.assert_allclose(gradient[:, 0], joint / tables[0] / joint.sum(), rtol=1e-12)


@pytest.mark.parametrize("count", [1, 5, 8, 11])
def test_the_evaluator_hides_its_width(count):
    network = random_network(1, 6, certain=0)
    plan = plan_for(network, "N2", {"N5": "s0"})
    values = plan.graph.values[:, None] * np.random.default_rng(0).random((1, count))

    def results(evaluator):
        passes = evaluator.passes(count, values)
        return np.hstack(
            [np.vstack([p.log10_evidence, *p.gradients(np.eye(plan.states))]) for p in passes]
        )

    batched = Evaluator(plan, AMPLE, "cpu", Workload(columns=8))
    assert batched.width == 8
    np.testing.assert_allclose(results(batched), results(Evaluator(plan, AMPLE, "cpu")), 1e-12)
