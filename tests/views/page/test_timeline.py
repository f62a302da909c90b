"""A dynamic network on the page, against a two-state chain that can be worked by hand."""

import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pytest import approx

from tests.views.page.reading import COLLISIONS, DEEP, Drawing, prose, table_data

CHAIN = """<smile version="1.0" id="chain"><nodes>
<cpt id="X" dynamic="plate"><state id="up"/><state id="down"/>
<probabilities>0.9 0.1</probabilities></cpt></nodes>
<dynamic numslices="6"><cpt id="X" order="1"><parents>X</parents>
<probabilities>0.8 0.2 0.1 0.9</probabilities></cpt></dynamic></smile>"""


def down(time, failure=0.2):
    chance = 0.1
    for _ in range(time):
        chance = (1 - chance) * failure + chance * 0.9
    return chance


@pytest.fixture
def report(yodo, tmp_path):
    def report_of(*options):
        (tmp_path / "chain.xdsl").write_text(CHAIN)
        ran = yodo("analyze", "chain.xdsl", "--html", *options)
        assert ran.code == 0, ran.err
        return tmp_path / "yodo-report"

    return report_of


def first_line(path):
    """The heights of the first line's dots, in the units of the axis."""
    chart = Drawing(path)
    ticks = [word for word in chart.words if word.anchor == "end" and word.text != "Threshold"]
    scale = (float(ticks[-1].text) - float(ticks[0].text)) / (ticks[-1].y - ticks[0].y)
    middle = ticks[0].y - 0.35 * 7.5
    dots = [(shape.top + shape.bottom) / 2 for shape in chart.shapes if shape.fill == DEEP]
    return [float(ticks[0].text) + (y - middle) * scale for y in dots]


def test_the_answer_and_the_steepest_slope_are_drawn_over_time(report, visit):
    folder = report("--target=X=down", "--charts=svg")
    times = range(6)
    assert first_line(folder / "answer-over-time.svg") == approx(list(map(down, times)), abs=1e-4)
    assert "X@t=up | X@t-1=up" in Drawing(folder / "slopes-over-time.svg").texts[:4]
    slopes = [(down(time, 0.2 - 1e-7) - down(time)) / 1e-7 for time in times]
    assert first_line(folder / "slopes-over-time.svg") == approx(slopes, abs=1e-4)
    words = prose(folder)
    assert f"P(X@t=down) = 0.100 to {down(5):.3f}" in words
    assert "The most likely state of X@t is up from slice 0, then down from slice 4." in words
    assert f"P(X@5=down) = {down(5):.3f}" in words and "P(X@4=down)" not in words

    page = visit(folder)
    assert page.evaluate(COLLISIONS) == []
    assert page.inner_text("#chosen-name").startswith("X@t=")
    assert page.locator("#curve polyline").count() == 0 and not page.is_visible("#trial")
    page.fill("#search", "X@0=down X@3")
    page.locator("#lines tbody tr").first.click()
    assert page.locator("#curve polyline").count() == 1 and page.is_visible("#trial")


def test_the_graph_has_two_slices_however_many_there_are(report):
    folder = report("--target=X@30=down", "--given=X@2=up", "--slices=40", "--charts=svg")
    texts = Drawing(folder / "graph.svg").texts
    assert [text for text in texts if re.fullmatch(r"X@\w+", text)] == ["X@0", "X@t"]
    assert "observed in 1 slice" in texts and not (folder / "answer-over-time.svg").exists()


def test_several_cases_give_the_lowest_and_the_highest_answer(report, tmp_path, words_alone):
    (tmp_path / "cases.csv").write_text("id,X@0\ngood,up\nbad,down\n")
    words = prose(report(*(f"--target=X@{time}=down" for time in (1, 2)), "--cases=cases.csv"))
    assert "P(X@t=down | case) = 0.200 to 0.900" in words
    assert "is different from case to case in every slice" in words


def test_regions_that_were_left_out_are_never_called_safe(report, yodo, words_alone):
    folder = report("--target=X@5=down")
    lines = pq.read_table(folder / "parameters.parquet")
    lacking = ["admissible_low", "admissible_high", "flip_distance", "flips_to"]
    blank = dict.fromkeys([*lacking, "swing", "swing_low", "swing_high"])
    edited = [line | blank if line["copies"] > 1 else line for line in lines.to_pylist()]
    pq.write_table(pa.Table.from_pylist(edited, lines.schema), folder / "parameters.parquet")
    assert yodo("report").code == 0
    assert "leaves out 4 shared parameters whose swing the report lacks" in prose(folder)
    assert "whose region was searched only (all but 4). No single parameter" in prose(folder)
    shared = [row for row in table_data(folder)["rows"] if row["cells"][0].startswith("X@t")]
    assert [(row["curve"], row["region"], row["cells"][4]) for row in shared] == [
        (None, None, "left out")
    ] * 4
