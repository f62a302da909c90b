"""Which parameters count."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from yodo_cli.errors import QueryError
from yodo_cli.model.arrays import Ints
from yodo_cli.model.network import Network
from yodo_cli.model.tables import tables_of
from yodo_cli.parsing.sharing import nodes_named
from yodo_cli.spelling import option


@dataclass(frozen=True)
class Selection:
    only: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    skip_certain: bool = False
    """Leave out entries of exactly 0 or 1."""

    @classmethod
    def of(
        cls, only: Iterable[str] | None, skip: Iterable[str] | None, skip_certain: bool
    ) -> "Selection":
        """Take the options' values. A single name needs no list around it."""
        names = [(each,) if isinstance(each, str) else tuple(each or ()) for each in (only, skip)]
        return cls(names[0], names[1], skip_certain)


def select(network: Network, selection: Selection, may_be_empty: bool = False) -> Ints:
    """List the parameters that count, in rising order. A shared one goes with any of its nodes."""
    tables = tables_of(network)
    counts = np.full(len(tables.parameters), not selection.only)
    for names, counted in ((selection.only, True), (selection.skip, False)):
        if names:
            nodes = [node for name in names for node in nodes_named(network, name)]
            counts[tables.copies.parameter[np.isin(tables.copies.places.node, nodes)]] = counted
    if selection.skip_certain:
        values = tables.values[tables.parameters.entry]
        counts &= (values != 0) & (values != 1)
    if len(counts) and not (counts.any() or may_be_empty):
        raise QueryError(
            f"{option('only')}, {option('skip')} and {option('skip_certain', True)} leave no "
            "parameter. Loosen them."
        )
    return np.flatnonzero(counts)
