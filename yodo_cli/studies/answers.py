"""Each query's answer, or why it has none: the `queries`, `evidence` and `posteriors` tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from yodo_cli.engine.inference import Resources, conflicting, impossible
from yodo_cli.errors import ImpossibleEvidenceError, QueryError, YodoError
from yodo_cli.inputs.series import InvalidQuery, Series
from yodo_cli.model.arrays import Bools, Floats, Ints, numbered_by_appearance, starts
from yodo_cli.model.conclusions import leaders
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.targets import MEAN, STATE, Target
from yodo_cli.parsing.evidence import describe
from yodo_cli.parsing.syntax import can_be_ambiguous
from yodo_cli.report import registry
from yodo_cli.report.columns import Row, as_arrow, flags, floats, take, texts
from yodo_cli.report.evidence import coded_evidence
from yodo_cli.report.files import joined
from yodo_cli.report.registry import in_schema
from yodo_cli.studies.chunks import Chunk, Columns, concatenate, pick
from yodo_cli.studies.worst_case import WorstCase, add_worst_cases

_PIECE_CELLS = 2**19
_MOST_CONFLICTS = 20
"""How many different conflicts in the evidence are explained. Each takes dozens of inferences."""
_UNEXPLAINED = ImpossibleEvidenceError(
    "The evidence is impossible: these findings cannot occur together in this network. "
    "Run this case alone to see which of them conflict."
)


class Answers:
    """The cases of one series, merged where they are equal, and their answers.

    A job gives the answers as columns on [distinct case]:

    - `log10_evidence`, which is minus infinity where the evidence is impossible.
    - `error`, if some cases have no answer for another reason.
    - `posterior` on [case, outcome], from which the answer and the conclusion follow. A target
      without outcomes gives `expected_value`, `most_likely` and `message` instead.
    - `min_flip_distance` and `flip_parameter`, if the study finds them.
    - any others that the study needs for each query.
    """

    def __init__(self, network: Network, series: Series, first: int = 0) -> None:
        self.network = network
        self.series = series
        self.target = series.query.target
        self.first = first
        """The number of its first query, which is a row of the queries table."""
        self.errors: dict[int, YodoError] = {
            case: QueryError(fault) for case, fault in series.faults.items()
        }
        self.distinct_index = series.distinct()
        """For each case, the distinct case that stands for it, or -1 if it cannot be run."""
        self.results: Columns = {}
        self.ok: Bools = np.zeros(len(series.ids), bool)
        self.worst: dict[str, WorstCase] = {}

    def merge_at_most(self, limit: int) -> None:
        """Merge only the `limit` most frequent distinct cases. Every other case stands alone."""
        index = self.distinct_index
        runnable = index >= 0
        counts = np.bincount(index[runnable])
        if np.count_nonzero(counts > 1) > limit:
            rare = np.isin(index, np.argsort(-counts, kind="stable")[limit:])
            unique_keys = len(counts) + np.arange(len(index))
            keys = np.where(rare, unique_keys, index)
            index[runnable] = numbered_by_appearance(keys[runnable])

    @cached_property
    def distinct(self) -> Chunk:
        """The distinct cases, in the order in which they first appear."""
        series = self.series
        runnable = np.flatnonzero(self.distinct_index >= 0)
        index = self.distinct_index[runnable]
        _, first, copies = np.unique(index, return_index=True, return_counts=True)
        first = runnable[first]
        weights = np.bincount(index, series.case_weights[runnable]).astype(np.float64)
        cases = Series(series.query, [""] * len(first), series.columns, series.codes[first])
        return Chunk(cases, self.first + first, copies, weights)

    def record(self, parts: Sequence[Columns], resources: Resources) -> None:
        """Take the answers of all chunks, and record the error of each case that has none."""
        self.results = results = concatenate(parts)
        impossible = results["log10_evidence"] == -np.inf
        failed = np.zeros(len(impossible), bool)
        if "error" in results:
            errors = [text and QueryError(text) for text in results["error"].to_pylist()]
            failed = np.array([error is not None for error in errors], bool)
            self.errors |= {
                case: errors[self.distinct_index[case]] for case in self.cases_of(failed).tolist()
            }
        self.ok[self.cases_of(~impossible & ~failed)] = True
        self._explain(self.cases_of(impossible & ~failed), resources)

    def cases_of(self, marked: Bools) -> Ints:
        """List the cases whose distinct case is marked."""
        # The appended False serves the index -1.
        return np.flatnonzero(np.append(marked, False)[self.distinct_index])

    def results_of(self, cases: Ints) -> Columns:
        """Give the results of some cases that have an answer."""
        return pick(self.results, self.distinct_index[cases])

    def _explain(self, cases: Ints, resources: Resources) -> None:
        """Record why these cases are impossible. One conflict explains all that have it."""
        self.errors |= dict.fromkeys(cases.tolist(), _UNEXPLAINED)
        for _ in range(_MOST_CONFLICTS):
            if not len(cases):
                break
            conflict = conflicting(self.network, self.series.query_of(cases[0]), resources)
            involved = {finding.node for finding in conflict.culprits + conflict.decisions}
            codes = self.series.codes[cases][:, [node in involved for node in self.series.nodes]]
            same_conflict = (codes == codes[0]).all(axis=1)
            self.errors |= dict.fromkeys(
                cases[same_conflict].tolist(), impossible(self.network, conflict)
            )
            cases = cases[~same_conflict]

    def pieces(self) -> Iterator[Ints]:
        """Split the cases into pieces that are small enough to write at once."""
        series = self.series
        cells = 32 + len(series.nodes) + len(series.query.evidence) + len(self.target.outcomes)
        size = max(_PIECE_CELLS // cells, 1)
        count = len(series.ids)
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def ids(self, cases: Ints) -> pa.Array:
        return texts([self.series.ids[case] for case in cases.tolist()])

    def queries(self, cases: Ints) -> pa.Table:
        """Build these cases' rows of the `queries` table."""
        ok = self.ok[cases]
        zeros = np.zeros(len(cases), np.int64)
        columns = {
            "query": self.ids(cases),
            "target": take(texts([self.target.name]), zeros),
            "given": self._given(cases),
            "status": take(texts(["error", "ok"]), ok),
        }
        if self.target.threshold is not None:
            columns["threshold"] = floats(np.full(len(cases), self.target.threshold))
        if self.target.state is not None:
            columns["target_state"] = take(texts(self.target.outcomes), zeros + self.target.state)
        if ok.any():
            distinct, inverse = np.unique(self.distinct_index[cases[ok]], return_inverse=True)
            positions = np.full(len(cases), -1)
            positions[ok] = inverse
            answers = self._answer_columns(pick(self.results, distinct))
            columns = {name: take(array, positions) for name, array in answers.items()} | columns
        if not ok.all():
            errors = texts(
                [str(self.errors[case]) if case in self.errors else None for case in cases.tolist()]
            )
            columns["message"] = pc.coalesce(errors, columns.get("message", errors))
        return in_schema(registry.QUERIES, columns)

    def _answer_columns(self, results: Columns) -> dict[str, pa.Array]:
        """Format the results of some distinct cases as columns of `queries`."""
        columns = {"log10_evidence": floats(results["log10_evidence"])}
        if "min_flip_distance" in results:
            columns["min_flip_distance"] = floats(results["min_flip_distance"])
        if "posterior" in results:
            return columns | _conclusion_columns(self.target, results["posterior"].T)
        columns |= {
            name: as_arrow(results[name]) for name in ("expected_value", "most_likely", "message")
        }
        return columns | {"tie": results["message"].is_valid()}

    def evidence(self, cases: Ints) -> pa.Table:
        choices, codes = self.series.coded(cases)
        return coded_evidence(self.network, self.ids(cases), choices, codes)

    def posteriors(self, cases: Ints) -> pa.Table:
        cases = cases[self.ok[cases]]
        if not len(cases) or self.target.utility is not None or not self.target.outcomes:
            return joined([], registry.POSTERIORS)
        posterior = self.results["posterior"][self.distinct_index[cases]]
        case, state = np.indices(posterior.shape).reshape(2, -1)
        columns = take(self.ids(cases), case), take(texts(self.target.outcomes), state)
        return pa.Table.from_arrays(
            [*columns, floats(posterior.ravel())], schema=registry.POSTERIORS
        )

    def _given(self, cases: Ints) -> pa.Array:
        """Write each case's evidence as it could be typed. Equal cases are written once."""
        index = self.distinct_index[cases]
        # A case that cannot be run equals no other.
        keys = np.where(index < 0, -1 - cases, index)
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        choices, codes = self.series.coded(cases[first])
        if can_be_ambiguous(self.network):
            # How a finding must be quoted depends on its neighbours, so each case is written whole.
            written = [
                describe(self.network, [choices[code] for code in row if code >= 0])
                for row in codes.tolist()
            ]
        else:
            # The last, empty text serves the code -1.
            words = [*(describe(self.network, [finding]) for finding in choices), ""]
            rows = np.array(words, object)[codes].tolist()
            written = [", ".join(filter(None, row)) for row in rows]
        return take(texts(written), inverse)


def _conclusion_columns(target: Target, posterior: Floats) -> dict[str, pa.Array]:
    """Give the answer and the conclusion that follow from posteriors on [outcome, case]."""
    names = target.conclusion.alternatives
    support = target.conclusion.support(posterior)
    tied = leaders(support)
    best = target.conclusion.leading(posterior)
    tie = tied.sum(axis=0) > 1
    messages: list[str | None] = [None] * len(best)
    holds = "counts as most likely" if target.threshold is None else "counts"
    for case in np.flatnonzero(tie):
        between = ", ".join(compress(names, tied[:, case]))
        messages[case] = f"A tie between {between}. The first {holds}."
    columns = {
        "message": texts(messages),
        "most_likely": take(texts(names), best),
        "tie": flags(tie),
    }
    answer = "expected_value" if target.kind == MEAN else "probability"
    columns[answer] = floats(target.answer(posterior))
    if target.kind == STATE and target.state is None:
        columns["target_state"] = take(texts(target.outcomes), best)
    if target.threshold is None:
        columns["most_likely_probability"] = floats(support[best, np.arange(len(best))])
    return columns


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

    def key_columns(self, rows: int) -> dict[str, pa.Array]:
        """Repeat the `key` for each row of a summary."""
        key = self.key
        zeros = np.zeros(rows, np.int64)
        columns = {name: texts([key[name]]) for name in ("target", "target_state")}
        columns["threshold"] = floats([key["threshold"]])
        return {name: take(column, zeros) for name, column in columns.items()}

    @property
    def first_query(self) -> int:
        """The number of the first query that has an answer."""
        return self.members[0].first + int(self.members[0].ok.argmax())

    @property
    def weight(self) -> float:
        """How many cases the answered queries stand for, in a mean over them."""
        return sum(float(member.series.case_weights[member.ok].sum()) for member in self.members)

    @cached_property
    def worst(self) -> dict[str, WorstCase]:
        total: dict[str, WorstCase] = {}
        for answers in self.members:
            add_worst_cases(total, answers.worst)
        return total


class BatchAnswers:
    """The answers of a whole batch. A query's number is its row in the queries table."""

    def __init__(self, network: Network, series: Sequence[Series | InvalidQuery]) -> None:
        self._starts = starts([len(part.ids) for part in series])
        self._parts = [
            Answers(network, part, first) if isinstance(part, Series) else part
            for part, first in zip(series, self._starts.tolist(), strict=False)
        ]
        self.series = [part for part in self._parts if isinstance(part, Answers)]
        self.ids = [name for part in series for name in part.ids]

    @cached_property
    def id_column(self) -> pa.Array:
        return texts(self.ids)

    @property
    def errors(self) -> dict[int, YodoError]:
        """The error of each query that has no answer, in the order of the queries."""
        errors: dict[int, YodoError] = {}
        for part, first in zip(self._parts, self._starts.tolist(), strict=False):
            by_case = part.errors if isinstance(part, Answers) else {0: part.error}
            errors |= {first + case: by_case[case] for case in sorted(by_case)}
        return errors

    @cached_property
    def targets(self) -> list[TargetAnswers]:
        """Group the answered series by target.

        A request for the most likely state counts as one for that state, if it is the same in
        every case.
        """
        by_target: dict[Target, list[Answers]] = {}
        for answers in self.series:
            if answers.ok.any():
                by_target.setdefault(answers.target, []).append(answers)
        groups: dict[Target, list[Answers]] = {}
        for target, members in by_target.items():
            if target.numerator is None and target.outcomes:
                posteriors = [
                    member.results["posterior"][np.unique(member.distinct_index[member.ok])]
                    for member in members
                ]
                best = np.unique(target.conclusion.leading(np.concatenate(posteriors).T))
                target = target.with_state(best[0]) if len(best) == 1 else target
            groups.setdefault(target, []).extend(members)
        return [TargetAnswers(*group) for group in groups.items()]

    def locate(self, query: int) -> tuple[Answers, int]:
        """Find an answered query's series, and its case there."""
        part = self._parts[np.searchsorted(self._starts, query, side="right") - 1]
        assert isinstance(part, Answers)
        return part, query - part.first

    def query(self, number: int) -> tuple[Query, Row]:
        """Give an answered query, and its row of the queries table."""
        answers, case = self.locate(number)
        return answers.series.query_of(case), answers.queries(np.array([case])).to_pylist()[0]

    def pieces(self) -> Iterator[tuple[str, Callable[[], pa.Table]]]:
        """Give each piece of the three tables as its table's name and a function that builds it."""
        for part in self._parts:
            if isinstance(part, InvalidQuery):
                yield "queries", partial(_refused, part)
                continue
            for cases in part.pieces():
                for build in (part.queries, part.evidence, part.posteriors):
                    yield build.__name__, partial(build, cases)


def _refused(refusal: InvalidQuery) -> pa.Table:
    """Build the row of a query that does not fit the network."""
    cells = {
        "query": refusal.ids[0],
        "target": refusal.target,
        "status": "error",
        "message": str(refusal.error),
    }
    return in_schema(registry.QUERIES, {name: texts([text]) for name, text in cells.items()})
