"""The study behind `decide`: each query's best strategy, and each parameter's effect on it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.engine.inference import Resources
from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.arrays import Ints
from yodo_cli.model.network import Network
from yodo_cli.model.parameters import payoff_owners, payoff_parameters
from yodo_cli.model.query import Query
from yodo_cli.model.tables import tables_of
from yodo_cli.model.targets import STRATEGY
from yodo_cli.options import Options
from yodo_cli.parsing.names import utilities_named
from yodo_cli.parsing.selection import Selection, select
from yodo_cli.report.columns import Row, floats, take, texts
from yodo_cli.report.manifest import Manifest
from yodo_cli.report.payoffs import payoff_nodes, shared_payoffs
from yodo_cli.spelling import option
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.chunks import Chunk, Columns, Job
from yodo_cli.studies.decide.diagram import Diagram, DiagramModel
from yodo_cli.studies.decide.fixed import strategy_checks
from yodo_cli.studies.decide.job import REASONS, DecideJob
from yodo_cli.studies.decide.solver import Solver
from yodo_cli.studies.decide.strategy import Strategy
from yodo_cli.studies.decide.tables import strategy_columns
from yodo_cli.studies.parameter_study import ParameterStudy
from yodo_cli.studies.verify.claims import Check


class Decide(ParameterStudy):
    target = STRATEGY
    reasons = REASONS
    activity = "Solving"

    def __init__(self, batch: Batch, options: Options) -> None:
        self.model = DiagramModel(
            batch.network, options.recall, Resources(options.device, options.memory_limit)
        )
        super().__init__(batch, options)
        self.notices += self.model.notices

    def select(self, selection: Selection) -> Ints:
        return _select(self.batch.network, selection)

    def owners(self) -> dict[int, str]:
        network = self.batch.network
        names = dict(enumerate(utility.name for utility in network.utilities))
        for table in network.shared_utilities:
            names[table.nodes[0]] = table.name
            for follower in table.nodes[1:]:
                del names[follower]
        return super().owners() | {
            len(network.nodes) + position: name for position, name in names.items()
        }

    def job(self, cases: Chunk) -> Job:
        return DecideJob(cases.cases, self.model, self.reduction, self.gates)

    @property
    def tables(self) -> list[str]:
        return [*super().tables, "strategy", "information"]

    def columns(self, table: str, answers: Answers, rows: Columns) -> dict[str, pa.Array]:
        if table == "strategy":
            return strategy_columns(self.batch.network, rows)
        if table == "information":
            names = texts([node.name for node in self.batch.network.nodes])
            columns = {column: take(names, rows[column]) for column in ("node", "decision")}
            return columns | {"value": floats(rows["value"])}
        return super().columns(table, answers, rows)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"recall": self.model.recall}

    def manifest(self) -> Manifest:
        fields = super().manifest()
        scale = self.model.payoffs.scale
        return fields | {
            "targets": [target | {"range": (-scale, scale)} for target in fields["targets"]],
            "shared": fields["shared"] + shared_payoffs(self.batch.network),
            "strategies": self.totals.notes,
            "graph": fields["graph"] + payoff_nodes(self.batch.network),
        }

    def claims(self, query: Query, answer: Row, rows: Sequence[Row]) -> Iterator[Check]:
        return strategy_checks(Strategy(Solver(Diagram(self.model, query))), answer, rows)


def _select(network: Network, selection: Selection) -> Ints:
    """Choose the parameters that count. `--only` and `--skip` may name utilities too."""
    payoffs = payoff_parameters(network)
    owners = payoff_owners(network)

    def split(names: tuple[str, ...]) -> tuple[tuple[str, ...], Ints]:
        """Give the names of nodes, and the payoff parameters that the others name."""
        node_names = []
        parameters = [np.empty(0, np.int64)]
        for name in names:
            utilities = utilities_named(network, name)
            parameters += [owners[utility] for utility in utilities]
            if not utilities:
                node_names.append(name)
        return tuple(node_names), np.concatenate(parameters)

    only, wanted = split(selection.only)
    skip, unwanted = split(selection.skip)
    chosen_payoffs = np.setdiff1d(wanted if selection.only else np.arange(len(payoffs)), unwanted)
    nodes = replace(selection, only=only, skip=skip)
    probabilities = select(network, nodes, may_be_empty=len(chosen_payoffs) > 0)
    if selection.only and not only and len(chosen_payoffs):
        probabilities = probabilities[:0]
    elif selection.only and not only:
        raise QueryError(f"{option('only')} and {option('skip')} leave no parameter. Loosen them.")
    return np.append(probabilities, chosen_payoffs + len(tables_of(network).parameters))
