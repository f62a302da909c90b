"""`explain` for an influence diagram: each strategy's expected utility, and their upper envelope.

For a strategy s and one parameter x, EU(s) · P(evidence) = c0 + c1·x is linear, and P(evidence) =
d0 + d1·x is the same for all strategies. So solve the diagram at two values, intersect the linear
functions of the two best strategies, and solve again there, until no third strategy is better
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
from yodo_cli.inputs.batch import Batch, batches_of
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
from yodo_cli.report.explanations import (
    WHOLE_RANGE,
    EnvelopeResult,
    ExplanationTables,
    PlotSize,
    Window,
    pieces_around,
    round_step,
)
from yodo_cli.report.keys import is_payoff, keys_of, label
from yodo_cli.spelling import option
from yodo_cli.studies.decide.diagram import Diagram, DiagramModel
from yodo_cli.studies.decide.paths import Segment, values_with
from yodo_cli.studies.decide.responses import response_of
from yodo_cli.studies.decide.solver import Solver
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.decide.study import Decide
from yodo_cli.studies.driver import run_in_memory
from yodo_cli.studies.explain.grid import ExplainedQuery
from yodo_cli.text import listing

_MOST_STRATEGIES = 300
_PLOTTED_STRATEGIES = 7


class StrategyPiece(NamedTuple):
    """A strategy, on [situation, 1], and the range of values in which it is the best."""

    low: float
    high: float
    strategy: Ints


class VariedDiagram:
    """A solved diagram, with one of its parameters as a variable."""

    def __init__(self, nominal: Strategy, parameter: int) -> None:
        self.nominal = nominal
        """The best strategy at the nominal values."""
        self._parameter = parameter
        self._model = nominal.diagram.model
        self.higher_degree = bool(self._model.parameters.degree[parameter] > 1)
        """Whether its copies multiply each other, so that expected utility is not linear in it."""
        self.proven = True
        """Whether the sweeps so far can have missed no strategy."""

    def _values(self, value: float) -> Floats:
        return values_with(self._model, np.array([self._parameter]), np.array([value]))

    def _evaluate(self, strategy: Ints, value: float) -> tuple[Floats, float]:
        """Give a strategy's expected gains and losses, and P(evidence) over the nominal one."""
        evaluator = self.nominal.solver.quick
        parts, evidence = evaluator.expected(self._values(value), strategy)
        ratio = float(evaluator.ratio(evidence)[0]) if evidence[0] > -np.inf else 0.0
        return parts[:, 0] * self._model.payoffs.scale, ratio

    def expected_utility(self, strategy: Ints, value: float) -> float:
        """Give a strategy's expected utility, or NaN where the evidence is impossible."""
        parts, evidence = self._evaluate(strategy, value)
        return float(difference(*parts[:, None])[0]) if evidence else np.nan

    def coefficients(self, strategy: Ints, low: float, high: float) -> Floats:
        """Interpolate c0, c1, d0 and d1 of a strategy from two values of the parameter."""
        if self.higher_degree:
            return np.full(4, np.nan)

        def linear_terms(value: float) -> Floats:
            """Give gains · P(evidence), losses · P(evidence) and P(evidence)."""
            parts, evidence = self._evaluate(strategy, value)
            return np.append(parts * evidence, evidence)

        at_low, at_high, width = linear_terms(low), linear_terms(high), high - low
        intercepts = (high * at_low - low * at_high) / width
        slopes = (at_high - at_low) / width
        gains, losses, denominator = np.array([intercepts, slopes]).T
        denominator[1] = difference(at_high[2:], at_low[2:])[0] / width
        # Gains and losses that cancel leave only rounding, which is set to 0.
        magnitude = (at_low + at_high)[:2].sum()
        noise = NOISE * magnitude * np.array([max(abs(low), abs(high)), 1]) / width
        numerator = np.where(np.abs(gains - losses) > noise, gains - losses, 0)
        return np.append(numerator, denominator)

    def best_name(self, value: float) -> str:
        """Describe the strategy that is best at this value."""
        original = self.nominal.solver
        solver = copy(original)
        solver.values = self._values(value)
        name = Strategy(solver).name
        # The copy shares its evaluators with the original, and solving has moved their reference.
        original.quick.reference = original.full.reference = self.nominal.engine_log10_evidence
        return name

    def sweep(self, value: float, end: float, progress: Progress) -> list[tuple[float, Ints]]:
        """List each strategy from the nominal value to an end, with the value where it begins."""
        strategies = [(value, self.nominal.best)]
        start = value
        # At the very end the evidence may be impossible, and then no strategy is best there.
        _, evidence_at_end = self._evaluate(self.nominal.best, end)
        last = end if evidence_at_end else end + (value - end) * 1e-9
        while (last - start) * (end - value) > 0:
            progress((start - value) / (end - value))
            _, strategy = strategies[-1]
            response = response_of(self.nominal.solver, strategy)
            segment = Segment(self._model, self._parameter, start, last)
            crossings = response.crossings(segment, prove=True)
            self.proven &= bool(crossings.proven[0])
            if np.isnan(crossings.t[0]):
                break
            start = float(response.reached(segment, crossings)[0][0])
            strategies.append((start, crossings.rivals))
            if self.higher_degree:
                # The root finder stops just short of the crossing, where the old strategy is best.
                start += (end - value) * 1e-9
            if len(strategies) > _MOST_STRATEGIES:
                raise ResourceError(
                    f"The best strategy changes over {_MOST_STRATEGIES} times on one side of this "
                    "parameter, the most that yodo plots. Fix early decisions with "
                    f"{option('given')}."
                )
        return strategies


@dataclass(frozen=True, eq=False)
class Envelope(ExplainedQuery):
    """The best expected utility as a function of one probability, utility or weight."""

    diagram: VariedDiagram
    pieces: Sequence[StrategyPiece]

    @property
    def nominal_piece(self) -> int:
        """The position of the piece whose strategy is best at the nominal value."""
        return [piece.strategy is self.diagram.nominal.best for piece in self.pieces].index(True)

    def best(self, values: Floats) -> tuple[Floats, Ints]:
        """Give the best expected utility at each value, and its piece or else -1."""
        positions = np.searchsorted([piece.high for piece in self.pieces[:-1]], values)
        positions[values == self.tables.parameters["value"][0].as_py()] = self.nominal_piece
        best = np.array(
            [
                self.diagram.expected_utility(self.pieces[position].strategy, value)
                for value, position in zip(values.tolist(), positions.tolist(), strict=True)
            ]
        )
        return best, np.where(np.isnan(best), -1, positions)

    def grid_rows(self, *values: Floats) -> pa.Table:
        best, positions = self.best(values[0])
        return pa.table(
            {
                "value": floats(values[0]),
                "probability": pa.nulls(len(best), pa.float64()),
                "expected_value": floats(best),
                "most_likely": take(self.tables.function["strategy"], positions),
            }
        )

    def sampled(self, size: PlotSize) -> EnvelopeResult:
        [window] = self.windows
        values = np.linspace(*window, size.columns)
        plotted = pieces_around(self.nominal_piece, _PLOTTED_STRATEGIES, len(self.pieces))
        expected_utilities = [
            [self.diagram.expected_utility(self.pieces[piece].strategy, value) for value in values]
            for piece in plotted
        ]
        best, _ = self.best(values)
        return EnvelopeResult(
            tables=self.tables,
            window=window,
            nominal_piece=self.nominal_piece,
            plotted_pieces=plotted,
            expected_utilities=np.array(expected_utilities),
            best=best,
        )


def find_envelope(
    network: Network,
    options: Options,
    labels: Sequence[str],
    covariation: str,
    points: int,
    monitor: Monitor,
) -> Envelope:
    """Solve the diagram over the whole range of one parameter."""
    _check_request(options, labels, covariation)
    _notify_if_not_total(network, str(options.target[0]), monitor)
    parameter = _find_parameter(network, labels[0])
    options = replace(options, target=())
    [batch] = batches_of(options, monitor, STRATEGY)
    queries, measures = _measure(batch, options, parameter)
    model = DiagramModel(network, options.recall, Resources(options.device, options.memory_limit))
    [series] = batch.series
    assert isinstance(series, Series)
    nominal = Strategy(Solver(Diagram(model, series.query)))
    if not nominal.solver.proven:
        raise ResourceError(
            "Under limited recall this diagram has too many strategies to prove one the best, so "
            f"it has no envelope. Fix early decisions with {option('given')}, or use "
            f"{option('recall', 'perfect')}."
        )
    diagram = VariedDiagram(nominal, parameter)
    [measured] = measures.to_pylist()
    low, high = _window(measured, model.payoffs.scale)
    pieces = _find_pieces(diagram, measured["value"], low, high, monitor)
    function = _function_table(diagram, pieces, low, high)
    names = function["strategy"]
    flips = pa.table({"value": function["low"][1:], "below": names[:-1], "above": names[1:]})
    steps = low + (high - low) * np.arange(points) / (points - 1)
    return Envelope(
        network=network,
        settings={"covariation": covariation, "recall": model.recall},
        axes=[np.union1d([float(f"{value:.14g}") for value in steps], [measured["value"]])],
        windows=[(low, high)],
        tables=ExplanationTables(function, queries, measures, flips),
        outcomes=0,
        diagram=diagram,
        pieces=pieces,
    )


def _measure(batch: Batch, options: Options, parameter: int) -> tuple[pa.Table, pa.Table]:
    """Give the query's row of `queries` and the parameter's of `parameters`, as `decide` does."""
    [key] = take(keys_of(batch.network), [parameter]).to_pylist()
    row = np.array([parameter]) if is_payoff(key) else row_of(tables_of(batch.network), parameter)

    class DecideOneRow(Decide):
        def select(self, selection: Selection) -> Ints:
            return row

    report = run_in_memory(DecideOneRow, batch, options, Silent()).report
    return report.table("queries"), take(report.table("parameters"), [parameter - row[0]])


def _find_pieces(
    diagram: VariedDiagram, value: float, low: float, high: float, monitor: Monitor
) -> list[StrategyPiece]:
    """Sweep from the nominal `value` to both ends, and list the best strategies from the left."""
    with monitor.progress("Solving") as progress:
        downwards = diagram.sweep(value, low, lambda fraction: progress(fraction / 2))
        upwards = diagram.sweep(value, high, lambda fraction: progress((1 + fraction) / 2))
    if not diagram.proven:
        monitor.notice(
            "The copies of this parameter multiply each other, and its range was scanned in steps. "
            "A strategy that is best only between two steps is missing."
        )
    # Both sweeps begin with the nominal strategy.
    below, above = downwards[1:][::-1], upwards[1:]
    borders = [low, *(border for border, _ in (*below, *above)), high]
    strategies = [strategy for _, strategy in (*below, upwards[0], *above)]
    return [
        StrategyPiece(begin, end, strategy)
        for (begin, end), strategy in zip(pairwise(borders), strategies, strict=True)
        if begin < end or strategy is diagram.nominal.best
    ]


def _function_table(
    diagram: VariedDiagram, pieces: Sequence[StrategyPiece], low: float, high: float
) -> pa.Table:
    names = [
        diagram.nominal.name
        if piece.strategy is diagram.nominal.best
        else diagram.best_name((piece.low + piece.high) / 2)
        for piece in pieces
    ]
    c0, c1, d0, d1 = np.transpose(
        [diagram.coefficients(piece.strategy, low, high) for piece in pieces]
    )
    return pa.table(
        {
            "low": floats([piece.low for piece in pieces]),
            "high": floats([piece.high for piece in pieces]),
            "c0": floats(c0),
            "c1": floats(c1),
            "d0": floats(d0),
            "d1": floats(d1),
            "vertex": pa.nulls(len(pieces), pa.float64()),
            "strategy": texts(names),
        }
    )


def _check_request(options: Options, labels: Sequence[str], covariation: str) -> None:
    """Refuse the options that have no meaning for strategies."""
    if len(options.target) > 1:
        allowed = f"one {option('target')}"
    elif len(labels) != 1:
        allowed = f"one {option('parameter')}"
    elif covariation != PROPORTIONAL:
        allowed = f"only {option('covariation', 'proportional')}"
    elif options.threshold is not None:
        allowed = (
            f'no {option("threshold")}, except for "mean(UTILITY)" with the decisions above it '
            "fixed"
        )
    else:
        return
    raise QueryError(f"For a utility, explain takes {allowed}.")


def _notify_if_not_total(network: Network, target: str, monitor: Monitor) -> None:
    terms = {term for utility in network.utilities for term in utility.terms}
    roots = [utility for position, utility in enumerate(network.utilities) if position not in terms]
    total_names = list(TOTAL_NAMES)
    if len(roots) == 1:
        total_names += [roots[0].name, roots[0].label or ""]
    if fold(target) not in map(fold, total_names):
        monitor.notice(
            f"{target} is one part of the total utility. Strategies are compared by "
            "the total, so that is what is shown. For that part alone, fix the decisions above it "
            f'and ask for {option("target")} "mean({target})".'
        )


def _find_parameter(network: Network, text: str) -> int:
    """Find a probability, or else a utility or a weight by its label as `decide` prints it."""
    probabilities, keys = tables_of(network).parameters, keys_of(network)
    tied = np.flatnonzero(probabilities.copies > probabilities.degree)
    payoffs = np.arange(len(probabilities), len(keys))
    matched_as_printed = np.append(tied, payoffs)
    rows = take(keys, matched_as_printed).to_pylist()
    by_label = dict(zip(map(label, rows), matched_as_printed.tolist(), strict=True))
    try:
        return find_parameters(network, [text], by_label)[0]
    except QueryError:
        node = fold(text.partition("|")[0])
        labels = [f"'{label(row)}'" for row in rows if is_payoff(row) and fold(row["node"]) == node]
        if not labels:
            raise
        raise QueryError(
            f"'{text}' names no parameter. Those of that utility are {listing(labels, 6)}."
        ) from None


def _window(row: Row, utility_scale: float) -> Window:
    """Choose the range to plot. A payoff's is round, and reaches past the admissible region."""
    if not is_payoff(row):
        return WHOLE_RANGE
    value = row["value"]
    below, above = (
        abs(value) / 2 if end is None else 1.5 * abs(end - value)
        for end in (row["admissible_low"], row["admissible_high"])
    )
    fallback = 1.0 if row["kind"] == "weight" else utility_scale / 4
    least = max(below, above) / 4 or abs(value) / 2 or fallback
    low, high = value - max(below, least), value + max(above, least)
    step = round_step((high - low) / 3)
    return float(f"{low // step * step:.14g}"), float(f"{(low // step + 4) * step:.14g}")
