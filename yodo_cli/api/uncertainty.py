"""`uncertainty`."""

from collections.abc import Iterable
from typing import Unpack

from yodo_cli.api.calling import options_of, public
from yodo_cli.api.result import Result, run_study
from yodo_cli.options import Options, Reading
from yodo_cli.specs import Given, TargetLike
from yodo_cli.studies.uncertainty.study import Uncertainty


@public
def uncertainty(
    network: object,
    target: TargetLike | Iterable[TargetLike] | None = None,
    given: Given = None,
    *,
    sample_size: object = None,
    data: object = None,
    samples: int = Options.samples,
    seed: int = Options.seed,
    level: float = Options.level,
    cases: object = None,
    do: Given = None,
    threshold: float | None = None,
    values: object = None,
    only: Iterable[str] | None = None,
    skip: Iterable[str] | None = None,
    recall: str | None = None,
    scheduler: str | None = None,
    device: str = Options.device,
    memory_limit: int | str | None = None,
    **reading: Unpack[Reading],
) -> Result:
    """Propagate the uncertainty of every CPT row to the answer, by Monte Carlo sampling.

    `sample_size` is the equivalent sample size of every row, a dict with one for each node, or a
    list of both: `[200, {"FLOOD": 12}]`. `data` holds the cases that the network was learned
    from, in any form that `cases` takes. The other arguments are as in `analyze` and
    `yodo uncertainty`. An influence diagram without a target gives its best strategy's value.
    The result's tables include `uncertainty`, `sobol` and `distribution`.

    >>> result = uncertainty(
    ...     "sample_networks/flood_risk.bif", "RISK=high", {"FLOOD": "high"}, sample_size=50
    ... )
    >>> [row] = result.uncertainty.to_pylist()
    >>> round(row["probability"], 2), round(row["low"], 1), round(row["high"], 1)
    (0.44, 0.4, 0.5)
    """
    options = options_of(
        reading,
        network=network,
        target=target,
        given=given,
        sample_size=sample_size,
        data=data,
        samples=samples,
        seed=seed,
        level=level,
        cases=cases,
        do=do,
        threshold=threshold,
        values=values,
        only=only,
        skip=skip,
        recall=recall,
        scheduler=scheduler,
        device=device,
        memory_limit=memory_limit,
    )
    return run_study(Uncertainty, options)
