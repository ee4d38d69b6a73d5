"""What the benchmarks share: rows of the table, measured processes, and a count of messages."""

import compileall
import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from foulwatch.site import load_site
from foulwatch.store.status import read_status
from tests.released.source import environment, released_tree
from tests.support.common import FOULWATCH, ROOT, wait_for
from tests.support.gateway import write_log

BUILD = ROOT / "build" / "bench"
MIB = 2**20
PATIENCE = 600


class Row(NamedTuple):
    """The page gets the measure and its figure. The limit only sets the exit status."""

    measure: str
    limit: str
    measured: str
    holds: bool

    def __str__(self):
        return f"| {self.measure} | {self.measured} |"


def versions():
    """The environments of today's code and of the release, both with their bytecode made."""
    trees = {"today": ROOT, "released": released_tree()}
    for tree in trees.values():
        compileall.compile_dir(tree / "edge", quiet=1)
    return {name: environment(tree) for name, tree in trees.items()}


@contextlib.contextmanager
def scratch():
    """Under build/, since /tmp may be in memory."""
    BUILD.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        yield Path(folder)


class Child:
    """`with Child(command, log) as child`: a process whose counters are read from outside."""

    def __init__(self, command, log, **options):
        self._log = log
        # The tests' own limits on threads must not flatter anything.
        given = os.environ | options.pop("env", {})
        env = {k: v for k, v in given.items() if not k.endswith("_NUM_THREADS")}
        with log.open("w") as file:
            self.process = psutil.Popen(
                command, stdout=file, stderr=subprocess.STDOUT, env=env, **options
            )

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def wait_for(self, condition, what):
        def met():
            assert self.process.poll() is None, self.log
            return condition()

        return wait_for(met, what, PATIENCE)

    def cpu(self):
        """Seconds, of all its threads, from the process's own clock: ticks would be too coarse."""
        assert self.process.poll() is None, self.log
        return time.clock_gettime(~self.process.pid << 3 | 2)  # as clock_getcpuclockid makes it

    def resident(self):
        return self.process.memory_info().rss / MIB

    def written(self):
        return self.process.io_counters().write_bytes

    def stop(self):
        if self.process.poll() is None:
            self.process.terminate()
            try:
                self.process.wait(60)
            except psutil.TimeoutExpired:
                self.process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Gateway(Child):
    """`foulwatch run`."""

    def __init__(self, site_path, **options):
        self.site = load_site(site_path)
        super().__init__([*FOULWATCH, "run", site_path], site_path.with_suffix(".log"), **options)

    def wait_until_ready(self):
        self.wait_for(lambda: "is watching" in self.log, "the daemon to start")

    def polling(self):
        return read_status(self.site)["health"]["polling"]


def start_gateway(folder, plant, broker, name, **keys):
    """A daemon whose exchangers are in mid-cycle, so that both networks run."""
    return Gateway(copy_state(folder, plant, broker, name, **keys))


def copy_state(folder, plant, broker, name, **keys):
    """The site file of such a daemon."""
    if not (folder / "state").exists():
        plant.backfill(load_site(plant.write_site(folder / "site.yaml", broker)))
    shutil.copytree(folder / "state", folder / name)
    return plant.write_site(folder / f"{name}.yaml", broker, site=name, state_dir=name, **keys)


def backfilled_site(folder, plant, broker, name, env, **keys):
    """The site file of one exchanger in mid-cycle, whose state that version's own code made."""
    path = plant.write_site(folder / f"{name}.yaml", broker, site=name, state_dir=name)
    log = write_log(folder / f"{name}.csv", load_site(path), plant.history)
    subprocess.run([*FOULWATCH, "backfill", path, log], env=env, check=True, capture_output=True)
    return plant.write_site(path, broker, site=name, state_dir=name, **keys)


class Usage(NamedTuple):
    cores: float  # share of one
    resident: float  # MiB, the most seen
    written: float  # bytes a second


def watch(children, seconds):
    """What each uses over the same stretch of time."""
    started, before = time.monotonic(), [(child.cpu(), child.written()) for child in children]
    peaks = [0.0] * len(children)
    while time.monotonic() < started + seconds:
        time.sleep(1)
        peaks = [max(peak, child.resident()) for peak, child in zip(peaks, children, strict=True)]
    took = time.monotonic() - started
    return [
        Usage((child.cpu() - cpu) / took, peak, (child.written() - written) / took)
        for child, (cpu, written), peak in zip(children, before, peaks, strict=True)
    ]


def require_real_work(messages, at_least=1):
    """A daemon that reads nothing or skips its networks would be cheap for the wrong reason."""
    results = (json.loads(message.payload) for message in messages)
    full = sum(r["k_f_ffnn"] is not None and r["forecast"] == "lstm" for r in results)
    enough = max(at_least, 0.9 * len(messages))
    assert full >= enough, f"only {full} of {len(messages)} results came from both networks"
