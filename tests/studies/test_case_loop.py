"""Every study gets the same from the one loop over cases: merging, resuming and clusters."""

import json
import pickle
import re
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

import yodo_cli
from tests.support.batches import by_query, contents, key, read
from tests.support.places import FLOOD, ROOT
from yodo_cli.bench import stopwatch
from yodo_cli.studies import checkpoints, cluster
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.chunks import Job
from yodo_cli.version import __version__

BRIDGE = ROOT / "sample_networks/bridge_repair.xdsl"
ASKED = (FLOOD, "--target=RISK=high")
FLOOD_CASES = ("FLOOD,STORM", ["high,", ",", "low,", "medium,"])
BRIDGE_CASES = ("Corrosion,Traffic", ["light,", ",", ",heavy", "severe,normal"])
STUDIES = {
    "analyze": (("analyze", *ASKED), "parameters", FLOOD_CASES),
    "influence": (("influence", *ASKED), "what_if", FLOOD_CASES),
    "uncertainty": (
        ("uncertainty", *ASKED, "--sample-size=50", "--samples=64"),
        "sobol",
        FLOOD_CASES,
    ),
    "decide": (("decide", BRIDGE), "strategy", BRIDGE_CASES),
}
KINDS = [0, 1, 0, 2, 1, 3, 0, 3]


def write_cases(header, kinds, order):
    Path("cases.csv").write_text("\n".join([header, *(kinds[kind] for kind in order)]) + "\n")


def set_chunk_size(monkeypatch, size):
    monkeypatch.setattr(Job, "chunk_size", property(lambda job: size, lambda job, planned: None))


def mock_cluster(monkeypatch):
    """Pickle each chunk and its result as a cluster would. Give the list of the chunks sent."""
    sent = []

    def start(task, chunk, threads):
        sent.append(chunk)
        parcel = pickle.dumps((object(), pickle.dumps(task)))
        result = cluster.run_chunk(__version__, parcel, pickle.dumps(chunk))
        return partial(pickle.loads, pickle.dumps(result))

    @contextmanager
    def connect(address, notify):
        yield SimpleNamespace(start=start, ahead=lambda threads: 2)

    monkeypatch.setattr(cluster, "connect", connect)
    return sent


def run_measured(*arguments):
    """Run a command as a process. Give how it ended, and its peak memory in MB where known."""
    command = [
        sys.executable,
        stopwatch.__file__,
        sys.executable,
        "-m",
        "yodo_cli",
        *map(str, arguments),
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    return done, (json.loads(done.stdout)[1] or 0) / 2**20


@pytest.fixture(params=STUDIES)
def study(request, yodo, monkeypatch):
    """A command on eight cases of four kinds, each kind a chunk, and a list of the chunks run."""
    command, table, cases = STUDIES[request.param]
    write_cases(*cases, KINDS)
    ran = []

    def save(path, result, save=checkpoints.save):
        save(path, result)
        ran.append(len(result))
        if len(ran) == study.interrupt_after:
            raise KeyboardInterrupt

    set_chunk_size(monkeypatch, 1)
    monkeypatch.setattr(checkpoints, "save", save)
    run = partial(yodo, *command, "--cases=cases.csv")
    study = SimpleNamespace(run=run, table=table, ran=ran, cases=cases, interrupt_after=None)
    return study


def test_equal_cases_are_merged_resumed_and_distributed(study, monkeypatch):
    assert study.run("--out=whole").code == 0
    assert study.ran == [1] * 4
    rows = by_query(read(study.table, "whole"))
    assert len(rows) == len(KINDS)
    for query, kind in zip(sorted(rows), KINDS, strict=True):
        first = sorted(rows)[KINDS.index(kind)]
        assert [row | {"query": first} for row in rows[query]] == rows[first]

    study.interrupt_after = 4 + 3
    stopped = study.run()
    assert stopped.code == 130 and "--resume" in stopped.err
    resumed = study.run("--resume")
    assert "3 of 4 chunks" in resumed.err and len(study.ran) == 4 + 4
    assert contents("yodo-report") == contents("whole")

    sent = mock_cluster(monkeypatch)
    assert study.run("--scheduler=mock", "--out=cluster").code == 0
    assert len(sent) == 4 and contents("cluster") == contents("whole")


@pytest.mark.parametrize("name", ["influence", "decide"])
def test_python_runs_a_batch_on_a_cluster(yodo, monkeypatch, name):
    _, table, cases = STUDIES[name]
    write_cases(*cases, KINDS)
    arguments = (BRIDGE,) if name == "decide" else (FLOOD, "RISK=high")
    run = partial(getattr(yodo_cli, name), *arguments, cases="cases.csv")
    set_chunk_size(monkeypatch, 1)
    sent = mock_cluster(monkeypatch)
    local = run()
    assert not sent
    distributed = run(scheduler="mock")
    assert len(sent) == 4
    assert getattr(distributed, table).equals(getattr(local, table))


def test_many_cases_are_written_in_few_row_groups(study):
    write_cases(*study.cases, KINDS * 100)
    assert study.run().code == 0 and study.ran == [1] * 4
    for path in Path("yodo-report").glob("*.parquet"):
        assert pq.ParquetFile(path).num_row_groups <= 5


@pytest.mark.parametrize("held", [0, 1, 100])
def test_influence_keeps_the_order_of_the_cases_however_few_it_can_hold(yodo, monkeypatch, held):
    command, table, cases = STUDIES["influence"]
    write_cases(*cases, KINDS)
    assert yodo(*command, "--cases=cases.csv", "--out=merged").code == 0
    set_chunk_size(monkeypatch, 2)
    merge = Answers.merge_at_most
    monkeypatch.setattr(Answers, "merge_at_most", lambda self, kinds: merge(self, held))
    assert yodo(*command, "--cases=cases.csv").code == 0
    assert list(by_query(read(table))) == [row["query"] for row in read("queries")]
    for row, merged in zip(read(table), read(table, "merged"), strict=True):
        assert row == pytest.approx(merged)


@pytest.mark.parametrize(
    ("name", "gate"),
    [
        ("influence", "what_if.probability >= 0"),
        ("decide", "value > -1e9"),
        ("uncertainty", "total >= 0"),
    ],
)
def test_a_gate_that_most_rows_offend_fails_within_the_memory_limit(yodo, tmp_path, name, gate):
    command, _, cases = STUDIES[name]
    write_cases(*cases, KINDS * 1250)
    arguments = [*map(str, command), f"--cases={tmp_path / 'cases.csv'}", f"--fail-if={gate}"]
    arguments += ["--memory-limit=500M", f"--out={tmp_path / 'report'}"]
    done, megabytes = run_measured(*arguments)
    assert done.returncode == 1 and "Gate failed" in done.stderr and "10,000 queries" in done.stderr
    assert megabytes < 500


def test_a_batch_that_would_take_days_is_refused_before_it_starts(yodo):
    command, _, _ = STUDIES["uncertainty"]
    rows = [f'"~ ({number}, 1, 1)"' for number in range(2, 3000)]
    Path("cases.csv").write_text("\n".join(["FLOOD", *rows]))
    for more in ([], ["--dry-run"]):
        ran = yodo(*command, "--cases=cases.csv", "--samples=10000000", *more)
        assert ran.code == 3 and "would take about" in ran.err and "--scheduler" in ran.err
    assert not Path("yodo-report").exists()


@pytest.mark.parametrize("name", ["analyze", "decide"])
def test_a_batch_is_ranked_by_the_worst_case_of_its_sort(yodo, name):
    command, _, cases = STUDIES[name]
    write_cases(*cases, KINDS)
    summary = yodo(*command, "--cases=cases.csv", "--sort=swing", "--keep=all", "--json").json[
        "summary"
    ]
    rows = read("parameters")
    swings = [max(row["swing"] for row in rows if key(row) == key(top)) for top in summary]
    assert swings == pytest.approx(sorted(swings, reverse=True))
    assert swings[0] == pytest.approx(max(row["swing"] for row in rows))
    assert [row["max_sensitivity"] for row in summary] != sorted(
        (row["max_sensitivity"] for row in summary), reverse=True
    )


def test_hundreds_of_targets_hold_few_plans_at_a_time(tmp_path):
    bearing = ROOT / "sample_networks/bearing_wear.xdsl"
    command = ("influence", bearing, "--target=Wear=severe", "--slices=150", f"--out={tmp_path}")
    refused, _ = run_measured(*command, "--memory-limit=200M")
    need = int(re.search(r"needs at least (\d+) MB", refused.stderr)[1])
    done, megabytes = run_measured(*command, f"--memory-limit={need + 64}M")
    assert refused.returncode == 3 and done.returncode == 0 and megabytes < need + 64


@pytest.mark.parametrize(
    ("flags", "gate"),
    [
        (["analyze", "--keep=0"], "sensitivity_value > 0.1"),
        (["influence"], "mutual_information > 0.001"),
        (["uncertainty", "--sample-size=50", "--samples=64"], "total > 0.1"),
    ],
)
def test_chunks_without_an_answer_change_no_verdict(yodo, monkeypatch, flags, gate):
    Path("net.bif").write_text(
        """network n {}
        variable A { type discrete [2] {a, b}; }
        variable B { type discrete [2] {a, b}; }
        variable T { type discrete [2] {a, b}; }
        variable Z { type discrete [2] {a, b}; }
        probability (A) { table 0.3, 0.7; }
        probability (B | A) { (a) 1, 0; (b) 0, 1; }
        probability (T | A) { (a) 0.2, 0.8; (b) 0.6, 0.4; }
        probability (Z | T) { (a) 0.9, 0.1; (b) 0.2, 0.8; }"""
    )
    set_chunk_size(monkeypatch, 1)

    def verdict(*cases):
        Path("cases.csv").write_text("\n".join(["id,A,B", *cases]))
        query = "net.bif", "--target=T=a", "--target=Z=a", "--cases=cases.csv"
        [judged] = yodo(*flags, *query, f"--fail-if={gate}", "--json").json["gates"]
        return judged

    possible = "first,a,a", "second,,b"
    expected = verdict(*possible)
    mixed = verdict("impossible,a,b", possible[0], "unreadable,q,a", possible[1], "last,b,a")
    assert expected["offending_queries"] == 4
    for field in ("queries", "offending_queries", "offending_parameters"):
        assert mixed[field] == expected[field]
