"""Boil a pass down to what the report keeps: a few lines for each case, and a tally."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from yodo_cli.analysis.lines import Rows
from yodo_cli.analysis.measures import Measures, measure
from yodo_cli.analysis.regions import OPEN, locate
from yodo_cli.analysis.sensitivity import Sensitivities
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.tables import tables_of
from yodo_cli.report.ranking import ORDERS
from yodo_cli.report.tables import STORED_PAIRS
from yodo_cli.studies.oneway import tops
from yodo_cli.studies.oneway.planning import Chunk, SeriesPlan
from yodo_cli.studies.oneway.summary import FIRST_GATE, FLIP, SENSITIVITY, SORTED, Tally

Arrays = dict[str, NDArray[Any]]
_BY_CASE = ("answers", "kept", "pairs", "nodes", "gates")


@dataclass(frozen=True, eq=False)
class Digest:
    """The first axis of every array, except in the tally, is [case].

    The numbers of a case that is not `answers["ok"]` mean nothing, and are not in the tally.
    """

    answers: Arrays
    kept: Arrays
    pairs: Arrays
    nodes: Arrays
    gates: Arrays
    tally: Tally


def combined(digests: Iterable[Digest], tally: Tally) -> Digest:
    """Join the digests of consecutive cases, and add their tallies to an empty one as they come."""
    parts: dict[str, list[Arrays]] = {name: [] for name in _BY_CASE}
    first = 0
    for digest in digests:
        cases = np.arange(first, first := first + len(digest.answers["ok"]))
        tally = tally.absorb(digest.tally.renumbered(cases))
        for name, own in parts.items():
            own.append(getattr(digest, name))
    return Digest(**{name: _joined(own) for name, own in parts.items()}, tally=tally)


def _joined(parts: list[Arrays]) -> Arrays:
    if len(parts) == 1:
        return parts[0]
    return {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}


class _Grid:
    """Any measure of some parameters in the first `count` cases, on [parameter, case]."""

    def __init__(self, found: Sensitivities, plan: SeriesPlan, parameters: Ints, count: int):
        self.parameters, self._plan, self._count = parameters, plan, count
        self._found: Sensitivities | None = found
        self._columns: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        if name not in self._columns:
            self._columns[name] = self._column(name)
        return self._columns[name]

    def _column(self, name: str) -> Floats:
        found, tables = self._found, tables_of(self._plan.inference.network)
        if name == "value":
            values = tables.values[tables.parameters.entry[self.parameters]]
            return values[:, None].repeat(self._count, axis=1)
        if found is None:
            return self.measures[name].T
        if name == "sensitivity_value":
            return np.abs(self["derivative"])
        if name == "derivative":
            return self._among(found.rows.parameters, found.derivative, 0.0)
        if name in OPEN:
            return self._among(found.regions.parameters, found.regions.columns[name], OPEN[name])
        return self.measures[name].T

    def _among(self, parameters: Ints, values: Floats, otherwise: float) -> Floats:
        """Turn the values of other parameters into those of the grid's."""
        if np.array_equal(parameters, self.parameters):
            return values[:, : self._count]
        theirs, ours = locate(parameters, self.parameters)
        whole = np.full((len(self.parameters), self._count), otherwise)
        whole[ours] = values[theirs, : self._count]
        return whole

    @cached_property
    def measures(self) -> Measures:
        """All of them, on [case, parameter]. From then on the lines are not needed."""
        measures = self._measure(_for_each_case(self.parameters, self._count))
        self._found = None
        return measures

    def at(self, positions: Ints) -> Measures:
        """Give all measures of some parameters of each case, on [case, parameter]."""
        if self._found is None:
            cases = np.arange(self._count)[:, None]
            return {name: column[cases, positions] for name, column in self.measures.items()}
        return self._measure(self.parameters[positions])

    def _measure(self, parameters: Ints) -> Measures:
        assert self._found is not None
        cases = np.broadcast_to(np.arange(self._count)[:, None], parameters.shape).reshape(-1)
        columns = measure(self._found, parameters.ravel(), cases, self._plan.spread)
        return {name: column.reshape(parameters.shape) for name, column in columns.items()}


def _for_each_case(parameters: Ints, count: int) -> Ints:
    return parameters[None] if count == 1 else parameters[None].repeat(count, axis=0)


class PassDigest:
    """A `Digest` whose parts are worked out when they are asked for."""

    def __init__(
        self,
        plan: SeriesPlan,
        chunk: Chunk,
        fillers: Ints,
        found: Sensitivities,
        posterior: Floats,
        log10_evidence: Floats,
    ) -> None:
        self._plan, self._chunk, count = plan, chunk, len(chunk.codes)
        self._parameters = tables_of(plan.inference.network).parameters
        self._grid = grid = _Grid(found, plan, _covered(found, plan, fillers, count), count)
        if plan.whole:
            self.whole = {"parameter": _for_each_case(grid.parameters, count), **grid.measures}
        self._regions = regions = found.regions.within(grid.parameters, count)
        nearest = np.fmin.reduce(regions.flip_distance, axis=0, initial=np.nan)
        if len(found.rows.curved):
            nearest[np.isnan(regions.low).any(axis=0)] = np.nan
        overflow = np.full(count, -1)
        if found.overflowed.any():
            counted = np.isin(found.rows.parameters, plan.selected)[:, None]
            overflow = _first(found.overflowed[:, :count] & counted, found.rows.parameters)
        self.answers: Arrays = {
            "posterior": posterior.T[:count],
            "log10_evidence": log10_evidence,
            "min_flip_distance": nearest,
            "nearest": _first(regions.flip_distance == nearest, regions.parameters),
            "overflow": overflow,
            "ok": (log10_evidence > -np.inf) & (overflow < 0),
        }

    def done(self) -> Digest:
        return Digest(**{name: getattr(self, name) for name in (*_BY_CASE, "tally")})

    @cached_property
    def kept(self) -> Arrays:
        """The lines of the parameters table."""
        keep, grid = self._plan.keep, self._grid
        if keep is None:
            return self.whole
        first = self._steepest
        if self._plan.sort != "sensitivity":
            first = tops.lowest(np.ascontiguousarray(self._scores().T), keep, np.inf)
        return {"parameter": grid.parameters[first[:, :keep]], **grid.at(first[:, :keep])}

    @cached_property
    def pairs(self) -> Arrays:
        derivative, own = self._grid["derivative"], self._grid.parameters
        steepest = self._steepest[:, : self._candidates]
        row, two_state = self._parameters.row_id[own], self._parameters.two_state[own]
        members, sv_max = tops.top_pairs(derivative, steepest, row, two_state, STORED_PAIRS)
        if not len(derivative):
            return {"members": members, "derivative": members * 0.0, "sv_max": sv_max}
        slopes = derivative[members, np.arange(len(members))[:, None, None]]
        return {"members": own[members], "derivative": slopes, "sv_max": sv_max}

    @cached_property
    def nodes(self) -> Arrays:
        """The nodes table's numbers, on [case, node]."""
        nodes, node = len(self._plan.inference.network.nodes), self._parameters.node
        size, regions = self._sizes, self._regions
        bounds = np.searchsorted(node, np.arange(nodes + 1))
        counts = np.diff(np.searchsorted(self._plan.selected, bounds))

        def per_node(
            operation: np.ufunc, values: Floats | Bools, parameters: Ints, otherwise: float
        ) -> Floats:
            first = np.searchsorted(parameters, bounds)
            some, result = np.flatnonzero(np.diff(first)), np.full((len(size), nodes), otherwise)
            result[:, some] = operation.reduceat(values, first[some], axis=1, dtype=result.dtype)
            return result

        own, flips = self._grid.parameters, regions.parameters
        # A region that was left out may be the narrowest, so its NaN spreads to the node.
        unknown = 0 * per_node(np.maximum, regions.low.T, flips, 0.0)
        return {
            "parameters": np.tile(counts, (len(size), 1)),
            "influential": per_node(np.add, size > 0, own, 0),
            "max_sensitivity": per_node(np.maximum, size, own, 0.0),
            "mean_sensitivity": per_node(np.add, size, own, 0.0) / counts.clip(1),
            "min_flip_distance": per_node(np.fmin, regions.flip_distance.T, flips, np.nan)
            + unknown,
        }

    @cached_property
    def gates(self) -> Arrays:
        """Which gates each case offends, on [case, gate]."""
        offends = np.zeros((len(self._chunk.codes), len(self._plan.gates)), bool)
        for number, gate in enumerate(self._plan.gates):
            offends[:, number] = gate.offended_by(self._grid[gate.column]).any(axis=0)
        return {"offends": offends & self.answers["ok"][:, None]}

    @cached_property
    def tally(self) -> Tally:
        grid, plan, cases = self._grid, self._plan, np.flatnonzero(self.answers["ok"])
        tally = Tally.empty(grid.parameters, len(plan.gates))
        if not len(cases):
            return tally
        good = slice(None) if self.answers["ok"].all() else cases

        def watch(watched: int, scores: Floats, at: slice | Ints = slice(None)) -> None:
            worst = scores.argmin(axis=1) if len(cases) > 1 else np.zeros(1, np.int64)
            lowest = np.take_along_axis(scores, worst[:, None], 1) if len(cases) > 1 else scores
            tally.scores[watched, at], tally.worst[watched, at] = lowest[:, 0], cases[worst]

        sizes, regions = grid["sensitivity_value"][:, good], self._regions
        tally.total[:] = np.einsum("pc,c->p", sizes, self._chunk.weights[good])
        watch(SENSITIVITY, -sizes)
        flips = np.searchsorted(grid.parameters, regions.parameters)
        tally.low[flips] = regions.low[:, good].max(axis=1)
        tally.high[flips] = regions.high[:, good].min(axis=1)
        watch(FLIP, np.fmin(regions.flip_distance[:, good], np.inf), flips)
        if plan.sort not in ("sensitivity", "flip"):
            watch(SORTED, self._scores()[:, good])
        for number in np.flatnonzero(self.gates["offends"].any(axis=0)).tolist():
            gate = plan.gates[number]
            offending = gate.offended_by(values := grid[gate.column][:, good])
            watch(FIRST_GATE + number, np.where(offending, gate.sign * values, np.inf))
            tally.offences[FIRST_GATE + number] = offending @ self._chunk.copies[good]
        return tally

    def _scores(self) -> Floats:
        """Score by the chosen order: lowest first, and infinity where it has nothing to say."""
        order = ORDERS[self._plan.sort]
        return np.fmin(order.scores(self._grid[order.column]), np.inf)

    @cached_property
    def _sizes(self) -> Floats:
        return np.ascontiguousarray(self._grid["sensitivity_value"].T)

    @cached_property
    def _candidates(self) -> int:
        longest = self._parameters.row_length[self._grid.parameters].max(initial=0)
        return tops.candidates_for(STORED_PAIRS, longest)

    @cached_property
    def _steepest(self) -> Ints:
        return tops.lowest(-self._sizes, max(self._candidates, self._plan.keep or 0), 0.0)


def fillers(plan: SeriesPlan, live: Rows) -> Ints:
    """Choose the parameters that fill up a case's kept lines where too few have an effect."""
    if plan.whole:
        return plan.selected
    idle = live.positions[plan.selected] < 0
    return plan.selected[np.argsort(idle, kind="stable")[: max(plan.keep or 0, 1)]]


def _covered(found: Sensitivities, plan: SeriesPlan, fillers: Ints, count: int) -> Ints:
    """Choose the parameters to look at: the live ones, unless having no effect can matter."""
    if plan.whole:
        return plan.selected
    live = np.zeros(len(found.spanning), bool)
    live[found.rows.parameters] = live[found.regions.parameters] = True
    if plan.gates and len(idle := plan.selected[~live[plan.selected]]):
        sample = _Grid(found, plan, idle[:1], count)
        if any(g.column == "value" or g.offended_by(sample[g.column]).any() for g in plan.gates):
            return plan.selected
    live[fillers] = True
    return plan.selected[live[plan.selected]]


def _first(flags: Bools, parameters: Ints) -> Ints:
    """Find each case's first parameter that is flagged on [parameter, case], or -1."""
    if not len(parameters):
        return np.full(flags.shape[1], -1)
    return np.where(flags.any(axis=0), parameters[flags.argmax(axis=0)], -1)
