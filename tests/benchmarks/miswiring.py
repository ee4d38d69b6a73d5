"""How often `check` names the fix, on random simulated plants read over Modbus TCP.

python -m tests.benchmarks.miswiring [--plants 200] [--first-seed 1000] [--show NAME]
"""

import argparse
import random
from collections import Counter, defaultdict

from foulwatch.commissioning import survey
from foulwatch_sim import Devices, TcpServer, random_plant, simulate
from tests.support import miswiring as m

FLOWS = ("hot_flow", "cold_flow")
ANY = (*FLOWS, *m.THERMOMETERS)
# Each with the signals that it may strike, and whether integers can have it too.
WAYS = [
    (m.sound, ANY, True),
    (m.word_order, ANY, False),
    (m.byte_order_of_all, ANY, True),
    (m.one_address, ANY, True),
    (m.all_addresses, ANY, True),
    (m.addresses_and_order, ANY, False),
    (m.scale_too_large, ANY, True),
    (m.scale_too_small, ANY, True),
    (m.fahrenheit, m.THERMOMETERS, True),
    (m.all_fahrenheit, ANY, True),
    (m.flow_unit, FLOWS, False),
    (m.inlet_and_outlet, m.THERMOMETERS, True),
    (m.sides, ANY, True),
    (m.flow_meter, FLOWS, True),
]
NEED_BOTH_SIDES = (m.sides, m.flow_meter, m.inlet_and_outlet)


def running_row(plant, rng):
    """Any moment of the first cycle at which it runs, dips and transients included."""
    rows = [row for row in simulate(plant) if row.truth.running]
    return rng.choice(rows).readings


def trials(seed):
    rng, plant = random.Random(seed), random_plant(seed, cycles=1, rows_per_cycle=150)
    row = running_row(plant, rng)
    for way, targets, of_integers in WAYS:
        if way in NEED_BOTH_SIDES and not set(ANY) <= set(plant.signals):
            continue
        registers = m.integers(plant, row) if of_integers and seed % 2 else m.floats(plant)
        signal = rng.choice([name for name in targets if name in plant.signals])
        yield way.__name__, plant, row, way(registers, signal)
    present = [name for name in ANY if name in plant.signals]
    yield "all_in_counts", plant, row, m.in_counts(plant, row, present, rng)
    yield "one_in_counts", plant, row, m.in_counts(plant, row, [rng.choice(present)], rng)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--show", nargs="*", default=[], help="print the misses of these ways")
    options = parser.parse_args()
    survey.ROUND_GAP = 0  # the registers stand still
    counts = defaultdict(Counter)
    with TcpServer(Devices([])) as server:
        for seed in range(options.first_seed, options.first_seed + options.plants):
            for way, plant, row, case in trials(seed):
                server.devices = m.devices_of(case, row)
                findings = m.exchanger_findings(plant, case, server)
                fails = any(f.status == "fail" for f in findings.values())
                doubts = any(f.fix for f in findings.values() if f.check in ("signal", "balance"))
                named = m.named(case, findings) and bool(case.fixes or not doubts)
                counts[way].update(plants=1, fails=fails, warns=doubts and not fails, named=named)
                if way in options.show and not named:
                    print(f"\n{way}, seed {seed}: wanted {case.fixes}")
                    for key, f in findings.items():
                        print(f"  {f.status} {key} {f.message} | {f.fix or ''}")
    print(f"{'':20} plants  fails  warns  right")
    for way, count in counts.items():
        shares = (f"{100 * count[k] / count['plants']:5.0f}%" for k in ("fails", "warns", "named"))
        print(f"{way:20} {count['plants']:6}", *shares)


if __name__ == "__main__":
    main()
