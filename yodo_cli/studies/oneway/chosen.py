"""The report's lines for a few chosen parameters, without a study of them all."""

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.lines import Rows
from yodo_cli.analysis.measures import measure
from yodo_cli.analysis.sensitivity import sensitivities
from yodo_cli.engine.evaluator import Evaluation, Posteriors
from yodo_cli.engine.inference import Inference, likelihoods, log10_scale
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import Ints
from yodo_cli.options import Options
from yodo_cli.report.columns import take, texts
from yodo_cli.report.tables import overflow_error, parameters_table
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.oneway.shared import CurveFinder


def lines_at(
    inference: Inference, evaluation: Evaluation, parameters: Ints
) -> tuple[pa.Table, pa.Table]:
    """Build one query's line, and those of a few parameters, from a forward pass that exists."""
    network, query, reduced = inference.network, inference.query, inference.reduced
    rows, case = Rows(reduced.tables, reduced.differentiated), np.zeros(len(parameters), np.int64)
    found = sensitivities(evaluation, rows, reduced.tables.parameters, query.target)
    for parameter in np.intersect1d(rows.parameters[found.overflowed[:, 0]], parameters):
        raise overflow_error(network, parameter)
    now = Posteriors(evaluation.posterior, evaluation.log10_evidence)
    finder = CurveFinder(inference, Options.spread)
    finder.complete(found, parameters, len(parameters), now, likelihoods(query))
    measures = measure(found, parameters, case, Options.spread)
    answers = Answers(network, Series(query, [query.target.text]))
    answers.posterior[0] = evaluation.posterior[:, 0]
    answers.log10_evidence[0] = evaluation.log10_evidence[0] + log10_scale(inference.query)
    answers.min_flip_distance[0] = np.fmin.reduce(measures["flip_distance"], initial=np.nan)
    ids = take(texts(answers.series.ids), case)
    return answers.queries(case[:1]), parameters_table(
        network, query.target.conclusion, ids, parameters, measures
    )
