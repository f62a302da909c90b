"""Finished chunks on disk, so that a run that was killed can be resumed.

A chunk's file is named by a hash of all that its numbers depend on, so a chunk of other inputs is
never found. Two runs can share the folder: the worst that one can do is to cost the other time.
The files hold arrays and JSON, and nothing that runs when it is read.
"""

import hashlib
import json
import secrets
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from yodo_cli.model.network import Network
from yodo_cli.model.tables import parameters_of, tables_of
from yodo_cli.report.columns import texts
from yodo_cli.report.directory import CHUNK_SUFFIX, CHUNKS
from yodo_cli.studies.chunks import CaseRows, Chunk, ChunkResult, Columns
from yodo_cli.studies.omissions import Omission, Omissions
from yodo_cli.studies.worst_case import WorstCase
from yodo_cli.version import __version__

_CONTENTS = "contents.json"


@dataclass(frozen=True)
class Checkpoints:
    """Where the chunks of one job are saved."""

    directory: Path
    """The report directory."""
    part: str
    fingerprint: bytes

    @classmethod
    def of(cls, directory: Path, part: str, network: Network, *inputs: object) -> "Checkpoints":
        """`inputs` are all that the results depend on besides the network and the chunk."""
        digest = hashlib.sha256()
        tables = tables_of(network)
        model = [network.nodes, network.utilities, network.shared, network.shared_utilities]
        arrays = [tables.values, tables.copies.parameter, parameters_of(network).value]
        for value in (__version__, *model, *arrays, *inputs):
            if isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            else:
                digest.update(ascii(value).encode())
        return cls(directory, part, digest.digest())

    def path(self, chunk: Chunk) -> Path:
        arrays = chunk.cases.codes, chunk.queries, chunk.copies, chunk.weights
        name = hashlib.sha256(self.fingerprint + b"".join(array.tobytes() for array in arrays))
        return self.directory / CHUNKS / f"{self.part}-{name.hexdigest()[:32]}{CHUNK_SUFFIX}"


def save(path: Path, result: ChunkResult) -> None:
    """Write a chunk as a zip archive. It gets its name only when it is complete."""
    arrays: list[Any] = []

    def stored(columns: Columns) -> dict[str, int]:
        """Queue some columns for writing, and give each one's member number in the archive."""
        numbers = {name: len(arrays) + offset for offset, name in enumerate(columns)}
        arrays.extend(columns.values())
        return numbers

    tables = {table: result.rows_of(table) for table in result.rows}
    contents = {
        "answers": stored(result.answers),
        "counts": stored({table: rows.counts for table, rows in tables.items()}),
        "rows": {table: stored(rows.columns) for table, rows in tables.items()},
        "worst": {name: stored(vars(worst)) for name, worst in result.worst.items()},
        "omissions": {
            name: vars(omission) for name, omission in result.omissions.by_reason.items()
        },
        "notes": result.notes,
    }
    draft = path.with_stem(f"{path.stem}-{secrets.token_hex(4)}")
    # A run that finishes meanwhile removes the folder.
    with suppress(FileNotFoundError, FileExistsError):
        path.parent.mkdir(exist_ok=True)
        with draft.open("xb") as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr(_CONTENTS, json.dumps(contents))
            for number, array in enumerate(arrays):
                _write_array(archive, number, array)
        draft.replace(path)


def load(path: Path) -> ChunkResult | None:
    """Read a chunk, or give None if it is missing or fails its checksums, as after a power cut."""
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            if archive.testzip():
                return None

            def columns(numbers: Mapping[str, int]) -> Columns:
                return {name: _read_array(archive, number) for name, number in numbers.items()}

            contents = json.loads(archive.read(_CONTENTS))
            counts = columns(contents["counts"])
            return ChunkResult(
                answers=columns(contents["answers"]),
                rows={
                    table: CaseRows(counts[table], columns(numbers))
                    for table, numbers in contents["rows"].items()
                },
                worst={
                    name: WorstCase(**columns(numbers))
                    for name, numbers in contents["worst"].items()
                },
                omissions=Omissions(
                    {reason: Omission(**fields) for reason, fields in contents["omissions"].items()}
                ),
                notes=contents["notes"],
            )
    except (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile):
        return None


def _write_array(archive: zipfile.ZipFile, number: int, array: Any) -> None:
    if isinstance(array, np.ndarray):
        with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, array, allow_pickle=False)
    else:
        archive.writestr(f"{number}.json", json.dumps(array.to_pylist()))


def _read_array(archive: zipfile.ZipFile, number: int) -> Any:
    """Read NumPy's numbers, or else a column of text."""
    if f"{number}.npy" not in archive.namelist():
        return texts(json.loads(archive.read(f"{number}.json")))
    with archive.open(f"{number}.npy") as member:
        return np.lib.format.read_array(member)
