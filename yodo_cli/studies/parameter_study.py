"""What `analyze` and `decide` share: both measure every parameter, and write the analysis."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import top_positions
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.arrays import Ints
from yodo_cli.model.query import Query
from yodo_cli.options import Options, Silent
from yodo_cli.parsing.selection import Selection, select
from yodo_cli.parsing.sharing import owners
from yodo_cli.report.columns import Row, take, texts
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.manifest import Manifest
from yodo_cli.report.measures import PARAMETER_SORTS
from yodo_cli.report.pieces import Write
from yodo_cli.report.ranking import top_parameters
from yodo_cli.report.registry import ALL_PARAMETERS, ANALYSIS, KEY_COLUMNS
from yodo_cli.report.rows import among, worst_parameters
from yodo_cli.report.stored import Report
from yodo_cli.report.tables import pair_columns, parameter_columns
from yodo_cli.report.verdicts import Gate
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.chunks import Columns
from yodo_cli.studies.driver import run_in_memory
from yodo_cli.studies.gates import gates_on
from yodo_cli.studies.omissions import Reason
from yodo_cli.studies.parameter_rows import Reduction, summary_ranking, summary_table
from yodo_cli.studies.study import Study
from yodo_cli.studies.verify.claims import Check, Claim

_RANKED = 20
"""The fewest entries of a ranking in the manifest."""

REGION_COLUMNS = ("admissible_low", "admissible_high", "flip_distance")
SWING_COLUMNS = ("swing_low", "swing_high", "swing")

UNPROVEN = Reason(
    "unproven",
    "The admissible regions of some shared parameters come from trying many values{where}. That "
    "can miss a flip that lasts only for a narrow span.",
    "The regions of some shared parameters come from trying many values, which can miss a flip.",
)


def region_gates(gates: Iterable[Gate]) -> set[str]:
    """Give the gates that need every admissible region."""
    on_parameters = gates_on(gates, "parameters", REGION_COLUMNS)
    return on_parameters | gates_on(gates, "queries", ["min_flip_distance"])


class ParameterStudy(Study):
    part = ANALYSIS

    def __init__(self, batch: Batch, options: Options) -> None:
        super().__init__(batch, options)
        keep = options.kept(batch.single)
        self._owners = self.owners()
        self.reduction = Reduction(
            network=batch.network,
            selected=self.select(Selection.of(options.only, options.skip, options.skip_certain)),
            owners=np.array(list(self._owners), np.int64),
            spread=options.spread,
            keep=keep,
            sort=PARAMETER_SORTS[options.sort],
            gates=tuple(gate for gate in self.gates if gate.table == "parameters"),
            single=batch.single,
            summarised=not batch.single or keep is not None or bool(batch.folder),
        )

    def select(self, selection: Selection) -> Ints:
        """Choose the parameters that count."""
        return select(self.batch.network, selection)

    def owners(self) -> dict[int, str]:
        """Name the rows of `nodes`, by their numbers in `Parameters.node`."""
        return owners(self.batch.network)

    @abstractmethod
    def claims(self, query: Query, answer: Row, rows: Sequence[Row]) -> Iterator[Check]:
        """Check one query's answer, and these rows of its `parameters`."""

    @property
    def tables(self) -> list[str]:
        tables = ["queries", "evidence", "posteriors", "parameters", "pairs", "nodes"]
        return [*tables, "summary"] if self.reduction.summarised else tables

    def settings(self) -> dict[str, Any]:
        keep = self.reduction.keep
        return super().settings() | {"keep": "all" if keep is None else keep}

    def manifest(self) -> Manifest:
        """Add a batch's rankings, which cannot be derived from the stored tables."""
        fields = super().manifest()
        ids = self.answers.ids
        if self.reduction.summarised:
            count = max(self.options.top, self.options.verify, _RANKED)
            for target, group in zip(fields["targets"], self.answers.targets, strict=True):
                ranking = summary_ranking(self.reduction, group, count)
                target["ranking"] = [
                    [position, value, ids[query]] for position, value, query in ranking
                ]
        return fields | {"flip_parameters": self._flip_parameters()}

    def _flip_parameters(self) -> dict[str, str]:
        """For the queries that are closest to flipping, name the parameter that is closest."""
        distances = np.full(len(self.answers.ids), np.nan)
        parameters = np.full(len(self.answers.ids), -1)
        for answers in self.planned:
            cases = np.flatnonzero(answers.ok)
            distinct = answers.distinct_index[cases]
            queries = answers.first + cases
            distances[queries] = answers.results["min_flip_distance"][distinct]
            parameters[queries] = answers.results["flip_parameter"][distinct]
        closest = top_positions(distances, _RANKED)
        keys = take(keys_of(self.batch.network), parameters[closest]).to_pylist()
        return {
            self.answers.ids[query]: label(key) for query, key in zip(closest, keys, strict=True)
        }

    def table(self, name: str, answers: Answers, rows: Columns, ids: pa.Array) -> pa.Table:
        return super().table("parameters" if name == ALL_PARAMETERS else name, answers, rows, ids)

    def columns(self, table: str, answers: Answers, rows: Columns) -> dict[str, pa.Array]:
        if table == "parameters":
            return parameter_columns(self.batch.network, answers.target.conclusion, rows)
        if table == "pairs":
            return pair_columns(self.batch.network, rows)
        columns = super().columns(table, answers, rows)
        if table == "nodes":
            columns["node"] = take(texts(list(self._owners.values())), rows["node"])
        return columns

    def finish(self, write: Write) -> None:
        if self.reduction.summarised:
            for group in self.answers.targets:
                write(
                    "summary", partial(summary_table, self.reduction, group, self.answers.id_column)
                )

    def checks(self, report: Report) -> Iterator[Check]:
        """Check the top rows. In a batch, each is checked in its worst query, run by itself."""
        sort = self.reduction.sort
        count = self.options.verify
        if self.batch.single:
            top = top_parameters(sort, count, report.state_counts)
            yield from self.claims(
                *self.answers.query(0), top.of(report.unabridged().pieces("parameters"))
            )
            return
        for group, target in zip(self.answers.targets, report.manifest["targets"], strict=True):
            by_query: dict[int, list[Row]] = {}
            for row in worst_parameters(report, target, count):
                by_query.setdefault(self.answers.ids.index(row["sort_query"]), []).append(row)
            for number, rows in (by_query or {group.first_query: []}).items():
                yield from self._check_alone(number, rows)

    def _check_alone(self, number: int, summary: Sequence[Row]) -> Iterator[Check]:
        """Rerun a query alone, compare these summary rows with that run, and check that run."""
        query, answer = self.answers.query(number)
        options = replace(self.options, keep=None, verify=0, fail_if=(), scheduler=None)
        alone = run_in_memory(type(self), Batch.of(self.batch.network, query), options, Silent())
        node_rows = among(
            alone.report.table("parameters"), "node", [row["node"] for row in summary]
        )
        key = itemgetter(*KEY_COLUMNS)
        column = self.reduction.sort.column
        by_key = {key(row): row for row in node_rows.to_pylist()}
        rows = [by_key[key(row)] for row in summary]
        claims = [
            Claim(
                what=f"the {column} of {label(row)}",
                reported=worst["sort_value"],
                recomputed=np.nan if row[column] is None else abs(row[column]),
                slack=1e-12,
                tolerance=1e-9,
                source="this query alone",
            )
            for worst, row in zip(summary, rows, strict=True)
        ]
        yield Check(answer["query"], lambda oracle: claims, counts=False)
        yield from self.claims(query, answer, rows)
