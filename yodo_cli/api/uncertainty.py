"""`uncertainty`."""

from collections.abc import Iterable
from typing import Unpack

from yodo_cli.api.calling import Reading, options_of, public
from yodo_cli.api.result import Result, run_study
from yodo_cli.model.targets import TargetLike
from yodo_cli.parsing.evidence import Given
from yodo_cli.studies.uncertainty.study import Uncertainty


@public
def uncertainty(
    network: object,
    target: TargetLike | Iterable[TargetLike] | None = None,
    given: Given = None,
    *,
    sample_size: object = None,
    data: object = None,
    samples: int = 4096,
    seed: int = 0,
    level: float = 0.95,
    cases: object = None,
    do: Given = None,
    threshold: float | None = None,
    values: object = None,
    only: Iterable[str] | None = None,
    skip: Iterable[str] | None = None,
    recall: str | None = None,
    scheduler: str | None = None,
    device: str = "auto",
    memory_limit: int | str | None = None,
    **reading: Unpack[Reading],
) -> Result:
    """Find how far an answer varies when every row is an estimate, and which rows cause that.

    `sample_size` is the number of cases that each row is worth, a dict with one for each node, or
    a list of both: `[200, {"FLOOD": 12}]`. `data` holds the cases that the network was learned
    from, in any form that `cases` takes. The other arguments are as in `analyze` and
    `yodo uncertainty`. An influence diagram without a target gives its best strategy's value.
    The result's tables include `uncertainty`, `sobol` and `distribution`.

    >>> result = uncertainty(
    ...     "sample_networks/flood_risk.bif", "RISK=high", {"FLOOD": "high"}, sample_size=50
    ... )
    >>> [line] = result.uncertainty.to_pylist()
    >>> round(line["probability"], 2), round(line["low"], 1), round(line["high"], 1)
    (0.44, 0.4, 0.5)
    """
    asked = {"network": network, "target": target, "given": given, "cases": cases, "do": do}
    asked |= {"threshold": threshold, "values": values, "only": only, "skip": skip}
    asked |= {"recall": recall}
    how = {"sample_size": sample_size, "data": data, "samples": samples, "seed": seed}
    where = {"scheduler": scheduler, "device": device, "memory_limit": memory_limit}
    options = options_of(reading, **asked, **how, level=level, **where)
    return run_study(Uncertainty, options)
