"""A run that is killed and resumed, or that runs on a cluster, gives the same report."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import yodo_cli
from tests.support.batches import contents, random_cases, write_cases
from tests.support.networks import build, write_bif
from tests.support.places import FLOOD, ROOT
from yodo_cli.studies import checkpoints, chunks, cluster
from yodo_cli.studies.oneway.job import OneWayJob

NAMES = ["GAUGE", "CLAIMS", "FLOOD", "STORM", "DAMAGE", "WARNING", "SOIL", "LEVEE"]
COMMAND = ("analyze", FLOOD, "--target=RISK", "--cases=cases.csv", "--fail-if=swing > 1", "--top=0")
CHUNK_LINES = 2000
"""Makes chunks of 32 cases."""


@pytest.fixture
def expected(yodo, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", CHUNK_LINES)
    write_cases("cases.csv", NAMES, random_cases(yodo_cli.load(FLOOD), NAMES, 600))
    assert yodo(*COMMAND, "--out=whole").code == 0
    return contents("whole")


@pytest.fixture
def start():
    """Starts Python with these arguments, and kills it at the end of the test."""
    with ExitStack() as stack:

        def python(*arguments, **options):
            environment = {**os.environ, "PYTHONPATH": str(ROOT)}
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            command = [sys.executable, *map(str, arguments)]
            process = stack.enter_context(
                subprocess.Popen(command, env=environment, **quiet, **options)
            )
            stack.callback(process.kill)
            return process

        yield python


def after_chunks(monkeypatch, count, action):
    save, done = checkpoints.save, []

    def counted(path, outcome):
        save(path, outcome)
        done.append(path)
        if len(done) == count:
            action()

    monkeypatch.setattr(checkpoints, "save", counted)
    return done


def interrupt():
    raise KeyboardInterrupt


def test_a_killed_run_leaves_the_old_report_and_resumes(yodo, expected, start, monkeypatch):
    yodo("analyze", FLOOD, "--target=DAMAGE")
    before = contents("yodo-report")
    script = (
        "import os, itertools; from yodo_cli.studies import checkpoints, chunks; "
        f"chunks.CHUNK_ROWS = {CHUNK_LINES}; save, n = checkpoints.save, itertools.count(); "
        "checkpoints.save = lambda *a: save(*a) if next(n) < 5 else os.kill(os.getpid(), 9); "
        "from yodo_cli.cli import main; main()"
    )
    assert start("-c", script, *COMMAND).wait() == -9
    assert before.items() <= contents("yodo-report").items() and yodo("top-pairs").code == 0
    damaged = next(Path("yodo-report/.yodo-chunks").iterdir())
    damaged.write_bytes(damaged.read_bytes().replace(b"\0" * 64, b"\1" * 64, 1))
    run, computed = OneWayJob.run, []
    monkeypatch.setattr(OneWayJob, "run", lambda *a: computed.append(1) or run(*a))
    ran = yodo(*COMMAND, "--resume")
    assert f"5 of {len(computed) + 4} chunks" in ran.err and contents("yodo-report") == expected


@pytest.mark.parametrize("change", ["--spread=0.2", "--skip=SOIL", "--given=SEASON=wet", "network"])
def test_chunks_of_other_inputs_are_not_used(yodo, expected, monkeypatch, change):
    shutil.copy(FLOOD, "net.bif")
    command = ["analyze", "net.bif", *COMMAND[2:]]
    after_chunks(monkeypatch, 3, interrupt)
    assert yodo(*command).code == 130
    if change == "network":
        Path("net.bif").write_text(FLOOD.read_text().replace("0.4, 0.6", "0.5, 0.5", 1))
    else:
        command.append(change)
    assert "Starting afresh" in yodo(*command, "--resume").err
    yodo(*command, "--out=fresh")
    assert contents("yodo-report") == contents("fresh") != expected


def test_chunks_of_other_utilities_are_not_used(yodo, monkeypatch):
    """The two costs change places, so the range of the utility stays the same."""
    text = (ROOT / "sample_networks" / "bridge_repair.xdsl").read_text()
    Path("net.xdsl").write_text(text)
    Path("cases.csv").write_text("Inspect,Traffic\nvisual,heavy\nvisual,\n")
    command = ("analyze", "net.xdsl", "--target=mean(InspectionCost)", "--cases=cases.csv")
    after_chunks(monkeypatch, 1, interrupt)
    assert yodo(*command).code == 130
    Path("net.xdsl").write_text(text.replace(">-2 -25<", ">-25 -2<"))
    queries = yodo(*command, "--resume", "--json").json["queries"]
    assert [line["expected_value"] for line in queries] == pytest.approx([-25, -25])


def test_chunks_of_other_sharing_are_not_used(yodo, monkeypatch):
    coin, rows = [0.3, 0.7], [[0.9, 0.1], [0.2, 0.8]]
    network = build(A=coin, B=coin, C=coin, D=coin, T=("C", rows), E=("T", rows))
    write_bif(network, Path("net.bif"))
    Path("cases.csv").write_text("E\nNA\n")
    command = ("analyze", "net.bif", "--target=T=s0", "--cases=cases.csv", "--json")
    after_chunks(monkeypatch, 1, interrupt)
    assert yodo(*command, "--share=A,C", "--share=B,D").code == 130
    summary = yodo(*command, "--share=A,D", "--share=B,C", "--resume").json["summary"]
    slopes = {line["node"]: line["max_sensitivity"] for line in summary if line["node"] != "T"}
    assert slopes == pytest.approx({"B": 0.9 - 0.2})


def test_a_run_that_finishes_meanwhile_does_not_disturb_another(yodo, expected, monkeypatch):
    after_chunks(monkeypatch, 3, lambda: yodo_cli.analyze(FLOOD, "DAMAGE").save())
    assert yodo(*COMMAND).code == 0 and contents("yodo-report") == expected


def test_a_cluster_gives_the_same_report_even_if_a_worker_is_killed(
    yodo, expected, start, monkeypatch, tmp_path
):
    distributed = pytest.importorskip("distributed")
    script = (
        "import asyncio, distributed\n"
        "async def main():\n"
        "    async with distributed.Scheduler(host='127.0.0.1', port=0, dashboard=False, "
        "dashboard_address='127.0.0.1:0', scheduler_file='scheduler.json') as s:\n"
        "        await s.finished()\n"
        "asyncio.run(main())"
    )
    scheduler, file, deadline = start("-c", script), Path("scheduler.json"), time.monotonic() + 120
    while not (file.exists() and file.read_text().endswith("}")):
        assert scheduler.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    address = json.loads(file.read_text())["address"]
    (elsewhere := tmp_path / "elsewhere").mkdir()
    flags = ("--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard")
    flags += ("--dashboard-address=127.0.0.1:0", f"--local-directory={elsewhere}")
    workers = [start("-m", "dask", "worker", address, *flags, cwd=elsewhere) for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    monkeypatch.setattr(OneWayJob, "_passes", None)
    command = (*COMMAND, "--scheduler", address)
    assert yodo(*command, "--out=both").code == 0 and contents("both") == expected
    done = after_chunks(monkeypatch, 2, workers[0].kill)
    assert yodo(*command).code == 0 and contents("yodo-report") == expected
    assert workers[0].wait() == -9 and len(done) > 10

    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    after_chunks(monkeypatch, 2, scheduler.kill)
    lost, absent = yodo(*command), yodo(*command)
    assert (lost.code, absent.code) == (3, 3) and expected.items() <= contents(
        "yodo-report"
    ).items()
    assert "--resume" in lost.err and "No Dask scheduler answers" in absent.err


def test_a_cluster_without_dask_names_the_extra(yodo, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = yodo("analyze", FLOOD, "--target=RISK", "--target=FLOOD", "--scheduler=")
    assert ran.code == 2 and ".[cluster]" in ran.err
