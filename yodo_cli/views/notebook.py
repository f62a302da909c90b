"""Results as HTML, for a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np
import pyarrow as pa

from yodo_cli.report.columns import take, to_floats
from yodo_cli.report.numbers import number
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views.terminal import visible
from yodo_cli.views.wording import answer_text, question

_SHOWN = 10
_RANKED_BY = {
    "strategy": "reach",
    "influence": "mutual_information",
    "sobol": "total",
    "summary": "max_sensitivity",
    "parameters": "sensitivity_value",
}
"""The table that a result shows besides its queries is the first of these that it has."""
_COLUMNS = (
    *("query", "target", "target_state", "given", "node", "state", "parents", "value"),
    *("probability", "expected_value", "most_likely", "message", "derivative", "max_sensitivity"),
    *("mean_sensitivity", "worst_query", "admissible_low", "admissible_high"),
)


def headline(queries: pa.Table) -> str:
    if len(queries) != 1 or (query := queries.to_pylist()[0])["status"] != "ok":
        return counted(len(queries), "query", "queries")
    return f"{question(query)} = {answer_text(query)}"


def report_html(report: Report, tables: Sequence[str], notices: Sequence[str]) -> str:
    """Show the answers, and the top lines of the report's main table."""
    queries = report.table("queries")
    shown = {"queries": queries} if len(queries) > 1 else {}
    shown |= {name: report.table(name) for name in ["uncertainty"] if report.has(name)}
    for name, column in [each for each in _RANKED_BY.items() if report.has(each[0])][:1]:
        table = report.table(name)
        shown[f"{name}, by {column}"] = take(
            table, np.argsort(-to_floats(table[column]), kind="stable")
        )
    for title, table in shown.items():
        if title.startswith(("queries", "summary", "parameters")):
            shown[title] = table.select([name for name in _COLUMNS if name in table.column_names])
    return html(headline(queries), shown, [*notices, f"Tables: {', '.join(tables)}."])


def html(title: str, tables: Mapping[str, pa.Table], remarks: Iterable[str] = ()) -> str:
    """Write a heading, the first lines of each table without its empty columns, and remarks."""

    def tagged(tag: str, value: object) -> str:
        text = "" if value is None else number(value) if isinstance(value, float) else str(value)
        # A notebook would typeset what stands between two dollar signs.
        return f"<{tag}>{escape(visible(text)).replace('$', '<span>$</span>')}</{tag}>"

    parts = [f"<p>{tagged('strong', title)}</p>"]
    for name, table in tables.items():
        first = table.slice(0, _SHOWN)
        columns = {key: cells for key, cells in first.to_pydict().items() if set(cells) - {None}}
        head = "".join(tagged("th", key) for key in columns)
        lines = (
            "".join(tagged("td", x) for x in line) for line in zip(*columns.values(), strict=True)
        )
        caption = tagged("caption", f"{name}: {len(first):,} of {counted(len(table), 'line')}")
        parts.append(f"<table>{caption}<tr>{'</tr><tr>'.join([head, *lines])}</tr></table>")
    return "\n".join([*parts, *(tagged("p", remark) for remark in remarks)])
