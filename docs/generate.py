"""Writes what is generated from the code: run `make reference`.

- The site file's JSON Schema, and site-keys.md. Keys, types and choices come from the site model.
  Each key's words come from its row in the manual, in a table under `<!-- keys: CLASS ... -->`.
- The tables of fields in mqtt.md, from records.py and mqtt.schema.json. The tests hold the
  published messages to that schema.

The schema must never refuse what the loader takes, and the loader takes many spellings of a value.
So it judges keys, and a quantity that lacks its unit. Of choices it only offers the usual words.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from foulwatch.records import RESULT_FIELDS, RESULT_UNITS
from foulwatch.site import SCHEMA_FILE, Site, spellings
from foulwatch.site.exchanger import Side
from foulwatch.site.fields import QuantityReader, Section
from foulwatch.site.fluid import FLUID_KEYS, NAMED_FLUIDS, FluidSpec
from foulwatch.site.signal import DutySignal, FlowSignal, Signals
from foulwatch.site.units import Quantity

DOCS = Path(__file__).resolve().parent
Schema = dict[str, Any]

_TABLE = re.compile(r"^#+ (?P<heading>.+)$|^<!-- keys: (?P<of>.+) -->\n(?P<rows>(?:\|.*\n)+)", re.M)
_FIELDS = re.compile(r"(?P<mark><!-- fields: (?P<of>\w+), by `make reference` -->\n)(?:\|.*\n)*")
_SCALAR = ["string", "number", "boolean", "null"]
# YAML reads `{k: 92,5 m2}` as `k: 92` and a key `5 m2`. The loader joins the two again.
_AFTER_DECIMAL_COMMA = "^[0-9]"
# The keys that spellings.py moves or renames, each with the key that it means.
_OF_A_TOTAL = {"rolls_over_at": "the same key of a totaliser"}
_MOVED: dict[type[Section], dict[str, str]] = {
    Side: {**spellings.SIDE_KEYS, "bypass": "the exchanger's bypass"},
    Signals: {
        **spellings.SIGNAL_NAMES,
        **{other: f"hot_{usual} or cold_{usual}" for other, usual in spellings.SIDELESS.items()},
    },
    FlowSignal: dict.fromkeys(spellings.STATED_FLOW, "the side's constant_flow") | _OF_A_TOTAL,
    DutySignal: _OF_A_TOTAL | {"volume_at": "the same key of a totaliser"},
}


class UndescribedError(Exception):
    """The manual and the code name different things."""


class Row(NamedTuple):
    default: str
    meaning: str
    link: str  # to the section of the manual that holds it

    @property
    def plain(self) -> str:
        text = re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", self.meaning).rstrip(".") + "."
        if self.default and self.default != "required":
            text += f" Default: {self.default}."
        return (text[0].upper() + text[1:]).replace("`", "")


def _table_row(cells: list[str]) -> str:
    return "|" + "".join(f" {cell} |" if cell else " |" for cell in cells) + "\n"


def _manual_rows() -> dict[tuple[str, str], Row]:
    """By the classes that a table is marked with, and the key."""
    rows = {}
    for page in sorted(DOCS.glob("*.md")):
        anchor = ""
        for found in _TABLE.finditer(page.read_text("utf-8")):
            if found["heading"]:
                anchor = re.sub(r"[^\w -]", "", found["heading"].lower()).replace(" ", "-")
                continue
            head, _, *lines = (
                [cell.strip() for cell in line.split("|")[1:-1]]
                for line in found["rows"].splitlines()
            )
            for cells in lines:
                keys = re.findall(r"`(.+?)`", cells[0])
                default = dict(zip(head, cells, strict=True)).get("Default", "")
                each = default.split(", ")
                defaults = each if len(each) == len(keys) else [default] * len(keys)
                meaning = cells[-1].replace("](#", f"]({page.name}#")
                for key, own in zip(keys, defaults, strict=True):
                    rows[found["of"], key] = Row(own, meaning, f"{page.name}#{anchor}")
    return rows


def _parts(annotation: object) -> Iterator[object]:
    """A type's alternatives and its validators, but not the types of its items."""
    yield annotation
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _parts(arguments[0])
        yield from arguments[1:]
    elif origin not in (dict, tuple, frozenset, Literal):
        for argument in arguments:
            yield from _parts(argument)


def _is_section(part: object) -> bool:
    return isinstance(part, type) and issubclass(part, Section)


def _quantity(parts: list[Any]) -> str | None:
    readers = (getattr(part, "func", None) for part in parts)
    return next((reader.kind for reader in readers if isinstance(reader, QuantityReader)), None)


class SiteKeys:
    """Walks the site model once, for both the schema and the page."""

    def __init__(self) -> None:
        self._rows = _manual_rows()
        self._unused = set(self._rows)
        self._missing: list[str] = []
        self._walking: list[type[Section]] = []
        self._definitions: dict[str, Schema] = {}
        self._tables: dict[str, dict[str, str]] = {}
        self._root = self._section(Site, "")
        problems = [f"{key} has no row in a table of docs/" for key in self._missing]
        problems += [
            f"{self._rows[k].link} describes {k[1]}, which {k[0]} lacks" for k in self._unused
        ]
        if problems:
            hint = "A table counts if `<!-- keys: CLASS -->` is on the line above it."
            raise UndescribedError("\n".join([*sorted(problems), hint]))

    def schema(self) -> str:
        head = {
            "$schema": "http://json-schema.org/draft-07/schema#",
            "$comment": "Written by `make reference`; do not edit.",
            "title": "foulwatch site file",
            "type": "object",
        }
        whole = head | self._root | {"definitions": self._definitions}
        return json.dumps(whole, indent=1, ensure_ascii=False) + "\n"

    def page(self) -> str:
        text = (
            "# Every key of the site file\n\n<!-- `make reference` writes this page. -->\n\n"
            "Each key links to the page that explains it. Begin with\n"
            "[the site file](site-file.md), which also lists the [units](site-file.md#units)\n"
            "of each quantity. `NAME` is a name of your own, `SIDE` is `hot` or `cold`, and\n"
            "`SIGNAL` is any key of `signals`.\n"
        )
        for path, lines in self._tables.items():
            text += f"\n## {f'`{path}`' if path else 'Top level'}\n\n"
            text += "| Key | Takes | Default | Meaning |\n| --- | --- | --- | --- |\n"
            text += "".join(lines.values())
        return text

    def _row(self, section: type[Section], key: str, path: str) -> Row:
        """The row for the nearest class. A table may also hold keys from below, as `tls.ca`."""
        above = self._walking[-2].__mro__ if len(self._walking) > 1 else ()
        dotted = ".".join(path.split(".")[-2:])
        wanted = [(cls, key) for cls in section.__mro__] + [(cls, dotted) for cls in above]
        for cls, name in wanted:
            for (classes, own), row in self._rows.items():
                if own == name and cls.__name__ in classes.split() and row.meaning:
                    self._unused.discard((classes, own))
                    return row
        self._missing.append(f"{section.__name__}.{key}")
        return Row("", "?", "")

    def _section(self, section: type[Section], path: str) -> Schema:
        # All signals share one table, as they share nearly all their keys.
        path = re.sub(r"\.signals\.\w+$", ".signals.SIGNAL", path)
        table = self._tables.setdefault(re.sub(r"NAME\.(hot|cold)\b", "NAME.SIDE", path), {})
        fields = {field.alias or key: field for key, field in section.model_fields.items()}
        if section is FluidSpec:  # whose fields hold what is worked out from the keys
            fields = dict.fromkeys(FLUID_KEYS, FieldInfo(default=None))
        properties, quantities = {}, {}
        self._walking.append(section)
        for key, field in fields.items():
            below = f"{path}.{key}".lstrip(".")
            row = self._row(section, key, below)
            parts = [*_parts(field.annotation), *field.metadata]
            value, takes = self._value(parts, below)
            properties[key] = {"description": row.plain} | value
            if _quantity(parts):
                quantities[key] = {"type": ["string", "null"]}
            default = row.default or "required" * field.is_required()
            cells = [f"[`{key}`]({row.link})", takes, default, row.meaning]
            table.setdefault(key, _table_row(cells))
        self._walking.pop()
        others = section.other_spellings | _MOVED.get(section, {})
        for other, usual in others.items():
            properties[other] = {"description": f"The same as {usual}.", "doNotSuggest": True}
        schema: Schema = {"properties": properties}
        if section is FluidSpec:  # its names have too many spellings to be listed
            return schema | {"examples": list(NAMED_FLUIDS)}
        required = [key for key, field in fields.items() if field.is_required()]
        if required := [key for key in required if key not in others.values()]:
            stated = [{"required": [key]} for key in spellings.STATED_FLOW if section is FlowSignal]
            needs = {"required": required}
            schema |= {"anyOf": [needs, *stated]} if stated else needs
        if quantities:
            schema["if"] = {"propertyNames": {"not": {"pattern": _AFTER_DECIMAL_COMMA}}}
            schema["then"] = {"properties": quantities}
        closed = {"patternProperties": {_AFTER_DECIMAL_COMMA: {}}, "additionalProperties": False}
        return schema | closed

    def _value(self, parts: list[Any], path: str) -> tuple[Schema, str]:
        """The schema of one key's value, and what it takes in the page's words."""
        for part in parts:
            origin, arguments = get_origin(part), get_args(part)
            if origin is dict:
                each, _ = self._value(list(_parts(arguments[1])), f"{path}.NAME")
                return {"additionalProperties": each}, "entries by name"
            if origin in (tuple, frozenset):  # which a single value may often stand for
                item = list(_parts(arguments[0]))
                if any(map(_is_section, item)):
                    each, _ = self._value(item, path)
                    return {"items": each} | each, "a list"
                return {}, "several values"
            if _is_section(part):
                # It has no `type`, as one word may stand for a section: `tls: true`.
                self._definitions[part.__name__] = self._section(part, path)
                # Draft 7 ignores what stands beside a $ref, such as the description.
                return {"allOf": [{"$ref": f"#/definitions/{part.__name__}"}]}, "keys"
        words = [w for part in parts if get_origin(part) is Literal for w in get_args(part)]
        if words:
            either = {"anyOf": [{"enum": words}, {"type": _SCALAR}]}
            return either, ", ".join(f"`{word}`" for word in words)
        if quantity := _quantity(parts):
            return {}, quantity
        if bool in parts:
            return {"type": _SCALAR}, "`true`, `false`"
        kinds = {Quantity: "a quantity", Path: "a path", int: "a whole number", str: "text"}
        return {}, next((name for kind, name in kinds.items() if kind in parts), "")


def field_table(message: str) -> str:
    """Neighbouring fields with one description share a row. Only a result's units are listed."""
    schema = json.loads((DOCS / "mqtt.schema.json").read_text("utf-8"))
    described, is_result = schema["$defs"][message]["properties"], message == "result"
    rows: list[tuple[list[str], list[str]]] = []
    for name in (*RESULT_FIELDS, "readings") if is_result else described:
        if "description" not in described.get(name, {}):
            raise UndescribedError(f"the {message}'s {name} has no description in mqtt.schema.json")
        meaning = described[name]["description"].replace("](mqtt.md#", "](#")
        cells = [RESULT_UNITS.get(name, ""), meaning] if is_result else [meaning]
        if not rows or rows[-1][1] != cells:
            rows.append(([], cells))
        rows[-1][0].append(f"`{name}`")
    head = ["Field", "Unit", "Meaning"] if is_result else ["Field", "Meaning"]
    lines = [head, ["---"] * len(head), *([", ".join(names), *cells] for names, cells in rows)]
    return "".join(map(_table_row, lines))


def generated() -> dict[Path, str]:
    """What each file should hold."""
    keys, mqtt = SiteKeys(), DOCS / "mqtt.md"
    return {
        SCHEMA_FILE: keys.schema(),
        DOCS / "site-keys.md": keys.page(),
        mqtt: _FIELDS.sub(lambda at: at["mark"] + field_table(at["of"]), mqtt.read_text("utf-8")),
    }


def main() -> None:
    try:
        for path, text in generated().items():
            path.write_text(text, "utf-8")
    except UndescribedError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
