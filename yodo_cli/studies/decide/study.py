"""The study behind `decide`: solve the diagram for each query, and write the analysis part."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import Batch
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import Ints
from yodo_cli.model.network import Network
from yodo_cli.model.parameters import payoff_owners
from yodo_cli.model.targets import STRATEGY
from yodo_cli.options import Monitor, Options, Progress
from yodo_cli.parsing.names import utilities_named
from yodo_cli.parsing.selection import Selection, select
from yodo_cli.report import registry
from yodo_cli.report.columns import flags, floats, take, texts, to_floats
from yodo_cli.report.manifest import Manifest
from yodo_cli.report.payoffs import payoff_nodes, shared_payoffs
from yodo_cli.report.ranking import ORDERS, ranked
from yodo_cli.report.stored import Report
from yodo_cli.report.writing import Write
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.decide.diagram import Diagram, Model
from yodo_cli.studies.decide.fixed import strategy_mismatches
from yodo_cli.studies.decide.outcome import Outcome
from yodo_cli.studies.decide.solver import Solver, search_seconds
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.driver import Study, describe_plan
from yodo_cli.studies.gates import Gate, Verdict, judge_table
from yodo_cli.studies.oneway.summary import FLIP, SENSITIVITY, Summary, Tally
from yodo_cli.text import counted

_DESCRIBED = 6
"""The strategies whose rules the manifest holds."""
_REGION = ("admissible_low", "admissible_high", "flip_distance", "min_flip_distance")
_NARROW = (
    " Its admissible region comes from trying other values, which can miss a strategy that is "
    "better only in a narrow span."
)


class Decisions(Answers):
    """The conclusion of a query is its strategy, and its target has no states."""

    def __init__(self, network: Network, series: Series, first: int = 0) -> None:
        super().__init__(network, series, first)
        self.value = np.full(len(series.ids), np.nan)
        self.strategy: dict[int, str] = {}
        self.tie: dict[int, str | None] = {}

    def queries(self, cases: Ints) -> pa.Table:
        table, own = super().queries(cases), cases.tolist()
        tied = [self.tie[case] is not None if case in self.tie else -1 for case in own]
        messages = zip(own, table["message"].to_pylist(), strict=True)
        columns = {name: table[name] for name in table.column_names if "probability" not in name}
        columns |= {
            "message": texts([error or self.tie.get(case) for case, error in messages]),
            "most_likely": texts([self.strategy.get(case) for case in own]),
            "tie": take(flags([False, True]), tied),
            "expected_value": floats(self.value[cases]),
        }
        return registry.in_schema(registry.QUERIES, columns)

    def posteriors(self, cases: Ints) -> pa.Table:
        return super().posteriors(cases[:0])


class Decide(Study):
    """The best strategy for each query of a batch, and each parameter's effect on it."""

    part, target, answers_kind = registry.ANALYSIS, STRATEGY, Decisions

    def __init__(self, batch: Batch, options: Options) -> None:
        super().__init__(batch, options)
        self.model = Model(batch.network, options.recall, self.resources)
        self.selection = Selection.of(options.only, options.skip, options.skip_certain)
        self.selected = _select(self.model, self.selection)
        self.keep = options.kept(batch.single)
        self._summarised = not batch.single or self.keep is not None or bool(batch.folder)
        self.notices += self.model.notices
        self._samples = [
            (each, Solver(Diagram(self.model, each.series.query_of(case))))
            for each in self.answers.series
            for case in each.series.runnable[:1]
        ]
        self.first: Outcome | None = None
        """Of the first query that has an answer."""
        self.summary: pa.Table | None = None
        self.rules: dict[str, list[dict[str, Any]]] = {}
        """Of the first strategies, by their names."""
        self.nearest = np.full(len(self.answers.ids), -1)
        """[query]: the parameter that is closest to changing its strategy."""
        self.left_out = Counter[str]()
        """For `strategy`, and for the columns that can lack values, the queries where they do."""
        self._offending: list[pa.Table] = []

    @property
    def tables(self) -> list[str]:
        own = ["parameters", "pairs", "nodes", "strategy", "information"]
        return ["queries", "evidence", "posteriors", *own, *["summary"] * self._summarised]

    def settings(self) -> dict[str, Any]:
        keep = "all" if self.keep is None else self.keep
        return super().settings() | {"keep": keep, "recall": self.model.recall}

    def manifest(self) -> Manifest:
        fields, scale = super().manifest(), self.model.payoffs.scale
        return fields | {
            "targets": [target | {"range": (-scale, scale)} for target in fields["targets"]],
            "shared": fields["shared"] + shared_payoffs(self.batch.network),
            "strategies": self.rules,
            "left_out": dict(self.left_out),
            "graph": fields["graph"] + payoff_nodes(self.batch.network),
        }

    def plans(self, monitor: Monitor) -> list[dict[str, Any]]:
        plans = []
        for answers, solver in self._samples:
            series, searches = answers.series, 8 * len(self.selected) * solver.passes
            name = series.ids[0] if series.plain else series.query.target.text
            each = min(
                solver.quick.evaluator.least_seconds(solver.passes + searches), 2 * search_seconds()
            )
            sizes = {"cases": len(series.ids), "distinct_cases": len(series.distinct()[0])}
            sizes |= {"policy_entries": solver.diagram.entries}
            plan = describe_plan(
                name, self.batch.network, solver.full.evaluator, solver.diagram.reduced.connected
            )
            plans.append(plan | sizes | {"seconds": each * sizes["distinct_cases"]})
        return plans

    def run(self, write: Write, monitor: Monitor, directory: Path | None) -> None:
        work = [(each, cases) for each in self.answers.series for cases in _alike(each.series)]
        solvers, tally = dict(self._samples), None
        impossible: dict[Answers, list[int]] = {}
        with monitor.progress("Solving") as progress:
            for done, (answers, cases) in enumerate(work):
                assert isinstance(answers, Decisions)
                progress(done / len(work))
                query = answers.series.query_of(cases[0])
                try:
                    solver = solvers.pop(answers, None) or Solver(Diagram(self.model, query))
                    if not (strategy := Strategy(solver)).possible:
                        impossible.setdefault(answers, []).extend(cases)
                        continue
                    how = (self.selected, self.options.spread, self.options.sort, len(work))
                    outcome = Outcome(strategy, *how)
                except QueryError as error:
                    answers.errors |= dict.fromkeys(cases.tolist(), error)
                    continue
                self._record(answers, cases, outcome)
                for case in cases:
                    self._write(answers.series.ids[case], outcome, write)
                own = _tally(
                    outcome, answers.first + cases[0], answers.series.case_weights[cases].sum()
                )
                tally = own if tally is None else tally + own
        for answers, failed in impossible.items():
            answers.impossible(np.sort(failed), self.resources)
        if tally is not None and self._summarised:
            self.summary = self._summary(tally)
            write("summary", self.summary)
        self.notices += self._admissions()

    def _summary(self, tally: Tally) -> pa.Table:
        """Build the summary, where an end that no query's utility meets is null."""
        bounded = replace(tally, low=tally.low.clip(0, 1))
        summary = Summary(self.answers.targets[0], bounded, self.answers.id_column)
        table = summary.table(self.selected)
        for name, end in (("admissible_low", tally.low), ("admissible_high", tally.high)):
            column = floats(np.where(np.isinf(end), np.nan, end))
            table = table.set_column(table.column_names.index(name), name, column)
        return table

    def _record(self, answers: Decisions, cases: Ints, outcome: Outcome) -> None:
        strategy, distances = outcome.strategy, outcome.measures["flip_distance"]
        self.first = self.first or outcome
        answers.posterior[cases], answers.value[cases] = 1, strategy.value
        answers.log10_evidence[cases] = strategy.log10_evidence
        answers.min_flip_distance[cases] = outcome.min_flip_distance
        answers.strategy |= dict.fromkeys(cases.tolist(), strategy.name)
        answers.tie |= dict.fromkeys(cases.tolist(), strategy.tie)
        if not math.isnan(outcome.min_flip_distance):
            self.nearest[answers.first + cases] = self.selected[np.nanargmin(distances)]
        if len(self.rules) < _DESCRIBED:
            self.rules.setdefault(strategy.name, strategy.rules)
        lacking = {
            "strategy": not strategy.solver.proven,
            "region": outcome.unsearched.any(),
            "curve": np.isnan(outcome.measures["c0"]).any(),
            "swing": np.isnan(outcome.measures["swing"]).any(),
            "information": any(math.isnan(value) for _, _, value in outcome.information),
        }
        self.left_out.update({name: len(cases) for name, lacks in lacking.items() if lacks})

    def _write(self, query: str, outcome: Outcome, write: Write) -> None:
        write("parameters", outcome.parameters(query, outcome.kept(self.options.sort, self.keep)))
        write("pairs", outcome.pairs(query))
        write("nodes", outcome.nodes(query))
        write("information", outcome.information_table(query))
        for piece in outcome.strategy_pieces(query):
            write("strategy", piece)
        if gates := [gate for gate in self.gates if gate.table == "parameters"]:
            whole = outcome.parameters(query, np.arange(len(self.selected)))
            offends = [gate.offended_by(to_floats(whole[gate.column])) for gate in gates]
            self._offending.append(take(whole, np.flatnonzero(np.any(offends, axis=0))))

    def _admissions(self) -> Iterator[str]:
        """Own up to whatever was left out."""

        def where(what: str) -> str:
            count = counted(self.left_out[what], "query", "queries")
            return "" if self.batch.single else f" in {count}"

        if self.left_out["strategy"]:
            yield (
                f"The strategy is not proven to be the best{where('strategy')}: under limited "
                "recall there are too many to try. No change to one policy improves it. The "
                "admissible regions and the values of information are left out."
            )
        for what, words, cure in (
            ("region", "admissible regions", " Name the nodes that you need with --only."),
            ("information", "values of information", ""),
        ):
            if self.left_out[what] > self.left_out["strategy"]:
                yield (
                    f"Some {words} are left out{where(what)}, and are null: they would take too "
                    f"long or too much memory.{cure}"
                )
        if self.left_out["curve"]:
            yield (
                "Where the copies of a shared parameter multiply each other, its coefficients, "
                f"curvature, {'swing, ' * bool(self.left_out['swing'])}vertex and largest slope "
                "are null." + _NARROW * (self.left_out["curve"] > self.left_out["strategy"])
            )

    def judge(self, gate: Gate, report: Report) -> Verdict:
        """Judge a gate on all lines, kept or not. One on values that were left out cannot pass."""
        if gate.table == "parameters":

            def lines(schema: pa.Schema) -> Iterator[pa.Table]:
                return (piece.select(schema.names) for piece in self._offending)

            report = replace(report, sources={"parameters": lines})
        verdict, needs = judge_table(gate, report), ["strategy"]
        if gate.table == "information":
            needs.append("information")
        elif gate.column in _REGION:
            needs.append("region")
        elif gate.column.startswith("swing"):
            needs.append("swing")
        elif gate.table == "parameters" and gate.column not in (
            "value",
            "derivative",
            "sensitivity_value",
        ):
            needs.append("curve")
        if any(self.left_out[each] for each in needs):
            return replace(
                verdict, undecided="Some of those values were left out: see the notices."
            )
        return verdict

    def verify(self, report: Report, progress: Progress) -> tuple[int, list[str]]:
        """Check the top lines of the first query that has an answer."""
        assert self.first is not None
        number = min(set(range(len(self.answers.errors) + 1)) - self.answers.errors.keys())
        [answer], order = self.answers.lines([number]), ORDERS[self.options.sort]
        whole = self.first.parameters(answer["query"], np.arange(len(self.selected)))
        lines = ranked(whole, report.state_counts, order, self.options.verify).to_pylist()
        return len(lines), strategy_mismatches(self.first.strategy, answer, lines, progress)


def _alike(series: Series) -> list[Ints]:
    """Group the cases that have the same findings, in the order in which they first appear."""
    which = series.distinct()[1]
    order = np.argsort(which, kind="stable")[len(series.faults) :]
    return np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if len(order) else []


def _tally(outcome: Outcome, query: int, weight: float) -> Tally:
    measures, tally = outcome.measures, Tally.empty(outcome.selected, 0)
    tally.total[:] = measures["sensitivity_value"] * weight
    tally.low[:], tally.high[:] = measures["admissible_low"], measures["admissible_high"]
    tally.scores[SENSITIVITY] = -measures["sensitivity_value"]
    tally.scores[FLIP], tally.worst[:] = np.fmin(measures["flip_distance"], np.inf), query
    return tally


def _select(model: Model, selection: Selection) -> Ints:
    """Choose the parameters that count. `--only` and `--skip` may name utilities too."""
    network, payoffs = model.network, model.payoffs.parameters
    owners = payoff_owners(network)

    def split(names: tuple[str, ...]) -> tuple[tuple[str, ...], Ints]:
        """Give the names of nodes, and the payoff parameters that the others name."""
        found = {name: utilities_named(network, name) for name in names}
        named = [np.empty(0, np.int64), *(owners[at] for own in found.values() for at in own)]
        return tuple(name for name in names if not found[name]), np.concatenate(named)

    (only, wanted), (skip, unwanted) = split(selection.only), split(selection.skip)
    own = np.setdiff1d(wanted if selection.only else np.arange(len(payoffs)), unwanted)
    nodes = replace(selection, only=only, skip=skip)
    probabilities = select(network, nodes, may_be_empty=len(own) > 0)
    if selection.only and not only and len(own):
        probabilities = probabilities[:0]
    elif selection.only and not only:
        raise QueryError("--only and --skip leave no parameter. Loosen them.")
    return np.append(probabilities, own + len(model.total.tables.parameters))
