"""How each fixture is made. `python -m tests.released` runs this under the release's code."""

import gzip
import json
import logging
import shutil
import sys
import tarfile
import tempfile
from itertools import islice
from pathlib import Path

from foulwatch.inference.bundle import load_bundle
from foulwatch.records import Result, iso_time
from foulwatch.replay import replay
from foulwatch.site import load_site
from foulwatch.store.reader import read_history
from foulwatch_sim import (
    DataSheet,
    Fault,
    Fouling,
    Load,
    simulate,
    site_document,
    site_file,
    sugar_heater,
    to_yaml,
)
from foulwatch_sim.log_file import write_log
from foulwatch_sim.spec import Cleaning
from tests.released import interface, states
from tests.released.states import EXCHANGER, FIXTURES
from tests.support.common import run_cli

FOLLOWING = 48  # samples kept from after the stop
VARYING = Load(daily=0.12, drift=0.08, step=0.15, inlet_swing=0.8)
COSTS = {
    "deposit": {"conductivity": "1.2 W/mK", "dangerous_thickness": "0.4 mm"},
    "cost": {"energy_price": "35 EUR/MWh", "cleaning": "900 EUR", "downtime": "6 h"},
}


def reached(cycle, share):
    return lambda truth: truth.cycle == cycle and truth.r_f >= share * truth.r_f_limit


def plant(**fields):
    return sugar_heater(**{"sample": 1800, "cycles": 5, **fields})


# The plant, the moment at which the daemon stops, and further keys of the exchanger.
RECIPES = {
    "mid-cycle": (plant(), reached(3, 0.8), {}),
    "learned": (plant(seed=1, load=VARYING, data_sheet=DataSheet(None)), reached(2, 0.6), {}),
    "assumed": (
        plant(seed=2, start_age=0.3, data_sheet=DataSheet(None, knows_last_cleaning=False)),
        reached(1, 0.8),
        {},
    ),
    "clean-due": (plant(seed=3, cleaning=Cleaning(at=(1.3, 1.35))), reached(2, 1.1), {}),
    "sensor-fault": (
        plant(seed=4, faults=(Fault("drift", 100, "cold_out", 0.8, ramp_h=2),)),
        lambda truth: truth.operating_h >= 130,
        COSTS,
    ),
    "backlog": (plant(seed=5, cycle_h=48), reached(2, 0.3), {}),
    "shutdown": (plant(seed=6), lambda truth: not truth.running, {}),
    "crash": (plant(seed=7, cycle_h=48, sample=60), reached(2, 0.7), {}),
}


def make_state(name, scratch):
    simulated, stops, keys = RECIPES[name]
    keep = "30 d" if name == "backlog" else f"{40 * simulated.sample} s"
    document = site_document(
        simulated,
        device={"tcp": "127.0.0.1:5020"},
        interval=f"{simulated.sample} s",
        mqtt={"host": "127.0.0.1", "port": 1883},
        store={"keep": keep, "max_size": "1 MB"},
    )
    document["exchangers"][EXCHANGER] |= keys
    target = FIXTURES / name
    target.mkdir(exist_ok=True)
    for folder in (scratch, target):
        (folder / "site.yaml").write_text(to_yaml(document))
    site, rows = load_site(scratch / "site.yaml"), simulate(simulated)

    with states.recording(site) as recorder:
        store, left = recorder.store, None
        for count, row in enumerate(rows):
            recorder.feed(*states.samples([(row.time, row.readings)])[0])
            if name != "backlog" or count < 20:
                for message in store.pending("mqtt", None, 100):
                    store.acknowledge("mqtt", message.id)
            recorder.release()
            left = (4 if stops(row.truth) else None) if left is None else left - 1
            after_snapshot = store.records(EXCHANGER, store.snapshot(EXCHANGER)[1])
            if left is not None and left <= 0 and (name != "crash" or len(after_snapshot) > 6):
                break
        if name == "crash":  # as a power cut leaves it: with its journal, and no last snapshot
            pack(site.state_dir, target)
        else:
            recorder.save(every_monitor=True)
    if name != "crash":
        pack(site.state_dir, target)

    rows = [row, *islice(rows, FOLLOWING)]
    following = [(row.time, row.readings) for row in rows[1:]]
    (again := scratch / "again").mkdir()
    site = states.unpack(name, again)
    record = {"samples": following, "true_r_f": {iso_time(r.time): r.truth.r_f for r in rows}}
    record["stored"] = [states.as_stored(stored) for stored in read_history(site.state_dir)]
    with states.recording(site) as recorder:
        monitor = recorder.monitors[EXCHANGER]
        record["unsent"] = [
            (message.kind, message.payload.decode())
            for message in recorder.store.pending("mqtt", None, 10**6)
        ]
        record["earlier_h"] = [c.operating_h for c in monitor._state.deposit.cycles.earlier]
        record["alarms"], record["last_time"] = sorted(monitor.alarms), monitor.last_time
        record["results"], record["events"] = states.go_on(recorder, following)
    (target / "recorded.json.gz").write_bytes(gzip.compress(json.dumps(record).encode(), mtime=0))


def pack(state_dir, target):
    with tarfile.open(target / "state.tar.gz", "w:gz") as archive:
        for path in sorted(state_dir.iterdir()):
            archive.add(path, path.name)


def make_bundle(scratch):
    habit = Fouling("accelerating", bend=1.0, induction=0.55, jump=0.4, scatter=0.03)
    simulated = sugar_heater(sample=10_800, cycles=6, fouling=habit)
    target = FIXTURES / "bundle"
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir()
    (target / "site.yaml").write_text(site_file(simulated))
    with (scratch / "log.csv").open("w") as log:
        write_log(simulated, log, lambda rows: None)
    done = run_cli("train", target / "site.yaml", scratch / "log.csv", "--out", target / "tuned")
    assert done.returncode == 0, done.stderr
    rows = [(row.time, row.readings) for row in islice(simulate(simulated), 300)]
    bundle = load_bundle(target / "tuned")
    records = replay(load_site(target / "site.yaml"), states.samples(rows), bundle)
    results = [record.to_message() for record in records if isinstance(record, Result)]
    record = {"id": bundle.id, "samples": rows, "results": results[-40:]}
    (target / "recorded.json.gz").write_bytes(gzip.compress(json.dumps(record).encode(), mtime=0))


def make_interface(scratch):
    for name in "ab":
        (scratch / name).mkdir()
    found = {
        "commands": interface.commands(),
        "outputs": interface.outputs(scratch / "a"),
        "topics": interface.topics(scratch / "b"),
    }
    (FIXTURES / "interface.json").write_text(json.dumps(found, indent=1) + "\n")


def make_sites(_scratch):
    """The site files that the release shipped. `every-key.yaml` is written by hand."""
    tree = Path(sys.modules["foulwatch"].__file__).parents[2]
    for path in tree.glob("deploy/examples/*.yaml"):
        shutil.copy(path, FIXTURES / "sites")
    for path in tree.glob("examples/*/site.yaml"):
        shutil.copy(path, FIXTURES / "sites" / f"{path.parent.name}.yaml")
    for path in (FIXTURES / "sites").glob("*.yaml"):
        load_site(path)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    others = {"bundle": make_bundle, "interface": make_interface, "sites": make_sites}
    for wanted in sys.argv[1:] or [*states.STATES, *others]:
        with tempfile.TemporaryDirectory() as temporary:
            if wanted in others:
                others[wanted](Path(temporary))
            else:
                make_state(wanted, Path(temporary))
        print(f"made {wanted}")
