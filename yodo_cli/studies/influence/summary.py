"""Each node's mean and worst case, over the queries of one target that leave it unobserved."""

import numpy as np
import pyarrow as pa

from yodo_cli.model.network import Network
from yodo_cli.report.columns import floats, integers, take, texts
from yodo_cli.report.measures import NODE_MEASURES, Measure
from yodo_cli.report.registry import INFLUENCE_SUMMARY, in_schema
from yodo_cli.studies.answers import TargetAnswers
from yodo_cli.studies.chunks import Chunk
from yodo_cli.studies.influence.rows import CaseMeasures
from yodo_cli.studies.worst_case import WorstCase


def node_worst_cases(measured: CaseMeasures, chunk: Chunk) -> dict[str, WorstCase]:
    """Gather what `node_summary` needs. A value that is left out makes its node's unknown too."""
    nodes = np.array(measured.gradients.nodes, np.int64)
    shown = measured.shown["influence"]
    counts = shown.astype(np.float64) @ chunk.copies
    weights = shown @ chunk.weights
    worst = {}
    for measure in NODE_MEASURES:
        values = measured.measures.influence[measure.column]
        sums = [np.where(shown, values, 0) @ chunk.weights, weights, counts]
        worst[measure.column] = WorstCase.of(
            nodes, np.where(shown, -values, np.inf), chunk.queries, sums
        )
    return worst


def node_summary(network: Network, group: TargetAnswers, ids: pa.Array, sort: Measure) -> pa.Table:
    """Build the summary. The worst query is that of the measure `sort`."""
    sorted_by = group.worst[sort.column]
    _, _, counts = sorted_by.sums
    listed = np.flatnonzero(counts)
    columns = group.key_columns(len(listed)) | {
        "node": texts([network.nodes[node].name for node in sorted_by.items[listed]]),
        "queries": integers(counts[listed]),
        "worst_query": take(ids, np.where(sorted_by.score < 0, sorted_by.query, -1)[listed]),
    }
    for measure in NODE_MEASURES:
        worst = group.worst[measure.column]
        total, weight, _ = worst.sums[:, listed]
        with np.errstate(invalid="ignore"):
            columns[f"mean_{measure.column}"] = floats(total / weight)
        columns[f"max_{measure.column}"] = floats(0.0 - worst.score[listed])
    return in_schema(INFLUENCE_SUMMARY, columns)
