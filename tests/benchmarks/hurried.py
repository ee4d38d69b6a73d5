"""Hours of the real daemon in seconds, on a clock of its own. Prints the bytes written a day.

python -m tests.benchmarks.hurried SITE READINGS_JSON HOURS

The kernel counts a page each time that it turns dirty, and cleans it about 30 s later. So here the
state folder is flushed every 30 s of the hurried clock. Either release can run this.
"""

import json
import os
import random
import sys
import time
from pathlib import Path

import paho.mqtt.client  # noqa: F401  (binds the real clock, so that it pings at its usual pace)
import psutil

WRITEBACK_S = 30  # Linux's vm.dirty_expire_centisecs
SETTLING_S = 1200


class Hurried:
    """A source whose every poll moves the clocks on by one period."""

    def __init__(self, site, readings, seconds):
        self._site, self._readings, self._seconds = site, readings, seconds
        self._random, self._files, self._elapsed = random.Random(0), {}, 0
        self.daemon, self.counts = None, []
        wall, monotonic = time.time(), time.monotonic()
        time.time = lambda: wall + self._elapsed
        time.monotonic = lambda: monotonic + self._elapsed

    def samples(self, _timeout):
        from foulwatch.records import Sample

        while self.daemon._store.backlog("mqtt"):  # in life, the broker answers within a poll
            time.sleep(0.001)
        self._elapsed += 1
        if not self._elapsed % WRITEBACK_S:
            self._write_back()
        if self._elapsed in (SETTLING_S, SETTLING_S + self._seconds):
            self.counts.append(psutil.Process().io_counters().write_bytes)
        if len(self.counts) == 2:
            self.daemon.stop()
        return [
            (name, Sample(round(time.time(), 3), self._noisy(own), monotonic=time.monotonic()))
            for name, own in self._readings.items()
        ]

    def _noisy(self, values):
        return {
            name: self._random.gauss(value, 0.02 if name.endswith(("_in", "_out")) else value / 500)
            for name, value in values.items()
        }

    def _write_back(self):
        for path in self._site.state_dir.iterdir():
            if path not in self._files:  # never closed: that would drop SQLite's locks
                self._files[path] = os.open(path, os.O_RDONLY)
            os.fdatasync(self._files[path])

    def start(self):
        pass

    stop = start

    def health(self):
        return {"devices": {}}

    def alive(self):
        return True


def main(site_path, readings, hours):
    from foulwatch.site import load_site

    site = load_site(Path(site_path))
    assert site.poll == 1
    source = Hurried(site, json.loads(readings), round(3600 * float(hours)))
    from foulwatch.daemon import Daemon  # only now, so that it binds the hurried clock

    source.daemon = Daemon(site, source)
    source.daemon.run()
    print((source.counts[1] - source.counts[0]) * 24 / float(hours))


if __name__ == "__main__":
    main(*sys.argv[1:])
