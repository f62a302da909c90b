"""Shared parameters, against editing every copy and enumerating."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

import yodo_cli
from tests.support.batches import assert_close, by_query
from tests.support.enumeration import edited, with_findings
from tests.support.networks import build, random_row, write_bif
from tests.support.places import ROOT
from yodo_cli.studies.oneway import study

WEAR = ROOT / "sample_networks" / "bearing_wear.xdsl"


def copies_of(network, line, group, equal_rows):
    table = network.nodes[network.index[line["node"]]].table
    same = (
        (table == table[line["row"]]).all(axis=1)
        if equal_rows
        else np.arange(len(table)) == line["row"]
    )
    names = group if line["node"] in group else [line["node"]]
    return [(name, row, line["state"]) for name in names for row in np.flatnonzero(same)]


def polynomials(network, keys, target, findings):
    """P(state, findings) in the parameter, through as many enumerations as fix it."""
    values, joints = np.linspace(0, 1, len({key[0] for key in keys}) + 1), []
    for value in values:
        changed = network
        for key in keys:
            changed = edited(changed, key, value)
        joints.append(with_findings(changed, target, findings))
    return [Polynomial.fit(values, own, len(values) - 1).convert() for own in np.transpose(joints)]


def real_roots(polynomial, low, high):
    roots = polynomial.trim(1e-13 * np.abs(polynomial.coef).max()).roots()
    return [root.real for root in roots if abs(root.imag) < 1e-9 and low < root.real < high]


def assert_right(network, result, target, findings, group=(), equal_rows=False, spread=0.1):
    states = network.nodes[network.index[target]].states
    best = states.index(result.most_likely)
    for line in result.parameters.to_pylist():
        keys, value = copies_of(network, line, group, equal_rows), line["value"]
        joints = polynomials(network, keys, target, findings)
        top, total = joints[0], sum(joints)
        turning = top.deriv() * total - top * total.deriv()
        assert line["copies"] == len(keys) and (line["c0"] is None) == (line["node"] in group)
        assert line["derivative"] == pytest.approx(turning(value) / total(value) ** 2, abs=1e-8)
        ends = [
            max(value * (1 - spread), 1e-7 * (value > 0)),
            min(value * (1 + spread), 1 - 1e-7 * (value < 1)),
        ]
        reached = [top(x) / total(x) for x in ends + real_roots(turning, *ends)]
        assert [line["swing_low"], line["swing_high"]] == pytest.approx(
            [min(reached), max(reached)], abs=1e-5
        )
        gaps = [joints[best] - rival for at, rival in enumerate(joints) if at != best]
        flips = [
            x
            for gap in gaps
            for x in real_roots(gap, 1e-4, 1 - 1e-4)
            if gap(x - 1e-6) * gap(x + 1e-6) < 0
        ]
        region = (
            max([0, *(x for x in flips if x < value)]),
            min([1, *(x for x in flips if x > value)]),
        )
        for ours, theirs in zip(
            (line["admissible_low"], line["admissible_high"]), region, strict=True
        ):
            assert ours == pytest.approx(theirs, abs=1e-4 if theirs in (0, 1) else 1e-8), line


@settings(max_examples=20)
@given(
    st.integers(0, 2**32),
    st.sampled_from([0, 0.25]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([0.1, 0.9]),
)
def test_slopes_swings_and_regions_agree_with_enumeration(
    seed, certain, across, equal_rows, spread
):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(2, 4))

    def rows(count):
        stages = [random_row(rng, width, certain) for _ in range(max(count - 1, 1))]
        return [stages[at] for at in rng.integers(len(stages), size=count)]

    step = [random_row(rng, width, certain) for _ in range(width)] if width == 2 else rows(width)
    network = build(
        A=random_row(rng, width, 0),
        B=("A", step),
        C=("B", step),
        D=("C", step),
        E=("A", "D", rows(width**2)),
    )
    target, seen = rng.permutation(list("ABCDE"))[:2].tolist()
    findings, group = {seen: "s1"} if rng.random() < 0.7 else {}, ["B", "C", "D"] * across
    parts = np.sort(with_findings(network, target, findings))
    if parts[-1] - parts[-2] > 1e-6:
        sharing = {"share": [group] * across, "share_equal_rows": equal_rows}
        result = yodo_cli.analyze(network, {target: "s0"}, findings, spread=spread, **sharing)
        assert_right(network, result, target, findings, group, equal_rows, spread)


def exactly_one(failure):
    """Of two identical parts, which has the probability 2 θ (1 - θ)."""
    part = [failure, 1 - failure]
    return build(A=part, B=part, One=("A", "B", [[0, 1], [1, 0], [1, 0], [0, 1]]))


@pytest.mark.parametrize("half_width", [0.2, 1e-3, 1e-5])
def test_a_conclusion_that_flips_and_flips_back_is_caught_however_narrow(half_width):
    threshold = 0.5 - 2 * half_width**2
    result = yodo_cli.analyze(
        exactly_one(0.1), "One=s0", threshold=threshold, share="A,B", only="A"
    )
    failed, working = result.parameters.to_pylist()
    assert (failed["admissible_low"], working["admissible_high"]) == (0, 1)
    assert failed["admissible_high"] == pytest.approx(0.5 - half_width, abs=half_width / 10)
    assert (failed["flips_to"], failed["direction"], failed["max_derivative"]) == (
        "above",
        None,
        None,
    )


def test_the_swing_holds_a_peak_between_its_ends():
    [line, _] = yodo_cli.analyze(
        exactly_one(0.48), "One=s0", share="A,B", only="B"
    ).parameters.to_pylist()
    assert (line["swing_low"], line["swing_high"]) == pytest.approx(
        (2 * 0.432 * 0.568, 0.5), rel=1e-11
    )


@pytest.mark.parametrize("count", [4, 60])
def test_a_rare_threshold_is_met_exactly_by_many_identical_parts(count):
    nodes = {"P0": [1e-7, 1 - 1e-7], "Any0": ("P0", [[1, 0], [0, 1]])}
    for at in range(1, count):
        nodes |= {
            f"P{at}": nodes["P0"],
            f"Any{at}": (f"Any{at - 1}", f"P{at}", [[1, 0]] * 3 + [[0, 1]]),
        }
    parts = [[f"P{at}" for at in range(count)]]
    result = yodo_cli.analyze(
        build(**nodes), f"Any{count - 1}=s0", threshold=1e-4, share=parts, only="P0"
    )
    line = result.parameters.to_pylist()[0]
    assert line["admissible_high"] == pytest.approx(-np.expm1(np.log1p(-1e-4) / count), rel=1e-9)
    assert line["derivative"] == pytest.approx(count * (1 - 1e-7) ** (count - 1), rel=1e-10)


def test_the_reference_answers_of_a_dynamic_network_match(shared):
    for query in json.loads((shared / "expected" / "dynamic.json").read_text()):
        result = yodo_cli.analyze(
            shared / query["network"], {query["target"]: query["state"]}, query["given"]
        )
        assert result.probability == pytest.approx(query["probability"], abs=1e-11)
        lines = {(x["node"], x["row"], x["state"]): x for x in result.parameters.to_pylist()}
        assert len(lines) == len(query["parameters"])
        for expected in query["parameters"]:
            ours = lines[expected["node"], expected["row"], expected["state"]]
            # The reference takes a swing from a grid, which falls 1.8e-6 short of one peak.
            assert -1e-6 < ours["swing_high"] - expected.pop("swing_high") < 2e-6
            assert {key: ours[key] for key in expected} == pytest.approx(expected, abs=1e-6)


def test_a_shared_slope_is_the_sum_over_the_slices():
    asked = WEAR, "Wear@5=severe", {"Vibration@3": "high"}
    together = yodo_cli.analyze(*asked, only="Wear@t").parameters.to_pylist()
    apart = yodo_cli.analyze(*asked, per_slice=True, only="Wear", skip="Wear@0").parameters
    sums = apart["derivative"].to_numpy().reshape(11, -1).sum(axis=0)
    assert [line["derivative"] for line in together] == pytest.approx(sums, abs=1e-12)
    assert {(line["node"], line["copies"]) for line in together} == {("Wear@t", 11)}
    assert "Wear@t-1=" in together[0]["parents"]


def test_a_batch_equals_its_single_queries():
    network, cases = (
        yodo_cli.load(WEAR, slices=3),
        [{"Vibration@1": "high"}, {"Vibration@2": "high"}],
    )
    lines = by_query(
        yodo_cli.analyze_cases(network, "Wear@2", cases, keep="all").parameters.to_pylist()
    )
    for own, case in zip(lines.values(), cases, strict=True):
        for ours, alone in zip(
            own, yodo_cli.analyze(network, "Wear@2", case).parameters.to_pylist(), strict=True
        ):
            assert_close(ours, alone, ignoring=("query", "vertex", "vertex_proximity"))


def test_a_node_without_a_slice_is_asked_in_every_slice_and_verified(yodo):
    ran = yodo("analyze", WEAR, "--target=Wear=severe", "--slices=3", "--verify=3", "--json")
    assert [query["query"] for query in ran.json["queries"]] == [
        f"Wear@{t}=severe" for t in range(3)
    ]
    assert ran.json["verified"] and yodo("top-pairs").code == 0


def test_a_gate_does_not_pass_on_what_was_left_out(yodo, monkeypatch):
    command = ["analyze", WEAR, "--target=Wear@2=severe", "--slices=3", "--top=1", "--json"]
    assert yodo(*command, "--fail-if=swing > 2").code == 0
    assert yodo(*command, "--fail-if=max_derivative > 99").code == 1
    monkeypatch.setattr(study, "time_budget", lambda multiple: 0)
    ran = yodo(*command, "--fail-if=swing > 2")
    assert (
        ran.code == 1 and "left out" in ran.err and "only its 2 steepest" in ran.json["notices"][-1]
    )
    assert ran.json["queries"][0]["min_flip_distance"] is None


def test_equal_rows_say_which_contexts_they_cover():
    a, b = [0.1, 0.9], [0.6, 0.4]
    network = build(A=a, B=b, C=("A", "B", [a, a, b, [0.3, 0.7]]), D=("A", "B", [a, b, b, b]))
    lines = yodo_cli.analyze(network, "C", share_equal_rows=True).parameters.to_pylist()
    texts = {(x["node"], x["row"]): x["parents"] for x in lines if x["copies"] > 1}
    assert texts == {
        ("C", 0): "A=s0, B in {s0, s1}",
        ("D", 1): "A=s0, B=s1 or A=s1, B=s0 or A=s1, B=s1",
    }


def test_tables_that_differ_are_refused_with_the_place(yodo, tmp_path):
    network = build(
        A=[0.5, 0.5], B=("A", [[0.9, 0.1], [0.2, 0.8]]), C=("B", [[0.9, 0.1], [0.3, 0.7]])
    )
    write_bif(network, tmp_path / "net.bif")
    ran = yodo("analyze", "net.bif", "--target=C", "--share=B,C")
    assert ran.code == 2 and "B=s0 | A=s1 is 0.2 and C=s0 | B=s1 is 0.3" in ran.err
    assert (
        "2 entries, and the other 2 x 2"
        in yodo("analyze", "net.bif", "--target=C", "--share=A,B").err
    )
    swapped = replace(network.nodes[1], name="C", states=("s1", "s0"))
    with pytest.raises(yodo_cli.QueryError, match="another order"):
        yodo_cli.load(replace(network, nodes=(*network.nodes[:2], swapped)), share="B,C")
