"""uline among threads, processes, signals, pipes and limits."""

import json
import os
import re
import shlex
import shutil
import signal
import sys
import textwrap
import tomllib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from cases import agrees, case
from command import PATIENCE, ULINE, finished, run_process, started, wait_for, written

import uline

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals and resource limits")


def python(code, **options):
    done = finished([sys.executable, "-c", textwrap.dedent(code)], **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_loads_nothing_heavy():
    loaded = python("import sys, uline.cli.app; print(*sys.modules)").split()
    assert not {"numpy", "numba", "scipy", "pandas", "matplotlib", "openpyxl", "jinja2"} & set(loaded)


@pytest.mark.long
def test_threads_fork_and_spawn_give_the_same_answers(tmp_path):
    script = tmp_path / "many.py"
    script.write_text(
        textwrap.dedent("""
        import dataclasses, multiprocessing
        from concurrent.futures import ThreadPoolExecutor
        import uline

        JOBS = [
            (uline.family(8, 3), "chain", None),
            (uline.family(4, 3), "lowrank", 1e-5),
            (uline.family(4, 3), "simulation", None),
            (dataclasses.replace(uline.family(3, 2), staffing=uline.Carousel(2)), "ctmc", None),
        ]

        def solve(job):
            return uline.solve(*job).cycle_time

        if __name__ == "__main__":
            with ThreadPoolExecutor(4) as threads:
                threaded = list(threads.map(solve, JOBS * 2))
            alone = [uline.solve(*job, threads=1).cycle_time for job in JOBS]
            assert threaded == alone * 2, (threaded, alone)
            for start in ("fork", "spawn"):
                with multiprocessing.get_context(start).Pool(1) as pool:
                    assert pool.map(solve, JOBS) == alone, start
        """)
    )
    done = finished([sys.executable, script])
    assert done.returncode == 0, done.stderr


def test_a_read_only_install_with_no_home_still_runs(tmp_path):
    """Files stand where the cache folders would go, which stops even the superuser from writing them."""
    shutil.copytree(Path(uline.__file__).parent, tmp_path / "uline", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list((tmp_path / "uline").rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    nowhere = {name: str(tmp_path / "home" / "none") for name in ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME")}
    # All kernels are made in one way, and uline's own take seconds to compile.
    (tmp_path / "uline" / "short.py").write_text("from uline.runtime.jit import kernel\nhalf = kernel(lambda n: n / 2)")
    code = """
        import uline.short, uline.solvers.simulation.population
        print(uline.short.half(7), uline.short.half.stats.cache_path)
        print(uline.solve(uline.Line([uline.Machine(30, 5, 2)])).cycle_time)
    """
    assert python(code, cwd=tmp_path, env=nowhere).split() == ["3.5", "None", "35.0"]


TALKATIVE = """
import uline.cli, uline.runtime.progress as progress
progress._PATIENCE = progress._LOG_EVERY = 0.05
uline.cli.main()
"""


@pytest.mark.parametrize(("method", "tol"), [("chain", 1e-10), ("simulation", 1e-5)])
def test_ctrl_c_ends_long_work_with_130(tmp_path, method, tol):
    arguments = ["solve", written(tmp_path, uline.family(12, 3)), "--method", method, "--tol", tol]
    with started([sys.executable, "-c", TALKATIVE, *arguments]) as process:
        wait_for(lambda: "%" in process.stderr.readline())  # the solver is under way
        process.send_signal(signal.SIGINT)
        printed, said = process.communicate(timeout=60)
    assert (process.returncode, printed, "Traceback" in said) == (130, "", False)


def test_ctrl_c_ends_a_kernel_that_never_returns():
    code = """
        import ctypes, os, signal, threading
        import uline.cli.app
        from uline.cli import main

        def stuck(prog_name):
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            lock, library = ctypes.create_string_buffer(64), ctypes.CDLL(None)
            library.pthread_mutex_lock(lock)
            library.pthread_mutex_lock(lock)

        uline.cli.app.app = stuck
        main()
    """
    assert finished([sys.executable, "-c", textwrap.dedent(code)]).returncode == 130


def test_ctrl_c_is_ignored_by_a_command_that_was_started_so(tmp_path):
    """As a shell starts one in the background. The command waits at a pipe, so the signal finds it at work."""
    os.mkfifo(pipe := tmp_path / "cell.toml")
    with started([*ULINE, "solve", pipe], prepare=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN)) as process:
        writing = wait_for(lambda: writing_end(pipe))
        process.send_signal(signal.SIGINT)
        os.write(writing, b"machines = [{ processing = 30, operation = 5, walk = 2 }]")
        os.close(writing)
        printed, _ = process.communicate(timeout=PATIENCE)
    assert (process.returncode, "35" in printed) == (0, True)


def writing_end(pipe):
    with suppress(OSError):  # until there is a reader
        return os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)


@pytest.mark.parametrize("arguments", ["--help", "example", "transient cell.json --cycles 5000 --json"])
def test_a_closed_pipe_ends_the_command_in_silence(tmp_path, arguments):
    written(tmp_path, uline.family(2, 1).at_means())
    reading, writing = os.pipe()
    os.close(reading)
    done = run_process(*arguments.split(), stdout=writing, cwd=tmp_path)
    os.close(writing)
    assert (done.returncode, re.sub(r".* s\)\n", "", done.stderr)) == (141, "")  # but for progress


def redirected(arguments, folder):
    (folder / "sheet.csv").write_text("Name,Manual,Auto,Walk\nLathe,5,38,2\n")
    return finished(["sh", "-c", f"{shlex.join(ULINE)} {arguments}"], cwd=folder)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--help >/dev/full", "No space left on device"),
        ("example >&-", "it is closed"),
    ],
)
def test_an_answer_that_cannot_be_printed_is_one_line_and_status_2(tmp_path, arguments, cause):
    done = redirected(arguments, tmp_path)
    assert (done.returncode, done.stderr) == (2, f"uline: standard output cannot be written: {cause}.\n")


@pytest.mark.parametrize("lost", ["2>/dev/full", "2>&-"])
def test_without_standard_error_the_answer_and_the_status_stand(tmp_path, lost):
    done = redirected(f"import sheet.csv {lost}", tmp_path)
    assert (done.returncode, tomllib.loads(done.stdout)["machines"][0]["name"]) == (0, "Lathe")
    refused = redirected(f"solve {lost}", tmp_path)
    assert (refused.returncode, refused.stdout) == (2, "")


def test_a_narrow_terminal_encoding_is_no_error(tmp_path):
    line = replace(uline.family(2, 1).at_means(), name="歯車")
    done = run_process("solve", written(tmp_path, line), env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "-----" in done.stdout and "\\u2500" not in done.stdout and "\\xb1" not in done.stdout
    assert (done.returncode, "Cycle time" in done.stdout) == (0, True)


def capped():
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (1_800_000_000,) * 2)


@pytest.mark.long
def test_under_a_memory_cap_a_large_line_is_refused_or_handed_on(tmp_path):
    path = written(tmp_path, uline.family(14, 3))
    options = {"prepare": capped, "env": os.environ | {"OPENBLAS_NUM_THREADS": "1"}}
    refused = run_process("solve", path, "--method", "chain", "--threads", 2, **options)
    assert (refused.returncode, "states" in refused.stderr) == (3, True)
    handed_on = run_process("solve", path, "--tol", "1e-3", "--threads", 2, "--json", **options)
    assert handed_on.returncode == 0, handed_on.stderr
    assert json.loads(handed_on.stdout)["method"] in ("lowrank", "simulation")


def test_a_containers_limit_is_heeded(monkeypatch):
    from uline.runtime import cgroups

    monkeypatch.setattr(cgroups, "free_memory", lambda own_use: 1e6)
    with pytest.raises(uline.LimitError, match="states"):
        uline.solve(uline.family(12, 3), "chain")
    assert agrees(uline.solve(case("F(4,3)")["line"]), case("F(4,3)"))


def test_ctrl_c_is_reported_though_the_command_ends_before_any_other_thread_runs():
    code = """
        import signal, sys
        import uline.cli.app

        def brief(prog_name):
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                sys.exit(1)

        signal.set_wakeup_fd = lambda bell: None  # so that the watching thread hears nothing
        uline.cli.app.app = brief
        uline.cli.main()
    """
    done = finished([sys.executable, "-c", textwrap.dedent(code)])
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")
