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
from yodo_cli.options import Options, Overridden

_ChartChoice = StrEnum("_ChartChoice", get_args(types.ChartFormat))  # type: ignore[misc]
_MANY = list[str] | None
_FIELDS = {field.name: field.default for field in fields(Options)}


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
    **dict(f for own in GROUPS.values() for f in own),
}

QUERY = ("network", "target", "given", "do", "threshold", "values")
SELECTION = ("only", "skip", "skip_certain")
READING = ("normalize", "encoding", "slices", "per_slice", "share", "share_equal_rows")
RUNNING = ("device", "memory_limit")
STUDY = (
    *(*QUERY, "cases", "spec", "out", "format", "top", "html", "charts"),
    *(
        "fail_if",
        "junit",
        "markdown",
        "verify",
        *READING,
        "dry_run",
        "resume",
        "scheduler",
        *RUNNING,
    ),
)
"""What every command on the driver takes."""


def examples(*lines: str) -> str:
    """Write an epilog. The backspace tells the help formatter to leave the lines as they are."""
    return "\b\nExamples:\n" + "\n".join(f"  {line}" for line in lines)


def takes(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags, and `--json` and `--quiet`.

    The command is called with an `Options` and an `Output`, and then its own parameters. One of
    those that has an option's name declares that flag in its own way, and sets the option too.
    What is typed beats the spec, which beats the defaults.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = {p.name: p for p in list(signature(command).parameters.values())[2:]}

        def run(context: Context, json: bool, quiet: bool, **values: Any) -> None:
            output, spec = context.ensure_object(Output), values.pop("spec", None)
            output.json, output.quiet = json, quiet
            for notice in context.meta["notices"]:
                output.notice(notice)
            given = {k: v for k, v in values.items() if k in _FIELDS and v is not None}
            options = (
                _with_spec(Options(**given), spec, context, output) if spec else Options(**given)
            )
            command(options, output, **{k: getattr(options, k, values[k]) for k in own})

        parameters = [Parameter("context", Parameter.KEYWORD_ONLY, annotation=Context)]
        parameters += [each.replace(kind=Parameter.KEYWORD_ONLY) for each in own.values()]
        for name, flag in _FLAGS.items():
            if name in (*names, "json", "quiet") and name not in own:
                default = None if _FIELDS.get(name) == () else _FIELDS.get(name, False)
                parameters.append(
                    Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=flag)
                )
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        run.__doc__ = command.__doc__
        return run

    return decorate


def _with_spec(options: Options, path: Path, context: Context, output: Output) -> Options:
    """Fill in what the spec sets, for those of the command's flags that were not typed."""
    from yodo_cli.inputs.spec import load_spec

    spec, changes = load_spec(path, options.encoding), dict[str, Any]()
    for notice in spec.notices:
        output.notice(notice)
    settings = {**spec.options, "fail_if": spec.fail_if}
    for flag in context.command.params:
        source = context.get_parameter_source(name := flag.name or "")
        # One spec serves several commands, and each has orders of its own to sort by.
        fits = name != "sort" or settings.get(name) in getattr(flag.type, "choices", ())
        if name in settings and fits and not (source and source.name == "COMMANDLINE"):
            changes[name] = settings[name]
    if options.values and "values" in settings:
        changes["values"] = Overridden(settings["values"], options.values)
    if options.threshold is not None:
        spec = replace(spec, queries=tuple(replace(q, threshold=None) for q in spec.queries))
    return replace(options, spec=spec, **changes)
