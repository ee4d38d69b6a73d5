"""Row order, several files, the long form, quality flags and several exchangers."""

import random
import tracemalloc
from datetime import timedelta

import pytest
import yaml

from foulwatch.sources.logs import merge
from tests.support.logs import HEADER, START, TIMES, expected, long_rows, rows, site_text

LONG = ["Tag", "Timestamp", "Value"]


def shuffled(table):
    return random.Random(1).sample(table, len(table))


def columns(*kept, table=None):
    return [[row[at] for at in (0, *kept)] for row in [HEADER, *(table or rows())]]


@pytest.mark.parametrize("files", [
    [[HEADER, *rows()[::-1]]],
    [[HEADER, *shuffled(rows() * 2)]],
    [[HEADER, *rows()[3:]], [HEADER, *rows()[:3]]],
    [[HEADER, *rows()[:4]], [HEADER], [row[::-1] for row in [HEADER, *rows()[2:]]]],
    [columns(1, 2, 3), columns(4, 5, 6, 7)],
    [columns(n) for n in range(1, 8)],
    [[LONG, *long_rows()]],
    [[LONG, *shuffled([*long_rows(), ["Other", rows()[0][0], "on"]])]],
    [[LONG, *long_rows(rows()[:3])], [HEADER, *rows()[3:]]],
])  # fmt: skip
def test_each_arrangement_gives_the_clean_result(read, files):
    assert read(*files) == expected()


def test_a_file_that_lacks_a_column_leaves_it_missing(read):
    samples = read(columns(1, 2, 3, 4, 5, 7, table=rows()[:3]), [HEADER, *rows()[3:]])
    assert ["cold_out" in values for _, values in samples] == [False] * 3 + [True] * 3
    assert "3 of 6 samples lack a signal" in read.remarks


def test_a_file_of_something_else_is_refused(read):
    assert "log1.csv: there is no column" in read.refusal([HEADER, *rows()], [["a", "b"], [1, 2]])


def test_overlapping_rows_that_disagree(read):
    other = [HEADER, [*rows()[2][:2], 99, *rows()[2][3:]]]
    refusal = read.refusal([HEADER, *rows()], other)
    assert "2025-03-14T12:30:00Z disagree on hot_in" in refusal
    assert "overlap: last" in refusal
    assert read([HEADER, *rows()], other, overlap="first") == expected()
    assert read(other, [HEADER, *rows()], overlap="last") == expected()
    assert "1 row in conflict with another" in read.remarks


def test_a_good_reading_fills_an_overlapping_bad_one(read):
    assert read([HEADER, [*rows()[0][:2], "Bad", *rows()[0][3:]], *rows()]) == expected()


def test_a_sort_too_large_for_memory(read, monkeypatch):
    monkeypatch.setattr(merge, "_RUN", 250)
    table = [[1_700_000_000 + n, n, *rows()[0][2:]] for n in range(1000)]
    flows = [values["hot_flow"] * 3600 for _, values in read([HEADER, *shuffled(table)])]
    assert flows == pytest.approx(range(1000))


def test_a_sorted_file_is_streamed(read):
    def peak(count):
        log = read.open([HEADER, *([1_700_000_000 + n, *rows()[0][1:]] for n in range(count))])
        tracemalloc.start()
        try:
            assert sum(1 for _ in log) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(5000) < peak(500) + 100_000


def at(minutes=0, seconds=0):
    return (START + timedelta(minutes=minutes, seconds=seconds)).isoformat()


def test_tags_a_few_seconds_apart_make_one_sample(read):
    table = [[t, at(30 * (n // 7), n % 7 * 3), v] for n, (t, _, v) in enumerate(long_rows())]
    assert read([LONG, *table]) == expected([time + timedelta(seconds=18) for time in TIMES])


def test_a_slower_tag_stands_until_its_next_reading_is_due(read):
    first = long_rows()[:7]
    fast = [[tag, at(minute), value] for minute in range(20) for tag, _, value in first[1:]]
    slow = [["G1", at(minute), 60 + minute] for minute in (0, 5, 10)]
    flows = [values.get("hot_flow", 0) * 3600 for _, values in read([LONG, *fast, *slow])]
    assert flows[5:] == pytest.approx([65] * 5 + [70] * 5 + [0] * 5)


def test_readings_logged_on_change_need_a_hold_which_a_bad_one_ends(read):
    table = [[tag, at(20 * n), value] for n, (tag, _, value) in enumerate(long_rows()[:7])]
    table += [["T11", at(200), "I/O Timeout"], ["G1", at(220), 1], ["G1", at(2000), 1]]
    assert "hold: 1 h" in read.refusal([LONG, *table])
    samples = [values for _, values in read([LONG, *table], hold="1 d")]
    assert samples[6] == expected()[0][1]
    assert [len(values) for values in samples[7:]] == [6, 6, 1]


def test_long_form_checks_its_tags_and_units(read):
    without = [row for row in long_rows() if row[0] != "T22"]
    assert "no tag 'T22' (nearest: 'T2" in read.refusal([LONG, *without])
    table = [[*row, "degF" if row[0] == "T11" else ""] for row in long_rows()]
    assert "hot_in.unit" in read.refusal([[*LONG, "Unit"], *table])


@pytest.mark.parametrize(("good", "bad", "keys"), [
    ("Good", "Bad", {}), ("192", "24", {}), ("", "Questionable", {}),
    ("Good (non-specific)", "x", {}), ("0", "1", {"good_quality": "0"}),
])  # fmt: skip
def test_a_historians_quality_flag(read, good, bad, keys):
    flags = [good, bad, good, good, good, good]
    wide = [[*row, flag] for row, flag in zip(rows(), flags, strict=True)]
    long = [[*row, bad if n == 8 else good] for n, row in enumerate(long_rows())]
    paired = [[*row[:3], row[8], row[3], good, *row[4:8]] for row in wide]
    for table in (
        [[*HEADER, "T11 Quality"], *wide],
        [[*LONG, "Quality"], *long],
        [[*HEADER[:3], "Status", "T12", "Status", *HEADER[4:]], *paired],
    ):
        samples = [sample for _, sample in read.open(table, **keys)]
        assert [sample.faults for sample in samples] == [{}, {"hot_in": "quality"}, {}, {}, {}, {}]
        assert [len(sample.values) for sample in samples] == [7, 6, 7, 7, 7, 7]
    assert read([[*HEADER, "Quality"], *wide], **keys)[1][1] == {}


def test_quality_codes_that_historians_disagree_on(read):
    table = [[*LONG, "Quality"], *([*row, 0] for row in long_rows())]
    assert "good_quality: '0'" in read.refusal(table)
    assert read(table, good_quality="any") == expected()


def two_exchangers(second):
    document = yaml.safe_load(site_text())
    document["exchangers"][second] = yaml.safe_load(site_text())["exchangers"]["phe2"]
    return yaml.safe_dump(document, sort_keys=False)


def test_history_gives_each_row_to_its_exchanger(read):
    header = ["exchanger", "quality", "reasons", *HEADER]
    table = [[name, "bad", "stopped", *row] for row in rows() for name in ("phe2", "'=b", "gone")]
    table[1][4:] = [""] * 7
    samples = list(read.open([header, *table], text=two_exchangers("=b")))
    assert [(s.time, s.values) for name, s in samples if name == "phe2"] == expected()
    others = [(s.time, s.values) for name, s in samples if name == "=b"]
    assert others == [(START.timestamp(), {}), *expected()[1:]]
    assert "its rows are for 'gone'" in read.refusal([header, table[2]])


def test_exchangers_that_share_all_columns_are_remarked_on(read):
    assert len(read([HEADER, *rows()], text=two_exchangers("phe3"))) == 12
    assert "phe3 is read from the same columns as phe2" in read.remarks
