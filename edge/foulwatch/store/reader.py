"""Reads the store. It changes nothing, and is safe beside a running daemon."""

import contextlib
import heapq
import itertools
import math
import sqlite3
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from foulwatch.errors import FoulwatchError
from foulwatch.records import Result, Sample
from foulwatch.store import database
from foulwatch.store.folder import StateFolder
from foulwatch.store.rows import COLUMNS, Kind, Record, Row, sound_records, unpack
from foulwatch.store.seq_file import Counters, SeqFile

Table = Literal["messages", "backfilled", "archive"]
TABLES: tuple[Table, ...] = ("backfilled", "messages")  # those that hold results whole

_PAGE = 100


class Reader:
    """`recent` and `cursors` are the seq file's. It must be read before the database is, so that
    a row on its way from one to the other is seen."""

    def __init__(
        self,
        db: sqlite3.Connection,
        recent: Sequence[Row] = (),
        cursors: Mapping[str, int] | None = None,
    ) -> None:
        self._db, self._cursors = db, Counter(cursors)
        stored_id = self._number("SELECT max(id) FROM messages") if recent else 0
        self._recent = [row for row in recent if row.id > stored_id]

    def format(self) -> int:
        return database.format_of(self._db)

    def rows(self, table: Table, exchanger: str | None = None, after: int = 0) -> Iterator[Row]:
        """In the order stored; a page at a time, so that a slow reader holds up no writer."""
        while page := self.page(table, exchanger, after, _PAGE):
            yield from page
            after = page[-1].id

    def page(self, table: Table, exchanger: str | None, after: int, limit: int) -> list[Row]:
        only = "" if exchanger is None else "AND exchanger = :exchanger"
        query = f"SELECT {COLUMNS} FROM {table} WHERE id > :after {only} ORDER BY id LIMIT :limit"
        found = self._db.execute(query, {"after": after, "exchanger": exchanger, "limit": limit})
        rows = [Row(*row) for row in found]
        last = rows[-1].id if rows else after
        rows += [row for row in self._recent_rows(table, exchanger) if row.id > last]
        return rows[:limit]

    def history(self, exchanger: str | None = None) -> Iterator[tuple[Row, Table]]:
        """Live and backfilled rows together, oldest first, each with its table."""
        names = self._all("SELECT DISTINCT exchanger FROM backfilled")
        parts: list[tuple[Table, str | None]] = [
            *(("backfilled", name) for (name,) in names if exchanger in (None, name)),
            ("messages", exchanger),
        ]
        streams = [zip(self.rows(table, name), itertools.repeat(table)) for table, name in parts]
        return heapq.merge(*streams, key=lambda pair: pair[0].time)

    def archived(
        self, kind: Kind, exchanger: str | None, since: float = -math.inf, *, live: bool = False
    ) -> Iterator[Row]:
        """Summaries or old events, oldest first. `live` leaves out what came from logs."""
        if not self._all("SELECT 1 FROM sqlite_master WHERE name = 'archive'"):  # format 1
            return
        query = (
            f"SELECT {COLUMNS} FROM archive WHERE kind = ?1 AND time >= ?2 "
            "AND (time > ?2 OR id > ?3) AND exchanger = coalesce(?4, exchanger) AND live >= ?5 "
            f"ORDER BY time, id LIMIT {_PAGE}"
        )
        after = since, 0
        while page := [Row(*row) for row in self._all(query, kind, *after, exchanger, live)]:
            yield from page
            after = page[-1].time, page[-1].id

    def whole_archive(self, exchanger: str) -> Iterator[Sequence[object]]:
        return self._db.execute("SELECT * FROM archive WHERE exchanger = ?", (exchanger,))

    def result_times(self, *tables: Table) -> "dict[str, array[float]]":
        """The times of each exchanger's results, in order."""
        times: dict[str, array[float]] = defaultdict(lambda: array("d"))
        for table in tables:
            query = f"SELECT exchanger, time FROM {table} WHERE kind = 'history'"
            for exchanger, time in self._db.execute(query):
                times[exchanger].append(time)
            for row in self._recent_rows(table):
                if row.kind == "history":
                    times[row.exchanger].append(row.time)
        return {exchanger: array("d", sorted(own)) for exchanger, own in times.items()}

    def newest(self, table: Table, exchanger: str, kind: Kind, limit: int = 1) -> list[Row]:
        """The rows stored last, the last one first."""
        # The kind is spelled out, so that SQLite takes the index of events.
        where = f"exchanger = ? AND kind = '{kind}'"
        query = f"SELECT {COLUMNS} FROM {table} WHERE {where} ORDER BY id DESC LIMIT ?"
        rows = [Row(*row) for row in self._all(query, exchanger, limit)]
        last = rows[0].id if rows else 0
        later = [r for r in self._recent_rows(table, exchanger) if r.kind == kind and r.id > last]
        return [*reversed(later), *rows][:limit]

    def snapshot(self, exchanger: str) -> tuple[bytes | None, int]:
        """A monitor's state, and the id of the last message that it takes in."""
        found = self._all("SELECT state, last_id FROM snapshots WHERE exchanger = ?", exchanger)
        return (unpack(found[0][0]), found[0][1]) if found else (None, self.last_id())

    def monitored(self) -> list[str]:
        return [name for (name,) in self._all("SELECT exchanger FROM snapshots")]

    def monitored_since(self, uptime: float) -> set[str]:
        query = (
            "SELECT snapshots.exchanger FROM snapshots JOIN messages ON id = last_id "
            "WHERE uptime >= ?"
        )
        return {name for (name,) in self._all(query, uptime)}

    def expired(self, exchanger: str) -> tuple[float, float] | None:
        found = self._all("SELECT first, last FROM expired WHERE exchanger = ?", exchanger)
        return found[0] if found else None

    def counters(self) -> Counters:
        found = self._all("SELECT exchanger, kind, seq FROM counters")
        return Counter({(exchanger, kind): seq for exchanger, kind, seq in found})

    def cursors(self) -> dict[str, int]:
        return dict(Counter(dict(self._all("SELECT consumer, id FROM cursors"))) | self._cursors)

    def first_id(self) -> int:
        stored = int(self._number("SELECT min(id) FROM messages"))
        return stored or min((row.id for row in self._recent), default=0)

    def last_id(self) -> int:
        stored = int(self._number("SELECT max(id) FROM messages"))
        return max([stored, *(row.id for row in self._recent)])

    def uptime(self) -> float:
        stored = self._number("SELECT uptime FROM messages ORDER BY id DESC LIMIT 1")
        return max([stored, *(row.uptime for row in self._recent)])

    def dropped(self) -> int:
        return int(self._number("SELECT dropped FROM losses"))

    def _recent_rows(self, table: Table, exchanger: str | None = None) -> list[Row]:
        rows = self._recent if table == "messages" else []
        return [row for row in rows if exchanger in (None, row.exchanger)]

    def _all(self, query: str, *parameters: object) -> list[Any]:
        return self._db.execute(query, parameters).fetchall()

    def _number(self, query: str) -> float:
        found = self._all(query)
        return (found[0][0] if found else None) or 0


@contextlib.contextmanager
def reading(state_dir: Path) -> Iterator[Reader]:
    """A reader whose faults are worded for the user."""
    path = StateFolder(state_dir).database
    entry = SeqFile(state_dir).read()
    try:
        with contextlib.closing(database.open_for_reading(path)) as db:
            yield Reader(db, entry.rows, entry.cursors)
    except database.FAULTS as error:
        if isinstance(error, OSError):  # the caller's own files
            raise
        raise unreadable(path, error) from None


def unreadable(path: Path, error: Exception) -> FoulwatchError:
    if database.is_damage(error):
        return FoulwatchError(
            f"{path} is damaged ({error}); start `foulwatch run`, which sets a damaged database "
            "aside and begins a new one, or move the file away"
        )
    return FoulwatchError(
        f"{path}: {error}; check that the disk has room, and run the command as the file's owner"
    )


def require_state(state_dir: Path) -> None:
    if not StateFolder(state_dir).database.exists():
        raise FoulwatchError(
            f"{state_dir}: nothing is stored here yet; start `foulwatch run`, load a log with "
            "`foulwatch backfill`, or correct state_dir in the site file"
        )


def read_history(
    state_dir: Path,
    exchanger: str | None = None,
    since: float | None = None,
    until: float | None = None,
    kind: Kind | None = None,
    last_id: float = math.inf,
) -> Iterator[Record]:
    """Stored results, with their readings, and events; oldest first.

    Where results have expired, their hourly summaries come in their place, with a `seq` of 0.
    `last_id` leaves out the daemon's later messages.
    """
    require_state(state_dir)
    first, last = -math.inf if since is None else since, math.inf if until is None else until
    with reading(state_dir) as reader:
        kinds: tuple[Kind, ...] = (kind,) if kind else ("history", "event")
        rows = heapq.merge(
            *(reader.archived(own, exchanger, first) for own in kinds),
            (
                row
                for row, table in reader.history(exchanger)
                if row.kind in kinds and (table != "messages" or row.id <= last_id)
            ),
            key=lambda row: row.time,
        )
        yield from sound_records(row for row in rows if first <= row.time <= last)


class StoredLog:
    """The stored readings of some exchangers, as a log gives them. It can be read many times."""

    def __init__(self, state_dir: Path, names: Collection[str]) -> None:
        self._state_dir, self._names = state_dir, names

    def __iter__(self) -> Iterator[tuple[str, Sample]]:
        for record in read_history(self._state_dir, kind="history"):
            if isinstance(record, Result) and record.exchanger in self._names:
                yield record.exchanger, Sample(record.time, record.readings)
