"""A cleaning plan for programs: JSON, CSV and iCalendar. Names stay text in all three."""

import math
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, TextIO

from foulwatch import __version__
from foulwatch.planning.cleanings.plan import Cleaning, Outcome, Plan
from foulwatch.present import plan as wording
from foulwatch.present.digest import Digest
from foulwatch.present.display import Display
from foulwatch.records import iso_time
from foulwatch.results_csv import CsvWriter
from foulwatch.store.plan_file import SavedCleaning, SavedPlan

CLEANING_FIELDS = (
    "exchanger", "time", "date", "reason", "cycle", "limit_used", "odds", "downtime_h", "cost",
    "saving_at_limit", "saving_by_calendar", "currency",
)  # fmt: skip
_LINE_OCTETS = 75  # RFC 5545, 3.1
_LEAST_EVENT_S = 3600


def _time(seconds: float) -> str:
    return iso_time(round(seconds))


def _money(amount: float | None) -> float | None:
    return None if amount is None else round(amount, 2) + 0.0


def _cleaning_data(plan: Plan, cleaning: Cleaning, display: Display) -> dict[str, Any]:
    values = (
        cleaning.exchanger, _time(cleaning.time), display.local(cleaning.time).date().isoformat(),
        cleaning.reason, cleaning.cycle, round(cleaning.level, 3), round(cleaning.odds, 3),
        cleaning.downtime_s / 3600, cleaning.cost, _money(cleaning.saving_at_limit),
        _money(cleaning.saving_by_calendar), plan.currency or None,
    )  # fmt: skip
    return dict(zip(CLEANING_FIELDS, values, strict=True))


def _outcome_data(outcome: Outcome) -> dict[str, Any]:
    costs = outcome.costs
    return {
        "cleanings": outcome.cleanings,
        "overruns": outcome.overruns,
        "cost": _money(costs.total) if costs else None,
        "cost_of": {key: _money(part) for key, part in costs._asdict().items()} if costs else None,
    }


def plan_data(plan: Plan, display: Display, notes: Iterable[str]) -> dict[str, Any]:
    intervals = {n: None if math.isinf(s) else s / 3600 for n, s in plan.intervals.items()}
    return {
        "site": plan.site,
        "start": _time(plan.start),
        "end": _time(plan.end),
        "cleanings": [_cleaning_data(plan, cleaning, display) for cleaning in plan.cleanings],
        "overruns": [
            {
                "exchanger": overrun.exchanger,
                "time": _time(overrun.likely),
                "earliest": _time(overrun.earliest),
                "until": _time(overrun.until),
                "odds": round(overrun.odds, 3),
            }
            for overrun in plan.overruns
        ],
        "currency": plan.currency or None,
        "plan": _outcome_data(plan.outcome),
        "at_limit": _outcome_data(plan.at_limit),
        "by_calendar": _outcome_data(plan.by_calendar) | {"intervals_h": intervals},
        "unfixed": _outcome_data(plan.unfixed) if plan.unfixed else None,
        "gap": round(plan.gap, 6),
        "unplanned": plan.unplanned,
        "notes": list(notes),
    }


def for_page(
    plan: Plan, display: Display, now: float, digests: Mapping[str, Digest], notes: Iterable[str]
) -> SavedPlan:
    table = wording.cleanings_table(plan, display)
    return SavedPlan(
        now,
        wording.headline(plan, display),
        list(wording.warnings(plan, display)),
        {name: own.latest.cycle for name, own in digests.items() if own.latest},
        table.heads,
        [
            SavedCleaning(c.exchanger, c.cycle, c.window.end + c.downtime_s, row)
            for c, row in zip(plan.cleanings, table.rows, strict=True)
        ],
        wording.LEGEND,
        list(notes),
    )


def write_csv(plan: Plan, display: Display, stream: TextIO) -> None:
    writer = CsvWriter(stream, CLEANING_FIELDS)
    for cleaning in plan.cleanings:
        writer.write(_cleaning_data(plan, cleaning, display))


def icalendar(plan: Plan, display: Display) -> str:
    """RFC 5545. An event is known by the cycle that it ends, so a later plan moves it."""
    lines = ["BEGIN:VCALENDAR", "VERSION:2.0", f"PRODID:-//foulwatch//{__version__}//EN"]
    lines.append(f"X-WR-CALNAME:{_text(f'Cleanings at {plan.site}')}")
    for cleaning in plan.cleanings:
        lines += _event(plan, cleaning, display)
    return "".join(_folded(line) for line in (*lines, "END:VCALENDAR"))


def _event(plan: Plan, cleaning: Cleaning, display: Display) -> Iterator[str]:
    name = f"foulwatch/{plan.site}/{cleaning.exchanger}/cycle/{cleaning.cycle}"
    about = (
        f"Why then: {wording.reason(plan, cleaning)}.\n"
        f"Fouling will likely be at {display.percent(cleaning.level)} of the limit, and the odds "
        f"of staying under it until then are {display.odds(cleaning.odds)}.\n"
        f"Planned on {display.day(plan.start)}."
    )
    yield "BEGIN:VEVENT"
    yield f"UID:{uuid.uuid5(uuid.NAMESPACE_URL, name)}"
    yield f"DTSTAMP:{_stamp(plan.start)}"
    yield f"SEQUENCE:{max(int(plan.start // 60), 0)}"  # a calendar takes only a higher one
    if cleaning.window.is_day:
        day = display.local(cleaning.time).date()
        days = timedelta(days=max(math.ceil(cleaning.downtime_s / 86400), 1))
        yield f"DTSTART;VALUE=DATE:{day:%Y%m%d}"
        yield f"DTEND;VALUE=DATE:{day + days:%Y%m%d}"
    else:
        yield f"DTSTART:{_stamp(cleaning.time)}"
        yield f"DTEND:{_stamp(cleaning.time + (cleaning.downtime_s or _LEAST_EVENT_S))}"
    yield f"SUMMARY:{_text(f'Clean {cleaning.exchanger}')}"
    yield f"LOCATION:{_text(plan.site)}"
    yield f"DESCRIPTION:{_text(about)}"
    yield "TRANSP:TRANSPARENT"
    yield "END:VEVENT"


def _stamp(seconds: float) -> str:
    return f"{datetime.fromtimestamp(round(seconds), UTC):%Y%m%dT%H%M%SZ}"


def _text(text: str) -> str:
    return re.sub(r"[\\;,]", r"\\\g<0>", text).replace("\n", "\\n")


def _folded(line: str) -> str:
    """By octets, and never within a character."""
    parts = [""]
    for character in line:
        if len((parts[-1] + character).encode()) > _LINE_OCTETS:
            parts.append(" ")
        parts[-1] += character
    return "\r\n".join(parts) + "\r\n"
