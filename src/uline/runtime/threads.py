"""Running GIL-free work on several cores, safely after ``fork`` and from any thread."""

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, TypeVar

from uline.runtime import cgroups

T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


class _Shared:
    """The process's pool and its hold on BLAS. A forked child inherits no threads, so it starts afresh."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(max(os.cpu_count() or 1, 2), thread_name_prefix="uline")
        self.lock = threading.Lock()
        self.blas_holders = 0
        self.blas_limit = ExitStack()


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: globals().update(_shared=_Shared()))


def cores() -> int:
    """How many threads a solver may use now."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _limit.get() or math.ceil(min(usable, cgroups.processor_quota()))


@contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    """Within this block `cores` is `threads`. None changes nothing."""
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def run_all(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """The tasks' results in order, computed on up to `cores` threads. Tasks must not wait for each other."""
    count = min(cores(), len(tasks))
    if count <= 1:
        return [task() for task in tasks]

    results: dict[int, T] = {}
    waiting = deque(range(count, len(tasks)))

    def share(index: int) -> None:
        """One task, and then whichever is next, so that a core that is slowed by other work takes fewer."""
        with limited_to(1):
            while True:
                results[index] = tasks[index]()
                try:
                    index = waiting.popleft()
                except IndexError:
                    return

    others = [_shared.pool.submit(share, first) for first in range(1, count)]
    try:
        share(0)
    finally:
        waiting.clear()  # of use after an error or Ctrl-C
        wait(others)
    for other in others:
        other.result()
    return [results[index] for index in range(len(tasks))]


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Those with thread pools. Finding them takes a millisecond, and only a change of the `modules` can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS on one thread: quicker on small matrices, and the same bits whatever the number of cores."""
    shared = _shared
    with shared.lock:
        if not shared.blas_holders:
            shared.blas_limit.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
        shared.blas_holders += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.blas_holders -= 1
            if not shared.blas_holders:
                shared.blas_limit.close()
