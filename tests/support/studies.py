"""Runs the studies, and gives them known truths that share no code with them."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from foulwatch.cli import main

STEEL = {"thickness": 0.09, "depth": 0.045, "conductivity": 45.0, "density": 7850.0, "cp": 490.0}
RIB_OPTIMUM = {"height": 0.06, "pitch": 10.0}


def _run(args):
    """In this process, so that torch is imported once."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["foulwatch", "study", *map(str, args)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return stop.value.code, out.getvalue(), err.getvalue()


def study_text(*args):
    status, out, err = _run(args)
    assert (status, err) == (0, "")
    return " ".join(out.split())


def study(*args):
    return json.loads(study_text(*args, "--json"))


def refusal(*args):
    status, out, err = _run(args)
    assert (status, out) == (2, "")
    return err


def barely_trained_networks():
    """Saves time where the power law is exact, and wins anyway."""
    return mock.patch("foulwatch_export.studies.surface.contest._ITERATIONS", 5)


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def write_csv(path, columns, digits=8):
    rows = zip(*columns.values(), strict=True)
    lines = [",".join(columns), *(",".join(f"{value:.{digits}g}" for value in row) for row in rows)]
    path.write_text("\n".join(lines) + "\n")
    return path


def rib_gain(height, pitch, re, pr):
    """An invented correlation whose peak is at RIB_OPTIMUM, whatever Re and Pr."""
    peak = np.exp(-(((height - 0.06) / 0.035) ** 2) - (np.log(pitch / 10) / 0.6) ** 2)
    return (1 + 1.2 * peak) * (re / 1e4) ** -0.08 * pr**0.05


def rib_table(seed, rows=200, noise=0.01, outliers=8, factor=1.3):
    """Columns, and the rows whose gain was multiplied or divided by `factor`."""
    random = np.random.default_rng(seed)
    columns = {
        "height": random.uniform(0.02, 0.12, rows),
        "pitch": random.uniform(4, 20, rows),
        "Re": 10 ** random.uniform(3.5, 5, rows),
        "Pr": 10 ** random.uniform(0, 1.5, rows),
    }
    gain = rib_gain(*columns.values()) * np.exp(random.normal(0, noise, rows))
    planted = random.choice(rows, outliers, replace=False)
    gain[planted] *= factor ** random.choice([-1.0, 1.0], outliers)
    return {**columns, "gain": gain}, set(planted.tolist())


def start_up(outer=20.0, inner=600.0, hours=8.0, step=30.0, fluid=None, initial=20.0):
    """A drum's wall by finite volumes. A coefficient may be a function of time."""
    cells = 45  # odd, so that one is centred on the thermocouple
    width, conductivity = STEEL["thickness"] / cells, STEEL["conductivity"]
    fluid = fluid or (lambda time: np.interp(time, [0, 10_800, 25_000], [20, 260, 310]))

    def film(alpha, time):
        return 1 / (1 / (alpha(time) if callable(alpha) else alpha) + width / 2 / conductivity)

    def warming(time, profile):
        entering = film(outer, time) * (20 - profile[0])
        leaving = film(inner, time) * (profile[-1] - fluid(time))
        fluxes = np.concatenate([[entering], -conductivity * np.diff(profile) / width, [leaving]])
        return -np.diff(fluxes) / (width * STEEL["density"] * STEEL["cp"])

    times = np.arange(0, hours * 3600 + 1, step)
    run = solve_ivp(
        warming, (0, times[-1]), np.full(cells, initial), "LSODA", times, rtol=1e-8, atol=1e-8,
        lband=1, uband=1,
    )  # fmt: skip
    ambient = np.full_like(times, 20)
    return {"time": times, "ambient": ambient, "fluid": fluid(times), "wall": run.y[cells // 2]}


def with_noise(log, band, seed):
    """Every temperature anywhere within its band."""
    random = np.random.default_rng(seed)
    return {
        name: values + (name != "time") * random.uniform(-band, band, len(values))
        for name, values in log.items()
    }
