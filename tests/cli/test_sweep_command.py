"""`uline sweep` as a real process: stopped, killed, short of a worker, and on a Dask cluster."""

import logging
import multiprocessing
import os
import select
import signal
import socket
import subprocess
import sys
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from types import SimpleNamespace
from unittest.mock import MagicMock

import pandas as pd
import psutil
import pytest
from command import PATIENCE, ULINE, run_json, started, wait_for

import uline
from uline.errors import InputError, LimitError
from uline.model import Line, Machine
from uline.runtime.progress import listening
from uline.studies.sweep import dispatch, workers

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# Constant times need no compiled code. Row n has the cycle time n + 1.
STUDY = """
figures = []
method = "constant"
line.machines = [{{ processing = 1, operation = 1, walk = 1 }}]
grid.machines.1.processing = {{ low = 1, high = {rows}, steps = {rows}, whole = true }}
"""


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def start(tmp_path):
    """Start the command on a study of some rows. Whatever is left of it at the end is killed."""
    with ExitStack() as stack:

        def start(rows, *options):
            (tmp_path / "study.toml").write_text(STUDY.format(rows=rows))
            command = [*ULINE, "sweep", "study.toml", "--out", "out.csv", "--json", *options]
            return stack.enter_context(started(command, cwd=tmp_path))

        yield start


def workers_once_under_way(process, folder):
    store = folder / "out.csv.rows"
    wait_for(lambda: process.poll() is not None or (store.exists() and store.stat().st_size > 24_000))
    assert process.poll() is None, process.communicate()
    return [child for child in psutil.Process(process.pid).children() if "resource_tracker" not in str(child.cmdline())]


def is_whole(folder, rows):
    return list(pd.read_csv(folder / "out.csv")["cycle_time"]) == list(range(2, rows + 2))


def resumes(folder):
    (folder / "study.toml").write_text(STUDY.format(rows=100))
    summary = run_json("sweep", folder / "study.toml", "--out", folder / "out.csv", "--jobs", 1)
    reused = summary.pop("reused")
    return (
        is_whole(folder, 100) and reused > 0 and summary == {"out": str(folder / "out.csv"), "rows": 100, "failed": 0}
    )


@pytest.mark.parametrize("stop", ["Ctrl-C", "kill -9"])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(start, tmp_path, stop):
    process = start(100_000, "--jobs", "2")
    children = workers_once_under_way(process, tmp_path)
    if stop == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)  # a terminal signals the whole group
    else:
        process.kill()
    _, errors = process.communicate(timeout=60)
    assert process.returncode == (130 if stop == "Ctrl-C" else -signal.SIGKILL)
    assert "Traceback" not in errors and len(children) == 2
    wait_for(lambda: all(map(is_gone, children)))
    assert not (tmp_path / "out.csv").exists()
    assert resumes(tmp_path)


def test_a_killed_worker_costs_no_row(tmp_path):
    (study := tmp_path / "study.toml").write_text(STUDY.format(rows=200))
    others, killed = set(multiprocessing.active_children()), []

    def kill_one_early(activity, done):
        if done and not killed:
            killed.append((set(multiprocessing.active_children()) - others).pop())
            killed[0].kill()

    with listening(kill_one_early):
        table = uline.sweep(study, jobs=2, out=tmp_path / "out.csv", progress=False)
    assert killed[0].exitcode == -signal.SIGKILL and table["failure"].isna().all() and is_whole(tmp_path, 200)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


def test_a_cluster_gives_the_same_table(tmp_path, cluster):
    (study := tmp_path / "study.toml").write_text(STUDY.format(rows=100))
    run_json("sweep", study, "--out", tmp_path / "out.csv", "--scheduler", cluster.scheduler_address)
    assert is_whole(tmp_path, 100)
    uline.sweep(tmp_path / "study.toml", jobs=1, out=tmp_path / "here.csv")
    there, here = (pd.read_csv(tmp_path / name).drop(columns="seconds") for name in ("out.csv", "here.csv"))
    pd.testing.assert_frame_equal(there, here, check_exact=True)


def test_a_cluster_carries_on_without_a_lost_worker(cluster):
    with cluster.get_client() as client:
        pids = set(client.run(os.getpid).values())
        victims = [min(pids)]

        def kill_one_midway(activity, done):
            if done > 0.1 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        lines = [Line([Machine(n, 1, 1)]) for n in range(1, 201)]
        with listening(kill_one_midway):
            table = uline.sweep(
                lines, {"pid": lambda line: os.getpid()}, client, figures=[], method="constant", progress=False
            )
    assert not victims and table["failure"].isna().all()
    assert list(table["cycle_time"]) == list(range(2, 202))
    assert pids & set(table["pid"]) and os.getpid() not in set(table["pid"])


SCHEDULER = """
import time, distributed
options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
with distributed.LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, host="127.0.0.1", protocol="tcp://", scheduler_port=0,
    dashboard_address=None, scheduler_kwargs=options, silence_logs=50,
) as cluster:
    print(cluster.scheduler_address, flush=True)
    time.sleep(600)
"""


def test_a_lost_scheduler_is_one_line_and_the_sweep_resumes(start, tmp_path):
    pytest.importorskip("distributed")
    with started([sys.executable, "-c", SCHEDULER], stderr=subprocess.DEVNULL) as scheduler:
        assert select.select([scheduler.stdout], [], [], PATIENCE)[0]
        address = scheduler.stdout.readline().strip()
        process = start(100_000, "--scheduler", address)
        workers_once_under_way(process, tmp_path)
    _, errors = process.communicate(timeout=60)
    said, *more = (line for line in errors.splitlines() if not line.endswith(" s)"))  # but for progress
    assert not more, errors
    assert process.returncode == 3 and f"scheduler at {address} was lost" in said
    assert resumes(tmp_path)


def test_a_result_that_breaks_off_before_the_client_knows_is_a_loss_and_no_traceback(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    client = MagicMock(status="running")
    monkeypatch.setattr(distributed, "Client", lambda address, **options: client)
    log = logging.getLogger("tornado.application")
    with workers.hired(None, "a mock", None) as cluster:
        log.error("another fault", exc_info=ValueError())
        logging.getLogger("distributed.batched").error("a worker left", exc_info=distributed.comm.CommClosedError())
        assert cluster.loss() is None
        log.error("in a callback", exc_info=distributed.comm.CommClosedError())
        assert "was lost" in cluster.loss()
    assert [record.message for record in caplog.records if record.name == log.name] == ["another fault"]


def test_a_batch_that_was_lost_with_the_scheduler_is_not_waited_for(monkeypatch):
    """Dask never settles a future whose result it was fetching at that moment."""

    def submit(*arguments):
        client.status = "connecting"
        return Future()

    client = SimpleNamespace(scheduler=None, get_executor=lambda pure: SimpleNamespace(submit=submit))
    monkeypatch.setattr(dispatch, "_CHECK_SECONDS", 0.01)
    with pytest.raises(LimitError, match="was lost"):
        uline.sweep([Line([Machine(1, 1, 1)])], executor=client, jobs=1)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            uline.sweep([], scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
