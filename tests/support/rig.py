"""A textbook exchanger, worked by `ht`, whose deposit and load a test sets row by row."""

import math
import random

from ht import effectiveness_from_NTU

from foulwatch.monitor import Monitor
from foulwatch.records import BALANCE_SIGNALS, Sample
from foulwatch.site import Site

START = 1_767_225_600.0
AREA, K_CLEAN, LIMIT, CP = 40.0, 2000.0, 2e-4, 4000.0
HOT_FLOW, COLD_FLOW = 12.0, 18.0


def rig_site(interval="600 s", **keys):
    side = {"fluid": {"cp": f"{CP} J/kgK"}}
    exchanger = {
        "area": f"{AREA} m2",
        "hot": {**side, "design_flow": f"{HOT_FLOW} kg/s"},
        "cold": {**side, "design_flow": f"{COLD_FLOW} kg/s"},
        "clean": {"k": f"{K_CLEAN} W/m2K", "hot_share": 0.5, "flow_exponent": 0.7},
        "limit": {"r_f": f"{LIMIT} m2K/W"},
        "signals": {n: {"unit": "kg/s" if "flow" in n else "K"} for n in BALANCE_SIGNALS},
    }
    exchanger = {key: value for key, value in (exchanger | keys).items() if value is not None}
    document = {"version": 1, "site": "rig", "interval": interval}
    return Site.model_validate({**document, "exchangers": {"hx": exchanger}})


def true_k(deposit, hot=1.0, cold=1.0, share=0.5, exponent=0.7):
    """`deposit` is in limits, and the flows in design flows."""
    clean = (share * hot**-exponent + (1 - share) * cold**-exponent) / K_CLEAN
    return 1 / (clean + deposit * LIMIT)


def steady(deposit, hot=1.0, cold=1.0, **law):
    rates = hot * HOT_FLOW * CP, cold * COLD_FLOW * CP
    ntu = true_k(deposit, hot, cold, **law) * AREA / min(rates)
    duty = effectiveness_from_NTU(ntu, min(rates) / max(rates), "counterflow") * min(rates) * 60
    return {
        "hot_flow": hot * HOT_FLOW,
        "hot_in": 360.0,
        "hot_out": 360 - duty / rates[0],
        "cold_flow": cold * COLD_FLOW,
        "cold_in": 300.0,
        "cold_out": 300 + duty / rates[1],
    }


STOPPED = dict.fromkeys(BALANCE_SIGNALS, 293.0) | {"hot_flow": 0.0, "cold_flow": 0.0}


def ramp(first, last, rows, **load):
    return [steady(first + (last - first) * n / rows, **load) for n in range(rows)]


def lagged(rows, spacing, lag):
    """The outlets follow their steady values through a first-order lag."""
    kept, now = math.exp(-spacing / lag), rows[0]
    for row in rows:
        now = row | {n: row[n] + (now[n] - row[n]) * kept for n in ("hot_out", "cold_out")}
        yield now


class Run:
    """A monitor, and all that it has said."""

    def __init__(self, site=None, spacing=600.0, noise=1.0, models=None, is_live=False):
        self.site = site or rig_site(f"{spacing} s")
        self.monitor = Monitor(self.site, "hx", models)
        self.spacing, self.time = spacing, START - spacing
        self.results, self.events = [], []
        self.clock_error, self._is_live = 0.0, is_live
        self._noise, self._random = noise, random.Random(1)

    def feed(self, rows):
        """Returns the results of these rows."""
        known = len(self.results)
        for row in rows:
            self.time += self.spacing
            monotonic = self.time - START if self._is_live else None
            sample = Sample(self.time + self.clock_error, self._read(row), monotonic=monotonic)
            self.take(self.monitor.feed(sample))
        self.take(self.monitor.flush())
        return self.results[known:]

    def take(self, output):
        self.results += output.results
        self.events += output.events

    def restart(self, site=None):
        self.site = site or self.site
        self.monitor = Monitor(self.site, "hx", self.monitor.models, self.monitor.snapshot())

    def kinds(self, prefix):
        return [event.kind for event in self.events if event.kind.startswith(prefix)]

    def alarm(self, name):
        return [event.kind for event in self.events if event.details.get("alarm") == name]

    def _read(self, row):
        gauss = self._random.gauss
        return {
            name: value + self._noise * gauss(0, 0.004 * abs(value) if "flow" in name else 0.04)
            for name, value in row.items()
        }
