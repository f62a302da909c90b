"""Reading a report for the page: in pieces, within the memory limit, and after edits by hand."""

import csv
import json
import random
import shutil
from pathlib import Path

import pytest

from tests.support.batches import drop_checksums
from tests.support.networks import build, write_bif
from tests.support.places import FLOOD
from tests.views.page.reading import prose
from yodo_cli.cli.app import run
from yodo_cli.report import files

NETWORK = build(A=[0.3, 0.7], B=("A", [[0.8, 0.15, 0.05], [0.1, 0.3, 0.6]]))
TABLES = ["queries", "parameters", "pairs", "nodes", "summary"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    (folder / "cases.csv").write_text("id,B\nz,s0\nx,s2\ny,\n")
    query = ["--target=A=s1", "--target=A=s0", f"--cases={folder / 'cases.csv'}", "--format=csv"]
    network = write_bif(NETWORK, folder / "net.bif")
    assert run(["analyze", str(network), *query, f"--out={folder / 'report'}", "--quiet"]) == 0
    return folder / "report"


def edited(stored, table, change):
    """Copy the report, and edit one table in such a way that only its content shows it."""
    shutil.rmtree("yodo-report", ignore_errors=True)
    file = shutil.copytree(stored, Path("yodo-report")) / f"{table}.csv"
    with file.open(newline="") as old:
        header, *lines = csv.reader(old)
    with file.open("w", newline="", encoding="utf-8-sig") as new:
        csv.writer(new, quoting=csv.QUOTE_ALL).writerow(header)
        csv.writer(new).writerows(change(lines))
    drop_checksums("yodo-report")


@pytest.mark.parametrize("table", TABLES)
def test_a_sorted_table_gives_the_same_answers_or_is_refused(
    yodo, stored, tmp_path, words_alone, table
):
    edited(stored, table, lambda lines: lines[::-1])
    ran = yodo("report")
    if table == "queries":
        assert ran.code == 2 and "queries.csv" in ran.err
    else:
        # P(A=s0 | B=s2) = 0.015 / 0.435, and P(A=s0 | B=s0) = 0.24 / 0.31.
        assert "P(A=s0 | case) = 0.0345 to 0.774" in prose(tmp_path / "yodo-report")


@pytest.mark.parametrize("table", ["queries", "parameters", "summary"])
def test_a_filtered_table_is_refused(yodo, stored, words_alone, table):
    edited(stored, table, lambda lines: lines[1:])
    ran = yodo("report")
    assert ran.code == 2 and f"{table}.csv" in ran.err


def test_no_edit_of_a_cell_ends_in_anything_but_the_page_or_a_refusal(yodo, stored, words_alone):
    chance, codes = random.Random(1), set()

    def spoil(lines):
        column, text = chance.randrange(len(lines[0])), chance.choice(["", "0", "-1", "inf", "x"])
        for line in chance.choice([lines, lines[:1]]):
            line[column] = text
        return lines

    for _ in range(12):
        edited(stored, chance.choice(["queries", "parameters", "summary"]), spoil)
        codes.add(yodo("report").code)
    assert codes == {0, 2}


def test_the_page_is_the_same_however_the_tables_are_cut(yodo, tmp_path, monkeypatch, words_alone):
    (tmp_path / "cases.csv").write_text("STORM\nsevere\nnone\nmoderate\n")
    yodo("analyze", FLOOD, "--target=RISK", "--cases=cases.csv", "--keep=all", "--html")
    page = tmp_path / "yodo-report" / "report.html"
    whole = page.read_text(encoding="utf-8").partition('id="data"')[0]
    monkeypatch.setattr(files, "_PIECE_ROWS", 2)
    assert yodo("report").code == 0
    assert page.read_text(encoding="utf-8").partition('id="data"')[0] == whole


def test_a_limit_without_room_to_draw_is_refused_and_changes_nothing(yodo, stored, tmp_path):
    before = sorted(shutil.copytree(stored, tmp_path / "yodo-report").iterdir())
    ran = yodo("report", "--memory-limit", "100M")
    assert ran.code == 3 and "limit is 100 MB" in ran.err
    assert sorted((tmp_path / "yodo-report").iterdir()) == before


def test_notices_are_shown_as_text_and_counted_where_there_are_many(
    yodo, stored, tmp_path, words_alone
):
    file = shutil.copytree(stored, tmp_path / "yodo-report") / "manifest.json"
    notices = [f"The column <b>{n}</b> was left out." for n in range(53)]
    file.write_text(json.dumps(json.loads(file.read_text()) | {"notices": notices}))
    yodo("report")
    assert f"{notices[49]} 3 more are in manifest.json" in prose(file.parent)
