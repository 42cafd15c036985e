"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

from uline.runtime.kernel_cache import KernelCache
from uline.runtime.progress import report


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with Numba, without the GIL, and cached on disk wherever a cache can be written.

    Use as ``@kernel`` or ``@kernel(fastmath=...)``. Numba's own ``parallel`` is never used, since none of its
    built-in thread pools is safe both across ``fork`` and from several threads: see `threads.run_all`.
    """
    if function is None:
        return lambda later: kernel(later, **options)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # a read-only install with no writable home, or one without sources
        compiled._cache = KernelCache(function, options)  # where ``cache=True`` puts Numba's own
    return compiled


def routine(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function that only kernels call, and that makes no arrays. It is inlined, and cached with them.

    It counts no references. Those are atomic operations, which threads that share an array would queue for. The kernel
    that calls it should not either: give that ``_nrt=False``. A long one compiles sooner with ``forceinline=False``.
    """
    if function is None:
        return lambda later: routine(later, **options)
    left_out: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**{"error_model": "numpy", "forceinline": True, **left_out, **options})(function)


class _Announcer(event.Listener):
    """Says why the first run is slow."""

    def on_start(self, happening: event.Event) -> None:
        report("compiling, which happens on the first run only")

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
