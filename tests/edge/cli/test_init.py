import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from foulwatch.commissioning.questions import QUESTIONS, gather
from foulwatch.commissioning.template import site_text
from foulwatch.errors import InputError
from foulwatch.site import load_site, parse_site
from foulwatch.sources.modbus.plan import live_points
from tests.support.common import run_cli

NEEDED = {"area": "92 m2", "hot_flow": "65 m3/h", "cold_flow": "265 t/h"}
FLAGS = "--area '92,5 m²' --hot-flow '65 m3/h' --cold-flow '265 t/h'"


def site_of(**answers):
    return parse_site(site_text(gather(answers, None, print)))


def test_flags_write_a_commented_file(tmp_path):
    flags = f"""{FLAGS} --site mill --exchanger phe2 --cold-fluid 'sucrose 14 %'
        --limit '1.9e-4 m2K/W' --clean-k '2480 W/m2K' --device /dev/ttyUSB0 --baud 9600
        --unit-id 7 --table input --type int16 --scale 0.1 --addresses 5,4,3,2,1,0
        --mqtt 127.0.0.1:1884"""
    done = run_cli("init", *shlex.split(flags), cwd=tmp_path, input="")
    assert done.returncode == 0
    assert "foulwatch check site.yaml" in done.stdout
    site = load_site(tmp_path / "site.yaml")
    exchanger, device = site.exchangers["phe2"], site.devices["plc"]
    assert (exchanger.area, exchanger.limit.r_f, exchanger.clean.k) == (92.5, 1.9e-4, 2480)
    assert (site.site, site.mqtt.port, device.baud, device.unit_id) == ("mill", 1884, 9600, 7)
    assert exchanger.cold.fluid.fraction == pytest.approx(0.14)
    assert [point.span for point in live_points(site)] == [("input", 5 - n, 1) for n in range(6)]
    assert exchanger.signals.cold_flow.unit.name == "t/h"
    assert (tmp_path / "site.yaml").read_text().count("#") > 10


def test_questions_are_asked_again_until_the_answer_is_sound(tmp_path):
    answers = ["mill", "", "92", "92 m2", "", "condensing", "", "265 m3/h", *[""] * 20]
    done = run_cli("init", cwd=tmp_path, input="\n".join(answers))
    assert done.returncode == 0
    assert "the unit is missing" in done.stdout
    signals = load_site(tmp_path / "site.yaml").exchangers["hx1"].signals.configured()
    assert list(signals) == ["hot_in", "cold_flow", "cold_in", "cold_out"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "nothing was written"),
        ("--area '92 m2'", "add --hot-flow"),
        (f"{FLAGS} --site a/b", "--site: 'a/b' cannot be part of an MQTT topic"),
    ],
)
def test_nothing_is_written_without_sound_answers(tmp_path, flags, words):
    done = run_cli("init", *shlex.split(flags), cwd=tmp_path, input="")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert words in done.stderr


def test_an_existing_file_is_kept(tmp_path):
    (tmp_path / "site.yaml").write_text("mine")
    done = run_cli("init", *shlex.split(FLAGS), cwd=tmp_path, input="")
    assert (done.returncode, (tmp_path / "site.yaml").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        ({"baud": "9600"}, "--baud: this does not go with"),
        ({"device": "127.0.0.1", "addresses": "0,2"}, "--addresses: give 6 addresses"),
        ({"device": "127.0.0.1", "addresses": "0,1,2,3,4,5"}, "a float32 takes 2 registers"),
        ({"hot_fluid": "oil"}, "--hot-fluid: 'oil' is no known fluid"),
    ],
)
def test_a_bad_flag_is_named(answers, words):
    with pytest.raises(InputError, match=words):
        site_of(**NEEDED | answers)


@pytest.mark.parametrize("name", ["null", "no", "1e3", "a: b", "{x}", "'", "ТО-1", "*a", "- x"])
def test_names_stay_text(name):
    site = site_of(**NEEDED, site=name, exchanger=name)
    assert (site.site, list(site.exchangers)) == (name, [name])


@given(st.sampled_from([question.key for question in QUESTIONS]), st.text(max_size=12))
def test_any_answer_gives_a_sound_file_or_names_a_flag(key, answer):
    try:
        text = site_text(gather(NEEDED | {"device": "127.0.0.1"} | {key: answer}, None, print))
    except InputError as error:
        assert str(error).startswith("--")
    else:
        assert len(parse_site(text).exchangers) == 1


def exchanger_of(**answers):
    (exchanger,) = site_of(**{k: v for k, v in (NEEDED | answers).items() if v}).exchangers.values()
    return exchanger


def test_a_tag_becomes_a_name_and_a_description():
    (name, exchanger), *_ = site_of(**NEEDED, exchanger="E-101A/B").exchangers.items()
    assert (name, exchanger.description) == ("E-101A-B", "E-101A/B")


def test_a_steam_heater():
    heater = exchanger_of(
        arrangement="steam heater", hot_flow="", hot_meter="meter t/h", steam_pressure="3 barg",
        cold_in="20 degC", limit="cold_out 72 degC, 0.6", control="cold_out 72 degC",
        valve_position="yes", in_service="bit 3", device="127.0.0.1", addresses="40101",
    )  # fmt: skip
    addresses = {name: signal.address for name, signal in heater.signals.configured().items()}
    assert addresses == {
        "hot_flow": 100, "hot_pressure": 102, "cold_flow": 104, "cold_in": 106, "cold_out": 108,
        "valve_position": 110, "in_service": 112,
    }  # fmt: skip
    assert (heater.control.valve, heater.control.set_point) == ("hot", pytest.approx(345.15))
    assert (heater.limit.k_ratio, heater.limit.cold_out) == (0.6, pytest.approx(345.15))
    assert (heater.hot.design_pressure, heater.signals.in_service.bit) == (401325, 3)


def test_an_air_cooler():
    cooler = exchanger_of(
        arrangement="air_cooler", cold_meter="fan speed 50 Hz, fans_running", fans="4",
        cold_in="20 degC",
    )  # fmt: skip
    assert (cooler.arrangement, cooler.cold.fluid.name, cooler.cold.fans) == ("crossflow", "air", 4)
    assert cooler.signals.fan_speed.design_speed == 50 and not cooler.signals.cold_out


def test_oil_in_two_shells_with_few_instruments():
    cooler = exchanger_of(
        arrangement="2 shells", cold_fluid="seawater", cold_meter="constant 250 t/h",
        hot_fluid="api 29, viscosity 68 cSt at 40 degC, 8,7 cSt at 100 degC",
        hot_meter="totaliser", limit="hot_dp 1.2 bar", bypass="hot, mixed_out",
        usual_cycle="6 weeks",
    )  # fmt: skip
    assert (cooler.shells, cooler.hot.fluid.name, cooler.usual_cycle) == (2, "petroleum", 3628800)
    assert cooler.hot.fluid.viscosity[1] == pytest.approx((373.15, 8.7e-6))
    assert cooler.cold.constant_flow.si == pytest.approx(250 / 3.6)
    assert (cooler.signals.hot_dp.unit.name, cooler.bypass.outlet) == ("bar", "own")
    assert cooler.signals.hot_total and cooler.signals.mixed_out


def test_counts_and_a_manual_s_numbers(tmp_path):
    flags = f"""{FLAGS} --device 127.0.0.1 --raw-range 6242..31208 --addresses 30001
        --range temperatures=-20..180 --range hot_in=0..250 --range 'flows=0 to 400'"""
    done = run_cli("init", *shlex.split(flags), cwd=tmp_path, input="")
    assert "30001 was taken as a manual's number" in done.stdout, done.stderr
    points = live_points(load_site(tmp_path / "site.yaml"))
    assert [point.span for point in points] == [("input", n, 1) for n in range(6)]
    assert {point.signal.raw_range for point in points} == {(6242, 31208)}
    assert [point.signal.range for point in points[:3]] == [(0, 400), (0, 250), (-20, 180)]


def test_a_data_sheet_in_fahrenheit_gives_thermometers_and_screens_to_match():
    site = site_of(**NEEDED, hot_in="160 °F", time_zone="America/Chicago")
    assert site.exchangers["hx1"].signals.cold_out.unit.name == "degF"
    assert (site.display.units, site.display.time_zone) == ("us", "America/Chicago")
    assert site_of(**NEEDED, hot_in="160 °F", units="metric").display.units == "metric"
    assert site_of(**NEEDED, hot_in="70 degC").display.units is None
    with pytest.raises(InputError, match="--time-zone: "):
        site_of(**NEEDED, time_zone="Chicago time")


def test_no_range_is_assumed():
    with pytest.raises(InputError, match="--range hot_flow: this is needed"):
        site_of(**NEEDED, device="127.0.0.1", raw_range="4000-20000")


def test_a_list_of_answers_for_the_first_release_still_means_the_same(tmp_path):
    answers = """mill|phe2|92 m2|shell_and_tube|water|65 m3/h|sucrose 14 %|265 m3/h|2480 W/m2K|0.6|
        2026-10-01T06:00Z|L/min|degF|127.0.0.1:5020|rtu|3|input|int16|BADC|0.1|5,4,3,2,1,0|
        127.0.0.1:1884|30 s"""
    typed = "\n".join(answer.strip() for answer in answers.split("|"))
    assert run_cli("init", cwd=tmp_path, input=typed).returncode == 0
    site = load_site(tmp_path / "site.yaml")
    flow = site.exchangers["phe2"].signals.hot_flow
    assert (site.interval, site.mqtt.port, site.devices["plc"].unit_id) == (30, 1884, 3)
    assert (flow.unit.name, flow.address, flow.scale, flow.order) == ("L/min", 5, 0.1, "BADC")


@pytest.mark.parametrize("piped", [False, True])
def test_the_questions_follow_the_kind_and_ask_for_the_ranges(piped):
    replies = {
        "Heat-transfer": "12 m2", "Kind": "steam_heater", "Cold design flow": "30 m3/h",
        "Modbus": "127.0.0.1", "Counts": "4000 to 20000", "hot_pressure at": "0 to 10",
        "cold_flow at": "0-50", "cold_in at": "0 to 100", "A signal that": "coil",
    }  # fmt: skip

    def prompt(text, default):
        return next((reply for start, reply in replies.items() if text.startswith(start)), default)

    site = parse_site(site_text(gather({}, prompt, pytest.fail, piped)))
    signals = site.exchangers["hx1"].signals
    assert (signals.hot_pressure.range, signals.cold_out.range) == ((0, 10), (0, 100))
    assert signals.in_service.table == "coil"


def test_a_refused_fluid_is_shown_as_it_is_written():
    with pytest.raises(InputError, match=r"--cold-fluid: \{glycol: 30 %\} is no known fluid"):
        site_of(**NEEDED, cold_fluid="glycol 30 %")
