"""Time `yodo uncertainty` against the usual scheme, which infers again for each sample and row."""

from pathlib import Path

import numpy as np

from yodo_cli.api.result import read_report
from yodo_cli.bench import agrum
from yodo_cli.bench.measuring import Figures, Setup, against_pyagrum, whole_command
from yodo_cli.bench.workloads import seeded_query
from yodo_cli.formats.loading import load
from yodo_cli.report.columns import to_floats

_EQUIVALENT_SAMPLE_SIZE = 50


def measure_uncertainty(name: str, path: Path, setup: Setup) -> Figures:
    """Time the whole command, and extrapolate the usual scheme from one inference by pyAgrum."""
    network = load(path, normalize=setup.normalize)
    query = seeded_query(network, setup.findings)
    size_flag = f"--sample-size={_EQUIVALENT_SAMPLE_SIZE}"
    command_figures = whole_command("uncertainty", path, network, query, setup, size_flag)
    result = read_report(setup.scratch / "report")
    [row] = result.uncertainty.to_pylist()
    # Only the rows and CPTs with an effect count, so that the usual scheme wastes no inference.
    indices = int(np.count_nonzero(to_floats(result.sobol["total"])))
    inferences = row["samples"] * (indices + 1)
    propagation = agrum.propagate(network, query, *setup.limits(), target_only=True)
    usual_seconds = propagation["seconds"] * inferences if propagation["status"] == "ok" else None
    return {
        "name": name,
        **command_figures,
        "samples": row["samples"],
        "indices": indices,
        **against_pyagrum(propagation, result.posterior.items()),
        "inferences": inferences,
        "usual_scheme_extrapolated": usual_seconds,
        "speedup": None
        if usual_seconds is None
        else usual_seconds / command_figures["command_cold"],
    }
