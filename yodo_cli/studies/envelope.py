"""`explain` for an influence diagram: each strategy's expected utility, and their upper envelope.

Times the probability of the findings, a strategy's value is a straight line in one parameter. So
solve at two values, cross the winners' lines, and solve again there, until no third strategy wins
(Eisner and Severance, JACM 23, 1976).
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.edits import PROPORTIONAL, row_of
from yodo_cli.analysis.formulas import difference
from yodo_cli.engine.inference import Resources
from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.inputs.batch import batches_of
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import NOISE, Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.model.payoffs import TOTAL_NAMES
from yodo_cli.model.tables import tables_of
from yodo_cli.model.targets import STRATEGY
from yodo_cli.options import Monitor, Options, Progress, Silent
from yodo_cli.parsing.labels import find_parameters
from yodo_cli.parsing.names import fold
from yodo_cli.parsing.selection import Selection
from yodo_cli.report.columns import Row, floats, take, texts
from yodo_cli.report.keys import is_payoff, keys_of, label
from yodo_cli.spelling import option
from yodo_cli.studies.decide.diagram import Diagram, DiagramModel
from yodo_cli.studies.decide.paths import Segment, values_with
from yodo_cli.studies.decide.responses import response_of
from yodo_cli.studies.decide.solver import Solver
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.decide.study import Decide
from yodo_cli.studies.driver import run_in_memory
from yodo_cli.studies.grids import Explained, round_step
from yodo_cli.text import listing

_MOST_STRATEGIES = 300


class StrategyPiece(NamedTuple):
    """A strategy, on [situation, 1], and the values between which it is the best."""

    low: float
    high: float
    strategy: Ints


class VariedDiagram:
    """A solved diagram, with one of its parameters as a variable."""

    def __init__(self, now: Strategy, parameter: int) -> None:
        self.now, self._parameter, self._model = now, parameter, now.diagram.model
        self.curved = bool(self._model.parameters.degree[parameter] > 1)
        """Whether its copies multiply each other, so that the supports are not linear."""
        self.proven = True
        """Whether the sweeps so far can have missed no strategy."""

    def _values(self, value: float) -> Floats:
        return values_with(self._model, np.array([self._parameter]), np.array([value]))

    def _parts(self, strategy: Ints, at: float) -> tuple[Floats, float]:
        """Give a strategy's expected gains and losses, and P(findings) over the current one."""
        passes = self.now.solver.quick
        parts, evidence = passes.expected(self._values(at), strategy)
        possible = evidence[0] > -np.inf
        return parts[:, 0] * self._model.payoffs.scale, float(passes.ratio(evidence)[0] * possible)

    def value(self, strategy: Ints, at: float) -> float:
        """Give a strategy's expected utility, or NaN where the findings are impossible."""
        parts, evidence = self._parts(strategy, at)
        return float(difference(*parts[:, None])[0]) if evidence else np.nan

    def coefficients(self, strategy: Ints, ends: Sequence[float]) -> Floats:
        """Find c0, c1, d0 and d1 of a strategy's straight line, from its two `ends`."""
        if self.curved:
            return np.full(4, np.nan)
        sums = [
            [*parts * scale, scale] for parts, scale in (self._parts(strategy, x) for x in ends)
        ]
        (first, last), (low, high) = np.array(sums), ends
        gains, losses, evidence = (
            np.array([high * first - low * last, last - first]) / (high - low)
        ).T
        evidence[1] = difference(last[2:], first[2:])[0] / (high - low)
        noise = NOISE * (first + last)[:2].sum() * np.array([max(map(abs, ends)), 1]) / (high - low)
        return np.append(np.where(np.abs(gains - losses) > noise, gains - losses, 0), evidence)

    def name(self, at: float) -> str:
        """Write the strategy that is best at this value."""
        solver = copy(self.now.solver)
        solver.values = self._values(at)
        name = Strategy(solver).name
        self.now.solver.quick.reference = self.now.solver.full.reference = self.now.evidence
        return name

    def sweep(self, value: float, end: float, progress: Progress) -> list[tuple[float, Ints]]:
        """List each strategy from the nominal value to an end, with the value where it begins."""
        strategies, start = [(value, self.now.best)], value
        # At the very end the evidence may be impossible, and then no strategy wins there.
        last = end if self._parts(self.now.best, end)[1] else end + (value - end) * 1e-9
        while (last - start) * (end - value) > 0:
            progress((start - value) / (end - value))
            response = response_of(self.now.solver, strategies[-1][1])
            segment = Segment(self._model, self._parameter, start, last)
            crossings = response.crossings(segment, prove=True)
            self.proven &= bool(crossings.proven[0])
            if np.isnan(crossings.t[0]):
                break
            start = float(response.reached(segment, crossings)[0][0])
            strategies.append((start, crossings.rivals))
            if self.curved:
                # The root finder stops just short of it, where the old strategy still wins.
                start += (end - value) * 1e-9
            if len(strategies) > _MOST_STRATEGIES:
                raise ResourceError(
                    f"The best strategy changes over {_MOST_STRATEGIES} times on one side of this "
                    "parameter, the most that yodo plots. Fix early decisions with "
                    f"{option('given')}."
                )
        return strategies


@dataclass(frozen=True, eq=False)
class Envelope(Explained):
    """The best expected utility as a function of one probability, utility or weight."""

    diagram: VariedDiagram
    pieces: Sequence[StrategyPiece]

    def best(self, values: Floats) -> tuple[Floats, Ints]:
        """Give the best expected utility at each value, and the piece that it lies on."""
        at = np.searchsorted([piece.high for piece in self.pieces[:-1]], values)
        now = self.tables["parameters"]["value"][0].as_py()
        at[values == now] = self.current
        own = zip(values.tolist(), at.tolist(), strict=True)
        best = np.array([self.diagram.value(self.pieces[piece].strategy, x) for x, piece in own])
        return best, np.where(np.isnan(best), -1, at)

    @property
    def current(self) -> int:
        """The piece of the strategy that is best now."""
        return next(at for at, p in enumerate(self.pieces) if p.strategy is self.diagram.now.best)

    def lines(self, *values: Floats) -> pa.Table:
        best, at = self.best(*values)
        columns = {"value": floats(values[0]), "probability": floats(best * np.nan)}
        names = take(self.tables["function"]["strategy"], at)
        return pa.table(columns | {"expected_value": floats(best), "most_likely": names})


def find_envelope(
    network: Network,
    options: Options,
    labels: Sequence[str],
    covariation: str,
    points: int,
    monitor: Monitor,
) -> Envelope:
    """Solve the diagram over the whole range of one parameter."""
    _check(network, options, labels, covariation, monitor)
    parameter = _parameter(network, labels[0])
    flat = tables_of(network)
    row = row_of(flat, parameter) if parameter < len(flat.parameters) else np.array([parameter])

    class OneRow(Decide):
        def select(self, selection: Selection) -> Ints:
            return row

    options = replace(options, target=())
    [batch] = batches_of(options, monitor, STRATEGY)
    run = run_in_memory(OneRow, batch, options, Silent())
    model = DiagramModel(network, options.recall, Resources(options.device, options.memory_limit))
    [series] = batch.series
    assert isinstance(series, Series)
    now = Strategy(Solver(Diagram(model, series.query)))
    tables = {name: run.report.table(name) for name in ("queries", "parameters")}
    if not now.solver.proven:
        raise ResourceError(
            "Under limited recall this diagram has too many strategies to prove one the best, so "
            f"it has no envelope. Fix early decisions with {option('given')}, or use "
            f"{option('recall', 'perfect')}."
        )
    tables["parameters"] = take(tables["parameters"], [parameter - row[0]])
    [line], diagram = tables["parameters"].to_pylist(), VariedDiagram(now, parameter)
    value, (low, high) = line["value"], _range(line, model.payoffs.scale)
    with monitor.progress("Solving") as progress:
        down = diagram.sweep(value, low, lambda share: progress(share / 2))
        up = diagram.sweep(value, high, lambda share: progress((1 + share) / 2))
    if not diagram.proven:
        monitor.notice(
            "The copies of this parameter multiply each other, and its range was scanned in steps. "
            "A strategy that is best only between two steps is missing."
        )
    borders = [low, *(at for at, _ in down[:0:-1]), *(at for at, _ in up[1:]), high]
    spans = zip(pairwise(borders), [*down[::-1], *up[1:]], strict=True)
    pieces = [
        StrategyPiece(*ends, own)
        for ends, (_, own) in spans
        if ends[0] < ends[1] or own is now.best
    ]
    names = [
        now.name if p.strategy is now.best else diagram.name((p.low + p.high) / 2) for p in pieces
    ]
    numbers = np.array(
        [[*p[:2], *diagram.coefficients(p.strategy, (low, high)), np.nan] for p in pieces]
    )
    columns = dict(
        zip(("low", "high", "c0", "c1", "d0", "d1", "vertex"), map(floats, numbers.T), strict=True)
    )
    flips = {"value": floats(numbers[1:, 0]), "below": texts(names[:-1]), "above": texts(names[1:])}
    tables = {"function": pa.table(columns | {"strategy": texts(names)}), **tables}
    even = [float(f"{x:.14g}") for x in low + (high - low) * np.arange(points) / (points - 1)]
    settings = {"covariation": covariation, "recall": model.recall}
    how = [np.union1d(even, [value])], [(low, high)], tables | {"flips": pa.table(flips)}
    return Envelope(network, settings, *how, 5, diagram, pieces)


def _check(
    network: Network, options: Options, labels: Sequence[str], covariation: str, monitor: Monitor
) -> None:
    """Refuse what has no meaning for strategies, and say so if the target is not the total."""
    for given, fault in (
        (len(options.target) > 1, f"one {option('target')}"),
        (len(labels) != 1, f"one {option('parameter')}"),
        (covariation != PROPORTIONAL, f"only {option('covariation', 'proportional')}"),
        (
            options.threshold is not None,
            f'no {option("threshold")}, except for "mean(UTILITY)" with the decisions above it '
            "fixed",
        ),
    ):
        if given:
            raise QueryError(f"For a utility, explain takes {fault}.")
    used = {term for utility in network.utilities for term in utility.terms}
    roots = [utility for at, utility in enumerate(network.utilities) if at not in used]
    totals = [*TOTAL_NAMES, *[roots[0].name, roots[0].label or ""] * (len(roots) == 1)]
    if fold(str(options.target[0])) not in map(fold, totals):
        monitor.notice(
            f"{options.target[0]} is one part of the total utility. Strategies are compared by "
            "the total, so that is what is shown. For that part alone, fix the decisions above it "
            f'and ask for {option("target")} "mean({options.target[0]})".'
        )


def _parameter(network: Network, text: str) -> int:
    """Find a probability, or else a utility or a weight by its label as `decide` prints it."""
    parameters, keys = tables_of(network).parameters, keys_of(network)
    own = np.append(
        np.flatnonzero(parameters.copies > parameters.degree), np.arange(len(parameters), len(keys))
    )
    lines = take(keys, own).to_pylist()
    try:
        return find_parameters(
            network, [text], dict(zip(map(label, lines), own.tolist(), strict=True))
        )[0]
    except QueryError:
        meant = [
            x for x in lines if is_payoff(x) and fold(x["node"]) == fold(text.partition("|")[0])
        ]
        if not meant:
            raise
        labels = listing([f"'{label(line)}'" for line in meant], 6)
        raise QueryError(
            f"'{text}' names no parameter. Those of that utility are {labels}."
        ) from None


def _range(line: Row, scale: float) -> tuple[float, float]:
    """Choose what to draw. For a utility or a weight that reaches past its admissible region."""
    if not is_payoff(line):
        return 0.0, 1.0
    value, ends = line["value"], (line["admissible_low"], line["admissible_high"])
    reach = [abs(value) / 2 if end is None else 1.5 * abs(end - value) for end in ends]
    least = max(reach) / 4 or abs(value) / 2 or (1.0 if line["kind"] == "weight" else scale / 4)
    low, high = value - max(reach[0], least), value + max(reach[1], least)
    step = round_step((high - low) / 3)
    return float(f"{low // step * step:.14g}"), float(f"{(low // step + 4) * step:.14g}")
