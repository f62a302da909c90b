"""`decide`."""

from collections.abc import Iterable
from typing import Unpack

from yodo_cli.api.calling import check_sort, options_of, public
from yodo_cli.api.result import Result, run_study
from yodo_cli.options import Options, Reading
from yodo_cli.report.measures import PARAMETER_SORTS
from yodo_cli.specs import Given
from yodo_cli.studies.decide.study import Decide


@public
def decide(
    network: object,
    given: Given = None,
    *,
    recall: str | None = None,
    cases: object = None,
    do: Given = None,
    keep: int | str | None = None,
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
    """Find the best strategy of an influence diagram, and how wrong each number in it can be.

    `given` holds the evidence, and fixes any decision that it names. `recall` is `"perfect"` or
    `"limited"`, by default as the file's format has it. The result has the tables of `analyze`,
    and `strategy` and `information`. The other arguments are the options of `yodo decide`.

    >>> result = decide("sample_networks/bridge_repair.xdsl")
    >>> round(result.expected_value, 2)
    -164.41
    >>> result.most_likely.split("; ")[:2]
    ['Inspect=ultrasound', 'Repair=replace if Report=alarming']
    """
    check_sort(sort, PARAMETER_SORTS)
    options = options_of(
        reading,
        network=network,
        given=given,
        recall=recall,
        cases=cases,
        do=do,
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
    return run_study(Decide, options)
