"""Installs the ARM bundles under qemu-user, and compares what they publish with this machine.

python -m tests.deploy.emulated [arm64] [armv7]

Each is built, installed under a scratch root by the emulated Python, given six days of history, and
run against the simulator and mosquitto. The daemon on this machine, with ONNX Runtime, then gets
the same history and the same readings.
"""

import argparse
import json
import os
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from foulwatch.inference.bundle import load_bundle, shipped_folder
from foulwatch.records import Sample
from foulwatch.site import load_site
from tests.support.bundles import build_bundle, open_scratch, version_of
from tests.support.common import FOULWATCH, wait_for
from tests.support.debian import TARGETS, emulated_python
from tests.support.gateway import live, run_through, stored_results, write_log
from tests.support.mid_cycle import MidCycle
from tests.support.mqtt import Mosquitto, Subscriber

BACKENDS = {"arm64": "onnxruntime", "armv7": "numpy"}
TOLERANCE = 1e-5
LIVE_RESULTS = 10
NETWORK_CASES = 100
PATIENCE = 900  # s; emulation on a busy machine is very slow

RUN_NETWORKS = """
import json, sys
sys.path.insert(0, sys.argv[1])
from foulwatch.inference.bundle import load_bundle, shipped_folder
models = load_bundle(shipped_folder())
cases = json.load(sys.stdin)
outputs = {name: [getattr(models, name).run(case) for case in cases[name]] for name in cases}
json.dump({"backend": models.backend, "outputs": outputs}, sys.stdout)
"""


def run(*command, stdin=None):
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=PATIENCE)
    assert not done.returncode, f"{command} ended with {done.returncode}:\n{done.stderr}"
    return done.stdout


def network_cases(entry, random):
    """Inputs all over the space between a network's self-tests, and a little outside it."""
    for _ in range(NETWORK_CASES):
        weights = random.dirichlet(np.full(len(entry.self_tests), 0.3)) * random.uniform(0.9, 1.1)
        mix = list(zip(weights, entry.self_tests, strict=True))
        yield {
            name: sum(weight * np.array(test.features[name]) for weight, test in mix).tolist()
            for name in entry.inputs
        }


def compare_networks(python, root, backend):
    """The largest difference between the networks' outputs there and here."""
    models, random = load_bundle(shipped_folder(), "onnxruntime"), np.random.default_rng(0)
    cases = {n: list(network_cases(getattr(models.manifest, n), random)) for n in ("ffnn", "lstm")}
    library = root / "opt/foulwatch/current/lib"
    there = json.loads(run(python, "-Ic", RUN_NETWORKS, library, stdin=json.dumps(cases)))
    assert there["backend"] == backend, f"it ran on {there['backend']}"
    return max(
        np.abs(np.subtract(there["outputs"][n], list(map(getattr(models, n).run, cases[n])))).max()
        for n in cases
    )


def publish_live(command, site_path, broker, log_path):
    """Every result that a run of the installed daemon publishes."""
    topic = "foulwatch/sim/hx0/history"
    with Subscriber(broker.port, topic) as subscriber, log_path.open("w") as log:
        daemon = subprocess.Popen([command, "run", site_path], stderr=log)

        def enough():
            assert daemon.poll() is None, log_path.read_text()
            return sum(map(from_both_networks, subscriber.json(topic))) >= LIVE_RESULTS

        try:
            wait_for(enough, "results from both networks", timeout=PATIENCE / 3)
        except AssertionError as error:
            error.add_note(f"{log_path.read_text()}last results: {subscriber.json(topic)[-2:]}")
            raise
        finally:
            daemon.terminate()
            status = daemon.wait(PATIENCE)
        assert status == 0, log_path.read_text()
        return list({message["seq"]: message for message in subscriber.json(topic)}.values())


def from_both_networks(message):
    return message["k_f_source"] == "ffnn" and message["forecast"] == "lstm"


def difference(there, here):
    """The largest relative difference between two results. All that is no number must be equal."""
    assert there.keys() == here.keys()
    largest = 0.0
    for key, value in here.items():
        if isinstance(value, float) and there[key] is not None:
            # These pass through zero, so they are judged against their whole range.
            scale = {"r_f": here["r_f_limit"], "imb": 1.0}.get(key[:3]) or abs(value) or 1.0
            largest = max(largest, abs(there[key] - value) / scale)
        elif key != "clean_by":  # time_to_clean_h again, rounded to a second
            assert there[key] == value, f"{key} at {here['time']}: {there[key]!r}, not {value!r}"
    return largest


def compare_daemons(folder, root):
    """How many results were compared, and their largest difference."""
    command, site_path = root / "usr/local/bin/foulwatch", root / "etc/foulwatch/site.yaml"
    with Mosquitto(folder) as broker, MidCycle() as plant:
        plant.write_site(site_path, broker, poll="1 s", interval="2 s")
        twin = load_site(plant.write_site(folder / "twin.yaml", broker, poll="2 s", interval="2 s"))
        log = write_log(folder / "history.csv", twin, plant.history)
        run(command, "backfill", site_path, log)
        published = publish_live(command, site_path, broker, folder / "daemon.log")
        stored = stored_results(root / "var/lib/foulwatch")
        polled = [result for result in stored if result.time > plant.history[-1][1].time]
        run(*FOULWATCH, "backfill", folder / "twin.yaml", log)
        run_through(twin, live(("hx0", Sample(r.time, r.readings)) for r in polled))
    for result in polled:
        for name, value in result.readings.items():
            assert abs(value / plant.last_values["hx0"][name] - 1) < 0.02, f"{name} was misread"
    here = [result.to_message() for result in stored_results(twin.state_dir)]
    there = [result.to_message() for result in stored[: -len(polled)]] + published
    assert len(here) >= len(there) >= len(plant.history) + LIVE_RESULTS, (len(here), len(there))
    return len(there), max(map(difference, there, here))


def check(architecture):
    started = time.monotonic()

    def say(news):
        print(f"{architecture:5} {time.monotonic() - started:4.0f} s  {news}", flush=True)

    with open_scratch() as folder:
        python, root = emulated_python(folder / "debian", architecture), folder / "gateway"
        bundle = build_bundle(folder, architecture, version_of(python))
        say(f"built {bundle.name}")
        say(run(python, bundle / "install.py", "--root", root).splitlines()[1])
        networks = compare_networks(python, root, BACKENDS[architecture])
        say(f"the networks differ by {networks:.1e} at most, over {NETWORK_CASES} inputs each")
        count, results = compare_daemons(folder, root)
        say(f"the results differ by {results:.1e} at most, over {count}")
    assert max(networks, results) <= TOLERANCE, f"{architecture} differs by over {TOLERANCE:g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("architectures", nargs="*", help="arm64, armv7; by default both")
    architectures = parser.parse_args().architectures or list(TARGETS)
    if unknown := set(architectures) - TARGETS.keys():
        parser.error(f"there is no {min(unknown)}; choose from {', '.join(TARGETS)}")
    os.environ["FOULWATCH_REQUIRE_TOOLS"] = "1"
    os.umask(0o022)
    with ProcessPoolExecutor(len(architectures)) as pool:
        list(pool.map(check, architectures))
    print(f"{' and '.join(architectures)}: the same numbers as here, within {TOLERANCE:g}")


if __name__ == "__main__":
    main()
