"""docs/site-file.md keeps step with the code."""

import re

import pytest

from foulwatch.site import Exchanger, Signal, Site, parse_site, units
from foulwatch.site.clean import Clean
from foulwatch.site.devices import RegisterKeys
from foulwatch.site.exchanger import Limit, Side
from foulwatch.site.signal import Signals
from tests.support.common import ROOT

PAGE = (ROOT / "docs" / "site-file.md").read_text("utf-8")
NAMED = set(re.findall(r"`([^`\n]+)`", PAGE))


def test_its_example_is_a_site_file():
    assert list(parse_site(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1]).exchangers) == [
        "phe2"
    ]


@pytest.mark.parametrize("section", [Site, Exchanger, Side, Limit, Clean, Signals, Signal])
def test_it_names_every_key(section):
    assert section.model_fields.keys() - RegisterKeys.model_fields.keys() - NAMED == set()


def test_it_names_every_unit():
    assert set(units.unit_names(*units._SIZES)) - NAMED == set()
