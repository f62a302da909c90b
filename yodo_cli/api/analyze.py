"""`analyze` and `analyze_cases`."""

from collections.abc import Iterable
from typing import Unpack

from yodo_cli.api.calling import check_sort, options_of, public
from yodo_cli.api.result import Result, run_study
from yodo_cli.errors import QueryError
from yodo_cli.options import KEPT_IN_A_BATCH, Options, Reading
from yodo_cli.report.measures import PARAMETER_SORTS
from yodo_cli.specs import Given, TargetLike
from yodo_cli.studies.oneway.study import OneWay


@public
def analyze(
    network: object,
    target: TargetLike,
    given: Given = None,
    *,
    do: Given = None,
    threshold: float | None = None,
    values: object = None,
    only: Iterable[str] | None = None,
    skip: Iterable[str] | None = None,
    skip_certain: bool = False,
    spread: float = Options.spread,
    device: str = Options.device,
    memory_limit: int | str | None = None,
    **reading: Unpack[Reading],
) -> Result:
    """Find how P(target | given) depends on every parameter of the network.

    `network` is anything that `load` takes or gives. `target` is `{"RISK": "high"}`, or `"RISK"`
    for its most likely state, or any text that `--target` takes, such as `"mean(LOSS)"`. `given`
    maps a node to a state, to a set of states, or to a list of one likelihood for each state. It
    may be a pandas row. NaN and None mean not observed.
    The other arguments are the options of `yodo analyze`.

    >>> result = analyze("sample_networks/flood_risk.bif", "RISK=high", {"FLOOD": "high"})
    >>> round(result.probability, 3), result.most_likely, result.parameters.num_rows
    (0.441, 'high', 130)
    """
    options = options_of(
        reading,
        network=network,
        target=[target],
        given=given,
        do=do,
        threshold=threshold,
        values=values,
        only=only,
        skip=skip,
        skip_certain=skip_certain,
        spread=spread,
        device=device,
        memory_limit=memory_limit,
    )
    return run_study(OneWay, options)


@public
def analyze_cases(
    network: object,
    target: TargetLike | Iterable[TargetLike],
    cases: object,
    given: Given = None,
    *,
    do: Given = None,
    threshold: float | None = None,
    values: object = None,
    keep: int | str = KEPT_IN_A_BATCH,
    sort: str = Options.sort,
    only: Iterable[str] | None = None,
    skip: Iterable[str] | None = None,
    skip_certain: bool = False,
    spread: float = Options.spread,
    scheduler: str | None = None,
    device: str = Options.device,
    memory_limit: int | str | None = None,
    **reading: Unpack[Reading],
) -> Result:
    """Analyze one target or several for every case, as `yodo analyze --cases` does.

    `cases` is the path of a case file, a pandas or Polars frame, an Arrow table or a list of
    dicts. `given` holds for all of them. A case that cannot be answered does not raise an error:
    its row of `queries` says why.

    >>> cases = [{"FLOOD": "high"}, {"FLOOD": "low"}]
    >>> result = analyze_cases("sample_networks/flood_risk.bif", "RISK=high", cases)
    >>> result.queries["most_likely"].to_pylist(), result.summary.num_rows
    (['high', 'low'], 130)
    """
    if cases is None:
        raise QueryError("cases must be a path, a data frame, an Arrow table or a list of dicts.")
    check_sort(sort, PARAMETER_SORTS)
    options = options_of(
        reading,
        network=network,
        target=target,
        cases=cases,
        given=given,
        do=do,
        threshold=threshold,
        values=values,
        keep=keep,
        sort=sort,
        only=only,
        skip=skip,
        skip_certain=skip_certain,
        spread=spread,
        scheduler=scheduler,
        device=device,
        memory_limit=memory_limit,
    )
    return run_study(OneWay, options)
