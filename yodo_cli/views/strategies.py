"""Strategies and utilities in words, for every view of a decision's report."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from yodo_cli.report.columns import Row, floats
from yodo_cli.report.keys import is_payoff, label
from yodo_cli.text import counted
from yodo_cli.views.wording import edit_text

RECALLS = {
    "perfect": "Perfect recall: each decision also knows what the earlier ones knew and chose.",
    "limited": "Limited recall: each decision knows only its parents.",
}


def rule_sentence(rule: Row) -> str:
    """Write `If Seismic=diffuse: Drill=no`."""
    return f"If {rule['when']}: " * bool(rule["when"]) + f"{rule['decision']}={rule['option']}"


def change_sentence(by_distance: Sequence[Row], unsearched: int) -> str:
    """Word the smallest edit that changes the strategy, from lines in the order of their distance.

    Probabilities and utilities have different units, so the other kind's smallest comes second.
    """
    lacking = f" This leaves out {counted(unsearched, 'parameter')} not searched." * bool(
        unsearched
    )
    if not by_distance:
        return f"No edit to a single parameter changes the strategy.{lacking}"
    nearest = by_distance[0]
    opening = "The smallest edit that changes the strategy"
    if nearest["flip_distance"] == 0:
        opening = "The strategy rests on a tie"
    sentences = [f"{opening}: {_change(nearest)}."]
    for line in by_distance:
        if (is_payoff(line)) != (is_payoff(nearest)):
            kind = "probabilities" if is_payoff(nearest) else "utilities"
            sentences.append(f"Among the {kind}, {_change(line)}.")
            break
    return " ".join(sentences) + lacking


def _change(line: Row) -> str:
    verb, move = edit_text(line)
    return f"{verb} {label(line)} {move} leads to {line['flips_to']}"


def as_parameters(summary: pa.Table) -> pa.Table:
    """Add the columns by which a summary can be ranked like one query's parameters."""
    summary = summary.append_column("sensitivity_value", summary["max_sensitivity"])
    summary = summary.append_column("flip_distance", summary["min_flip_distance"])
    return summary.append_column("derivative", floats(np.zeros(len(summary))))
