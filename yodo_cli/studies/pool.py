"""Where chunks of work run: on threads of this process, unless a scheduler is named."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
Work = TypeVar("Work")
Task = Callable[[Any], Any]
"""Runs one chunk. For a cluster, it and the chunks get pickled."""


class Pool(Protocol):
    def ahead(self, threads: int) -> int:
        """Say how many chunks to start before waiting for the first."""

    def start(self, task: Task, chunk: Any, threads: int) -> Callable[[], Any]:
        """Start a chunk, and give a function that waits for its result."""


class _Threads:
    """NumPy and XLA release the interpreter lock, so threads use every core."""

    def __init__(self) -> None:
        self._task: Task | None = None
        self._executor: ThreadPoolExecutor | None = None

    def ahead(self, threads: int) -> int:
        return 2 * threads if threads > 1 else 1

    def start(self, task: Task, chunk: Any, threads: int) -> Callable[[], Any]:
        if threads == 1:
            return partial(task, chunk)
        # Each task has its own number of threads.
        if self._executor is None or self._task is not task:
            self.close()
            self._task = task
            self._executor = ThreadPoolExecutor(threads, "yodo-chunk")
        return self._executor.submit(task, chunk).result

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(wait=False, cancel_futures=True)
        self._task = self._executor = None


@contextmanager
def open_pool(scheduler: str | None, notify: Callable[[str], None]) -> Iterator[Pool]:
    if scheduler is None:
        with closing(_Threads()) as threads:
            yield threads
    else:
        from yodo_cli.studies.cluster import connect

        with connect(scheduler, notify) as cluster:
            yield cluster


def in_order(started: Iterable[Callable[[], T]], ahead: Callable[[], int]) -> Iterator[T]:
    """Keep `ahead()` items of work running, and give their results in the order of starting.

    A fixed order makes floating-point sums the same in every run.
    """
    waiting: deque[Callable[[], T]] = deque()
    for pending in started:
        waiting.append(pending)
        del pending
        while waiting and len(waiting) >= ahead():
            yield waiting.popleft()()
    while waiting:
        yield waiting.popleft()()


def map_on_threads(task: Callable[[Work], T], items: Iterable[Work], threads: int) -> Iterator[T]:
    """Run the parts of one case, such as its blocks of Monte Carlo samples, on this machine."""
    with closing(_Threads()) as pool:
        started = (pool.start(task, item, threads) for item in items)
        yield from in_order(started, partial(pool.ahead, threads))
