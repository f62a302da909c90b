"""What `decide` says: the best strategy, what its value rests on, and what is worth learning."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.parsing.selection import Selection
from yodo_cli.report.columns import Line, take, to_floats
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.ranking import ORDERS, ranked
from yodo_cli.report.strategies import (
    RECALLS,
    amount,
    as_parameters,
    change_sentence,
    rule_sentence,
)
from yodo_cli.report.wording import number, question, region
from yodo_cli.studies.decide.outcome import Outcome
from yodo_cli.studies.decide.study import Decide, Decisions
from yodo_cli.studies.driver import Run
from yodo_cli.text import counted
from yodo_cli.views.blocks import Block, Column, Paragraph, Table, heading, note
from yodo_cli.views.oneway import ranking_table
from yodo_cli.views.runs import count_block

_RULES, _DECISIONS, _SITUATIONS, _NODES, _QUERIES = 5, 10, 6, 5, 10


def document(run: Run[Decide]) -> dict[str, Any]:
    """Give the keys that `--json` has besides those of every study."""
    study, keys = run.study, dict[str, Any]()
    keys |= {"recall": study.model.recall, "optimal": not study.left_out["strategy"]}
    if study.batch.single and study.first:
        keys |= {
            "parameters": _top(run, _whole(run, study.first)),
            "rules": study.first.strategy.rules,
        }
        keys["pairs"] = run.report.table("pairs")
    if study.summary:
        keys["summary"] = _worst(run)
    return keys | {name: run.report.pieces(name) for name in ("strategy", "information")}


def blocks(run: Run[Decide]) -> Iterator[Block]:
    if run.study.batch.single and run.study.first:
        return _one_query(run, run.study.first)
    return _many_queries(run)


def _whole(run: Run[Decide], outcome: Outcome) -> pa.Table:
    return outcome.parameters(run.study.answers.ids[0], np.arange(len(outcome.selected)))


def _top(run: Run[Decide], lines: pa.Table, sort: str | None = None, count: int = 0) -> list[Line]:
    options = run.study.options
    order = ORDERS[sort or options.sort]
    return ranked(lines, run.report.state_counts, order, count or options.top).to_pylist()


def _one_query(run: Run[Decide], outcome: Outcome) -> Iterator[Block]:
    study, [query], lines = run.study, run.study.answers.lines([0]), _whole(run, outcome)
    proven, narrowed = not study.left_out["strategy"], study.selection != Selection()
    found = "" if proven else " (the best found, not proven to be the best)"
    yield heading(f"{question(query)} = {amount(query['expected_value'])}{found}")
    yield Paragraph(f"{RECALLS[study.model.recall]} {query['message'] or ''}".strip())
    yield from _rule_blocks(outcome.strategy.rules)
    yield from _first_options(run, outcome)
    if top := _top(run, lines):
        yield ranking_table(top, study.options.sort)
        yield note(
            "A parameter is one probability, utility or weight in the model's tables. Slope: the "
            "change in the expected utility per unit of edit, with the strategy held fixed. "
            "Admissible: the values for which the strategy stays best. A two-state row is shown "
            "once."
        )
    if proven and outcome.strategy.decisions:
        nearest = _top(run, lines, "flip", len(lines))
        scope = "Among the selected parameters only. " * narrowed
        yield Paragraph(scope + change_sentence(nearest, int(outcome.unsearched.sum())), gap=True)
    yield from _information(run.report.table("information"))


def _rule_blocks(rules: Sequence[Line]) -> Iterator[Block]:
    decisions = [list(own) for _, own in groupby(rules, itemgetter("decision"))]
    yield heading("The strategy" if decisions else "No decision is open.")
    for own in decisions[:_DECISIONS]:
        shown = [rule for rule in own[: _RULES + 1] if rule["option"] is not None]
        shown = shown if len(shown) == len(own) else shown[:_RULES]
        yield from (Paragraph(f"  {rule_sentence(rule)}") for rule in shown)
        if rest := own[len(shown) :]:
            reach = number(sum(rule["reach"] for rule in rest))
            yield note(
                f"  The other rules for {own[0]['decision']} apply with a probability of {reach}. "
                "The strategy table has them all."
            )
    if more := decisions[_DECISIONS:]:
        yield note(f"  The strategy table has {counted(len(more), 'more decision')}.")


def _first_options(run: Run[Decide], outcome: Outcome) -> Iterator[Block]:
    """Value each option of the first decision, in its likeliest situations."""
    for each in outcome.strategy.decisions[:1]:
        node = run.study.batch.network.nodes[each.policy.decision]
        likeliest = np.argsort(-each.reach, kind="stable")[
            : min(_SITUATIONS, (each.reach > 0).sum())
        ]
        lines = []
        for at in sorted(likeliest.tolist()):
            [known] = islice(outcome.strategy.situations(each.policy), at, at + 1)
            for option, (state, value) in enumerate(zip(node.states, each.values[at], strict=True)):
                opening = [known, number(each.reach[at])] if not option else ["", ""]
                best = "best" * bool(option == each.chosen[at])
                lines.append([*opening, state, amount(value), best])
        columns: list[Column] = [("If", "text"), ("Probability", "number"), (node.name, "text")]
        columns += [("Expected utility", "number"), ("", "fixed")]
        skip, met = 0 if each.policy.known else 2, int(np.count_nonzero(each.reach))
        some = f", in {len(likeliest)} of {met:,} situations" * (met > len(likeliest))
        yield Table(f"The options of {node.name}{some}", columns[skip:], [x[skip:] for x in lines])


def _information(table: pa.Table) -> Iterator[Block]:
    values = to_floats(table["value"])
    order = np.argsort(-values, kind="stable")[: min(_NODES, np.count_nonzero(values > 0))]
    if lines := take(table, order).to_pylist():
        columns: dict[Column, list[str]] = {
            ("Learning", "text"): [line["node"] for line in lines],
            ("Just before", "text"): [line["decision"] for line in lines],
            ("Would add", "number"): [amount(line["value"]) for line in lines],
        }
        among = " among those that were valued" * bool(np.isnan(values).any())
        yield Table.of(f"The most valuable information{among}", columns)
    elif len(values) and not np.isnan(values).any():
        yield Paragraph("Learning any one node before a decision would add nothing.", gap=True)


def _worst(run: Run[Decide]) -> list[Line]:
    """Rank the summary, by the flip distance if that was asked for and else by the slope."""
    study, summary = run.study, run.report.table("summary")
    top = _top(
        run, as_parameters(summary), "flip" if study.options.sort == "flip" else "sensitivity"
    )
    return [{name: line[name] for name in summary.column_names} for line in top]


def _many_queries(run: Run[Decide]) -> Iterator[Block]:
    study = run.study
    series = [each for each in study.answers.series if isinstance(each, Decisions)]
    yield count_block(run)
    if not study.summary:
        return
    values = np.concatenate([each.value[each.ok] for each in series])
    low, high = amount(values.min()), amount(values.max())
    span = f"= {low}" if low == high else f"is from {low} to {high}"
    yield heading(f"The best expected utility {span} in {counted(len(values), 'query', 'queries')}")
    scope = " Everything below is about the selected parameters only."
    yield Paragraph(RECALLS[study.model.recall] + scope * (study.selection != Selection()))
    counts = Counter(name for each in series for name in each.strategy.values())
    lines = [[name, f"{count:,}"] for name, count in counts.most_common(_QUERIES)]
    title = "The best strategies" + f" ({len(lines)} of {len(counts):,})" * (
        len(counts) > len(lines)
    )
    yield Table(title, [("Strategy", "text"), ("Queries", "number")], lines)
    if top := _worst(run):
        columns: dict[Column, list[str]] = {
            ("Parameter", "text"): list(map(label, top)),
            ("Value", "number"): [number(line["value"]) for line in top],
            ("Steepest", "number"): [number(line["max_sensitivity"]) for line in top],
            ("In", "text"): [line["worst_query"] or "" for line in top],
        }
        if not study.left_out["region"]:
            columns["Admissible", "fixed"] = list(map(region, top))
        order = ORDERS["flip" if study.options.sort == "flip" else "sensitivity"]
        title = f"Top {counted(len(top), 'parameter')} by the worst case of {order.meaning}"
        yield Table.of(title, columns)
        yield note("Admissible: the values for which no query's best strategy changes.")
    distances = np.full(len(study.answers.ids), np.nan)
    for each in series:
        distances[each.first : each.first + len(each.ok)] = each.min_flip_distance
    count = min(study.options.top, _QUERIES, int(np.count_nonzero(distances >= 0)))
    if len(closest := np.argsort(distances, kind="stable")[:count]):
        queries = study.answers.lines(closest)
        keys = take(keys_of(study.batch.network), study.nearest[closest]).to_pylist()
        columns = {
            ("Query", "text"): [query["query"] for query in queries],
            ("Expected utility", "number"): [amount(query["expected_value"]) for query in queries],
            ("To change", "number"): [number(query["min_flip_distance"]) for query in queries],
            ("By editing", "text"): list(map(label, keys)),
        }
        yield Table.of("The queries whose strategy is closest to changing", columns)
