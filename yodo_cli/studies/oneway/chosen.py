"""The report's lines for a few chosen parameters, without a study of them all."""

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.measures import measure
from yodo_cli.analysis.sensitivity import sensitivities
from yodo_cli.engine.evaluator import Evaluation, Posteriors
from yodo_cli.engine.inference import Inference, likelihoods, log10_scale
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import Ints
from yodo_cli.options import Options
from yodo_cli.report.registry import PARAMETERS, in_schema
from yodo_cli.report.tables import overflow_error, parameter_columns
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.oneway.curves import CurveFinder
from yodo_cli.studies.parameter_rows import first_marked


def lines_at(
    inference: Inference, evaluation: Evaluation, parameters: Ints
) -> tuple[pa.Table, pa.Table]:
    """Build one query's line, and those of a few parameters, from a forward pass that exists."""
    network, query, reduced = inference.network, inference.query, inference.reduced
    rows, case = (
        CptRows(reduced.tables, reduced.differentiated),
        np.zeros(len(parameters), np.int64),
    )
    found = sensitivities(evaluation, rows, reduced.tables.parameters, query.target)
    for parameter in np.intersect1d(rows.parameters[found.overflowed[:, 0]], parameters):
        raise overflow_error(network, parameter)
    now = Posteriors(evaluation.posterior, evaluation.log10_evidence)
    finder = CurveFinder(inference, Options.spread)
    finder.complete(found, parameters, len(parameters), now, likelihoods(query))
    measures = measure(found, parameters, case, Options.spread)
    nearest = np.fmin.reduce(measures["flip_distance"], initial=np.nan, keepdims=True)
    results = {
        "posterior": evaluation.posterior.T,
        "log10_evidence": evaluation.log10_evidence + log10_scale(query),
        "min_flip_distance": nearest,
        "flip_parameter": first_marked(measures["flip_distance"][:, None] == nearest, parameters),
    }
    answers = Answers(network, Series(query, [query.target.text]))
    answers.record([results], inference.resources)
    columns = parameter_columns(
        network, query.target.conclusion, measures | {"parameter": parameters}
    )
    return answers.queries(case[:1]), in_schema(PARAMETERS, columns | {"query": answers.ids(case)})
