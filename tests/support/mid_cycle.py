"""Heaters in the middle of a cycle: a history that ends now, and live registers that go on from it.

After a backfill of that history, a daemon's first live result comes from both networks.
"""

import itertools
import random
import threading
import time

from foulwatch.daemon.commands import backfill_log
from foulwatch_sim import STEADY, Devices, TcpServer, plain_map, samples_of, site_file, sugar_heater

AGE = 6 * 86400
_SAMPLE = 3600


class MidCycle:
    """`with MidCycle() as plant` serves it over Modbus TCP, with new noise every second."""

    def __init__(self, exchangers=1):
        start = time.time() // 60 * 60 - AGE
        self.plants = [
            sugar_heater(name=f"hx{n}", seed=n, sample=_SAMPLE, start_time=start, load=STEADY)
            for n in range(exchangers)
        ]
        self.history = list(itertools.islice(samples_of(*self.plants), exchangers * AGE // _SAMPLE))
        self.last_values = {name: sample.values for name, sample in self.history}
        self.server = TcpServer(devices := Devices(plain_map(*self.plants)))
        self._devices, self._random = devices, random.Random(0)
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._play)

    def write_site(self, path, broker, **keys):
        mqtt = {"host": "127.0.0.1", "port": broker.port}
        path.write_text(site_file(*self.plants, device=self.server.device, mqtt=mqtt, **keys))
        return path

    def backfill(self, site):
        backfill_log(site, self.history, afresh=False)

    def _play(self):
        while not self._stop.wait(1.0):
            self._move()

    def _move(self):
        self._devices.set_all({name: self.noisy(own) for name, own in self.last_values.items()})

    def noisy(self, values):
        """By about 0.02 K, and 0.2 % of a flow or a pressure drop."""
        return {
            name: self._random.gauss(value, 0.02 if name.endswith(("_in", "_out")) else value / 500)
            for name, value in values.items()
        }

    def __enter__(self):
        self._move()
        self.server.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._stop.set()
        self._thread.join()
        self.server.__exit__(*error)
