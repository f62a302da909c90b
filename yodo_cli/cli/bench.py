"""`yodo bench`: time yodo against other tools, and against a stored baseline."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output, complain
from yodo_cli.options import Options

EXAMPLES = flags.examples(
    "yodo bench",
    "yodo bench --suite hard",
    "yodo bench net.bif --json > baseline.json",
    "yodo bench net.bif --baseline baseline.json",
)


@flags.takes("normalize", *flags.RUNNING)
def command(
    options: Options,
    output: Output,
    networks: Annotated[
        list[Path] | None,
        Argument(
            metavar="NETWORK...",
            help="Files to run instead of the suite's networks, or names such as alarm.",
        ),
    ] = None,
    suite: Annotated[
        Literal["paper", "hard", "batch", "scale", "influence", "uncertainty"],
        Option(
            help="The paper's ten networks, the six hardest public ones, case files, "
            "generated networks of 1,000 and 10,000 nodes, or the command of that name."
        ),
    ] = "paper",
    findings: Annotated[
        Literal["one", "leaves"] | None,
        Option(
            help="What each query observes.  [default: one for paper and influence, else leaves]"
        ),
    ] = None,
    baseline: Annotated[
        Path | None,
        Option(metavar="FILE", help="The --json output of an earlier run. Exit 1 on a regression."),
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", min=0, help="Stop pyAgrum after this long on a network.")
    ] = 10,
) -> None:
    """Time yodo, and check its derivatives by finite differences.

    Runs one seeded query on each network, offline, and writes no file.
    """
    from yodo_cli.bench.baseline import read_baseline, regressions
    from yodo_cli.bench.measuring import Setup
    from yodo_cli.bench.suites import SUITES, run_suite
    from yodo_cli.bench.view import bench_blocks

    observed = "leaves" if suite == "batch" else findings or SUITES[suite].findings
    stored = read_baseline(baseline, suite, observed) if baseline else None
    setup = Setup(
        scratch=Path(),
        findings=observed,
        normalize=options.normalize,
        device=options.device,
        memory_limit=options.memory_limit,
        time_limit=time_limit,
    )
    with output.progress("Benchmarking") as progress:
        document = run_suite(suite, networks or [], setup, progress)
    regressed, not_in_baseline = regressions(stored, document) if stored else ([], [])
    document["regressions"] = regressed if stored else None
    output.result(lambda: document, bench_blocks(document, SUITES[suite].blocks(document)))
    if not_in_baseline:
        output.notice(f"The baseline has no figures for {', '.join(not_in_baseline)}.")
    mismatches = [
        f"{record['name']}: {message}"
        for record in document["workloads"]
        for message in record["mismatches"]
    ]
    for heading, messages in (
        ("A check failed.", mismatches),
        ("Slower or larger than before.", regressed),
    ):
        if messages:
            complain("\n  ".join([heading, *messages]))
    if mismatches or regressed:
        raise Exit(1)
    if stored:
        output.notice(f"No regression against {baseline}.")
