"""One view for each study: the terminal, Markdown, the page and a notebook say the same."""

import json
import re
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from pytest import approx

import yodo_cli
from tests.support.networks import build, write_bif
from tests.support.places import FLOOD, ROOT
from tests.views.page.reading import Drawing, prose, table_data

REPORT = Path("yodo-report")
BRIDGE = ROOT / "sample_networks" / "bridge_repair.xdsl"
WEAR = ROOT / "sample_networks" / "bearing_wear.xdsl"
FIXTURES = ROOT / "tests" / "fixtures"
QUERY = (FLOOD, "--target=RISK=high", "--given=FLOOD=high")
BATCH = (FLOOD, "--target=RISK=high", "--cases", ROOT / "configs" / "flood_cases.csv")
SAMPLING = ("--sample-size=20", "--samples=64")
CAVEAT = "can miss a flip"


@pytest.fixture(autouse=True)
def case_files(tmp_path):
    (tmp_path / "Fitting.csv").write_text("id,Fitting\nknown,careful\nunknown,\n")
    (tmp_path / "Traffic.csv").write_text("Traffic\nnormal\nheavy\n")


def label_of(row):
    event = "=".join(filter(None, [row["node"], row["state"]]))
    return f"{event} | {row['parents']}" if row["parents"] else event


def edit_manifest(**fields):
    path = REPORT / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


@pytest.mark.parametrize(
    "command",
    [
        ("analyze", *QUERY),
        ("analyze", *BATCH),
        ("decide", BRIDGE),
        ("influence", *QUERY),
        ("influence", *BATCH),
        ("uncertainty", *QUERY, *SAMPLING),
        ("uncertainty", *BATCH, *SAMPLING),
    ],
    ids=lambda command: f"{command[0]}-{'batch' if '--cases' in command else 'single'}",
)
def test_every_renderer_has_the_same_rankings(yodo, words_alone, command):
    ran = yodo(*command, "--html", "--markdown=summary.md")
    assert ran.code == 0 and max(map(len, ran.out.splitlines())) <= 80
    titles = re.findall(r"^#### Top \d+ (.*)", Path("summary.md").read_text("utf-8"), re.MULTILINE)
    assert titles
    for text in (ran.text, prose(REPORT), yodo_cli.read_report()._repr_html_()):
        assert [title for title in titles if title not in text.replace("&#x27;", "'")] == []


@pytest.mark.parametrize(
    ("command", "chart"),
    [
        (("analyze", *BATCH, "--sort=flip"), "summary"),
        (("analyze", *BATCH, "--sort=swing"), "summary"),
        (
            (
                "analyze",
                WEAR,
                "--slices=3",
                "--target=Wear@2",
                "--cases=Fitting.csv",
                "--sort=swing",
            ),
            "summary",
        ),
        (("decide", BRIDGE, "--cases=Traffic.csv", "--sort=swing"), "top-parameters"),
    ],
)
def test_the_page_of_a_batch_ranks_by_the_runs_sort(yodo, command, chart):
    expected = [label_of(row) for row in yodo(*command, "--json").json["summary"]]
    assert yodo("report", "--charts=svg").code == 0
    assert [row.name for row in Drawing(REPORT / f"{chart}.svg").rows()] == expected
    assert f"by the worst case of {command[-1].removeprefix('--sort=')}" in prose(REPORT)


def test_the_stored_ranking_is_not_applied_to_a_summary_that_was_sorted_since(yodo):
    steepest = [label_of(row) for row in yodo("analyze", *BATCH, "--json").json["summary"]]
    yodo("analyze", *BATCH, "--sort=swing")
    path = REPORT / "summary.parquet"
    pq.write_table(pq.read_table(path).sort_by("node"), path)
    assert yodo("report", "--charts=svg").code == 0
    assert [row.name for row in Drawing(REPORT / "summary.svg").rows()][:5] == steepest[:5]
    assert "by the worst case of sensitivity value" in prose(REPORT)


@pytest.mark.parametrize(
    ("command", "sentences"),
    [
        (("analyze", *QUERY), ["The smallest edit that flips"]),
        (("analyze", *QUERY, "--keep=2"), ["The quickest way to flip"]),
        (("analyze", *QUERY, "--only=CLAIMS"), ["No single parameter can flip"]),
        (("analyze", *BATCH), ["The quickest way to flip"]),
        (("analyze", FLOOD, "--target=RISK", "--target=DAMAGE"), ["It takes an edit"]),
        (("analyze", FLOOD, "--target=RISK", "--target=DAMAGE", "--only=CLAIMS"), ["any target"]),
        (
            ("decide", BRIDGE),
            ["The smallest edit that changes", "A dot near an edge", "goes on beyond"],
        ),
        (("decide", BRIDGE, "--cases=Traffic.csv"), ["The closest to another strategy"]),
    ],
)
def test_what_is_said_of_flips_admits_that_a_search_may_have_missed_one(
    yodo, words_alone, command, sentences
):
    assert yodo(*command).code == 0
    edit_manifest(left_out={"unproven": 1})
    assert yodo("report").code == 0
    page = (REPORT / "report.html").read_text("utf-8")
    paragraphs = [text for _, text in re.findall(r"<(li|p)\b[^>]*>(.*?)</\1>", page)]
    for sentence in sentences:
        with_sentence = [paragraph for paragraph in paragraphs if sentence in paragraph]
        assert with_sentence and all(CAVEAT in paragraph for paragraph in with_sentence)
    assert CAVEAT in table_data(REPORT)["proofCaveat"]
    assert CAVEAT in yodo_cli.read_report()._repr_html_()


def test_the_foot_of_the_page_names_each_studys_selection(yodo, words_alone):
    assert yodo("analyze", *QUERY, "--skip=RISK").code == 0
    assert yodo("influence", *QUERY, "--skip=DAMAGE", "--html").code == 0
    straight_after = prose(REPORT)
    assert yodo("report").code == 0
    for words in (straight_after, prose(REPORT)):
        assert "Nodes left out in analyze RISK Nodes left out in influence DAMAGE" in words


def test_an_example_edit_is_small_enough_for_the_slope_to_hold(yodo, words_alone):
    def posterior(prior):
        return 0.9 * prior / (0.9 * prior + 1e-6 * (1 - prior))

    network = build(A=[1e-6, 1 - 1e-6], B=("A", [[0.9, 0.1], [1e-6, 1 - 1e-6]]))
    path = write_bif(network, Path("rare.bif"))
    assert yodo("analyze", path, "--target=A=s0", "--given=B=s0", "--only=A", "--html").code == 0
    example = re.search(r"Raising it by (\S+) raises the result by about (\S+)\. ", prose(REPORT))
    edit, change = map(float, example.groups())
    assert change == approx(posterior(1e-6 + edit) - posterior(1e-6), rel=0.1)


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("v1/single-parquet", "The most likely state of RISK is"),
        ("v1/batch-csv", "by the worst case of sensitivity value"),
        ("v1.1/plant-parquet", "mean(DAMAGE"),
        ("v1.1/bridge-csv", "The smallest edit that changes the strategy"),
        ("v1.1/bearing-csv", "The event is"),
    ],
)
def test_a_report_of_an_earlier_release_is_shown_in_a_notebook_and_on_the_page(
    yodo, words_alone, folder, words
):
    shutil.copytree(FIXTURES / folder, REPORT)
    assert words in yodo_cli.read_report()._repr_html_()
    assert yodo("report").code == 0
    assert words in prose(REPORT)
