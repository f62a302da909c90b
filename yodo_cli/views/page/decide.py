"""What the page says about an influence diagram: its strategy, and how firm that is."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from yodo_cli.model.parameters import PROBABILITY_KINDS
from yodo_cli.report.cells import LEFT_OUT
from yodo_cli.report.columns import Row, take, to_floats
from yodo_cli.report.files import joined
from yodo_cli.report.keys import label
from yodo_cli.report.numbers import amount, number
from yodo_cli.report.rows import among
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.views import scales
from yodo_cli.views.document import Article, Bar, Item, Key, Ranking, Section, Table
from yodo_cli.views.page import rankings
from yodo_cli.views.page.analysis import with_failures
from yodo_cli.views.page.lookup import lookup
from yodo_cli.views.page.source import ParameterRankings, ReportReader
from yodo_cli.views.scales import DEEP, HOLDS, INK, PALE, RULE, Axis
from yodo_cli.views.strategies import RECALLS, as_parameters, change_sentence, rule_sentence
from yodo_cli.views.wording import abridged, proof_caveat, question, region

_TOP, _RULES, _LISTED = 12, 30, 100
_LONGEST_CHANGE = 80
"""Characters. Beyond this, a choice with its situation would fill a chart's narrow column."""
_TERMS = {
    "Strategy": "An option for each decision, in each situation that can be known by then.",
    "Expected utility": "The mean of the total utility under the strategy. It is the answer here.",
    "Parameter": "One probability, utility or weight in the model's tables. When a probability is "
    "edited, the rest of its row is rescaled to sum to 1.",
    "Slope": "The change in the expected utility per unit of a small edit, with the strategy held "
    "fixed.",
    "Swing": "How far the strategy's expected utility moves as the parameter goes from {spread} "
    "below its value to {spread} above.",
    "Admissible region": "The values of the parameter for which the strategy stays best.",
    "To flip (flip distance)": "The smallest edit that makes another strategy better.",
    "Value of information": "What it would add to the expected utility to learn a node for sure, "
    "and at no cost, just before a decision.",
}


def articles(report: Report) -> list[Article]:
    source = ReportReader(report)
    queries = source.table("queries")
    answered, failed = (among(queries, "status", [status]) for status in ("ok", "error"))
    recall = source.options.get("recall")
    if recall not in RECALLS or not isinstance(report.manifest.get("strategies"), dict):
        raise source.damaged("strategy")
    if not len(answered):
        article = Article("No query was answered", "", "There is nothing to rank or draw.")
    elif len(answered) == 1:
        article = _one_query(source, answered.to_pylist()[0])
    else:
        article = _many_queries(source, answered)
    if len(failed):
        first = failed[:_LISTED].to_pylist()
        article = with_failures(article, source, first, len(failed), len(queries))
    terms = {term: text.format(spread=rankings.spread_of(source)) for term, text in _TERMS.items()}
    return [replace(article, terms=terms, facts={"Recall": recall}, lookup=lookup(source))]


def _one_query(source: ReportReader, query: Row) -> Article:
    ids, manifest = [query["query"]], source.report.manifest
    every = ParameterRankings(source, ["sensitivity", "swing", "flip", source.sort])
    by_kind = {kind: ParameterRankings(source, ["flip"]) for kind in ("cpt", "utility", "weight")}
    unsearched = 0
    for piece in source.pieces("parameters", ids):
        every.add(piece)
        unsearched += len(among(piece, "flips_to", [LEFT_OUT]))
        for kind, digest in by_kind.items():
            digest.add(
                among(piece, "kind", PROBABILITY_KINDS if kind in PROBABILITY_KINDS else [kind])
            )
    complete, proven = source.options["keep"] == "all", not manifest["left_out"].get("strategy")
    rules = manifest["strategies"].get(query["most_likely"], [])
    information = _most_valuable(source, ids)
    regions = rankings.regions_section(by_kind["cpt"], query, _brief)
    sections = [
        _strategy_section(rules),
        *_options_section(source, ids, rules),
        rankings.tornado_section(source, query, every, complete),
        replace(regions, heading="How wrong a probability can be"),
        *(
            _payoff_section(by_kind[k], k)
            for k in ("utility", "weight")
            if by_kind[k].first("flip")
        ),
        *_information_section(information),
        _diagram_section(source, source.findings(ids), every, "swing"),
    ]
    nearest = [line for digest in by_kind.values() for line in digest.first("flip")[:1]]
    nearest.sort(key=lambda line: line["flip_distance"])
    scope = source.scope + "Among the lines that the report kept. " * (not complete)
    widest = every.first("swing")[:1]
    points = [f"The strategy: {query['most_likely']}."]
    points += [query["message"]] * bool(query["message"])
    points += [scope + change_sentence(nearest, unsearched) + proof_caveat(source.report)] * (
        proven and bool(rules)
    )
    points += [
        f"{scope}An error of {rankings.spread_of(source)} matters most in {label(line)}, where it "
        f"leaves this strategy worth {amount(line['swing_low'])} to {amount(line['swing_high'])}."
        for line in widest
    ]
    points += [
        f"Learning {line['node']} just before {line['decision']} would add {amount(line['value'])}."
        for line in information[:1]
    ]
    explanation = "This is the mean of the total utility under the best strategy"
    explanation += "." if proven else " that was found, which is not proven to be the best."
    explanation += f" {RECALLS[source.options['recall']]}"
    names, value = list(map(label, nearest + widest)), amount(query["expected_value"])
    return Article(question(query), value, explanation, points, sections, names)


def _strategy_section(rules: Sequence[Row]) -> Section:
    heading = "What to do"
    if not rules:
        return Section(heading, "", "No decision is open.")
    most = max(_RULES // len({rule["decision"] for rule in rules}), 2)
    shown, counts = list[Row](), Counter[str]()
    for rule in (rule for rule in rules if rule["option"] is not None):
        counts[rule["decision"]] += 1
        shown += [rule] * (counts[rule["decision"]] <= most and len(shown) < _RULES)
    items = [
        Item(rule_sentence(rule), [number(rule["reach"])], [Bar(0, rule["reach"], DEEP)])
        for rule in shown
    ]
    bars = Ranking("Rule", ["Probability"], items, Axis("How often the rule applies", 0, 1))
    note = (
        "The decisions are in their order. Situations that the strategy never meets are left out."
    )
    note += " Only the likeliest rules are drawn: the strategy table has all." * (shown != rules)
    return Section(heading, "The best strategy, as rules", note, replace(bars, name="strategy"))


def _options_section(
    source: ReportReader, ids: Sequence[str], rules: Sequence[Row]
) -> list[Section]:
    """Compare the options of the first decision, in its likeliest situations."""
    if not rules:
        return []
    decision, lines = rules[0]["decision"], joined([], source.report.schema("strategy"))
    options = source.state_counts[decision]
    for piece in source.pieces("strategy", ids):
        lines = pa.concat_tables([lines, among(piece, "decision", [decision])])
        reach = to_floats(lines["reach"])
        likeliest = np.argsort(-reach, kind="stable")[: max(_TOP // options, 1) * options]
        lines = take(lines, np.sort(likeliest[reach[likeliest] > 0]))
    found = lines.to_pylist()[:_RULES]
    if any(line["expected_utility"] is None for line in found):
        raise source.damaged("strategy")
    items = [
        Item(
            rule_sentence({**line, "when": line["known"]}),
            [amount(line["expected_utility"])],
            [Bar(0, line["expected_utility"], DEEP if line["best"] else PALE)],
        )
        for line in found
    ]
    axis = Axis.around("Expected utility", [0, *(line["expected_utility"] for line in found)])
    bars = Ranking(
        "Option", ["Expected utility"], items, axis, [Key("Best", DEEP), Key("Other", PALE)]
    )
    note = "Each value assumes that the later decisions follow the strategy table."
    title = f"The expected utility of each option of {decision}"
    return [Section("What the first options are worth", title, note, replace(bars, name="options"))]


def _brief(change: str) -> str:
    """Leave a long situation out of `Drill=no if Test=yes, Seismic=diffuse`."""
    choice, _, situation = change.partition(" if ")
    return f"{choice} in some situation" if situation and len(change) > _LONGEST_CHANGE else change


def _payoff_section(lines: ParameterRankings, kind: str) -> Section:
    """Draw the regions of utilities or of weights as moves from their values."""
    top = lines.first("flip")[:_TOP]
    size = 1.5 * scales.largest(line["flip_distance"] for line in top)

    def move(line: Row, end: str, sign: int) -> float:
        return sign * size if line[end] is None else line[end] - line["value"]

    items = [
        Item(
            label(line),
            [number(line["value"]), region(line), _brief(line["flips_to"])],
            [
                Bar(-size, size, RULE),
                Bar(move(line, "admissible_low", -1), move(line, "admissible_high", 1), HOLDS),
            ],
            0.0,
        )
        for line in top
    ]
    keys = [Key("The strategy stays the best", HOLDS), Key("Another is better", RULE)]
    keys.append(Key("Current value", INK, "dot"))
    axis = Axis(f"Change in the {kind}", -size, size)
    bars = Ranking(kind.capitalize(), ["Value", "Admissible", "Flips to"], items, axis, keys)
    some = counted(len(top), kind, "utilities" if kind == "utility" else None)
    return Section(
        f"How wrong a {kind} can be",
        f"Admissible regions: the {some} closest to changing the strategy",
        "A bar that reaches the edge goes on beyond it.",
        replace(bars, name=f"{kind}-regions"),
    )


def _most_valuable(source: ReportReader, ids: Sequence[str]) -> list[Row]:
    lines = source.table("information", ids)
    values = to_floats(lines["value"])
    order = np.argsort(-values, kind="stable")[: min(_TOP, int(np.count_nonzero(values > 0)))]
    return list(take(lines, order).to_pylist())


def _information_section(lines: Sequence[Row]) -> list[Section]:
    if not lines:
        return []
    items = [
        Item(
            f"{x['node']}, before {x['decision']}", [amount(x["value"])], [Bar(0, x["value"], DEEP)]
        )
        for x in lines
    ]
    axis = Axis.from_zero("Added expected utility", (line["value"] for line in lines))
    chart = Ranking("Learning", ["Would add"], items, axis, name="information")
    note = "No test of a node is worth more than this, which is for learning it for sure."
    return [Section("What is worth finding out", "The value of information", note, chart)]


def _diagram_section(
    source: ReportReader,
    findings: Mapping[str, str],
    lines: ParameterRankings,
    sort: str,
    batch: bool = False,
) -> Section:
    section = rankings.network_section(source, [], findings, lines, sort, batch)
    return replace(section, heading="The influence diagram")


def _many_queries(source: ReportReader, queries: pa.Table) -> Article:
    values, distances = (to_floats(queries[c]) for c in ("expected_value", "min_flip_distance"))
    low, high = amount(values.min()), amount(values.max())
    counts = Counter(queries["most_likely"].to_pylist()).most_common()
    items = [Item(name, [f"{n:,}"], [Bar(0, n, DEEP)]) for name, n in counts[:_TOP]]
    bars = Ranking("Strategy", ["Cases"], items, Axis("Cases", 0, counts[0][1], whole=True))
    title = f"The best strategies: {len(items)} of {len(counts):,}"
    sections = [Section("What to do", title, "", replace(bars, name="strategies"))]
    every = ParameterRankings(source, ["sensitivity"])
    for piece in source.pieces("summary"):
        every.add(as_parameters(piece))
    if top := every.first("sensitivity"):
        items = [
            Item(
                label(line),
                [number(line["value"]), number(line["sensitivity_value"])],
                [Bar(0, line["sensitivity_value"], DEEP)],
            )
            for line in top
        ]
        axis = Axis.from_zero("Size of the slope", (line["sensitivity_value"] for line in top))
        chart = Ranking("Parameter", ["Value", "Steepest"], items, axis, name="top-parameters")
        title = f"Top {counted(len(top), 'parameter')} by the steepest slope in any case"
        sections.append(Section("What the expected utility rests on", title, source.scope, chart))
    closest = take(queries, np.argsort(distances, kind="stable")[:_LISTED]).to_pylist()
    lines = [
        [
            *(query["query"], abridged(query["given"]), query["most_likely"]),
            *(amount(query["expected_value"]), number(query["min_flip_distance"])),
        ]
        for query in closest
    ]
    table = Table.plain(
        ["Case", "Findings", "Strategy", "Expected utility", "To flip"], lines, {3, 4}
    )
    title = f"{len(lines):,} of {len(queries):,} cases, the closest to another strategy first"
    sections.append(Section("Case by case", title, source.scope, table=table))
    sections.append(
        _diagram_section(source, source.findings(None), every, "sensitivity", batch=True)
    )
    (name, count), cases = counts[0], counted(len(queries), "case")
    points = [f"In {count:,} of {cases} the strategy is: {name}."]
    points += [
        f"{source.scope}The closest to another strategy is the case {query['query']}, where an "
        f"edit of {number(query['min_flip_distance'])} to one parameter changes it."
        for query in closest[:1]
        if query["min_flip_distance"] is not None
        and not source.report.manifest["left_out"].get("region")
    ]
    answer, recall = low if low == high else f"{low} to {high}", RECALLS[source.options["recall"]]
    return Article(f"Best expected utility in {cases}", answer, recall, points, sections)
