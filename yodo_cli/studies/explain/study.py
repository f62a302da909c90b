"""The entry of `explain`: check the request, and choose between a curve and an envelope."""

from collections.abc import Sequence
from dataclasses import replace

from yodo_cli.analysis.edits import SCHEMES
from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import batches_of, open_network
from yodo_cli.inputs.series import InvalidQuery
from yodo_cli.options import Monitor, Options
from yodo_cli.parsing.names import target_utilities
from yodo_cli.spelling import option
from yodo_cli.studies.explain.curves import find_curves
from yodo_cli.studies.explain.grid import ExplainedQuery

_ONE_WAY_POINTS = 101
_TWO_WAY_POINTS = 21
_MOST_POINTS = 1001


def explain_query(
    options: Options, labels: Sequence[str], covariation: str, points: int | None, monitor: Monitor
) -> ExplainedQuery:
    """Find the answer to the options' query as a function of the parameters with these labels."""
    if covariation not in SCHEMES:
        raise QueryError(f"There is no covariation '{covariation}'. Choose {', '.join(SCHEMES)}.")
    if points is None:
        points = _ONE_WAY_POINTS if len(labels) == 1 else _TWO_WAY_POINTS
    elif not 2 <= points <= _MOST_POINTS:
        raise QueryError(f"{option('points')} must be between 2 and {_MOST_POINTS}, not {points}.")
    if options.network is not None:
        # Only the network tells whether the target is a utility. It is read once, with its sharing.
        network = open_network(options.network, options, monitor.notice)
        options = replace(options, network=network, share=None, per_slice=False)
        names = [target for target in options.target if isinstance(target, str)]
        if any(target_utilities(network, name) for name in names):
            from yodo_cli.studies.explain.envelope import find_envelope

            return find_envelope(network, options, labels, covariation, points, monitor)
    if options.recall:
        raise QueryError(
            f"{option('recall')} is about strategies, so it needs a utility as the "
            f"{option('target')}."
        )
    [batch] = batches_of(options, monitor)
    series = batch.series[0]
    if len(batch.series) > 1 or isinstance(series, InvalidQuery):
        advice = (
            "Name one slice, as in NODE@3" if len(options.target) == 1 else "Explain each by itself"
        )
        raise QueryError(f"explain takes one {option('target')}. {advice}.")
    return find_curves(batch.network, series.query, options, labels, covariation, points, monitor)
