"""The measures of some cases, and the lines of the report that they make."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.influence.arcs import strengths
from yodo_cli.analysis.influence.measures import Columns, Measures, measure
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.conclusions import leaders
from yodo_cli.model.network import Network
from yodo_cli.parsing.evidence import describe
from yodo_cli.report import registry
from yodo_cli.report.columns import flags, floats, take, texts
from yodo_cli.report.registry import in_schema
from yodo_cli.studies.influence.passes import Joints, Passes

TABLES = ("influence", "what_if", "findings")
_OF_A_SET_NODE = ("probability", "most_likely")
"""A node that is set has no distribution, which the other columns of `what_if` need."""


@dataclass(frozen=True, eq=False)
class Lines:
    """Every array has the last axis [case]. An impossible case has no lines."""

    passes: Passes
    joints: Joints
    ids: pa.Array

    @cached_property
    def possible(self) -> Bools:
        return self.joints.posterior.sum(axis=0) > 0

    @cached_property
    def measures(self) -> Measures:
        """Measure the cases together that ask for the same state."""
        joints, target = self.joints, self.passes.series.query.target
        arrays = joints.joint, joints.posterior, joints.known.likelihoods
        best = leaders(joints.posterior).argmax(axis=0) * (target.numerator is None)
        whole = Measures({}, {}, {})
        for state in set(best.tolist()):
            own = slice(None) if (every := (best == state).all()) else best == state
            asked = target.settled(joints.posterior[:, own][:, 0])
            joint, posterior, likelihoods = (array[..., own] for array in arrays)
            connected = joints.connected[:, own]
            part = measure(asked, self.passes.states, joint, posterior, likelihoods, connected)
            for table in fields(Measures):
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

    def columns(self, table: str) -> Columns:
        return getattr(self.measures, table)

    def places(self, table: str) -> tuple[Ints, Ints]:
        """List a table's lines as a case and a place on the first axis of its columns."""
        shown = self.shown[table]
        case, at = np.nonzero((shown[self.passes.states.node] if table == "what_if" else shown).T)
        return case, at

    def table(self, name: str) -> pa.Table:
        passes, known, (case, at) = self.passes, self.joints.known, self.places(name)
        nodes, states = [passes.network.nodes[node] for node in passes.nodes], passes.states
        node = states.node[at] if name == "what_if" else at
        columns = {
            "query": take(self.ids, case),
            "node": take(texts([n.name for n in nodes]), node),
        }
        if name == "findings":
            words = texts([describe(passes.network, [finding]) for finding in known.choices])
            columns["finding"] = take(words, known.choice[at, case])
        else:
            labels = texts([state for each in nodes for state in each.states])
        if name == "what_if":
            columns |= {"state": take(labels, at), "observed": flags(known.found[node, case])}
        for column, every in self.columns(name).items():
            values: Floats = every.T.ravel() if len(at) == every.size else every[at, case]
            if column.startswith("state_"):
                columns[column] = take(labels, np.fmax(states.bounds[at] + values, -1))
            elif column.startswith("most_likely"):
                conclusions = texts(passes.series.query.target.conclusion.alternatives)
                columns[column] = take(conclusions, np.fmax(values, -1))
            else:
                columns[column] = floats(np.where(np.isinf(values), np.nan, values))
        schema = registry.TABLES[registry.INFLUENCE, name].schema
        return in_schema(schema, columns)


def arcs_table(network: Network) -> pa.Table:
    nodes = network.nodes
    columns = {
        "parent": texts([nodes[parent].name for child in nodes for parent in child.parents]),
        "child": texts([child.name for child in nodes for _ in child.parents]),
        "strength": floats([each for child in nodes for each in strengths(network, child)]),
    }
    return in_schema(registry.ARCS, columns)
