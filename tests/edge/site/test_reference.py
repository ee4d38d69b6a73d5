"""docs/site-file.md keeps step with the code."""

import re
from textwrap import indent

from foulwatch.records import ALL_SIGNALS
from foulwatch.site import parse_site, units
from foulwatch.site.signal import Signals
from tests.support.common import ROOT

PAGE = (ROOT / "docs" / "site-file.md").read_text("utf-8")
NAMED = set(re.findall(r"`([^`\n]+)`", PAGE))


def test_its_example_is_a_site_file():
    assert list(parse_site(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1]).exchangers) == [
        "phe2"
    ]


def test_its_other_examples_are_exchangers():
    _, *others = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    assert others
    for text in others:
        assert parse_site("version: 1\nsite: s\nexchangers:\n" + indent(text, "  ")).exchangers


def test_records_name_every_signal():
    assert set(ALL_SIGNALS) == Signals.model_fields.keys()


def test_it_names_every_unit():
    assert set(units.unit_names(*units._SIZES)) - NAMED == set()
