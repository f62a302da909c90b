"""What a file says, before it is checked. Each grammar yields this and nothing more."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import CPT, DETERMINISTIC, MAU, NOISY_MAX, UTILITY

CONSTANT = "constant"
EQUATION = "equation"
CONTINUOUS = "continuous"

TABLE_KINDS = (CPT, DETERMINISTIC, NOISY_MAX)
UTILITY_KINDS = (UTILITY, MAU, "maux")


@dataclass(frozen=True)
class Variable:
    """A declaration. `states` is None where a fault has been logged for it."""

    name: str
    line: int
    states: tuple[str, ...] | None
    kind: str = CPT
    label: str | None = None
    marked_target: bool = False
    observed: bool = False
    """The file holds a finding on it."""
    titles: Sequence[str] = ()
    bounds: Sequence[str] = ()
    """If the states are intervals, the numbers between and around them."""
    closed: Literal["low", "high"] | None = None
    levels: Sequence[str] = ()
    """If the states stand for numbers, those."""


@dataclass(frozen=True)
class Flat:
    """Numbers with no labels, as text that starts on `line`."""

    text: str
    line: int
    child_slowest: bool = False
    comma_separated: bool = False
    """The format puts commas between numbers, so a decimal comma would be ambiguous."""


@dataclass(frozen=True)
class LabelledRows:
    """Labelled rows in any order, as the text of each label and of its numbers."""

    labels: Sequence[str]
    numbers: Sequence[str]
    lines: Callable[[], Sequence[int]]
    """Called only for a message."""
    default: Flat | None = None
    numbered: bool = False
    """The labels hold state numbers, not names."""


@dataclass(frozen=True)
class Outcomes:
    """The state that each configuration of the parents leads to."""

    states: Sequence[str]
    line: int


@dataclass(frozen=True)
class NoisyMax:
    strengths: Flat
    parameters: Flat


@dataclass(frozen=True, eq=False)
class NumberTable:
    """Numbers that were never text, in standard order."""

    values: Floats


@dataclass(frozen=True)
class Unreadable:
    """A table for which a fault has been logged, or a utility's that `reason` explains."""

    reason: str | None = None


@dataclass(frozen=True)
class Blank:
    """A table that is absent or has empty rows, in a format whose own program saves it so."""

    filled: Flat | None = None
    """The rows that it has, and uniform ones for the others."""


Body = Flat | LabelledRows | Outcomes | NoisyMax | NumberTable | Unreadable | Blank


@dataclass(frozen=True)
class Place:
    """Where a table stands in the parsed text of a NET or DNE file, for saving."""

    start: int
    text: str
    """As written, with comments blanked. If the block has none, `start` is its closing brace."""
    computed: bool = False
    """The node also has an expression."""


@dataclass(frozen=True)
class Definition:
    """A node's parents, and its table if the file gives one."""

    child: str
    parents: tuple[str, ...]
    line: int
    body: Body | None
    place: Place | None = None
    experience: Flat | None = None


@dataclass(frozen=True)
class TemporalPlate:
    """What a dynamic network adds. `dynamic` says how it stands in a draft."""

    slices: int | None
    line: int
    roles: dict[str, str]
    """By name: `plate`, `anchor` or `terminal`. Any other node is outside time."""


@dataclass
class Draft:
    variables: list[Variable] = field(default_factory=list)
    definitions: list[Definition] = field(default_factory=list)
    recall: Literal["perfect", "limited"] = "perfect"
    timeline: TemporalPlate | None = None
