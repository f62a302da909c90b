"""Propagation by pyAgrum, in a process of its own that is stopped at a time or memory cap.

Run as a module, it reads a pickled job on standard input, and prints a line of JSON for each number
of threads.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import IO, Any

import psutil

from yodo_cli.bench.commands import fastest, python
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.tables import Tables, tables_of

_THREADS = (2, 1)
"""Two threads are tried first, since they are faster on the networks that may run out of time."""


def propagate(
    network: Network,
    query: Query,
    seconds: float,
    memory: int,
    target_only: bool = False,
    more_queries: Sequence[Query] = (),
) -> dict[str, Any]:
    """Time the inference of every posterior, on one thread and on two, and keep the faster run.

    Each run is stopped after `seconds`, or at `memory` bytes. The result has a `status`, which is
    `ok` or the reason for the failure. With `ok` come `seconds`, `threads` and the target's
    `posterior`. With `more_queries`, the time is the mean over all the queries.
    """
    tables = tables_of(network)
    if not find_spec("pyagrum"):
        return {"status": "not installed"}
    if not tables.sizes.all() or min(tables.cards) < 2:
        return {"status": "unsupported"}
    with tempfile.TemporaryFile() as job, tempfile.TemporaryFile() as result:
        pickle.dump((tables, [query, *more_queries], target_only), job)
        job.seek(0)
        command = python(["-m", __name__])
        with subprocess.Popen(
            command, stdin=job, stdout=result, stderr=subprocess.DEVNULL
        ) as child:
            try:
                status = _watch(child, result, seconds, memory)
            finally:
                child.kill()
        result.seek(0)
        runs = [json.loads(line) for line in result if line.endswith(b"}\n")]
    if not runs:
        return {"status": status}
    return {"status": "ok", **min(runs, key=lambda run: run["seconds"])}


def _watch(child: "subprocess.Popen[bytes]", result: IO[bytes], seconds: float, memory: int) -> str:
    """Wait for the child, and return the status to report if it has no result.

    The time limit restarts whenever the child writes a result.
    """
    deadline = time.monotonic() + seconds
    written = 0
    while time.monotonic() < deadline:
        with suppress(subprocess.TimeoutExpired):
            child.wait(0.05)
            return "failed"
        with suppress(psutil.Error):
            if psutil.Process(child.pid).memory_info().rss > memory:
                return "over memory"
        if (size := os.fstat(result.fileno()).st_size) > written:
            deadline = time.monotonic() + seconds
            written = size
    return "over time"


def _runs(tables: Tables, queries: Sequence[Query], target_only: bool) -> Iterator[dict[str, Any]]:
    import pyagrum

    # The model is built from yodo's CPTs, since pyAgrum's readers drop or alter unknown features.
    model = pyagrum.BayesNet()
    for variable, card in enumerate(tables.cards):
        model.add(pyagrum.RangeVariable(str(variable), "", 0, card - 1))
    for variable, parents in enumerate(tables.parents):
        # In pyAgrum's CPTs, the parent that was added first changes fastest.
        for parent in reversed(parents):
            model.addArc(parent, variable)
        values = tables.values[tables.offsets[variable] : tables.offsets[variable + 1]]
        model.cpt(variable).fillWith(values.tolist())

    def infer(query: Query) -> Any:
        engine = pyagrum.LazyPropagation(model)
        engine.setNumberOfThreads(threads)
        engine.setEvidence({str(finding.node): finding.state for finding in query.evidence})
        target = query.target.nodes[0]
        if target_only:
            engine.addTarget(target)
        engine.makeInference()
        if not target_only:
            for variable in range(len(tables.cards)):
                engine.posterior(variable)
        return engine.posterior(target).tolist()

    for threads in _THREADS:
        pyagrum.setNumberOfThreads(threads)
        seconds, posteriors = fastest(lambda: list(map(infer, queries)))
        yield {"seconds": seconds / len(queries), "threads": threads, "posterior": posteriors[0]}


if __name__ == "__main__":
    for run in _runs(*pickle.load(sys.stdin.buffer)):
        sys.stdout.buffer.write(json.dumps(run).encode() + b"\n")
        sys.stdout.buffer.flush()
