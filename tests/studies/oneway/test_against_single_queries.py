"""Every case of a batch equals the same query run alone, and the summary is their aggregate."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import yodo_cli
from tests.support.batches import assert_close, by_query, key, random_cases, read, write_cases
from tests.support.enumeration import with_findings
from tests.support.networks import build, random_network, states, write_bif
from tests.support.places import FLOOD, PUMP
from yodo_cli.analysis.fused import FusedPass
from yodo_cli.model.network import DECISION, Network, Node
from yodo_cli.report.measures import PARAMETER_SORTS
from yodo_cli.studies import chunks
from yodo_cli.studies.oneway import job, planning

COLUMNS = ["GAUGE", "CLAIMS", "FLOOD", "STORM", "DAMAGE", "WARNING"]


@pytest.fixture
def batch(yodo, monkeypatch):
    """Run cases on a network that need not be a file."""

    def run(network, target, names, cases, *flags):
        monkeypatch.setattr("yodo_cli.inputs.batch.open_network", lambda *_: network)
        write_cases("cases.csv", names, cases)
        return yodo("analyze", "net", "--target", target, "--cases", "cases.csv", *flags, "--quiet")

    return run


def assert_equals_single_queries(network, target, cases, shared=None, **options):
    """Of a report that keeps all. Gives the number of cases that have no answer."""
    parameters, pairs, nodes = (by_query(read(name)) for name in ("parameters", "pairs", "nodes"))
    failed = 0
    for line, case in zip(read("queries"), cases, strict=True):
        name = line["query"]
        try:
            alone = yodo_cli.analyze(network, target, {**(shared or {}), **case}, **options)
        except yodo_cli.QueryError:
            assert (line["status"], line["probability"]) == ("error", None)
            assert line["message"] and name not in parameters and name not in nodes
            failed += 1
            continue
        assert_close(line, alone.queries.to_pylist()[0])
        for table, lines in ((alone.parameters, parameters), (alone.nodes, nodes)):
            for found, expected in zip(lines[name], table.to_pylist(), strict=True):
                assert_close(found, expected)
        expected = alone.top_pairs(20)["sv_max"].to_pylist()
        assert [pair["sv_max"] for pair in pairs[name]] == pytest.approx(expected, rel=1e-9)
        slopes = {key(own): own["derivative"] for own in parameters[name]}
        for pair in pairs[name]:
            assert key(pair, "_1")[:2] != key(pair, "_2")[:2]
            assert [pair["derivative_1"], pair["derivative_2"]] == [
                slopes[key(pair, s)] for s in ("_1", "_2")
            ]
    return failed


def assert_summary_is_the_aggregate():
    lines = defaultdict(list)
    for line in read("parameters"):
        lines[key(line)].append(line)
    summary = read("summary")
    assert list(map(key, summary)) == list(lines)
    for line in summary:
        own = lines[key(line)]
        sizes = [each["sensitivity_value"] for each in own]
        flips = [each["flip_distance"] for each in own if each["flip_distance"] is not None]
        expected = {
            "value": own[0]["value"],
            "max_sensitivity": max(sizes),
            "mean_sensitivity": float(np.mean(sizes)),
            "worst_query": own[np.argmax(sizes)]["query"] if max(sizes) else None,
            "min_flip_distance": min(flips, default=None),
            "admissible_low": max(each["admissible_low"] for each in own),
            "admissible_high": min(each["admissible_high"] for each in own),
        }
        assert_close(line, expected)


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.4]), st.booleans())
def test_random_cases_on_random_networks(batch, seed, certain, named):
    network = random_network(seed, 6, certain=certain, noisy=0.3)
    target, *names = (f"N{at}" for at in np.random.default_rng(seed).permutation(6)[:5])
    cases = random_cases(network, names, 11, seed)
    asked = f"{target}=s1" if named else target
    ran = batch(network, asked, names, cases, "--keep", "all")
    assert ran.code == (2 if assert_equals_single_queries(network, asked, cases) else 0)
    assert_summary_is_the_aggregate()
    for line, case in zip(read("queries"), cases, strict=True):
        joint = with_findings(network, target, case)
        assert (line["status"] == "ok") == joint.any()
        if joint.any():
            assert line["most_likely_probability"] == pytest.approx(joint.max() / joint.sum())


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_many_chunks_with_repeated_cases(batch, monkeypatch, format):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 3000)
    network = yodo_cli.load(FLOOD)
    cases = random_cases(network, COLUMNS, 50) + [{}] * 20
    cases += cases[::7]
    assert batch(network, "RISK", COLUMNS, cases, "--keep", "all", "--format", format).code == 0
    assert assert_equals_single_queries(network, "RISK", cases) == 0
    assert_summary_is_the_aggregate()
    assert {line["target_state"] for line in read("summary")} == {None}


def test_a_batch_that_is_long_enough_to_be_compiled(batch, monkeypatch):
    monkeypatch.setattr(job, "_WORTH_FUSING", 0)
    calls, call = [], FusedPass.__call__
    monkeypatch.setattr(FusedPass, "__call__", lambda *given: calls.append(1) or call(*given))
    network = yodo_cli.load(PUMP)
    names = ["Vibration", "Temperature", "Trip", "Puddle", "Flow", "Noise", "Service"]
    cases = random_cases(network, names, 80)
    batch(network, "Bearing", names, cases, "--keep", "all")
    assert assert_equals_single_queries(network, "Bearing", cases) < 40
    assert_summary_is_the_aggregate()
    assert len(calls) == 1


def test_identical_cases_run_once(yodo):
    write_cases("cases.csv", ["GAUGE"], [{"GAUGE": "alarm"}, {}, {"GAUGE": "alarm"}] * 5)
    ran = yodo("analyze", FLOOD, "--target=RISK", "--cases=cases.csv", "--dry-run", "--json")
    [plan] = ran.json["plans"]
    assert (plan["cases"], plan["distinct_cases"]) == (15, 2)
    assert not Path("yodo-report").exists()


def test_the_predicted_time_counts_the_measures_and_the_writing(yodo):
    write_cases("cases.csv", COLUMNS, random_cases(yodo_cli.load(FLOOD), COLUMNS, 50))

    def seconds(*flags):
        ran = yodo("analyze", FLOOD, "--target=RISK", "--cases=cases.csv", "--dry-run", *flags)
        return ran.json["plans"][0]["seconds"]

    assert seconds("--json") < seconds("--json", "--sort=swing") < seconds("--json", "--keep=all")


def test_shared_findings_of_every_kind_and_a_selection(batch):
    Path("spec.toml").write_text(
        '[given]\nFlow = ["none", "reduced"]\nNoise = [3, 0.5]\nService = "overdue"\n'
        '[options]\nskip = ["Strainer"]\nskip_certain = true\nspread = 0.25\nkeep = "all"\n'
    )
    network, names = yodo_cli.load(PUMP), ["Vibration", "Temperature", "Trip", "Puddle"]
    cases = random_cases(network, names, 12)
    batch(network, "Bearing=worn", names, cases, "--spec", "spec.toml")
    shared = {"Flow": ["none", "reduced"], "Noise": [3, 0.5], "Service": "overdue"}
    options = {"skip": "Strainer", "skip_certain": True, "spread": 0.25}
    assert assert_equals_single_queries(network, "Bearing=worn", cases, shared, **options) < 6
    assert_summary_is_the_aggregate()


def test_cases_that_each_get_a_plan_of_their_own(batch, monkeypatch):
    plan = planning._plan
    monkeypatch.setattr(planning, "_plan", lambda *given: (plan(*given)[0], bool(given[2])))
    network = yodo_cli.load(FLOOD)
    cases = random_cases(network, COLUMNS, 6)
    assert batch(network, "RISK=low", COLUMNS, cases, "--keep", "all").code == 0
    assert assert_equals_single_queries(network, "RISK=low", cases) == 0
    assert_summary_is_the_aggregate()


def test_a_network_too_dense_for_one_plan_runs_when_each_case_cuts_it(batch):
    """Every two of 60 causes share an effect, and all but a few causes are observed."""
    causes = {f"C{at}": [0.4, 0.6] for at in range(60)}
    table = [[0.9, 0.1], [0.5, 0.5], [0.6, 0.4], [0.7, 0.3]]
    effects = {f"E{a}_{b}": (f"C{a}", f"C{b}", table) for a in range(60) for b in range(a)}
    network, names = build(**causes, **effects), [*causes, *effects][1:]
    cases = [dict.fromkeys(effects, "s0") | dict.fromkeys(list(causes)[3:], s) for s in states(2)]
    assert batch(network, "C0=s0", names, cases).code == 0
    for line, case in zip(read("queries"), cases, strict=True):
        alone = yodo_cli.analyze(network, "C0=s0", case)
        assert_close(line, alone.queries.to_pylist()[0], ("query", "given"))


def test_findings_too_rare_for_a_float_beside_ordinary_ones(batch):
    signs = {f"S{at}": ("T", [[1e-40, 1 - 1e-40], [3e-40, 1 - 3e-40]]) for at in range(10)}
    network = build(T=[0.5, 0.5], **signs)
    cases = [dict.fromkeys(signs, "s0"), {"S0": "s0"}, {}]
    assert batch(network, "T=s0", list(signs), cases, "--keep", "all").code == 0
    assert assert_equals_single_queries(network, "T=s0", cases) == 0
    assert read("queries")[0]["log10_evidence"] < -390


def test_a_slope_too_large_to_hold_fails_only_its_own_case(batch):
    signs = {f"S{at}": ("T", [[0.5, 0.5], [1e-40, 1 - 1e-40]]) for at in range(10)}
    network, cases = build(T=[0.0, 1.0], **signs), [{"S0": "s0"}, dict.fromkeys(signs, "s0"), {}]
    assert batch(network, "T=s0", list(signs), cases, "--keep", "all").code == 2
    assert assert_equals_single_queries(network, "T=s0", cases) == 1
    assert "beyond 1e300" in read("queries")[1]["message"]
    assert_summary_is_the_aggregate()


def test_a_decision_must_be_fixed_only_in_the_cases_that_depend_on_it(batch):
    plain = build(T=[0.3, 0.7], D=[0.5, 0.5], A=("T", [[0.9, 0.1], [0.2, 0.8]]),
                  B=("T", "D", [[0.9, 0.1], [0.5, 0.5], [0.3, 0.7], [0.1, 0.9]]))  # fmt: skip
    nodes = list(plain.nodes)
    nodes[1] = Node("D", states(2), kind=DECISION)
    network = Network(tuple(nodes))
    cases = [{"A": "s0"}, {"B": "s0", "D": "s1"}, {"B": "s0"}, {"A": "s1", "D": "s0"}]
    assert batch(network, "T", ["A", "B", "D"], cases, "--keep", "all").code == 2
    assert assert_equals_single_queries(network, "T", cases) == 1
    assert "D, a decision node" in read("queries")[2]["message"]


@pytest.mark.parametrize("target", ["One", "Fixed", "T"])
def test_nodes_with_one_state_and_targets_that_nothing_moves(batch, target):
    plain = build(T=[0.3, 0.7], One=[1.0], Fixed=[1.0, 0.0], A=("T", [[0.9, 0.1], [0.2, 0.8]]))
    nodes = [replace(n, kind="deterministic") if n.name == "Fixed" else n for n in plain.nodes]
    network, names = Network(tuple(nodes)), [name for name in ("A", "One") if name != target]
    cases = random_cases(network, names, 9)
    assert batch(network, target, names, cases, "--keep", "all").code == 0
    assert assert_equals_single_queries(network, target, cases) == 0
    assert batch(network, target, names, cases, "--keep", "0", "--fail-if", "swing > 9").code == 0
    assert read("parameters") == []


@pytest.mark.parametrize("sort", PARAMETER_SORTS)
def test_the_kept_lines_are_the_top_and_the_summary_does_not_depend_on_them(batch, sort):
    network = yodo_cli.load(FLOOD)
    cases = random_cases(network, COLUMNS, 9)
    batch(network, "RISK=high", COLUMNS, cases, "--keep", "all", "--out", "all")
    batch(network, "RISK=high", COLUMNS, cases, "--sort", sort)
    order, everything = PARAMETER_SORTS[sort], by_query(read("parameters", "all"))

    def scores(lines):
        return order.scores(np.array([line[order.column] for line in lines], float))

    for name, kept in by_query(read("parameters")).items():
        np.testing.assert_array_equal(scores(kept), np.sort(scores(everything[name]))[:20])
        assert all(line in everything[name] for line in kept) and len(set(map(key, kept))) == 20
    for found, expected in zip(read("summary"), read("summary", "all"), strict=True):
        assert_close(found, expected)


def test_an_impossible_case_names_its_conflict_and_the_others_finish(yodo):
    copy = [[1.0, 0.0], [0.0, 1.0]]
    network = build(T=[0.5, 0.5], A=("T", copy), B=("T", copy), C=("T", [[0.9, 0.1], [0.2, 0.8]]))
    write_bif(network, Path("net.bif"))
    Path("cases.csv").write_text("A,C,B\ns0,s0,s1\n,s1,\ns0,s1,s1\ns1,,s0\nmaybe,,\n")
    ran = yodo("analyze", "net.bif", "--target", "T", "--cases", "cases.csv")
    messages = [line["message"] for line in read("queries")]
    assert ran.code == 2 and "1 answered and 4 failed" in ran.text
    assert "A=s0, B=s1 cannot occur together" in messages[0] and messages[2] == messages[0]
    assert messages[1] is None and "A=s1, B=s0 cannot" in messages[3]
    assert messages[4].startswith("cases.csv:6: A has no state 'maybe'") and messages[4] in ran.err
    ran = yodo("analyze", "net.bif", "--target=T", "--target=C", "--given=A=s0", "--given=B=s1")
    assert ran.code == 2 and "cannot occur together" in ran.err and len(read("queries")) == 5


def test_verify_checks_the_summary_in_its_worst_cases(yodo, monkeypatch):
    write_cases("cases.csv", COLUMNS, random_cases(yodo_cli.load(FLOOD), COLUMNS, 9))
    command = ("analyze", FLOOD, "--target=RISK=high", "--cases=cases.csv", "--verify=2", "--json")
    assert yodo(*command).json["verified"] == 2
    evidence = job.case_likelihoods
    monkeypatch.setattr(job, "case_likelihoods", lambda plan, codes: evidence(plan, codes[::-1]))
    ran = yodo(*command, "--out", "wrong")
    assert ran.code == 1 and "disagrees" in ran.err and not Path("wrong/manifest.json").exists()


def test_a_memory_limit_that_is_too_low_is_refused_before_the_work(yodo):
    ran = yodo("analyze", FLOOD, "--target=RISK", "--target=FLOOD", "--memory-limit=20M")
    assert ran.code == 3 and "--memory-limit" in ran.err and not Path("yodo-report").exists()


@pytest.mark.parametrize("columns", [1, 3])
def test_cases_may_differ_in_a_decision_that_the_answer_does_not_depend_on(columns):
    network = yodo_cli.load(FLOOD.with_name("bridge_repair.xdsl"))
    nodes = [network.nodes[network.index[name]] for name in ("Repair", "Inspect", "Report")]
    cases = [{node.name: node.states[at] for node in nodes[:columns]} for at in (0, 1)]
    found = yodo_cli.analyze_cases(network, "Corrosion", cases, keep="all")
    for case, lines in zip(cases, by_query(found.parameters.to_pylist()).values(), strict=True):
        alone = yodo_cli.analyze(network, "Corrosion", case).parameters["derivative"].to_pylist()
        assert [line["derivative"] for line in lines] == pytest.approx(alone, abs=1e-14)
