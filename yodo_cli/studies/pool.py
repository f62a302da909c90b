"""Where chunks of work run: on threads of this process, unless a scheduler is named."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

Task = Callable[[], Callable[[Any], Any]]
"""Sets up the function that runs a chunk, once on each machine. It and the chunks get pickled."""


class Pool(Protocol):
    def ahead(self, threads: int) -> int:
        """Say how many chunks to start before waiting for the first."""

    def start(self, task: Task, chunk: Any, threads: int) -> Callable[[], Any]:
        """Start a chunk, and give a function that waits for its result."""


class _Threads:
    """NumPy and XLA release the interpreter lock, so threads use every core."""

    def __init__(self) -> None:
        self._current: tuple[Task, Callable[[Any], Any], ThreadPoolExecutor] | None = None

    def ahead(self, threads: int) -> int:
        return 2 * threads if threads > 1 else 1

    def start(self, task: Task, chunk: Any, threads: int) -> Callable[[], Any]:
        if self._current is None or self._current[0] is not task:
            self.close()
            self._current = task, task(), ThreadPoolExecutor(threads, "yodo-chunk")
        _, run, executor = self._current
        return executor.submit(run, chunk).result

    def close(self) -> None:
        if self._current:
            self._current[2].shutdown(wait=False, cancel_futures=True)
        self._current = None


@contextmanager
def open_pool(scheduler: str | None, notify: Callable[[str], None]) -> Iterator[Pool]:
    if scheduler is not None:
        from yodo_cli.studies.cluster import connect

        with connect(scheduler, notify) as cluster:
            yield cluster
        return
    threads = _Threads()
    try:
        yield threads
    finally:
        threads.close()
