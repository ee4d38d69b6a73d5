"""From a log of clean running to `clean: {model: …}`."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from foulwatch.commissioning.channels import Readings
from foulwatch.commissioning.checks.process import check_coefficient
from foulwatch.commissioning.inspection import spot_check
from foulwatch.errors import InputError
from foulwatch.inference.surface import CleanSurface, load_surface
from foulwatch.monitor import Monitor
from foulwatch.site import load_site, parse_site
from foulwatch.sources.modbus.plan import live_points
from foulwatch_export.studies.surface.clean_run import read_clean_run
from foulwatch_export.studies.surface.packing import seal
from foulwatch_sim import site_file, sugar_heater
from foulwatch_sim.log_file import write_log
from tests.support.clean_model import (
    best_law,
    clean_twin,
    laminar_plant,
    later_errors,
    rms,
    site_with,
    swept,
    write_clean_run,
)
from tests.support.rig import COLD_FLOW, HOT_FLOW, LIMIT, Run, ramp, rig_site, true_k
from tests.support.studies import barely_trained_networks, refusal, study, write_csv

pytestmark = pytest.mark.slow

SITE = """\
version: 1
site: mill
exchangers:
  hx:
    area: 10 m2
    hot: {fluid: water, design_flow: 36 m3/h}
    cold: {fluid: water, design_flow: 36 m3/h}
    clean: {k: 2000 W/m2K, model: k.onnx}
    limit: {k_ratio: 0.7}
    signals:
      hot_flow: {unit: m3/h}
      hot_in: {unit: degC}
      hot_out: {unit: degC}
      cold_flow: {unit: m3/h}
      cold_in: {unit: degC}
      cold_out: {unit: degC}
"""


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    folder, plant = tmp_path_factory.mktemp("crossing"), laminar_plant(2)
    study("surface", "fit", *write_clean_run(swept(plant), folder), "--resamples", "5")
    return plant, folder


@pytest.fixture(scope="module")
def data_sheet(tmp_path_factory):
    """A model from a maker's table, in other units than the site's."""
    folder = tmp_path_factory.mktemp("sheet")
    flow, inlet = (axis.ravel() for axis in np.meshgrid([4.0, 6, 9, 12], [120.0, 160, 200]))
    k = 0.4 * flow**0.7 * np.exp((inlet - 176) / 500)
    table = write_csv(
        folder / "k.csv", {"hot_flow (L/s)": flow, "hot_in (degF)": inlet, "k (kW/m2K)": k}
    )
    names = ["--inputs", "hot_flow,hot_in", "--outputs", "k (kW/m2K)"]
    with barely_trained_networks():
        study("surface", "fit", table, *names, "--resamples", "5", "--out", folder / "k.onnx")
    return folder / "k.onnx"


def test_the_model_at_least_halves_the_error_of_the_best_exponent_law(crossing):
    plant, folder = crossing
    law = best_law(swept(plant), folder)
    with_model = later_errors(plant, site_with(plant, folder, **law, model="clean.onnx"))
    for clean in ({}, law):
        assert rms(with_model) < rms(later_errors(plant, site_with(plant, folder, **clean))) / 2
    assert np.mean([result.baseline == "model" for result, _ in with_model]) > 0.95


def test_outside_its_domain_the_monitor_says_so_and_uses_the_exponent_law(crossing, tmp_path):
    plant, folder = crossing
    surface = load_surface(folder / "clean.onnx")
    first, *others = surface.card.inputs
    narrowed = first.model_copy(update={"high": float(first.value_at(np.array(0.6)))})
    card = surface.card.model_copy(update={"inputs": (narrowed, *others), "reach": 9.0})
    (tmp_path / "narrow.onnx").write_bytes(seal(surface.content, card))
    law = best_law(swept(plant), folder)
    plain = {r.time: r for r, _ in later_errors(plant, site_with(plant, tmp_path, **law))}
    results = later_errors(plant, site_with(plant, tmp_path, **law, model="narrow.onnx"))
    outside = [result for result, _ in results if result.baseline != "model"]
    assert 0.1 < len(outside) / len(results) < 0.9
    assert all("outside_clean_model" in result.reasons for result in outside)
    assert [r.k_0 for r in outside] == pytest.approx([plain[r.time].k_0 for r in outside], rel=0.01)


@pytest.fixture(scope="module")
def rig_models(tmp_path_factory):
    """The `clean` keys of the rig: by its law, and by models that are right, 20 % high and low."""
    folder, keys = tmp_path_factory.mktemp("rig"), {"law": {}}
    hot, cold = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0.8, 1.2, 4)] * 2))
    flows = {"hot_flow (kg/s)": hot * HOT_FLOW, "cold_flow (kg/s)": cold * COLD_FLOW}
    names = ["--inputs", "hot_flow,cold_flow", "--outputs", "k (W/m2K)", "--resamples", "5"]
    for name, gain in (("right", 1.0), ("high", 1.2), ("low", 0.8)):
        table = write_csv(folder / "k.csv", flows | {"k (W/m2K)": gain * true_k(0, hot, cold)})
        with barely_trained_networks():
            study("surface", "fit", table, *names, "--out", folder / f"{name}.onnx")
        keys[name] = {"model": str(folder / f"{name}.onnx")}
    return {name: {"k": "2000 W/m2K", **more} for name, more in keys.items()}


@pytest.mark.parametrize(
    ("old", "new"),
    [("low", "right"), ("high", "right"), ("right", "high"), ("law", "high"), ("low", "law")],
)
def test_replacing_the_model_is_no_blockage_and_no_cleaning(rig_models, old, new):
    run = Run(rig_site(clean=rig_models[old]))
    before = run.feed(ramp(0, 0.3, 120))[-1]
    run.restart(rig_site(clean=rig_models[new]))
    results = run.feed(ramp(0.3, 0.45, 60))
    assert abs(results[0].r_f_trend - before.r_f_trend) > 0.3 * LIMIT
    assert {cause for result in results for cause in result.diagnosis} <= {"fouling"}
    assert not run.kinds("cleaning")


def test_units_are_converted_and_the_domain_is_kept(data_sheet):
    clean = CleanSurface(parse_site(SITE, folder=data_sheet.parent).exchangers["hx"].clean.model)
    readings = {"hot_flow": 0.008, "hot_in": 353.15, "cold_flow": 0.01}
    assert clean.coefficient(readings) == pytest.approx(400 * 8**0.7, rel=1e-3)
    for odd in (0.0121, 0.0039, 0.0, -1.0, np.nan, np.inf, 1e300):
        assert clean.coefficient({**readings, "hot_flow": odd}) is None
        assert clean.coefficient({**readings, "hot_in": odd}) is None
    assert clean.coefficient({"hot_flow": 0.008}) is None


def test_check_compares_k_with_the_model_where_it_applies(data_sheet):
    live = SITE.replace("exchangers:", "devices: {plc: {tcp: 127.0.0.1}}\nexchangers:")
    for address in range(0, 12, 2):
        live = re.sub(r"(unit: [\w/]+)}", rf"\1, device: plc, address: {address}}}", live, count=1)
    site = parse_site(live, folder=data_sheet.parent)

    def finding(flow):
        values = {"hot_flow": flow, "hot_in": 353.15, "hot_out": 333.15}
        values |= {"cold_flow": flow, "cold_in": 293.15, "cold_out": 312.7}
        readings = Readings(live_points(site), {}, values)
        return next(check_coefficient(spot_check("hx", site.exchangers["hx"], readings)))

    assert finding(0.008).details["k_0"] == pytest.approx(400 * 8**0.7, rel=1e-3)
    assert "clean.model does not cover" in finding(0.013).message


def test_a_gateway_needs_numpy_alone_and_no_file_after_the_start(data_sheet, tmp_path):
    shutil.copy(data_sheet, tmp_path)
    (tmp_path / "site.yaml").write_text(SITE)
    script = """
import os, pathlib, sys
for absent in "torch scipy onnx onnxruntime matplotlib foulwatch_export".split():
    sys.modules[absent] = None
from foulwatch.site import load_site
clean = load_site(pathlib.Path("site.yaml")).exchangers["hx"].clean
os.remove("k.onnx")
assert "foulwatch.inference" not in sys.modules
from foulwatch.inference.surface import CleanSurface
print(round(CleanSurface(clean.model).coefficient({"hot_flow": 0.008, "hot_in": 353.15})))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "1715\n")


def recarded(**changes):
    return lambda surface: seal(surface.content, surface.card.model_copy(update=changes))


def with_column(side, **changes):
    def change(surface):
        first, *others = getattr(surface.card, side)
        return recarded(**{side: (first.model_copy(update=changes), *others)})(surface)

    return change


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda surface: None, "No such file"),
        (lambda surface: b"", "checksum"),
        (lambda surface: surface.content[:-100], "checksum"),
        (lambda surface: surface.content.replace(b"L/s", b"L/h"), "checksum"),
        (recarded(version=2), "format version 2"),
        (recarded(landmarks=[[0.5]]), "does not match its card"),
        (recarded(area=12.0), "an area of 12 m2, not 10 m2"),
        (with_column("inputs", name="hot_out"), "may read only hot_flow"),
        (with_column("inputs", unit=None), "does not state the unit of hot_flow"),
        (with_column("inputs", unit="t/h"), "here it is a volume flow"),
        (with_column("outputs", unit=None), "no unit of K"),
    ],
)
def test_an_unfit_model_is_refused_with_file_line_and_key(data_sheet, tmp_path, spoil, words):
    if (content := spoil(load_surface(data_sheet))) is not None:
        (tmp_path / "k.onnx").write_bytes(content)
    (tmp_path / "site.yaml").write_text(SITE)
    with pytest.raises(InputError, match=r"site\.yaml:8: exchangers\.hx\.clean\.model: ") as caught:
        load_site(tmp_path / "site.yaml")
    assert words in str(caught.value)


def test_a_whole_file_whose_network_is_not_its_cards_stops_the_monitor(data_sheet, tmp_path):
    surface = load_surface(data_sheet)
    extra = surface.card.inputs[1].model_copy(update={"name": "cold_in"})
    three_inputs = recarded(inputs=(*surface.card.inputs, extra), landmarks=[[0.5] * 3])
    (tmp_path / "k.onnx").write_bytes(three_inputs(surface))
    with pytest.raises(InputError, match=r"clean\.model: .*k\.onnx: .*fit it again"):
        Monitor(parse_site(SITE, folder=tmp_path), "hx")


def test_the_checksum_follows_the_content_and_not_the_path(data_sheet, tmp_path):
    def checksum(folder):
        return parse_site(SITE, folder=folder).exchangers["hx"].clean.model.checksum

    shutil.copy(data_sheet, tmp_path)
    assert checksum(tmp_path) == checksum(data_sheet.parent)
    (tmp_path / "k.onnx").write_bytes(recarded(reach=9.0)(load_surface(data_sheet)))
    assert checksum(tmp_path) != checksum(data_sheet.parent)


def clean_run(plant, folder):
    with (folder / "log.csv").open("w") as stream:
        write_log(plant, stream, lambda rows: None)
    period = (0, plant.start_time + 200 * 3600)
    return read_clean_run(parse_site(site_file(plant)), plant.name, folder / "log.csv", [], period)


def test_a_log_in_which_the_exchanger_fouls_is_warned_of(tmp_path):
    plant = swept(sugar_heater(cycles=1))
    assert "not clean throughout" in " ".join(clean_run(plant, tmp_path)[1])
    assert "not clean throughout" not in " ".join(clean_run(clean_twin(plant), tmp_path)[1])


def test_an_inlet_is_read_only_if_it_moves_k(tmp_path):
    for gain, inlets in ((0.0, []), (0.02, ["hot_in", "cold_in"])):
        plant = sugar_heater(warming_gain=gain)
        plant = clean_twin(replace(plant, load=replace(plant.load, inlet_swing=5)))
        assert clean_run(swept(plant), tmp_path)[0].input_names == [
            "hot_flow",
            "cold_flow",
            *inlets,
        ]


def test_a_bad_request_for_a_baseline_is_refused(crossing):
    fit = ["surface", "fit", crossing[1] / "clean.csv", "--site", crossing[1] / "site.yaml"]
    assert "would hide it" in refusal(*fit, "--inputs", "hot_flow,hot_out")
    assert "check --since and --until" in refusal(*fit, "--until", "2001-01-01")
    assert "the output is K" in refusal(*fit, "--outputs", "k_f")
