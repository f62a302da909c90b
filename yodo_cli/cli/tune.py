"""`yodo tune`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Exit, Option

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output, complain
from yodo_cli.errors import QueryError
from yodo_cli.options import READING, Options

EXAMPLES = flags.examples(
    'yodo tune net.bif --want "RISK=high <= 0.2" --given FLOOD=high',
    'yodo tune net.xdsl --want "A=a / A=b >= 2" --scope table --save tuned.xdsl',
    "yodo tune --spec goals.toml --scope network --skip-certain",
)


@flags.takes(
    "network",
    "given",
    "do",
    "values",
    "spec",
    "out",
    "format",
    "top",
    *READING,
    *flags.RUNNING,
)
def command(
    options: Options,
    output: Output,
    want: Annotated[
        list[str] | None,
        Option(
            metavar="GOAL",
            help='Such as "A=a <= 0.2", "mean(A) >= 20", "A=a - B=b >= 0.1" or "A=a / A=b = 2". '
            "A set or a joint event can stand for A=a. Repeatable.",
        ),
    ] = None,
    scope: Annotated[
        Literal["parameter", "table", "network"],
        Option(help="Change one parameter, one table, or every unlocked parameter a little."),
    ] = "parameter",
    save: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the changed network as .bif, .xdsl, .net or .dne."),
    ] = None,
    pick: Annotated[int, Option(metavar="N", min=1, help="The rank to show and to save.")] = 1,
    only: Annotated[
        list[str] | None, Option(metavar="NODE", help="Change only this node's table. Repeatable.")
    ] = None,
    skip: Annotated[
        list[str] | None, Option(metavar="NODE", help="Lock this node's table. Repeatable.")
    ] = None,
    skip_certain: Annotated[
        bool, Option("--skip-certain", help="Lock parameters of exactly 0 or 1.")
    ] = False,
    bound: Annotated[str | None, Option("--threshold", hidden=True)] = None,
) -> None:
    """Find the smallest change that corrects an answer.

    Lists the changes that meet the goal, and writes them to the report directory, next to any
    analysis there. A spec gives goals in [[goals]]. Exits with 1 if the goal cannot be met.
    """
    from yodo_cli import formats
    from yodo_cli.inputs.batch import open_network
    from yodo_cli.report.changes import MOST_SHOWN
    from yodo_cli.report.registry import CHANGES
    from yodo_cli.specs import Spec
    from yodo_cli.studies.driver import reserve_part
    from yodo_cli.studies.tune.study import check_save, find_changes
    from yodo_cli.views import tune as view

    if bound is not None:
        raise QueryError(
            "tune takes no --threshold, because a goal holds its own bound: "
            f'--want "NODE=STATE <= {bound}".'
        )
    spec = options.spec or Spec()
    sources = [options.network] if options.network else list(spec.networks.values())
    if len(sources) != 1:
        cause = "The spec names several networks" if sources else "No network is named"
        raise QueryError(f"{cause}. Give the file to tune: yodo tune NETWORK --want ...")
    network = open_network(sources[0], options, output.notice)
    if spec.shared.cases or spec.shared.sweep:
        output.notice(
            "The spec's cases and sweep are for its queries, and tune leaves them out. A goal "
            "holds only under its own findings."
        )
    from_spec = (spec.shared.given, spec.shared.do)
    from_flags = (options.given, options.do)
    wanted = [(goal.want, [from_spec, (goal.given, goal.do), from_flags]) for goal in spec.goals]
    wanted += [(text, [from_spec, from_flags]) for text in want or ()]
    if save:
        check_save(network, save, options)
    with reserve_part(options.out, CHANGES, [CHANGES], options.format) as part:
        shown = not (output.json or output.quiet)
        changes = find_changes(network, wanted, scope, options, output, pick, shown)
        result = changes.result
        part.write(CHANGES, [result.changes])
        if result.status != "unreachable":
            # This refuses a rank that does not exist, also when nothing is saved.
            changed = changes.changed(pick)
            if save:
                for notice in formats.save_network(changed, network, save):
                    output.notice(notice)
        part.publish(changes.manifest(options, output.notices))
    if output.json and (caveat := view.caveat(result)):
        output.notice(caveat)
    changes_view = view.ChangesView(result, min(options.top, MOST_SHOWN), pick)
    blocks = view.changes_blocks(changes_view, part.path(CHANGES), save)
    output.result(lambda: result.changes, blocks)
    if result.status == "unreachable":
        unsaved = f" Nothing was saved to {save}." if save else ""
        complain(view.cannot_be_met(result, locked=bool(only or skip or skip_certain)) + unsaved)
        raise Exit(1)
