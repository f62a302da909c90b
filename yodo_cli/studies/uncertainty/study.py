"""The study behind `uncertainty`: sample the CPTs for each query, and write the estimates."""

from collections.abc import Iterable, Iterator
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from yodo_cli.analysis.ranking import rank_order
from yodo_cli.engine.reduction import reduce_query
from yodo_cli.errors import QueryError
from yodo_cli.inputs.batch import Batch
from yodo_cli.inputs.series import Series
from yodo_cli.model.arrays import Bools
from yodo_cli.model.query import query_tables
from yodo_cli.options import Monitor, Options
from yodo_cli.parsing.selection import Selection, select
from yodo_cli.report import registry
from yodo_cli.report.cells import cpt_row_label
from yodo_cli.report.pieces import Write
from yodo_cli.report.stored import Report
from yodo_cli.spelling import option
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.chunks import Chunk, Columns, Job
from yodo_cli.studies.study import Study
from yodo_cli.studies.uncertainty.checks import sample_checks
from yodo_cli.studies.uncertainty.job import REASONS, UncertaintyJob
from yodo_cli.studies.uncertainty.sampling import Design, Sampler, Sampling
from yodo_cli.studies.uncertainty.sizes import NetworkRows, sample_sizes
from yodo_cli.studies.uncertainty.strategy import uncertain_batches as uncertain_batches
from yodo_cli.studies.uncertainty.tables import SobolRows
from yodo_cli.studies.verify.claims import Check, answer_check

_LEAST_SAMPLES = 16


class Uncertainty(Study):
    """The spread of each query's answer, and the Sobol indices of every row and table."""

    part = registry.UNCERTAINTY
    reasons = REASONS
    activity = "Sampling"
    verified_noun = "resampled network"

    def __init__(self, batch: Batch, options: Options) -> None:
        _check(options)
        super().__init__(batch, options)
        network = batch.network
        rows = NetworkRows.of(network)
        selected = np.isin(
            rows.first, select(network, Selection.of(options.only, options.skip, False))
        )
        needed = np.any([self._reached(answers.series) for answers in self.answers.series], axis=0)
        needed &= selected & rows.uncertain
        sizes = sample_sizes(rows, options, selected, needed, self.notices.append)
        self._design = Design(
            network,
            sizes,
            samples=int(options.samples),
            seed=int(options.seed),
            level=float(options.level),
            resources=self.resources,
        )
        self._layout = SobolRows(rows, selected, sizes)

    @classmethod
    def batches(cls, options: Options, monitor: Monitor) -> list[Batch]:
        return uncertain_batches(options, monitor)

    def job(self, cases: Chunk) -> Job:
        return UncertaintyJob(cases.cases, self._design, self._layout, self.gates)

    def columns(self, table: str, answers: Answers, rows: Columns) -> dict[str, pa.Array]:
        columns = super().columns(table, answers, rows)
        return columns | self._layout.keys(rows["position"]) if table == "sobol" else columns

    def finish(self, write: Write) -> None:
        """Write the intervals, in the order of the cases."""
        for answers in self.planned:
            for piece in answers.pieces():
                cases = piece[answers.ok[piece]]
                results = answers.results_of(cases)
                rows = {name: results[name] for name in results if name in registry.INTERVALS.names}
                write("uncertainty", self.table("uncertainty", answers, rows, answers.ids(cases)))

    def checks(self, report: Report) -> Iterator[Check]:
        """Check the top rows and CPTs of each target's first answered query."""
        for group in self.answers.targets:
            query, answer = self.answers.query(group.first_query)
            sampler = Sampler(Sampling(self._design, query))
            groups = sampler.sampling.groups
            effects = sampler.sums(0).moments.total_effects
            top = rank_order(-effects)[: self.options.verify]
            positions = self._layout.of_groups(groups.rows, groups.nodes)[top]
            names = map(cpt_row_label, pa.table(self._layout.keys(positions)).to_pylist())
            yield answer_check(self.batch.network, query, answer)
            yield from sample_checks(
                sampler, answer["query"], dict(zip(top.tolist(), names, strict=True))
            )

    def _reached(self, series: Series) -> Bools:
        """Mark the rows of every CPT that any of these queries may depend on."""
        tables, target = query_tables(self.batch.network, series.query)
        evidence = series.query.evidence
        observed = {
            finding.node: finding.state for finding in evidence if finding.state is not None
        }
        # Evidence that varies between the cases is taken as soft, so that it blocks no path.
        soft = [*(finding.node for finding in evidence if finding.state is None), *series.nodes]
        cpts = reduce_query(tables, target, observed, soft).differentiated
        differentiated = np.zeros(len(tables.values), bool)
        differentiated[tables.entries(np.array(cpts, int))] = True
        row_id = tables.parameters.row_id[tables.copies.parameter]
        return np.bincount(row_id, differentiated[tables.copies.entry]) > 0

    def settings(self) -> dict[str, Any]:
        design = self._design
        stated = self.options.sample_size
        return super().settings() | {
            "sample_size": None if stated is None else _as_text(stated),
            "data": _data_name(self.options.data),
            "samples": design.samples,
            "seed": design.seed,
            "level": design.level,
        }


def _check(options: Options) -> None:
    samples = options.samples
    seed = options.seed
    level = options.level
    if not isinstance(samples, Integral) or samples < _LEAST_SAMPLES:
        raise QueryError(
            f"{option('samples')} must be a whole number of at least {_LEAST_SAMPLES}, not "
            f"{samples!r}."
        )
    if not isinstance(seed, Integral) or seed < 0:
        raise QueryError(f"{option('seed')} must be a whole number of at least 0, not {seed!r}.")
    if not isinstance(level, Real) or not 0 < level < 1:
        raise QueryError(
            f"{option('level')} must be above 0 and below 1, not {level!r}. 0.95 gives a 95% "
            "interval."
        )


def _data_name(data: object) -> str | None:
    """Name the training data for the manifest: by its path, if it has one."""
    if data is None:
        return None
    return str(data) if isinstance(data, str | Path) else "frame"


def _as_text(stated: object) -> str:
    """Write `sample_size` as it could be typed."""
    if hasattr(stated, "items"):
        return ", ".join(f"{name}={size}" for name, size in stated.items())
    if isinstance(stated, Iterable) and not isinstance(stated, str):
        return ", ".join(map(_as_text, stated))
    return str(stated)
