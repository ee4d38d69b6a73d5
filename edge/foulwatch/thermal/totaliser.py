"""A totaliser's count turned into a rate, which takes a little memory: a `Tally`.

A count rises in steps, so the difference of two polls is mostly one step or none. The rate is taken
over a span that starts and ends at a change of the count, and is long enough to be good to 3 %.
It stands until the next span ends, or until the count is overdue, which is a stop.
"""

import math
from collections.abc import MutableMapping
from dataclasses import dataclass, replace

from foulwatch.site.exchanger import Exchanger
from foulwatch.site.signal import TotalSignal

_ENOUGH = 50  # steps, or samples, in a span: either makes its error 2 % at most
_LONG_SPAN = 300.0  # s; samples tell no more than the meter's updates, which may be 10 s apart
_LONGEST_WAIT = 900.0  # s without a change that mean a stop, while no rate is known
_SLOWEST_UPDATE = 600.0  # s: any meter has updated its count many times over by then
_FINEST = 6  # decimals of the count that are looked at
_LARGEST_SURGE = 3.0  # times the last rate; a roll-over that needs more was a reset


@dataclass(frozen=True, slots=True)
class Tally:
    """Counts are in the totaliser's own unit, and times in seconds."""

    count: float
    step: float = 1.0  # the last digit that the count has been seen to use
    rate: float | None = None
    gained: float = 0.0  # in the open span
    span_s: float = 0.0
    samples: int = 0
    from_change: bool = False  # whether that span began at a change
    silent_s: float = 0.0  # since the last change
    pause_s: float = 0.0  # for which the count stood still before it


def _last_digit(count: float, step: float) -> float:
    while step > 10.0**-_FINEST and abs(math.remainder(count, step)) > 1e-3 * step:
        step /= 10
    return step


def advance(
    tally: Tally | None, count: float, elapsed: float, rolls_over_at: float | None
) -> Tally:
    """The tally after a count that was read `elapsed` seconds after the last."""
    if tally is None or elapsed <= 0:
        return replace(tally, count=count) if tally else Tally(count, _last_digit(count, 1.0))
    step, rate, gain = _last_digit(count, tally.step), tally.rate, count - tally.count
    if gain < 0:
        gain += rolls_over_at or -math.inf
        expected = (rate or 0.0) * (tally.silent_s + elapsed)
        if not 0 <= gain <= _LARGEST_SURGE * expected + 2 * step:  # a reset: what passed is lost
            return Tally(count, step, rate, pause_s=tally.pause_s)
    gained, span, samples = tally.gained + gain, tally.span_s + elapsed, tally.samples + 1
    if not gain:
        silent = tally.silent_s + elapsed
        patience = 1.5 * tally.pause_s + 2 * step / rate if rate else _LONGEST_WAIT
        if silent > patience or (rate == 0 and not tally.from_change):
            return Tally(count, step, 0.0)
        return replace(tally, span_s=span, samples=samples, silent_s=silent)
    # The first change may hold what passed before the span, unless the samples are far apart.
    is_whole = tally.from_change or (span >= _SLOWEST_UPDATE and rate != 0)
    is_long = tally.from_change and samples >= _ENOUGH and span >= _LONG_SPAN
    if is_whole and (is_long or gained >= _ENOUGH * step):
        rate = gained / span
    elif tally.from_change:
        return Tally(count, step, rate, gained, span, samples, True, pause_s=tally.silent_s)
    return Tally(count, step, rate or None, from_change=True, pause_s=tally.silent_s)


class Totalisers:
    """An exchanger's totalisers. The caller keeps their tallies, and may drop them at any time."""

    def __init__(self, exchanger: Exchanger) -> None:
        self._signals = {
            name: signal
            for name, signal in exchanger.signals.configured().items()
            if isinstance(signal, TotalSignal)
        }

    def __bool__(self) -> bool:
        return bool(self._signals)

    def add_rates(
        self, values: MutableMapping[str, float], elapsed: float, tallies: dict[str, Tally]
    ) -> None:
        """Adds to a sample's values the flow, or the duty, that each count gives."""
        for name, signal in self._signals.items():
            tally = tallies.get(name)
            if name not in values:
                if tally:  # the time passes all the same
                    tallies[name] = replace(tally, span_s=tally.span_s + elapsed)
                continue
            count = signal.unit.from_si(values[name])
            tally = tallies[name] = advance(tally, count, elapsed, signal.rolls_over_at)
            if tally.rate is not None:
                gives = "duty" if signal.unit.kind == "energy" else "flow"
                values[name.replace("total", gives)] = signal.unit.to_si(tally.rate)
