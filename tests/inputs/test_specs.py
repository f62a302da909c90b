"""Specs, and how they combine with flags and case files."""

import json
import shutil
from pathlib import Path

import pytest

import yodo_cli
from tests.support.batches import read
from tests.support.networks import build, write_bif
from tests.support.places import FLOOD, PUMP, ROOT


@pytest.fixture
def spec(yodo):
    """The spec and its network are in a folder that is not the current one."""
    Path("model").mkdir()
    shutil.copy(FLOOD, "model/flood.bif")

    def run(text, *flags, top='network = "flood.bif"\n'):
        Path("model/spec.toml").write_text(top + text, encoding="utf-8-sig")
        return yodo("analyze", "--spec", "model/spec.toml", *flags)

    return run


def asked(directory="yodo-report"):
    return {line["query"]: line["given"] for line in read("queries", directory)}


def test_named_queries_share_evidence_and_override_it(spec):
    ran = spec("""
        target = "RISK=high"
        given = { SEASON = "wet", GAUGE = "alarm" }
        [[queries]]
        name = "base"
        [[queries]]
        name = "soft"
        target = ["RISK=high", "damage"]
        given = { SEASON = "dry", STORM = ["severe", "moderate"], CLAIMS = [0.8, 0.1] }
        [[queries]]
        given = { LEVEE = "weak" }
    """)
    soft = "SEASON=dry, GAUGE=alarm, STORM in {severe, moderate}, CLAIMS ~ (0.8, 0.1)"
    assert ran.code == 0 and asked() == {
        "base": "SEASON=wet, GAUGE=alarm",
        "soft/RISK=high": soft,
        "soft/DAMAGE": soft,
        "RISK=high | LEVEE=weak": "SEASON=wet, GAUGE=alarm, LEVEE=weak",
    }
    alone = yodo_cli.analyze(FLOOD, "RISK=high", {"SEASON": "wet", "GAUGE": "alarm"})
    assert read("queries")[0]["probability"] == pytest.approx(alone.probability, rel=1e-12)
    assert len(read("parameters")) == 4 * 20 and len(read("summary")) == 2 * 130
    evidence = json.loads(Path("yodo-report/manifest.json").read_text())["findings"]
    assert (evidence["GAUGE"], evidence["SEASON"], evidence["LEVEE"]) == ("alarm", None, None)


def test_a_spec_of_one_query_writes_every_parameter(spec):
    ran = spec('[[queries]]\nname = "only"\ntarget = "RISK"', "--json")
    assert ran.json["queries"][0]["query"] == "only" and len(read("parameters")) == 130


def test_flags_override_the_spec_also_with_their_default_values(spec):
    text = """
        target = "RISK"
        given = { SEASON = "wet", GAUGE = "alarm" }
        fail_if = "sensitivity_value > 0"
        [options]
        out = "results"
        format = "csv"
        keep = 3
    """
    assert spec(text).code == 1 and len(read("parameters", "model/results")) == 3
    flags = ("--format=parquet", "--out=here", "--given=SEASON=dry", "--fail-if=swing > 1")
    assert spec(text, *flags, "--target=DAMAGE", "--keep=5").code == 0
    assert asked("here") == {"DAMAGE": "SEASON=dry, GAUGE=alarm"}
    assert Path("here/queries.parquet").exists() and len(read("parameters", "here")) == 5


def test_a_sweep_runs_every_joint_state_for_every_case(spec):
    Path("model/cases.csv").write_text("id,GAUGE,LEVEE\na,alarm,weak\nb,,\n")
    ran = spec('target = "RISK"\ncases = "cases.csv"\nsweep = ["LEVEE", "STORM"]')
    assert len(asked()) == 12 and "LEVEE is left out" in ran.err
    assert asked()["a/LEVEE=sound, STORM=none"] == "GAUGE=alarm, LEVEE=sound, STORM=none"


def test_a_targets_own_column_and_a_given_one_are_left_out_with_a_notice(yodo):
    Path("cases.csv").write_text("id,RISK,FLOOD,SEASON\na,unknown,high,wet\na,low,low,dry\n")
    flags = ("--target=RISK", "--target=FLOOD", "--given=SEASON=dry", "--cases=cases.csv")
    ran = yodo("analyze", FLOOD, *flags)
    assert asked() == {
        "a/RISK": "SEASON=dry, FLOOD=high",
        "a/RISK#2": "SEASON=dry, FLOOD=low",
        "a/FLOOD": "SEASON=dry",
        "a/FLOOD#2": "SEASON=dry, RISK=low",
    }
    assert [line["status"] for line in read("queries")] == ["ok", "ok", "error", "ok"]
    assert all(f"column {name} is left out" in ran.err for name in ("RISK", "FLOOD", "SEASON"))


def test_a_bad_query_fails_by_itself_unless_all_are_bad(yodo):
    ran = yodo("analyze", FLOOD, "--target=RISK", "--target=FLOD", "--json")
    assert ran.code == 2 and "Did you mean FLOOD" in ran.json["queries"][1]["message"]
    assert [line["status"] for line in read("queries")] == ["ok", "error"]
    assert yodo("analyze", FLOOD, "--target=RSK", "--target=FLOD").code == 2
    assert list(asked()) == ["RISK", "FLOD"]


def test_the_summary_has_one_line_for_each_target_and_parameter(yodo):
    yodo("analyze", FLOOD, "--target=RISK", "--target=RISK=high", "--target=RISK=low")
    keys = [
        (line["target_state"], line["node"], line["row"], line["state"]) for line in read("summary")
    ]
    assert len(set(keys)) == len(keys) == 2 * 130
    targets = json.loads(Path("yodo-report/manifest.json").read_text())["targets"]
    assert [{key: x[key] for key in ("target", "target_state", "queries")} for x in targets] == [
        {"target": "RISK", "target_state": "low", "queries": [[0, 1], [2, 3]]},
        {"target": "RISK", "target_state": "high", "queries": [[1, 2]]},
    ]


def test_each_network_gets_a_report_of_its_own(spec, yodo):
    text = f"""
        [networks]
        flood = "flood.bif"
        pump = '{PUMP}'
        [[queries]]
        network = "flood"
        target = ["RISK", "FLOOD"]
        [[queries]]
        network = "pump"
        target = "Seal"
    """
    ran = spec(text, "--json", top="")
    assert [entry["report"] for entry in ran.json["reports"]] == [
        "yodo-report/flood",
        "yodo-report/pump",
    ]
    assert list(asked("yodo-report/pump")) == ["Seal"]
    assert "Name one: yodo-report/flood, yodo-report/pump" in yodo("top-pairs").err
    assert yodo("diff", "yodo-report", "yodo-report").text.count("No differences") == 2
    assert spec(text, PUMP, "--out=one", top="").code == 0 and list(asked("one")) == ["Seal"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('targt = "RISK"', "unknown key 'targt'. Did you mean target?"),
        ("[options]\nkeeps = 3", "Did you mean keep?"),
        ("keep = 3", "It belongs under [options]"),
        ('[[queries]]\ngivne = { A = "a" }', "number 1. Did you mean given?"),
        ('[options]\nfail_if = "swing > 1"', "at the top of the file"),
        ('[queries]\ntarget = "RISK"', "[[queries]]"),
        ('[[queries]]\nname = "a"\n[[queries]]\nname = "a"', "two queries have the name 'a'"),
        ('[[queries]]\nname = "a"', "has no target"),
        ("", "Say what to ask about"),
        ("target = RISK", "not valid TOML"),
        ("target = 3", "text in quotes"),
        ("[options]\ntop = true", "a whole number"),
        ('[options]\nformat = "xlsx"', "one of parquet, csv"),
        ("[options]\nkeep = -1", "--keep takes"),
        ('version = 2\nnovelty = ""', "Upgrade"),
        ('target = "RISK"\nsweep = "RISK"', "includes the target"),
        ('target = "RISK"\ngiven = { STORM = [1, 2] }', "one number for each"),
        ('target = "RISK"\ncases = "absent.csv"', "model/absent.csv"),
    ],
)
def test_a_faulty_spec_is_refused_with_its_cause(spec, text, message):
    ran = spec(text)
    assert ran.code == 2 and message in ran.err and not Path("yodo-report").exists()


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda p: p.stem)
def test_the_example_specs_pass(yodo, path):
    if "[[goals]]" not in path.read_text():
        assert yodo("analyze", "--spec", path, "--out", "out", "--quiet").code == 0
        assert list(Path("out").rglob("summary.*"))


@pytest.mark.parametrize("more", [[], ["--dry-run"]])
def test_a_sweep_that_does_not_fit_is_refused_before_it_is_built(yodo, monkeypatch, more):
    roots = {f"R{position}": [0.5, 0.5] for position in range(23)}
    write_bif(build(**roots, T=("R0", [[0.9, 0.1], [0.2, 0.8]])), Path("net.bif"))
    Path("spec.toml").write_text(
        f'network = "net.bif"\ntarget = "T"\nsweep = {json.dumps(list(roots))}'
    )
    monkeypatch.setattr("yodo_cli.inputs.series._swept", None)
    ran = yodo("analyze", "--spec=spec.toml", "--memory-limit=4G", *more)
    assert ran.code == 3 and "8,388,608 queries from the sweep" in ran.err


@pytest.fixture
def small(yodo):
    write_bif(build(A=[0.2, 0.8], B=("A", [[0.9, 0.1], [0.4, 0.6]])), Path("small.bif"))

    def run(text, *flags, encoding="utf-8"):
        Path("small.toml").write_text(f'network = "small.bif"\n{text}', encoding=encoding)
        return yodo("analyze", "--spec", "small.toml", *flags, "--json")

    return run


def test_typed_values_replace_those_of_a_spec_node_by_node(small):
    text = 'target = ["mean(A)", "mean(B)"]\nvalues = { A = [0, 10], B = [0, 1] }'
    rows = small(text, "--values", "b=0,100").json["queries"]
    assert [row["expected_value"] for row in rows] == pytest.approx([8, 50])
    assert "two different lists" in small(text, "--values", "B=0,1", "--values", "B=1,0").err


def test_the_values_of_one_slice_hold_when_every_slice_is_asked(yodo):
    asked = ("analyze", FLOOD.with_name("bearing_wear.xdsl"), "--target", "mean(Wear)", "--json")
    values = ("--values", "Wear=1,1,1", "--values", "Wear@0=5,5,5", "--values", "Wear@2=7,7,7")
    rows = yodo(*asked, *values, "--slices", 3).json["queries"]
    assert [row["expected_value"] for row in rows] == pytest.approx([5, 1, 7])


def test_a_typed_threshold_holds_for_every_query_even_if_it_is_the_specs(small):
    text = 'target = "A=s0"\nthreshold = 0.1\n[[queries]]\nthreshold = 0.7'
    assert small(text).json["queries"][0]["most_likely"] == "below"
    assert small(text, "--threshold", 0.1).json["queries"][0]["most_likely"] == "above"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('do = { B = "s0" }\nsweep = ["B"]', "do(B=s0) is an intervention"),
        ("threshold = 0.1\n[options]\nthreshold = 0.7", "threshold is set at the top"),
    ],
)
def test_a_spec_that_says_two_things_is_refused(small, text, message):
    ran = small(f'target = "A=s0"\n{text}')
    assert ran.code == 2 and message in ran.err


def test_the_encoding_serves_a_spec_too(small):
    ran = small('[[queries]]\nname = "表"\ntarget = "A"', "--encoding", "cp932", encoding="cp932")
    assert ran.json["queries"][0]["query"] == "表"


def test_a_finding_that_a_sweep_replaces_gets_a_notice(spec):
    ran = spec('target = "RISK"\nsweep = "SEASON"\n[[queries]]\ngiven = { SEASON = "wet" }')
    assert ran.code == 0 and "SEASON=wet is left out" in ran.err
    assert list(asked().values()) == ["SEASON=wet", "SEASON=dry"]


@pytest.mark.parametrize("line", ['cases = "cases.csv"', 'sweep = "SEASON"', ""])
def test_tune_says_that_goals_do_not_hold_for_each_case(yodo, line):
    Path("spec.toml").write_text(f'{line}\n[[goals]]\nwant = "RISK=high <= 0.9"')
    ran = yodo("tune", FLOOD, "--spec=spec.toml")
    assert ran.code == 0 and ("tune leaves them out" in ran.err) == bool(line)
