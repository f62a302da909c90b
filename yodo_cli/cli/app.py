"""The commands put together, and the one place where an error becomes an exit code."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from yodo_cli.cli import (
    analyze,
    bench,
    check,
    decide,
    diff,
    explain,
    influence,
    report,
    top_pairs,
    tune,
    uncertainty,
)
from yodo_cli.cli.flags import GROUPS, examples
from yodo_cli.cli.output import Output, complain, report_internal_error
from yodo_cli.errors import ResourceError, YodoError
from yodo_cli.version import __version__

_ONLY_ONCE = {
    "threshold": "For each target to have its own, write the queries in a --spec",
    "data": "Join the files",
}
_ONLY_LAST = ("cases", "spec")
"""Released programs may repeat these, to override a default of their own."""

_MOST_UNGROUPED_FLAGS = 12

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Plain help starts faster than rich's, and prints brackets in examples as they are.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "yodo check net.bif",
        "yodo analyze net.bif --target RISK=high --given FLOOD=high",
        "yodo top-pairs --k 20",
    ),
)


def _version(requested: bool) -> None:
    if requested:
        print(f"yodo {__version__}")
        raise typer.Exit


@app.callback()
def yodo(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Exact sensitivity reports for discrete Bayesian networks.

    Find which probabilities an answer rests on, how wrong each can be before the conclusion
    flips, and what to change.
    """


class _Command(TyperCommand):
    def parse_args(self, context: Any, args: list[str]) -> list[str]:
        """Refuse or point out a repeat of a flag that looks repeatable but is not."""
        typed = [
            parameter.name for parameter in self.make_parser(context).parse_args(list(args))[2]
        ]
        for name, advice in _ONLY_ONCE.items():
            if typed.count(name) > 1 and not context.resilient_parsing:
                context.fail(f"--{name} can be given only once. {advice}.")
        context.meta["notices"] = [
            f"--{name} is given more than once, and only the last counts."
            for name in _ONLY_LAST
            if typed.count(name) > 1
        ]
        return super().parse_args(context, args)

    def format_options(self, context: Any, formatter: Any) -> None:
        """List a command's own options first, and a long list of common ones under headings."""
        headings = {name: title for title, flags in GROUPS.items() for name, _ in flags}
        sections: dict[str, list[Any]] = {title: [] for title in ("Arguments", "Options", *GROUPS)}
        for parameter in self.get_params(context):
            if parameter.param_type_name == "argument":
                title = "Arguments"
            elif len(self.params) > _MOST_UNGROUPED_FLAGS:
                title = headings.get(parameter.name or "", "Options")
            else:
                title = "Options"
            if record := parameter.get_help_record(context):
                sections[title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


for module in (
    check,
    analyze,
    influence,
    uncertainty,
    decide,
    top_pairs,
    explain,
    tune,
    report,
    diff,
    bench,
):
    name = module.__name__.rpartition(".")[2].replace("_", "-")
    app.command(name, cls=_Command, epilog=module.EXAMPLES)(module.command)


def run(arguments: Sequence[str]) -> int:
    """Run one command line and give its exit code."""
    output = Output()
    try:
        app(list(arguments), prog_name="yodo", obj=output)
    except SystemExit as stop:
        if stop.code == 130:
            outcome = "new report is complete" if output.finished else "earlier report is unchanged"
            complain(f"Interrupted. Any {outcome}.")
        # Typer itself exits with 1 after an EOFError, and when it cannot write its help.
        if isinstance(stop.__context__, typer.Abort):
            return report_internal_error(stop.__context__.__cause__ or stop.__context__)
        if isinstance(stop.__context__, BrokenPipeError):
            return YodoError.exit_code
        return stop.code if isinstance(stop.code, int) else 0
    except YodoError as error:
        complain(str(error))
        return error.exit_code
    except MemoryError:
        complain("The machine ran out of memory. Set --memory-limit to what it really has.")
        return ResourceError.exit_code
    except OSError as error:
        complain(f"{error.filename or 'Output'}: {error.strerror or error}")
        return YodoError.exit_code
    except Exception as error:
        return report_internal_error(error)
    return 0
