"""Tells what kind of file a path is, by its content, and opens it as grids."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

from foulwatch.errors import InputError
from foulwatch.site.log import LogSettings
from foulwatch.sources.logs.grid import Grid, HeaderScore, detect_encoding
from foulwatch.sources.logs.workbook import open_sheets

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"%PDF": "a PDF; export the data as CSV or xlsx",
    b"PAR1": "a Parquet file; export the data as CSV",
    b"SQLite format": "a database; `foulwatch history` exports foulwatch's own as CSV",
}


class Scratch:
    """Folders for copies of workbooks and pipes, which last as long as this object."""

    def folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="foulwatch-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)


def open_grids(
    path: Path, settings: LogSettings, names: Iterable[str], score: HeaderScore, scratch: Scratch
) -> list[Grid]:
    """One grid for a text file, and one a sheet for a workbook; each with its header found."""
    name = str(path)
    try:
        if path.is_fifo():  # a log is read more than once
            path = _copy(path, scratch.folder() / "pipe")
        elif path.exists() and not path.is_file():
            raise InputError(f"{name}: this is no file; name the logs themselves, such as *.csv")
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror}; check the path") from None
    if start.startswith(b"PK\x03\x04"):
        grids = open_sheets(name, path, settings.sheet, score, scratch.folder())
    else:
        for mark, problem in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise InputError(f"{name}: this is {problem}")
        encoding = detect_encoding(path, names)
        if settings.encoding and not encoding.startswith("utf"):
            encoding = settings.encoding
        grids = [Grid(name, path, encoding)]
        grids[0].find_header(score)
    for grid in grids:
        if not any(grid.header):
            raise InputError(f"{grid.name}: it is empty; a log has a header, and rows under it")
    return grids


def _copy(pipe: Path, copy: Path) -> Path:
    with pipe.open("rb") as source, copy.open("wb") as target:
        shutil.copyfileobj(source, target)
    return copy
