"""Plans are repeatable, fit their budget, and are refused at once where they cannot."""

from dataclasses import replace

import numpy as np
import pytest

import yodo_cli as yodo
from tests.support.networks import build, random_network
from tests.support.places import bnlearn
from yodo_cli.bench.workloads import banded, seeded_query
from yodo_cli.engine.budget import Budget
from yodo_cli.engine.evaluator import Evaluator, Workload
from yodo_cli.engine.inference import Resources, plan_query
from yodo_cli.engine.planner import fit, make_plan
from yodo_cli.engine.reduction import reduce_query
from yodo_cli.model.tables import tables_of
from yodo_cli.parsing.query import resolve_query

AMPLE = Budget(2**34, 0)


def planned(network):
    return plan_query(
        network, seeded_query(network, "leaves"), Resources(memory_limit="16G")
    ).evaluator.plan


def gradients(plan):
    evaluation = Evaluator(plan, AMPLE, "cpu").evaluate()
    return np.array(list(evaluation.gradients(np.eye(plan.states)[:, :, None])))


@pytest.fixture(scope="module")
def water():
    return planned(yodo.load(bnlearn("water")))


def test_a_query_that_is_searched_at_random_always_gets_the_same_plan():
    first, second = (planned(yodo.load(bnlearn("munin1"))) for _ in range(2))
    assert first.tree.path == second.tree.path
    # Plain min-fill takes about 8e8 multiply-adds here, and opt_einsum's greedy order 4e13.
    assert first.work < 6e8


def test_barren_tables_are_dropped_and_separated_ones_get_no_gradient():
    row = [[0.9, 0.1], [0.2, 0.8]]
    network = build(A=[0.3, 0.7], B=("A", row), C=("B", row), D=("C", row))
    reduced = plan_query(network, resolve_query(network, "C", "B=s0"), Resources()).reduced
    assert (reduced.differentiated, reduced.constant) == ((2,), (0, 1))


def test_a_tight_budget_slices_the_plan_and_keeps_the_numbers(water):
    budget = Budget(water.memory // 3, 0)
    tight = fit(water, budget)
    assert tight.slices > 1
    assert tight.memory <= budget.free
    np.testing.assert_allclose(gradients(tight), gradients(water), rtol=1e-12)


def test_a_budget_that_no_slicing_meets_says_what_is_needed(water):
    with pytest.raises(yodo.ResourceError, match=r"needs at least .*Raise --memory-limit"):
        fit(water, Budget(2**20, 0))


def test_two_threads_give_the_gradients_of_one_in_the_same_order():
    plan = replace(planned(banded(40)), lanes=2)
    np.testing.assert_array_equal(
        gradients(replace(plan, threads=2)), gradients(replace(plan, threads=1))
    )


def test_an_interrupt_in_one_thread_reaches_the_caller():
    plan, fractions = replace(planned(banded(40)), lanes=2, threads=2), []

    def progress(fraction):
        fractions.append(fraction)
        if fraction > 0.4:
            raise KeyboardInterrupt

    evaluation = Evaluator(plan, AMPLE, "cpu").evaluate(progress=progress)
    with pytest.raises(KeyboardInterrupt):
        list(evaluation.gradients(np.eye(plan.states)[:, :, None]))
    assert fractions == sorted(fractions)


def test_the_memory_of_a_plan_does_not_grow_with_the_states_of_its_target():
    network = yodo.load(bnlearn("pathfinder"))
    reduced = plan_query(network, resolve_query(network, "Fault"), Resources()).reduced.graph
    plan = make_plan(reduced, AMPLE)
    assert plan.states == 63
    assert plan.lanes * plan.threads <= 8


def test_work_and_memory_are_linear_in_a_network_of_bounded_width():
    small, large = planned(banded(300)), planned(banded(3000))
    assert large.tree.width <= 5
    assert large.work <= 15 * small.work
    assert large.memory <= 15 * small.memory


def test_a_hopelessly_dense_query_is_refused_with_advice():
    with pytest.raises(yodo.ResourceError, match="fewer findings"):
        planned(random_network(0, 400, certain=0))


def test_two_gradients_of_a_target_with_10000_states_take_one_pass():
    rows = np.random.default_rng(0).dirichlet(np.ones(10_000), 2)
    network = build(A=[0.25, 0.75], B=("A", rows))
    reduced = reduce_query(tables_of(network), 1, {}).graph
    plan = make_plan(reduced, AMPLE, gradients=2)
    assert (plan.lanes, plan.threads) == (2, 1)
    assert Evaluator(plan, AMPLE, "cpu", Workload(columns=8)).plan.lanes == 2
    assert plan.seconds < make_plan(reduced, AMPLE).seconds / 20
    low = np.arange(10_000) < 3000
    evaluation = Evaluator(plan, AMPLE, "cpu").evaluate()
    below, _ = evaluation.gradients(np.array([low, ~low], float)[:, :, None])
    np.testing.assert_allclose(below[:2, 0], rows[:, low].sum(axis=1), rtol=1e-12)


@pytest.mark.parametrize(("count", "extended_range"), [(110, False), (400, True)])
def test_surely_rare_evidence_is_planned_with_the_extended_range(count, extended_range):
    sensors = {f"S{index}": ("A", [[0.125, 0.875], [0.25, 0.75]]) for index in range(count)}
    tables = tables_of(build(A=[0.5, 0.5], **sensors))
    plan = make_plan(reduce_query(tables, 0, dict.fromkeys(range(1, count + 1), 0)).graph, AMPLE)
    assert plan.extended_range == extended_range
    evaluation = Evaluator(plan, AMPLE, "cpu").evaluate()
    assert evaluation.posterior[0, 0] == pytest.approx(0.5**count, rel=1e-12, abs=0)
    assert evaluation.log10_evidence[0] == pytest.approx(-(2 * count + 1) * np.log10(2))


def test_only_long_sums_get_several_terms_and_the_gradients_stay():
    assert planned(yodo.load(bnlearn("andes"))).terms == 1
    plan = replace(planned(yodo.load(bnlearn("barley"))), columns=2, lanes=2, gradients=2)
    weights, results = np.random.default_rng(0).random((2, plan.states, 2)), []
    assert plan.terms > 1
    for terms in (plan.terms, 1):
        vars(plan)["terms"] = terms
        results.append(list(next(Evaluator(plan, AMPLE, "cpu").passes(2)).gradients(weights)))
    np.testing.assert_allclose(*results, rtol=1e-12)
