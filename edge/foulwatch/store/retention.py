"""What is summarised or deleted, and when: by age, and by the cap on size.

Age is counted in the daemon's running time, so that a wrong wall clock deletes nothing.

At the cap, room is made in this order:

1. Backfilled results are summarised.
2. So are the oldest live ones, while they fill more than their share.
3. The oldest summaries are deleted, and after them the oldest events.
"""

import math
import sqlite3
from typing import NamedTuple

from foulwatch.site.store import StoreSettings
from foulwatch.store import archive
from foulwatch.store.database import PAGE_SIZE, pragma, size_of
from foulwatch.store.rows import COLUMNS, Row

# Of the room. Live results are the outbox too, so the archive must never squeeze them out.
_LIVE_SHARE = 0.25
_ROW_OVERHEAD = 1.3  # a row's part of a page, over its body: about 520 bytes for 400
_OVERDUE = 1.001  # rows expire in batches, not one with every commit
# Rows that one commit summarises at most, in about a second, so that the daemon is never held up.
MOST_AT_ONCE = 10_000


class Pruned(NamedTuple):
    unsent: int  # messages that went before they were sent
    is_behind: bool  # the store is over its cap, and the next commits go on with it


def journal_size(max_size: float) -> float:
    """The part of the cap that is left to SQLite's journal."""
    return min(max_size / 5, 4e6)


def room(max_size: float) -> float:
    """The part of the cap that the database may fill, in bytes."""
    return max_size - 1.5 * journal_size(max_size)


def prune(
    db: sqlite3.Connection,
    settings: StoreSettings,
    uptime: float,
    sent: int,
    most_rows: float = math.inf,
) -> Pruned:
    """Archives or deletes what is too old or too much. `sent` is the id that all sinks passed."""
    most = room(settings.max_size)
    # A large store has many exchangers, whose summaries small batches would rewrite many times.
    batch = int(min(max(most / 250_000, 100), 2000))
    unsent = done = 0

    def move(table: str, stored_by: float = math.inf) -> bool:
        nonlocal unsent, done
        rows = _oldest(db, table, batch, stored_by)
        _archive(db, table, rows)
        done += len(rows)
        unsent += sum(row.id > sent for row in rows if table == "messages")
        return bool(rows)

    for table in ("backfilled", "messages"):
        while done < most_rows and _is_overdue(db, table, settings.keep, uptime):
            if not move(table, uptime - settings.keep):
                break
    if _is_overdue(db, "archive", settings.keep_summaries, uptime):
        db.execute(
            "DELETE FROM archive WHERE uptime < ? AND id IN "
            f"(SELECT id FROM archive ORDER BY id LIMIT {MOST_AT_ONCE})",
            (uptime - settings.keep_summaries,),
        )
    while done < most_rows and size_of(db) > most:
        if not (
            move("backfilled")
            or (_live_size(db) > _LIVE_SHARE * most and move("messages"))
            or _drop_archived(db, "history", batch)
            or _drop_archived(db, "event", batch)
            or move("messages")
        ):
            break
    while pragma(db, "page_count") * PAGE_SIZE > most and pragma(db, "freelist_count"):
        db.execute("PRAGMA incremental_vacuum").fetchall()
    return Pruned(unsent, done >= most_rows and size_of(db) > most)


def mark_expired(db: sqlite3.Connection, spans: list[tuple[str, float, float]]) -> None:
    db.executemany(
        "INSERT INTO expired VALUES (?, ?, ?) ON CONFLICT (exchanger) DO UPDATE "
        "SET first = min(first, excluded.first), last = max(last, excluded.last)",
        spans,
    )


def _is_overdue(db: sqlite3.Connection, table: str, keep: float, uptime: float) -> bool:
    first = db.execute(f"SELECT uptime FROM {table} ORDER BY id LIMIT 1").fetchone()
    return first is not None and uptime - first[0] > keep * _OVERDUE


def _oldest(db: sqlite3.Connection, table: str, count: int, stored_by: float) -> list[Row]:
    # The newest message stays: the next id and the store's clock go on from it.
    spared = "WHERE id < (SELECT max(id) FROM messages)" if table == "messages" else ""
    rows = []
    for found in db.execute(f"SELECT {COLUMNS} FROM {table} {spared} ORDER BY id LIMIT {count}"):
        if (row := Row(*found)).uptime >= stored_by:
            break
        rows.append(row)
    return rows


def _archive(db: sqlite3.Connection, table: str, rows: list[Row]) -> None:
    """Moves the table's first rows into the archive."""
    if rows:
        spans = db.execute(
            f"SELECT exchanger, min(time), max(time) FROM {table} NOT INDEXED "
            "WHERE id <= ? AND kind = 'history' GROUP BY exchanger",
            (rows[-1].id,),
        )
        mark_expired(db, spans.fetchall())
        db.execute(f"DELETE FROM {table} WHERE id <= ?", (rows[-1].id,))
        archive.take_in(db, rows, live=table == "messages")


def _live_size(db: sqlite3.Connection) -> float:
    """About the bytes that live messages fill. To count them would read the whole table."""
    (size,) = db.execute(
        "SELECT ((SELECT max(id) FROM messages) - (SELECT min(id) FROM messages)) * "
        "(SELECT avg(length(body)) FROM (SELECT body FROM messages ORDER BY id DESC LIMIT 100))"
    ).fetchone()
    return _ROW_OVERHEAD * float(size or 0)


def _drop_archived(db: sqlite3.Connection, kind: str, count: int) -> bool:
    oldest = f"SELECT id FROM archive WHERE kind = ? ORDER BY time LIMIT {count}"
    return db.execute(f"DELETE FROM archive WHERE id IN ({oldest})", (kind,)).rowcount > 0
