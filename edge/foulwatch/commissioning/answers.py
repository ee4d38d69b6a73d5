"""The answers to `init`, which are plain text, turned into the site file's keys.

Nothing is judged here but an answer's form: the site file's own reader judges its meaning.
Each function raises ValueError, with the fix, for an answer that has no form.
"""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from foulwatch.records import ALL_SIGNALS
from foulwatch.site.devices import (
    BIT_TABLES,
    FORMATS,
    RegisterKeys,
    from_manual_number,
    parse_address,
)
from foulwatch.site.document import parse_document
from foulwatch.site.exchanger import Exchanger
from foulwatch.site.fields import bare_word, usual_word
from foulwatch.site.units import parse_number, parse_quantity, shown

Answers = Mapping[str, str]
Keys = dict[str, Any]

STATES = ("in_service", "fans_running")  # whole numbers, which are never scaled
_NO = ("", "no", "n", "none", "false")
_YES = ("yes", "y", "true")
_KINDS = "plate, shell_and_tube, 2 shells, steam_heater, air_cooler, parallel or crossflow"
# What can give a side's flow, and the signal that it is.
_METERS = {
    "meter": "{}_flow", "totaliser": "{}_total", "totalizer": "{}_total", "heat_meter": "{}_duty",
    "pump_speed": "{}_pump_speed", "fan_speed": "fan_speed", "fans_running": "fans_running",
}  # fmt: skip
_USUAL_UNITS = {"total": "m3", "duty": "kW", "dp": "kPa"}


def _parts(text: str) -> list[str]:
    """Split at each comma but a decimal one."""
    return [part.strip() for part in re.split(r";|,(?!\d)|(?<!\d),", text) if part.strip()]


def _entries(text: str, names: tuple[str, ...]) -> dict[str, str]:
    """`pump speed 50 Hz, constant` as {pump_speed: 50 Hz, constant: ""}."""
    found = {}
    for part in _parts(text.strip("{}")):
        for name in sorted(names, key=len, reverse=True):
            pattern = name.replace("_", "[ _-]?") + r"(?:[\s:=]+(.*))?"
            if match := re.fullmatch(pattern, part, re.IGNORECASE):
                found[name] = match[1] or ""
                break
        else:
            raise ValueError(f"{shown(part)} is not known here; use {', '.join(names)}")
    return found


def is_yes(text: str) -> bool:
    if text.lower() not in (*_YES, *_NO):
        raise ValueError("answer yes or no")
    return text.lower() in _YES


def is_steam_heater(answers: Answers) -> bool:
    return bare_word(answers["arrangement"]) in ("steamheater", "steam")


def is_air_cooler(answers: Answers) -> bool:
    return bare_word(answers["arrangement"]) in ("aircooler", "aircooled", "finfan")


def has_steam(answers: Answers) -> bool:
    return bare_word(answers["hot_fluid"]).endswith("steam")


def changes_phase(answers: Answers, side: str) -> bool:
    return bare_word(answers[f"{side}_fluid"]).endswith(("condensing", "boiling", "steam"))


def arrangement(answers: Answers) -> Keys:
    text, shells = answers["arrangement"], answers["shells"]
    if match := re.fullmatch(r"(\d+) *shells?(?: in series)?", text, re.IGNORECASE):
        text, shells = "shell_and_tube", shells or match[1]
    # Against steam at one temperature, every arrangement is the same.
    word = "counterflow" if is_steam_heater(answers) else usual_word(text, Exchanger, "arrangement")
    if word not in ("counterflow", "parallel", "shell_and_tube", "crossflow"):
        raise ValueError(f"{shown(text)} is no known kind; use {_KINDS}")
    return {"arrangement": word, "shells": "" if shells == "1" else shells}


def side(answers: Answers, name: str) -> Keys:
    meter = _meter(answers, name)
    return {
        "fluid": _fluid(answers[f"{name}_fluid"]),
        "design_flow": answers[f"{name}_flow"],
        "design_pressure": answers["steam_pressure"] if name == "hot" else "",
        "design_in": answers[f"{name}_in"],
        "design_out": answers[f"{name}_out"],
        "constant_flow": (meter["constant"] or "true") if "constant" in meter else "",
        "fans": answers["fans"] if name == "cold" else "",
    }


def _fluid(text: str) -> object:
    """`water`, `sucrose 14 %`, `api 29, viscosity 68 cSt at 40 degC, 8.7 cSt at 100 degC`."""
    if text.startswith("{"):
        return parse_document(text, "").data
    keys: Keys = {}
    name = ""
    for part in _parts(text):
        match = re.fullmatch(r"(?:([A-Za-z_ ]+?)[:\s]+)?(\d.*?)(?: +(?:at|@) +(.+))?", part)
        name = ((match and match[1]) or name).lower().replace(" ", "_")
        if not match or not name:
            return text
        if match[3] and isinstance(keys.setdefault(name, {}), dict):
            keys[name][match[3]] = match[2]
        elif name in keys:
            raise ValueError(f"give each {name} its temperature, as in 68 cSt at 40 degC")
        else:
            keys[name] = match[2]
    return keys


def limit(answers: Answers) -> Keys:
    """`0.7`, `1.9e-4 m2K/W`, `duty 1.2 MW`, or several of them."""
    keys: Keys = {}
    for part in _parts(answers["limit"]):
        if part[0].isalpha():
            keys |= _entries(part, ("r_f", "k_ratio", "hot_dp", "cold_dp", *DESIGN_LIMITS))
        else:
            keys["r_f" if "/" in part else "k_ratio"] = part
    if absent := [key for key, value in keys.items() if not value]:
        raise ValueError(f"give {absent[0]} its value, as in cold_dp 120 kPa")
    return keys


DESIGN_LIMITS = ("hot_out", "cold_out", "duty")  # these hold at the design inlets


def control(answers: Answers) -> Keys:
    """`cold_out`, or `cold_out, valve hot, set_point 72 degC`."""
    if answers["control"].lower() in _NO:
        return {}
    names = ("hot_out", "cold_out", "holds", "valve", "set_point")
    keys = _entries(re.sub(r" by ", ", valve ", answers["control"]), names)
    holds = keys.get("holds") or next((name for name in keys if name.endswith("_out")), "")
    if not holds:
        raise ValueError("name the outlet that is held, as in cold_out 72 degC, valve hot")
    valve = keys.get("valve") or ("hot" if holds == "cold_out" else "cold")
    return {"holds": holds, "valve": valve, "set_point": keys.get("set_point") or keys.get(holds)}


def _bypass(answers: Answers) -> dict[str, str]:
    names = ("hot", "cold", "side", "outlet", "flow", "position", "mixed_out")
    return {} if answers["bypass"].lower() in _NO else _entries(answers["bypass"], names)


def bypass(answers: Answers) -> Keys:
    """`cold`, or `cold, outlet own, flow total, mixed_out`."""
    if not (keys := _bypass(answers)):
        return {}
    if not (name := keys.get("side") or next((n for n in keys if n in ("hot", "cold")), "")):
        raise ValueError("name the side that is bypassed, hot or cold")
    outlet = keys.get("outlet") or ("own" if "mixed_out" in keys else "mixed")
    return {"side": name, "outlet": outlet, "flow": keys.get("flow") or "total"}


def _meter(answers: Answers, name: str) -> dict[str, str]:
    text = answers[f"{name}_meter"]
    return {} if text.lower() in _NO else _entries(text, (*_METERS, "constant"))


def counts_fans(answers: Answers) -> bool:
    return "fans_running" in _meter(answers, "cold")


def has_fans(answers: Answers) -> bool:
    return counts_fans(answers) or "fan_speed" in _meter(answers, "cold")


def signals(answers: Answers) -> dict[str, Keys]:
    """Each signal's keys, but for those of its register, in the order of the addresses."""
    units: dict[str, str] = {}  # as stated, or else empty
    for name in "hot", "cold":
        meters = _meter(answers, name).items()
        units |= {_METERS[kind].format(name): unit for kind, unit in meters if kind in _METERS}
        if name == "hot" and has_steam(answers) and _is_pressure(answers["steam_unit"]):
            units["hot_pressure"] = answers["steam_unit"]
        else:
            units[f"{name}_in"] = answers["steam_unit"] if name == "hot" else ""
        if not changes_phase(answers, name) and not (name == "cold" and has_fans(answers)):
            units[f"{name}_out"] = ""
    units |= {name: "" for name in limit(answers) if name.endswith("_dp")}
    for word, name in ("mixed_out", "mixed_out"), ("position", "bypass_position"):
        units |= {name: ""} if word in _bypass(answers) else {}
    if is_yes(answers["valve_position"]):
        units["bypass_position" if control(answers)["valve"] == "bypass" else "valve_position"] = ""
    for part in _parts(answers["signals"]) if answers["signals"].lower() not in _NO else ():
        if part.lower().startswith("no "):
            for name in _entries(part[3:], tuple(units)):
                del units[name]
        else:
            units |= _entries(part, ALL_SIGNALS)
    found = {name: _unit_keys(answers, name, unit) for name, unit in units.items()}
    if answers["in_service"].lower() not in _NO:
        found["in_service"] = _in_service(answers["in_service"])
    return found


def _is_pressure(unit: str) -> bool:
    try:
        return not parse_quantity(f"1 {unit}", "temperature")
    except ValueError:
        return True


def _unit_of(quantity: str) -> str:
    return re.sub(r"^[-+\d.,'’\s]+(?:[eE][-+]?\d+\s*)?", "", quantity)


def _unit_keys(answers: Answers, name: str, stated: str) -> Keys:
    kind = name.rpartition("_")[2]
    if name in STATES:
        return {}
    if kind in ("speed", "position"):  # `Hz` alone is refused, for want of its design speed
        return {"unit": _unit_of(stated) or "%", "design_speed": stated * stated[:1].isdigit()}
    if kind in ("in", "out"):
        return {"unit": stated or answers["temperature_unit"]}
    if name in ("hot_flow", "hot_total") and has_steam(answers):
        by_mass = _unit_of(answers["hot_flow"]) or "kg/h"
        return {"unit": stated or (by_mass if kind == "flow" else "kg")}
    if kind == "flow":
        return {"unit": stated or answers["flow_unit"] or _unit_of(answers[name])}
    return {"unit": stated or _unit_of(limit(answers).get(name, "")) or _USUAL_UNITS.get(kind, "")}


def _in_service(text: str) -> Keys:
    """`yes`, `bit 3`, `coil`, or the values that mean producing, such as `3, PRODUCTION`."""
    keys: Keys = {}
    for part in re.split(r"\s*[,;]\s*", text):
        if match := re.fullmatch(r"bit[\s:]*(\d+)", part, re.IGNORECASE):
            keys["bit"] = match[1]
        elif part.lower() in BIT_TABLES:
            keys["table"] = part.lower()
        elif part and text.lower() not in _YES:
            keys.setdefault("values", []).append(part)
    return keys


def ends(text: str) -> list[str]:
    """`4000 to 20000`, `4000..20000`, `-20-80` or `[0, 150]` as its two numbers."""
    number = r"([-+−]?\d+(?:[.,]\d+)?)"
    match = re.fullmatch(rf"\[?{number}\s*(?:to|\.\.\.?|[-–…:;,\s])\s*{number}\]?", text.strip())
    if not match:
        raise ValueError(f"{shown(text)} is no range; give two numbers, such as 0 to 150")
    return [f"{parse_number(end):.10g}" for end in match.groups()]


def _type_of(answers: Answers, name: str) -> str:
    return "uint16" if name in STATES else usual_word(answers["type"], RegisterKeys, "type")


def _widths(answers: Answers) -> list[int]:
    sizes = {str(name): layout.size for name, layout in FORMATS.items()}
    return [sizes.get(_type_of(answers, name), 4) // 2 for name in signals(answers)]


def consecutive_addresses(answers: Answers, first: int = 0) -> str:
    widths = _widths(answers)
    return ",".join(str(first + sum(widths[:n])) for n in range(len(widths)))


def _address_texts(answers: Answers) -> list[str]:
    text = re.sub(r"\b([34])[xX:](?=\d{4})", r"\1", answers["addresses"])  # 4x0101
    if re.fullmatch(r"[0-9]{1,6}", text):
        text = consecutive_addresses(answers, int(text))
    return re.split(r"[,;\s]+", text or consecutive_addresses(answers))


def _manual(text: str) -> tuple[str, int] | None:
    return from_manual_number(int(text)) if re.fullmatch(r"[0-9]{5,6}", text) else None


def manual_note(answers: Answers) -> str | None:
    """What was made of a manual's register number, since a few devices use such on the wire."""
    for text in _address_texts(answers) if answers["device"] and not tag_key(answers) else ():
        if meant := _manual(text):
            return f"{text} was taken as a manual's number for {meant[0]} address {meant[1]}."
    return None


def tag_key(answers: Answers) -> str | None:
    """The key that places a signal, for a device that has no registers."""
    scheme, is_url, _ = answers["device"].lower().partition("://")
    return {"opc.tcp": "node", "mqtt": "topic"}.get(scheme) if is_url else None


def usual_tags(answers: Answers) -> str:
    """Stand-ins, for whoever has yet to look the tags up."""
    start = "ns=2;s=" if tag_key(answers) == "node" else "plant/"
    return ",".join(start + name for name in signals(answers))


def tags(answers: Answers, key: str) -> dict[str, Keys]:
    """By signal, the keys that place it on the server or the broker."""
    named = signals(answers)
    texts = [text.strip() for text in (answers["addresses"] or usual_tags(answers)).split(",")]
    if len(texts) != len(named) or not all(texts):
        raise ValueError(f"give {len(named)} {key}s, those of {', '.join(named)}, with commas")
    return {name: {"device": "plant", key: text} for name, text in zip(named, texts, strict=True)}


def registers(answers: Answers) -> dict[str, Keys]:
    """By signal, the keys that place it in the device."""
    named, texts, widths = signals(answers), _address_texts(answers), _widths(answers)
    if len(texts) != len(named) or not all(texts):
        raise ValueError(f"give {len(named)} addresses, those of {', '.join(named)}; or the first")
    found, places = {}, []
    for (name, own), text, width in zip(named.items(), texts, widths, strict=True):
        table = own.get("table") or usual_word(answers["table"], RegisterKeys, "table")
        table, address = (table not in BIT_TABLES and _manual(text)) or (table, parse_address(text))
        places += [] if name == "in_service" else [(table, address, width)]
        found[name] = {"device": "plc", "table": table, "address": str(address)}
        if name not in STATES:
            order = usual_word(answers["order"], RegisterKeys, "order")
            found[name] |= {"type": _type_of(answers, name), "order": order}
            found[name] |= _scaling(answers, name)
    if any(a[0] == b[0] and b[1] - a[1] < a[2] for a, b in pairwise(sorted(places))):
        width = max(widths)
        raise ValueError(
            f"these overlap; a {answers['type']} takes {width} register" + "s" * (width > 1)
        )
    return found


def _scaling(answers: Answers, name: str) -> Keys:
    if answers[f"{name}_range"]:
        return {"raw_range": ends(answers["raw_range"]), "range": ends(answers[f"{name}_range"])}
    return {"scale": answers["scale"]}
