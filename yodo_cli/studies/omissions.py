"""The record of why a value is null, or is less than exact: for the notices and for the gates."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from yodo_cli.report.verdicts import Gate
from yodo_cli.spelling import OptionNames
from yodo_cli.text import counted, listing

_MOST_DETAILS = 100_000


@dataclass(frozen=True)
class Reason:
    """One way in which a study's values can be missing or in doubt."""

    name: str
    """The manifest's `left_out` counts the queries under this name."""
    notice: str | None
    """A template, with `{where}` for " in 3 queries", `{names}` for a list of the details, and
    `{first}` for the first query's detail, led by that query's id in a batch. It names an
    option as `{option[only]}`."""
    for_gate: str = "Some of those values were left out: see the notices."
    """Why a gate on these values cannot pass. It is a template too."""


@dataclass(frozen=True)
class Omission:
    """The queries to which one reason applies."""

    queries: int
    first_query: int
    gates: Collection[str] = ()
    """The gates that an unknown value might offend."""
    details: Sequence[str] = ()
    """Such as the nodes that are concerned, in the order in which they were met."""

    def __add__(self, later: "Omission") -> "Omission":
        details = list(dict.fromkeys([*self.details, *later.details]))[:_MOST_DETAILS]
        gates = sorted({*self.gates, *later.gates})
        return Omission(self.queries + later.queries, self.first_query, gates, details)


@dataclass(eq=False)
class Omissions:
    """The omissions of a chunk or of a whole run, by the names of their reasons."""

    by_reason: dict[str, Omission] = field(default_factory=dict)

    def add(
        self,
        reason: Reason,
        queries: int,
        first_query: int = 0,
        gates: Collection[str] = (),
        details: Sequence[str] = (),
    ) -> None:
        omission = Omission(int(queries), int(first_query), sorted(gates), details)
        self.absorb(Omissions({reason.name: omission}))

    def absorb(self, later: "Omissions") -> None:
        for name, omission in later.by_reason.items():
            known = self.by_reason.get(name)
            self.by_reason[name] = omission if known is None else known + omission

    def counts(self) -> dict[str, int]:
        return {name: omission.queries for name, omission in self.by_reason.items()}

    def notices(self, reasons: Iterable[Reason], ids: Sequence[str] | None) -> list[str]:
        """Give the notice of each reason that applies. `ids` is None for a single query."""
        return [
            _fill_template(reason.notice, self.by_reason[reason.name], ids)
            for reason in reasons
            if reason.notice and reason.name in self.by_reason
        ]

    def undecided(self, gate: Gate, reasons: Iterable[Reason]) -> str | None:
        """Say why a gate cannot pass although nothing known offends it, if that is so."""
        sentences = [
            _fill_template(reason.for_gate, omission, None)
            for reason in reasons
            if (omission := self.by_reason.get(reason.name)) and gate.text in omission.gates
        ]
        return " ".join(dict.fromkeys(sentences)) or None


def _fill_template(template: str, omission: Omission, ids: Sequence[str] | None) -> str:
    where = ""
    first = omission.details[0] if omission.details else ""
    if ids is not None:
        where = f" in {counted(omission.queries, 'query', 'queries')}"
        others = counted(omission.queries - 1, "other query", "other queries")
        likewise = f" (and likewise in {others})" if omission.queries > 1 else ""
        first = f"In {ids[omission.first_query]}{likewise}: {first}"
    return template.format(
        where=where, names=listing(omission.details), first=first, option=OptionNames()
    )
