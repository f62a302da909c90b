"""Save a network whose parameters have changed, next to the file that it came from."""

import hashlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from yodo_cli.errors import NetworkError, ReportError
from yodo_cli.formats import files
from yodo_cli.formats.faults import Log, check_memory
from yodo_cli.formats.loading import decode_stored, read_bytes
from yodo_cli.formats.saving import convert, destination, patch
from yodo_cli.formats.saving.writers import parts_of
from yodo_cli.formats.validate import LEFT_OUT
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import Network, Node, Utility
from yodo_cli.text import listing

_BYTES_PER_ENTRY, _BYTES_PER_CHARACTER = 300, 10
_EXTRAS: dict[str, Callable[[Node], object]] = {
    "display names": lambda node: node.label,
    "marked targets": lambda node: node.marked_target,
    "titles of states": lambda node: any(node.titles),
    "values and intervals of states": lambda node: node.values or node.intervals,
    "experience counts": lambda node: node.experience is not None,
}


def check_save_path(
    original: Network, path: str | os.PathLike[str], free_bytes: int | None = None
) -> None:
    """Raise, before any work is done, what `save_network` would raise, or a want of memory."""
    format, source = _prepare(original, Path(path))
    if not source:
        convert.fit(original, format)
    check_memory(_need(original, format), free_bytes, f"Saving {path}")
    if source:
        patch.with_numbers(source, original, original)


def save_network(
    changed: Network, original: Network, path: str | os.PathLike[str]
) -> tuple[str, ...]:
    """Write `changed`, which is `original` with other numbers. The suffix chooses the format.

    Returns notices on whatever had to be converted or left out. Raises `ReportError`.
    """
    path = Path(path)
    format, source = _prepare(original, path)
    unshared = source.unshared(changed) if source else []
    if source and not unshared:
        content, notices = patch.with_numbers(source, original, changed)
        options = {key: original.read_options.get(key) for key in ("encoding", "slices")}
        _read_back(content, changed, path, **options)
    else:
        content, notices = _written_anew(changed, original, format, path)
    if unshared:
        notices.insert(0, f"The slices of {listing(unshared)} no longer share one table.")
    destination.write(path, content, original.location)
    return tuple(notices)


def _prepare(original: Network, path: Path) -> tuple[convert.FormatLimits, patch.SourceFile | None]:
    """Check the path, and give its format, with the original's file if that is in the same."""
    destination.check(path, original.location)
    format = convert.FORMATS.get(path.suffix.lower())
    if format is None:
        raise ReportError(
            f"Cannot save {path}: yodo writes BIF, XDSL, NET and DNE. "
            "End it in .bif, .xdsl, .net or .dne."
        )
    # What came through a pipe cannot be read a second time.
    if not (original.location and original.sha256) or files.is_stream(original.location):
        return format, None
    if format.name == "BIF":
        return format, None
    try:
        stored = files.read_stored(original.location)
    except NetworkError:
        stored = b""
    if hashlib.sha256(stored).hexdigest() != original.sha256:
        raise ReportError(
            f"{original.path} has changed or moved since it was read, so nothing was saved. "
            "Run the command again."
        )
    log = Log(original.location)
    encoding: Any = original.read_options.get("encoding")
    return format, patch.open_source(decode_stored(stored, log, encoding), log, format.name)


def _need(network: Network, format: convert.FormatLimits) -> int:
    """Estimate the memory for writing a file and reading it back."""
    need = 0
    for node in network.nodes:
        if node.table is not None:
            parents = [network.nodes[parent].states for parent in node.parents]
            rows = len(node.table) if node.kind in format.kinds else math.prod(map(len, parents))
            # BIF names the parents' states on every row.
            label = sum(max(map(len, states)) + 2 for states in parents) * (format.name == "BIF")
            need += rows * (len(node.states) * _BYTES_PER_ENTRY + label * _BYTES_PER_CHARACTER)
    return need


def _written_anew(
    changed: Network, original: Network, format: convert.FormatLimits, path: Path
) -> tuple[bytes, list[str]]:
    """Give the content of a new file, and a notice for whatever it lacks."""
    network, notices = convert.fit(changed, format)
    content = destination.sealed(format.write(network), path.suffix.lower())
    again = _read_back(content, network, path)
    pairs = [
        (node, again.nodes[again.index[fitted.name]])
        for node, fitted in zip(changed.nodes, network.nodes, strict=True)
    ]
    lost = [what for what, of in _EXTRAS.items() if any(of(a) and not of(b) for a, b in pairs)]
    if lost:
        notices.append(f"As {format.name} it was saved without: {listing(lost)}.")
    notices += [
        f"The saved file lacks what was not read. {notice}"
        for notice in changed.notices
        if notice.startswith(LEFT_OUT)
    ]
    if original.path is not None:
        notices.append(
            f"The saved file holds the nodes and their tables, but not the comments, "
            f"properties or layout that {original.path} may have."
        )
    return content, notices


def _read_back(content: bytes, expected: Network, path: Path, **options: Any) -> Network:
    """Read what is about to be saved. A file that would give other answers is worse than none."""
    try:
        again = read_bytes(content, str(path), **options)[0]
    except NetworkError as error:
        raise ReportError(f"Nothing was saved, because it would not load. {error}") from None
    found = {each.name: _meaning(each, again) for each in parts_of(again)}
    for each in parts_of(expected):
        shape, numbers = _meaning(each, expected)
        shape_again, numbers_again = found.get(each.name, (None, numbers))
        if shape != shape_again or not np.allclose(numbers_again, numbers, rtol=1e-9, atol=0):
            raise ReportError(
                f"Nothing was saved, because {each.name} would not read back the same from "
                f"{path}. Try another format."
            )
    return again


def _meaning(part: Node | Utility, network: Network) -> tuple[object, Floats]:
    """Give the structure and the numbers of a node or a utility, with names for positions."""
    parents = [network.nodes[parent].name for parent in part.parents]
    if isinstance(part, Node):
        own, numbers = part.states, part.table
    else:
        own, numbers = tuple(network.utilities[term].name for term in part.terms), part.values
    numbers = np.empty(0) if numbers is None else numbers
    return (part.kind, parents, own, numbers.shape), numbers
