"""What a site file may say, but seldom means: `2.480` for 2480, and one source for two signals.

Each is refused where it cannot be meant. Otherwise it is read as written, with a warning, since
a file that has served for years must go on opening.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from foulwatch.records import BALANCE_SIGNALS
from foulwatch.site.document import Document, KeyPath
from foulwatch.site.exchanger import Exchanger, Side
from foulwatch.site.model import Site
from foulwatch.site.signal import Signal
from foulwatch.site.units import FLOW, Quantity, parse_quantity

_THREE_DECIMALS = re.compile(r"[1-9]\d{0,2}\.\d{3}(?!\d|[eE]|\s*[xX×*·])")
# Units whose values run to thousands, so that few state them to three decimals.
_SMALL_UNITS = {"kg/h", "L/h", "lb/h", "Nm3/h", "Sm3/h", "W", "Btu/h", "kcal/h", "Pa"}
_HIGHEST_K = 15_000.0  # W/m²K; of a condenser or a plate exchanger at its best
_LEAST_LIQUID_K = 10.0  # W/m²K; of a heavy oil at rest
_LEAST_FLUX = 1.0  # kg/h or L/h to each m²; with less, even a gas would have an NTU of 20
_HEAVIEST_GAS = 300.0  # kg/m³
_REGENERATOR_FLOWS = 0.75  # the least ratio of one stream's two design flows, as it expands
_FLOWS = ("hot_flow", "cold_flow")


class Doubt(NamedTuple):
    path: KeyPath
    message: str
    may_be_meant: bool


def doubts(site: Site, document: Document) -> Iterator[Doubt]:
    for name, exchanger in site.exchangers.items():
        path = ("exchangers", name)
        assert isinstance(document.data, dict)
        for key, text in _texts(document.data["exchangers"][name], path):
            yield from _point_for_thousands(exchanger, key, text)
        yield from _shared_sources(exchanger, (*path, "signals"))


def _texts(value: object, path: KeyPath) -> Iterator[tuple[KeyPath, str]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _texts(inner, (*path, key))
    elif isinstance(value, str) and path[-1] not in ("description", "column"):
        yield path, value


def _point_for_thousands(exchanger: Exchanger, path: KeyPath, text: str) -> Iterator[Doubt]:
    """Much of Europe writes 2480 as `2.480`."""
    if not (match := _THREE_DECIMALS.match(text)) or not (value := _quantity(text)):
        return
    number, unit = float(match[0]), value.unit
    if unit.kind == "coefficient" and 1000 * value.si < _HIGHEST_K:
        has_gas = any(map(_may_be_gas, exchanger.sides.values()))
        may_be_meant = has_gas or value.si >= _LEAST_LIQUID_K
    elif unit.name in _SMALL_UNITS:
        may_be_meant = path[2] == "signals" or number >= _LEAST_FLUX * exchanger.area
    else:
        return
    whole, decimal = match[0].replace(".", ""), f"{number:g}"
    decimal += "0" * (decimal == match[0])
    verdict = "is read with a decimal point, but " * may_be_meant + f"is ambiguous in {unit.name}"
    yield Doubt(path, f"{match[0]!r} {verdict}; write {whole} or {decimal}", may_be_meant)


def _quantity(text: str) -> Quantity | None:
    with suppress(ValueError):
        return parse_quantity(text, "coefficient", *FLOW, "power", "pressure")
    return None


def _may_be_gas(side: Side) -> bool:
    fluid = side.fluid
    densities = [fluid.density or 0.0, *(density for _, density in fluid.density_table)]
    return fluid.name == "air" or (fluid.name == "custom" and max(densities) < _HEAVIEST_GAS)


def _shared_sources(exchanger: Exchanger, path: KeyPath) -> Iterator[Doubt]:
    """A line that was copied and not changed reads one transmitter under two names."""
    for (first, one), (second, other) in combinations(exchanger.signals.configured().items(), 2):
        if may_share(exchanger, first, second):
            continue
        are_polled = all(signal.address is not None or signal.tag for signal in (one, other))
        if are_polled and _register(one) == _register(other):
            # Two scalings are no copy: one flow is worked out from the other.
            is_derived = (first, second) == _FLOWS and _scaling(one) != _scaling(other)
            key = "node" if other.node else "topic" if other.topic else "address"
            place = key if other.tag else "register"
            message = f"{first} is read from this {place} too; give each signal its own"
            yield Doubt((*path, second, key), message, is_derived)
        elif (one.column or first) == (other.column or second):
            # A site that only polls has no use for its columns, and the log reader checks again.
            message = f"{first} is read from this column too; give each signal its own"
            yield Doubt((*path, second, "column"), message, are_polled)


def _register(signal: Signal) -> object:
    return signal.device, signal.table, signal.address, signal.tag


def _scaling(signal: Signal) -> object:
    return signal.scale, signal.range


def may_share(exchanger: Exchanger, first: str, second: str) -> bool:
    """Whether one transmitter may stand for both signals, given in the order of `Signals`."""
    if {first, second} & (set(BALANCE_SIGNALS) - set(exchanger.balance_signals)):
        return True  # one of them is not used, such as the outlet of a side that changes phase
    if (first, second) == _FLOWS:
        return _is_regenerator(exchanger)
    return second == "in_service" or (first, second) == ("valve_position", "bypass_position")


def _is_regenerator(exchanger: Exchanger) -> bool:
    """Whether one stream may pass both sides. A liquid is taken to be about as heavy as water."""
    sides = exchanger.sides.values()
    flows = [side.design_flow for side in sides if side.design_flow]
    masses = [flow.si * (1000 if flow.unit.kind == "volume flow" else 1) for flow in flows]
    is_alike = len(masses) == 2 and min(masses) >= _REGENERATOR_FLOWS * max(masses)
    return is_alike or all(
        side.fluid == exchanger.hot.fluid and _may_be_gas(side) for side in sides
    )
