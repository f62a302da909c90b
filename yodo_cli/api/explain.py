"""`explain`."""

from collections.abc import Iterable
from functools import cached_property
from typing import Unpack

import pyarrow as pa

from yodo_cli.api.calling import options_of, public
from yodo_cli.engine import costs
from yodo_cli.engine.budget import require_memory
from yodo_cli.options import Reading, Silent
from yodo_cli.specs import Given, TargetLike
from yodo_cli.spelling import option
from yodo_cli.studies.explain.grid import ExplainedQuery
from yodo_cli.studies.explain.study import explain_query
from yodo_cli.views import notebook


class Explanation:
    """How one answer depends on one parameter, or on two. The tables are Arrow tables."""

    def __init__(
        self, explained: ExplainedQuery, notices: Iterable[str], memory_limit: int | str | None
    ) -> None:
        self._explained = explained
        self._memory_limit = memory_limit
        self.covariation = explained.settings["covariation"]
        self.queries = explained.tables.queries
        self.parameters = explained.tables.parameters
        self.function = explained.tables.function
        """The coefficients. Order-preserving covariation and strategies have several rows."""
        self.flips = explained.tables.flips
        """Where the conclusion changes."""
        self.probability: float | None = self.queries["probability"][0].as_py()
        """At the nominal values. A mean has an `expected_value` instead."""
        self.expected_value: float | None = self.queries["expected_value"][0].as_py()
        self.notices = tuple(dict.fromkeys(notices))

    @cached_property
    @public
    def grid(self) -> pa.Table:
        """The answer at each grid point. It is evaluated when it is first read."""
        size = costs.GRID_CELL_BYTES * self._explained.cells
        require_memory(self._memory_limit, size, "The grid", f"lower {option('points')}")
        return pa.concat_tables(self._explained.grid())

    def __repr__(self) -> str:
        return f"<Explanation: {notebook.headline(self.queries)}>"

    def _repr_html_(self) -> str:
        tables = {"parameters": self.parameters, "function": self.function, "flips": self.flips}
        return notebook.html(notebook.headline(self.queries), tables, self.notices)


@public
def explain(
    network: object,
    target: TargetLike,
    given: Given = None,
    *,
    parameter: str | Iterable[str],
    do: Given = None,
    threshold: float | None = None,
    values: object = None,
    covariation: str = "proportional",
    points: int | None = None,
    recall: str | None = None,
    device: str = "auto",
    memory_limit: int | str | None = None,
    **reading: Unpack[Reading],
) -> Explanation:
    """Find the answer as a function of a `parameter`, or of a list of two.

    A parameter is written as yodo prints it: `"FLOOD=high | RIVER=high"`. `network`, `target` and
    `given` are as in `analyze`. The other arguments are the options of `yodo explain`.

    >>> damage = "DAMAGE=severe | FLOOD=high, EXPOSURE=high"
    >>> result = explain("sample_networks/flood_risk.bif", "RISK", "FLOOD=high", parameter=damage)
    >>> [(round(flip["value"], 3), flip["above"]) for flip in result.flips.to_pylist()]
    [(0.514, 'medium'), (0.523, 'high')]
    """
    options = options_of(
        reading,
        network=network,
        target=[target],
        given=given,
        do=do,
        threshold=threshold,
        values=values,
        recall=recall,
        device=device,
        memory_limit=memory_limit,
    )
    labels = [parameter] if isinstance(parameter, str) else list(parameter or ())
    monitor = Silent()
    explained = explain_query(options, labels, covariation, points, monitor)
    return Explanation(explained, monitor.notices, memory_limit)
