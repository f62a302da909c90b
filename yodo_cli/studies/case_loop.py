"""The loop over cases: run or load each chunk of distinct cases, and write its rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from yodo_cli.errors import ResourceError
from yodo_cli.model.arrays import Ints, starts
from yodo_cli.options import Monitor, Progress
from yodo_cli.report.columns import repeated, take
from yodo_cli.report.pieces import Write
from yodo_cli.spelling import option, with_this_spelling
from yodo_cli.studies import checkpoints
from yodo_cli.studies.answers import Answers
from yodo_cli.studies.checkpoints import Checkpoints
from yodo_cli.studies.chunks import CaseRows, Chunk, ChunkResult, Columns, pick
from yodo_cli.studies.pool import Pool, in_order, open_pool
from yodo_cli.studies.study import Study
from yodo_cli.text import counted

_PIECE_ROWS = 2**16


def run_cases(study: Study, write: Write, monitor: Monitor, directory: Path | None) -> None:
    """Answer every query of a study. With a report `directory`, finished chunks are saved there."""
    if study.batch.single:
        _run_single(study, write, monitor)
        return
    options = study.options
    done = 0
    total = sum(len(answers.distinct) for answers in study.planned)
    saved = {answers: _checkpoints(study, answers, directory) for answers in study.planned}
    if options.resume:
        monitor.notice(_resume_notice(study, saved))

    def counted_results(answers: Answers, pool: Pool, progress: Progress) -> Iterator[ChunkResult]:
        nonlocal done
        for result in _results(study, answers, pool, saved[answers]):
            done += len(result)
            yield result
            # With every row kept, a result is too large to hold while the next one is made.
            del result
            progress(done / total)

    try:
        with (
            open_pool(options.scheduler, monitor.notice) as pool,
            monitor.progress("Queries") as progress,
        ):
            for answers in study.planned:
                _collect(study, answers, counted_results(answers, pool, progress), write)
                study.release(answers)
    except (KeyboardInterrupt, ResourceError):
        if done and directory:
            monitor.notice(
                f"The finished chunks are kept. Add {option('resume')} to continue from them."
            )
        raise


def _run_single(study: Study, write: Write, monitor: Monitor) -> None:
    """Run one query directly, without a pool or checkpoints. Its tables are built on demand."""
    if study.options.scheduler is not None or study.options.resume:
        monitor.notice(
            f"{option('scheduler')} and {option('resume')} are for batches. A single query runs "
            "here, whole."
        )
    [answers] = study.planned
    with monitor.progress(study.activity) as progress:
        result = study.job_of(answers).run(answers.distinct, progress)
    _collect(study, answers, [result], write)


def _checkpoints(study: Study, answers: Answers, directory: Path | None) -> Checkpoints | None:
    if directory is None:
        return None
    inputs = [*study.fingerprint(), *study.planned[answers].fingerprint]
    inputs += [answers.series.query, answers.series.columns]
    return Checkpoints.of(directory, study.part, study.batch.network, *inputs)


def _resume_notice(study: Study, saved: Mapping[Answers, Checkpoints | None]) -> str:
    """Say how many chunks an earlier run has finished."""
    finished = [
        series_checkpoints is not None and series_checkpoints.path(chunk).exists()
        for answers, series_checkpoints in saved.items()
        for chunk in answers.distinct.split(study.planned[answers].chunk_size)
    ]
    if not any(finished):
        return "No stopped run with these inputs left anything to resume. Starting afresh."
    return f"Resuming: {sum(finished):,} of {counted(len(finished), 'chunk')} were finished."


def _results(
    study: Study, answers: Answers, pool: Pool, saved: Checkpoints | None
) -> Iterator[ChunkResult]:
    """Run each chunk of a series, or load its checkpoint, and give the results in order."""
    job = study.job_of(answers)
    task = with_this_spelling(job.run)

    def wait_and_save(pending: Callable[[], ChunkResult], path: Path | None) -> ChunkResult:
        result = pending()
        if path is not None:
            checkpoints.save(path, result)
        return result

    def load_or_run(chunk: Chunk, path: Path) -> ChunkResult:
        result = checkpoints.load(path)
        if result is None:
            result = wait_and_save(pool.start(task, chunk, job.threads), path)
        return result

    def start(chunk: Chunk) -> Callable[[], ChunkResult]:
        path = None if saved is None else saved.path(chunk)
        if study.options.resume and path is not None and path.exists():
            return partial(load_or_run, chunk, path)
        return partial(wait_and_save, pool.start(task, chunk, job.threads), path)

    chunks = answers.distinct.split(study.planned[answers].chunk_size)
    return in_order(map(start, chunks), partial(pool.ahead, job.threads))


def _collect(study: Study, answers: Answers, results: Iterable[ChunkResult], write: Write) -> None:
    """Write the rows of a series as its chunks come, and record the rest."""
    writer_type = _CaseOrderWriter if study.max_held_cases is not None else _RowWriter
    writer = writer_type(study, answers, write)
    parts = []
    totals = ChunkResult({})
    for result in results:
        parts.append(result.answers)
        totals.absorb_totals(result)
        writer.add(result)
        del result
    answers.record(parts, study.resources)
    answers.worst = totals.worst
    study.totals.absorb_totals(replace(totals, worst={}))


def _on_demand(study: Study, table: str, compute_rows: Callable[[], CaseRows]) -> pa.Table:
    """Build a table of a single query."""
    rows = compute_rows()
    [answers] = study.planned
    ids = repeated(study.answers.id_column, int(rows.counts[0]))
    return study.table(table, answers, rows.columns, ids)


class _RowWriter:
    """Gives each case the rows of its distinct case. A repeated case follows its first copy."""

    def __init__(self, study: Study, answers: Answers, write: Write) -> None:
        self._study = study
        self._answers = answers
        self._write = write
        self._done = 0
        """How many distinct cases have been added."""

    def add(self, result: ChunkResult) -> None:
        first = self._done
        self._done += len(result)
        order, bounds = self._by_distinct_case
        cases = order[bounds[first] : bounds[self._done]]
        for table, rows in result.rows.items():
            if callable(rows):
                self._write(table, partial(_on_demand, self._study, table, rows))
            else:
                self._write_rows(table, rows, cases, self._answers.distinct_index[cases] - first)

    @cached_property
    def _by_distinct_case(self) -> tuple[Ints, Ints]:
        """The cases sorted by their distinct case, and the offset of each distinct case there."""
        index = self._answers.distinct_index
        # The cases that cannot be run have the index -1, so they sort first.
        order = np.argsort(index, kind="stable")[np.count_nonzero(index < 0) :]
        return order, starts(self._answers.distinct.copies)

    def _write_rows(self, table: str, rows: CaseRows, cases: Ints, sources: Ints) -> None:
        """Write the rows of some cases in pieces. `sources` gives each case's index in `rows`."""
        first_rows = starts(rows.counts)[sources]
        offsets = starts(rows.counts[sources])
        for start in range(0, offsets[-1], _PIECE_ROWS):
            stop = min(start + _PIECE_ROWS, offsets[-1])
            # How many rows each case has in this piece.
            counts = np.diff(offsets.clip(start, stop))
            positions = np.arange(start, stop) + (first_rows - offsets[:-1]).repeat(counts)
            ids = take(self._study.answers.id_column, (self._answers.first + cases).repeat(counts))
            columns: Columns = rows.columns
            all_in_order = len(positions) == rows.counts.sum() and (np.diff(positions) == 1).all()
            if not all_in_order:
                columns = pick(columns, positions)
            self._write(table, self._study.table(table, self._answers, columns, ids))


class _CaseOrderWriter(_RowWriter):
    """Writes the cases in their own order, and holds the rows of those that will repeat."""

    def __init__(self, study: Study, answers: Answers, write: Write) -> None:
        super().__init__(study, answers, write)
        self._held: dict[str, CaseRows] = {}
        self._held_cases = np.empty(0, np.int64)
        """The distinct cases whose rows are held, in rising order."""
        self._written = 0
        """How many cases have been written."""

    def add(self, result: ChunkResult) -> None:
        answers = self._answers
        first = self._done
        self._done += len(result)
        available = np.append(self._held_cases, np.arange(first, self._done))
        # Every case before the first copy of the next distinct case can be written now.
        next_first_case = answers.distinct.queries[self._done : self._done + 1] - answers.first
        stop = int(next_first_case[0]) if len(next_first_case) else len(answers.distinct_index)
        cases = self._written + np.flatnonzero(answers.distinct_index[self._written : stop] >= 0)
        sources = np.searchsorted(available, answers.distinct_index[cases])
        order, bounds = self._by_distinct_case
        last_copy = order[bounds[available + 1] - 1]
        repeating = np.flatnonzero(last_copy >= stop)
        for table in dict.fromkeys([*self._held, *result.rows]):
            held = self._held.get(table) or CaseRows.none(len(self._held_cases))
            rows = CaseRows.join([held, result.rows_of(table)])
            self._write_rows(table, rows, cases, sources)
            self._held[table] = rows.take(repeating) if len(repeating) else CaseRows.none(0)
        self._held_cases = available[repeating]
        self._written = stop
