"""Tells a header from other rows, and finds the tag and value columns of the long form."""

import re
from collections.abc import Iterable, Sequence

from foulwatch.site.log import LogSettings
from foulwatch.sources.logs.names import NameIndex, nearest, spellings, squeezed
from foulwatch.sources.logs.numerals import AmbiguityError
from foulwatch.sources.logs.summary import quoted
from foulwatch.sources.logs.time_column import role_of

# Best first.
_TAG = (
    "tag", "tagname", "tagid", "tagpath", "varname", "point", "pointname", "pointid", "signal",
    "signalname", "variable", "variablename", "parameter", "parametername", "sensor", "sensorid",
    "sensorname", "channel", "item", "itemid", "itemname", "nodeid", "entityid", "metric",
    "field", "measurement", "messstelle", "тег", "параметр", "name",
)  # fmt: skip
_VALUE = (
    "value", "val", "tagvalue", "varvalue", "floatvalue", "numericvalue", "realvalue",
    "iptrendvalue", "reading", "pv", "wert", "messwert", "valeur", "valor", "значение",
    "значення", "average", "avg", "mean", "state",
)  # fmt: skip


def long_columns(header: Sequence[str], settings: LogSettings) -> tuple[int, int] | None:
    """Where the tag and the value are, if the header has both."""
    index = NameIndex(header)
    tag, value = (index.first_of(names) for names in _long_names(settings))
    if tag is not None and value is not None:
        return tag, value
    for key, name in ("tag_column", settings.tag_column), ("value_column", settings.value_column):
        if name and not index.find(name) and (tag, value) != (None, None):
            raise AmbiguityError(
                f"there is no column {quoted(name)}; set log.{key} to the right one "
                f"(nearest: {nearest(name, header)})"
            )
    return None


def _long_names(settings: LogSettings) -> tuple[Sequence[str], Sequence[str]]:
    tag, value = settings.tag_column, settings.value_column
    return [tag] if tag else _TAG, [value] if value else _VALUE


class HeaderScorer:
    """How much a row looks like the header of a log with these columns."""

    def __init__(
        self, columns: Iterable[str], signals: Iterable[str], settings: LogSettings
    ) -> None:
        self._columns, self._signals = set(map(squeezed, columns)), set(map(squeezed, signals))
        self._long = [set(map(squeezed, names)) for names in _long_names(settings)]

    def __call__(self, row: Sequence[str]) -> int:
        words = [cell for cell in row if not re.fullmatch(r"\s*-?\d*[.,]\d+\s*|", cell)]
        names = {name for cell in words for name in spellings(cell)}
        wanted = self._columns | self._signals if "exchanger" in names else self._columns
        found = len(names & wanted)
        if all(names & usual for usual in self._long):
            found = max(found, 2)
        return 2 * found + any(map(role_of, words)) if found else 0
