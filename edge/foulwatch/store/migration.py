"""From one format of the state folder to the next, and back again for a rollback.

Format 2 has the tables of format 1, and the archive. It differs too in the monitors' snapshots,
which a release of format 1 cannot read, and in that the newest results may lie in the seq file.
A rollback leaves the archive in place: the older release passes it over, and the next upgrade goes
on with it.

Readers take either format as it is. The first writer keeps a copy of the database, and only then
raises the format, so a crash at any point leaves format 1 whole or format 2 with its copy.
"""

import contextlib
import logging
import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from foulwatch.errors import FoulwatchError
from foulwatch.store import database, retention
from foulwatch.store.folder import StateFolder, open_file
from foulwatch.store.rows import unpack

OLD_FORMAT = 1
# The older release holds in memory what it takes in again: about 60 MB of results.
_MOST_RETRACED = 20_000

_log = logging.getLogger(__name__)


def upgrade(db: sqlite3.Connection, folder: StateFolder, max_size: float) -> None:
    """Raises one of `database.FAULTS`, with nothing changed, if no copy can be kept."""
    if database.format_of(db) != OLD_FORMAT:
        return
    if not _copy_whole(db, folder, max_size):
        _copy_state(db, folder)
    with database.transaction(db):
        for statement in database.ARCHIVE:
            db.execute(statement)
        if db.execute("SELECT 1 FROM sqlite_master WHERE name = 'set_aside'").fetchone():
            # After a rollback: a monitor that the older release left alone goes on as it was.
            db.execute(
                "REPLACE INTO snapshots SELECT exchanger, s.last_id, s.state FROM set_aside AS s "
                "LEFT JOIN snapshots AS now USING (exchanger) WHERE now.state IS s.replaced_by"
            )
            db.execute("DROP TABLE set_aside")
        db.execute(f"PRAGMA user_version = {database.SCHEMA_VERSION}")
    _log.info("the state folder is upgraded; %s keeps what a rollback needs", folder.copy.name)


def shrink_copy(folder: StateFolder) -> None:
    """Takes the results out of the copy, once the database needs their room."""
    if folder.copy.exists():
        with contextlib.closing(database.open_for_reading(folder.copy)) as copy:
            _copy_state(copy, folder)


def downgrade(db: sqlite3.Connection, folder: StateFolder) -> list[str]:
    """Within a transaction, gives the database the old format and the snapshots of the copy.

    Every result stays, and the older release takes in those stored since, as after a crash.
    Returns the exchangers that the copy does not know, and that so begin afresh.
    """
    old = _old_snapshots(folder)
    (last_id,) = db.execute("SELECT coalesce(max(id), 0) FROM messages").fetchone()
    db.execute("CREATE TABLE set_aside AS SELECT *, NULL AS replaced_by FROM snapshots")
    db.execute("DELETE FROM snapshots")
    for name, taken_in, state in old:
        oldest = db.execute(
            "SELECT id FROM messages WHERE exchanger = ? ORDER BY id DESC LIMIT 1 OFFSET ?",
            (name, _MOST_RETRACED),
        ).fetchone()
        since = min(max(taken_in, oldest[0] if oldest else 0), last_id)
        db.execute("INSERT INTO snapshots VALUES (?, ?, ?)", (name, since, state))
        db.execute("UPDATE set_aside SET replaced_by = ? WHERE exchanger = ?", (state, name))
    # The older release numbers its messages on from the last one in the database.
    db.execute("UPDATE cursors SET id = min(id, ?)", (last_id,))
    db.execute(f"PRAGMA user_version = {OLD_FORMAT}")
    unknown = db.execute("SELECT exchanger FROM set_aside WHERE replaced_by IS NULL")
    return [name for (name,) in unknown]


def _old_snapshots(folder: StateFolder) -> list[tuple[str, int, bytes]]:
    try:
        with contextlib.closing(database.open_for_reading(folder.copy)) as copy:
            found = copy.execute("SELECT exchanger, last_id, state FROM snapshots").fetchall()
        for *_, state in found:
            unpack(state)
    except database.FAULTS as error:
        raise FoulwatchError(
            f"{folder.copy} cannot be read ({error}), and nothing was changed; restore it, or move "
            "it away to have the older release begin its monitors afresh"
        ) from None
    return found


def _copy_whole(db: sqlite3.Connection, folder: StateFolder, max_size: float) -> bool:
    """Only if the cap has room for both, and the copy would not fill half of the free disk."""
    size = database.size_of(db)
    if 2 * size > min(retention.room(max_size), shutil.disk_usage(folder.path).free):
        return False
    try:
        with _drafting(folder) as draft:
            db.execute("VACUUM INTO ?", (str(draft),))  # takes in the journal too
    except (OSError, sqlite3.OperationalError):
        return False
    return True


def _copy_state(db: sqlite3.Connection, folder: StateFolder) -> None:
    """A sound database of the old format, with no results but those that the monitors need."""
    needed = (
        "id > (SELECT last_id FROM snapshots WHERE exchanger = messages.exchanger) "
        "OR id = (SELECT max(id) FROM messages)"
    )
    tables = dict.fromkeys(("snapshots", "counters", "cursors"), "1") | {"messages": needed}
    with _drafting(folder) as draft, contextlib.closing(database.open_scratch(draft)) as copy:
        copy.execute("BEGIN")
        copy.execute("DROP TABLE archive")
        for table, wanted in tables.items():
            rows = db.execute(f"SELECT * FROM {table} WHERE {wanted}")
            marks = ", ".join("?" * len(rows.description))
            copy.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
        names = copy.execute("SELECT exchanger FROM snapshots").fetchall()
        retention.mark_expired(copy, [(name, 0.0, time.time()) for (name,) in names])
        copy.execute(f"PRAGMA user_version = {OLD_FORMAT}")
        copy.commit()
        copy.executescript("PRAGMA incremental_vacuum")


@contextlib.contextmanager
def _drafting(folder: StateFolder) -> Iterator[Path]:
    """An empty file, which replaces the copy once it is whole and on disk."""
    draft = folder.copy.with_suffix(".draft")
    journal = Path(f"{draft}-journal")
    journal.unlink(missing_ok=True)
    try:
        with os.fdopen(open_file(draft), "rb+") as file:
            file.truncate()
            yield draft
            os.fsync(file.fileno())
        draft.replace(folder.copy)
        folder.sync()
    finally:
        for path in (draft, journal):
            path.unlink(missing_ok=True)
