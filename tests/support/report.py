"""Made-up results, and a report read back as a browser would parse it."""

import re
from html.parser import HTMLParser

from foulwatch.records import Event, Result, iso_time
from foulwatch.report.page import Report
from tests.support.logs import site

START, HOUR, LIMIT = 1_767_225_600, 3600, 1.9e-4  # 1 January 2026; the sugar mill's limit


def result(hour, r_f=1e-4, **fields):
    sound = {
        "quality": "good", "k_f": 1 / (4e-4 + r_f), "k_0": 2500, "k_ratio": 4e-4 / (4e-4 + r_f),
        "r_f": r_f, "r_f_trend": r_f, "r_f_limit": LIMIT, "operating_h": hour, "baseline": "given",
    }  # fmt: skip
    return Result(START + hour * HOUR, 1, "phe2", **sound | fields)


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


def report(records, now=START, live=False):
    return Report(site(), records, now, live)


class Page(HTMLParser):
    """`texts` maps a tag to the text of each such element; `paths` a class to its points."""

    def __init__(self, html):
        super().__init__()
        self.texts, self.attributes, self.paths, self._open = {}, set(), {}, []
        self.feed(html)
        assert not self._open

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.attributes |= attrs.keys()
        if tag == "path":
            runs = [
                [tuple(map(int, point.split(","))) for point in run.rstrip("z").split()]
                for run in re.sub("h0", "", attrs["d"]).split("M")[1:]
            ]
            self.paths.setdefault(attrs["class"], []).append(runs)
        if tag != "meta":
            self.texts.setdefault(tag, []).append("")
            self._open.append((tag, len(self.texts[tag]) - 1))

    def handle_endtag(self, tag):
        assert self._open.pop()[0] == tag
        if tag in ("td", "th"):
            self.handle_data("|")

    def handle_data(self, data):
        for tag, at in self._open:
            self.texts[tag][at] += data

    @property
    def text(self):
        return self.texts["body"][0]
