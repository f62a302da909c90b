"""The memory limit: how it is written, what containers leave, and that a run keeps to it."""

import json
import subprocess
import sys

import pytest

from tests.support.networks import build, write_bif
from tests.support.places import bnlearn
from yodo_cli import QueryError, load
from yodo_cli.bench import commands
from yodo_cli.bench.workloads import seeded_query
from yodo_cli.engine.budget import parse_size
from yodo_cli.engine.machine import available
from yodo_cli.parsing.evidence import describe


@pytest.mark.parametrize(
    ("text", "size"),
    [("4G", 2**32), ("1.5gb", 3 * 2**29), ("512 MiB", 2**29), (".5k", 512), (1000, 1000)],
)
def test_sizes_are_powers_of_1024(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("text", ["", "lots", "-1G", "0", "4X", "1e9", "1,5G"])
def test_anything_else_is_not_a_size(text):
    with pytest.raises(QueryError, match="not a memory limit"):
        parse_size(text)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/jobs/this\n",
            "sys/fs/cgroup/jobs/this/memory.max": "max\n",
            "sys/fs/cgroup/jobs/memory.max": "5000\n",
            "sys/fs/cgroup/jobs/memory.stat": "anon 1000\nfile 3000\n",
        },
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/hidden/by/the/container\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000\n",
            "sys/fs/cgroup/memory/memory.stat": "cache 3000\ntotal_rss 1000\n",
        },
    ],
    ids=["cgroup 2", "cgroup 1"],
)
def test_a_container_limit_counts_less_what_is_in_use(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available(tmp_path) == 4000


@pytest.mark.skipif(sys.platform != "linux", reason="the limit's constants were taken on Linux")
def test_a_process_stays_under_a_limit_that_forces_slicing(tmp_path):
    network = load(bnlearn("munin1"))
    query = seeded_query(network, "leaves")
    arguments = ["analyze", network.path, "--target", network.nodes[query.target.nodes[0]].name]
    arguments += [f"--given={describe(network, [finding])}" for finding in query.evidence]
    arguments += ["--memory-limit", "600M", "--out", str(tmp_path / "report")]
    printed = subprocess.check_output(
        [sys.executable, "-m", "yodo_cli", *arguments, "--dry-run", "--json"]
    )
    assert json.loads(printed)["plans"][0]["slices"] > 1
    assert 2**27 < commands.yodo(arguments, tmp_path / "cache").memory < 600 * 2**20


@pytest.mark.skipif(sys.platform != "linux", reason="the limit's constants were taken on Linux")
def test_the_json_of_a_large_tuned_table_stays_under_the_limit(tmp_path):
    parents = {f"P{index}": [0.5, 0.5] for index in range(17)}
    path = write_bif(build(**parents, C=(*parents, [[0.3, 0.7]] * 2**17)), tmp_path / "wide.bif")
    arguments = ["tune", str(path), "--want", "C=s0 >= 0.31", "--scope", "table", "--json"]
    arguments += ["--memory-limit", "650M", "--out", str(tmp_path / "report")]
    assert 2**27 < commands.yodo(arguments, tmp_path / "cache").memory < 650 * 2**20
