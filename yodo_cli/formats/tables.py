"""Convert each kind of table body to an array on [row, state]. `rows` then checks the numbers."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain, islice

import numpy as np

from yodo_cli.formats.draft import DeterministicTable, FlatTable, LabelledRows, NumberTable
from yodo_cli.formats.faults import MAX_FAULTS_PER_TABLE, excerpt
from yodo_cli.formats.rows import Family, RawTable
from yodo_cli.formats.words import (
    DECIMAL_COMMAS,
    find_name,
    name_index,
    name_list_readings,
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
    body: FlatTable, family: Family, label: Callable[[int], str] | None = None
) -> RawTable | None:
    """Shape a plain list of numbers, or log a fault if their count is wrong."""
    rows = family.rows
    width = len(family.states)
    words = split_numbers(body.text)
    if len(words) != rows * width:
        joined = with_decimal_commas(body.text, rows * width)
        if joined is None or body.comma_separated:
            problem = DECIMAL_COMMAS if joined else _count_problem(words, family)
            family.fault(body.line, f"the table of {family.name} {problem}")
            return None
        words = joined
    values = to_floats(words)
    if body.child_slowest:
        table = np.ascontiguousarray(values.reshape(width, rows).T)
        other_order = values.reshape(rows, width)
        row_step, state_step = 1, rows
    else:
        table = values.reshape(rows, width)
        other_order = values.reshape(width, rows).T
        row_step, state_step = width, 1
    lines = cache(lambda: word_lines(body, len(words)))
    return RawTable(
        table,
        label or family.label,
        line=lambda row: lines()[row * row_step],
        word=lambda row, state: words[row * row_step + state * state_step],
        transposed=None if label else other_order,
    )


def _count_problem(words: list[str], family: Family) -> str:
    width = len(family.states)
    problem = (
        f"has {counted(len(words), 'number')}. It needs {family.rows * width:,}: "
        f"{counted(family.rows, 'row')} of {counted(width, 'state')}."
    )
    non_numbers = np.flatnonzero(np.isnan(to_floats(words)))
    if len(non_numbers):
        problem += f" Also, {excerpt(words[non_numbers[0]])} is not a number."
    return problem


def from_values(body: NumberTable, family: Family) -> RawTable:
    values = body.values.reshape(family.rows, len(family.states))
    return RawTable(values, family.label, lambda _: 0, lambda row, state: str(values[row, state]))


def from_outcomes(body: DeterministicTable, family: Family) -> Floats | None:
    """Build the CPT of zeros and ones of a deterministic node, or return None after a fault."""
    if len(body.states) != family.rows:
        family.fault(
            body.line,
            f"{family.name} has {counted(len(body.states), 'resulting state')}. "
            f"It needs {family.rows:,}, one for each configuration of its parents.",
        )
        return None
    state_index = name_index(family.states)
    outcomes = [find_name(state, state_index) for state in body.states]
    unknown = [row for row, state in enumerate(outcomes) if state is None]
    for row in family.limit_faults(unknown, "lead to an unknown state"):
        problem = f"leads to '{body.states[row]}', which is not a state: {listing(state_index)}."
        family.row_fault(body.line, family.label(row), problem)
    if unknown:
        return None
    table = np.zeros((family.rows, len(family.states)))
    table[np.arange(family.rows), np.array(outcomes)] = 1.0
    return table


def read_experience(body: FlatTable | None, family: Family) -> Floats | None:
    """Read the equivalent sample sizes on [row], with NaN for a row without a positive one."""
    if body is None:
        return None
    sample_sizes = to_floats(split_numbers(body.text))
    if len(sample_sizes) not in (1, family.rows):
        family.log.notice(
            f"Ignored the experience of {family.name}, which has "
            f"{counted(len(sample_sizes), 'number')} for {counted(family.rows, 'row')}."
        )
        return None
    is_known = np.isfinite(sample_sizes) & (sample_sizes > 0)
    return (
        np.broadcast_to(np.where(is_known, sample_sizes, np.nan), family.rows)
        if is_known.any()
        else None
    )


def read_strengths(body: FlatTable, family: Family) -> Strengths | None:
    """Read, for each parent of a noisy-MAX node, the state that each of its columns belongs to."""
    words = split_numbers(body.text)
    needed = family.rows - 1
    if len(words) != needed:
        family.fault(
            body.line,
            f"{family.name} has {counted(len(words), 'strength')}. "
            f"It needs {needed}, one for each state of each parent.",
        )
        return None
    strengths = []
    start = 0
    for parent, states in zip(family.parent_names, family.parent_states, strict=True):
        parent_words = words[start : start + len(states)]
        order = to_floats(parent_words)
        start += len(states)
        if np.array_equal(np.sort(order), np.arange(len(states))):
            strengths.append(tuple(map(int, order)))
        else:
            family.fault(
                body.line,
                f"the strengths of {family.name} for {parent} are "
                f"{excerpt(' '.join(parent_words))}. They must hold each number from 0 to "
                f"{len(states) - 1} once.",
            )
    return tuple(strengths) if len(strengths) == len(family.parent_names) else None


def column_labels(strengths: Strengths, family: Family) -> list[str]:
    """Name each row of a noisy-MAX table. GeNIe shows these as columns."""
    links = zip(family.parent_names, family.parent_states, strengths, strict=True)
    return [f"{name}={states[state]}" for name, states, order in links for state in order] + [
        "leak"
    ]


def fix_off_columns(table: Floats, raw: RawTable, family: Family) -> None:
    """Check that each parent's last column is 0 ... 0 1 up to rounding, and make it exact."""
    off = np.zeros(len(family.states))
    off[-1] = 1.0
    row = -1
    for states in family.parent_states:
        row += len(states)
        if np.abs(table[row] - off).max() > 1e-9:
            problem = (
                "belongs to that parent's last, 'off' state, so it must be 0 ... 0 1. "
                "Correct it, or the order in <strengths>."
            )
            family.row_fault(raw.line(row), raw.label(row), problem)
        table[row] = off


def from_rows(body: LabelledRows, family: Family) -> RawTable:
    """Put labelled rows in order. After a fault, the result holds the rows that could be read.

    An entry is a row as it comes in the file, and the default row is the last entry.
    """
    texts = [*body.numbers, *([body.default.text] if body.default else [])]
    labels = [*body.labels, "default"]
    lines = cache(lambda: [*body.lines(), body.default.line if body.default else 0])

    state_indexes = [
        name_index(map(str, range(len(states))) if body.numbered else states)
        for states in family.parent_states
    ]
    rows = _plain_row_indices(body.labels, state_indexes, family)
    if rows is None:
        indices = [_row_index(label, state_indexes, family) for label in body.labels]
        rows = np.array(indices, np.int64)
        for entry in family.limit_faults(np.flatnonzero(rows < 0).tolist(), "have a wrong label"):
            label = labels[entry].strip()
            family.row_fault(lines()[entry], label, _label_problem(label, state_indexes, family))

    values, miscounted = _parse_rows(texts, len(family.states))
    for entry in family.limit_faults(miscounted, "have a wrong count"):
        problem = _row_count_problem(texts[entry], len(family.states))
        family.row_fault(lines()[entry], labels[entry].strip(), problem)

    present_rows, first_entries = np.unique(rows, return_index=True)
    if len(present_rows) < len(rows):
        earlier = first_entries[np.searchsorted(present_rows, rows)]
        repeats = np.flatnonzero((earlier != np.arange(len(rows))) & (rows != _UNKNOWN))
        for entry in family.limit_faults(repeats.tolist(), "are repeated"):
            problem = f"is repeated from line {lines()[earlier[entry]]}. Keep one of the two."
            family.row_fault(lines()[entry], labels[entry].strip(), problem)
    is_known = present_rows != _UNKNOWN
    present_rows = present_rows[is_known]
    first_entries = first_entries[is_known]

    if body.default is None and len(present_rows) < family.rows:
        # A mistyped label is reported already, and explains one missing row.
        if len(present_rows) + np.count_nonzero(rows == _UNKNOWN) < family.rows:
            _report_missing(present_rows, family)
        entry_of_row = first_entries

        def label_of(row: int) -> str:
            return family.label(int(present_rows[row]))

    else:
        entry_of_row = np.full(family.rows, len(texts) - 1)
        entry_of_row[present_rows] = first_entries

        def label_of(row: int) -> str:
            return "default" if entry_of_row[row] == len(rows) else family.label(row)

    return RawTable(
        values[entry_of_row],
        label_of,
        line=lambda row: lines()[entry_of_row[row]],
        word=lambda row, state: split_numbers(texts[entry_of_row[row]])[state],
    )


def _plain_row_indices(
    labels: Sequence[str], state_indexes: list[dict[str, int]], family: Family
) -> Ints | None:
    """A fast path for `_row_index`. Return None unless all labels are plain, valid words."""
    text = " ; ".join(labels) + " ;"
    words = split_numbers(text)
    stride = len(state_indexes) + 1
    if (
        '"' in text
        or "|" in text
        or len(words) != stride * len(labels)
        or not text.count(";") == words[stride - 1 :: stride].count(";") == len(labels)
    ):
        return None
    rows = np.zeros(len(labels), np.int64)
    try:
        for parent, states in enumerate(state_indexes):
            rows *= len(family.parent_states[parent])
            rows += np.fromiter(map(states.__getitem__, words[parent::stride]), np.int64, len(rows))
    except KeyError:
        return None
    return rows


def _row_index(label: str, state_indexes: list[dict[str, int]], family: Family) -> int:
    """Return the row that a label names, or `_UNKNOWN`."""
    for words in name_list_readings(label):
        if len(words) != len(state_indexes):
            continue
        row = 0
        for word, states, choices in zip(words, state_indexes, family.parent_states, strict=True):
            state = find_name(word, states)
            if state is None:
                break
            row = row * len(choices) + state
        else:
            return row
    return _UNKNOWN


def _label_problem(label: str, state_indexes: list[dict[str, int]], family: Family) -> str:
    """Say why a label names no row."""
    for words in name_list_readings(label):
        if len(words) == len(state_indexes):
            for word, states, parent in zip(words, state_indexes, family.parent_names, strict=True):
                if find_name(word, states) is None:
                    return f"names '{word}', which is no state of {parent}: {listing(states)}."
    named = counted(len(next(name_list_readings(label))), "state")
    if not state_indexes:
        return f"names {named}, but {family.name} has no parents."
    return f"names {named}. It needs one for each parent: {listing(family.parent_names)}."


def _parse_rows(texts: list[str], width: int) -> tuple[Floats, list[int]]:
    """Parse the rows to [entry, state], and list the entries with a wrong count."""
    # Large tables repeat few rows many times, and each is parsed once.
    distinct = {text: position for position, text in enumerate(dict.fromkeys(texts))}
    distinct_of_entry = np.fromiter(map(distinct.__getitem__, texts), np.int64, len(texts))
    if (values := to_rows(distinct, width)) is not None:
        return values[distinct_of_entry], []
    words = list(map(split_numbers, distinct))
    has_right_count = np.fromiter(map(len, words), np.int64, len(words)) == width
    parsed = to_floats(list(chain.from_iterable(row for row in words if len(row) == width)))
    # A uniform row at the end replaces those with a wrong count, so that they get no more faults.
    values = np.vstack((parsed.reshape(-1, width), np.full(width, 1 / width)))
    row_of_distinct = np.where(has_right_count, np.cumsum(has_right_count) - 1, len(values) - 1)
    return values[row_of_distinct[distinct_of_entry]], np.flatnonzero(
        ~has_right_count[distinct_of_entry]
    ).tolist()


def _row_count_problem(text: str, width: int) -> str:
    if with_decimal_commas(text, width):
        return DECIMAL_COMMAS
    count = counted(len(split_numbers(text)), "number")
    return f"has {count}. It needs {width}, one for each state, and then a semicolon."


def _report_missing(present_rows: Ints, family: Family) -> None:
    present = set(present_rows.tolist())
    absent = (row for row in range(family.rows) if row not in present)
    first = list(islice(absent, MAX_FAULTS_PER_TABLE))
    for row in family.limit_faults(first, "are missing", family.rows - len(present)):
        family.row_fault(family.line, family.label(row), "is missing. Add it, or a default row.")
