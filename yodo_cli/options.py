"""What a run was asked to do, as one typed value. Flags, specs and Python share these names."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Protocol, TypedDict

from yodo_cli.errors import QueryError
from yodo_cli.specs import Given, Spec, TargetLike
from yodo_cli.spelling import option

Format = Literal["parquet", "csv", "excel-csv"]
Sort = Literal["sensitivity", "swing", "flip", "proximity", "curvature", "max-slope"]
NodeSort = Literal[
    "information",
    "range",
    "variance",
    "flip",
    "birnbaum",
    "criticality",
    "diagnostic",
    "raw",
    "rrw",
]
Recall = Literal["perfect", "limited"]
Device = Literal["auto", "cpu", "gpu"]
ChartFormat = Literal["svg", "png", "pdf"]
Progress = Callable[[float], None]
"""Called with the fraction of the work that is done."""


class Reading(TypedDict, total=False):
    """The keywords of `load`, which every function that takes a network takes too."""

    normalize: bool
    encoding: str | None
    slices: int | None
    per_slice: bool
    share: object
    share_equal_rows: bool


READING = tuple(Reading.__annotations__)
KEPT_IN_A_BATCH = 20
"""The default number of parameters that each query of a batch stores."""


@dataclass(frozen=True)
class OverriddenValues:
    """The `values` of a spec and those that were typed, which replace them node by node."""

    spec: object
    typed: object


@dataclass(frozen=True, eq=False)
class SpecOptions:
    """The options that a spec's `[options]` may set. The spec's reader checks their types."""

    out: Path = Path("yodo-report")
    format: Format = "parquet"
    keep: int | str | None = None
    top: int = 20
    sort: Literal[Sort, NodeSort] = "sensitivity"
    only: Sequence[str] = ()
    skip: Sequence[str] = ()
    skip_certain: bool = False
    spread: float = 0.1
    verify: int = 0
    normalize: bool = False
    device: Device = "auto"
    memory_limit: int | str | None = None
    junit: Path | None = None
    markdown: Path | None = None
    html: bool = False
    charts: Sequence[ChartFormat] = ()
    threshold: float | None = None
    values: object = None
    """The states' values in a mean: texts such as `LOSS=0,10,250`, or a list for each node."""
    encoding: str | None = None
    slices: int | None = None
    per_slice: bool = False
    share: object = None
    """Groups of nodes whose CPTs are tied: texts such as `A,B,C`, or lists of names."""
    share_equal_rows: bool = False
    recall: Recall | None = None
    sobol: bool = False
    sample_size: object = None
    """Texts such as `50` and `NODE=50`, a number, or a number for each node."""
    data: Path | None = None
    samples: int = 4096
    seed: int = 0
    level: float = 0.95


@dataclass(frozen=True, eq=False)
class Options(SpecOptions):
    """All options of a run: those of `SpecOptions`, the query, and how to run it."""

    network: object = None
    target: Sequence[TargetLike] = ()
    given: Given = None
    do: Given = None
    cases: object = None
    spec: Spec | None = None
    fail_if: Sequence[str] = ()
    dry_run: bool = False
    resume: bool = False
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if not 0 < self.spread <= 1:
            raise QueryError(
                f"{option('spread')} must be above 0 and at most 1, not {self.spread}. It is a "
                "share of each value: 0.1 means 10% either way."
            )
        keep = str(self.keep).strip().lower()
        if self.keep is not None and keep != "all" and not (keep.isdecimal() and len(keep) < 18):
            raise QueryError(
                f"{option('keep')} takes a number of parameters for each query, or all, not "
                f"{self.keep}."
            )

    def kept(self, single: bool) -> int | None:
        """Return how many parameters each query keeps. None means all, as for a single query."""
        if self.keep is None:
            return None if single else KEPT_IN_A_BATCH
        return None if str(self.keep).strip().lower() == "all" else int(self.keep)


class Monitor(Protocol):
    """Receives a run's notices and progress while it works."""

    def notice(self, message: str) -> None: ...

    def progress(self, description: str) -> AbstractContextManager[Progress]: ...


@dataclass(frozen=True)
class Silent:
    """The monitor of the Python functions, which print nothing and keep the notices."""

    notices: list[str] = field(default_factory=list)

    def notice(self, message: str) -> None:
        self.notices.append(message)

    @contextmanager
    def progress(self, description: str) -> Iterator[Progress]:
        yield lambda fraction: None
