"""States, speeds, steam pressure and the like, as logs hold them."""

import csv
import io

import pytest

from foulwatch.records import Result
from foulwatch.site import parse_site
from foulwatch.store.export import export_results
from tests.support.common import SUGAR_MILL
from tests.support.exchangers import site_text
from tests.support.logs import HEADER, TIMES
from tests.support.logs import rows as sugar_mill_rows

STAMPS = [f"{time:%Y-%m-%dT%H:%M:%SZ}" for time in TIMES]
HEATER = {"hot_pressure": "2.5", "cold_flow": "9.5", "cold_in": "290.5", "cold_out": "330.5"}


def heater(signals="", pressure="barg", flow="kg/s"):
    units = f"hot_pressure: {{unit: {pressure}}}, cold_flow: {{unit: {flow}}}"
    keys = "hot: {fluid: steam}, control: {holds: cold_out, valve: hot}"
    return site_text(f"{keys}, signals: {{{units}, {signals}}}", "cold_in cold_out")


def table(name, cells, **renamed):
    header = ["time", *(renamed.get(column, column) for column in HEATER), name]
    return [header, *([t, *HEATER.values(), c] for t, c in zip(STAMPS, cells, strict=False))]


@pytest.mark.parametrize(
    ("keys", "cells", "states"),
    [
        ("", ["1", "0", "2.0", "", "-9999"], [1, 0, 1, None, None]),
        ("", ["TRUE", "False", "Running", "CIP", "Bad", "Phase 7"], [1, 0, 1, 0, None, None]),
        ("values: [3, 4]", ["3.0", "1.0", "4.0", "0.0", "Shutdown"], [1, 0, 1, 0, None]),
        ("values: Produkt Lauf", ["PRODUKT LAUF", "Lauge", "I/O Timeout", "#N/A"], [1, 0, None,
         None]),
        ("values: [0]", ["0", "1", "false"], [1, 0, 1]),
        ("bit: 2", ["4", "3", "65535"], [1, 0, 1]),
    ],
)  # fmt: skip
def test_in_service_is_one_or_zero(read, keys, cells, states):
    found = read(table("MODE", cells), text=heater(f"in_service: {{column: MODE, {keys}}}"))
    assert [values.get("in_service") for _, values in found] == states


def test_a_state_that_is_logged_on_change_stands_until_the_next(read):
    rows = [[tag, stamp, value] for stamp in STAMPS for tag, value in HEATER.items()]
    rows += [["in_service", STAMPS[0], "on"], ["in_service", STAMPS[4], "off"]]
    found = read([["tag", "time", "value"], *rows], text=heater("in_service: {}"))
    assert [values["in_service"] for _, values in found] == [1, 1, 1, 1, 0, 0]


def test_a_log_without_the_state_is_refused(read):
    assert "in_service" in read.refusal(table("other", "11"), text=heater("in_service: {}"))


def test_the_history_is_read_back_with_its_states(read):
    text = heater("in_service: {column: MODE, values: [PRODUCTION]}")
    samples = read(table("MODE", ["production", "wash"]), text=text)
    results = [
        Result(time, n + 1, "hx", readings=values) for n, (time, values) in enumerate(samples)
    ]
    export_results(parse_site(text).exchangers, results, history := io.StringIO())
    assert read(history.getvalue(), text=text) == samples


@pytest.mark.parametrize("label", ["", " (barg)", " [bar(g)]", " (bar)"])
def test_units_in_the_header(read, label):
    rows = table("valve_position (%)", ["40.0"], hot_pressure=f"hot_pressure{label}")
    ((_, values),) = read(rows, text=heater("valve_position: {}"))
    assert (values["hot_pressure"], values["valve_position"]) == (351325, 0.4)


@pytest.mark.parametrize(("label", "unit"), [("bara", "barg"), ("barg", "bara")])
def test_gauge_is_not_taken_for_absolute(read, label, unit):
    rows = table("other", "1", hot_pressure=f"hot_pressure ({label})")
    assert f"in {label}, but the site file says {unit}" in read.refusal(rows, text=heater("", unit))


def test_a_standard_volume_that_the_site_file_does_not_know_is_remarked_on(read):
    assert read(table("other", "1", cold_flow="cold_flow (Sm3/h)"), text=heater(flow="m3/h"))
    assert "if it is a standard volume" in read.remarks


def test_a_heat_meter_named_as_a_field_of_the_result_does_not_overwrite_it(read):
    text = (SUGAR_MILL / "site.yaml").read_text()
    text = text.replace("hot_flow: {column: G1, unit: m3/h}", "hot_duty: {column: duty, unit: kW}")
    samples = read([["time", "duty", *HEADER[2:]], *sugar_mill_rows()], text=text)
    results = [Result(time, 1, "phe2", duty=7.0, readings=values) for time, values in samples]
    export_results(parse_site(text).exchangers, results, history := io.StringIO())
    first = next(csv.DictReader(io.StringIO(history.getvalue())))
    assert (float(first["duty"]), float(first["hot_duty"])) == (7, 1265.5)
    assert read(history.getvalue(), text=text) == samples
