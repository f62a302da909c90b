"""Plan a series: which cases differ, one program for them all, and the chunks that they run in."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from yodo_cli.engine import costs
from yodo_cli.engine.evaluator import Workload
from yodo_cli.engine.inference import Inference, Resources, plan_query
from yodo_cli.engine.plan import Plan
from yodo_cli.errors import ResourceError
from yodo_cli.inputs.cases import UNOBSERVED, States
from yodo_cli.inputs.series import Column, Series, with_codes
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query, query_tables
from yodo_cli.model.relevance import ancestors
from yodo_cli.report.tables import STORED_PAIRS
from yodo_cli.studies.gates import Gate

CHUNK_LINES = 2**16
"""Of all tables together. It bounds the memory of the results on their way to disk."""
_CHUNK_SECONDS = 5.0
_SIDE_BY_SIDE = 64
_WORTH_SHARING = 0.5
"""Seconds. Longer work is split in at least two chunks."""
_MOST_FUSED, _WORTH_FUSING = 6, 3e7
"""The most gradients for a compiled program, and the fewest numbers in all the cases' gradients."""


@dataclass(frozen=True, eq=False)
class SeriesPlan:
    """All that a thread, or a worker on another machine, needs to run any chunk of a series."""

    query: Query
    """With every finding that is the same in all cases."""
    columns: tuple[Column, ...]
    inference: Inference
    alone: bool
    """Each case gets a plan of its own, and `inference` is only a sample of those."""
    selected: Ints
    spread: float
    keep: int | None
    """None keeps every parameter."""
    sort: str
    gates: tuple[Gate, ...]
    """Those on the parameters."""
    whole: bool
    """Every measure of every selected parameter is worked out."""
    fused: bool = False
    """A compiled program turns the gradients into lines and regions."""
    searched: int = sys.maxsize
    """For how many of the parameters that stand in several tables each case searches the curve."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some of a series' distinct cases."""

    codes: States
    copies: Ints
    """How many of the series' cases each stands for."""
    weights: Floats
    """How much those count in a mean."""

    def __getitem__(self, cases: slice) -> "Chunk":
        return Chunk(self.codes[cases], self.copies[cases], self.weights[cases])


@dataclass(frozen=True, eq=False)
class Schedule:
    """A series' distinct cases, and how they will be run."""

    series: Series
    plan: SeriesPlan | None
    """None if no case can be run."""
    distinct: States
    which: Ints
    """For each case its line in `distinct`, or -1 if it cannot be run."""
    chunk_size: int = 1
    threads: int = 1
    memory: int = 0
    """Of the whole process, as predicted."""

    @cached_property
    def copies(self) -> Ints:
        return np.bincount(self.which + 1, minlength=len(self.distinct) + 1)[1:]

    @property
    def seconds(self) -> float:
        """Predict the time of the contractions, of the measures after them, and of writing."""
        own = self.plan
        assert own is not None
        plan, count = own.inference.evaluator.plan, len(self.distinct)
        each = (
            plan.seconds / plan.columns
            + _after_contracting(plan)
            + costs.PLAN_SECONDS_PER_CASE * own.alone
        )
        each += costs.MEASURED_PARAMETER_SECONDS * _measured(
            own.selected, own.keep, own.sort, own.gates
        )
        threads = min(self.threads, -(-count // self.chunk_size))
        lines = _lines(own.inference.network, own.selected, own.keep) + len(self.series.columns)
        writing = costs.ROW_SECONDS * lines * len(self.which)
        return count * each / (1 + costs.FURTHER_THREAD_GAIN * (threads - 1)) + writing

    def chunks(self) -> Iterator[Chunk]:
        weights = np.bincount(self.which + 1, self.series.case_weights, len(self.distinct) + 1)[1:]
        whole, size = Chunk(self.distinct, self.copies, weights.astype(np.float64)), self.chunk_size
        return (whole[start : start + size] for start in range(0, len(self.distinct), size))


def schedule(
    network: Network,
    series: Series,
    resources: Resources,
    selected: Ints,
    spread: float,
    keep: int | None,
    sort: str,
    gates: tuple[Gate, ...],
    single: bool,
) -> Schedule:
    """Plan a series. This needs no JAX, and raises `ResourceError` if it does not fit."""
    distinct, which = series.distinct()
    if not len(distinct):
        return Schedule(series, None, distinct, which)
    same = (distinct == distinct[0]).all(axis=0)
    query = with_codes(series.query, list(compress(series.columns, same)), distinct[0, same])
    varying = ~same & _informative(network, query, series.columns)
    distinct, columns = distinct[:, varying], tuple(compress(series.columns, varying))
    inference, alone = _plan(network, query, columns, distinct, resources)
    size = _power_of_two(CHUNK_LINES / _lines(network, selected, keep))
    # The plan's own estimate of its time would tie the chunks to the memory limit.
    plan = inference.evaluator.plan
    seconds = (
        2e-9 * plan.work * plan.gradients
        + _after_contracting(plan)
        + costs.PLAN_SECONDS_PER_CASE * alone
    )
    size = min(size, _power_of_two(max(_CHUNK_SECONDS / (seconds + 1e-6), 1 if alone else 4)))
    if seconds * len(distinct) > _WORTH_SHARING:
        size = min(size, _power_of_two(max(len(distinct) * 2 // 3, 4)))
    threads, memory = 1, inference.evaluator.memory
    if not (alone or single):
        measured = _measured(selected, keep, sort, gates)
        inference, threads, memory = _widened(inference, min(size, len(distinct)), measured)
    how = (selected, spread, keep, sort, gates, single or keep is None)
    own = SeriesPlan(query, columns, inference, alone, *how, _repays_fusing(inference, distinct))
    return Schedule(series, own, distinct, which, size, threads, memory)


def _informative(network: Network, query: Query, columns: Sequence[Column]) -> Bools:
    """Mark all columns but those of a node with one state, or of a decision that no table reads."""
    if not columns:
        return np.empty(0, bool)
    tables, target = query_tables(network, query)
    chance = [column.node for column in columns if tables.sizes[column.node]]
    read = ancestors(tables, [target, *(finding.node for finding in query.findings), *chance])
    return np.array([column.states > 1 and column.node in read for column in columns])


def _repays_fusing(inference: Inference, cases: States) -> bool:
    """Tell whether to compile the arithmetic after the gradients, which takes about a second.

    A program cannot leave out rows and rivals as NumPy does. That wins on a large network, where
    few cases run side by side, and under a target with many states.
    """
    plan, parameters = inference.evaluator.plan, inference.reduced.tables.parameters
    return (
        plan.columns >= _SIDE_BY_SIDE // 2
        and plan.states > 1
        and plan.gradients <= _MOST_FUSED
        and plan.graph.gradient_size * plan.gradients * len(cases) >= _WORTH_FUSING
        and parameters.degree.max(initial=1) == 1
    )


def _after_contracting(plan: Plan) -> float:
    """Predict the seconds that one case takes from its gradients to its digest."""
    return plan.graph.gradient_size * (
        costs.DIFFERENTIATED_ENTRY_SECONDS + costs.GRADIENT_ENTRY_SECONDS * plan.gradients
    )


def _lines(network: Network, selected: Ints, keep: int | None) -> int:
    """Count the lines of one case in the tables of parameters, nodes and pairs."""
    kept = len(selected) if keep is None else min(keep, len(selected))
    return kept + len(network.nodes) + STORED_PAIRS


def _measured(selected: Ints, keep: int | None, sort: str, gates: tuple[Gate, ...]) -> int:
    """Count the parameters of a case that may need all their measures."""
    return len(selected) * bool(keep is None or gates or sort not in ("sensitivity", "flip"))


def _plan(
    network: Network, query: Query, columns: tuple[Column, ...], cases: States, resources: Resources
) -> tuple[Inference, bool]:
    """Make one plan that takes the columns as data, unless a plan for each case is faster.

    An observed node is cut out of the network and one that is data is not, so on a dense network
    the shared plan can be far wider than any case needs.
    """
    data = [Finding(column.node, (1.0,) * column.states) for column in columns]
    runs = -(-len(cases) // _SIDE_BY_SIDE)
    try:
        shared = plan_query(
            network, replace(query, findings=(*query.findings, *data)), resources, runs
        )
    except ResourceError:
        if not columns:
            raise
        shared = None
    if shared and (not columns or shared.evaluator.plan.seconds < 4 * costs.PLAN_SECONDS_PER_CASE):
        return shared, False
    counts = (cases > UNOBSERVED).sum(axis=1)
    samples = []
    for case in {0, len(cases) // 2, int(counts.argmax())}:
        try:
            own = with_codes(query, columns, cases[case])
            samples.append(plan_query(network, own, resources))
        except ResourceError:
            if shared is None:
                raise
            return shared, False
        if shared and shared.evaluator.plan.seconds < 4 * (
            samples[-1].evaluator.plan.seconds + costs.PLAN_SECONDS_PER_CASE
        ):
            return shared, False
    return max(samples, key=lambda sample: sample.evaluator.plan.seconds), True


def _widened(inference: Inference, cases: int, measured: int) -> tuple[Inference, int, int]:
    evaluator = inference.evaluator
    per_case = costs.DIFFERENTIATED_ENTRY_BYTES * evaluator.graph.gradient_size
    per_case += costs.MEASURED_PARAMETER_BYTES * measured
    workload = Workload(cases, per_case, sys.maxsize, costs.ROW_BYTES * CHUNK_LINES)
    evaluator = evaluator.resized(
        workload,
        evaluator.budget.reserving(
            min(costs.WRITER_BYTES, evaluator.budget.free - evaluator.plan.memory)
        ),
    )
    return replace(inference, evaluator=evaluator), evaluator.threads, evaluator.memory


def _power_of_two(most: float) -> int:
    return 1 << max(int(most), 1).bit_length() - 1
