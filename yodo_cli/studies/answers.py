"""Each query's answer, or why it has none: the `queries`, `evidence` and `posteriors` tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.engine.inference import Resources, conflicting, impossible
from yodo_cli.errors import ImpossibleEvidenceError, QueryError, YodoError
from yodo_cli.inputs.series import Refusal, Series
from yodo_cli.model.arrays import Bools, Floats, Ints, starts
from yodo_cli.model.conclusions import leaders
from yodo_cli.model.network import Network
from yodo_cli.model.targets import MEAN, STATE, Target
from yodo_cli.parsing.evidence import describe
from yodo_cli.parsing.syntax import is_tricky
from yodo_cli.report import registry
from yodo_cli.report.columns import Line, flags, floats, take, texts
from yodo_cli.report.evidence import coded_evidence
from yodo_cli.report.files import joined
from yodo_cli.report.registry import in_schema

_PIECE_LINES = 2**17
_EXPLAINED = 20
"""Different conflicts that are looked for. Each search runs the network dozens of times."""
_UNEXPLAINED = ImpossibleEvidenceError(
    "The evidence is impossible: these findings cannot occur together in this network. "
    "Run this case alone to see which of them conflict."
)


class Answers:
    """The answers of one series, for a study to fill in. Every array has the first axis [case]."""

    def __init__(self, network: Network, series: Series, first: int = 0) -> None:
        self.network, self.series, self.target = network, series, series.query.target
        self.first = first
        """The line of its first case in the queries table."""
        self.errors: dict[int, YodoError] = {c: QueryError(f) for c, f in series.faults.items()}
        self.posterior = np.full((len(series.ids), len(self.target.outcomes)), np.nan)
        self.log10_evidence = np.full(len(series.ids), np.nan)
        self.min_flip_distance = np.full(len(series.ids), np.nan)

    @property
    def ok(self) -> Bools:
        return ~np.isnan(self.log10_evidence)

    def impossible(self, cases: Ints, resources: Resources) -> None:
        """Record why these cases are impossible. One conflict explains all that have it."""
        self.errors |= dict.fromkeys(cases.tolist(), _UNEXPLAINED)
        for _ in range(_EXPLAINED):
            if not len(cases):
                break
            conflict = conflicting(self.network, self.series.query_of(cases[0]), resources)
            named = {finding.node for finding in conflict.culprits + conflict.decisions}
            codes = self.series.codes[cases][:, [node in named for node in self.series.nodes]]
            alike = (codes == codes[0]).all(axis=1)
            self.errors |= dict.fromkeys(cases[alike].tolist(), impossible(self.network, conflict))
            cases = cases[~alike]

    def queries(self, cases: Ints) -> pa.Table:
        target, posterior, ok = self.target, self.posterior[cases].T, self.ok[cases]
        support, lines = target.conclusion.support(posterior), np.arange(len(cases))
        tied, best = leaders(support), target.conclusion.leading(posterior)
        tie = tied.sum(axis=0) > 1
        messages = [str(self.errors[c]) if c in self.errors else None for c in cases.tolist()]
        for line in np.flatnonzero(tie):
            names = [target.conclusion.alternatives[at] for at in np.flatnonzero(tied[:, line])]
            holds = "counts as most likely" if target.threshold is None else "counts"
            messages[line] = f"A tie between {', '.join(names)}. The first {holds}."
        columns = {
            "query": self._ids(cases),
            "target": take(texts([target.name]), 0 * lines),
            "given": texts(self._given(cases)),
            "status": take(texts(["error", "ok"]), ok),
            "message": texts(messages),
            "log10_evidence": floats(self.log10_evidence[cases]),
            "most_likely": take(texts(target.conclusion.alternatives), best),
            "tie": take(flags([False, True]), np.where(ok, tie, -1)),
            "min_flip_distance": floats(self.min_flip_distance[cases]),
        }
        columns["expected_value" if target.kind == MEAN else "probability"] = floats(
            target.answer(posterior)
        )
        if target.kind == STATE:
            asked = best if target.state is None else 0 * lines + target.state
            columns["target_state"] = take(texts(target.outcomes), asked)
        if target.threshold is None:
            columns["most_likely_probability"] = floats(support[best, lines])
        else:
            columns["threshold"] = floats(0 * lines + target.threshold)
        return in_schema(registry.QUERIES, columns)

    def evidence(self, cases: Ints) -> pa.Table:
        choices, codes = self.series.coded(cases)
        return coded_evidence(self.network, self._ids(cases), choices, codes)

    def posteriors(self, cases: Ints) -> pa.Table:
        cases = cases[self.ok[cases] & (self.target.utility is None)]
        case, state = np.indices(self.posterior[cases].shape).reshape(2, -1)
        columns = take(self._ids(cases), case), take(texts(self.target.outcomes), state)
        numbers = floats(self.posterior[cases].ravel())
        return pa.Table.from_arrays([*columns, numbers], schema=registry.POSTERIORS)

    def _ids(self, cases: Ints) -> pa.Array:
        return texts([self.series.ids[case] for case in cases.tolist()])

    def _given(self, cases: Ints) -> list[str]:
        choices, codes = self.series.coded(cases)
        if is_tricky(self.network):
            text = cache(lambda own: describe(self.network, [choices[at] for at in own if at >= 0]))
            return [text(tuple(line)) for line in codes.tolist()]
        words = np.array([*(describe(self.network, [each]) for each in choices), ""], object)
        return [", ".join(filter(None, line)) for line in words[codes].tolist()]


@dataclass(frozen=True, eq=False)
class TargetAnswers:
    """All the series that ask about one target, and have an answer."""

    target: Target
    """It names no state if they ask for the most likely one, and that differs between them."""
    members: list[Answers]

    @property
    def key(self) -> dict[str, Any]:
        """The columns that name the target in a summary."""
        target = self.target
        state = None if target.state is None else target.outcomes[target.state]
        return {"target": target.name, "target_state": state, "threshold": target.threshold}

    @cached_property
    def posterior(self) -> Floats:
        """[outcome, answered query]"""
        return np.concatenate([each.posterior[each.ok] for each in self.members]).T

    @property
    def weight(self) -> float:
        """How many cases the answered queries stand for, in a mean over them."""
        return sum(float(each.series.case_weights[each.ok].sum()) for each in self.members)


class BatchAnswers:
    """The answers of a whole batch. A query's number is its line in the queries table."""

    def __init__(
        self, network: Network, series: Sequence[Series | Refusal], kind: type[Answers] = Answers
    ) -> None:
        self._starts = starts([len(each.ids) for each in series])
        self._parts = [
            kind(network, each, first) if isinstance(each, Series) else each
            for each, first in zip(series, self._starts.tolist(), strict=False)
        ]
        self.series = [part for part in self._parts if isinstance(part, Answers)]
        self.ids = [name for each in series for name in each.ids]

    @cached_property
    def id_column(self) -> pa.Array:
        return texts(self.ids)

    @cached_property
    def errors(self) -> dict[int, YodoError]:
        """By query, in order."""
        errors: dict[int, YodoError] = {}
        for part, first in zip(self._parts, self._starts.tolist(), strict=False):
            own = part.errors if isinstance(part, Answers) else {0: part.error}
            errors |= {first + case: own[case] for case in sorted(own)}
        return errors

    @cached_property
    def targets(self) -> list[TargetAnswers]:
        asked: dict[Target, list[Answers]] = {}
        for answers in self.series:
            if answers.ok.any():
                asked.setdefault(answers.target, []).append(answers)
        groups: dict[Target, list[Answers]] = {}
        for target, own in asked.items():
            if target.numerator is None:
                best = np.unique(target.conclusion.leading(TargetAnswers(target, own).posterior))
                target = target.naming(best[0]) if len(best) == 1 else target
            groups.setdefault(target, []).extend(own)
        return [TargetAnswers(*group) for group in groups.items()]

    def locate(self, query: int) -> tuple[Answers, int]:
        """Find an answered query's series, and its case there."""
        part = self._parts[np.searchsorted(self._starts, query, side="right") - 1]
        assert isinstance(part, Answers)
        return part, query - part.first

    def lines(self, queries: Sequence[int] | Ints) -> list[Line]:
        """Give the lines of the queries table for a few answered queries."""
        pieces = [part.queries(np.array([case])) for part, case in map(self.locate, queries)]
        return joined(pieces, registry.QUERIES).to_pylist()

    def pieces(self) -> Iterator[tuple[str, Callable[[], pa.Table]]]:
        """Give each piece of the three tables as its table's name and a function that builds it."""
        for part in self._parts:
            if isinstance(part, Refusal):
                yield "queries", partial(_refused, part)
                continue
            series = part.series
            width = 32 + len(series.nodes) + len(series.query.findings) + part.posterior.shape[1]
            size = max(_PIECE_LINES // width, 1)
            for start in range(0, len(series.ids), size):
                cases = np.arange(start, min(start + size, len(series.ids)))
                for build in (part.queries, part.evidence, part.posteriors):
                    yield build.__name__, partial(build, cases)


def _refused(refusal: Refusal) -> pa.Table:
    """Build the line of a query that could not be put to the network."""
    known = {"query": refusal.ids[0], "target": refusal.target, "message": str(refusal.error)}
    known["status"] = "error"
    return in_schema(registry.QUERIES, {name: texts([text]) for name, text in known.items()})
