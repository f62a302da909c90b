"""`yodo decide`."""

from typing import Annotated

from typer import Option

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output
from yodo_cli.options import Options, Recall

EXAMPLES = flags.examples(
    "yodo decide plan.xdsl",
    "yodo decide plan.xdsl --given Inspect=yes --sort flip --html",
    "yodo decide plan.net --recall perfect --cases sites.csv",
    'yodo decide plan.xdsl --fail-if "flip_distance < 0.01"',
)
_RECALL = (
    "Whether a decision also knows what earlier ones knew and chose.  "
    "[default: limited for NET files, and otherwise perfect]"
)
_SHARED = [name for name in flags.STUDY if name not in ("target", "threshold", "values")]


@flags.takes(*_SHARED, *flags.SELECTION, "spread", "keep", "sort")
def command(
    options: Options,
    output: Output,
    recall: Annotated[Recall | None, Option(help=_RECALL)] = None,
) -> None:
    """Find the best strategy in an influence diagram.

    Also finds how wrong each probability and each utility can be before another strategy is
    better, and what is worth learning before each decision. --given on a decision fixes it.
    """
    from yodo_cli.cli.running import run_command
    from yodo_cli.studies.decide.study import Decide

    run_command(Decide, options, output)
