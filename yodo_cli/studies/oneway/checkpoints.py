"""Finished chunks on disk, so that a run that was killed can be resumed.

A chunk's file is named by a hash of all that its numbers depend on, so a chunk of other inputs is
never found. Two runs can share the folder: the worst that one can do is to cost the other time.
"""

import hashlib
import secrets
import zipfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from yodo_cli.model.query import query_tables
from yodo_cli.report.directory import CHUNK_SUFFIX, CHUNKS
from yodo_cli.studies.oneway.digest import Digest
from yodo_cli.studies.oneway.passes import Runner
from yodo_cli.studies.oneway.planning import Chunk, Schedule
from yodo_cli.studies.oneway.summary import Tally
from yodo_cli.studies.pool import Pool
from yodo_cli.text import counted
from yodo_cli.version import __version__

_NOT_HASHED = ("inference", "alone", "selected")


@dataclass(frozen=True)
class Checkpoints:
    directory: Path | None
    """The report's. Without one, nothing is saved."""
    resume: bool

    def resumption(self, schedules: Sequence[Schedule]) -> str:
        """Say how much an earlier run has left."""
        there = [bool(p and p.exists()) for own in schedules for _, p in self._paths(own)]
        if not any(there):
            return "No stopped run with these inputs left anything to resume. Starting afresh."
        return f"Resuming: {sum(there):,} of {counted(len(there), 'chunk')} were finished."

    def digests(self, own: Schedule, pool: Pool) -> Iterator[Digest]:
        """Run or recall each chunk, in order, so that sums are the same either way."""
        if own.plan is None:
            return
        task, waiting = partial(Runner, own.plan), deque[Callable[[], Digest]]()

        def finish(pending: Callable[[], Digest], path: Path | None) -> Digest:
            digest = pending()
            if path:
                save(path, digest)
            return digest

        def recall(chunk: Chunk, path: Path) -> Digest:
            return load(path) or finish(pool.start(task, chunk, own.threads), path)

        for chunk, path in self._paths(own):
            if self.resume and path and path.exists():
                waiting.append(partial(recall, chunk, path))
            else:
                waiting.append(partial(finish, pool.start(task, chunk, own.threads), path))
            while len(waiting) >= pool.ahead(own.threads):
                yield waiting.popleft()()
        while waiting:
            yield waiting.popleft()()

    def _paths(self, own: Schedule) -> Iterator[tuple[Chunk, Path | None]]:
        if own.plan is None or self.directory is None:
            yield from ((chunk, None) for chunk in own.chunks())
            return
        # The query's own tables hold the utilities too, where the target is the mean of one.
        tables, _ = query_tables(own.plan.inference.network, own.plan.query)
        fields = [value for key, value in vars(own.plan).items() if key not in _NOT_HASHED]
        shape = repr((__version__, tables.cards, tables.parents, fields))
        series = hashlib.sha256(shape.encode(errors="backslashreplace"))
        for array in (
            tables.values,
            tables.copies.entry,
            tables.copies.parameter,
            own.plan.selected,
        ):
            series.update(array.tobytes())
        for chunk in own.chunks():
            name = hashlib.sha256(
                series.digest() + b"".join(a.tobytes() for a in vars(chunk).values())
            )
            yield chunk, self.directory / CHUNKS / (name.hexdigest()[:32] + CHUNK_SUFFIX)


def save(path: Path, digest: Digest) -> None:
    parts = vars(digest) | {"tally": vars(digest.tally)}
    arrays = {f"{part}.{name}": array for part in parts for name, array in parts[part].items()}
    draft = path.with_stem(secrets.token_hex(8))
    # A run that finishes meanwhile removes the folder.
    with suppress(FileNotFoundError, FileExistsError):
        path.parent.mkdir(exist_ok=True)
        with draft.open("xb") as file:
            np.savez(file, **arrays)
        draft.replace(path)


def load(path: Path) -> Digest | None:
    """Read a chunk, or give None if it is missing or fails its checksums, as after a power cut."""
    parts: dict[str, dict[str, np.ndarray]] = {}
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            if archive.testzip():
                return None
            for name in archive.namelist():
                part, key, _ = name.split(".")
                with archive.open(name) as member:
                    parts.setdefault(part, {})[key] = np.lib.format.read_array(member)
        tally = Tally(**parts.pop("tally"))
        return Digest(**parts, tally=tally)
    except (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile):
        return None
