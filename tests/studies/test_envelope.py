"""`explain` for a utility, against every strategy evaluated over the whole joint."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import yodo_cli
from tests.studies.decide.test_against_enumeration import random_findings
from tests.support.diagrams import Enumeration, diagram, edited, random_diagram
from tests.support.places import ROOT
from yodo_cli.report.keys import keys_of, label

BRIDGE = ROOT / "sample_networks" / "bridge_repair.xdsl"


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from(["perfect", "limited"]))
def test_the_envelope_is_the_best_of_all_strategies(seed, recall):
    network = random_diagram(seed, recall)
    oracle = Enumeration(network, findings := random_findings(network, seed))
    assume(oracle.best() is not None)
    lines, strategies = (
        yodo_cli.decide(network, findings).parameters.to_pylist(),
        oracle.strategies(),
    )
    flipping = [line for line in lines if line["flips_to"]]
    line = np.random.default_rng(seed).choice(flipping or lines)
    found = yodo_cli.explain(network, "utility", findings, parameter=label(line), points=9)

    def best(value):
        changed = edited(network, line, value)
        evidence = strategies[0] @ oracle.chances(changed)
        top = (strategies @ oracle.weighted_utility(changed)).max()
        return pytest.approx(top / evidence, rel=1e-8, abs=1e-8) if evidence else None

    for point in found.grid.to_pylist():
        assert point["expected_value"] == best(point["value"])
    # The envelope is convex, so a line that meets it at both ends of a piece is all of it there.
    pieces = found.function.to_pylist()
    for piece in pieces:
        for x in (piece["low"], piece["high"]):
            if (expected := best(x)) is not None:
                assert (piece["c0"] + piece["c1"] * x) / (piece["d0"] + piece["d1"] * x) == expected
    assert [p["low"] for p in pieces[1:]] == [p["high"] for p in pieces[:-1]]
    assert found.flips["value"].to_pylist() == [p["low"] for p in pieces[1:]]
    now = found.queries["most_likely"][0].as_py()
    regions = [
        (p["low"], p["high"])
        for p in pieces
        if p["strategy"] == now and p["low"] <= line["value"] <= p["high"]
    ]
    ends = line["admissible_low"], line["admissible_high"]
    whole = pieces[0]["low"], pieces[-1]["high"]
    expected = [own if end is None else end for end, own in zip(ends, whole, strict=True)]
    assert pytest.approx(tuple(expected), abs=1e-8) in regions


def test_a_shared_probability_can_lead_back_to_the_first_strategy():
    # A bet that two identical parts differ pays 2 x (1 - x), against a sure 0.4.
    bet = [0, 0.4, 1, 0.4, 1, 0.4, 0, 0.4]
    network = diagram(A=[0.1, 0.9], B=[0.1, 0.9], D=(2,), U=("A", "B", "D", bet))
    found = yodo_cli.explain(network, "U", parameter="A=s0", share="A,B")
    assert found.function["strategy"].to_pylist() == ["D=s1", "D=s0", "D=s1"]
    assert found.flips["value"].to_pylist() == pytest.approx((1 + np.array([-1, 1]) * 0.2**0.5) / 2)
    assert found.function["c0"].null_count == 3
    for point in found.grid.to_pylist():
        assert point["expected_value"] == pytest.approx(
            max(0.4, 2 * point["value"] * (1 - point["value"]))
        )


@pytest.mark.parametrize("kind", ["cpt", "utility", "weight"])
def test_the_command_draws_and_lists_the_strategies(yodo, tmp_path, kind):
    lines = yodo_cli.decide(BRIDGE).parameters.to_pylist()
    line = next(line for line in lines if line["kind"] == kind and line["flips_to"])
    command = ("explain", BRIDGE, "--target", "Total", "--parameter", label(line))
    ran, found = yodo(*command, "--out", "kept"), yodo(*command, "--json").json
    assert (ran.code, ran.err) == (0, "")
    assert found["parameters"] == [pytest.approx(line)]
    assert len(found["function"]) > 1
    assert ran.text.count("(now)") == 1
    assert max(map(len, ran.out.splitlines())) <= 80
    assert (tmp_path / "kept" / "grid.parquet").exists()


def test_a_part_of_the_total_gets_a_notice_and_a_node_of_that_name_wins():
    network = diagram(A=[0.3, 0.7], D=(2,), U1=("A", "D", [1, 0, 0, 2]), U2=("D", [0, -1]))
    [notice] = yodo_cli.explain(network, "U2", parameter="A=s0").notices
    assert "one part of the total" in notice
    nodes = (replace(network.nodes[0], name="utility"), *network.nodes[1:])
    found = yodo_cli.explain(replace(network, nodes=nodes), "utility", parameter="utility=s0")
    assert found.probability == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--threshold", 3), "no --threshold"),
        (("--covariation", "uniform"), "proportional"),
        (("--parameter", "RepairCost"), "one --parameter"),
    ],
)
def test_what_has_no_meaning_for_strategies_is_refused(yodo, arguments, words):
    first = label(keys_of(yodo_cli.load(BRIDGE)).to_pylist()[0])
    ran = yodo("explain", BRIDGE, "--target", "Total", "--parameter", first, *arguments)
    assert ran.code == 2
    assert words in ran.err


def test_a_utility_without_its_row_gets_the_labels_that_it_has(yodo):
    ran = yodo("explain", BRIDGE, "--target", "Total", "--parameter", "InspectionCost")
    assert "'InspectionCost | Inspect=ultrasound'" in ran.err


def test_with_its_decisions_fixed_a_utility_is_explained_and_tuned_as_a_mean():
    network = diagram(A=[0.3, 0.7], D=(2,), U1=("A", "D", [10, 0, -4, 2]), U2=("D", [-1, 0]))
    found = yodo_cli.explain(network, "mean(U1)", "D=s0", parameter="A=s0", threshold=3)
    assert found.flips["value"].to_pylist() == pytest.approx([0.5])  # 10 x - 4 (1 - x) = 3
    tuning = yodo_cli.tune(network, "mean(U1) >= 3", "D=s0")
    assert (tuning.changes["new_value"][0].as_py(), tuning.notices) == (pytest.approx(0.5), ())
