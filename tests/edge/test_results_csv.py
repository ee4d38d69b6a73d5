import csv
import io
import json

import pytest

from foulwatch.records import Event, Result
from foulwatch.results_csv import CsvWriter, EventWriter


def written(writer, record):
    stream = io.StringIO()
    writer(stream).write(record.to_message())
    (row,) = csv.DictReader(io.StringIO(stream.getvalue()))
    return row


def test_null_is_empty_a_list_is_joined_and_numbers_are_exact():
    row = written(CsvWriter, Result(0, 7, "hx", reasons=["a", "b"], r_f=-1e-5 / 3))
    assert (row["k_f"], row["reasons"], row["seq"]) == ("", "a;b", "7")
    assert float(row["r_f"]) == -1e-5 / 3


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=A1", '=A1,"b"\nc'])
def test_a_name_is_no_formula(name):
    row = written(CsvWriter, Result(0, 1, name, alarms=[name]))
    assert row["exchanger"] == row["alarms"] == "'" + name
    row = written(EventWriter, Event(0, "hx", "alarm_raised", name, {"alarm": name}))
    assert row["message"] == "'" + name
    assert json.loads(row["details"]) == {"alarm": name}
