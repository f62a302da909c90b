"""The rows of a table: their names in messages, and the rule that each sums to 1."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from yodo_cli.formats.faults import MAX_FAULTS_PER_TABLE, Log, excerpt
from yodo_cli.model.arrays import Floats
from yodo_cli.spelling import option
from yodo_cli.text import counted

# The margin admits 0.33 + 0.33 + 0.33, which is a hair under 0.99 in binary.
TOLERANCE = 0.01 + 1e-12
_WORTH_A_NOTICE = 1e-6 + 1e-12
# Dividing by such a sum would only turn a typed 0.3 into 0.30000000000000004.
_EXACT = 4 * float(np.finfo(np.float64).eps)
# GeNIe fills in a row's last entry as 1 minus the others, which can leave -2.2e-16.
_NEGATIVE_ZERO = -1e-15


@dataclass(frozen=True)
class Family:
    name: str
    line: int
    states: tuple[str, ...]
    parent_names: tuple[str, ...]
    parent_states: tuple[tuple[str, ...], ...]
    rows: int
    log: Log

    def label(self, row: int) -> str:
        """The configuration that `row` stands for, such as 'high, low'."""
        states = []
        for choices in reversed(self.parent_states):
            row, state = divmod(row, len(choices))
            states.append(choices[state])
        return ", ".join(reversed(states))

    def phrase(self, label: str) -> str:
        return f"the row ({label}) of {self.name}" if label else f"the row of {self.name}"

    def fault(self, line: int, message: str) -> None:
        self.log.fault(line, message, self.name)

    def row_fault(self, line: int, label: str, complaint: str) -> None:
        self.log.fault(line, f"{self.phrase(label)} {complaint}", self.name, label or None)

    def first_few(self, rows: Sequence[int], what: str, total: int = 0) -> Iterator[int]:
        """The rows that get a fault of their own. One further fault counts the others."""
        yield from rows[:MAX_FAULTS_PER_TABLE]
        if (more := (total or len(rows)) - MAX_FAULTS_PER_TABLE) > 0:
            self.fault(self.line, f"{more:,} more rows of {self.name} {what}.")


@dataclass(frozen=True, eq=False)
class Entries:
    """A table as typed, and where each part of it stands, for messages."""

    values: Floats
    """[row, state], with NaN for a word that is not a number."""
    label: Callable[[int], str]
    line: Callable[[int], int]
    word: Callable[[int, int], str]
    transposed: Floats | None = None
    """[row, state] if the author had the other order in mind."""


@dataclass
class RowRule:
    """Applies the rule to table after table, and remembers what it adjusted."""

    normalize: bool
    rescaled: int = 0
    worst: tuple[float, str] = (0.0, "")
    emptied: list[str] = field(default_factory=list)
    empty: int = 0
    below_zero: int = 0

    def apply(self, entries: Entries, family: Family) -> Floats | None:
        """A new table whose rows sum to 1, or None after logging its faults."""
        table = entries.values + 0.0  # A copy, in which -0.0 is 0.0.
        if not len(table):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            sums = table.sum(axis=1)
            if table.min() >= 0 and np.abs(sums - 1).max() <= _EXACT:
                return table
            noise = (table < 0) & (table >= _NEGATIVE_ZERO)
            self.below_zero += int(np.count_nonzero(noise))
            table[noise] = 0.0
            sums = table.sum(axis=1)
            if not self._is_valid(table, sums, entries, family):
                return None
        self._remember(sums, entries, family)
        table[sums == 0] = 1 / table.shape[1]
        inexact = (np.abs(sums - 1) > _EXACT) & (sums > 0)
        table[inexact] /= sums[inexact, None]
        return table

    def _is_valid(self, table: Floats, sums: Floats, entries: Entries, family: Family) -> bool:
        """Log every entry that is no probability, and every row with a wrong sum."""
        wrong = ~np.isfinite(table) | (table < 0)
        broken = wrong.any(axis=1)
        for row in _distinct(
            np.flatnonzero(broken).tolist(), entries, family, "hold a wrong number"
        ):
            state = int(wrong[row].argmax())
            why = "is negative" if table[row, state] < 0 else "is not a finite number"
            complaint = (
                f"holds {excerpt(entries.word(row, state))}, which {why}. "
                "Write a probability, such as 0.25."
            )
            family.row_fault(entries.line(row), entries.label(row), complaint)

        off = ~broken & ~(np.abs(sums - 1) <= TOLERANCE)
        if off.any() and not broken.any() and _fits_transposed(entries):
            row = int(off.argmax())
            complaint = (
                f"sums to {sums[row]:.6g}. The table would fit if it were read with rows and "
                "columns swapped, so its numbers seem to be in the wrong order for this format. "
                f"Reorder them: {option('normalize', True)} would give a different network."
            )
            family.row_fault(entries.line(row), entries.label(row), complaint)
            return False
        if self.normalize:
            off &= ~np.isfinite(sums)
        for row in _distinct(np.flatnonzero(off).tolist(), entries, family, "do not sum to 1"):
            advice = (
                "Correct it."
                if self.normalize
                else f"Correct it, or pass {option('normalize', True)}."
            )
            family.row_fault(
                entries.line(row), entries.label(row), f"sums to {sums[row]:.6g}. {advice}"
            )
        return not (broken.any() or off.any())

    def _remember(self, sums: Floats, entries: Entries, family: Family) -> None:
        """Count the rows that will be rescaled or made uniform, for the notices."""
        if (empty := sums == 0).any():
            self.empty += int(np.count_nonzero(empty))
            self.emptied.append(family.phrase(entries.label(int(empty.argmax()))))
        errors = np.where(empty, 0.0, np.abs(sums - 1))
        self.rescaled += int(np.count_nonzero(errors > _WORTH_A_NOTICE))
        row = int(errors.argmax())
        if errors[row] > max(self.worst[0], _WORTH_A_NOTICE):
            where = f"{family.phrase(entries.label(row))}, which summed to {sums[row]:.7g}"
            self.worst = (float(errors[row]), where)

    def report(self, log: Log) -> None:
        """Give notice of what was adjusted in all the tables."""
        if self.rescaled:
            log.notice(
                f"Rescaled {counted(self.rescaled, 'row')} to sum to 1. "
                f"The furthest off was {self.worst[1]}."
            )
        if self.empty:
            log.notice(
                f"Made {counted(self.empty, 'row')} of zeros uniform, first {self.emptied[0]}."
            )
        if self.below_zero:
            log.notice(
                f"Read {counted(self.below_zero, 'number')} between {_NEGATIVE_ZERO} and 0 as 0."
            )


def _fits_transposed(entries: Entries) -> bool:
    """Whether the rows would sum to 1 with rows and columns swapped."""
    if entries.transposed is None or min(entries.values.shape) == 1:
        return False
    return bool((np.abs(entries.transposed.sum(axis=1) - 1) <= TOLERANCE).all())


def _distinct(rows: list[int], entries: Entries, family: Family, what: str) -> list[int]:
    """The rows to report. A default row is one row, however many it stands for."""
    return list({entries.label(row): row for row in family.first_few(rows, what)}.values())
