"""One query, compiled once, and answered for as many changed networks as it takes."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.edits import NO_EDIT, Edit, applied, entries_of
from yodo_cli.analysis.sensitivity import LARGEST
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
    """A compiled query. Findings that cannot occur in the network as it is raise an error."""

    def __init__(self, network: Network, query: Query, resources: Resources, runs: int) -> None:
        self._progress = resources.progress
        # A zero that becomes positive can bring back a state that is impossible now.
        self.inference = plan_query(network, query, resources, runs, keep_states=True)
        self.evaluator, self.tables = self.inference.evaluator, self.inference.reduced.tables
        self.graph = self.evaluator.graph
        self._values = self.tables.values.copy()
        self._original = self.inference.answer(self._report)
        self.posterior: Floats = self._original.posterior[:, 0]
        """[outcome], in the nominal network."""
        self.target = query.target.settled(self.posterior)

    def _report(self, share: float) -> None:
        if self._progress:
            self._progress(share)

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
        """Run inference on the changed network. Its findings may be impossible."""
        if not len(edit.parameters):
            return self._original
        # From here on one evaluation is a small part of the work, and the caller tells progress.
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
        """Differentiate the outcomes, or sums with `weights` on [sum, outcome], by live entry."""
        if weights is None:
            return np.concatenate(list(self._gradients(evaluation)))
        gradient = np.stack(list(evaluation.gradients(weights)))[:, :, 0]
        self.evaluator.free()
        return gradient

    def _gradients(self, evaluation: Evaluation) -> Iterator[Floats]:
        """Differentiate a few outcomes at a time, on [outcome, live entry]."""
        outcomes = np.arange(len(self.posterior))
        step = max(
            costs.MOST_HELD_GRADIENT_ENTRIES // (self.graph.gradient_size + len(outcomes)),
            self.evaluator.plan.lanes,
        )
        for start in range(0, len(outcomes), step):
            weights = 1.0 * (outcomes[start : start + step, None] == outcomes)
            yield np.stack(list(evaluation.gradients(weights)))[:, :, 0]
        self.evaluator.free()

    @cached_property
    def spans(self) -> dict[int, slice]:
        """Where the table of each live variable lies in a gradient."""
        offsets = self.graph.offsets
        return {
            v: slice(offsets[at], offsets[at + 1])
            for at, v in enumerate(self.inference.reduced.differentiated)
        }

    def joints(self, base: Edit, rows: Sequence[tuple[Ints, Floats]]) -> list[Floats]:
        """Give P(outcome, findings) / the original P(findings) after `base` and one more edit.

        Each of `rows` gives a row's parameters, and its new contents on [choice, entry]. Each
        result has the axes [outcome, choice]. The joint is linear in a row whose copies lie in
        one table, so one gradient serves them all (Kjærulff and van der Gaag, UAI 2000).
        """
        evaluation, tables = self.evaluate(base), self.tables
        values = tables.with_parameters(applied(tables, base))
        entries = [entries_of(tables, Edit(row, contents[0]))[0] for row, contents in rows]
        variables = [tables.variable_of(parameters[0]) for parameters, _ in rows]
        by_gradient = evaluation.possible[0] and len(self.posterior) <= max(
            _MANY_OUTCOMES, 2 * len(rows)
        )
        linear = [at for at, v in enumerate(variables) if by_gradient and v in self.spans]
        blocks: dict[int, list[Floats]] = {at: [] for at in linear}
        for gradient in self._gradients(evaluation) if linear else ():
            for at in linear:
                contents, variable = rows[at][1], variables[at]
                first, last = tables.offsets[variable : variable + 2]
                own = entries[at].reshape(-1, contents.shape[1]) - first
                slopes, others = gradient[:, self.spans[variable]], values[first:last].copy()
                others[own] = 0
                with np.errstate(invalid="ignore"):
                    rest = slopes[:, others > 0] @ others[others > 0]
                    blocks[at].append(rest[:, None] + slopes[:, own].sum(axis=1) @ contents.T)
        # For any other row no gradient says how P(findings) moves, and that may be to 0 or from it.
        return [
            self._scaled(evaluation, np.concatenate(blocks[at]))
            if at in blocks
            else np.column_stack([self.joint(base + Edit(parameters, row)) for row in contents])
            for at, (parameters, contents) in enumerate(rows)
        ]

    def infer(self, parameters: Ints, contents: Floats) -> Posteriors:
        """Infer the posterior for each of some contents of a row, on [choice, entry]."""
        return self.posteriors([Edit(parameters, row) for row in contents])

    @cached_property
    def degree(self) -> Ints:
        """[parameter]: in how many of the tables that the inference multiplies it stands."""
        return self.tables.degrees_among(self.graph.entries)

    def joint(self, edit: Edit) -> Floats:
        """Give P(outcome, findings) / the original P(findings) in the changed network."""
        evaluation = self.evaluate(edit)
        return self._scaled(evaluation, evaluation.posterior[:, 0])

    def _scaled(self, evaluation: Evaluation, parts: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = parts * 10.0 ** (evaluation.log10_evidence - self._original.log10_evidence)
        if not scaled.max() < LARGEST:
            raise QueryError(
                "Moving these parameters makes the findings over 1e300 times as likely, too much "
                "to hold: the findings overwhelmingly favour something that their rows rule out. "
                "Check those rows."
            )
        return scaled


def refuse_several_tables(network: Network, parameters: Ints, what: str, advice: str) -> None:
    """Refuse parameters that stand in several tables, for something that takes straight lines."""
    own = tables_of(network).parameters
    nodes = set(own.node[parameters[own.degree[parameters] > 1]].tolist())
    if names := [table.name for table in network.shared if table.nodes[0] in nodes]:
        apart = (
            f"pass {option('per_slice', True)}"
            if network.slices
            else f"leave out {option('share')}"
        )
        raise QueryError(
            f"The parameters of {listing(names)} stand in several tables, and {what} needs "
            f"parameters that stand in one. {advice}, or {apart} to move each copy by itself."
        )
