"""The renderer for notebooks: plain HTML, with no styles and no charts."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import pyarrow as pa

from yodo_cli.report.numbers import number
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views.blocks import Paragraph, blocks_of, cell_text, without_bars
from yodo_cli.views.document import Detail, Table
from yodo_cli.views.studies import view_of
from yodo_cli.views.terminal import visible
from yodo_cli.views.wording import answer_text, question

_MOST_ROWS = 10


def headline(queries: pa.Table) -> str:
    if len(queries) == 1:
        [query] = queries.to_pylist()
        if query["status"] == "ok":
            return f"{question(query)} = {answer_text(query)}"
    return counted(len(queries), "query", "queries")


def report_html(report: Report, tables: Sequence[str], notices: Sequence[str]) -> str:
    """Show what a terminal would say about a report, and then its notices and its tables' names."""
    parts = []
    for block in blocks_of(view_of(report).articles(report, Detail(rows=_MOST_ROWS))):
        if isinstance(block, Paragraph):
            parts.append(_heading(block.text) if block.is_heading else _element("p", block.text))
        elif isinstance(block, Table):
            table = without_bars(block)
            rows = [list(map(cell_text, row)) for row in table.lines]
            parts.append(_table(table.title, [name for name, _ in table.columns], rows))
    remarks = [*notices, f"Tables: {', '.join(tables)}."]
    return "\n".join([*parts, *(_element("p", remark) for remark in remarks)])


def html(title: str, tables: Mapping[str, pa.Table], remarks: Iterable[str] = ()) -> str:
    """Write a heading, the first rows of each table without its empty columns, and remarks."""
    parts = [_heading(title)]
    for name, table in tables.items():
        first = table.slice(0, _MOST_ROWS)
        columns = {
            heading: list(map(_value_text, values))
            for heading, values in first.to_pydict().items()
            if any(value is not None for value in values)
        }
        caption = f"{name}: {len(first):,} of {counted(len(table), 'row')}"
        parts.append(_table(caption, list(columns), zip(*columns.values(), strict=True)))
    return "\n".join([*parts, *(_element("p", remark) for remark in remarks)])


def _value_text(value: object) -> str:
    if value is None:
        return ""
    return number(value) if isinstance(value, float) else str(value)


def _element(tag: str, text: str) -> str:
    # A notebook would typeset what stands between two dollar signs.
    return f"<{tag}>{escape(visible(text)).replace('$', '<span>$</span>')}</{tag}>"


def _heading(text: str) -> str:
    return f"<p>{_element('strong', text)}</p>"


def _table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def table_row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(_element(tag, cell) for cell in cells)}</tr>"

    body = "".join(table_row("td", row) for row in rows)
    return f"<table>{_element('caption', caption)}{table_row('th', headings)}{body}</table>"
