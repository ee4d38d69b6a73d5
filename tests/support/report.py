"""A report, read back as a browser would parse it."""

import json
import re
from html.parser import HTMLParser

import ht

from foulwatch.records import Sample
from foulwatch.replay import replay
from foulwatch.report.page import Report
from foulwatch.site import parse_site
from tests.support.logs import site
from tests.support.results import HOUR, START


def report(records, now=START, live=False):
    return Report(site(), records, now, live)


class Cooler:
    """An oil cooler, rated by `ht`. Its deposit grows evenly, and a cleaning leaves a fifth."""

    AREA, K_CLEAN, RATE, CYCLE_H, LOAD = 40, 900, 4e-4 / 900, 600, 0.8

    @classmethod
    def rated(cls, r_f, load=LOAD, hot_in=353.15):
        k = 1 / (load**-0.7 / cls.K_CLEAN + r_f)
        found = ht.effectiveness_NTU_method(
            10 * load, 15 * load, 2000, 4000, Thi=hot_in, Tci=293.15, UA=k * cls.AREA
        )
        return {"duty": found["Q"], "hot_out": found["Tho"], "cold_out": found["Tco"]}

    @classmethod
    def r_f(cls, hour):
        return cls.RATE * (hour if hour < cls.CYCLE_H else hour - 0.8 * cls.CYCLE_H)

    @classmethod
    def site(cls, names=("e204",), display=None, **keys):
        design = cls.rated(0, 1, 363.15)

        def side(cp, flow, inlet, outlet):
            viscosity = {"0 degC": "1 cP", "100 degC": "1 cP"}  # as K does not follow temperature
            return {
                "fluid": {"cp": f"{cp} J/kgK", "density": "900 kg/m3", "viscosity": viscosity},
                "design_flow": f"{flow} kg/s",
                "design_in": f"{inlet} K", "design_out": f"{design[outlet]} K",
            }  # fmt: skip

        units = {"flow": "kg/s", "in": "degC", "out": "degC"}
        exchanger = {
            "area": f"{cls.AREA} m2",
            "hot": side(2000, 10, 363.15, "hot_out"),
            "cold": side(4000, 15, 293.15, "cold_out"),
            "clean": {"k": f"{cls.K_CLEAN} W/m2K", "hot_share": 0.5, "flow_exponent": 0.7},
            "limit": {"r_f": "4e-4 m2K/W"},
            "cost": {"energy_price": "40 EUR/MWh", "cleaning": "9000 EUR", "downtime": "8 h"},
            "signals": {f"{s}_{n}": {"unit": u} for s in ("hot", "cold") for n, u in units.items()},
        }
        exchangers = dict.fromkeys(names, exchanger | keys)
        document = {
            "version": 1,
            "site": "works",
            "display": display or {},
            "exchangers": exchangers,
        }
        return parse_site(json.dumps(document))

    @classmethod
    def records(cls, site, hours=1000):
        def sample(hour):
            values = cls.rated(cls.r_f(hour)) | {"hot_in": 353.15, "cold_in": 293.15}
            flows = {"hot_flow": 10 * cls.LOAD, "cold_flow": 15 * cls.LOAD}
            return Sample(START + hour * HOUR, values | flows)

        name = next(iter(site.exchangers))
        return list(replay(site, [(name, sample(hour)) for hour in range(0, hours + 1, 2)], None))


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
        if tag not in ("meta", "link"):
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
