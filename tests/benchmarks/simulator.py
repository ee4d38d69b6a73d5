"""Rows a second that the simulator makes, and the CPU it takes to serve a hundred exchangers."""

import threading
import time
from itertools import islice

from foulwatch_sim import Devices, plain_map, play, random_plant, samples_of, simulate


def rows_per_cpu_second():
    started = time.process_time()
    rows = sum(1 for seed in range(100) for _ in simulate(random_plant(seed)))
    return rows / (time.process_time() - started)


def share_of_a_core(exchangers=100, seconds=100):
    plants = [random_plant(n, name=f"hx{n}", sample=0.1, cycles=None) for n in range(exchangers)]
    samples = islice(samples_of(*plants), exchangers * seconds * 10)
    started = time.process_time()
    play(Devices(plain_map(*plants)), samples, 1e9, threading.Event())
    return (time.process_time() - started) / seconds


if __name__ == "__main__":
    print(f"random plants: {rows_per_cpu_second():,.0f} rows per second of CPU")
    print(f"100 exchangers, 10 rows a second each: {share_of_a_core():.1%} of a core")
