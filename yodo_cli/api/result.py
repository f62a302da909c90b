"""`Result`, which every study gives and `read_report` opens."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from yodo_cli.api.calling import public
from yodo_cli.errors import QueryError, ReportError
from yodo_cli.inputs.batch import Batch
from yodo_cli.model.network import Network
from yodo_cli.options import Options, Silent
from yodo_cli.report.columns import Row
from yodo_cli.report.registry import ANALYSIS, TABLES
from yodo_cli.report.stored import Report, open_parts, outdated
from yodo_cli.studies.driver import reserve_part, run_in_memory
from yodo_cli.studies.study import Study


class Result:
    """A report in memory. Each of its tables is an attribute, such as `queries` or `summary`.

    The tables are Arrow tables with the report's columns. For a single query, the columns of its
    row in `queries` are attributes too, such as `probability` and `most_likely`.
    """

    def __init__(
        self,
        parts: Mapping[str, Report],
        network: Network | None = None,
        options: Options | None = None,
    ) -> None:
        self._parts = dict(parts)
        self._network = network
        self._options = options or Options()
        self._first = next(iter(parts.values()))
        stems = {
            TABLES[part, table].stem: (part, table)
            for part, report in parts.items()
            for table in report.sources
        }
        self._tables = stems | {name: (self._first.part, name) for name in self._first.sources}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._tables:
            part, table = self._tables[name]
            setattr(self, name, self._parts[part].table(table))
            return getattr(self, name)
        if name in ("probability", "expected_value", "most_likely", "log10_evidence"):
            return self._only_query(name)[name]
        raise AttributeError(
            f"This result has no {name}. Its tables are {', '.join(self._tables)}."
        )

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables]

    def _only_query(self, wanted: str) -> Row:
        if len(self.queries) != 1:
            raise AttributeError(f"This result has several queries. Read {wanted} from its tables.")
        return self.queries.to_pylist()[0]

    @property
    def posterior(self) -> dict[str, float]:
        """The probability of every state of a single query's target."""
        self._only_query("posteriors")
        return {row["state"]: row["probability"] for row in self.posteriors.to_pylist()}

    @property
    def notices(self) -> tuple[str, ...]:
        """Whatever was left out of any input, or adjusted."""
        stored = (
            text for part in self._parts.values() for text in part.manifest.get("notices", ())
        )
        return tuple(dict.fromkeys([*stored, *outdated(self._parts).values()]))

    @public
    def top_pairs(self, k: int = 20, *, size: int = 2, exact: bool = False) -> pa.Table:
        """Rank each query's `k` groups of `size` parameters, from different rows, by sv_max.

        With `exact`, each pair also gets its two-way function, which takes more inference.
        """
        from yodo_cli.studies.pairs.study import ranked_groups

        if ANALYSIS not in self._parts:
            raise ReportError("This result holds no analysis of parameters. Call analyze.")
        groups, caveat = ranked_groups(
            self._parts[ANALYSIS], k, size, exact, self._network, self._options
        )
        if caveat:
            raise QueryError(caveat)
        return groups

    @public
    def save(self, out: str | os.PathLike[str] = "yodo-report", *, format: str = "parquet") -> None:
        """Write the report directory, as the commands do."""
        # The order of writing is what tells a reader which part is the newest.
        for report in sorted(self._parts.values(), key=lambda report: report.place):
            with reserve_part(out, report.part, list(report.sources), format) as part:
                for table in report.sources:
                    part.write(table, report.pieces(table))
                options = report.manifest["options"] | {"format": format}
                part.publish(report.manifest | {"options": options})

    def __repr__(self) -> str:
        from yodo_cli.views.notebook import headline

        return f"<Result: {headline(self.queries)}; tables: {', '.join(self._tables)}>"

    def _repr_html_(self) -> str:
        from yodo_cli.views.notebook import report_html

        return report_html(self._first, list(self._tables), self.notices)


def run_study(study_type: type[Study], options: Options, batch: Batch | None = None) -> Result:
    """Run a study in memory, through the driver that the commands use."""
    if batch is None:
        [batch] = study_type.batches(options, Silent())
    run = run_in_memory(study_type, batch, options, Silent())
    return Result({study_type.part: run.report}, batch.network, options)


@public
def read_report(directory: str | os.PathLike[str] = "yodo-report") -> Result:
    """Read a stored report into memory, whichever release of yodo wrote it.

    >>> import tempfile, yodo_cli
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     yodo_cli.analyze("sample_networks/flood_risk.bif", "RISK=high").save(folder)
    ...     read_report(folder).parameters.num_rows
    130
    """

    def in_memory(table: pa.Table, schema: pa.Schema) -> Iterator[pa.Table]:
        yield table.select(schema.names)

    with open_parts(directory) as parts:
        for name, part in parts.items():
            sources = {table: partial(in_memory, part.table(table)) for table in part.sources}
            parts[name] = replace(part, sources=sources, files=())
    return Result(parts)
