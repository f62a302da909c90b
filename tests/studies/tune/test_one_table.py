import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import yodo_cli as yodo
from tests.studies.tune.oracle import between, distances, rebuilt, suggestions, wants, with_table
from tests.support.networks import build


def best_excess(network, want, at, distance=math.inf, keep_zeros=False):
    """The most by which this table can pass the goal within a distance, as a linear program."""
    table, sign = network.nodes[at].table, 1 if want.rises(network) else -1
    size = table.size
    weighted_utility = []
    for unit in np.eye(size):
        above, below = want.fraction(with_table(network, at, unit.reshape(table.shape)))
        weighted_utility.append(sign * (above - want.bound * below))
    # The unknowns are the entries, and then the smallest factor by which any is multiplied.
    sums = np.hstack(
        [np.kron(np.eye(len(table)), np.ones(table.shape[1])), np.zeros((len(table), 1))]
    )
    old, limits = table.reshape(-1, 1), np.zeros((1, size + 1))
    if distance < math.inf:
        limits = np.block([[-np.eye(size), old], [np.eye(size), -math.exp(distance) * old]])
    bounds = [(0, 0 if keep_zeros and entry == 0 else 1) for entry in table.ravel()]
    scale = np.abs(weighted_utility).max() or 1
    solved = linprog(
        -np.append(weighted_utility, 0) / scale,
        limits,
        np.zeros(len(limits)),
        sums,
        np.ones(len(table)),
        [*bounds, (0, 1)],
    )
    return -solved.fun


@given(wants(noisy=0.3))
def test_each_suggestion_just_meets_the_goal_at_the_stated_distances(case):
    network, want = case
    found = suggestions(yodo.tune(network, want.text, want.given, scope="table"))
    for lines in found:
        changed, line = rebuilt(network, lines), lines[0]
        assert len({each["node"] for each in lines}) == 1
        for node in changed.nodes:
            assert node.table.min() >= 0
            assert node.table.sum(axis=1) == pytest.approx(1, abs=1e-14)
        assert want.holds(changed, 1e-9)
        assert line["achieved"] == pytest.approx(want.value(changed), abs=1e-9)
        assert not want.holds(between(network, changed, 0.9999), 0)
        far = line["cd_distance"], line["kl_divergence"]
        assert far == pytest.approx(distances(network, changed), rel=1e-7, abs=1e-12)
    order = [lines[0]["cd_distance"] for lines in found]
    assert order == sorted(order)


@given(wants(largest=4), st.booleans())
def test_no_table_is_missing_and_none_could_do_with_a_smaller_distance(case, skip_certain):
    network, want = case
    skip_certain &= any(((n.table > 0) & (n.table < 1)).any() for n in network.nodes)
    tuning = yodo.tune(network, want.text, want.given, scope="table", skip_certain=skip_certain)
    found = {lines[0]["node"]: lines for lines in suggestions(tuning)}
    for at, node in enumerate(network.nodes):
        if node.name not in found:
            assert best_excess(network, want, at, keep_zeros=skip_certain) < 1e-9
            continue
        smaller = min(found[node.name][0]["cd_distance"] * 0.999, 12)
        assert best_excess(network, want, at, smaller) < 1e-12
        assert not (skip_certain and any(line["value"] in (0, 1) for line in found[node.name]))


def test_a_table_reaches_what_no_single_parameter_can():
    network = build(A=[0.5, 0.5], B=("A", [[0.3, 0.7], [0.3, 0.7]]))
    assert yodo.tune(network, "B=s0 >= 0.9").goals["closest"][0].as_py() == pytest.approx(0.65)
    lines = yodo.tune(network, "B=s0 >= 0.9", scope="table").changes.to_pylist()
    assert [line["new_value"] for line in lines] == pytest.approx([0.9, 0.1, 0.9, 0.1])
    assert lines[0]["cd_distance"] == pytest.approx(math.log(9 / (3 / 7)))


def test_an_unreachable_goal_gives_the_best_that_a_table_can_do():
    network = build(A=[0.5, 0.5], B=("A", [[0.8, 0.2], [0.3, 0.7]]))
    tuning = yodo.tune(network, "B=s0 / B=s1 >= 5", scope="table", skip="B")
    assert (tuning.status, tuning.goals["closest"][0].as_py()) == ("unreachable", pytest.approx(4))


def test_a_table_is_found_whose_help_is_below_the_rounding_of_the_answer():
    network = build(A=[1, 1e-30], B=("A", [[0.1, 0.9], [1, 0]]))
    tuning = yodo.tune(network, "A=s0 <= 0", {"B": "s0"}, scope="table", only="B")
    assert tuning.changes["new_value"].to_pylist() == [0, 1]


def test_several_goals_are_refused_with_a_way_out():
    with pytest.raises(yodo.QueryError, match=r"scope.{1,2}network"):
        yodo.tune(build(A=[0.2, 0.3, 0.5]), ["A=s0 >= 0.3", "A=s1 >= 0.4"], scope="table")
