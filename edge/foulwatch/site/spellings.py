"""Other ways in which an engineer may write an exchanger's keys, turned into the usual ones.

This works on the plain data, before it is validated. What it does not recognise it leaves alone.
"""

from typing import Any

from foulwatch.site.fields import KeyProblemError, respelled
from foulwatch.site.signal import TOTALS
from foulwatch.site.units import parse_unit

Keys = dict[str, Any]

_SIDES = ("hot", "cold")
_YES, _NO = ("true", "yes", "constant", "design"), ("false", "no")
SIDE_KEYS = {"flow": "constant_flow", "fixed_flow": "constant_flow"}
STATED_FLOW = ("constant", "value", "fixed")  # as the one key of a flow signal
SIGNAL_NAMES = {
    "steam_pressure": "hot_pressure",
    "steam_flow": "hot_flow",
    "air_in": "cold_in",
    "fans": "fans_running",
    "valve": "valve_position",
}
# These name no side: each goes to the one that has no other source of flow.
SIDELESS = {"duty": "duty", "heat_meter": "duty", "pump_speed": "pump_speed"}


def usual_side(keys: Keys) -> Keys:
    keys = respelled(keys, SIDE_KEYS)
    word = str(keys.get("constant_flow")).lower()
    if word in _NO:
        del keys["constant_flow"]
    elif word in _YES:
        keys["constant_flow"] = keys.get("design_flow")
    return keys


def usual_exchanger(keys: Keys) -> Keys:
    # Copied, as YAML's anchors share a mapping between exchangers.
    keys = {key: dict(value) if isinstance(value, dict) else value for key, value in keys.items()}
    if "shells" in keys:
        keys.setdefault("arrangement", "shell_and_tube")
    if isinstance(keys.get("bypass"), str):
        keys["bypass"] = {"side": keys["bypass"]}
    if all(isinstance(keys.get(key), dict) for key in (*_SIDES, "signals")):
        signals = keys["signals"]
        for other, usual in SIGNAL_NAMES.items():
            _move_signal(signals, other, usual)
        for side in _SIDES:
            _lift_bypass(keys, side)
            _place_flow(keys[side], signals, side)
        for other, usual in SIDELESS.items():
            if other in signals:
                _move_signal(signals, other, f"{_side_without_flow(keys, other)}_{usual}")
        control = keys.get("control")
        if isinstance(control, dict) and "bypass" in (control.get("valve"), control.get("by")):
            _move_signal(signals, "valve_position", "bypass_position")
    return keys


def _move_signal(signals: Keys, written: str, usual: str) -> None:
    if written in signals:
        if usual in signals:
            raise KeyProblemError(f"this means the same as {usual}; remove one", "signals", written)
        entry = signals.pop(written)
        signals[usual] = {"column": written} | entry if isinstance(entry, dict) else entry


def _lift_bypass(keys: Keys, side: str) -> None:
    bypass = keys[side].pop("bypass", "false")
    if str(bypass).lower() in _NO:
        return
    if "bypass" in keys:
        raise KeyProblemError("only one bypass can be declared; remove one", side, "bypass")
    if not isinstance(bypass, dict) and str(bypass).lower() not in _YES:
        raise KeyProblemError("write true, or {outlet: mixed, flow: total}", side, "bypass")
    keys["bypass"] = {"side": side} | (bypass if isinstance(bypass, dict) else {})


def _place_flow(spec: Keys, signals: Keys, side: str) -> None:
    """A flow signal may turn out to be a stated value, or a totaliser."""
    name = f"{side}_flow"
    entry = signals.get(name)
    if isinstance(entry, dict) and len(entry) == 1 and entry.keys() & STATED_FLOW:
        if "constant_flow" in spec:
            raise KeyProblemError("this repeats constant_flow; remove one", "signals", name)
        (spec["constant_flow"],) = signals.pop(name).values()
    for name in f"{side}_flow", f"{side}_duty":
        if _is_total(signals.get(name)):
            _move_signal(signals, name, f"{side}_total")


def _is_total(entry: object) -> bool:
    try:
        return isinstance(entry, dict) and bool(parse_unit(str(entry.get("unit")), *TOTALS))
    except ValueError:
        return False


def _side_without_flow(keys: Keys, written: str) -> str:
    def lacks_flow(side: str) -> bool:
        spec, parts = keys[side], ("flow", "total", "duty", "pump_speed")
        names = {f"{side}_{part}" for part in parts}
        names |= {"fan_speed", "fans_running"} if side == "cold" else set()
        stated = spec.keys() & {"flow", "constant_flow", "fixed_flow"}
        changes_phase = str(spec.get("fluid")).lower().endswith(("steam", "condensing", "boiling"))
        return not (changes_phase or stated or names & keys["signals"].keys())

    sides = list(filter(lacks_flow, _SIDES))
    usual = SIDELESS[written]
    if usual == "duty":  # which is the same on both sides, but needs both thermometers
        sides = [side for side in sides if f"{side}_out" in keys["signals"]][:1]
    if len(sides) != 1:
        message = f"say which side it is on: call it hot_{usual} or cold_{usual}"
        raise KeyProblemError(message, "signals", written)
    return sides[0]
