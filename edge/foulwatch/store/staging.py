"""A backfill's scratch database, and how the store takes it over."""

import contextlib
import os
import sqlite3
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from foulwatch.errors import FoulwatchError
from foulwatch.records import Event, Result
from foulwatch.site.store import StoreSettings
from foulwatch.store import archive, database, retention
from foulwatch.store.folder import StateFolder, open_file, try_lock
from foulwatch.store.reader import Reader
from foulwatch.store.rows import Record, Row, pack

_INSERT = "INSERT INTO backfilled VALUES (NULL, ?, ?, ?, ?, ?, ?)"
_PRUNE_EVERY = 1000


@dataclass
class Outcome:
    """What a log gave for one exchanger."""

    new_rows: int = 0
    known_rows: int = 0
    expired_rows: int = 0
    rebuilt: bool = False
    last_result: Result | None = None

    @property
    def changed(self) -> bool:
        return self.rebuilt or self.new_rows > 0


class Staging:
    def __init__(self, db: sqlite3.Connection, settings: StoreSettings, uptime: float) -> None:
        self._db, self._settings, self._uptime = db, settings, uptime
        self._added = 0
        db.execute("BEGIN")

    def add(self, record: Record) -> None:
        row = Row.of(record, 0, self._uptime)
        self._db.execute(_INSERT, row._replace(seq=0 if isinstance(record, Event) else row.seq)[1:])
        self._added += 1
        if not self._added % _PRUNE_EVERY:
            retention.prune(self._db, self._settings, self._uptime, 0)

    def keep_monitor(self, exchanger: str, state: bytes, last_id: int) -> None:
        """`last_id` is the last live message that the state takes in."""
        self._db.execute(
            "INSERT INTO snapshots VALUES (?, ?, ?)", (exchanger, last_id, pack(state))
        )

    def finish(self) -> None:
        self._db.commit()


@contextlib.contextmanager
def staging(folder: StateFolder, settings: StoreSettings, uptime: float) -> Iterator[Staging]:
    """The scratch database, which is gone after the block."""
    folder.create()
    with os.fdopen(open_file(folder.staging), "rb+") as file:
        if not try_lock(file.fileno()):
            raise FoulwatchError(f"another backfill is at work in {folder.path}; wait for it")
        try:
            file.truncate()
            with contextlib.closing(database.open_scratch(folder.staging)) as db:
                yield Staging(db, settings, uptime)
        finally:
            folder.staging.unlink(missing_ok=True)


def take_over(staged: Reader, rebuilt: Collection[str], db: sqlite3.Connection) -> None:
    """Copies the staged rows into the store, within its transaction."""
    counters, times = Reader(db).counters(), staged.result_times("backfilled")
    for name in staged.monitored():
        # Results from a log are numbered only while no live one is: subscribers must see no gap.
        numbered = counters[name, "history"] == _last_backfilled_seq(db, name)
        if name in rebuilt:
            db.execute("DELETE FROM backfilled WHERE exchanger = ?", (name,))
            db.execute("DELETE FROM expired WHERE exchanger = ?", (name,))
            archive.forget_backfilled(db, name)
            summaries = (row.time for row in staged.archived("history", name))
            archive.give_way(db, name, [*summaries, *times.get(name, ())])
        archive.copy(staged.whole_archive(name), db)
        rows = staged.rows("backfilled", name)
        db.executemany(_INSERT, (row._replace(seq=row.seq * numbered)[1:] for row in rows))
        if span := staged.expired(name):
            retention.mark_expired(db, [(name, *span)])
        if numbered:
            last = _last_backfilled_seq(db, name)
            db.execute("REPLACE INTO counters VALUES (?, 'history', ?)", (name, last))


def _last_backfilled_seq(db: sqlite3.Connection, exchanger: str) -> int:
    query = "SELECT coalesce(max(seq), 0) FROM backfilled WHERE exchanger = ?"
    seq: int = db.execute(query, (exchanger,)).fetchone()[0]
    return seq
