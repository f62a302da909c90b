"""A discrete Bayesian network or influence diagram, as its author wrote it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from yodo_cli.model.arrays import Floats

CPT = "cpt"
DETERMINISTIC = "deterministic"
NOISY_MAX = "noisymax"
DECISION = "decision"
NO_TABLE = "no-table"
UTILITY = "utility"
MAU = "mau"


class _ReadOnly:
    """Replaces each array field that could be written to by a read-only copy.

    Results that are cached for a network would not notice an edit in place.
    """

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                vars(self)[name] = array = value.copy()
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, object]) -> None:
        """Keep the arrays read-only through `copy.deepcopy` and pickling."""
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, eq=False)
class Node(_ReadOnly):
    """One variable and its CPT.

    `table` has the axes [row, state] and each row sums to 1. It is read-only: make another node
    with `dataclasses.replace`. What a row is depends on `kind`:

    - `cpt`, `deterministic`: a configuration of the parents, the last parent changing fastest.
    - `noisymax`: a column of the file, parent by parent and then the leak. `strengths[i][j]` is
      the state of parent i that its column j belongs to; the last is that parent's "off" state.
    - any other kind, such as `decision`, `equation` or `no-table`, has no CPT. It blocks the
      queries that depend on it, unless it is a decision that the evidence fixes.
    """

    name: str
    states: tuple[str, ...]
    parents: tuple[int, ...] = ()
    table: Floats | None = field(default=None, repr=False)
    kind: str = CPT
    strengths: tuple[tuple[int, ...], ...] = ()
    label: str | None = None
    """The display name, where the file has one."""
    marked_target: bool = False
    titles: tuple[str | None, ...] = ()
    """Empty, or for each state its display name, which is accepted in place of its name."""
    intervals: tuple[tuple[float, float], ...] = ()
    """Empty, or for each state its lower and its upper end. These may be equal or infinite."""
    closed: Literal["low", "high"] | None = None
    """Which end belongs to an interval, if the format settles that."""
    values: tuple[float, ...] = ()
    """Empty, or the number that each state stands for."""
    experience: Floats | None = field(default=None, repr=False)
    """[row]: the equivalent sample size of each row, or NaN if the file does not give one."""
    slice: int | None = None
    """In a dynamic network, 3 for `Wear@3`. None for a node that is not in every slice."""
    base: str | None = None
    """`Wear` for `Wear@3`."""


@dataclass(frozen=True, eq=False)
class Utility(_ReadOnly):
    """A payoff in an influence diagram. The total is the sum of those that no weighted sum uses.

    `parents` are positions in `Network.nodes`, and a row is a configuration of them, the last
    changing fastest. What `values` holds depends on `kind`:

    - `utility`: the payoffs on [row].
    - `mau`, a weighted sum of `terms`: the weights on [row, term]. Its parents are decisions.
    - any other kind, such as `maux` or `faulty`, has none, and `reason` says why.
    """

    name: str
    kind: str = UTILITY
    parents: tuple[int, ...] = ()
    values: Floats | None = field(default=None, repr=False)
    terms: tuple[int, ...] = ()
    """Positions in `Network.utilities`, which need not come before this one."""
    label: str | None = None
    slice: int | None = None
    base: str | None = None
    reason: str | None = None
    """A sentence on why it cannot be used."""


@dataclass(frozen=True)
class SharedTable:
    """A CPT or utility table that is tied across time slices, or across identical parts."""

    name: str
    """Such as `Wear@t`, or for identical parts the first one's."""
    nodes: tuple[int, ...]
    """The positions of the nodes, or of the utilities, that have it, slice by slice."""
    parents: tuple[str, ...]
    """In the table's order, such as `Site` and `Wear@t-1`. A weighted sum's terms come last."""


@dataclass(frozen=True, eq=False)
class Network:
    """Validated nodes in the file's order, which need not put parents first."""

    nodes: tuple[Node, ...] = field(repr=False)
    notices: tuple[str, ...] = ()
    """What the reader left out or adjusted."""
    path: str | None = None
    sha256: str | None = None
    """Of the file's bytes as stored."""
    location: str | None = None
    """The file's absolute path when it was read. `path` is as the user typed it."""
    read_options: Mapping[str, object] = field(default_factory=dict)
    """The keywords of `load` that read the same network again."""
    utilities: tuple[Utility, ...] = field(default=(), repr=False)
    recall: Literal["perfect", "limited"] = "perfect"
    """Whether, in the file's format, a decision also knows what earlier ones knew and chose."""
    slices: int | None = None
    """Of a dynamic network. Its nodes are those before or outside time, each slice, and the end."""
    shared: tuple[SharedTable, ...] = field(default=(), repr=False)
    shared_utilities: tuple[SharedTable, ...] = field(default=(), repr=False)
    equal_rows: bool = False
    """Whether the equal rows of a CPT are tied, and so are one row of parameters."""

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each node, by name."""
        return {node.name: position for position, node in enumerate(self.nodes)}
