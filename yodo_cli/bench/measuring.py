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
from yodo_cli.bench.workloads import case_evidence, sampled_cases, seeded_query, write_cases
from yodo_cli.engine.budget import budget
from yodo_cli.engine.inference import Resources, plan_query
from yodo_cli.engine.minfill import TooWideError, min_fill_tree
from yodo_cli.errors import ResourceError
from yodo_cli.formats.loading import load
from yodo_cli.inputs.batch import Batch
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
_TOP_COUNT, _GROUP_SIZE = 20, 2
"""The search for groups that is timed: the top 20 pairs."""
_WARM_UP_CASES = 10_000
"""A file of this many cases compiles the programs that any larger file uses."""
_PYAGRUM_CASES, _PYAGRUM_CASES_OF_MANY = 3, 20
"""The cases on which pyAgrum is timed: in a file with under 1,000, and in a larger one."""


@dataclass(frozen=True)
class Setup:
    """The settings of a benchmark run."""

    scratch: Path
    """A folder for reports, case files and compile caches."""
    findings: str = "one"
    """The value of `--findings`: each query observes `one` node, or all the `leaves`."""
    normalize: bool = False
    device: Device = "auto"
    memory_limit: int | str | None = None
    time_limit: float = 10.0
    """For pyAgrum."""

    def flags(self) -> list[str]:
        """Return the flags that pass these settings to a command."""
        flags = ["--device", self.device]
        if self.memory_limit:
            flags += ["--memory-limit", str(self.memory_limit)]
        flags += ["--out", str(self.scratch / "report")]
        if self.normalize:
            flags.append("--normalize")
        return flags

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
    cold = commands.yodo(arguments, setup.scratch / "cache")
    warm = commands.yodo(arguments, setup.scratch / "cache")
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


def against_pyagrum(propagation: Figures, posterior: Iterable[tuple[str, float]]) -> Figures:
    """Record what `agrum.propagate` gave, and each state on whose probability it disagrees."""
    return {
        "pyagrum": propagation.get("seconds"),
        "pyagrum_threads": propagation.get("threads"),
        "pyagrum_status": propagation["status"],
        "mismatches": [
            f"P({state}) is {probability!r}, and pyAgrum has {expected!r}."
            for (state, probability), expected in zip(
                posterior, propagation.get("posterior", ()), strict=False
            )
            if not abs(probability - expected) <= 1e-9
        ],
    }


def measure_network(name: str, path: Path, setup: Setup, many_states: bool = False) -> Figures:
    """Time `yodo analyze` on one query, whole and in its phases, and check its numbers."""
    read, network = timed(lambda: load(path, normalize=setup.normalize))
    query = seeded_query(network, setup.findings, many_states)
    command_figures = whole_command("analyze", path, network, query, setup)
    with _empty_cache(setup.scratch / "unused-cache"):
        result, phases = _phases(network, query, setup)
        autodiff, _ = fastest(lambda: _analyze(network, query, setup).parameters)
    parameters = tables_of(network).parameters
    top_pairs, _ = fastest(
        lambda: top_groups_table(
            result.parameters, parameters.row_id, parameters.two_state, _TOP_COUNT, _GROUP_SIZE
        )
    )
    record = {
        "name": name,
        **command_figures,
        "arcs": sum(len(node.parents) for node in network.nodes),
        "parameters": len(result.parameters),
        "width": _width(network),
        "probability": result.probability,
        "read": read,
        **phases,
        "autodiff": autodiff,
        "top_pairs": top_pairs,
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
    """Use an empty compile cache, both on disk and in memory."""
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
    """Bound the treewidth of the whole network under min-fill, before a query prunes it."""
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
    """Time pyAgrum and finite differences on the same query, and check the result against both."""
    from yodo_cli.bench.differences import finite_differences

    record = against_pyagrum(
        agrum.propagate(network, query, *setup.limits()), result.posterior.items()
    )
    record |= dict.fromkeys(["finite_differences", "speedup", "derivative_error"])
    record["parameters_checked"] = 0
    try:
        differences = finite_differences(network, query, result, setup.memory_limit)
    except ResourceError:
        return record
    record["mismatches"] += differences.mismatches
    record |= {"parameters_checked": differences.sample, "derivative_error": differences.error}
    if differences.sample:
        record |= {
            "finite_differences": differences.seconds,
            "speedup": differences.seconds / autodiff,
        }
    return record


def measure_batch(
    name: str, path: Path, count: int, setup: Setup, many_states: bool = False
) -> Figures:
    """Time the warm command on a case file, and pyAgrum on its first few cases."""
    network = load(path, normalize=setup.normalize)
    file = setup.scratch / "cases.csv"
    target = seeded_query(network, "leaves", many_states).target
    arguments = ["analyze", str(path.resolve()), f"--target={target.text}", f"--cases={file}"]
    floor = commands.floor()
    for size in (min(count, _WARM_UP_CASES), count):
        cases = sampled_cases(network, size)
        write_cases(network, cases, file)
        warm = commands.yodo([*arguments, *setup.flags()], setup.scratch / "cache")
    sample_size = min(count, _PYAGRUM_CASES if count < 1000 else _PYAGRUM_CASES_OF_MANY)
    sample = [Query(target, case_evidence(network, cases, case)) for case in range(sample_size)]
    propagation = agrum.propagate(network, sample[0], *setup.limits(), more_queries=sample[1:])
    with open_parts(setup.scratch / "report") as parts:
        first = next(parts[ANALYSIS].pieces("posteriors")).slice(0, len(target.outcomes))
    posterior = [(row["state"], row["probability"]) for row in first.to_pylist()]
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
        **against_pyagrum(propagation, posterior),
        "pyagrum_cases": len(sample),
        "pyagrum_extrapolated": propagation["seconds"] * count
        if "seconds" in propagation
        else None,
    }
