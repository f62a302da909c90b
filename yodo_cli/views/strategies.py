"""Strategies, and the edits that change them, in words."""

from collections.abc import Sequence

from yodo_cli.report.columns import Row
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.views.wording import edit_text

RECALLS = {
    "perfect": "Perfect recall: each decision also knows what the earlier ones knew and chose.",
    "limited": "Limited recall: each decision knows only its parents.",
}


def rule_sentence(rule: Row) -> str:
    """Write `If Seismic=diffuse: Drill=no`."""
    choice = f"{rule['decision']}={rule['option']}"
    return f"If {rule['when']}: {choice}" if rule["when"] else choice


def change_sentence(by_distance: Sequence[Row]) -> str:
    """Word the smallest edit that changes the strategy, from parameters ranked by flip distance.

    Probabilities and utilities have different units, so the other kind's smallest comes second.
    """
    if not by_distance:
        return "No edit to a single parameter changes the strategy."
    nearest = by_distance[0]
    opening = "The smallest edit that changes the strategy"
    if nearest["flip_distance"] == 0:
        opening = "The strategy rests on a tie"
    sentence = f"{opening}: {_change(nearest)}."
    of_other_kind = [row for row in by_distance if is_payoff(row) != is_payoff(nearest)]
    if of_other_kind:
        kind = "probabilities" if is_payoff(nearest) else "utilities"
        sentence += f" Among the {kind}, {_change(of_other_kind[0])}."
    return sentence


def _change(row: Row) -> str:
    verb, move = edit_text(row)
    return f"{verb} {label(row)} {move} leads to {row['flips_to']}"
