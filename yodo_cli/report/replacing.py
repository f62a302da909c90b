"""Replace files in a report directory all together or not at all, also if the process dies.

A run writes into `new`, inside a hidden staging folder of its own. Under the directory's lock it
moves the files that are to go into `old`, which fails on Windows for a file that Excel has open.
One rename of `new` then commits the write, and the files move into place with the manifest last.
Whoever opens the directory next undoes a write that was not committed, and finishes one that was.
"""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from yodo_cli.errors import ReportError
from yodo_cli.report.manifest import MANIFEST, Manifest, owned_files, read_manifest
from yodo_cli.system import is_windows, lock

_STAGING = ".yodo-staging-"
_COMMITTED = ".yodo-committed"
_NEW = "new"
_OLD = "old"
_PAUSES = (0.05, 0.1, 0.2, 0.4)
"""Seconds to wait on Windows, where a virus scanner holds each new file for a moment."""


@contextmanager
def settled(directory: Path) -> Iterator[Manifest | None]:
    """Hold the directory's lock, with no write left half done, and give its manifest."""
    with lock(directory):
        _settle(directory)
        yield read_manifest(directory)


@contextmanager
def staging_folder(directory: Path) -> Iterator[Path]:
    """Make an empty folder for `commit`. Enter this while the directory is `settled`."""
    for abandoned in directory.glob(f"{_STAGING}*"):
        # A staging folder that nobody has locked was left by a run that was killed.
        with suppress(OSError):
            with lock(abandoned, wait=False):
                pass
            shutil.rmtree(abandoned)
    # Not `mkdtemp`: on Windows the files would keep its permissions, which shut out colleagues.
    folder = directory / f"{_STAGING}{secrets.token_hex(6)}"
    (folder / _NEW).mkdir(parents=True)
    try:
        with lock(folder):
            yield folder / _NEW
    finally:
        if not _set_aside(folder):
            shutil.rmtree(folder, ignore_errors=True)


def check_closed(path: Path) -> None:
    """Refuse a file that another program holds. On Windows it cannot be renamed to itself."""
    with _reporting_locked_file(path), suppress(FileNotFoundError):
        if path.exists():
            _move(path, path)


def commit(new: Path, leaving: Iterable[str]) -> None:
    """Put the files of `new`, with their manifest, in the place of those that are `leaving`.

    The directory must be `settled`.
    """
    directory = new.parents[1]
    old = new.with_name(_OLD)
    for path in new.iterdir():
        # A full disk may only show when the data is flushed.
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    try:
        old.mkdir(exist_ok=True)
        for name in [*sorted(leaving), MANIFEST]:
            with _reporting_locked_file(directory / name), suppress(FileNotFoundError):
                _move(directory / name, old / name)
        _move(new, directory / _COMMITTED)
    finally:
        try:
            _settle(directory)
        except KeyboardInterrupt:
            _settle(directory)
            raise


def _settle(directory: Path) -> None:
    """Bring back what an uncommitted write has set aside, and finish a committed one."""
    for folder in directory.glob(f"{_STAGING}*"):
        for path in _set_aside(folder):
            _move(path, directory / path.name)
    committed = directory / _COMMITTED
    if committed.is_dir():
        if new := read_manifest(committed):
            # Release 1.0 sets nothing aside, and may have been killed here.
            for name in owned_files(read_manifest(directory) or {}) - owned_files(new):
                (directory / name).unlink(missing_ok=True)
            for name in [*sorted(owned_files(new)), MANIFEST]:
                with suppress(FileNotFoundError):
                    _move(committed / name, directory / name)
        shutil.rmtree(committed)


def _set_aside(folder: Path) -> list[Path]:
    """List the files of the present report that are in this staging folder."""
    with suppress(OSError):
        if (folder / _NEW).is_dir():
            return list((folder / _OLD).iterdir())
    return []


def _move(source: Path, target: Path) -> None:
    if is_windows():
        for pause in _PAUSES:
            with suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(pause)
    source.replace(target)


@contextmanager
def _reporting_locked_file(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EBUSY):
            raise
        raise ReportError(
            f"Cannot replace {path}, which seems to be open in another program, such as Excel. "
            "Close it and run again, or use another directory. The earlier report is unchanged."
        ) from None
