"""The measures of some cases, and the rows of the report that they make."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.influence.arcs import strengths
from yodo_cli.analysis.influence.measures import InfluenceMeasures, MeasureColumns, measure
from yodo_cli.model.arrays import Bools, Ints
from yodo_cli.model.conclusions import leaders
from yodo_cli.model.network import Network
from yodo_cli.parsing.evidence import describe
from yodo_cli.report import registry
from yodo_cli.report.columns import as_arrow, floats, take, texts
from yodo_cli.report.registry import in_schema
from yodo_cli.studies.chunks import CaseRows
from yodo_cli.studies.influence.joints import IndicatorGradients, Joints

TABLES = ("influence", "what_if", "findings")
_OF_A_FORCED_NODE = ("probability", "most_likely")
"""A decision or an intervention has no distribution, which the other columns of `what_if` need."""


@dataclass(frozen=True, eq=False)
class CaseMeasures:
    """Every array has the last axis [case]. An impossible case has no rows."""

    gradients: IndicatorGradients
    joints: Joints

    @cached_property
    def possible(self) -> Bools:
        return self.joints.posterior.sum(axis=0) > 0

    @cached_property
    def measures(self) -> InfluenceMeasures:
        measures = self._measures_by_target_state()
        # Likelihoods of at most 1 are taken as probabilities, so their scale is restored.
        measures.findings["plausibility"] *= np.minimum(self.joints.evidence.largest, 1)
        forced = self.gradients.forced[self.gradients.states.node]
        if forced.any():
            for name in measures.what_if.keys() - _OF_A_FORCED_NODE:
                measures.what_if[name][forced] = np.nan
        return measures

    def _measures_by_target_state(self) -> InfluenceMeasures:
        """Measure in groups, since "the most likely state" can differ between the cases."""
        most_likely = leaders(self.joints.posterior).argmax(axis=0)
        states = set(most_likely.tolist())
        if self.gradients.series.query.target.numerator is not None or len(states) == 1:
            return self._measure(slice(None))
        whole = InfluenceMeasures({}, {}, {})
        for state in states:
            cases = most_likely == state
            part = self._measure(cases)
            for table in TABLES:
                columns = getattr(whole, table)
                for name, values in getattr(part, table).items():
                    if name not in columns:
                        columns[name] = np.empty((len(values), len(cases)))
                    columns[name][:, cases] = values
        return whole

    def _measure(self, cases: slice | Bools) -> InfluenceMeasures:
        """Measure cases that all ask for the same state."""
        joints = self.joints
        posterior = joints.posterior[:, cases]
        return measure(
            target=self.gradients.series.query.target.with_most_likely_state(posterior[:, 0]),
            states=self.gradients.states,
            joint=joints.joint[..., cases],
            posterior=posterior,
            likelihoods=joints.evidence.likelihoods[:, cases],
            connected=joints.connected[:, cases],
        )

    @cached_property
    def shown(self) -> dict[str, Bools]:
        """Tell for each table which nodes have rows."""
        observed = self.joints.evidence.observed
        selected = self.gradients.selected[:, None]
        return {
            "influence": selected & ~observed & self.possible,
            "what_if": (selected | observed) & self.possible,
            "findings": observed & ~self.gradients.forced[:, None] & self.possible,
        }

    @cached_property
    def missing(self) -> Bools:
        """Mark on [node, case] the rows whose numbers could not be computed."""
        sums = self.gradients.states.reduce(self.joints.joint.sum(axis=0))
        return ~np.isfinite(sums) & self.shown["what_if"]

    def columns(self, table: str) -> MeasureColumns:
        return getattr(self.measures, table)

    def positions(self, table: str) -> tuple[Ints, Ints]:
        """List a table's rows as a case and a position on the first axis of its columns."""
        shown = self.shown[table]
        if table == "what_if":
            shown = shown[self.gradients.states.node]
        case, position = np.nonzero(shown.T)
        return case, position

    def rows(self, table: str) -> CaseRows:
        """Give a table's rows. A node or a state stands as its `position` in the measures."""
        evidence = self.joints.evidence
        case, position = self.positions(table)
        columns: dict[str, Any] = {"position": position.astype(np.int32)}
        if table == "findings":
            descriptions = texts(
                [describe(self.gradients.network, [finding]) for finding in evidence.choices]
            )
            columns["finding"] = take(descriptions, evidence.choice[position, case])
        elif table == "what_if":
            columns["observed"] = evidence.observed[self.gradients.states.node[position], case]
        for name, values in self.columns(table).items():
            columns[name] = values.T.ravel() if len(case) == values.size else values[position, case]
        return CaseRows(np.bincount(case, minlength=len(self.possible)), columns)


def named_columns(
    gradients: IndicatorGradients, table: str, rows: Mapping[str, Any]
) -> dict[str, pa.Array]:
    """Turn some `CaseMeasures.rows` into a table's columns."""
    nodes = [gradients.network.nodes[node] for node in gradients.nodes]
    position = rows["position"]
    states = texts([state for node in nodes for state in node.states])
    node_index = gradients.states.node[position] if table == "what_if" else position
    columns = {"node": take(texts([node.name for node in nodes]), node_index)}
    if table == "what_if":
        columns["state"] = take(states, position)
    for name, values in rows.items():
        if name.startswith("state_"):
            columns[name] = take(states, np.fmax(gradients.states.bounds[position] + values, -1))
        elif name.startswith("most_likely"):
            alternatives = texts(gradients.series.query.target.conclusion.alternatives)
            columns[name] = take(alternatives, np.fmax(values, -1))
        elif name in ("finding", "observed"):
            columns[name] = as_arrow(values)
        elif name != "position":
            columns[name] = floats(np.where(np.isinf(values), np.nan, values))
    return columns


def arcs_table(network: Network) -> pa.Table:
    nodes = network.nodes
    columns = {
        "parent": texts([nodes[parent].name for child in nodes for parent in child.parents]),
        "child": texts([child.name for child in nodes for _ in child.parents]),
        "strength": floats([strength for child in nodes for strength in strengths(network, child)]),
    }
    return in_schema(registry.ARCS, columns)
