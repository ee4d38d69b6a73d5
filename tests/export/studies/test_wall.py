import os
import re

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

from foulwatch.records import iso_time
from foulwatch_export.studies.wall.conduction import Conduction, Wall
from foulwatch_export.studies.wall.minimax import minimise
from tests.support.common import run_cli
from tests.support.studies import (
    STEEL,
    is_png,
    refusal,
    start_up,
    study,
    study_text,
    with_noise,
    write_csv,
)

pytestmark = pytest.mark.slow

DRUM = [
    "--thickness", "90 mm", "--depth", "45 mm", "--conductivity", "45 W/mK",
    "--density", "7850 kg/m3", "--cp", "490 J/kgK", "--band", "0.5 K",
]  # fmt: skip


def identified(folder, log, *options, seed=0):
    return study("wall", write_csv(folder / "log.csv", with_noise(log, 0.5, seed)), *DRUM, *options)


def series(biot_outer, biot_inner, position, fourier):
    """The textbook solution: a wall at 0, an ambient at 0, and a fluid at 1 from the start."""

    def condition(m):
        return (m * m - biot_outer * biot_inner) * np.sin(m) / m - (
            biot_outer + biot_inner
        ) * np.cos(m)

    def steady(at):
        return (1 / biot_outer + at) / (1 / biot_outer + 1 + 1 / biot_inner)

    nodes, weights = np.polynomial.legendre.leggauss(200)
    x, total = (nodes + 1) / 2, steady(position)
    for n in range(40):
        root = brentq(condition, n * np.pi + 1e-9, (n + 1) * np.pi)
        shape = np.cos(root * x) + biot_outer / root * np.sin(root * x)
        here = np.cos(root * position) + biot_outer / root * np.sin(root * position)
        amount = (weights @ (shape * steady(x))) / (weights @ shape**2)
        total = total - amount * here * np.exp(-(root**2) * fourier)
    return total


@pytest.mark.parametrize("position", [0, 0.3, 0.5, 1])
@pytest.mark.parametrize("alphas", [(20, 600), (0.5, 50_000), (3000, 5)])
def test_the_solver_gives_the_analytic_series_on_uneven_steps(position, alphas):
    wall = Wall(**{**STEEL, "depth": position * 0.09})
    times = np.concatenate([[0], np.geomspace(5, 20_000, 40)])
    solved = Conduction(wall, *alphas).driven(times, 0 * times, 1 + 0 * times)
    biots = [alpha * 0.09 / 45 for alpha in alphas]
    exact = series(*biots, position, times[1:] * 45 / (7850 * 490 * 0.09**2))
    assert solved[1:] == pytest.approx(exact, abs=1e-5)


def test_the_solver_follows_a_ramp_as_finite_volumes_do():
    log = start_up(initial=60.0)
    conduction = Conduction(Wall(**STEEL), 20, 600)
    driven = conduction.driven(log["time"], log["ambient"], log["fluid"])
    assert driven + 60 * conduction.remembered(log["time"]) == pytest.approx(log["wall"], abs=0.02)


def test_minimax_is_that_of_one_whole_linear_programme():
    random = np.random.default_rng(0)
    design, target = random.normal(size=(500, 3)), random.exponential(size=500)
    fit = minimise(
        lambda p: (design[:, :2] @ p - target, design[:, 2:]), np.ones(2), (0, 1), (-9, 9), 0
    )
    sides = np.column_stack([np.vstack([design, -design]), -np.ones(1000)])
    exact = linprog([0, 0, 0, 1], sides, np.concatenate([target, -target]), bounds=(None, None))
    assert fit.misfit == pytest.approx(exact.fun, rel=1e-4)


@pytest.mark.parametrize(("outer", "inner"), [(20, 600), (29.3, 350.5), (8, 2000)])
def test_noise_that_fills_the_band_leaves_both_within_five_percent(tmp_path, outer, inner):
    found = identified(tmp_path, start_up(outer, inner), seed=int(outer))
    for name, truth in (("alpha_outer", outer), ("alpha_inner", inner)):
        low, high = found[f"{name}_range"]
        assert found[name] == pytest.approx(truth, rel=0.05)
        assert low < truth < high < 2.5 * low
    assert 0.48 < found["misfit"] < 0.8
    assert (found["within_band"], found["warnings"]) == (True, [])
    assert is_png(tmp_path / "wall.png")


def test_it_needs_no_torch(tmp_path):
    log = write_csv(tmp_path / "log.csv", start_up(step=600))
    env = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = run_cli("study", "wall", log, *DRUM, cwd=tmp_path, env=env)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert done.returncode == 0 and "scipy" in imported
    assert imported & {"torch", "onnx"} == set()


def test_the_ranges_hold_the_truth_with_every_reading_on_its_bands_edge(tmp_path):
    log = start_up()
    log |= {"wall": log["wall"] + 0.49, "fluid": log["fluid"] - 0.49}
    found = study("wall", write_csv(tmp_path / "log.csv", log), *DRUM)
    assert found["alpha_outer_range"][0] < 20 < found["alpha_outer_range"][1]
    assert found["alpha_inner_range"][0] < 600 < found["alpha_inner_range"][1]


@pytest.mark.parametrize(
    ("log", "lost"),
    [
        ({"outer": 0.3}, ["alpha_outer"]),
        ({"inner": 50_000}, ["alpha_inner"]),
        ({"fluid": lambda time: 20 + 0 * time}, ["alpha_outer", "alpha_inner"]),
    ],
)
def test_it_says_what_the_data_cannot_identify(tmp_path, log, lost):
    found = identified(tmp_path, start_up(**log))
    assert found["unidentified"] == lost
    assert [name for name in ("alpha_outer", "alpha_inner") if found[name] is None] == lost
    assert all(f"cannot identify {name}" in " ".join(found["warnings"]) for name in lost)


def test_from_leaves_out_a_start_with_other_coefficients(tmp_path):
    log = start_up(inner=lambda time: 300 if time < 10_800 else 600)
    whole, settled = identified(tmp_path, log), identified(tmp_path, log, "--from", "3 h")
    assert not whole["within_band"]
    assert "--from" in whole["warnings"][0]
    assert (settled["within_band"], settled["from"]) == (True, 10_800)
    assert [settled["alpha_outer"], settled["alpha_inner"]] == pytest.approx([20, 600], rel=0.05)


def test_a_plants_own_export_is_read(tmp_path):
    """Dates, semicolons, decimal commas, Fahrenheit, a hole and a repeated row."""
    start, lines = 1_790_000_000, []
    for time, *values in zip(*start_up(step=120).values(), strict=True):
        cells = (f"{1.8 * value + 32:.2f}".replace(".", ",") for value in values)
        lines.append(";".join([iso_time(start + time), *cells]))
    lines[50:52] = [lines[49], lines[51].rpartition(";")[0] + ";Bad"]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["Time;Ambient (°F);Fluid (°F);Wall (°F)", *lines]), "utf-8")
    text = study_text("wall", path, *DRUM, "--from", iso_time(start + 1200))
    assert "from 1200 s" in text
    assert float(text.split("alpha_outer")[1].split()[0]) == pytest.approx(20, rel=0.01)
    assert "skipped 1 row" in text
    assert "averaged 1 " in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--depth", "95 mm"], "--depth: 95 mm is out of range; give 0 to 90 mm"),
        (["--thickness", "90"], "--thickness: the unit is missing"),
        (["--band", "0 K"], "--band"),
        (["--from", "9 h"], "move --from earlier"),
        (["--from", "noon"], "--from: write"),
        (["--plot", "wall.txt"], ".png"),
        (["--plot", "nowhere/wall.png"], "there is no folder"),
        (["--log", "decimals=comma"], "no such key"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, words):
    path = write_csv(tmp_path / "log.csv", start_up(step=600))
    assert words in refusal("wall", path, *DRUM, *options)


def test_bad_logs_are_refused(tmp_path):
    log = start_up(step=600)
    log["wall"][7] = -9999
    assert "log.csv:9: wall is -9999" in refusal(
        "wall", write_csv(tmp_path / "log.csv", log), *DRUM
    )
    del log["ambient"]
    assert "no column 'ambient'" in refusal("wall", write_csv(tmp_path / "log.csv", log), *DRUM)


def test_an_ambiguous_date_is_settled_by_an_option_not_a_site_file(tmp_path):
    path = tmp_path / "log.csv"
    rows = "".join(f"01/02/2026 10:{minute:02},20,20,20\n" for minute in range(30))
    path.write_text("time,ambient,fluid,wall\n" + rows)
    message = refusal("wall", path, *DRUM)
    assert "--log date_order=day_first" in message
    assert "site file" not in message
    assert study("wall", path, *DRUM, "--log", "date_order=day_first")["rows"] == 30
