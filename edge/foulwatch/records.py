"""What flows through the monitor: a Sample goes in, Results and Events come out."""

from dataclasses import dataclass, field, fields
from datetime import date, timedelta
from functools import lru_cache
from operator import attrgetter
from typing import Any, Literal

BALANCE_SIGNALS = ("hot_flow", "hot_in", "hot_out", "cold_flow", "cold_in", "cold_out")
SIGNALS = (*BALANCE_SIGNALS, "hot_dp", "cold_dp")
# Signals that hold a state or a count, and so stand until they change.
STATE_SIGNALS = ("in_service", "fans_running")
# Signals that answer the others, and so follow them through the thermal lag.
OUTLET_SIGNALS = ("hot_out", "cold_out", "mixed_out", "hot_duty", "cold_duty")
ALL_SIGNALS = (
    *SIGNALS, "hot_pressure", "fan_speed", "hot_pump_speed", "cold_pump_speed", "hot_duty",
    "cold_duty", "hot_total", "cold_total", "valve_position", "bypass_position", "mixed_out",
    *STATE_SIGNALS,
)  # fmt: skip

Quality = Literal["good", "uncertain", "bad"]
EventKind = Literal[
    "cleaning", "cleaning_withdrawn", "alarm_raised", "alarm_cleared", "diagnosis", "note"
]
ForecastKind = Literal["lstm", "trend", "warming_up", "beyond_horizon", "due"]

_EPOCH = date(1970, 1, 1)
_TWO_DIGITS = [f"{number:02}" for number in range(60)]


def iso_time(seconds: float) -> str:
    """ISO 8601 in UTC, with milliseconds only when there are any."""
    whole, millis = divmod(round(seconds * 1000), 1000)
    two = _TWO_DIGITS  # several times as quick as formatting
    clock = f"{two[whole // 3600 % 24]}:{two[whole // 60 % 60]}:{two[whole % 60]}"
    day = _iso_day(whole // 86400)
    return f"{day}T{clock}.{millis:03}Z" if millis else f"{day}T{clock}Z"


@lru_cache(maxsize=64)
def _iso_day(days: int) -> str:
    return (_EPOCH + timedelta(days)).isoformat()


@dataclass(slots=True)
class Sample:
    """One reading of an exchanger's signals.

    `values` are SI (K, Pa, W, and kg/s or m³/s as the signal's unit has it). Steam pressure is
    absolute, per cent is a fraction, and `in_service` is 1.0 or 0.0. A signal that could not be
    read is absent, and `faults` may say why in one word, such as `timeout` or `sentinel`.
    `time` is seconds since 1970. A live source also gives `monotonic`, from which durations are
    then taken, so that a jump of the wall clock moves nothing.
    """

    time: float
    values: dict[str, float]
    faults: dict[str, str] = field(default_factory=dict)
    monotonic: float | None = None


@dataclass(slots=True)
class Result:
    """The monitor's verdict on one interval. Every number is finite or None."""

    time: float
    seq: int
    exchanger: str
    quality: Quality = "bad"
    reasons: list[str] = field(default_factory=list)
    k_f: float | None = None
    k_f_source: Literal["ffnn", "balance"] | None = None
    k_f_ffnn: float | None = None
    k_f_balance: float | None = None
    k_f_low: float | None = None
    k_f_high: float | None = None
    k_0: float | None = None
    k_ratio: float | None = None
    baseline: Literal["given", "learning", "learned", "assumed", "model"] | None = None
    r_f: float | None = None
    r_f_low: float | None = None
    r_f_high: float | None = None
    r_f_trend: float | None = None
    r_f_limit: float | None = None
    duty: float | None = None
    imbalance: float | None = None
    time_to_clean_h: float | None = None
    time_to_clean_low_h: float | None = None
    time_to_clean_high_h: float | None = None
    forecast: ForecastKind = "warming_up"
    forecast_doubt: list[str] = field(default_factory=list)
    clean_by: float | None = None
    cycle: int = 1
    operating_h: float = 0.0
    alarms: list[str] = field(default_factory=list)
    diagnosis: list[str] = field(default_factory=list)
    suspects: list[str] = field(default_factory=list)
    # The control charts' points, in standard deviations from their centre lines.
    chart_r_f: float | None = None
    chart_imbalance: float | None = None
    chart_hot_dp: float | None = None
    chart_cold_dp: float | None = None
    # What identification found. An error is the ± that holds the truth 19 times in 20.
    thickness: float | None = None
    thickness_error: float | None = None
    thickness_rate: float | None = None
    thickness_rate_error: float | None = None
    time_to_thickness_h: float | None = None
    time_to_thickness_error_h: float | None = None
    leak_flow: float | None = None
    leak_flow_error: float | None = None
    blockage: float | None = None
    blockage_error: float | None = None
    duty_lost: float | None = None
    money_lost: float | None = None
    time_to_cheapest_h: float | None = None
    models: str | None = None
    limit_by: str | None = None  # the key under `limit` that `r_f_limit` and the forecast are to
    assumed: list[str] = field(default_factory=list)  # what stands in for a measurement
    valve_travel_left: float | None = None
    # Of the forecast at mid-cycle in up to three earlier cycles, oldest first. Over 0 is too late.
    forecast_errors_h: list[float] = field(default_factory=list)
    # The last maintenance window that is reached with 90 % odds, the one after it, and its odds.
    last_window: float | None = None
    next_window: float | None = None
    next_window_odds: float | None = None
    # The pooled signals, as in Sample.values. They go with the JSON, but are no flat field.
    readings: dict[str, float] = field(default_factory=dict)

    @property
    def has_sound_k(self) -> bool:
        """Whether K_f is as good as in a `good` result, whatever the doubt about the trend."""
        return self.k_f is not None and self.reasons in ([], ["unsure_trend"], ["jump"])

    def to_message(self) -> dict[str, Any]:
        """The published fields, ready for JSON."""
        message = dict(zip(RESULT_FIELDS, _published(self), strict=True))
        message["time"] = iso_time(self.time)
        for name in RESULT_DATES:
            if message[name] is not None:
                message[name] = iso_time(round(message[name]))
        message["readings"] = self.readings
        return message


RESULT_FIELDS = tuple(f.name for f in fields(Result) if f.name != "readings")
RESULT_DATES = ("clean_by", "last_window", "next_window")  # published as ISO times
_published = attrgetter(*RESULT_FIELDS)

RESULT_UNITS = {
    **dict.fromkeys(("k_f", "k_f_ffnn", "k_f_balance", "k_f_low", "k_f_high", "k_0"), "W/m2K"),
    **dict.fromkeys(("r_f", "r_f_low", "r_f_high", "r_f_trend", "r_f_limit"), "m2K/W"),
    **dict.fromkeys(("time_to_clean_h", "time_to_clean_low_h", "time_to_clean_high_h"), "h"),
    **dict.fromkeys(("time_to_thickness_h", "time_to_thickness_error_h"), "h"),
    **dict.fromkeys(("operating_h", "time_to_cheapest_h", "forecast_errors_h"), "h"),
    **dict.fromkeys(("duty", "duty_lost"), "W"),
    **dict.fromkeys(("thickness", "thickness_error"), "m"),
    **dict.fromkeys(("thickness_rate", "thickness_rate_error"), "m/h"),
    **dict.fromkeys(("leak_flow", "leak_flow_error"), "kg/s"),
}


MOST_NOTE_CHARACTERS = 200


def checked_note(text: str) -> str:
    """A user's note on a cleaning, as one line. Raises ValueError, which quotes none of it."""
    note = " ".join(text.split())
    if len(note) > MOST_NOTE_CHARACTERS:
        raise ValueError(f"the note is over {MOST_NOTE_CHARACTERS} characters; shorten it")
    # Control codes would drive a terminal. The two joiners are part of Persian and Indic spelling.
    if not note.replace("\u200c", "").replace("\u200d", "").isprintable():
        raise ValueError("the note holds a character that cannot be printed; send plain UTF-8 text")
    return note


@dataclass(slots=True)
class Event:
    """Something that happened once. `seq` counts an exchanger's events, apart from its results."""

    time: float
    exchanger: str
    kind: EventKind
    message: str
    details: dict[str, Any] = field(default_factory=dict)
    seq: int = 0

    def to_message(self) -> dict[str, Any]:
        """The published fields, ready for JSON."""
        head = {"time": iso_time(self.time), "seq": self.seq, "exchanger": self.exchanger}
        return {**head, "kind": self.kind, "message": self.message, **self.details}
