"""The SQLite file: its schema, and how it is opened."""

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path

from foulwatch.errors import FoulwatchError
from foulwatch.store.folder import open_file

SCHEMA_VERSION = 2  # the format of the whole state folder: see migration.py
PAGE_SIZE = 2048  # each commit rewrites a few whole pages, so small ones spare the SD card

FAULTS = (sqlite3.Error, OSError, zlib.error, UnicodeDecodeError)
"""What a full, failing or damaged disk can raise."""

_LAYOUT = f"PRAGMA page_size = {PAGE_SIZE}; PRAGMA auto_vacuum = INCREMENTAL"
_ROW = """(
    id INTEGER PRIMARY KEY, exchanger TEXT NOT NULL, kind TEXT NOT NULL, seq INTEGER NOT NULL,
    time REAL NOT NULL, uptime REAL NOT NULL, body BLOB NOT NULL
)"""
# Events, and hourly summaries of results, that have left the other tables: see archive.py.
# `weight` counts the results behind a summary, and `live` is 0 for what came from a log.
ARCHIVE = (
    """CREATE TABLE IF NOT EXISTS archive (
    id INTEGER PRIMARY KEY, exchanger TEXT NOT NULL, kind TEXT NOT NULL, seq INTEGER NOT NULL,
    time REAL NOT NULL, uptime REAL NOT NULL, body BLOB NOT NULL,
    weight INTEGER NOT NULL, live INTEGER NOT NULL
)""",
    "CREATE INDEX IF NOT EXISTS archive_by_time ON archive (kind, time)",
)
_SCHEMA = f"""
BEGIN;
-- What the daemon produced, in the order in which it is published.
CREATE TABLE messages {_ROW};
CREATE INDEX message_events ON messages (exchanger, id) WHERE kind = 'event';
-- What was computed from logs. It is never published.
CREATE TABLE backfilled {_ROW};
CREATE INDEX backfilled_by_exchanger ON backfilled (exchanger, id);
{";".join(ARCHIVE)};
-- A monitor's state, which takes in every message up to last_id.
CREATE TABLE snapshots (exchanger TEXT PRIMARY KEY, last_id INTEGER NOT NULL, state BLOB NOT NULL);
CREATE TABLE counters (
    exchanger TEXT, kind TEXT, seq INTEGER NOT NULL, PRIMARY KEY (exchanger, kind)
) WITHOUT ROWID;
-- The last message that each consumer has acknowledged.
CREATE TABLE cursors (consumer TEXT PRIMARY KEY, id INTEGER NOT NULL) WITHOUT ROWID;
-- The time that a monitor has seen, but whose results are no longer stored whole.
CREATE TABLE expired (exchanger TEXT PRIMARY KEY, first REAL NOT NULL, last REAL NOT NULL);
CREATE TABLE losses (dropped INTEGER NOT NULL);
INSERT INTO losses VALUES (0);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class DamageError(sqlite3.DatabaseError):
    """The file is no sound foulwatch database."""


def is_damage(error: Exception) -> bool:
    """Whether the file is at fault, rather than the disk under it."""
    if isinstance(error, sqlite3.Error) and not isinstance(error, DamageError):
        # Without a code, it is text that cannot be decoded. A plain error is a missing table.
        undecodable = isinstance(error, sqlite3.OperationalError)
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT * undecodable) & 0xFF
        return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return not isinstance(error, OSError)


def open_for_writing(path: Path, journal_size: float) -> sqlite3.Connection:
    if not path.exists():
        os.close(open_file(path))
    db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    with _closed_on_failure(db):
        is_new = _version(db, path) == 0
        if is_new:
            db.executescript(_LAYOUT)
        db.executescript(f"""
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = FULL;
            PRAGMA secure_delete = OFF;
            PRAGMA temp_store = MEMORY;
            PRAGMA cache_size = -256;
            PRAGMA wal_autocheckpoint = {int(journal_size / 2 / PAGE_SIZE)};
            PRAGMA journal_size_limit = {int(journal_size)};
        """)
        if is_new:
            db.executescript(_SCHEMA)
    return db


def open_scratch(path: Path) -> sqlite3.Connection:
    """Makes a database of an empty file that need not survive a crash."""
    db = sqlite3.connect(path, isolation_level=None)
    with _closed_on_failure(db):
        db.executescript(
            f"{_LAYOUT}; PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;{_SCHEMA}"
        )
    return db


def open_for_reading(path: Path) -> sqlite3.Connection:
    """A connection that changes nothing. Where nothing is stored yet, its tables are empty."""
    if path.exists():
        db = _connect_read_only(path)
        with _closed_on_failure(db):
            if _version(db, path):
                return db
        db.close()
    db = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    db.executescript(_SCHEMA)
    return db


def _connect_read_only(path: Path) -> sqlite3.Connection:
    def connect(options: str) -> sqlite3.Connection:
        uri = f"{path.absolute().as_uri()}?{options}"
        db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        with _closed_on_failure(db):
            db.execute("PRAGMA cache_size = -256")
            db.execute("PRAGMA user_version")
        return db

    with contextlib.suppress(sqlite3.OperationalError):
        return connect("mode=ro")
    # SQLite wants to write an index file beside the database, which a full disk or another
    # user's folder refuses. It can index the journal in memory, or pass over an empty one.
    journal = Path(f"{path}-wal")
    in_use = journal.exists() and journal.stat().st_size
    return connect("mode=ro&readonly_shm=1" if in_use else "immutable=1")


def format_of(db: sqlite3.Connection) -> int:
    return pragma(db, "user_version")


def size_of(db: sqlite3.Connection) -> int:
    """The bytes in use, once the journal is folded in."""
    return (pragma(db, "page_count") - pragma(db, "freelist_count")) * PAGE_SIZE


def pragma(db: sqlite3.Connection, name: str) -> int:
    value: int = db.execute(f"PRAGMA {name}").fetchone()[0]
    return value


def empty_journal(db: sqlite3.Connection) -> bool:
    """Folds the journal into the database, unless a reader still needs it. It waits for none."""
    patience = pragma(db, "busy_timeout")
    db.execute("PRAGMA busy_timeout = 0")
    try:
        return not pragma(db, "wal_checkpoint(TRUNCATE)")  # its first column is `busy`
    finally:
        db.execute(f"PRAGMA busy_timeout = {patience}")


def verify(db: sqlite3.Connection) -> None:
    (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise DamageError(verdict.splitlines()[-1])


@contextlib.contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    db.execute("BEGIN")
    with db:
        yield


def _version(db: sqlite3.Connection, path: Path) -> int:
    version = format_of(db)
    if version > SCHEMA_VERSION:
        raise FoulwatchError(
            f"{path} was written by a newer foulwatch (format {version}; this one reads "
            f"{SCHEMA_VERSION}); upgrade foulwatch, or set another state_dir"
        )
    if version == 0 and db.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise DamageError("it is another program's database")
    return version


@contextlib.contextmanager
def _closed_on_failure(db: sqlite3.Connection) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stack.callback(db.close)
        yield
        stack.pop_all()
