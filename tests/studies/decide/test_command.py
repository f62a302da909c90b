"""`yodo decide` as a user meets it, and the other commands on its report."""

import json
from dataclasses import replace
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

import yodo_cli
from tests.support.diagrams import Enumeration, diagram, pigs
from tests.support.places import ROOT
from yodo_cli.model.network import MAU, NOISY_MAX, Node, Utility
from yodo_cli.studies.decide import information, regions, solver, swings

BRIDGE = ROOT / "sample_networks" / "bridge_repair.xdsl"


def variant(folder, old, new):
    text = BRIDGE.read_text()
    assert old in text
    (path := folder / "variant.xdsl").write_text(text.replace(old, new))
    return path


def test_the_terminal_gives_the_value_the_rules_the_ranges_and_the_information(yodo):
    ran = yodo("decide", BRIDGE, "--verify", 15)
    assert ran.code == 0
    assert Enumeration(yodo_cli.load(BRIDGE)).best() == approx(-164.4088)
    for words in (
        "Best expected utility = -164.4088 Perfect recall",
        "Inspect=ultrasound 1 If Report=clear: Repair=wait 0.586 If Report=doubtful: Repair=patch",
        "Inspect=visual -195.7688 Inspect=ultrasound -164.4088 best",
        "from 0.990 to below 0.938 leads to Inspect=visual.",
        "Corrosion Inspect 57.4136",
        "agrees on the answer and on 15 parameters",
    ):
        assert words in ran.text


def test_a_fixed_decision_is_no_longer_chosen_and_findings_may_follow_it(yodo):
    given = {"Inspect": "visual", "Report": "alarming"}
    found = yodo("decide", BRIDGE, "--json", *(f"--given={n}={s}" for n, s in given.items())).json
    assert found["queries"][0]["expected_value"] == approx(
        Enumeration(yodo_cli.load(BRIDGE), given).best()
    )
    assert {(line["decision"], line["known"]) for line in found["strategy"]} == {("Repair", "")}


def test_analyze_takes_a_utility_once_its_decisions_are_fixed(yodo):
    network, given = yodo_cli.load(BRIDGE), {"Inspect": "visual", "Repair": "patch"}
    plain, decided = yodo_cli.analyze(network, "Total", given), yodo_cli.decide(network, given)
    assert plain.expected_value == approx(Enumeration(network, given).best())
    slopes = plain.parameters["derivative"].to_pylist()
    assert slopes == approx(decided.parameters["derivative"].to_pylist()[: len(slopes)], abs=1e-9)
    assert yodo_cli.analyze(
        network, "mean(RepairCost)", {"Repair": "patch"}
    ).expected_value == approx(-90)
    refused = yodo("analyze", BRIDGE, "--target", "Total")
    assert (refused.code, "yodo decide" in refused.err) == (2, True)


def test_an_intervention_may_lie_below_an_open_decision():
    result = yodo_cli.decide(BRIDGE, do={"Closure": "no"})
    assert (result.expected_value, result.most_likely) == (
        approx(-2),
        "Inspect=visual; Repair=wait",
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([ROOT / "sample_networks" / "flood_risk.bif"], "has no utility node"),
        ([BRIDGE, "--given", "Report=clear"], "Report lies below the open decision Inspect"),
        ([BRIDGE, "--given", "Repair != wait"], "has to fix one option"),
        ([BRIDGE, "--only", "Total", "--skip", "Total"], "leave no parameter"),
        ([BRIDGE, "--fail-if", "probability > 0"], "use expected_value"),
    ],
)
def test_errors_name_their_cause(yodo, arguments, words):
    ran = yodo("decide", *arguments)
    assert ran.code == 2
    assert words in " ".join(ran.err.split())


def test_an_expression_is_refused_by_name(yodo, tmp_path):
    path = variant(
        tmp_path, "<weights>1 1 0.8</weights>\n\t\t</mau>", "<expression>1</expression></maux>"
    )
    path.write_text(path.read_text().replace("<mau ", "<maux "))
    ran = yodo("decide", path)
    assert (ran.code, "<maux>" in ran.err.partition("Error")[2]) == (2, True)
    assert ran.err.partition("Error")[2].count("cannot be used") == 1


def test_a_decision_that_knows_too_much_is_named_before_anything_is_built():
    with pytest.raises(yodo_cli.ResourceError, match="D39 knows too much"):
        yodo_cli.decide(pigs(40))


def test_an_open_order_is_the_files_with_a_notice():
    result = yodo_cli.decide(diagram(E=2, D=2, U=("D", "E", [4, -6, -6, 1])))
    assert result.strategy["decision"].to_pylist()[0] == "E"
    assert "the file's: E, D" in result.notices[0]
    assert not yodo_cli.decide(pigs(2)).notices


def test_information_that_cannot_bear_on_a_decision_is_left_out():
    network = diagram(
        A=[0.5, 0.5], B=[0.3, 0.7], D=("A", "B", 2), U=("B", "D", [1, 0, 0, 1]), U2=("A", [5, 9])
    )
    assert set(yodo_cli.decide(network).strategy["known"].to_pylist()) == {"B=s0", "B=s1"}


@pytest.mark.parametrize("size", [0.0, 1e-200, -7.0, 1e250])
def test_equal_utilities_of_any_size_tie(size):
    result = yodo_cli.decide(diagram(A=[0.3, 0.7], D=("A", 2), U=("A", "D", [size] * 4)))
    assert result.expected_value == approx(size, rel=1e-14, abs=0)
    assert result.queries["tie"][0].as_py()
    assert result.parameters["flip_distance"].to_pylist() == [None, None, 0, 0, 0, 0]


def test_a_rare_and_huge_loss_rounds_nothing_away():
    network = diagram(A=[1e-20, 1.0], D=2, U=("A", "D", [-1e20, 0, 3, 1.5]))
    result = yodo_cli.decide(network)
    assert (result.expected_value, result.most_likely) == (approx(2, rel=1e-12), "D=s0")
    assert result.parameters["admissible_high"][0].as_py() == approx(1.5e-20, rel=1e-9, abs=0)


def test_noisy_max_nodes_and_weights_that_a_decision_chooses():
    network = diagram(A=[0.4, 0.6], D=2, B=[0.5, 0.5], U=("B", [-50, 10]), U2=("D", [-4, 0]))
    rows = np.array([[0.7, 0.3], [0, 1], [0.2, 0.8], [0, 1], [0.05, 0.95]])
    noisy = Node("B", ("s0", "s1"), (0, 1), rows, NOISY_MAX, ((0, 1), (1, 0)))
    total = Utility("Total", MAU, (1,), np.array([[1, 2], [0.5, 1]]), (0, 1))
    network = replace(
        network, nodes=(*network.nodes[:2], noisy), utilities=(*network.utilities, total)
    )
    result = yodo_cli.decide(network)
    assert result.expected_value == approx(Enumeration(network).best())
    assert result.parameters["parents"].to_pylist()[-1] == "D=s1, weight of U2"


def test_a_search_that_is_too_large_says_that_it_proves_nothing(monkeypatch):
    monkeypatch.setattr(solver, "search_seconds", lambda: 0)
    result = yodo_cli.decide(pigs(3), recall="limited")
    assert result.expected_value == approx(726.8121)
    assert "not proven" in result.notices[0]
    assert set(result.parameters["flips_to"].to_pylist()) == {"left out"}


def test_information_that_takes_too_long_is_null_and_passes_no_gate(yodo, monkeypatch):
    monkeypatch.setattr(information, "search_seconds", lambda: -1)
    ran = yodo("decide", BRIDGE, "--json", "--fail-if", "information.value > 1e9")
    assert ran.code == 1
    assert {x["value"] for x in ran.json["information"] if x["node"] == "Corrosion"} == {None}


def test_a_long_policy_is_summarised_and_the_table_has_all_of_it():
    result = yodo_cli.decide(pigs(5), only="H0")
    assert len(result.strategy) == sum(4**at for at in range(1, 6))
    assert len(result.most_likely) < 200
    assert result.most_likely != yodo_cli.decide(pigs(5), {"H0": "s0"}, only="H0").most_likely


def test_cases_are_solved_as_they_would_be_alone(yodo, tmp_path):
    (cases := tmp_path / "cases.csv").write_text(
        "id,Corrosion,Traffic,Report\na,light,,\nb,,heavy,\nc,light,,\nd,,,clear\n"
    )
    ran = yodo("decide", BRIDGE, "--cases", cases, "--keep", 1, "--fail-if", "flip_distance < 0.06")
    assert ran.code == 2
    assert "Inspect=visual; Repair=wait 2" in ran.text
    report = yodo_cli.read_report()
    alone = [yodo_cli.decide(BRIDGE, x) for x in ({"Corrosion": "light"}, {"Traffic": "heavy"})]
    values = [each.expected_value for each in (*alone, alone[0])]
    assert report.queries["expected_value"].to_pylist()[:3] == approx(values)
    assert "below the open decision" in report.queries["message"][3].as_py()
    assert len(report.parameters) == 3
    for name, worst in (("admissible_low", np.fmax), ("admissible_high", np.fmin)):
        ends = worst(*(np.array(each.parameters[name].to_pylist(), float) for each in alone))
        assert np.array(report.summary[name].to_pylist(), float) == approx(ends, nan_ok=True)
    close = [np.array(each.parameters["flip_distance"].to_pylist(), float) < 0.06 for each in alone]
    assert f"for {np.count_nonzero(close[0] | close[1])} parameters" in ran.text


def test_a_spec_needs_no_target(yodo, tmp_path):
    (spec := tmp_path / "spec.toml").write_text(
        f"network = {json.dumps(str(BRIDGE))}\n[options]\nrecall = 'limited'\n"
        "[[queries]]\nname = 'busy'\ngiven = { Traffic = 'heavy' }\n"
        "[[queries]]\nname = 'each'\nsweep = ['Inspect']\n"
    )
    found = yodo("decide", "--spec", spec, "--json").json
    assert found["recall"] == "limited"
    assert [x["query"] for x in found["queries"]] == [
        "busy",
        "each/Inspect=visual",
        "each/Inspect=ultrasound",
    ]
    assert yodo("decide", "--spec", spec, "--dry-run").code == 0


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_top_pairs_and_diff_read_its_report(yodo, tmp_path, format):
    dearer = variant(tmp_path, "-2 -25", "-2 -60")
    for network, out in ((BRIDGE, "old"), (BRIDGE, "same"), (dearer, "new")):
        assert (
            yodo(
                "decide",
                network,
                "--out",
                out,
                "--format",
                format,
                "--only",
                "InspectionCost",
                "--only",
                "Traffic",
            ).code
            == 0
        )
    assert yodo("diff", "old", "same").code == 0
    ran = yodo("diff", "old", "new")
    assert ran.code == 1
    assert "1 conclusion flipped, 1 answer changed" in ran.text
    assert "InspectionCost | Inspect=ultrasound -25.000 -60.000" in ran.text
    pairs = yodo("top-pairs", "--from", "old")
    assert (pairs.code, "InspectionCost | Inspect=ultrasound" in pairs.text) == (0, True)
    assert yodo("top-pairs", "--from", "old", "--exact").code == 2


def test_the_page_draws_one_query_and_many(yodo, tmp_path):
    assert yodo("decide", BRIDGE, "--only", "Traffic", "--only", "Total", "--html").code == 0
    page = (tmp_path / "yodo-report" / "report.html").read_text(encoding="utf-8")
    for words in (
        "-164.4088",
        "What to do",
        "Tornado",
        "How wrong a weight",
        "The influence diagram",
    ):
        assert words in page
    (cases := tmp_path / "cases.csv").write_text("Corrosion\nlight\nsevere\n")
    assert yodo("decide", BRIDGE, "--cases", cases).code == yodo("report").code == 0
    page = (tmp_path / "yodo-report" / "report.html").read_text(encoding="utf-8")
    assert "Inspect=visual; Repair=replace" in page
    assert "Observed in some case" in page


def test_the_charts_of_regions_leave_out_a_long_situation(yodo, tmp_path):
    path = variant(tmp_path, '"alarming"', f'"alarming{"_indeed" * 10}"')
    assert yodo("decide", path, "--charts", "svg").code == 0
    for name in ("admissible-regions", "utility-regions"):
        chart = ElementTree.parse(tmp_path / "yodo-report" / f"{name}.svg")
        text = " ".join(" ".join(chart.getroot().itertext()).split())
        assert "Repair=patch in some situation" in text


def test_the_reference_answers(shared, monkeypatch):
    monkeypatch.setattr(information, "search_seconds", lambda: -1)
    for expected in json.loads((shared / "expected" / "decisions.json").read_text()):
        for search in (regions, swings):
            monkeypatch.setattr(
                search, "search_seconds", partial(int, 30 * ("parameters" in expected))
            )
        result = yodo_cli.decide(shared / expected["network"], expected["given"], recall="perfect")
        assert result.expected_value == approx(expected["expected_value"], rel=1e-7)
        lines = {(x["node"], x["row"], x["state"]): x for x in result.parameters.to_pylist()}
        for line in expected.get("parameters", ()):
            ours = lines[line["node"], line["row"], line["state"]]
            assert {name: ours[name] for name in line} == approx(line, abs=1e-6)


def test_an_end_that_is_only_rounding_is_0(yodo):
    # With the repair fixed, an inspection only costs, so the dearer one wins once costs are gains.
    ran = yodo("decide", BRIDGE, "--given", "Repair=patch")
    assert "InspectionCost from 1 to below 0 leads to Inspect=ultrasound" in ran.text
    name = "weight of InspectionCost"
    [line] = [x for x in yodo_cli.read_report().parameters.to_pylist() if x["parents"] == name]
    assert (line["admissible_low"], line["flip_distance"]) == (0, 1)
    asked = "--target", "Total", "--given", "Repair=patch", "--parameter", f"Total | {name}"
    assert [x["value"] for x in yodo("explain", BRIDGE, *asked, "--json").json["flips"]] == [0]


def test_an_end_that_is_truly_small_stays():
    result = yodo_cli.decide(diagram(D=2, U=("D", [1, 1e-9])))
    assert result.parameters["admissible_low"][0].as_py() == approx(1e-9, rel=1e-5)


@pytest.mark.parametrize("name", ["utility", "Expected utility", "mean(total utility)"])
def test_the_total_is_a_target_under_the_names_that_yodo_prints(name):
    network, given = diagram(A=[0.25, 0.75], D=2, U=("A", [8, 4]), U2=("D", [1, 2])), {"D": "s1"}
    assert yodo_cli.analyze(network, name, given).expected_value == approx(7)
    curve = yodo_cli.explain(network, name, given, parameter="A=s0")
    assert curve.grid["expected_value"][0].as_py() == approx(6)


def test_messages_about_names_know_the_utilities(yodo):
    for asked in ([], ["--target", "xyz"]):
        assert "and the utilities InspectionCost, " in yodo("analyze", BRIDGE, *asked).err
    assert "Total is a utility" in yodo("decide", BRIDGE, "--given", "Total=3").err


def test_offenders_are_named_as_elsewhere_and_no_zero_has_a_sign(yodo):
    gates = "reach > 0.9", "information.value > 50", "parameters.value < -1000"
    ran = yodo("decide", BRIDGE, "--json", *(f"--fail-if={gate}" for gate in gates))
    for name in ("Inspect=visual in", "Corrosion before Repair in", "ClosureCost | Closure=yes in"):
        assert name in ran.err
    assert str(ran.json["queries"][0]["log10_evidence"]) == "0.0"
    assert "one probability, utility or weight" in yodo("top-pairs").text


def test_gains_and_losses_that_cancel_have_a_mean_of_0():
    assert yodo_cli.analyze(diagram(A=[0.3, 0.7], U=("A", [-7, 3])), "U").expected_value == 0
    small = yodo_cli.analyze(diagram(A=[0.3, 0.7], U=("A", [-7, 3 + 1e-9])), "U").expected_value
    assert small == approx(0.7e-9, rel=1e-5, abs=0)


def test_an_answer_is_not_rounded_across_its_threshold(yodo):
    asked = "--target", "utility", "--given", "Inspect=visual, Repair=patch", "--threshold", -195.9
    text = yodo("analyze", BRIDGE, *asked).text
    assert "= -195.8 The answer is above the threshold of -195.9." in text


def test_options_that_would_do_nothing_are_refused(yodo):
    asked = BRIDGE, "--target", "Total", "--given", "Inspect=visual, Repair=patch"
    assert "Total is a utility" in yodo("analyze", *asked, "--values", "Total=1,2").err
    asked += "--sample-size", 9, "--samples", 16
    assert "--recall is about" in yodo("uncertainty", *asked, "--recall", "limited").err
    assert yodo("uncertainty", *asked).code == 0
    assert "holds uncertainty, but no analysis" in yodo("top-pairs").err


def test_hundreds_of_tests_all_get_their_value_of_information():
    weak = {f"Weak{number}": ("Ill", [[0.55, 0.45], [0.45, 0.55]]) for number in range(450)}
    good = ("Ill", [[0.99, 0.01], [0.01, 0.99]])
    model = diagram(Ill=[0.5, 0.5], **weak, Good=good, D=2, U=("Ill", "D", [100, 0, 0, 100]))
    values = yodo_cli.decide(model).information["value"].to_pylist()
    assert values == pytest.approx([50, *[5] * 450, 49])


@pytest.mark.parametrize("order", [1, -1])
def test_a_case_that_cannot_be_solved_spares_the_others_wherever_it_stands(order):
    bridge = yodo_cli.load(BRIDGE)
    gauge = Node("Gauge", ("low", "high"), kind="no-table")
    sign = Node("Sign", ("off", "on"), parents=(len(bridge.nodes),), table=np.eye(2))
    network = replace(bridge, nodes=(*bridge.nodes, gauge, sign))
    cases = [{"Sign": "on"}, {"Traffic": "heavy"}][::order]
    failed, solved = yodo_cli.decide(network, cases=cases).queries.to_pylist()[::order]
    assert failed["status"] == "error" and "depends on Gauge" in failed["message"]
    alone = yodo_cli.decide(bridge, {"Traffic": "heavy"})
    assert solved["expected_value"] == approx(alone.expected_value)
