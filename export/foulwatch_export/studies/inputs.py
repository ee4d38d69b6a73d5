"""A user's table and options, with refusals that make sense where there is no site file."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from pydantic import ValidationError

from foulwatch.errors import InputError
from foulwatch.site.log import LogSettings
from foulwatch.site.units import parse_quantity
from foulwatch.sources.logs import Table, read_table


def read_columns(
    path: Path, names: Sequence[str], options: Iterable[str], *, timed: bool = False
) -> Table:
    """`options` are keys of a site file's `log` section, as KEY=VALUE."""
    settings = {"elapsed_unit": "s", **pairs("--log", options, "decimal=comma")}
    try:
        return read_table(path, names, timed=timed, settings=LogSettings.model_validate(settings))
    except ValidationError as error:
        first = error.errors()[0]
        unknown = f"there is no such key; use one of {', '.join(LogSettings.model_fields)}"
        problem = unknown if first["type"] == "extra_forbidden" else first["msg"]
        raise InputError(f"--log {first['loc'][0]}: {problem}") from None
    except InputError as error:
        message = re.sub(r"`log: \{(\w+): (.*?)\}`", r"`--log \1=\2`", str(error))
        raise InputError(message.replace(" to the site file", "")) from None


def celsius(table: Table, name: str, path: Path) -> list[float]:
    """A column of temperatures, which are in °C unless its header says otherwise."""
    unit, values = table.units.get(name), table.columns[name]
    if unit and unit.kind != "temperature":
        raise InputError(f"{path}: the column {name!r} is in {unit.name}, which is no temperature")
    return [unit.to_si(value) - 273.15 for value in values] if unit else values


def pairs(flag: str, options: Iterable[str], example: str) -> dict[str, str]:
    """Each option is NAME=VALUE, or several with commas between."""
    found: dict[str, str] = {}
    for option in options:
        # A comma that no NAME= follows is a decimal comma.
        for pair in re.split(r",(?=[^,=]*=)", option) if option.count("=") > 1 else [option]:
            name, _, value = (part.strip() for part in pair.rpartition("="))
            if not name or not value:
                raise InputError(f"{flag}: write {pair!r} like {example}")
            if found.setdefault(name, value) != value:
                raise InputError(f"{flag}: {name} is given twice; keep one")
    return found


def quantity(flag: str, text: str, kind: str, low: float, high: float) -> float:
    """SI, from `low` to `high`."""
    try:
        value = parse_quantity(text, kind)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if not low <= value.si <= high:
        ends = " to ".join(f"{value.unit.from_si(end):g}" for end in (low, high))
        raise InputError(f"{flag}: {text} is out of range; give {ends} {value.unit.name}")
    return value.si
