"""The live advice, judged by the simulator's own physics."""

import json
import re
import runpy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import yaml

from foulwatch.errors import InputError
from foulwatch.monitor import Monitor
from foulwatch.planning.advice.fouling import fouling_rate
from foulwatch.planning.advice.live import Adviser
from foulwatch.present.live_advice import FIELDS, message_of
from foulwatch.records import Sample
from foulwatch.site import parse_site
from foulwatch.site.advice import Advice, FlowRange
from foulwatch_sim.ordinary.gas_cooler import CEILING, NAME, Fans, GasCooler, Run
from foulwatch_sim.ordinary.properties import water
from foulwatch_sim.ordinary.rating import Feed, Side, Unit
from tests.support.closed_loop import MARGIN, advised, knowing, once_a_shift, score
from tests.support.common import ROOT, run_cli
from tests.support.schema import validate

C = 273.15
EXAMPLE = ROOT / "examples" / "gas-cooler"
UNIT = Unit(
    Side(water(), "plates", 4000, C + 70),
    Side(water(), "plates", 2500, C + 25),
    "counterflow",
    4e-5,
).sized(20, 0.8, 1.5)
COOLER = f"""
version: 1
site: s
exchangers:
  e:
    area: {UNIT.area} m2
    hot: {{fluid: water, design_flow: {UNIT.hot.flow:.3f} kg/s}}
    cold: {{fluid: water, design_flow: 20 kg/s}}
    limit: {{k_ratio: 0.6}}
    last_cleaned: 1970-01-01
    signals:
      {{hot_flow: {{unit: kg/s}}, hot_in: {{unit: degC}}, hot_out: {{unit: degC}},
        cold_flow: {{unit: kg/s}}, cold_in: {{unit: degC}}, cold_out: {{unit: degC}}}}
    advice: """
HOLD_46 = "{hot_out: {max: 46 degC}, cold_flow: {min: 30 %, max: 150 %}}"


def rated(hot, cold, r_f=5e-5):
    return UNIT.rate(Feed(*map(np.atleast_1d, (hot, C + 70, cold, C + 25))), r_f)


class Plant:
    """A water cooler whose cold meter reads 3 % high, with noisy instruments."""

    def __init__(self, keys, spacing=900.0):
        self.site = parse_site(COOLER + keys)
        self.monitor, self.adviser = Monitor(self.site, "e"), Adviser(self.site.exchangers["e"])
        self.flows = {"hot_flow": UNIT.hot.flow, "cold_flow": 20.0}
        self.given, self.time, self._spacing = [], 0.0, spacing
        self._rng = np.random.default_rng(0)

    def truth(self, r_f=5e-5):
        return rated(self.flows["hot_flow"], self.flows["cold_flow"] / 1.03, r_f)

    def run(self, rows, *, follow=True, r_f=5e-5, without=None):
        for _ in range(rows):
            values = {n: float(x[0]) for n, x in self.truth(r_f).signals().items()} | self.flows
            for name, value in values.items():
                values[name] += self._rng.normal() * (0.003 * value if "flow" in name else 0.03)
            values.pop(without, None)
            self.time += self._spacing
            fed = self.monitor.feed(Sample(self.time, values)).results
            for result in (*fed, *self.monitor.flush().results):
                if advice := self.adviser.feed(result, self.monitor):
                    self.given.append(advice)
                    self.flows |= advice.setting if follow else {}
        validate("advice", message_of(self.given[-1], self.site))
        return self.given[-1]


def moves(given):
    settings = [advice.setting for advice in given if advice.setting]
    return sum(a != b for a, b in pairwise(settings))


@pytest.mark.parametrize("follow", [True, False])
def test_a_steady_plant_gets_one_setting_that_holds_its_outlet(follow):
    plant = Plant(HOLD_46)
    advice = plant.run(100, follow=follow)
    assert moves(plant.given[10:]) <= 1 and advice.in_use == follow
    assert (advice.saving_share > 0.2) != follow
    assert advice.power is None and advice.notes == ["pressure_drop:cold_flow"]
    plant.flows |= advice.setting
    assert C + 45 < plant.truth().hot_out[0] < C + 46


def test_two_flows_share_a_duty_at_nearly_the_least_power():
    flows = "min: 40 %%, max: 140 %%, design_dp: %d kPa"
    advice = (
        plant := Plant(f"{{duty: 1.5 MW, hot_flow: {{{flows % 90}}}, cold_flow: {{{flows % 20}}}}}")
    ).run(25)

    def power(hot, cold):
        hot_dp, cold_dp = 90e3 * (hot / UNIT.hot.flow) ** 1.8, 20e3 * (cold / 20) ** 1.8
        return hot / 978 * hot_dp + cold / 997 * cold_dp

    duty = plant.truth().duty[0]
    hot, cold = (x.ravel() for x in np.meshgrid(np.linspace(7, 22, 90), np.linspace(8, 28, 90)))
    least = power(hot, cold)[rated(hot, cold / 1.03).duty >= duty].min()
    assert 1.485e6 < duty < 1.55e6  # as measured, it is 1.5 % more
    assert advice.power == pytest.approx(power(*advice.setting.values()), rel=0.01)
    assert advice.power < 1.04 * least and moves(plant.given[8:]) <= 1


def test_no_flow_is_slower_than_the_least_velocity():
    speeds = "design_velocity: 2 m/s, least_velocity: 6 ft/s"
    plant = Plant(HOLD_46.replace("150 %", f"150 %, {speeds}"))
    assert plant.run(8).setting["cold_flow"] == pytest.approx(20 * 6 * 0.3048 / 2, rel=0.003)


def test_a_floor_is_kept_and_a_demand_out_of_range_is_told():
    plant = Plant("{cold_out: {min: 45 degC}, hot_flow: {min: 50 %, max: 140 %}}")
    assert plant.run(12).status == "advised" and 45 < plant.truth().cold_out[0] - C < 46
    plant = Plant("{hot_out: {max: 30 degC}, cold_flow: {min: 10 kg/s, max: 24 kg/s}}")
    advice = plant.run(5)
    assert (advice.status, advice.reasons) == ("cannot_meet", ["too_high:hot_out"])
    assert advice.setting == {"cold_flow": 24}
    assert "the hot outlet temperature is too high" in message_of(advice, plant.site)["message"]


def test_it_goes_in_steps_and_withholds_what_is_far_from_all_that_was_seen():
    plant = Plant("{hot_out: {max: 58 degC}, cold_flow: {min: 10 %, max: 100 %}}")
    assert plant.run(3, follow=False).setting["cold_flow"] == pytest.approx(20 / 1.5, rel=0.01)
    assert plant.run(25).setting["cold_flow"] < 7 and 57 < plant.truth().hot_out[0] - C < 58
    plant = Plant(HOLD_46)
    plant.flows["cold_flow"] = 7.0
    advice = plant.run(5)
    assert (advice.status, advice.reasons, advice.setting) == ("withheld", ["far_from_seen"], {})


def test_it_looks_at_its_own_pace_and_withholds_while_results_are_not_good():
    plant = Plant(HOLD_46, spacing=60.0)
    before = plant.run(46, follow=False)
    assert [advice.time for advice in plant.given] == [60, 960, 1860, 2760]
    assert plant.run(5, follow=False, without="cold_out") is before
    advice = plant.run(12, follow=False, without="cold_out")
    assert (advice.status, advice.reasons) == ("withheld", ["missing:cold_out"])
    assert plant.run(15, follow=False).since == before.since
    plant.flows["hot_flow"] = 1e-3
    assert plant.run(1).reasons == ["stopped"]


def test_a_saved_adviser_carries_on_and_a_changed_site_file_overrules_it():
    plant = Plant(HOLD_46)
    before, saved = plant.run(20), json.loads(json.dumps(plant.adviser.save()))
    plant.adviser = Adviser(plant.site.exchangers["e"], saved)
    assert plant.run(1).since == before.since < plant.time - 900
    narrower = parse_site(COOLER + HOLD_46.replace("30 %", "95 %"))
    plant.adviser = Adviser(narrower.exchangers["e"], saved)
    assert plant.run(1).setting == {"cold_flow": 19}
    with pytest.raises(ValueError, match="lagged"):
        Adviser(narrower.exchangers["e"], saved | {"lagged": 3})


def fouled(exponent):
    flows = "{min: 40 %, max: 140 %, design_dp: 50 kPa}"
    plant = Plant(f"{{duty: 1.2 MW, hot_flow: {flows}, cold_flow: {flows}, every: 1 d}}", 3600.0)
    r_f = 0.0
    for load in [1.1, 0.65, 0.9, 0.6, 1.2, 0.7, 1.0]:
        plant.flows["cold_flow"] = 20 * load
        for _ in range(28):
            advice = plant.run(1, follow=False, r_f=(r_f := r_f + 3e-7 * load**exponent))
    return fouling_rate(plant.monitor.past_running), advice


def test_fouling_that_follows_the_flow_is_learned_and_counted():
    (no_rate, plain), (rate, counted) = fouled(0), fouled(-2)
    assert no_rate is None and not plain.notes
    assert rate.exponents == {"cold": pytest.approx(-2, abs=0.6)}
    assert counted.notes == ["fouls_faster:cold_flow"]
    before, after = (a.setting["cold_flow"] / a.setting["hot_flow"] for a in (plain, counted))
    assert after > 1.05 * before


@pytest.mark.parametrize("staged", [False, True])
def test_in_closed_loop_it_holds_a_slow_gas_cooler_near_the_least_power(staged):
    cooler = GasCooler(2, staged=staged, days=4)
    run, given = advised(cooler)
    own = score(run)
    assert own.in_band >= 0.98 and own.moves_a_day < (6 if staged else 30)
    # The benchmark holds a year to 3 %. In these mild days the thermometer's bias is worth 5 %.
    assert own.power < 1.08 * score(knowing(cooler, MARGIN)).power
    assert staged or own.power < 0.66 * score(once_a_shift(cooler, MARGIN)).power
    assert np.mean([advice.status == "withheld" for advice in given]) < 0.02


def test_speed_and_number_together_run_every_fan_slowly():
    cooler = GasCooler(2, days=0.5)
    site = yaml.safe_load(cooler.site)
    keys = site["exchangers"][NAME]
    keys["signals"] |= {"fans_running": {}, "fan_speed": {"unit": "Hz", "design_speed": "50 Hz"}}
    keys["advice"] |= {"fans_running": {}, "fan_speed": {"min": "10 Hz", "max": "50 Hz"}}
    site = parse_site(yaml.safe_dump(site))
    monitor, adviser, run = Monitor(site, NAME), Adviser(site.exchangers[NAME]), Run(cooler)
    fans = cooler.least_fans(0, CEILING - 1)
    for _ in range(cooler.time.size):
        sample = run.step(fans)
        counted = {"fan_speed": 50 * fans.speed, "fans_running": cooler.fans}
        for result in monitor.feed(replace(sample, values=sample.values | counted)).results:
            advice = adviser.feed(result, monitor)
    assert advice.setting["fans_running"] == cooler.fans
    outlet = cooler.steady_outlet(46, Fans(cooler.fans, advice.setting["fan_speed"]))
    assert CEILING - 1 < outlet < CEILING + 0.2
    message = message_of(advice, site)
    assert tuple(message) == FIELDS and " Hz" in message["message"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("{cold_flow: {min: 50 %, max: 90 %}}", "say what it must deliver"),
        ("{duty: 1 MW}", "say what may be moved"),
        ("{duty: 1 MW, fan_speed: {min: 20 %, max: 90 %}}", "needs the signal fan_speed"),
        ("{duty: 1 MW, cold_flow: {min: 90 %, max: 50 %}}", "swap the two"),
        ("{duty: 1 MW, cold_flow: {min: 2 %, max: 50 %}}", "is a stop"),
        ("{duty: 1 MW, cold_flow: {min: 5 m3/h, max: 9 m3/h}}", "give the flows in kg/s"),
        ("{duty: 1 MW, cold_flow: {min: 9 kg/s, max: 90000 kg/s}}", "check its unit"),
        (HOLD_46.replace("150 %", "150 %, least_velocity: 1 m/s"), "add design_velocity"),
        (HOLD_46.replace("{max: 46 degC}", "{min: 9 degC, max: 5 degC}"), "swap the two"),
        (HOLD_46 + "\n    control: {holds: hot_out, valve: hot}", "controller would answer"),
    ],
)
def test_a_mistake_in_the_keys_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        parse_site(COOLER + keys)


def test_the_manual_names_every_key():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "advice.md").read_text("utf-8")))
    assert {*Advice.model_fields, *FlowRange.model_fields} - named == set()


def test_the_example_is_the_simulators_and_advise_answers_by_its_site_file(tmp_path):
    runpy.run_path(ROOT / "examples" / "simulate.py")["write_gas_cooler"](tmp_path)
    assert (tmp_path / "site.yaml").read_text() == (EXAMPLE / "site.yaml").read_text()
    done = run_cli("advise", EXAMPLE / "site.yaml", EXAMPLE / "log.csv", "--json")
    validate("advice", advice := json.loads(done.stdout))
    cooler = GasCooler(2, days=4)
    outlet = cooler.steady_outlet(-1, Fans(cooler.fans, advice["fan_speed"]))
    assert done.returncode == 0 and CEILING - 0.6 < outlet < CEILING + 0.2 and advice["saving"] > 0
