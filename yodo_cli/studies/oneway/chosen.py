"""The report's rows for a few chosen parameters, without a study of them all."""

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


def rows_of_parameters(
    inference: Inference, evaluation: Evaluation, parameters: Ints
) -> tuple[pa.Table, pa.Table]:
    """Build one query's rows of `queries` and `parameters` from an existing forward pass."""
    network = inference.network
    query = inference.query
    reduced = inference.reduced
    rows = CptRows(reduced.tables, reduced.differentiated)
    case = np.zeros(len(parameters), np.int64)
    functions = sensitivities(evaluation, rows, reduced.tables.parameters, query.target)
    overflowed = np.intersect1d(rows.parameters[functions.overflowed[:, 0]], parameters)
    if len(overflowed):
        raise overflow_error(network, overflowed[0])
    nominal = Posteriors(evaluation.posterior, evaluation.log10_evidence)
    finder = CurveFinder(inference, Options.spread)
    finder.complete(functions, parameters, len(parameters), nominal, likelihoods(query))
    measures = measure(functions, parameters, case, Options.spread)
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
