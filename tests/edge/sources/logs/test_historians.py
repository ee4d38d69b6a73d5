"""The clean log in the shapes that particular historians, loggers and shift sheets give it."""

from datetime import timedelta

import pytest

from tests.support.logs import HEADER, TIMES, UNITS, as_csv, expected, long_rows, rows

TAGS = HEADER[1:]


def written(form, hours=0):
    return rows(lambda time: (time + timedelta(hours=hours)).strftime(form))


def paired(names, table):
    """Every tag with a time column of its own."""
    return [
        [name for tag in TAGS for name in names(tag)],
        *([cell for value in row[1:] for cell in (row[0], value)] for row in table),
    ]


def dated_once(table):
    days = [row[0].split()[0] for row in table]
    return [
        ["Date", "Time", *TAGS],
        *(
            ["" if n and day == days[0] else day, row[0].split()[1], *row[1:]]
            for n, (day, row) in enumerate(zip(days, table, strict=True))
        ),
    ]


EXPORTS = {
    "WinCC trend": as_csv(
        paired(lambda tag: (f"{tag} Time", f"{tag} ValueY"), written("%d.%m.%Y %H:%M:%S")), ";"
    ).encode("utf-16"),
    "PI side by side": paired(lambda tag: ("Timestamp", rf"\\PI1\{tag}.PV"), rows()),
    "Wonderware": [
        ["DateTime", "TagName", "Value", "Quality", "OPCQuality"],
        *([time, tag, value, "0", "192"] for tag, time, value in long_rows()),
    ],
    "IP.21": [
        ["NAME", "IP_TREND_TIME", "IP_TREND_VALUE"],
        *long_rows(written("%d-%b-%y %H:%M:%S.0")),
    ],
    "InfluxDB": [
        ["#datatype", "string", "dateTime:RFC3339", "dateTime:RFC3339", "double", "string"],
        ["", "result", "_start", "_time", "_value", "_field"],
        *(["", "", "2025-01-01T00:00:00Z", time, value, tag] for tag, time, value in long_rows()),
    ],
    "Grafana, formatted": [
        HEADER,
        *([r[0], *(f"{v} {u}" for v, u in zip(r[1:], UNITS[1:], strict=True))] for r in rows()),
    ],
    "a shift sheet": dated_once(written("%d.%m.%Y %H:%M")),
    "after a power cut": as_csv([HEADER, *rows()[:3]]) + "\0" * 500 + as_csv(rows()[3:]),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_each_export_gives_the_clean_result(read, export):
    assert read(EXPORTS[export]) == expected()
    assert [line for line in read.log.summary.remarks() if "taken as UTC" not in line] == []


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
        "%a %b %d %H:%M:%S UTC %Y",
        "%H:%M:%S %d.%m.%Y",
        "DT#%Y-%m-%d-%H:%M:%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%Y-%m-%d %H:%M:%S +0000 UTC",
        "%Y-%m-%dT%H:%M:%S+00:00[Europe/London]",
        "%d.%m.%Y г. %H:%M:%S",
    ],
)
def test_rarer_times(read, form):
    assert read([HEADER, *written(form)]) == expected()


def test_side_by_side_each_reading_keeps_its_own_time(read):
    table = paired(lambda tag: ("Timestamp", tag), rows())
    for row, above in zip(table[:1:-1], table[-2:0:-1], strict=True):
        row[2:4] = above[2:4]  # T11's list starts a row lower, and so ends early
    table[1][2:4] = "", ""
    table[2][3] = "99"
    hot_in = [values.get("hot_in") for _, values in read(table)]
    assert hot_in == pytest.approx([372.15, *[396.275] * 4, None])


def test_time_columns_without_end_are_refused(read):
    assert "over 256 time columns" in read.refusal([["time", "G1"] * 300, rows()[0][:2] * 300])


def test_a_date_is_not_carried_past_midnight(read):
    table = dated_once(written("%d.%m.%Y %H:%M", hours=11))
    assert read(table) == expected([time + timedelta(hours=11) for time in TIMES])
    table[4][0] = table[5][0] = table[6][0] = ""
    assert "log0.csv:5" in read.refusal(table)


def test_a_date_and_a_whole_hour(read):
    times = [TIMES[0].replace(hour=hour, minute=0) for hour in range(6)]
    table = [["14.03.2025", hour, *row[1:]] for hour, row in enumerate(rows())]
    assert read([["Date", "Hour", *TAGS], *table]) == expected(times)


def test_a_zone_name_with_several_meanings_needs_the_key(read):
    table = [HEADER, *written("%m/%d/%Y %H:%M CDT", hours=-5)]
    assert "time_zone" in read.refusal(table)
    assert read(table, time_zone="America/Chicago") == expected()


def test_a_column_of_zones_is_not_passed_over_in_silence(read):
    read([[*HEADER, "Time zone"], *([*row, "+02:00"] for row in written("%F %R"))])
    assert "time_zone" in read.remarks


def test_ticks_are_not_taken_for_nanoseconds(read):
    ticks = rows(lambda time: f"{time.timestamp() + 62135596800:.0f}0000000")
    assert "no stated unit" in read.refusal([HEADER, *ticks])


def test_long_form_under_other_names_needs_the_keys(read):
    table = [["Punkt", "Zeit", "Ist"], *long_rows()]
    assert "tag_column: NAME, value_column: NAME" in read.refusal(table)
    assert read(table, tag_column="Punkt", value_column="Ist") == expected()


def test_units_above_the_header_are_checked(read):
    assert read([UNITS, HEADER, *rows()]) == expected()
    assert "in degF" in read.refusal([[u.replace("C", "F") for u in UNITS], HEADER, *rows()])


@pytest.mark.parametrize("cell", ["-9999", "-999.25", "3.4E+38", "-3.4e38", "253.6 °F"])
def test_a_sentinel_or_a_value_in_another_unit_is_missing(read, cell):
    table = rows()
    table[0][2] = cell
    assert "hot_in" not in read([HEADER, *table])[0][1]
    assert cell in read.remarks


def test_cells_that_nothing_parts_are_refused_as_such(read):
    assert "between the cells" in read.refusal(as_csv([HEADER, *rows()], "~"))


def test_the_keys_for_a_historian_leave_foulwatchs_own_history_alone(read):
    keys = {"time_column": ["Datum", "Zeit"], "decimal": "comma", "hold": "2 h"}
    own = [["time", "seq", "exchanger", "quality", "reasons", *TAGS]]
    own += [[row[0], 1, "phe2", "uncertain", "transient", *row[1:]] for row in rows()]
    theirs = rows(lambda time: f"{time:%d.%m.%Y %R}", lambda n: str(n).replace(".", ","))
    theirs = [["Datum", "Zeit", *TAGS], *([*row[0].split(), *row[1:]] for row in theirs[:3])]
    assert read(as_csv(theirs, ";"), [own[0], *own[4:]], **keys) == expected()
    own[2][6] = ""
    assert "hot_in" not in read(own, **keys)[1][1]
