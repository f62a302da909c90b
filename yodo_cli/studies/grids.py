"""What `explain` finds, whatever it explains: small tables, and a grid that comes in pieces."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import pyarrow as pa

from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import Network
from yodo_cli.report.directory import Staging
from yodo_cli.report.keys import label
from yodo_cli.report.manifest import Manifest, source_of
from yodo_cli.report.registry import GRID
from yodo_cli.spelling import option

PIECE_CELLS = 2**19
_MOST_CELLS = 30_000_000


@dataclass(frozen=True, eq=False)
class Explained(ABC):
    """How one answer depends on one parameter, or on two."""

    network: Network
    settings: Manifest
    """The options that shaped the numbers, such as `covariation`."""
    axes: Sequence[Floats]
    """The grid's values of each parameter."""
    windows: Sequence[tuple[float, float]]
    """The range of each parameter that is worth drawing."""
    tables: dict[str, pa.Table]
    """`function`, `queries`, `parameters` and `flips`."""
    width: int
    """About the number of the grid's columns."""

    @abstractmethod
    def lines(self, *values: Floats) -> pa.Table:
        """Build the grid's lines for some values on each axis. The second changes fastest."""

    @property
    def points(self) -> int:
        return math.prod(map(len, self.axes))

    def grid(self) -> Iterator[pa.Table]:
        """Evaluate the grid, a piece at a time."""
        most = max(PIECE_CELLS // self.width, 1)
        steps = [max(most // (self.points // len(self.axes[0])), 1), most]
        pieces = [
            [axis[start : start + step] for start in range(0, len(axis), step)]
            for axis, step in zip(self.axes, steps, strict=False)
        ]
        return (self.lines(*values) for values in product(*pieces))

    def check_size(self) -> None:
        """Refuse a grid that would take minutes to write out."""
        if self.points * self.width > _MOST_CELLS:
            raise ResourceError(
                f"A grid of {self.points:,} points with a column for each of {self.width - 5:,} "
                f"states has over {_MOST_CELLS:,} cells, the most that yodo writes. Lower "
                f"{option('points')}."
            )

    def publish(self, staging: Staging, name: str, format: str, notices: Sequence[str]) -> None:
        """Write the grid to a report directory, and say in the manifest what it is a grid of."""
        with staging.writer(name, next(self.grid()).schema, format) as writer:
            for piece in self.grid():
                writer.write(piece)
        asked = self.tables["queries"].select(["target", "target_state", "given", "threshold"])
        options = self.settings | {
            "format": format,
            "normalize": False,
            **self.network.read_options,
        }
        labels = [label(line) for line in self.tables["parameters"].to_pylist()]
        fields = {"network": source_of(self.network), "options": options, **asked.to_pylist()[0]}
        staging.publish(GRID, fields | {"parameters": labels, "notices": list(notices)})


def round_step(least: float) -> float:
    """Round up to 1, 2, 2.5 or 5 times a power of ten."""
    power = math.floor(math.log10(least))
    return next(step for each in (1, 2, 2.5, 5, 10) if (step := float(f"{each}e{power}")) >= least)
