"""`explain`: the answer as an exact function of one parameter or of two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.edits import (
    NO_EDIT,
    PROPORTIONAL,
    SCHEMES,
    CovariedRow,
    Edit,
    Edits,
    covaried,
    current,
    row_of,
)
from yodo_cli.analysis.functions import Function, SharedFunction
from yodo_cli.analysis.tuning.distances import Distances
from yodo_cli.engine.inference import Resources
from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import batches_of, open_network
from yodo_cli.inputs.series import Refusal
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.model.tables import tables_of
from yodo_cli.model.targets import MEAN
from yodo_cli.options import Monitor, Options
from yodo_cli.parsing.labels import find_parameters
from yodo_cli.parsing.names import target_utilities
from yodo_cli.report.columns import flags, floats, integers, take, texts, to_floats
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.manifest import Manifest
from yodo_cli.report.registry import KEY_COLUMNS, in_schema
from yodo_cli.spelling import option
from yodo_cli.studies.distances import JointDistances
from yodo_cli.studies.grids import PIECE_CELLS, Explained, round_step
from yodo_cli.studies.oneway.chosen import lines_at
from yodo_cli.studies.reinference import Reinference, refuse_several_tables

_POINTS = {1: 101, 2: 21}
_MOST_POINTS = 1001


@dataclass(frozen=True, eq=False)
class Curves(Explained):
    """The function of a probability or a mean."""

    function: Function
    distances: dict[str, pa.Array]
    """For one parameter, these columns of the grid."""

    def lines(self, *values: Floats) -> pa.Table:
        target, names = self.function.target, ["value_1", "value_2"] if values[1:] else ["value"]
        joint = self.function.joint(*values).reshape(len(target.outcomes), -1)
        points = zip(names, np.meshgrid(*values, indexing="ij"), strict=True)
        columns, answer = (
            {name: floats(axis.ravel()) for name, axis in points},
            target.answer(joint),
        )
        columns["probability"] = floats(answer * np.nan if target.kind == MEAN else answer)
        if target.kind == MEAN:
            columns["expected_value"] = floats(answer)
        columns["most_likely"] = take(
            texts(target.conclusion.alternatives), target.conclusion.leading(joint)
        )
        at = np.searchsorted(self.axes[0], values[0])
        columns |= {name: take(own, at) for name, own in self.distances.items()}
        if target.node is not None:
            with np.errstate(invalid="ignore"):
                for state, own in zip(target.outcomes, joint / joint.sum(axis=0), strict=True):
                    columns[f"P({self.network.nodes[target.node].name}={state})"] = floats(own)
        return pa.table(columns)


def find_curves(
    options: Options, labels: Sequence[str], covariation: str, points: int | None, monitor: Monitor
) -> Explained:
    """Find the answer to the options' query as a function of the parameters with these labels."""
    if covariation not in SCHEMES:
        raise QueryError(f"There is no covariation '{covariation}'. Choose {', '.join(SCHEMES)}.")
    if points is not None and not 2 <= points <= _MOST_POINTS:
        raise QueryError(f"{option('points')} must be between 2 and {_MOST_POINTS}, not {points}.")
    if options.network is not None:
        # The network says what the target is. It is read once, with its sharing applied.
        network = open_network(options.network, options, monitor.notice)
        options = replace(options, network=network, share=None, per_slice=False)
        if any(isinstance(t, str) and target_utilities(network, t) for t in options.target):
            from yodo_cli.studies.envelope import find_envelope

            return find_envelope(
                network, options, labels, covariation, points or _POINTS[1], monitor
            )
    if options.recall:
        raise QueryError(
            f"{option('recall')} is about strategies, so it needs a utility as the "
            f"{option('target')}."
        )
    [batch] = batches_of(options, monitor)
    network, (series, *more) = batch.network, batch.series
    if more or isinstance(series, Refusal):
        advice = (
            "Name one slice, as in NODE@3" if len(options.target) == 1 else "Explain each by itself"
        )
        raise QueryError(f"explain takes one {option('target')}. {advice}.")
    chosen = _chosen(network, labels)
    with monitor.progress("Contracting") as progress:
        resources = Resources(options.device, options.memory_limit, progress)
        compiled = Reinference(network, series.query, resources, runs=3 * len(chosen))
        tables, target = compiled.tables, compiled.target
        queries, lines = lines_at(compiled.inference, compiled.evaluate(), chosen)
        rows = [row_of(tables, parameter) for parameter in chosen]
        moving = [
            covaried(current(tables, r), p - r[0], covariation)
            for p, r in zip(chosen, rows, strict=True)
        ]
        contents = [(row, each.rows) for row, each in zip(rows, moving, strict=True)]
        alone = _functions(compiled, chosen, rows, moving)
        windows = [_window(*each) for each in zip(alone, current(tables, chosen), strict=True)]
        axes = [
            row.grid(points or _POINTS[len(chosen)], w)
            for row, w in zip(moving, windows, strict=True)
        ]
        function, distances = alone[0], {}
        if len(chosen) == 1:
            distances = _distances(
                compiled, rows[0], moving[0].rows, moving[0].weights(axes[0]), monitor
            )
        else:
            sections = [
                compiled.joints(Edit(rows[0], at), contents[1:])[0] for at in moving[0].rows
            ]
            function = Function(target, tuple(moving), np.stack(sections, axis=1))
    pieces = function.pieces()
    if covariation != PROPORTIONAL:
        lines = _under_scheme(lines, alone, int(target.conclusion.leading(compiled.posterior)))
    elif len(chosen) == 1:
        # The report's own numbers, which keep the digits of a very small slope.
        [line] = lines.to_pylist()
        pieces = [{name: line.get(name, value) for name, value in pieces[0].items()}]
    coefficients = pa.table({name: floats([piece[name] for piece in pieces]) for name in pieces[0]})
    found = {"function": coefficients, "queries": queries, "parameters": lines}
    settings: Manifest = {"covariation": covariation}
    if target.kind == MEAN and target.nodes:
        settings["values"] = {network.nodes[target.nodes[0]].name: target.numerator}
    found["flips"], width = _flips(function, axes), len(target.outcomes) + 5
    return Curves(network, settings, axes, windows, found, width, function, distances)


def _chosen(network: Network, labels: Sequence[str]) -> Ints:
    """Find the parameters. Equal rows are printed with all their contexts, and read back so."""
    parameters, keys = tables_of(network).parameters, keys_of(network)
    staged = np.flatnonzero(parameters.copies > parameters.degree)
    printed = zip(map(label, take(keys, staged).to_pylist()), staged.tolist(), strict=True)
    chosen = np.array(find_parameters(network, labels, dict(printed)))
    if len(chosen) == 2:
        refuse_several_tables(network, chosen, "the function of two parameters", "Explain it alone")
    return chosen


def _functions(
    compiled: Reinference, chosen: Ints, rows: Sequence[Ints], moving: Sequence[CovariedRow]
) -> list[Function]:
    """Find the function of each parameter by itself."""
    tables, target, first = compiled.tables, compiled.target, chosen[0]
    if tables.parameters.degree[first] > 1:
        infer, findings = partial(compiled.infer, rows[0]), bool(compiled.inference.query.evidence)
        how = float(current(tables)[first]), max(int(compiled.degree[first]), 1), findings
        return [SharedFunction(target, (moving[0],), infer(moving[0].rows)[0], infer, *how)]
    joints = compiled.joints(NO_EDIT, [(r, m.rows) for r, m in zip(rows, moving, strict=True)])
    return [Function(target, (each,), own) for each, own in zip(moving, joints, strict=True)]


def _distances(
    compiled: Reinference, row: Ints, contents: Floats, weights: Floats, monitor: Monitor
) -> dict[str, pa.Array]:
    """Measure mixtures of a row's `contents`, with `weights` on [point, content], for the grid."""
    run, node = compiled.inference, int(compiled.tables.parameters.node[row[0]])
    joint = JointDistances(
        run.network, [node], run.query.evidence, run.resources, run.evaluator.plan.seconds
    )
    # A row of many states, at many points, is measured a few points at a time.
    some = np.array_split(
        weights, 1 + len(weights) * compiled.tables.parameters.copies[row].sum() // PIECE_CELLS
    )
    parts = [
        joint.measure(Edits.of([Edit(row, x) for x in each @ contents]), True)
        for each in some
        if len(each)
    ]
    far = Distances(
        *(np.concatenate([getattr(x, name) for x in parts]) for name in ("cd", "kl", "bounds"))
    )
    for notice in joint.notices(far):
        monitor.notice(notice)
    columns = {"cd_distance": floats(far.cd), "kl_divergence": floats(far.kl)}
    return columns | {"upper_bound": flags(far.bounds)}


def _window(function: Function, value: float) -> tuple[float, float]:
    """Choose a round range that tells a value from a threshold's crossings, if they lie close."""
    crossings = [begin for begin, _, _ in function.stretches[1:]]
    if function.target.threshold is None or not crossings:
        return 0.0, 1.0
    first, last = min(value, *crossings), max(value, *crossings)
    span = last - first or min(value, 1 - value)
    if not 1e-12 * last < span < 0.1:
        return 0.0, 1.0
    step = round_step(span / 2)
    low = min(max((first - span / 4) // step * step, 0.0), 1 - 4 * step)
    return float(f"{low:.15g}"), float(f"{low + 4 * step:.15g}")


def _under_scheme(lines: pa.Table, functions: Sequence[Function], conclusion: int) -> pa.Table:
    """Keep only the admissible region, since the other measures assume proportional covariation."""
    columns = {name: lines[name] for name in ("query", *KEY_COLUMNS, "kind", "value", "copies")}
    regions = []
    for function, value in zip(functions, to_floats(lines["value"]), strict=True):
        around = [
            (low, high)
            for low, high, holds in function.stretches
            if holds == conclusion and low * (1 - 1e-11) <= value <= high * (1 + 1e-11)
        ]
        # Uniform covariation levels the siblings at once, and that alone can flip the conclusion.
        regions.append(around[0] if around else (np.nan, np.nan))
    columns["admissible_low"], columns["admissible_high"] = map(floats, np.transpose(regions))
    return in_schema(lines.schema, columns)


def _flips(function: Function, values: Sequence[Floats]) -> pa.Table:
    """Find where the conclusion changes: for two parameters, along each line of the grid."""

    def borders(line: Function) -> list[tuple[float, int, int]]:
        return [(after[0], before[2], after[2]) for before, after in pairwise(line.stretches)]

    if len(values) == 1:
        found = np.reshape(borders(function), (-1, 3))
        columns = {"value": floats(found[:, 0])}
    else:
        points = [
            (*((flip, held) if along == 1 else (held, flip)), along, below, above)
            for along, turned in ((1, function.transposed()), (2, function))
            for held in values[2 - along]
            for flip, below, above in borders(turned.section(held))
        ]
        found = np.reshape(points, (-1, 5))
        columns = {"value_1": floats(found[:, 0]), "value_2": floats(found[:, 1])}
        columns["along"] = integers(found[:, 2])
    names = texts(function.target.conclusion.alternatives)
    columns["below"], columns["above"] = take(names, found[:, -2]), take(names, found[:, -1])
    return pa.table(columns)
