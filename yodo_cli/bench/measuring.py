"""Measure one workload: the whole command, its phases, and other tools on the same job."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from yodo_cli.api.result import Result, run_study
from yodo_cli.bench import agrum, commands
from yodo_cli.bench.commands import fastest, timed
from yodo_cli.bench.workloads import sampled_cases, seeded_query, write_cases
from yodo_cli.engine.budget import budget
from yodo_cli.engine.inference import Resources, plan_query
from yodo_cli.engine.minfill import TooWideError, min_fill_tree
from yodo_cli.errors import ResourceError
from yodo_cli.formats.loading import load
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.evidence import Finding, certain
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.tables import tables_of
from yodo_cli.options import Device, Options, Silent
from yodo_cli.parsing.evidence import describe
from yodo_cli.report.registry import ANALYSIS
from yodo_cli.report.stored import open_parts
from yodo_cli.report.tables import top_groups_table
from yodo_cli.studies.case_loop import run_cases
from yodo_cli.studies.driver import planned
from yodo_cli.studies.oneway.study import OneWay

Figures = dict[str, Any]
"""One workload's figures, as `--json` prints them. Times are seconds, and memory is bytes."""
_WARM_UP = 10_000
"""Cases: enough to compile the programs that a larger file uses."""
_SAMPLE, _SAMPLE_OF_MANY = 3, 20
"""Cases that pyAgrum is timed on: of a file with under 1,000, and of a larger one."""


@dataclass(frozen=True)
class Setup:
    scratch: Path
    findings: str = "one"
    normalize: bool = False
    device: Device = "auto"
    memory_limit: int | str | None = None
    time_limit: float = 10.0
    """For pyAgrum."""

    def flags(self) -> list[str]:
        limit = ["--memory-limit", str(self.memory_limit)] if self.memory_limit else []
        report = ["--out", str(self.scratch / "report")]
        return ["--device", self.device, *limit, *report, *["--normalize"] * self.normalize]

    def options(self) -> Options:
        return Options(device=self.device, memory_limit=self.memory_limit)

    def limits(self) -> tuple[float, int]:
        """Return the seconds and the bytes at which pyAgrum is stopped."""
        return self.time_limit, budget(self.memory_limit).limit


def whole_command(
    command: str, path: Path, network: Network, query: Query, setup: Setup, *flags: str
) -> Figures:
    """Time the floor, and then a command on one query with an empty and a full compile cache."""
    given = [describe(network, [finding]) for finding in query.evidence]
    arguments = [command, str(path.resolve()), f"--target={query.target.text}", *flags]
    arguments += [*(f"--given={finding}" for finding in given), *setup.flags()]
    floor = commands.floor()
    cold, warm = (commands.yodo(arguments, setup.scratch / "cache") for _ in range(2))
    return {
        "nodes": len(network.nodes),
        "target": query.target.text,
        "states": len(query.target.outcomes),
        "given": given,
        "floor": floor.seconds,
        "floor_memory": floor.memory,
        "command_cold": cold.seconds,
        "command_warm": warm.seconds,
        "peak_memory": cold.memory,
    }


def against_pyagrum(theirs: Figures, posterior: Iterable[tuple[str, float]]) -> Figures:
    """Record what `agrum.propagate` gave, and each state on whose probability it disagrees."""
    return {
        "pyagrum": theirs.get("seconds"),
        "pyagrum_threads": theirs.get("threads"),
        "pyagrum_status": theirs["status"],
        "mismatches": [
            f"P({state}) is {ours!r}, and pyAgrum has {other!r}."
            for (state, ours), other in zip(posterior, theirs.get("posterior", ()), strict=False)
            if not abs(ours - other) <= 1e-9
        ],
    }


def measure_network(name: str, path: Path, setup: Setup, many_states: bool = False) -> Figures:
    """Time `yodo analyze` on one query, whole and in its phases, and check its numbers."""
    read, network = timed(lambda: load(path, normalize=setup.normalize))
    query = seeded_query(network, setup.findings, many_states)
    whole = whole_command("analyze", path, network, query, setup)
    with _empty_cache(setup.scratch / "unused-cache"):
        result, phases = _phases(network, query, setup)
        autodiff, _ = fastest(lambda: _analyze(network, query, setup).parameters)
    parameters = tables_of(network).parameters
    rows = parameters.row_id, parameters.row_length == 2
    record = {
        "name": name,
        **whole,
        "arcs": sum(len(node.parents) for node in network.nodes),
        "parameters": len(result.parameters),
        "width": _width(network),
        "probability": result.probability,
        "read": read,
        **phases,
        "autodiff": autodiff,
        "top_pairs": fastest(lambda: top_groups_table(result.parameters, *rows, 20, 2))[0],
    }
    return record | _comparisons(network, query, result, autodiff, setup)


def _analyze(network: Network, query: Query, setup: Setup) -> Result:
    return run_study(OneWay, setup.options(), Batch.of(network, query))


def _phases(network: Network, query: Query, setup: Setup) -> tuple[Result, dict[str, float]]:
    """Time the phases one after the other. The command overlaps compiling with running."""
    from yodo_cli.engine.device import find_device

    find_device(setup.device)
    resources = Resources(setup.device, setup.memory_limit)
    planning, inference = timed(lambda: plan_query(network, query, resources))
    compiling, _ = timed(lambda: inference.evaluator.compile(wait=True))
    study = planned(OneWay, Batch.of(network, query), setup.options())
    running, _ = timed(lambda: run_cases(study, lambda *piece: None, Silent(), None))
    result = _analyze(network, query, setup)
    writing, _ = timed(lambda: result.save(setup.scratch / "report"))
    return result, {"plan": planning, "compile": compiling, "run": running, "write": writing}


@contextmanager
def _empty_cache(folder: Path) -> Iterator[None]:
    from yodo_cli.engine.compiler import forget

    before = os.environ.get("YODO_CACHE_DIR")
    os.environ["YODO_CACHE_DIR"] = str(folder)
    forget()
    try:
        yield
    finally:
        del os.environ["YODO_CACHE_DIR"]
        if before is not None:
            os.environ["YODO_CACHE_DIR"] = before


def _width(network: Network) -> int | None:
    """Find the width of the whole network under min-fill, before a query prunes it."""
    tables = tables_of(network)
    families = [(*parents, v) for v, parents in enumerate(tables.parents) if tables.sizes[v]]
    # A tree sums a variable out where two tensors meet, so a leaf needs a second one.
    families += [(variable,) for variable in sorted(set().union(*families))]
    try:
        return min_fill_tree(families, families[0][-1], tables.cards, [1] * len(tables.cards)).width
    except TooWideError:
        return None


def _comparisons(
    network: Network, query: Query, result: Result, autodiff: float, setup: Setup
) -> Figures:
    from yodo_cli.bench.differences import finite_differences

    record = against_pyagrum(
        agrum.propagate(network, query, *setup.limits()), result.posterior.items()
    )
    record |= dict.fromkeys(["finite_differences", "speedup", "derivative_error"])
    record["parameters_checked"] = 0
    try:
        found = finite_differences(network, query, result, setup.memory_limit)
    except ResourceError:
        return record
    record["mismatches"] += found.mismatches
    record |= {"parameters_checked": found.sample, "derivative_error": found.error}
    if found.sample:
        record |= {"finite_differences": found.seconds, "speedup": found.seconds / autodiff}
    return record


def measure_batch(
    name: str, path: Path, count: int, setup: Setup, many_states: bool = False
) -> Figures:
    """Time the warm command on a case file, and pyAgrum on its first few cases."""
    network, file = load(path, normalize=setup.normalize), setup.scratch / "cases.csv"
    target = seeded_query(network, "leaves", many_states).target
    arguments = ["analyze", str(path.resolve()), f"--target={target.text}", f"--cases={file}"]
    floor = commands.floor()
    for size in (min(count, _WARM_UP), count):
        write_cases(network, cases := sampled_cases(network, size), file)
        warm = commands.yodo([*arguments, *setup.flags()], setup.scratch / "cache")
    cards, sample = tables_of(network).cards, []
    for case in range(min(count, _SAMPLE if count < 1000 else _SAMPLE_OF_MANY)):
        seen = ((at, int(states[case])) for at, states in cases.items() if states[case] >= 0)
        sample.append(Query(target, tuple(Finding(at, certain(s, cards[at])) for at, s in seen)))
    theirs = agrum.propagate(network, sample[0], *setup.limits(), more=sample[1:])
    with open_parts(setup.scratch / "report") as parts:
        first = next(parts[ANALYSIS].pieces("posteriors")).slice(0, len(target.outcomes))
    posterior = [(line["state"], line["probability"]) for line in first.to_pylist()]
    return {
        "name": name,
        "nodes": len(network.nodes),
        "parameters": len(tables_of(network).parameters),
        "target": target.text,
        "states": len(target.outcomes),
        "cases": count,
        "floor": floor.seconds,
        "floor_memory": floor.memory,
        "command_warm": warm.seconds,
        "peak_memory": warm.memory,
        **against_pyagrum(theirs, posterior),
        "pyagrum_cases": len(sample),
        "pyagrum_extrapolated": theirs["seconds"] * count if "seconds" in theirs else None,
    }
