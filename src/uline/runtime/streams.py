"""Standard output and error as a command has them: no control character passes, and a failed write is no traceback."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from uline.errors import InputError, visible

CLOSED_PIPE = 141  # what a shell shows for a program that SIGPIPE ended


class _Messages(io.TextIOBase):
    """Standard error. What cannot be said is dropped, since the answer may still have somewhere to go.

    It has no `buffer`, through which Click would write past it.
    """

    def __init__(self, stream: Any) -> None:
        self.stream = stream  # None if the process was started with it closed

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self.stream, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        return self.stream is not None and self.stream.isatty()

    def write(self, text: str) -> int:
        shown = visible(text, but="\n")
        try:
            if self.stream is not None:
                self.stream.write(shown)
                if shown.endswith("\n"):  # so that a failure shows where it can still be told
                    self.stream.flush()
            elif text:
                raise OSError(errno.EBADF, "it is closed")
        except OSError as error:
            self._fail(error)
        return len(text)

    def _fail(self, error: OSError) -> None:
        pass


class _Results(_Messages):
    """Standard output. If the answer cannot be given, the command ends."""

    def _fail(self, error: OSError) -> None:
        if isinstance(error, BrokenPipeError) or (os.name == "nt" and error.errno == errno.EINVAL):
            raise SystemExit(CLOSED_PIPE) from None  # Click would turn the error itself into the status 1
        raise InputError(f"standard output cannot be written: {error.strerror or error}.") from None


@contextmanager
def guarded() -> Iterator[None]:
    """Within this block, all that is printed goes through the guards."""
    with redirect_stdout(_Results(sys.stdout)), redirect_stderr(_Messages(sys.stderr)):
        yield


def unguarded(stream: Any) -> Any:
    """The stream behind a guard, for a display that moves the cursor."""
    return stream.stream if isinstance(stream, _Messages) else stream
