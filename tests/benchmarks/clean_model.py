"""The error in R_f with and without `clean.model`, on simulated plants that leave laminar flow.

python -m tests.benchmarks.clean_model [SEED...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support.clean_model import (
    best_law,
    laminar_plant,
    later_errors,
    rms,
    site_with,
    swept,
    write_clean_run,
)
from tests.support.common import run_cli


def measure(plant, clean_run, folder):
    arguments = write_clean_run(clean_run, folder)
    done = run_cli("study", "surface", "fit", *arguments, "--resamples=5")
    assert done.returncode == 0, done.stderr
    law = best_law(clean_run, folder)
    given, fitted, modelled = (
        later_errors(plant, site_with(plant, folder, **clean))
        for clean in ({}, law, {**law, "model": "clean.onnx"})
    )
    inside = [pair for pair in modelled if pair[0].baseline == "model"]
    errors = map(rms, (given, fitted, modelled, inside))
    return 100 * np.array([*errors, len(inside) / len(modelled)])


def show(name, row):
    print(f"{name:>6}", *(f"{value:10.1f}" for value in row), flush=True)


def main(seeds):
    for title, clean_run in (("a sweep", swept), ("ordinary running", lambda plant: plant)):
        print(f"RMS error in R_f, % of the limit; fitted to {title}")
        print("  seed  site file fitted law      model  in domain  % covered")
        rows = []
        for seed in seeds:
            plant = laminar_plant(seed)
            with tempfile.TemporaryDirectory() as folder:
                rows.append(measure(plant, clean_run(plant), Path(folder)))
            show(seed, rows[-1])
        show("median", np.median(rows, axis=0))


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or range(100, 106))
