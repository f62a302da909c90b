"""What the page says about uncertain rows: the answer's distribution, and the Sobol indices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from yodo_cli.report.cells import answer, cpt_row_label
from yodo_cli.report.columns import Row
from yodo_cli.report.numbers import number
from yodo_cli.report.rows import among
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views import estimates
from yodo_cli.views.document import Article, Chart, Item, Key, Ranking, Section, Table, numbered
from yodo_cli.views.page.analysis import with_failures as with_failures
from yodo_cli.views.page.bars import BarChart, draw_axis
from yodo_cli.views.page.canvas import LEADING, Canvas
from yodo_cli.views.page.source import ReportReader
from yodo_cli.views.scales import INK, PALE, RAISES, Axis
from yodo_cli.views.wording import quantity

_TABLES, _ROWS, _QUERIES, _DRAWN, _FAILURES = 10, 20, 20, 3, 100
_HEIGHT, _BAR = 150.0, 5.5
_MID = "#8f80c4"
_TERMS = {
    "Sample size (N)": "The number of cases that a row's probabilities are worth. Each row is "
    "drawn from a Dirichlet distribution whose mean is the row as written. The larger N is, the "
    "closer the draws stay to it.",
    "Interval": "The range that holds the stated share of the drawn networks' answers, with "
    "equally many below and above it.",
    "Total index": "The share of the answer's variance that a row or table has a part in, alone or "
    "with others. It would remain if everything else were known exactly.",
    "First-order index": "The share of the variance that knowing the row or table exactly would "
    "remove, on average.",
    "± (standard error)": "How far a number may be off because only so many networks were drawn. "
    "It is within two of these about 19 times in 20.",
}


def articles(report: Report) -> list[Article]:
    source = ReportReader(report)
    lines = estimates.least_sure(source.pieces("uncertainty"), _QUERIES)
    failed, answered, total = list[Row](), 0, 0
    for piece in source.pieces("queries", columns=["query", "status", "message"]):
        errors = among(piece, "status", ["error"])
        failed += errors[: _FAILURES - len(failed)].to_pylist()
        answered, total = answered + len(piece) - len(errors), total + len(piece)
    found = [_query_article(source, line) for line in lines[:_DRAWN]]
    if total > 1 or not found:
        found = [_overview(source, lines, answered), *map(numbered, found, range(1, _DRAWN + 1))]
    if failed:
        found[0] = with_failures(found[0], source, failed, total - answered, total)
    options = source.options
    sizes = [options["sample_size"], options["data"] and f"counted in {options['data']}"]
    facts = {
        "Sample sizes": "; ".join(filter(None, sizes)) or "The counts in the network's file",
        "Draws": f"{options['samples']:,} networks, from the seed {options['seed']}",
    }
    return [replace(found[0], terms=_TERMS, facts=facts), *found[1:]]


def _query_article(source: ReportReader, line: Row) -> Article:
    ids = [line["query"]]
    queries, bins = (source.table(name, ids).to_pylist() for name in ("queries", "distribution"))
    if len(queries) != 1 or not bins or answer(line) is None or queries[0]["status"] != "ok":
        raise source.damaged("uncertainty")
    [query], (tables, rows) = queries, estimates.ranked(source.pieces("sobol", ids), _ROWS)
    points = [estimates.interval_sentence(line), estimates.holding_sentence(query, line)]
    points += [estimates.advice(rows), *[estimates.NARROWED] * source.narrowed]
    sections = [_distribution(query, line, bins)] if line["sd"] else []
    return replace(
        source.headline(query),
        key_points=points,
        sections=[*sections, *_rankings(tables, rows, False)],
        names=[cpt_row_label(row) for row in rows[:2]],
    )


def _overview(source: ReportReader, lines: Sequence[Row], answered: int) -> Article:
    """Describe a batch. `lines` are its least sure queries."""
    if not lines:
        return Article("No query was answered", "", "There is no interval to show.")
    tables, rows = estimates.ranked(source.pieces("sobol"), _ROWS)
    table = Table.plain(
        ["Query", "Answer", f"{estimates.percent(lines[0]['level'])} interval", "Conclusion holds"],
        [
            [x["query"], number(answer(x)), estimates.interval(x), estimates.holding(x)]
            for x in lines
        ],
        {1, 2, 3},
    )
    title = "The queries whose conclusion holds in the fewest draws"
    note = f"All {answered:,} are in {source.file_of('uncertainty')}." * (answered > len(lines))
    least_sure = Section("Which conclusions are least sure", title, note, table=table)
    points = [
        f"The least sure conclusion is that of {lines[0]['query']}, which holds in "
        f"{estimates.holding(lines[0])} of the draws.",
        estimates.advice(rows, True),
        *[estimates.NARROWED] * source.narrowed,
    ]
    return Article(
        f"The uncertainty of {counted(answered, 'answer')}",
        "",
        "Every row of the tables was drawn many times around its written numbers. The least sure "
        "queries are shown one by one below.",
        points,
        [least_sure, *_rankings(tables, rows, True)],
        [cpt_row_label(row) for row in rows[:2]],
    )


def _distribution(query: Row, line: Row, bins: Sequence[Row]) -> Section:
    return Section(
        "How far the answer could be off",
        f"The answers of {line['samples']:,} drawn networks",
        "The taller a bar, the more draws gave an answer in its range. The dark bars lie within "
        f"the {estimates.percent(line['level'])} interval, {estimates.interval(line)}.",
        Chart("uncertainty-distribution", _Histogram(query, line, bins).draw),
    )


def _rankings(tables: Sequence[Row], rows: Sequence[Row], several: bool) -> list[Section]:
    keys = [Key("Total", PALE), Key("First order", _MID)]
    keys.append(Key("Two standard errors either way", INK, "line", dashes="-"))
    headings = ["N", "Total", "First order", *["Query"] * several]
    sections = []
    for noun, lines, heading in (
        ("table", tables[:_TABLES], "Which tables the uncertainty comes from"),
        ("row", rows, "Where more data would help"),
    ):
        if not lines:
            continue
        items = [_Indexed(cpt_row_label(x), _cells(x)[: len(headings)], line=x) for x in lines]
        ends = (min(x["total"] + 2 * x["total_error"], 1) for x in lines)
        axis = Axis.from_zero("Share of the answer's variance", ends)
        chart = _IndexChart(Ranking(noun.capitalize(), headings, items, axis, keys))
        title = f"The top {counted(len(lines), noun)} by total index"
        note = (
            f"Where the total is well above the first order, the {noun} matters mostly together "
            "with others."
        )
        title += ", each in the query where that is largest" * several
        sections.append(Section(heading, title, note, Chart(f"uncertainty-{noun}s", chart.draw)))
    return sections


def _cells(line: Row) -> list[str]:
    indices = (estimates.with_error(line, column) for column in ("total", "first_order"))
    return [estimates.size_text(line), *indices, line["query"]]


@dataclass(frozen=True, kw_only=True)
class _Indexed(Item):
    line: Row


class _IndexChart(BarChart):
    """Each item has two thin bars, one for each index, with their error bars."""

    def _plot(self, canvas: Canvas, item: Item, left: float, right: float, top: float) -> None:
        def x(value: float) -> float:
            return left + (right - left) * self.ranking.axis.share(value)

        assert isinstance(item, _Indexed)
        super()._plot(canvas, item, left, right, top)
        middle = min((top + canvas.y) / 2, top + LEADING * 0.7)
        for column, colour, y in (
            ("total", PALE, middle - _BAR / 2),
            ("first_order", _MID, middle + _BAR / 2),
        ):
            value, error = item.line[column], 2 * item.line[f"{column}_error"]
            canvas.box((left, y - _BAR / 2), (x(value) - left, _BAR), colour)
            ends = x(value - error), x(value + error)
            canvas.line([(end, y) for end in ends], INK, 0.7)
            for end in ends:
                canvas.line([(end, y - 1.6), (end, y + 1.6)], INK, 0.7)


@dataclass(frozen=True)
class _Histogram:
    query: Row
    line: Row
    bins: Sequence[Row]

    def draw(self, canvas: Canvas) -> None:
        line, written, threshold = self.line, answer(self.line), self.query["threshold"]
        assert written is not None
        low, high = min(self.bins[0]["low"], written), max(self.bins[-1]["high"], written)
        title = quantity(self.query)
        axis = Axis(title[0].upper() + title[1:], low, max(high, low + 1e-300))
        marks = {Key("As written", INK, "line", thickness=1.4, dashes="-"): written}
        if threshold is not None and low <= threshold <= high:
            marks[Key("Threshold", RAISES, "line", thickness=1.4)] = threshold
        canvas.legend([Key(f"{estimates.percent(line['level'])} interval", _MID), *marks])
        left, right, top = 20.0, canvas.width - 20, canvas.y + 4
        bottom, tallest = top + _HEIGHT, max(each["share"] for each in self.bins) or 1

        def x(value: float) -> float:
            return left + (right - left) * axis.share(value)

        for each in (each for each in self.bins if each["share"]):
            # A lone draw far out stays visible.
            height = max(_HEIGHT * 0.95 * each["share"] / tallest, 0.8)
            start, stop = x(each["low"]) + 0.3, x(each["high"]) - 0.3
            inside = max(start, x(line["low"])), min(stop, x(line["high"]))
            for (a, b), colour in (((start, stop), PALE), (inside, _MID)):
                if a < b:
                    canvas.box((a, bottom - height), (b - a, height), colour)
        for key, value in marks.items():
            canvas.line([(x(value), top), (x(value), bottom)], key.fill, key.thickness, key.dashes)
        canvas.y = bottom
        draw_axis(canvas, axis, left, right)
