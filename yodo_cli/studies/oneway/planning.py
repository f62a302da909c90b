"""Plan a series: one plan that takes the evidence as data, or else a plan for each case."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from yodo_cli.engine import costs
from yodo_cli.engine.evaluator import WIDTHS
from yodo_cli.engine.inference import Inference, Resources, plan_query
from yodo_cli.errors import ResourceError
from yodo_cli.inputs.cases import UNOBSERVED, StateCodes
from yodo_cli.inputs.series import EvidenceColumn, Series, with_codes
from yodo_cli.model.arrays import Bools
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query, query_tables
from yodo_cli.model.relevance import ancestors


@dataclass(frozen=True, eq=False)
class SeriesPlan:
    query: Query
    """It includes all the evidence that is the same in every case."""
    varying: Bools
    """Marks the series' evidence columns that differ between cases and can matter."""
    columns: tuple[EvidenceColumn, ...]
    inference: Inference
    alone: bool
    """Each case gets a plan of its own, and `inference` is only a sample of those."""


def plan_series(network: Network, cases: Series, resources: Resources) -> SeriesPlan:
    """Plan for distinct cases. This raises `ResourceError` if they do not fit."""
    same = (cases.codes == cases.codes[0]).all(axis=0)
    query = with_codes(cases.query, list(compress(cases.columns, same)), cases.codes[0, same])
    varying = ~same & _informative(network, query, cases.columns)
    columns = tuple(compress(cases.columns, varying))
    inference, alone = _plan(network, query, columns, cases.codes[:, varying], resources)
    return SeriesPlan(query, varying, columns, inference, alone)


def _informative(network: Network, query: Query, columns: Sequence[EvidenceColumn]) -> Bools:
    """Mark all columns but those of a one-state node, or of a decision that affects no CPT."""
    if not columns:
        return np.empty(0, bool)
    tables, target = query_tables(network, query)
    chance = [column.node for column in columns if tables.sizes[column.node]]
    read = ancestors(tables, [target, *(finding.node for finding in query.evidence), *chance])
    return np.array([column.states > 1 and column.node in read for column in columns])


def _plan(
    network: Network,
    query: Query,
    columns: tuple[EvidenceColumn, ...],
    cases: StateCodes,
    resources: Resources,
) -> tuple[Inference, bool]:
    """Make one plan that takes the columns as data, unless a plan for each case is faster.

    Fixed evidence is sliced out of the factors, and evidence that is data is not. So on a dense
    network the shared plan can be far wider than any case needs. The second result tells whether
    each case is to be planned alone.
    """
    data = [Finding(column.node, (1.0,) * column.states) for column in columns]
    runs = math.ceil(len(cases) / WIDTHS[0])
    try:
        shared = plan_query(
            network, replace(query, evidence=(*query.evidence, *data)), resources, runs
        )
    except ResourceError:
        if not columns:
            raise
        shared = None
    if shared and (not columns or shared.evaluator.plan.seconds < 4 * costs.PLAN_SECONDS_PER_CASE):
        return shared, False
    counts = (cases > UNOBSERVED).sum(axis=1)
    samples = []
    for case in {0, len(cases) // 2, int(counts.argmax())}:
        try:
            case_query = with_codes(query, columns, cases[case])
            samples.append(plan_query(network, case_query, resources))
        except ResourceError:
            if shared is None:
                raise
            return shared, False
        if shared and shared.evaluator.plan.seconds < 4 * (
            samples[-1].evaluator.plan.seconds + costs.PLAN_SECONDS_PER_CASE
        ):
            return shared, False
    return max(samples, key=lambda sample: sample.evaluator.plan.seconds), True
