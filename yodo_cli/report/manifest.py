"""`manifest.json`: what a report was made from, and which files in its directory are yodo's."""

import json
import os
from pathlib import Path
from typing import Any

from yodo_cli.errors import ReportError
from yodo_cli.model.network import Network
from yodo_cli.report.registry import FORMAT_VERSION
from yodo_cli.version import __version__

MANIFEST = "manifest.json"

Manifest = dict[str, Any]


def source_of(network: Network) -> dict[str, str | None]:
    """Name the network's file by its absolute path, so that it can be found from any folder."""
    return {"path": network.location, "sha256": network.sha256}


def graph_of(network: Network) -> list[dict[str, Any]]:
    return [
        {
            "name": node.name,
            "label": node.label,
            "kind": node.kind,
            "states": list(node.states),
            "parents": [network.nodes[parent].name for parent in node.parents],
            **({"slice": node.slice, "base": node.base} if network.slices else {}),
        }
        for node in network.nodes
    ]


def shared_in(network: Network) -> list[dict[str, Any]]:
    """List the CPTs that several nodes share."""
    return [
        {
            "name": table.name,
            "nodes": [network.nodes[node].name for node in table.nodes],
            "parents": list(table.parents),
        }
        for table in network.shared
    ]


def owned_files(manifest: Manifest) -> set[str]:
    """List yodo's own files. `files` maps each part to its files, and those to their row counts."""
    return {name for files in manifest.get("files", {}).values() for name in files}


def checksums(manifest: Manifest) -> dict[str, object]:
    """Give the checksums of the CSV tables, by file. Release 1.0 wrote none."""
    stored = manifest.get("checksums")
    return stored if isinstance(stored, dict) else {}


def read_manifest(directory: Path) -> Manifest | None:
    path = directory / MANIFEST
    if not os.path.lexists(path):
        return None
    try:
        manifest = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        manifest = None
    is_yodos = (
        isinstance(manifest, dict)
        and isinstance(manifest.get("format_version"), int)
        and "yodo_version" in manifest
    )
    if is_yodos and manifest["format_version"] > FORMAT_VERSION:
        raise ReportError(
            f"The report in {directory} has format version {manifest['format_version']}, and this "
            f"yodo ({__version__}) reads up to version {FORMAT_VERSION}. Upgrade to a newer yodo."
        )
    if not (is_yodos and _lists_plain_names(manifest.get("files"))):
        raise ReportError(
            f"{path} is damaged, or is not the manifest of a yodo report. "
            "Use another directory, or move that one out of the way."
        )
    return manifest


def _lists_plain_names(parts: object) -> bool:
    """Check that no listed file lies outside the directory, since each gets deleted one day."""
    return (
        isinstance(parts, dict)
        and all(
            isinstance(files, dict) and all(name not in ("", "..") for name in files)
            for files in parts.values()
        )
        and all(Path(name).name == name for name in owned_files({"files": parts}))
    )


def write_manifest(directory: Path, fields: Manifest) -> None:
    """Write one key a line, with the long graph last."""
    manifest = {"format_version": FORMAT_VERSION, "yodo_version": __version__}
    for key in sorted(fields, key=lambda key: key == "graph"):
        manifest.setdefault(key, fields[key])
    lines = [f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in manifest.items()]
    (directory / MANIFEST).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")
