"""Running the `uline` command from a test."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache

import typer.testing

from uline.cli.app import app
from uline.files.line_file import line_to_dict

ULINE = [sys.executable, "-m", "uline"]
PATIENCE = 240  # seconds for any one process, which may have to compile its kernels
_PRCTL = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_SET_PARENT_DEATH_SIGNAL = 1

# Building the commands anew for every run would take longer than most runs.
typer.testing._get_command = cache(typer.testing._get_command)


def run(*arguments):
    """In this process, which is quick. The result has exit_code, stdout and stderr."""
    return typer.testing.CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def run_json(*arguments):
    """What a command that succeeds prints with --json."""
    done = run(*arguments, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout, parse_constant=lambda name: 1 / 0)


@contextmanager
def started(command, prepare=None, **options):
    """Any program, which is killed at the end with all that it started. `prepare` runs in the child before it.

    It heeds Ctrl-C even if the tests ignore that, as they do when a script starts them in the background.
    """

    def in_the_child():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if _PRCTL:  # for when the tests themselves are killed
            _PRCTL(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        if prepare:
            prepare()

    is_posix = os.name == "posix"
    defaults = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    defaults |= {"start_new_session": True, "preexec_fn": in_the_child} if is_posix else {}
    with subprocess.Popen(list(map(str, command)), **defaults | options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError, PermissionError):  # macOS gives the second for a group of zombies
                os.killpg(process.pid, signal.SIGKILL) if is_posix else process.kill()


def finished(command, **options):
    """Like `subprocess.run`, for a program that is `started`."""
    with started(command, **options) as process:
        printed, said = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(command, process.returncode, printed, said)


def run_process(*arguments, **options):
    """In a process of its own."""
    return finished([*ULINE, *arguments], **options)


def wait_for(condition):
    """The first true value that it gives."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def written(folder, line):
    """The path of a line file for a Line, or for a parsed line file."""
    path = folder / "cell.json"
    path.write_text(json.dumps(line if isinstance(line, dict) else line_to_dict(line)))
    return path
