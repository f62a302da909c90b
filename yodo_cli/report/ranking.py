"""Rank the rows of any report table as it streams by, from memory or from a stored report."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import rank_order, top_positions
from yodo_cli.errors import ReportError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.report.columns import Row, take, to_codes, to_floats, to_integers
from yodo_cli.report.measures import Measure
from yodo_cli.report.rows import combinations


def rows_of(rows: pa.Table, state_counts: Mapping[str, int]) -> tuple[Ints, Bools]:
    """Give each parameter a number for its CPT row, and say whether that row has two states."""
    node, names = to_codes(rows["node"])
    if unknown := [name for name in names if name not in state_counts]:
        raise ReportError(
            f"The report names a node {unknown[0]} that its manifest lacks. Make the report again."
        )
    two_state = np.array([state_counts[name] == 2 for name in names], bool)
    return to_integers(rows["row"]) * len(names) + node, two_state[node]


Scores = Callable[[pa.Table], Floats]
"""Scores each row for `analysis.ranking`: lowest first, and NaN for one that is not ranked."""


@dataclass(eq=False)
class TopRows:
    """The first rows of a table that comes in pieces. It holds no more than `count`."""

    scores: Scores
    count: int
    groups: Callable[[pa.Table], Ints] | None = None
    """Numbers each row's group. Only the best row of a group is ranked."""
    preferred: Callable[[pa.Table], Bools] | None = None
    """Marks the rows that stand for their group where they tie with its best."""
    table: pa.Table | None = None

    def add(self, piece: pa.Table) -> None:
        best = self._best(piece)
        if self.table is not None:
            best = self._best(pa.concat_tables([self.table, best]))
        self.table = best

    def of(self, pieces: Iterable[pa.Table]) -> list[Row]:
        """Add all of these pieces, and give the rows."""
        for piece in pieces:
            self.add(piece)
        return self.rows

    @property
    def rows(self) -> list[Row]:
        return [] if self.table is None else self.table.to_pylist()

    def _best(self, rows: pa.Table) -> pa.Table:
        def at_positions(function: Callable[[pa.Table], Any] | None) -> Any:
            if function is None:
                return None
            return lambda positions: function(take(rows, positions))

        groups = at_positions(self.groups)
        preferred = at_positions(self.preferred)
        return take(rows, top_positions(self.scores(rows), self.count, groups, preferred))


def by(measure: Measure) -> Scores:
    """Score rows by the column of a measure."""
    return lambda rows: measure.scores(to_floats(rows[measure.column]))


def by_columns(*columns: str) -> Scores:
    """Score rows by one column, and those that tie by the next. `-name` ranks largest first.

    Null ranks last.
    """

    def scores(rows: pa.Table) -> Floats:
        keys = [
            to_floats(rows[name.lstrip("-")]) * (-1 if name[0] == "-" else 1) for name in columns
        ]
        order = rank_order(*keys)
        return order.argsort().astype(np.float64)

    return scores


def top_rows(pieces: Iterable[pa.Table], measure: Measure, count: int) -> list[Row]:
    """List the first rows by a measure."""
    return TopRows(by(measure), count).of(pieces)


def in_rank_order(rows: pa.Table, measure: Measure) -> pa.Table:
    """Sort all rows by a measure: then those where it is 0, and last those where it is null."""
    values = to_floats(rows[measure.column])
    return take(rows, rank_order(-np.abs(values) if measure.largest_first else values))


def top_parameters(measure: Measure, count: int, state_counts: Mapping[str, int]) -> TopRows:
    """Rank rows of `parameters` or of their summary.

    A two-state row counts once, and its entry that raises the answer stands for it.
    """

    def degrees_of_freedom(rows: pa.Table) -> Ints:
        row, two_state = rows_of(rows, state_counts)
        return np.where(two_state, row, -1 - np.arange(len(rows)))

    def raises_answer(rows: pa.Table) -> Bools:
        if "derivative" not in rows.column_names:
            return np.zeros(len(rows), bool)
        return to_floats(rows["derivative"]) > 0

    return TopRows(by(measure), count, degrees_of_freedom, raises_answer)


def same_keys(*columns: str) -> Callable[[pa.Table], Ints]:
    """Group the rows that agree in these columns."""
    return lambda rows: combinations(rows, columns)[0]
