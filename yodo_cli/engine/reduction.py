"""Reduce a query to the CPTs that its answer and its derivatives need."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from yodo_cli.engine.factor_graph import Factor, FactorGraph
from yodo_cli.model.evidence import Finding
from yodo_cli.model.relevance import ancestors, requisite
from yodo_cli.model.tables import Tables


@dataclass(frozen=True, eq=False)
class ReducedQuery:
    """The variables whose CPTs a query multiplies. All the others are barren."""

    tables: Tables
    target: int | None
    """None asks only for P(evidence)."""
    differentiated: tuple[int, ...]
    """Those whose CPTs hold parameters and are not d-separated from the target."""
    constant: tuple[int, ...]
    """The rest. They still count towards the probability of the evidence."""
    observed: Mapping[int, int]
    soft_evidence: tuple[int, ...]
    connected: frozenset[int]
    """The variables whose CPTs are not d-separated from the target."""

    @cached_property
    def graph(self) -> FactorGraph:
        """The product of these CPTs. Its values are `Tables.values`."""
        return FactorGraph(
            all_cards=self.tables.cards,
            values=self.tables.values,
            target=self.target,
            differentiated=cpt_factors(self.tables, self.differentiated),
            constant=cpt_factors(self.tables, self.constant),
            soft_evidence=self.soft_evidence,
            states={variable: (state,) for variable, state in self.observed.items()},
        )


def cpt_factors(tables: Tables, variables: Iterable[int]) -> list[Factor]:
    """Return these variables' CPTs as factors whose entries lie in `Tables.values`."""
    offsets = tables.offsets.tolist()
    return [Factor((*tables.parents[v], v), offsets[v]) for v in variables]


def split_evidence(evidence: Iterable[Finding]) -> tuple[dict[int, int], list[int]]:
    """Return the state of each observed node, and the nodes with soft evidence."""
    states = {finding.node: finding.state for finding in evidence}
    observed = {node: state for node, state in states.items() if state is not None}
    return observed, [node for node in states if node not in observed]


def reduce_query(
    tables: Tables,
    target: int | None,
    observed: Mapping[int, int],
    soft_evidence: Sequence[int] = (),
) -> ReducedQuery:
    """Drop the barren CPTs. The variables with soft evidence get their likelihoods later."""
    needed = ancestors(tables, [*observed, *soft_evidence, *([] if target is None else [target])])
    kept = sorted(variable for variable in needed if tables.sizes[variable])
    connected = {}
    if target is not None:
        hard, soft = dict.fromkeys(observed, 1), dict.fromkeys(soft_evidence, 1)
        connected = requisite(tables, target, hard, soft)
    differentiated = {variable for variable in connected if tables.tunable[variable]}
    return ReducedQuery(
        tables=tables,
        target=target,
        differentiated=tuple(variable for variable in kept if variable in differentiated),
        constant=tuple(variable for variable in kept if variable not in differentiated),
        observed=observed,
        soft_evidence=tuple(soft_evidence),
        connected=frozenset(connected),
    )
