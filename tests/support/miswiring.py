"""Ways to miswire a simulated plant, and a judge of what `check` then says."""

from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

from foulwatch.commissioning.checks import EXCHANGER_CHECKS
from foulwatch.commissioning.inspection import inspect
from foulwatch.site import parse_site
from foulwatch_sim import Devices, plain_map, rewired, site_file, swapped

THERMOMETERS = ("hot_in", "hot_out", "cold_in", "cold_out")


class Case(NamedTuple):
    served: list  # the registers as they are
    listed: list  # as the site file has them
    fixes: dict  # by signal or `balance`: what its fix must say
    errors: dict = {}  # noqa: RUF012 (by signal: the factor by which its meter is off)


def floats(plant):
    return [replace(r, address=r.address + 10) for r in plain_map(plant)]


def integers(plant, row):
    """Tenths of a degree, and four digits of each flow, in one register each."""
    return [
        replace(r, address=10 + n, type="int16", scale=_count_size(r, row))
        for n, r in enumerate(plain_map(plant))
    ]


def _count_size(register, row):
    if register.signal in THERMOMETERS:
        return 0.1
    return 10.0 ** (int(f"{register.in_unit(row[register.signal]):e}".split("e")[1]) - 3)


def sound(registers, signal):
    return Case(registers, registers, {})


def word_order(registers, signal):
    return Case(rewired(registers, signal, order="CDAB"), registers, {signal: "try order CDAB"})


def byte_order_of_all(registers, signal):
    served = [replace(r, order="DCBA") for r in registers]
    wanted = "DCBA" if registers[0].words > 1 else "BADC"
    return Case(served, registers, {r.signal: f"try order {wanted}" for r in registers})


def one_address(registers, signal):
    if registers[0].words == 1:  # spaced out, as a neighbour's very register is refused at once
        registers = [replace(r, address=2 * r.address) for r in registers]
    (address,) = (r.address for r in registers if r.signal == signal)
    listed = rewired(registers, signal, address=address + 1)
    return Case(registers, listed, {signal: f"try address {address} (off by one),"})


def all_addresses(registers, signal):
    listed = [replace(r, address=r.address + 1) for r in registers]
    return Case(
        registers, listed, {r.signal: f"address {r.address} (off by one)," for r in registers}
    )


def addresses_and_order(registers, signal):
    """The two mistakes that hide each other: each value is right to within 1 %."""
    listed = [replace(r, address=r.address - 1, order="CDAB") for r in registers]
    fixes = {r.signal: f"try address {r.address} (off by one) and order ABCD" for r in registers}
    return Case(registers, listed, fixes)


def scale_too_large(registers, signal, factor=10):
    (scale,) = (r.scale for r in registers if r.signal == signal)
    listed = rewired(registers, signal, scale=scale * factor)
    return Case(registers, listed, {signal: f"try scale {scale:g},"})


def scale_too_small(registers, signal):
    return scale_too_large(registers, signal, 0.1)


def fahrenheit(registers, signal):
    return Case(rewired(registers, signal, unit="degF"), registers, {signal: "try unit degF"})


def all_fahrenheit(registers, signal):
    served = [replace(r, unit="degF") if r.signal in THERMOMETERS else r for r in registers]
    fixes = {r.signal: "" for r in served if r.unit == "degF"}
    return Case(served, registers, fixes | {"hot_in": "try unit degF"})


def flow_unit(registers, signal):
    (unit,) = (r.unit for r in registers if r.signal == signal)
    true = {"m3/h": "L/min", "t/h": "kg/s"}[unit]
    return Case(rewired(registers, signal, unit=true), registers, {signal: f"try unit {true},"})


def inlet_and_outlet(registers, signal):
    side = signal.partition("_")[0]
    fix = f"inlet and outlet are swapped; exchange the register keys of {side}_in and {side}_out"
    return Case(swapped(registers, f"{side}_in", f"{side}_out"), registers, {"balance": fix})


def sides(registers, signal):
    by_name, listed = {r.signal: r for r in registers}, registers
    for part in ("flow", "in", "out"):
        for one, other in permutations((by_name[f"hot_{part}"], by_name[f"cold_{part}"])):
            listed = rewired(listed, one.signal, address=other.address, scale=other.scale)
    return Case(registers, listed, {"balance": "the hot and cold sides are swapped"})


def flow_meter(registers, signal, factor=1.35):
    return Case(registers, registers, {"balance": f"{signal} reads"}, {signal: factor})


def in_counts(plant, row, signals, rng):
    """A card's counts, listed with no scale. Each transmitter works somewhere within its range."""
    low, high = rng.choice([(4000, 20000), (6242, 31208), (0, 27648), (6400, 32000), (819, 4095)])
    served = listed = integers(plant, row)
    for register in (r for r in listed if r.signal in signals):
        least = rng.choice([0, -50]) if register.signal in THERMOMETERS else 0
        most = 100 * rng.randint(1, 2) + row["hot_in"] - 273.15
        if register.signal not in THERMOMETERS:
            most = register.in_unit(row[register.signal]) * rng.uniform(1.2, 3)
        scale = (most - least) / (high - low)
        served = rewired(served, register.signal, scale=scale, offset=least - low * scale)
        listed = rewired(listed, register.signal, scale=1.0)
    return Case(served, listed, dict.fromkeys(signals, "raw_range"))


def devices_of(case, row):
    devices = Devices(case.served)
    devices.set({name: value * case.errors.get(name, 1) for name, value in row.items()})
    return devices


def exchanger_findings(plant, case, server):
    """By signal, or by the kind of check."""
    site = parse_site(site_file(plant, device=server.device, registers=case.listed))
    (seen,) = inspect(site).exchangers()
    findings = (finding for check in EXCHANGER_CHECKS for finding in check(seen))
    return {f.subject.split()[-1] if f.check == "signal" else f.check: f for f in findings}


def named(case, findings):
    """Whether each fix is the first one offered, and no sound signal is blamed."""
    first = {
        key: (f.fix or "").split("(nearly as")[0].split("; or else")[0]
        for key, f in findings.items()
    }
    blamed = {key for key, f in findings.items() if f.check == "signal" and f.status == "fail"}
    innocent = set() if "swapped" in case.fixes.get("balance", "") else blamed - case.fixes.keys()
    return not innocent and all(fix in first[key] for key, fix in case.fixes.items())
