"""`yodo report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output
from yodo_cli.errors import ReportError
from yodo_cli.options import Options

EXAMPLES = flags.examples("yodo report", "yodo report results --charts pdf")


@flags.takes("charts", "memory_limit")
def command(
    options: Options,
    output: Output,
    directory: Annotated[
        Path,
        Argument(metavar="DIR", help="A report of analyze, decide, influence or uncertainty."),
    ] = Options.out,
) -> None:
    """Turn a stored report into a page to read, print and send on.

    Writes DIR/report.html, one file that works offline. It needs neither the network nor any
    inference.
    """
    from yodo_cli.views.blocks import Paragraph

    page, *charts = (str(directory / name) for name in _publish(directory, options, output))
    lines = [f"The page is {page}", *(f"Chart: {chart}" for chart in charts)]
    document = {"report": str(directory), "page": page, "charts": charts}
    output.result(lambda: document, map(Paragraph, lines))


def _publish(directory: Path, options: Options, output: Output) -> list[str]:
    """Add the page and any chart files to a report, all or none, and give their names."""
    from yodo_cli.report.directory import staged
    from yodo_cli.report.registry import PAGE
    from yodo_cli.report.stored import open_parts
    from yodo_cli.views.page import HTML, draw

    formats = list(dict.fromkeys(map(str, options.charts)))
    with open_parts(directory) as parts, staged(directory, [HTML]) as staging:

        def check() -> None:
            for part in parts.values():
                part.check_current()

        try:
            with output.progress("Plotting") as progress:
                names = draw(
                    parts, formats, staging.path, output.notice, progress, options.memory_limit
                )
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            # No check can foresee every way to edit a table by hand.
            raise ReportError(
                f"The tables in {directory} do not fit together ({error!r:.200}). If one was "
                "edited or saved by another program, run the analysis again. If not, please "
                "report this."
            ) from error
        staging.publish(PAGE, {}, check)
    return names
