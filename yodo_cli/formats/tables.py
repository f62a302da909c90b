"""The bodies of tables as arrays in standard order. `rows` then checks the numbers."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain, islice

import numpy as np

from yodo_cli.formats.draft import Flat, LabelledRows, NumberTable, Outcomes
from yodo_cli.formats.faults import MAX_FAULTS_PER_TABLE, excerpt
from yodo_cli.formats.rows import Entries, Family
from yodo_cli.formats.words import (
    DECIMAL_COMMAS,
    find_name,
    name_lists,
    positions,
    split_numbers,
    to_floats,
    to_rows,
    with_decimal_commas,
    word_lines,
)
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.text import counted, listing

Strengths = tuple[tuple[int, ...], ...]

_UNKNOWN = -1


def from_flat(
    body: Flat, family: Family, label: Callable[[int], str] | None = None
) -> Entries | None:
    """Shape a plain list of numbers, or log a fault if their count is wrong."""
    rows, width = family.rows, len(family.states)
    words = split_numbers(body.text)
    if len(words) != rows * width:
        joined = with_decimal_commas(body.text, rows * width)
        if joined is None or body.comma_separated:
            complaint = DECIMAL_COMMAS if joined else _count_complaint(words, family)
            family.fault(body.line, f"the table of {family.name} {complaint}")
            return None
        words = joined
    values = to_floats(words)
    standard, child_slowest = values.reshape(rows, width), values.reshape(width, rows).T
    row_step, state_step = (1, rows) if body.child_slowest else (width, 1)
    lines = cache(lambda: word_lines(body, len(words)))
    return Entries(
        np.ascontiguousarray(child_slowest) if body.child_slowest else standard,
        label or family.label,
        line=lambda row: lines()[row * row_step],
        word=lambda row, state: words[row * row_step + state * state_step],
        transposed=None if label else standard if body.child_slowest else child_slowest,
    )


def _count_complaint(words: list[str], family: Family) -> str:
    width = len(family.states)
    complaint = (
        f"has {counted(len(words), 'number')}. It needs {family.rows * width:,}: "
        f"{counted(family.rows, 'row')} of {counted(width, 'state')}."
    )
    strays = np.flatnonzero(np.isnan(to_floats(words)))
    if len(strays):
        complaint += f" Also, {excerpt(words[strays[0]])} is not a number."
    return complaint


def from_values(body: NumberTable, family: Family) -> Entries:
    values = body.values.reshape(family.rows, len(family.states))
    return Entries(values, family.label, lambda _: 0, lambda row, state: str(values[row, state]))


def from_outcomes(body: Outcomes, family: Family) -> Floats | None:
    """The table of zeros and ones of a deterministic node, or None after a fault."""
    if len(body.states) != family.rows:
        family.fault(
            body.line,
            f"{family.name} has {counted(len(body.states), 'resulting state')}. "
            f"It needs {family.rows:,}, one for each configuration of its parents.",
        )
        return None
    known = positions(family.states)
    found = [find_name(state, known) for state in body.states]
    unknown = [row for row, state in enumerate(found) if state is None]
    for row in family.first_few(unknown, "lead to an unknown state"):
        complaint = f"leads to '{body.states[row]}', which is not a state: {listing(known)}."
        family.row_fault(body.line, family.label(row), complaint)
    if unknown:
        return None
    table = np.zeros((family.rows, len(family.states)))
    table[np.arange(family.rows), np.array(found)] = 1.0
    return table


def read_experience(body: Flat | None, family: Family) -> Floats | None:
    """The number of cases on [row], with NaN for a row that has no positive one."""
    if body is None:
        return None
    cases = to_floats(split_numbers(body.text))
    if len(cases) not in (1, family.rows):
        family.log.notice(
            f"Ignored the experience of {family.name}, which has "
            f"{counted(len(cases), 'number')} for {counted(family.rows, 'row')}."
        )
        return None
    known = np.isfinite(cases) & (cases > 0)
    return np.broadcast_to(np.where(known, cases, np.nan), family.rows) if known.any() else None


def read_strengths(body: Flat, family: Family) -> Strengths | None:
    """For each parent of a noisy-MAX node, the state that each of its columns belongs to."""
    words = split_numbers(body.text)
    needed = family.rows - 1
    if len(words) != needed:
        family.fault(
            body.line,
            f"{family.name} has {counted(len(words), 'strength')}. "
            f"It needs {needed}, one for each state of each parent.",
        )
        return None
    strengths, start = [], 0
    for parent, states in zip(family.parent_names, family.parent_states, strict=True):
        own = words[start : start + len(states)]
        order = to_floats(own)
        start += len(states)
        if np.array_equal(np.sort(order), np.arange(len(states))):
            strengths.append(tuple(map(int, order)))
        else:
            family.fault(
                body.line,
                f"the strengths of {family.name} for {parent} are {excerpt(' '.join(own))}. "
                f"They must hold each number from 0 to {len(states) - 1} once.",
            )
    return tuple(strengths) if len(strengths) == len(family.parent_names) else None


def column_labels(strengths: Strengths, family: Family) -> list[str]:
    """The name of each row of a noisy-MAX table."""
    links = zip(family.parent_names, family.parent_states, strengths, strict=True)
    return [f"{name}={states[s]}" for name, states, order in links for s in order] + ["leak"]


def fix_off_columns(table: Floats, entries: Entries, family: Family) -> None:
    """Make each parent's last column exactly 0 ... 0 1, which it must be to rounding."""
    off = np.zeros(len(family.states))
    off[-1] = 1.0
    row = -1
    for states in family.parent_states:
        row += len(states)
        if np.abs(table[row] - off).max() > 1e-9:
            complaint = (
                "belongs to that parent's last, 'off' state, so it must be 0 ... 0 1. "
                "Correct it, or the order in <strengths>."
            )
            family.row_fault(entries.line(row), entries.label(row), complaint)
        table[row] = off


def from_rows(body: LabelledRows, family: Family) -> Entries:
    """Put labelled rows in order. After a fault it holds the rows that could be read."""
    texts = [*body.numbers, *([body.default.text] if body.default else [])]
    labels = [*body.labels, "default"]
    lines = cache(lambda: [*body.lines(), body.default.line if body.default else 0])

    known = [
        positions(map(str, range(len(states))) if body.numbered else states)
        for states in family.parent_states
    ]
    rows = _rows_in_bulk(body.labels, known, family)
    if rows is None:
        found = [_row(label, known, family) for label in body.labels]
        rows = np.array(found, np.int64)
        for entry in family.first_few(np.flatnonzero(rows < 0).tolist(), "have a wrong label"):
            label = labels[entry].strip()
            family.row_fault(lines()[entry], label, _label_complaint(label, known, family))

    values, miscounted = _values(texts, len(family.states))
    for entry in family.first_few(miscounted, "have a wrong count"):
        complaint = _row_count_complaint(texts[entry], len(family.states))
        family.row_fault(lines()[entry], labels[entry].strip(), complaint)

    given, first = np.unique(rows, return_index=True)
    if len(given) < len(rows):
        earlier = first[np.searchsorted(given, rows)]
        again = np.flatnonzero((earlier != np.arange(len(rows))) & (rows != _UNKNOWN))
        for entry in family.first_few(again.tolist(), "are repeated"):
            complaint = f"is repeated from line {lines()[earlier[entry]]}. Keep one of the two."
            family.row_fault(lines()[entry], labels[entry].strip(), complaint)
    given, first = given[given != _UNKNOWN], first[given != _UNKNOWN]

    if body.default is None and len(given) < family.rows:
        # A mistyped label has had its fault, and explains one missing row.
        if len(given) + np.count_nonzero(rows == _UNKNOWN) < family.rows:
            _report_missing(given, family)
        source, label_of = first, lambda row: family.label(int(given[row]))
    else:
        source = np.full(family.rows, len(texts) - 1)
        source[given] = first

        def label_of(row: int) -> str:
            return "default" if source[row] == len(rows) else family.label(row)

    return Entries(
        values[source],
        label_of,
        line=lambda row: lines()[source[row]],
        word=lambda row, state: split_numbers(texts[source[row]])[state],
    )


def _rows_in_bulk(
    labels: Sequence[str], known: list[dict[str, int]], family: Family
) -> Ints | None:
    """What `_row` gives for every label, if all are plain words and correct."""
    text = " ; ".join(labels) + " ;"
    words = split_numbers(text)
    stride = len(known) + 1
    if (
        '"' in text
        or "|" in text
        or len(words) != stride * len(labels)
        or not text.count(";") == words[stride - 1 :: stride].count(";") == len(labels)
    ):
        return None
    rows = np.zeros(len(labels), np.int64)
    try:
        for parent, states in enumerate(known):
            rows *= len(family.parent_states[parent])
            rows += np.fromiter(map(states.__getitem__, words[parent::stride]), np.int64, len(rows))
    except KeyError:
        return None
    return rows


def _row(label: str, known: list[dict[str, int]], family: Family) -> int:
    """The row that a label names, or `_UNKNOWN`."""
    for words in name_lists(label):
        if len(words) != len(known):
            continue
        row = 0
        for word, states, choices in zip(words, known, family.parent_states, strict=True):
            state = find_name(word, states)
            if state is None:
                break
            row = row * len(choices) + state
        else:
            return row
    return _UNKNOWN


def _label_complaint(label: str, known: list[dict[str, int]], family: Family) -> str:
    """Say why a label names no row."""
    for words in name_lists(label):
        if len(words) == len(known):
            for word, states, parent in zip(words, known, family.parent_names, strict=True):
                if find_name(word, states) is None:
                    return f"names '{word}', which is no state of {parent}: {listing(states)}."
    named = counted(len(next(name_lists(label))), "state")
    if not known:
        return f"names {named}, but {family.name} has no parents."
    return f"names {named}. It needs one for each parent: {listing(family.parent_names)}."


def _values(texts: list[str], width: int) -> tuple[Floats, list[int]]:
    """Parse the rows to [entry, state], and list the entries with a wrong count."""
    # Large tables repeat few rows many times, and each is parsed once.
    distinct = {text: position for position, text in enumerate(dict.fromkeys(texts))}
    source = np.fromiter(map(distinct.__getitem__, texts), np.int64, len(texts))
    if (values := to_rows(distinct, width)) is not None:
        return values[source], []
    words = list(map(split_numbers, distinct))
    good = np.fromiter(map(len, words), np.int64, len(words)) == width
    parsed = to_floats(list(chain.from_iterable(w for w in words if len(w) == width)))
    values = np.vstack((parsed.reshape(-1, width), np.full(width, 1 / width)))
    place = np.where(good, np.cumsum(good) - 1, len(values) - 1)
    return values[place[source]], np.flatnonzero(~good[source]).tolist()


def _row_count_complaint(text: str, width: int) -> str:
    if with_decimal_commas(text, width):
        return DECIMAL_COMMAS
    found = counted(len(split_numbers(text)), "number")
    return f"has {found}. It needs {width}, one for each state, and then a semicolon."


def _report_missing(given: Ints, family: Family) -> None:
    present = set(given.tolist())
    absent = (row for row in range(family.rows) if row not in present)
    first = list(islice(absent, MAX_FAULTS_PER_TABLE))
    for row in family.first_few(first, "are missing", family.rows - len(present)):
        family.row_fault(family.line, family.label(row), "is missing. Add it, or a default row.")
