"""The measures of some cases, and the lines of the report that they make."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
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
_OF_A_SET_NODE = ("probability", "most_likely")
"""A node that is set has no distribution, which the other columns of `what_if` need."""


@dataclass(frozen=True, eq=False)
class CaseMeasures:
    """Every array has the last axis [case]. An impossible case has no lines."""

    passes: IndicatorGradients
    joints: Joints

    @cached_property
    def possible(self) -> Bools:
        return self.joints.posterior.sum(axis=0) > 0

    @cached_property
    def measures(self) -> InfluenceMeasures:
        """Measure the cases together that ask for the same state."""
        joints, target = self.joints, self.passes.series.query.target
        arrays = joints.joint, joints.posterior, joints.known.likelihoods
        best = leaders(joints.posterior).argmax(axis=0) * (target.numerator is None)
        whole = InfluenceMeasures({}, {}, {})
        for state in set(best.tolist()):
            own = slice(None) if (every := (best == state).all()) else best == state
            asked = target.settled(joints.posterior[:, own][:, 0])
            joint, posterior, likelihoods = (array[..., own] for array in arrays)
            connected = joints.connected[:, own]
            part = measure(asked, self.passes.states, joint, posterior, likelihoods, connected)
            for table in fields(InfluenceMeasures):
                columns = getattr(whole, table.name)
                for name, values in getattr(part, table.name).items():
                    if every:
                        columns[name] = values
                    else:
                        columns.setdefault(name, np.empty((len(values), len(best))))[:, own] = (
                            values
                        )
        # Likelihoods that can be probabilities count as they were written.
        whole.findings["plausibility"] *= np.minimum(joints.known.top, 1)
        if (forced := self.passes.forced[self.passes.states.node]).any():
            for name in whole.what_if.keys() - _OF_A_SET_NODE:
                whole.what_if[name][forced] = np.nan
        return whole

    @cached_property
    def shown(self) -> dict[str, Bools]:
        """Tell for each table which nodes have lines."""
        found, counted = self.joints.known.found, self.passes.counted[:, None]
        return {
            "influence": counted & ~found & self.possible,
            "what_if": (counted | found) & self.possible,
            "findings": found & ~self.passes.forced[:, None] & self.possible,
        }

    @cached_property
    def missing(self) -> Bools:
        """Mark on [node, case] the lines whose numbers could not be worked out."""
        sums = self.passes.states.fold(self.joints.joint.sum(axis=0))
        return ~np.isfinite(sums) & self.shown["what_if"]

    def columns(self, table: str) -> MeasureColumns:
        return getattr(self.measures, table)

    def places(self, table: str) -> tuple[Ints, Ints]:
        """List a table's lines as a case and a place on the first axis of its columns."""
        shown = self.shown[table]
        case, at = np.nonzero((shown[self.passes.states.node] if table == "what_if" else shown).T)
        return case, at

    def rows(self, table: str) -> CaseRows:
        """Give a table's rows. A node or a state stands as its `position` in the measures."""
        known, (case, position) = self.joints.known, self.places(table)
        columns: dict[str, Any] = {"position": position.astype(np.int32)}
        if table == "findings":
            words = texts([describe(self.passes.network, [finding]) for finding in known.choices])
            columns["finding"] = take(words, known.choice[position, case])
        elif table == "what_if":
            columns["observed"] = known.found[self.passes.states.node[position], case]
        for name, values in self.columns(table).items():
            columns[name] = values.T.ravel() if len(case) == values.size else values[position, case]
        return CaseRows(np.bincount(case, minlength=len(self.possible)), columns)


def named_columns(
    passes: IndicatorGradients, table: str, rows: Mapping[str, Any]
) -> dict[str, pa.Array]:
    """Turn some `CaseMeasures.rows` into a table's columns."""
    nodes, position = [passes.network.nodes[node] for node in passes.nodes], rows["position"]
    states = texts([state for node in nodes for state in node.states])
    node = passes.states.node[position] if table == "what_if" else position
    columns = {"node": take(texts([each.name for each in nodes]), node)}
    if table == "what_if":
        columns["state"] = take(states, position)
    for name, values in rows.items():
        if name.startswith("state_"):
            columns[name] = take(states, np.fmax(passes.states.bounds[position] + values, -1))
        elif name.startswith("most_likely"):
            alternatives = texts(passes.series.query.target.conclusion.alternatives)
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
        "strength": floats([each for child in nodes for each in strengths(network, child)]),
    }
    return in_schema(registry.ARCS, columns)
