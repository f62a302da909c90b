"""What every command on the driver does: read, run, show, and exit as the verdicts say."""

from collections.abc import Callable, Iterator, Mapping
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
from yodo_cli.views.blocks import Block, Paragraph, blocks_of
from yodo_cli.views.document import Detail
from yodo_cli.views.runs import (
    check_files,
    complaints,
    ending_blocks,
    plan_blocks,
    verdict_blocks,
    write_files,
)
from yodo_cli.views.studies import view_of


def run_command(study: type[Study], options: Options, output: Output) -> None:
    """Run a study, show its view or its JSON document, and write the files for CI systems."""
    check_files(options)
    batches = study.batches(options, output)
    if options.dry_run:
        plans, error = dry_run(study, batches, options, output)
        output.result(lambda: {"plans": plans}, plan_blocks(plans))
        if error:
            raise error
        return

    def plot_page(parts: Mapping[str, Report], path_for: Callable[[str], Path]) -> list[str]:
        from yodo_cli.views.page import draw

        formats = list(dict.fromkeys(map(str, options.charts)))
        with output.progress("Plotting") as progress:
            return draw(parts, formats, path_for, output.notice, progress, options.memory_limit)

    wants_page = options.html or options.charts
    runs = run_and_publish(study, batches, options, output, plot_page if wants_page else None)

    def json_document() -> dict[str, Any]:
        documents = [_json_document(run, options.top) for run in runs]
        return {"reports": documents} if batches[0].folder else documents[0]

    def report_blocks(run: Run) -> Iterator[Block]:
        return blocks_of(view_of(run.report).articles(run.report, Detail(rows=options.top)))

    def screen() -> Iterator[Block]:
        for run in runs:
            if run.folder:
                yield Paragraph(f"Network {run.folder}", "bold underline")
            yield from (*report_blocks(run), *verdict_blocks(run.verdicts), *ending_blocks(run))

    output.result(json_document, screen())
    for complaint in complaints(runs):
        complain(complaint)
    write_files(runs, report_blocks, options)
    if any(run.errors for run in runs):
        raise typer.Exit(QueryError.exit_code)
    if not all(verdict.passed for run in runs for verdict in run.verdicts):
        raise typer.Exit(1)


def _json_document(run: Run, top: int) -> dict[str, Any]:
    return {
        "network": run.report.manifest["network"],
        "report": str(run.report.directory),
        "queries": run.report.pieces("queries"),
        **view_of(run.report).json_keys(run.report, top),
        "gates": [verdict.document() for verdict in run.verdicts],
        "verified": run.verified and run.verified[0],
        "notices": run.report.manifest["notices"],
        "page": str(run.plotted[0]) if run.plotted else None,
        "charts": list(map(str, run.plotted[1:])),
    }
