"""Numbers, names and findings in words, for every view of a report."""

from yodo_cli.model.targets import STRATEGY, TRUTHS
from yodo_cli.report.cells import LEFT_OUT, answer
from yodo_cli.report.columns import Row
from yodo_cli.report.keys import bounds, is_payoff, label
from yodo_cli.report.numbers import apart, number, towards
from yodo_cli.report.stored import Report


def region(line: Row) -> str:
    """Write an admissible region, with its ends rounded inwards."""
    low, high = line["admissible_low"], line["admissible_high"]
    if low is None and (not is_payoff(line) or line.get("flips_to") == LEFT_OUT):
        return LEFT_OUT
    if (low, high) == bounds(line):
        return "any"
    if is_payoff(line) and None in (low, high):  # A utility has no bounds of its own.
        end = high if low is None else low
        inside = end + (1 if high is None else -1) * (abs(end) or 1)
        return f"{'up to' if low is None else 'from'} {towards(end, inside)}"
    return f"{towards(low, high)} to {towards(high, low)}"


def answer_text(query: Row) -> str:
    """Write the answer with enough digits to stand on its own side of the threshold."""
    value, bound = answer(query), query.get("threshold")
    shown = number(value)
    if value is not None and bound is not None and not query.get("tie"):
        for digits in range(4, 18):
            if float(shown) > bound if value > bound else float(shown) < bound:
                break
            shown = f"{value:.{digits}g}"
    return shown


def is_decision(query: Row) -> bool:
    """Tell whether a line of the queries table is from `decide`."""
    return query["target"] == STRATEGY.name and query["expected_value"] is not None


def target_text(line: Row) -> str:
    """Write the target of a line of the queries or the summary table, as it can be typed."""
    state = line["target_state"]
    return line["target"] if state is None else f"{line['target']}={state}"


def question(query: Row) -> str:
    """Write `P(RISK=high | FLOOD=high)` or `mean(LOSS | FLOOD=high)` for a line of `queries`."""
    given = abridged(query["given"], 200)
    if is_decision(query):
        return "Best expected utility" + f" given {given}" * bool(given)
    opening = f"P({target_text(query)}" if query["expected_value"] is None else query["target"][:-1]
    return f"{opening} | {given})" if given else f"{opening})"


def claim(query: Row, conclusion: str | None = None) -> tuple[str, str]:
    """Word a conclusion, by default the query's own, as a subject and what it is."""
    if is_decision(query):
        return "the strategy", f"one with {conclusion}" if conclusion else "the best"
    conclusion = conclusion or query["most_likely"]
    if query["threshold"] is not None:
        return "the answer", f"{conclusion} the threshold of {query['threshold']:.15g}"
    if query["expected_value"] is None and query["target_state"] is None:
        return "the event", f"{'more' if conclusion == TRUTHS[1] else 'less'} likely than not"
    node = query["target"] if query["expected_value"] is None else query["target"][5:-1]
    return conclusion, f"the most likely state of {node}"


def conclusion_sentence(query: Row) -> str:
    subject, predicate = claim(query)
    if subject != query["most_likely"]:
        return f"{subject.capitalize()} is {predicate}."
    return f"T{predicate[1:]} is {subject} ({number(query['most_likely_probability'])})."


def flip_sentence(query: Row, nearest: Row | None) -> str:
    """Word the smallest edit that flips the conclusion. `nearest` has the least `flip_distance`."""
    if nearest is None:
        return (
            "No single parameter can flip the conclusion: whatever value any one of them takes, "
            f"{' stays '.join(claim(query))}."
        )
    subject, predicate = claim(query, nearest["flips_to"])
    outcome = f"{'makes' if query['threshold'] is None else 'takes'} {subject} {predicate}"
    outcome += f", not {query['most_likely']}" * (subject == nearest["flips_to"])
    opening = "The smallest edit that flips the conclusion"
    if nearest["flip_distance"] == 0:
        opening = "The conclusion rests on a tie"
    verb, move = edit_text(nearest)
    return f"{opening}: {verb} {label(nearest)} {move} {outcome}."


def edit_text(line: Row) -> tuple[str, str]:
    """Word the way to a region's nearer end, such as `raising` and `from 0.2 to above 0.31`."""
    value, low, high = line["value"], line["admissible_low"], line["admissible_high"]
    floor, ceiling = bounds(line)
    falls = low != floor and (high == ceiling or value - low <= high - value)
    verb, end = ("lowering", low) if falls else ("raising", high)
    if line["flip_distance"] == 0:
        return verb, "by any amount"
    # Rounded away from the value, so that any number past the printed one does flip it.
    edge = towards(end, 2 * end - value)
    move = f"from {apart(value, end)[0]} to {'below' if falls else 'above'} {edge}"
    if value == end:  # Next to 1, an edit can be too small to show in the value itself.
        move = f"by more than {towards(line['flip_distance'], 1)}"
    return verb, move


def abridged(text: str | None, most: int = 240) -> str:
    """Cut a long list of findings short. A case can have hundreds."""
    if text is None or len(text) <= most:
        return text or ""
    return text[:most].rsplit(", ", 1)[0] + ", ..."


def quantity(query: Row) -> str:
    """Say what the answer is: `the probability of RISK=high` or `the expected value of LOSS`."""
    if query["expected_value"] is None:
        return f"the probability of {target_text(query)}"
    if is_decision(query):
        return "the expected utility"
    return f"the expected value of {query['target'][5:-1]}"


def verdict(query: Row, conclusion: str | None = None) -> tuple[str, str]:
    """Word a conclusion as what it is about and what that is, so that several can be listed."""
    subject, predicate = claim(query, conclusion)
    state = subject == (conclusion or query["most_likely"])
    return (predicate, subject) if state else (subject, predicate)


def proof_caveat(report: Report) -> str:
    """Give the words to follow a sentence about flips, where a search may have missed one."""
    if not report.left_out("unproven"):
        return ""
    return (
        " For some shared parameters this comes from trying many values, which can miss a flip "
        "that lasts only for a narrow span."
    )
