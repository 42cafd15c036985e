"""The key under which a row is stored: a hash of everything that its figures depend on."""

import hashlib
import inspect
import json
import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import cloudpickle

from uline.files.line_file import described
from uline.files.sweeps.study import Base
from uline.model import Line
from uline.studies.sweep.rows import Question


def key_maker(question: Question, releases: Iterable[str]) -> Callable[[Any], dict[str, str]]:
    """A function from a case's source to its key in each release. Rows are stored under these, so they never change."""
    base = [question.build.is_family, question.build.table] if isinstance(question.build, Base) else None
    extras = [[name, _fingerprint(function)] for name, function in question.extra.items()]
    settings = [question.figures, question.method, question.tol, question.seed, question.takt]
    asked = {release: _digest(_text([release, settings, base, extras])).encode() for release in releases}

    def keys_of(source: Any) -> dict[str, str]:
        case = _text(described(source) if isinstance(source, Line) else source)
        return {release: _digest(digest + case) for release, digest in asked.items()}

    return keys_of


def _fingerprint(function: Any) -> str:
    """It changes with the function's code, the values that it closes over, and the text of its module."""
    try:
        content = cloudpickle.dumps(function)
    except Exception:  # nothing shows that it is the same function as before, so it never is
        return secrets.token_hex()
    function = getattr(function, "func", function)  # a functools.partial
    if getattr(function, "__module__", None) != "__main__":  # then cloudpickle holds little more than its name
        with suppress(OSError, TypeError):
            content += inspect.getsource(inspect.getmodule(function) or function).encode()
    return _digest(content)


def _text(value: Any) -> bytes:
    return json.dumps(value, default=str).encode()


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=16).hexdigest()
