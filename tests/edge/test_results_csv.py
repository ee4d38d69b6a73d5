import csv
import io
import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foulwatch.records import RESULT_DATES, RESULT_FIELDS, Event, Result
from foulwatch.results_csv import CsvWriter, EventWriter, ResultWriter, as_text


def written(writer, record):
    stream = io.StringIO()
    writer(stream).write(record.to_message())
    (row,) = csv.DictReader(io.StringIO(stream.getvalue(), newline=""))
    return row


def test_null_is_empty_a_list_is_joined_and_numbers_are_exact():
    row = written(CsvWriter, Result(0, 7, "hx", reasons=["a", "b"], r_f=-1e-5 / 3))
    assert (row["k_f"], row["reasons"], row["seq"]) == ("", "a;b", "7")
    assert float(row["r_f"]) == -1e-5 / 3


@given(
    st.text(st.sampled_from('ab ,;"\r\n\\=é')),
    st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-(10**12), 10**13),
)
def test_any_row_reads_back_as_it_was_written(name, number, millis):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=millis)
    row = written(CsvWriter, Result(moment.timestamp(), 1, name, k_f=number, duty=2.5))
    assert (row["exchanger"], float(row["k_f"]), row["duty"]) == (as_text(name), number, "2.5")
    assert datetime.fromisoformat(row["time"]) == moment


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=A1", '=A1,"b"\nc'])
def test_a_name_is_no_formula(name):
    row = written(CsvWriter, Result(0, 1, name, alarms=[name]))
    assert row["exchanger"] == row["alarms"] == "'" + name
    row = written(EventWriter, Event(0, "hx", "alarm_raised", name, {"alarm": name}))
    assert row["message"] == "'" + name
    assert json.loads(row["details"]) == {"alarm": name}


def test_a_result_gives_the_same_row_as_its_message():
    empty = Result(0.25, 1, "=null,1")
    numbers = [name for name in RESULT_FIELDS if getattr(empty, name) is None]
    words = {"k_f_source": "ffnn", "baseline": "given", "models": "null"}
    full = Result(60, 2, "hx", **{name: 10.0 ** (n - 12) / 3 for n, name in enumerate(numbers)})
    dates = dict.fromkeys(RESULT_DATES, 86400.6)
    full = replace(full, **words, **dates, duty=np.float64(2.5), reasons=["a"])
    direct, by_message = io.StringIO(), io.StringIO()
    one, other = ResultWriter(direct), CsvWriter(by_message)
    for result in (empty, full, full, full, empty):
        one.write_result(result)
        other.write(result.to_message())
        result.alarms.append("clean_due")
    assert direct.getvalue() == by_message.getvalue()
