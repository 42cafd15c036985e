"""Ctrl-C during a kernel comes out as a `KeyboardInterrupt`, whatever the kernel returns."""

import os
import subprocess
import sys

import pytest

INTERRUPTED = """
import signal, threading
from typing import NamedTuple
import numpy as np
from uline.runtime.jit import kernel

class Named(NamedTuple):
    first: np.ndarray
    second: float

@kernel
def spin(steps):
    value = 0.0
    for _ in range(steps):
        value = np.sin(value) + 1
    return value

@kernel
def named(steps) -> Named:
    return Named(np.zeros(2), spin(steps))

@kernel
def plain(steps) -> tuple[np.ndarray, float]:
    return np.zeros(2), spin(steps)

@kernel
def array(steps) -> np.ndarray:
    return np.full(2, spin(steps))

signal.signal(signal.SIGINT, signal.default_int_handler)
for compiled in (named, plain, array):
    compiled(1)
    try:
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
        while True:
            compiled(5_000_000)
    except KeyboardInterrupt:
        print(compiled.__name__)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_is_neither_a_crash_nor_another_error():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.split()) == (0, ["named", "plain", "array"]), done.stderr
