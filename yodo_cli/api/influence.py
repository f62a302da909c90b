"""`influence`."""

from collections.abc import Iterable
from typing import Unpack

from yodo_cli.api.calling import check_sort, options_of, public
from yodo_cli.api.result import Result, run_study
from yodo_cli.options import Options, Reading
from yodo_cli.report.measures import NODE_SORTS
from yodo_cli.specs import Given, TargetLike
from yodo_cli.studies.influence.study import Influence


@public
def influence(
    network: object,
    target: TargetLike | Iterable[TargetLike],
    given: Given = None,
    *,
    cases: object = None,
    do: Given = None,
    threshold: float | None = None,
    values: object = None,
    sort: str | None = None,
    sobol: bool = False,
    only: Iterable[str] | None = None,
    skip: Iterable[str] | None = None,
    scheduler: str | None = None,
    device: str = Options.device,
    memory_limit: int | str | None = None,
    **reading: Unpack[Reading],
) -> Result:
    """Find the effect of observing each node, and the effect of each piece of evidence.

    The arguments are those of `analyze` and `analyze_cases`, and the options of `yodo influence`.
    The result has the tables `influence`, `what_if`, `findings` and `arcs`, in the network's order.
    Several queries add a `summary`, whose `worst_query` goes by `sort`.

    >>> result = influence("sample_networks/flood_risk.bif", "RISK=high", {"FLOOD": "high"})
    >>> result.influence.sort_by([("mutual_information", "descending")])["node"][0].as_py()
    'DAMAGE'
    >>> result.findings["finding"].to_pylist()
    ['FLOOD=high']
    """
    check_sort(sort, NODE_SORTS)
    options = options_of(
        reading,
        network=network,
        target=target,
        given=given,
        cases=cases,
        do=do,
        threshold=threshold,
        values=values,
        sort=sort,
        sobol=sobol,
        only=only,
        skip=skip,
        scheduler=scheduler,
        device=device,
        memory_limit=memory_limit,
    )
    return run_study(Influence, options)
