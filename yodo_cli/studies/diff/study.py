"""What changed between two reports: answers, conclusions and the parameters' sensitivity."""

from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from operator import add
from pathlib import Path
from typing import Any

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
    findings_keys,
    paired,
    paired_queries,
    parameter_keys,
    target_key,
)
from yodo_cli.studies.diff.measures import DIFFERENCE_ROUNDING, beyond, changed_measures
from yodo_cli.text import counted, listing

_SELECTION = ("only", "skip", "skip_certain")
_ANSWER = ["target_state", "status", "probability", "expected_value", "threshold", "most_likely"]


class _Side:
    def __init__(self, report: Report) -> None:
        self._report = report
        self.graph = {node["name"]: node for node in report.manifest["graph"]}
        self.single = not report.has("summary")

    @cached_property
    def queries(self) -> list[Row]:
        pieces = self._report.pieces("queries", ["query", "target", "tie", *_ANSWER])
        lines, keys = [], findings_keys(self._report)
        for line in (line for piece in pieces for line in piece.to_pylist()):
            # A query that failed may lack the finding that could not be read. Its id must do.
            line["findings"] = keys[line["query"]] if line["status"] == "ok" else line["query"]
            line["asked"] = target_key(line["target"])
            lines.append(line)
        return lines

    @cached_property
    def targets(self) -> list[tuple[str, str | None, pa.Table]]:
        """Every parameter's line for each target. A single query is a batch of one."""
        if self.single:
            lines = self._report.table(
                "parameters", [*KEY_COLUMNS, "value", "sensitivity_value", "derivative"]
            )
            lines = lines.append_column("mean_sensitivity", lines["sensitivity_value"])
            lines = lines.append_column("max_sensitivity", lines["sensitivity_value"])
            return [(self.queries[0]["target"], self.queries[0]["target_state"], lines)]
        summary = self._report.table("summary")
        (target, targets), (state, states) = map(
            to_codes, summary.select(["target", "target_state"])
        )
        bound = np.unique(to_floats(summary["threshold"]), return_inverse=True)[1]
        codes = np.column_stack([target, state, bound])
        return [
            (
                targets[t],
                states[s] if s >= 0 else None,
                take(summary, np.flatnonzero((codes == (t, s, b)).all(axis=1))),
            )
            for t, s, b in np.unique(codes, axis=0).tolist()
        ]

    def keys(self, lines: pa.Table) -> list[Any]:
        try:
            return parameter_keys(lines, self.graph)
        except (ValueError, TypeError):
            raise ReportError(
                f"The tables in {self._report.directory} do not fit its manifest. "
                "Make the report again."
            ) from None


def compare_directories(
    old: Path, new: Path, tolerance: float, notify: Callable[[str], None]
) -> dict[str, Comparison]:
    """Compare two reports, or those of each network where a spec has written several."""
    found, folders = {}, _folders(old, new)
    for directory in (old, new) if folders == [""] else ():
        if (directory / MANIFEST).exists() and (below := report_folders(directory)):
            notify(
                f"Only the report in {directory} itself is compared, and not those in its folders "
                f"({listing(below)}). To compare one of those, name its folder."
            )
    for name in folders:
        with open_parts(old / name) as before, open_parts(new / name) as after:
            if not (parts := [part for part in before if part in after]):
                raise ReportError(
                    f"{old / name} holds {listing(before)}, and {new / name} {listing(after)}. "
                    "Compare two reports of the same command."
                )
            if alone := sorted(before.keys() ^ after.keys()):
                notify(f"Only one of the reports holds {listing(alone)}, which is not compared.")
            for part, text in (*outdated(before).items(), *outdated(after).items()):
                if part in parts:
                    notify(text)
            for part in parts:
                ours, theirs = (side[part].manifest["options"] for side in (before, after))
                if any(ours.get(key) != theirs.get(key) for key in _SELECTION):
                    notify(
                        f"The reports differ in {option('only')}, {option('skip')} or "
                        f"{option('skip_certain', True)}, so some parameters look added or "
                        "removed."
                    )
            found[name] = reduce(
                add, (compare(before[p], after[p], tolerance, notify) for p in parts)
            )
        if count := found[name].other_findings:
            changed = counted(count, "query", "queries")
            notify(f"The findings differ in {changed} with the same id in both reports.")
    return found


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
    old, new, renamed = _Side(old_report), _Side(new_report), {}
    conclusions, answers, queries, compared, other_findings = [], [], [], 0, 0
    other_thresholds = 0
    for a, b in paired_queries(old.queries, new.queries):
        before = None if a is None else old.queries[a]
        after = None if b is None else new.queries[b]
        if before is None or after is None or before["status"] != after["status"]:
            queries.append(_query_change(before, after))
            continue
        compared += 1
        other_findings += before["findings"] != after["findings"]
        if after["status"] != "ok":
            continue
        renamed[before["query"]] = after["query"]
        other_thresholds += before["threshold"] != after["threshold"]
        moved = beyond(answer(before), answer(after), tolerance)
        # In a tie the state listed first counts, and a file may list them in any order.
        if before["most_likely"] != after["most_likely"] and not (before["tie"] and after["tie"]):
            conclusions.append(_query_change(before, after))
        if moved:
            answers.append(_query_change(before, after))
    if other_thresholds:
        notify(
            f"The threshold differs in {counted(other_thresholds, 'query', 'queries')}, so the "
            "conclusions there do not mean the same in both reports."
        )
    for changes in (conclusions, answers):
        changes.sort(key=lambda line: -abs(line["change"]))
    found = Comparison(compared, conclusions, answers, queries, other_findings=other_findings)
    if old_report.part == ANALYSIS:
        parameters, edits = _parameter_changes(old, new, tolerance)
        found += Comparison(parameters=parameters, edits=edits)
    for table in tables_in(old_report.part):
        stored = old_report.has(table.name) and new_report.has(table.name)
        if stored and table.key is not None and table.name not in ("queries", "parameters"):
            count, changes = changed_measures(table, old_report, new_report, renamed, tolerance)
            found += Comparison(measures=changes, changed_measures=count)
    return found


def _query_change(old: Row | None, new: Row | None) -> Change:
    line = new or old or {}
    sides = {
        f"{side}_{name}": own and own[name]
        for name in _ANSWER
        for side, own in (("old", old), ("new", new))
    }
    was, now = (answer(own) if own else None for own in (old, new))
    change = None if was is None or now is None else now - was
    return {"query": line["query"], "target": line["target"], **sides, "change": change}


def _parameter_changes(
    old: _Side, new: _Side, tolerance: float
) -> tuple[list[Change], list[Change]]:
    changes: list[Change] = []
    edits: dict[Any, Change] = {}
    ours, theirs = ([(target_key(t), s) for t, s, _ in side.targets] for side in (old, new))
    for a, b in paired(ours, theirs, lambda own: own, lambda own: own[0]):
        if a is None or b is None:
            continue
        (_, _, before), (target, state, after) = old.targets[a], new.targets[b]
        both = _SideBySide(before, after, old.keys(before), new.keys(after))
        measures = ["max_sensitivity", "mean_sensitivity"]
        # A slope that turns round keeps its size.
        signed = old.single and new.single and old.targets[a][1] == state
        moved = np.zeros(len(both.keys), bool)
        for name in measures + ["derivative"] * signed:
            was, now = np.nan_to_num(both.column(name))
            moved |= beyond(was, now, tolerance + DIFFERENCE_ROUNDING)
        for _, line in both.lines(moved, ["value", *measures]):
            changes.append({"target": target, "target_state": state, **line})
        was, now = both.column("value")
        edits |= both.lines(beyond(was, now, 0) | np.isnan(was + now), ["value"])

    def size(name: str, line: Change) -> float:
        return -abs((line[f"new_{name}"] or 0) - (line[f"old_{name}"] or 0))

    changes.sort(key=lambda line: (size("max_sensitivity", line), size("mean_sensitivity", line)))
    return changes, sorted(edits.values(), key=lambda line: size("value", line))


class _SideBySide:
    """The parameters of either table. One that a table lacks has NaN there."""

    def __init__(
        self, old: pa.Table, new: pa.Table, old_keys: list[Any], new_keys: list[Any]
    ) -> None:
        known = set(new_keys)
        self.keys = new_keys + [key for key in old_keys if key not in known]
        position = {key: at for at, key in enumerate(old_keys)}
        in_old = np.array([position.get(key, -1) for key in self.keys], np.int64)
        in_new = np.arange(len(self.keys))
        self._old, self._new = take(old, in_old), take(new, np.where(in_new < len(new), in_new, -1))

    def column(self, name: str) -> Floats:
        """On [side, parameter]."""
        return np.stack([to_floats(self._old[name]), to_floats(self._new[name])])

    def lines(self, chosen: Bools, columns: list[str]) -> Iterator[tuple[Any, Change]]:
        at = np.flatnonzero(chosen)
        old, new = (
            take(t.select(KEY_COLUMNS + columns), at).to_pylist() for t in (self._old, self._new)
        )
        for position, before, after in zip(at.tolist(), old, new, strict=True):
            line = {
                name: (before if after["node"] is None else after)[name] for name in KEY_COLUMNS
            }
            for name in columns:
                line |= {f"old_{name}": before[name], f"new_{name}": after[name]}
            yield self.keys[position], line
