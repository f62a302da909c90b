"""Write one part of a report into its directory, among files that may be the user's."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from yodo_cli.errors import ReportError
from yodo_cli.report.files import FORMATS, TableWriter, checksum_of
from yodo_cli.report.manifest import Manifest, checksums, owned_files, write_manifest
from yodo_cli.report.registry import ANALYSIS, PAGE, TABLES
from yodo_cli.report.replacing import check_closed, commit, settled, staging_folder

CHUNKS, CHUNK_SUFFIX = ".yodo-chunks", ".yodo-chunk"
"""Where a batch saves its progress, until its part is published or the disk is full."""

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Staging:
    """Files on their way into a report directory."""

    def __init__(self, directory: Path, folder: Path) -> None:
        self.directory = directory
        self._folder = folder
        self._files: dict[str, TableWriter | None] = {}
        self._page_files: set[str] = set()

    def reserve(self, names: Iterable[str]) -> None:
        """Fail now, before the work starts, if a file of these names may not be replaced."""
        with settled(self.directory) as manifest:
            _check_free(self.directory, manifest or {}, names)

    def locate(self, name: str) -> Path:
        """Find a file that has been written, before or after it is published."""
        return (self._folder if self._folder.exists() else self.directory) / name

    def page_path(self, name: str) -> Path:
        """Say where to write a file of the page that is published together with a part."""
        self._page_files.add(name)
        return self.path(name)

    def path(self, name: str) -> Path:
        """Say where to write a file that is not a table."""
        self._files[name] = None
        return self._folder / name

    def writer(self, name: str, schema: pa.Schema, format: str) -> TableWriter:
        """Open a table that comes in pieces. Close it before publishing."""
        writer = self._files[name] = TableWriter(self._folder / name, schema, format == "excel-csv")
        return writer

    def publish(self, part: str, fields: Manifest, check: Callable[[], None] | None = None) -> None:
        """Make the staged files this part of the report, and put `fields` in the manifest.

        `check` runs while no other run can change the directory, and may raise to cancel.
        """
        with settled(self.directory) as existing:
            before = existing or {"files": {}}
            if check:
                check()
            _check_free(self.directory, before, self._files)
            files = {name: file.row_count if file else None for name, file in self._files.items()}
            page_files = {name: files.pop(name) for name in sorted(self._page_files)}
            manifest = _with_part(before, part, files, fields)
            if page_files:
                manifest = _with_part(manifest, PAGE, page_files, {})
            manifest.pop("checksums", None)
            if file_checksums := self._checksums(checksums(before), owned_files(manifest)):
                manifest["checksums"] = file_checksums
            write_manifest(self._folder, manifest)
            commit(self._folder, (owned_files(before) - owned_files(manifest)) | set(self._files))
        _remove_chunks(self.directory, part)

    def _checksums(self, before: Mapping[str, object], owned: set[str]) -> dict[str, object]:
        """Give the checksum of each CSV table of the report to come."""
        file_checksums = {name: before[name] for name in before if name in owned}
        for name in self._files:
            if name.endswith(".csv"):
                with (self._folder / name).open("rb") as file:
                    file_checksums[name] = checksum_of(file)
        return dict(sorted(file_checksums.items()))


def _with_part(
    manifest: Manifest, part: str, files: dict[str, int | None], fields: Manifest
) -> Manifest:
    """Replace one part. The analysis has its fields at the top, and any other under its name."""
    # The page shows the parts that answer queries, so it is outdated when one is replaced.
    replaced = (part, PAGE) if (part, "queries") in TABLES else (part,)
    parts = {name: listed for name, listed in manifest["files"].items() if name not in replaced}
    if part == PAGE:
        files = manifest["files"].get(PAGE, {}) | files
    if ANALYSIS in parts:
        result = {key: value for key, value in manifest.items() if key != part}
    else:
        result = fields | {name: manifest[name] for name in parts if name in manifest}
    if part != ANALYSIS and fields:
        result[part] = fields
    return result | {"files": parts | {part: files}}


def table_files(tables: Iterable[str], format: str) -> list[str]:
    if format not in FORMATS:
        raise ReportError(f"There is no report format '{format}'. Choose {', '.join(FORMATS)}.")
    return [table + FORMATS[format] for table in tables]


@contextmanager
def staged(out: str | os.PathLike[str], names: Iterable[str]) -> Iterator[Staging]:
    """Enter this before the work starts: it fails at once if these files cannot be written."""
    directory = Path(out)
    try:
        with ExitStack() as cleanup:
            for folder in reversed([directory, *directory.parents]):
                if not folder.exists():
                    cleanup.callback(_remove_if_empty, folder)
            directory.mkdir(parents=True, exist_ok=True)
            with settled(directory) as manifest:
                new = cleanup.enter_context(staging_folder(directory))
                _check_free(directory, manifest or {}, names)
            try:
                yield Staging(directory, new)
            except OSError as error:
                if error.errno in _DISK_FULL:
                    _remove_chunks(directory)
                raise
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror or error
        advice = "Make room" if error.errno in _DISK_FULL else "Check the path and its permissions"
        raise ReportError(
            f"Cannot write the report to {directory}: {cause}. Any earlier report there is "
            f"unchanged. {advice}, or use another directory."
        ) from None


def _check_free(directory: Path, manifest: Manifest, names: Iterable[str]) -> None:
    """Refuse a name that a file of the user's has, or a file that another program holds."""
    owned = owned_files(manifest)
    for name in names:
        path = directory / name
        if path.is_dir() or (name not in owned and os.path.lexists(path)):
            raise ReportError(
                f"{path} is in the way, and yodo does not overwrite a file that it did not write. "
                "Move it, or use another directory."
            )
        check_closed(path)


def _remove_chunks(directory: Path, part: str = "*") -> None:
    with suppress(OSError):
        for path in list((directory / CHUNKS).glob(f"{part}-*{CHUNK_SUFFIX}")):
            path.unlink(missing_ok=True)
    _remove_if_empty(directory / CHUNKS)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
