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
from yodo_cli.formats.faults import FaultLog, check_memory
from yodo_cli.formats.loading import decode_stored, read_bytes
from yodo_cli.formats.saving import convert, destination, patch
from yodo_cli.formats.saving.writers import parts_of
from yodo_cli.formats.validate import LEFT_OUT_PREFIX
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import Network, Node, Utility
from yodo_cli.text import listing

_BYTES_PER_ENTRY = 300
_BYTES_PER_CHARACTER = 10
_OPTIONAL_FEATURES: dict[str, Callable[[Node], object]] = {
    "display names": lambda node: node.label,
    "marked targets": lambda node: node.marked_target,
    "titles of states": lambda node: any(node.titles),
    "values and intervals of states": lambda node: node.values or node.intervals,
    "experience counts": lambda node: node.experience is not None,
}


def check_save_path(
    original: Network, path: str | os.PathLike[str], free_bytes: int | None = None
) -> None:
    """Raise in advance what `save_network` would raise, and check that saving fits in memory."""
    format, source = _prepare(original, Path(path))
    if not source:
        convert.fit(original, format)
    check_memory(_memory_needed(original, format), free_bytes, f"Saving {path}")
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
        content, notices = _write_from_scratch(changed, original, format, path)
    if unshared:
        notices.insert(0, f"The slices of {listing(unshared)} no longer share one table.")
    destination.write(path, content, original.location)
    return tuple(notices)


def _prepare(original: Network, path: Path) -> tuple[convert.FormatLimits, patch.SourceFile | None]:
    """Check the path. Return its format, and the original file if that has the same format."""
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
    log = FaultLog(original.location)
    encoding: Any = original.read_options.get("encoding")
    return format, patch.open_source(decode_stored(stored, log, encoding), log, format.name)


def _memory_needed(network: Network, format: convert.FormatLimits) -> int:
    """Estimate the memory for writing a file and reading it back."""
    needed_bytes = 0
    for node in network.nodes:
        if node.table is not None:
            parents = [network.nodes[parent].states for parent in node.parents]
            rows = len(node.table) if node.kind in format.kinds else math.prod(map(len, parents))
            label_length = 0
            if format.name == "BIF":
                # BIF names the parents' states on every row.
                label_length = sum(max(map(len, states)) + 2 for states in parents)
            needed_bytes += rows * (
                len(node.states) * _BYTES_PER_ENTRY + label_length * _BYTES_PER_CHARACTER
            )
    return needed_bytes


def _write_from_scratch(
    changed: Network, original: Network, format: convert.FormatLimits, path: Path
) -> tuple[bytes, list[str]]:
    """Return the content of a new file, and a notice for everything that it lacks."""
    network, notices = convert.fit(changed, format)
    content = destination.sealed(format.write(network), path.suffix.lower())
    reloaded = _read_back(content, network, path)
    pairs = [
        (node, reloaded.nodes[reloaded.index[fitted.name]])
        for node, fitted in zip(changed.nodes, network.nodes, strict=True)
    ]
    lost = [
        feature
        for feature, has_feature in _OPTIONAL_FEATURES.items()
        if any(has_feature(before) and not has_feature(after) for before, after in pairs)
    ]
    if lost:
        notices.append(f"As {format.name} it was saved without: {listing(lost)}.")
    notices += [
        f"The saved file lacks what was not read. {notice}"
        for notice in changed.notices
        if notice.startswith(LEFT_OUT_PREFIX)
    ]
    if original.path is not None:
        notices.append(
            f"The saved file holds the nodes and their tables, but not the comments, "
            f"properties or layout that {original.path} may have."
        )
    return content, notices


def _read_back(content: bytes, expected: Network, path: Path, **options: Any) -> Network:
    """Load the content that is about to be saved, and refuse it unless it equals `expected`."""
    try:
        reloaded = read_bytes(content, str(path), **options)[0]
    except NetworkError as error:
        raise ReportError(f"Nothing was saved, because it would not load. {error}") from None
    reloaded_parts = {
        part.name: _structure_and_numbers(part, reloaded) for part in parts_of(reloaded)
    }
    for part in parts_of(expected):
        structure, numbers = _structure_and_numbers(part, expected)
        reloaded_structure, reloaded_numbers = reloaded_parts.get(part.name, (None, numbers))
        if structure != reloaded_structure or not np.allclose(
            reloaded_numbers, numbers, rtol=1e-9, atol=0
        ):
            raise ReportError(
                f"Nothing was saved, because {part.name} would not read back the same from "
                f"{path}. Try another format."
            )
    return reloaded


def _structure_and_numbers(part: Node | Utility, network: Network) -> tuple[object, Floats]:
    """Describe a node or a utility for comparison, with names instead of positions."""
    parents = [network.nodes[parent].name for parent in part.parents]
    if isinstance(part, Node):
        states_or_terms = part.states
        numbers = part.table
    else:
        states_or_terms = tuple(network.utilities[term].name for term in part.terms)
        numbers = part.values
    numbers = np.empty(0) if numbers is None else numbers
    return (part.kind, parents, states_or_terms, numbers.shape), numbers
