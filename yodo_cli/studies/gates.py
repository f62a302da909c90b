"""Gates: conditions such as `sensitivity_value > 1` that fail a run, and who offends them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.errors import QueryError
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.targets import MEAN, STRATEGY, Target
from yodo_cli.options import Options
from yodo_cli.parsing.names import fold, nearest
from yodo_cli.report.columns import take, texts, to_codes, to_floats
from yodo_cli.report.files import joined
from yodo_cli.report.registry import ANALYSIS, KEY_COLUMNS, TABLES, tables_in
from yodo_cli.report.stored import Report

LISTED = 100
"""The offenders, and the queries, that a verdict names."""

_ROUNDING = 1e-12
"""A value this close to the bound, as a share of it, is on it: a slope of 1 is not above 1."""
_FORM = re.compile(
    r"\s*([\w.-]+)\s*(<=|>=|==|!=|[<>=≤≥])\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*",
    re.ASCII,
)
_SPELLINGS = {"=": "==", "≤": "<=", "≥": ">="}


@dataclass(frozen=True)
class Gate:
    table: str
    column: str
    relation: str
    bound: float
    text: str

    @property
    def sign(self) -> int:
        """A value times this is lowest for the worst offender."""
        return -1 if self.relation.startswith(">") else 1

    def offended_by(self, values: Floats) -> Bools:
        """Mark the values that fail the gate. One that does not exist offends no gate."""
        margin = _ROUNDING * abs(self.bound)
        low, high = self.bound - margin, self.bound + margin
        match self.relation:
            case ">":
                return values > high
            case ">=":
                return values >= low
            case "<":
                return values < low
            case "<=":
                return values <= high
            case "==":
                return (values >= low) & (values <= high)
        return (values < low) | (values > high)


def _columns(part: str) -> dict[str, tuple[str, str]]:
    """Map what a gate may name, `column` or `table.column`, to its table and column."""
    columns: dict[str, tuple[str, str]] = {}
    for table in tables_in(part):
        for field in table.schema if table.key is not None and table.schema else ():
            if field.type == pa.float64() and table.schema and "query" in table.schema.names:
                columns.setdefault(field.name, (table.name, field.name))
                columns[f"{table.name}.{field.name}"] = table.name, field.name
    return columns


def _filled(table: str, column: str, part: str, decides: bool) -> bool:
    """Tell if a command fills a column of its part. `analyze` and `decide` write the same part."""
    if table in ("strategy", "information"):
        return decides
    return column != "min_flip_distance" or part == ANALYSIS


def parse_gates(options: Options, part: str, decides: bool) -> tuple[list[Gate], list[str]]:
    """Read one command's gates. Also give a notice for each of a spec's that is for another."""
    gates, notices = [], []
    for text in options.fail_if:
        match = _FORM.fullmatch(text)
        if match is None or not np.isfinite(float(match[3])):
            raise QueryError(
                f"'{text}' is not a gate. Write a column, one of < <= > >= == !=, and a number, "
                'all in quotes: --fail-if "sensitivity_value > 1".'
            )
        name, columns = fold(match[1]).replace("-", "_"), _columns(part)
        relation = _SPELLINGS.get(match[2], match[2])
        in_spec = options.spec is not None and text in options.spec.fail_if
        if name in columns and (not in_spec or _filled(*columns[name], part, decides)):
            text = f"{name} {relation} {match[3]}"
            gates.append(Gate(*columns[name], relation, float(match[3]), text))
        elif in_spec and any(name in _columns(p) for p, _ in TABLES):
            notices.append(f"The spec's gate '{text}' is for another command, and is not judged.")
        else:
            close = nearest(name, plain := [each for each in columns if "." not in each])
            raise QueryError(
                f"The gate '{text}' names no column of numbers. "
                + (f"Did you mean {close[0]}?" if close else f"Those are {', '.join(plain)}.")
            )
    return list(dict.fromkeys(gates)), notices


def check_gates(gates: Sequence[Gate], targets: Sequence[Target]) -> None:
    """Refuse a gate on a column that none of the targets has, since it could never fail."""
    means = [target.kind == MEAN or target == STRATEGY for target in targets]
    reasons = {
        "probability": all(means) and "A mean has no probability: use expected_value",
        "expected_value": not any(means) and "Only a mean has an expected value: use probability",
        "most_likely_probability": all(t.threshold is not None or t == STRATEGY for t in targets)
        and "A side of a threshold, or a strategy, has no probability: use min_flip_distance",
        "threshold": all(t.threshold is None for t in targets)
        and "No query has a threshold: use probability, or expected_value for a mean",
    }
    for gate in gates:
        of_answers = gate.table in ("queries", "uncertainty")
        if targets and of_answers and (reason := reasons.get(gate.column)):
            raise QueryError(f"The gate '{gate.text}' could never fail. {reason}.")


@dataclass(frozen=True)
class Verdict:
    gate: Gate
    offending_queries: int = 0
    offending_parameters: int = 0
    """Or whatever else the lines of the gate's table are about, such as nodes."""
    queries: Sequence[str] = ()
    """The first of the offending queries."""
    offenders: Sequence[dict[str, Any]] = ()
    """Worst first: a line's key, its worst `query`, what was `found` there, and in how many
    `queries` it offends. For a gate on the queries, the key is null."""
    undecided: str | None = None
    """Why the gate cannot pass although nothing offends it: some values were left out."""

    @property
    def passed(self) -> bool:
        return not (self.offending_queries or self.undecided)

    def document(self) -> dict[str, Any]:
        return {**vars(self), "gate": self.gate.text, "passed": self.passed}


def verdict(
    gate: Gate, queries: pa.Array, keys: pa.Table, worst: pa.Array, found: Floats, counts: Ints
) -> Verdict:
    """Rank the offenders. `queries` are all that offend, and the rest is on [offender]."""
    top = np.argsort(gate.sign * found, kind="stable")[:LISTED]
    lines = take(keys, top).to_pylist() if keys.num_columns else [{}] * len(top)
    offenders = [
        {"query": name, **dict.fromkeys(KEY_COLUMNS), **key, "found": value, "queries": count}
        for name, key, value, count in zip(
            take(worst, top).to_pylist(),
            lines,
            found[top].tolist(),
            counts[top].tolist(),
            strict=True,
        )
    ]
    first = queries[:LISTED].to_pylist()
    return Verdict(gate, len(queries), len(found) * bool(keys.num_columns), first, offenders)


def judge_table(gate: Gate, report: Report) -> Verdict:
    """Judge a gate from a table that holds every line."""
    key = list(TABLES[report.part, gate.table].key or ())
    if not report.has(gate.table):
        return Verdict(gate, undecided=f"This run has no {gate.table} table.")
    if not _filled(gate.table, gate.column, report.part, decides=True):
        return Verdict(gate, undecided="That column is filled by yodo analyze and yodo decide.")
    names = ["query", *key, gate.column]
    pieces = (
        take(piece, np.flatnonzero(gate.offended_by(to_floats(piece[gate.column]))))
        for piece in report.pieces(gate.table, names)
    )
    lines = joined(pieces, report.schema(gate.table, names))
    found, (query, queries) = to_floats(lines[gate.column]), to_codes(lines["query"])
    order = np.argsort(gate.sign * found, kind="stable")
    codes = np.column_stack([to_codes(lines[name])[0] for name in key] or [query])
    _, first, counts = np.unique(codes[order], return_index=True, return_counts=True, axis=0)
    worst = take(lines, order[first])
    return verdict(
        gate, texts(queries), worst.select(key), worst["query"], found[order[first]], counts
    )
