"""Splits a table in which each tag, or each group of tags, has a time column of its own."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from foulwatch.errors import InputError
from foulwatch.sources.logs.grid import Grid, HeaderScore
from foulwatch.sources.logs.names import folded
from foulwatch.sources.logs.time_column import role_of

MAX_BLOCKS = 256


def side_by_side(grid: Grid, score: HeaderScore) -> list[Grid]:
    """A grid for each block with wanted columns, as in `Time, G1, Time, T11`; else the whole."""
    times = list(_time_columns(grid.header))
    starts = [at for at, name in times if name == times[0][1]]
    if len(starts) < 2 or score(grid.header[: starts[0]]):
        return [grid]
    blocks = []
    for start, end in pairwise([*starts, len(grid.header)]):
        header = grid.header[start:end]
        if not role_of(header[0]):
            header[0] = times[0][1]
        if found := score(header):
            columns = (start, end, len(grid.header))
            blocks.append(replace(grid, header=header, score=found, columns=columns))
        if len(blocks) > MAX_BLOCKS:
            raise InputError(f"{grid.name}: over {MAX_BLOCKS} time columns; export fewer tags")
    return blocks if len(blocks) > 1 else [grid]


def _time_columns(header: list[str]) -> Iterator[tuple[int, str]]:
    """Each with its name, less the tag that `G1 Time` shares with `G1 Value` beside it."""
    for at, (cell, beside) in enumerate(pairwise(header)):
        name = re.sub(r"\.\d+$", "", folded(cell))  # pandas numbers a repeated name
        tag, _, last = name.rpartition(" ")
        if role_of(name):
            yield at, name
        elif role_of(last) and folded(beside).startswith(tag):
            yield at, last
