"""Read a report, from its directory or from memory."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from yodo_cli.errors import ReportError
from yodo_cli.report import version1
from yodo_cli.report.files import joined, read_pieces
from yodo_cli.report.manifest import MANIFEST, Manifest, checksums
from yodo_cli.report.registry import ANALYSIS, PAGE, TABLES, tables_in
from yodo_cli.report.replacing import settled
from yodo_cli.system import open_to_read
from yodo_cli.text import listing

_PIECE_ROWS = 2**16

TableSource = Callable[[pa.Schema], Iterator[pa.Table]]
"""Gives these columns of one table, a piece at a time."""


@dataclass(frozen=True, eq=False)
class Report:
    """One part of a report as it was when opened, even if another run replaces it meanwhile."""

    part: str
    directory: Path | None
    describe: Callable[[], Manifest]
    sources: Mapping[str, TableSource]
    files: Sequence[tuple[Path, BinaryIO]] = ()
    place: float = math.inf
    """Its position among the parts of its directory, in the order in which they were written."""

    all_parameters: TableSource | None = None
    """Right after the run of a single query: every row of `parameters`, however few are kept."""

    @cached_property
    def manifest(self) -> Manifest:
        """The part's own fields, such as `network`, `options` and `graph`."""
        return self.describe()

    @property
    def state_counts(self) -> dict[str, int]:
        """By the name of each node, and of each table that several share."""
        counts = {node["name"]: len(node["states"]) for node in self.manifest["graph"]}
        shared = self.manifest.get("shared", ())
        return counts | {table["name"]: counts[table["nodes"][0]] for table in shared}

    def has(self, table: str) -> bool:
        return table in self.sources

    @property
    def options(self) -> Mapping[str, Any]:
        """The options that shaped the numbers."""
        return dict(self.manifest["options"])

    @property
    def single(self) -> bool:
        """Whether the run asked one query, with no case file and no sweep."""
        return bool(self.manifest.get("single"))

    @property
    def narrowed(self) -> bool:
        """Whether only some of the network's parameters or nodes count."""
        return any(map(self.options.get, ("only", "skip", "skip_certain")))

    def left_out(self, reason: str) -> int:
        """Count the queries whose values are null or in doubt for a reason of this name."""
        return int(self.manifest.get("left_out", {}).get(reason, 0))

    def unabridged(self) -> "Report":
        """Give the report with every row of `parameters` that is at hand."""
        if self.all_parameters is None:
            return self
        return replace(self, sources={**self.sources, "parameters": self.all_parameters})

    def schema(self, table: str, columns: Sequence[str] | None = None) -> pa.Schema:
        whole = TABLES[self.part, table].schema
        assert whole is not None
        return whole if columns is None else pa.schema(map(whole.field, columns))

    def table(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        return joined(self._read(table, columns), self.schema(table, columns))

    def pieces(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Read a table of any length, a few megabytes at a time, and only once at a time."""
        stored = self._read(table, columns)
        return (
            piece.slice(start, _PIECE_ROWS)
            for piece in stored
            for start in range(0, len(piece) or 1, _PIECE_ROWS)
        )

    def _read(self, table: str, columns: Sequence[str] | None) -> Iterator[pa.Table]:
        if not self.has(table):
            raise ReportError(f"The report in {self.directory} has no {table} table.")
        return self.sources[table](self.schema(table, columns))

    def check_current(self) -> None:
        """Refuse to add to a part that has been replaced. This is for `Staging.publish`."""
        for path, file in self.files:
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))):
                raise ReportError(
                    f"Another run has replaced the report in {self.directory}. Try again."
                )


def outdated(parts: Mapping[str, Report]) -> dict[str, str]:
    """Find the parts that are not about the same model as a newer part, each with a notice."""
    current: list[Report] = []
    notices = {}
    for name in sorted(parts, key=lambda name: -parts[name].place):
        part = parts[name]
        for newer in current:
            if difference := _difference(part.manifest, newer.manifest):
                start = f"The {name} in {part.directory} is older than the {newer.part} there"
                notices[name] = f"{start}, and {difference}."
                break
        else:
            current.append(part)
    return notices


def _difference(old: Manifest, new: Manifest) -> str | None:
    """Say why one question may have two answers in these parts."""
    if old["network"]["sha256"] != new["network"]["sha256"]:
        return "is about another network or another version of its file"
    old_options = old["options"]
    new_options = new["options"]
    if old_options.get("slices") != new_options.get("slices") and len(old["graph"]) != len(
        new["graph"]
    ):
        return "has another number of slices"
    values = new_options.get("values") or {}
    for node, old_values in (old_options.get("values") or {}).items():
        if list(old_values) != list(values.get(node, old_values)):
            return f"has other values for the mean of {node}"
    return None


def report_folders(directory: Path) -> list[str]:
    """List the reports that a spec with several networks has written below a directory."""
    return sorted(path.parent.name for path in directory.glob(f"[!.]*/{MANIFEST}"))


def _absent(directory: Path) -> ReportError:
    if below := listing([str(directory / name) for name in report_folders(directory)]):
        return ReportError(f"{directory} holds a report for each network. Name one: {below}.")
    return ReportError(
        f"There is no report in {directory}. Run yodo analyze first, or name its directory."
    )


def _is_complete(fields: Manifest, files: Mapping[str, object]) -> bool:
    """Tell whether a part's manifest has all that the readers of a report look up."""
    shapes = {"name": str, "kind": str, "states": list, "parents": list}
    try:
        graph = fields["graph"]
        names = {node["name"] for node in graph}
        return (
            {"path", "sha256"} <= fields["network"].keys()
            and {"keep", "spread"} <= fields["options"].keys()
            and all(isinstance(node[key], kind) for node in graph for key, kind in shapes.items())
            and all(names.issuperset(node["parents"]) for node in graph)
            and all(
                table["name"] and table["nodes"][0] in names for table in fields.get("shared", ())
            )
            and all(isinstance(count, int) for count in files.values())
        )
    except (LookupError, TypeError, AttributeError):
        return False


def _open_part(directory: Path, manifest: Manifest, part: str, stack: ExitStack) -> Report:
    fields = manifest if part == ANALYSIS else manifest.get(part)
    row_counts = manifest["files"][part]
    if not (fields and _is_complete(fields, row_counts)):
        raise ReportError(f"The manifest in {directory} is damaged. Make the report again.")
    names = {table.stem: table.name for table in tables_in(part)}
    paths = [directory / name for name in row_counts if Path(name).stem in names]
    files = [(path, stack.enter_context(open_to_read(path))) for path in paths]
    sums = checksums(manifest)
    sources: dict[str, TableSource] = {
        names[path.stem]: partial(
            read_pieces, file, path, row_count=row_counts[path.name], checksum=sums.get(path.name)
        )
        for path, file in files
    }
    if "evidence" not in sources:
        sources = version1.upgraded(sources, fields["graph"])
    return Report(part, directory, lambda: fields, sources, files, [*manifest["files"]].index(part))


@contextmanager
def open_parts(
    path: str | os.PathLike[str], wanted: Sequence[str] | None = None
) -> Iterator[dict[str, Report]]:
    """Open the parts that answer queries: those of `wanted` that exist, or all, but not none."""
    directory = Path(path)
    if wanted is None:
        wanted = [part for part, table in TABLES if table == "queries"]
    if not directory.is_dir():
        raise _absent(directory)
    with ExitStack() as stack:
        try:
            with settled(directory) as existing:
                manifest = existing or {"files": {}}
                present = [part for part in wanted if part in manifest["files"]]
                parts = {part: _open_part(directory, manifest, part, stack) for part in present}
        except OSError as error:
            raise ReportError(
                f"Cannot read {error.filename or directory}: {error.strerror}. "
                "Make the report again."
            ) from None
        if not parts and (held := [part for part in manifest["files"] if part != PAGE]):
            raise ReportError(
                f"The report in {directory} holds {listing(held)}, but no {wanted[0]}. "
                "Run yodo analyze first, or name its directory."
            )
        if not parts:
            raise _absent(directory)
        yield parts


@contextmanager
def open_report(path: str | os.PathLike[str], part: str = ANALYSIS) -> Iterator[Report]:
    with open_parts(path, [part]) as parts:
        yield parts[part]
