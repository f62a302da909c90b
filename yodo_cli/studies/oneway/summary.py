"""Each parameter's worst and mean over many cases: the running tally, and the summary table."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.tables import tables_of
from yodo_cli.report import registry
from yodo_cli.report.columns import Line, floats, take, texts
from yodo_cli.report.keys import keys_of
from yodo_cli.report.ranking import ORDERS, first_lines
from yodo_cli.studies.answers import TargetAnswers

SENSITIVITY, FLIP, SORTED, FIRST_GATE = range(4)
"""The scores that are watched. Each gate on the parameters has one, from `FIRST_GATE` on."""


@dataclass(frozen=True, eq=False)
class Tally:
    """The last axis of each array is [parameter]. Those not listed have no effect in any case."""

    parameters: Ints
    total: Floats
    """Of the sensitivity values."""
    low: Floats
    high: Floats
    """The admissible region of all the cases."""
    scores: Floats
    """[watched, parameter]: the lowest, which is the worst. Infinity where there is none."""
    worst: Ints
    """[watched, parameter]: the first case that has this score."""
    offences: Ints
    """[watched, parameter]: how many cases offend a gate."""

    @classmethod
    def empty(cls, parameters: Ints, gates: int) -> "Tally":
        count, shape = len(parameters), (FIRST_GATE + gates, len(parameters))
        ends = np.zeros(count), np.ones(count)
        counts = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
        return cls(parameters, np.zeros(count), *ends, np.full(shape, np.inf), *counts)

    def over(self, parameters: Ints) -> "Tally":
        """Give the same for more parameters, which include these."""
        if len(parameters) == len(self.parameters):
            return self
        wider = Tally.empty(parameters, len(self.scores) - FIRST_GATE)
        positions = np.searchsorted(parameters, self.parameters)
        for name, values in vars(self).items():
            if name != "parameters":
                getattr(wider, name)[..., positions] = values
        return wider

    def renumbered(self, cases: Ints) -> "Tally":
        """Give each case the number that `cases` has for it."""
        return replace(self, worst=cases[self.worst])

    def __add__(self, later: "Tally") -> "Tally":
        return Tally(**{name: each.copy() for name, each in vars(self).items()}).absorb(later)

    def absorb(self, later: "Tally") -> "Tally":
        """Add another tally, in the arrays of either one."""
        if not len(self.parameters):
            return later
        own = self
        at: slice | Ints = slice(None)
        if not np.array_equal(self.parameters, later.parameters):
            listed = np.zeros(max(self.parameters[-1], later.parameters.max(initial=0)) + 1, bool)
            listed[self.parameters] = listed[later.parameters] = True
            own = self.over(np.flatnonzero(listed))
            at = np.searchsorted(own.parameters, later.parameters)
        own.total[at] += later.total
        own.low[at] = np.maximum(own.low[at], later.low)
        own.high[at] = np.minimum(own.high[at], later.high)
        own.offences[FIRST_GATE:, at] += later.offences[FIRST_GATE:]
        for watched, (scores, worst) in enumerate(zip(later.scores, later.worst, strict=True)):
            held = own.scores[watched, at]
            lines = np.flatnonzero((scores <= held) & (scores < np.inf))
            places = lines if isinstance(at, slice) else at[lines]
            worse = (scores[lines] < held[lines]) | (worst[lines] < own.worst[watched, places])
            lines, places = lines[worse], places[worse]
            own.scores[watched, places], own.worst[watched, places] = scores[lines], worst[lines]
        return own


@dataclass(frozen=True)
class Ranked:
    line: Line
    """Of the summary table."""
    parameter: int
    measure: float
    """What it is ranked by, in its worst query."""
    query: int


@dataclass(frozen=True, eq=False)
class Summary:
    """The tally of one target. Its cases are counted through the whole batch, as `ids` are."""

    of: TargetAnswers
    tally: Tally
    ids: pa.Array

    def table(self, selected: Ints) -> pa.Table:
        tally, key = self.tally.over(selected), self.of.key
        largest = 0.0 - tally.scores[SENSITIVITY].clip(max=0)
        keys, everywhere = take(keys_of(self.of.members[0].network), selected), 0 * selected
        known = np.isfinite(tally.scores[FLIP] + tally.low)
        with np.errstate(invalid="ignore"):
            mean = tally.total / self.of.weight
        columns = dict(zip(keys.column_names, keys.columns, strict=True)) | {
            **{name: take(texts([key[name]]), everywhere) for name in ("target", "target_state")},
            "threshold": take(floats([key["threshold"]]), everywhere),
            "max_sensitivity": floats(largest),
            # Rounding could lift the mean of equal numbers above them.
            "mean_sensitivity": floats(np.minimum(mean, largest)),
            "worst_query": take(self.ids, np.where(largest > 0, tally.worst[SENSITIVITY], -1)),
            "min_flip_distance": floats(np.where(known, tally.scores[FLIP], np.nan)),
            "admissible_low": floats(tally.low),
            "admissible_high": floats(tally.high),
        }
        return registry.in_schema(registry.SUMMARY, columns)

    def top(self, sort: str, count: int) -> list[Ranked]:
        """Rank the parameters by their worst case."""
        tally, parameters = self.tally, tables_of(self.of.members[0].network).parameters
        watched = {"sensitivity": SENSITIVITY, "flip": FLIP}.get(sort, SORTED)
        scores, worst = tally.scores[watched], tally.worst[watched]
        scores = np.where(scores < (0 if ORDERS[sort].largest_first else np.inf), scores, np.nan)

        def rows(at: Ints) -> tuple[Ints, Bools, Bools]:
            own = tally.parameters[at]
            return (
                parameters.row_id[own],
                parameters.two_state[own],
                np.zeros(len(at), bool),
            )

        order = first_lines(scores, rows, count)
        lines = take(self.table(tally.parameters), order).to_pylist()
        return [
            Ranked(line, int(tally.parameters[at]), abs(float(scores[at])), int(worst[at]))
            for line, at in zip(lines, order, strict=True)
        ]
