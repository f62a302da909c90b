"""`yodo bench`: its workloads, its checks and its verdicts. No test here depends on a time."""

import json
from copy import deepcopy

import numpy as np
import pytest

import yodo_cli
from tests.support.enumeration import with_findings
from tests.support.networks import random_network
from tests.support.places import FLOOD
from yodo_cli.analysis import sensitivity
from yodo_cli.bench import agrum, commands, suites
from yodo_cli.bench.baseline import regressions
from yodo_cli.bench.workloads import HARD, PAPER, bundled, sample, seeded_query
from yodo_cli.model.tables import tables_of

TIMES = ("command_cold", "command_warm", "autodiff", "finite_differences")


def document(*names, **slower):
    figures = {key: slower.get(key, 1.0) for key in (*TIMES, "peak_memory")}
    return {
        "format_version": 1,
        "suite": "paper",
        "findings": "one",
        "floor": slower.get("floor", 1.0),
        "floor_memory": 1.0,
        "workloads": [{"name": name, **figures} for name in names],
    }


@pytest.fixture
def no_processes(monkeypatch):
    """For tests that are not about the whole command or pyAgrum."""
    monkeypatch.setattr(commands, "_timed", lambda *arguments: commands.Cost(1.0, 2**28))
    monkeypatch.setattr(agrum, "find_spec", lambda name: None)


def test_a_users_network_gets_every_figure_and_leaves_no_file(yodo, tmp_path):
    ran = yodo("bench", FLOOD, "--json")
    [record] = ran.json["workloads"]
    assert ran.code == 0
    assert (record["name"], record["nodes"], record["parameters"]) == (FLOOD.name, 19, 130)
    for key in (*TIMES, "read", "plan", "compile", "run", "write", "top_pairs", "peak_memory"):
        assert record[key] > 0
    assert (record["pyagrum_status"], record["mismatches"]) == ("ok", [])
    assert record["parameters_checked"] > 0
    again = yodo_cli.analyze(FLOOD, record["target"], record["given"])
    assert again.probability == record["probability"]
    assert not list(tmp_path.iterdir())


def test_the_table_has_the_networks_published_sizes(yodo, no_processes):
    ran = yodo("bench", "alarm")
    assert "alarm 37 46 752 4 " in ran.text
    assert "Extrapolated" in ran.text
    assert max(map(len, ran.out.splitlines())) <= 80


def test_a_network_with_a_decision_is_run_on_the_nodes_above_it(yodo, no_processes, tmp_path):
    (tmp_path / "choice.xdsl").write_text(
        """<smile version="1.0" id="n"><nodes>
        <decision id="D"><state id="go"/><state id="stay"/></decision>
        <cpt id="A"><state id="y"/><state id="n"/><probabilities>.3 .7</probabilities></cpt>
        <cpt id="B"><state id="y"/><state id="n"/><parents>A D</parents>
        <probabilities>.1 .9 .2 .8 .3 .7 .4 .6</probabilities></cpt>
        </nodes></smile>"""
    )
    [record] = yodo("bench", "choice.xdsl", "--json").json["workloads"]
    assert (record["target"], record["width"], record["mismatches"]) == ("A", 2, [])


def test_a_wrong_derivative_fails_the_run(yodo, no_processes, monkeypatch):
    true = sensitivity.derivative
    monkeypatch.setattr(sensitivity, "derivative", lambda *joints: 1.001 * true(*joints))
    ran = yodo("bench", "child")
    assert ran.code == 1
    assert "finite differences give" in ran.err and "confirm" not in ran.out


@pytest.fixture
def in_this_process(yodo, monkeypatch):
    """Run the timed commands here, and say that each took two seconds."""

    def run(arguments, settings):
        if arguments[0] == "-m":
            assert yodo(*arguments[2:]).code == 0
        return commands.Cost(2.0, 2**28)

    monkeypatch.setattr(commands, "_timed", run)


def shown(document):
    blocks = suites.SUITES[document["suite"]].blocks(document)
    return " ".join(str(getattr(block, "lines", None) or block.text) for block in blocks)


def test_pyagrums_time_on_a_case_file_is_extrapolated_and_labelled_so(
    yodo, in_this_process, monkeypatch
):
    monkeypatch.setattr(suites, "_CASE_COUNTS", (30,))
    ran = yodo("bench", "hepar2", "--suite", "batch", "--json")
    [record] = ran.json["workloads"]
    assert (record["name"], record["pyagrum_cases"], record["mismatches"]) == ("hepar2 x 30", 3, [])
    assert record["pyagrum_threads"] in (1, 2)
    assert record["pyagrum_extrapolated"] == pytest.approx(30 * record["pyagrum"])
    assert "* Extrapolated" in shown(ran.json)
    assert f"'{2 / record['pyagrum_extrapolated']:.2g}'" in shown(ran.json)


@pytest.mark.parametrize("suite", ["batch", "influence"])
def test_a_suite_fails_where_pyagrum_disagrees(yodo, in_this_process, monkeypatch, suite):
    monkeypatch.setattr(suites, "_CASE_COUNTS", (4,))
    propagation = {"status": "ok", "seconds": 1.0, "threads": 1, "posterior": [2.0]}
    monkeypatch.setattr(agrum, "propagate", lambda *job, **options: propagation)
    ran = yodo("bench", FLOOD, "--suite", suite)
    assert ran.code == 1 and "pyAgrum has 2.0" in ran.err
    assert max(map(len, ran.out.splitlines())) <= 80


def test_pyagrum_confirms_the_influence_suite(yodo, in_this_process):
    ran = yodo("bench", FLOOD, "--suite", "influence")
    assert ran.code == 0, ran.err
    assert "for each target state" in ran.text and "over the 1 network" in ran.text


def test_the_scale_suite_compares_its_largest_network_with_its_smallest(
    yodo, no_processes, monkeypatch
):
    monkeypatch.setattr(suites, "_NODE_COUNTS", (10, 30))
    ran = yodo("bench", "--suite", "scale", "--json")
    small, large = ran.json["workloads"]
    assert (large["nodes"], len(large["given"]), large["mismatches"]) == (30, 3, [])
    assert f"30 nodes take {large['autodiff'] / small['autodiff']:.1f} times" in shown(ran.json)


@pytest.mark.parametrize(
    ("seconds", "memory", "status"), [(0, 2**40, "over time"), (60, 1, "over memory")]
)
def test_pyagrum_is_stopped_at_its_caps(seconds, memory, status):
    network = yodo_cli.load(FLOOD)
    outcome = agrum.propagate(network, seeded_query(network, "one"), seconds, memory)
    assert outcome == {"status": status}


def test_every_suites_network_is_installed():
    assert all(bundled(name).stat().st_size for name in (*PAPER, *HARD))


def test_a_target_with_many_states_is_an_inner_node_with_the_most():
    network = yodo_cli.load(bundled("child"))
    assert seeded_query(network, "leaves", many_states=True).target.name == "Disease"


def test_samples_follow_the_joint():
    network = random_network(3, 6)
    samples = sample(tables_of(network), 40_000, np.random.default_rng(0))
    for index, node in enumerate(network.nodes):
        frequencies = np.bincount(samples[index], minlength=len(node.states)) / 40_000
        np.testing.assert_allclose(frequencies, with_findings(network, node.name, {}), atol=0.01)


def test_a_machine_that_is_slower_at_everything_is_no_regression():
    slow = document(*"abc", **dict.fromkeys((*TIMES, "floor"), 5.0))
    assert regressions(document(*"abc"), slow) == ([], [])


@pytest.mark.parametrize("key", ["command_cold", "command_warm", "autodiff", "peak_memory"])
def test_one_large_rise_or_a_smaller_one_everywhere_is_a_regression(key):
    before = document(*"abc")
    after = deepcopy(before)
    after["workloads"][1][key] = 1.8
    assert regressions(before, after)[0] == []
    after["workloads"][1][key] = 2.2
    assert [line[:2] for line in regressions(before, after)[0]] == ["b:"]
    [overall] = regressions(before, document(*"abc", **{key: 1.8}))[0]
    assert overall.startswith("Overall")


@pytest.mark.parametrize(("cold", "code"), [(1.0, 0), (0.1, 1)])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_baseline_decides_the_exit_code(yodo, no_processes, tmp_path, cold, code, encoding):
    stored = document("child", command_cold=cold, autodiff=1e9, peak_memory=1e9)
    (tmp_path / "base.json").write_text(json.dumps(stored), encoding)
    ran = yodo("bench", "child", "--baseline", "base.json", "--json")
    assert (ran.code, len(ran.json["regressions"])) == (code, code)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read the baseline"),
        ("[1, 2", "not the output of yodo bench"),
        ("[]", "not the output of yodo bench"),
        (json.dumps(document("child", autodiff="fast")), "not the output of yodo bench"),
        (json.dumps(document("child", floor=None)), "not the output of yodo bench"),
        (json.dumps({"format_version": 2}), "newer yodo"),
        (json.dumps(document("child") | {"suite": "hard"}), "--suite hard"),
        (json.dumps(document("other")), "none of this run's workloads"),
    ],
)
def test_a_baseline_that_cannot_judge_is_refused(yodo, no_processes, tmp_path, content, message):
    if content:
        (tmp_path / "base.json").write_text(content)
    ran = yodo("bench", "child", "--baseline", "base.json")
    assert ran.code == 2
    assert message in ran.err
