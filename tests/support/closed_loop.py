"""The simulated gas cooler under the live advice, and under its rivals.

The advice sees one row and sets the fans for the next. Its rivals know the row that they set.
"""

from typing import NamedTuple

import numpy as np

from foulwatch.monitor import Monitor
from foulwatch.planning.advice.live import Adviser
from foulwatch.site import parse_site
from foulwatch_sim.ordinary.gas_cooler import CEILING, FLOOR, NAME, SPACING, Fans, Run

SHIFT = round(8 * 3600 / SPACING)  # rows
MARGIN = 0.25  # K: the advice's own, with this cooler's thermometers


class Score(NamedTuple):
    in_band: float  # share of the time in which any setting could hold it
    power: float  # the mean, W
    moves_a_day: float


def score(run):
    outlets = np.array(run.outlets)
    held = ((outlets >= FLOOR) & (outlets <= CEILING))[run.cooler.can_hold()]
    moves = sum(a != b for a, b in zip(run.settings, run.settings[1:], strict=False))
    return Score(held.mean(), np.mean(run.powers), moves / (outlets.size * SPACING / 86400))


def advised(cooler, models=None):
    """An operator who follows the advice at once, and leaves the fans alone while there is none,
    but for turning them up at the change of shift if the gas is too warm. Also gives the advice."""
    site = parse_site(cooler.site)
    monitor, adviser = Monitor(site, NAME, models), Adviser(site.exchangers[NAME])
    run, fans, given = Run(cooler), cooler.least_fans(0, CEILING - 1), []
    for row in range(cooler.time.size):
        sample = run.step(fans)
        for result in (*monitor.feed(sample).results, *monitor.flush().results):
            if advice := adviser.feed(result, monitor):
                given.append(advice)
        if setting := given[-1].setting:
            fans = Fans(
                round(setting.get("fans_running", cooler.fans)), setting.get("fan_speed", 1)
            )
        elif not row % SHIFT and sample.values["hot_out"] > CEILING:
            fans = Fans(min(fans.running + 1, cooler.fans), min(1.2 * fans.speed, 1))
    return run, given


def knowing(cooler, margin):
    """It knows the true physics, deposit and inlets, and moves the fans at every row."""
    run = Run(cooler)
    for row in range(cooler.time.size):
        run.step(cooler.least_fans(row, CEILING - margin))
    return run


def once_a_shift(cooler, margin):
    """Fans on or off at each change of shift: the fewest that truly cool to `margin` under the
    ceiling at that moment."""
    run = Run(cooler)
    for row in range(cooler.time.size):
        if not row % SHIFT:
            too_few = int((cooler.by_count[row] > CEILING - margin).sum())
            fans = Fans(min(too_few + 1, cooler.fans))
        run.step(fans)
    return run
