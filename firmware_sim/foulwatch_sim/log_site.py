"""The registers and the site file with which a user's log goes live."""

from pathlib import Path
from typing import Any

from foulwatch.site import Signal, Site
from foulwatch.site.devices import RegisterKeys
from foulwatch.site.document import parse_document
from foulwatch.site.load import read_site_text
from foulwatch.site.tags import TagKeys
from foulwatch_sim.registers import STRIDE, Register


def log_registers(site: Site) -> list[Register]:
    """The site file's own map, if it is whole and one endpoint can serve it; else a plain one."""
    signals = [
        (number, name, index, key, signal)
        for number, (name, exchanger) in enumerate(site.exchangers.items())
        for index, (key, signal) in enumerate(exchanger.signals.configured().items())
    ]
    unit_ids = {device.unit_id for device in site.devices.values()}
    if len(unit_ids) == len(site.devices) and all(
        signal.device and signal.address is not None for *_, signal in signals
    ):
        return [_own_register(site, name, key, signal) for _, name, _, key, signal in signals]
    return [
        Register(name, key, signal.unit.name, STRIDE * number + 2 * index)
        for number, name, index, key, signal in signals
    ]


def _own_register(site: Site, exchanger: str, key: str, signal: Signal) -> Register:
    scale, offset = signal.scale, signal.offset
    if signal.raw_range and signal.range:
        scale = (signal.range[1] - signal.range[0]) / (signal.raw_range[1] - signal.raw_range[0])
        offset = signal.range[0] - scale * signal.raw_range[0]
    unit_id = site.devices[signal.device or ""].unit_id
    place = signal.address or 0, signal.table, signal.type, signal.order
    return Register(exchanger, key, signal.unit.name, *place, scale, offset, unit_id)


def log_exchangers(site_path: Path) -> dict[str, Any]:
    """A valid site file's `exchangers`, less the register keys and the dates, which are past.

    Nothing else is carried over: a simulation must reach neither the plant's broker nor its state.
    """
    data: Any = parse_document(read_site_text(site_path), str(site_path)).data
    exchangers: dict[str, Any] = data["exchangers"]
    live_keys = RegisterKeys.model_fields | TagKeys.model_fields
    for exchanger in exchangers.values():
        exchanger.pop("last_cleaned", None)
        exchanger["signals"] = {
            name: {key: v for key, v in keys.items() if key not in live_keys}
            for name, keys in exchanger["signals"].items()
            if keys
        }
    return exchangers
