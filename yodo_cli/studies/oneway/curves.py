"""Search the sensitivity functions of the parameters that are shared between CPTs.

Such a function is a ratio of polynomials of a degree above 1, so one gradient does not fix it. It
is evaluated at many values instead, with the edited networks as the columns of one pass.
"""

from functools import cached_property, partial

import numpy as np

from yodo_cli.analysis.crossings.curves import EVALUATIONS, Start, run_searches, search_curve
from yodo_cli.analysis.edits import current, proportional
from yodo_cli.analysis.sensitivity import Sensitivities
from yodo_cli.engine import costs
from yodo_cli.engine.evaluator import Evaluator, Posteriors, Workload
from yodo_cli.engine.inference import Inference
from yodo_cli.engine.plan import LOG10_SAFE_EVIDENCE
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.options import Progress


def seconds_per_curve(inference: Inference) -> float:
    """Predict the time of one search."""
    plan = inference.evaluator.plan
    per_evaluation = costs.MULTIPLY_ADD_SECONDS * plan.work + costs.EDITED_ENTRY_SECONDS * len(
        plan.graph.entries
    )
    return costs.CURVE_SEARCH_SECONDS + EVALUATIONS * per_evaluation


class CurveFinder:
    """The plan must hold for any values in the tables. Several threads may use one finder."""

    def __init__(self, inference: Inference, spread: float) -> None:
        self._inference = inference
        self._spread = spread
        self._tables = inference.reduced.tables
        self._evaluators: dict[bool, Evaluator] = {}

    def _evaluator(self, rare: bool) -> Evaluator:
        if rare not in self._evaluators:
            evaluator = self._inference.evaluator
            workload = Workload(columns=1 if evaluator.plan.dense else 32)
            self._evaluators[rare] = evaluator.resized(workload, gradients=0, rare_evidence=rare)
        return self._evaluators[rare]

    @cached_property
    def _sources(self) -> tuple[Floats, Ints]:
        """The parameters' values followed by the constants, and each CPT entry's index there."""
        tables = self._tables
        sources = np.full(len(tables.values), -1)
        sources[tables.copies.entry] = tables.copies.parameter
        fixed, fixed_index = np.unique(tables.values[sources < 0], return_inverse=True)
        sources[sources < 0] = len(tables.parameters) + fixed_index
        return np.concatenate([current(tables), fixed]), sources

    def complete(
        self,
        functions: Sensitivities,
        wanted: Ints,
        most: int,
        nominal: Posteriors,
        likelihoods: Floats,
        prove: bool = False,
        progress: Progress | None = None,
    ) -> None:
        """Fill in the swings and regions of each case's `most` steepest among `wanted`."""
        rows = functions.rows
        query = self._inference.query
        higher_degree = rows.higher_degree[np.isin(rows.parameters[rows.higher_degree], wanted)]
        # A copy in a d-separated CPT leaves the answer alone, but raises the degree of the joint.
        entries = self._inference.evaluator.graph.entries
        degree = self._tables.degrees_among(entries)[rows.parameters]
        order = np.argsort(-np.abs(functions.derivative[higher_degree]), axis=0, kind="stable")[
            :most
        ]
        for case in np.flatnonzero(nominal.log10_evidence > -np.inf).tolist():
            posterior = nominal.posterior[:, case]
            log10_evidence = nominal.log10_evidence[case]
            chosen = higher_degree[order[:, case]]
            target = query.target.with_most_likely_state(posterior)
            searches = []
            for value, parameter_degree in zip(
                rows.value[chosen, 0], degree[chosen].tolist(), strict=True
            ):
                start = Start(
                    value, posterior, log10_evidence, parameter_degree, bool(query.evidence)
                )
                searches.append(search_curve(start, target, self._spread, target.conclusion, prove))
            evidence = likelihoods[:, case : case + 1]
            rare = log10_evidence < LOG10_SAFE_EVIDENCE
            evaluate = partial(
                self.evaluate, rows.parameters[chosen], evidence, rare, progress=progress
            )
            for position, curve in zip(chosen, run_searches(searches, evaluate), strict=True):
                functions.set_curve(position, case, curve)

    def evaluate(
        self,
        parameters: Ints,
        likelihoods: Floats,
        rare: bool,
        searches: Ints,
        values: Floats,
        progress: Progress | None = None,
    ) -> Posteriors:
        """Run inference with all copies of each search's parameter at a value, its row rescaled.

        `rare` only saves time: the evidence is known to be too rare for plain float64.
        """
        original, sources = self._sources
        edits = proportional(self._tables, parameters[searches], values, 1 - values)

        def changed(columns: slice) -> Floats:
            result = original[:, None].repeat(columns.stop - columns.start, axis=1)
            for column, number in enumerate(range(columns.start, columns.stop)):
                edit = edits[number]
                result[edit.parameters, column] = edit.values
            return result

        progress = progress or self._inference.resources.progress
        return self._evaluator(rare).posteriors(
            len(values), changed, likelihoods, sources, progress
        )
