"""How unlikely it is that a working exchanger gives the readings of a wiring.

Each figure is a rough negative log-likelihood, so independent pieces of evidence add up: 0 is
unremarkable, and IMPOSSIBLE is about one in a million. Evidence that can have an innocent cause,
such as a wrong area, is capped near the rarity of a mistake, so that by itself it fails no signal.
"""

import itertools
import math
import struct
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from foulwatch.commissioning.channels import UNREAD, Channel, Readings, Wiring
from foulwatch.errors import InputError
from foulwatch.records import SIGNALS
from foulwatch.site import Exchanger, Signal
from foulwatch.site.clean import CleanModel
from foulwatch.site.signal import SpeedSignal
from foulwatch.sources.modbus.decode import reorder
from foulwatch.thermal.balance import HeatBalance, Refusal, Solution
from foulwatch.thermal.baseline import CleanLaw
from foulwatch.thermal.fluids import ZERO_CELSIUS
from foulwatch.thermal.rating import r_f_limits
from foulwatch.thermal.steam import HIGHEST_PRESSURE, LOWEST_PRESSURE

if TYPE_CHECKING:
    from foulwatch.inference.surface import CleanSurface

IMPOSSIBLE = 14.0
_SENSOR_OUT = 4.0
_UNCHECKED = 3.0  # what a balance that closes by construction has not proved
_BAD_INSTRUMENT = 5.0
_WRONG_WAY = 5.0
_NO_DROP = 5.0
_UNSTEADINESS = 0.015  # of the imbalance, beside the instruments' own share

LARGEST_LOAD = 5.0
_LARGEST_DP = 1e7
_HOTTEST_VAPOUR = ZERO_CELSIUS + 700  # no reading in °F explains more
_FASTEST = 2.0  # design speeds
_LIKELY_K = 0.3, 1.3  # of the clean K, for it to bear out a scale where no second duty can
# SI, by the kind of unit, for the signals that are no flow, temperature or pressure drop.
_POSSIBLE = {"steam pressure": (LOWEST_PRESSURE, HIGHEST_PRESSURE), "fraction": (-0.1, 1.5)}
_HOTTEST_USUAL = {  # °C
    "water": 150, "sucrose": 140, "ethylene_glycol": 130, "propylene_glycol": 130,
    "condensing": 260, "boiling": 260, "steam": 260, "seawater": 120,
}  # fmt: skip
_WARMER_FIRST = (
    ("hot_in", "hot_out"), ("cold_out", "cold_in"), ("hot_in", "cold_out"),
    ("hot_out", "cold_in"), ("hot_in", "cold_in"),
)  # fmt: skip


@cache
def clean_surface(model: CleanModel) -> "CleanSurface":
    """Raises InputError for a network that cannot be run."""
    from foulwatch.inference.surface import CleanSurface

    return CleanSurface(model)


def modelled_k(exchanger: Exchanger, solution: Solution) -> float | None:
    """K_0 by `clean.model`, if there is one that runs, and it covers these readings."""
    with suppress(InputError):
        if model := exchanger.clean.model:
            return clean_surface(model).coefficient(solution.values)
    return None


def clean_k(exchanger: Exchanger, solution: Solution) -> float | None:
    """K_0 at the present flows, if the site file gives the clean K."""
    given = exchanger.clean.model_dump(exclude_none=True)
    if (modelled := modelled_k(exchanger, solution)) or "k" not in given:
        return modelled
    return 1 / CleanLaw(**given).resistance(solution.hot_load, solution.cold_load)


def r_f_limit(exchanger: Exchanger, k_0: float) -> float:
    """The first limit on heat transfer; infinite with none that can be met."""
    try:
        limits = r_f_limits(exchanger, k_0, exchanger.clean.k or k_0)
    except InputError:
        return math.inf
    return min(limits.values(), default=math.inf)


def imbalance_sigmas(solution: Solution) -> float:
    return abs(solution.imbalance or 0) / math.hypot(solution.imbalance_sigma, _UNSTEADINESS)


def load_of(balance: HeatBalance, flow: str, si: float) -> float:
    """Roughly, the reading of the meter `flow` over its design flow."""
    stream = balance.hot if flow.startswith("hot") else balance.cold
    return 1.0 if stream.changes_phase else stream.load(si, ZERO_CELSIUS + 20)


def implausible(balance: HeatBalance, name: str, signal: Signal, si: float) -> str | None:
    """Why this exchanger's signal `name` cannot have this value."""
    stream = balance.hot if name.startswith("hot") else balance.cold
    if signal.valid and not signal.valid[0] <= signal.unit.from_si(si) <= signal.valid[1]:
        return f"this is outside valid: [{signal.valid[0]:g}, {signal.valid[1]:g}]"
    if isinstance(signal, SpeedSignal) and not -0.1 < si / signal.design_speed < _FASTEST:
        return f"this is {si / signal.design_speed:.3g} times design_speed"
    if name == "fans_running" and not 0 <= si <= (fans := balance.exchanger.cold.fans or 0):
        return f"there are {fans} fans"
    if name == "mixed_out" and (bypass := balance.exchanger.bypass):
        name, stream = f"{bypass.side}_out", balance.hot if bypass.side == "hot" else balance.cold
    if name not in SIGNALS:
        low, high = _POSSIBLE.get(signal.unit.kind, (-math.inf, math.inf))
        return None if low <= si <= high else "no such instrument gives this reading"
    if name.endswith("_dp"):
        return None if -1e4 < si < _LARGEST_DP else "no exchanger has such a pressure drop"
    if not name.endswith("_flow"):
        absurd = si > _HOTTEST_VAPOUR and unusually_hot(balance.exchanger, name, signal, si)
        return (
            None
            if stream.fluid.covers(si) and not absurd
            else f"the {stream.side} fluid cannot be at this"
        )
    load = load_of(balance, name, si)
    if load > LARGEST_LOAD:
        return f"this is {load:.3g} times the design flow"
    return "the flow is negative" if load < -max(balance.exchanger.stopped_below, 0.02) else None


def _fluid_at(exchanger: Exchanger, name: str) -> str:
    side = exchanger.sides.get(name.partition("_")[0])
    return side.fluid.name if side else ""


def unusually_hot(exchanger: Exchanger, name: str, signal: Signal, si: float) -> bool:
    """Possible, but more often °F: if all thermometers send that, the balance still closes."""
    hottest = _HOTTEST_USUAL.get(_fluid_at(exchanger, name), math.inf)
    return signal.unit.name == "degC" and not signal.valid and si - ZERO_CELSIUS > hottest


def overlaps(readings: Readings, wiring: Wiring) -> list[tuple[str, str]]:
    """The pairs of signals that share a register."""
    places = sorted(
        (readings.points[c.origin].device, c.span.table, c.span.address, c.span.end, name)
        for name, c in wiring.items()
        if c.span
    )
    pairs = [(a[4], b[4]) for a, b in itertools.pairwise(places) if a[:2] == b[:2] and b[2] < a[3]]
    # The site file gives two signals one address only where that is meant.
    starts = {name: c.span and c.span[:2] for name, c in readings.as_written.items()}
    return [(a, b) for a, b in pairs if starts[a] != starts[b]]


class Misfit:
    def __init__(self, exchanger: Exchanger, readings: Readings) -> None:
        self._exchanger, self._readings = exchanger, readings
        self._balance = HeatBalance(exchanger)
        self._judged: dict[tuple[str, Channel], tuple[float, float | None]] = {}
        totals = (name for name in readings.points if name.endswith("_total"))
        self._rates = dict(filter(None, map(readings.rate, totals)))
        state = readings.as_written.get("in_service")
        self.is_out_of_service = state is not None and readings[state].value == 0

    def __call__(self, wiring: Wiring) -> float:
        return self.of_signals(wiring) + self._of_map(wiring) + self.of_process(self.values(wiring))

    def of_signals(self, wiring: Wiring) -> float:
        """The part that each reading earns by itself."""
        return sum(self._judge(name, channel)[0] for name, channel in wiring.items())

    def values(self, wiring: Wiring) -> dict[str, float]:
        """The usable readings, in SI."""
        judged = {name: self._judge(name, channel)[1] for name, channel in wiring.items()}
        return self._rates | {name: si for name, si in judged.items() if si is not None}

    def bears_out(self, wiring: Wiring, by_duties: bool = False) -> bool:
        """Whether the two duties agree on this wiring, or else the only one gives a likely K."""
        outcome = self._balance.solve(self.values(wiring))
        if not isinstance(outcome, Solution) or self.is_out_of_service:
            return False
        if outcome.misfit is not None:
            return abs(outcome.misfit) <= self._exchanger.max_imbalance
        k_0 = None if by_duties else clean_k(self._exchanger, outcome)
        return k_0 is not None and _LIKELY_K[0] < outcome.k / k_0 < _LIKELY_K[1]

    def _of_map(self, wiring: Wiring) -> float:
        """An address off by one with the words swapped gives a float32 its neighbour's low word.

        That moves the value by under 1 %, which the balance may not notice. Other signs remain:
        overlaps, odd addresses, an empty low word at a block's end, and short decimals spoilt.
        """
        readings, channels = self._readings, wiring.values()
        misfit = 12.0 * len(overlaps(readings, wiring))
        odd = [c.span.address % 2 for c in channels if c.span and c.span.size > 1]
        misfit += 1.0 + 1.5 * sum(odd) / len(odd) if any(odd) else 0.0
        floats = [
            reorder(readings[channel].data, channel.order)
            for channel in channels
            if readings.points[channel.origin].signal.type == "float32"
            and readings[channel].data
            and not readings[channel].fault
        ]
        filled = [data for data in floats if any(data[2:])]
        misfit += 2.0 * min(len(floats) - len(filled), 2) - 1.5 * sum(map(_short_decimal, filled))
        units = {channel.unit for channel in channels if channel.unit.kind == "temperature"}
        return misfit + 1.5 * (len(units) > 1)

    def _judge(self, name: str, channel: Channel) -> tuple[float, float | None]:
        if (name, channel) not in self._judged:
            self._judged[name, channel] = self._of_signal(name, channel)
        return self._judged[name, channel]

    def _of_signal(self, name: str, channel: Channel) -> tuple[float, float | None]:
        reading, written = self._readings[channel], self._readings.as_written[channel.origin]
        moved = (channel.span, channel.order) != (written.span, written.order)
        if reading.fault == UNREAD:
            return 0.0, None
        is_out = reading.fault in ("sentinel", "under_range", "over_range")
        if (is_out and not moved) or (reading.fault and channel.span is None):
            return _SENSOR_OUT, None
        # Unused registers hold zeros, so a zero found elsewhere proves nothing.
        vacant = channel.span != written.span and not any(reading.data)
        if reading.fault or reading.value is None or vacant:
            return IMPOSSIBLE + moved, None
        si = channel.unit.to_si(reading.value)
        signal = self._readings.points[name].signal.model_copy(update={"unit": channel.unit})
        if implausible(self._balance, name, signal, si):
            return IMPOSSIBLE + moved, None
        if name.endswith("_flow") and (channel.decades or channel.unit != written.unit):
            # Any flow can be scaled down until the exchanger seems stopped.
            return IMPOSSIBLE * (
                load_of(self._balance, name, si) < self._exchanger.stopped_below
            ), si
        if channel.unit.kind != "temperature":
            return 0.0, si
        misfit = 0.7 * unusually_hot(self._exchanger, name, signal, si)
        usual = signal.valid or _fluid_at(self._exchanger, name) == "air"
        return misfit + 7.0 * (reading.value == 0) + (0 if usual else _of_temperature(si)), si

    def of_process(self, values: Mapping[str, float]) -> float:
        if self.is_out_of_service:  # a wash may give any flows and temperatures
            return 0.0
        outcome = self._balance.solve(values)
        if isinstance(outcome, Solution):
            loads = _of_load(outcome.hot_load) + _of_load(outcome.cold_load)
            no_drop = _NO_DROP * (0 in (values.get("hot_dp"), values.get("cold_dp")))
            return loads + no_drop + self._of_imbalance(outcome) + self._of_coefficient(outcome)
        return self._of_refusal(outcome, values)

    def _of_refusal(self, refusal: Refusal, values: Mapping[str, float]) -> float:
        flows = [stream.flow for stream in self._balance.streams if stream.flow in values]
        loads = [load_of(self._balance, flow, values[flow]) for flow in flows]
        running = [load for load in loads if load > self._exchanger.stopped_below]
        if loads and not running:
            return 5.0
        if refusal.reasons[0] in ("small_temperature_change", "low_resolution"):
            return 8.0 + sum(map(_of_load, running))
        wrong_way = sum(
            values[warm] < values[cool] - 2 * self._balance.band(warm, 0)
            for warm, cool in _WARMER_FIRST
            if warm in values and cool in values
        )
        if refusal.reasons[0] == "stopped":
            return 10.0 + min(wrong_way, 1)
        unsolved = _UNCHECKED if refusal.reasons[0].startswith("missing") else IMPOSSIBLE
        return unsolved + _WRONG_WAY * wrong_way + sum(map(_of_load, running))

    def _of_imbalance(self, solution: Solution) -> float:
        if solution.imbalance is None:
            return _UNCHECKED
        if self._exchanger.trust != "both":  # its user knows that it does not close
            return min((solution.imbalance / 0.2) ** 2 / 2, 3.0)
        # Wide error bars make any imbalance likely, and so no single one.
        sigma = math.hypot(solution.imbalance_sigma, _UNSTEADINESS)
        by_chance = (solution.imbalance / sigma) ** 2 / 2 + math.log(sigma / _UNSTEADINESS)
        if abs(solution.imbalance) <= self._exchanger.max_imbalance:
            return min(by_chance, 4.0)
        return min(by_chance, _BAD_INSTRUMENT + 4 * abs(solution.imbalance))

    def _of_coefficient(self, solution: Solution) -> float:
        if (k_0 := clean_k(self._exchanger, solution)) is None:
            return 0.0
        ratio = solution.k / k_0
        most = 3.5 if 0.2 < ratio < 3 else 6.0
        return min(max(math.log(ratio / 1.05) * 8, math.log(0.6 / ratio) * 3, 0), most)


def _of_load(load: float) -> float:
    """Flows lie near their design values, and are far more often below than above."""
    distance = math.log(load)
    if distance > 0:
        return min((distance / 0.25) ** 2 / 2, 2 + 4 * distance, IMPOSSIBLE)
    return min((distance / 0.3) ** 2 / 2, 1 - 0.6 * distance)


def _of_temperature(kelvin: float) -> float:
    celsius = kelvin - ZERO_CELSIUS
    cold = 0.5 * (celsius < 10) + 1.5 * (abs(celsius) < 2.5) + 2.0 * (celsius < -30)
    return cold + min(max(celsius - 200, 0) / 50, 9.0)


def _short_decimal(data: bytes) -> bool:
    """Such as 104.85, which many devices send and few chance words make."""
    (value,) = struct.unpack(">f", data)
    return struct.pack(">f", float(f"{value:.5g}")) == data
