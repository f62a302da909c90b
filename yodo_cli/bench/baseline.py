"""Compare a run with a stored one, by ratios that were each measured within their own run."""

import json
import math
import statistics
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from yodo_cli.bench.suites import FORMAT_VERSION
from yodo_cli.errors import QueryError, ReportError
from yodo_cli.formats.text import decode_text

Baseline = Mapping[str, Any]

_WARM = "the warm command over the floor"
_RATIOS = {
    "the cold command over the floor": ("command_cold", "floor"),
    _WARM: ("command_warm", "floor"),
    "autodiff over finite differences": ("autodiff", "finite_differences"),
    "peak memory over the floor's": ("peak_memory", "floor_memory"),
}
_ONE = 2.0
_OVERALL = 1.5
"""Growth that counts as a regression: of one workload's ratio, and of the geometric mean."""


def read_baseline(path: Path, suite: str, findings: str) -> Baseline:
    advice = "Make one with: yodo bench --json > FILE"
    try:
        document = json.loads(decode_text(path.read_bytes()))
        newer = document["format_version"] > FORMAT_VERSION
        # A ratio that is missing would pass unjudged, and every workload has this one.
        usable = newer or {_WARM in ratios for ratios in _ratios(document).values()} == {True}
        theirs = None if newer else (document["suite"], document["findings"])
    except OSError as error:
        raise ReportError(f"Cannot read the baseline {path}: {error.strerror}. {advice}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        usable = False
    if not usable:
        raise ReportError(f"{path} is not the output of yodo bench --json. {advice}")
    if theirs is None:
        raise ReportError(f"The baseline {path} is from a newer yodo. Upgrade, or make a new one.")
    if theirs != (suite, findings):
        raise QueryError(
            f"The baseline {path} was run with --suite {theirs[0]} --findings {theirs[1]}, so its "
            "figures do not compare with this run's. Use the same options."
        )
    return document


def regressions(baseline: Baseline, current: Baseline) -> tuple[list[str], list[str]]:
    """What has regressed, and the workloads that the baseline lacks."""
    before, now = _ratios(baseline), _ratios(current)
    if not (shared := [name for name in now if name in before]):
        raise QueryError(
            f"The baseline has none of this run's workloads. It has: {', '.join(before)}."
        )
    found = []
    for what in _RATIOS:
        pairs = {
            name: (before[name][what], now[name][what])
            for name in shared
            if what in before[name] and what in now[name]
        }
        found += [
            f"{name}: {what} rose from {old:.3g} to {new:.3g}."
            for name, (old, new) in pairs.items()
            if new > old * _ONE
        ]
        growth = [new / old for old, new in pairs.values()]
        if len(growth) > 2 and (overall := statistics.geometric_mean(growth)) > _OVERALL:
            found.append(f"Overall: {what} is {overall:.2f} times the baseline's.")
    return found, [name for name in now if name not in before]


def _ratios(document: Baseline) -> dict[str, dict[str, float]]:
    ratios: dict[str, dict[str, float]] = {}
    for record in document["workloads"]:
        figures = {**document, **record}
        ratios[str(record["name"])] = {
            what: figures[top] / figures[bottom]
            for what, (top, bottom) in _RATIOS.items()
            if all(0 < (figures.get(key) or 0) < math.inf for key in (top, bottom))
        }
    return ratios
