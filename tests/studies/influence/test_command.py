import csv
import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from pytest import approx

from tests.support.networks import build, write_bif
from tests.support.places import FLOOD, PUMP, ROOT
from yodo_cli import influence, read_report
from yodo_cli.analysis.influence import measures
from yodo_cli.errors import QueryError
from yodo_cli.studies.influence import groups, joints

QUERY = (FLOOD, "--target", "RISK=high", "--given", "FLOOD=high")
CASES = [("high", "alarm"), ("low", ""), ("high", ""), ("", "normal"), ("high", "alarm")]
NOISY = [[0.9, 0.1], [0.2, 0.8]]


@pytest.fixture
def cases(tmp_path):
    lines = ["case,FLOOD,GAUGE", *(f"c{at},{','.join(own)}" for at, own in enumerate(CASES))]
    (path := tmp_path / "cases.csv").write_text("\n".join(lines))
    return path


@pytest.fixture
def series_system(tmp_path):
    """Top fails when both A and B do."""
    tree = build(A=[0.1, 0.9], B=[0.5, 0.5], Top=("A", "B", [[1, 0]] + [[0, 1]] * 3))
    return write_bif(tree, tmp_path / "tree.bif")


def test_the_terminal_names_the_best_node_and_weighs_each_finding(yodo):
    ran = yodo(
        "influence", *QUERY, "--given", "GAUGE=normal", "--given", "SEASON=dry", "--verify", 2
    )
    assert ran.code == 0
    for words in (
        "The best thing to observe next is DAMAGE: it would take the answer to between 0.0674",
        "FLOOD=high for",
        "GAUGE=normal against",
        "Very unlikely given the other evidence: FLOOD=high (0.00909).",
        "run yodo analyze",
        "pgmpy's inference agrees on the answer and on 4 nodes",
    ):
        assert words in ran.text


def test_a_likelihood_on_a_small_scale_is_not_flagged(yodo):
    ran = yodo("influence", *QUERY, "--given", "SEASON ~ (0.0002, 0.0001)")
    assert ran.code == 0 and "unlikely" not in ran.text


@pytest.mark.parametrize(
    ("flags", "column"),
    [
        (["--target", "RISK=high"], "mutual_information"),
        (["--target", "RISK=high", "--sort", "range"], "range"),
        (["--target", "RISK=high", "--sort", "flip"], "flip_probability"),
        (["--target", "mean(RISK)", "--values", "RISK=0,1,10"], "variance_reduction"),
    ],
)
def test_json_ranks_the_nodes(yodo, flags, column):
    document = yodo("influence", FLOOD, "--given", "FLOOD=high", *flags, "--json").json
    values = [line[column] for line in document["influence"]]
    assert len(values) == 17 and values == approx(sorted(values, reverse=True), rel=1e-9)
    assert [line["finding"] for line in document["findings"]] == ["FLOOD=high"]


def test_fault_tree_measures_rank_the_failed_states(yodo, series_system):
    ran = yodo("influence", series_system, "--target", "Top=s0", "--sort", "raw")
    assert "1 A=s0 10.000 0.500 1 1 infinite 2 B=s0 2.000 0.100 1 1 infinite" in ran.text


def test_it_lies_beside_an_analysis(yodo):
    assert yodo("analyze", FLOOD, "--target", "DAMAGE", "--format", "csv").code == 0
    assert yodo("influence", *QUERY, "--format", "csv").code == 0
    stored = read_report()
    assert len(stored.parameters) == 130
    assert stored.influence.equals(influence(FLOOD, "RISK=high", {"FLOOD": "high"}).influence)
    with Path("yodo-report/arcs.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file)) == ["parent", "child", "strength"]


def test_the_summary_has_each_nodes_mean_and_worst_case(yodo, cases, monkeypatch):
    monkeypatch.setattr(joints, "_CHUNK_NUMBERS", 1)
    ran = yodo("influence", FLOOD, "--target", "RISK=high", "--cases", cases, "--verify", 1)
    assert ran.code == 0 and "by the worst case of mutual information" in ran.text
    own = {}
    for at, (flood, gauge) in enumerate(CASES):
        alone = influence(FLOOD, "RISK=high", {"FLOOD": flood or None, "GAUGE": gauge or None})
        for line in alone.influence.to_pylist():
            own.setdefault(line["node"], {})[f"c{at}"] = line["mutual_information"]
    summary = pq.read_table("yodo-report/influence_summary.parquet").to_pylist()
    assert {line["node"] for line in summary} == own.keys()
    for line in summary:
        values = own[line["node"]]
        assert line["queries"] == len(values)
        assert line["mean_mutual_information"] == approx(sum(values.values()) / len(values))
        assert line["max_mutual_information"] == approx(max(values.values()))
        assert values[line["worst_query"]] == approx(max(values.values()))


def test_weights_of_cases_count_in_the_mean(tmp_path):
    (path := tmp_path / "weighted.cas").write_text("NumCases FLOOD\n3 high\n1 low\n")
    result = influence(FLOOD, "RISK=high", cases=path, only="DAMAGE")
    high, low = result.influence["range"].to_pylist()
    assert result.summary["mean_range"].to_pylist() == [approx((3 * high + low) / 4)]


def test_a_spec_with_a_gate(yodo):
    Path("spec.toml").write_text(
        f"network = '{PUMP}'\ntarget = 'Bearing'\n[options]\nsort = 'range'\n"
    )
    ran = yodo("influence", "--spec", "spec.toml", "--fail-if", "range > 0.1", "--junit", "j.xml")
    assert ran.code == 1 and "by the range of the answer" in ran.text
    assert "<failure" in Path("j.xml").read_text()
    assert yodo("influence", "--spec", "spec.toml", "--fail-if", "range > 1").code == 0


@pytest.mark.parametrize(
    ("gate", "reason"),
    [
        ("rrw > 1000", "It is infinite for A"),
        ("total > 2", "only with --sobol"),
        ("min_flip_distance < 0.1", "yodo analyze"),
    ],
)
def test_a_null_that_may_hide_an_offender_fails_the_gate(yodo, series_system, gate, reason):
    ran = yodo("influence", series_system, "--target", "Top=s0", "--fail-if", gate)
    assert ran.code == 1 and reason in ran.text


def test_a_node_that_is_left_out_fails_the_gate(yodo, monkeypatch):
    monkeypatch.setattr(groups.Grouping, "plans", lambda self, wanted: [self._query_plan])
    assert "would take too much" in yodo("influence", *QUERY, "--dry-run").err
    ran = yodo("influence", *QUERY, "--fail-if", "range > 1")
    assert ran.code == 1 and "cannot be ruled out" in ran.text
    assert "Of the nodes that could be worked out" in ran.text


def test_verify_notices_a_wrong_number(yodo, monkeypatch):
    right = measures._divergence
    monkeypatch.setattr(measures, "_divergence", lambda *both: 1.001 * right(*both))
    ran = yodo("influence", *QUERY, "--verify", 1)
    assert ran.code == 1 and "mutual_information of DAMAGE" in ran.err
    assert not Path("yodo-report/manifest.json").exists()


def test_a_dry_run_writes_nothing(yodo):
    plans = yodo("influence", *QUERY, "--sobol", "--dry-run", "--json").json["plans"]
    assert [plan["query"] for plan in plans] == ["RISK=high", "RISK=high, Sobol indices"]
    assert not Path("yodo-report").exists()


def test_bad_arguments_are_named():
    with pytest.raises(QueryError, match="sort takes one of information"):
        influence(FLOOD, "RISK", sort="swing")
    with pytest.raises(QueryError, match="leave no node"):
        influence(FLOOD, "RISK", only="SOIL", skip="SOIL")


def test_the_page_and_its_charts(yodo):
    flags = ["--sobol", "--sort", "rrw", "--threshold", "0.5", "--charts", "svg"]
    assert yodo("influence", *QUERY, *flags).code == 0
    kinds = ["", "-findings", "-graph", "-importance", "-sobol", "-tornado"]
    assert {path.stem for path in Path("yodo-report").glob("*.svg")} == {
        f"influence{kind}" for kind in kinds
    }
    tornado = Path("yodo-report/influence-tornado.svg").read_text(encoding="utf-8")
    assert "0.0656 if minor" in tornado and "0.652 if severe" in tornado


def test_the_page_of_a_batch_keeps_names_as_text(yodo, tmp_path):
    network = build(
        **{"<b>": [0.5, 0.5], "Y": ("<b>", NOISY), "X": ("Y", [[1, 0], [0.999, 0.001]])}
    )
    Path("cases.csv").write_text("case,X,<b>\nfine,s0,\nodd,s1,\nbad,s7,\n")
    path = write_bif(network, tmp_path / "odd.bif")
    assert yodo("influence", path, "--target", "Y=s0", "--cases", "cases.csv").code == 2
    assert yodo("report").code == 0
    page = Path("yodo-report/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in page and "Evidence to check" in page and "Failed cases" in page
    assert "ranks highest, over the 2 queries" in page


def test_a_dynamic_node_is_selected_in_all_its_slices():
    def nodes(**selection):
        network = ROOT / "sample_networks" / "bearing_wear.xdsl"
        return influence(network, "Replace", slices=3, **selection).influence["node"].to_pylist()

    assert nodes(only="Vibration") == ["Vibration@0", "Vibration@1", "Vibration@2"]
    assert nodes(only="Wear", skip="Wear@t") == ["Wear@0"]
    assert nodes(only="Wear@t", skip="Wear@1") == ["Wear@2"]


def test_a_query_that_is_infinite_for_two_gates_counts_once(yodo, series_system):
    gates = "--fail-if=rrw > 1000", "--fail-if=rrw > 2000"
    assert yodo("influence", series_system, "--target=Top=s0", *gates).code == 1
    manifest = json.loads(Path("yodo-report/manifest.json").read_text())
    assert manifest["influence"]["left_out"] == {"infinite": 1}
