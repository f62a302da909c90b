"""`--verify`: observe each state of a node in pgmpy, and hold the node's lines against that."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from yodo_cli.model.arrays import Floats
from yodo_cli.model.evidence import Finding, certain
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.targets import EVENT, MEAN, Target
from yodo_cli.options import Progress
from yodo_cli.report import wording
from yodo_cli.report.columns import Line
from yodo_cli.report.stored import Report
from yodo_cli.studies.driver import Study
from yodo_cli.studies.influence import ranking
from yodo_cli.studies.influence.lines import TABLES
from yodo_cli.studies.verify.checks import compare as compare
from yodo_cli.studies.verify.checks import sound as sound
from yodo_cli.studies.verify.reference import Reference

_ROUNDING = 1e-11


def verify(study: Study, report: Report, progress: Progress) -> tuple[int, list[str]]:
    """Check the top nodes, and as many of the weightiest findings. Give their number too."""
    network, options = study.batch.network, study.options
    samples, found, count = list(_samples(study, report)), list[str](), 0
    for done, (number, top) in enumerate(samples):
        (answers, case), [answer] = study.answers.locate(number), study.answers.lines([number])
        checker = _Checker(network, answers.series.query_of(case), answer, options.memory_limit)
        nodes, states, findings = (ranking.lines_of(report, x, answer["query"]) for x in TABLES)
        checks = [checker.finding(x) for x in ranking.weighed(answer, findings)[: options.verify]]
        checks += [checker.node(line, states) for line in nodes.to_pylist() if line["node"] in top]
        for at, check in enumerate([checker.answer(), *checks], 1):
            found += [f"{answer['query']}: " * (not study.batch.single) + text for text in check]
            progress((done + at / (len(checks) + 1)) / len(samples))
        count += len(checks)
    return count, found


def _samples(study: Study, report: Report) -> Iterator[tuple[int, set[str]]]:
    """Give queries with some of their nodes: each target's top nodes, in their worst cases."""
    for of in study.answers.targets:
        column = ranking.node_order(study.options.sort, of.target.kind == MEAN).column
        worst, first = dict[int, set[str]](), of.members[0]
        if study.batch.single:
            lines = report.table("influence")
        else:
            lines, column = ranking.of_target(report.table("summary"), of.key), f"max_{column}"
        for line in ranking.top(lines, column, study.options.verify):
            query = study.answers.ids.index(line.get("worst_query") or line["query"])
            worst.setdefault(query, set()).add(line["node"])
        yield from worst.items() or [(first.first + int(first.ok.argmax()), set())]


class _Checker:
    """One query as pgmpy answers it. `answer` is its line of the queries table."""

    def __init__(
        self, network: Network, query: Query, answer: Line, memory_limit: int | str | None
    ) -> None:
        self._network, self._query, self._answer = network, query, answer
        self._memory_limit = memory_limit
        target = query.target
        if target.numerator is None:
            target = target.naming(target.outcomes.index(answer["target_state"]))
        self._target, self._slack = target, _ROUNDING * abs(target.range[0])
        self._posterior = self._infer(query)

    def answer(self) -> Iterator[str]:
        theirs = float(self._target.answer(self._posterior))
        return compare("the answer", wording.answer(self._answer) or 0.0, theirs, self._slack)

    def node(self, line: Line, what_if: pa.Table) -> Iterator[str]:
        """Check an unobserved node's line of `influence`, and its lines of `what_if`."""
        name, query, target = line["node"], self._query, self._target
        node = self._network.index[name]
        states = [each for each in what_if.to_pylist() if each["node"] == name]
        belief = self._infer(replace(query, target=Target.of_state(self._network, node)))
        after = np.tile(self._posterior[:, None], len(belief))
        for at, (state, chance) in enumerate(zip(states, belief, strict=True)):
            which = f"{name}={state['state']}"
            yield from compare(f"the belief in {which}", state["belief"], chance, 0)
            if chance and state["belief"]:
                finding = Finding(node, certain(at, len(belief)))
                after[:, at] = self._infer(
                    replace(query, findings=(*query.findings, finding)), chance
                )
                theirs = float(target.answer(after[:, at]))
                yield from compare(
                    f"the answer if {which}", state["probability"], theirs, self._slack
                )
        answers, size = target.answer(after), max(map(abs, target.range))
        joint = (target.shares @ after if target.kind == EVENT else after) * belief
        apart = np.outer(joint.sum(axis=1), belief)[joint > 0]
        information = joint[joint > 0] @ np.log2(joint[joint > 0] / apart)
        for column, value, scale in (
            ("mutual_information", information, 1),
            ("variance_reduction", belief @ (answers - belief @ answers) ** 2, size**2),
            ("range", np.ptp(answers[belief > 0]), size),
        ):
            yield from compare(
                f"the {column} of {name}", line[column], float(value), _ROUNDING * scale
            )

    def finding(self, line: Line) -> Iterator[str]:
        """Check a line of `findings`."""
        node = self._network.index[line["node"]]
        others = tuple(each for each in self._query.findings if each.node != node)
        theirs = float(self._target.answer(self._infer(replace(self._query, findings=others))))
        what = f"the answer without {line['finding']}"
        yield from compare(what, line["probability_without"], theirs, self._slack)

    def _infer(self, query: Query, chance: float = 1.0) -> Floats:
        rarity = self._answer["log10_evidence"] + np.log10(chance)
        return sound(Reference(self._network, query, rarity, self._memory_limit).posterior())
