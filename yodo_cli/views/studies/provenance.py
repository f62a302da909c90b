"""What the page says about how its report was made: the network, the options and the notices."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from yodo_cli.report.manifest import MANIFEST
from yodo_cli.report.stored import Report
from yodo_cli.text import counted
from yodo_cli.version import __version__
from yodo_cli.views.document import Article
from yodo_cli.views.studies import command_of
from yodo_cli.views.wording import abridged

_MOST_NOTICES = 50


def network_name(report: Report) -> str | None:
    """Leave out the file's folders, which are private once the page is sent on."""
    path = report.manifest["network"]["path"]
    return re.split(r"[/\\]", path)[-1] if path else None


def notices_of(parts: Sequence[Report]) -> list[str]:
    texts = (text for part in parts for text in part.manifest.get("notices") or ())
    notices = list(dict.fromkeys(texts))
    if len(notices) <= _MOST_NOTICES:
        return notices
    return [*notices[:_MOST_NOTICES], f"{len(notices) - _MOST_NOTICES:,} more are in {MANIFEST}."]


def facts_of(parts: Sequence[Report], articles: Sequence[Article]) -> dict[str, str]:
    """List what the page was made from. All parts are about the same network."""
    manifest = parts[0].manifest
    name = network_name(parts[0]) or "A model made in Python"
    facts = {"Network": f"{name}, with {counted(len(manifest['graph']), 'node')}"}
    if manifest["network"]["sha256"]:
        facts["SHA-256 of its file"] = manifest["network"]["sha256"]
    for article in articles:
        facts |= article.facts
    for part in parts:
        for node, values in (part.options.get("values") or {}).items():
            facts[f"Values of {node}"] = abridged(", ".join(f"{value:.15g}" for value in values))
    for part in parts:
        # Each study was run with options of its own.
        suffix = f" in {command_of(part)}" if len(parts) > 1 else ""
        facts |= {title + suffix: text for title, text in _adjustments(part.options).items()}
    version = manifest.get("yodo_version", __version__)
    facts["Analysed with"] = f"yodo {version}"
    if version != __version__:
        facts["Plotted with"] = f"yodo {__version__}"
    return facts


def _adjustments(options: Mapping[str, Any]) -> dict[str, str]:
    """Say what one run selected, and what it changed in the network."""
    facts = {}
    if options.get("only"):
        facts["Only these nodes"] = ", ".join(options["only"])
    if options.get("skip"):
        facts["Nodes left out"] = ", ".join(options["skip"])
    if options.get("skip_certain"):
        facts["Also left out"] = "Parameters of exactly 0 or 1"
    if options.get("normalize"):
        facts["Rows"] = "Rescaled where they did not sum to 1"
    return facts
