"""`yodo influence`."""

from typing import Annotated

from typer import Option

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output
from yodo_cli.options import NodeSort, Options

EXAMPLES = flags.examples(
    "yodo influence net.bif --target RISK=high --given FLOOD=high",
    "yodo influence tree.bif --target Top=failed --sort criticality",
    'yodo influence net.bif --target RISK --cases cases.csv --fail-if "plausibility < 0.001"',
    'yodo influence net.bif --target "mean(LOSS)" --values LOSS=0,10,250 --sobol',
)
_SORT = Option(
    metavar="MEASURE",
    help="What to rank by: information, range, variance or flip, or for a fault tree birnbaum, "
    "criticality, diagnostic, raw or rrw.  [default: information, or variance for a mean]",
)
_SOBOL = Option("--sobol", help="Add the Sobol indices of the unobserved roots.")
_ONLY = Option(
    metavar="NODE", help="Count only this node. With --sobol, make it an input. Repeatable."
)
_SKIP = Option(
    metavar="NODE", help="Leave out this node. With --sobol, only from the inputs. Repeatable."
)


@flags.takes(*flags.STUDY)
def command(
    options: Options,
    output: Output,
    sort: Annotated[NodeSort | None, _SORT] = None,
    sobol: Annotated[bool, _SOBOL] = False,
    only: Annotated[list[str] | None, _ONLY] = None,
    skip: Annotated[list[str] | None, _SKIP] = None,
) -> None:
    """Find which nodes matter, and what to observe next.

    Ranks the nodes by what observing them would tell, and weighs each piece of evidence. For what
    editing the model's numbers would do, use yodo analyze.
    """
    from yodo_cli.cli.running import run_command
    from yodo_cli.studies.influence.study import Influence

    run_command(Influence, options, output)
