"""A side's `fluid`: a name, a solution, a petroleum liquid, or the user's own properties."""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any, Literal

from pydantic import model_validator

from foulwatch.site.fields import KeyProblemError, Section, bare_word, respelled
from foulwatch.site.units import Quantity, parse_number, parse_quantity, shown

Table = tuple[tuple[float, float], ...]
"""Pairs of kelvin and an SI value, the coldest first. One pair is a constant."""

NAMED_FLUIDS = ("water", "air", "seawater", "steam", "condensing", "boiling")
_MIXTURES = {"sucrose": 0.75, "ethylene_glycol": 0.6, "propylene_glycol": 0.6, "seawater": 0.12}
_OTHER_NAMES = {
    **{bare_word(name): name for name in _MIXTURES},
    **dict.fromkeys(("coolingwater", "chilledwater", "hotwater", "freshwater"), "water"),
    "saturatedsteam": "steam", "meg": "ethylene_glycol", "mpg": "propylene_glycol",
}  # fmt: skip
_SHARE = re.compile(r"\d[\d.,]{0,8} ?(?:%|°? ?Bx|g/kg)")
_OCEAN_SALINITY = 0.035
_WATER_AT_60F = 999.016  # kg/m³, the reference of specific gravity (ASTM D1250)
_ANY_TEMPERATURE = 293.15  # K, of a table's only row
# Each property's kinds of unit, with the least and the most that can be, in SI.
_PROPERTIES: dict[str, dict[str, tuple[float, float]]] = {
    "cp": {"specific heat": (100, 20e3)},
    "density": {"density": (0.01, 20e3)},
    "viscosity": {"viscosity": (1e-6, 1e4), "kinematic viscosity": (1e-8, 10)},
    "conductivity": {"conductivity": (1e-3, 200)},
}
_SPELLINGS = {
    "api": "api_gravity", "sg": "specific_gravity", "specific_heat": "cp",
    "thermal_conductivity": "conductivity", "watson": "watson_k",
}  # fmt: skip
_GRAVITIES = ("api_gravity", "specific_gravity", "density")
FLUID_KEYS = (
    *_MIXTURES, *_GRAVITIES[:2], "watson_k", *_PROPERTIES, "standard_density", "table",
)  # fmt: skip
_PETROLEUM = "{api_gravity: 29, viscosity: {40 degC: 68 cSt, 100 degC: 8.7 cSt}}"


class FluidSpec(Section):
    name: Literal[
        "water", "air", "sucrose", "ethylene_glycol", "propylene_glycol", "custom",
        "condensing", "boiling", "seawater", "steam", "petroleum",
    ]  # fmt: skip
    fraction: float = 0.0  # by mass, of a solution
    cp: float | None = None  # where it is constant
    density: float | None = None  # where it is constant; petroleum's at 15 °C
    cp_table: Table = ()
    density_table: Table = ()
    viscosity: Table = ()
    is_kinematic: bool = False  # the viscosity is in m²/s, not Pa·s
    conductivity: Table = ()
    standard_density: float | None = None
    watson_k: float = 11.8  # of an average crude

    @property
    def has_density(self) -> bool:
        return self.name != "custom" or self.density is not None or bool(self.density_table)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        # Saved states hold a checksum of this text, so a field shows only where it is used.
        shown = {"name", "fraction", "cp", "density", *self.model_fields_set}
        return (pair for pair in super().__repr_args__() if pair[0] in shown)

    @model_validator(mode="before")
    @classmethod
    def _read(cls, value: object) -> object:
        if isinstance(value, str) and (name := _usual_name(value)) in NAMED_FLUIDS:
            return {"name": name} | ({"fraction": _OCEAN_SALINITY} if name == "seawater" else {})
        if isinstance(value, str) and (part := _SHARE.search(value)):  # `30 % ethylene glycol`
            name = _usual_name(value.replace(part[0], ""))
            if name in _MIXTURES:
                value = {name: part[0]}
        if isinstance(value, dict):
            for name, (key, share) in product(_MIXTURES, value.items()):
                if len(value) == 1 and _usual_name(key) == name:
                    return {"name": name, "fraction": _mass_fraction(name, key, share)}
            keys = _by_property(respelled(value, _SPELLINGS))
            if "cp" in keys and not keys.keys() & {"api_gravity", "specific_gravity"}:
                return _custom(keys)
            if keys.keys() & {"api_gravity", "specific_gravity", "viscosity"}:
                return _petroleum(keys)
        raise ValueError(
            f"{shown(value)} is no known fluid; use water, seawater, air, steam, condensing, "
            "boiling, {sucrose: 14 %}, {ethylene_glycol: 30 %}, {propylene_glycol: 30 %}, "
            f"{{cp: 2100 J/kgK, density: 850 kg/m3}}, or for an oil {_PETROLEUM}"
        )


def _usual_name(text: str) -> str:
    return _OTHER_NAMES.get(bare_word(text), bare_word(text))


def _mass_fraction(name: str, key: str, share: object) -> float:
    kinds = ("fraction", "salinity") if name == "seawater" else ("fraction",)
    try:
        fraction = parse_quantity(share, *kinds).si
    except ValueError as error:
        raise KeyProblemError(str(error), key) from None
    if not 0 <= fraction <= _MIXTURES[name] + 1e-9:
        raise KeyProblemError(
            f"properties are known from 0 to {100 * _MIXTURES[name]:.0f} % by mass; beyond that "
            "give {cp: …, density: …}",
            key,
        )
    return fraction


def _by_property(keys: dict[str, Any]) -> dict[str, Any]:
    """A `table` with a row for each temperature, as one table for each property."""
    if "table" not in keys:
        return keys
    table = keys.pop("table")
    if isinstance(table, list) and all(isinstance(row, dict) for row in table):
        rows = [(row.get("temperature"), row) for row in table]
    elif isinstance(table, dict) and all(isinstance(row, dict) for row in table.values()):
        rows = list(table.items())
    else:
        raise KeyProblemError("write each row like 20 degC: {cp: …, density: …}", "table")
    columns: dict[str, dict[object, object]] = {}
    for temperature, row in rows:
        for name, cell in respelled(row, _SPELLINGS).items():
            if name in keys or not isinstance(temperature, str):
                message = "give each row its temperature, and each property in one place only"
                raise KeyProblemError(message, "table")
            if temperature in columns.get(name, ()):
                raise KeyProblemError("a temperature comes twice; remove one", "table")
            if name != "temperature":
                columns.setdefault(name, {})[temperature] = cell
    return keys | columns


def _refuse_others(keys: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in keys:
        if key not in known:
            message = f"unknown key for this fluid; remove it, or use one of {', '.join(known)}"
            raise KeyProblemError(message, key)


def _value(text: object, name: str) -> Quantity:
    kinds = _PROPERTIES[name]
    value = parse_quantity(text, *kinds)
    low, high = kinds[value.unit.kind]
    if not low <= value.si <= high:
        least, most = value.unit.from_si(low), value.unit.from_si(high)
        size = "small" if value.si < low else "large"
        raise ValueError(f"{text} is too {size}; use {least:g} to {most:g} {value.unit.name}")
    return value


def _table(keys: dict[str, Any], key: str, name: str | None = None) -> tuple[Table, str]:
    """The values under `key`, and the kind of their unit."""
    written = keys[key]
    try:
        if isinstance(written, dict):
            rows = [(parse_quantity(t, "temperature").si, text) for t, text in written.items()]
        else:
            rows = [(_ANY_TEMPERATURE, written)]
        values = [(kelvin, _value(text, name or key)) for kelvin, text in rows]
    except ValueError as error:
        raise KeyProblemError(str(error), key) from None
    kinds = {value.unit.kind for _, value in values}
    table = tuple(sorted((kelvin, value.si) for kelvin, value in values))
    if len(kinds) != 1:
        raise KeyProblemError("give one value or more, all in one unit", key)
    if table[0][0] < 1 or any(b[0] - a[0] < 0.01 for a, b in pairwise(table)):
        raise KeyProblemError("give each temperature once, and above absolute zero", key)
    return table, kinds.pop()


def _custom(keys: dict[str, Any]) -> dict[str, Any]:
    _refuse_others(keys, (*_PROPERTIES, "standard_density"))
    fields: dict[str, Any] = {"name": "custom"}
    for key in [key for key, value in keys.items() if value is not None or key == "cp"]:
        table, kind = _table(keys, key, key.removeprefix("standard_"))
        if key in ("viscosity", "conductivity"):
            fields[key] = table
        elif len(table) == 1 or key == "standard_density":
            fields[key] = table[0][1]
        else:
            fields[f"{key}_table"] = table
        if kind == "kinematic viscosity":
            if keys.get("density") is None:
                raise KeyProblemError("a kinematic viscosity needs the density; add it", key)
            fields["is_kinematic"] = True
    return fields


def _number(keys: dict[str, Any], key: str, low: float, high: float) -> float:
    try:
        number = parse_number(str(keys[key]).upper().removesuffix("API").rstrip("° "))
    except ValueError as error:
        raise KeyProblemError(str(error), key) from None
    if not low <= number <= high:
        raise KeyProblemError(f"this must be from {low:g} to {high:g}", key)
    return number


def _petroleum(keys: dict[str, Any]) -> dict[str, Any]:
    if "cp" in keys:
        raise KeyProblemError("the gravity gives this; remove it, or give density instead", "cp")
    _refuse_others(keys, (*_GRAVITIES, "viscosity", "watson_k"))
    if sum(key in keys for key in _GRAVITIES) != 1:
        raise ValueError(
            f"give one of {', '.join(_GRAVITIES)} for petroleum, or cp for any other fluid"
        )
    if "api_gravity" in keys:
        density = _WATER_AT_60F * 141.5 / (_number(keys, "api_gravity", 0, 100) + 131.5)
    elif "specific_gravity" in keys:
        density = _WATER_AT_60F * _number(keys, "specific_gravity", 0.61, 1.08)
    else:
        density = _table(keys, "density")[0][0][1]
        if isinstance(keys["density"], dict) or not 610 <= density <= 1080:
            message = "give petroleum's at 15 °C, 610 to 1080 kg/m3; for any other fluid add cp"
            raise KeyProblemError(message, "density")
    fields: dict[str, Any] = {"name": "petroleum", "density": density}
    if "watson_k" in keys:
        fields["watson_k"] = _number(keys, "watson_k", 10, 13)
    if "viscosity" in keys:
        table, kind = _table(keys, "viscosity")
        fields |= {"viscosity": table, "is_kinematic": kind == "kinematic viscosity"}
        least = 0.4e-6 * (1 if fields["is_kinematic"] else density)  # where ASTM D341 ends
        if (
            len(table) < 2
            or table[-1][1] < least
            or any(b >= a for (_, a), (_, b) in pairwise(table))
        ):
            raise KeyProblemError(
                "give it at two temperatures, lower at the higher one and over 0.4 cSt, such as "
                "{40 degC: 68 cSt, 100 degC: 8.7 cSt}",
                "viscosity",
            )
    return fields
