"""The field types from which the site file's sections are built."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from foulwatch.site.units import FLOW, Quantity, parse_number, parse_quantity, shown

# What data sheets and PLC programs call the choices. The types are those of IEC 61131-3.
_SYNONYMS = {
    "counterflow": "counter, countercurrent, counter-current flow, plate, plates, PHE, "
    "plate and frame, plate heat exchanger, gasketed plate, brazed plate, double pipe",
    "parallel": "parallel flow, cocurrent, co-current flow, concurrent, coflow",
    "shell_and_tube": "shell & tube, shell/tube, shell-tube, S&T, U-tube",
    "crossflow": "cross, crosscurrent, air cooler, air-cooled, fin fan",
    "metric": "SI",
    "us": "US customary, USCS, imperial, English",
    "float32": "REAL, float, single, f32, real32",
    "float64": "LREAL, double, f64, real64",
    "int16": "INT, short, i16, s16, sint16",
    "uint16": "UINT, WORD, ushort, unsigned short, u16",
    "int32": "DINT, i32, s32, sint32",
    "uint32": "UDINT, DWORD, u32",
    "int64": "LINT, i64, s64",
    "uint64": "ULINT, LWORD, u64",
    "holding": "holding register, holding registers, HR, 4x",
    "input": "input register, input registers, IR, 3x",
    "ABCD": "big-endian, high word first",
    "CDAB": "word swap, word-swapped, swapped words, low word first",
    "BADC": "byte swap, byte-swapped, swapped bytes",
}


class Section(BaseModel):
    """A mapping in the site file: frozen, and closed to unknown keys."""

    # Only the whole site is validated, so a validator for each section would waste 1 MB.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    other_spellings: ClassVar[dict[str, str]] = {}  # of keys, each with the key that it means

    @model_validator(mode="before")
    @classmethod
    def _spell_choices(cls, keys: object) -> object:
        """`Shell and tube` is `shell_and_tube`, for every key that takes one of a few words."""
        if not isinstance(keys, dict):
            return keys
        keys = respelled(keys, cls.other_spellings)
        return keys | {
            key: choices.get(bare_word(keys[key]), keys[key])
            for key, choices in _choices(cls).items()
            if isinstance(keys.get(key), str)
        }


def respelled(keys: dict[str, Any], spellings: dict[str, str]) -> dict[str, Any]:
    """These keys, each under its usual name."""
    keys = dict(keys)
    for other, usual in spellings.items():
        if other in keys:
            if usual in keys:
                raise KeyProblemError(f"this means the same as {usual}; remove one", other)
            keys[usual] = keys.pop(other)
    return keys


def bare_word(text: str) -> str:
    return re.sub(r"[\s_-]", "", text).lower()


@cache
def _choices(section: type[Section]) -> dict[str, dict[str, str]]:
    return {
        key: {bare_word(spelling): word for word in words for spelling in _spellings(word)}
        for key, field in section.model_fields.items()
        if (words := _words(field.annotation))
    }


def _spellings(word: str) -> list[str]:
    return [word, *_SYNONYMS.get(word, word).split(",")]


def usual_word(text: str, section: type[Section], key: str) -> str:
    """The choice that `text` means as the value of that key; `text` itself if it means none."""
    return _choices(section)[key].get(bare_word(text), text)


def _words(annotation: object) -> list[str]:
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for part in get_args(annotation) for word in _words(part)]


class KeyProblemError(ValueError):
    """Raised by a section's validator to pin a problem on a key below that section."""

    def __init__(self, message: str, *key: str) -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True, slots=True)
class QuantityReader:
    """Reads a quantity into SI. It must be above zero, or within the bounds given."""

    kind: str
    low: str | None
    high: str | None

    def __call__(self, value: object) -> float:
        si = parse_quantity(value, self.kind).si
        if self.low is None and si <= 0:
            raise ValueError(f"{value} is impossible; it must be above zero")
        if self.low is not None and si < parse_quantity(self.low, self.kind).si:
            raise ValueError(f"{value} is too small; use {self.low} or more")
        if self.high is not None and si > parse_quantity(self.high, self.kind).si:
            raise ValueError(f"{value} is too large; use {self.high} or less")
        return si


def measured(kind: str, low: str | None = None, high: str | None = None) -> BeforeValidator:
    return BeforeValidator(QuantityReader(kind, low, high))


def _flow(value: object) -> Quantity:
    flow = parse_quantity(value, *FLOW)
    if not 1e-12 < flow.si < 1e9:
        raise ValueError(f"{value} is impossible; give the flow from the data sheet, above zero")
    return flow


def topic_name(tag: str) -> str:
    """A plant's tag as one level of an MQTT topic: `E-101A/B` gives `E-101A-B`."""
    return re.sub(r"[\s-]*[/+#][\s/+#-]*", "-", tag[:200]).lstrip("$ -").rstrip(" -")[:64].strip()


def _name(text: str) -> str:
    if not re.fullmatch(r"[^/+#\s$][^/+#]{0,63}", text) or not text.isprintable():
        example = f", such as {topic_name(text)}" * bool(text.isprintable() and topic_name(text))
        raise ValueError(
            f"{shown(text)} cannot be part of an MQTT topic; use 1 to 64 printable characters, "
            f"without '/', '+' or '#', and no leading '$'{example}"
        )
    return text


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("this is no path; remove the control character")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError(f"{path.parts[0]} is no user's home here; give the full path") from None


def _share(value: object) -> float:
    text = str(value)
    return parse_number(text[:-1]) / 100 if text.endswith("%") else parse_number(text)


OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Number = Annotated[float, BeforeValidator(lambda value: parse_number(str(value)))]
Share = Annotated[float, BeforeValidator(_share)]  # 0.7 or 70 %
Duration = Annotated[float, measured("duration")]
Temperature = Annotated[float, measured("temperature", "1 K", "2500 degC")]
Flow = Annotated[Quantity, PlainValidator(_flow)]
Name = Annotated[str, AfterValidator(_name)]
SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
