"""A report appears whole or not at all, among files that may be the user's."""

import json
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import yodo_cli
from tests.support.batches import contents, read
from tests.support.places import FLOOD, PUMP, ROOT
from tests.support.windows import hold_open, without_fcntl
from yodo_cli import ReportError
from yodo_cli.report import files, replacing
from yodo_cli.report.directory import staged
from yodo_cli.report.registry import CHANGES, PAGE
from yodo_cli.report.stored import open_report

TABLES = ("queries", "evidence", "posteriors", "parameters", "pairs", "nodes")
ONE = ("analyze", FLOOD, "--target=RISK=high", "--quiet")
MANY = (*ONE, "--target=FLOOD", "--keep=all")


@pytest.fixture(scope="module")
def two():
    return [yodo_cli.analyze(FLOOD, target) for target in ("RISK=high", "FLOOD=low")]


def add(directory, part, name, fields=None, check=None):
    with staged(directory, [name]) as staging:
        staging.path(name).write_text(part)
        staging.publish(part, fields or {}, check)


def the_query_of(directory):
    """Fails unless every table is about the same one."""
    with open_report(directory) as report:
        [query] = {q for name in TABLES for q in report.table(name)["query"].to_pylist()}
    return query


def test_a_new_report_removes_its_own_stale_files_and_no_others(yodo):
    yodo(*MANY)
    mine = {"notes.txt": b"mine", "changes.parquet": b"mine", "summary.csv": b"mine"}
    for name, content in mine.items():
        Path("yodo-report", name).write_bytes(content)
    assert yodo(*ONE, "--format=csv").code == 0
    found = contents("yodo-report")
    assert mine.items() <= found.items()
    assert found.keys() - mine.keys() == {"manifest.json", *(f"{t}.csv" for t in TABLES)}


@pytest.mark.parametrize("name", ["parameters.parquet", "manifest.json", "report.html"])
def test_a_file_that_yodo_did_not_write_is_never_overwritten(yodo, name):
    Path("yodo-report").mkdir()
    Path("yodo-report", name).write_text('{"name": "mine"}')
    before = contents("yodo-report")
    ran = yodo(*ONE, "--html")
    assert ran.code == 2 and name in ran.err and contents("yodo-report") == before


def test_a_kill_at_any_step_of_publishing_leaves_one_whole_report(tmp_path, monkeypatch, two):
    class Killed(BaseException):
        pass

    def step(real, *arguments, **options):
        if next(steps) <= 0:
            raise Killed
        return real(*arguments, **options)

    seen = set()
    for fatal in count():
        two[0].save(tmp_path, format="csv")
        steps = count(fatal, -1)
        with monkeypatch.context() as patch, suppress(Killed):
            for name in ("rename", "replace", "unlink", "fsync", "rmdir"):
                patch.setattr(os, name, partial(step, getattr(os, name)))
            two[1].save(tmp_path)
            break
        seen.add(the_query_of(tmp_path))
    assert seen == {"RISK=high", "FLOOD=low"} and len(contents(tmp_path)) == 7


@pytest.mark.parametrize("fcntl", [True, False])
def test_runs_into_one_folder_take_turns(tmp_path, two, fcntl, monkeypatch):
    if not fcntl:
        without_fcntl(monkeypatch)

    def save_and_read(turn):
        two[turn % 2].save(tmp_path, format=("csv", "parquet", "parquet")[turn % 3])
        return the_query_of(tmp_path)

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(save_and_read, range(24))) <= {"RISK=high", "FLOOD=low"}
    assert len(contents(tmp_path).keys() - {".yodo-lock"}) == 7


@pytest.mark.parametrize("command", [ONE, MANY])
@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_a_full_disk_leaves_the_previous_report(yodo, command, format):
    resource = pytest.importorskip("resource")
    yodo(*command, "--given=STORM=severe")
    before, limits = contents("yodo-report"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        ran = yodo(*command, "--format", format)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert ran.code == 2 and "Make room" in ran.err and contents("yodo-report") == before


@pytest.mark.parametrize("name", ["nodes.csv", "queries.csv", "manifest.json"])
@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_file_that_excel_holds_is_named_and_the_report_stays(
    tmp_path, monkeypatch, two, name, format
):
    two[0].save(tmp_path, format="csv")
    before = contents(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ReportError, match=f"{name}.*Close it"):
        hold_open(patch, lambda path: path == tmp_path / name)
        two[1].save(tmp_path, format=format)
    assert contents(tmp_path) == before
    assert {path.name for path in tmp_path.iterdir()} == before.keys()
    two[1].save(tmp_path, format=format)
    assert the_query_of(tmp_path) == "FLOOD=low"


def test_a_file_that_excel_holds_is_found_before_the_work(tmp_path, monkeypatch, two):
    two[0].save(tmp_path, format="csv")
    hold_open(monkeypatch, lambda path: path == tmp_path / "nodes.csv")
    with pytest.raises(ReportError, match="Close it"), staged(tmp_path, ["nodes.csv"]):
        pytest.fail("The work began.")


def test_on_windows_a_virus_scanners_brief_hold_is_waited_out(tmp_path, monkeypatch, two):
    two[0].save(tmp_path, format="csv")
    tries = count()
    monkeypatch.setattr(replacing, "is_windows", lambda: True)
    hold_open(monkeypatch, lambda path: ".yodo-committed" in path.parts and next(tries) < 2)
    two[1].save(tmp_path, format="csv")
    assert the_query_of(tmp_path) == "FLOOD=low"


def test_without_fcntl_only_abandoned_staging_folders_go(tmp_path, monkeypatch, two):
    without_fcntl(monkeypatch)
    (tmp_path / ".yodo-staging-killed" / "new").mkdir(parents=True)
    with staged(tmp_path, ["chart.svg"]) as running:
        running.path("chart.svg").write_text("half done")
        two[0].save(tmp_path)
        assert running.locate("chart.svg").read_text() == "half done"
    assert not list(tmp_path.glob(".yodo-staging-*"))


def test_the_staging_folder_is_as_open_as_any_other(tmp_path):
    """On Windows the files inherit from it, and a mode of 700 would shut colleagues out."""
    (tmp_path / "plain").mkdir()
    with staged(tmp_path / "report", []) as staging:
        folders = [*staging.path("chart.svg").parents[:2], tmp_path / "plain"]
        assert len({folder.stat().st_mode for folder in folders}) == 1


@pytest.mark.parametrize(
    "command",
    [
        ONE,
        MANY,
        ("tune", FLOOD, "--want=RISK=high <= 0.1"),
        ("explain", *ONE[1:], "--parameter=SEASON=wet", "--out=yodo-report"),
    ],
    ids=["one", "many", "tune", "explain"],
)
def test_csv_for_excel_is_plain_csv_with_a_mark(yodo, monkeypatch, command):
    monkeypatch.setattr(files, "_regional_signs", lambda: (",", "."))
    tables = []
    for format in ("csv", "excel-csv"):
        ran = yodo(*command, "--format", format)
        assert ran.code == 0, ran.err
        tables.append({path: path.read_bytes() for path in Path("yodo-report").glob("*.csv")})
    assert tables[0] and tables[1] == {
        path: b"\xef\xbb\xbf" + tables[0][path] for path in tables[0]
    }
    assert command[0] != "analyze" or yodo("top-pairs").code == 0


@contextmanager
def as_an_ordinary_user():
    """Permissions do not hold for root."""
    own = os.geteuid()
    os.seteuid(own or 65534)
    try:
        yield
    finally:
        os.seteuid(own)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_folder_without_permission_is_refused_and_can_still_be_read(two):
    with tempfile.TemporaryDirectory() as folder:
        two[0].save(folder)
        before = the_query_of(folder), contents(folder)
        Path(folder).chmod(0o555)
        with as_an_ordinary_user():
            with pytest.raises(ReportError, match="Permission denied"):
                two[1].save(folder)
            assert (the_query_of(folder), contents(folder)) == before


@pytest.mark.parametrize("command", [ONE, MANY])
@pytest.mark.parametrize("out", ["file", "file/below"])
def test_an_unwritable_out_is_found_before_the_work(yodo, monkeypatch, command, out):
    monkeypatch.setattr("yodo_cli.studies.oneway.job.plan_series", None)
    Path("file").write_text("mine")
    ran = yodo(*command, "--out", out)
    assert ran.code == 2 and f"Cannot write the report to {out}" in ran.err


def test_pages_go_with_their_analysis_and_other_parts_stay(tmp_path, two):
    add(tmp_path, CHANGES, "changes.csv", {"network": "tuned"})
    two[0].save(tmp_path)
    for name in ("report.html", "chart.svg"):
        add(tmp_path, PAGE, name)
    add(tmp_path, CHANGES, "changes.parquet", {"network": "tuned again"})
    assert {"report.html", "chart.svg"} <= contents(tmp_path).keys()
    with open_report(tmp_path) as report:
        assert report.manifest["network"]["path"] == str(FLOOD)
        two[1].save(tmp_path)
        assert report.table("queries")["query"].to_pylist() == ["RISK=high"]
        with pytest.raises(ReportError, match="replaced"):
            add(tmp_path, PAGE, "report.html", check=report.check_current)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["changes"] == {"network": "tuned again"}
    assert len(contents(tmp_path)) == 8 and "changes.parquet" in contents(tmp_path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"format_version": 2}, "Upgrade"),
        ({"files": {"analysis": {"../outside": 1}}}, "damaged"),
        ({"files": []}, "damaged"),
    ],
)
def test_a_newer_or_damaged_manifest_is_neither_read_nor_replaced(yodo, edit, message):
    yodo(*ONE)
    path = Path("yodo-report/manifest.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | edit))
    before = contents("yodo-report")
    for ran in (yodo("top-pairs"), yodo(*ONE), yodo("diff", "yodo-report", "yodo-report")):
        assert ran.code == 2 and message in ran.err
    assert contents("yodo-report") == before


@pytest.mark.parametrize("format", ["parquet", "csv"])
@pytest.mark.parametrize("share", [0, 0.5, None])
def test_a_table_that_is_cut_short_or_gone_is_an_error(yodo, format, share):
    yodo(*ONE, "--format", format)
    path = Path(f"yodo-report/parameters.{format}")
    if share is None:
        path.unlink()
    else:
        os.truncate(path, int(path.stat().st_size * share))
    with pytest.raises(ReportError, match=path.name):
        read("parameters")


def test_a_sorted_csv_table_is_an_error_but_other_line_ends_are_not(tmp_path, two):
    two[0].save(tmp_path, format="csv")
    add(tmp_path, PAGE, "report.html")
    path = tmp_path / "parameters.csv"
    header, *lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert the_query_of(tmp_path) == "RISK=high"
    path.write_bytes(b"".join([header, *sorted(lines)]))
    with pytest.raises(ReportError, match=r"parameters\.csv.*not as yodo wrote it"):
        the_query_of(tmp_path)


@pytest.mark.parametrize("format", ["parquet", "csv"])
@given(
    st.lists(st.none() | st.sampled_from(["NA", ""]) | st.text("=+-@'\t\r\n\", aé", max_size=5)),
    st.floats(allow_nan=False),
)
def test_any_text_and_number_reads_back_exactly(tmp_path, monkeypatch, format, names, number):
    monkeypatch.setattr(files, "_PIECE_BYTES", 16)
    numbers = pa.array([number] * len(names), pa.float64())
    table, path = (
        pa.table({"name": pa.array(names, pa.string()), "x": numbers}),
        tmp_path / f"t.{format}",
    )
    with files.TableWriter(path, table.schema) as writer:
        writer.write(table)
    with path.open("rb") as file:
        pieces = files.read_pieces(file, path, table.schema, len(names))
        assert files.joined(pieces, table.schema).equals(table)


def test_csv_guards_what_a_spreadsheet_would_run(tmp_path):
    table = pa.table({"name": ["=1+1", "+a", "-a", "@a", " =a", "a=b"], "x": [-1.0] * 6})
    with files.TableWriter(tmp_path / "t.csv", table.schema) as writer:
        writer.write(table)
    cells = ["'=1+1", "'+a", "'-a", "'@a", "' =a", "a=b"]
    assert (tmp_path / "t.csv").read_text().splitlines()[1:] == [f'"{c}",-1' for c in cells]


WEAR = (ROOT / "sample_networks" / "bearing_wear.xdsl", "--target=Wear@1")
LOSS = (FLOOD, "--target=mean(RISK)", "--values=RISK=250,10,0")


@pytest.mark.parametrize(
    ("first", "then", "reason"),
    [
        (LOSS, (PUMP, "--target=Bearing"), "another network"),
        (LOSS, (*LOSS[:2], "--values=RISK=900,10,0"), "other values for the mean of RISK"),
        ((*WEAR, "--slices=2"), (*WEAR, "--slices=3"), "another number of slices"),
        (LOSS, (*LOSS, "--given=FLOOD=high"), None),
        (LOSS, (FLOOD, "--target=RISK"), None),
    ],
)
def test_every_reader_tells_of_a_part_on_an_earlier_model(yodo, first, then, reason):
    assert yodo("analyze", *first).code == yodo("influence", *then).code == 0
    for said in (yodo("top-pairs").err, " ".join(yodo_cli.read_report().notices)):
        assert reason in said if reason else "older" not in said


def test_a_copy_of_a_report_keeps_which_part_is_the_newest(yodo):
    yodo("influence", PUMP, "--target=Bearing")
    yodo(*ONE)
    yodo_cli.read_report().save("copy")
    [notice] = yodo_cli.read_report("copy").notices
    assert notice.startswith("The influence in copy is older than the analysis")
