"""Time `yodo uncertainty` against the usual scheme, which infers again for each sample and row."""

from pathlib import Path

import numpy as np

from yodo_cli.api.result import read_report
from yodo_cli.bench import agrum
from yodo_cli.bench.measuring import Figures, Setup, against_pyagrum, whole_command
from yodo_cli.bench.workloads import seeded_query
from yodo_cli.formats.loading import load
from yodo_cli.report.columns import to_floats

_SAMPLE_SIZE = 50


def measure_uncertainty(name: str, path: Path, setup: Setup) -> Figures:
    """Time the whole command, and extrapolate the usual scheme from one inference by pyAgrum."""
    network = load(path, normalize=setup.normalize)
    query = seeded_query(network, setup.findings)
    size = f"--sample-size={_SAMPLE_SIZE}"
    whole = whole_command("uncertainty", path, network, query, setup, size)
    result = read_report(setup.scratch / "report")
    [line] = result.uncertainty.to_pylist()
    # Only the rows and tables with an effect count, so that the usual scheme wastes no inference.
    indices = int(np.count_nonzero(to_floats(result.sobol["total"])))
    inferences = line["samples"] * (indices + 1)
    theirs = agrum.propagate(network, query, *setup.limits(), target_only=True)
    usual = theirs["seconds"] * inferences if theirs["status"] == "ok" else None
    return {
        "name": name,
        **whole,
        "samples": line["samples"],
        "indices": indices,
        **against_pyagrum(theirs, result.posterior.items()),
        "inferences": inferences,
        "usual_scheme_extrapolated": usual,
        "speedup": usual and usual / whole["command_cold"],
    }
