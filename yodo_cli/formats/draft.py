"""The content of a file before validation. Every parser produces a `Draft`, and nothing else."""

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
    """A node's declaration. `states` is None if a fault has been logged for it."""

    name: str
    line: int
    states: tuple[str, ...] | None
    kind: str = CPT
    label: str | None = None
    marked_target: bool = False
    observed: bool = False
    """Whether the file holds evidence on it."""
    titles: Sequence[str] = ()
    bounds: Sequence[str] = ()
    """If the states are intervals, their boundaries: one more than there are states."""
    closed: Literal["low", "high"] | None = None
    levels: Sequence[str] = ()
    """If the states stand for numbers, the number of each."""


@dataclass(frozen=True)
class FlatTable:
    """Numbers with no labels, as text that starts on `line`."""

    text: str
    line: int
    child_slowest: bool = False
    """Whether the order is [state, row]. The standard order is [row, state]."""
    comma_separated: bool = False
    """Whether the format puts commas between numbers, so a decimal comma would be ambiguous."""


@dataclass(frozen=True)
class LabelledRows:
    """Labelled rows in any order, as the text of each label and of its numbers."""

    labels: Sequence[str]
    numbers: Sequence[str]
    lines: Callable[[], Sequence[int]]
    """Returns each row's line. It is lazy, since only error messages need it."""
    default: FlatTable | None = None
    numbered: bool = False
    """Whether the labels hold state numbers instead of names."""


@dataclass(frozen=True)
class DeterministicTable:
    """The state that each configuration of the parents leads to."""

    states: Sequence[str]
    line: int


@dataclass(frozen=True)
class NoisyMaxTable:
    """The parameters of a noisy-MAX node, and the order of each parent's states in them."""

    strengths: FlatTable
    parameters: FlatTable


@dataclass(frozen=True, eq=False)
class NumberTable:
    """Numbers that come from Python instead of from text, in [row, state] order."""

    values: Floats


@dataclass(frozen=True)
class UnreadableTable:
    """A CPT for which a fault has been logged, or a utility that is unusable for this `reason`."""

    reason: str | None = None


@dataclass(frozen=True)
class BlankTable:
    """A table that is absent or has empty rows, in a format that allows this."""

    filled: FlatTable | None = None
    """The rows that it has, and uniform ones for the others."""


TableBody = (
    FlatTable
    | LabelledRows
    | DeterministicTable
    | NoisyMaxTable
    | NumberTable
    | UnreadableTable
    | BlankTable
)


@dataclass(frozen=True)
class TableLocation:
    """Where a table is in the parsed text of a NET or DNE file, for saving."""

    start: int
    text: str
    """As written, with comments blanked. If the block has none, `start` is its closing brace."""
    computed: bool = False
    """Whether the node also has an expression, from which its program can compute the table."""


@dataclass(frozen=True)
class Definition:
    """A node's parents, and its table if the file gives one."""

    child: str
    parents: tuple[str, ...]
    line: int
    body: TableBody | None
    location: TableLocation | None = None
    experience: FlatTable | None = None
    """The equivalent sample size of each row, which Hugin and Netica call experience."""


@dataclass(frozen=True)
class TemporalPlate:
    """A dynamic network's temporal structure. `dynamic` explains how a draft names its nodes."""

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
