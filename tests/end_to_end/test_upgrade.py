"""A running gateway upgraded in place from 09b0356, and rolled back."""

import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from foulwatch_sim import STEADY, samples_of, simulate, sugar_heater
from tests.released.source import environment, require_release
from tests.support.common import FOULWATCH
from tests.support.gateway import Rig, write_log

HOURS = 560  # well into the second cycle


@pytest.mark.parametrize(
    "how", [signal.SIGKILL, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_the_cycle_the_trend_and_the_backlog_go_on(tmp_path, how):
    released = environment(require_release())
    plant = sugar_heater(sample=3600.0, load=STEADY, start_time=time.time() // 1 - 3600 * HOURS)
    with Rig(tmp_path, plant) as rig:
        past = [pair for _, pair in zip(range(HOURS), samples_of(plant), strict=False)]
        log = write_log(tmp_path / "log.csv", rig.site, past)
        subprocess.run([*FOULWATCH, "backfill", rig.site_path, log], env=released, check=True)
        now = next(row for row in simulate(plant) if row.time == past[-1][1].time)
        share = now.truth.r_f / now.truth.r_f_limit
        assert now.truth.cycle == 2 and 0.6 < share < 0.95
        live = replace(plant, sample=0.1, cycles=None)
        noise = (row.readings for row in simulate(live))
        first = next(simulate(replace(live, grade=replace(live.grade, noise=(0, 0))))).readings
        rig.devices.follow(
            ({key: now.readings[key] + row[key] - first[key] for key in row} for row in noise),
            plant.name,
        )

        rig.start(env=released)
        rig.more_results()
        rig.broker.stop()
        count = len(rig.stored())
        rig.daemon.wait_for(lambda: len(rig.stored()) >= count + 5, "a backlog")
        rig.daemon.stop(how)
        before = rig.stored()[-1].to_message()
        rig.broker.start()

        rig.start()
        upgraded = rig.more_results(8)[-1]
        assert "the state folder is upgraded" in rig.daemon.log
        rig.daemon.stop(how)

        step_back = [sys.executable, "-m", "foulwatch.store.step_back", rig.site_path]
        subprocess.run(step_back, check=True)
        rig.repeats_may_lack = {"readings"}  # which the release stores, but does not send
        rig.start(env=released)
        rolled_back = rig.more_results()[-1]
        assert rig.daemon.stop() == 0

        history = rig.received()
        # It was stored by the release, which lacked the fields that have been added since.
        (sent,) = (message for message in history if message["seq"] == before["seq"])
        assert sent.items() <= before.items()
        assert {key for key in before.keys() - sent.keys() if before[key]} <= rig.repeats_may_lack
        assert [m["seq"] - history[0]["seq"] for m in history] == list(range(len(history)))
        assert not [event for event in rig.received("event") if event["kind"] == "cleaning"]
    for after in (upgraded, rolled_back):
        assert (after["cycle"], after["baseline"]) == (2, before["baseline"])
        assert 0 < after["operating_h"] - before["operating_h"] < 0.1
        assert after["r_f_trend"] == pytest.approx(before["r_f_trend"], abs=0.05 * plant.limit)
        assert after["time_to_clean_h"] > 0
