"""Encodings, delimiters, headers and numbers."""

import csv
import os
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch.errors import InputError
from foulwatch.sources.logs import read_log
from tests.support.logs import HEADER, UNITS, Reader, as_csv, expected, rows, site, site_text

CLEAN = [HEADER, *rows()]


def grouped(thousands, decimal):
    return lambda value: f"{value:,}".translate({ord(","): thousands, ord("."): decimal})


FORMS = {
    "clean": CLEAN,
    "tabs": as_csv(CLEAN, "\t"),
    "bars": as_csv(CLEAN, "|"),
    "old mac line ends": as_csv(CLEAN, lineterminator="\r"),
    "no final line break": as_csv(CLEAN).rstrip(),
    "all quoted": as_csv(CLEAN, quoting=csv.QUOTE_ALL),
    "sep line": "sep=~\n" + as_csv(CLEAN, "~"),
    "decimal commas": as_csv([HEADER, *rows(number=grouped("", ","))], ";"),
    "quoted decimal commas": [HEADER, *rows(number=grouped("", ","))],
    "comma thousands": [HEADER, *rows(number=grouped(",", "."))],
    "point thousands": as_csv([HEADER, *rows(number=grouped(".", ","))], ";"),
    "space thousands": as_csv([HEADER, *rows(number=grouped("\u00a0", ","))], ";"),
    "swiss thousands": as_csv([HEADER, *rows(number=grouped("'", "."))], ";"),
    "three decimals": as_csv([HEADER, *rows(number="{:.3f}".format)], "\t"),
    "exponents": [HEADER, *rows(number="{:.8E}".format)],
    "title": 'Heater "2, T11; export\nFrom,2025-03-14\n\n' + as_csv(CLEAN),
    "title with an open quote": '"Heater 2\n' + as_csv(CLEAN),
    "units row": [HEADER, UNITS, *rows()],
    "russian units row": [HEADER, ["", "м3/ч", "°С", "град.С", "м³/ч", "", "", "бар"], *rows()],
    "descriptions": [HEADER, ["", *["Heater 2 inlet"] * 7], UNITS, *rows()],
    "units in the header": [["time", *map("{} [{}]".format, HEADER[1:], UNITS[1:])], *rows()],
    "units after a comma": [["time", *map("{}, {}".format, HEADER[1:], UNITS[1:])], *rows()],
    "repeated header": [HEADER, UNITS, *rows()[:3], HEADER, UNITS, *rows()[3:]],
    "repeated in another order": [*CLEAN[:4], *(row[::-1] for row in [HEADER, *rows()[3:]])],
    "empty rows": [[], HEADER, [], *rows()[:2], [""] * 8, [" "], *rows()[2:], []],
    "case and spaces": [[f" {cell.swapcase()} " for cell in HEADER], *rows(number=" {} ".format)],
    "extra columns": [
        ["value", *HEADER, "T11 (set)", "name"],
        *(["1", *r, "9", "a\nb"] for r in rows()),
    ],
    "trailing delimiter": [HEADER, *([*row, ""] for row in rows())],
    "footer": [*CLEAN, ["Average", *"1234567"], ["6 rows, exported 2025-03-15 10:00"]],
    "identical duplicate column": [[*row, row[2]] for row in CLEAN],
    "unnamed time column": [["", *HEADER[1:]], *rows()],
    **{
        encoding: as_csv([HEADER, UNITS, *rows()]).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    assert read(FORMS[form]) == expected()
    assert not read.log.summary.missing


@pytest.mark.parametrize(
    ("name", "encoding", "keys"),
    [
        ("Т11", "cp1251", {}),
        ("Entrée", "cp1252", {}),
        ("ÄÖÜ", "cp1252", {}),
        ("Wejście", "cp1250", {"encoding": "cp1250"}),
    ],
)
def test_the_names_wanted_tell_the_code_page(read, name, encoding, keys):
    data = as_csv(CLEAN).replace("T11", name, 1).encode(encoding)
    assert read(data, text=site_text(T11=name), **keys) == expected()


@pytest.mark.parametrize(("cell", "decimal", "flow"), [
    ("1,234", "comma", 1.234), ("1,234", "point", 1234), ("1.234", "comma", 1234),
])  # fmt: skip
def test_a_number_that_reads_two_ways_needs_the_key(read, cell, decimal, flow):
    log = as_csv([HEADER, ["2025-03-14", cell, 123, 105, 265, 103, 108, 1]], ";")
    assert f"log0.csv:2: '{cell}' may be 1234 or 1.234" in read.refusal(log)
    assert "decimal: comma" in read.refusal(log)
    assert read(log, decimal=decimal)[0][1]["hot_flow"] == pytest.approx(flow / 3600)


def test_evidence_far_down_the_file_settles_the_first_row(read):
    table = [[n, "1,234", 123, 105, 265, 103, 108, 1] for n in range(1_700_000_000, 1_700_003_000)]
    table[-1][-1] = "0,5"
    assert read([HEADER, *table])[0][1]["hot_flow"] == pytest.approx(1.234 / 3600)


def test_one_stray_comma_does_not_turn_decimals_into_thousands(read):
    table = rows()
    table[0][1], table[1][1], table[2][1] = "65.125", "65,5", "65.250"
    log = as_csv([HEADER, *table[:3]], ";")
    assert "decimal: point" in read.refusal(log)
    flows = [values["hot_flow"] * 3600 for _, values in read(log, decimal="point")]
    assert flows == pytest.approx([65.125, 65.5, 65.25])


@pytest.mark.parametrize(
    "cell", ["Bad", "I/O Timeout", "#N/A", "NaN", "inf", "1e999", "1.2.3", "1_0", "12 34"]
)
def test_a_cell_without_a_number_is_missing_and_counted(read, cell):
    table = rows()
    table[1][2] = table[4][2] = cell
    samples = [sample for _, sample in read.open([HEADER, *table])]
    assert ["hot_in" in sample.values for sample in samples] == [True, False, True] * 2
    assert samples[1].faults == {"hot_in": "unreadable"}
    assert f"2 readings missing: {cell!r} × 2" in read.remarks


@pytest.mark.parametrize("top", [
    [[*HEADER[:2], "T11 (°F)", *HEADER[3:]]],
    [HEADER, [*UNITS[:2], "degF", *UNITS[3:]]],
])  # fmt: skip
def test_a_unit_that_contradicts_the_site_file(read, top):
    fahrenheit = [[*row[:2], float(row[2]) * 1.8 + 32, *row[3:]] for row in rows()]
    refusal = read.refusal(top + fahrenheit)
    assert "in degF, but the site file says degC" in refusal
    assert "exchangers.phe2.signals.hot_in.unit" in refusal
    assert read(top + fahrenheit, units="log") == expected()
    assert read(top + rows(), units="site") == expected()


def test_units_may_change_from_page_to_page(read):
    later = [[*row[:7], 50] for row in rows()[3:]]
    assert read([*CLEAN[:4], HEADER, [*UNITS[:7], "kPa"], *later], units="log") == expected()


@pytest.mark.parametrize("label", ["t/h", "mA"])
def test_a_unit_of_another_kind_is_never_converted(read, label):
    assert "hot_flow.unit" in read.refusal([HEADER, ["", label], *rows()], units="log")


def test_an_unknown_unit_is_remarked_on(read):
    assert read([HEADER, ["", "Sk/h", *UNITS[2:]], *rows()]) == expected()
    assert "'Sk/h' is no unit" in read.remarks


def test_a_missing_column_lists_the_nearest_names(read):
    refusal = read.refusal(as_csv(CLEAN).replace("T22", "T22x"))
    assert "no column 'T22' (nearest: 'T22x'," in refusal
    assert "exchangers.phe2.signals.cold_out.column" in refusal


def test_duplicate_columns_that_differ_are_refused(read):
    assert "columns 3 and 9 both" in read.refusal([[*HEADER, "T11"], *([*r, 7] for r in rows())])


def test_unquoted_decimal_commas_are_refused(read):
    assert "log0.csv:2: this row has 13 cells" in read.refusal(as_csv(CLEAN).replace(".", ","))


def test_an_open_quote_does_not_swallow_rows(read):
    lines = as_csv([[*row, "ok"] for row in CLEAN]).splitlines()
    lines[2] = lines[2].replace("ok", '"ok')
    assert "log0.csv:3: a quote opens here" in read.refusal("\n".join(lines))


def test_a_last_line_cut_anywhere_is_never_misread(read):
    text = as_csv([[*row[:6], row[7], row[6]] for row in CLEAN], lineterminator="\n").rstrip()
    for cut in range(1, len(text.splitlines()[-1])):
        samples = read(text[:-cut])
        assert samples[:5] == expected()[:5]
        assert not any("cold_out" in values for _, values in samples[5:])
        assert "cut short" in read.remarks or "1 reading missing" in read.remarks


def test_a_short_last_cell_that_is_not_read_costs_no_row(read):
    table = [[*row, "1.25"] for row in CLEAN]
    assert read(as_csv(table).rstrip()[:-1]) == expected()


def test_rows_added_after_the_survey_are_left(read):
    log = read.open(CLEAN[:4])
    with (read.folder / "log0.csv").open("a") as file:
        file.write(as_csv(rows()[3:]))
    assert len(list(log)) == 3


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[as_csv(CLEAN)], daemon=True).start()
    assert [(s.time, s.values) for _, s in read_log(site(), [pipe])] == expected()


@pytest.mark.parametrize(("content", "cause"), [
    (b"", "it is empty"),
    ([HEADER], "no row with a time"),
    (rows(), "no column 'G1'"),
    (b"\xd0\xcf\x11\xe0" + bytes(100), "save it again as xlsx"),
    (b"\x1f\x8b\x08", "unpack it"),
    (b"x" * 3_000_000, "a line is over"),
    (b"a," * 20_000, "over 16,384 columns"),
    (as_csv(CLEAN) + "x" * 200_000, "a cell is over"),
], ids=lambda value: value[:20] if isinstance(value, str) else "")  # fmt: skip
def test_what_is_no_log_is_refused(read, content, cause):
    assert cause in read.refusal(content)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_wrong_path_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"cannot read|no file"):
        read_log(site(), [tmp_path / name])


SPLINTERS = [*(bytes([b]) for b in b',;"\n\r\0.-:/ 09e\xff'), b"time", b"T11", "²".encode(), b""]


@settings(max_examples=400)
@given(
    st.sampled_from(["clean", "decimal commas", "repeated header", "utf-16"]),
    st.lists(
        st.tuples(st.integers(0, 450), st.integers(0, 25), st.sampled_from(SPLINTERS)), max_size=5
    ),
)
def test_any_damage_gives_ordered_samples_or_a_refusal(tmp_path, form, edits):
    data = as_csv(FORMS[form]) if isinstance(FORMS[form], list) else FORMS[form]
    data = data.encode() if isinstance(data, str) else data
    for at, length, splinter in edits:
        data = data[:at] + splinter + data[at + length :]
    try:
        times = [time for time, _ in Reader(tmp_path)(data)]
    except InputError as error:
        assert "log0.csv" in str(error)
    else:
        assert times == sorted(set(times))
