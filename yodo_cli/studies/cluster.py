"""Send chunks to a Dask cluster. Everything travels through the scheduler, so no disk is shared."""

import logging
import pickle
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from yodo_cli.errors import QueryError, ResourceError, YodoError
from yodo_cli.spelling import option
from yodo_cli.version import __version__

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
_WITHOUT_WORKERS_SECONDS = 600


class Cluster:
    def __init__(self, client: Any, address: str, notify: Callable[[str], None]) -> None:
        self._client = client
        self._address = address
        self._notify = notify
        self._task: Callable[..., Any] | None = None
        self._task_future: Any = None
        """The pickled task, which is sent to the cluster once for all its chunks."""
        self._threads = 0
        self._counted_at = -float("inf")

    def ahead(self, threads: int) -> int:
        """Count the workers again every few seconds, since they come and go."""
        if time.monotonic() > self._counted_at + _POLL_SECONDS:
            with self._translating_errors():
                self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return 2 * self._threads + 2

    def start(self, task: Callable[..., Any], chunk: Any, threads: int) -> Callable[[], Any]:
        with self._translating_errors():
            if self._task is not task:
                # Scattered data is lost with its worker, but Dask recomputes a task's result.
                payload = pickle.dumps((secrets.token_hex(16), pickle.dumps(task)))
                self._task_future = self._client.submit(bytes, payload, pure=False)
                self._task = task
            future = self._client.submit(
                run_chunk, __version__, self._task_future, pickle.dumps(chunk), pure=False
            )
            return partial(self._wait, future)

    def _wait(self, future: Any) -> Any:
        idle_seconds = 0
        with self._translating_errors():
            while True:
                with suppress(TimeoutError):
                    return future.result(_POLL_SECONDS)
                idle_seconds = 0 if self._client.nthreads() else idle_seconds + _POLL_SECONDS
                if idle_seconds == _POLL_SECONDS:
                    self._notify(f"The scheduler at {self._address} has no workers. Waiting.")
                if idle_seconds > _WITHOUT_WORKERS_SECONDS:
                    raise ResourceError(f"No worker has joined {self._address}.")

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except YodoError:
            raise
        except (Exception, CancelledError) as error:
            reason = str(error).strip().partition("\n")[0][:300].rstrip(".")
            raise ResourceError(
                f"The cluster at {self._address} failed: {type(error).__name__}: {reason}. The "
                f"scheduler and every worker need yodo {__version__} and enough memory."
            ) from None


@contextmanager
def connect(address: str, notify: Callable[[str], None]) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise QueryError(
            f"{option('scheduler')} needs Dask. Install the cluster extra from yodo's folder: pip "
            'install ".[cluster]".'
        ) from None
    if not address.strip():
        # Dask would start a cluster of its own.
        raise QueryError(f"{option('scheduler')} needs an address, such as tcp://HOST:8786.")
    # Dask logs tracebacks for the failures that are reported here in a line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise QueryError(
            f"'{address}' is not a scheduler's address ({error}). Write tcp://HOST:8786."
        ) from None
    except (OSError, RuntimeError, AssertionError):
        raise ResourceError(
            f"No Dask scheduler answers at {address}. Check the address, or leave out "
            f"{option('scheduler')} to run on this machine."
        ) from None
    try:
        yield Cluster(client, address, notify)
    finally:
        with suppress(Exception):
            client.close(timeout=_POLL_SECONDS)


_lock = threading.Lock()
_runners: dict[str, Callable[[Any], Any]] = {}


def run_chunk(version: str, payload: bytes, chunk: bytes) -> Any:
    """Run a chunk on a worker, which keeps the last task's compiled program for the next."""
    if version != __version__:
        raise ResourceError(
            f"A worker has yodo {__version__}, and this machine {version}. Install the same on all."
        )
    name, task = pickle.loads(payload)
    with _lock:
        if name not in _runners:
            _runners.clear()
            _runners[name] = pickle.loads(task)
        runner = _runners[name]
    return runner(pickle.loads(chunk))
