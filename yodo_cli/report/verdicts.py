"""A gate, such as `sensitivity_value > 1`, and what a run found about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from yodo_cli.model.arrays import Bools, Floats

LISTED = 100
"""The offenders, and the queries, that a verdict names."""


_ROUNDING = 1e-12
"""A value this close to the bound, relative to it, equals it: a slope of 1 is not above 1."""


@dataclass(frozen=True)
class Gate:
    table: str
    column: str
    relation: str
    bound: float
    text: str

    @property
    def sign(self) -> int:
        """A value times this is lowest for the worst offender."""
        return -1 if self.relation.startswith(">") else 1

    def offended_by(self, values: Floats) -> Bools:
        """Mark the values that fail the gate. One that does not exist offends no gate."""
        margin = _ROUNDING * abs(self.bound)
        low, high = self.bound - margin, self.bound + margin
        match self.relation:
            case ">":
                return values > high
            case ">=":
                return values >= low
            case "<":
                return values < low
            case "<=":
                return values <= high
            case "==":
                return (values >= low) & (values <= high)
        return (values < low) | (values > high)


@dataclass(frozen=True)
class Verdict:
    gate: Gate
    offending_queries: int = 0
    offending_parameters: int = 0
    """Or whatever else the rows of the gate's table are about, such as nodes."""
    queries: Sequence[str] = ()
    """The first of the offending queries."""
    offenders: Sequence[dict[str, Any]] = ()
    """Worst first: a row's key, its worst `query`, what was `found` there, and in how many
    `queries` it offends. For a gate on the queries, the key is null."""
    undecided: str | None = None
    """Why the gate cannot pass although nothing offends it: some values were left out."""

    @property
    def passed(self) -> bool:
        return not (self.offending_queries or self.undecided)

    def document(self) -> dict[str, Any]:
        return {**vars(self), "gate": self.gate.text, "passed": self.passed}
