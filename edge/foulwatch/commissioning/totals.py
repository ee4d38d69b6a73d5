"""A totaliser's rate, which takes longer to see than any other reading."""

import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field

from foulwatch.site.devices import Device
from foulwatch.site.signal import TotalSignal
from foulwatch.sources.modbus.decode import Decoder
from foulwatch.sources.modbus.link import Link, ReadError
from foulwatch.sources.modbus.plan import Point
from foulwatch.thermal.totaliser import Tally, advance

_GAP = 0.05  # s between reads
_ENOUGH = 40  # steps of the count, and reads, between two changes: each leaves 2.5 % at most


@dataclass
class Watch:
    """One totaliser over a few seconds. Counts are in its own unit."""

    seconds: float = 0.0
    gained: float = 0.0
    fell: bool = False
    rate: float | None = None  # per second
    _tally: Tally | None = None
    _reads: int = 0
    # The time, the gain and the reads so far, at each change.
    _changes: list[tuple[float, float, int]] = field(default_factory=list)

    def add(self, seconds: float, count: float, rolls_over_at: float | None) -> None:
        gain = count - self._tally.count if self._tally else 0.0
        self._tally = advance(self._tally, count, _GAP, rolls_over_at)
        self.seconds, self._reads = seconds, self._reads + 1
        if gain < 0 and rolls_over_at and -gain > rolls_over_at / 2:
            gain += rolls_over_at
        self.fell |= gain < 0
        if gain > 0:
            self.gained += gain
            self._changes.append((seconds, self.gained, self._reads))
            # From change to change, as a meter updates its count only now and then.
            span, gained, reads = (
                b - a for a, b in zip(self._changes[0], self._changes[-1], strict=True)
            )
            if reads >= _ENOUGH and gained >= _ENOUGH * self._tally.step and not self.fell:
                self.rate = gained / span


def watch_totals(
    endpoints: Sequence[Mapping[str, Device]], points: Sequence[Point], longest: float
) -> dict[tuple[str, str], Watch]:
    """By exchanger and signal. It ends when every rate is known, or after `longest` seconds."""
    totals = {(p.exchanger, p.name): p for p in points if isinstance(p.signal, TotalSignal)}
    watches = {key: Watch() for key in totals}
    with ExitStack() as stack:
        links: dict[str, tuple[Link, Device]] = {}
        for devices in endpoints if totals else ():
            link = stack.enter_context(closing(Link(next(iter(devices.values())))))
            links |= {name: (link, device) for name, device in devices.items()}
        start = time.monotonic()
        while time.monotonic() - start < longest and not all(w.rate for w in watches.values()):
            for key, point in totals.items():
                link, device = links[point.device]
                signal = point.signal
                assert isinstance(signal, TotalSignal)
                with suppress(ReadError):
                    if not isinstance(count := Decoder(signal)(link.read(device, point.span)), str):
                        watches[key].add(time.monotonic() - start, count, signal.rolls_over_at)
            time.sleep(_GAP)
    return watches
