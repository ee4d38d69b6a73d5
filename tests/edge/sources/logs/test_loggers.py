"""What data loggers and spreadsheets do to a log, each kind in several forms."""

import io
from datetime import UTC, datetime, timedelta

import pytest
from odf import opendocument, table

from foulwatch.errors import InputError
from foulwatch.sources.logs import read_log
from tests.support.logs import (
    HEADER,
    READINGS,
    START,
    TIMES,
    as_csv,
    as_xlsx,
    expected,
    long_rows,
    rows,
    site,
    site_text,
)

NAIVE = rows(lambda time: f"{time:%Y-%m-%d %H:%M:%S}")
ELAPSED = rows(lambda time: str((time - START).seconds))


def spaced(table, gap=" "):
    return "".join(gap.join(row) + "\n" for row in table)


def aligned(table):
    return "".join("".join(f"{cell:>22}" for cell in row) + "\n" for row in table)


@pytest.mark.parametrize("text", [
    spaced([HEADER, *rows()]),
    spaced([HEADER, *NAIVE]),
    spaced([["Date", *HEADER], *NAIVE]),
    spaced([HEADER, *rows(lambda time: f"{time:%m/%d/%Y %I:%M %p}")]),
    spaced([["Date", *HEADER], *rows(lambda time: f"{time:%m/%d/%Y %I:%M %p}")]),
    spaced([["Heater 2, G1 and T11"], ["time", "G1 (m3/h)", "T11 [°C]", *HEADER[3:]], *rows()]),
    spaced([HEADER, *rows(number=lambda value: str(value).replace(".", ","))]),
    spaced([HEADER]) + spaced(NAIVE, " \t"),
    aligned([["Date and time", *HEADER[1:]], ["-" * 9] * 8, *NAIVE]),
])  # fmt: skip
def test_spaces_between_cells(read, text):
    assert read(text) == expected()


def test_a_gap_among_spaces_never_shifts_the_readings(read):
    table = [HEADER, *([*row] for row in NAIVE)]
    table[3][2] = ""
    assert read(spaced(table)) == expected()[:2] + expected()[3:]
    assert "1 row with fewer cells than the header" in read.remarks
    third = read(spaced(table[:1]) + spaced(table[1:], "\t"))[2][1]
    assert ("hot_in" in third, third["hot_out"]) == (False, 103.25 + 273.15)


def days(count, first=datetime(2025, 3, 5, 6), hours=24):  # noqa: DTZ001
    return [first + timedelta(hours=hours * n) for n in range(count)]


def swapped(times, text="%m/%d/%Y %H:%M", converted=lambda time: time):
    def cell(t):
        return converted(t.replace(month=t.day, day=t.month)) if t.day <= 12 else t.strftime(text)

    return [HEADER, *([cell(time), *READINGS[0]] for time in times)]


def times_of(samples):
    return [datetime.fromtimestamp(time, UTC).replace(tzinfo=None) for time, _ in samples]


@pytest.mark.parametrize("times", [days(50), days(50)[::-1], days(400), days(40, hours=6)])
@pytest.mark.parametrize("write", [
    lambda times: as_xlsx(Log=swapped(times, "%d/%m/%Y %H:%M")),
    lambda times: swapped(times, converted=str),
    lambda times: swapped(times, converted=lambda time: f"{time:%d.%m.%Y %H:%M}"),
    lambda times: swapped(times, converted=lambda time: f"{time:%d-%b-%y %H:%M}"),
])  # fmt: skip
def test_dates_that_a_spreadsheet_swapped(read, write, times):
    assert times_of(read(write(times))) == sorted(times)
    assert "swapped back" in read.remarks


def test_two_forms_of_date_that_were_not_swapped(read):
    table = [[f"{t:%m/%d/%Y %H:%M}" if t.day > 12 else t, *READINGS[0]] for t in days(50)]
    assert times_of(read([HEADER, *table])) == days(50)
    assert "swapped" not in read.remarks


def test_a_swap_that_the_order_cannot_show_needs_the_key(read):
    header, *table = swapped(days(50), converted=str)
    resorted = [header, *sorted(table, reverse=True)]
    only_early = as_xlsx(Log=swapped(days(20, hours=6)))
    for log, times in (resorted, days(50)), (only_early, days(20, hours=6)):
        assert "swapped_dates: true" in read.refusal(log)
        assert times_of(read(log, swapped_dates=True)) == times
        assert times_of(read(log, swapped_dates=False))[-1].month > 4


def test_a_row_a_month_is_read_as_written_with_a_note(read):
    assert [time.month for time in times_of(read(swapped(days(4), converted=str)))] == [5, 6, 7, 8]
    assert "may have swapped" in read.remarks


def test_ods(read):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Log")
    lines = [[{"valuetype": "string", "stringvalue": name} for name in HEADER]]
    for stamp, *values in rows(lambda time: f"{time:%Y-%m-%dT%H:%M:%S}"):
        numbers = [{"valuetype": "float", "value": value} for value in values]
        lines.append([{"valuetype": "date", "datevalue": stamp}, *numbers])
    for line in lines:
        sheet.addElement(row := table.TableRow())
        for cell in line:
            row.addElement(table.TableCell(**cell))
    book.spreadsheet.addElement(sheet)
    book.write(data := io.BytesIO())
    assert read(data.getvalue()) == expected()


def tag_files(folder, name, top, row=lambda stamp, value: [stamp, value]):
    paths = [folder / name.format(tag) for tag in HEADER[1:]]
    for at, path in enumerate(paths, 1):
        path.write_text(as_csv([*top, *(row(cells[0], cells[at]) for cells in rows())], ";"))
    return [(sample.time, sample.values) for _, sample in read_log(site(), paths)]


@pytest.mark.parametrize(("name", "top"), [
    ("{}.csv", [["Timestamp", "Value"]]),
    ("trend_{}_2025-03.csv", [["Plant 2"], ["Zeit", "Wert"]]),
    ("{}.PV.txt", []),
])  # fmt: skip
def test_a_file_for_each_tag(tmp_path, name, top):
    assert tag_files(tmp_path, name, top) == expected()


def test_a_tags_file_keeps_its_unit_and_flag_and_its_own_name(tmp_path):
    with pytest.raises(InputError, match="'G1' in degF"):
        tag_files(tmp_path, "{}.csv", [["time", "value (°F)"]])
    with pytest.raises(InputError, match="there is no column"):
        tag_files(tmp_path, "{}.csv", [["time", "set point"]])
    flagged = tag_files(tmp_path, "{}.csv", [["time", "value", "quality"]], lambda *r: [*r, "Bad"])
    assert [values for _, values in flagged] == [{}] * 6


def test_a_sheet_for_each_tag(read):
    sheets = {
        tag: [["time", "value"], *([row[0], row[at]] for row in rows(number=float))]
        for at, tag in enumerate(HEADER[1:], 1)
    }
    assert read(as_xlsx(Notes=[["Heater 2"]], **sheets)) == expected()


@pytest.mark.parametrize("name", [
    "Temp, °F (S/N: 5)", "T11 [°F] mean", "T11_degF", "Inlet deg F, hot", "T11 (F) (logger 2)",
    "Inlet(°F)1",
])  # fmt: skip
def test_a_unit_anywhere_in_a_name_is_checked(read, name):
    text = site_text(T11=f'"{name}"')
    assert "in degF" in read.refusal([[*HEADER[:2], name, *HEADER[3:]], *rows()], text=text)
    long = [[name if tag == "T11" else tag, *rest] for tag, *rest in long_rows()]
    assert "in degF" in read.refusal([["tag", "time", "value"], *long], text=text)


@pytest.mark.parametrize(
    "name", ["Train F inlet", "T11_F_in", "E101:F:T11", "T11 °C (from °F) mean"]
)
def test_a_letter_in_a_name_is_no_unit(read, name):
    log = [[*HEADER[:2], name, *HEADER[3:]], *rows()]
    assert read(log, text=site_text(T11=f'"{name}"')) == expected()


@pytest.mark.parametrize(("seconds", "form"), [
    (30, "%d.%m.%Y %H:%M"), (20, "%Y-%m-%d %H:%M:00"), (0.5, "%Y-%m-%d %H:%M:%S"),
])  # fmt: skip
def test_times_cut_to_the_minute_or_second(read, seconds, form):
    times = [START + timedelta(seconds=seconds * n) for n in range(12)]
    table = [[f"{time:{form}}", n, *READINGS[0][1:]] for n, time in enumerate(times)]
    by_tag = sorted(long_rows(table), key=lambda row: row[0])
    for log in [HEADER, *table], [HEADER, *table[::-1]], [["tag", "time", "value"], *by_tag]:
        found = [(time, round(values["hot_flow"] * 3600)) for time, values in read(log)]
        assert found == [(time.timestamp(), n) for n, time in enumerate(times)]
        assert "spread evenly" in read.remarks


def test_two_things_under_one_name_are_not_spread(read):
    table = [[row[0], flow, *row[2:]] for row in rows() for flow in (1, 2)]
    assert "disagree" in read.refusal([HEADER, *table])


def test_a_running_count_gives_way_to_running_dates_only(read):
    count = [[n * 7, *row] for n, row in enumerate(rows())]
    assert read([["Time (ms)", "Logged", *HEADER[1:]], *count]) == expected()
    constant = [["2020-01-01 10:00", *row] for row in ELAPSED]
    header = ["Calibrated", "Time (s)", *HEADER[1:]]
    assert read([header, *constant], start="2025-03-14T11:30Z") == expected()


@pytest.mark.parametrize(("title", "dated"), [
    ([["Date", "2025/03/14"], ["Time", "11:30:00,000"]], True),
    ([["Start time: 14.03.2025 11:30"]], True),
    ([["03/14/2025 11:30:00"]], False),
])  # fmt: skip
def test_elapsed_time_starts_where_the_title_says(read, title, dated):
    assert read(as_csv([*title, ["X_Value", *HEADER[1:]], *ELAPSED], "\t")) == expected()
    assert read.log.summary.dated == dated


def test_times_of_day_under_a_date(read):
    table = [HEADER, *rows(lambda time: f"{time:%H:%M}")]
    assert read([["Date: 2025-03-14"], ["Time: 11:29"], *table]) == expected()


def test_labviews_absolute_time_counts_from_1904(read):
    epoch = datetime(1904, 1, 1, tzinfo=UTC)
    table = rows(lambda time: (time - epoch).total_seconds())
    assert read([["X_Value", *HEADER[1:]], *table]) == expected()


def test_a_stated_step_counts_empty_rows_but_not_labels(read):
    table = [row[1:] for row in rows()]
    table[2], table[3] = [""] * 7, ["Bad"] * 7
    log = [HEADER[1:], ["m3/h", "°C"], *table[:4], [], HEADER[1:], *table[4:]]
    samples = read(log, step="30 min", start="2025-03-14T11:30Z")
    assert [time for time, _ in samples] == [time.timestamp() for time in TIMES]
    assert samples[4:] == expected()[4:]
    assert read([HEADER, *rows()], step="1 s") == expected()


@pytest.mark.parametrize(("log", "keys", "noted"), [
    ([HEADER, *NAIVE], {}, True),
    ([HEADER, *rows()[:5], NAIVE[5]], {}, True),
    ([HEADER, *rows(lambda time: time.timestamp() / 86400 + 25569)], {}, True),
    ([["Time (s)", *HEADER[1:]], *ELAPSED], {"start": "2025-03-14 11:30"}, True),
    ([HEADER, *NAIVE], {"time_zone": "UTC"}, False),
    ([["Time (UTC)", *HEADER[1:]], *NAIVE], {}, False),
    ([HEADER, *rows()], {}, False),
    ([HEADER, *rows(lambda time: time.timestamp())], {}, False),
])  # fmt: skip
def test_local_time_taken_as_utc_is_remarked_on(read, log, keys, noted):
    assert read(log, **keys) == expected()
    assert ("taken as UTC" in read.remarks) == noted
