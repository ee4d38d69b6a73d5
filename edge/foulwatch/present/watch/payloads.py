"""Messages from a broker, read with distrust: anyone may have published them."""

import json
from collections.abc import Callable
from datetime import datetime
from typing import Any, NoReturn, cast, get_args

from foulwatch.present.display import Display
from foulwatch.present.terminal import printable
from foulwatch.records import Event, EventKind, ForecastKind, Quality, Result, iso_time
from foulwatch.site.display import DisplaySettings
from foulwatch.site.log import parse_zone

_MAX_BYTES = 262_144
_MAX_NUMBER = 1e12
_LAST_TIME = 32_472_144_000  # the year 2999


def text(value: object, limit: int = 200) -> str:
    return printable(value[:limit]) if isinstance(value, str) else ""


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


def _words(value: object) -> list[str]:
    return [text(word, 40) for word in value[:8]] if isinstance(value, list) else []


def _hours(value: object) -> float | None:
    hours = number(value)
    return hours if hours is not None and 0 <= hours < 1e6 else None


def _one_of(value: Any, choices: object) -> Any:
    return value if value in get_args(choices) else None


def read_result(fields: dict[str, Any], exchanger: str) -> Result | None:
    """With the fields that a verdict and the view use."""
    time, quality = _time(fields.get("time")), _one_of(fields.get("quality"), Quality)
    if time is None or quality is None:
        return None
    taken: dict[str, Any] = {
        name: read(fields.get(name)) for read, names in _FIELDS for name in names
    }
    result = Result(time, int(number(fields.get("seq")) or 1), exchanger, quality, **taken)
    result.forecast = _one_of(fields.get("forecast"), ForecastKind) or "warming_up"
    result.cycle = int(number(fields.get("cycle")) or 1)
    result.operating_h = _hours(fields.get("operating_h")) or 0.0
    if (result.time_to_clean_low_h or 0.0) > (result.time_to_clean_high_h or 0.0):
        result.time_to_clean_low_h = result.time_to_clean_high_h = None
    if isinstance(errors := fields.get("forecast_errors_h"), list):
        result.forecast_errors_h = [h for error in errors[-3:] if (h := number(error)) is not None]
    return result


_FIELDS: tuple[tuple[Callable[[object], object], tuple[str, ...]], ...] = (
    (number, ("k_f", "k_ratio", "r_f", "r_f_trend", "r_f_limit", "duty", "imbalance")),
    (_hours, ("time_to_clean_h", "time_to_clean_low_h", "time_to_clean_high_h")),
    (_words, ("reasons", "forecast_doubt", "alarms", "diagnosis", "suspects")),
    (lambda value: text(value, 20) or None, ("baseline", "limit_by")),
)


def read_event(fields: dict[str, Any], exchanger: str) -> Event | None:
    time = _time(fields.get("time"))
    if time is None:
        return None
    kind = cast(EventKind, text(fields.get("kind"), 20))  # a later release may have more
    details: dict[str, Any] = {key: text(fields.get(key)) for key in ("alarm", "note")}
    cycle, cleaned_at = number(fields.get("cycle")), _time(fields.get("cleaned_at"))
    if cycle and cleaned_at:
        details |= {"cycle": cycle, "cleaned_at": iso_time(cleaned_at)}
    return Event(time, exchanger, kind, text(fields.get("message"), 400), details)


def read_display(meta: dict[str, Any]) -> Display | None:
    try:
        settings = DisplaySettings.model_validate(meta.get("display"))
    except ValueError:
        return None
    return Display(settings.units, parse_zone(settings.time_zone))
