import hashlib
import json
import re
import shutil

import pytest
from PIL import Image

from tests.support.batches import drop_checksums
from tests.support.networks import build, write_bif
from tests.support.places import FLOOD, bnlearn
from tests.views.page.reading import Drawing, prose, table_data
from yodo_cli import __version__, analyze, read_report

CHARTS = ["top-parameters", "tornado", "admissible-regions", "top-pairs", "graph"]
SMALL = build(A=[0.3, 0.7], B=("A", [[0.9, 0.1], [0.2, 0.8]]))


@pytest.fixture
def report(yodo, tmp_path):
    """Of a network whose file is gone."""
    path = write_bif(SMALL, tmp_path / "small.bif")
    assert yodo("analyze", path, "--target", "B=s0").code == 0
    path.unlink()
    return tmp_path / "yodo-report"


def test_the_page_opens_with_the_answer_and_findings_that_can_be_worked_by_hand(
    yodo, report, words_alone
):
    ran = yodo("report")
    assert (ran.code, ran.text) == (0, "The page is yodo-report/report.html")
    words = prose(report)
    for sentence in (
        "P(B=s0) = 0.410",
        "The most likely state of B is s1 (0.590)",
        "most sensitive to A=s0, whose nominal value is 0.300.",
        "Raising it by 0.01 raises the result by about 0.007.",
        "off by up to 10% of its value, the answer stays between 0.354 and 0.466",
        "All 6 parameters affect the result.",
    ):
        assert sentence in words


def test_the_page_names_its_network_query_and_version_but_no_folder(flood):
    words = prose(flood)
    assert hashlib.sha256(FLOOD.read_bytes()).hexdigest() in words
    assert "Query P(RISK=high | FLOOD=high)" in words
    assert f"yodo {__version__}" in words
    assert "flood_risk.bif" in words
    assert str(FLOOD.parent) not in (flood / "report.html").read_text(encoding="utf-8")


def test_every_chart_is_written_in_every_format_that_is_asked_for(yodo, report):
    ran = yodo("report", "--charts", "png", "--charts", "pdf", "--json")
    assert ran.json == {
        "report": "yodo-report",
        "page": "yodo-report/report.html",
        "charts": [f"yodo-report/{name}.{kind}" for kind in ("png", "pdf") for name in CHARTS],
    }
    for name in CHARTS:
        with Image.open(report / f"{name}.png") as image:
            assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
            assert image.convert("L").getextrema()[0] < 60
        pdf = (report / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_charts_stay_until_the_analysis_is_replaced(yodo, report):
    yodo("report", "--charts", "svg")
    first = {file.name: file.read_bytes() for file in report.iterdir()}
    assert yodo("report", "--quiet").out == ""
    assert {file.name: file.read_bytes() for file in report.iterdir()} == first
    assert yodo("analyze", FLOOD, "--target", "RISK").code == 0
    assert not [*report.glob("*.svg"), *report.glob("*.html")]


@pytest.mark.parametrize("name", ["report.html", "tornado.svg"])
def test_a_file_of_the_users_is_not_overwritten(yodo, report, name, words_alone):
    (report / name).write_text("mine")
    before = sorted(report.iterdir())
    ran = yodo("report", "--charts", "svg")
    assert ran.code == 2 and name in ran.err
    assert sorted(report.iterdir()) == before and (report / name).read_text() == "mine"


def test_a_missing_or_damaged_report_is_an_error_that_names_it(yodo, report):
    ran = yodo("report", "elsewhere")
    assert ran.code == 2 and "no report in elsewhere" in ran.err
    assert not (report.parent / "elsewhere").exists()
    (report / "pairs.parquet").write_bytes(b"cut short")
    ran = yodo("report")
    assert ran.code == 2 and "pairs.parquet is damaged" in ran.err
    assert not (report / "report.html").exists()


@pytest.mark.parametrize("cell", ["", "nan", "inf"])
def test_a_cell_that_was_edited_into_nonsense_is_refused(yodo, tmp_path, cell):
    analyze(SMALL, "B").save(format="csv")
    file = tmp_path / "yodo-report" / "parameters.csv"
    file.write_text(file.read_text().replace('"cpt",0.3,', f'"cpt",{cell},'))
    drop_checksums(file.parent)
    ran = yodo("report")
    assert ran.code == 2 and "parameters.csv" in ran.err and "column value" in ran.err


def test_a_csv_report_gives_the_same_page(yodo, flood, tmp_path):
    yodo("analyze", FLOOD, "--target", "RISK=high", "--given", "FLOOD=high", "--format", "csv")
    yodo("report")
    page = (tmp_path / "yodo-report" / "report.html").read_bytes()
    assert page == (flood / "report.html").read_bytes()


def test_a_report_saved_from_python_can_be_drawn(yodo, tmp_path):
    analyze(SMALL, "A", {"B": [0.8, 0.1]}).save(tmp_path / "saved")
    assert yodo("report", "saved", "--charts", "svg").code == 0
    assert "A model made in Python, with 2 nodes" in prose(tmp_path / "saved")
    assert "observed" in Drawing(tmp_path / "saved" / "graph.svg").texts


def test_it_needs_no_jax_and_ignores_the_users_matplotlib_settings(yodo_process, flood, tmp_path):
    copy = shutil.copytree(flood, tmp_path / "yodo-report")
    (copy / "report.html").unlink()
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nsavefig.facecolor: black\n")
    ran = yodo_process(
        "report", "--quiet", python=["-X", "importtime"], env={"MPLBACKEND": "a notebook's"}
    )
    assert ran.code == 0
    assert "matplotlib" in ran.err and not re.search(r"\| +(jax|pandas)$", ran.err, re.MULTILINE)
    assert (copy / "report.html").read_bytes() == (flood / "report.html").read_bytes()


def test_an_analysis_without_a_page_imports_nothing_that_draws(yodo_process):
    ran = yodo_process("analyze", FLOOD, "--target", "RISK", python=["-X", "importtime"])
    assert ran.code == 0 and "pyarrow" in ran.err
    assert not re.search(r"matplotlib|jinja2|pygraphviz|views\.page|parameter_charts", ran.err)


def test_a_large_network_gets_a_small_page_that_says_what_it_leaves_out(yodo, tmp_path):
    given = ["--given=F1=Absent", "--given=F6=Absent", "--given=F13=Absent"]
    top = yodo("analyze", bnlearn("pathfinder"), "--target", "Fault", *given, "--json").json
    assert yodo("report", "--charts", "svg").code == 0
    report = tmp_path / "yodo-report"
    assert (report / "report.html").stat().st_size < 5e6
    words, rows = prose(report), table_data(report)["rows"]
    assert f"holds {len(rows):,} of the 97,851 parameters" in words
    assert f"leaves out the other {97_851 - len(rows):,}" in words
    held = {row["cells"][0] for row in rows}
    for line in top["parameters"]:
        assert f"{line['node']}={line['state']} | {line['parents']}".removesuffix(" | ") in held
    graph = Drawing(report / "graph.svg").texts
    nodes = {node["name"] for node in json.loads((report / "manifest.json").read_text())["graph"]}
    assert {"Fault", "F1", "F6", "F13", top["parameters"][0]["node"]} <= set(graph)
    assert f"{len(nodes & set(graph))} of the network's 109 nodes" in words


def test_what_was_found_for_an_earlier_network_is_not_passed_off_as_the_new_ones(yodo, report):
    edited = build(A=[0.5, 0.5], B=("A", [[0.9, 0.1], [0.2, 0.8]]))
    path = write_bif(edited, report.parent / "small.bif")
    notice = "The analysis in yodo-report is older than the influence there"
    assert notice in yodo("influence", path, "--target", "B=s0", "--html").err
    assert "P(B=s0) = 0.550" in prose(report) and "0.410" not in prose(report)
    assert notice in yodo("report").err and "0.410" not in prose(report)
    assert notice in yodo("diff", "yodo-report", "yodo-report").err
    assert notice in read_report().notices[0]
    assert "older" not in yodo("analyze", path, "--target", "B=s0", "--html").err
    assert ">What to observe: P(B=s0)<" in (report / "report.html").read_text(encoding="utf-8")
