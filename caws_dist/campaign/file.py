"""The campaign file: its format, its creation and its transactions. docs/campaigns.md describes the format."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from caws_dist.core.errors import CawsError, InputError
from caws_dist.tables.writing import check_writable

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"CAWS")
BUSY_SECONDS = 120

_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE campaign (
    settings TEXT NOT NULL,
    budget INTEGER NOT NULL,
    anchor INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    workers_revision INTEGER NOT NULL
);
CREATE TABLE workers (
    block INTEGER PRIMARY KEY,
    ids BLOB NOT NULL,
    cost BLOB NOT NULL,
    capacity BLOB NOT NULL,
    retired BLOB NOT NULL,
    contexts BLOB NOT NULL
);
CREATE TABLE ledger (
    assignment INTEGER PRIMARY KEY,
    worker INTEGER NOT NULL,
    cost INTEGER NOT NULL,
    capacity INTEGER NOT NULL,
    contexts BLOB NOT NULL,
    state INTEGER NOT NULL,
    reward REAL,
    told_after INTEGER NOT NULL DEFAULT 0,
    told_in INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE requests (
    key TEXT PRIMARY KEY,
    count INTEGER NOT NULL,
    after INTEGER NOT NULL,
    last INTEGER NOT NULL
);
"""


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            raise InputError(f"{path}: the file is damaged ({error}). Restore it from a copy.") from None
        way_out = (
            "Try again."
            if name.startswith("SQLITE_BUSY")
            else "Free some space or check its permissions, then try again."
        )
        raise CawsError(f"{path}: {error}. Nothing was changed. {way_out}") from None


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode={mode}"
    connection = sqlite3.connect(uri, BUSY_SECONDS, uri=True, isolation_level=None, check_same_thread=False)
    # A rollback journal keeps the campaign in one file; EXTRA makes its removal, the commit, durable too.
    connection.execute("PRAGMA synchronous = EXTRA")
    return connection


def require_absent(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and is never overwritten. Choose another name.")
    check_writable(path)


@contextmanager
def creating(path: Path) -> Iterator[sqlite3.Connection]:
    """Fill a new file. It appears whole or not at all, and never in place of another."""
    scratch = path.with_name(f".{path.name}.{os.urandom(4).hex()}.new")
    try:
        with _explained(path), closing(_connect(scratch, "rwc")) as connection:
            connection.executescript(f"BEGIN; {_SCHEMA}")
            yield connection
            connection.execute("COMMIT")
        try:
            os.link(scratch, path)
        except OSError:  # someone else was quicker, or the file system has no links
            require_absent(path)
            path.touch(exist_ok=False)
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _require_ours(path: Path) -> None:
    """Judged without a lock, a journal or any recovery, so that a file that is not ours stays as it is."""
    if not path.is_file():
        raise InputError(f"{path}: no such campaign. Check the path, or start one with caws campaign init.")
    # Not with open(): closing any handle on the file would drop this process's SQLite locks on it.
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as connection:
            connection.execute("PRAGMA writable_schema = ON")  # read the header even in mid-write
            application, version = (
                connection.execute(f"PRAGMA {p}").fetchone()[0] for p in ("application_id", "user_version")
            )
    except sqlite3.Error:
        application = version = None
    if application != APPLICATION_ID:
        raise InputError(f"{path}: not a campaign file. Name one that caws campaign init made.")
    if version != FORMAT:
        raise InputError(f"{path}: it has format {version}, from a newer caws-dist; this one reads {FORMAT}. Upgrade.")


class File:
    def __init__(self, path: Path) -> None:
        _require_ours(path)
        self.path, self.turn = path, threading.RLock()
        with _explained(path):
            self._connection: sqlite3.Connection | None = _connect(path, "rw")

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[sqlite3.Connection]:
        """All or nothing. A writer has the file to itself from the start, so what it reads stays true."""
        with self.turn, _explained(self.path):
            connection = self._connection
            if connection is None:
                raise InputError(f"{self.path}: this campaign is closed. Open it again.")
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            try:
                yield connection
                connection.execute("COMMIT")
            finally:
                if connection.in_transaction:
                    connection.execute("ROLLBACK")

    def close(self) -> None:
        with self.turn:
            if self._connection is not None:
                self._connection.close()
                self._connection = None
