"""Units as data sheets and transmitters write them, and their conversion to SI."""

import math
import re
import unicodedata
from dataclasses import dataclass

_LB, _FT, _INCH, _GALLON = 0.45359237, 0.3048, 0.0254, 3.785411784e-3
_BTU, _KCAL, _RANKINE, _HOUR, _DAY = 1055.05585262, 4186.8, 5 / 9, 3600.0, 86400.0
_US_COEFFICIENT = _BTU / _HOUR / _FT**2 / _RANKINE
_PSI, _BARREL = _LB * 9.80665 / _INCH**2, 42 * _GALLON
ATMOSPHERE = 101325.0  # Pa

# Per kind: spellings of one unit, separated by spaces, and its size in SI.
_SIZES: dict[str, dict[str, float]] = {
    "temperature": {"degC C celsius": 1, "degF F fahrenheit": _RANKINE, "K kelvin": 1},
    "temperature difference": {"K degC C": 1, "degF F": _RANKINE, "mK": 1e-3},
    "mass flow": {
        "kg/s": 1, "kg/min": 1 / 60, "kg/h": 1 / _HOUR, "g/s": 1e-3, "t/h tph": 1e3 / _HOUR,
        "t/d": 1e3 / _DAY, "lb/s": _LB, "lb/min": _LB / 60, "lb/h lbs/h lbm/h pph": _LB / _HOUR,
        "klb/h": 1e3 * _LB / _HOUR,
    },
    "volume flow": {
        "m3/h": 1 / _HOUR, "m3/s": 1, "m3/min": 1 / 60, "m3/d m3/day": 1 / _DAY,
        "L/s lps L/sec": 1e-3, "mL/min": 1e-6 / 60,
        "L/min lpm": 1e-3 / 60, "L/h lph": 1e-3 / _HOUR, "gpm gal/min usgpm": _GALLON / 60,
        "gph gal/h": _GALLON / _HOUR, "cfm ft3/min": _FT**3 / 60, "ft3/s": _FT**3,
        "ft3/h": _FT**3 / _HOUR, "bbl/d bpd": _BARREL / _DAY,
        "Sm3/h": 1 / _HOUR, "Sm3/d": 1 / _DAY, "Nm3/h нм3/ч": 1 / _HOUR,
        "stb/d stbd": _BARREL / _DAY, "scfm": _FT**3 / 60, "scfh": _FT**3 / _HOUR,
    },
    "pressure": {
        "kPa": 1e3, "Pa": 1, "hPa": 100, "MPa": 1e6, "mbar": 100, "bar": 1e5, "atm": 101325,
        "psi psid": _PSI, "mmH2O": 9.80665, "mH2O": 9806.65,
        "inH2O": 9806.65 * _INCH, "mmHg": 133.322387415, "kgf/cm2": 98066.5,
    },
    "steam pressure": {
        "barg bargauge": 1e5, "bara barabs": 1e5, "psig": _PSI, "psia": _PSI, "kPag": 1e3,
        "kPaa kPaabs": 1e3, "MPag": 1e6, "MPaa MPaabs": 1e6, "mbarg": 100, "mbara mbarabs": 100,
        "kgf/cm2g kg/cm2g": 98066.5, "kgf/cm2a kg/cm2a ata": 98066.5, "atm": ATMOSPHERE,
    },
    "volume": {"m3": 1, "L": 1e-3, "gal": _GALLON, "ft3": _FT**3, "bbl": _BARREL},
    "mass": {"kg": 1, "t": 1e3, "lb lbs": _LB},
    "speed": {"Hz": 1, "rpm 1/min": 1 / 60},
    "velocity": {"m/s": 1, "ft/s fps": _FT},
    "viscosity": {"cP mPas": 1e-3, "Pas": 1},
    "kinematic viscosity": {"cSt mm2/s": 1e-6, "m2/s": 1},
    "salinity": {"g/kg ppt psu": 1e-3},
    "area": {"m2 sqm": 1, "cm2": 1e-4, "ft2 sqft": _FT**2, "in2": _INCH**2},
    "length": {"mm": 1e-3, "m": 1, "cm": 1e-2, "um μm": 1e-6, "in": _INCH, "ft": _FT},
    "duration": {
        "s sec secs second seconds": 1, "ms": 1e-3, "min mins minute minutes": 60,
        "h hr hrs hour hours": _HOUR, "d day days": _DAY, "week weeks w wk": 7 * _DAY,
        "month months": 365.25 / 12 * _DAY, "year years y yr": 365.25 * _DAY,
    },
    "coefficient": {
        "W/m2K": 1, "kW/m2K": 1e3, "kcal/hm2K kcal/m2hK": _KCAL / _HOUR,
        "Btu/hft2F Btu/ft2hF": _US_COEFFICIENT,
    },
    "resistance": {
        "m2K/W Km2/W": 1, "m2K/kW": 1e-3, "hm2K/kcal m2hK/kcal": _HOUR / _KCAL,
        "hft2F/Btu ft2hF/Btu ft2Fh/Btu": 1 / _US_COEFFICIENT,
    },
    "specific heat": {"J/kgK": 1, "kJ/kgK": 1e3, "kcal/kgK": _KCAL, "Btu/lbF": _KCAL},
    "density": {"kg/m3": 1, "kg/L g/cm3": 1e3, "lb/ft3": _LB / _FT**3, "lb/gal": _LB / _GALLON},
    "conductivity": {"W/mK": 1, "Btu/hftF Btu/fthF": _US_COEFFICIENT * _FT},
    "power": {
        "kW": 1e3, "W": 1, "MW": 1e6, "Btu/h": _BTU / _HOUR, "MMBtu/h": 1e6 * _BTU / _HOUR,
        "Gcal/h": 1e6 * _KCAL / _HOUR,
    },
    "energy": {
        "kWh": 3.6e6, "MWh": 3.6e9, "J": 1, "MJ": 1e6, "GJ": 1e9, "Gcal": 1e6 * _KCAL,
        "MMBtu": 1e6 * _BTU, "therm": 1e5 * _BTU,
    },
    "fraction": {"% percent brix Bx": 0.01},
    "size": {"MB": 1e6, "kB": 1e3, "GB": 1e9, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30},
}  # fmt: skip
_ZEROS = {
    "temperature": {"degC": 273.15, "degF": 459.67 * _RANKINE},
    "steam pressure": dict.fromkeys(
        ("barg", "psig", "kPag", "MPag", "mbarg", "kgf/cm2g"), ATMOSPHERE
    ),
}
# The temperature, K, at which a standard volume is stated: 15 °C, 0 °C or 60 °F.
_STANDARD_AT = {
    "Sm3/h": 288.15, "Sm3/d": 288.15, "Nm3/h": 273.15,
    **dict.fromkeys(("stb/d", "scfm", "scfh"), 519.67 * _RANKINE),
}  # fmt: skip

FLOW = ("volume flow", "mass flow")
# Who writes these units groups thousands with a comma, and has no decimal comma.
_US_CUSTOMARY = re.compile(r"ft|lb|Btu|gp[mh]|gal|cf[mh]|bbl|stb|psi")
_LONGEST_SHOWN = 60  # characters


def shown(value: object) -> str:
    """A user's value for a message: quoted, short, and with a list or mapping as in YAML."""
    text = str(value)
    if is_nested := text.startswith(("{'", "['", "[{", "[[", "[None")):
        text = text.replace("'", "").replace("None", "")
    if len(text) > _LONGEST_SHOWN:
        text = text[:_LONGEST_SHOWN] + "…"
    return text if is_nested else repr(text)


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    kind: str
    size: float
    zero: float = 0.0

    def to_si(self, value: float) -> float:
        return value * self.size + self.zero

    def from_si(self, value: float) -> float:
        return (value - self.zero) / self.size

    @property
    def standard_at(self) -> float | None:
        """The reference temperature, K, if this is a unit of standard volume."""
        return _STANDARD_AT.get(self.name)


@dataclass(frozen=True, slots=True)
class Quantity:
    """A value in SI, with the unit that it was written in."""

    si: float
    unit: Unit


# Unit symbols of Ukrainian and Russian data sheets. The last two only look Latin.
_CYRILLIC = {
    "ккал": "kcal", "Дж": "J", "Вт": "W", "Па": "Pa", "бар": "bar", "мин": "min", "хв": "min",
    "/год": "/h", "час": "h", "ч": "h", "кгс": "kgf", "см": "cm", "к": "k", "г": "g", "т": "t",
    "л": "L", "м": "m", "М": "M", "с": "s", "С": "C", "К": "K",
}  # fmt: skip


def _spelling(text: str) -> str:
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text))
    text = re.sub("|".join(_CYRILLIC), lambda match: _CYRILLIC[match[0]], text)
    text = re.sub(r"[\s()*·⋅×.^°_-]|deg(?:rees?)?", "", text, flags=re.IGNORECASE)
    text = re.sub(r"(?<=/)(.*)", lambda match: match[0].replace("/", ""), text)  # W/m2/K
    # Milli and mega differ by case alone, so case is folded everywhere else.
    text = re.sub(r"^m(?=Pa$|W)", "milli", text).lower().replace("hr", "h")
    return re.sub(r"(?<=m2)c|(?<=kg)c$|(?<=/m)c$|(?<=m2h)c", "k", text)


def _index(kind: str) -> dict[str, Unit]:
    units: dict[str, Unit] = {}
    for spellings, size in _SIZES[kind].items():
        names = spellings.split()
        zero = _ZEROS.get(kind, {}).get(names[0], 0.0)
        units |= dict.fromkeys(map(_spelling, names), Unit(names[0], kind, size, zero))
    return units


_UNITS = {kind: _index(kind) for kind in _SIZES}


def unit_names(*kinds: str) -> list[str]:
    return [spellings.split()[0] for kind in kinds for spellings in _SIZES[kind]]


def parse_unit(text: str, *kinds: str) -> Unit:
    """The unit that `text` spells, among those of the given kinds. Raises ValueError."""
    spelling = _spelling(text)
    for kind in kinds:
        if unit := _UNITS[kind].get(spelling):
            return unit
    choices = ", ".join(unit_names(*kinds))
    if "steam pressure" in kinds and spelling in _UNITS["pressure"]:
        raise ValueError(
            f"{shown(text)} may be gauge or absolute; say which, with one of {choices}"
        )
    raise ValueError(f"{shown(text)} is no unit of {' or '.join(kinds)}; use one of {choices}")


_POWER_OF_TEN = re.compile(
    r"(?<=\d) ?[xX×*·] ?10(?:(?:\^|\*\*)\(?([-+−–]?\d+)\)?|([-−–]\d+|⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+))"
)


def _with_exponent(text: str) -> str:
    """`1.9 x 10^-4` as `1.9e-4`. Copied from a PDF, its raised part comes down: `1.9 x 10-4`."""
    return _POWER_OF_TEN.sub(
        lambda power: "e" + unicodedata.normalize("NFKC", power[1] or power[2]).replace("–", "-"),
        text,
    )


def parse_number(text: str, *, comma_groups: bool = False) -> float:
    """A finite number with a decimal point or comma.

    `2,480` could be either, and is refused, unless it is known that a comma groups thousands.
    """
    plain = _with_exponent(text).replace("−", "-").replace("–", "-")
    plain = re.sub(r"[\s'’]", "", plain)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", plain):
        whole, decimal = plain.replace(",", ""), plain.replace(",", ".")
        if not comma_groups:
            raise ValueError(f"{shown(text)} is ambiguous; write {whole} or {decimal}")
        plain = whole
    if re.fullmatch(r"[+-]?\d{1,3}(,\d{3})+\.\d*|[+-]?\d{1,3}(,\d{3}){2,}", plain):
        plain = plain.replace(",", "")
    elif re.fullmatch(r"[+-]?\d{1,3}(\.\d{3})+,\d*", plain):
        plain = plain.replace(".", "")
    try:
        number = float(plain.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{shown(text)} is not a number; write it like 92.5 or 1.9e-4")
    return number


_QUANTITY = re.compile(r"([-+−]?[\d.,](?:[\d.,'’]|\s(?=\d{3}))*(?:[eE][-+−]?\d+)?)\s*(.*)", re.S)


def parse_quantity(value: object, *kinds: str) -> Quantity:
    """Read text such as `92,5 m²`. Raises ValueError with the fix."""
    example = unit_names(*kinds)[0]
    match = _QUANTITY.fullmatch(_with_exponent(str(value).strip()).replace("–", "-"))
    if not match:
        raise ValueError(
            f"{shown(value)} is not a number with a unit; write it like '10 {example}'"
        )
    if not match[2]:
        written = match[1][:_LONGEST_SHOWN]
        if example == "%" and 0 < parse_number(written) < 1:
            written = f"{100 * parse_number(written):g}"
        raise ValueError(f"the unit is missing; write it like '{written} {example}'")
    unit = parse_unit(match[2], *kinds)
    number = parse_number(match[1], comma_groups=bool(_US_CUSTOMARY.search(unit.name)))
    return Quantity(unit.to_si(number), unit)
