"""One query, compiled once, and answered for as many changed networks as it takes."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.edits import NO_EDIT, Edit, applied, entries_of
from yodo_cli.analysis.sensitivity import LARGEST_GRADIENT
from yodo_cli.engine import costs
from yodo_cli.engine.evaluator import Evaluation, Evaluator, Posteriors, Workload
from yodo_cli.engine.inference import Resources, likelihoods, plan_query
from yodo_cli.errors import QueryError
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.tables import tables_of
from yodo_cli.options import Progress
from yodo_cli.spelling import option
from yodo_cli.text import listing

_MANY_OUTCOMES = 64
"""Beyond this, a forward pass for each changed row is quicker than a gradient for each outcome."""


class Reinference:
    """A compiled query. Evidence that is impossible at the nominal values raises an error."""

    def __init__(self, network: Network, query: Query, resources: Resources, runs: int) -> None:
        self._progress = resources.progress
        # A zero that becomes positive can bring back a state that is impossible so far.
        self.inference = plan_query(network, query, resources, runs, keep_states=True)
        self.evaluator = self.inference.evaluator
        self.tables = self.inference.reduced.tables
        self.graph = self.evaluator.graph
        self._values = self.tables.values.copy()
        self._nominal = self.inference.answer(self._report_progress)
        self.posterior: Floats = self._nominal.posterior[:, 0]
        """[outcome], in the nominal network."""
        self.target = query.target.with_most_likely_state(self.posterior)

    def _report_progress(self, fraction: float) -> None:
        if self._progress:
            self._progress(fraction)

    @cached_property
    def rows(self) -> CptRows:
        return CptRows(self.tables, self.inference.reduced.differentiated)

    @cached_property
    def _forward_only(self) -> Evaluator:
        return self.evaluator.resized(Workload(), gradients=0)

    @property
    def forward_seconds(self) -> float:
        """Predict roughly how long one `evaluate` takes."""
        return self._forward_only.seconds(1)

    def evaluate(self, edit: Edit = NO_EDIT) -> Evaluation:
        """Run inference on the changed network. Its evidence may be impossible."""
        if not len(edit.parameters):
            return self._nominal
        # From here on one evaluation is a small part of the work, and the caller reports progress.
        self._progress = None
        entries, values = entries_of(self.tables, edit)
        self._values[entries] = values
        try:
            return self.inference.evaluate(self._values)
        finally:
            self._values[entries] = self.tables.values[entries]

    def posteriors(self, edits: Sequence[Edit], progress: Progress | None = None) -> Posteriors:
        """Infer the posterior after each edit."""

        def values(columns: slice) -> Floats:
            changed = self.tables.values[:, None].repeat(len(edits[columns]), axis=1)
            for column, edit in enumerate(edits[columns]):
                entries, new_values = entries_of(self.tables, edit)
                changed[entries, column] = new_values
            return changed

        self._progress = None
        self.evaluator.free()
        self._forward_only.expect(len(edits))
        evidence = likelihoods(self.inference.query)
        return self._forward_only.posteriors(len(edits), values, evidence, progress=progress)

    def gradient(self, evaluation: Evaluation, weights: Floats | None = None) -> Floats:
        """Differentiate the outcomes, or their sums with `weights` on [sum, outcome].

        The result has the axes [outcome or sum, differentiated entry].
        """
        if weights is None:
            return np.concatenate(list(self._gradients(evaluation)))
        gradient = np.stack(list(evaluation.gradients(weights)))[:, :, 0]
        self.evaluator.free()
        return gradient

    def _gradients(self, evaluation: Evaluation) -> Iterator[Floats]:
        """Differentiate a few outcomes at a time, on [outcome, differentiated entry]."""
        outcomes = np.arange(len(self.posterior))
        step = max(
            costs.MOST_HELD_GRADIENT_ENTRIES // (self.graph.gradient_size + len(outcomes)),
            self.evaluator.plan.lanes,
        )
        for start in range(0, len(outcomes), step):
            weights = (outcomes[start : start + step, None] == outcomes).astype(np.float64)
            yield np.stack(list(evaluation.gradients(weights)))[:, :, 0]
        self.evaluator.free()

    @cached_property
    def gradient_slices(self) -> dict[int, slice]:
        """Where the CPT of each differentiated variable lies in a gradient."""
        offsets = self.graph.offsets
        return {
            variable: slice(offsets[position], offsets[position + 1])
            for position, variable in enumerate(self.inference.reduced.differentiated)
        }

    def joints(self, base: Edit, rows: Sequence[tuple[Ints, Floats]]) -> list[Floats]:
        """Give P(outcome, evidence) / the nominal P(evidence) after `base` and one more edit.

        Each of `rows` gives a row's parameters, and its new values on [choice, entry]. Each result
        has the axes [outcome, choice]. The joint is linear in a row whose copies lie in one CPT, so
        one gradient serves them all (Kjærulff and van der Gaag, UAI 2000).
        """
        tables = self.tables
        evaluation = self.evaluate(base)
        values = tables.with_parameters(applied(tables, base))
        # For each row that the gradient serves: its joints, in blocks of a few outcomes.
        blocks: dict[int, list[Floats]] = {}
        if evaluation.possible[0] and len(self.posterior) <= max(_MANY_OUTCOMES, 2 * len(rows)):
            for index, (parameters, _) in enumerate(rows):
                if tables.variable_of(parameters[0]) in self.gradient_slices:
                    blocks[index] = []
        if blocks:
            entries = [entries_of(tables, Edit(row, choices[0]))[0] for row, choices in rows]
            for gradient in self._gradients(evaluation):
                for index, row_blocks in blocks.items():
                    parameters, choices = rows[index]
                    variable = tables.variable_of(parameters[0])
                    start, end = tables.offsets[variable : variable + 2]
                    slopes = gradient[:, self.gradient_slices[variable]]
                    row_blocks.append(
                        _linear_joints(slopes, values[start:end], entries[index] - start, choices)
                    )
        joints = []
        for index, (parameters, choices) in enumerate(rows):
            if index in blocks:
                joints.append(self._scaled(evaluation, np.concatenate(blocks[index])))
            else:
                # No gradient says how P(evidence) changes with this row, which may be to or from 0.
                edits = [base + Edit(parameters, choice) for choice in choices]
                joints.append(np.column_stack([self.joint(edit) for edit in edits]))
        return joints

    def infer(self, parameters: Ints, choices: Floats) -> Posteriors:
        """Infer the posterior for several values of one row, given on [choice, entry]."""
        return self.posteriors([Edit(parameters, choice) for choice in choices])

    @cached_property
    def degree(self) -> Ints:
        """[parameter]: how many of the CPTs that the inference multiplies contain it."""
        return self.tables.degrees_among(self.graph.entries)

    def joint(self, edit: Edit) -> Floats:
        """Give P(outcome, evidence) / the nominal P(evidence) in the changed network."""
        evaluation = self.evaluate(edit)
        return self._scaled(evaluation, evaluation.posterior[:, 0])

    def _scaled(self, evaluation: Evaluation, joint: Floats) -> Floats:
        """Rescale a joint from the evaluation's P(evidence) to the nominal one."""
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = joint * 10.0 ** (evaluation.log10_evidence - self._nominal.log10_evidence)
        if not scaled.max() < LARGEST_GRADIENT:
            raise QueryError(
                "Moving these parameters makes the findings over 1e300 times as likely, too much "
                "to hold: the findings overwhelmingly favour something that their rows rule out. "
                "Check those rows."
            )
        return scaled


def _linear_joints(slopes: Floats, cpt: Floats, entries: Ints, choices: Floats) -> Floats:
    """Evaluate Σ slope · entry over a flat CPT, with each of the `choices` as one of its rows.

    `slopes` is on [outcome, entry], `entries` lists the row's entries for each of its copies, and
    `choices` is on [choice, state]. The result is on [outcome, choice].
    """
    copies = entries.reshape(-1, choices.shape[1])
    other_rows = cpt.copy()
    other_rows[copies] = 0
    # The slope of a zero may be infinite, so zeros are left out of the sum.
    positive = other_rows > 0
    with np.errstate(invalid="ignore"):
        constant = slopes[:, positive] @ other_rows[positive]
        return constant[:, None] + slopes[:, copies].sum(axis=1) @ choices.T


def refuse_several_tables(network: Network, parameters: Ints, what: str, advice: str) -> None:
    """Refuse parameters that several CPTs share, because `what` needs linear functions."""
    all_parameters = tables_of(network).parameters
    nodes = set(all_parameters.node[parameters[all_parameters.degree[parameters] > 1]].tolist())
    if names := [table.name for table in network.shared if table.nodes[0] in nodes]:
        unshare = (
            f"pass {option('per_slice', True)}"
            if network.slices
            else f"leave out {option('share')}"
        )
        raise QueryError(
            f"The parameters of {listing(names)} stand in several tables, and {what} needs "
            f"parameters that stand in one. {advice}, or {unshare} to move each copy by itself."
        )
