"""Whatever `tune` prints for a user to type is typed, and checked by enumeration."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.studies.tune.oracle import Want, rebuilt, wants
from tests.support.enumeration import edited, exact, probability
from tests.support.networks import build, write_bif
from yodo_cli.options import Options, Silent
from yodo_cli.studies.tune.study import find_changes
from yodo_cli.views.blocks import Paragraph
from yodo_cli.views.document import Table
from yodo_cli.views.tune import ChangesView, cannot_be_met, changes_blocks


def tuned(network, goals, scope="parameter", top=1000, **options):
    wanted = [(goal.text, [(goal.given, None)]) for goal in goals]
    result = find_changes(
        network, wanted, scope, Options(top=top, **options), Silent(), shown=True
    ).result
    return result, list(changes_blocks(ChangesView(result, top, 1), "changes.parquet", None))


def printed(blocks):
    table = [block for block in blocks if isinstance(block, Table)][-1]
    return [line[table.columns.index(("New", "number"))] for line in table.lines]


def typed_networks(network, result, blocks):
    lines = result.changes.to_pylist()
    if result.scope != "parameter":
        entries = zip([line for line in lines if line["rank"] == 1], printed(blocks), strict=True)
        return [rebuilt(network, [line | {"new_value": float(text)} for line, text in entries])]
    firsts = {line["rank"]: line for line in reversed(lines)}
    return [
        edited(network, tuple(firsts[rank][key] for key in ("node", "row", "state")), float(text))
        for rank, text in enumerate(printed(blocks), 1)
    ]


@settings(max_examples=24)
@given(wants(noisy=0.2), st.sampled_from(["parameter", "table", "network"]))
def test_printed_values_meet_the_goal_and_a_closest_value_can_be_reached(case, scope):
    network, want = case
    result, blocks = tuned(network, [want], scope)
    if result.status == "found":
        for changed in typed_networks(network, result, blocks):
            assert want.holds(changed, 1e-9 if want.relation == "=" else 1e-15)
            assert want.value(changed) == pytest.approx(want.bound, rel=1e-3, abs=1e-6)
            for node in changed.nodes:
                assert node.table.sum(axis=1) == pytest.approx(1, abs=1e-14)
    elif result.status == "unreachable" and scope != "network":
        bound = re.search(r"reachable is (\S+)\.\n", cannot_be_met(result, False))[1]
        if bound != "inf":
            looser = Want(want.events, want.operation, want.relation, float(bound), want.given)
            assert tuned(network, [looser], scope, 0)[0].status != "unreachable"


@pytest.mark.parametrize("prior", [1e-3, 1e-9])
def test_a_value_next_to_one_gets_the_digits_that_it_needs(yodo, tmp_path, prior):
    network = build(F=[1 - prior, prior], A=("F", [[0.99, 0.01], [0.05, 0.95]]))
    goal = ("--want", "F=s1 >= 0.59", "--given", "A=s1")
    ran = yodo("tune", write_bif(network, tmp_path / "n.bif"), *goal)
    new = re.search(r"A=s0 \| F=s0 +0.990 +(\S+)", ran.out)[1]
    changed = exact(edited(network, ("A", 0, "s0"), float(new)))
    assert 0.59 <= probability(changed, "F", "s1", {"A": "s1"}) < 0.5905


@pytest.mark.parametrize("scope", ["parameter", "network"])
def test_printed_values_suit_goals_that_leave_a_narrow_gap(scope):
    network = build(A=[0.3, 0.7], B=("A", [[0.9, 0.1], [0.23, 0.77]]))
    goals = [Want((("B", "s0"),), "", *bound, {}) for bound in ((">=", 0.5), ("<=", 0.5000001))]
    changed = typed_networks(network, *tuned(network, goals, scope))
    assert changed
    assert all(goal.holds(network, 0) for goal in goals for network in changed)


def test_what_cannot_be_typed_is_marked_and_points_to_save():
    network = build(A=[0.3, 0.3, 0.4], B=("A", [[0.9, 0.1], [0.2, 0.8], [0.5, 0.5]]))
    beyond_floats = tuned(network, [Want((("A", "s0"),), "", "=", 1e-30, {})])[1]
    cut_short = tuned(network, [Want((("B", "s0"),), "", ">=", 0.6, {})], "network", top=2)[1]
    assert sorted(printed(beyond_floats)) == ["1.00e-30", "~1", "~1"]
    assert [text[0] for text in printed(cut_short)] == ["~", "~"]
    for blocks in (beyond_floats, cut_short):
        assert any("--save" in block.text for block in blocks if isinstance(block, Paragraph))
