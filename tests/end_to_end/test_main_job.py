"""Modbus in, both networks, MQTT out."""

import csv
import statistics
from dataclasses import replace

import pytest
import yaml

from foulwatch.inference.bundle import load_bundle, shipped_folder
from foulwatch.records import Result
from foulwatch.replay import replay
from foulwatch.site import load_site
from foulwatch.sources.logs import read_log
from foulwatch.sources.poller import Poller
from foulwatch_sim import GRADES, simulate, sugar_heater
from foulwatch_sim.log_site import log_registers
from foulwatch_sim.site_text import wire_up
from tests.support.common import run_cli, shared_data, wait_for
from tests.support.gateway import Rig, assert_same_numbers, running


class Accelerated(Poller):
    """Stamps each row read with the time that it has in the simulation."""

    def __init__(self, site, rows):
        super().__init__(site)
        self.taken, self._rows = [], rows

    def samples(self, timeout):
        # On a busy machine a poll may be missed. A row is known by its readings.
        fresh = []
        for name, sample in super().samples(timeout):
            for row in self._rows if sample.values else ():
                if sample.values == pytest.approx(row.readings, rel=1e-6):
                    fresh.append((name, replace(sample, time=row.time, monotonic=row.time)))
        self.taken += fresh
        return fresh


def test_a_simulated_cycle_reaches_a_subscriber_close_to_the_truth_and_as_replay_has_it(tmp_path):
    # Noise, but no bias: no monitor could see through that.
    plant = sugar_heater(sample=7200.0, cycles=1, grade=replace(GRADES["good"], accuracy=(0, 0)))
    rows = list(simulate(plant))
    with Rig(tmp_path, plant, interval="60 s") as rig:
        rig.devices.follow(row.readings for row in rows)
        source = Accelerated(rig.site, rows)
        with running(rig.site, source):
            wait_for(rig.devices.finished.is_set, "the last row", timeout=300)
        stored = [result.to_message() for result in rig.stored()]
        wait_for(lambda: rig.received() == stored, "every result")
        events = rig.received("event")
        assert rig.validate_messages() == {"result", "event", "meta", "health"}

    truths = {row.time: row.truth for row in rows}
    pairs = [(result, truths[result.time]) for result in rig.stored()]
    good = [(result, truth) for result, truth in pairs if result.quality == "good"]
    assert len(good) > 0.7 * len(rows)
    assert statistics.mean(result.k_f_source == "ffnn" for result, _ in good) > 0.9
    errors = [abs(result.k_f / truth.k_f - 1) for result, truth in good]
    assert statistics.mean(errors) < 0.01
    assert max(errors) < 0.04
    late = [(r, truth) for r, truth in pairs if r.cycle == 1 and 20 < truth.time_to_limit_h < 150]
    assert statistics.mean(result.forecast == "lstm" for result, _ in late) > 0.9
    errors = [abs(r.time_to_clean_h - t.time_to_limit_h) for r, t in late if r.forecast == "lstm"]
    assert statistics.mean(errors) < 0.15 * plant.cycle_h
    told = [event.get("alarm", event["kind"]) for event in events]
    assert told.index("clean_soon") < told.index("cleaning")

    again = replay(rig.site, source.taken, load_bundle(shipped_folder()))
    replayed = [record.to_message() for record in again if isinstance(record, Result)]
    assert replayed[: len(stored)] == stored
    assert len(replayed) - len(stored) <= 1  # the interval that was open at the stop

    exported, results = tmp_path / "history.csv", tmp_path / "results.csv"
    assert run_cli("history", rig.site_path, "--out", exported).returncode == 0
    assert run_cli("replay", rig.site_path, exported, "--out", results).returncode == 0
    assert_same_numbers(read_numbers(exported), read_numbers(results), rel=1e-5)


def read_numbers(path):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    with path.open() as file:
        return [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(file)]


@pytest.mark.slow
def test_the_measured_may_log_reaches_a_subscriber_through_the_daemon(tmp_path):
    data = shared_data("solar-plant")
    log_site = load_site(data / "site.yaml")
    samples = list(read_log(log_site, [data / "out_exp_solar_med_20230508.csv"]))
    document = yaml.safe_load((data / "site.yaml").read_text())
    registers = log_registers(log_site)

    with Rig(tmp_path, registers=registers) as rig:
        live = {"site": "sim", "poll": "0.1 s", "interval": "0.1 s", "mqtt": rig.mqtt}
        live["devices"] = wire_up(document["exchangers"], rig.server.device, registers)
        rig.site_path.write_text(yaml.dump(document | live))
        rig.devices.follow(sample.values for _, sample in samples)
        daemon = rig.start()
        daemon.wait_for(rig.devices.finished.is_set, "the end of the log")
        rig.more_results(exchanger="hx")
        received = [m["k_f_balance"] for m in rig.received("history", "hx") if m["k_f_balance"]]

    results = [record for record in replay(log_site, samples, None) if isinstance(record, Result)]
    expected = [result.k_f_balance for result in results if result.k_f_balance]
    assert len(received) > 0.8 * len(expected) > 40
    rows = iter(expected)  # each is one of the log's, in the log's order
    assert all(any(k == pytest.approx(row, rel=1e-3) for row in rows) for k in received)
