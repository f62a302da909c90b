"""Ask an influence diagram about the value of its best strategy, which is then held fixed."""

import math
from dataclasses import replace

from yodo_cli.engine.inference import Resources
from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import Batch, batches_of
from yodo_cli.inputs.series import Series
from yodo_cli.model.targets import STRATEGY
from yodo_cli.options import Monitor, Options, Silent
from yodo_cli.spelling import option


def uncertain_batches(options: Options, monitor: Monitor) -> list[Batch]:
    """Read the queries. Without any target, a diagram's is the value of its best strategy."""
    specs = [options.spec.shared, *options.spec.queries] if options.spec else []
    if not (options.target or any(spec.targets for spec in specs)):
        recorder = Silent()
        batches = batches_of(options, recorder, STRATEGY)
        if all(batch.network.utilities for batch in batches):
            for notice in recorder.notices:
                monitor.notice(notice)
            return [_under_best_strategy(batch, options, monitor) for batch in batches]
    if options.recall and not (options.spec and "recall" in options.spec.options):
        raise QueryError(
            f"{option('recall')} is about the best strategy of an influence diagram, which is "
            f"what yodo uncertainty asks about if there is no {option('target')}. Drop one of the "
            "two."
        )
    return batches_of(options, monitor)


def _under_best_strategy(batch: Batch, options: Options, monitor: Monitor) -> Batch:
    from yodo_cli.studies.decide.diagram import Diagram, DiagramModel
    from yodo_cli.studies.decide.fixed import held_fixed
    from yodo_cli.studies.decide.solver import Solver
    from yodo_cli.studies.decide.strategy import Strategy

    series = batch.series[0]
    if not (batch.single and isinstance(series, Series)):
        raise QueryError(
            "yodo uncertainty takes the best strategy of an influence diagram for one query at a "
            f"time, since each case has its own. Give the findings with {option('given')}, or fix "
            f"the decisions and name a utility with {option('target')}."
        )
    if options.spec and any(query.threshold is not None for query in options.spec.queries):
        raise QueryError("For the value of a strategy, put the threshold at the top of the spec.")
    threshold = 0.0 if options.threshold is None else options.threshold
    if not (isinstance(threshold, int | float) and math.isfinite(threshold)):
        raise QueryError(f"{option('threshold')} must be a number, not {threshold!r}.")
    model = DiagramModel(
        batch.network, options.recall, Resources(options.device, options.memory_limit)
    )
    strategy = Strategy(Solver(Diagram(model, series.query)))
    if not strategy.possible:
        raise QueryError(
            "The evidence is impossible in this diagram. yodo decide names the findings to blame."
        )
    network, query = held_fixed(strategy)
    query = replace(query, target=replace(query.target, threshold=float(threshold)))
    best = "is best" if strategy.solver.proven else "is the best found, though not proven so,"
    notice = (
        f"Every draw follows the strategy that {best} for the numbers as written, with "
        f"{model.recall} recall: {strategy.name}. The utilities are not drawn. The conclusion is "
        f"the side of {option('threshold')} that its value is on, not that it stays the best."
    )
    notices = [*model.notices, notice]
    for text in notices:
        monitor.notice(text)
    return Batch(network, [replace(series, query=query)], [*batch.notices, *notices], batch.folder)
