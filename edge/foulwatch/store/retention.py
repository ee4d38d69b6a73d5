"""What is deleted, and when: by age, and by the cap on size.

Age is counted in the daemon's running time, so that a wrong wall clock deletes nothing.
"""

import sqlite3

from foulwatch.site.store import StoreSettings
from foulwatch.store.database import PAGE_SIZE, pragma, size_of

_BATCH = 100
_OVERDUE = 1.001  # rows expire in batches, not one with every commit


def journal_size(max_size: float) -> float:
    """The part of the cap that is left to SQLite's journal."""
    return min(max_size / 5, 4e6)


def room(max_size: float) -> float:
    """The part of the cap that the database may fill, in bytes."""
    return max_size - 1.5 * journal_size(max_size)


def prune(db: sqlite3.Connection, settings: StoreSettings, uptime: float, sent: int) -> int:
    """Deletes what is too old or too much. Returns how many messages after id `sent` went."""
    most, unsent = room(settings.max_size), 0
    for table in ("backfilled", "messages"):
        while last_id := _expired(db, table, settings.keep, uptime) or _excess(db, table, most):
            if table == "messages":
                query = "SELECT count(*) FROM messages WHERE id > ? AND id <= ?"
                unsent += db.execute(query, (sent, last_id)).fetchone()[0]
            _delete(db, table, last_id)
    while pragma(db, "page_count") * PAGE_SIZE > most and pragma(db, "freelist_count"):
        db.execute("PRAGMA incremental_vacuum").fetchall()
    return unsent


def mark_expired(db: sqlite3.Connection, spans: list[tuple[str, float, float]]) -> None:
    db.executemany(
        "INSERT INTO expired VALUES (?, ?, ?) ON CONFLICT (exchanger) DO UPDATE "
        "SET first = min(first, excluded.first), last = max(last, excluded.last)",
        spans,
    )


def _expired(db: sqlite3.Connection, table: str, keep: float, uptime: float) -> int | None:
    first = db.execute(f"SELECT uptime FROM {table} ORDER BY id LIMIT 1").fetchone()
    if first is None or uptime - first[0] <= keep * _OVERDUE:
        return None
    return max((id for id, stored in _oldest(db, table) if uptime - stored > keep), default=None)


def _excess(db: sqlite3.Connection, table: str, most: float) -> int | None:
    if size_of(db) <= most:
        return None
    return max((id for id, _ in _oldest(db, table)), default=None)


def _oldest(db: sqlite3.Connection, table: str) -> list[tuple[int, float]]:
    # The newest message stays: the next id and the store's clock go on from it.
    spared = "WHERE id < (SELECT max(id) FROM messages)" if table == "messages" else ""
    return db.execute(
        f"SELECT id, uptime FROM {table} {spared} ORDER BY id LIMIT {_BATCH}"
    ).fetchall()


def _delete(db: sqlite3.Connection, table: str, last_id: int) -> None:
    spans = db.execute(
        f"SELECT exchanger, min(time), max(time) FROM {table} NOT INDEXED "
        "WHERE id <= ? AND kind = 'history' GROUP BY exchanger",
        (last_id,),
    )
    mark_expired(db, spans.fetchall())
    db.execute(f"DELETE FROM {table} WHERE id <= ?", (last_id,))
