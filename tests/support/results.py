"""Made-up results and events."""

from foulwatch.present import Digest, Display, judge
from foulwatch.records import Event, Result, iso_time

START, HOUR, LIMIT = 1_767_225_600, 3600, 1.9e-4  # 1 January 2026; the sugar mill's limit


def result(hour, r_f=1e-4, **fields):
    sound = {
        "quality": "good", "k_f": 1 / (4e-4 + r_f), "k_0": 2500, "k_ratio": 4e-4 / (4e-4 + r_f),
        "r_f": r_f, "r_f_trend": r_f, "r_f_limit": LIMIT, "operating_h": hour, "baseline": "given",
    }  # fmt: skip
    return Result(START + hour * HOUR, round(60 * hour) + 1, "phe2", **sound | fields)


def bad(hour, *reasons, **fields):
    blank = {"quality": "bad", "reasons": list(reasons), "k_f": None, "k_ratio": None}
    made = result(hour, **blank | fields)
    made.r_f = None
    return made


def forecast(low, hours, high, at=100, **fields):
    times = {"time_to_clean_low_h": low, "time_to_clean_h": hours, "time_to_clean_high_h": high}
    return result(at, forecast="lstm", clean_by=START + (at + hours) * HOUR, **times, **fields)


def cleaning(hour, done, cycle, kind="cleaning"):
    details = {"source": "detected", "cleaned_at": iso_time(START + done * HOUR), "cycle": cycle}
    return Event(START + hour * HOUR, "phe2", kind, "It was cleaned.", details)


def verdict(*records, now=None, display=None):
    digest = Digest("phe2", 60)
    for record in records:
        digest.add(record)
    return judge(digest, display or Display(), now)
