"""Check that each row of a CPT sums to 1, and name rows in messages."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.formats.faults import MAX_FAULTS_PER_TABLE, FaultLog, excerpt
from yodo_cli.model.arrays import Floats
from yodo_cli.spelling import option
from yodo_cli.text import counted

# The margin admits 0.33 + 0.33 + 0.33, which is slightly under 0.99 in floating point.
TOLERANCE = 0.01 + 1e-12
_NOTICE_THRESHOLD = 1e-6 + 1e-12
# Dividing by a sum this close to 1 would only turn a typed 0.3 into 0.30000000000000004.
_ROUNDING_ERROR = 4 * float(np.finfo(np.float64).eps)
# GeNIe fills in a row's last entry as 1 minus the others, which can leave -2.2e-16.
_NEGATIVE_ROUNDING_ERROR = -1e-15


@dataclass(frozen=True)
class Family:
    """A node and its parents, which give the shape of its CPT and the names in its faults."""

    name: str
    line: int
    states: tuple[str, ...]
    parent_names: tuple[str, ...]
    parent_states: tuple[tuple[str, ...], ...]
    rows: int
    log: FaultLog

    def label(self, row: int) -> str:
        """Return the parents' configuration for a row, such as 'high, low'."""
        states = []
        for choices in reversed(self.parent_states):
            row, state = divmod(row, len(choices))
            states.append(choices[state])
        return ", ".join(reversed(states))

    def row_name(self, label: str) -> str:
        return f"the row ({label}) of {self.name}" if label else f"the row of {self.name}"

    def fault(self, line: int, message: str) -> None:
        self.log.fault(line, message, self.name)

    def row_fault(self, line: int, label: str, problem: str) -> None:
        self.log.fault(line, f"{self.row_name(label)} {problem}", self.name, label or None)

    def limit_faults(self, rows: Sequence[int], problem: str, total: int = 0) -> Iterator[int]:
        """Yield the rows that each get a fault. One further fault counts the remaining rows."""
        yield from rows[:MAX_FAULTS_PER_TABLE]
        if (more := (total or len(rows)) - MAX_FAULTS_PER_TABLE) > 0:
            self.fault(self.line, f"{more:,} more rows of {self.name} {problem}.")


@dataclass(frozen=True, eq=False)
class RawTable:
    """A CPT as it is in the file, with each row's label and line and each entry's text."""

    values: Floats
    """[row, state], with NaN for a word that is not a number."""
    label: Callable[[int], str]
    line: Callable[[int], int]
    word: Callable[[int, int], str]
    transposed: Floats | None = None
    """[row, state] if the numbers were meant in the opposite order, to detect that mistake."""


@dataclass
class RowNormalizer:
    """Validates and normalises one CPT after another, and counts what it adjusted."""

    normalize: bool
    rescaled_rows: int = 0
    largest_error: float = 0.0
    largest_error_row: str = ""
    zero_rows: int = 0
    first_zero_row: str = ""
    negative_entries: int = 0

    def apply(self, raw: RawTable, family: Family) -> Floats | None:
        """Return a new CPT whose rows sum to 1, or None after logging its faults."""
        table = raw.values + 0.0  # A copy, in which -0.0 is 0.0.
        if not len(table):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            sums = table.sum(axis=1)
            if table.min() >= 0 and np.abs(sums - 1).max() <= _ROUNDING_ERROR:
                return table
            noise = (table < 0) & (table >= _NEGATIVE_ROUNDING_ERROR)
            self.negative_entries += int(np.count_nonzero(noise))
            table[noise] = 0.0
            sums = table.sum(axis=1)
            if not self._is_valid(table, sums, raw, family):
                return None
        self._record_adjustments(sums, raw, family)
        table[sums == 0] = 1 / table.shape[1]
        inexact = (np.abs(sums - 1) > _ROUNDING_ERROR) & (sums > 0)
        table[inexact] /= sums[inexact, None]
        return table

    def _is_valid(self, table: Floats, sums: Floats, raw: RawTable, family: Family) -> bool:
        """Log every entry that is no probability, and every row with a wrong sum."""
        invalid = ~np.isfinite(table) | (table < 0)
        has_invalid = invalid.any(axis=1)
        invalid_rows = np.flatnonzero(has_invalid).tolist()
        for row in _rows_to_report(invalid_rows, raw, family, "hold a wrong number"):
            state = int(invalid[row].argmax())
            reason = "is negative" if table[row, state] < 0 else "is not a finite number"
            problem = (
                f"holds {excerpt(raw.word(row, state))}, which {reason}. "
                "Write a probability, such as 0.25."
            )
            family.row_fault(raw.line(row), raw.label(row), problem)

        wrong_sum = ~has_invalid & ~(np.abs(sums - 1) <= TOLERANCE)
        if wrong_sum.any() and not has_invalid.any() and _fits_transposed(raw):
            row = int(wrong_sum.argmax())
            problem = (
                f"sums to {sums[row]:.6g}. The table would fit if it were read with rows and "
                "columns swapped, so its numbers seem to be in the wrong order for this format. "
                f"Reorder them: {option('normalize', True)} would give a different network."
            )
            family.row_fault(raw.line(row), raw.label(row), problem)
            return False
        if self.normalize:
            wrong_sum &= ~np.isfinite(sums)
        for row in _rows_to_report(
            np.flatnonzero(wrong_sum).tolist(), raw, family, "do not sum to 1"
        ):
            advice = (
                "Correct it."
                if self.normalize
                else f"Correct it, or pass {option('normalize', True)}."
            )
            family.row_fault(raw.line(row), raw.label(row), f"sums to {sums[row]:.6g}. {advice}")
        return not (has_invalid.any() or wrong_sum.any())

    def _record_adjustments(self, sums: Floats, raw: RawTable, family: Family) -> None:
        """Count the rows that will be rescaled or made uniform, for the notices."""
        if (empty := sums == 0).any():
            self.zero_rows += int(np.count_nonzero(empty))
            if not self.first_zero_row:
                self.first_zero_row = family.row_name(raw.label(int(empty.argmax())))
        errors = np.where(empty, 0.0, np.abs(sums - 1))
        self.rescaled_rows += int(np.count_nonzero(errors > _NOTICE_THRESHOLD))
        row = int(errors.argmax())
        if errors[row] > max(self.largest_error, _NOTICE_THRESHOLD):
            self.largest_error = float(errors[row])
            name = family.row_name(raw.label(row))
            self.largest_error_row = f"{name}, which summed to {sums[row]:.7g}"

    def report(self, log: FaultLog) -> None:
        """Log notices of what was adjusted in all the CPTs."""
        if self.rescaled_rows:
            log.notice(
                f"Rescaled {counted(self.rescaled_rows, 'row')} to sum to 1. "
                f"The furthest off was {self.largest_error_row}."
            )
        if self.zero_rows:
            log.notice(
                f"Made {counted(self.zero_rows, 'row')} of zeros uniform, first "
                f"{self.first_zero_row}."
            )
        if self.negative_entries:
            log.notice(
                f"Read {counted(self.negative_entries, 'number')} between "
                f"{_NEGATIVE_ROUNDING_ERROR} and 0 as 0."
            )


def _fits_transposed(raw: RawTable) -> bool:
    """Tell whether the rows would sum to 1 with rows and columns swapped."""
    if raw.transposed is None or min(raw.values.shape) == 1:
        return False
    return bool((np.abs(raw.transposed.sum(axis=1) - 1) <= TOLERANCE).all())


def _rows_to_report(rows: list[int], raw: RawTable, family: Family, problem: str) -> list[int]:
    """Choose the rows to report. A default row is reported once, however many it fills."""
    return list({raw.label(row): row for row in family.limit_faults(rows, problem)}.values())
