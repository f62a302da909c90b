"""All that is found for one query, and its lines in the report's tables."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.groups import top_groups
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.conclusions import Conclusion
from yodo_cli.parsing.sharing import owners
from yodo_cli.report import registry
from yodo_cli.report.columns import flags, floats, integers, take, texts, to_codes
from yodo_cli.report.keys import keys_of
from yodo_cli.report.ranking import ORDERS
from yodo_cli.report.registry import in_schema
from yodo_cli.report.tables import STORED_PAIRS, pairs_table, parameters_table
from yodo_cli.report.wording import LEFT_OUT
from yodo_cli.studies.decide.information import values_of_information
from yodo_cli.studies.decide.regions import StrategyRegionFinder
from yodo_cli.studies.decide.slopes import slopes_of
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.decide.swings import fill_swings

_PIECE = 2**14
"""Situations in one piece of the strategy table."""


class Outcome:
    """`measures` are on the axis of `selected`. An end that a utility never meets is infinite."""

    def __init__(
        self, strategy: Strategy, selected: Ints, spread: float, sort: str, queries: int
    ) -> None:
        self.strategy, self.selected = strategy, selected
        self._network = strategy.diagram.model.network
        self._parameters = strategy.diagram.model.total.tables.parameters
        self.measures, live = slopes_of(strategy, selected, spread)
        fill_swings(strategy, selected, self.measures, spread)
        self._changes = {LEFT_OUT: 0}
        if strategy.solver.policies:
            self._search(live, sort, queries)
        self.information = list(values_of_information(strategy))

    def _search(self, live: Ints, sort: str, queries: int) -> None:
        """Fill in the regions, beginning with the parameters that will be shown."""
        measures, selected, parameters = self.measures, self.selected, self._parameters
        lines = np.flatnonzero(np.isin(selected, live) | (selected >= len(parameters)))
        low, high = measures["admissible_low"], measures["admissible_high"]
        widest = np.column_stack([low, high])
        low[lines], high[lines], measures["flips_to"][lines] = np.nan, np.nan, 0
        if not self.strategy.solver.proven:
            return
        lines = lines[~np.isin(selected[lines], np.flatnonzero(parameters.mirrored))]
        sizes = np.abs(measures["swing" if sort == "swing" else "derivative"][lines])
        order = selected[lines[np.argsort(-sizes, kind="stable")]]
        for found in StrategyRegionFinder(self.strategy, queries, False).search(order):
            lines = np.searchsorted(selected, found.parameters)
            low[lines], high[lines] = np.where(np.isnan(found.ends), widest[lines], found.ends).T
            measures["flip_distance"][lines] = found.distance
            measures["flips_to"][lines] = [
                self._changes.setdefault(text, len(self._changes)) if text else np.nan
                for text in found.changes
            ]

    @property
    def unsearched(self) -> Bools:
        return np.isnan(self.measures["admissible_low"])

    @property
    def min_flip_distance(self) -> float:
        """NaN if no parameter changes the strategy, or if some were not searched."""
        least = np.fmin.reduce(self.measures["flip_distance"], initial=np.nan)
        return np.nan if self.unsearched.any() else float(least)

    def kept(self, sort: str, keep: int | None) -> Ints:
        """Choose the lines that the report stores."""
        if keep is None:
            return np.arange(len(self.selected))
        order = ORDERS[sort]
        return np.argsort(order.scores(self.measures[order.column]), kind="stable")[:keep]

    def parameters(self, query: str, lines: Ints) -> pa.Table:
        measures = {name: column[lines] for name, column in self.measures.items()}
        for end in ("admissible_low", "admissible_high"):
            measures[end][np.isinf(measures[end])] = np.nan
        target, ids = Conclusion(tuple(self._changes)), _repeated(query, len(lines))
        return parameters_table(self._network, target, ids, self.selected[lines], measures)

    def pairs(self, query: str) -> pa.Table:
        parameters, slopes = self._parameters, self.measures["derivative"]
        # Each utility is a row to itself.
        row, two_state = -1 - self.selected, np.zeros(len(self.selected), bool)
        own = self.selected[self.selected < len(parameters)]
        row[: len(own)], two_state[: len(own)] = (
            parameters.row_id[own],
            parameters.two_state[own],
        )
        members, sv_max = top_groups(slopes, row, two_state, STORED_PAIRS)
        pairs = {"members": self.selected[members], "derivative": slopes[members], "sv_max": sv_max}
        return pairs_table(self._network, texts([query]), {k: v[None] for k, v in pairs.items()})

    def nodes(self, query: str) -> pa.Table:
        (node, names), size = self._node_codes, self.measures["sensitivity_value"]
        counts = np.bincount(node, minlength=len(names))

        def per_node(operation: np.ufunc, values: Floats, otherwise: float) -> Floats:
            result = np.full(len(names), otherwise)
            operation.at(result, node, values)
            return result

        nearest = per_node(np.fmin, self.measures["flip_distance"], np.nan)
        nearest[node[self.unsearched]] = np.nan
        columns = {
            "query": _repeated(query, len(names)),
            "node": texts(names),
            "parameters": integers(counts),
            "influential": integers(per_node(np.add, np.sign(size), 0.0)),
            "max_sensitivity": floats(per_node(np.maximum, size, 0.0)),
            "mean_sensitivity": floats(per_node(np.add, size, 0.0) / counts.clip(1)),
            "min_flip_distance": floats(nearest),
        }
        return in_schema(registry.NODES, columns)

    @cached_property
    def _node_codes(self) -> tuple[Ints, list[str]]:
        """Number each selected parameter's node, in a list of all nodes and utilities."""
        network = self._network
        codes, own = to_codes(take(keys_of(network)["node"], self.selected))
        shared = {at: table.name for table in network.shared_utilities for at in table.nodes}
        utilities = (shared.get(at, utility.name) for at, utility in enumerate(network.utilities))
        names = [*owners(network).values(), *dict.fromkeys(utilities)]
        places = {name: at for at, name in enumerate(names)}
        return np.array([places[name] for name in own], np.int64)[codes], names

    def strategy_pieces(self, query: str) -> Iterator[pa.Table]:
        for each in self.strategy.decisions:
            node, situations = (
                self._network.nodes[each.policy.decision],
                self.strategy.situations(each.policy),
            )
            for start in range(0, each.policy.situations, _PIECE):
                known, own = texts([*islice(situations, _PIECE)]), slice(start, start + _PIECE)
                situation, option = np.indices(each.values[own].shape).reshape(2, -1)
                columns = {
                    "query": _repeated(query, len(option)),
                    "decision": _repeated(node.name, len(option)),
                    "known": take(known, situation),
                    "reach": floats(each.reach[own][situation]),
                    "option": take(texts(node.states), option),
                    "expected_utility": floats(each.values[own].ravel()),
                    "best": flags(each.chosen[own][situation] == option),
                }
                yield in_schema(registry.STRATEGY, columns)

    def information_table(self, query: str) -> pa.Table:
        node, decision, value = np.array(self.information).reshape(-1, 3).T
        names = texts([each.name for each in self._network.nodes])
        columns = _repeated(query, len(node)), take(names, node), take(names, decision)
        return pa.Table.from_arrays([*columns, floats(value)], schema=registry.INFORMATION)


def _repeated(text: str, count: int) -> pa.Array:
    return take(texts([text]), np.zeros(count, np.int64))
