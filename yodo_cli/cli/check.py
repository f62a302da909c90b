"""`yodo check`: say what is in a network file, or everything that is wrong with it."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output, complain
from yodo_cli.errors import NetworkError
from yodo_cli.options import Options

if TYPE_CHECKING:
    from yodo_cli.formats.faults import Fault

EXAMPLES = flags.examples(
    "yodo check net.bif",
    "yodo check model.xdsl --json",
    "yodo check counts.net --normalize",
    "yodo check wear.xdsl --slices 52",
)


@flags.takes("normalize", "encoding", "slices", "memory_limit")
def command(
    options: Options,
    output: Output,
    network: Annotated[Path, flags.NETWORK],
) -> None:
    """Validate a network file, and list its nodes, states and utilities.

    Every fault is reported at once, with its line, node and row. The exit code is 2 if the file
    has a fault, or if no query could be answered.
    """
    from yodo_cli.formats.faults import Fault, InvalidNetworkError
    from yodo_cli.formats.loading import read_with_format
    from yodo_cli.views.network import describe, network_blocks, why_unusable

    document = _blank_document(network)
    free = None
    # Without a limit it also lists a network that is too large to analyse.
    if options.memory_limit is not None:
        from yodo_cli.inputs.batch import free_bytes_of

        free = free_bytes_of(options)
    try:
        loaded, format_name = read_with_format(
            network,
            normalize=options.normalize,
            encoding=options.encoding,
            slices=options.slices,
            free_bytes=free,
        )
    except InvalidNetworkError as error:
        _refuse(document, error.faults, output)
    document |= describe(loaded)
    document |= {"format": format_name, "sha256": loaded.sha256, "notices": list(loaded.notices)}
    for notice in loaded.notices:
        output.notice(notice)
    if reason := why_unusable(loaded):
        _refuse(document, [Fault(str(network), 0, reason)], output)
    output.result(lambda: document, network_blocks(loaded, document))


def _blank_document(path: Path) -> dict[str, Any]:
    """Give every key of the JSON output, so that a valid and an invalid file have the same."""
    return {
        "path": str(path),
        "status": "ok",
        **dict.fromkeys(("format", "sha256", "arcs", "parameters", "slices", "recall")),
        **{key: [] for key in ("nodes", "utilities", "notices", "faults")},
    }


def _refuse(document: dict[str, Any], faults: Sequence["Fault"], output: Output) -> NoReturn:
    lines = [str(fault) for fault in faults]
    if len(faults) > 1:
        lines.insert(0, f"{document['path']} has {len(faults):,} faults.")
    complain("\n".join(lines))
    if output.json:
        listed = [asdict(fault) | {"line": fault.line or None} for fault in faults]
        output.result(lambda: document | {"status": "error", "faults": listed}, ())
    raise typer.Exit(NetworkError.exit_code)
