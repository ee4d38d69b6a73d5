"""No code lacks words: neither one that the manual lists, nor one that the source can emit."""

import re
from typing import get_args, get_type_hints

import pytest

from foulwatch.present import words
from foulwatch.records import ALL_SIGNALS, EventKind, ForecastKind, Result
from foulwatch.site.exchanger import Limit
from tests.support.common import ROOT

MANUAL = "\n".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
SOURCE = "\n".join(
    path.read_text("utf-8")
    for package in ("monitor", "thermal", "sources", "daemon")
    for path in (ROOT / "edge" / "foulwatch" / package).rglob("*.py")
)


def listed_under(heading):
    """The codes in the first column of the manual's tables that have this heading."""
    tables = re.findall(rf"^\| {heading} \|.*\n\| -.*\n((?:\|.*\n)+)", MANUAL, re.MULTILINE)
    cells = " ".join(row.split("|")[1] for table in tables for row in table.splitlines())
    return set(re.findall(r"`([a-z_]+)[`:]", cells))


@pytest.mark.parametrize(
    ("heading", "table"),
    [
        ("Reason", words.REASONS),
        ("Fault \\| Cause", words.REASONS),
        ("`forecast_doubt`", words.DOUBTS),
        ("Alarm", words.ALARMS),
        ("`assumed`", words.ASSUMPTIONS),
    ],
)
def test_every_code_in_the_manual_has_words(heading, table):
    codes = listed_under(heading)
    assert len(codes) > 3
    assert codes - table.keys() == set()


@pytest.mark.parametrize(
    ("emitted", "table"),
    [
        (r'(?:reasons(?:\.append\(| \+= \[)|Refusal\(\[|faults\[\S+\] = )f?"(\w+)', words.REASONS),
        (r'forecast_doubt\.append\("(\w+)', words.DOUBTS),
        (r'(?:wanted\[|set_alarm\()f?"(\w+)', words.ALARMS),
    ],
)
def test_every_code_in_the_source_has_words(emitted, table):
    codes = set(re.findall(emitted, SOURCE))
    assert len(codes) > 3
    assert codes - table.keys() == set()


def test_every_typed_code_has_words():
    def choices(field):
        return get_args(get_args(get_type_hints(Result)[field])[0])

    assert words.SIGNALS.keys() == set(ALL_SIGNALS)
    assert words.EVENTS.keys() == set(get_args(EventKind))
    assert words.LIMITS.keys() == Limit.model_fields.keys()
    assert words.BASELINES.keys() == set(choices("baseline"))
    assert words.METHODS.keys() == {*get_args(ForecastKind), *choices("k_f_source")}
    assert words.DIAGNOSES.keys() - words.DOUBTS.keys() == {"fouling"}


def test_the_words_hold_no_code_or_symbol():
    tables = [table for name, table in vars(words).items() if name.isupper() and name[0] != "_"]
    assert [p for t in tables for p in t.values() if re.search(r"_|\bK\b|ffnn|lstm", p)] == []


def test_a_cause_replaces_missing_and_an_unknown_code_is_still_told():
    said = words.reasons(["missing:hot_in", "missing:hot_flow", "timeout:hot_in", "new_word:x"])
    assert said == (
        "the hot flow is not read; the device for the hot inlet temperature does not answer; "
        "new word (x)"
    )


def test_a_dead_device_is_told_once():
    said = words.reasons(["missing:hot_flow", "timeout:hot_flow", "timeout:cold_flow"])
    assert said == "the device for the hot flow and the cold flow does not answer"
