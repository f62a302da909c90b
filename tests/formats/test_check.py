"""`yodo check` lists a good file's names, and all of a bad file's faults."""

import re
import shlex
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from tests.support.dialects import DIALECTS, edited
from tests.support.places import FLOOD, PUMP, ROOT, bnlearn
from yodo_cli import load
from yodo_cli.model.tables import tables_of

WEAR = ROOT / "sample_networks/bearing_wear.xdsl"
DECISION = '<decision id="Go"><state id="yes"/><state id="no"/></decision>'


def saved(text, name="net.txt"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def test_a_good_file_gets_its_nodes_states_parents_and_counts(yodo):
    ran = yodo("check", DIALECTS["genie.xdsl"])
    assert (ran.code, ran.err) == (0, "")
    assert "XDSL format. It has 3 nodes, 3 arcs and 33 parameters." in ran.text
    assert 'Road "State of the road" clear, slow, jam, closed Rain, Season' in ran.text
    assert "marks these targets: Road." in ran.text


def test_a_large_network_is_listed_whole(yodo):
    ran = yodo("check", bnlearn("pigs"))
    assert all(f"{node.name}: 0, 1, 2" in ran.out for node in load(bnlearn("pigs")).nodes)


@pytest.mark.parametrize("path", [FLOOD, PUMP])
def test_the_parameters_are_counted_as_a_report_has_them(yodo, path):
    counts = [node["parameters"] for node in yodo("check", path, "--json").json["nodes"]]
    in_report = tables_of(load(path)).parameters.node
    assert counts == np.bincount(in_report, minlength=len(counts)).tolist()


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (edited("flat.bif", "Rain", "it's [red]$x", "dry", ">= 1"), ()),
        (edited("rows.bif", "0.85", "8.5"), ("--normalize",)),
        (
            edited("genie.xdsl", "<nodes>", f"<nodes>{DECISION}", "Rain Season<", "Go Season<"),
            (),
        ),
    ],
)
def test_the_suggested_command_works_as_it_stands(yodo, text, flags):
    ran = yodo("check", saved(text, "my net.txt"), *flags)
    _, *arguments = shlex.split(ran.out.splitlines()[-1])
    assert (arguments[0], yodo(*arguments).code) == ("analyze", 0)


def test_every_fault_is_listed_in_text_and_in_json(yodo):
    blocks = (
        "variable V{0} {{ type discrete [2] {{ a, b }}; }} probability (V{0}) {{ table 1 1; }}\n"
    )
    name = saved("".join(map(blocks.format, range(30))))
    ran = yodo("check", name)
    assert (ran.code, ran.out) == (2, "")
    assert all(
        f"net.txt:{position + 1}: the row of V{position} sums to 2" in ran.err
        for position in range(30)
    )
    ran = yodo("check", name, "--json")
    assert (ran.code, ran.json["status"]) == (2, "error")
    assert [(f["line"], f["node"]) for f in ran.json["faults"]] == [
        (position + 1, f"V{position}") for position in range(30)
    ]
    assert ran.json.keys() == yodo("check", FLOOD, "--json").json.keys()


def test_notices_go_to_standard_error_unless_quiet(yodo):
    name = saved(edited("rows.bif", "0.85", "0.849"))
    assert "Rescaled 1 row" in yodo("check", name).err
    assert "Rescaled 1 row" in yodo("check", name, "--json").json["notices"][0]
    ran = yodo("check", name, "--quiet")
    assert (ran.code, ran.out, ran.err) == (0, "", "")


def test_a_file_on_which_no_query_could_be_answered_exits_2(yodo):
    ran = yodo("check", saved(f"<smile><nodes>{DECISION}</nodes></smile>"))
    assert ran.code == 2
    assert "no query can be answered" in ran.err
    assert "decision: Go" in ran.err


def test_names_are_shown_as_text(yodo):
    ran = yodo("check", saved(edited("flat.bif", "dry", "[bold]x[/]", "wet", "\x1b[2J")))
    assert "[bold]x[/], \\x1b[2J" in ran.out


@pytest.mark.parametrize(("in_file", "typed"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_a_name_matches_in_whichever_normal_form_the_shell_sends(yodo, in_file, typed):
    text = unicodedata.normalize(in_file, edited("rows.bif", "Season", "Année", "summer", "été"))
    target = unicodedata.normalize(typed, "Année=été")
    ran = yodo("analyze", saved(text), "--target", target)
    assert ran.code == 0
    assert "0.4" in ran.out


def test_it_needs_no_jax_no_other_grammar_and_no_utf_8_terminal(yodo_process, tmp_path):
    (tmp_path / "net.bif").write_text(edited("rows.bif", "summer", "夏"), encoding="utf-8")
    ran = yodo_process(
        "check", "net.bif", python=("-X", "importtime"), env={"PYTHONIOENCODING": "ascii"}
    )
    assert ran.code == 0
    assert "\\u590f" in ran.out
    imported = {line.rpartition("|")[2].strip() for line in ran.err.splitlines()}
    assert "yodo_cli.formats.bif" in imported
    assert not imported & {"jax", "pyarrow", "pgmpy", "yodo_cli.formats.xmltree"}


def test_the_suggested_command_has_no_single_quotes(yodo):
    ran = yodo("check", saved(edited("rows.bif", "dry", "<= 5 mm"), "my net.txt"))
    assert ran.out.splitlines()[-1] == '  yodo analyze "my net.txt" --target "Rain=<= 5 mm"'


def test_a_dynamic_network_is_described_without_every_slice(yodo):
    ran = yodo("check", WEAR, "--slices", 500)
    entries = " ".join(re.findall("<probabilities>(.*)<", WEAR.read_text())).split()
    assert f"500 slices counted from 0, 1,503 nodes and {len(entries)} parameters" in ran.text
    assert len(ran.out.splitlines()) < 30
    assert ran.out.endswith("--slices 500\n")
    document = yodo("check", WEAR, "--json").json
    assert (document["slices"], document["recall"]) == (12, None)
    assert {node["node"]: node["parents"] for node in document["nodes"][2:]} == {
        "Load@0": [],
        "Wear@0": ["Fitting", "Lubricant", "Load@0"],
        "Load@t": ["Load@t-1"],
        "Wear@t": ["Lubricant", "Load@t", "Wear@t-1"],
        "Vibration@t": ["Wear@t", "Load@t"],
        "Replace": ["Wear@11"],
    }


def test_utilities_are_listed_and_a_diagram_without_chance_nodes_is_valid(yodo):
    cost = '<utility id="Cost"><parents>Go</parents><utilities>-3 0</utilities></utility>'
    total = '<mau id="All"><parents>Cost</parents><weights>2</weights></mau>'
    name = saved(f"<smile><nodes>{DECISION}{cost}{total}</nodes></smile>")
    ran = yodo("check", name)
    assert "Cost depends on Go. The utility All is a weighted sum of Cost." in ran.text
    assert (ran.code, ran.out.splitlines()[-1]) == (0, "  yodo decide net.txt")
    assert yodo("check", name, "--json").json["utilities"][1]["terms"] == ["Cost"]


def test_the_encoding_can_be_named(yodo):
    Path("net.bif").write_bytes(edited("rows.bif", "Rain", "降雨").encode("gbk"))
    assert "pass --encoding" in yodo("check", "net.bif").err
    ran = yodo("check", "net.bif", "--encoding", "gbk")
    assert ("降雨" in ran.out, ran.err) == (True, "")
