"""Messages from a broker, read with distrust: anyone may have published them."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NoReturn

_MAX_BYTES = 262_144
_MAX_NUMBER = 1e12
_LAST_TIME = 32_503_680_000  # the year 3000


def text(value: object, limit: int = 200) -> str:
    """Without the control characters that would let a message command the terminal."""
    if not isinstance(value, str):
        return ""
    return "".join(char if char.isprintable() else "?" for char in value[:limit])


def number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return round(float(value), 15) if abs(value) < _MAX_NUMBER else None


def json_object(payload: bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(payload, parse_constant=_refuse) if len(payload) <= _MAX_BYTES else None
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _refuse(constant: str) -> NoReturn:
    raise ValueError(constant)


def _time(value: object) -> float | None:
    try:
        moment = datetime.fromisoformat(text(value))
    except ValueError:
        return None
    return moment.timestamp() if moment.tzinfo and 0 <= moment.timestamp() < _LAST_TIME else None


def _words(value: object) -> tuple[str, ...]:
    return tuple(text(word, 40) for word in value[:8]) if isinstance(value, list) else ()


def _hours(value: object) -> float | None:
    hours = number(value)
    return hours if hours is not None and 0 <= hours < 1e6 else None


@dataclass(frozen=True, slots=True)
class State:
    """The fields of a result that the view shows."""

    time: float
    quality: str
    reasons: tuple[str, ...]
    k_f: float | None
    k_f_source: str
    k_ratio: float | None
    r_f: float | None
    fouled: float | None  # the trend of R_f, as a share of its limit
    duty: float | None
    forecast: str
    doubts: tuple[str, ...]
    hours_left: float | None
    band: tuple[float, float] | None
    cycle: int
    operating_h: float
    alarms: tuple[str, ...]
    diagnosis: tuple[str, ...]

    @classmethod
    def read(cls, fields: dict[str, Any]) -> "State | None":
        time, quality = _time(fields.get("time")), fields.get("quality")
        if time is None or quality not in ("good", "uncertain", "bad"):
            return None
        trend, limit = number(fields.get("r_f_trend")), number(fields.get("r_f_limit"))
        low, high = (_hours(fields.get(f"time_to_clean_{end}_h")) for end in ("low", "high"))
        return cls(
            time=time,
            quality=quality,
            reasons=_words(fields.get("reasons")),
            k_f=number(fields.get("k_f")),
            k_f_source=text(fields.get("k_f_source"), 20),
            k_ratio=number(fields.get("k_ratio")),
            r_f=number(fields.get("r_f")),
            fouled=number(trend / limit) if trend is not None and limit else None,
            duty=number(fields.get("duty")),
            forecast=text(fields.get("forecast"), 20),
            doubts=_words(fields.get("forecast_doubt")),
            hours_left=_hours(fields.get("time_to_clean_h")),
            band=(low, high) if low is not None and high is not None and low <= high else None,
            cycle=int(number(fields.get("cycle")) or 0),
            operating_h=_hours(fields.get("operating_h")) or 0.0,
            alarms=_words(fields.get("alarms")),
            diagnosis=_words(fields.get("diagnosis")),
        )


@dataclass(frozen=True, slots=True)
class Notice:
    """An event."""

    time: float
    kind: str
    message: str

    @classmethod
    def read(cls, fields: dict[str, Any]) -> "Notice | None":
        time = _time(fields.get("time"))
        if time is None:
            return None
        return cls(time, text(fields.get("kind"), 20), text(fields.get("message"), 400))
