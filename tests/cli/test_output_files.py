"""Every way of writing a file, with long names, closed folders, private files and a full disk."""

import errno
import os
import sqlite3
import stat
import struct
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest
from command import run, run_json

import uline
from uline import reporting
from uline.runtime.writing import discard_unfinished, replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a file away")

NOBODY = 65534
LINE = uline.Line([uline.Machine(4, 2, 1)] * 2, uline.Separate([[1], [2]]), takt=20)
STUDY = """
figures = []
method = "constant"
line.machines = [{ processing = 1, operation = 1, walk = 1 }]
grid.machines.1.processing = { low = 1, high = ROWS, steps = ROWS, whole = true }
"""
WRITERS = {
    "example": ".toml",
    "import sheet.csv": ".toml",
    "import sheet.csv --unit s": ".json",
    "allocate sheet.csv --workers 1 --width 1": ".toml",
    "stock cell.toml": ".toml",
    "report cell.toml": ".html",
    "export chain.toml": ".prism",
    "export chain.toml --format mtx": ".mtx",
    "sweep study.toml --jobs 1": ".csv",
}
REWRITERS = [command for command in WRITERS if command != "example"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Open to all, and named relatively, since those above it are not."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reporting, "render", lambda cases: "<html>")  # drawing is slow, and tested elsewhere
    mask = os.umask(0o022)
    tmp_path.chmod(0o777)
    uline.save(LINE, "cell.toml")
    uline.save(uline.family(2, 1), "chain.toml")
    Path("sheet.csv").write_text("Name,Manual,Auto,Walk\nLathe,5,38,2\n")
    Path("study.toml").write_text(STUDY.replace("ROWS", "2"))
    yield
    os.umask(mask)


@contextmanager
def unprivileged():
    """Permissions do not bind root. Modules must be loaded before, as another user may not be able to read them."""
    if os.geteuid() != 0:
        yield
        return
    group, groups = os.getegid(), os.getgroups()
    try:
        os.setgroups([])
        os.setegid(NOBODY)
        os.seteuid(NOBODY)
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)
        os.setgroups(groups)


def write(command, stem):
    return run(*command.split(), "--out", stem + WRITERS[command])


def refusal(done):
    assert done.exit_code == 2, done.stderr
    (line,) = (line for line in done.stderr.splitlines() if line.startswith("uline: "))
    return line


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize("command", WRITERS)
def test_the_longest_name_is_written_and_a_longer_one_refused(command):
    room = os.pathconf(".", "PC_NAME_MAX") - len(WRITERS[command])
    for stem in ("a" * room, "歯" * (room // 3)):
        done = write(command, stem)
        assert done.exit_code == 0 and os.path.getsize(stem + WRITERS[command]), done.stderr
    assert "too long" in refusal(write(command, "a" * (room + 1)))
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("length", [242, 243, 250, 255])
def test_sweeps_with_long_names_resume_each_from_its_own_rows(length):
    one, other = (f"{last}.csv".rjust(length, "a") for last in "12")
    reused = [run_json("sweep", "study.toml", "--jobs", 1, "--out", name)["reused"] for name in (one, other, one)]
    assert reused == [0, 0, 2]
    assert os.path.exists(f"{one}.rows") == (length == 242)  # the longest that earlier versions could write
    assert not list(Path().glob("*-journal"))


def test_a_umask_may_make_a_new_file_read_only():
    os.umask(0o277)
    with unprivileged():
        uline.save(LINE, "new.toml")
    assert uline.load("new.toml") == LINE and mode("new.toml") == 0o400


@pytest.mark.parametrize("command", WRITERS)
def test_closed_and_read_only_places_are_named(command):
    assert write(command, "kept").exit_code == 0
    kept = Path("kept" + WRITERS[command])
    kept.chmod(0o444)
    before = kept.stat()
    os.mkdir("closed", 0o600)
    os.mkdir("fixed", 0o555)
    with unprivileged():
        refused = [write(command, stem) for stem in ("closed/x", "closed/deeper/x", "fixed/x", "kept")]
    causes = ["enter the folder closed is denied"] * 2 + ["folder fixed is read-only", f"{kept} is read-only"]
    causes[3] = "already exists" if command == "example" else causes[3]
    assert all(cause in refusal(done) for cause, done in zip(causes, refused, strict=True))
    assert (kept.stat().st_ino, kept.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


@pytest.mark.parametrize("command", REWRITERS)
def test_an_input_in_a_closed_folder_is_named(command):
    assert write(command, "old").exit_code == 0
    os.chmod("old" + WRITERS[command], 0o666)
    for side_file in Path().glob("old.*.*"):
        side_file.chmod(0o666)
    os.mkdir("closed", 0o600)
    name, source, *flags = command.split()
    with unprivileged():
        done = run(name, f"closed/{source}", *flags, "--out", "old" + WRITERS[command])
    assert "enter the folder closed is denied" in refusal(done)


@pytest.mark.parametrize("command", REWRITERS)
def test_a_private_file_stays_private(command):
    target = Path("old" + WRITERS[command])
    target.touch(0o600)
    assert write(command, "old").exit_code == 0 and write(command, "new").exit_code == 0
    assert target.stat().st_size and (mode(target), mode("new" + WRITERS[command])) == (0o600, 0o644)
    assert all(mode(rows) == 0o600 for rows in Path().glob("old.csv.rows*"))


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o666], ids=oct)
def test_the_scratch_file_is_never_more_open_than_its_target(wanted):
    os.chmod("cell.toml", wanted)
    os.symlink("cell.toml", "link.toml")
    with replacing("link.toml") as scratch:
        assert mode(scratch) & ~wanted == 0
        scratch.write_text("new")
    assert (mode("cell.toml"), Path("cell.toml").read_text(), os.path.islink("link.toml")) == (wanted, "new", True)


@as_root
def test_owner_and_group_are_kept_or_else_the_group_gains_nothing():
    os.chown("cell.toml", NOBODY, 4321)
    os.chmod("cell.toml", 0o640)
    uline.save(LINE, "cell.toml")
    assert (os.stat("cell.toml").st_uid, os.stat("cell.toml").st_gid, mode("cell.toml")) == (NOBODY, 4321, 0o640)
    with unprivileged():
        uline.save(LINE, "cell.toml")
    assert (os.stat("cell.toml").st_gid, mode("cell.toml")) == (NOBODY, 0o600)


def test_an_access_list_is_kept():
    """With one, the mode's bits for the group are only a mask, and alone they would let the group in."""
    no_id, name = 2**32 - 1, "system.posix_acl_access"
    owner, one_user, group, mask, others = (1, 6, no_id), (2, 6, 4321), (4, 0, no_id), (16, 6, no_id), (32, 0, no_id)
    entries = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *e) for e in (owner, one_user, group, mask, others))
    try:
        os.setxattr("cell.toml", name, entries)
    except (AttributeError, OSError):
        pytest.skip("this file system has no POSIX access lists")
    uline.save(LINE, "cell.toml")
    assert os.getxattr("cell.toml", name) == entries


@pytest.mark.parametrize("name", ["a\0b", "loop", "cell.toml/x", "pipe"])
def test_python_gets_an_input_error_for_a_name_that_cannot_be_written(name):
    os.symlink("loop.out", "loop.out")
    os.mkfifo("pipe.out")
    before, out = set(os.listdir()), f"{name}.out"
    for call in (
        lambda: uline.save(LINE, out),
        lambda: uline.report(LINE, out=out),
        lambda: uline.export(uline.family(2, 1), out, "prism"),
        lambda: uline.sweep([LINE], out=out, jobs=1),
    ):
        with pytest.raises(uline.InputError):
            call()
    assert set(os.listdir()) == before


def test_a_process_that_must_end_at_once_can_remove_its_scratch_file():
    with pytest.raises(KeyboardInterrupt), replacing("cell.toml") as scratch:
        discard_unfinished()
        assert not scratch.exists()
        raise KeyboardInterrupt


def no_space(descriptor):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("command", REWRITERS)
def test_a_full_disk_loses_neither_the_old_file_nor_the_answer(command, monkeypatch):
    Path("old" + WRITERS[command]).write_text("old")
    monkeypatch.setattr(os, "fsync", no_space)
    done = write(command, "old")
    assert "No space left" in refusal(done) and ("resumes" in done.stderr) == command.startswith("sweep")
    assert Path("old" + WRITERS[command]).read_text() == "old" and not list(Path().glob(".*"))
    assert ("worker" in done.stdout) == command.startswith(("allocate", "stock"))


@pytest.mark.parametrize(("database", "cause"), [("main", "the disk is full"), ("temp", "temporary files is full")])
def test_a_sweep_on_a_full_disk_keeps_its_rows_and_resumes(monkeypatch, database, cause):
    """At its limit of pages SQLite fails as it does on a full disk."""

    def cramped(*arguments, connect=sqlite3.connect, **options):
        connection = connect(*arguments, **options)
        connection.execute(f"PRAGMA {database}.max_page_count = 4")
        return connection

    Path("study.toml").write_text(STUDY.replace("ROWS", "60"))
    command = ["sweep", "study.toml", "--jobs", 1, "--out", "out.csv"]
    with monkeypatch.context() as full:
        full.setattr(sqlite3, "connect", cramped)
        full.setattr("uline.studies.sweep.dispatch.BATCH_SECONDS", 0)
        message = refusal(run(*command))
    assert cause in message and "are kept" in message and "move" not in message.lower()
    resumed = run_json(*command)
    assert 0 < resumed["reused"] < resumed["rows"] == 60


def test_a_temporary_table_that_fails_only_as_it_is_written_out_names_its_own_disk(monkeypatch):
    class Cramped(sqlite3.Connection):
        def commit(self):
            if self.execute("SELECT count(*) FROM sweep").fetchone()[0] > 20:
                error = sqlite3.OperationalError("database or disk is full")
                error.sqlite_errorcode = sqlite3.SQLITE_FULL
                raise error
            super().commit()

    Path("study.toml").write_text(STUDY.replace("ROWS", "60"))
    command = ["sweep", "study.toml", "--jobs", 1, "--out", "out.csv"]
    with monkeypatch.context() as full:
        full.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Cramped))
        full.setattr("uline.studies.sweep.dispatch.BATCH_SECONDS", 0)
        assert "TMPDIR" in refusal(run(*command))
    assert 21 < run_json(*command)["reused"] < 60


@pytest.mark.parametrize("failing", [1, 2])
def test_an_export_whose_disk_fills_at_the_end_leaves_neither_file(monkeypatch, failing):
    numbers = {}  # of the files, in the order in which they are first synced

    def fsync(descriptor):
        if numbers.setdefault(os.fstat(descriptor).st_ino, len(numbers) + 1) == failing:
            no_space(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    assert "No space left" in refusal(write("export chain.toml", "new"))
    assert not list(Path().glob("new*"))


@as_root
def test_another_users_file_in_a_sticky_folder_is_refused_before_anything_is_written():
    assert write("export chain.toml", "theirs").exit_code == 0
    os.remove("theirs.props")
    os.chmod("theirs.prism", 0o666)
    os.chmod(".", 0o1777)
    with unprivileged():
        assert "another user's" in refusal(write("export chain.toml", "theirs"))
        assert [write("export chain.toml", "ours").exit_code for _ in range(2)] == [0, 0]
    assert not os.path.exists("theirs.props")


def test_a_working_folder_that_has_been_deleted_is_named(tmp_path, monkeypatch):
    os.mkdir("gone")
    monkeypatch.chdir("gone")
    os.rmdir(tmp_path / "gone")
    assert "out.csv: the folder . does not exist" in refusal(run("sweep", tmp_path / "study.toml", "--out", "out.csv"))
