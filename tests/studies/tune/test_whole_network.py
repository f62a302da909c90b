import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import softmax

import yodo_cli as yodo
from tests.studies.tune.oracle import Want, between, distances, random_want, rebuilt, wants
from tests.support.networks import build, random_network
from yodo_cli.studies import distances as measuring


def checked(network, goals, **options):
    """The changed network, once everything that is said about it has been confirmed."""
    tuning = yodo.tune(network, [(g.text, g.given) for g in goals], scope="network", **options)
    assert tuning.status == "found"
    lines = tuning.changes.to_pylist()
    changed = rebuilt(network, lines)
    for node in changed.nodes:
        assert node.table.min() >= 0
        assert node.table.sum(axis=1) == pytest.approx(1, abs=1e-14)
    for goal, column in zip(goals, ("achieved", "achieved_2", "achieved_3"), strict=False):
        assert goal.holds(changed, 1e-9)
        assert lines[0][column] == pytest.approx(goal.value(changed), abs=1e-9)
    far = lines[0]["cd_distance"], lines[0]["kl_divergence"]
    assert far == pytest.approx(distances(network, changed), rel=1e-6, abs=1e-12)
    return changed


@given(wants(noisy=0.3))
def test_the_change_just_meets_the_goal_and_is_no_larger_than_the_best_single_parameter(case):
    network, want = case
    singles = yodo.tune(network, want.text, want.given).changes["kl_divergence"].to_pylist()
    assume(singles)
    changed = checked(network, [want])
    assert not want.holds(between(network, changed, 0.999), 0)
    assert distances(network, changed)[1] <= min(singles) * (1 + 1e-9) + 1e-14


@given(st.integers(0, 2**32))
@example(2**31)  # From the network as it is, Newton's steps end in a corner.
def test_goals_that_some_network_meets_together_are_met(seed):
    network, generator = random_network(seed, 4, certain=0), np.random.default_rng(seed)
    nodes = [
        replace(
            node, table=softmax(np.log(node.table) + generator.normal(size=node.table.shape), 1)
        )
        for node in network.nodes
    ]
    witness, goals = replace(network, nodes=tuple(nodes)), []
    for target, seen in (("N0", "N3"), ("N2", "N1"), ("N3", "N0")):
        goal = random_want(network, (target, "s0"), {seen: "s1"}, generator)
        goals.append(replace(goal, bound=goal.value(witness)))
    assume(not all(goal.holds(network) for goal in goals))
    checked(network, goals)


@pytest.mark.parametrize("seed", range(3))
def test_a_general_optimiser_finds_nothing_smaller_nearby(seed):
    network = random_network(seed, 3, certain=0)
    want = Want((("N0", "s0"),), "", "=", 0.0, {"N2": "s1"})
    want = replace(want, bound=0.7 * want.value(network))
    changed = checked(network, [want])
    cuts = np.cumsum([node.table.size for node in network.nodes])[:-1]

    def of(logits):
        parts = zip(network.nodes, np.split(logits, cuts), strict=True)
        nodes = [replace(n, table=softmax(part.reshape(n.table.shape), 1)) for n, part in parts]
        return replace(network, nodes=tuple(nodes))

    best = minimize(
        lambda logits: distances(network, of(logits))[1],
        np.concatenate([np.log(node.table).ravel() for node in changed.nodes]),
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda logits: want.value(of(logits)) - want.bound},
        options={"ftol": 1e-12, "maxiter": 30},
    )
    assert distances(network, changed)[1] <= best.fun * (1 + 1e-5)


GATES = build(A=[0, 1], B=("A", [[0, 1], [0, 1]]), C=("A", "B", [[0.9, 0.1], *[[0, 1]] * 3]))


def test_zeros_in_several_tables_are_raised_together():
    want = Want((("C", "s0"),), "", ">=", 0.2, {})
    network = replace(
        GATES, nodes=(*GATES.nodes[:2], replace(GATES.nodes[2], kind="deterministic"))
    )
    assert yodo.tune(network, want.text).status == "unreachable"
    changed = checked(network, [want])
    assert distances(network, changed)[1] < math.inf


def test_a_bound_at_the_end_of_the_range_takes_zeros_in_several_tables():
    either = build(A=[0.3, 0.7], B=[0.4, 0.6], C=("A", "B", [[1, 0], [1, 0], [1, 0], [0, 1]]))
    changed = checked(either, [Want((("C", "s0"),), "", "<=", 0.0, {})], skip_certain=True)
    assert [node.table.tolist() for node in changed.nodes[:2]] == [[[0, 1]], [[0, 1]]]


def test_a_certainty_can_be_reached_through_zeros_that_must_rise_first():
    network = build(A=[0, 1], B=("A", [[0, 1], [0.6, 0.4]]))
    checked(network, [Want((("A", "s0"),), "", "=", 1.0, {"B": "s0"})])


def test_locked_tables_stay_and_an_unreachable_goal_gives_the_closest_value():
    network = build(A=[0.5, 0.5], B=[0.5, 0.5], C=("A", "B", [[0.8, 0.2], *[[0.3, 0.7]] * 3]))
    changed = checked(network, [Want((("C", "s0"),), "", ">=", 0.7, {})], skip="C")
    assert np.array_equal(changed.nodes[2].table, network.nodes[2].table)
    tuning = yodo.tune(network, "C=s0 >= 0.9", scope="network", skip="C")
    assert (tuning.status, tuning.goals["closest"][0].as_py()) == (
        "unreachable",
        pytest.approx(0.8),
    )


def test_goals_that_contradict_each_other_cannot_be_met():
    tuning = yodo.tune(build(A=[0.2, 0.3, 0.5]), ["A=s0 >= 0.6", "A=s1 >= 0.6"], scope="network")
    assert (tuning.status, len(tuning.changes)) == ("unreachable", 0)


@pytest.mark.parametrize("scope", ["parameter", "table", "network"])
def test_a_noisy_node_too_large_to_write_out_gets_marked_upper_bounds(scope, monkeypatch):
    network = random_network(3, 4, certain=0, noisy=1)
    want = Want((("N3", "s0"),), "", ">=", 0.0, {})
    want = replace(want, bound=want.value(network) + 0.01)
    monkeypatch.setattr(measuring, "LARGEST_TABLE", 0)
    tuning = yodo.tune(network, want.text, scope=scope, only="N3")
    assert "upper bounds" in tuning.notices[0]
    for line in tuning.changes.to_pylist():
        cd, kl = distances(network, tuning.network(line["rank"]))
        assert line["upper_bound"]
        assert cd <= line["cd_distance"] + 1e-12
        assert kl <= line["kl_divergence"] + 1e-12


def test_without_inference_on_the_prior_no_divergence_is_made_up(monkeypatch):
    network = build(A=[0.5, 0.5], B=("A", [[0.8, 0.2], [0.3, 0.7]]))
    expected = yodo.tune(network, "B=s0 >= 0.6").changes
    monkeypatch.setattr(measuring, "time_budget", lambda multiple: -math.inf)
    tuning = yodo.tune(network, "B=s0 >= 0.6")
    assert tuning.changes.drop_columns("kl_divergence") == expected.drop_columns("kl_divergence")
    assert set(tuning.changes["kl_divergence"].to_pylist()) == {None}
    assert "No KL divergence" in tuning.notices[0]
    with pytest.raises(yodo.ResourceError, match="minimises the KL divergence"):
        yodo.tune(network, "B=s0 >= 0.6", scope="network")
