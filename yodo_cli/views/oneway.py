"""What `analyze` says: the parameters of one query, or their worst cases over many."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from yodo_cli.model.targets import MEAN
from yodo_cli.parsing.selection import Selection
from yodo_cli.report.columns import Line, take, to_floats
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.ranking import ORDERS
from yodo_cli.report.wording import (
    answer_text,
    claim,
    conclusion_sentence,
    flip_sentence,
    number,
    question,
    region,
)
from yodo_cli.studies.answers import TargetAnswers
from yodo_cli.studies.driver import Run
from yodo_cli.studies.oneway.study import OneWay
from yodo_cli.studies.oneway.summary import Summary
from yodo_cli.text import counted, listing
from yodo_cli.views.blocks import Bar, Block, Column, Paragraph, Table, heading, note
from yodo_cli.views.pairs import group_blocks
from yodo_cli.views.runs import count_block

_TARGETS, _QUERIES, _PAIRS = 10, 10, 3


def document(run: Run[OneWay]) -> dict[str, Any]:
    """Give the keys that `--json` has besides those of every study."""
    study, options, keys = run.study, run.study.options, dict[str, Any]()
    if study.batch.single:
        keys |= {"parameters": study.top_lines(options.top), "pairs": run.report.table("pairs")}
    if run.report.has("summary"):
        keys["summary"] = [
            x.line for s in study.summaries for x in s.top(options.sort, options.top)
        ]
    return keys


def blocks(run: Run[OneWay]) -> Iterator[Block]:
    return (_one_query if run.study.batch.single else _many_queries)(run)


def answer_blocks(query: Line) -> Iterator[Block]:
    """State one query's answer and its conclusion."""
    yield heading(f"{question(query)} = {answer_text(query)}")
    yield Paragraph(f"{conclusion_sentence(query)} {query['message'] or ''}")


def target_blocks(of: TargetAnswers, more: str = "") -> Iterator[Block]:
    """State the range of one target's answers over a batch, and how often each conclusion holds."""
    target, answers = of.target, of.target.answer(of.posterior)
    asked = target.text if target.numerator else f"{target.name}=its most likely state"
    low, high = number(answers.min()), number(answers.max())
    span = f"= {low}" if low == high else f"is from {low} to {high}"
    quantity = asked if target.kind == MEAN else f"P({asked})"
    yield heading(f"{quantity} {span} in {counted(len(answers), 'query', 'queries')}")
    counts = np.bincount(target.conclusion.leading(of.posterior))
    shares = [
        f"{target.conclusion.alternatives[s]} in {counts[s]:,}"
        for s in np.argsort(-counts)
        if counts[s]
    ]
    subject = "The most likely state is" if target.rule is None else "The event is most likely"
    if target.threshold is not None:
        subject = f"Against the threshold of {target.threshold:.15g}, the answer is"
    yield Paragraph(f"{subject} {listing(shares)}. {more}")


def _one_query(run: Run[OneWay]) -> Iterator[Block]:
    study, [query] = run.study, run.study.answers.lines([0])
    narrowed, total = study.selection != Selection(), len(study.selected)
    moving = np.count_nonzero(to_floats(study.whole["derivative"]))
    yield from answer_blocks(query)
    yield Paragraph(
        f"{moving:,} of {counted(total, 'selected ' * narrowed + 'parameter')} "
        f"{'has' if moving == 1 else 'have'} an effect on this answer, "
        f"and {total - moving:,} have none."
    )
    if top := study.top_lines(study.options.top):
        yield ranking_table(top, study.options.sort)
        yield note(
            "A parameter is one probability in the model's tables. Each line is about editing that "
            "number, with the rest of its row rescaled, not about observing the state. Slope: the "
            "change in the answer per unit of edit. Admissible: the values for which "
            f"{' stays '.join(claim(query))}. A two-state row is shown once. For what observing a "
            "node would do, run yodo influence."
        )
    if len(pairs := run.report.table("pairs").slice(0, _PAIRS)):
        yield from group_blocks(pairs)
    nearest = next(iter(study.top_lines(1, "flip")), None)
    scope = "Among the selected parameters only. " * narrowed
    if study.left_out:
        scope += "Among the parameters whose region was searched only. "
    yield Paragraph(scope + flip_sentence(query, nearest), gap=True)


def ranking_table(top: Sequence[Line], sort: str) -> Table:
    """Rank lines of the parameters table."""
    order, largest = ORDERS[sort], max(line["sensitivity_value"] for line in top)
    # Ends close to 1 take many digits, and then have to wrap.
    regions = [region(line) for line in top]
    columns: dict[Column, Sequence[str | Bar]] = {
        **_keys(top),
        (order.heading, "number"): [number(line[order.column]) for line in top],
        ("Slope", "number"): [number(line["derivative"], signed=True) for line in top],
        ("   - +", "bar"): [Bar(line["derivative"], largest) for line in top],
        ("Admissible", "text" if max(map(len, regions)) > 20 else "fixed"): regions,
    }
    return Table.of(f"Top {counted(len(top), 'parameter')} by {order.meaning}", columns)


def _keys(lines: Sequence[Line]) -> dict[Column, Sequence[str | Bar]]:
    copies = [f"{line.get('copies', 1):,}" for line in lines]
    return {
        ("#", "number"): [str(rank + 1) for rank in range(len(lines))],
        ("Parameter", "text"): list(map(label, lines)),
        ("Value", "number"): [number(line["value"]) for line in lines],
        **({("Copies", "number"): copies} if set(copies) != {"1"} else {}),
    }


def _many_queries(run: Run[OneWay]) -> Iterator[Block]:
    study, top = run.study, run.study.options.top
    yield count_block(run)
    if study.selection != Selection():
        yield Paragraph("Everything below is about the selected parameters only.")
    for summary in study.summaries[:_TARGETS]:
        moving = f"{np.count_nonzero(summary.tally.total):,} of {len(study.selected):,}"
        yield from target_blocks(summary.of, f"Parameters with an effect: {moving}.")
        yield from _worst_cases(study, summary)
    if more := study.summaries[_TARGETS:]:
        yield heading(f"The report has {counted(len(more), 'more target')}.")
    if study.summaries and top:
        yield _closest(study, min(top, _QUERIES))
        yield note(
            "A parameter is one probability in the model's tables, and its sensitivity value is "
            "the change in the answer per unit of edit. Admissible: the values for which "
            "no query's conclusion changes. To flip: the smallest edit to one parameter "
            "that changes it. A two-state row is shown once."
        )


def _worst_cases(study: OneWay, summary: Summary) -> Iterator[Block]:
    """Rank a summary, with no column that would say nothing, so that the names have room."""
    order, target = ORDERS[study.options.sort], summary.of.target
    if not (top := summary.top(study.options.sort, study.options.top)):
        return
    several, by_slope = summary.of.posterior.shape[1] > 1, order is ORDERS["sensitivity"]
    columns = _keys([each.line for each in top])
    columns["Worst" if by_slope else order.heading, "number"] = [number(x.measure) for x in top]
    if several and by_slope:
        columns["Mean", "number"] = [number(each.line["mean_sensitivity"]) for each in top]
    if several:
        # The heading has named the target.
        ids = (study.answers.ids[each.query].removesuffix(f"/{target.text}") for each in top)
        columns["Worst case", "text"] = [name.removesuffix(f"/{target.name}") for name in ids]
    columns["Admissible", "fixed"] = [region(each.line) for each in top]
    yield Table.of(
        f"Top {counted(len(top), 'parameter')} by the worst case of {order.meaning}", columns
    )


def _closest(study: OneWay, count: int) -> Block:
    distances = np.full(len(study.answers.ids), np.nan)
    for each in study.answers.series:
        distances[each.first : each.first + len(each.ok)] = each.min_flip_distance
    numbers = np.argsort(distances, kind="stable")[: min(count, np.count_nonzero(distances >= 0))]
    if not len(numbers) and study.left_out:
        return heading("Which conclusion is closest to flipping is unknown: regions were left out.")
    if not len(numbers):
        return heading("No single parameter can flip the conclusion of any query.")
    queries, keys = (
        study.answers.lines(numbers),
        take(keys_of(study.batch.network), study.nearest[numbers]),
    )
    plain = all(q["target_state"] is not None and q["threshold"] is None for q in queries)
    columns: dict[Column, Sequence[str]] = {("Query", "text"): [q["query"] for q in queries]}
    if plain:
        columns["Most likely", "text"] = [f"{q['target']}={q['most_likely']}" for q in queries]
        columns["P", "number"] = [number(q["most_likely_probability"]) for q in queries]
    else:
        columns["Conclusion", "text"] = [q["most_likely"] for q in queries]
        columns["Answer", "number"] = [answer_text(q) for q in queries]
    columns["To flip", "number"] = [number(q["min_flip_distance"]) for q in queries]
    columns["By editing", "text"] = list(map(label, keys.to_pylist()))
    return Table.of("The queries whose conclusion is closest to flipping", columns)
