"""A sweep's finished rows, kept in an SQLite file so that a stopped sweep can resume.

Format 1, in ``PRAGMA user_version``: the table ``answers(key, figures)`` holds each row's figures as JSON. The key
is a hash of all that they depend on, so a row can only ever be found by the very question that it answers.
"""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from uline.errors import InputError
from uline.runtime.paths import beside
from uline.runtime.permissions import create_like
from uline.studies.sweep.rows import Row

FORMAT = 1
RESUMES = "The finished rows are kept, and the sweep resumes when it is run again."
_APPLICATION = int.from_bytes(b"ulin")
_LOCK_SECONDS = 2.0  # in which a sweep that was just stopped lets go of the file
_LONGEST_PATH = 504  # on Unix: SQLite's 512, less the journal's ending


class Store:
    """The rows of earlier sweeps to the same file, and this sweep's table as it fills."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def find(self, key: str) -> Row | None:
        """The figures stored under a key."""
        found = self._database.execute("SELECT figures FROM answers WHERE key = ?", (key,)).fetchone()
        return json.loads(found[0]) if found else None

    def keep(self, answers: Iterable[tuple[str, Row]]) -> None:
        """Store figures under their keys. Once this returns, they outlive the process."""
        try:
            with self._writing_the_table():
                self._database.commit()  # by itself, or its disk could not be told from that of the answers
        finally:
            with self._database:
                packed = ((key, json.dumps(figures)) for key, figures in answers)
                self._database.executemany("INSERT OR REPLACE INTO answers VALUES (?, ?)", packed)

    def forget(self) -> None:
        """Drop all stored figures."""
        with self._database:
            self._database.execute("DELETE FROM answers")

    def add(self, row: Row) -> None:
        """Put a whole row into this sweep's table, which is on disk only to spare memory."""
        with self._writing_the_table():
            self._database.execute("INSERT INTO sweep VALUES (?, ?)", (row["row"], json.dumps(row)))

    def __iter__(self) -> Iterator[Row]:
        with self._writing_the_table():  # reading may push its last rows out of the cache
            for (text,) in self._database.execute("SELECT content FROM sweep ORDER BY row"):
                yield json.loads(text)

    @contextmanager
    def _writing_the_table(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if _code(error) not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):  # a quota gives the second
                raise
            self._database.rollback()
            fault = "is full" if _code(error) == sqlite3.SQLITE_FULL else "cannot be written"
            raise InputError(
                f"the disk for temporary files {fault}. Make room on it, or set TMPDIR to another. {RESUMES}"
            ) from error


def store_beside(table: Path) -> Path:
    """Where the rows of a table are kept. SQLite must be able to name its journal after that."""
    return beside(table, table.name, ".rows", spare=len("-journal"))


@contextmanager
def opened(table: Path) -> Iterator[Store]:
    """The store of a table, locked against other sweeps. A new one is as private as the table, if that is there."""
    path = store_beside(table)
    with suppress(OSError):  # there is a store already, or no table yet; any other fault SQLite meets too
        create_like(path, table)
    try:
        with closing(sqlite3.connect(path, timeout=_LOCK_SECONDS)) as database:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE")
            _prepare(database, path)
            database.execute("CREATE TEMPORARY TABLE sweep (row INTEGER PRIMARY KEY, content TEXT)")
            database.commit()
            database.execute("PRAGMA journal_mode = TRUNCATE")
            yield Store(database)
            database.rollback()  # of the temporary table alone
            database.execute("PRAGMA journal_mode = DELETE")  # or the empty journal would be left lying
    except sqlite3.Error as error:
        raise InputError(_fault(error, path)) from error


def _fault(error: sqlite3.Error, path: Path) -> str:
    """Only a file that is of no use may be given up. Any other holds work."""
    code, opening = _code(error), f"{path} cannot hold the finished rows:"
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return f"{path} is in use by another sweep. Wait for it, or write elsewhere."
    if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
        return f"{opening} {error}. Move it away, or write elsewhere."
    if code == sqlite3.SQLITE_FULL:
        return f"{opening} the disk is full. Make room on it. {RESUMES}"
    if code == sqlite3.SQLITE_CANTOPEN and len(os.fsencode(os.path.realpath(path))) > _LONGEST_PATH:
        return f"{opening} its whole path is longer than SQLite's {_LONGEST_PATH} bytes. Choose a shorter one."
    # SQLite does not say which: a quota is an I/O error to it, and a disk with no room for a journal a failure to open.
    return f"{opening} {error}. Check whether the disk is full, your quota, and the file's permissions. {RESUMES}"


def _code(error: sqlite3.Error) -> int:
    """SQLite's primary result code, which is the low byte of the extended one."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _prepare(database: sqlite3.Connection, path: Path) -> None:
    application, version, tables = (
        database.execute(query).fetchone()[0]
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    if not tables:
        database.execute(f"PRAGMA application_id = {_APPLICATION}")
        database.execute(f"PRAGMA user_version = {FORMAT}")
        database.execute("CREATE TABLE answers (key TEXT NOT NULL, figures TEXT NOT NULL)")
        database.execute("CREATE UNIQUE INDEX by_key ON answers (key)")
    elif application != _APPLICATION:
        raise InputError(f"{path} is not a file of a sweep's rows. Move it, or write elsewhere.")
    elif version > FORMAT:
        raise InputError(f"{path} has format {version}, and this uline reads up to {FORMAT}. Upgrade, or remove it.")
