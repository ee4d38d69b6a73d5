"""Fuzzes the log reader: python -m tests.fuzz.logs -max_total_time=300

Needs `pip install atheris`. Any file must give finite samples in order of time, or an InputError.
The first byte of an input picks the `log` section, and the rest is the file.
"""

import math
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["foulwatch.sources.logs"]):
    from foulwatch.sources.logs import read_log

from foulwatch.errors import InputError
from foulwatch.site import parse_site

EXPORTS = Path(__file__).parents[1] / "edge/sources/logs/exports"
SECTIONS = [
    "{}",
    "{time_zone: Europe/Berlin, repeated_hour: skip, overlap: last, hold: 1 h}",
    "{step: 10 min, decimal: comma, units: log, good_quality: any}",
    "{elapsed_unit: s, swapped_dates: true, date_order: month_first}",
]
SITES = [parse_site(f"{(EXPORTS / 'old-xls/site.yaml').read_text()}log: {s}") for s in SECTIONS]
ROWS = b"time;FT11;TT11;TT12;FT21;TT21;TT22\n" + b"%b;20,5;80;51;30;20;38\n" * 3
SEEDS = [
    *(path.read_bytes()[:900] for path in sorted(EXPORTS.glob("*/*.[clt][svx][vmt]"))),
    ROWS % (b"2025-05-03 06:00", b"2025-12-03 06:00", b"03/13/2025 06:00 AM"),
    ROWS % (b"26.10.2025 02:30", b"26.10.2025 02:00", b"26 Oct 2025 03:00 CET"),
    b"Date: 2025-03-14\n" + ROWS % (b"08:00", b"08:30:00", b"1 day, 0:00:00"),
    b"Date;" + ROWS % (b"45730;0,5", b";13:00", b"20250315;7"),
]


def check(data, path):
    path.write_bytes(data[1:])
    try:
        samples = [sample for _, sample in read_log(SITES[sum(data[:1]) % len(SITES)], [path])]
    except InputError:
        return
    times = [sample.time for sample in samples]
    assert times == sorted(times)
    assert all(math.isfinite(value) for sample in samples for value in sample.values.values())


def main():
    with tempfile.TemporaryDirectory() as scratch:
        (corpus := Path(scratch, "corpus")).mkdir()
        for number, seed in enumerate(SEEDS):
            for section in range(len(SITES)):
                (corpus / f"{number}-{section}").write_bytes(bytes([section]) + seed)
        options = ["-max_len=1200", "-timeout=20", *sys.argv[1:], str(corpus)]
        atheris.Setup([sys.argv[0], *options], lambda data: check(data, Path(scratch, "FT11.csv")))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
