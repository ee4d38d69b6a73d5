"""The documentation, the JSON Schema and the code name the same things."""

import re

import pytest
from jsonschema import Draft202012Validator, ValidationError

from foulwatch.records import RESULT_FIELDS, RESULT_UNITS, Result
from tests.support.common import ROOT
from tests.support.schema import SCHEMA, validate


def table(page, heading):
    """Each name in the first column of a section's table, with the cell beside it."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    section = re.search(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", text, re.DOTALL | re.MULTILINE)[1]
    rows = [line.split("|") for line in section.splitlines() if line.startswith("| `")]
    return {name: row[2].strip() for row in rows for name in re.findall(r"`(.+?)`", row[1])}


def test_the_schema_is_a_valid_one():
    Draft202012Validator.check_schema(SCHEMA)


def test_result_fields_and_units():
    documented = table("mqtt.md", "Result")
    assert set(documented) == {*RESULT_FIELDS, "readings"}
    assert {name: unit for name, unit in documented.items() if unit} == RESULT_UNITS
    assert set(SCHEMA["$defs"]["result"]["required"]) == {*RESULT_FIELDS, "readings"}


@pytest.mark.parametrize("kind", ["result", "event", "meta", "advice", "health"])
def test_the_tables_match_the_schema(kind):
    assert set(table("mqtt.md", kind.title())) == set(SCHEMA["$defs"][kind]["properties"])


@pytest.mark.parametrize(
    "damage", [{"k_f": 2000.0}, {"reasons": []}, {"seq": 0}, {"time": "today"}, {"duty": "1"}]
)
def test_the_schema_refuses_a_wrong_result(damage):
    stopped = Result(0, 1, "phe", "bad", ["stopped"]).to_message()
    validate("result", stopped)
    with pytest.raises(ValidationError):
        validate("result", stopped | damage)
