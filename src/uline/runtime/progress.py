"""Long work says how far it is; whoever listens decides what to show."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from uline.errors import visible
from uline.runtime.streams import unguarded

Listener = Callable[[str, float | None], None]

_PATIENCE = 2.0  # seconds before progress is shown
_LOG_EVERY = 10.0  # seconds between lines, where standard error is not a terminal

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


def report(activity: str, done: float | None = None) -> None:
    """Say what is going on, and the share of it that is done if that is known. Cheap enough for every lap."""
    if listener := _listener.get():
        listener(activity, done)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the reports made within this block to `listener`. None silences them."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def showing_progress() -> Iterator[None]:
    """If the block takes more than two seconds, show what is going on."""
    started, finished = time.monotonic(), threading.Event()
    latest = "working"

    def listen(activity: str, done: float | None) -> None:
        nonlocal latest
        latest = activity if done is None else f"{activity}, {done:.0%}"

    def status() -> str:
        return f"{visible(latest)} ({time.monotonic() - started:.0f} s)"

    def show() -> None:
        if not finished.wait(_PATIENCE) and sys.stderr:
            with suppress(OSError):  # a full log or a lost terminal is no reason to disturb the work
                keep_showing()

    def keep_showing() -> None:
        if not sys.stderr.isatty():
            print(status(), file=sys.stderr)
            while not finished.wait(_LOG_EVERY):
                print(status(), file=sys.stderr)
            return
        from rich.console import Console
        from rich.text import Text

        with Console(file=unguarded(sys.stderr)).status(Text(status())) as spinner:
            while not finished.wait(0.2):
                spinner.update(Text(status()))

    shower = threading.Thread(target=show, daemon=True)
    shower.start()
    try:
        with listening(listen):
            yield
    finally:
        finished.set()
        shower.join()
