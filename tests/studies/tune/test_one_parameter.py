import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import yodo_cli as yodo
from tests.studies.tune.oracle import Want, distances, suggestions, wants
from tests.support.enumeration import edited, exact, parameters, probability
from tests.support.networks import build
from yodo_cli.studies.tune import suggestions as tuning_module


def key(line):
    return line["node"], line["row"], line["state"]


@given(wants(noisy=0.3))
def test_each_suggestion_just_meets_the_goal_at_the_stated_distances(case):
    network, want = case
    tuning = yodo.tune(network, want.text, want.given)
    for line in tuning.changes.to_pylist():
        changed = edited(network, key(line), line["new_value"])
        assert want.holds(changed, 1e-9)
        assert line["achieved"] == pytest.approx(want.value(changed), abs=1e-9)
        assert want.value(tuning.network(line["rank"])) == pytest.approx(line["achieved"], abs=1e-9)
        shorter = edited(network, key(line), line["value"] + line["change"] * 0.9999)
        assert not want.holds(shorter, 0)
        far = line["cd_distance"], line["kl_divergence"]
        assert far == pytest.approx(distances(network, changed), rel=1e-7, abs=1e-12)
    order = [lines[0]["cd_distance"] for lines in suggestions(tuning)]
    assert order == sorted(order)


@given(wants(noisy=0.3))
def test_no_capable_parameter_is_missing(case):
    network, want = case
    tuning = yodo.tune(network, want.text, want.given)
    # The value is monotonic in one parameter, so its extremes are at 0 and 1.
    ends = [(each, edited(network, each, end)) for each in parameters(network) for end in (0, 1)]
    capable = {each for each, changed in ends if want.passed(network, changed, 0)}
    assert set(map(key, tuning.changes.to_pylist())) == capable
    assert tuning.status == ("found" if capable else "unreachable")
    if not capable:
        values = [want.value(network), *(want.value(changed) for _, changed in ends)]
        closest = np.nanmax(values) if want.rises(network) else np.nanmin(values)
        assert tuning.goals["closest"][0].as_py() == pytest.approx(closest, abs=1e-10)


CHAIN = build(A=[0.3, 0.7], B=("A", [[0.9, 0.1, 0.0], [0.2, 0.3, 0.5]]))


def test_a_two_state_row_has_one_rank_and_leads_with_the_entry_that_raises_the_answer():
    first, second = yodo.tune(CHAIN, "B=s2 >= 0.4", only="A").changes.to_pylist()
    assert (first["rank"], first["state"], second["rank"], second["state"]) == (1, "s1", 1, "s0")
    assert (first["new_value"], second["new_value"]) == pytest.approx((0.8, 0.2))


def test_raising_a_zero_comes_last_and_skip_certain_locks_it():
    *finite, last = yodo.tune(CHAIN, "B=s2 >= 0.4").changes.to_pylist()
    assert (key(last), last["cd_distance"]) == (("B", 0, "s2"), math.inf)
    assert yodo.tune(CHAIN, "B=s2 >= 0.4", skip_certain=True).changes.to_pylist() == finite


def test_a_bound_at_the_end_of_the_range_is_reached_exactly():
    lines = yodo.tune(CHAIN, "B=s2 <= 0").changes.to_pylist()
    assert {(key(line), line["new_value"], line["achieved"]) for line in lines} == {
        (("A", 0, "s0"), 1, 0),
        (("A", 0, "s1"), 0, 0),
        (("B", 1, "s0"), 1, 0),
        (("B", 1, "s1"), 1, 0),
        (("B", 1, "s2"), 0, 0),
    }


def test_a_value_that_makes_the_findings_impossible_is_no_suggestion():
    network = build(A=[0.5, 0.5], B=("A", [[1, 0], [0.5, 0.5]]))
    tuning = yodo.tune(network, "A=s1 <= 0.5", {"B": "s1"}, skip_certain=True)
    assert (tuning.status, tuning.goals["closest"][0].as_py()) == ("unreachable", 1)


def test_a_goal_on_its_bound_but_for_rounding_is_already_met():
    network = build(A=[0.1, 0.2, 0.7], B=("A", [[1, 0], [1, 0], [0, 1]]))
    for relation in ("<=", ">=", "="):
        tuning = yodo.tune(network, f"B=s0 {relation} 0.3")
        assert (tuning.status, len(tuning.changes), tuning.network()) == ("met", 0, network)


@pytest.mark.parametrize("scope", ["parameter", "table", "network"])
def test_a_rare_event_is_tuned_to_its_own_precision(scope):
    network = build(A=[1e-12, 1 - 1e-12], B=("A", [[1e-6, 1 - 1e-6], [1e-20, 1]]))
    tuning = yodo.tune(network, "B=s0 <= 2e-19", scope=scope)
    assert tuning.status == "found"
    for rank in range(1, len(suggestions(tuning)) + 1):
        reached = float(probability(exact(tuning.network(rank)), "B", "s0", {}))
        assert 2e-19 * (1 - 1e-9) < reached <= 2e-19


def test_several_goals_need_one_value_that_suits_them_all():
    goals = [
        Want((("B", "s0"),), "", ">=", 0.5, {}),
        Want((("A", "s0"),), "", "<=", 0.7, {"B": "s0"}),
    ]
    tuning = yodo.tune(CHAIN, [(goal.text, goal.given) for goal in goals])
    assert tuning.status == "found"
    scanned = {
        each
        for each in parameters(CHAIN)
        for value in np.linspace(0, 1, 51)
        if all(goal.holds(edited(CHAIN, each, value)) for goal in goals)
    }
    lines = tuning.changes.to_pylist()
    assert set(map(key, lines)) == scanned
    for line in lines:
        changed = edited(CHAIN, key(line), line["new_value"])
        achieved = [goal.value(changed) for goal in goals]
        assert [line["achieved"], line["achieved_2"]] == pytest.approx(achieved)


def test_a_change_that_rules_out_another_goals_findings_is_dropped():
    network = build(A=[0.5, 0.5], B=("A", [[0.9, 0.1], [0.2, 0.8]]))
    assert yodo.tune(network, "A=s0 <= 0").status == "found"
    assert yodo.tune(network, ["A=s0 <= 0", ("B=s0 >= 0.5", {"A": "s0"})]).status == "unreachable"


def test_many_suggestions_each_get_the_value_of_their_own_network():
    weights = np.random.default_rng(0).dirichlet([5] * 260)
    rows = np.column_stack([np.linspace(0.1, 0.9, 260), np.linspace(0.9, 0.1, 260)])
    network, seen = build(A=weights.tolist(), B=("A", rows)), {"B": [0.7, 0.2]}
    # The second goal is met with room to spare, so its value differs from line to line.
    tuning = yodo.tune(network, ["A=s0 <= 0.0005", ("A=s1 <= 1", seen)])
    assert len(suggestions(tuning)) == 260
    for line in tuning.changes.to_pylist():
        again = probability(edited(network, key(line), line["new_value"]), "A", "s1", seen)
        assert line["achieved_2"] == pytest.approx(again, rel=1e-12)


def test_achieved_is_left_empty_where_inference_was_not_run(monkeypatch):
    network = build(A=[1 / 30] * 30)
    monkeypatch.setattr(tuning_module, "time_budget", lambda: 0.0)
    tuning = yodo.tune(network, "A=s0 <= 0.01")
    assert [value is None for value in tuning.changes["achieved"].to_pylist()] == [False] * 20 + [
        True
    ] * 10
    assert "only the first 20" in tuning.notices[0]


@pytest.mark.parametrize("scope", ["parameter", "table", "network"])
def test_a_fixed_decision_is_an_intervention_in_the_distances_too(scope):
    fixed = build(D=[0, 1], A=("D", [[0.9, 0.1], [0.4, 0.6]]), B=("A", [[0.8, 0.2], [0.3, 0.7]]))
    decision = replace(fixed.nodes[0], table=None, kind="decision")
    network = replace(fixed, nodes=(decision, *fixed.nodes[1:]))
    tuning = yodo.tune(network, "B=s0 >= 0.6", {"D": "s1"}, scope=scope)
    changed = replace(fixed, nodes=(fixed.nodes[0], *tuning.network().nodes[1:]))
    line = tuning.changes.to_pylist()[0]
    assert probability(changed, "B", "s0", {}) == pytest.approx(0.6)
    assert (line["cd_distance"], line["kl_divergence"]) == pytest.approx(distances(fixed, changed))
