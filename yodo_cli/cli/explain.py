"""`yodo explain`."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output
from yodo_cli.options import READING, Options, Recall

EXAMPLES = flags.examples(
    'yodo explain net.bif --target RISK=high --parameter "FLOOD=high | RAIN=low"',
    'yodo explain net.bif --target RISK --parameter "RAIN=low" --parameter "LEVEE=weak" --json',
)


@flags.takes(*flags.QUERY, "format", *READING, *flags.RUNNING)
def command(
    options: Options,
    output: Output,
    parameter: Annotated[
        list[str] | None,
        Option(
            metavar="LABEL",
            help="As yodo analyze prints it, in quotes. Give it twice for the two-way function.",
        ),
    ] = None,
    covariation: Annotated[
        Literal["proportional", "uniform", "order-preserving"],
        Option(help="How the rest of the parameter's row follows."),
    ] = "proportional",
    points: Annotated[
        int | None,
        Option(metavar="N", help="Grid points from 0 to 1.  [default: 101, or 21 each for two]"),
    ] = None,
    directory: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Write the grid to this report directory.")
    ] = None,
    recall: Annotated[
        Recall | None, Option(help="With a utility as the target: as in yodo decide.")
    ] = None,
) -> None:
    """Show the answer as a function of one parameter, or of two.

    Prints the exact function, a plot and where the conclusion flips. With a utility as the target,
    it draws each strategy's line. For the whole grid as data, pass --json or --out.
    """
    from yodo_cli.report.manifest import source_of
    from yodo_cli.report.registry import GRID
    from yodo_cli.studies.driver import reserve_part
    from yodo_cli.studies.explain.study import explain_query
    from yodo_cli.views.blocks import Block
    from yodo_cli.views.explain import explanation_blocks
    from yodo_cli.views.plots import plot_size

    with ExitStack() as stack:
        part = None
        if directory:
            part = stack.enter_context(reserve_part(directory, GRID, [GRID], options.format))
        explained = explain_query(options, parameter or (), covariation, points, output)
        if part or output.json:
            explained.check_size()
        if part:
            part.write(GRID, explained.grid())
            part.publish(explained.manifest(options.format, output.notices))

    def document() -> dict[str, Any]:
        return {
            "network": source_of(explained.network),
            "covariation": covariation,
            **vars(explained.tables),
            "grid": explained.grid(),
        }

    def screen() -> Iterator[Block]:
        # As a generator, this samples the function only if the plot is shown.
        file = part.path(GRID) if part else None
        yield from explanation_blocks(explained.sampled(plot_size()), explained.points, file)

    output.result(document, screen())
