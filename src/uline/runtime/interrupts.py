"""Keeping Ctrl-C out of places that cannot take an exception."""

# `signal` wraps this module, and takes 20 times as long to swap a handler: a tenth of a whole solve.
import _signal
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


def uninterrupted(work: Callable[..., T], /, *arguments: Any, **named: Any) -> T:
    """Do the work, and only then act on a Ctrl-C. Python runs a signal's handler in the main thread alone."""
    handler = _signal.getsignal(_signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return work(*arguments, **named)
    held = []
    _signal.signal(_signal.SIGINT, lambda *happening: held.append(happening))
    try:
        return work(*arguments, **named)
    finally:
        _signal.signal(_signal.SIGINT, handler)
        if held:
            handler(*held[0])
