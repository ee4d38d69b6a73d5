"""The archive: what remains of results and events once they leave the store's other tables.

An event stays as it was. Results are summarised by the hour, in the transaction that deletes
them, so at any moment each is either whole or in exactly one summary.

A summary is a Result, and every reader takes it for one. Running and stopped results, and those
of different cycles, are summarised apart: their mean would describe neither.
"""

import itertools
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from foulwatch.records import STATE_SIGNALS, Result
from foulwatch.store.rows import COLUMNS, Row, encode, pack, sound_records

HOUR = 3600

# What is measured anew in each interval is averaged. All else is a state, and its last value holds.
_MEASURED = (
    "k_f", "k_f_ffnn", "k_f_balance", "k_f_low", "k_f_high", "k_0", "k_ratio",
    "r_f", "r_f_low", "r_f_high", "duty", "imbalance", "duty_lost",
)  # fmt: skip
_COUNTS = ("hot_total", "cold_total", *STATE_SIGNALS)
_SUMS = ("operating_h", "money_lost")
# Significant digits, which are most of a row's size. Six keep a temperature to 0.001 K.
_DIGITS, _READING_DIGITS, _SUM_DIGITS = 4, 6, 7
_QUALITIES = ("bad", "uncertain", "good")

_INSERT = "INSERT INTO archive VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)"


class _Part(NamedTuple):
    """A result, or a summary of `weight` of them."""

    result: Result
    weight: int
    uptime: float


def take_in(db: sqlite3.Connection, rows: Sequence[Row], *, live: bool) -> None:
    """`live` says that the daemon produced the rows, and not a backfill."""
    db.executemany(_INSERT, ((*row[1:], 1, live) for row in rows if row.kind == "event"))
    hours: dict[tuple[str, int], list[_Part]] = defaultdict(list)
    for row in rows:
        if row.kind == "history":
            hours[row.exchanger, int(row.time // HOUR)] += _parts(row, 1)
    for (exchanger, hour), parts in hours.items():
        parts = [*_withdraw(db, exchanger, hour, live), *parts]
        for _, alike in itertools.groupby(sorted(parts, key=_period), _period):
            summary, weight, uptime = _summarise(list(alike))
            body = _body(summary)
            db.execute(_INSERT, (exchanger, "history", 0, summary.time, uptime, body, weight, live))


def forget_backfilled(db: sqlite3.Connection, exchanger: str) -> None:
    db.execute("DELETE FROM archive WHERE exchanger = ? AND NOT live", (exchanger,))


def give_way(db: sqlite3.Connection, exchanger: str, times: Iterable[float]) -> None:
    """Deletes the summaries of the hours for which a log has brought results again."""
    db.executemany(
        "DELETE FROM archive WHERE kind = 'history' AND time >= ? AND time < ? AND exchanger = ?",
        ((hour * HOUR, (hour + 1) * HOUR, exchanger) for hour in {t // HOUR for t in times}),
    )


def copy(rows: Iterable[Sequence[object]], db: sqlite3.Connection) -> None:
    """Takes rows of another archive, less their ids."""
    db.executemany(_INSERT, (row[1:] for row in rows))


def _withdraw(db: sqlite3.Connection, exchanger: str, hour: int, live: bool) -> list[_Part]:
    """Takes out what is there already of an hour, as results seldom leave by whole hours."""
    found = db.execute(
        f"SELECT {COLUMNS}, weight FROM archive "
        "WHERE kind = 'history' AND time >= ? AND time < ? AND exchanger = ? AND live = ?",
        (hour * HOUR, (hour + 1) * HOUR, exchanger, live),
    ).fetchall()
    db.executemany("DELETE FROM archive WHERE id = ?", (row[:1] for row in found))
    return [part for *row, weight in found for part in _parts(Row(*row), weight)]


def _parts(row: Row, weight: int) -> list[_Part]:
    """Empty if the row is damaged."""
    return [_Part(r, weight, row.uptime) for r in sound_records([row]) if isinstance(r, Result)]


def _period(part: _Part) -> tuple[int, bool]:
    return part.result.cycle, "stopped" in part.result.reasons


def _summarise(parts: list[_Part]) -> _Part:
    """Only the results of the hour's best quality count, so a mean is as good as it says."""
    best = max((part.result.quality for part in parts), key=_QUALITIES.index)
    parts = [part for part in parts if part.result.quality == best]
    last = max(parts, key=lambda part: part.result.time)

    def mean(values: Iterable[float | None]) -> float | None:
        known = [(v, part.weight) for v, part in zip(values, parts, strict=True) if v is not None]
        return sum(v * w for v, w in known) / sum(w for _, w in known) if known else None

    means: dict[str, Any] = {
        name: mean(getattr(part.result, name) for part in parts) for name in _MEASURED
    }
    readings = {
        name: value if name in _COUNTS else mean(p.result.readings.get(name) for p in parts) or 0.0
        for name, value in last.result.readings.items()
    }
    summary = replace(last.result, **means, readings=readings)
    return _Part(summary, sum(part.weight for part in parts), last.uptime)


def _body(summary: Result) -> bytes:
    """As any row's, less its empty fields and what its columns say."""
    message = {
        name: _rounded(value, _SUM_DIGITS if name in _SUMS else _DIGITS)
        for name, value in summary.to_message().items()
        if value not in (None, []) and name not in ("time", "seq", "readings")
    }
    readings = {
        name: value if name in _COUNTS else _rounded(value, _READING_DIGITS)
        for name, value in summary.readings.items()
    }
    return pack(b"%s\n%s" % (encode(message), encode(readings)), level=9)


def _rounded(value: object, digits: int) -> object:
    if isinstance(value, list):
        return [_rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value
