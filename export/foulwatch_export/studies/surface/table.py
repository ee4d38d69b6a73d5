"""Named columns of a user's table, as the rows for a surface model."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from foulwatch.errors import InputError
from foulwatch.site.units import Unit, parse_unit
from foulwatch.sources.logs.names import split_suffix, split_unit, squeezed
from foulwatch_export.studies.inputs import read_columns
from foulwatch_export.studies.surface.data import Data


def read_rows(
    path: Path, inputs: list[str], outputs: list[str], options: Sequence[str]
) -> tuple[Data, list[str]]:
    """The rows, and what a user should know about them."""
    stems = {name: _without_unit(name) for name in inputs + outputs}
    names = [stem for stem, _ in stems.values()]
    for name, count in Counter(squeezed(stems[name][0]) for name in inputs + outputs).items():
        if count > 1:
            raise InputError(f"{name!r} is named twice in --inputs and --outputs; keep one")
    table = read_columns(path, list(stems), options)
    units = {
        stem: unit.name
        for name, (stem, own) in stems.items()
        if (unit := table.units.get(name, own))
    }
    x, y = (np.array([table.columns[name] for name in side]).T for side in (inputs, outputs))
    data = Data(names[: len(inputs)], names[len(inputs) :], x, y, np.array(table.lines), units)
    return data, table.summary.remarks()


def _without_unit(name: str) -> tuple[str, Unit | None]:
    """The table reader knows a transmitter's units; that of K is added here."""
    stem, suffix = split_suffix(name)
    with suppress(ValueError):
        return stem, parse_unit(suffix, "coefficient")
    return split_unit(name)[0], None
