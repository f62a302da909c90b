"""The sections on what to do: a strategy's rules, its first options, and a batch's strategies."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from yodo_cli.report.columns import Row, integers, to_floats
from yodo_cli.report.measures import EXPECTED_UTILITY, REACH
from yodo_cli.report.numbers import amount, number
from yodo_cli.report.ranking import TopRows, by
from yodo_cli.report.rows import among, where
from yodo_cli.text import counted
from yodo_cli.views.document import Bar, Item, Key, Ranking, Section, number_in
from yodo_cli.views.scales import DEEP, PALE, Axis
from yodo_cli.views.strategies import rule_sentence
from yodo_cli.views.studies.reader import ReportReader
from yodo_cli.views.studies.targets import TargetCases

_HEADING = "What to do"
_RULES_PER_DECISION = 5
_RULES_ON_PAGE = 30
"""A strategy with few decisions shows more rules for each on the page, up to this many in all."""
_MOST_DECISIONS = 10
_MOST_SITUATIONS = 6
_MOST_STRATEGIES = 12


def rules_section(reader: ReportReader, rules: Sequence[Row]) -> Section:
    """List each decision's likeliest rules. A rule with no option stands for all unlisted ones."""
    if not rules:
        return Section(_HEADING, "", "No decision is open.")
    policies = [list(policy) for _, policy in groupby(rules, itemgetter("decision"))]
    most = _RULES_PER_DECISION
    if reader.detail.full:
        most = max(most, _RULES_ON_PAGE // len(policies))

    listed: list[Row] = []
    notes = []
    if reader.detail.full:
        notes.append(
            "The decisions are in their order. Situations that the strategy never meets are left "
            "out."
        )
    for policy in policies[:_MOST_DECISIONS]:
        # One more rule takes no more space than the note that would replace it.
        if len(policy) <= most + 1 and all(rule["option"] is not None for rule in policy):
            listed += policy
            continue
        shown = [rule for rule in policy[:most] if rule["option"] is not None]
        listed += shown
        probability = sum(rule["reach"] for rule in policy[len(shown) :])
        notes.append(
            f"The other rules for {policy[0]['decision']} apply with a probability of "
            f"{number(probability)}."
        )
    if len(policies) > _MOST_DECISIONS:
        notes.append(
            f"The strategy has {counted(len(policies) - _MOST_DECISIONS, 'more decision')}."
        )
    if len(listed) < len(rules):
        notes.append("The strategy table has all rules.")

    columns = {REACH.heading: number_in(REACH.column)}
    ranking = Ranking.of("strategy", listed, ("Rule", rule_sentence), columns, REACH)
    ranking = replace(ranking, axis=Axis("How often the rule applies", 0, 1), numbered=False)
    return Section(_HEADING, "The strategy", " ".join(notes), ranking)


def options_section(reader: ReportReader, query: Row, decision: str) -> Section:
    """Compare the options of the first decision, in its likeliest situations."""
    options = reader.state_counts[decision]
    likeliest = TopRows(by(REACH), _MOST_SITUATIONS * options)
    reachable = 0
    for piece in reader.pieces("strategy", [query["query"]]):
        of_decision = among(piece, "decision", [decision])
        of_decision = where(of_decision, to_floats(of_decision["reach"]) > 0)
        positions = integers(reachable + np.arange(len(of_decision)))
        likeliest.add(of_decision.append_column("position", positions))
        reachable += len(of_decision)
    rows = sorted(likeliest.rows, key=itemgetter("position"))
    if not rows or any(row["expected_utility"] is None for row in rows):
        raise reader.damaged("strategy")

    has_situations = bool(rows[0]["known"])
    headings = [EXPECTED_UTILITY.heading, ""]
    if has_situations:
        headings.insert(0, REACH.heading)
    items = []
    for row in rows:
        cells = [amount(row["expected_utility"]), "best" if row["best"] else ""]
        if has_situations:
            cells.insert(0, number(row["reach"]))
        bar = Bar(0, row["expected_utility"], DEEP if row["best"] else PALE)
        items.append(Item(rule_sentence({**row, "when": row["known"]}), cells, [bar]))
    axis = Axis.around(EXPECTED_UTILITY.heading, [0, *(row["expected_utility"] for row in rows)])
    keys = [Key("Best", DEEP), Key("Other", PALE)]
    ranking = Ranking("Option", headings, items, axis, keys, name="options", numbered=False)

    title = f"The options of {decision}"
    if len(rows) < reachable:
        title += f", in {len(rows) // options} of {reachable // options:,} situations"
    note = "Each value assumes that the later decisions follow the strategy table."
    heading = "What the first options are worth"
    return Section(heading, title, note if reader.detail.full else "", ranking)


def strategies_section(cases: TargetCases) -> Section:
    """Count the cases in which each strategy is the best."""
    commonest = cases.conclusions.most_common(_MOST_STRATEGIES)
    items = [Item(name, [f"{count:,}"], [Bar(0, count, DEEP)]) for name, count in commonest]
    axis = Axis("Cases", 0, max(cases.conclusions.values()), whole=True)
    title = "The best strategies"
    if len(commonest) < len(cases.conclusions):
        title += f" ({len(commonest)} of {len(cases.conclusions):,})"
    return Section(
        _HEADING, title, "", Ranking("Strategy", ["Cases"], items, axis, name="strategies")
    )
