"""The life of the process: Ctrl-C, narrow encodings, and a quiet end."""

import codecs
import gc
import io
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import Any, NoReturn

from uline.runtime.writing import discard_unfinished

INTERRUPTED = 130
_GRACE = 0.6  # seconds in which an interrupted command may tidy up
_PLAIN = str.maketrans({"─": "-", "±": "+/-", "∂": "d", "Σ": "sum"})


class _Flag:
    """Unlike `threading.Event` it has no lock, on which a signal's handler could hang when a second signal comes."""

    is_set = False


def main() -> None:
    """Run the command line, and exit with its status."""
    try:
        interrupted = _watch_for_interrupt()
        gc.set_threshold(100_000)  # importing Numba makes many objects and no garbage
        codecs.register_error("uline", _spelt_plainly)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="uline")
        from uline.cli.app import app

        try:
            app(prog_name="uline")
        finally:
            if interrupted.is_set:  # Typer, or a compiler, has turned the interrupt into something else
                _leave_interrupted()
            _drop_what_was_not_written()
            gc.freeze()  # so that leaving does not search everything for cycles
    except KeyboardInterrupt:
        _leave_interrupted()


def _drop_what_was_not_written() -> None:
    """Python would try a failed write again as it leaves, complain of it, and exit with 120."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _watch_for_interrupt() -> _Flag:
    """Python acts on a signal only between bytecodes, so a thread ends a process that is deep in a kernel."""
    interrupted = _Flag()
    listener, bell = socket.socketpair()
    bell.setblocking(False)

    def watch(keep_open: socket.socket) -> None:
        while listener.recv(1) != bytes([signal.SIGINT]):
            pass
        interrupted.is_set = True
        time.sleep(_GRACE)
        _leave_interrupted()

    def interrupt(*arguments: Any) -> NoReturn:
        interrupted.is_set = True  # the command may end before that thread has had a turn
        raise KeyboardInterrupt

    def quiet_about_interrupts(unraisable: Any) -> None:
        if unraisable.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(unraisable)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    signal.set_wakeup_fd(bell.fileno())
    sys.unraisablehook = quiet_about_interrupts
    threading.Thread(target=watch, args=(bell,), daemon=True).start()
    return interrupted


def _leave_interrupted() -> NoReturn:
    discard_unfinished()
    with suppress(OSError):
        os.write(2, b"\x1b[?25h\nInterrupted.\n" if os.isatty(2) else b"Interrupted.\n")  # the spinner hides the cursor
    os._exit(INTERRUPTED)


def _spelt_plainly(error: UnicodeError) -> tuple[str, int]:
    """What stands for characters that the output's encoding lacks: a plain sign, or else an escape."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_PLAIN)
    return text.encode("ascii", "backslashreplace").decode(), error.end
