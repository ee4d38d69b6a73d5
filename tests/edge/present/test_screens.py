"""What `replay` and `status` print, from a log or a state folder onwards."""

import io
import re
import shutil
import subprocess
import sys
import time
from itertools import islice
from pathlib import Path

import pytest
from rich.console import Console

from foulwatch.commissioning.inspection import Finding
from foulwatch.commissioning.listing import print_findings
from foulwatch.daemon.commands import backfill_log, submit
from foulwatch.present import Digest, Display, judge, words
from foulwatch.present.status import print_status, status_data
from foulwatch.records import Sample
from foulwatch.replay import replay
from foulwatch.site import load_site, parse_site
from foulwatch.sources.logs import read_log
from foulwatch_sim import samples_of, site_file, sugar_heater
from tests.support.common import run_cli

CASE = Path(__file__).with_name("headline-from-transient")
US = "display: {units: us, time_zone: America/Chicago}\n"


def printed(print_it, *args):
    console = Console(file=io.StringIO(), markup=False)
    print_it(console, *args)
    return console.file.getvalue()


def test_a_pump_that_runs_down_in_the_last_row_leaves_the_figures_alone():
    said = run_cli("replay", CASE / "site.yaml", CASE / "log.csv").stdout
    assert "e1: Too early to say\n" in said
    assert float(re.search(r"K_f +([\d,]+) W", said)[1].replace(",", "")) == pytest.approx(
        1500, 0.01
    )
    assert abs(float(re.search(r"R_f +(\S+) m²", said)[1].replace("−", "-"))) < 1e-5


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize(
    "upset",
    [
        {"hot_flow": 0.1, "cold_flow": 0.1},
        {"hot_flow": 0.6, "cold_flow": 0.6},
        {"hot_flow": 1.6, "cold_flow": 1.6},
        {"hot_flow": 0.0},
        {"hot_flow": 0.85},
        {"hot_out": 1.02, "cold_out": 0.985},
        {"hot_in": 0.97},
    ],
)
def test_whatever_ends_a_log_the_figures_agree_with_the_headline(upset, rows):
    site = load_site(CASE / "site.yaml")
    steady = list(read_log(site, [CASE / "log.csv"]))[:-1]
    last = steady[-1][1]
    values = {name: value * upset.get(name, 1) for name, value in last.values.items()}
    ending = [("e1", Sample(last.time + 60 * (row + 1), values)) for row in range(rows)]
    digest = Digest("e1")
    for record in replay(site, steady + ending, None):
        digest.add(record)
    verdict = judge(digest, Display())
    assert verdict.tone != "due"
    assert verdict.figures.k_f == pytest.approx(1500, rel=0.05)
    assert verdict.figures.used < 0.12


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A heater that fouled, raised its alarms, was cleaned, and has run well up to now."""
    folder, rows = tmp_path_factory.mktemp("status"), 17 * 12
    plant = sugar_heater(sample=7200.0, start_time=round(time.time()) - rows * 7200)
    (folder / "site.yaml").write_text(site_file(plant, interval="2 h"))
    site = load_site(folder / "site.yaml")
    backfill_log(site, list(islice(samples_of(plant), rows)))
    return folder


def test_status_shows_the_readings_and_no_event_that_is_over(stored):
    site = load_site(stored / "site.yaml")
    said, data = printed(print_status, site), status_data(site)["exchangers"]["phe2"]
    assert data["result"]["cycle"] == 2 and data["events"] and not data["alarms"]
    assert f"phe2: {data['verdict']}\n" in said
    assert f"in {data['result']['readings']['hot_in'] - 273.15:.1f} °C" in said
    assert re.search(r"cold +flow [\d.]+ m³/h, in .*, out ", said)
    assert re.search("cycle +2, .*; cleaned on ", said)
    assert not any(event["message"] in said for event in data["events"])
    codes = {*words.REASONS, *words.DOUBTS, *words.ALARMS, *words.SIGNALS, "ffnn", "lstm"}
    assert [code for code in codes if not code.isalpha() or len(code) == 4 if code in said] == []


def test_status_in_us_units_leaves_its_json_alone(stored):
    text = (stored / "site.yaml").read_text()
    metric, us = (parse_site(text + more, "site", stored) for more in ("", US))
    said = printed(print_status, us)
    for shown in ("  U  ", "Btu/h·ft²·°F", "gpm", "°F", "MMBtu/h"):
        assert shown in said
    assert not re.search(r"K_f|°C|W/m|m³|UTC|kPa", said)
    ours, theirs = (status_data(site)["exchangers"]["phe2"] for site in (metric, us))
    assert ours | {"age_s": 0} == theirs | {"age_s": 0}


def test_status_gives_no_old_forecast_after_a_cleaning(stored, tmp_path):
    site = load_site(shutil.copytree(stored, tmp_path / "copy") / "site.yaml")
    submit(site, {"command": "cleaned", "exchanger": "phe2", "time": time.time()})
    said = printed(print_status, site)
    assert "phe2: Just cleaned" in said
    assert "R_f" not in said


def test_check_converts_what_it_works_out_and_not_what_a_transmitter_reads():
    findings = [
        Finding("pass", "signal", "e1 hot_in", "353.15 K"),
        Finding("fail", "balance", "e1", "hot side 1 MW", "hot_flow reads 20 m3/h, and needs 25"),
        Finding("pass", "k_f", "e1", "1500 W/m2K"),
    ]
    said = printed(print_findings, findings, Display("us"))
    for shown in ("353.15 K", "3.41 MMBtu/h", "20 m3/h, and needs 25", "e1 U ", "264 Btu/h"):
        assert shown in said


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "foulwatch", "--help"]
    listing = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    imported = set(re.findall(r"\| +(\w+)", listing))
    assert "typer" in imported
    assert imported & {"numpy", "onnxruntime", "torch", "pydantic"} == set()
