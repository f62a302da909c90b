"""Read the gates of a command, and refuse those that could never fail."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pyarrow as pa

from yodo_cli.errors import QueryError
from yodo_cli.model.targets import MEAN, STRATEGY, Target
from yodo_cli.options import Options
from yodo_cli.parsing.names import fold, nearest
from yodo_cli.report.registry import ANALYSIS, TABLES, tables_in
from yodo_cli.report.verdicts import Gate
from yodo_cli.spelling import option

_FORM = re.compile(
    r"\s*(?P<column>[\w.-]+)"
    r"\s*(?P<relation><=|>=|==|!=|[<>=≤≥])"
    r"\s*(?P<bound>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*",
    re.ASCII,
)
_SPELLINGS = {"=": "==", "≤": "<=", "≥": ">="}


def _columns(part: str) -> dict[str, tuple[str, str]]:
    """Map what a gate may name, `column` or `table.column`, to its table and column."""
    columns: dict[str, tuple[str, str]] = {}
    for table in tables_in(part):
        if table.key is None or table.schema is None or "query" not in table.schema.names:
            continue
        for field in table.schema:
            if field.type == pa.float64():
                columns.setdefault(field.name, (table.name, field.name))
                columns[f"{table.name}.{field.name}"] = table.name, field.name
    return columns


def is_filled(table: str, column: str, part: str, decides: bool) -> bool:
    """Tell if a command fills a column of its part. `analyze` and `decide` write the same part."""
    if table in ("strategy", "information"):
        return decides
    return column != "min_flip_distance" or part == ANALYSIS


def parse_gates(options: Options, part: str, decides: bool) -> tuple[list[Gate], list[str]]:
    """Read one command's gates. Also give a notice for each gate of a spec that is for another."""
    columns = _columns(part)
    gates = []
    notices = []
    for text in options.fail_if:
        match = _FORM.fullmatch(text)
        if match is None or not np.isfinite(float(match["bound"])):
            raise QueryError(
                f"'{text}' is not a gate. Write a column, one of < <= > >= == !=, and a number, "
                f'all in quotes: {option("fail_if")} "sensitivity_value > 1".'
            )
        name = fold(match["column"]).replace("-", "_")
        relation = _SPELLINGS.get(match["relation"], match["relation"])
        bound = match["bound"]
        in_spec = options.spec is not None and text in options.spec.fail_if
        if name in columns and (not in_spec or is_filled(*columns[name], part, decides)):
            table, column = columns[name]
            gates.append(Gate(table, column, relation, float(bound), f"{name} {relation} {bound}"))
        elif in_spec and any(name in _columns(other_part) for other_part, _ in TABLES):
            notices.append(f"The spec's gate '{text}' is for another command, and is not judged.")
        else:
            plain = [column for column in columns if "." not in column]
            close = nearest(name, plain)
            advice = f"Did you mean {close[0]}?" if close else f"Those are {', '.join(plain)}."
            raise QueryError(f"The gate '{text}' names no column of numbers. {advice}")
    return list(dict.fromkeys(gates)), notices


def check_gates(gates: Sequence[Gate], targets: Sequence[Target]) -> None:
    """Refuse a gate on a column that none of the targets has, since it could never fail."""
    if not targets:
        return
    is_mean = [target.kind == MEAN or target == STRATEGY for target in targets]
    absent = {}
    if all(is_mean):
        absent["probability"] = "A mean has no probability: use expected_value"
    if not any(is_mean):
        absent["expected_value"] = "Only a mean has an expected value: use probability"
    if all(target.threshold is not None or target == STRATEGY for target in targets):
        absent["most_likely_probability"] = (
            "A side of a threshold, or a strategy, has no probability: use min_flip_distance"
        )
    if all(target.threshold is None for target in targets):
        absent["threshold"] = (
            "No query has a threshold: use probability, or expected_value for a mean"
        )
    for gate in gates:
        if gate.table in ("queries", "uncertainty") and gate.column in absent:
            raise QueryError(f"The gate '{gate.text}' could never fail. {absent[gate.column]}.")


def gates_on(gates: Iterable[Gate], table: str, columns: Collection[str] | None = None) -> set[str]:
    """Give the texts of the gates on some columns of a table, or on any of them."""
    return {
        gate.text
        for gate in gates
        if gate.table == table and (columns is None or gate.column in columns)
    }
