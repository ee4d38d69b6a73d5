"""Registers that hold the raw counts of a 4–20 mA input card, and not a value.

Counts need an offset as well as a scale, and the transmitter's range cannot be found from the
readings. Worse, a heat balance closes at any scale and offset that all its thermometers share.
So `check` can only recognise counts, and ask for the range.
"""

from collections.abc import Iterable

from foulwatch.commissioning.channels import Readings
from foulwatch.site.signal import CountSignal, TotalSignal
from foulwatch.sources.modbus.decode import raw_value

# The counts at 4 and at 20 mA of the usual cards, the commonest first.
SPANS = (
    (4000, 20000),  # microamperes
    (6242, 31208),  # 0 to 21 mA in 15 bits
    (0, 27648),  # Siemens, set to 4–20 mA
    (5530, 27648),  # and to 0–20 mA
    (6400, 32000),
    (6554, 32767),  # 0 to 20 mA in 15 bits
    (3277, 16384),  # in 14
    (13107, 65535),  # in 16
    (819, 4095),  # in 12
)
_SLACK = 0.025  # of a span: 0.4 mA, by which a sound loop may read beyond either end
_WIDE = 3900  # counts; tenths of a degree stay below, and most cards' 4 mA is above


def raw_counts(readings: Readings) -> dict[str, int]:
    """The whole numbers that might be counts, for which the site file states no range."""
    found = {}
    for name, point in readings.points.items():
        signal, data = point.signal, readings[readings.as_written[name]].data
        is_plain = not (signal.range or signal.offset or signal.type.startswith("float"))
        if data and is_plain and not isinstance(signal, (CountSignal, TotalSignal)):
            raw = int(raw_value(data, signal.type, signal.order))
            if any(low for low, _ in spans_holding([raw])):
                found[name] = raw
    return found


def wide_counts(readings: Readings) -> list[str]:
    """Those that are also too large to be tenths."""
    return [name for name, raw in raw_counts(readings).items() if raw >= _WIDE]


def unscaled_counts(readings: Readings) -> set[str]:
    """Those for which the site file gives no scale either."""
    return {name for name in raw_counts(readings) if readings.points[name].signal.scale == 1}


def thermometers_look_like_counts(readings: Readings) -> bool:
    names = {n for n, c in readings.as_written.items() if c.unit.kind == "temperature"}
    return bool(names) and names <= set(wide_counts(readings))


def spans_holding(raws: Iterable[float]) -> list[tuple[int, int]]:
    """A span that starts at one of them comes first: that is a transmitter at 4 mA."""
    least, most = min(raws := list(raws)), max(raws)
    spans = [
        (low, high)
        for low, high in SPANS
        if low - _SLACK * (high - low) <= least and most <= high + _SLACK * (high - low)
    ]
    return sorted(spans, key=lambda span: abs(least - span[0]) > 0.002 * (span[1] - span[0]))


def spans_in_words(raws: Iterable[float]) -> str:
    return ", ".join(f"[{low}, {high}]" for low, high in spans_holding(raws))


def counts_advice(readings: Readings, name: str) -> str:
    """What to write, if `name` is in counts. One card is likely to serve the signals like it."""
    raws, point = raw_counts(readings), readings.points[name]
    alike = [p for p in readings.points.values() if p.signal.scale == point.signal.scale]
    wide = wide_counts(readings)
    fellows = [raws[p.name] for p in alike if p.device == point.device and p.name in wide]
    spans = spans_in_words([raws[name], *fellows]) or spans_in_words([raws[name]])
    return (
        f"add raw_range, the card's counts at 4 and 20 mA (these fit: {spans}), and range, the "
        "transmitter's [lowest, highest] in the signal's unit"
        + ", and remove scale"
        * (point.signal.scale != 1)
    )
