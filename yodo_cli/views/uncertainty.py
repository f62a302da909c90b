"""What `uncertainty` says: each answer's interval, and the tables and rows that widen it."""

from collections.abc import Iterator, Sequence
from typing import Any

from yodo_cli.report.cells import answer, cpt_row_label
from yodo_cli.report.columns import Row
from yodo_cli.report.numbers import number
from yodo_cli.report.rows import answered_queries
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views import estimates
from yodo_cli.views.blocks import Block, Paragraph, heading, note
from yodo_cli.views.document import Column, InlineBar, Table
from yodo_cli.views.oneway import answer_blocks, target_blocks
from yodo_cli.views.runs import count_block

_TARGETS, _TABLES = 10, 10


def document(report: Report, count: int) -> dict[str, Any]:
    """Give the keys that `--json` has besides those of every study."""
    tables, rows = estimates.ranked(report.pieces("sobol"), count)
    return {"uncertainty": report.pieces("uncertainty"), "sobol": [*tables, *rows]}


def blocks(report: Report, count: int) -> Iterator[Block]:
    several = not report.single
    yield from (_many_queries if several else _one_query)(report, count)
    if not report.manifest["targets"]:
        return
    if report.narrowed:
        yield Paragraph(estimates.NARROWED)
    tables, rows = estimates.ranked(report.pieces("sobol"), max(count, 2))
    if rows and count:
        yield _ranking("table", tables[: min(count, _TABLES)], several)
        yield _ranking("row", rows[:count], several)
        yield note(
            "Each row is drawn from a Dirichlet distribution around its numbers, as if it had been "
            "estimated from N cases. Total: the share of the answer's variance that it has a part "
            "in. First order: the share that knowing it exactly would remove. ± is one standard "
            "error, which more --samples would shrink."
        )
    yield Paragraph(estimates.advice(rows, several), gap=True)


def _one_query(report: Report, count: int) -> Iterator[Block]:
    [query], [line] = report.table("queries").to_pylist(), report.table("uncertainty").to_pylist()
    yield from answer_blocks(query)
    yield Paragraph(estimates.interval_sentence(line), gap=True)
    yield Paragraph(estimates.holding_sentence(query, line))


def _many_queries(report: Report, count: int) -> Iterator[Block]:
    # The table says all that there is to say of a target with one query.
    targets = [
        t
        for t in report.manifest["targets"]
        if sum(stop - start for start, stop in t["queries"]) > 1
    ]
    yield count_block(report)
    for target in targets[:_TARGETS]:
        yield from target_blocks(target, answered_queries(report, target))
    if more := targets[_TARGETS:]:
        yield heading(f"The report has {counted(len(more), 'more target')}.")
    if lines := estimates.least_sure(report.pieces("uncertainty"), count):
        columns: dict[Column, Sequence[str]] = {
            ("Query", "text"): [line["query"] for line in lines],
            ("Answer", "number"): [number(answer(line)) for line in lines],
            (f"{estimates.percent(lines[0]['level'])} interval", "text"): [
                *map(estimates.interval, lines)
            ],
            ("Conclusion holds", "number"): [*map(estimates.holding, lines)],
        }
        yield Table.of("The queries whose conclusion is least sure", columns)


def _ranking(noun: str, lines: Sequence[Row], several: bool) -> Table:
    columns: dict[Column, Sequence[str | InlineBar]] = {
        ("#", "number"): [str(rank + 1) for rank in range(len(lines))],
        (noun.capitalize(), "text"): [*map(cpt_row_label, lines)],
        ("N", "number"): [*map(estimates.size_text, lines)],
        ("Total", "number"): [estimates.with_error(line, "total") for line in lines],
    }
    if several:
        columns["In query", "text"] = [line["query"] for line in lines]
    else:
        columns["", "bar"] = [InlineBar(line["total"], lines[0]["total"], False) for line in lines]
        columns["First order", "number"] = [estimates.with_error(x, "first_order") for x in lines]
    order = "the worst case of their total index" if several else "total index"
    return Table.of(f"Top {counted(len(lines), noun)} by {order}", columns)
