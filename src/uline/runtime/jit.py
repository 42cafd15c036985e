"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, get_args, get_origin

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from uline.runtime.interrupts import uninterrupted
from uline.runtime.kernel_cache import KernelCache
from uline.runtime.progress import report


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with Numba, without the GIL, and cached on disk wherever a cache can be written.

    Use as ``@kernel`` or ``@kernel(fastmath=...)``. Numba's own ``parallel`` is never used, since none of its
    built-in thread pools is safe both across ``fork`` and from several threads: see `threads.run_all`.
    A kernel that returns a tuple must say so in its annotation.
    """
    if function is None:
        return lambda later: kernel(later, **options)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # a read-only install with no writable home, or one without sources
        compiled._cache = KernelCache(function, options)  # where ``cache=True`` puts Numba's own
    if isinstance(compiled, CPUDispatcher) and _holds_arrays(function.__annotations__.get("return")):
        compiled.__class__ = _Uninterrupted
    return compiled


def _holds_arrays(result: Any) -> bool:
    """Whether this type is a named tuple, or a tuple of more than numbers."""
    return hasattr(result, "_fields") or (get_origin(result) is tuple and not {*get_args(result)} <= {int, float, bool})


class _Uninterrupted(CPUDispatcher):
    """A kernel that hands Python a tuple of arrays.

    Numba runs Python code to make each part, and so a Ctrl-C that came during the kernel is raised there. It goes on
    to build the tuple all the same, which ends in a `SystemError`, or in a crash if the tuple is a named one.
    """

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return uninterrupted(super().__call__, *arguments, **named)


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
