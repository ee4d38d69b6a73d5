"""Writes the simulated files in examples/studies: python -m tests.support.study_examples"""

import csv
import io
from dataclasses import replace

import numpy as np

from foulwatch_sim import site_document, to_yaml
from foulwatch_sim.log_file import write_log
from tests.support.clean_model import clean_twin, laminar_plant, swept
from tests.support.common import ROOT
from tests.support.studies import rib_table, start_up, with_noise, write_csv

FOLDER = ROOT / "examples" / "studies"
_HOURS = 120


def _write_log(path, plant, *truths):
    text = io.StringIO()
    write_log(plant, text, lambda rows: None, plant.start_time + _HOURS * 3600)
    numbers = [*plant.signals, *truths]
    lines = [
        [row["time"], *(row[name] and f"{float(row[name]):.5g}" for name in numbers)]
        for row in csv.DictReader(text.getvalue().splitlines())
    ]
    path.write_text("".join(",".join(line) + "\n" for line in [["time", *numbers], *lines]))


def main():
    ribs, planted = rib_table(seed=20)
    write_csv(FOLDER / "ribs.csv", ribs, digits=4)
    print("outliers on lines", sorted(row + 2 for row in planted))

    drum = with_noise(start_up(step=60), 0.5, seed=20)
    write_csv(FOLDER / "start-up.csv", {name: np.round(values, 2) for name, values in drum.items()})

    plant = laminar_plant(303)
    (FOLDER / "site.yaml").write_text(to_yaml(site_document(plant)))
    _write_log(FOLDER / "clean.csv", clean_twin(swept(plant)))
    later = replace(plant, start_time=plant.start_time + 2 * _HOURS * 3600)
    _write_log(FOLDER / "fouling.csv", later, "true_r_f")


if __name__ == "__main__":
    main()
