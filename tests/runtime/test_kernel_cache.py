"""Whatever has happened to the cache of compiled kernels, the answer is that of today's source."""

import ast
import errno
import os
import shutil
import subprocess
import sys
import textwrap
from importlib.util import find_spec
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

import uline
from uline.runtime.jit import kernel
from uline.runtime.kernel_cache import included_files

PACKAGE = Path(uline.__file__).parent


def third(number):
    return number // 3


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # Numba reads it anew as it compiles
    yield tmp_path
    monkeypatch.undo()
    numba.config.reload_config()


def run(number=7):
    """The answer as a new process finds it, and whether its code came from the cache."""
    compiled = kernel(third)
    return compiled(number), bool(compiled.stats.cache_hits)


def flipped(contents):
    """One bit of the object code, which the pickle around it does not notice."""
    place = max(contents.find(b"ELF"), 0) + 80
    return contents[:place] + bytes([contents[place] ^ 1]) + contents[place + 1 :]


DAMAGES = {
    "empty": lambda contents: b"",
    "cut short": lambda contents: contents[: len(contents) // 2],
    "zeros": lambda contents: bytes(len(contents)),
    "a flipped bit": flipped,
    "a class that has gone": lambda contents: contents.replace(b"Integer", b"Integor"),
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_compiled_anew_and_replaced(cache, suffix, damage):
    assert [run(), run()] == [(2, False), (2, True)]
    (path,) = cache.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert [run(), run()] == [(2, False), (2, True)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_can_be_neither_read_nor_replaced_is_done_without(cache, suffix):
    run()
    (path,) = cache.rglob(f"*.{suffix}")
    path.unlink()
    path.mkdir()
    assert [run(), run()] == [(2, False), (2, False)]


def test_code_for_other_types_is_never_taken(cache):
    """Two processes that compile at once may both write the first file of code."""
    assert [run(7), run(7.5)] == [(2, False), (2.0, False)]
    for_integers, for_floats = sorted(cache.rglob("*.nbc"))
    shutil.copy(for_floats, for_integers)
    assert run(3 * 2**60 + 3) == (2**60 + 1, False)


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_costs_only_time(cache, monkeypatch, step):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, step, full)
        assert run() == (2, False)
    assert [run(), run()] == [(2, False), (2, True)]


def test_other_options_compile_anew_wherever_they_are_set(cache):
    """This file imports nothing that changes with them."""
    compiled = [kernel(third, fastmath=flags) for flags in ({"contract", "nsz"}, {"nsz", "contract"}, {"contract"})]
    assert [(one(7), bool(one.stats.cache_hits)) for one in compiled] == [(2, False), (2, True), (2, False)]


def test_ctrl_c_while_llvm_asks_for_the_cached_code_is_neither_lost_nor_a_crash(cache):
    (cache / "interrupted.py").write_text(
        textwrap.dedent("""
        import signal
        from numba.core.codegen import CPUCodeLibrary
        from uline.runtime.jit import kernel

        def hook(module, own=CPUCodeLibrary._object_getbuffer_hook):
            if (code := own(module)) is not None:
                signal.raise_signal(signal.SIGINT)
            return code

        CPUCodeLibrary._object_getbuffer_hook = staticmethod(hook)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            print(kernel(lambda number: number // 3)(7))
        except KeyboardInterrupt:
            print("interrupted", signal.getsignal(signal.SIGINT) is signal.default_int_handler)
        """)
    )
    command = [sys.executable, cache / "interrupted.py"]
    runs = [subprocess.run(command, capture_output=True, text=True, timeout=300) for _ in range(2)]
    assert [(done.returncode, done.stdout) for done in runs] == [(0, "2\n"), (0, "interrupted True\n")]


def test_an_upgrade_of_an_included_file_alone_compiles_anew(tmp_path):
    copy = tmp_path / "uline"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "sizes.py").write_text("LANES = 8\n")
    (copy / "vectors.py").write_text("from uline.sizes import LANES\n\nTWO_VECTORS = 2 * LANES\n")
    (copy / "top.py").write_text(
        "from uline import vectors\nfrom uline.runtime.jit import kernel\n\n"
        "@kernel\ndef share(count):\n    return vectors.TWO_VECTORS / count\n"
    )

    def printed(count=1, before=""):
        code = f"{before}\nfrom uline.top import share\nprint(share({count}), len(share.stats.cache_hits))"
        done = subprocess.run([sys.executable, "-Bc", code], cwd=tmp_path, capture_output=True, text=True, timeout=300)
        return (done.stdout or done.stderr).strip()

    assert [printed(), printed()] == ["16.0 0", "16.0 1"]

    # The disk has room for the new index, but not for the new code. So that index names the old code.
    (copy / "sizes.py").write_text("LANES = 4\n")
    small_files = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))" * (os.name == "posix")
    assert [printed(before=small_files), printed()] == ["8.0 0", f"8.0 {int(not small_files)}"]

    options = copy / "runtime" / "jit.py"
    options.write_text(options.read_text().replace('"error_model": "numpy"', '"error_model": "python"'))
    assert printed(count=0).endswith("ZeroDivisionError: division by zero")


def imported_by(path):
    """By Python's own parser and finder."""
    for statement in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.Import):
            yield from (Path(find_spec(alias.name).origin) for alias in statement.names if "uline" in alias.name)
        if isinstance(statement, ast.ImportFrom):
            assert not statement.level, "the cache does not follow relative imports"
            if statement.module.startswith("uline"):
                yield Path((module := find_spec(statement.module)).origin)
                names = [alias.name for alias in statement.names] if module.submodule_search_locations else []
                modules = filter(None, (find_spec(f"{statement.module}.{name}") for name in names))
                yield from (Path(module.origin) for module in modules)


def test_every_import_of_a_file_with_kernels_is_watched():
    with_kernels = [path for path in PACKAGE.rglob("*.py") if b"uline.runtime.jit" in path.read_bytes()]
    watched = set().union(*map(included_files, with_kernels))
    assert {PACKAGE / "numerics" / "simd.py", PACKAGE / "runtime" / "jit.py"} <= watched
    for path in watched:
        assert set(imported_by(path)) <= included_files(path), path
