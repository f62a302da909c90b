"""What `diff` hands to its view: the differences between two reports."""

from dataclasses import dataclass, field
from typing import Any

Change = dict[str, Any]
"""One difference, with the keys that `yodo diff --json` prints."""


@dataclass(frozen=True)
class Comparison:
    """Each list has its largest changes first. All but `edits` count as differences.

    The fields are the keys of `yodo diff --json`.
    """

    compared: int = 0
    """The number of queries that are in both reports."""
    conclusions: list[Change] = field(default_factory=list)
    answers: list[Change] = field(default_factory=list)
    queries: list[Change] = field(default_factory=list)
    """Those that were added or removed, or that gained or lost their answer."""
    parameters: list[Change] = field(default_factory=list)
    edits: list[Change] = field(default_factory=list)
    """Parameters whose nominal value changed, or that only one report has."""
    other_findings: int = 0
    """The number of queries that have the same id in both reports, but different evidence."""
    measures: list[Change] = field(default_factory=list)
    """The largest changes in the tables of `influence`, `decide` and `uncertainty`."""
    changed_measures: int = 0

    def __add__(self, other: "Comparison") -> "Comparison":
        """Join the comparisons of two parts. A query that changed in both is listed once."""
        joined = {name: value + vars(other)[name] for name, value in vars(self).items()}
        for name in ("conclusions", "answers", "queries"):
            joined[name] = list({repr(change): change for change in joined[name]}.values())
        return Comparison(**joined)

    @property
    def differs(self) -> bool:
        return any((self.conclusions, self.answers, self.queries, self.parameters, self.measures))
