import csv
import re
from dataclasses import replace

import numpy as np
import psutil
import pytest

import yodo_cli
from tests.support.networks import build, write_bif
from tests.support.places import FLOOD, PUMP

QUERY = ("--target", "RISK=high", "--given", "FLOOD=high")
DAMAGE = "DAMAGE=severe | FLOOD=high, EXPOSURE=high"


def test_explain_prints_the_function_a_plot_and_the_flips(yodo, tmp_path):
    ran = yodo(
        "explain",
        FLOOD,
        "--target",
        "LEVEE=weak",
        *QUERY[2:],
        "--parameter",
        "LEVEE=sound | BUDGET=adequate",
    )
    [line] = [
        line
        for line in yodo_cli.analyze(FLOOD, "LEVEE=weak", "FLOOD=high").parameters.to_pylist()
        if (line["node"], line["row"], line["state"]) == ("LEVEE", 0, "sound")
    ]
    formula = "({c0:.6g} + {c1:.6g} x) / ({d0:.6g} + {d1:.6g} x)".format(**line)
    assert formula.replace("+ -", "- ") in ran.text
    strips = {text.split()[0]: text[12:] for text in ran.out.splitlines() if text.strip()}
    assert strips["current"].index("^") == round(60 * line["value"])
    assert strips["vertex"].index("V") == round(60 * line["vertex"])
    assert strips["admissible"].index("=") == round(60 * line["admissible_low"])
    assert "o sound * weak" in ran.text
    assert "flips from weak to sound" in ran.text
    assert max(map(len, ran.out.splitlines())) <= 80
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("columns", "quarter"), [(72, 14), (200, 15)])
@pytest.mark.parametrize("second", [(), ("--parameter", "LAND_USE=urban")])
def test_a_plot_is_sampled_for_the_terminal(yodo, monkeypatch, second, columns, quarter):
    monkeypatch.setenv("COLUMNS", str(columns))
    ran = yodo("explain", FLOOD, *QUERY, "--parameter", DAMAGE, *second)
    assert " " * 12 + "+".ljust(quarter, "-") * 4 + "+" in ran.out.splitlines()


@pytest.mark.parametrize("covariation", ["proportional", "uniform", "order-preserving"])
@pytest.mark.parametrize("second", [(), ("--parameter", "Vibration=severe | leak")])
def test_explain_gives_one_grid_as_json_as_a_file_and_in_words(yodo, tmp_path, covariation, second):
    command = ("explain", PUMP, "--target", "Bearing", "--given", "Vibration=severe", *second)
    command += ("--parameter", "Vibration=severe | Bearing=worn", "--covariation", covariation)
    grid = yodo(*command, "--json").json["grid"]
    ran = yodo(*command, "--out", "kept", "--format", "csv")
    with (tmp_path / "kept" / "grid.csv").open() as file:
        stored = [float(line["probability"]) for line in csv.DictReader(file)]
    assert stored == [point["probability"] for point in grid]
    assert f"grid of {len(grid)} points is in kept" in ran.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "one parameter or two"),
        (("--parameter", "DAMAGE=severe"), "one state for each of its parents"),
        (("--parameter", DAMAGE, "--parameter", DAMAGE.replace("severe", "minor")), "one row"),
        (("--parameter", DAMAGE, "--points", 1), "--points"),
        (("--parameter", DAMAGE, "--target", "LEVEE"), "one --target"),
    ],
)
def test_explain_refuses_bad_usage(yodo, arguments, words):
    ran = yodo("explain", FLOOD, *QUERY, *arguments)
    assert ran.code == 2
    assert words in ran.err


def test_names_stay_text_in_every_view(yodo, tmp_path):
    plain = build(A=[0.4, 0.6], B=("A", [[0.8, 0.2], [0.3, 0.7]]))
    odd = [replace(node, states=("[red]x[/red]", "\x1b[2Jy")) for node in plain.nodes]
    path, event = write_bif(replace(plain, nodes=tuple(odd)), tmp_path / "n.bif"), "B=[red]x[/red]"
    for command in (
        ("tune", path, "--want", f"{event} >= 0.6", "--scope", "table"),
        ("explain", path, "--target", event, "--parameter", "A=[red]x[/red]"),
        ("top-pairs", path, "--target", event, "--exact"),
    ):
        ran = yodo(*command)
        assert event in ran.out
        assert "\x1b" not in ran.out + ran.err


RARE = build(F=[1 - 1e-7, 1e-7], A=("F", [[1 - 2e-6, 2e-6], [0.05, 0.95]]))
ALARM = ("--target", "F=s1", "--given", "A=s1")


def fault(x, y=2e-6):
    """P(F=s1 | A=s1) in the rare network, with P(F=s0) = x and P(A=s1 | F=s0) = y."""
    return 0.95 * (1 - x) / (0.95 * (1 - x) + y * x)


def test_the_formula_the_region_and_the_flip_hold_as_they_are_printed(yodo, tmp_path):
    ran = yodo("explain", write_bif(RARE, tmp_path / "n.bif"), *ALARM, "--parameter", "F=s0")
    terms = re.search(r"answer = \((\S+) - (\S+) x\) / \((\S+) - (\S+) x\)", ran.text).groups()
    c0, c1, d0, d1 = map(float, terms)
    x = float(re.search(r"now (\S+)\.", ran.text)[1])
    assert (c0 - c1 * x) / (d0 - d1 * x) == pytest.approx(fault(1 - 1e-7), rel=1e-3)
    for pattern in (r"for x from (\S+) to 1\.", r"rises past (\S+),"):
        assert 0.49 < fault(float(re.search(pattern, ran.text)[1])) <= 0.5


def test_the_borders_of_two_parameters_hold_as_they_are_printed(yodo, tmp_path):
    both = ("--parameter", "F=s0", "--parameter", "A=s1 | F=s0", "--points", 7)
    ran = yodo("explain", write_bif(RARE, tmp_path / "n.bif"), *ALARM, *both)
    borders = re.findall(r"^ *(\S+) +(\S+) +[xy] +s1 +s0$", ran.out, re.MULTILINE)
    assert len(borders) >= 4
    for x, y in borders:
        assert (x, y) == ("1", "0") or 0.49 < fault(float(x), float(y)) <= 0.5


@pytest.mark.parametrize("second", [(), ("--parameter", "LAND_USE=urban")])
def test_the_grid_is_the_same_in_pieces_of_any_size(yodo, monkeypatch, second):
    command = ("explain", FLOOD, *QUERY, "--parameter", DAMAGE, *second, "--points", 9, "--json")
    whole = yodo(*command).json["grid"]
    for cells in (30, 200):
        monkeypatch.setattr("yodo_cli.studies.explain.grid.PIECE_CELLS", cells)
        assert yodo(*command).json["grid"] == [pytest.approx(point) for point in whole]


def test_a_grid_too_large_to_write_or_to_hold_is_refused(yodo, tmp_path):
    rows = np.random.default_rng(0).dirichlet([5] * 70, 2)
    network = build(A=[0.4, 0.6], B=("A", [[0.9, 0.1], [0.2, 0.8]]), T=("B", rows))
    both = ("--parameter", "A=s0", "--parameter", "B=s0 | A=s0", "--points", 1000, "--json")
    ran = yodo("explain", write_bif(network, tmp_path / "n.bif"), "--target", "T", *both)
    assert (ran.code, ran.out) == (3, "")
    assert "Lower --points" in ran.err
    limit = psutil.Process().memory_info().rss + 400 * 2**20
    found = yodo_cli.explain(
        network, "T=s3", parameter=both[1:4:2], points=1000, memory_limit=limit
    )
    [piece] = found.function.to_pylist()
    assert piece["c12"] == pytest.approx(rows[0, 3] - rows[1, 3])
    with pytest.raises(yodo_cli.ResourceError, match="lower points"):
        len(found.grid)
