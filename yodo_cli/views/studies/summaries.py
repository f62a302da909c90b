"""Read the `summary` table of `analyze` and `decide`: each parameter's worst case in a batch."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa

from yodo_cli.report.columns import Row, to_codes, to_integers
from yodo_cli.report.measures import FLIP, SENSITIVITY, Measure
from yodo_cli.report.ranking import top_parameters
from yodo_cli.report.registry import SUMMARY, TARGET_KEY
from yodo_cli.report.rows import combinations, grouped, rows_of_target, worst_parameters
from yodo_cli.report.stored import Report
from yodo_cli.views.studies.parameters import ParameterRankings
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.targets import TargetCases, target_key

_AS_PARAMETERS = {"max_sensitivity": "sensitivity_value", "min_flip_distance": "flip_distance"}
"""Under these names, the summary is ranked like one query's parameters."""
_ROWS_WITHOUT_ARTICLE = 5
"""A target that has no article keeps few rows, since a report can have thousands of targets."""


def _ranks_summary(reader: ReportReader) -> bool:
    """Tell whether the view needs the summary's own top rows, besides the manifest's ranking."""
    return reader.detail.full or reader.single


class SummarisedCases(TargetCases):
    """One target's queries, together with its rows of `summary`."""

    def __init__(self, reader: ReportReader, target: Row) -> None:
        super().__init__(reader, target)
        measures = [SENSITIVITY, FLIP] if _ranks_summary(reader) else []
        self.summary = ParameterRankings(reader, measures, _ROWS_WITHOUT_ARTICLE)
        """Every parameter in its worst case."""
        self.is_reordered = False
        """Whether another program has sorted its rows of `summary`."""

    def keep_details(self, closest: int) -> None:
        super().keep_details(closest)
        rows = self.reader.detail.rows
        self.summary = ParameterRankings(self.reader, [SENSITIVITY, FLIP], rows, by_node=True)

    @property
    def _has_ranking(self) -> bool:
        """Whether the manifest gives the top rows' positions. Earlier releases did not."""
        return "ranking" in self.target and not self.is_reordered

    @property
    def sort(self) -> Measure:
        """The measure of `worst`: that of the run, where the report can tell."""
        return self.reader.sort if self._has_ranking else SENSITIVITY

    @cached_property
    def worst(self) -> list[Row]:
        """The top parameters, each with its worst value as `sort_value`, and its `sort_query`."""
        reader, count = self.reader, self.reader.detail.rows
        if self._has_ranking:
            return worst_parameters(reader.report, self.target, count)
        top = top_parameters(SENSITIVITY.under("max_sensitivity"), count, reader.state_counts)
        return [
            {**row, "sort_value": row["max_sensitivity"], "sort_query": row["worst_query"]}
            for row in top.of(rows_of_target(p, self.target) for p in reader.pieces("summary"))
        ]


def read_summaries(reader: ReportReader, targets: Sequence[SummarisedCases]) -> None:
    """Give each of these targets its rows of `summary`."""
    by_key = {target_key(cases.target): cases for cases in targets}
    known_keys = set(map(target_key, reader.targets))
    order = _OrderCheck(reader) if reader.stored else None
    columns = None if _ranks_summary(reader) or order else [*TARGET_KEY, "max_sensitivity"]
    for piece in reader.pieces("summary", columns=columns):
        piece = piece.rename_columns(
            [_AS_PARAMETERS.get(name, name) for name in piece.column_names]
        )
        codes, keys = combinations(piece, TARGET_KEY)
        if not known_keys.issuperset(keys):
            raise reader.damaged("summary")
        for code, rows in grouped(piece, codes):
            if cases := by_key.get(keys[code]):
                cases.summary.add(rows)
                if order and not order.continues(cases, rows):
                    cases.is_reordered = True


class _OrderCheck:
    """Checks that each target's rows come as they were written: by node, and then by CPT row."""

    def __init__(self, reader: ReportReader) -> None:
        self._positions = {name: position for position, name in enumerate(reader.nodes)}
        for table in reader.report.manifest.get("shared", ()):
            self._positions[table["name"]] = self._positions[table["nodes"][0]]
        self._last_keys: dict[SummarisedCases, int] = {}

    def continues(self, cases: SummarisedCases, rows: pa.Table) -> bool:
        codes, nodes = to_codes(rows["node"])
        node_positions = np.array([self._positions.get(node, -1) for node in nodes])[codes]
        keys = (node_positions << 32) + to_integers(rows["row"])
        steps = np.diff(keys, prepend=self._last_keys.get(cases, 0))
        self._last_keys[cases] = int(keys[-1])
        return bool((steps >= 0).all())


def top_summary_rows(report: Report, count: int) -> list[Row]:
    """Rank each target's parameters by their worst case, with the columns of `summary` alone."""
    return [
        {name: row[name] for name in SUMMARY.names}
        for target in report.manifest["targets"]
        for row in worst_parameters(report, target, count)
    ]
