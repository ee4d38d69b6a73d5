"""What a label says: a name as people type it, and the unit or zone written beside it."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import tzinfo
from functools import lru_cache

from foulwatch.site.log import parse_zone
from foulwatch.site.units import FLOW, Unit, parse_unit
from foulwatch.sources.logs.summary import named

_KINDS = ("temperature", *FLOW, "pressure")
_RAW_UNITS = {name.lower(): Unit(name, "raw signal", 1) for name in ("%", "mA", "V", "mV")}
_CYRILLIC_UNITS = {
    "град": "deg", "мбар": "mbar", "бар": "bar", "МПа": "MPa", "кПа": "kPa", "Па": "Pa",
    "кгс": "kgf", "мин": "min", "час": "h", "год": "h", "сек": "s", "см": "cm", "кг": "kg",
    "м": "m", "ч": "h", "т": "t", "л": "L", "с": "s", "С": "C", "К": "K",
}  # fmt: skip
_SUFFIX = re.compile(r"(.+?)\s*(?:\((.+)\)|\[(.+)\]|(?:,|\s/|\sin\s)\s*(.+)|\s(\S+))", re.S)
# What historians put around a tag: its server's path, and the word for its process value.
_DRESSING = re.compile(r"^\\\\[^\\]+\\|[ ./](?:pv|cv|pv\.cv|value|valuey)$")
_MAX_NAME = 400
# Best first. Names are compared by their letters alone.
TIME_NAMES = {
    "stamp": "timestamp datetime dateandtime zeitstempel datumzeit datumuhrzeit horodatage "
    "fechahora датавремя датаивремя меткавремени датачас датаічас eventtime sampletime "
    "stamp timestring",
    "clock": "time timeofday zeit uhrzeit heure hora tiempo время час",
    "date": "date datum fecha дата",
    "other": "ts epoch unix unixtime epochtime unixtimestamp",
    "elapsed": "elapsed elapsedtime timeelapsed runtime operating xvalue",
}
_ROLES = {name: role for role, names in TIME_NAMES.items() for name in names.split()}
_UNITS = {
    "ms": "ms msec millis milliseconds мс", "s": "s sec secs second seconds с сек",
    "min": "min mins minute minutes мин", "h": "h hr hrs hour hours ч", "d": "d day days сут",
}  # fmt: skip
_UNIT_NAMES = {name: unit for unit, names in _UNITS.items() for name in names.split()}
_BARE_UNITS = ("seconds", "secs", "minutes", "hours", "days")
_ZONE = re.compile(
    r"(?i:(?<![a-z])(?:UTC|GMT)(?: ?[-+−][\d:]+)?)|[A-Z][a-z]+/[A-Z][\w/]+|[-+]\d\d:\d\d"
    r"|\b(?:CET|EET|WET|EST|MST)\b"
)


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A name less its case, its stray spaces and the apostrophe that guards a formula."""
    name = unicodedata.normalize("NFKC", name[:_MAX_NAME]).casefold()
    return re.sub(r"[\s_\u200b\ufeff]+", " ", name).strip(" '\"#")


def squeezed(name: str) -> str:
    return folded(name).replace(" ", "")


@lru_cache(maxsize=256)
def unit_of(label: str) -> Unit | None:
    """The unit of a transmitter that a label such as `[°F]` or `м3/ч` spells, if it spells one."""
    label = label.strip().strip("[]()")
    latin = re.sub("|".join(_CYRILLIC_UNITS), lambda match: _CYRILLIC_UNITS[match[0]], label)
    with suppress(ValueError):
        return parse_unit(
            re.sub(r"(?i)degrees?|^o(?=[CF]$)|(?<=bar|psi)\(?[gd]$", "", latin), *_KINDS
        )
    return _RAW_UNITS.get(label.lower())


def unit_like(label: str, stated: Unit) -> Unit | None:
    """As unit_of, but a unit of the same kind as `stated` goes first."""
    with suppress(ValueError, KeyError):
        return parse_unit(label.strip().strip("[]"), stated.kind)
    return unit_of(label)


def split_suffix(name: str) -> tuple[str, str]:
    """`T11 (°C)` as `T11` and `°C`."""
    name = name[:_MAX_NAME].strip()
    if bracket := re.fullmatch(r"(.+?)\s*(?:\(([^()]+)\)|\[([^\[\]]+)\])", name, re.S):
        return bracket[1], (bracket[2] or bracket[3]).strip()
    match = _SUFFIX.fullmatch(name)
    return (match[1], match[match.lastindex or 0].strip()) if match else (name, "")


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """As split_suffix, but only for a unit: `T11 (set point)` is another column than `T11`."""
    stem, suffix = split_suffix(name)
    bare_letter = len(suffix) == 1 and name.rstrip().endswith(" " + suffix)  # as in `Pump C`
    return (stem, suffix) if suffix and not bare_letter and unit_of(suffix) else (name, "")


def unit_label(name: str, stated: Unit) -> str:
    """The unit that a column's name gives anywhere in it, as in `Temp, °F (logger 7)`, or ''."""
    suffix = split_suffix(name)[1]
    bracketed = name.rstrip().endswith((")", "]")) or len(suffix) > 1
    own = unit_like(suffix, stated) if suffix and bracketed else None
    if own and own.kind == stated.kind:
        return suffix
    if last := split_unit(name)[1]:
        return last
    # Within a name a short word, as in `Pump C inlet` or `PA 12`, is more often part of the tag.
    name = name[:_MAX_NAME]
    parts = [part.strip() for part in re.split(r"[()\[\]{},]", name)[1:]]
    words = re.findall(r"(?i)(?:deg(?:rees?)?[ _.]?|[°º] ?)[CF](?![a-z])|[^\s_()\[\]{},;:|]+", name)
    kinds = {stated.kind, *(FLOW if stated.kind in FLOW else ())}
    found = {
        label: unit
        for label in parts + [re.sub("[ _.]", "", w) for w in words if len(w) > 2 or w[0] in "°º℃℉"]
        if (unit := unit_like(label, stated)) and unit.kind in kinds
    }
    return min(found, key=lambda label: found[label] != stated, default="")


@lru_cache(maxsize=4096)
def spellings(cell: str) -> tuple[str, str, str]:
    """The names that a cell may stand for, the nearest first."""
    stem = folded(split_unit(cell)[0])
    return squeezed(cell), squeezed(stem), squeezed(_DRESSING.sub("", stem))


class NameIndex:
    """Finds a name among a header's cells: as written, else by one of the cell's spellings."""

    def __init__(self, cells: Sequence[str]) -> None:
        self._tiers: tuple[dict[str, list[int]], ...] = ({}, {}, {}, {})
        for column, cell in enumerate(cells):
            keys = cell.strip(), *spellings(cell)
            for tier, key in zip(self._tiers, keys, strict=True):
                if key:
                    tier.setdefault(key, []).append(column)

    def find(self, name: str) -> list[int]:
        exact, *loose = self._tiers
        key = squeezed(name)
        return exact.get(name) or next((tier[key] for tier in loose if key in tier), [])

    def first_of(self, names: Iterable[str]) -> int | None:
        return next((found[0] for name in names if (found := self.find(name))), None)


def nearest(name: str, names: Iterable[str]) -> str:
    """The names most like one that is not there, for a message."""
    spelled = {folded(other): other for other in names if other.strip()}
    # A name with a long description after it is little like the bare name, letter for letter.
    wanted = folded(name)
    holding = [other for other in spelled if wanted in other]
    close = dict.fromkeys(holding + difflib.get_close_matches(wanted, spelled, n=3, cutoff=0))
    return ", ".join(named(spelled[other]) for other in list(close)[:3]) or "none"


def zone_in(label: str) -> tzinfo | None:
    if match := _ZONE.search(label[:200]):
        with suppress(ValueError):
            return parse_zone(match[0])
    return None


def unit_in(label: str) -> str | None:
    """`h` for `Time (h)`, `time_h` and `hours`, but none for `Time (h:min)`."""
    last = re.split(r"[\s(\[,/]", folded(label).rstrip(")]"))[-1]
    return _UNIT_NAMES.get(last)


def role_of(name: str) -> str | None:
    stem = re.split(r"[(\[]", folded(name))[0]
    words = re.findall(r"[^\W\d]+", re.sub(r"utc|gmt|local|\biso\b", "", stem))
    if "".join(words) in _BARE_UNITS or (words == ["t"] and unit_in(name)):
        return "elapsed"
    if len(words) > 1 and words[-1] in _UNIT_NAMES:
        words.pop()
    return None if re.search(r"\d$", stem) and not zone_in(name) else _ROLES.get("".join(words))
