"""What `explain` computes for any target: small tables, and a grid that comes in pieces."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import pyarrow as pa

from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import Network
from yodo_cli.report.explanations import ExplainResult, ExplanationTables, PlotSize, Window
from yodo_cli.report.keys import label
from yodo_cli.report.manifest import Manifest, source_of
from yodo_cli.spelling import option

PIECE_CELLS = 2**19
_MOST_CELLS = 30_000_000
_COMMON_COLUMNS = 5
"""About how many columns a grid has besides those of the target's states."""


@dataclass(frozen=True, eq=False)
class ExplainedQuery(ABC):
    """How one answer depends on one parameter, or on two."""

    network: Network
    settings: Manifest
    """The options that shaped the numbers, such as `covariation`."""
    axes: Sequence[Floats]
    """The grid's values of each parameter."""
    windows: Sequence[Window]
    """The range of each parameter to plot."""
    tables: ExplanationTables
    outcomes: int
    """The number of the target's outcomes, each of which may have a column in the grid."""

    @abstractmethod
    def grid_rows(self, *values: Floats) -> pa.Table:
        """Build the grid's rows for some values on each axis. The second axis changes fastest."""

    @abstractmethod
    def sampled(self, size: PlotSize) -> ExplainResult:
        """Evaluate all that the terminal view shows, for a plot of this size."""

    @property
    def points(self) -> int:
        return math.prod(map(len, self.axes))

    @property
    def cells(self) -> int:
        """Estimate the size of the whole grid."""
        return self.points * (self.outcomes + _COMMON_COLUMNS)

    def grid(self) -> Iterator[pa.Table]:
        """Evaluate the grid, a piece at a time."""
        piece_points = max(PIECE_CELLS // (self.outcomes + _COMMON_COLUMNS), 1)
        points_per_first_value = self.points // len(self.axes[0])
        steps = [max(piece_points // points_per_first_value, 1), piece_points]
        slices = [
            [axis[start : start + step] for start in range(0, len(axis), step)]
            for axis, step in zip(self.axes, steps, strict=False)
        ]
        return (self.grid_rows(*values) for values in product(*slices))

    def check_size(self) -> None:
        """Refuse a grid that would take minutes to write out."""
        if self.cells > _MOST_CELLS:
            raise ResourceError(
                f"A grid of {self.points:,} points with a column for each of {self.outcomes:,} "
                f"states has over {_MOST_CELLS:,} cells, the most that yodo writes. Lower "
                f"{option('points')}."
            )

    def manifest(self, format: str, notices: Sequence[str]) -> Manifest:
        """Describe the query and the parameters of the grid."""
        query = self.tables.queries.select(["target", "target_state", "given", "threshold"])
        return {
            "network": source_of(self.network),
            "options": {
                **self.settings,
                "format": format,
                "normalize": False,
                **self.network.read_options,
            },
            **query.to_pylist()[0],
            "parameters": [label(row) for row in self.tables.parameters.to_pylist()],
            "notices": list(notices),
        }
