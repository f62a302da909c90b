"""`yodo uncertainty`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output
from yodo_cli.options import Options, Recall

EXAMPLES = flags.examples(
    "yodo uncertainty net.bif --target RISK=high --given FLOOD=high --sample-size 50",
    "yodo uncertainty net.bif --target RISK --sample-size 200 --sample-size FLOOD=12 --html",
    'yodo uncertainty net.bif --target RISK --data train.csv --fail-if "conclusion_holds < 0.95"',
)


@flags.takes(*flags.STUDY, "only", "skip")
def command(
    options: Options,
    output: Output,
    sample_size: Annotated[
        list[str] | None,
        Option(
            metavar="[NODE=]N",
            help="The equivalent sample size of every CPT row, or of those of NODE. Repeatable.",
        ),
    ] = None,
    data: Annotated[
        Path | None,
        Option(metavar="FILE", help="The cases that the network was learned from, to count N."),
    ] = None,
    samples: Annotated[
        int, Option(metavar="N", help="The number of Monte Carlo samples.")
    ] = Options.samples,
    seed: Annotated[
        int, Option(metavar="N", help="The same seed gives the same numbers.")
    ] = Options.seed,
    level: Annotated[
        float,
        Option(metavar="FRACTION", help="The fraction of the samples that the interval holds."),
    ] = Options.level,
    recall: Annotated[
        Recall | None, Option(help="For an influence diagram with no target, as in yodo decide.")
    ] = None,
) -> None:
    """Put an error bar on an answer, and find where more data would help.

    Samples all CPT rows at once, each around its nominal values. Gives the answer's interval, the
    chance that the conclusion holds, and the Sobol indices of every row and table.
    """
    from yodo_cli.cli.running import run_command
    from yodo_cli.studies.uncertainty.study import Uncertainty

    run_command(Uncertainty, options, output)
