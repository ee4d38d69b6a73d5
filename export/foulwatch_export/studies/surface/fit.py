"""`study surface fit`: screen the rows, hold the contest, and pack the winner."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np
import torch

from foulwatch.errors import InputError
from foulwatch.inference.surface import Surface
from foulwatch_export.studies.surface.contest import TUNING_FITS, Entry, enter
from foulwatch_export.studies.surface.data import Data
from foulwatch_export.studies.surface.models import KINDS
from foulwatch_export.studies.surface.packing import pack
from foulwatch_export.studies.surface.screening import Outlier, least_rows, screen

_LARGEST_VALUE = 1e15  # its square still fits a network's 32-bit numbers


@dataclass(frozen=True)
class Fitted:
    rows_read: int
    data: Data  # what was screened
    outliers: list[Outlier] | None  # None if the rows were not screened
    kept: Data
    entries: list[Entry]
    best: Entry
    surface: Surface


def fit_surface(
    everything: Data,
    units: int,
    resamples: int,
    *,
    screening: bool = True,
    area: float | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Fitted:
    """The same rows always give the same model."""
    _require_usable(everything)
    torch.manual_seed(0)
    torch.set_num_threads(1)  # the matrices are tiny
    data = everything.thinned()
    outliers = screen(data, units) if screening and len(data) >= least_rows(data) else None
    kept = data.take(np.setdiff1d(np.arange(len(data)), [o.row for o in outliers or []]))
    _require_usable(kept)
    fits, total = count(1), 2 * (TUNING_FITS + resamples)
    entries = [
        enter(kind, kept, units, resamples, lambda: progress(next(fits), total)) for kind in KINDS
    ]
    best = min(entries, key=lambda entry: entry.score)
    errors = {
        name: own.aard_percent.bootstrap if own.aard_percent else None
        for name, own in best.errors.items()
    }
    unseen_r2 = {name: own.test_r2 for name, own in best.errors.items()}
    surface = pack(best.model, best.kind, kept, errors, unseen_r2, area)
    return Fitted(len(everything), data, outliers, kept, entries, best, surface)


def _require_usable(data: Data) -> None:
    distinct, needed = len(np.unique(data.x, axis=0)), len(data.input_names) + 2
    if len(data) < 2 * needed or distinct < needed:
        raise InputError(
            f"{len(data)} usable rows, at {distinct} different points, are too few; this needs "
            f"{2 * needed} rows at {needed} points, so add rows or name fewer inputs"
        )
    if max(np.abs(data.x).max(), np.abs(data.y).max()) > _LARGEST_VALUE:
        raise InputError(f"a value is beyond ±{_LARGEST_VALUE:g}; rescale its column, or delete it")
    if constant := data.constant_columns():
        raise InputError(f"{constant[0]!r} is the same in every row that counts; leave it out")
