"""Inference by pgmpy on an edited network: the slow, independent way to get f(θ)."""

import logging
import warnings
from typing import Any

import numpy as np
from opt_einsum import paths

from yodo_cli.engine import costs
from yodo_cli.engine.inference import Resources, plan_query
from yodo_cli.engine.tree import Tree
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import networkx
    from pgmpy.factors.discrete import DiscreteFactor, TabularCPD
    from pgmpy.inference import VariableElimination
    from pgmpy.models import DiscreteBayesianNetwork

logging.getLogger("pgmpy").setLevel(logging.ERROR)

# Past any of these, pgmpy's `VariableElimination` takes minutes or underflows.
_MOST_GREEDY_WORK = 1e8
_MOST_VARIABLES = 1500
_LEAST_LOG10_EVIDENCE = -250


class Reference:
    """The query as pgmpy sees it, with variables and states named by number.

    Where pgmpy's own query cannot serve, its factors are multiplied in yodo's order instead and
    rescaled after each step.
    """

    def __init__(
        self,
        network: Network,
        query: Query,
        log10_evidence: float,
        memory_limit: int | str | None = None,
    ) -> None:
        inference = plan_query(network, query, Resources("cpu", memory_limit), keep_states=True)
        self._reduced = inference.reduced
        self._graph = inference.reduced.graph
        self._tables = inference.reduced.tables
        self._path = inference.evaluator.plan.tree.path
        self._likelihoods = {
            finding.node: np.array(finding.weights) / max(finding.weights)
            for finding in query.evidence
        }
        self._observed = {
            finding.node: finding.state for finding in query.evidence if finding.state is not None
        }
        self._model = None
        small = len(self._graph.cards) <= _MOST_VARIABLES and log10_evidence > _LEAST_LOG10_EVIDENCE
        if small and all(self._tables.sizes) and self._greedy_work() <= _MOST_GREEDY_WORK:
            self._model = self._whole_model()
        else:
            needed = costs.PGMPY_PRODUCT_BYTES * max(self._tree(self._path).work, default=0)
            inference.evaluator.budget.require(needed, "Checking this query with pgmpy")

    def posterior(self, parameter: int | None = None, value: float = 0.0) -> Floats:
        """Infer the target, with one parameter set to a value and proportional covariation.

        It is NaN where the edit makes the evidence impossible.
        """
        edited = {} if parameter is None else self._edit(parameter, value)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            factor = self._multiply(edited) if self._model is None else self._query_model(edited)
            return np.asarray(factor.values / factor.values.sum(), np.float64)

    def _edit(self, parameter: int, value: float) -> dict[int, TabularCPD]:
        """Give each CPT that holds a copy of the parameter, with that copy set to the value."""
        tables = self._tables
        edited: dict[int, Floats] = {}
        for entry in tables.copies.entry[tables.copies.parameter == parameter].tolist():
            variable = int(np.searchsorted(tables.offsets, entry, "right")) - 1
            table = edited.setdefault(variable, self._table(variable))
            row, state = divmod(entry - tables.offsets[variable], tables.cards[variable])
            siblings = np.delete(table[row], state)
            proportions = siblings if siblings.any() else np.ones_like(siblings)
            table[row] = np.insert(proportions / proportions.sum() * (1 - value), state, value)
        return {variable: self._cpd(variable, table) for variable, table in edited.items()}

    def _whole_model(self) -> DiscreteBayesianNetwork:
        model = DiscreteBayesianNetwork()
        variables = range(len(self._tables.cards))
        model.add_nodes_from(map(str, variables))
        # The graph is known to have no cycle, and pgmpy's own check for each edge is quadratic.
        for variable in variables:
            for parent in self._tables.parents[variable]:
                networkx.DiGraph.add_edge(model, str(parent), str(variable))
        model.cpds = [self._cpd(variable, self._table(variable)) for variable in variables]
        # A likelihood is a child that has been observed (Pearl's virtual evidence).
        for node in self._graph.soft_evidence:
            likelihood = self._likelihoods[node]
            model.add_edge(str(node), f"seen {node}")
            model.add_cpds(
                TabularCPD(
                    f"seen {node}", 2, [likelihood, 1 - likelihood], [str(node)], [len(likelihood)]
                )
            )
        self._engine = VariableElimination(model)
        return model

    def _query_model(self, edited: dict[int, TabularCPD]) -> DiscreteFactor:
        model: Any = self._model
        evidence = {str(node): state for node, state in self._observed.items()}
        evidence |= {f"seen {node}": 0 for node in self._graph.soft_evidence}
        original = model.cpds
        model.cpds = [edited.get(variable, cpd) for variable, cpd in enumerate(original)]
        try:
            return self._engine.query([str(self._graph.target)], evidence, show_progress=False)
        finally:
            model.cpds = original

    def _multiply(self, edited: dict[int, TabularCPD]) -> DiscreteFactor:
        """Contract pgmpy's factors along yodo's path, normalising after each step."""
        reduced = self._reduced
        graph = self._graph
        factors = []
        for variable, family, scope in zip(
            reduced.differentiated + reduced.constant, graph.families, graph.scopes, strict=False
        ):
            cpd = edited.get(variable) or self._cpd(variable, self._table(variable))
            fixed = [
                (str(member), self._observed.get(member, 0))
                for member in family
                if member not in scope
            ]
            factors.append(cpd.to_factor().reduce(fixed, inplace=False))
        for node in graph.soft_evidence:
            factors.append(
                DiscreteFactor([str(node)], [graph.cards[node]], self._likelihoods[node])
            )
        for node in graph.unit_factors:
            factors.append(
                DiscreteFactor([str(node)], [graph.cards[node]], np.ones(graph.cards[node]))
            )
        results = self._tree(self._path).scopes[len(factors) :]
        for (a, b), scope in zip(self._path, results, strict=True):
            product = factors[a].product(factors[b], inplace=False)
            factors[a] = factors[b] = None
            product.marginalize([name for name in product.variables if int(name) not in scope])
            product.normalize()
            factors.append(product)
        return factors[-1]

    def _tree(self, path: list[tuple[int, int]]) -> Tree:
        return Tree(self._graph.scopes, self._graph.target, self._graph.cards, path)

    def _greedy_work(self) -> float:
        """Count the work of the order that pgmpy takes from opt_einsum."""
        scopes = self._graph.scopes
        cards = dict(enumerate(self._graph.cards))
        if len(scopes) < 3:
            return 0
        order = paths.greedy(list(map(frozenset, scopes)), frozenset(self._tree([]).output), cards)
        return sum(self._tree([step for step in paths.linear_to_ssa(order) if len(step) == 2]).work)

    def _table(self, variable: int) -> Floats:
        offsets = self._tables.offsets
        values = self._tables.values[offsets[variable] : offsets[variable + 1]]
        return values.reshape(-1, self._tables.cards[variable]).copy()

    def _cpd(self, variable: int, table: Floats) -> TabularCPD:
        parents = self._tables.parents[variable]
        cards = self._tables.cards
        return TabularCPD(
            str(variable),
            cards[variable],
            table.T,
            evidence=[str(parent) for parent in parents] or None,
            evidence_card=[cards[parent] for parent in parents] or None,
        )
