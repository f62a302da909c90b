"""Time `yodo influence` against pyAgrum, which needs one propagation for each target state."""

from pathlib import Path

import numpy as np

from yodo_cli.api.result import Result, run_study
from yodo_cli.bench import agrum, commands
from yodo_cli.bench.measuring import Figures, Setup, whole_command
from yodo_cli.bench.workloads import seeded_query
from yodo_cli.formats.loading import load
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.evidence import Finding, certain
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.targets import Target
from yodo_cli.report.influence import top_by
from yodo_cli.studies.influence.study import Influence


def measure_influence(name: str, path: Path, setup: Setup) -> Figures:
    """Time the whole command, and its report tables for all nodes in a warm process."""
    network = load(path, normalize=setup.normalize)
    query = seeded_query(network, setup.findings)
    command_figures = whole_command("influence", path, network, query, setup)

    def run() -> tuple[Result, int]:
        result = run_study(Influence, setup.options(), Batch.of(network, query))
        return result, len(result.influence) + len(result.what_if) + len(result.findings)

    run()
    seconds, (result, row_count) = commands.fastest(run)
    return {
        "name": name,
        **command_figures,
        "lines": row_count,
        "autodiff": seconds,
        **_by_pyagrum(network, query, result, setup),
    }


def _by_pyagrum(network: Network, query: Query, result: Result, setup: Setup) -> Figures:
    """Propagate with the target in each possible state, and check the top node's diagnostics."""
    [target] = query.target.nodes
    seconds = 0.0
    mismatches: list[str] = []
    names = [row["node"] for row in top_by(result.influence, "mutual_information", 1)]
    rows = [row for row in result.what_if.to_pylist() if row["node"] in names]
    top_node = Target.of_state(network, network.index[names[0]]) if names else query.target
    for state in np.flatnonzero(list(result.posterior.values())).tolist():
        finding = Finding(target, certain(state, len(query.target.outcomes)))
        conditioned = Query(top_node, (*query.evidence, finding))
        propagation = agrum.propagate(network, conditioned, *setup.limits())
        if propagation["status"] != "ok":
            return {
                "pyagrum": None,
                "pyagrum_status": propagation["status"],
                "mismatches": mismatches,
            }
        seconds += propagation["seconds"]
        if query.target.outcomes[state] == result.most_likely:
            mismatches = [
                f"{row['node']}={row['state']} has the diagnostic {row['diagnostic']!r}, and "
                f"pyAgrum has {expected!r}."
                for row, expected in zip(rows, propagation["posterior"], strict=False)
                if not abs(row["diagnostic"] - expected) <= 1e-9
            ]
    return {"pyagrum": seconds, "pyagrum_status": "ok", "mismatches": mismatches}
