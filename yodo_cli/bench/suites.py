"""Run a suite of workloads, and gather their figures into one document."""

import platform
import statistics
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import psutil

from yodo_cli.bench import view
from yodo_cli.bench.influence import measure_influence
from yodo_cli.bench.measuring import Figures, Setup, measure_batch, measure_network
from yodo_cli.bench.uncertainty import measure_uncertainty
from yodo_cli.bench.workloads import HARD, PAPER, banded, bundled
from yodo_cli.engine.machine import cores
from yodo_cli.errors import QueryError
from yodo_cli.formats.loading import load
from yodo_cli.formats.saving import writers
from yodo_cli.version import __version__
from yodo_cli.views.blocks import Block

FORMAT_VERSION = 1
_CASE_COUNTS = (10_000, 100_000)
_SMALLER_CASE_COUNTS = {"pathfinder": (1_000,), "munin": (30,), "diabetes": (30,)}
_NODE_COUNTS = (1_000, 10_000)
_MANY_STATES_NETWORK = "diabetes"
"""The network that shows what a target with many states costs. Some of its nodes have 21."""

SuiteRun = Callable[[Setup], Figures]


@dataclass(frozen=True)
class Suite:
    networks: Sequence[str]
    """The default networks, by their names in pgmpy. A suite without any generates them."""
    workloads: Callable[[Mapping[str, Path]], list[SuiteRun]]
    """Lists what to measure on these networks."""
    blocks: Callable[[view.BenchResult], Iterable[Block]]
    """Shows the figures."""
    findings: str = "leaves"
    """What its queries observe by default."""


def _per_network(
    measure: Callable[[str, Path, Setup], Figures], networks: Mapping[str, Path]
) -> list[SuiteRun]:
    return [partial(measure, name, path) for name, path in networks.items()]


def _hard(networks: Mapping[str, Path]) -> list[SuiteRun]:
    return _per_network(measure_network, networks) + [
        partial(measure_network, f"{name}, many states", path, many_states=True)
        for name, path in networks.items()
        if name == _MANY_STATES_NETWORK
    ]


def _case_files(networks: Mapping[str, Path]) -> list[SuiteRun]:
    return [
        partial(
            measure_batch,
            f"{name} x {count}",
            path,
            count,
            many_states=name == _MANY_STATES_NETWORK,
        )
        for name, path in networks.items()
        for count in _SMALLER_CASE_COUNTS.get(name, _CASE_COUNTS)
    ]


def _generated(size: int, setup: Setup) -> Figures:
    path = setup.scratch / "banded.bif"
    path.write_text(writers.bif(banded(size)), "utf-8")
    return measure_network(f"band {size}", path, setup)


SUITES = {
    "paper": Suite(PAPER, partial(_per_network, measure_network), view.one_query, "one"),
    "hard": Suite(HARD, _hard, view.one_query),
    "batch": Suite(("hepar2", *_SMALLER_CASE_COUNTS), _case_files, view.case_files),
    "scale": Suite((), lambda _: [partial(_generated, size) for size in _NODE_COUNTS], view.scale),
    "influence": Suite(
        (*PAPER, "link", "munin"), partial(_per_network, measure_influence), view.influence, "one"
    ),
    "uncertainty": Suite(
        ("hepar2", "andes"), partial(_per_network, measure_uncertainty), view.uncertainty
    ),
}


def run_suite(
    suite: str, networks: Sequence[Path], setup: Setup, progress: Callable[[float], None]
) -> dict[str, Any]:
    """Measure a suite's workloads. Any `networks` replace its default ones."""
    workloads = _workloads(suite, networks, setup)
    records = []
    for workload in workloads:
        with tempfile.TemporaryDirectory(prefix="yodo-bench-") as scratch:
            records.append(workload(replace(setup, scratch=Path(scratch))))
        progress(len(records) / len(workloads))
    # The floor is timed beside each workload. One timing alone is as noisy as what it measures.
    floor = statistics.median(record.pop("floor") for record in records)
    memory = [record.pop("floor_memory") for record in records]
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "suite": suite,
        "findings": setup.findings,
        "machine": _machine(setup.device),
        "floor": floor,
        "floor_memory": memory[0],
        "workloads": records,
    }


def _workloads(suite: str, networks: Sequence[Path], setup: Setup) -> list[SuiteRun]:
    defaults = SUITES[suite].networks
    if networks and not defaults:
        raise QueryError(f"--suite {suite} makes its own networks. Name none, or drop --suite.")
    if networks:
        named = _named(networks)
        for path in named.values():
            # A file that cannot be read should stop the run at its start.
            load(path, normalize=setup.normalize)
    else:
        named = {name: bundled(name) for name in defaults}
    return SUITES[suite].workloads(named)


def _named(networks: Sequence[Path]) -> dict[str, Path]:
    """Name each network by its file where that is unique, so a baseline works in any folder.

    A suite's network may be given by its name, unless a file has that name.
    """
    named = {}
    for path in networks:
        name_is_ambiguous = any(other.name == path.name and other != path for other in networks)
        is_bundled = str(path) in (*PAPER, *HARD) and not path.is_file()
        named[str(path) if name_is_ambiguous else path.name] = (
            bundled(str(path)) if is_bundled else path
        )
    return named


def _machine(device: str) -> dict[str, Any]:
    def installed(package: str) -> str | None:
        try:
            return version(package)
        except PackageNotFoundError:
            return None

    return {
        "system": f"{platform.system()} {platform.machine()}",
        "cores": cores(),
        "memory": psutil.virtual_memory().total,
        "device": device,
        "python": platform.python_version(),
        **{package: installed(package) for package in ("jax", "pgmpy", "pyagrum")},
    }
