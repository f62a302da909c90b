"""`tune`."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from yodo_cli import formats
from yodo_cli.api.calling import Reading, options_of, public
from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import open_network
from yodo_cli.model.network import Network
from yodo_cli.options import Silent
from yodo_cli.specs import Given
from yodo_cli.studies.tune.study import Changes, Layer, find_changes


class Tuning:
    """What it takes to meet the goals. `goals` and `changes` are Arrow tables."""

    def __init__(self, found: Changes, notices: Iterable[str]) -> None:
        self._found, self.goals = found, found.goals
        self.status = found.status
        """`found`, `unreachable`, or `met` if the network needs no change."""
        self.changes = found.table
        """The lines of one suggestion share a `rank`."""
        self.notices = tuple(notices)

    @public
    def network(self, pick: int = 1) -> Network:
        """Give the network with the suggestion of this rank, or as it is if the goals are met."""
        return self._found.changed(pick)

    @public
    def save_network(self, path: str | os.PathLike[str], pick: int = 1) -> tuple[str, ...]:
        """Write `network(pick)` as BIF, XDSL, NET or DNE. Give notices on what that cannot hold."""
        return formats.save_network(self.network(pick), self._found.network, path)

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

    `network`, `given`, `do` and `values` are as in `analyze`, and hold for all goals. A pair of a
    goal and findings gives it some of its own. The other arguments are the options of `yodo tune`.
    A goal that cannot be met is a status, not an error.

    >>> tuning = tune("sample_networks/flood_risk.bif", "RISK=high <= 0.4", {"FLOOD": "high"})
    >>> best = tuning.changes.to_pylist()[0]
    >>> tuning.status, best["node"], best["value"], round(best["new_value"], 4)
    ('found', 'RISK', 0.5, 0.3955)
    """
    wanted: list[tuple[str, list[Layer]]] = []
    single = isinstance(want, str | Mapping) or not isinstance(want, Iterable)
    goals: Iterable[Any] = [want] if single else want
    for each in goals:
        match each:
            case str():
                wanted.append((each, [(given, do)]))
            case (str(text), own) if not isinstance(own, str):
                wanted.append((text, [(given, do), (own, None)]))
            case _:
                raise QueryError(
                    'A goal is text such as "RISK=high <= 0.2", or a pair of such a text and its '
                    f"findings, not {each!r}."
                )
    how = {"only": only, "skip": skip, "skip_certain": skip_certain, "values": values}
    options, monitor = (
        options_of(reading, **how, device=device, memory_limit=memory_limit),
        Silent(),
    )
    model = open_network(network, options, monitor.notice)
    return Tuning(find_changes(model, wanted, scope, options, monitor), monitor.notices)
