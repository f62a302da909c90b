"""Dynamic diagrams, against editing every copy and enumerating every strategy."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import yodo_cli
from tests.support.diagrams import Enumeration, diagram, edited
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.query import Query
from yodo_cli.model.targets import STRATEGY
from yodo_cli.options import Options, Silent
from yodo_cli.studies.decide import regions, swings
from yodo_cli.studies.decide.study import Decide
from yodo_cli.studies.driver import run_in_memory
from yodo_cli.views.blocks import blocks_of, markdown
from yodo_cli.views.document import Detail
from yodo_cli.views.studies.decide import articles

MACHINE = """<?xml version="1.0"?><smile version="1.0" id="m"><nodes>
<cpt id="Wear" dynamic="plate"><state id="low"/><state id="high"/>
  <probabilities>0.7 0.3</probabilities></cpt>
<cpt id="Noise" dynamic="plate"><state id="no"/><state id="yes"/><parents>Wear</parents>
  <probabilities>0.85 0.15 0.25 0.75</probabilities></cpt>
<decision id="Fix" dynamic="plate"><state id="no"/><state id="yes"/>
  <parents>SEEN</parents></decision>
<utility id="Gain" dynamic="plate"><parents>Wear Fix</parents>
  <utilities>100 70 10 -5</utilities></utility>
<mau id="Sum" dynamic="plate"><parents>Gain</parents><weights>1</weights></mau>
</nodes><dynamic numslices="3">
<cpt id="Wear" order="1"><parents>Wear Fix</parents>
  <probabilities>0.8 0.2 0.95 0.05 0.1 0.9 0.75 0.25</probabilities></cpt>
<mau id="Sum" order="1"><parents>Sum</parents><weights>1 0.9</weights></mau>
</dynamic></smile>"""


@pytest.fixture
def machine(tmp_path):
    def write(seen="Noise"):
        (path := tmp_path / "machine.xdsl").write_text(MACHINE.replace("SEEN", seen))
        return path

    return write


@pytest.mark.parametrize(
    ("seen", "recall", "slices", "given"),
    [
        ("Noise", "perfect", 2, {"Noise@0": "yes"}),
        ("Noise", "limited", 3, {}),
        ("Wear", "limited", 3, {"Noise@0": "no"}),
    ],
)
def test_every_copy_moves_together(machine, seen, recall, slices, given):
    network = replace(yodo_cli.load(machine(seen), slices=slices), recall=recall)
    result, oracle = yodo_cli.decide(network, given), Enumeration(network, given)
    ours, strategies = oracle.following(result.strategy.to_pylist()), oracle.strategies() * 1.0
    assert result.expected_value == approx(oracle.best(), rel=1e-12)
    lines = result.parameters.to_pylist()
    assert {line["copies"] for line in lines if line["node"] in ("Noise@t", "Gain@t")} == {slices}
    for line in lines:
        value, bounded = line["value"], line["state"] is not None

        def answer(x, line=line):
            changed = edited(network, line, x)
            return ours @ oracle.weighted_utility(changed) / (ours @ oracle.chances(changed))

        def beaten(x, line=line):
            return (
                (strategies - ours) @ oracle.weighted_utility(edited(network, line, x))
            ).max() > 1e-10

        slope = (answer(value + 1e-5) - answer(value - 1e-5)) / 2e-5
        assert line["derivative"] == approx(slope, rel=1e-6, abs=1e-6)
        near = [
            answer(x) for x in np.linspace(0.9 * value, min(1.1 * value, 1 if bounded else 1e9), 9)
        ]
        assert [line["swing_low"], line["swing_high"]] == approx([min(near), max(near)], rel=1e-6)
        if line["c0"] is not None:
            assert (line["c0"] + line["c1"] * 0.4) / (line["d0"] + line["d1"] * 0.4) == approx(
                answer(0.4)
            )
        for end, side in ((line["admissible_low"], -1), (line["admissible_high"], 1)):
            flips = end is not None and not (bounded and end in (0, 1))
            last = value + side * 900 if end is None else end
            assert not any(map(beaten, np.linspace(value, last - side * 1e-7, 12))), line
            assert not flips or beaten(end + side * 1e-6 * max(abs(end), 1)), line


def test_copies_that_multiply_have_no_formula_and_a_gate_on_it_cannot_pass(yodo, machine):
    ran = yodo("decide", machine(), "--json", "--top", 99, "--fail-if", "max_derivative > 1e9")
    by_name = {(x["node"], x["parents"]): x for x in ran.json["parameters"]}
    assert ran.code == 1
    assert ran.json["gates"][0]["undecided"]
    assert by_name["Sum@t", "weight of Sum@t-1"]["c1"] is None
    assert by_name["Sum@t", "weight of Gain@t"]["c1"] is not None
    assert by_name["Noise@t", "Wear@t=low"]["c1"] is None
    assert "null" in " ".join(ran.json["notices"])
    assert "narrow span" not in " ".join(ran.json["notices"])


def test_per_slice_undoes_the_sharing_and_the_slopes_add_up(machine):
    shared, apart = (yodo_cli.decide(machine(), per_slice=way) for way in (False, True))
    assert set(apart.parameters["copies"].to_pylist()) == {1}
    for name in ("Noise", "Gain"):
        sums = [
            sum(
                x["derivative"]
                for x in own.parameters.to_pylist()
                if x["node"].startswith(name) and x["row"] == 1 and x["state"] != "no"
            )
            for own in (shared, apart)
        ]
        assert sums[0] == approx(sums[1])
        assert sums[0] != 0


def test_what_would_take_too_long_is_null_and_passes_no_gate(yodo, machine, monkeypatch):
    monkeypatch.setattr(regions, "search_seconds", lambda: 0)
    monkeypatch.setattr(swings, "search_seconds", lambda: 0)
    gates = ["flip_distance < 0", "min_flip_distance < 0", "swing > 1e9", "derivative > 1e9"]
    ran = yodo("decide", machine(), "--json", "--top", 99, *(f"--fail-if={x}" for x in gates))
    assert [gate["passed"] for gate in ran.json["gates"]] == [False, False, False, True]
    assert {line["flips_to"] for line in ran.json["parameters"]} == {"left out"}
    assert ran.json["queries"][0]["min_flip_distance"] is None
    text = yodo("decide", machine()).text
    assert "left out" in text
    assert " any " not in text.partition("A parameter is")[0]


def test_a_long_process_that_is_fully_observed_needs_only_small_policies(machine):
    result = yodo_cli.decide(machine("Wear"), slices=12, only="Gain")
    # Value iteration, where the sum discounts earlier slices by 0.9.
    gain, value = np.array([[100, 70], [10, -5]]), np.zeros(2)
    moves = np.array([[[0.8, 0.2], [0.95, 0.05]], [[0.1, 0.9], [0.75, 0.25]]])
    for age in range(12):
        value = (0.9**age * gain + moves @ value).max(axis=1)
    assert result.expected_value == approx(value @ [0.7, 0.3], rel=1e-12)
    assert len(result.strategy) == 12 * 4


def test_a_region_that_was_only_scanned_says_so_and_passes_no_gate():
    """With two decisions that forget each other, no proof by control points applies."""
    parts = {"A": [0.12, 0.88], "B": [0.12, 0.88], "D": 2, "E": 2}
    parts |= {"U": ("D", "A", "B", [9] * 4 + [0, 10, 10, 0]), "U2": ("E", "A", [1, 1, 0, 0])}
    network = yodo_cli.load(diagram("limited", **parts), share=[["A", "B"]])
    options = Options(only=["A"], fail_if=["flip_distance < 0.5"])
    run = run_in_memory(Decide, Batch.of(network, Query(STRATEGY)), options, Silent())
    [verdict] = run.verdicts
    assert not verdict.passed and "can miss a flip" in verdict.undecided
    assert "can miss a flip" in markdown(blocks_of(articles(run.report, Detail(5))))
