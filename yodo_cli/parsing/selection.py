"""Select the parameters to analyse, as `--only`, `--skip` and `--skip-certain` ask."""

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
        """Build it from the options' values. A single name needs no list around it."""
        return cls(_as_names(only), _as_names(skip), skip_certain)


def _as_names(names: Iterable[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


def select(network: Network, selection: Selection, may_be_empty: bool = False) -> Ints:
    """List the selected parameters in ascending order. Any of its nodes selects a shared one."""
    tables = tables_of(network)
    selected = np.full(len(tables.parameters), not selection.only)
    for names, is_selected in ((selection.only, True), (selection.skip, False)):
        if names:
            nodes = [node for name in names for node in nodes_named(network, name)]
            selected[tables.copies.parameter[np.isin(tables.copies.places.node, nodes)]] = (
                is_selected
            )
    if selection.skip_certain:
        values = tables.values[tables.parameters.entry]
        selected &= (values != 0) & (values != 1)
    if len(selected) and not (selected.any() or may_be_empty):
        raise QueryError(
            f"{option('only')}, {option('skip')} and {option('skip_certain', True)} leave no "
            "parameter. Loosen them."
        )
    return np.flatnonzero(selected)
