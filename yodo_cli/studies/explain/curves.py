"""`explain` for a probability or a mean: its sensitivity function, its flips and its grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.edits import (
    NO_EDIT,
    PROPORTIONAL,
    CovariedRow,
    Edit,
    Edits,
    covaried,
    current,
    row_of,
)
from yodo_cli.analysis.functions import SensitivityFunction, SharedFunction
from yodo_cli.analysis.tuning.distances import Distances
from yodo_cli.engine.inference import Resources
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.tables import tables_of
from yodo_cli.model.targets import MEAN
from yodo_cli.options import Monitor, Options
from yodo_cli.parsing.labels import find_parameters
from yodo_cli.report.columns import flags, floats, integers, take, texts, to_floats
from yodo_cli.report.explanations import (
    WHOLE_RANGE,
    ExplanationTables,
    OneWayResult,
    PlotSize,
    TwoWayResult,
    Window,
    round_step,
)
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.manifest import Manifest
from yodo_cli.report.registry import KEY_COLUMNS, in_schema
from yodo_cli.studies.distances import JointDistances
from yodo_cli.studies.explain.excerpts import border_points, one_way_excerpt, two_way_excerpt
from yodo_cli.studies.explain.grid import PIECE_CELLS, ExplainedQuery
from yodo_cli.studies.oneway.chosen import rows_of_parameters
from yodo_cli.studies.reinference import Reinference, refuse_several_tables


@dataclass(frozen=True, eq=False)
class Curves(ExplainedQuery):
    """The function of a probability or a mean."""

    function: SensitivityFunction
    distances: dict[str, pa.Array]
    """For one parameter, the grid's columns of distances. For two it is empty."""

    def grid_rows(self, *values: Floats) -> pa.Table:
        target = self.function.target
        joint = self.function.joint(*values).reshape(len(target.outcomes), -1)
        names = ["value"] if len(values) == 1 else ["value_1", "value_2"]
        coordinates = zip(names, np.meshgrid(*values, indexing="ij"), strict=True)
        columns = {name: floats(coordinate.ravel()) for name, coordinate in coordinates}
        answer = target.answer(joint)
        if target.kind == MEAN:
            columns["probability"] = pa.nulls(len(answer), pa.float64())
            columns["expected_value"] = floats(answer)
        else:
            columns["probability"] = floats(answer)
        conclusion = target.conclusion
        columns["most_likely"] = take(texts(conclusion.alternatives), conclusion.leading(joint))
        positions = np.searchsorted(self.axes[0], values[0])
        columns |= {name: take(column, positions) for name, column in self.distances.items()}
        if target.node is not None:
            node = self.network.nodes[target.node].name
            for state, probability in zip(target.outcomes, _normalized(joint), strict=True):
                columns[f"P({node}={state})"] = floats(probability)
        return pa.table(columns)

    def sampled(self, size: PlotSize) -> OneWayResult | TwoWayResult:
        nominal = to_floats(self.tables.parameters["value"])
        if len(self.axes) == 1:
            return self._one_way(size, nominal[0])
        return self._two_way(size, nominal)

    def _one_way(self, size: PlotSize, nominal: float) -> OneWayResult:
        [axis] = self.axes
        [window] = self.windows
        joint = self.function.joint(np.linspace(*window, size.columns))
        return OneWayResult(
            tables=self.tables,
            target=self.function.target,
            covariation=self.settings["covariation"],
            higher_degree=isinstance(self.function, SharedFunction),
            upper_limit=axis[-1],
            window=window,
            answers=self.function.target.answer(joint),
            posterior=_normalized(joint),
            nominal_answer=self.function.answer(np.array([nominal])).item(),
            grid_excerpt=self.grid_rows(one_way_excerpt(axis, window, nominal)),
        )

    def _two_way(self, size: PlotSize, nominal: Floats) -> TwoWayResult:
        function = self.function
        x_window, y_window = self.windows
        plotted_x = np.linspace(*x_window, size.columns)
        # One row at a time, because the joint has an axis for what may be thousands of outcomes.
        conclusions = [
            function.target.conclusion.leading(function.joint(plotted_x, np.array([y]))[..., 0])
            for y in np.linspace(*y_window, size.rows)
        ]
        x_values, y_values = map(two_way_excerpt, self.axes, self.windows, nominal)
        return TwoWayResult(
            tables=self.tables,
            target=function.target,
            covariation=self.settings["covariation"],
            windows=self.windows,
            conclusions=np.array(conclusions),
            x_values=x_values,
            y_values=y_values,
            answers=function.answer(x_values, y_values),
            borders=border_points(function, self.tables.flips, x_values, nominal[1]),
        )


def _normalized(joint: Floats) -> Floats:
    """Give P(outcome | evidence), which is NaN where the evidence is impossible."""
    with np.errstate(invalid="ignore"):
        return joint / joint.sum(axis=0)


def find_curves(
    network: Network,
    query: Query,
    options: Options,
    labels: Sequence[str],
    covariation: str,
    points: int,
    monitor: Monitor,
) -> Curves:
    """Find a query's answer as a function of the one or two parameters with these labels."""
    parameters = _find_parameters(network, labels)
    with monitor.progress("Contracting") as progress:
        resources = Resources(options.device, options.memory_limit, progress)
        compiled = Reinference(network, query, resources, runs=3 * len(parameters))
        tables, target = compiled.tables, compiled.target
        queries, measures = rows_of_parameters(compiled.inference, compiled.evaluate(), parameters)
        rows = [row_of(tables, parameter) for parameter in parameters]
        paths = [
            covaried(current(tables, row), parameter - row[0], covariation)
            for parameter, row in zip(parameters, rows, strict=True)
        ]
        one_way = _one_way_functions(compiled, parameters, rows, paths)
        windows = list(map(_window, one_way, current(tables, parameters)))
        axes = [path.grid(points, window) for path, window in zip(paths, windows, strict=True)]
        if len(parameters) == 1:
            function = one_way[0]
            distances = _distance_columns(compiled, rows[0], paths[0], axes[0], monitor)
        else:
            function = _two_way_function(compiled, rows, paths)
            distances = {}
    pieces = function.pieces()
    if covariation != PROPORTIONAL:
        conclusion = int(target.conclusion.leading(compiled.posterior))
        measures = _measures_under_scheme(measures, one_way, conclusion)
    elif len(parameters) == 1:
        # The coefficients of the report keep the digits of a very small slope.
        [measured] = measures.to_pylist()
        pieces = [{name: measured.get(name, value) for name, value in pieces[0].items()}]
    coefficients = pa.table({name: floats([piece[name] for piece in pieces]) for name in pieces[0]})
    flips = _one_way_flips(function) if len(parameters) == 1 else _two_way_flips(function, *axes)
    settings: Manifest = {"covariation": covariation}
    if target.kind == MEAN and target.nodes:
        settings["values"] = {network.nodes[target.nodes[0]].name: target.numerator}
    return Curves(
        network=network,
        settings=settings,
        axes=axes,
        windows=windows,
        tables=ExplanationTables(coefficients, queries, measures, flips),
        outcomes=len(target.outcomes),
        function=function,
        distances=distances,
    )


def _find_parameters(network: Network, labels: Sequence[str]) -> Ints:
    """Look up the labels. That of tied rows lists all their contexts, and is matched as printed."""
    table = tables_of(network).parameters
    tied = np.flatnonzero(table.copies > table.degree)
    tied_labels = map(label, take(keys_of(network), tied).to_pylist())
    by_label = dict(zip(tied_labels, tied.tolist(), strict=True))
    parameters = np.array(find_parameters(network, labels, by_label))
    if len(parameters) == 2:
        refuse_several_tables(
            network, parameters, "the function of two parameters", "Explain it alone"
        )
    return parameters


def _one_way_functions(
    compiled: Reinference, parameters: Ints, rows: Sequence[Ints], paths: Sequence[CovariedRow]
) -> list[SensitivityFunction]:
    """Find the function of each parameter by itself."""
    tables, target, first = compiled.tables, compiled.target, parameters[0]
    if tables.parameters.degree[first] > 1:
        infer = partial(compiled.infer, rows[0])
        return [
            SharedFunction(
                target=target,
                rows=(paths[0],),
                joints=infer(paths[0].rows).posterior,
                infer=infer,
                nominal=float(current(tables)[first]),
                degree=max(int(compiled.degree[first]), 1),
                has_evidence=bool(compiled.inference.query.evidence),
            )
        ]
    joints = compiled.joints(
        NO_EDIT, [(row, path.rows) for row, path in zip(rows, paths, strict=True)]
    )
    return [
        SensitivityFunction(target, (path,), joint)
        for path, joint in zip(paths, joints, strict=True)
    ]


def _two_way_function(
    compiled: Reinference, rows: Sequence[Ints], paths: Sequence[CovariedRow]
) -> SensitivityFunction:
    """Set the first row to each of its knots, and find the second row's joints there."""
    sections = [
        compiled.joints(Edit(rows[0], values), [(rows[1], paths[1].rows)])[0]
        for values in paths[0].rows
    ]
    return SensitivityFunction(compiled.target, tuple(paths), np.stack(sections, axis=1))


def _distance_columns(
    compiled: Reinference, row: Ints, path: CovariedRow, values: Floats, monitor: Monitor
) -> dict[str, pa.Array]:
    """Measure how far each of these values of a parameter moves the joint distribution."""
    inference, parameters = compiled.inference, compiled.tables.parameters
    joint = JointDistances(
        inference.network,
        [int(parameters.node[row[0]])],
        inference.query.evidence,
        inference.resources,
        inference.evaluator.plan.seconds,
    )
    # A row of many states, at many points, is measured a few points at a time.
    block_count = 1 + len(values) * parameters.copies[row].sum() // PIECE_CELLS
    blocks = [
        joint.measure(Edits.of([Edit(row, new) for new in weights @ path.rows]), any_row=True)
        for weights in np.array_split(path.weights(values), block_count)
        if len(weights)
    ]
    distances = Distances.concatenate(blocks)
    for notice in joint.notices(distances):
        monitor.notice(notice)
    return {
        "cd_distance": floats(distances.cd),
        "kl_divergence": floats(distances.kl),
        "upper_bound": flags(distances.upper_bound),
    }


def _window(function: SensitivityFunction, nominal: float) -> Window:
    """Zoom in on a round range if the nominal value lies close to a threshold's crossings."""
    crossings = [begin for begin, _, _ in function.stretches[1:]]
    if function.target.threshold is None or not crossings:
        return WHOLE_RANGE
    first, last = min(nominal, *crossings), max(nominal, *crossings)
    span = last - first or min(nominal, 1 - nominal)
    if not 1e-12 * last < span < 0.1:
        return WHOLE_RANGE
    step = round_step(span / 2)
    low = min(max((first - span / 4) // step * step, 0.0), 1 - 4 * step)
    return float(f"{low:.15g}"), float(f"{low + 4 * step:.15g}")


def _measures_under_scheme(
    measures: pa.Table, functions: Sequence[SensitivityFunction], conclusion: int
) -> pa.Table:
    """Keep only the admissible region, since the other measures assume proportional covariation."""
    columns = {name: measures[name] for name in ("query", *KEY_COLUMNS, "kind", "value", "copies")}
    regions = []
    for function, value in zip(functions, to_floats(measures["value"]), strict=True):
        around = [
            (low, high)
            for low, high, leader in function.stretches
            if leader == conclusion and low * (1 - 1e-11) <= value <= high * (1 + 1e-11)
        ]
        # Uniform covariation makes the other entries equal even at the nominal value, and that
        # alone can flip the conclusion.
        regions.append(around[0] if around else (np.nan, np.nan))
    columns["admissible_low"], columns["admissible_high"] = map(floats, np.transpose(regions))
    return in_schema(measures.schema, columns)


def _flips(function: SensitivityFunction) -> list[tuple[float, int, int]]:
    """List each value at which the conclusion changes, with the alternatives below and above."""
    return [
        (begin, below, above) for (_, _, below), (begin, _, above) in pairwise(function.stretches)
    ]


def _one_way_flips(function: SensitivityFunction) -> pa.Table:
    value, below, above = np.reshape(_flips(function), (-1, 3)).T
    names = texts(function.target.conclusion.alternatives)
    return pa.table(
        {"value": floats(value), "below": take(names, below), "above": take(names, above)}
    )


def _two_way_flips(function: SensitivityFunction, x_axis: Floats, y_axis: Floats) -> pa.Table:
    """Find the flips along each grid line. `along` is 1 where x rises, and 2 where y does."""
    points = []
    for y in y_axis:
        section = function.transposed().section(y)
        points += [(x, y, 1, below, above) for x, below, above in _flips(section)]
    for x in x_axis:
        points += [(x, y, 2, below, above) for y, below, above in _flips(function.section(x))]
    value_1, value_2, along, below, above = np.reshape(points, (-1, 5)).T
    names = texts(function.target.conclusion.alternatives)
    return pa.table(
        {
            "value_1": floats(value_1),
            "value_2": floats(value_2),
            "along": integers(along),
            "below": take(names, below),
            "above": take(names, above),
        }
    )
