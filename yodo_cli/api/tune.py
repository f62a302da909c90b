"""`tune`."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from yodo_cli import formats
from yodo_cli.api.calling import options_of, public
from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import open_network
from yodo_cli.model.network import Network
from yodo_cli.options import Reading, Silent
from yodo_cli.specs import Given
from yodo_cli.studies.tune.study import Changes, EvidenceLayer, find_changes


class Tuning:
    """What it takes to meet the goals. `goals` and `changes` are Arrow tables."""

    def __init__(self, changes: Changes, notices: Iterable[str]) -> None:
        self._changes = changes
        self.goals = changes.result.goals
        self.status = changes.result.status
        """`found`, `unreachable`, or `met` if the network needs no change."""
        self.changes = changes.result.changes
        """The rows of one suggestion have the same `rank`."""
        self.notices = tuple(notices)

    @public
    def network(self, pick: int = 1) -> Network:
        """Give the network with the suggestion of this rank, or as it is if the goals are met."""
        return self._changes.changed(pick)

    @public
    def save_network(self, path: str | os.PathLike[str], pick: int = 1) -> tuple[str, ...]:
        """Write `network(pick)` as BIF, XDSL, NET or DNE. Give notices on what that cannot hold."""
        return formats.save_network(self.network(pick), self._changes.network, path)

    def __repr__(self) -> str:
        return f"<Tuning: {self.status}; {', '.join(self.goals['goal'].to_pylist())}>"

    def _repr_html_(self) -> str:
        from yodo_cli.views.notebook import html

        return html(
            f"Status: {self.status}", {"goals": self.goals, "changes": self.changes}, self.notices
        )


@public
def tune(
    network: object,
    want: str | Iterable[str | tuple[str, Given]],
    given: Given = None,
    *,
    do: Given = None,
    values: object = None,
    scope: str = "parameter",
    only: Iterable[str] | None = None,
    skip: Iterable[str] | None = None,
    skip_certain: bool = False,
    device: str = "auto",
    memory_limit: int | str | None = None,
    **reading: Unpack[Reading],
) -> Tuning:
    """Find the smallest changes to the network after which every goal in `want` holds.

    `network`, `given`, `do` and `values` are as in `analyze`, and hold for all goals. A goal that
    is paired with evidence holds under that evidence too. The other arguments are the options of
    `yodo tune`. A goal that cannot be met is a status, not an error.

    >>> tuning = tune("sample_networks/flood_risk.bif", "RISK=high <= 0.4", {"FLOOD": "high"})
    >>> best = tuning.changes.to_pylist()[0]
    >>> tuning.status, best["node"], best["value"], round(best["new_value"], 4)
    ('found', 'RISK', 0.5, 0.3955)
    """
    wanted: list[tuple[str, list[EvidenceLayer]]] = []
    single = isinstance(want, str | Mapping) or not isinstance(want, Iterable)
    goals: Iterable[Any] = [want] if single else want
    for goal in goals:
        match goal:
            case str():
                wanted.append((goal, [(given, do)]))
            case (str(text), evidence) if not isinstance(evidence, str):
                wanted.append((text, [(given, do), (evidence, None)]))
            case _:
                raise QueryError(
                    'A goal is text such as "RISK=high <= 0.2", or a pair of such a text and its '
                    f"findings, not {goal!r}."
                )
    options = options_of(
        reading,
        values=values,
        only=only,
        skip=skip,
        skip_certain=skip_certain,
        device=device,
        memory_limit=memory_limit,
    )
    monitor = Silent()
    model = open_network(network, options, monitor.notice)
    return Tuning(find_changes(model, wanted, scope, options, monitor), monitor.notices)
