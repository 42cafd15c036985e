"""The cache of compiled kernels on disk: Numba's own, made safe against damage and against stale code.

The cache only saves time. So whatever is wrong with it, the kernel is compiled anew and the run goes on. That needs
four things that Numba does not do:

- It takes a kernel as fresh while the kernel's own file is unchanged, although routines, constants and options from
  other files are compiled into it. Here the *stamp* covers the options, and every file of uline that its file imports.
- It writes the index before the code. After a full disk, or a race between processes, the index may then name the code
  of an older release, or of other argument types. Here the code is stored with its key, and sealed with a checksum.
- It lets the errors of reading and writing through.
- It hands cached code to LLVM in a callback, where an exception is lost. After Ctrl-C at that moment, LLVM has no code,
  and the process crashes. Here Ctrl-C waits until the kernel is loaded.
"""

import hashlib
import json
import pickle
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numpy
import scipy
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

from uline.runtime.interrupts import uninterrupted

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from uline([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)  # parsing would take 50 times as long
_LIBRARIES = f"{llvmlite.__version__} {numpy.__version__} {scipy.__version__}"  # Numba checks its own version


class KernelCache(FunctionCache):
    """The cache of one kernel. Raises `RuntimeError` if no folder can be written, and `OSError` without sources."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        super().__init__(function)
        spelt_out = json.dumps(options, sort_keys=True, default=sorted)  # a set's own order differs from run to run
        stamp = _stamp(Path(function.__code__.co_filename)) + spelt_out.encode()
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged pickle may raise anything
            return uninterrupted(super().load_overload, sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _SealedFiles(IndexDataCacheFile):
    """An index, and a file of code for each key: the argument types and the processor."""

    def save(self, key: Any, data: Any) -> None:
        contents = dumps((key, data))
        super().save(key, (self._seal(contents), contents))

    def load(self, key: Any) -> Any:
        if (stored := super().load(key)) is None:
            return None
        seal, contents = stored
        if seal != self._seal(contents):
            return None
        stored_key, data = pickle.loads(contents)
        return data if stored_key == key else None

    def _seal(self, contents: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + self._version.encode() + contents).digest()

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # so that the next save replaces it
            return {}


@cache
def _stamp(source: Path) -> bytes:
    """A checksum of all that may be compiled into the kernels of this file."""
    checksums = sorted(_scanned(path)[0] for path in included_files(source))
    return hashlib.sha256(b"".join([_LIBRARIES.encode(), *checksums])).digest()


def included_files(source: Path) -> set[Path]:
    """This file, and those of uline that it imports as it is loaded, directly or not."""
    found, waiting = {source}, [source]
    while waiting:
        new = _scanned(waiting.pop())[1] - found
        found |= new
        waiting.extend(new)
    return found


@cache
def _scanned(source: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's checksum, and the files that its unindented ``from uline... import ...`` statements name."""
    text = source.read_bytes()
    imported = set()
    for module, names in _IMPORT.findall(text):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        imported.add(_file_of(place))
        if place.is_dir():  # the names may be modules too
            imported.update(_file_of(place / name.decode()) for name in re.findall(rb"\w+", names))
    return hashlib.sha256(text).digest(), frozenset(path for path in imported if path.is_file())


def _file_of(module: Path) -> Path:
    return module / "__init__.py" if module.is_dir() else module.with_suffix(".py")
