"""The study behind `influence`: what observing each node would do to each query's answer."""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.arrays import Bools, Floats
from yodo_cli.model.targets import MEAN
from yodo_cli.options import Monitor, Options, Progress
from yodo_cli.parsing.sharing import nodes_named
from yodo_cli.report import registry
from yodo_cli.report.columns import take
from yodo_cli.report.stored import Report
from yodo_cli.report.writing import Write
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.driver import Study, describe_plan
from yodo_cli.studies.gates import Gate, Verdict
from yodo_cli.studies.influence import ranking
from yodo_cli.studies.influence.lines import TABLES, Lines, arcs_table
from yodo_cli.studies.influence.passes import Passes
from yodo_cli.studies.influence.sobol import Sobol
from yodo_cli.studies.influence.summary import Tally
from yodo_cli.text import counted, listing

_TOO_WIDE = (
    "To observe {} would take too much time or memory, so those numbers are null. Raise "
    "--memory-limit, or name the nodes that you need with --only, which waits for them."
)
_BLOCKED = (
    "The numbers of {} are null: they depend on a decision that is left open, or on a node without "
    "a table. Fix each decision with --given."
)
_OVERFLOWED = (
    "The other findings give that on {} a probability below 1e-300, too small to work with, so its "
    "numbers are null. Check for a faulty reading."
)
_NO_VARIANCE = "The Sobol indices are null where there is no input, or none moves the answer."
_SOBOL = ("first_order", "total")
_OF_A_STATE = ("diagnostic", "weight_of_evidence")


class Influence(Study):
    """Which nodes matter to each answer, and what each finding did."""

    part = registry.INFLUENCE
    line_noun = "node"

    def __init__(self, batch: Batch, options: Options) -> None:
        super().__init__(batch, options)
        if any(each.target.utility is not None for each in self.answers.series):
            raise QueryError(
                "influence needs a target with states, and a utility has none. For what is worth "
                "learning before a decision, use yodo decide."
            )
        self._chosen = self._selected()
        counts = np.ones_like(self._chosen) if options.sobol else self._chosen
        self._passes = {
            each: Passes(batch.network, each.series, counts, bool(options.only), self.resources)
            for each in self.answers.series
        }
        self._samples = {
            each: self._sobol(each, each.series.runnable[0], np.ones(len(each.target.outcomes)))
            for each in self.answers.series
            if options.sobol and len(each.series.runnable)
        }
        self._tallies: dict[Answers, Tally] = {}
        self._left_out: dict[str, dict[str, None]] = {}
        self._unknown: Counter[tuple[str, str]] = Counter()
        """By table and column, the values that are null because they were left out."""
        self._infinite: dict[tuple[str, float], str] = {}
        """By column and value, a line that is null because it is infinite."""

    def _selected(self) -> Bools:
        network, options = self.batch.network, self.options
        chosen = np.full(len(network.nodes), not options.only)
        chosen[[node for name in options.only for node in nodes_named(network, name)]] = True
        chosen[[node for name in options.skip for node in nodes_named(network, name)]] = False
        if not chosen.any():
            raise QueryError("--only and --skip leave no node. Loosen them.")
        return chosen

    @property
    def tables(self) -> list[str]:
        return [name for name in super().tables if name != "summary" or not self.batch.single]

    def settings(self) -> dict[str, Any]:
        sort = self.options.sort if self.options.sort in ranking.ORDERS else None
        return super().settings() | {"sort": sort, "sobol": self.options.sobol}

    def plans(self, monitor: Monitor) -> list[dict[str, Any]]:
        described = []
        for answers, passes in self._passes.items():
            series = answers.series
            name = series.ids[0] if series.plain else series.query.target.text
            for block in passes.blocks:
                count = len(block.evaluators)
                for number, plan in enumerate(block.evaluators, 1):
                    own = name + f", group {number} of {count}" * (count > 1)
                    seconds = replace(block, evaluators=[plan]).seconds
                    sizes = {"cases": len(block.cases), "seconds": seconds}
                    described.append(describe_plan(own, self.batch.network, plan) | sizes)
                unfit = [self.batch.network.nodes[node].name for node in block.unfit]
                if unfit:
                    monitor.notice(_TOO_WIDE.format(listing(unfit)))
            for evaluator in self._samples[answers].evaluators if answers in self._samples else ():
                seconds = evaluator.plan.seconds * len(series.ids)
                sizes = {"cases": len(series.ids), "seconds": seconds}
                described.append(
                    describe_plan(f"{name}, Sobol indices", self.batch.network, evaluator) | sizes
                )
        return described

    def run(self, write: Write, monitor: Monitor, directory: Path | None) -> None:
        network, total = self.batch.network, len(self.answers.ids)
        with monitor.progress("Contracting" if self.batch.single else "Queries") as progress:
            for answers in self._passes:
                self._run_series(answers, write, partial(_after, progress, answers.first, total))
        write("arcs", partial(arcs_table, network))
        for of in () if self.batch.single else self.answers.targets:
            tally = Tally(len(network.nodes))
            for member in of.members:
                tally.absorb(self._tallies[member])
            order = ranking.node_order(self.options.sort, of.target.kind == MEAN)
            write("summary", tally.table(network, of, self.answers.id_column, order.column))
        self.notices += [why.format(listing(own)) for why, own in self._left_out.items()]

    def _run_series(self, answers: Answers, write: Write, progress: Progress) -> None:
        passes, impossible = self._passes[answers], [np.empty(0, np.int64)]
        tally = self._tallies[answers] = Tally(len(self.batch.network.nodes))
        for joints in passes.run(progress):
            cases = joints.cases
            lines = Lines(passes, joints, take(self.answers.id_column, answers.first + cases))
            possible = lines.possible
            impossible.append(cases[~possible])
            answers.posterior[cases[possible]] = joints.posterior.T[possible]
            answers.log10_evidence[cases[possible]] = joints.log10_evidence[possible]
            if self.options.sobol:
                self._add_sobol(answers, lines)
            self._note_nulls(lines)
            if not self.batch.single:
                tally.add(lines, answers.first + cases, answers.series.case_weights[cases])
            for name in TABLES:
                write(name, partial(lines.table, name))
        answers.impossible(np.sort(np.concatenate(impossible)), self.resources)

    def _sobol(self, answers: Answers, case: int, posterior: Floats) -> Sobol:
        """Plan the indices of a case's unobserved roots, or of the nodes of --only."""
        query, passes = answers.series.query_of(case), self._passes[answers]
        nodes, found = self.batch.network.nodes, {finding.node for finding in query.findings}
        inputs = [
            node
            for node, counts in zip(passes.nodes, passes.counted, strict=True)
            if counts and self._chosen[node] and node not in found
            if self.options.only or not nodes[node].parents
        ]
        [block] = (each for each in passes.blocks if case in each.cases)
        if blocked := [nodes[node].name for node in inputs if node in block.indicators.blocked]:
            raise QueryError(
                f"{listing(blocked)} cannot be an input of --sobol while a decision above it is "
                "open, or a node above it has no table. Fix each decision with --given."
            )
        query = replace(query, target=query.target.settled(posterior))
        return Sobol(self.batch.network, query, inputs, self.resources)

    def _add_sobol(self, answers: Answers, lines: Lines) -> None:
        columns, joints = lines.measures.influence, lines.joints
        first, total = np.full((2, *joints.connected.shape), np.nan)
        low, high = answers.target.range
        for at in np.flatnonzero(lines.possible):
            case, posterior = joints.cases[at], joints.posterior[:, at]
            planned = self.batch.single and answers.target.numerator is not None
            sobol = self._samples[answers] if planned else self._sobol(answers, case, posterior)
            whole, lost = sobol.variances(posterior)
            if whole > 0:
                places = np.searchsorted(lines.passes.nodes, list(lost))
                first[places, at] = columns["variance_reduction"][places, at] / (high - low) ** 2
                total[places, at] = list(lost.values())
                first[:, at] /= whole
                total[:, at] /= whole
            elif _NO_VARIANCE not in self.notices:
                self.notices.append(_NO_VARIANCE)
        columns |= {"first_order": np.minimum(first, 1), "total": np.minimum(total, 1)}

    def _note_nulls(self, lines: Lines) -> None:
        """Remember what is null without being absent, for the notices and the gates."""
        names = [self.batch.network.nodes[node].name for node in lines.passes.nodes]
        for own in np.flatnonzero(lines.missing.any(axis=1)):
            why = _OVERFLOWED if lines.joints.overflowed[own].any() else _TOO_WIDE
            why = _BLOCKED if lines.joints.blocked[own] else why
            self._left_out.setdefault(why, {})[names[own]] = None
        for gate in set(map(_place, self.gates)):
            table, column = gate
            if table not in TABLES or column not in lines.columns(table):
                continue
            case, at = lines.places(table)
            node = lines.passes.states.node[at] if table == "what_if" else at
            values = lines.columns(table)[column][at, case]
            self._unknown[gate] += int((np.isnan(values) & lines.missing[node, case]).sum())
            for end in (-np.inf, np.inf):
                for line in np.flatnonzero(values == end)[:1]:
                    where = f"{names[node[line]]} in query {lines.ids[case[line]]}"
                    self._infinite.setdefault((column, end), where)

    def judge(self, gate: Gate, report: Report) -> Verdict:
        """Judge from the table, and let no null pass that may hide an offender."""
        reasons = [
            f"It is infinite for {where}, which the report stores as null."
            for (column, end), where in self._infinite.items()
            if column == gate.column and gate.offended_by(np.array(end))
        ]
        if unknown := self._unknown[_place(gate)]:
            reasons.append(f"It is missing from {counted(unknown, 'line')}: see the notices.")
        if gate.column in _SOBOL and not self.options.sobol:
            reasons.append("That column is filled only with --sobol.")
        if gate.column in _OF_A_STATE and all(a.target.kind == MEAN for a in self.answers.series):
            reasons.append("That column does not exist for a mean.")
        found = super().judge(gate, report)
        return replace(found, undecided=" ".join(reasons) or found.undecided)

    def verify(self, report: Report, progress: Progress) -> tuple[int, list[str]]:
        from yodo_cli.studies.influence.verify import verify

        return verify(self, report, progress)


def _place(gate: Gate) -> tuple[str, str]:
    return gate.table, gate.column


def _after(progress: Progress, first: int, total: int, done: float) -> None:
    progress((first + done) / total)
