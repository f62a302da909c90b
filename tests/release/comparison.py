"""Find what a release gave and today's code does not. Additions are no difference."""

import math
from itertools import groupby, pairwise, takewhile

# Only the key has to stay: versions, all that a plan estimates, and checksums, which a last digit
# changes.
_VARIABLE = {"yodo_version", "checksums"}
_PLAN_FACTS = {"query", "tables", "cases", "distinct_cases"}
# These may be reworded, but not dropped.
_PROSE = {"message", "notices"}
_NAMING = {"query", "node", "row", "state"}
_RANKING = ("query", "target", "target_state")
# What lines are ranked by, in size.
_MEASURES = (
    *("sv_max", "cd_distance", "sensitivity_value", "max_sensitivity", "swing", "flip_distance"),
    *(
        "vertex_proximity",
        "second_derivative",
        "max_derivative",
        "found",
        "change",
        "min_flip_distance",
    ),
)


def differences(old, new, where=""):
    """Give a sentence for each part of `old` that `new` lacks or has changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from _entry(key, value, new[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{where} had {len(old)} entries, and has {len(new)}"
            return
        for at, (was, now) in enumerate(zip(old, new, strict=True)):
            found = list(differences(was, now, f"{where}/{at}"))
            if found and not _tied(old, new, at):
                yield from found
    elif not _same(old, new):
        yield f"{where} was {old!r:.80}, and is {new!r:.80}"


def _entry(key, old, new, where):
    if key in _VARIABLE or ("/plans/" in where and key not in _PLAN_FACTS):
        return
    if key in _PROSE and "/columns/" not in where:
        if old and not (new and type(new) is type(old)):
            yield f"{where} was {old!r:.80}, and is {new!r:.80}"
    elif key == "charts" and isinstance(old, list) and isinstance(new, list):
        yield from (f"{where} lacks {chart}" for chart in old if chart not in new)
    else:
        yield from differences(old, new, where)


def _same(old, new):
    if isinstance(old, float) and type(new) in (float, int):
        # The absolute part is for what is 0 but for rounding, such as a difference of two slopes.
        return math.isclose(old, new, rel_tol=1e-9, abs_tol=1e-14)
    return type(old) is type(new) and old == new


def _tied(old, new, at):
    """Tell whether a ranked line only gave its place to one that is as strong, within rounding."""
    if not all(isinstance(line, dict) for line in (*old, *new)):
        return False
    runs = groupby(range(len(old)), lambda place: [old[place].get(key) for key in _RANKING])
    places = next(run for run in (list(run) for _, run in runs) if at in run)
    line = {key: value for key, value in old[at].items() if key != "rank"}
    for measure in _MEASURES:
        # Lines that have no such measure come last.
        sizes = [
            *takewhile(lambda size: size is not None, (_size(old[p], measure) for p in places))
        ]
        if at - places[0] >= len(sizes) or not _ranked(sizes):
            continue
        size = _size(line, measure)
        equals = [place for place, other in zip(places, sizes, strict=False) if _same(size, other)]
        if not _same(size, _size(new[at], measure)) or old[at].get("rank") != new[at].get("rank"):
            return False
        if any(not any(differences(line, new[place])) for place in equals):
            return True
        # Either entry of a two-state row may stand for it in a summary.
        if "worst_query" in line and all(line[key] == new[at][key] for key in ("node", "row")):
            return _same(1 - line["value"], new[at]["value"])
        # A tie at the end of a ranking may let in a line that was just outside.
        if places[-1] in equals and _name(new[at]) not in map(_name, old):
            return line.keys() <= new[at].keys() and line.get("query") == new[at].get("query")
    return False


def _size(line, measure):
    return float(abs(line[measure])) if type(line.get(measure)) in (float, int) else None


def _ranked(sizes):
    """Tell whether the sizes rise or fall, and are not all the same."""
    steps = {a < b for a, b in pairwise(sizes) if not _same(a, b)}
    return len(steps) == 1


def _name(line):
    return [line[key] for key in sorted(line) if key.split("_")[0] in _NAMING]
