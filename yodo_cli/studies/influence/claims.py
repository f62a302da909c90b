"""What pgmpy can confirm: it observes each state of a node, and the node's rows follow."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from yodo_cli.model.arrays import Floats
from yodo_cli.model.evidence import Finding, certain
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.targets import EVENT, Target
from yodo_cli.report.columns import Row
from yodo_cli.report.influence import weighed
from yodo_cli.report.rows import among, rows_of_query
from yodo_cli.report.stored import Report
from yodo_cli.studies.verify.claims import (
    ROUNDING,
    Check,
    Claim,
    Oracle,
    answer_check,
    reported_target,
)


class InfluenceClaims:
    """The claims about one query. `answer` is its row of the queries table."""

    def __init__(self, network: Network, query: Query, answer: Row) -> None:
        self._network = network
        self._query = query
        self._answer = answer
        self._target = reported_target(query, answer)
        self._slack = ROUNDING * abs(self._target.range[0])

    def checks(self, report: Report, nodes: Collection[str], count: int) -> Iterator[Check]:
        """Check the answer, the `count` strongest findings, and these unobserved nodes."""
        name = self._answer["query"]
        yield answer_check(self._network, self._query, self._answer)
        for row in weighed(self._answer, rows_of_query(report, "findings", name))[:count]:
            yield Check(name, partial(self._finding, row))
        states = rows_of_query(report, "what_if", name)
        for row in among(rows_of_query(report, "influence", name), "node", list(nodes)).to_pylist():
            node_states = among(states, "node", [row["node"]]).to_pylist()
            yield Check(name, partial(self._node, row, node_states))

    def _node(self, row: Row, states: Sequence[Row], oracle: Oracle) -> Iterator[Claim]:
        """Claim an unobserved node's row of `influence`, and its rows of `what_if`."""
        name = row["node"]
        query = self._query
        target = self._target
        node = self._network.index[name]
        belief = self._infer(oracle, replace(query, target=Target.of_state(self._network, node)))
        posteriors = np.tile(self._infer(oracle, query)[:, None], len(belief))
        for number, (state, probability) in enumerate(zip(states, belief, strict=True)):
            event = f"{name}={state['state']}"
            yield Claim(f"the belief in {event}", state["belief"], probability)
            if probability and state["belief"]:
                evidence = (*query.evidence, Finding(node, certain(number, len(belief))))
                posteriors[:, number] = self._infer(
                    oracle, replace(query, evidence=evidence), probability
                )
                answer = float(target.answer(posteriors[:, number]))
                yield Claim(f"the answer if {event}", state["probability"], answer, self._slack)
        answers = target.answer(posteriors)
        size = max(map(abs, target.range))
        joint = (target.fractions @ posteriors if target.kind == EVENT else posteriors) * belief
        independent = np.outer(joint.sum(axis=1), belief)[joint > 0]
        for column, value, scale in (
            ("mutual_information", joint[joint > 0] @ np.log2(joint[joint > 0] / independent), 1),
            ("variance_reduction", belief @ (answers - belief @ answers) ** 2, size**2),
            ("range", np.ptp(answers[belief > 0]), size),
        ):
            yield Claim(f"the {column} of {name}", row[column], float(value), ROUNDING * scale)

    def _finding(self, row: Row, oracle: Oracle) -> Iterator[Claim]:
        """Claim a row of `findings`."""
        node = self._network.index[row["node"]]
        others = tuple(finding for finding in self._query.evidence if finding.node != node)
        answer = self._target.answer(self._infer(oracle, replace(self._query, evidence=others)))
        what = f"the answer without {row['finding']}"
        yield Claim(what, row["probability_without"], float(answer), self._slack)

    def _infer(self, oracle: Oracle, query: Query, probability: float = 1.0) -> Floats:
        """`probability` is that of any evidence that the query has beyond the report's."""
        return oracle(self._network, query, self._answer["log10_evidence"] + np.log10(probability))
