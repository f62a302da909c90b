"""What every command on the driver does: read, run, show, and exit as the verdicts say."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import typer

from yodo_cli.cli.output import Output, complain
from yodo_cli.errors import QueryError
from yodo_cli.options import Options
from yodo_cli.report.runs import Run
from yodo_cli.report.stored import Report
from yodo_cli.studies.driver import dry_run, run_and_publish
from yodo_cli.studies.study import Study
from yodo_cli.views import runs as view
from yodo_cli.views.blocks import Block, Paragraph


def run_command(
    study: type[Study],
    blocks: Callable[[Report, int], Iterable[Block]],
    document: Callable[[Report, int], Mapping[str, Any]],
    options: Options,
    output: Output,
) -> None:
    """Run a study. `blocks` is its view, and `document` gives its own keys for `--json`."""
    view.check_files(options)
    batches = study.batches(options, output)
    if options.dry_run:
        plans, error = dry_run(study, batches, options, output)
        output.result(lambda: {"plans": plans}, view.plan_blocks(plans))
        if error:
            raise error
        return

    def draw(parts: Mapping[str, Report], path_for: Callable[[str], Path]) -> list[str]:
        from yodo_cli.views.page import draw

        formats = list(dict.fromkeys(map(str, options.charts)))
        with output.progress("Drawing") as progress:
            return draw(parts, formats, path_for, output.notice, progress, options.memory_limit)

    runs = run_and_publish(
        study, batches, options, output, draw if options.html or options.charts else None
    )

    def documents() -> dict[str, Any]:
        own = [_common_keys(run, document(run.report, options.top)) for run in runs]
        return {"reports": own} if batches[0].folder else own[0]

    def summary(run: Run) -> Iterable[Block]:
        return blocks(run.report, options.top)

    def screen() -> Iterator[Block]:
        for run in runs:
            if name := run.folder:
                yield Paragraph(f"Network {name}", "bold underline")
            yield from (*summary(run), *view.verdict_blocks(run.verdicts), *view.ending_blocks(run))

    output.result(documents, screen())
    for complaint in view.complaints(runs):
        complain(complaint)
    view.write_files(runs, summary, options)
    verdicts = [verdict for run in runs for verdict in run.verdicts]
    if any(run.errors for run in runs):
        raise typer.Exit(QueryError.exit_code)
    if not all(verdict.passed for verdict in verdicts):
        raise typer.Exit(1)


def _common_keys(run: Run, own: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "network": run.report.manifest["network"],
        "report": str(run.report.directory),
        "queries": run.report.pieces("queries"),
        **own,
        "gates": [verdict.document() for verdict in run.verdicts],
        "verified": run.verified and run.verified[0],
        "notices": run.report.manifest["notices"],
        "page": str(run.drawn[0]) if run.drawn else None,
        "charts": list(map(str, run.drawn[1:])),
    }
