"""`yodo analyze`."""

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output
from yodo_cli.options import Options

EXAMPLES = flags.examples(
    "yodo analyze net.bif --target RISK=high --given FLOOD=high",
    "yodo analyze net.xdsl --target RISK --sort flip --skip-certain --format csv",
    "yodo analyze net.bif --target RISK=high --cases cases.csv",
    'yodo analyze --spec checks.toml --fail-if "sensitivity_value > 1" --junit yodo.xml',
)


@flags.takes(*flags.STUDY, *flags.SELECTION, "spread", "keep", "sort")
def command(options: Options, output: Output) -> None:
    """Find which probabilities a result is sensitive to.

    Ranks the parameters in the terminal, and writes their measures to the report directory.
    Several targets, a case file or a spec make a batch, with each parameter's worst case.
    """
    from yodo_cli.cli.running import run_command
    from yodo_cli.studies.oneway.study import OneWay

    run_command(OneWay, options, output)
