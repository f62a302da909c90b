"""One query, compiled once, and answered for as many changed networks as it takes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from yodo_cli.analysis.edits import NO_EDIT, Edit, applied, entries_of
from yodo_cli.analysis.lines import Rows
from yodo_cli.analysis.sensitivity import LARGEST
from yodo_cli.engine.inference import Resources, plan_query
from yodo_cli.engine.memory import budget, format_size
from yodo_cli.engine.planner import side_by_side
from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.tables import tables_of
from yodo_cli.text import listing

if TYPE_CHECKING:
    from yodo_cli.engine.contraction import Evaluation

_MANY = 256
"""From this many changed networks on, running them side by side repays its compiled program."""
_CASES = 32
_PER_VALUE = 4e-8
"""Seconds that each entry of the tables takes on its way into the engine."""
_MANY_OUTCOMES = 64
"""Beyond this, a forward pass for each changed row is quicker than a gradient for each outcome."""
_SMALL = 2**25
"""Bytes for which every limit leaves room."""
_BLOCK = 2**20
"""Numbers in the gradients that are held at once."""


class Reinference:
    """A compiled query. Findings that cannot occur in the network as it is raise an error."""

    def __init__(self, network: Network, query: Query, resources: Resources, runs: int) -> None:
        self._progress = resources.progress
        # A zero that becomes positive can bring back a state that is impossible now.
        self.inference = plan_query(
            network, query, replace(resources, progress=self._report), runs, keep_states=True
        )
        self.contraction = self.inference.compile()
        self.problem = self.inference.plan.problem
        self.tables = self.problem.tables
        self._values = self.tables.values.copy()
        self._original = self.inference.answer(self.contraction)
        self.posterior: Floats = self._original.posterior[:, 0]
        """[outcome], in the network as it is."""
        self.target = query.target.settled(self.posterior)

    def _report(self, share: float) -> None:
        if self._progress:
            self._progress(share)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.tables, self.problem.live)

    @property
    def forward_seconds(self) -> float:
        """Predict roughly how long one `evaluate` takes."""
        plan = self.inference.plan
        return plan.seconds / (1 + plan.gradients) + _PER_VALUE * len(self._values)

    def evaluate(self, edit: Edit = NO_EDIT) -> "Evaluation":
        """Run inference on the changed network. Its findings may be impossible."""
        if not len(edit.parameters):
            return self._original
        # From here on one evaluation is a small part of the work, and the caller tells progress.
        self._progress = None
        self._original.release()
        entries, values = entries_of(self.tables, edit)
        self._values[entries] = values
        try:
            return self.inference.evaluate(self.contraction, self._values)
        finally:
            self._values[entries] = self.tables.values[entries]

    def posteriors(self, edits: Sequence[Edit], progress: Callable[[float], None]) -> Floats:
        """Infer the posterior after each edit, on [outcome, edit]. Impossible findings give 0."""
        inference, found = self.inference, [np.empty((len(self.posterior), 0))]
        plan = inference.plan
        if len(edits) >= _MANY and not plan.dense:
            plan = side_by_side(plan, inference.budget, _CASES, 16 * len(self._values))
        if plan.cases == 1:
            for done, edit in enumerate(edits):
                progress(done / len(edits))
                found.append(self.evaluate(edit).posterior)
            return np.hstack(found)
        self._progress = None
        contraction = replace(inference, plan=plan).compile(gradients=False)
        for done in range(0, len(edits), plan.cases):
            progress(done / len(edits))
            values = self.tables.values[:, None].repeat(plan.cases, axis=1)
            for case, edit in enumerate(edits[done : done + plan.cases]):
                entries, own = entries_of(self.tables, edit)
                values[entries, case] = own
            found.append(inference.evaluate(contraction, values).posterior)
        return np.hstack(found)[:, : len(edits)]

    def gradient(self, evaluation: "Evaluation", weights: Floats | None = None) -> Floats:
        """Differentiate the outcomes, or sums with `weights` on [sum, outcome], by live entry."""
        if weights is None:
            return np.concatenate(list(self._gradients(evaluation)))
        gradient = np.stack(list(evaluation.gradients(weights[:, :, None])))[:, :, 0]
        evaluation.release()
        return gradient

    def _gradients(self, evaluation: "Evaluation") -> Iterator[Floats]:
        """Differentiate a few outcomes at a time, on [outcome, live entry]."""
        outcomes = np.arange(len(self.posterior))
        step = max(_BLOCK // (self.problem.live_size + len(outcomes)), self.inference.plan.lanes)
        for start in range(0, len(outcomes), step):
            weights = 1.0 * (outcomes[start : start + step, None] == outcomes)
            yield np.stack(list(evaluation.gradients(weights[:, :, None])))[:, :, 0]
        evaluation.release()

    @cached_property
    def spans(self) -> dict[int, slice]:
        """Where the table of each live variable lies in a gradient."""
        offsets = self.problem.offsets
        return {v: slice(offsets[at], offsets[at + 1]) for at, v in enumerate(self.problem.live)}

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

    def infer(self, parameters: Ints, contents: Floats) -> tuple[Floats, Floats]:
        """Infer the posterior on [outcome, choice] and log10 P(findings), for contents of a row."""
        posterior, evidence = (
            np.empty((len(self.posterior), len(contents))),
            np.empty(len(contents)),
        )
        for at, row in enumerate(contents):
            evaluation = self.evaluate(Edit(parameters, row))
            posterior[:, at], [evidence[at]] = evaluation.posterior[:, 0], evaluation.log10_evidence
        return posterior, evidence

    @cached_property
    def degree(self) -> Ints:
        """[parameter]: in how many of the tables that the inference multiplies it stands."""
        return self.tables.spans_among(self.problem.entries)

    def joint(self, edit: Edit) -> Floats:
        """Give P(outcome, findings) / the original P(findings) in the changed network."""
        evaluation = self.evaluate(edit)
        return self._scaled(evaluation, evaluation.posterior[:, 0])

    def _scaled(self, evaluation: "Evaluation", parts: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = parts * 10.0 ** (evaluation.log10_evidence - self._original.log10_evidence)
        if not scaled.max() < LARGEST:
            raise QueryError(
                "Moving these parameters makes the findings over 1e300 times as likely, too much "
                "to hold: the findings overwhelmingly favour something that their rows rule out. "
                "Check those rows."
            )
        return scaled


def check_room(memory_limit: int | str | None, size: float, what: str, advice: str) -> None:
    """Refuse to build something of this many bytes, if the memory limit does not leave them."""
    if size > _SMALL and size > (allowed := budget(memory_limit)).free:
        raise ResourceError(
            f"{what} would take about {format_size(size)}, which does not fit the memory limit of "
            f"{format_size(allowed.limit)}. {advice}, or raise --memory-limit."
        )


def refuse_several_tables(network: Network, parameters: Ints, what: str, advice: str) -> None:
    """Refuse parameters that stand in several tables, for something that takes straight lines."""
    own = tables_of(network).parameters
    nodes = set(own.node[parameters[own.spans[parameters] > 1]].tolist())
    if names := [table.name for table in network.shared if table.nodes[0] in nodes]:
        apart = "pass --per-slice" if network.slices else "leave out --share"
        raise QueryError(
            f"The parameters of {listing(names)} stand in several tables, and {what} needs "
            f"parameters that stand in one. {advice}, or {apart} to move each copy by itself."
        )
