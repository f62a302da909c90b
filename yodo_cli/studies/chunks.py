"""The unit of work of every study: a chunk of distinct cases, its result, and the job to run it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.engine.evaluator import Evaluator
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import Floats, Ints, ranges, starts
from yodo_cli.model.network import Network
from yodo_cli.options import Progress
from yodo_cli.report.columns import take
from yodo_cli.studies.omissions import Omissions
from yodo_cli.studies.worst_case import WorstCase, add_worst_cases

CHUNK_ROWS = 2**16
"""The most rows of a chunk, in all tables together. It bounds the memory for results."""
CHUNK_SECONDS = 5.0
"""Roughly the most work that a stopped run loses."""

MOST_NOTES = 6

Columns = dict[str, Any]
"""NumPy or Arrow arrays of one length. Names may stand as numbers, which `Study.columns`
decodes."""


def pick(columns: Columns, positions: Ints) -> Columns:
    """Select the rows at these positions."""
    return {
        name: array[positions] if isinstance(array, np.ndarray) else take(array, positions)
        for name, array in columns.items()
    }


def concatenate(parts: Sequence[Columns]) -> Columns:
    """Join columns end to end. A part may lack Arrow columns, which are null there."""
    if len(parts) == 1:
        return parts[0]
    examples = {name: array for part in parts for name, array in part.items()}
    joined = {}
    for name, example in examples.items():
        if isinstance(example, np.ndarray):
            joined[name] = np.concatenate([part[name] for part in parts])
        else:
            arrays = [
                part[name] if name in part else pa.nulls(_length(part), example.type)
                for part in parts
            ]
            joined[name] = pa.concat_arrays(arrays)
    return joined


def _length(columns: Columns) -> int:
    return len(next(iter(columns.values())))


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some distinct cases of a series. The arrays have the axis [case]."""

    cases: Series
    """Their evidence. They have no ids."""
    queries: Ints
    """The number of the first query that each stands for, in rising order."""
    copies: Ints
    """How many queries each stands for."""
    weights: Floats
    """The total weight of those queries in a mean over the batch."""

    def __len__(self) -> int:
        return len(self.queries)

    def __getitem__(self, selection: slice) -> "Chunk":
        codes = self.cases.codes[selection]
        cases = Series(self.cases.query, [""] * len(codes), self.cases.columns, codes)
        return Chunk(
            cases, self.queries[selection], self.copies[selection], self.weights[selection]
        )

    def split(self, size: int) -> Iterator["Chunk"]:
        return (self[start : start + size] for start in range(0, len(self), size))


@dataclass(frozen=True, eq=False)
class CaseRows:
    """One table's rows for some cases, a case at a time, without the column `query`."""

    counts: Ints
    """[case]: the number of rows."""
    columns: Columns

    @classmethod
    def of_one(cls, columns: Columns) -> "CaseRows":
        return cls(np.array([_length(columns)]), columns)

    @classmethod
    def none(cls, cases: int) -> "CaseRows":
        return cls(np.zeros(cases, np.int64), {})

    @classmethod
    def join(cls, parts: Sequence["CaseRows"]) -> "CaseRows":
        filled = [part.columns for part in parts if part.columns]
        return cls(np.concatenate([part.counts for part in parts]), concatenate(filled))

    def positions(self, cases: Ints) -> Ints:
        """List the rows of these cases. A case may come more than once."""
        return ranges(starts(self.counts)[cases], self.counts[cases])

    def take(self, cases: Ints) -> "CaseRows":
        return CaseRows(self.counts[cases], pick(self.columns, self.positions(cases)))


@dataclass(frozen=True, eq=False)
class ChunkResult:
    """All that a report keeps of a chunk."""

    answers: Columns
    """On [case], as `Answers` describes them."""
    rows: Mapping[str, CaseRows | Callable[[], CaseRows]] = field(default_factory=dict)
    """By table. A single query may give a function, which is called only if the table is read."""
    worst: dict[str, WorstCase] = field(default_factory=dict)
    """By column for the summary, and by a gate's text for a gate on rows that are not all kept."""
    omissions: Omissions = field(default_factory=Omissions)
    notes: dict[str, Any] = field(default_factory=dict)
    """Anything else for the manifest, as JSON can hold it. The first `MOST_NOTES` are kept."""

    def __len__(self) -> int:
        return _length(self.answers)

    def rows_of(self, table: str) -> CaseRows:
        rows = self.rows.get(table) or CaseRows.none(len(self))
        return rows() if callable(rows) else rows

    @classmethod
    def join(cls, results: Iterable["ChunkResult"]) -> "ChunkResult":
        """Join the results of consecutive cases. Each is released before the next is computed."""
        answers: list[Columns] = []
        rows: list[dict[str, CaseRows]] = []
        totals = cls({})
        for result in results:
            answers.append(result.answers)
            rows.append({table: result.rows_of(table) for table in result.rows})
            totals.absorb_totals(result)
            del result
        no_rows = [CaseRows.none(_length(part)) for part in answers]
        joined = {}
        for table in dict.fromkeys(table for part in rows for table in part):
            parts = [part.get(table, empty) for part, empty in zip(rows, no_rows, strict=True)]
            joined[table] = CaseRows.join(parts)
        return replace(totals, answers=concatenate(answers), rows=joined)

    def absorb_totals(self, later: "ChunkResult") -> None:
        """Add a later result's worst cases, omissions and notes to this one's."""
        add_worst_cases(self.worst, later.worst)
        self.omissions.absorb(later.omissions)
        for name, note in later.notes.items():
            if len(self.notes) < MOST_NOTES:
                self.notes.setdefault(name, note)


class Job(ABC):
    """How a study answers the cases of one series.

    Constructing one plans the work, needs no JAX, and raises `ResourceError` if it does not fit. It
    is pickled for a cluster's workers, and as many as `threads` may run chunks on it at once.
    """

    chunk_size: int = 1
    """It must not depend on the machine, so that a run can be resumed under another limit."""
    threads: int = 1

    @abstractmethod
    def plans(self, name: str, cases: Chunk) -> list[dict[str, Any]]:
        """Describe the work on all these cases for `--dry-run`, as `describe_plan` does."""

    @abstractmethod
    def run(self, chunk: Chunk, progress: Progress | None = None) -> ChunkResult:
        """Answer some cases."""

    def fingerprint(self) -> Sequence[object]:
        """List what the results depend on, besides the network, the queries and the options."""
        return ()

    def plan_notices(self, series: Series) -> list[str]:
        """Give further notices for `--dry-run`, such as what will be left out."""
        return []


def chunk_size(rows: float, seconds: float, least: int = 1) -> int:
    """Choose the cases in a chunk, as a power of two, from the rows and the seconds of one."""
    most = min(CHUNK_ROWS / max(rows, 1), max(CHUNK_SECONDS / (seconds + 1e-6), least))
    return power_of_two(most)


def power_of_two(most: float) -> int:
    """Round down to a power of two, but to no less than 1."""
    return 1 << (max(int(most), 1).bit_length() - 1)


def describe_plan(
    name: str, network: Network, evaluator: Evaluator, connected: Collection[int] | None = None
) -> dict[str, Any]:
    """Give a plan's figures, as `--dry-run --json` prints them.

    `connected` are the variables that are not d-separated from the target: by default, all.
    """
    plan = evaluator.plan
    nodes = range(len(network.nodes))
    variables = {variable for family in plan.graph.families for variable in family}
    kept = [node for node in nodes if node in variables and network.nodes[node].table is not None]
    return {
        "query": name,
        "tables": len(nodes),
        "tables_kept": len(kept),
        "tables_connected": len(kept if connected is None else set(connected) & set(nodes)),
        "steps": len(plan.tree.path),
        "width": plan.tree.width,
        "work": plan.work,
        "slices": plan.slices,
        "seconds": plan.seconds,
        "memory": evaluator.memory,
        "memory_limit": evaluator.budget.limit,
    }
