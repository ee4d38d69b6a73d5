"""Bare R_f curves, such as a laboratory's, shown to the monitor as an exchanger's readings."""

import csv
import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from foulwatch.errors import InputError
from foulwatch.inference.bundle import Bundle
from foulwatch.inference.cycle import Curve
from foulwatch.records import Result, Sample, iso_time
from foulwatch.replay import replay
from foulwatch.site.load import parse_site
from foulwatch_export.evaluation.cycles import Cycle, first_reaches

LIMIT_SHARE = 0.85  # of the curve's last value
_COLUMNS = ("curve", "operating_h", "r_f")
_START = 1_767_225_600.0
_HOT_IN, _COLD_IN = 360.0, 300.0
# Both streams carry 1000 W/K. Clean, it has 2 transfer units, and at the limit 70 % of that.
_CAPACITY, _K_CLEAN, _LIMIT = 1000.0, 2000.0, 2.1e-4
_SITE = f"""
version: 1
site: curves
exchangers:
  rig:
    area: 1 m2
    hot: {{fluid: {{cp: 1000 J/kgK}}, design_flow: 1 kg/s}}
    cold: {{fluid: {{cp: 1000 J/kgK}}, design_flow: 1 kg/s}}
    clean: {{k: {_K_CLEAN} W/m2K, hot_share: 0.5, flow_exponent: 0.7}}
    limit: {{r_f: {_LIMIT} m2K/W}}
    last_cleaned: {iso_time(_START)}
    signals:
      hot_flow: {{unit: kg/s}}
      cold_flow: {{unit: kg/s}}
      hot_in: {{unit: K}}
      hot_out: {{unit: K}}
      cold_in: {{unit: K}}
      cold_out: {{unit: K}}
"""


def read_curves(path: Path) -> dict[str, Curve]:
    """Each in shares of its own limit."""
    points: dict[str, dict[float, float]] = defaultdict(dict)
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            for line, row in enumerate(csv.DictReader(file), 2):
                name, hours, r_f = _point(row, f"{path}:{line}")
                points[name][hours] = r_f
    except (OSError, csv.Error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if not points:
        raise InputError(f"{path}: it holds no curve; give a CSV of {', '.join(_COLUMNS)}")
    curves = {}
    for name, curve in points.items():
        hours, r_f = np.array(sorted(curve.items())).T
        if r_f[-1] <= 0:
            raise InputError(f"{path}: curve {name!r} ends at no fouling at all; leave it out")
        curves[name] = Curve(hours, r_f / (LIMIT_SHARE * r_f[-1]))
    return curves


def _point(row: dict[str, str], place: str) -> tuple[str, float, float]:
    try:
        name, hours, r_f = row["curve"], float(row["operating_h"]), float(row["r_f"])
        if 0 <= hours < 1e6 and math.isfinite(r_f):
            return name, hours, r_f
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"{place}: each row needs {', '.join(_COLUMNS)}; the last two are numbers")


def run_curve(name: str, curve: Curve, bundle: Bundle | None) -> Cycle:
    log = (("rig", _sample(hours, level)) for hours, level in zip(*curve, strict=True))
    results = [r for r in replay(parse_site(_SITE), log, bundle) if isinstance(r, Result)]
    ages = np.array([(result.time - _START) / 3600 for result in results])
    return Cycle(f"curve {name}", results, ages, first_reaches(curve, 1.0))


def _sample(hours: float, level: float) -> Sample:
    """Counterflow with equal capacities, whose effectiveness is NTU / (1 + NTU)."""
    ntu = 1 / (_CAPACITY * (1 / _K_CLEAN + max(float(level), -2) * _LIMIT))
    change = (_HOT_IN - _COLD_IN) * ntu / (1 + ntu)
    values = {"hot_flow": 1.0, "hot_in": _HOT_IN, "hot_out": _HOT_IN - change}
    values |= {"cold_flow": 1.0, "cold_in": _COLD_IN, "cold_out": _COLD_IN + change}
    return Sample(_START + 3600 * float(hours), values)
