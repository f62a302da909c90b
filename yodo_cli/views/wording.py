"""Queries, conclusions, admissible regions and edits in words, for every view."""

from yodo_cli.model.targets import STRATEGY, TRUTHS
from yodo_cli.report.cells import LEFT_OUT, answer
from yodo_cli.report.columns import Row
from yodo_cli.report.keys import bounds, is_payoff, label
from yodo_cli.report.numbers import apart, number, towards
from yodo_cli.report.stored import Report
from yodo_cli.views.document import capitalised


def region(row: Row) -> str:
    """Write a parameter's admissible region, with its ends rounded inwards."""
    low, high = row["admissible_low"], row["admissible_high"]
    if low is None and (not is_payoff(row) or row.get("flips_to") == LEFT_OUT):
        return LEFT_OUT
    if (low, high) == bounds(row):
        return "any"
    # A utility has no bounds, so its region can be open on one side.
    if low is None:
        return f"up to {towards(high, high - (abs(high) or 1))}"
    if high is None:
        return f"from {towards(low, low + (abs(low) or 1))}"
    return f"{towards(low, high)} to {towards(high, low)}"


def answer_text(query: Row) -> str:
    """Write the answer with enough digits to stay on its side of the threshold."""
    value, threshold = answer(query), query.get("threshold")
    text = number(value)
    if value is None or threshold is None or query.get("tie"):
        return text
    for digits in range(4, 18):
        on_its_side = float(text) > threshold if value > threshold else float(text) < threshold
        if on_its_side:
            break
        text = f"{value:.{digits}g}"
    return text


def is_mean(query: Row) -> bool:
    """Tell whether a row of `queries` asks for an expected value, and not for a probability."""
    return query["expected_value"] is not None


def is_decision(query: Row) -> bool:
    """Tell whether a row of `queries` is from `decide`."""
    return query["target"] == STRATEGY.name and is_mean(query)


def averaged_name(query: Row) -> str:
    """Name the node or the utility whose mean a query asks for.

    `ReportReader.with_target_node` takes the node from the manifest. No manifest lists a utility,
    and some rows come without one, so there the name is read from the target, `mean(NAME)`.
    """
    return str(query.get("target_node") or query["target"].removeprefix("mean(").removesuffix(")"))


def target_text(row: Row) -> str:
    """Write the target of a row of `queries` or `summary`, as it can be typed."""
    state = row["target_state"]
    return row["target"] if state is None else f"{row['target']}={state}"


def question(query: Row, longest_evidence: int | None = 200) -> str:
    """Write `P(RISK=high | FLOOD=high)` or `mean(LOSS | FLOOD=high)` for a row of `queries`."""
    given = query["given"]
    if longest_evidence is not None:
        given = abridged(given, longest_evidence)
    if is_decision(query):
        return f"Best expected utility given {given}" if given else "Best expected utility"
    condition = f" | {given}" if given else ""
    if is_mean(query):
        return f"mean({averaged_name(query)}{condition})"
    return f"P({target_text(query)}{condition})"


def claim(query: Row, conclusion: str | None = None) -> tuple[str, str]:
    """Word a conclusion, by default the one that holds, as a subject and a predicate."""
    if is_decision(query):
        return "the strategy", f"one with {conclusion}" if conclusion else "the best"
    conclusion = conclusion or query["most_likely"]
    if query["threshold"] is not None:
        return "the answer", f"{conclusion} the threshold of {query['threshold']:.15g}"
    if not is_mean(query) and query["target_state"] is None:
        return "the event", f"{'more' if conclusion == TRUTHS[1] else 'less'} likely than not"
    node = averaged_name(query) if is_mean(query) else query["target"]
    return conclusion, f"the most likely state of {node}"


def conclusion_sentence(query: Row) -> str:
    subject, predicate = claim(query)
    if subject != query["most_likely"]:
        return f"{subject.capitalize()} is {predicate}."
    return f"{capitalised(predicate)} is {subject} ({number(query['most_likely_probability'])})."


def flip_sentence(query: Row, nearest: Row | None) -> str:
    """Word the smallest edit that flips the conclusion. `nearest` has the least `flip_distance`."""
    if nearest is None:
        return (
            "No single parameter can flip the conclusion: whatever value any one of them takes, "
            f"{' stays '.join(claim(query))}."
        )
    subject, predicate = claim(query, nearest["flips_to"])
    outcome = f"{'makes' if query['threshold'] is None else 'takes'} {subject} {predicate}"
    if subject == nearest["flips_to"]:
        outcome += f", not {query['most_likely']}"
    opening = "The smallest edit that flips the conclusion"
    if nearest["flip_distance"] == 0:
        opening = "The conclusion rests on a tie"
    verb, move = edit_text(nearest)
    return f"{opening}: {verb} {label(nearest)} {move} {outcome}."


def edit_text(row: Row) -> tuple[str, str]:
    """Word the way to a region's nearer end, such as `raising` and `from 0.2 to above 0.31`."""
    value, low, high = row["value"], row["admissible_low"], row["admissible_high"]
    floor, ceiling = bounds(row)
    falls = low != floor and (high == ceiling or value - low <= high - value)
    verb, end = ("lowering", low) if falls else ("raising", high)
    if row["flip_distance"] == 0:
        return verb, "by any amount"
    # Rounded away from the value, so that any number past the printed one does flip it.
    edge = towards(end, 2 * end - value)
    move = f"from {apart(value, end)[0]} to {'below' if falls else 'above'} {edge}"
    if value == end:  # Next to 1, an edit can be too small to show in the value itself.
        move = f"by more than {towards(row['flip_distance'], 1)}"
    return verb, move


def abridged(text: str | None, most: int = 240) -> str:
    """Cut a long list short. A case can have evidence on hundreds of nodes."""
    if text is None or len(text) <= most:
        return text or ""
    return text[:most].rsplit(", ", 1)[0] + ", ..."


def quantity(query: Row) -> str:
    """Say what the answer is: `the probability of RISK=high` or `the expected value of LOSS`."""
    if not is_mean(query):
        return f"the probability of {target_text(query)}"
    if is_decision(query):
        return "the expected utility"
    return f"the expected value of {averaged_name(query)}"


def topic_and_outcome(query: Row, conclusion: str | None = None) -> tuple[str, str]:
    """Word a conclusion so that several can be listed under one topic.

    Examples are ("the most likely state of RISK", "high") and ("the event", "more likely than
    not").
    """
    subject, predicate = claim(query, conclusion)
    subject_is_state = subject == (conclusion or query["most_likely"])
    return (predicate, subject) if subject_is_state else (subject, predicate)


def proof_caveat(report: Report) -> str:
    """Give the words to follow a sentence about flips, where a search may have missed one."""
    if not report.left_out("unproven"):
        return ""
    return (
        " For some shared parameters this comes from trying many values, which can miss a flip "
        "that lasts only for a narrow span."
    )
