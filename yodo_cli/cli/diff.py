"""`yodo diff`."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output, complain
from yodo_cli.errors import QueryError
from yodo_cli.options import Options

EXAMPLES = flags.examples(
    "yodo diff baseline yodo-report",
    "yodo diff baseline yodo-report --tolerance 0.01 --markdown diff.md",
)


@flags.takes()
def command(
    options: Options,
    output: Output,
    old: Annotated[Path, Argument(metavar="OLD_DIR", help="The report to compare with.")],
    new: Annotated[Path, Argument(metavar="NEW_DIR", help="The report after the change.")],
    tolerance: Annotated[
        float,
        Option(metavar="AMOUNT", help="How far an answer or a sensitivity value may move."),
    ] = 0.0,
    top: Annotated[int, Option(metavar="N", min=0, help="Lines in each terminal table.")] = 10,
    markdown: Annotated[
        Path | None, Option(metavar="FILE", help="Write the differences as Markdown.")
    ] = None,
) -> None:
    """Show what changed between two reports.

    Lists flipped conclusions, changed answers, and parameters whose sensitivity rose or fell.
    Exits with 1 if a conclusion flipped or a number moved by more than the tolerance.
    """
    from yodo_cli.studies.diff.study import compare_directories
    from yodo_cli.views import blocks
    from yodo_cli.views.diff import comparison_blocks, verdict_of
    from yodo_cli.views.summary_files import check_summary_path, write_summary

    if not 0 <= tolerance < math.inf:
        raise QueryError(f"--tolerance must be 0 or more, such as 0.01, not {tolerance}.")
    if markdown:
        check_summary_path(markdown)
    comparisons = compare_directories(old, new, tolerance, output.notice)
    view: list[blocks.Block] = []
    for folder, comparison in comparisons.items():
        if folder:
            view.append(blocks.Paragraph(f"Network {folder}", "bold underline"))
        view += comparison_blocks(comparison, tolerance, top)

    def document() -> dict[str, Any]:
        reports = [
            {
                "old": str(old / folder),
                "new": str(new / folder),
                "tolerance": tolerance,
                "differs": comparison.differs,
                **vars(comparison),
            }
            for folder, comparison in comparisons.items()
        ]
        return reports[0] if "" in comparisons else {"reports": reports}

    output.result(document, view)
    if markdown:
        write_summary(markdown, blocks.markdown(view))
    differing = [comparison for comparison in comparisons.values() if comparison.differs]
    if differing:
        if output.quiet:
            complain("\n".join(verdict_of(comparison, tolerance) for comparison in differing))
        raise Exit(1)
