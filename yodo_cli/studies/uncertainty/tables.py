"""Turn a query's estimate into its rows of `uncertainty`, `sobol` and `distribution`."""

from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.uncertainty.dirichlet import runs
from yodo_cli.analysis.uncertainty.sobol import Indices
from yodo_cli.analysis.uncertainty.spread import Spread
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.targets import MEAN, Target
from yodo_cli.report.columns import floats, take
from yodo_cli.report.keys import keys_of
from yodo_cli.studies.chunks import CaseRows
from yodo_cli.studies.uncertainty.sampling import Estimate
from yodo_cli.studies.uncertainty.sizes import NetworkRows


class SobolRows:
    """The layout of `sobol` for every query: each selected node's whole CPT, and then its rows."""

    def __init__(self, rows: NetworkRows, selected: Bools, sizes: Floats) -> None:
        chosen = np.flatnonzero(selected)
        firsts, lengths = runs(rows.node[chosen])
        chosen_sizes = sizes[chosen]
        # A CPT has a sample size only if its rows agree on one.
        low = np.minimum.reduceat(chosen_sizes, firsts)
        high = np.maximum.reduceat(chosen_sizes, firsts)
        self._of_node = np.full(len(rows.network.nodes), -1)
        self._of_node[rows.node[chosen[firsts]]] = firsts + np.arange(len(firsts))
        self._of_row = np.full(len(sizes), -1)
        self._of_row[chosen] = np.arange(len(chosen)) + np.arange(len(firsts)).repeat(lengths) + 1
        keys = keys_of(rows.network)
        first = rows.first[chosen]
        of_rows = np.insert(first, firsts, -1)
        self._keys = {
            "node": take(keys["node"], np.insert(first, firsts, first[firsts])),
            "row": take(keys["row"], of_rows),
            "parents": take(keys["parents"], of_rows),
            "sample_size": floats(
                np.insert(chosen_sizes, firsts, np.where(low == high, low, np.nan))
            ),
        }
        self.count = len(of_rows)

    def of_groups(self, rows: Ints, nodes: Ints) -> Ints:
        """Find the position in the layout of each sampled CPT row and node."""
        return np.concatenate([self._of_row[rows], self._of_node[nodes]])

    def keys(self, positions: Ints) -> dict[str, pa.Array]:
        """Give the columns that say what some of these rows are about."""
        return {name: take(column, positions) for name, column in self._keys.items()}

    def rows(self, estimate: Estimate) -> CaseRows:
        """Give a query's rows. What was not sampled cannot move the answer, and has 0."""
        assert estimate.groups is not None
        numbers = np.zeros((len(Indices._fields), self.count))
        numbers[:, self.of_groups(*estimate.groups)] = estimate.indices
        columns = dict(zip(Indices._fields, numbers, strict=True))
        return CaseRows.of_one(columns | {"position": np.arange(self.count)})


def interval_numbers(target: Target, estimate: Estimate, level: float) -> dict[str, Any]:
    """Give a query's row of the `uncertainty` table, as columns."""
    nominal = "expected_value" if target.kind == MEAN else "probability"
    spread = ("mean", "mean_error", "sd", "low", "high")
    numbers = {
        nominal: float(target.answer(estimate.posterior)),
        **{name: getattr(estimate.spread, name, np.nan) for name in spread},
        "level": level,
        "conclusion_holds": estimate.conclusion_holds,
        "linear_sd": estimate.linear_sd,
    }
    columns = {name: np.array([number], np.float64) for name, number in numbers.items()}
    return columns | {"samples": np.array([estimate.used])}


def distribution_rows(spread: Spread) -> CaseRows:
    return CaseRows.of_one(
        {"low": spread.edges[:-1], "high": spread.edges[1:], "share": spread.fractions}
    )
