"""The writer's view of the store, which is also the outbox of the sinks.

Invariants:
- A message gets its `seq` and its id here, one more than the last.
- It can be sent only once it is on disk, in the database or in the seq file; or, while the disk
  fails, once its `seq` is in the seq file.
- Ids never go back, not even after the database is lost.
- Messages leave in id order, from the database first and then from memory.
- No fault of the disk reaches the caller. It shows in `failure`, and the next commit tries again.
"""

import contextlib
import itertools
import logging
import math
import sqlite3
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from foulwatch.site.store import StoreSettings
from foulwatch.store import database, migration, retention
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import Reader, unreadable
from foulwatch.store.rows import (
    Record,
    Row,
    StoredMessage,
    encode,
    kind_of,
    pack,
    sound_records,
    warn_of_damage,
)
from foulwatch.store.seq_file import Counters, Entry, SeqFile

MAX_HELD = 20_000  # messages kept in memory while the disk fails: about 15 MB
_MOST_DEFERRED = 4  # so every fifth result is a commit, which also finds out a failing disk
_LATELY = 86400.0  # of running time

_log = logging.getLogger(__name__)


class Store:
    """For the process that holds the folder's lock. Only the outbox is for other threads."""

    def __init__(self, folder: StateFolder, settings: StoreSettings) -> None:
        self.settings = settings
        self.consumers: Sequence[str] = ()
        self.is_outbox = True  # without a broker nothing waits to be sent, or is lost unsent
        self.failure: str | None = None
        self.over_cap: str | None = None
        self._folder = folder
        self._lock = threading.RLock()
        self._seq_file = SeqFile(folder.path)
        self._held: deque[Row] = deque()  # not in the database yet
        self._deferred: list[Row] = []  # those of them that are in the seq file
        self._last_added: dict[tuple[str, str], tuple[int, dict[str, Any], bytes]] = {}
        self._rescued: dict[str, bytes] = {}
        self._damage: Exception | None = None
        self._damaged_id = 0
        self._writable = False
        self._copy_size = 0
        entry = self._seq_file.read()
        self.counters = entry.counters
        try:
            self._db = database.open_for_reading(folder.database)
            self._inspect(entry)
        except database.FAULTS as error:
            if not database.is_damage(error):
                raise unreadable(folder.database, error) from None
            self._set_aside(error)
            self._inspect(entry)

    def _inspect(self, entry: Entry) -> None:
        database.verify(self._db)
        self._stored_id = Reader(self._db).last_id()
        self._deferred = [row for row in entry.rows if row.id > self._stored_id]
        self._held = deque(self._deferred)
        reader = Reader(self._db, self._deferred, entry.cursors)
        for name in reader.monitored():
            reader.snapshot(name)
        self.counters |= reader.counters()
        self._cursors = reader.cursors()
        self._first_id = reader.first_id()
        self._last_id = self._sendable_id = max(reader.last_id(), entry.last_id)
        self.uptime = reader.uptime()
        self.dropped = reader.dropped()

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def snapshot(self, exchanger: str) -> tuple[bytes | None, int]:
        """A monitor's saved state, and the id of the last message that it takes in."""
        if exchanger in self._rescued:
            return self._rescued[exchanger], self._last_id
        with self._lock:
            return Reader(self._db, self._deferred).snapshot(exchanger)

    def lately_monitored(self) -> set[str]:
        with self._lock, contextlib.suppress(*database.FAULTS):
            return Reader(self._db).monitored_since(self.uptime - _LATELY)
        return set()

    def records(self, exchanger: str, after: int) -> list[Record]:
        with self._lock:
            rows = Reader(self._db, self._deferred).rows("messages", exchanger, after)
            return list(sound_records(rows))

    def recent_events(self, exchanger: str, count: int) -> list[Record]:
        with self._lock, contextlib.suppress(*database.FAULTS):
            rows = Reader(self._db, self._held).newest("messages", exchanger, "event", count)
            return list(sound_records(rows))
        return []

    def add(self, record: Record) -> None:
        """Numbers a record, and holds it for the next commit."""
        key = record.exchanger, kind_of(record)
        record.seq = self.counters[key] + 1
        payload = encode(message := record.to_message())
        row = Row.of(record, self._last_id + 1, self.uptime, payload)
        self._last_added[key] = row.id, message, payload
        with self._lock:
            self.counters[key], self._last_id = row.seq, row.id
            self._held.append(row)
            if len(self._held) > MAX_HELD:
                self.dropped += self._held.popleft().id > self._sent_id()

    def last_result(self, exchanger: str) -> tuple[dict[str, Any], bytes]:
        """The message of the one added last, and that encoded."""
        return self._last_added[exchanger, "history"][1:]

    def defer(self) -> bool:
        """In place of `commit` and `release`: puts what is held into the seq file, if it fits.

        That is as safe from a power cut, and the next commit takes it into the database.
        """
        if self.failure or self._damage or not self._writable or len(self._held) > _MOST_DEFERRED:
            return False
        rows = list(self._held)
        try:
            if not self._seq_file.write(self._entry(rows), within_block=True):
                return False
        except OSError:
            return False
        self._deferred, self._sendable_id = rows, self._last_id
        return True

    def commit(
        self,
        snapshots: Mapping[str, bytes],
        also: Callable[[sqlite3.Connection], None] | None = None,
    ) -> bool:
        """Writes what is held, the snapshots, and whatever `also` writes: all of it or nothing."""
        with self._lock:
            try:
                self._make_writable()
                with database.transaction(self._db):
                    self._write(snapshots)
                    if also:
                        also(self._db)
                    # Whoever passes `also` has asked for the time that a long job takes.
                    dropped, is_behind = self._prune(math.inf if also else retention.MOST_AT_ONCE)
                    first_id = Reader(self._db).first_id() or self._last_id + 1
                    raised = Reader(self._db).counters() if also else Counters()
            except database.FAULTS as error:
                self._note_fault(error)
                if self.failure is None:
                    _log.error("cannot store results in %s: %s", self._folder.path, error)
                self.failure = str(getattr(error, "strerror", None) or error)
                return False
            self.dropped, self._first_id, self._stored_id = dropped, first_id, self._last_id
            self.counters |= raised
            self._held.clear()
            self._deferred = []
            self._rescued.clear()
            if self.failure:
                _log.info("results are stored again")
            self.failure = None
            self._make_room()
            self._watch_size(is_behind)
            return True

    def release(self) -> None:
        """Lets the sinks have every message whose `seq` can no longer be given out again."""
        try:
            self._seq_file.write(self._entry(self._deferred))
            self._sendable_id = self._last_id
        except OSError:
            self._sendable_id = max(self._sendable_id, self._stored_id)

    def pending(self, consumer: str, after: int | None, limit: int) -> list[StoredMessage]:
        after = self._cursors.get(consumer, 0) if after is None else after
        if after >= self._sendable_id:
            return []
        with self._lock:
            try:
                return list(itertools.islice(self._messages(after), limit))
            except database.FAULTS as error:
                self._note_fault(error)
                return []

    def acknowledge(self, consumer: str, id: int) -> None:
        self._cursors[consumer] = max(id, self._cursors.get(consumer, 0))

    def backlog(self, consumer: str) -> int:
        sent = self._cursors.get(consumer, 0)
        stored = self._stored_id - max(sent, self._first_id - 1)
        return max(stored, 0) + min(len(self._held), max(self._last_id - sent, 0))

    def health(self) -> dict[str, Any]:
        return {
            "ok": self.failure is None,
            "error": self.failure,
            "size_bytes": self._size(),
            "max_size_bytes": int(self.settings.max_size),
            "over_cap": self.over_cap,
            "held_in_memory": len(self._held) if self.failure else 0,
        }

    def _messages(self, after: int) -> Iterator[StoredMessage]:
        for row in self._rows(after):
            if row.id > self._sendable_id:
                return
            last = self._last_added.get((row.exchanger, row.kind))
            try:
                payload = last[2] if last and last[0] == row.id else row.payload()
                yield StoredMessage(row.id, row.exchanger, row.kind, row.seq, payload)
            except zlib.error:
                if row.id > self._damaged_id:
                    self._damaged_id, self.dropped = row.id, self.dropped + 1
                    warn_of_damage(row)

    def _rows(self, after: int) -> Iterator[Row]:
        if after < self._stored_id:
            yield from Reader(self._db).rows("messages", after=after)
        # From the newest back, as a long outage of the disk leaves many that are sent already.
        unread = min(len(self._held), self._last_id - after)
        newest = list(itertools.islice(reversed(self._held), unread))
        yield from (row for row in reversed(newest) if row.id > after)

    def _entry(self, rows: list[Row]) -> Entry:
        return Entry(self.counters, self._last_id, self._cursors.copy(), rows)

    def _sent_id(self) -> int:
        if not self.is_outbox:
            return self._last_id
        return min((self._cursors.get(name, 0) for name in self.consumers), default=0)

    def _write(self, snapshots: Mapping[str, bytes]) -> None:
        db = self._db
        db.executemany("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?)", self._held)
        states = {**self._rescued, **snapshots}.items()
        _put(db, "snapshots", "last_id, state", [(n, self._last_id, pack(s)) for n, s in states])
        _put(db, "counters", "seq", [(*key, seq) for key, seq in self.counters.items()])
        _put(db, "cursors", "id", list(self._cursors.copy().items()))
        retention.mark_expired(db, [(name, 0.0, time.time()) for name in self._rescued])

    def _prune(self, most_rows: float) -> tuple[int, bool]:
        """Returns the count of all messages ever dropped unsent, and whether more must go."""
        pruned = retention.prune(self._db, self.settings, self.uptime, self._sent_id(), most_rows)
        dropped = self.dropped + pruned.unsent
        self._db.execute("UPDATE losses SET dropped = ?1 WHERE dropped != ?1", (dropped,))
        return dropped, pruned.is_behind

    def _make_writable(self) -> None:
        if self._writable and not self._folder.database.exists():
            self._damage = database.DamageError("it was deleted")
        if self._damage:
            self._set_aside(self._damage)
            self.dropped += max(self._stored_id - max(self._sent_id(), self._first_id - 1), 0)
            self._first_id = self._stored_id + 1
        if not self._writable:
            path = self._folder.database
            self._db.close()  # first, or SQLite would share its read-only index with the writer
            cap = self.settings.max_size
            try:
                self._db = database.open_for_writing(path, retention.journal_size(cap))
            except database.FAULTS:
                self._db = database.open_for_reading(path)
                raise
            migration.upgrade(self._db, self._folder, cap)
            self._writable, self._copy_size = True, _size(self._folder.copy)

    def _make_room(self) -> None:
        """The results in the copy from before an upgrade count towards the cap, and go first."""
        if self._copy_size:
            with contextlib.suppress(*database.FAULTS):
                size = self._copy_size + database.size_of(self._db)
                if size > retention.room(self.settings.max_size):
                    self._copy_size = 0
                    migration.shrink_copy(self._folder)

    def _size(self) -> int:
        return _size(self._folder.database) + _size(Path(f"{self._folder.database}-wal"))

    def _watch_size(self, is_behind: bool) -> None:
        """Keeps SQLite's journal within the cap, or says why the store is over it.

        The journal grows for as long as any program reads an older state of the database. To stop
        writing instead would lose results.
        """
        problem = None
        if is_behind:
            problem = "the store is shrinking to store.max_size, a part with each commit"
        elif self._size() > self.settings.max_size:
            with contextlib.suppress(*database.FAULTS):
                if not database.empty_journal(self._db):
                    problem = (
                        "the store cannot keep to store.max_size while another program holds a "
                        f"read open on {self._folder.database}; close that program"
                    )
        if problem and not self.over_cap:
            _log.warning("%s", problem)
        elif self.over_cap and not problem:
            _log.info("the store keeps to store.max_size again")
        self.over_cap = problem

    def _note_fault(self, error: Exception) -> None:
        if database.is_damage(error):
            self._damage = error

    def _set_aside(self, error: Exception) -> None:
        """Moves a damaged database away, keeping every monitor's state that can still be read."""
        path = self._folder.database
        with (
            contextlib.suppress(*database.FAULTS),
            contextlib.closing(database.open_for_reading(path)) as db,
        ):
            for name in Reader(db).monitored():
                with contextlib.suppress(*database.FAULTS):
                    if state := Reader(db).snapshot(name)[0]:
                        self._rescued[name] = state
        target = self._folder.set_aside_database()
        _log.error("%s is damaged (%s); set aside as %s", path, error, target.name)
        self._db = database.open_for_reading(path)
        self._damage, self._writable = None, False


def _put(
    db: sqlite3.Connection, table: str, columns: str, rows: Sequence[Sequence[object]]
) -> None:
    """Inserts or updates. SQLite leaves the page of an unchanged row unwritten."""
    if rows:
        update = ", ".join(f"{name} = excluded.{name}" for name in columns.split(", "))
        marks = ", ".join("?" * len(rows[0]))
        db.executemany(
            f"INSERT INTO {table} VALUES ({marks}) ON CONFLICT DO UPDATE SET {update}", rows
        )


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
