"""A finished run, as its views see it: the report, and what was checked."""

from dataclasses import dataclass, field
from pathlib import Path

from yodo_cli.errors import YodoError
from yodo_cli.report.stored import Report
from yodo_cli.report.verdicts import Verdict


@dataclass(eq=False)
class Run:
    name: str
    """Of the network."""
    folder: str
    """Its subdirectory of the report directory, where a spec has several networks."""
    report: Report
    queries: int
    errors: list[tuple[str, YodoError]]
    """The id of each query that has no answer, and why."""
    verdicts: list[Verdict]
    verified: tuple[int, str] | None
    """How many rows pgmpy has confirmed, and the noun for them. None without `--verify`."""
    plotted: list[Path] = field(default_factory=list)
    """The page, and then the chart files."""
