"""`explain`, `tune` and exact pairs on shared parameters, against editing every copy."""

import math
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import yodo_cli
from tests.analysis.test_shared_parameters import WEAR, copies_of, polynomials, real_roots
from tests.studies.test_explain import SCHEMES, covaried
from tests.studies.tune.oracle import distances
from tests.support.enumeration import probability, with_findings
from tests.support.networks import build, random_row, write_bif
from yodo_cli.parsing.labels import find_parameter
from yodo_cli.report.keys import keys_of, label


@st.composite
def shared_questions(draw, across=(True, True, False)):
    """A network with sharing, a target node, findings, and a function that edits all copies."""
    rng, across = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.sampled_from(across))
    width, certain = int(rng.integers(2, 4)), rng.choice([0, 0.25])
    step, stages = ([random_row(rng, width, certain) for _ in range(n)] for n in (width, 2))
    plain = build(
        A=random_row(rng, width, 0),
        **{child: (parent, step) for parent, child in ("AB", "BC", "CD")},
        E=("A", "D", [stages[at] for at in rng.integers(2, size=width**2)]),
    )
    group, equal_rows = ["B", "C", "D"] * across, not across or rng.random() < 0.5
    network = yodo_cli.load(plain, share=[group] * across, share_equal_rows=equal_rows)
    target, seen = rng.permutation(list("ABCDE"))[:2].tolist()
    findings = {seen: "s1"} if rng.random() < 0.7 else {}
    assume(with_findings(plain, target, findings).any())

    def keys(line):
        return copies_of(plain, line, group, equal_rows)

    return network, target, findings, keys, rng


def moved(network, keys, line, value, scheme="proportional"):
    for node, row, _ in keys(line):
        network = covaried(network, line | {"node": node, "row": row}, value, scheme)
    return network


def crossings(curve):
    roots = real_roots(curve, 1e-4, 1 - 1e-4)
    return [x for x in roots if curve(x - 1e-6) * curve(x + 1e-6) < -1e-24]


@settings(max_examples=12)
@given(shared_questions(), st.sampled_from(SCHEMES))
def test_the_curve_its_flips_and_its_distances_match_enumeration(question, scheme):
    network, target, findings, keys, rng = question
    line = rng.choice([each for each in keys_of(network).to_pylist() if len(keys(each)) > 1])
    how = {"parameter": label(line), "covariation": scheme, "points": 6}
    found = yodo_cli.explain(network, {target: "s0"}, findings, **how)

    def parts(value):
        return with_findings(moved(network, keys, line, value, scheme), target, findings)

    for point in found.grid.to_pylist():
        there = parts(point["value"])
        expected = pytest.approx(there[0] / there.sum(), abs=1e-9) if there.sum() > 1e-20 else None
        assert point["probability"] == expected
        far = distances(network, moved(network, keys, line, point["value"], scheme))
        assert (point["cd_distance"], point["kl_divergence"]) == pytest.approx(far, abs=1e-9)
    flips = found.flips.to_pylist()
    for flip in flips:
        there = parts(flip["value"])
        tied = [there[int(flip[side][1])] for side in ("below", "above")]
        assert tied == pytest.approx([there.max()] * 2, rel=1e-8)
    if scheme == "proportional":
        joints = polynomials(network, keys(line), target, findings)
        scan = np.array([each(np.linspace(0.001, 0.999, 999)) for each in joints])
        clear = np.diff(np.sort(scan, axis=0), axis=0)[-1] > 1e-12
        assert len(flips) >= np.count_nonzero(np.diff(scan.argmax(axis=0)[clear]))


@settings(max_examples=15)
@given(shared_questions(), st.sampled_from(["parameter", "table", "network"]))
def test_tuning_moves_all_copies_and_finds_the_nearest_value(question, scope):
    network, target, findings, keys, rng = question
    now = probability(network, target, "s0", findings)
    bound = float(now + (rng.random() - now) * rng.choice([0.1, 0.6]))
    sign, skip = np.sign(bound - now), ["B"] * (scope == "table" and bool(network.shared))
    want = f"{target}=s0 {'>=' if sign > 0 else '<='} {bound!r}"
    tuning = yodo_cli.tune(network, want, findings, scope=scope, skip=skip)
    lines = tuning.changes.to_pylist()
    for line in lines:
        changed = tuning.network(line["rank"])
        assert 0 <= sign * (probability(changed, target, "s0", findings) - bound) < 1e-6
        far = line["cd_distance"], line["kl_divergence"]
        assert far == pytest.approx(distances(network, changed), rel=1e-6, abs=1e-11)
        tables = {node.name: node.table for node in changed.nodes}
        copies = [tables[node][row, int(state[1])] for node, row, state in keys(line)]
        assert copies == [line["new_value"]] * line["copies"]
    suggested, reached = {label(line): line["new_value"] for line in lines}, [sign * now]
    for line in keys_of(network).to_pylist() if scope == "parameter" else ():
        joints = polynomials(network, keys(line), target, findings)
        if roots := crossings(joints[0] - bound * sum(joints)):
            nearest = min(abs(root - line["value"]) for root in roots)
            assert abs(suggested[label(line)] - line["value"]) <= nearest + 1e-7
        x = np.linspace(0.001, 0.999, 999)
        reached.append(np.max(sign * joints[0](x) / sum(joints)(x)))
    if tuning.status == "unreachable" and scope == "parameter":
        assert max(reached) - 1e-6 <= sign * tuning.goals["closest"][0].as_py() < sign * bound


@settings(max_examples=4)
@given(shared_questions(across=[False]))
def test_equal_rows_have_exact_pairs(question):
    network, target, findings, keys, _ = question
    values = {label(line): line for line in keys_of(network).to_pylist()}
    result = yodo_cli.analyze(network, {target: "s0"}, findings, only=["A", "E"])
    for pair in result.top_pairs(3, exact=True).to_pylist():
        changed, (x, y) = network, (0.25, 0.625)
        for at, value in (("_1", x), ("_2", y)):
            changed = moved(changed, keys, values[label(pair, at)], value)
        top, total = (
            np.dot([pair[c + at] for at in ("0", "1", "2", "12")], [1, x, y, x * y]) for c in "cd"
        )
        assert top / total == pytest.approx(probability(changed, target, "s0", findings))


def one_of_two(failure):
    """Exactly one of two identical parts fails, with the probability 2 θ (1 - θ)."""
    part, differ = [failure, 1 - failure], [[0, 1], [1, 0], [1, 0], [0, 1]]
    return build(A=part, B=part, X=("A", "B", differ))


ROOTS = [(1 - math.sqrt(0.2)) / 2, (1 + math.sqrt(0.2)) / 2]
"""Of 2 θ (1 - θ) = 0.4."""


def test_a_curve_that_rises_and_falls_flips_twice(yodo, tmp_path):
    asked = ("--share", "A,B", "--target", "X=s0", "--threshold", 0.4, "--parameter", "B=s0")
    command = ("explain", write_bif(one_of_two(0.1), tmp_path / "n.bif"), *asked)
    found = yodo(*command, "--json").json
    assert [flip["value"] for flip in found["flips"]] == pytest.approx(ROOTS, rel=1e-9)
    assert found["function"][0]["c0"] is None
    text = yodo(*command).text
    assert "x is A=s0, now 0.100" in text
    assert "All 2 copies of x move together" in text
    assert re.search(r"past 0.277, the answer goes above.* past 0.724, the answer goes below", text)


@pytest.mark.parametrize(
    ("want", "value"),
    [
        (["X=s0 >= 0.4"], ROOTS[0]),
        (["X=s0 = 0.4", "A=s0 >= 0.5"], ROOTS[1]),
        (["X=s0 <= 0.4", "A=s0 >= 0.3"], ROOTS[1]),
        (["X=s0 / X=s1 >= 0.6666666666666667"], ROOTS[0]),
        (["X=s0 <= 0"], 0),
    ],
)
def test_goals_on_a_curve_get_the_nearest_value_that_suits_them_all(want, value):
    lines = yodo_cli.tune(one_of_two(0.1), want, share="A,B", skip="X").changes.to_pylist()
    assert {line["state"]: line["new_value"] for line in lines}["s0"] == pytest.approx(value)


@pytest.mark.parametrize(("want", "top"), [("X=s0 >= 0.6", 0.5), ("X=s0 / X=s1 >= 2", 1)])
def test_the_closest_value_is_the_top_of_the_curve(want, top):
    tuning = yodo_cli.tune(one_of_two(0.1), want, share="A,B", skip="X")
    assert tuning.goals["closest"].to_pylist() == pytest.approx([top])


def test_every_label_of_a_dynamic_network_leads_back_to_its_parameter():
    network = yodo_cli.load(WEAR)
    labels = [label(line) for line in keys_of(network).to_pylist()]
    assert [find_parameter(network, text) for text in labels] == list(range(len(labels)))
    with pytest.raises(yodo_cli.QueryError, match=r"Wear@t needs one state.*Wear@t-1="):
        find_parameter(
            network, next(t for t in labels if t.startswith("Wear@t=")).partition("|")[0]
        )


@pytest.mark.parametrize("scope", ["parameter", "network"])
def test_a_tuned_dynamic_file_stays_dynamic(yodo, tmp_path, scope):
    state = yodo_cli.load(WEAR).nodes[yodo_cli.load(WEAR).index["Wear@0"]].states[-1]
    target = f"Wear@7={state}"
    bound = round(0.8 * yodo_cli.analyze(WEAR, target, slices=9).probability, 4)
    goal = ("--want", f"{target} <= {bound}", "--only", "Wear@t", "--slices", 9, "--scope", scope)
    assert "in all of its copies" in yodo("tune", WEAR, *goal, "--save", "t.xdsl").text
    texts = (path.read_text().splitlines() for path in (WEAR, tmp_path / "t.xdsl"))
    assert sum(old != new for old, new in zip(*texts, strict=True)) == 1
    assert bound - 1e-6 < yodo_cli.analyze("t.xdsl", target, slices=9).probability <= bound


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("tune", "--want", "X=s0 >= 0.3", "--scope", "table"), "--scope table needs"),
        (("top-pairs", "--target", "X=s0", "--exact"), "--exact needs"),
        (
            ("explain", "--target", "X", "--parameter", "A=s0", "--parameter", "X=s0 | A=s0, B=s0"),
            "of two",
        ),
    ],
)
def test_what_takes_straight_lines_refuses_copies_in_several_tables(
    yodo, tmp_path, arguments, words
):
    ran = yodo(*arguments, write_bif(one_of_two(0.1), tmp_path / "n.bif"), "--share", "A,B")
    assert (ran.code, ran.out) == (2, "")
    assert "The parameters of A stand in several tables" in ran.err
    assert words in ran.err
