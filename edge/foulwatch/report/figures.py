"""The few numbers under the verdict."""

from collections.abc import Iterator

from foulwatch.records import Result
from foulwatch.report import words
from foulwatch.report.digest import Digest
from foulwatch.report.markup import Html, join, symbols, tag


def key_figures(digest: Digest) -> Html | None:
    last, latest = digest.measured, digest.latest
    if last is None or latest is None:
        return None
    size, unit = words.resistance_unit(digest.limit)
    r_f = last.r_f if last.r_f_trend is None else last.r_f_trend
    limit = f"; limit {words.resistance(digest.limit, size)}" if digest.limit else ""
    figures = (
        ("K_f", words.figure(last.k_f), "W/(m²·K)"),
        ("K_f / K_0", words.percent(last.k_ratio), f"of {words.figure(last.k_0)} when clean"),
        (
            "R_f" if last.r_f_trend is None else "R_f trend",
            words.resistance(r_f, size),
            f"× {unit}{limit}",
        ),
        (f"Cycle {latest.cycle}", f"{words.figure(latest.operating_h)} h", "of running so far"),
    )
    tiles = (
        tag("div", tag("dt", symbols(name)), tag("dd", tag("b", value), note))
        for name, value, note in figures
    )
    sound = last is latest and last.quality == "good"
    notes = " ".join(_accuracy(last, sound, size))
    return join(
        [
            tag("dl.figures" if sound else "dl.figures.doubtful", *tiles),
            tag("p.note", symbols(notes)) if notes else None,
        ]
    )


def _accuracy(last: Result, sound: bool, size: float) -> Iterator[str]:
    if not sound:
        state = "" if last.quality == "good" else ", and uncertain"
        yield f"K_f and R_f are of {words.moment(last.time)}{state}."
    if last.quality == "good" and last.k_f_low is not None and last.k_f_high is not None:
        bounds = f"K_f lies between {words.figure(last.k_f_low)} and {words.figure(last.k_f_high)}"
        if last.r_f_low is not None and last.r_f_high is not None:
            low, high = (words.resistance(end, size) for end in (last.r_f_low, last.r_f_high))
            bounds += f", and R_f between {low} and {high}"
        yield f"With each instrument anywhere within its accuracy, {bounds}."
