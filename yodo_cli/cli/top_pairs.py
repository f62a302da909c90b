"""`yodo top-pairs`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from yodo_cli.cli import flags
from yodo_cli.cli.output import Output
from yodo_cli.errors import QueryError, ReportError
from yodo_cli.options import READING, Options

if TYPE_CHECKING:
    from yodo_cli.model.network import Network
    from yodo_cli.report.stored import Report

EXAMPLES = flags.examples(
    "yodo top-pairs --k 20",
    "yodo top-pairs net.bif --target RISK=high --given FLOOD=high --k 5 --size 3",
    "yodo top-pairs --k 5 --exact --json",
)


@flags.takes(*flags.QUERY, *flags.SELECTION, *READING, *flags.RUNNING)
def command(
    options: Options,
    output: Output,
    k: Annotated[int, Option("--k", metavar="K", min=1, help="How many to list.")] = 20,
    source: Annotated[
        Path | None,
        Option("--from", metavar="DIR", help="The report to rank.  [default: yodo-report]"),
    ] = None,
    size: Annotated[int, Option(metavar="N", min=2, help="Parameters in each group.")] = 2,
    exact: Annotated[
        bool,
        Option("--exact", help="Add each pair's two-way function, by inference on the network."),
    ] = False,
    given_spread: Annotated[
        float | None,
        Option(
            "--spread",
            help="With --exact, both move by this share.  [default: the report's, or 0.1]",
        ),
    ] = None,
    query: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Rank only this query of the report. Repeatable."),
    ] = None,
) -> None:
    """Rank the pairs of parameters that move the answer most.

    Without a network it ranks the last report, which needs no inference unless you pass --exact.
    It writes nothing.
    """
    import pyarrow as pa

    from yodo_cli.studies.pairs.study import check_size, chosen_queries, ranked_groups
    from yodo_cli.views.pairs import pairs_blocks

    check_size(size, exact)
    if given_spread is not None and not exact:
        raise QueryError("--spread sets the range that --exact gives. Pass both, or neither.")
    if given_spread is not None:
        options = replace(options, spread=given_spread)
    ids = query or []
    query_tables, group_tables = [], []
    for report, network in _reports(options, source, exact, ids, output):
        query_tables.append(chosen_queries(report, ids))
        spread = given_spread or report.options["spread"]
        ranked, caveat = ranked_groups(
            report, k, size, exact, network, options, monitor=output, spread=spread, ids=ids
        )
        group_tables.append(ranked)
    if caveat:
        output.notice(caveat)
    groups = pa.concat_tables(group_tables)
    blocks = pairs_blocks(
        pa.concat_tables(query_tables),
        groups,
        asked=None if caveat else k,
        spread=spread if exact else None,
        in_full=bool(ids or network),
    )
    output.result(lambda: groups, blocks)


def _reports(
    options: Options, source: Path | None, exact: bool, ids: list[str], output: Output
) -> Iterator[tuple["Report", "Network | None"]]:
    """Open the stored report, or else analyze each target in memory."""
    from yodo_cli.report.stored import open_parts, open_report, outdated

    defaults = Options()
    query_options = [
        name
        for name in (*flags.QUERY, *flags.SELECTION, *READING)
        if name not in ("network", "normalize", "encoding")
        and getattr(options, name) != getattr(defaults, name)
    ]
    # With --exact, a network next to --from says where the report's network is now.
    if options.network is None or (source and exact and not query_options):
        if query_options:
            raise QueryError(
                "A stored report keeps the query and the parameters that it was made with. "
                f"To use --{query_options[0].replace('_', '-')}, name the network too."
            )
        directory = source or options.out
        with open_report(directory) as report:
            # Opened separately, since a damaged part of another command must not stop this one.
            with suppress(ReportError), open_parts(directory) as parts:
                if notice := outdated(parts).get(report.part):
                    output.notice(notice)
            yield report, None
        return
    if source or ids:
        raise QueryError(f"Give a network or {'--from' if source else '--query'}, not both.")

    from yodo_cli.inputs.batch import batches_of
    from yodo_cli.inputs.series import InvalidQuery
    from yodo_cli.studies.oneway.study import analyze_query

    [batch] = batches_of(options, output)
    for series in batch.series:
        if isinstance(series, InvalidQuery):
            raise series.error
        yield analyze_query(batch.network, series.query, options, output).report, batch.network
