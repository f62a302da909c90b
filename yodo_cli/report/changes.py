"""What `tune` hands to its view: the goals, and the suggested changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import pyarrow as pa

MOST_SHOWN = 1000
"""The most rows of one table in the terminal."""
TuneStatus = Literal["found", "met", "unreachable"]


@dataclass(frozen=True, eq=False)
class TuneResult:
    scope: str
    status: TuneStatus
    goals: pa.Table
    """A row for each goal, with its bound, its nominal value and the closest reachable one."""
    relations: Sequence[str]
    """Each goal's `<=`, `>=` or `=`."""
    changes: pa.Table
    """The rows of one suggestion have the same `rank`."""
    rounded: Mapping[int, Sequence[Decimal] | None]
    """By rank, for each suggestion that is shown in full: its new values in few digits, such that
    they still meet the goals. None if no rounding does."""


def achieved_columns(goals: int) -> list[str]:
    """Name the columns of `changes` that hold each goal's value in the changed network."""
    return ["achieved", *(f"achieved_{goal}" for goal in range(2, goals + 1))]
