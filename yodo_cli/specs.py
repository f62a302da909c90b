"""Queries and goals as users state them: by name, and not yet checked against a network.

`inputs/spec.py` reads these values from a TOML file, and `parsing` resolves their names.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

TargetLike = str | Mapping[str, object]
"""`"RISK"`, `"RISK=high"`, `"A=a & B in {b, c}"`, `"mean(LOSS)"`, or states by node."""
Given = Mapping[str, object] | Iterable[str] | None
"""`["FLOOD=high"]`, or by node: a state, several states, or a likelihood for each state."""


@dataclass(frozen=True)
class QuerySpec:
    """An entry of `[[queries]]`. It makes one query for each target, case and swept state."""

    targets: tuple[TargetLike, ...] = ()
    given: Mapping[str, object] = field(default_factory=dict)
    cases: Path | None = None
    sweep: tuple[str, ...] = ()
    name: str | None = None
    networks: tuple[str, ...] = ()
    """The names of the networks that it applies to. If it is empty, it applies to all."""
    do: Mapping[str, object] = field(default_factory=dict)
    threshold: float | None = None


@dataclass(frozen=True)
class GoalSpec:
    """An entry of `[[goals]]`."""

    want: str
    given: Mapping[str, object]
    do: Mapping[str, object]


@dataclass(frozen=True)
class Spec:
    """The content of a spec file. Its relative paths are already joined to the file's folder."""

    path: Path | None = None
    networks: Mapping[str, Path] = field(default_factory=dict)
    shared: QuerySpec = field(default_factory=QuerySpec)
    """The top-level keys. Its evidence holds for every query and goal."""
    queries: tuple[QuerySpec, ...] = ()
    goals: tuple[GoalSpec, ...] = ()
    fail_if: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    """Only the options that the file sets, named as in `Options`."""
    notices: tuple[str, ...] = ()
