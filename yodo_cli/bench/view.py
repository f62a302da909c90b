"""The terminal view of a benchmark."""

import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from yodo_cli.engine.budget import format_size
from yodo_cli.report.columns import Row
from yodo_cli.text import counted
from yodo_cli.views.blocks import Block, Paragraph, note
from yodo_cli.views.document import Table

BenchResult = Mapping[str, Any]
"""A run's figures, as `--json` prints them."""
_FigureColumn = tuple[str, Callable[[Row], str]]
_PHASES = ("read", "plan", "compile", "run", "write")
_COLD_AND_WARM = note(
    "Cold and warm: the whole command over the floor, with an empty and a full compile cache. "
    "Memory: the cold command's peak."
)


def bench_blocks(result: BenchResult, figures: Iterable[Block]) -> Iterator[Block]:
    """Put a suite's `figures` between the machine and the floor."""
    machine = result["machine"]
    yield Paragraph(
        f"yodo {result['version']} on {machine['system']} with "
        f"{counted(machine['cores'], 'core')}, Python {machine['python']}, JAX {machine['jax']}.",
    )
    yield from figures
    if result["workloads"][0]["pyagrum_status"] == "not installed":
        yield note("Install the bench extra to compare with pyAgrum.")
    else:
        yield note("pyAgrum runs on one thread and on two, and its better time counts.")
    yield note(f"The floor is {_duration(result['floor'])}: importing JAX, Arrow, rich and Typer.")


def one_query(result: BenchResult) -> Iterator[Block]:
    records = result["workloads"]
    yield from _methods(records, result["findings"])
    columns = [*((phase.title(), _time(phase)) for phase in _PHASES), *_whole_command(result)]
    yield _table("Where the time goes, and the whole command", records, columns)
    yield _COLD_AND_WARM


def scale(result: BenchResult) -> Iterator[Block]:
    yield from one_query(result)
    small, large = result["workloads"][0], result["workloads"][-1]
    yield Paragraph(
        f"In process, {large['nodes']:,} nodes take {large['autodiff'] / small['autodiff']:.1f} "
        f"times as long as {small['nodes']:,}."
    )


def case_files(result: BenchResult) -> Iterator[Block]:
    columns = [
        ("Time", _time("command_warm")),
        ("Over\nfloor", _over_floor("command_warm", result["floor"])),
        ("Cases a\nsecond", lambda record: f"{record['cases'] / record['command_warm']:,.0f}"),
        ("Memory", _memory),
        ("pyAgrum*", _pyagrum_time("pyagrum_extrapolated")),
        ("Ratio", _ratio("command_warm", "pyagrum_extrapolated")),
    ]
    title = "The whole command on sampled cases, with a warm cache"
    yield _table(title, result["workloads"], columns)
    yield note(
        "* Extrapolated: every posterior, and no derivative, was timed on the file's first few "
        "cases. Ratio: yodo's time over pyAgrum's."
    )


def influence(result: BenchResult) -> Iterator[Block]:
    records = result["workloads"]
    yield from _against_pyagrum(records, "Against one LazyPropagation for each target state")
    columns = [("Nodes", _count("nodes")), ("Target\nstates", _count("states"))]
    yield _table("The whole influence command", records, columns + _whole_command(result))
    yield _COLD_AND_WARM


def uncertainty(result: BenchResult) -> Iterator[Block]:
    columns = [
        ("Samples", _count("samples")),
        ("Indices", _count("indices")),
        ("Time", _time("command_cold")),
        ("Over floor", _over_floor("command_cold", result["floor"])),
        ("Usual\nscheme*", _pyagrum_time("usual_scheme_extrapolated")),
        ("Speed-up", _count("speedup")),
    ]
    title = "The whole uncertainty command, with an empty compile cache"
    yield _table(title, result["workloads"], columns)
    yield note(
        "* Extrapolated: one inference of the target by pyAgrum, times one for each sample and "
        "each row or table that has an effect."
    )


def _methods(records: Sequence[Row], findings: str) -> Iterator[Block]:
    columns: list[_FigureColumn] = [
        ("Nodes", _count("nodes")),
        ("Arcs", _count("arcs")),
        ("Params", _count("parameters")),
        ("Width", _count("width")),
        ("Finite\ndiffs*", _time("finite_differences")),
        ("Auto-\ndiff", _time("autodiff")),
        ("Top-20\npairs", _time("top_pairs")),
        ("Speed-up", _count("speedup")),
    ]
    evidence = "one finding" if findings == "one" else "every leaf observed"
    yield _table(f"Every parameter's sensitivity, with {evidence}", records, columns)
    yield Paragraph(
        "* Extrapolated: pgmpy's inference was timed on a sample of parameters. Autodiff: "
        "planning and every measure of every parameter, in a warm process.",
        "dim",
    )
    checked = [record for record in records if record["parameters_checked"]]
    if checked and not any(record["mismatches"] for record in records):
        total = counted(sum(record["parameters_checked"] for record in checked), "derivative")
        error = max(record["derivative_error"] for record in checked)
        yield Paragraph(f"Finite differences confirm all {total} sampled, to {error:.0e}.")
    if len(checked) < len(records):
        names = ", ".join(record["name"] for record in records if record not in checked)
        yield Paragraph(f"Not checked, since pgmpy does not fit the memory limit: {names}.")
    yield from _against_pyagrum(records, "Against one LazyPropagation, which gives posteriors only")


def _against_pyagrum(records: Sequence[Row], title: str) -> Iterator[Block]:
    if records[0]["pyagrum_status"] == "not installed":
        return
    columns = [
        ("pyAgrum", _pyagrum_time("pyagrum")),
        ("Autodiff", _time("autodiff")),
        ("Ratio", _ratio("autodiff", "pyagrum")),
    ]
    yield _table(title, records, columns)
    ratios = [record["autodiff"] / record["pyagrum"] for record in records if record["pyagrum"]]
    if ratios:
        yield Paragraph(
            f"yodo takes {statistics.geometric_mean(ratios):.2f} times as long as pyAgrum, as a "
            f"geometric mean over the {counted(len(ratios), 'network')} that pyAgrum finished.",
        )


def _whole_command(result: BenchResult) -> list[_FigureColumn]:
    return [
        ("Cold", _over_floor("command_cold", result["floor"])),
        ("Warm", _over_floor("command_warm", result["floor"])),
        ("Memory", _memory),
    ]


def _table(title: str, records: Sequence[Row], columns: list[_FigureColumn]) -> Table:
    rows = [[record["name"], *(cell(record) for _, cell in columns)] for record in records]
    return Table(title, [("Network", "text"), *((name, "number") for name, _ in columns)], rows)


def _count(key: str) -> Callable[[Row], str]:
    return lambda record: "-" if record[key] is None else f"{record[key]:,.0f}"


def _time(key: str) -> Callable[[Row], str]:
    return lambda record: "-" if record[key] is None else _duration(record[key])


def _pyagrum_time(key: str) -> Callable[[Row], str]:
    """Show a time that is derived from pyAgrum's, or why there is none."""
    return lambda record: _duration(record[key]) if record[key] else record["pyagrum_status"]


def _ratio(yodo_key: str, pyagrum_key: str) -> Callable[[Row], str]:
    return lambda record: (
        f"{record[yodo_key] / record[pyagrum_key]:.2g}" if record[pyagrum_key] else "-"
    )


def _over_floor(key: str, floor: float) -> Callable[[Row], str]:
    return lambda record: f"{record[key] / floor:.1f}x"


def _memory(record: Row) -> str:
    return "-" if record["peak_memory"] is None else format_size(record["peak_memory"])


def _duration(seconds: float) -> str:
    unit, number = "ms", seconds / 1e-3
    for name, length in (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= length:
            unit, number = name, seconds / length
            break
    decimals = 0 if number >= 9.95 else 1
    return f"{number:.{decimals}f} {unit}"
