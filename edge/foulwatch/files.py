"""Writes a command's output whole or not at all, and never over its input."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from foulwatch.errors import InputError


def _same_file(one: Path, other: Path) -> bool:
    return one.resolve() == other.resolve() or (
        one.exists() and other.exists() and one.samefile(other)
    )


@contextmanager
def output_file(path: Path, *, protect: Iterable[Path] = ()) -> Iterator[TextIO]:
    """A text file that takes the place of `path` only if the block ends well. `-` is stdout."""
    if str(path) == "-":
        yield sys.stdout
        return
    if any(_same_file(path, other) for other in protect):
        raise InputError(f"{path}: this command uses that file already; write to another name")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file in it")
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with path.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        return
    target = path.resolve()
    try:
        folder = tempfile.TemporaryDirectory(prefix=".foulwatch-", dir=target.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}; choose another") from None
    with folder:
        draft = Path(folder.name, target.name)
        with draft.open("w", encoding="utf-8", newline="") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
