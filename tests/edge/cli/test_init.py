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
