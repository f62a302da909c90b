"""What changed between two reports: answers, conclusions and the parameters' sensitivity."""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial, reduce
from operator import add, itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from yodo_cli.errors import ReportError
from yodo_cli.model.arrays import Bools, Floats
from yodo_cli.report.cells import answer
from yodo_cli.report.columns import Row, take, to_codes, to_floats
from yodo_cli.report.comparison import Change, Comparison
from yodo_cli.report.manifest import MANIFEST
from yodo_cli.report.registry import ANALYSIS, KEY_COLUMNS, tables_in
from yodo_cli.report.stored import Report, open_parts, outdated, report_folders
from yodo_cli.spelling import option
from yodo_cli.studies.diff.matching import (
    evidence_keys,
    paired,
    paired_queries,
    parameter_keys,
    target_key,
)
from yodo_cli.studies.diff.measures import DIFFERENCE_ROUNDING, beyond, changed_measures
from yodo_cli.text import counted, listing

_SELECTION = ("only", "skip", "skip_certain")
_ANSWER = ["target_state", "status", "probability", "expected_value", "threshold", "most_likely"]


class _TargetParameters(NamedTuple):
    target: str
    state: str | None
    table: pa.Table
    """A row for every parameter, with its `max_sensitivity` and `mean_sensitivity`."""


class _Side:
    """One of the two reports, in the form in which they are compared."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._graph = {node["name"]: node for node in report.manifest["graph"]}
        self.single = not report.has("summary")

    @cached_property
    def queries(self) -> list[Row]:
        keys = evidence_keys(self._report)
        rows = []
        for piece in self._report.pieces("queries", ["query", "target", "tie", *_ANSWER]):
            for row in piece.to_pylist():
                # A query that failed may lack the evidence that could not be read. Its id must do.
                row["evidence_key"] = keys[row["query"]] if row["status"] == "ok" else row["query"]
                row["target_key"] = target_key(row["target"])
                rows.append(row)
        return rows

    @cached_property
    def targets(self) -> list[_TargetParameters]:
        """The parameters' sensitivity for each target. A single query is a batch of one."""
        if self.single:
            table = self._report.table(
                "parameters", [*KEY_COLUMNS, "value", "sensitivity_value", "derivative"]
            )
            table = table.append_column("mean_sensitivity", table["sensitivity_value"])
            table = table.append_column("max_sensitivity", table["sensitivity_value"])
            query = self.queries[0]
            return [_TargetParameters(query["target"], query["target_state"], table)]
        summary = self._report.table("summary")
        target_codes, targets = to_codes(summary["target"])
        state_codes, states = to_codes(summary["target_state"])
        _, threshold_codes = np.unique(to_floats(summary["threshold"]), return_inverse=True)
        codes = np.column_stack([target_codes, state_codes, threshold_codes])
        return [
            _TargetParameters(
                targets[target],
                states[state] if state >= 0 else None,
                take(summary, np.flatnonzero((codes == (target, state, threshold)).all(axis=1))),
            )
            for target, state, threshold in np.unique(codes, axis=0).tolist()
        ]

    def keys(self, parameters: pa.Table) -> list[Hashable]:
        try:
            return parameter_keys(parameters, self._graph)
        except (ValueError, TypeError):
            raise ReportError(
                f"The tables in {self._report.directory} do not fit its manifest. "
                "Make the report again."
            ) from None


def compare_directories(
    old: Path, new: Path, tolerance: float, notify: Callable[[str], None]
) -> dict[str, Comparison]:
    """Compare two reports, or those of each network where a spec has written several.

    The keys are the networks' folders, or "" for the reports in the directories themselves.
    """
    folders = _folders(old, new)
    if folders == [""]:
        for directory in (old, new):
            if (directory / MANIFEST).exists() and (below := report_folders(directory)):
                notify(
                    f"Only the report in {directory} itself is compared, and not those in its "
                    f"folders ({listing(below)}). To compare one of those, name its folder."
                )
    return {
        folder: _compare_reports(old / folder, new / folder, tolerance, notify)
        for folder in folders
    }


def _compare_reports(
    old: Path, new: Path, tolerance: float, notify: Callable[[str], None]
) -> Comparison:
    """Compare all the parts that two reports have in common."""
    with open_parts(old) as before, open_parts(new) as after:
        parts = [part for part in before if part in after]
        if not parts:
            raise ReportError(
                f"{old} holds {listing(before)}, and {new} {listing(after)}. "
                "Compare two reports of the same command."
            )
        if unpaired := sorted(before.keys() ^ after.keys()):
            notify(f"Only one of the reports holds {listing(unpaired)}, which is not compared.")
        for part, notice in (*outdated(before).items(), *outdated(after).items()):
            if part in parts:
                notify(notice)
        for part in parts:
            old_options, new_options = before[part].options, after[part].options
            if any(old_options.get(name) != new_options.get(name) for name in _SELECTION):
                notify(
                    f"The reports differ in {option('only')}, {option('skip')} or "
                    f"{option('skip_certain', True)}, so some parameters look added or "
                    "removed."
                )
        comparison = reduce(
            add, (compare(before[part], after[part], tolerance, notify) for part in parts)
        )
    if comparison.other_findings:
        queries = counted(comparison.other_findings, "query", "queries")
        notify(f"The findings differ in {queries} with the same id in both reports.")
    return comparison


def _folders(old: Path, new: Path) -> list[str]:
    if (old / MANIFEST).exists() or (new / MANIFEST).exists():
        return [""]
    before, after = set(report_folders(old)), set(report_folders(new))
    if before and after and before != after:
        raise ReportError(
            f"Only one of {old} and {new} has a report on {', '.join(sorted(before ^ after))}. "
            "Compare the folders of one network at a time."
        )
    return sorted(before & after) or [""]


def compare(
    old_report: Report, new_report: Report, tolerance: float, notify: Callable[[str], None]
) -> Comparison:
    """Compare one part of two reports."""
    old, new = _Side(old_report), _Side(new_report)
    comparison, new_ids = _compare_queries(old, new, tolerance, notify)
    if old_report.part == ANALYSIS:
        comparison += _compare_parameters(old, new, tolerance)
    for table in tables_in(old_report.part):
        stored = old_report.has(table.name) and new_report.has(table.name)
        if stored and table.key is not None and table.name not in ("queries", "parameters"):
            count, changes = changed_measures(table, old_report, new_report, new_ids, tolerance)
            comparison += Comparison(measures=changes, changed_measures=count)
    return comparison


def _compare_queries(
    old: _Side, new: _Side, tolerance: float, notify: Callable[[str], None]
) -> tuple[Comparison, dict[str, str]]:
    """Compare the answers. Also map the old id of each query that both answer to its new id."""
    conclusions: list[Change] = []
    answers: list[Change] = []
    queries: list[Change] = []
    new_ids = {}
    compared = other_evidence = other_thresholds = 0
    for old_position, new_position in paired_queries(old.queries, new.queries):
        before = None if old_position is None else old.queries[old_position]
        after = None if new_position is None else new.queries[new_position]
        if before is None or after is None or before["status"] != after["status"]:
            queries.append(_query_change(before, after))
            continue
        compared += 1
        if before["evidence_key"] != after["evidence_key"]:
            other_evidence += 1
        if after["status"] != "ok":
            continue
        new_ids[before["query"]] = after["query"]
        if before["threshold"] != after["threshold"]:
            other_thresholds += 1
        # In a tie the state listed first counts, and a file may list them in any order.
        if before["most_likely"] != after["most_likely"] and not (before["tie"] and after["tie"]):
            conclusions.append(_query_change(before, after))
        if beyond(answer(before), answer(after), tolerance):
            answers.append(_query_change(before, after))
    if other_thresholds:
        notify(
            f"The threshold differs in {counted(other_thresholds, 'query', 'queries')}, so the "
            "conclusions there do not mean the same in both reports."
        )
    comparison = Comparison(
        compared=compared,
        conclusions=_largest_first(conclusions, itemgetter("change")),
        answers=_largest_first(answers, itemgetter("change")),
        queries=queries,
        other_findings=other_evidence,
    )
    return comparison, new_ids


def _query_change(old: Row | None, new: Row | None) -> Change:
    row = new or old or {}
    change: Change = {"query": row["query"], "target": row["target"]}
    for column in _ANSWER:
        change[f"old_{column}"] = old[column] if old else None
        change[f"new_{column}"] = new[column] if new else None
    before = answer(old) if old else None
    after = answer(new) if new else None
    change["change"] = None if before is None or after is None else after - before
    return change


def _compare_parameters(old: _Side, new: _Side, tolerance: float) -> Comparison:
    """Compare the parameters' values, and their sensitivity for each target of both reports."""
    changes: list[Change] = []
    edits: dict[Hashable, Change] = {}
    measures = ["max_sensitivity", "mean_sensitivity"]
    for old_position, new_position in paired(
        old.targets,
        new.targets,
        lambda parameters: (target_key(parameters.target), parameters.state),
        lambda parameters: target_key(parameters.target),
    ):
        if old_position is None or new_position is None:
            continue
        before, after = old.targets[old_position], new.targets[new_position]
        aligned = _AlignedParameters(
            before.table, after.table, old.keys(before.table), new.keys(after.table)
        )
        compared = list(measures)
        if old.single and new.single and before.state == after.state:
            # A derivative that only changes its sign leaves the sensitivity value as it is.
            compared.append("derivative")
        changed = np.zeros(len(aligned.keys), bool)
        for column in compared:
            old_values, new_values = np.nan_to_num(aligned.column(column))
            changed |= beyond(old_values, new_values, tolerance + DIFFERENCE_ROUNDING)
        for _, change in aligned.changes(changed, ["value", *measures]):
            changes.append({"target": after.target, "target_state": after.state, **change})
        old_values, new_values = aligned.column("value")
        edited = beyond(old_values, new_values, 0) | np.isnan(old_values + new_values)
        edits.update(aligned.changes(edited, ["value"]))
    # The sort is stable, so the mean breaks the ties of the maximum.
    changes = _largest_first(changes, partial(_difference, "mean_sensitivity"))
    changes = _largest_first(changes, partial(_difference, "max_sensitivity"))
    ranked_edits = _largest_first(list(edits.values()), partial(_difference, "value"))
    return Comparison(parameters=changes, edits=ranked_edits)


def _difference(column: str, change: Change) -> float:
    """Subtract a column's old value from its new one. A missing value counts as 0."""
    return (change[f"new_{column}"] or 0) - (change[f"old_{column}"] or 0)


def _largest_first(changes: list[Change], amount: Callable[[Change], float]) -> list[Change]:
    return sorted(changes, key=lambda change: -abs(amount(change)))


class _AlignedParameters:
    """The parameters of either table, in one order. One that a table lacks has NaN there."""

    def __init__(
        self, old: pa.Table, new: pa.Table, old_keys: list[Hashable], new_keys: list[Hashable]
    ) -> None:
        kept = set(new_keys)
        self.keys = new_keys + [key for key in old_keys if key not in kept]
        old_positions = {key: position for position, key in enumerate(old_keys)}
        new_positions = np.arange(len(self.keys))
        self._old = take(old, [old_positions.get(key, -1) for key in self.keys])
        self._new = take(new, np.where(new_positions < len(new), new_positions, -1))

    def column(self, name: str) -> Floats:
        """Give a column on [(old, new), parameter]."""
        return np.stack([to_floats(self._old[name]), to_floats(self._new[name])])

    def changes(self, chosen: Bools, columns: list[str]) -> Iterator[tuple[Hashable, Change]]:
        """Give each chosen parameter's key, and its old and new values in these columns."""
        positions = np.flatnonzero(chosen)
        old = take(self._old.select(KEY_COLUMNS + columns), positions).to_pylist()
        new = take(self._new.select(KEY_COLUMNS + columns), positions).to_pylist()
        for position, before, after in zip(positions.tolist(), old, new, strict=True):
            present = before if after["node"] is None else after
            change = {name: present[name] for name in KEY_COLUMNS}
            for name in columns:
                change[f"old_{name}"] = before[name]
                change[f"new_{name}"] = after[name]
            yield self.keys[position], change
