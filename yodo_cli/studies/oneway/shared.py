"""Search the curves of the parameters that stand in several tables, many networks side by side."""

from collections.abc import Sequence
from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np

from yodo_cli.analysis.curves import EVALUATIONS, Search, T, search_curve
from yodo_cli.analysis.edits import current, proportional
from yodo_cli.analysis.sensitivity import Sensitivities
from yodo_cli.engine import costs
from yodo_cli.engine.evaluator import Evaluator, Posteriors, Workload
from yodo_cli.engine.inference import Inference
from yodo_cli.engine.plan import SAFE
from yodo_cli.model.arrays import Floats, Ints


def seconds_per_curve(inference: Inference) -> float:
    """Predict the time of one search."""
    plan = inference.evaluator.plan
    per_evaluation = 2e-9 * plan.work + 1e-8 * len(plan.graph.entries)
    return costs.CURVE_SEARCH_SECONDS + EVALUATIONS * per_evaluation


class CurveFinder:
    """The plan must hold for any values in the tables. Several threads may use one finder."""

    def __init__(self, inference: Inference, spread: float) -> None:
        self._inference, self._spread = inference, spread
        self._tables = inference.reduced.tables
        self._evaluators: dict[bool, Evaluator] = {}
        self._lock = Lock()

    def _evaluator(self, rare: bool) -> Evaluator:
        with self._lock:
            if rare not in self._evaluators:
                evaluator = self._inference.evaluator
                workload = Workload(columns=1 if evaluator.plan.dense else 32)
                self._evaluators[rare] = evaluator.resized(workload, None, 0, rare)
            return self._evaluators[rare]

    @cached_property
    def _sources(self) -> tuple[Floats, Ints]:
        """The parameters' values and then the fixed ones, and where among them each entry is."""
        tables = self._tables
        sources = np.full(len(tables.values), -1)
        sources[tables.copies.entry] = tables.copies.parameter
        fixed, places = np.unique(tables.values[sources < 0], return_inverse=True)
        sources[sources < 0] = len(tables.parameters) + places
        return np.concatenate([current(tables), fixed]), sources

    def complete(
        self,
        found: Sensitivities,
        wanted: Ints,
        most: int,
        now: tuple[Floats, Floats],
        likelihoods: Floats,
    ) -> None:
        """Fill in the swings and regions of each case's `most` steepest curves among `wanted`.

        `now` has the posterior on [outcome, case] and the engine's log10 P(findings) on [case].
        """
        rows, query = found.rows, self._inference.query
        curved = rows.curved[np.isin(rows.parameters[rows.curved], wanted)]
        # A copy in a d-separated table leaves the answer alone, but raises the degree of the joint.
        degree = self._tables.spans_among(self._inference.evaluator.graph.entries)[rows.parameters]
        order = np.argsort(-np.abs(found.derivative[curved]), axis=0, kind="stable")[:most]
        for case in np.flatnonzero(now[1] > -np.inf).tolist():
            chosen, here = curved[order[:, case]], (now[0][:, case], float(now[1][case]))
            how = self._spread, here, bool(query.findings)
            searches = [
                search_curve(query.target, float(rows.value[at, 0]), int(degree[at]), *how)
                for at in chosen
            ]
            data = likelihoods[:, case : case + 1]
            curves = self.run(searches, rows.parameters[chosen], data, rare=here[1] < SAFE)
            for at, curve in zip(chosen, curves, strict=True):
                found.set_curve(at, case, curve)

    def run(
        self, searches: Sequence[Search[T]], parameters: Ints, data: Floats, rare: bool = False
    ) -> list[T]:
        """Advance all the searches a step at a time, with their requests evaluated together.

        `rare` only saves time: the findings are known to be too rare for plain numbers.
        """
        replies: dict[int, Any] = dict.fromkeys(range(len(searches)))
        curves: dict[int, T] = {}
        while replies:
            requests: dict[int, Floats] = {}
            for at, reply in replies.items():
                try:
                    requests[at] = searches[at].send(reply)
                except StopIteration as done:
                    curves[at] = done.value
            if not requests:
                break
            counts = list(map(len, requests.values()))
            which = parameters[list(requests)].repeat(counts)
            results = self._evaluate(which, np.concatenate(list(requests.values())), data, rare)
            parts = (np.split(each, np.cumsum(counts)[:-1], axis=-1) for each in results)
            replies = dict(zip(requests, zip(*parts, strict=True), strict=True))
        return [curves[at] for at in range(len(searches))]

    def _evaluate(self, parameters: Ints, values: Floats, data: Floats, rare: bool) -> Posteriors:
        """Run inference with all copies of each parameter at its value, and its row rescaled."""
        original, sources = self._sources
        edits = proportional(self._tables, parameters, values, 1 - values)

        def changed(columns: slice) -> Floats:
            result = original[:, None].repeat(columns.stop - columns.start, axis=1)
            for column, edit in enumerate(
                map(edits.__getitem__, range(columns.start, columns.stop))
            ):
                result[edit.parameters, column] = edit.values
            return result

        progress = self._inference.resources.progress
        return self._evaluator(rare).posteriors(len(values), changed, data, sources, progress)
