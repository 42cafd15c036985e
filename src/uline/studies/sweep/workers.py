"""Who does a sweep's work: processes of its own, a Dask cluster, or the caller's executor."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import connection
from typing import Any

from uline.errors import InputError
from uline.runtime.threads import cores

CONNECT_SECONDS = 10
_UNKNOWN_WIDTH = 32  # assumed of an executor that does not tell
# A pool waits on a handle for each worker and two more. It takes 61 workers, but some Pythons then refuse the 63rd.
_MOST_ON_WINDOWS = 60
_DASK_LOGS = ("distributed.client", "distributed.core", "distributed.batched", "tornado.application", "asyncio")


class Workers:
    """An executor that belongs to the caller."""

    cancels = True  # whether tasks that are no longer wanted must be cancelled one by one

    def __init__(self, executor: Executor, width: int | None) -> None:
        self._executor, self._width = executor, width

    def width(self) -> int:
        """How many tasks can run at once."""
        return self._width or getattr(self._executor, "_max_workers", _UNKNOWN_WIDTH)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start a task."""
        return self._executor.submit(function, *arguments)

    def survives(self, error: BaseException) -> bool:
        """Whether `error` means that a worker died, and that others can carry on."""
        return type(error).__name__ == "KilledWorker"  # Dask's, which need not be installed

    def loss(self, error: BaseException | None = None) -> str | None:
        """A sentence on why no task will be done any more, if that is known, or follows from this `error`."""
        return None


class _Cluster(Workers):
    """A Dask cluster, which workers may join and leave."""

    def __init__(self, client: Any, width: int | None) -> None:
        super().__init__(client.get_executor(pure=False), width)
        self._client, self._threads, self._ask_again = client, 1, 0.0
        self._address = getattr(client.scheduler, "address", None)  # which a closed client forgets
        self._is_cut_off = False

    def width(self) -> int:
        if not self._width and time.monotonic() > self._ask_again:
            self._threads, self._ask_again = max(1, sum(self._client.nthreads().values())), time.monotonic() + 5
        return self._width or self._threads

    def loss(self, error: BaseException | None = None) -> str | None:
        # A client has several connections, and its status tells only of one. Another may break first.
        self._is_cut_off |= type(error).__name__ == "CommClosedError"
        if self._client.status == "running" and not self._is_cut_off:
            return None
        return f"The connection to the Dask scheduler at {self._address} was lost. Check that it is running."


class _Processes(Workers):
    """Processes that are replaced when one dies, and that end with the sweep, however it ends."""

    cancels = False

    def __init__(self, width: int) -> None:
        # A forked worker starts at once, with every kernel that is already loaded.
        self._context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._stop_signal, self._stop = self._context.Pipe(duplex=False)
        self._width = width
        self._executor = self._start()

    def _start(self) -> Executor:
        return ProcessPoolExecutor(self._width, self._context, _serve_until, (self._stop_signal,))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        with warnings.catch_warnings():  # the workers use none of the locks of the parent's display threads
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            try:
                return self._executor.submit(function, *arguments)
            except BrokenExecutor:
                self._executor.shutdown()
                self._executor = self._start()
                return self._executor.submit(function, *arguments)

    def survives(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor)

    def close(self, *, at_once: bool) -> None:
        if at_once:
            self._stop.send_bytes(b"")
        self._executor.shutdown()
        self._stop.close()
        self._stop_signal.close()


def _serve_until(stop_signal: Any) -> None:
    """Leave Ctrl-C to the parent, and exit as soon as it says so or is gone, even in the middle of a solve."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent: Any = multiprocessing.parent_process()

    def watch() -> None:
        connection.wait([stop_signal, parent.sentinel])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def hired(executor: Any, scheduler: str | None, jobs: int | None) -> Iterator[Workers | None]:
    """The workers for one sweep, or None where this process does the work itself."""
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs must be a whole number from 1, not {jobs!r}. Leave it out to use every core.")
    if executor is not None and scheduler is not None:
        raise InputError("Give an executor or a scheduler, not both.")
    if scheduler is not None:
        with _connected(scheduler, jobs) as cluster:
            yield cluster
    elif hasattr(executor, "get_executor"):
        yield _Cluster(executor, jobs)
    elif executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}.")
        yield Workers(executor, jobs)
    elif (width := _processes_for(jobs)) == 1 or multiprocessing.current_process().daemon:
        yield None
    else:
        processes, finished = _Processes(width), False
        try:
            yield processes
            finished = True
        finally:
            processes.close(at_once=not finished)


def _processes_for(jobs: int | None) -> int:
    """One to a core at most. Two may be asked for anywhere, so that a line that kills its worker fails alone."""
    width = min(jobs or cores(), max(cores(), 2))
    return min(width, _MOST_ON_WINDOWS) if sys.platform == "win32" else width


@contextmanager
def _connected(address: str, jobs: int | None) -> Iterator[_Cluster]:
    """A client of our own. What Dask would log while it has no scheduler, with tracebacks, we say in one line."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install uline with its cluster extra, `.[cluster]`.") from None
    cluster = None

    def is_connected(record: logging.LogRecord) -> bool:
        """A result that breaks off on its way is only logged by the event loop, so that is where we learn of it."""
        uncaught = record.exc_info[1] if record.exc_info and record.name == "tornado.application" else None
        return cluster is not None and not cluster.loss(uncaught)

    with ExitStack() as stack:
        for logger in map(logging.getLogger, _DASK_LOGS):
            logger.addFilter(is_connected)
            stack.callback(logger.removeFilter, is_connected)
        try:
            if not address.strip():
                raise ValueError("the address is empty")
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # of many kinds, where the address is malformed or something else answers
            raise InputError(
                f"No Dask scheduler answers at {address!r}: {error}. Give the address that `dask scheduler` prints."
            ) from None
        with client:
            cluster = _Cluster(client, jobs)
            yield cluster
