"""Compare a run with a stored one.

Only ratios of figures from the same run are compared, so the two machines may differ.
"""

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
_MAX_WORKLOAD_GROWTH = 2.0
"""One workload's ratio has regressed if it grows by more than this factor."""
_MAX_MEAN_GROWTH = 1.5
"""The same limit for the geometric mean over three workloads or more."""


def read_baseline(path: Path, suite: str, findings: str) -> Baseline:
    """Read a stored run, and refuse one that cannot be compared with this suite and evidence."""
    advice = "Make one with: yodo bench --json > FILE"
    not_a_baseline = ReportError(f"{path} is not the output of yodo bench --json. {advice}")
    try:
        document = json.loads(decode_text(path.read_bytes()))
        if document["format_version"] > FORMAT_VERSION:
            raise ReportError(
                f"The baseline {path} is from a newer yodo. Upgrade, or make a new one."
            )
        workloads = _ratios(document)
        stored_suite, stored_findings = document["suite"], document["findings"]
    except OSError as error:
        raise ReportError(f"Cannot read the baseline {path}: {error.strerror}. {advice}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise not_a_baseline from None
    # A missing ratio would pass without being compared, and every workload has this one.
    if not workloads or not all(_WARM in ratios for ratios in workloads.values()):
        raise not_a_baseline
    if (stored_suite, stored_findings) != (suite, findings):
        raise QueryError(
            f"The baseline {path} was run with --suite {stored_suite} --findings "
            f"{stored_findings}, so its figures do not compare with this run's. Use the same "
            "options."
        )
    return document


def regressions(baseline: Baseline, current: Baseline) -> tuple[list[str], list[str]]:
    """Return a message for each regression, and the workloads that the baseline lacks."""
    before, now = _ratios(baseline), _ratios(current)
    common = [name for name in now if name in before]
    if not common:
        raise QueryError(
            f"The baseline has none of this run's workloads. It has: {', '.join(before)}."
        )
    messages = []
    for ratio_name in _RATIOS:
        pairs = {
            name: (before[name][ratio_name], now[name][ratio_name])
            for name in common
            if ratio_name in before[name] and ratio_name in now[name]
        }
        messages += [
            f"{name}: {ratio_name} rose from {old:.3g} to {new:.3g}."
            for name, (old, new) in pairs.items()
            if new > old * _MAX_WORKLOAD_GROWTH
        ]
        growth = [new / old for old, new in pairs.values()]
        if len(growth) > 2 and (overall := statistics.geometric_mean(growth)) > _MAX_MEAN_GROWTH:
            messages.append(f"Overall: {ratio_name} is {overall:.2f} times the baseline's.")
    return messages, [name for name in now if name not in before]


def _ratios(document: Baseline) -> dict[str, dict[str, float]]:
    """Compute those of `_RATIOS` whose figures are positive and finite, for each workload."""
    ratios: dict[str, dict[str, float]] = {}
    for record in document["workloads"]:
        figures = {**document, **record}
        ratios[str(record["name"])] = {
            ratio_name: figures[numerator] / figures[denominator]
            for ratio_name, (numerator, denominator) in _RATIOS.items()
            if all(0 < (figures.get(key) or 0) < math.inf for key in (numerator, denominator))
        }
    return ratios
