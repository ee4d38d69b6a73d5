"""Each kind of ordinary plant: its design, its controls and its instruments."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from foulwatch_sim.chance import log_uniform, pick
from foulwatch_sim.fluids import CELSIUS, Array
from foulwatch_sim.ordinary import properties
from foulwatch_sim.ordinary.history import History
from foulwatch_sim.ordinary.logbook import THERMOCOUPLE, Logbook, celsius, fluid_table, heading
from foulwatch_sim.ordinary.properties import ATMOSPHERE, Properties, water
from foulwatch_sim.ordinary.rating import (
    Condensing,
    Feed,
    Rated,
    Side,
    Unit,
    settle,
    valve_position,
)
from foulwatch_sim.plant_log import PlantLog
from foulwatch_sim.spec import HOUR

_WATERS = ("water", "water")
_PLATE, _TUBE = 0.6e-3 / 16, 2e-3 / 45  # m²·K/W: stainless plates, carbon-steel tubes
_SHUTDOWN = 10 * HOUR  # for a cleaning
_HUNTING = 0.15  # K, by which a loop strays from its set point


def _degrees(rng: Generator, lowest_c: float, highest_c: float) -> float:
    return CELSIUS + round(rng.uniform(lowest_c, highest_c))


def _cooler(rng: Generator, coolant: Properties, ntu: tuple[float, float] = (1, 2.5)) -> Unit:
    """Of water: plates, or for a low NTU as often a shell with the coolant in its tubes."""
    hot_in, cold_in = _degrees(rng, 55, 80), _degrees(rng, 20, 28)
    flow, rates, units = log_uniform(rng, 5, 150), rng.uniform(0.5, 1), rng.uniform(*ntu)
    if rng.random() < 0.5 and units < 1.7:
        hot = Side(water(), "shell", rng.uniform(1.5e4, 3e4), hot_in)
        cold = Side(coolant, "tubes", rng.uniform(2e4, 3.5e4), cold_in)
        return Unit(hot, cold, "shell_and_tube", _TUBE).sized(flow, rates, units)
    hot = Side(water(), "plates", rng.uniform(3000, 6000), hot_in)
    cold = Side(coolant, "plates", rng.uniform(1500, 3500), cold_in)
    return Unit(hot, cold, "counterflow", _PLATE).sized(flow, rates, units)


def _feed(history: History, unit: Unit, cold_in: Array | None = None, swing: float = 2) -> Feed:
    """Both flows move on their own, and the inlets wander by about `swing` K."""
    return Feed(
        unit.hot.flow * history.load("hot load", 0.65, 1.1),
        unit.hot.inlet + history.drift("hot inlet", swing),
        unit.cold.flow * history.load("cold load", 0.7, 1.1),
        unit.cold.inlet + history.drift("cold inlet", swing) if cold_in is None else cold_in,
    )


def _uncontrolled(book: Logbook, unit: Unit, feed: Feed, *without: str) -> tuple[Array, Rated]:
    deposit = book.history.deposit(_SHUTDOWN)
    rated = unit.rate(feed, book.resistance(deposit))
    book.fit_balance(rated.signals(), without=without)
    return deposit, rated


def _held(
    book: Logbook, outlet: str, valve: str, set_point: Array | float
) -> tuple[Array, Callable[[Rated, Rated], Array]]:
    """Declares a control loop. Gives what it aims at in each row, and the duty that is lost."""
    stated = celsius(set_point)
    book.entry["control"] = {"holds": outlet, "valve": valve, "set_point": stated}
    aim = CELSIUS + float(stated.split()[0]) + book.history.drift("hunting", _HUNTING, 1)
    sign = 1 if outlet == "cold_out" else -1

    def lost(rated: Rated, clean: Rated) -> Array:
        """None while the loop holds: an outlet that overshoots when clean is no gain."""
        inlet = rated.signals()[outlet.replace("out", "in")]
        wanted = rated.duty * (aim - inlet) / (rated.signals()[outlet] - inlet)
        short = sign * (aim - rated.signals()[outlet]) > 0.01
        return np.where(short, np.maximum(np.minimum(wanted, clean.duty) - rated.duty, 0), 0.0)

    return aim, lost


# Fluids and seasons


def _seasons(history: History, stated: bool = True) -> PlantLog:
    unit = _cooler(history.rng("design"), water())
    book = Logbook(history, unit, _WATERS, learned=not stated)
    if not stated:
        for side in ("hot", "cold"):
            del book.entry[side]["design_in"], book.entry[side]["design_out"]
    feed = _feed(history, unit, history.weather(6, 28, 0.6))
    return book.close(*_uncontrolled(book, unit, feed))


def _seawater(history: History) -> PlantLog:
    rng = history.rng("design")
    salinity = pick(rng, (35, 42), (3, 1))
    unit = _cooler(rng, properties.seawater(salinity))
    sea = "seawater" if salinity == 35 else {"seawater": f"{salinity} g/kg"}
    book = Logbook(history, unit, ("water", sea))
    feed = _feed(history, unit, history.weather(8, 27, 0.3))
    return book.close(*_uncontrolled(book, unit, feed))


def _oil(api: float, cst_40: float, cst_100: float) -> tuple[Properties, dict[str, object]]:
    viscosity = {"40 degC": f"{cst_40:g} cSt", "100 degC": f"{cst_100:g} cSt"}
    oil = properties.petroleum(141.5 / (api + 131.5), cst_40, cst_100)
    return oil, {"api_gravity": api, "viscosity": viscosity}


def _lube_oil(history: History, controlled: bool = False) -> PlantLog:
    rng = history.rng("design")
    oil, stated = _oil(*pick(rng, ((32, 32, 5.4), (30.5, 46, 6.8), (29, 68, 8.7)), (1, 1, 1)))
    hot = Side(oil, "shell", rng.uniform(90, 300), _degrees(rng, 62, 78))
    cold = Side(water(), "tubes", rng.uniform(2.5e4, 3.5e4), _degrees(rng, 22, 28))
    unit = Unit(hot, cold, "shell_and_tube", _TUBE)
    unit = unit.sized(log_uniform(rng, 4, 40), rng.uniform(0.35, 0.6), rng.uniform(0.7, 1.2))
    book = Logbook(history, unit, (stated, "water"))
    feed = _feed(history, unit, history.weather(12, 27, 0.6), swing=3)
    if not controlled:
        return book.close(*_uncontrolled(book, unit, feed))
    feed = feed._replace(hot_flow=unit.hot.flow * history.load("hot load", 0.9, 1.05))
    aim, lost = _held(book, "hot_out", "cold", unit.at_design(0.6 * book.limit).hot_out)
    widest = np.full(history.rows, 1.2 * unit.cold.flow)

    def run(r_f: Array | float) -> Rated:
        def at(flow: Array) -> Rated:
            return unit.rate(feed._replace(cold_flow=flow), r_f)

        return at(settle(lambda flow: aim - at(flow).hot_out, 0.25 * widest, widest))

    deposit = history.deposit(_SHUTDOWN)
    rated = run(book.resistance(deposit))
    book.fit_balance(rated.signals())
    book.fit("valve_position", "%", valve_position(rated.feed.cold_flow / widest))
    return book.close(deposit, rated, lost(rated, run(0.0)))


def _crude(history: History) -> PlantLog:
    rng = history.rng("design")
    crude, crude_sheet = _oil(*pick(rng, ((38, 3.6, 1.5), (33, 7, 2.4), (27, 22, 5)), (1, 1, 1)))
    product, product_sheet = _oil(*pick(rng, ((34, 4.2, 1.6), (23, 60, 7.5)), (1, 1)))
    hot = Side(product, "shell", rng.uniform(3e3, 9e3), _degrees(rng, 215, 270))
    cold = Side(crude, "tubes", rng.uniform(9e3, 1.6e4), _degrees(rng, 105, 135))
    unit = Unit(hot, cold, "shell_and_tube", _TUBE, shells=2)
    unit = unit.sized(log_uniform(rng, 30, 150), rng.uniform(0.75, 1), rng.uniform(2, 2.8))
    # A cp from the gravity is some 3 % off, and so then is K_f: the clean K has to be learned.
    if by_gravity := rng.random() < 0.6:
        book = Logbook(history, unit, (product_sheet, crude_sheet), ("t/h", "Sm3/h"), learned=True)
    else:
        tables = fluid_table(product, 120, 200, 280), fluid_table(crude, 100, 160, 220)
        book = Logbook(history, unit, tables, ("t/h", "t/h"))
    book.traits.append("oils by gravity" if by_gravity else "oils by table")
    book.thermometer = THERMOCOUPLE
    return book.close(*_uncontrolled(book, unit, _feed(history, unit, swing=5)))


# Control


def _steam(history: History, metered: bool = False) -> PlantLog:
    rng = history.rng("design")
    hot = Condensing(_degrees(rng, 125, 135), rng.uniform(8e3, 12e3))
    cold = Side(water(), "tubes", rng.uniform(3e4, 6e4), _degrees(rng, 45, 65))
    unit = Unit(hot, cold, "shell_and_tube", _TUBE)
    unit = unit.sized(log_uniform(rng, 4, 30), 1, rng.uniform(0.45, 0.65))
    book, design = Logbook(history, unit, ("steam", "water"), ("kg/h", "m3/h")), unit.at_design()
    gauge = (float(properties.steam_pressure(hot.inlet)) - ATMOSPHERE) / 1e5
    book.entry["hot"]["design_pressure"] = f"{gauge:.2f} barg"
    aim, lost = _held(book, "cold_out", "hot", design.cold_out)
    # At the design load, the valve is wide open at about the limit.
    full = unit.at_design(book.limit * rng.uniform(0.9, 1.4))
    header = cold.inlet + (hot.inlet - cold.inlet) * float(design.duty[0] / full.duty[0]) + 4
    dryness, feed = rng.uniform(0.98, 1), _feed(history, unit)

    def steam(rated: Rated) -> Array:
        return rated.duty / properties.steam_heat(header, dryness, rated.feed.hot_in)

    def passes(shell: Array | float) -> Array:
        """A valve's flow, over that when choked: IEC 60534, with x_T = 0.7."""
        drop = 1 - properties.steam_pressure(shell) / properties.steam_pressure(header)
        x = np.clip(drop / 0.7, 1e-9, 1)
        return np.asarray(1.5 * (1 - x / 3) * np.sqrt(x))

    def opening(rated: Rated) -> Array:
        return steam(rated) / passes(rated.feed.hot_in) / (steam(design) / passes(header - 4))

    def run(r_f: Array | float) -> Rated:
        def too_much(shell: Array) -> Array:
            rated = unit.rate(feed._replace(hot_in=shell), r_f)
            return np.maximum(rated.cold_out - aim, opening(rated) - 1)

        shell = settle(too_much, feed.cold_in + 1, np.full(history.rows, header))
        return unit.rate(feed._replace(hot_in=shell), r_f)

    deposit = history.deposit(_SHUTDOWN)
    rated = run(book.resistance(deposit))
    book.fit("hot_pressure", "barg", properties.steam_pressure(rated.feed.hot_in))
    book.fit_balance(rated.signals(), without=("hot_flow", "hot_in", "hot_out"))
    if metered:
        book.entry["hot"]["design_flow"] = f"{float(steam(design)[0]) * HOUR:.0f} kg/h"
        book.fit("hot_flow", "kg/h", steam(rated))
        book.fit("valve_position", "%", valve_position(opening(rated)))
    return book.close(deposit, rated, lost(rated, run(0.0)))


def _bypass(history: History, revealed: bool = True) -> PlantLog:
    rng = history.rng("design")
    unit = _cooler(rng, water(), ntu=(0.7, 1.1))
    side, sign = pick(rng, (("hot", -1), ("cold", 1)), (1, 1))
    shown = pick(rng, ("position", "own outlet", "own flow"), (1, 1, 1)) if revealed else "nothing"
    book = Logbook(history, unit, _WATERS, learned=shown == "position")
    book.traits.append(f"{side} bypass, shown by {shown}")
    outlet, inlet, flow = (f"{side}_{name}" for name in ("out", "in", "flow"))
    aim, lost = _held(book, outlet, "bypass", unit.at_design(1.4 * book.limit).signals()[outlet])
    feed = _feed(history, unit, swing=1)
    total: Array = getattr(feed, flow)

    def at(share: Array, r_f: Array | float) -> tuple[Rated, Rated]:
        """The exchanger itself, and the whole as it looks from outside the bypass."""
        own = unit.rate(Feed(**feed._asdict() | {flow: total * (1 - share)}), r_f)
        mixed = share * own.signals()[inlet] + (1 - share) * own.signals()[outlet]
        whole = own._replace(hot_out=mixed) if side == "hot" else own._replace(cold_out=mixed)
        return own, whole._replace(feed=feed)

    def run(r_f: Array | float) -> tuple[Array, Rated, Rated]:
        shut = np.zeros(history.rows)
        share = settle(lambda s: sign * (aim - at(s, r_f)[1].signals()[outlet]), shut, shut + 0.7)
        return share, *at(share, r_f)

    deposit = history.deposit(_SHUTDOWN, at=1.1 if revealed else 1.5)
    share, own, whole = run(book.resistance(deposit))
    true, keys = whole.signals(), {"side": side, "outlet": "mixed", "flow": "total"}
    if shown == "own outlet":
        true |= {outlet: own.signals()[outlet], "mixed_out": true[outlet]}
        keys["outlet"] = "own"
    elif shown == "own flow":
        true[flow], keys["flow"] = own.signals()[flow], "own"
    book.fit_balance(true)
    book.entry["bypass"] = keys
    if shown == "position":
        travel = np.linspace(0, 1, 101)
        curve = travel * (0.6 + 0.4 * travel)
        points = zip(100 * travel[::25], 100 * curve[::25], strict=True)
        book.entry["bypass"] = keys | {"curve": {f"{x:g} %": f"{y:g} %" for x, y in points}}
        installed = curve * rng.uniform(0.98, 1.02)
        book.fit("bypass_position", "%", np.interp(share, installed, travel))
    return book.close(deposit, own, lost(whole, run(0.0)[2]))


# Service


def _pasteuriser(history: History) -> PlantLog:
    rng, milk = history.rng("design"), properties.milk()
    hot = Side(water(), "plates", rng.uniform(3000, 5000), _degrees(rng, 77, 80))
    cold = Side(milk, "plates", rng.uniform(1200, 2500), _degrees(rng, 48, 56))
    unit = Unit(hot, cold, "counterflow", _PLATE)
    unit = unit.sized(log_uniform(rng, 2, 10), rng.uniform(1.5, 2.2), rng.uniform(1.8, 2.3))
    book = Logbook(history, unit, ("water", fluid_table(milk, 40, 60, 80)))
    aim, lost = _held(book, "cold_out", "hot", unit.at_design().cold_out)
    feed = Feed(
        unit.hot.flow * history.load("hot load", 0.99, 1.01),
        np.full(history.rows, hot.inlet),
        unit.cold.flow * history.load("cold load", 0.85, 1.05),
        cold.inlet + history.drift("cold inlet", 0.8, 2 * HOUR),
    )

    def run(r_f: Array | float) -> Rated:
        def at(hot_in: Array) -> Rated:
            return unit.rate(feed._replace(hot_in=hot_in), r_f)

        return at(settle(lambda t: at(t).cold_out - aim, aim, feed.hot_in + 18))

    deposit = history.deposit(1.25 * HOUR, "washing")
    rated, washing = run(book.resistance(deposit)), history.state == "washing"
    # A wash is a rinse, hot caustic and another rinse, at a higher flow; the deposit goes midway.
    progress = np.zeros(history.rows)
    for start, end in np.flatnonzero(np.diff(washing, prepend=False, append=False)).reshape(-1, 2):
        progress[start:end] = np.linspace(0, 1, end - start)
    liquor = CELSIUS + np.interp(progress, (0, 0.2, 0.3, 0.7, 0.8, 1), (40, 35, 68, 70, 30, 45))
    left = deposit * np.interp(progress, (0.25, 0.7), (1, 0))
    washer = replace(unit, cold=replace(unit.cold, fluid=water()))
    wash = washer.rate(
        Feed(feed.hot_flow, liquor + 14, 1.4 * feed.cold_flow, liquor), left * book.limit
    )
    book.fit_balance(
        {s: np.where(washing, wash.signals()[s], v) for s, v in rated.signals().items()}
    )
    book.fit("in_service", "", 1.0 * ~washing, column="mode", values=["PRODUCTION"])
    words = {"in_service": ("mode", "CIP", "PRODUCTION")}
    return book.close(np.where(washing, left, deposit), rated, lost(rated, run(0.0)), words)


def _standby(history: History) -> PlantLog:
    unit = _cooler(history.rng("design"), water())
    book, (first, second) = Logbook(history, unit, _WATERS), history.changeovers()
    on_duty = history.state == "running"
    rated = unit.rate(_feed(history, unit), book.resistance(np.where(on_duty, first, second)))
    book.fit_balance(rated.signals())
    for signal, keys in book.signals.items():
        keys["column"] = signal
    book.fit("in_service", "", 1.0 * on_duty, column="on_duty", values=["A"])
    other = {"in_service": {"column": "on_duty", "values": ["B"]}}
    book.others["e2"] = book.entry | {"signals": book.signals | other}
    return book.close(first, rated, words={"in_service": ("on_duty", "B", "A")})


# Air coolers


def _gas_cooler(history: History, staged: bool = False) -> PlantLog:
    rng, air = history.rng("design"), properties.air()
    gas = properties.methane(pick(rng, (40e5, 55e5, 70e5), (1, 1, 1)))
    hot = Side(gas, "tubes", rng.uniform(2.5e5, 5e5), _degrees(rng, 65, 90))
    cold = Side(air, "fins", rng.uniform(8e3, 14e3), _degrees(rng, 20, 25))
    unit = Unit(hot, cold, "crossflow", _TUBE)
    unit = unit.sized(log_uniform(rng, 100, 500), rng.uniform(0.3, 0.5), rng.uniform(1.2, 1.8))
    fluids = fluid_table(gas, 20, 45, 70, 95), "air"
    book = Logbook(history, unit, fluids, ("t/h", "t/h"), learned=True)
    del book.entry["cold"]["design_out"]
    feed = _feed(history, unit, history.weather(-4, 21, 4), swing=3)
    # A fan moves a volume, which is never quite that of its data sheet.
    volume = unit.cold.flow / air.density(cold.inlet) * rng.uniform(0.95, 1.05)
    full = volume * air.density(feed.cold_in) * (1 + history.drift("wind", 0.01, 6 * HOUR))
    ceiling, deposit = unit.at_design(0.7 * book.limit).hot_out, history.deposit(_SHUTDOWN)
    r_f, duty_lost = book.resistance(deposit), None
    if staged:
        fans = book.entry["cold"]["fans"] = pick(rng, (3, 4, 6), (1, 2, 1))

        def with_fans(count: Array) -> Rated:
            return unit.rate(feed._replace(cold_flow=full * count / fans, swept=count / fans), r_f)

        # The fewest fans that keep the gas under its ceiling.
        too_few = [with_fans(np.asarray(n)).hot_out > ceiling for n in range(1, fans)]
        running = 1.0 + np.sum(too_few, axis=0)
        rated = with_fans(running)
        book.fit("fans_running", "", running)
    else:
        aim, lost = _held(book, "hot_out", "cold", ceiling)

        def run(r_f: Array | float) -> Rated:
            def at(flow: Array) -> Rated:
                return unit.rate(feed._replace(cold_flow=flow), r_f)

            return at(settle(lambda flow: aim - at(flow).hot_out, 0.3 * full, full))

        rated = run(r_f)
        duty_lost = lost(rated, run(0.0))
        book.fit("fan_speed", "%", rated.feed.cold_flow / full)
    book.fit_balance(rated.signals(), without=("cold_flow", "cold_out"))
    return book.close(deposit, rated, duty_lost)


# Few instruments


def _five_transmitters(history: History) -> PlantLog:
    rng = history.rng("design")
    unit = _cooler(rng, water(), ntu=(0.8, 1.8))
    book = Logbook(history, unit, _WATERS)
    absent = pick(rng, ("hot_flow", "cold_flow", "hot_out", "cold_out"), (2, 3, 1, 1))
    book.traits.append(f"no {absent}")
    return book.close(*_uncontrolled(book, unit, _feed(history, unit), absent))


def _condenser(history: History) -> PlantLog:
    rng = history.rng("design")
    cold = Side(water(), "tubes", rng.uniform(3e4, 4.5e4), _degrees(rng, 22, 28))
    hot = Condensing(cold.inlet + round(rng.uniform(12, 18)), rng.uniform(5e3, 8e3))
    unit = Unit(hot, cold, "shell_and_tube", _TUBE)
    unit = unit.sized(log_uniform(rng, 20, 400), 1, rng.uniform(0.8, 1.3))
    book = Logbook(history, unit, ("condensing", "water"), learned=True)
    book.entry["hot"]["design_in"] = celsius(hot.inlet)
    book.entry["cold"]["constant_flow"] = True
    flow = unit.cold.flow * rng.uniform(0.95, 1.05) * (1 + history.drift("pump", 0.005))
    feed = _feed(history, unit, history.weather(14, 28, 1))._replace(cold_flow=flow)
    # The heat to be rejected is given, and the saturation temperature rises until it passes.
    duty = unit.at_design().duty * history.load("heat", 0.6, 1.05)
    deposit = history.deposit(_SHUTDOWN)

    def at(saturation: Array) -> Rated:
        return unit.rate(feed._replace(hot_in=saturation), book.resistance(deposit))

    rated = at(settle(lambda t: at(t).duty - duty, feed.cold_in, feed.cold_in + 50))
    book.fit_balance(rated.signals(), without=("hot_flow", "hot_out", "cold_flow"))
    return book.close(deposit, rated)


def _pump_speed(history: History) -> PlantLog:
    rng = history.rng("design")
    unit = _cooler(rng, water(), ntu=(0.8, 1.8))
    book, feed = Logbook(history, unit, _WATERS, learned=True), _feed(history, unit)
    speed = np.minimum(history.load("pump", 0.6, 1.0), 1)
    # The pump's head goes as its speed squared, and a little of it is static.
    static, at_full = rng.uniform(0, 0.02), unit.cold.flow * rng.uniform(0.95, 1.05)
    feed = feed._replace(cold_flow=at_full * np.sqrt((speed**2 - static) / (1 - static)))
    absent = pick(rng, (("cold_flow",), ("cold_flow", "hot_flow")), (1, 1))
    book.traits.append(f"no {' or '.join(absent)}")
    deposit, rated = _uncontrolled(book, unit, feed, *absent)
    book.fit("cold_pump_speed", "Hz", 50 * speed, design_speed="50 Hz")
    return book.close(deposit, rated)


def _totaliser(history: History) -> PlantLog:
    rng = history.rng("design")
    unit = _cooler(rng, water())
    book, feed = Logbook(history, unit, _WATERS), _feed(history, unit)
    deposit, rated = _uncontrolled(book, unit, feed, "cold_flow")
    flow = feed.cold_flow / water().density(feed.cold_in) * (history.state != "stopped")
    # The flow changes at some moment between two rows; the count gives only the mean.
    early = history.rng("moments").random(history.rows)
    passed = history.spacing * (early * np.roll(flow, 1) + (1 - early) * flow)
    count = np.cumsum(passed) * rng.uniform(0.99, 1.01)
    wheels = 100_000  # m³; it rolls over somewhere in the log
    count = np.floor(10 * (count + wheels - rng.uniform(0.1, 0.9) * count[-1])) % (10 * wheels) / 10
    book.fit("cold_total", "m3", count, rolls_over_at=wheels)
    return book.close(deposit, rated)


def _heat_meter(history: History) -> PlantLog:
    unit = _cooler(history.rng("design"), water())
    book = Logbook(history, unit, _WATERS)
    deposit, rated = _uncontrolled(book, unit, _feed(history, unit), "hot_flow", "cold_flow")
    book.fit("hot_duty", "kW", rated.duty)
    return book.close(deposit, rated)


class Kind(NamedTuple):
    build: Callable[[History], PlantLog]
    spacing: float  # s between rows
    about: str
    served: float = 1.0  # share of the time in service
    shows_fouling: bool = True  # whether its instruments can


KINDS = {
    "seasons": Kind(
        _seasons, 6 * HOUR, "Water cooled by water that goes from 6 to 28 °C in a year"
    ),
    "seasons-bare": Kind(
        partial(_seasons, stated=False),
        6 * HOUR,
        "Water cooled by seasonal water, with no design temperatures and no clean K",
    ),
    "seawater": Kind(_seawater, 6 * HOUR, "Water cooled by seawater"),
    "lube-oil": Kind(_lube_oil, 4 * HOUR, "A lube-oil cooler, with seasonal water in its tubes"),
    "lube-oil-valve": Kind(
        partial(_lube_oil, controlled=True),
        4 * HOUR,
        "A lube-oil cooler whose water valve holds the oil's outlet",
    ),
    "crude": Kind(_crude, 6 * HOUR, "Crude heated in two shells, with a temperature cross"),
    "steam": Kind(_steam, HOUR, "A steam heater with a control valve and a pressure gauge"),
    "steam-metered": Kind(
        partial(_steam, metered=True),
        HOUR,
        "A steam heater with a steam meter and a valve position",
    ),
    "pasteuriser": Kind(_pasteuriser, 90, "A milk heater that is washed in place, with no stop"),
    "standby": Kind(_standby, HOUR, "A duty and a standby unit on shared instruments", served=0.55),
    "bypass": Kind(
        _bypass, 2 * HOUR, "A bypass that holds an outlet, and a signal that reveals it"
    ),
    "bypass-hidden": Kind(
        partial(_bypass, revealed=False),
        2 * HOUR,
        "A bypass with the thermometer after the mix, which hides the fouling",
        shows_fouling=False,
    ),
    "five-transmitters": Kind(_five_transmitters, HOUR, "Water to water, one transmitter short"),
    "fan-speed": Kind(_gas_cooler, 4 * HOUR, "An air-cooled gas cooler with variable-speed fans"),
    "fan-count": Kind(
        partial(_gas_cooler, staged=True), 4 * HOUR, "An air-cooled gas cooler with switched fans"
    ),
    "condenser": Kind(_condenser, 3 * HOUR, "A condenser with a constant flow and no meter"),
    "pump-speed": Kind(_pump_speed, HOUR, "Water to water, with a pump's speed for one flow"),
    "totaliser": Kind(_totaliser, HOUR / 2, "Water to water, with a totaliser for one flow"),
    "heat-meter": Kind(_heat_meter, HOUR, "Water to water, with a heat meter and no flow meter"),
}


def ordinary_plant(kind: str, seed: int, *, fouls: bool = True, short: bool = False) -> PlantLog:
    """The twin (`fouls=False`) never fouls. A `short` log has some 200 rows, for an example."""
    if kind not in KINDS:
        raise ValueError(f"{kind!r} is no kind of plant; use one of {', '.join(KINDS)}")
    own = KINDS[kind]
    log = own.build(History(seed, fouls, short, own.spacing, own.served))
    return replace(log, site=f"{heading(f'{own.about}. The plant is simulated.')}\n{log.site}")
