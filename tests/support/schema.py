"""The JSON Schema that the documentation ships."""

import json

from jsonschema import Draft202012Validator

from tests.support.common import ROOT

SCHEMA = json.loads((ROOT / "docs" / "mqtt.schema.json").read_text(encoding="utf-8"))
KINDS = {
    "state": "result",
    "history": "result",
    "event": "event",
    "meta": "meta",
    "advice": "advice",
    "health": "health",
}
_VALIDATORS = {
    kind: Draft202012Validator({"$defs": SCHEMA["$defs"], "$ref": f"#/$defs/{kind}"})
    for kind in KINDS.values()
}


def validate(kind, message):
    """Subscribers must allow fields that the schema lacks, but this release may send none."""
    _VALIDATORS[kind].validate(message)
    assert message.keys() <= SCHEMA["$defs"][kind]["properties"].keys()
