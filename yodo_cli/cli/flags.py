"""The flags that mean the same on every command, and how they become one `Options` value."""

from collections.abc import Callable
from dataclasses import fields, replace
from enum import StrEnum
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Argument, Context, Option

from yodo_cli import options as types
from yodo_cli.cli.output import Output
from yodo_cli.options import READING, Options, OverriddenValues

_ChartChoice = StrEnum("_ChartChoice", get_args(types.ChartFormat))  # type: ignore[misc]
_MANY = list[str] | None
_DEFAULTS = {field.name: field.default for field in fields(Options)}


def _flag(name: str, kind: Any, metavar: str | None, help: str, **more: Any) -> tuple[str, Any]:
    option = Option(f"--{name.replace('_', '-')}", metavar=metavar, help=help, **more)
    return name, Annotated[kind, option]


NETWORK = Argument(
    metavar="NETWORK", help="A BIF, XDSL, NET, XMLBIF, DSC or DNE file, gzipped or not."
)
GROUPS = {
    "What to ask": [
        _flag(
            "target",
            _MANY,
            "TARGET",
            'NODE, NODE=STATE, "NODE in {a, b}", "A=a & B=b" or "mean(NODE)".',
        ),
        _flag(
            "given",
            _MANY,
            "FINDING",
            'NODE=STATE, NODE=14.2, "NODE in {a, b}", "NODE != a" or "NODE ~ (0.8, 0.2)". '
            "Repeatable.",
        ),
        _flag("do", _MANY, "NODE=STATE", "Set a node, cut off from its parents. Repeatable."),
        _flag("threshold", float | None, "T", "Conclude which side of T the answer is on."),
        _flag("values", _MANY, "NODE=N,N,...", "The number of each state, for a mean."),
        _flag("cases", Path | None, "FILE", "A CSV, xlsx or Parquet file with one case a line."),
        _flag("spec", Path | None, "FILE", "A TOML file of queries. Flags override its options."),
    ],
    "Which parameters count": [
        _flag("only", _MANY, "NODE", "Count only this node's parameters. Repeatable."),
        _flag("skip", _MANY, "NODE", "Leave out this node's parameters. Repeatable."),
        _flag("skip_certain", bool, None, "Leave out parameters of exactly 0 or 1."),
        _flag("share", _MANY, "A,B,C", "These nodes' equal tables are one. Repeatable."),
        _flag("share_equal_rows", bool, None, "The equal rows of a table are one."),
        _flag("per_slice", bool, None, "Give each slice of a dynamic network its own parameters."),
        _flag("spread", float, "SHARE", "The swing moves each parameter by this share."),
    ],
    "Output": [
        _flag("out", Path, "DIR", "The report directory."),
        _flag("format", types.Format, None, "The format of the report's tables."),
        _flag(
            "keep",
            str | None,
            "N|all",
            "Parameters stored for each query.  [default: 20, or all for a single query]",
        ),
        _flag("top", int, "N", "Lines in the terminal table.", min=0),
        _flag("sort", types.Sort, None, "What the terminal table ranks by."),
        _flag("html", bool, None, "Also write the page that yodo report draws."),
        _flag(
            "charts",
            list[_ChartChoice] | None,
            "svg|png|pdf",
            "Write each chart as a file too, beside the page. Repeatable.",
        ),
        _flag("json", bool, None, "Print one JSON document instead of text."),
        _flag("quiet", bool, None, "Print nothing but errors, and JSON if asked for."),
    ],
    "Checks": [
        _flag(
            "fail_if",
            _MANY,
            '"COLUMN OP NUMBER"',
            "Exit with 1 if this holds for any line of any query. Repeatable.",
        ),
        _flag("junit", Path | None, "FILE", "Write the gates' verdicts as JUnit XML."),
        _flag("markdown", Path | None, "FILE", "Write the verdicts and a summary as Markdown."),
        _flag("verify", int, "N", "Recompute the top N lines with pgmpy's inference.", min=0),
    ],
    "Reading and running": [
        _flag("normalize", bool, None, "Rescale rows that do not sum to 1, and fill empty ones."),
        _flag("encoding", str | None, "NAME", "The code page of the input files, such as gbk."),
        _flag("slices", int | None, "N", "The number of slices of a dynamic network."),
        _flag("dry_run", bool, None, "Print the plan, with its work and memory, and stop."),
        _flag("resume", bool, None, "Continue a batch that was stopped, from its finished chunks."),
        _flag("scheduler", str | None, "ADDRESS", "Run a batch on this Dask cluster."),
        _flag("device", types.Device, None, "Where JAX runs the contraction."),
        _flag(
            "memory_limit",
            str | None,
            "SIZE",
            "For the whole process, such as 4G.  [default: half of what is available]",
        ),
    ],
}
"""By their headings in the help."""
_FLAGS = {
    "network": Annotated[Path | None, NETWORK],
    **{name: flag for group in GROUPS.values() for name, flag in group},
}

QUERY = ("network", "target", "given", "do", "threshold", "values")
SELECTION = ("only", "skip", "skip_certain")
RUNNING = ("device", "memory_limit")
_BATCH = ("cases", "spec", "dry_run", "resume", "scheduler")
_REPORT = ("out", "format", "top", "html", "charts")
_CHECKS = tuple(name for name, _ in GROUPS["Checks"])
STUDY = (*QUERY, *_BATCH, *_REPORT, *_CHECKS, *READING, *RUNNING)
"""The flags of every command that runs a study on the driver."""


def examples(*lines: str) -> str:
    """Write an epilog. The backspace tells the help formatter to leave the lines as they are."""
    return "\b\nExamples:\n" + "\n".join(f"  {line}" for line in lines)


def takes(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags, and `--json` and `--quiet`.

    The command is called with an `Options` and an `Output`, and then the parameters that it
    declares itself. If one of those has an option's name, it replaces the common flag and sets
    that option too. A typed flag overrides the spec, which overrides the default.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        _options, _output, *declared = signature(command).parameters.values()
        declared_names = [parameter.name for parameter in declared]

        def run(context: Context, json: bool, quiet: bool, **values: Any) -> None:
            output = context.ensure_object(Output)
            output.json = json
            output.quiet = quiet
            for notice in context.meta["notices"]:
                output.notice(notice)
            options = _options_from(values, context, output)
            arguments = {name: getattr(options, name, values[name]) for name in declared_names}
            command(options, output, **arguments)

        parameters = [Parameter("context", Parameter.KEYWORD_ONLY, annotation=Context)]
        parameters += [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in declared]
        parameters += [
            _common_parameter(name)
            for name in _FLAGS
            if name in (*names, "json", "quiet") and name not in declared_names
        ]
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        run.__doc__ = command.__doc__
        return run

    return decorate


def _common_parameter(name: str) -> Parameter:
    """Declare a common flag to Typer, with its default from `Options`."""
    # --json and --quiet are switches of the output, and have no field there.
    default = _DEFAULTS.get(name, False)
    if default == ():
        default = None
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=_FLAGS[name])


def _options_from(values: dict[str, Any], context: Context, output: Output) -> Options:
    """Build the options from the parsed flags, and from the spec if there is one."""
    given = {
        name: value for name, value in values.items() if name in _DEFAULTS and value is not None
    }
    spec_path = given.pop("spec", None)
    options = Options(**given)
    return _with_spec(options, spec_path, context, output) if spec_path else options


def _with_spec(options: Options, path: Path, context: Context, output: Output) -> Options:
    """Fill in what the spec sets, for those of the command's flags that were not typed."""
    from yodo_cli.inputs.spec import load_spec

    spec = load_spec(path, options.encoding)
    changes: dict[str, Any] = {}
    for notice in spec.notices:
        output.notice(notice)
    settings = {**spec.options, "fail_if": spec.fail_if}
    for flag in context.command.params:
        name = flag.name or ""
        source = context.get_parameter_source(name)
        typed = source is not None and source.name == "COMMANDLINE"
        # One spec serves several commands, and each accepts other values of --sort.
        fits = name != "sort" or settings.get(name) in getattr(flag.type, "choices", ())
        if name in settings and fits and not typed:
            changes[name] = settings[name]
    if options.values and "values" in settings:
        changes["values"] = OverriddenValues(settings["values"], options.values)
    if options.threshold is not None:
        spec = replace(spec, queries=tuple(replace(q, threshold=None) for q in spec.queries))
    return replace(options, spec=spec, **changes)
