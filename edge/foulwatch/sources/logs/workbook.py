"""Copies the sheets of an xls, xlsx, xlsb or ods workbook to CSV, for the stage `cells`.

The copying runs in a process of its own, with this file as its script. calamine holds a whole
sheet in memory, and where that runs out it aborts the process instead of raising an error.
"""

import csv
import json
import os
import re
import subprocess
import sys
import zipfile
import zlib
from datetime import date, time, timedelta
from pathlib import Path

from foulwatch.errors import InputError

MAX_PARTS = 2_000
MAX_PACKING = 100  # real sheets pack about ten to one
MAX_MEMORY = 1_500_000_000  # bytes; a full sheet of eight columns takes about half
MAX_CELLS = 30_000_000

_DAMAGED = "not a sound workbook, or one with a password; save it again as xlsx or CSV"
_TOO_LARGE = "this workbook {}, far beyond a real log; save the log as CSV"
_OUT_OF_ROOM = 3  # the script's exit status
_NO_ROOM = re.compile(b"memory allocation|limit exceeded")  # as calamine words it
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def is_workbook(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def copy_sheets(name: str, path: Path, chosen: tuple[str, ...], folder: Path) -> dict[str, Path]:
    """Every sheet's title, and its copy. If any are `chosen`, only those copies are written."""
    if zipfile.is_zipfile(path):
        _refuse_oversized(name, path)
    done = subprocess.run(
        [sys.executable, "-P", __file__, path, folder],
        input=json.dumps(chosen).encode(),
        capture_output=True,
        # On a gateway the libraries lie beside foulwatch, where no fresh Python would look.
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )
    if done.returncode == _OUT_OF_ROOM or _NO_ROOM.search(done.stderr):
        size = f"spans over {MAX_CELLS:,} cells or {MAX_MEMORY / 1e9:g} GB of memory"
        raise InputError(f"{name}: {_TOO_LARGE.format(size)}")
    if missing := done.stderr.partition(b"ModuleNotFoundError: ")[2]:
        raise InputError(f"{name}: {missing.decode().strip()}; install foulwatch again")
    if b"No space left" in done.stderr:
        raise InputError(f"{name}: {folder.parent} is full; make room, or set TMPDIR")
    if done.returncode:
        raise InputError(f"{name}: {_DAMAGED}")
    return {title: folder / f"{n}.csv" for n, title in enumerate(json.loads(done.stdout))}


def _refuse_oversized(name: str, path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            parts = archive.infolist()
            if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                raise InputError(f"{name}: an archive, not a workbook; unpack it, or save as CSV")
            unpacked = sum(part.file_size for part in parts)
            if len(parts) > MAX_PARTS or unpacked > max(MAX_PACKING * path.stat().st_size, 5e6):
                size = f"unpacks to {unpacked / 1e6:,.0f} MB in {len(parts):,} parts"
                raise InputError(f"{name}: {_TOO_LARGE.format(size)}")
    except _ZIP_DAMAGE:
        raise InputError(f"{name}: {_DAMAGED}") from None


def _text(value: object) -> str:
    if isinstance(value, float):
        # 1.234 as 1234e-3: a real number must not depend on a decimal mark, nor hint at one.
        whole, _, decimals = repr(value).partition(".")
        decimals, _, exponent = decimals.partition("e")
        if value.is_integer():
            return str(int(value))
        return f"{whole}{decimals}e{int(exponent or 0) - len(decimals)}" if decimals else whole
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(value).splitlines())


def _copy(path: Path, chosen: list[str], folder: Path) -> list[str]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with path.open("rb") as file:  # told by its content, as the file's ending may be wrong
        book = CalamineWorkbook.from_filelike(file)
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    for number, title in enumerate(titles):
        if title in chosen or not chosen:
            sheet = book.get_sheet_by_name(title)
            last_row, last_column = sheet.end or (0, 0)
            if (last_row + 1) * (last_column + 1) > MAX_CELLS:
                raise MemoryError
            rows = sheet.iter_rows() if sheet.end else ()
            target = folder / f"{number}.csv"
            with target.open("w", encoding="utf-8", errors="replace", newline="") as copy:
                csv.writer(copy).writerows(map(_text, row) for row in rows)
    return titles


def _main(path: Path, folder: Path) -> None:
    if sys.platform == "linux":
        import resource

        seconds = 20 + path.stat().st_size // 20_000  # ample for a slow gateway; ends any hang
        limits = {resource.RLIMIT_AS: MAX_MEMORY, resource.RLIMIT_CPU: seconds}
        for kind, most in (limits | {resource.RLIMIT_CORE: 0}).items():
            if not 0 <= resource.getrlimit(kind)[0] < most:
                resource.setrlimit(kind, (most, most))
    try:
        json.dump(_copy(path, json.load(sys.stdin), folder), sys.stdout)
    except MemoryError:
        sys.exit(_OUT_OF_ROOM)


if __name__ == "__main__":
    _main(*map(Path, sys.argv[1:]))
