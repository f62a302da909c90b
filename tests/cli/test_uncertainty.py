"""`yodo uncertainty` with the rest of the tool: batches, specs, gates, pgmpy, the page and Dask."""

from pathlib import Path

import numpy as np
import pytest

import yodo_cli
from tests.support.networks import build, write_bif
from tests.support.places import FLOOD, PUMP, ROOT
from yodo_cli.analysis.uncertainty.sobol import Groups
from yodo_cli.report.cells import cpt_row_label
from yodo_cli.views import estimates

QUICK = ("--sample-size=20", "--samples=256")
ONE = ("uncertainty", FLOOD, "--target=RISK=high", "--given=FLOOD=high", *QUICK)
MANY = ("uncertainty", FLOOD, "--target=RISK=high", "--cases=cases.csv", *QUICK)


@pytest.fixture
def cases(yodo):
    Path("cases.csv").write_text("id,FLOOD\nwet,high\ndry,low\nodd,wrong\nagain,high\n")


def test_the_terminal_the_json_and_the_page_agree(yodo):
    document = yodo(*ONE, "--json", "--top=3").json
    [line], row = document["uncertainty"], document["sobol"][3]
    assert [each["row"] is None for each in document["sobol"]] == [True] * 3 + [False] * 3
    assert row["total"] == max(
        x["total"] for x in yodo_cli.read_report().sobol.to_pylist() if x["row"] is not None
    )
    ran, page = yodo(*ONE, "--html", "--format=csv"), Path("yodo-report/report.html")
    for text in (ran.text, page.read_text("utf-8")):
        assert f"The 95% interval is {line['low']:.2f}" in text
        assert f"holds in {line['conclusion_holds']:.0%} of the samples" in text
        assert "More data would help most on" in text and cpt_row_label(row) in text
    assert "The answers of 256 Monte Carlo samples" in page.read_text("utf-8")


def test_each_case_gets_the_numbers_that_it_gets_alone(yodo, cases):
    ran = yodo(*MANY, "--html")
    assert ran.code == 2 and "odd: cases.csv:4" in ran.err and "least sure" in ran.text
    report = yodo_cli.read_report()
    assert report.uncertainty["query"].to_pylist() == ["wet", "dry", "again"]
    for name, state in (("wet", "high"), ("dry", "low"), ("again", "high")):
        alone = yodo_cli.uncertainty(
            FLOOD, "RISK=high", {"FLOOD": state}, sample_size=20, samples=256
        )
        for table in ("uncertainty", "sobol", "distribution"):
            lines = [x for x in getattr(report, table).to_pylist() if x["query"] == name]
            assert lines == [x | {"query": name} for x in getattr(alone, table).to_pylist()]
    assert "Failed cases" in Path("yodo-report/report.html").read_text("utf-8")


def test_a_spec_sets_the_options_and_flags_beat_it(yodo):
    Path("spec.toml").write_text(
        f'network = "{FLOOD.as_posix()}"\ntarget = "RISK=high"\ngiven = {{ FLOOD = "high" }}\n'
        '[options]\nsample_size = [200, "RISK=12"]\nsamples = 100\nlevel = 0.5\n'
    )
    document = yodo("uncertainty", "--spec=spec.toml", "--level=0.8", "--json").json
    assert [document["uncertainty"][0][key] for key in ("samples", "level")] == [100, 0.8]
    sizes = {(line["node"] == "RISK", line["sample_size"]) for line in document["sobol"]}
    assert sizes == {(True, 12), (False, 200)}


def test_gates_judge_both_tables_and_never_pass_on_unknown_indices(yodo):
    assert yodo(*ONE, "--fail-if=conclusion_holds < 0.5", "--fail-if=total > 0.9").code == 0
    ran = yodo(*ONE, "--fail-if=conclusion_holds < 0.95", "--fail-if=total > 0.2")
    assert ran.code == 1 and ran.err.count("Gate failed") == 2
    write_bif(build(A=[1e-12, 1 - 1e-12]), Path("rare.bif"))
    ran = yodo("uncertainty", "rare.bif", "--target=A=s0", *QUICK, "--fail-if=total > 1", "--html")
    assert ran.code == 1 and "cannot be ruled out" in ran.err


def test_pgmpy_confirms_the_swaps_and_catches_a_wrong_one(yodo, monkeypatch):
    noisy = ("uncertainty", PUMP, "--target=Bearing", "--given=Vibration=severe", *QUICK)
    assert yodo(*noisy, "--verify=6", "--json").json["verified"] == 6
    swapped = Groups.swapped
    skew = np.array([1.0001, 1])[:, None, None]
    monkeypatch.setattr(Groups, "swapped", lambda *arguments: swapped(*arguments) * skew)
    ran = yodo(*ONE, "--verify=1")
    assert ran.code == 1 and "with RISK from another" in " ".join(ran.err.split())


def test_the_slices_of_a_dynamic_network_share_their_rows(yodo):
    wear = ROOT / "sample_networks" / "bearing_wear.xdsl"
    sizes = ("--sample-size=Wear@0=7", "--sample-size=Wear=9", *QUICK)
    ran = yodo("uncertainty", wear, "--slices=4", "--target=Wear@3", *sizes, "--verify=3", "--json")
    found = {line["node"]: line["sample_size"] for line in ran.json["sobol"]}
    assert (found["Wear@0"], found["Wear@t"], ran.json["verified"]) == (7, 9, 3)


def test_a_diagram_gives_the_value_of_its_best_strategy(yodo):
    bridge = ROOT / "sample_networks" / "bridge_repair.xdsl"
    best = yodo_cli.decide(bridge)
    ran = yodo("uncertainty", bridge, *QUICK, "--verify=2", "--html", "--json")
    [line] = ran.json["uncertainty"]
    assert line["expected_value"] == pytest.approx(best.expected_value)
    assert line["low"] < line["expected_value"] < line["high"] and ran.json["verified"] == 2
    assert best.most_likely in ran.json["notices"][-1]


def test_what_cannot_run_is_refused_before_any_draw(yodo):
    ran = yodo(*ONE, f"--samples={10**10}", "--memory-limit=8G")
    assert ran.code == 3 and "lower --samples" in " ".join(ran.err.split())
    ran = yodo(*ONE, f"--samples={10**11}", "--memory-limit=8T")
    assert ran.code == 3 and "would take about" in " ".join(ran.err.split())
    write_bif(build(A=[0.5, 0.5], B=("A", [[1, 0], [1, 0]])), Path("never.bif"))
    ran = yodo("uncertainty", "never.bif", "--target=A", "--given=B=s1", *QUICK)
    assert ran.code == 2 and "B=s1 has probability 0" in ran.err
    assert yodo(*ONE, "--dry-run", "--json").json["plans"][0]["samples"] == 256
    assert not Path("yodo-report").exists()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.34178, 0.0123, "0.34 ± 0.01"),
        (0.34178, 0.00096, "0.342 ± 0.001"),
        (0.0004, 0.02, "0.00 ± 0.02"),
        (-1234.5, 27, "-1,230 ± 30"),
        (3.14e-9, 2e-10, "3.1e-9 ± 2e-10"),
        (0.0, 0.0, "0"),
        (None, None, "none"),
    ],
)
def test_no_digit_is_printed_past_the_error(value, error, text):
    assert estimates.with_error({"x": value, "x_error": error}, "x") == text


def test_no_end_and_no_share_is_rounded_to_certainty():
    line = {"low": 2e-5, "high": 0.9997, "mean_error": 0.004, "expected_value": None}
    assert estimates.interval(line) == "0.00002 to 0.9997"
    assert estimates.holding({"conclusion_holds": 4095 / 4096, "samples": 4096}) == "99.98%"
